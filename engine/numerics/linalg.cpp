#include "numerics/linalg.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <array>
#include <cmath>

namespace cvxsec {
namespace {

// Up to these sizes, plain loops beat Eigen's blocked kernels, which first copy their operands.
constexpr Index kSmallProduct = 4096, kThinProduct = 2, kThinSide = 6, kSmallSide = 24, kLargeSide = 96;
// Up to this length a dot product is mostly its last sum, so a matrix of up to so many entries is transposed.
constexpr Index kShortSum = 16, kCopiedEntries = 1024;

bool is_small(Index rows, Index depth, Index columns) {
  return rows * depth * columns <= kSmallProduct || depth <= kThinProduct || columns <= kThinProduct;
}

// out += sum_k a_k b[k stride], as two real sums, which need no shuffle in the loop.
template <int Rows, bool Conjugate>
void add_rows(Complex* out, const Complex* a, Index a_stride, const Complex* b, Index b_stride, Index depth) {
  using Parts = Eigen::Matrix<double, 2 * Rows, 1>;
  // Sums that start at 0 are cleared by a string instruction, which costs more than a short loop.
  const Eigen::Map<const Parts> first(reinterpret_cast<const double*>(a));
  Parts by_real = b->real() * first;
  Parts by_imaginary = b->imag() * first;
  for (Index k = 1; k < depth; ++k) {
    const Eigen::Map<const Parts> column(reinterpret_cast<const double*>(a + k * a_stride));
    by_real += b[k * b_stride].real() * column;
    by_imaginary += b[k * b_stride].imag() * column;
  }
  const double sign = Conjugate ? -1 : 1;
  for (Index i = 0; i < Rows; ++i) {
    out[i] += Complex(by_real[2 * i] - sign * by_imaginary[2 * i + 1],
                      by_real[2 * i + 1] + sign * by_imaginary[2 * i]);
  }
}

template <bool Adjoint>
void add_small(Out& out, In a, In b) {
  const Index rows = a.rows();
  const Index depth = a.cols();
  const Index stride = a.outerStride();
  const Index step = Adjoint ? b.outerStride() : 1;
  for (Index j = 0; j < out.cols(); ++j) {
    Complex* target = out.data() + j * out.outerStride();
    const Complex* factors = b.data() + j * (Adjoint ? 1 : b.outerStride());
    Index i = 0;
    for (; i + 8 <= rows; i += 8)
      add_rows<8, Adjoint>(target + i, a.data() + i, stride, factors, step, depth);
    for (; i + 4 <= rows; i += 4)
      add_rows<4, Adjoint>(target + i, a.data() + i, stride, factors, step, depth);
    for (; i + 2 <= rows; i += 2)
      add_rows<2, Adjoint>(target + i, a.data() + i, stride, factors, step, depth);
    if (i < rows) add_rows<1, Adjoint>(target + i, a.data() + i, stride, factors, step, depth);
  }
}

// Rows [i, i + Rows) of column j, less what the earlier columns account for.
template <int Rows>
void eliminate(RealMatrix& matrix, Index i, Index j) {
  Eigen::Matrix<double, Rows, 1> rest = matrix.block<Rows, 1>(i, j);
  for (Index k = 0; k < j; ++k) rest -= matrix(j, k) * matrix.block<Rows, 1>(i, k);
  matrix.block<Rows, 1>(i, j) = rest;
}

// out += a b, as one real product: Eigen's kernel for those is twice as quick. In real numbers, b has a row
// for each real and imaginary part, so each column x of a stands beside i x.
template <class Left>
void add_large(Out& out, const Left& a, In b) {
  using Strided = Eigen::OuterStride<>;
  Matrix pairs(2 * a.rows(), a.cols());
  pairs.topRows(a.rows()) = a;
  pairs.bottomRows(a.rows()) = pairs.topRows(a.rows()) * Complex(0, 1);
  const Eigen::Map<const RealMatrix> left(reinterpret_cast<const double*>(pairs.data()), 2 * a.rows(),
                                          2 * a.cols());
  const Eigen::Map<const RealMatrix, 0, Strided> right(reinterpret_cast<const double*>(b.data()),
                                                       2 * b.rows(), b.cols(), Strided(2 * b.outerStride()));
  Eigen::Map<RealMatrix, 0, Strided>(reinterpret_cast<double*>(out.data()), 2 * out.rows(), out.cols(),
                                     Strided(2 * out.outerStride()))
      .noalias() += left * right;
}

}  // namespace

void add_product(Out out, In a, In b) {
  if (out.size() == 0 || a.size() == 0) return;
  if (a.rows() <= kThinSide || is_small(a.rows(), a.cols(), b.cols())) {
    add_small<false>(out, a, b);
  } else {
    add_large(out, a, b);
  }
}

void add_inner(Out out, In a, In b) {
  if (!is_small(a.cols(), a.rows(), b.cols())) {
    add_large(out, a.adjoint(), b);
    return;
  }
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index i = 0; i < a.cols(); ++i) out(i, j) += a.col(i).dot(b.col(j));
  }
}

