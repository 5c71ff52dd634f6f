// Random numbers that are the same with every compiler, which the standard distributions are not.
#pragma once

#include <cmath>
#include <cstdint>

#include "numerics/linalg.h"

namespace cvxsec {

class Random {
 public:
  Random(std::uint64_t seed, std::uint64_t stream) : state_(seed) {
    state_ = next() + stream * kOddMultiplier;
  }

  // Above 0 and below 1.
  double uniform() { return std::ldexp(static_cast<double>(next() >> 12U) + 0.5, -52); }
  Index below(Index end) { return static_cast<Index>(uniform() * static_cast<double>(end)); }

  // Entries of unit variance.
  Matrix gaussian(Index rows, Index columns, bool is_real) {
    Matrix found(rows, columns);
    for (Complex& entry : found.reshaped()) {
      const double length = std::sqrt(-std::log(uniform()));
      entry = std::polar(length, 2 * static_cast<double>(EIGEN_PI) * uniform());
      if (is_real) entry = std::sqrt(2.0) * entry.real();
    }
    return found;
  }

 private:
  static constexpr std::uint64_t kOddMultiplier = 6364136223846793005U;

  // SplitMix64 (Steele, Lea and Flood, 2014). Seeding the standard generators would cost more than a small
  // start.
  std::uint64_t next() {
    std::uint64_t z = state_ += 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27U)) * 0x94d049bb133111ebU;
    return z ^ (z >> 31U);
  }

  std::uint64_t state_;
};

}  // namespace cvxsec
