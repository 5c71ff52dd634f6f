// The channel in a ball at which an information is worst. It only makes cuts: the guarantee that is reported
// comes from cvxsec/rates/balls.py.
#pragma once

#include "numerics/linalg.h"

namespace cvxsec {

// A node hears `heard` + E `reach` of the columns, for an error with |E| <= 1. The first `wanted` columns are
// wanted, and the others interfere.
struct Doubt {
  Matrix heard, reach;
  Index wanted;
  double side;  // 1 if a high information is bad, and else -1
};

struct WorstCase {
  Matrix error;
  double information;
};

// It is exact for one antenna, and otherwise the best of some local searches. `known` is what the node hears
// at the worst cut so far.
WorstCase worst_case(const Doubt& doubt, const Matrix& known);

}  // namespace cvxsec