void add_short_inner(const Out& out, In a, In b) {
  if (a.size() > kCopiedEntries || a.rows() > kShortSum || b.cols() == 1) {
    add_inner(out, a, b);
    return;
  }
  std::array<double, 2 * kCopiedEntries> entries;  // Complex numbers would all be cleared first.
  Eigen::Map<Matrix> adjoint(reinterpret_cast<Complex*>(entries.data()), a.cols(), a.rows());
  add_product(out, adjoint = a.adjoint(), b);
}

void add_outer(Out out, In a, In b) {
  if (out.size() == 0 || a.size() == 0) return;
  if (a.rows() <= kThinSide || is_small(a.rows(), a.cols(), b.rows())) {
    add_small<true>(out, a, b);
  } else {
    add_large(out, a, Matrix(b.adjoint()));
  }
}

Matrix product(In a, In b) {
  Matrix out = Matrix::Zero(a.rows(), b.cols());
  add_product(out, a, b);
  return out;
}

Matrix inner(In a, In b) {
  Matrix out = Matrix::Zero(a.cols(), b.cols());
  add_inner(out, a, b);
  return out;
}

Matrix outer(In a, In b) {
  Matrix out = Matrix::Zero(a.rows(), b.rows());
  add_outer(out, a, b);
  return out;
}

void append(Matrix& matrix, In columns) {
  matrix.conservativeResize(columns.rows(), matrix.cols() + columns.cols());
  matrix.rightCols(columns.cols()) = columns;
}

// Gram-Schmidt, twice. A column that adds nothing becomes 0.
Matrix orthonormal_basis(In columns) {
  Matrix basis = columns;
  for (Index j = 0; j < basis.cols(); ++j) {
    for (int pass = 0; pass < 2; ++pass) {
      for (Index k = 0; k < j; ++k) basis.col(j) -= basis.col(k).dot(basis.col(j)) * basis.col(k);
    }
    const double length = basis.col(j).norm();
    basis.col(j) *= length > kEpsilon * columns.col(j).norm() ? 1 / length : 0;
  }
  return basis;
}

bool cholesky(Out matrix) {
  const Index side = matrix.rows();
  if (side > kLargeSide) {
    // By halves, so that most of the work is in products.
    const Index half = side / 2;
    const Index rest = side - half;
    if (!cholesky(matrix.topLeftCorner(half, half))) return false;
    Matrix across = matrix.bottomLeftCorner(rest, half).adjoint();
    solve_lower(matrix.topLeftCorner(half, half), across);
    matrix.bottomLeftCorner(rest, half) = across.adjoint();
    add_product(matrix.bottomRightCorner(rest, rest), matrix.bottomLeftCorner(rest, half), -across);
    return cholesky(matrix.bottomRightCorner(rest, rest));
  }
  for (Index j = 0; j < side; ++j) {
    if (j > kThinSide) {
      // The unused upper triangle holds the factors of this column's product.
      matrix.col(j).head(j) = -matrix.row(j).head(j).adjoint();
      Out column = matrix.block(j, j, side - j, 1);
      add_small<false>(column, matrix.block(j, 0, side - j, j), matrix.block(0, j, j, 1));
    }
    for (Index k = 0; j <= kThinSide && k < j; ++k) {
      const Complex factor = matrix(j, k);
      for (Index i = j; i < side; ++i) matrix(i, j) -= conj_times(factor, matrix(i, k));
    }
    if (!(matrix(j, j).real() > 0)) return false;
    const double root = std::sqrt(matrix(j, j).real());
    const double inverse = 1 / root;
    matrix(j, j) = root;
    for (Index i = j + 1; i < side; ++i) matrix(i, j) *= inverse;
  }
  return true;
}

bool cholesky(RealMatrix& matrix) {
  const Index side = matrix.rows();
  if (side > kLargeSide) {
    return Eigen::LLT<Eigen::Ref<RealMatrix>>(matrix).info() == Eigen::Success &&
           matrix.diagonal().allFinite();
  }
  for (Index j = 0; j < side; ++j) {
    // From the bottom up, so that whole runs of rows may spill into the unused upper triangle.
    Index i = side;
    for (; i > j + 8 && i >= 16; i -= 16) eliminate<16>(matrix, i - 16, j);
    for (; i > j && i >= 8; i -= 8) eliminate<8>(matrix, i - 8, j);
    for (; i > j; --i) eliminate<1>(matrix, i - 1, j);
    if (!(matrix(j, j) > 0)) return false;
    matrix.col(j).tail(side - j) *= 1 / std::sqrt(matrix(j, j));
    matrix.col(j).head(j).setZero();
  }
  return true;
}

