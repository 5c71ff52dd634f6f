// One local search: from a start to a KKT point in which no stream is missing and no receiver only jams.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "local/multipliers.h"
#include "local/newton.h"
#include "local/quasi_newton.h"

namespace cvxsec {

struct Limits {
  Index steps;   // on the path of one start
  double grace;  // the seconds past the deadline that phase I may take
};

// The weighted sum rate, the merit, the power, its price, the objective or NaN if the point is no design,
// and the seconds.
using Record = std::array<double, 6>;

struct Candidate {
  Point point;
  Order order;
  Vector multipliers;    // by argument; empty if unknown
  Channels cuts;         // empty if they are the program's
  bool is_held = false;  // whether the parameters stay as they are
  std::vector<bool> silenced;
  std::vector<Record> path;
  bool is_given = false;  // whether its path goes on from the given start

  double value = -kInfinity;     // the objective at the point
  double estimate = -kInfinity;  // the merit, which is nearer to the value of the optimum beside the point
  double violation = kInfinity;
  double scale = 0, price = 0;
  double widening = 0;      // what signals that already sent have gained by further streams
  Vector weights;           // as in `Evaluation`
  Vector rates, arguments;  // without any smoothing
  bool is_stationary = false;
  bool is_coarse = false;      // its value is only the estimate of a coarse solve
  bool is_hopeless = false;    // it was given up, since it could not reach the cutoff
  Index starts = 0, hits = 0;  // of the search that found it: how many ran, and how many ended at its value
  bool jams = false;           // a signal that should be silent is not
};

// A thread's workspace. Nothing carries over from one candidate to the next.
class LocalSolver {
 public:
  LocalSolver(const Program& program, Clock& clock, Limits limits);

  // Improves it to a KKT point, unless the merit cannot reach `cutoff`.
  void solve(Candidate& candidate, const settings::Effort& effort, double cutoff = -kInfinity);
  // Continuation in the power, from an SNR at which any start is quick.
  void pass_stages(Candidate& candidate, double snr);
  // Scales a start down for as long as that helps.
  void fit_power(Candidate& candidate);
  // Divides the power by 1 + the violation.
  void shrink(Candidate& candidate);
  // Phase I: minimises the squared violation. If that stays above 0, the multipliers may refute the cones.
  void restore(Candidate& candidate, double goal = settings::kPhaseOne.violation);
  // Drops the signals without which the value is as high.
  void drop_useless_signals(Candidate& candidate);
  // Finds the values at the candidate's point, which stays where it is.
  void measure(Candidate& candidate);
  // The Lagrangian's gradient at a solved candidate, in each carrier's channel.
  std::vector<Matrix> channel_gradients(Candidate candidate, const settings::Effort& effort);
  // The most promising settings next to its own on the grid.
  std::vector<Vector> neighbours(const Candidate& candidate, Index most);
  // Where one of the hardware's moves leads from its setting.
  Jumps jumps(const Candidate& candidate, Index move, Random& random);
  // What each carrier adds to the Lagrangian of `priced`, without the limits that are that carrier's alone.
  Vector lagrangians(const Candidate& candidate, const Candidate& priced);

  [[nodiscard]] bool is_exhausted(const Candidate& candidate) {
    return count(candidate.path) >= limits_.steps || clock_.is_late();
  }

 private:
  enum class Ending : std::uint8_t { kConverged, kStalled, kOutOfSteps, kHopeless, kExhausted };

  void load(const Candidate& candidate);
  void find_filters(const Candidate& candidate);
  Setting& weighed_setting(const Candidate& candidate);
  void record(Candidate& candidate, bool is_measured);
  double design_value();
  bool renew_cuts(const Progress& progress, const settings::Effort& effort);
  Ending iterate(Candidate& candidate, const settings::Effort& effort, double cutoff);
  void converge(Candidate& candidate, const settings::Effort& effort, double cutoff);
  void assess(Candidate& candidate);
  void assess_exactly(Candidate& candidate);
  [[nodiscard]] Index idlest(const Candidate& candidate, const std::vector<bool>& tried, bool is_final) const;

  const Program& program_;
  Clock& clock_;
  Limits limits_;
  Merit merit_;
  Metric metric_;
  Multipliers multipliers_;
  QuasiNewton quasi_newton_;
  Newton newton_;
  std::optional<Candidate> narrow_;  // the best KKT point without jamming that was left for more streams
  Evaluation at_, design_;
  RowValues exact_;
  Vector sizes_;
  double amplitude_ = 1;
  double gap_ = 0;  // the share that the last cuts took
  Index steps_since_cuts_ = 0;
};

}  // namespace cvxsec
