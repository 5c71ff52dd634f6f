// Z = L^-1 Y for the Cholesky factor L L^H = G, and its derivatives (Murray, 2016).
#pragma once

#include "settings.h"

namespace cvxsec {

// G becomes L. Its diagonal is first raised by the share `ridge`, so G may be singular.
void factorise_gram(Out gram, double ridge = settings::kRounding);
// The T with dZ = L^-1 dY - T Z.
Matrix turn_of(In root, Matrix gram_change);
// The gradient in G, from (the gradient in Z) Z^H. That in Y is L^-H (the gradient in Z).
Matrix gram_pulls(In root, Matrix pulls_times_rows);

// With G = Y Y^H, the rows of Z are orthonormal. Each of these works in place.
void orthonormalise_rows(const Out& rows, Out root, double ridge = settings::kRounding);
void push_orthonormal(In root, In rows, const Out& change);
void pull_orthonormal(In root, In rows, const Out& pulls);

}  // namespace cvxsec
