#include "formulas/whitener.h"

#include <limits>
#include <utility>

namespace cvxsec {
namespace {

// Makes it the Hermitian matrix that has its upper triangle, times a factor.
Matrix& mirror(Matrix& matrix, double factor) {
  for (Index j = 0; j < matrix.cols(); ++j) {
    matrix(j, j) = factor * matrix(j, j).real();
    for (Index i = 0; i < j; ++i) matrix(j, i) = std::conj(matrix(i, j) *= factor);
  }
  return matrix;
}

Matrix mirrored(Matrix matrix, double factor) { return std::move(mirror(matrix, factor)); }

// U^-1 dU, if U^H dA U is this matrix's Hermitian part times a factor.
Matrix turn_of(Matrix turn, double factor) {
  for (Index j = 0; j < turn.cols(); ++j) {
    turn(j, j) = -factor / 2 * turn(j, j).real();
    for (Index i = 0; i < j; ++i) {
      turn(i, j) = -factor / 2 * (turn(i, j) + std::conj(turn(j, i)));
      turn(j, i) = 0;
    }
  }
  return turn;
}

void invert_root(Matrix& hermitian, Out upper) {
  hermitian.diagonal().array() += kTiny;
  if (cholesky(hermitian)) {
    solve_upper(hermitian, upper.setIdentity());
  } else {
    upper.setConstant(std::numeric_limits<double>::quiet_NaN());
  }
}

}  // namespace

void whitener::evaluate(In matrix, const Out& upper) {
  Matrix hermitian = (matrix + matrix.adjoint()) / 2;
  invert_root(hermitian, upper);
}

void whitener::push_forward(In upper, In change, const Out& out) {
  add_product(out, upper, turn_of(inner(upper, product(change, upper)), 1));
}

void whitener::pull_back(In upper, In gradient, const Out& out) {
  add_outer(out, product(upper, mirrored(inner(upper, gradient), -0.5)), upper);
}

void whitener::add_change_of_rule(In upper, In change, In gradient, Out out) {
  const Matrix half = outer(product(change, mirrored(inner(upper, gradient), -0.5)), upper);
  out += half + half.adjoint();
  add_outer(out, product(upper, mirrored(inner(change, gradient), -0.5)), upper);
}

void orthonormal::evaluate(In matrix, const Out& upper, Out columns, Scratch& scratch) {
  add_short_inner(scratch.square.setZero(upper.rows(), upper.cols()), matrix, matrix);
  invert_root(scratch.square, upper);
  add_product(columns.setZero(), matrix, upper);
}

void orthonormal::push_forward(In upper, In columns, In change, const Out& out) {
  add_product(out, change, upper);
  add_product(out, columns, turn_of(inner(columns, out), 2));
}

void orthonormal::pull_back(In upper, In columns, In gradient, const Out& out, Scratch& scratch) {
  add_short_inner(scratch.square.setZero(upper.rows(), upper.cols()), columns, gradient);
  add_product(scratch.tall = gradient, columns, mirror(scratch.square, -1));
  add_outer(out, scratch.tall, upper);
}

void orthonormal::add_change_of_rule(In upper, In columns, In change, In change_of_columns, In gradient,
                                     const Out& out) {
  const Matrix outward = mirrored(inner(columns, gradient), -1);
  Matrix total =
      outer(gradient + product(columns, outward), turn_of(inner(columns, product(change, upper)), 2));
  add_product(total, change_of_columns, outward);
  add_product(total, columns, mirrored(inner(change_of_columns, gradient), -1));
  add_outer(out, total, upper);
}

void orthonormal::add_curvatures(In upper, In columns, In gradient, In of_columns, Out out) {
  add_outer(out, of_columns, upper.cwiseAbs2().cast<Complex>());
  out.rowwise() +=
      outer(product(upper, mirrored(inner(columns, gradient), 1)), upper).colwise().norm().cast<Complex>();
}

}  // namespace cvxsec
