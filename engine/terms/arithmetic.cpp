#include "terms/arithmetic.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "formulas/elementary.h"
#include "settings.h"

namespace cvxsec {
namespace {

bool has_pole(const Operation& operation) {
  return operation.kind == Kind::kLogarithm || (operation.kind == Kind::kMonomial && operation.parameter < 0);
}

bool is_fractional(const Operation& operation) {
  return operation.kind == Kind::kMonomial && operation.parameter != std::floor(operation.parameter);
}

Taylor<double> elementary_at(const Operation& operation, double x) {
  const auto function = static_cast<Elementary>(std::lround(operation.parameter));
  return taylor(function, x, operation.table.data(), (operation.table.size() + 4) / 5);
}

double value_at(const Operation& operation, double x) {
  if (operation.kind == Kind::kElementary) return elementary_at(operation, x).value;
  if (operation.kind == Kind::kMonomial) return std::pow(x, operation.parameter);
  if (operation.kind == Kind::kLogarithm) return std::log(x);
  return operation.parameter == 1 ? std::expm1(x) : std::exp(x);
}

// a b is the difference of the squares of a + b and a - b, each factor in its own unit.
double product_of(double a, double b, Eigen::Ref<Vector>& slopes, Curvature* curvature) {
  slopes << b, a;
  if (curvature != nullptr) {
    const double ratio = std::sqrt((std::abs(b) + settings::kFaint) / (std::abs(a) + settings::kFaint));
    curvature->turn = RealMatrix{{ratio, 1 / ratio}, {ratio, -1 / ratio}};
    curvature->roots.setConstant(2, std::sqrt(0.5));
    curvature->signs = Vector{{1, -1}};
  }
  return a * b;
}

}  // namespace

double arithmetic(const Operation& operation, const Eigen::Ref<const Vector>& arguments, double kink,
                  Eigen::Ref<Vector> slopes, Curvature* curvature) {
  if (curvature != nullptr) curvature->clear();
  if (operation.kind == Kind::kProduct) return product_of(arguments[0], arguments[1], slopes, curvature);
  const double p = operation.parameter;
  double least = is_fractional(operation) ? kink : -kInfinity;
  if (has_pole(operation)) least = settings::kPole;
  const double x = std::max(arguments[0], least);
  double value = value_at(operation, x);
  double second = 0;
  if (operation.kind == Kind::kMonomial) {
    slopes[0] = p * std::pow(x, p - 1);
    second = p * (p - 1) * std::pow(x, p - 2);
    if (p > 0 && is_fractional(operation)) value -= (1 - p) * std::pow(least, p);
  } else if (operation.kind == Kind::kElementary) {
    const Taylor<double> series = elementary_at(operation, x);
    slopes[0] = series.first;
    second = series.second;
  } else {
    slopes[0] = operation.kind == Kind::kLogarithm ? 1 / x : std::exp(x);
    second = slopes[0] * (operation.kind == Kind::kLogarithm ? -slopes[0] : 1);
  }
  if (curvature != nullptr) {
    curvature->roots.setConstant(1, x > least ? std::sqrt(std::abs(second)) : 0);
    curvature->signs.setConstant(1, second > 0 ? 1 : -1);
  }
  return value + slopes[0] * (arguments[0] - x);
}

double exact_arithmetic(const Operation& operation, const Eigen::Ref<const Vector>& arguments) {
  const double x = arguments[0];
  if (operation.kind == Kind::kProduct) return x * arguments[1];
  if (has_pole(operation) && x < 0) return std::numeric_limits<double>::quiet_NaN();
  return value_at(operation, is_fractional(operation) && x > -settings::kRounding ? std::max(x, 0.0) : x);
}

}  // namespace cvxsec
