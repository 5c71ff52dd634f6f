#include "whitening.h"

namespace cvxsec {
namespace {

// Keeps the lower triangle, with half the diagonal.
void halve(Matrix& matrix) {
  matrix.triangularView<Eigen::StrictlyUpper>().setZero();
  matrix.diagonal() /= 2;
}

// Makes it Hermitian, from its lower triangle.
void mirror(Matrix& matrix) {
  for (Index j = 0; j < matrix.cols(); ++j) {
    matrix(j, j) = matrix(j, j).real();
    for (Index i = 0; i < j; ++i) matrix(i, j) = std::conj(matrix(j, i));
  }
}

}  // namespace

void factorise_gram(Out gram, double ridge) {
  gram.diagonal() = gram.diagonal().array() * (1 + ridge) + kTiny;
  if (!cholesky(gram)) gram.setIdentity();
}

Matrix turn_of(In root, Matrix gram_change) {
  solve_lower(root, gram_change);
  gram_change.adjointInPlace();
  solve_lower(root, gram_change);
  halve(gram_change);
  return gram_change;
}

Matrix gram_pulls(In root, Matrix pulls_times_rows) {
  mirror(pulls_times_rows);
  solve_upper(root, pulls_times_rows);
  pulls_times_rows.adjointInPlace();
  solve_upper(root, pulls_times_rows);
  pulls_times_rows *= -0.5;
  return pulls_times_rows;
}

void orthonormalise_rows(const Out& rows, Out root, double ridge) {
  root.setZero();
  add_outer(root, rows, rows);
  factorise_gram(root, ridge);
  solve_lower(root, rows);
}

void push_orthonormal(In root, In rows, const Out& change) {
  solve_lower(root, change);
  const Matrix half = outer(change, rows);
  Matrix turn = -half - half.adjoint();
  halve(turn);
  add_product(change, turn, rows);
}

void pull_orthonormal(In root, In rows, const Out& pulls) {
  Matrix turn = outer(pulls, rows);
  mirror(turn);
  turn = -turn;
  add_product(pulls, turn, rows);
  solve_upper(root, pulls);
}

}  // namespace cvxsec
