#include "search/scan.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cvxsec {
namespace {

// Passes over all moves. It only ends a scan whose gains go on without end.
constexpr Index kMostPasses = 20;

// Lower is better. Outside the limits, only the violation counts.
std::pair<double, double> loss_of(const Candidate& trial) {
  if (std::isnan(trial.value) || std::isnan(trial.violation)) return {kInfinity, kInfinity};
  return {std::max(trial.violation, settings::kNear), -trial.value};
}

// Solves the trial, which takes the candidate's place if it ends higher.
bool accept(LocalSolver& solver, Candidate& candidate, Candidate trial) {
  const bool is_feasible = candidate.violation <= settings::kNear;
  const double needed =
      is_feasible ? candidate.estimate + settings::kSameSetting * candidate.scale : -kInfinity;
  trial.path = candidate.path;
  solver.solve(trial, settings::kHardwareCoarse, needed);
  const double allowed = is_feasible ? settings::kNear : std::max(candidate.violation / 2, settings::kNear);
  if (trial.is_hopeless || !(trial.estimate > needed) || !(trial.violation <= allowed)) return false;
  candidate = std::move(trial);
  return true;
}

}  // namespace

void scan(const Program& program, LocalSolver& solver, Candidate& candidate, const StartAt& start_at,
          Index solves, Random& random) {
  const Index moves = program.map->moves();
  const auto measured = [&](const Vector& parameters) {
    Candidate trial = start_at(parameters);
    solver.measure(trial);
    return trial;
  };
  for (Index turn = 0, idle = 0; idle < moves && turn < kMostPasses * moves; ++turn, ++idle) {
    if (solver.is_exhausted(candidate)) return;
    const Jumps jumps = solver.jumps(candidate, turn % moves, random);
    std::vector<Candidate> trials;
    for (Index j = 0; j < jumps.places.cols() && !solver.is_exhausted(candidate); ++j)
      trials.push_back(measured(jumps.setting(j)));
    std::stable_sort(trials.begin(), trials.end(), [](auto& a, auto& b) { return loss_of(a) < loss_of(b); });
    const auto present = loss_of(measured(jumps.from));
    for (Index j = 0; j < count(trials) && (jumps.is_exhaustive || j == 0); ++j) {
      if (!jumps.is_exhaustive && --solves < 0 && loss_of(trials[j]) >= present) break;
      if (accept(solver, candidate, std::move(trials[j]))) idle = jumps.is_exhaustive ? 0 : -1;
    }
  }
}

}  // namespace cvxsec
