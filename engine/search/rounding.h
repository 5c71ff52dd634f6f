// From the relaxation to a setting on the hardware's grid, and the hardware's own discrete moves.
#pragma once

#include "local/climber.h"

namespace cvxsec {

// Rounds half of the parameters that are off the grid and climbs in the others, until none is left. The
// others make up for each rounding. A `blur` makes the order random.
void dive(const Program& program, Climber& climber, Candidate& candidate, double blur, Random& random);
// Climbs, and takes the first of `breadth` neighbouring settings that gains, for as long as one does.
void descend(const Program& program, Climber& climber, Candidate& candidate, Index breadth);

}  // namespace cvxsec
