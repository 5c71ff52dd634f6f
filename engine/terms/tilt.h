// A quantile of the SINR |x_W|^2 / (1 + |x_B|^2), for a complex Gaussian row x, by exponential tilting.
//
// Let K(s, g) = log E exp(s (|x_W|^2 - g (1 + |x_B|^2))) have its least value over s, -r^2 / 2, at an s of
// the sign of r, and let u = s sqrt(K''). The SINR then stays below g with the normal score r + log(u / r) /
// r (Barndorff-Nielsen, 1986), to a few percent of the tail's chance.
#pragma once

#include "numerics/linalg.h"

namespace cvxsec {

struct Tilted {
  double sinr;
  // M, such that a change of the signals adds tr(M d(W W^H - sinr B B^H)) to the SINR.
  Matrix slopes;
};

// The score should be 0.5 or more in size. x has the mean and the covariance of the equally likely rows of
// [wanted, interference].
Tilted tilt(In wanted, In interference, double score);

}  // namespace cvxsec
