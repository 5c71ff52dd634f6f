// Which of two candidates is the better.
#pragma once

#include <algorithm>

#include "local/local_solver.h"

namespace cvxsec {

// A design that keeps every rule beats one that jams, and that beats one outside the cones.
inline int feasibility_rank(const Candidate& candidate, double violation = settings::kFeasible) {
  if (!(candidate.violation <= violation) || candidate.value == -kInfinity) return 0;
  return candidate.jams ? 1 : 2;
}

inline bool beats(const Candidate& one, const Candidate& other) {
  if (feasibility_rank(one) != feasibility_rank(other))
    return feasibility_rank(one) > feasibility_rank(other);
  if (feasibility_rank(other) == 0) return one.violation < other.violation;
  // Within rounding, a stationary point beats one that is not.
  const double margin = settings::kSameValue * std::max(other.scale, one.scale);
  return one.value > other.value + (one.is_stationary && !other.is_stationary ? -margin : margin);
}

}  // namespace cvxsec
