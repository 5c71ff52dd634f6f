// The exchange method for balls (Hettich and Kortanek, 1993): the channel that is worst at the point takes
// the place of a cut that has no multiplier. The local solve then goes on from where it is.
#pragma once

#include "local/merit.h"

namespace cvxsec {

// Gives the share of the value that the new cuts take from the design, or what they add to its violation.
// `at` has its terms, before and after.
double exchange_cuts(Merit& merit, Evaluation& at);

}  // namespace cvxsec
