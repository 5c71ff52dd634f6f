// Coordinate search over the hardware's discrete moves, in which the beams follow each trial setting.
#pragma once

#include <functional>

#include "local/local_solver.h"

namespace cvxsec {

// A closed-form design at some parameters.
using StartAt = std::function<Candidate(const Vector& parameters)>;

// Takes each move in turn, until none gains. Only a local solve that ends higher is accepted. After `solves`
// of them, a trial gets one only if its closed-form design beats that of the present setting.
void scan(const Program& program, LocalSolver& solver, Candidate& candidate, const StartAt& start_at,
          Index solves, Random& random);

}  // namespace cvxsec
