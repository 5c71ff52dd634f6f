// The parts of the multistart search that change the hardware's setting by discrete moves.
#include <algorithm>
#include <cmath>
#include <utility>

#include "search/multistart.h"
#include "search/ranking.h"
#include "search/rounding.h"
#include "search/scan.h"

namespace cvxsec {

using settings::kRound;

// The best on the grid, from dives of the first and the best relaxed optimum, and from other settings.
// `incumbent` may be empty.
Candidate Multistart::rounded(const Candidate& first, const Candidate& relaxed, Candidate incumbent) {
  const ChannelMap& map = *program_.map;
  const Starts starts(program_, relaxed.order, parameters_);
  const Index dives = std::min(affordable_, settings::kDives);
  const auto source = [&](Index i, LocalSolver& solver) {
    Random random(seed_, i);
    Candidate candidate = i == 0 ? first : relaxed;
    if (i % 2 == 1) {
      candidate = cold(starts.at(map.random(random)).random(random), relaxed.order, solver);
      if (i % 4 == 1) solver.solve(candidate, coarse_);
    }
    dive(program_, solver, candidate, i == 0 || i == 2 ? 0 : 1, random);
    descend(program_, solver, candidate, settings::kNeighbours);
    return candidate;
  };
  Candidate dived = source(0, solver());
  refine(dived);
  if (!beats(incumbent, dived) || incumbent.point.x.size() == 0) incumbent = std::move(dived);
  hits_ = 1;
  try_all(incumbent, 2 * dives, [&](Index i, LocalSolver& solver) { return source(i + 1, solver); });
  if (map.grid.settings() <=
      std::min(settings::kMostSettings, static_cast<double>(settings::kDives * affordable_))) {
    try_all(incumbent, std::lround(map.grid.settings()), [&](Index i, LocalSolver& solver) {
      return cold(starts.at(map.grid.setting(i, relaxed.point.parameters(program_))).informed(),
                  relaxed.order, solver);
    });
  }
  if (left_ > 0) move_hardware(incumbent);
  return incumbent;
}

void Multistart::move_hardware(Candidate& incumbent) {
  Candidate moved = incumbent;
  descend(program_, solver(), moved, affordable_);
  challenge(incumbent, std::move(moved));
}

// From the incumbent, and from random settings, until scans find nothing new.
void Multistart::scan_hardware(Candidate& incumbent) {
  const Candidate origin = incumbent;
  const Starts starts(program_, origin.order, parameters_);
  const auto source = [&](Index i, LocalSolver& solver) {
    Random random(seed_, i);
    const auto start_at = [&](const Vector& parameters) {
      return cold(starts.at(parameters).informed(), origin.order, solver);
    };
    Candidate candidate = i == 0 ? origin : start_at(program_.map->random(random));
    solver.solve(candidate, coarse_);
    if (program_.has_grid() && i > 0) {
      dive(program_, solver, candidate, 1, random);
      descend(program_, solver, candidate, settings::kNeighbours);
    }
    scan(program_, solver, candidate, start_at, affordable_, random);
    return candidate;
  };
  // One move has seen all that there is, from any start.
  const Index scans = program_.map->moves() == 1 ? 1 : std::min(affordable_, settings::kScans);
  for (Index done = 0, repeats = 0; done < scans && left_ > 0 && !is_over(incumbent); done += kRound) {
    const Index found = try_starts(incumbent, std::min(kRound, scans - done),
                                   [&](Index i, LocalSolver& solver) { return source(done + i, solver); });
    repeats = found < 0 ? 0 : repeats + found;
    if (repeats >= settings::kScanRepeats) return;
  }
}

// A local solve that was cut short may break the hardware's own limits. Quieter beams may keep them, and the
// first setting does.
void Multistart::rescue(Candidate& incumbent) {
  Candidate other = incumbent;
  other.is_stationary = false;
  for (Index i = 0; i < settings::kShrinks && feasibility_rank(other) == 0 && std::isfinite(other.violation);
       ++i)
    solver().shrink(other);
  if (feasibility_rank(other) == 0) {
    other =
        cold(Starts(program_, incumbent.order, options_.parameters).informed(), incumbent.order, solver());
    solver().measure(other);
  }
  if (feasibility_rank(other) > 0 && program_.map->grid.off(other.point.parameters(program_)) == 0)
    incumbent = std::move(other);
}

}  // namespace cvxsec
