// Dense linear algebra. Eigen's heavy templates are instantiated once, in linalg.cpp.
#pragma once

#include <Eigen/Core>
#include <complex>
#include <limits>
#include <vector>

namespace cvxsec {

using Eigen::Index;
using Complex = std::complex<double>;
using Vector = Eigen::VectorXd;
using RealMatrix = Eigen::MatrixXd;
using Matrix = Eigen::MatrixXcd;
using In = const Eigen::Ref<const Matrix>&;
using Out = Eigen::Ref<Matrix>;

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
// Keeps a divisor positive where all else is 0, and can still be squared.
inline constexpr double kTiny = 1e-100;

template <class T>
Index count(const T& items) {
  return static_cast<Index>(items.size());
}

// The products of std::complex test for NaN, which triples their cost.
inline Complex times(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}
inline Complex conj_times(Complex a, Complex b) {
  return {a.real() * b.real() + a.imag() * b.imag(), a.real() * b.imag() - a.imag() * b.real()};
}
inline double real_dot(Complex a, Complex b) { return a.real() * b.real() + a.imag() * b.imag(); }
inline double squared(Complex a) { return real_dot(a, a); }

// out += a b, a^H b and a b^H.
void add_product(Out out, In a, In b);
void add_inner(Out out, In a, In b);
void add_outer(Out out, In a, In b);
// `add_inner`, for an a that may have few rows and many columns.
void add_short_inner(const Out& out, In a, In b);
Matrix product(In a, In b);
Matrix inner(In a, In b);
Matrix outer(In a, In b);
void append(Matrix& matrix, In columns);

// The lower triangle becomes L, with L L^H the matrix. False if that is not positive definite.
bool cholesky(Out matrix);
bool cholesky(RealMatrix& matrix);
// right <- L^-1 right, and L^-H right.
void solve_lower(In lower, Out right);
void solve_upper(In lower, Out right);
void solve_lower(const RealMatrix& lower, double* right);
void solve_upper(const RealMatrix& lower, double* right);
// The lower triangle += sign columns columns^T.
void add_squares(RealMatrix& lower, const Eigen::Ref<const RealMatrix>& columns, double sign);
RealMatrix real_inner(const Eigen::Ref<const RealMatrix>& a, const Eigen::Ref<const RealMatrix>& b);

// As many columns with the same span, each of them 0 or of unit length, and orthogonal to the others.
Matrix orthonormal_basis(In columns);

struct Spectrum {
  Vector values;  // rising
  Matrix vectors;
  [[nodiscard]] Matrix with_values(const Vector& others) const;
};
Spectrum spectrum(In hermitian);
// The matrix with the moduli of its eigenvalues.
void make_absolute(Out hermitian);

// A Hermitian matrix as side^2 real numbers, Re + Im row by row, which keeps inner products.
void pack(In hermitian, double* packed);
Matrix unpack(const double* packed, Index side);
Index side_of(Index packed_size);

}  // namespace cvxsec
