#include "elementary.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {
namespace {

constexpr double kPi = static_cast<double>(EIGEN_PI);
// Below this, sinc's series is exact to rounding, and its quotients are not.
constexpr double kSincSeries = 0.01;

// A root has no slope at 0. It gets the slope 0, which a kink such as |z| has among its subgradients.
template <class T>
Taylor<T> power_of(T x, double p) {
  if (p == 2) return {x * x, 2.0 * x, 2};
  if (x == 0.0) return {std::pow(0.0, p), p == 1 ? 1.0 : 0.0, 0};
  const T inverse = 1.0 / x;
  T value = inverse;
  if (p != -1) value = p == 0.5 ? std::sqrt(x) : std::pow(x, p);
  const T first = p * value * inverse;
  return {value, first, (p - 1) * first * inverse};
}

Taylor<double> sinc_of(double x) {
  const double t = kPi * x;
  const double s = t * t;
  if (std::abs(t) < kSincSeries) {
    return {1 - s / 6 * (1 - s / 20 * (1 - s / 42)), -kPi * t / 3 * (1 - s / 10 * (1 - s / 28)),
            -kPi * kPi / 3 * (1 - 0.3 * s * (1 - 5 * s / 84))};
  }
  const double value = std::sin(t) / t;
  const double first = (std::cos(t) - value) / x;
  return {value, first, -kPi * kPi * value - 2 * first / x};
}

// Beyond the table, it keeps the value at that end.
Taylor<double> spline_of(double x, const Complex* table, Index knots) {
  const Complex* after = std::partition_point(table + 1, table + knots - 1,
                                              [&](const Complex& knot) { return knot.real() <= x; });
  const Complex* piece = table + knots + 4 * (after - table - 1);
  const double inside = std::min(std::max(x, table[0].real()), table[knots - 1].real());
  const double t = inside - after[-1].real();
  const double cubic = piece[0].real();
  const double square = piece[1].real();
  const double value = ((cubic * t + square) * t + piece[2].real()) * t + piece[3].real();
  if (inside != x) return {value, 0, 0};
  return {value, (3 * cubic * t + 2 * square) * t + piece[2].real(), 6 * cubic * t + 2 * square};
}

}  // namespace

Taylor<double> taylor(Elementary function, double x, const Complex* constants, Index knots) {
  switch (function) {
    case Elementary::kExp:
      return {std::exp(x), std::exp(x), std::exp(x)};
    case Elementary::kLog:
      return {std::log(x), 1 / x, -1 / (x * x)};
    case Elementary::kPower:
      return power_of(x, constants->real());
    case Elementary::kSin:
      return {std::sin(x), std::cos(x), -std::sin(x)};
    case Elementary::kCos:
      return {std::cos(x), -std::sin(x), -std::cos(x)};
    case Elementary::kTanh: {
      const double y = std::tanh(x);
      return {y, 1 - y * y, -2 * y * (1 - y * y)};
    }
    case Elementary::kArcsin: {
      const double first = std::abs(x) < 1 ? 1 / std::sqrt(1 - x * x) : 0;
      return {std::asin(x), first, x * first * first * first};
    }
    case Elementary::kArctan: {
      const double first = 1 / (1 + x * x);
      return {std::atan(x), first, -2 * x * first * first};
    }
    case Elementary::kLog1p:
      return {std::log1p(x), 1 / (1 + x), -1 / ((1 + x) * (1 + x))};
    case Elementary::kExpm1:
      return {std::expm1(x), std::exp(x), std::exp(x)};
    case Elementary::kSinc:
      return sinc_of(x);
    case Elementary::kExpit: {
      const double y = 1 / (1 + std::exp(-x));
      return {y, y * (1 - y), y * (1 - y) * (1 - 2 * y)};
    }
    case Elementary::kErfc: {
      const double first = -2 / std::sqrt(kPi) * std::exp(-x * x);
      return {std::erfc(x), first, -2 * x * first};
    }
    default:
      return spline_of(x, constants, knots);
  }
}

Taylor<Complex> taylor(Elementary function, Complex z, const Complex* constants) {
  if (function == Elementary::kPower) return power_of(z, constants->real());
  if (function == Elementary::kLog) return {std::log(z), 1.0 / z, -1.0 / (z * z)};
  // Most exponents are phases.
  const Complex y =
      (z.real() == 0 ? 1 : std::exp(z.real())) * Complex(std::cos(z.imag()), std::sin(z.imag()));
  return {y, y, y};
}

}  // namespace cvxsec
