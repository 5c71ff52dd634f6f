// U = L^-H, for the Cholesky factor L of a matrix's Hermitian part A, so that U^H A U = I. Its derivatives
// follow from those of L (Murray, 2016).
#pragma once

#include "numerics/linalg.h"

namespace cvxsec::whitener {

// U is NaN unless A is positive definite.
void evaluate(In matrix, const Out& upper);
// Adds the change of U, for a change of the matrix.
void push_forward(In upper, In change, const Out& out);
// Adds the gradient in the matrix, for a gradient in U.
void pull_back(In upper, In gradient, const Out& out);
// Adds the change of what `pull_back` adds, for a change of U at a fixed gradient.
void add_change_of_rule(In upper, In change, In gradient, Out out);

}  // namespace cvxsec::whitener

// The same rules for Z = X U, where U whitens X^H X, so that Z has orthonormal columns. Written in the other
// operations, they would take twice the products.
namespace cvxsec::orthonormal {

struct Scratch {
  Matrix square, tall;
};

void evaluate(In matrix, const Out& upper, Out columns, Scratch& scratch);
void push_forward(In upper, In columns, In change, const Out& out);
void pull_back(In upper, In columns, In gradient, const Out& out, Scratch& scratch);
void add_change_of_rule(In upper, In columns, In change, In change_of_columns, In gradient, const Out& out);
// Each column of X is a point on a sphere, and curves by its gradient along the radius. Adds that to the
// curvatures that those of Z bring.
void add_curvatures(In upper, In columns, In gradient, In of_columns, Out out);

}  // namespace cvxsec::orthonormal
