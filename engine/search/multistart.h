// The one search. Starts, moves of streams, encoding orders, mixes of carriers and roundings are only sources
// of candidates. Each runs a cheap coarse solve, and one that may beat the incumbent is refined.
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
  double accuracy;  // if above the refinement's own, it replaces that
  double ceiling;   // a value that is as good as any
  bool has_start;   // whether the first given point is a start near the answer. The others are guesses.
};

class Multistart {
 public:
  Multistart(const Program& program, const Options& options, Clock& clock);

  // The best candidate. It is feasible if any was found to be.
  Candidate run(std::vector<Candidate> given);
  // Phase I alone, from the first given point or from a start of its own.
  Candidate restore(std::vector<Candidate> given);
  std::vector<Matrix> channel_gradients(const Candidate& found) {
    return solver().channel_gradients(found, refinement_);
  }

 private:
  using Source = std::function<Candidate(Index, LocalSolver&)>;

  LocalSolver& solver(Index worker = 0);
  [[nodiscard]] Candidate blank(Point point, const Order& order) const;
  Candidate cold(Point point, const Order& order, LocalSolver& solver) const;
  [[nodiscard]] double staged_snr(const Starts& starts) const;
  Candidate informed(const Order& order, const Vector& parameters, LocalSolver& solver) const;
  Candidate likely_path(const Order& order, Random& random, LocalSolver& solver) const;
  void refine(Candidate& candidate, double cutoff = -kInfinity);
  void promote(Candidate& coarse, double cutoff = -kInfinity);
  // Makes a coarse solve the incumbent if it is ahead once refined. Says if it is another optimum.
  bool challenge(Candidate& incumbent, Candidate coarse);
  std::vector<Candidate> coarse_solves(Index number, double cutoff, const Source& source);
  [[nodiscard]] double cutoff_for(const Candidate& incumbent) const;
  [[nodiscard]] bool has_free_floor() const;
  [[nodiscard]] bool is_path_lost(const Candidate& incumbent) const;
  Candidate random_setting(const Starts& starts, const Order& order, bool is_informed, Random& random,
                           LocalSolver& solver) const;
  [[nodiscard]] bool is_runner_up(const Candidate& coarse, const Candidate& incumbent) const;
  [[nodiscard]] bool is_over(const Candidate& incumbent);

  Candidate first_incumbent(std::vector<Candidate>& given, Candidate& on_grid);
  // One whole search, as far as the starts that are left allow.
  void improve(Candidate& incumbent, const std::vector<Candidate>& guesses, Candidate on_grid);
  [[nodiscard]] bool is_unsure(Index searches) const;
  void search(Candidate& incumbent, const std::vector<Candidate>& guesses);
  Candidate rounded(const Candidate& first, const Candidate& relaxed, Candidate incumbent);
  void move_hardware(Candidate& incumbent);
  void scan_hardware(Candidate& incumbent);
  std::vector<Candidate> try_orders(Candidate first);
  Candidate grown(Candidate candidate, const Starts& starts, LocalSolver& solver) const;
  bool is_confirmed(Candidate& incumbent, const Starts& starts);
  void explore(Candidate& incumbent, const std::vector<Candidate>& guesses);
  void draw_and_move(Candidate& incumbent, const Starts& starts);
  void plan_from_runners_up(const Candidate& incumbent, Neighbourhood& neighbours);
  void try_all(Candidate& incumbent, Index number, const Source& source);
  // Runs up to `number` starts from a source. Gives how many found the incumbent, or -1 if one beat it.
  // Moves from a known point are not counted as starts.
  Index try_starts(Candidate& incumbent, Index number, const Source& source, bool are_moves = false);
  bool mix_carriers(Candidate& incumbent, const std::vector<Candidate>& others);
  void rescue(Candidate& incumbent);
  void conclude(Candidate& incumbent);

  const Program& program_;
  Options options_;
  Clock& clock_;
  settings::Effort coarse_, refinement_;
  std::vector<std::unique_ptr<LocalSolver>> solvers_;
  Index affordable_;  // starts of each kind, by default
  Index reach_;       // a factor on the most random starts, and on how far behind a runner-up may be
  std::vector<Candidate> runners_up_;  // coarse solves that ended a little behind the incumbent
  double same_;           // a coarse solve within this share of the incumbent has found the same optimum
  Vector parameters_;     // for the starts that are not random
  bool is_held_ = false;  // whether all coarse solves keep those
  std::vector<Index> carrier_of_parameter_;  // empty if the carriers share any
  // The candidates come in an order that does not depend on how many starts there may be. So more never lose.
  Index left_ = 0, started_ = 0, hits_ = 0;
  std::uint64_t seed_;  // of the present search
};

}  // namespace cvxsec
