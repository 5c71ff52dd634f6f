#include "gauges.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cvxsec {
namespace {

// The limits ask for h near 1. An eigenvalue this small is as good as 0, and its cube is still a number.
constexpr double kLeastEigenvalue = 1e-9;
// Below this, four terms of a series are as exact as the logarithm: to 13 digits.
constexpr double kSeries = 1e-3;

double entropy(double x) {
  return x < kSeries ? x * x * (1.0 / 2 - x * (1.0 / 3 - x * (1.0 / 4 - x / 5))) : x - std::log1p(x);
}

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

}  // namespace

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
