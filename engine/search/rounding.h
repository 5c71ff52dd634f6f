// From the relaxation to a setting on the hardware's grid, and the hardware's own discrete moves.
#pragma once

#include "local/local_solver.h"

namespace cvxsec {

// Rounds half of the parameters that are off the grid and solves for the others, until none is left. The
// others make up for each rounding. A `blur` makes the order random.
void dive(const Program& program, LocalSolver& solver, Candidate& candidate, double blur, Random& random);
// Solves, and takes the first of `breadth` neighbouring settings that gains, for as long as one does.
void descend(const Program& program, LocalSolver& solver, Candidate& candidate, Index breadth);

}  // namespace cvxsec
