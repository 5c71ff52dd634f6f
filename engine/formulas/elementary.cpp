#include "formulas/elementary.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {
namespace {

constexpr double kPi = static_cast<double>(EIGEN_PI);
// Below this, sinc's series is exact to rounding, and its quotients are not.
constexpr double kSincSeries = 0.01;
// pi / 2 in two parts. The first has 33 bits, so its multiples are exact for angles up to the third number.
constexpr double kQuarterTurn = 1.5707963267341256, kRestOfQuarterTurn = 6.077100506506192e-11,
                 kMostAngle = 1e6;
// Within an eighth of a turn, the powers beyond this one and the next add less than rounding.
constexpr int kLastPower = 16;
// A double of this size has no fraction, so adding it rounds.
constexpr double kWholeNumbers = 0x1.8p52;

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
  const Complex y = std::exp(z);
  return {y, y, y};
}

// Each angle is k quarter turns and a rest, for which Taylor's series serve. The loop has no branch and no
// call, so compilers vectorise it.
bool exp_of_phases(const Complex* z, Index size, Complex* out) {
  if (!std::all_of(z, z + size, [](Complex x) { return x.real() == 0 && std::abs(x.imag()) < kMostAngle; }))
    return false;
  const auto nearest = [](double x) { return (x + kWholeNumbers) - kWholeNumbers; };
  const auto* angles = reinterpret_cast<const double*>(z);
  auto* parts = reinterpret_cast<double*>(out);
  for (Index i = 0; i < size; ++i) {
    const double quarters = nearest(angles[2 * i + 1] * (2 / kPi));
    const double rest = (angles[2 * i + 1] - quarters * kQuarterTurn) - quarters * kRestOfQuarterTurn;
    double sine = 1;
    double cosine = 1;
    for (int n = kLastPower; n > 0; n -= 2) {
      sine = 1 - sine * (rest * rest * (1.0 / (n * (n + 1))));
      cosine = 1 - cosine * (rest * rest * (1.0 / (n * (n - 1))));
    }
    sine *= rest;
    // j^k, for k from -2 to 2.
    const double k = quarters - 4 * nearest(quarters / 4);
    const double real = 1 - std::abs(k);
    const double imaginary = k * (2 - std::abs(k));
    parts[2 * i] = real * cosine - imaginary * sine;
    parts[2 * i + 1] = real * sine + imaginary * cosine;
  }
  return true;
}

}  // namespace cvxsec