void solve_lower(In lower, Out right) {
  const Index side = lower.rows();
  if (side > kSmallSide && right.cols() > kThinProduct) {
    const Index half = side / 2;
    const Index rest = side - half;
    solve_lower(lower.topLeftCorner(half, half), right.topRows(half));
    add_product(right.bottomRows(rest), lower.bottomLeftCorner(rest, half), -right.topRows(half));
    solve_lower(lower.bottomRightCorner(rest, rest), right.bottomRows(rest));
    return;
  }
  for (Index k = 0; k < side; ++k) {
    const double inverse = 1 / lower(k, k).real();
    for (Index j = 0; j < right.cols(); ++j) {
      const Complex entry = right(k, j) *= inverse;
      for (Index i = k + 1; i < side; ++i) right(i, j) -= times(lower(i, k), entry);
    }
  }
}

void solve_upper(In lower, Out right) {
  const Index side = lower.rows();
  if (side > kSmallSide && right.cols() > kThinProduct) {
    const Index half = side / 2;
    const Index rest = side - half;
    solve_upper(lower.bottomRightCorner(rest, rest), right.bottomRows(rest));
    add_inner(right.topRows(half), lower.bottomLeftCorner(rest, half), -right.bottomRows(rest));
    solve_upper(lower.topLeftCorner(half, half), right.topRows(half));
    return;
  }
  for (Index k = side - 1; k >= 0; --k) {
    const double inverse = 1 / lower(k, k).real();
    for (Index j = 0; j < right.cols(); ++j) {
      Complex entry = right(k, j);
      if (const Index rest = side - k - 1; rest > kThinSide) {
        entry -= lower.col(k).tail(rest).dot(right.col(j).tail(rest));
      } else {
        for (Index i = k + 1; i < side; ++i) entry -= conj_times(lower(i, k), right(i, j));
      }
      right(k, j) = inverse * entry;
    }
  }
}

void solve_lower(const RealMatrix& lower, double* right) {
  const Index side = lower.rows();
  for (Index k = 0; k < side; ++k) {
    const double entry = right[k] /= lower(k, k);
    const double* column = lower.data() + k * side;
    for (Index i = k + 1; i < side; ++i) right[i] -= entry * column[i];
  }
}

void solve_upper(const RealMatrix& lower, double* right) {
  const Index side = lower.rows();
  const Eigen::Map<const Vector> known(right, side);
  for (Index k = side - 1; k >= 0; --k) {
    right[k] = (right[k] - lower.col(k).tail(side - k - 1).dot(known.tail(side - k - 1))) / lower(k, k);
  }
}

void add_squares(RealMatrix& lower, const Eigen::Ref<const RealMatrix>& columns, double sign) {
  if (columns.size() > 0) lower.selfadjointView<Eigen::Lower>().rankUpdate(columns, sign);
}

RealMatrix real_inner(const Eigen::Ref<const RealMatrix>& a, const Eigen::Ref<const RealMatrix>& b) {
  return a.transpose() * b;
}

Matrix Spectrum::with_values(const Vector& others) const {
  return outer(vectors * others.asDiagonal(), vectors);
}

Spectrum spectrum(In hermitian) {
  if (hermitian.rows() <= 1) {
    return {hermitian.diagonal().real(), Matrix::Identity(hermitian.rows(), hermitian.rows())};
  }
  const Eigen::SelfAdjointEigenSolver<Matrix> solver{Matrix(hermitian)};
  return {solver.eigenvalues(), solver.eigenvectors()};
}

void make_absolute(Out hermitian) {
  if (hermitian.rows() == 1) {
    hermitian(0, 0) = std::abs(hermitian(0, 0).real());
  } else if (hermitian.rows() == 2) {
    // The square root of H^2, by the Cayley-Hamilton theorem.
    const double a = hermitian(0, 0).real();
    const double d = hermitian(1, 1).real();
    const double off = squared(hermitian(1, 0));
    const double determinant = std::abs(a * d - off);
    const double inverse = 1 / (std::sqrt(a * a + d * d + 2 * off + 2 * determinant) + kTiny);
    hermitian(0, 0) = (a * a + off + determinant) * inverse;
    hermitian(1, 1) = (d * d + off + determinant) * inverse;
    hermitian(1, 0) *= (a + d) * inverse;
    hermitian(0, 1) = std::conj(hermitian(1, 0));
  } else {
    const Spectrum found = spectrum(hermitian);
    hermitian = found.with_values(found.values.cwiseAbs());
  }
}

void pack(In hermitian, double* packed) {
  const Index side = hermitian.rows();
  for (Index i = 0; i < side; ++i) {
    for (Index j = 0; j < side; ++j) packed[i * side + j] = hermitian(i, j).real() + hermitian(i, j).imag();
  }
}

Matrix unpack(const double* packed, Index side) {
  Matrix hermitian(side, side);
  for (Index j = 0; j < side; ++j) {
    for (Index i = 0; i < side; ++i) {
      const double entry = packed[i * side + j];
      const double mirror = packed[j * side + i];
      hermitian(i, j) = Complex(entry + mirror, entry - mirror) / 2.0;
    }
  }
  return hermitian;
}

Index side_of(Index packed_size) { return std::lround(std::sqrt(static_cast<double>(packed_size))); }

}  // namespace cvxsec
