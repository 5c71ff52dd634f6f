#include "terms/gauges.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cvxsec {
namespace {

// The limits ask for h near 1. An eigenvalue this small is as good as 0, and its cube is still a number.
constexpr double kLeastEigenvalue = 1e-9;
// Below this, four terms of a series are as exact as the logarithm: to 13 digits.
constexpr double kSeries = 1e-3;
// Keeps a Fisher matrix of size 1 definite, where an unknown cannot be seen.
constexpr double kLeastInformation = 1e-15;

// D(unit X) / D(unit).
double divergence(Spectrum found, double unit, Eigen::Ref<Vector>& gradient, Curvature* curvature) {
  const double limit = entropy(unit);
  const Eigen::ArrayXd heard = unit * found.values.array().max(0.0);
  pack(found.with_values(unit / limit * heard / (1 + heard)), gradient.data());
  if (curvature != nullptr) {
    const Vector roots = (1 + heard).rsqrt();
    curvature->roots = (unit / std::sqrt(limit) * roots * roots.transpose()).reshaped();
    curvature->vectors = std::move(found.vectors);
  }
  return heard.unaryExpr(&entropy).sum() / limit;
}

// 1 / t, for the sum t of the first entries on the diagonal of J^-1. With K those columns of J^-1 = R^H R,
// its second derivative along D is -2 |R D K|^2 / t^2, less the part that a multiple of J has.
double fisher(Matrix root, Index wanted, Eigen::Ref<Vector>& gradient, Curvature* curvature) {
  const Index side = root.rows();
  root.diagonal().array() += kLeastInformation * (1 + root.diagonal().array().abs());
  if (!cholesky(root)) root = Matrix::Identity(side, side) * std::sqrt(kLeastInformation);
  Matrix half = Matrix::Identity(side, wanted);
  solve_lower(root, half);
  Matrix columns = half;
  solve_upper(root, columns);
  const double value = 1 / half.squaredNorm();
  pack(value * value * outer(columns, columns), gradient.data());
  if (curvature == nullptr) return value;
  // J is real, so only symmetric changes count.
  curvature->turn.setZero(side * side, side * side);
  for (Index entry = 0; entry < side * side; ++entry) {
    Matrix change = Matrix::Zero(side, wanted);
    change.row(entry / side) += columns.row(entry % side) / 2;
    change.row(entry % side) += columns.row(entry / side) / 2;
    solve_lower(root, change);
    curvature->turn.col(entry).head(side * wanted) = change.real().reshaped();
  }
  curvature->roots.setZero(side * side);
  curvature->roots.head(side * wanted).setConstant(std::sqrt(2.0) * value);
  curvature->flat.setZero(side * side);
  curvature->flat.head(side * wanted) = half.real().reshaped().normalized();
  return value;
}

}  // namespace

double entropy(double x) {
  return x < kSeries ? x * x * (1.0 / 2 - x * (1.0 / 3 - x * (1.0 / 4 - x / 5))) : x - std::log1p(x);
}

double gauge(const Operation& operation, const Eigen::Ref<const Vector>& packed, Eigen::Ref<Vector> gradient,
             Curvature* curvature) {
  const Kind kind = operation.kind;
  if (curvature != nullptr) curvature->clear();
  if (kind == Kind::kNorm) {
    const double norm = std::max(packed.norm(), kLeastEigenvalue);
    gradient = packed / norm;
    if (curvature != nullptr) {
      curvature->roots.setConstant(packed.size(), 1 / std::sqrt(norm));
      curvature->flat = gradient;
    }
    return packed.norm();
  }
  const Index side = side_of(packed.size());
  if (kind == Kind::kFisher) {
    const auto wanted = static_cast<Index>(std::clamp(operation.parameter, 1.0, static_cast<double>(side)));
    return fisher(unpack(packed.data(), side).real().cast<Complex>(), wanted, gradient, curvature);
  }
  Spectrum found = spectrum(unpack(packed.data(), side));
  if (kind == Kind::kDivergence)
    return divergence(std::move(found), operation.parameter, gradient, curvature);
  const Eigen::ArrayXd inverses = found.values.array().max(kLeastEigenvalue).inverse();
  const bool is_harmonic = kind == Kind::kHarmonicSum;
  const double value = is_harmonic ? 1 / inverses.sum() : std::exp(-inverses.log().mean());
  // Each eigenvalue's share of h; they add up to 1.
  Eigen::ArrayXd shares = Eigen::ArrayXd::Constant(side, 1 / static_cast<double>(side));
  if (is_harmonic) shares = value * inverses;
  const Vector slopes = value * shares * inverses;
  pack(found.with_values(slopes), gradient.data());
  // Below the least eigenvalue, h goes on along its tangent.
  const double beyond = slopes.dot((found.values.array() - kLeastEigenvalue).min(0.0).matrix());
  if (curvature != nullptr) {
    curvature->roots.resize(packed.size());
    curvature->flat.setZero(packed.size());
    for (Index i = 0; i < side; ++i) {
      curvature->flat[i * side + i] = std::sqrt(shares[i]);
      for (Index j = 0; j < side; ++j) {
        const double pair =
            is_harmonic ? (inverses[i] + inverses[j]) * shares[j] : value * inverses[i] * inverses[j];
        curvature->roots[i * side + j] = std::sqrt(pair * shares[i]);
      }
    }
    curvature->vectors = std::move(found.vectors);
  }
  return value + beyond;
}

}  // namespace cvxsec
