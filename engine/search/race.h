// The one search. Starts, moves of streams, encoding orders, mixes of carriers and roundings are only sources
// of candidates. Each runs a cheap heat, and one that may beat the leader is finished.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "search/neighbourhood.h"
#include "search/orders.h"
#include "search/starts.h"

namespace cvxsec {

struct Options {
  Limits limits;
  Index starts;  // 0 leaves the number to the search
  std::uint64_t seed;
  Index threads;
  Order order;        // the first
  Vector parameters;  // for the starts that are not random
  Reordering reordering;
  double accuracy;  // if above the finish's own, it replaces that
  double ceiling;   // a value that is as good as any
  bool has_start;   // whether the first given point is a start near the answer. The others are guesses.
};

class Race {
 public:
  Race(const Program& program, const Options& options, Clock& clock);

  // The best candidate. It is feasible if any was found to be.
  Candidate run(std::vector<Candidate> given);
  // Phase I alone, from the first given point or from a start of its own.
  Candidate restore(std::vector<Candidate> given);
  std::vector<Matrix> channel_gradients(const Candidate& found) {
    return climber().channel_gradients(found, finish_);
  }

 private:
  using Source = std::function<Candidate(Index, Climber&)>;

  Climber& climber(Index worker = 0);
  [[nodiscard]] Candidate blank(Point point, const Order& order) const;
  Candidate cold(Point point, const Order& order, Climber& climber) const;
  [[nodiscard]] double staged_snr(const Starts& starts) const;
  Candidate informed(const Order& order, const Vector& parameters, Climber& climber) const;
  void finish(Candidate& candidate, double cutoff = -kInfinity);
  void promote(Candidate& heat, double cutoff = -kInfinity);
  // Makes a heat the leader if it finishes ahead. Says if it is another optimum.
  bool challenge(Candidate& leader, Candidate heat);
  std::vector<Candidate> heats(Index number, double cutoff, const Source& source);
  [[nodiscard]] double cutoff_for(const Candidate& leader) const;
  [[nodiscard]] bool is_rival(const Candidate& heat, const Candidate& leader) const;
  [[nodiscard]] bool is_over(const Candidate& leader);

  void search(Candidate& leader, const std::vector<Candidate>& guesses, Index used);
  Candidate rounded(const Candidate& relaxed, Candidate leader);
  void move_hardware(Candidate& leader);
  void scan_hardware(Candidate& leader);
  std::vector<Candidate> scout_orders(Candidate first);
  Candidate grown(Candidate candidate, const Starts& starts, Climber& climber) const;
  void explore(Candidate& leader, const std::vector<Candidate>& guesses);
  void draw_and_move(Candidate& leader, const Starts& starts);
  void plan_from_rivals(const Candidate& leader, Neighbourhood& neighbours);
  void try_all(Candidate& leader, Index number, const Source& source);
  // Runs up to `number` starts from a source. Gives how many found the leader, or -1 if one beat it.
  Index try_starts(Candidate& leader, Index number, const Source& source);
  bool mix_carriers(Candidate& leader, const std::vector<Candidate>& others);
  void rescue(Candidate& leader);
  void conclude(Candidate& leader);

  const Program& program_;
  Options options_;
  Clock& clock_;
  settings::Effort heat_, finish_;
  std::vector<std::unique_ptr<Climber>> climbers_;
  Index affordable_;               // starts of each kind, by default
  Index reach_;                    // a factor on the most random starts, and on how far behind a rival may be
  std::vector<Candidate> rivals_;  // heats that ended a little behind the leader
  double same_;                    // a heat within this share of the leader has found the same optimum
  Vector parameters_;              // for the starts that are not random
  bool is_held_ = false;           // whether all heats keep those
  Index left_ = 0;
};

}  // namespace cvxsec
