#include "formula.h"

#include <Eigen/LU>
#include <algorithm>
#include <stdexcept>
#include <utility>

namespace cvxsec {
namespace {

// Python refuses arrays of over 2 GiB in all. This is far above that, and keeps a product of sizes an Index.
constexpr double kMostEntries = 1e9;
// The multiplications that an elementary function counts for.
constexpr double kFunctionWork = 10;

// A matrix that is stored row by row is its transpose to Eigen, so each product below runs backwards.
template <class Entry>
auto transposed(Entry* entries, Index index, Index rows, Index columns) {
  using Plain = std::conditional_t<std::is_const_v<Entry>, const Matrix, Matrix>;
  return Eigen::Map<Plain>(entries + index * rows * columns, columns, rows);
}

bool is_bilinear(Code code) { return code == Code::kMultiply || code == Code::kProduct; }
bool is_elementary(Code code) { return code == Code::kOfReal || code == Code::kOfComplex; }

// out += a b.
void add_bilinear(const Instruction& x, const Complex* a, const Complex* b, Complex* out) {
  if (a == nullptr || b == nullptr) return;
  if (x.code == Code::kMultiply) {
    for (Index i = 0; i < x.batch; ++i) out[i] += times(a[i], b[i]);
    return;
  }
  for (Index i = 0; i < x.batch; ++i)
    add_product(transposed(out, i, x.m, x.n), transposed(b, i, x.k, x.n), transposed(a, i, x.m, x.k));
}

// For a gradient G in a b, adds G b^H to the memory's entries of a, and a^H G to those of b.
void add_bilinear_adjoint(const Instruction& x, const Complex* a, const Complex* b, const Complex* gradient,
                          Complex* memory) {
  const bool to_a = x.a >= 0 && b != nullptr;
  const bool to_b = x.b >= 0 && a != nullptr;
  if (x.code == Code::kMultiply) {
    for (Index i = 0; to_a && i < x.batch; ++i) memory[x.a + i] += conj_times(b[i], gradient[i]);
    for (Index i = 0; to_b && i < x.batch; ++i) memory[x.b + i] += conj_times(a[i], gradient[i]);
    return;
  }
  for (Index i = 0; i < x.batch; ++i) {
    const auto of_product = transposed(gradient, i, x.m, x.n);
    if (to_a) add_inner(transposed(memory + x.a, i, x.m, x.k), transposed(b, i, x.k, x.n), of_product);
    if (to_b) add_outer(transposed(memory + x.b, i, x.k, x.n), of_product, transposed(a, i, x.m, x.k));
  }
}

// For a gradient G in X = a^-1 b, and M = a^-H G: adds M to the entries of b, and sign M X^H to those of a.
void add_solve_adjoint(const Instruction& x, Index i, In inverse, In solution, In gradient, double sign,
                       Complex* memory) {
  const Matrix through = outer(gradient, inverse);
  if (x.b >= 0) transposed(memory + x.b, i, x.m, x.n) += through;
  if (x.a >= 0) add_inner(transposed(memory + x.a, i, x.m, x.m), solution, sign * through);
}

}  // namespace

Formula::Formula(Index parameters, std::vector<Instruction> instructions, std::vector<Index> addresses,
                 Eigen::VectorXcd constants)
    : parameters_(parameters),
      instructions_(std::move(instructions)),
      addresses_(std::move(addresses)),
      constants_(std::move(constants)),
      squared_constants_(constants_.cwiseAbs2()),
      size_(parameters) {
  for (Instruction& x : instructions_) {
    check(x);
    x.out = std::exchange(size_, size_ + x.size());
    if (x.code == Code::kSolve) x.inverse = std::exchange(inverses_, inverses_ + x.batch * x.m * x.m);
    const bool has_depth = x.code == Code::kProduct || x.code == Code::kSolve;
    work_ += static_cast<double>(x.size()) * (is_elementary(x.code) ? kFunctionWork : 1) *
             static_cast<double>(has_depth ? x.k : 1);
    work_ += x.code == Code::kSolve ? static_cast<double>(x.batch) * std::pow(x.m, 3) : 0;
  }
}

void Formula::check(const Instruction& x) const {
  const auto need = [](bool holds) {
    if (!holds) throw std::invalid_argument("The engine's array 'instructions' reaches outside the memory.");
  };
  const auto has = [&](Index operand, Index entries) {
    return operand < 0 ? -1 - operand <= constants_.size() - entries : operand <= size_ - entries;
  };
  const auto widest = static_cast<double>(std::max({x.m, x.k, x.n, Index{1}}));
  const bool has_matrices = x.code == Code::kProduct || x.code == Code::kSolve;
  need(x.batch > 0 && std::min({x.m, x.k, x.n}) >= (has_matrices ? 1 : 0) && widest < kMostEntries);
  need(static_cast<double>(x.batch) + static_cast<double>(std::max(size_, inverses_)) < kMostEntries);
  if (has_matrices) {
    need(static_cast<double>(x.batch) * static_cast<double>(std::max({x.m * x.n, x.m * x.k, x.k * x.n})) <
         kMostEntries);
    need(has(x.a, x.batch * x.m * x.k) && has(x.b, x.batch * x.k * x.n));
    need(x.code == Code::kProduct || x.k == x.m);
  } else if (x.code == Code::kGather) {
    need(x.a >= 0 && x.a <= count(addresses_) - x.batch);
    const auto first = addresses_.begin() + x.a;
    need(std::all_of(first, first + x.batch, [&](Index address) { return address >= 0 && address < size_; }));
  } else if (x.code == Code::kAdd || x.code == Code::kMultiply) {
    need(has(x.a, x.batch) && has(x.b, x.batch));
  } else {
    need(has(x.a, x.batch) && (x.a < 0) == (x.code == Code::kCopy));
  }
  if (!is_elementary(x.code)) return;
  const bool is_spline = x.m == static_cast<Index>(Elementary::kSpline);
  need(x.m <= static_cast<Index>(x.code == Code::kOfReal ? Elementary::kSpline : Elementary::kPower));
  need(x.b < 0 && has(x.b, is_spline ? 5 * x.k - 4 : 1) && (!is_spline || x.k > 1));
}

Formula::Operands Formula::operands(const Instruction& x, const Matrix& memory,
                                    const Eigen::VectorXcd* constants) {
  const auto entries = [&](Index operand) -> const Complex* {
    if (operand >= 0) return memory.data() + operand;
    return constants != nullptr ? constants->data() + (-1 - operand) : nullptr;
  };
  if (x.code == Code::kGather) return {nullptr, nullptr};
  const bool has_two = x.code != Code::kCopy && (x.code <= Code::kSolve || is_elementary(x.code));
  return {entries(x.a), has_two ? entries(x.b) : nullptr};
}

void Formula::evaluate(const Vector& parameters, Workspace& at) const {
  at.resize(kMemories);
  for (const Memory memory : {kValues, kFirst, kSecond}) at[memory].resize(size_, 1);
  at[kInverses].resize(inverses_, 1);
  // Earlier tangents no longer hold.
  if (at[kTangents].size() > 0) at[kTangents](0) = kInfinity;
  at[kValues].topRows(parameters_) = parameters.cast<Complex>();
  for (const Instruction& x : instructions_) evaluate(x, at);
}

void Formula::evaluate(const Instruction& x, Workspace& at) const {
  const auto [a, b] = operands(x, at[kValues], &constants_);
  Complex* out = at[kValues].data() + x.out;
  const auto keep = [&](Index i, const auto& series) {
    out[i] = series.value;
    at[kFirst](x.out + i) = series.first;
    at[kSecond](x.out + i) = series.second;
  };
  switch (x.code) {
    case Code::kCopy:
      std::copy_n(a, x.batch, out);
      break;
    case Code::kGather:
      for (Index i = 0; i < x.batch; ++i) out[i] = at[kValues](addresses_[x.a + i]);
      break;
    case Code::kAdd:
      for (Index i = 0; i < x.batch; ++i) out[i] = a[i] + b[i];
      break;
    case Code::kMultiply:
    case Code::kProduct:
      std::fill_n(out, x.size(), 0.0);
      add_bilinear(x, a, b, out);
      break;
    case Code::kSolve:
      for (Index i = 0; i < x.batch; ++i) {
        auto inverse = transposed(at[kInverses].data() + x.inverse, i, x.m, x.m);
        inverse = Eigen::PartialPivLU<Matrix>(transposed(a, i, x.m, x.m)).inverse();
        transposed(out, i, x.m, x.n) = product(transposed(b, i, x.m, x.n), inverse);
      }
      break;
    case Code::kConjugate:
      for (Index i = 0; i < x.batch; ++i) out[i] = std::conj(a[i]);
      break;
    case Code::kRealPart:
      for (Index i = 0; i < x.batch; ++i) out[i] = a[i].real();
      break;
    case Code::kSquare:
      for (Index i = 0; i < x.batch; ++i) out[i] = squared(a[i]);
      break;
    case Code::kOfReal:
      for (Index i = 0; i < x.batch; ++i) keep(i, taylor(static_cast<Elementary>(x.m), a[i].real(), b, x.k));
      break;
    case Code::kOfComplex:
      for (Index i = 0; i < x.batch; ++i) keep(i, taylor(static_cast<Elementary>(x.m), a[i], b));
  }
}

void Formula::push_forward(const double* step, Workspace& at) const {
  const Eigen::Map<const Vector> direction(step, parameters_);
  // A product with the Hessian asks for the same step twice.
  if (at[kTangents].size() == size_ && at[kTangents].topRows(parameters_).real() == direction) return;
  at[kTangents].setZero(size_, 1);
  at[kTangents].topRows(parameters_) = direction.cast<Complex>();
  for (const Instruction& x : instructions_) push_forward(x, at);
}

void Formula::push_forward(const Instruction& x, Workspace& at) const {
  const auto [a, b] = operands(x, at[kValues], &constants_);
  const auto [da, db] = operands(x, at[kTangents], nullptr);
  Complex* out = at[kTangents].data() + x.out;
  switch (x.code) {
    case Code::kCopy:
      break;
    case Code::kGather:
      for (Index i = 0; i < x.batch; ++i) out[i] = at[kTangents](addresses_[x.a + i]);
      break;
    case Code::kAdd:
      for (const Complex* change : {da, db}) {
        for (Index i = 0; change != nullptr && i < x.batch; ++i) out[i] += change[i];
      }
      break;
    case Code::kMultiply:
    case Code::kProduct:
      add_bilinear(x, da, b, out);
      add_bilinear(x, a, db, out);
      break;
    case Code::kSolve:
      // a^-1 (db - da X)
      add_bilinear(x, da, at[kValues].data() + x.out, out);
      for (Index i = 0; i < x.batch; ++i) {
        auto change = transposed(out, i, x.m, x.n);
        if (db != nullptr) change -= transposed(db, i, x.m, x.n);
        change = -product(change, transposed(at[kInverses].data() + x.inverse, i, x.m, x.m));
      }
      break;
    case Code::kConjugate:
      for (Index i = 0; i < x.batch; ++i) out[i] = std::conj(da[i]);
      break;
    case Code::kRealPart:
      for (Index i = 0; i < x.batch; ++i) out[i] = da[i].real();
      break;
    case Code::kSquare:
      for (Index i = 0; i < x.batch; ++i) out[i] = 2 * real_dot(a[i], da[i]);
      break;
    default:
      for (Index i = 0; i < x.batch; ++i) out[i] = times(at[kFirst](x.out + i), da[i]);
  }
}

void Formula::pull_back(Workspace& at) const {
  for (auto x = instructions_.rbegin(); x != instructions_.rend(); ++x) pull_back(*x, at);
}

// A real number's adjoint may gain an imaginary part, which means nothing. Real parts and squares drop it.
void Formula::pull_back(const Instruction& x, Workspace& at) const {
  const auto [a, b] = operands(x, at[kValues], &constants_);
  Complex* adjoints = at[kAdjoints].data();
  const Complex* gradient = adjoints + x.out;
  switch (x.code) {
    case Code::kCopy:
      break;
    case Code::kGather:
      for (Index i = 0; i < x.batch; ++i) adjoints[addresses_[x.a + i]] += gradient[i];
      break;
    case Code::kAdd:
      for (const Index operand : {x.a, x.b}) {
        for (Index i = 0; operand >= 0 && i < x.batch; ++i) adjoints[operand + i] += gradient[i];
      }
      break;
    case Code::kMultiply:
    case Code::kProduct:
      add_bilinear_adjoint(x, a, b, gradient, adjoints);
      break;
    case Code::kSolve:
      for (Index i = 0; i < x.batch; ++i) {
        add_solve_adjoint(x, i, transposed(at[kInverses].data() + x.inverse, i, x.m, x.m),
                          transposed(at[kValues].data() + x.out, i, x.m, x.n),
                          transposed(gradient, i, x.m, x.n), -1, adjoints);
      }
      break;
    case Code::kConjugate:
      for (Index i = 0; i < x.batch; ++i) adjoints[x.a + i] += std::conj(gradient[i]);
      break;
    case Code::kRealPart:
      for (Index i = 0; i < x.batch; ++i) adjoints[x.a + i] += gradient[i].real();
      break;
    case Code::kSquare:
      for (Index i = 0; i < x.batch; ++i) adjoints[x.a + i] += 2 * gradient[i].real() * a[i];
      break;
    default:
      for (Index i = 0; i < x.batch; ++i) adjoints[x.a + i] += conj_times(at[kFirst](x.out + i), gradient[i]);
  }
}

void Formula::pull_back_change(Workspace& at) const {
  at[kAdjoints].setZero(size_, 1);
  for (auto x = instructions_.rbegin(); x != instructions_.rend(); ++x) {
    add_change_of_rule(*x, at);
    pull_back(*x, at);
  }
}

// What an instruction's adjoint rule gains along the tangents, for the gradient in kWeights.
void Formula::add_change_of_rule(const Instruction& x, Workspace& at) const {
  const auto [da, db] = operands(x, at[kTangents], nullptr);
  Complex* adjoints = at[kAdjoints].data();
  const Complex* weights = at[kWeights].data() + x.out;
  if (is_bilinear(x.code)) add_bilinear_adjoint(x, da, db, weights, adjoints);
  for (Index i = 0; x.code == Code::kSquare && i < x.batch; ++i)
    adjoints[x.a + i] += 2 * weights[i].real() * da[i];
  for (Index i = 0; is_elementary(x.code) && i < x.batch; ++i)
    adjoints[x.a + i] += conj_times(times(at[kSecond](x.out + i), da[i]), weights[i]);
  for (Index i = 0; x.code == Code::kSolve && da != nullptr && i < x.batch; ++i) {
    // With M = a^-H G, the gradient in X loses da^H M, and that in a loses M dX^H.
    const auto inverse = transposed(at[kInverses].data() + x.inverse, i, x.m, x.m);
    const Matrix through = -outer(transposed(weights, i, x.m, x.n), inverse);
    add_outer(transposed(adjoints + x.out, i, x.m, x.n), through, transposed(da, i, x.m, x.m));
    add_inner(transposed(adjoints + x.a, i, x.m, x.m), transposed(at[kTangents].data() + x.out, i, x.m, x.n),
              through);
  }
}

void Formula::pull_back_curvature(Workspace& at) const {
  const Matrix squares = at[kValues].cwiseAbs2().cast<Complex>();
  const Matrix inverses = at[kInverses].cwiseAbs2().cast<Complex>();
  Complex* curvatures = at[kAdjoints].data();
  for (auto place = instructions_.rbegin(); place != instructions_.rend(); ++place) {
    const Instruction& x = *place;
    const auto [a, b] = operands(x, squares, &squared_constants_);
    const Complex* later = curvatures + x.out;
    if (is_bilinear(x.code)) {
      add_bilinear_adjoint(x, a, b, later, curvatures);
    } else if (x.code == Code::kSolve) {
      for (Index i = 0; i < x.batch; ++i) {
        add_solve_adjoint(x, i, transposed(inverses.data() + x.inverse, i, x.m, x.m),
                          transposed(squares.data() + x.out, i, x.m, x.n), transposed(later, i, x.m, x.n), 1,
                          curvatures);
      }
    } else if (x.code >= Code::kSquare) {
      const bool is_square = x.code == Code::kSquare;
      for (Index i = 0, out = x.out; i < x.batch; ++i, ++out) {
        const Complex weight = x.code == Code::kOfComplex ? at[kWeights](out) : at[kWeights](out).real();
        const double first = is_square ? 4 * a[i].real() : squared(at[kFirst](out));
        const double second = is_square ? 4 : squared(at[kSecond](out));
        curvatures[x.a + i] += first * later[i].real() + std::sqrt(second * squared(weight));
      }
    } else {
      pull_back(x, at);
    }
  }
}

double Formula::turning_rate(const Workspace& at, Index after) const {
  double rate = 0;
  for (const Instruction& x : instructions_) {
    if (!is_elementary(x.code) || x.out <= after) continue;
    const auto function = static_cast<Elementary>(x.m);
    const auto changes = at[kTangents].middleRows(x.a, x.batch);
    if (function == Elementary::kExp) rate = std::max(rate, changes.imag().cwiseAbs().maxCoeff());
    if (function == Elementary::kSin || function == Elementary::kCos || function == Elementary::kSinc) {
      const double period = function == Elementary::kSinc ? static_cast<double>(EIGEN_PI) : 1;
      rate = std::max(rate, period * changes.real().cwiseAbs().maxCoeff());
    }
  }
  return rate;
}

}  // namespace cvxsec
