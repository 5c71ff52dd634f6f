// Starting points. Most local optima are choices of which streams are served, so a start is such a choice,
// with beams by regularised zero forcing.
#pragma once

#include <vector>

#include "program/point.h"

namespace cvxsec {

using Choice = std::vector<Index>;  // how many streams each signal serves

class Starts {
 public:
  // The beams are made for the channels at these parameters, and at `amplitude` times their size.
  Starts(const Program& program, const Order& order, const Vector& parameters, double amplitude = 1);
  [[nodiscard]] Starts at(const Vector& parameters) const;

  // Every stream, with the beams that have the most signal over leakage and noise; or those of one signal
  // `alone`.
  [[nodiscard]] Point informed(Index alone = -1) const;
  // Whether no signal has the antennas to keep out of half the streams, as in an interference channel.
  [[nodiscard]] bool is_crowded() const;
  // The signals that are worth a start alone. Against eavesdroppers or in a crowd one or two are often best,
  // and no start with many leads there.
  [[nodiscard]] std::vector<Index> soloists() const;
  // The signals that several nodes decode, and the artificial noise.
  [[nodiscard]] std::vector<Index> shared_signals() const;
  // Whether the point serves every stream, each for far more than the others would gain without it. Only
  // on a plain channel without eavesdroppers does that rule out other optima.
  [[nodiscard]] bool is_uncontested(const Point& point) const;
  [[nodiscard]] Point random(Random& random, bool serves_all = false) const;
  // The ways to drop a stream, to add one, or both; as the choices that they lead to. On several carriers,
  // each makes its own move of that number.
  // They must be from a point at this one's parameters.
  [[nodiscard]] std::vector<Choice> moves(const Point& point) const;
  [[nodiscard]] Point moved(const Point& point, Index move) const;
  // So many of the first moves only add a stream.
  [[nodiscard]] Index additions(const Point& point) const;
  [[nodiscard]] Choice choice(const Point& point) const;
  // The SNR of the strongest node, on a typical carrier and in a typical direction.
  [[nodiscard]] double typical_snr() const;

 private:
  // It is known by the row through which its node hears it. The others must keep out of that row.
  struct Stream {
    Index signal;
    Matrix row;  // conjugated, as a column
    double power;
  };
  struct Move {
    Index dropped, added;  // a stream and a signal; or -1
  };
  // A signal's audience on one carrier.
  struct Audience {
    Matrix own;   // the rows, as columns
    Matrix leak;  // those of the nodes that should not hear it
  };
  // What the last signal had to keep out of. The next one's is mostly the same, or has a few more streams.
  struct Crowd {
    const Matrix* leak = nullptr;
    std::vector<bool> streams;
    Matrix sum, root;
  };

  void move_to(const Vector& parameters);
  [[nodiscard]] const Channels& channels() const {
    return program_.map ? setting_.response : program_.channels;
  }
  [[nodiscard]] Choice random_choice(Random& random) const;
  [[nodiscard]] std::vector<Audience> audiences(Index carrier) const;
  const Matrix& crowd(Index carrier, Index signal, const Matrix& leak, double leak_weight,
                      const std::vector<Stream>& streams, Crowd& last) const;
  [[nodiscard]] std::vector<Stream> streams_of(const Point& point, Index carrier,
                                               const std::vector<Audience>& audiences) const;
  [[nodiscard]] std::vector<Move> moves_from(const std::vector<Stream>& streams) const;
  void cover_leaks(const Point& point, Index carrier, std::vector<Audience>& audiences) const;
  void make_beams(Index carrier, const std::vector<Audience>& audiences, const std::vector<Stream>& streams,
                  double leak_weight, std::vector<Matrix>& blocks) const;
  [[nodiscard]] Point finished(std::vector<Matrix> blocks) const;

  const Program& program_;
  double amplitude_;
  Setting setting_;
  std::vector<Index> counts_;                // the streams that each signal's audience can take
  std::vector<std::vector<bool>> disturbs_;  // whether one signal is heard where another is served
  std::vector<std::vector<bool>> covers_;    // whether one signal hides another where that leaks
};

}  // namespace cvxsec
