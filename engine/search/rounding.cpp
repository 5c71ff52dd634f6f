#include "search/rounding.h"

#include <utility>

namespace cvxsec {
namespace {

// The local solves between roundings only guide the next one.
constexpr double kDiveAccuracy = 1e-5;

}  // namespace

void dive(const Program& program, LocalSolver& solver, Candidate& candidate, double blur, Random& random) {
  settings::Effort effort = settings::kCoarse;
  effort.accuracy = kDiveAccuracy;
  for (Index left = program.map->grid.discrete(); left > 0; left /= 2) {
    Vector parameters = candidate.point.parameters(program);
    const Index loose = program.map->grid.off(parameters);
    if (loose <= left / 2) continue;
    program.map->grid.round(parameters, loose - left / 2, blur, random);
    candidate.point.parameters(program) = parameters;
    if (left > 1) solver.solve(candidate, effort);
  }
}

void descend(const Program& program, LocalSolver& solver, Candidate& candidate, Index breadth) {
  solver.solve(candidate, settings::kCoarse);
  for (bool has_moved = true; std::exchange(has_moved, false);) {
    const double needed = candidate.estimate + settings::kSameOptimum * candidate.scale;
    for (const Vector& parameters : solver.neighbours(candidate, breadth)) {
      if (solver.is_exhausted(candidate)) return;
      Candidate moved = candidate;
      moved.point.parameters(program) = parameters;
      solver.solve(moved, settings::kCoarse, needed);
      const bool is_as_feasible = moved.violation <= std::max(candidate.violation, settings::kNear);
      if (moved.is_hopeless || !(moved.estimate > needed) || !is_as_feasible) continue;
      candidate = std::move(moved);
      has_moved = true;
      break;
    }
  }
}

}  // namespace cvxsec
