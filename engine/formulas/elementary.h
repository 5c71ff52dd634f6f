// The elementary functions of a formula, each with its first two derivatives.
#pragma once

#include <cstdint>

#include "numerics/linalg.h"

namespace cvxsec {

// `Function` in cvxsec/algebra/operations.py. The first three also take complex numbers.
enum class Elementary : std::uint8_t {
  kExp,
  kLog,
  kPower,  // its one constant is the exponent
  kSin,
  kCos,
  kTanh,
  kArcsin,
  kArctan,
  kLog1p,
  kExpm1,
  kSinc,
  kExpit,
  kErfc,
  kSpline,  // its constants are k knots, and four coefficients for each piece, the highest first
};

template <class T>
struct Taylor {
  T value, first, second;
};

Taylor<double> taylor(Elementary function, double x, const Complex* constants, Index knots);
Taylor<Complex> taylor(Elementary function, Complex z, const Complex* constants);

// exp(z), several times as fast, if all z are imaginary and of a moderate size. Else it says false.
bool exp_of_phases(const Complex* z, Index size, Complex* out);

}  // namespace cvxsec
