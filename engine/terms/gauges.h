// Convex or concave functions h of a Hermitian matrix: the Frobenius norm, 1 / tr(X^-1), det(X)^(1/p), the
// divergence tr X - log det(I + X), and one over a Cramer-Rao bound. They stay finite where X is singular.
#pragma once

#include "program/program.h"
#include "terms/curvature.h"

namespace cvxsec {

// x - log(1 + x), with all its digits.
double entropy(double x);

// Gives h at the packed matrix, and its gradient. If asked, also its curvature.
double gauge(const Operation& operation, const Eigen::Ref<const Vector>& packed, Eigen::Ref<Vector> gradient,
             Curvature* curvature = nullptr);

}  // namespace cvxsec
