// The multipliers of an operation lie in a convex set: the dual of its cone, or the simplex for a minimum.
#pragma once

#include "program/program.h"
#include "terms/curvature.h"

namespace cvxsec {

// point <- its projection on that set. If asked, also the projection's derivative.
void project(const Operation& operation, Eigen::Ref<Vector> point, Curvature* derivative = nullptr);

}  // namespace cvxsec
