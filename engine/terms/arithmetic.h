// Products, powers, exponentials and logarithms. Their arguments are scaled to be about 1.
#pragma once

#include "program/program.h"
#include "terms/curvature.h"

namespace cvxsec {

// Gives the value and its slopes. If asked, also its curvature. Near and below 0, a logarithm and a power go
// on along their tangents. For a root that is below `kink`, and it is then lowered to pass through 0.
double arithmetic(const Operation& operation, const Eigen::Ref<const Vector>& arguments, double kink,
                  Eigen::Ref<Vector> slopes, Curvature* curvature);
// The true value, which is NaN outside its domain.
double exact_arithmetic(const Operation& operation, const Eigen::Ref<const Vector>& arguments);

}  // namespace cvxsec
