#include "formulas/formula.h"

#include <Eigen/LU>
#include <algorithm>
#include <stdexcept>
#include <utility>

namespace cvxsec {
namespace {

// Python refuses arrays of over 2 GiB in all. This is far above that, and keeps a product of sizes an Index.
constexpr double kMostEntries = 1e9;
// The multiplications that an elementary function counts for, and the set-up of a matrix product.
constexpr double kFunctionWork = 4, kProductWork = 100;

// A matrix that is stored row by row is its transpose to Eigen, so each product below runs backwards.
template <class Entry>
auto transposed(Entry* entries, Index index, Index rows, Index columns) {
  using Plain = std::conditional_t<std::is_const_v<Entry>, const Matrix, Matrix>;
  return Eigen::Map<Plain>(entries + index * rows * columns, columns, rows);
}

bool is_bilinear(Code code) { return code >= Code::kMultiply && code <= Code::kProduct; }
bool is_elementary(Code code) { return code == Code::kOfReal || code == Code::kOfComplex; }

template <class Entry>
auto run(Entry* entries, Index size) {
  return Eigen::Map<std::conditional_t<std::is_const_v<Entry>, const Eigen::ArrayXcd, Eigen::ArrayXcd>>(
      entries, size);
}

// out += a b, or conj(b) in its place. `Part` picks which.
template <class Part>
void add_scaled(const Instruction& x, const Complex* a, const Complex* b, Complex* out, Part part) {
  if (x.code == Code::kMultiply) run(out, x.batch) += run(a, x.batch) * part(run(b, x.batch));
  for (Index first = 0; x.code == Code::kScale && first < x.size(); first += x.m * x.n) {
    if (x.n == 1) run(out + first, x.m) += run(a + first, x.m) * part(run(b, x.m));
    for (Index j = 0, i = first; x.n > 1 && j < x.m; ++j, i += x.n)
      run(out + i, x.n) += run(a + i, x.n) * part(run(b + j, 1)).coeff(0);
  }
}

// out += a b.
void add_bilinear(const Instruction& x, const Complex* a, const Complex* b, Complex* out) {
  if (a == nullptr || b == nullptr) return;
  add_scaled(x, a, b, out, [](const auto& factors) { return factors; });
  for (Index i = 0; x.code >= Code::kProduct && i < x.batch; ++i)
    add_product(transposed(out, i, x.m, x.n), transposed(b, i, x.k, x.n), transposed(a, i, x.m, x.k));
}

// For a gradient G in a b, adds G b^H to the memory's entries of a, and a^H G to those of b.
void add_bilinear_adjoint(const Instruction& x, const Complex* a, const Complex* b, const Complex* gradient,
                          Complex* memory) {
  const bool to_a = x.a >= 0 && b != nullptr;
  const bool to_b = x.b >= 0 && a != nullptr;
  const auto conjugate = [](const auto& factors) { return factors.conjugate(); };
  if (to_a) add_scaled(x, gradient, b, memory + x.a, conjugate);
  if (to_b && x.code == Code::kMultiply) add_scaled(x, gradient, a, memory + x.b, conjugate);
  for (Index first = 0; to_b && x.code == Code::kScale && first < x.size(); first += x.m * x.n) {
    if (x.n == 1) run(memory + x.b, x.m) += run(gradient + first, x.m) * run(a + first, x.m).conjugate();
    for (Index j = 0, i = first; x.n > 1 && j < x.m; ++j, i += x.n)
      memory[x.b + j] += run(a + i, x.n).matrix().dot(run(gradient + i, x.n).matrix());
  }
  for (Index i = 0; x.code == Code::kProduct && i < x.batch; ++i) {
    const auto of_product = transposed(gradient, i, x.m, x.n);
    if (to_a) add_short_inner(transposed(memory + x.a, i, x.m, x.k), transposed(b, i, x.k, x.n), of_product);
    if (to_b) add_outer(transposed(memory + x.b, i, x.k, x.n), of_product, transposed(a, i, x.m, x.k));
  }
}

// For a gradient G in a a^H, adds (G + G^H) a to the entries of a.
void add_gram_adjoint(const Instruction& x, const Complex* a, const Complex* gradient, Complex* memory) {
  Matrix both;
  for (Index i = 0; i < x.batch; ++i) {
    both = transposed(gradient, i, x.m, x.m) + transposed(gradient, i, x.m, x.m).adjoint();
    add_product(transposed(memory + x.a, i, x.m, x.k), transposed(a, i, x.m, x.k), both);
  }
}

// For a gradient G in X = a^-1 b, and M = a^-H G: adds M to the entries of b, and sign M X^H to those of a.
void add_solve_adjoint(const Instruction& x, Index i, In inverse, In solution, In gradient, double sign,
                       Complex* memory) {
  const Matrix through = outer(gradient, inverse);
  if (x.b >= 0) transposed(memory + x.b, i, x.m, x.n) += through;
  if (x.a >= 0) add_inner(transposed(memory + x.a, i, x.m, x.m), solution, sign * through);
}

double work_of(const Instruction& x) {
  const auto size = static_cast<double>(x.size());
  if (x.code == Code::kCall) return Callback::work(x.k);
  if (!x.has_matrices()) return size * (is_elementary(x.code) ? kFunctionWork : 1);
  if (x.code == Code::kScale) return size;
  const auto m = static_cast<double>(x.m);
  const auto matrices = static_cast<double>(x.batch);
  if (x.code == Code::kOrthonormal) return 3 * (size * m + matrices * kProductWork);
  return size * static_cast<double>(x.k) +
         matrices * (kProductWork + (x.code == Code::kSolve ? m * m * m : 0));
}

}  // namespace

Formula::Formula(Index parameters, std::vector<Instruction> instructions, std::vector<Index> addresses,
                 Eigen::VectorXcd constants, Callback callback)
    : parameters_(parameters),
      instructions_(std::move(instructions)),
      addresses_(std::move(addresses)),
      constants_(std::move(constants)),
      squared_constants_(constants_.cwiseAbs2()),
      callback_(std::move(callback)),
      size_(parameters) {
  Index calls = 0;
  for (Instruction& x : instructions_) {
    calls += x.code == Code::kCall ? 1 : 0;
    if (!fits(x) || calls > (callback_.is_given() ? 1 : 0))
      throw std::invalid_argument("The engine's array 'instructions' reaches outside the memory.");
    x.out = std::exchange(size_, size_ + x.size());
    if (x.code == Code::kSolve || x.code == Code::kOrthonormal)
      x.inverse = std::exchange(inverses_, inverses_ + x.batch * x.m * x.m);
    work_ += work_of(x);
  }
}

bool Formula::fits(const Instruction& x) const {
  const auto has = [&](Index operand, Index entries) {
    return operand < 0 ? -1 - operand <= constants_.size() - entries : operand <= size_ - entries;
  };
  const auto real = [](Index number) { return static_cast<double>(number); };
  const Index shortest = std::min({x.m, x.k, x.n});
  if (x.batch <= 0 || shortest < (x.has_matrices() ? 1 : 0) ||
      real(std::max({x.m, x.k, x.n})) >= kMostEntries)
    return false;
  const Index largest = x.has_matrices() ? std::max({x.m * x.n, x.m * x.k, x.k * x.n}) : 1;
  if (real(x.batch) * real(largest) + real(std::max(size_, inverses_)) >= kMostEntries) return false;
  switch (x.code) {
    case Code::kCopy:
      return x.a < 0 && has(x.a, x.batch);
    case Code::kGather:
      return x.a >= 0 && x.a <= count(addresses_) - x.batch &&
             std::all_of(addresses_.begin() + x.a, addresses_.begin() + x.a + x.batch,
                         [&](Index address) { return address >= 0 && address < size_; });
    case Code::kAdd:
    case Code::kMultiply:
      return has(x.a, x.batch) && has(x.b, x.batch);
    case Code::kScale:
      return has(x.a, x.size()) && has(x.b, x.m);
    case Code::kProduct:
    case Code::kSolve:
      return has(x.a, x.batch * x.m * x.k) && has(x.b, x.batch * x.k * x.n) &&
             (x.code == Code::kProduct || x.k == x.m);
    case Code::kGram:
    case Code::kWhitener:
      return x.a >= 0 && has(x.a, x.batch * x.m * x.k) && x.n == x.m && (x.code == Code::kGram || x.k == x.m);
    case Code::kOrthonormal:
      return x.a >= 0 && has(x.a, x.size()) && x.k == x.n;
    case Code::kCall:
      return x.a >= 0 && x.k > 0 && has(x.a, x.k);
    default:
      break;
  }
  if (x.a < 0 || !has(x.a, x.batch)) return false;
  if (!is_elementary(x.code)) return true;
  const bool is_spline = x.m == static_cast<Index>(Elementary::kSpline);
  return x.m <= static_cast<Index>(x.code == Code::kOfReal ? Elementary::kSpline : Elementary::kPower) &&
         x.b < 0 && has(x.b, is_spline ? 5 * x.k - 4 : 1) && (!is_spline || x.k > 1);
}

Formula::Operands Formula::operands(const Instruction& x, const Eigen::VectorXcd& memory,
                                    const Eigen::VectorXcd* constants) {
  const auto entries = [&](Index operand) -> const Complex* {
    if (operand >= 0) return memory.data() + operand;
    return constants != nullptr ? constants->data() + (-1 - operand) : nullptr;
  };
  if (x.code == Code::kGather) return {nullptr, nullptr};
  const bool has_two = x.code != Code::kCopy && (x.code <= Code::kSolve || is_elementary(x.code));
  return {entries(x.a), has_two ? entries(x.b) : nullptr};
}

void Formula::evaluate(const Vector& parameters, Workspace& at, Index end) const {
  for (Eigen::VectorXcd* memory : {&at.values, &at.first, &at.second}) memory->resize(size_);
  at.inverses.resize(inverses_);
  at.has_tangents = false;
  at.values.head(parameters_) = parameters.cast<Complex>();
  for (auto x = instructions_.begin(); x != instructions_.end() && x->out < end; ++x) evaluate(*x, at);
}

void Formula::evaluate(const Instruction& x, Workspace& at) const {
  const auto [a, b] = operands(x, at.values, &constants_);
  Complex* out = at.values.data() + x.out;
  const auto keep = [&](Index i, const auto& series) {
    out[i] = series.value;
    at.first(x.out + i) = series.first;
    at.second(x.out + i) = series.second;
  };
  switch (x.code) {
    case Code::kCopy:
      std::copy_n(a, x.batch, out);
      break;
    case Code::kGather:
      for (Index i = 0; i < x.batch; ++i) out[i] = at.values(addresses_[x.a + i]);
      break;
    case Code::kAdd:
      run(out, x.batch) = run(a, x.batch) + run(b, x.batch);
      break;
    case Code::kMultiply:
      run(out, x.batch) = run(a, x.batch) * run(b, x.batch);
      break;
    case Code::kScale:
    case Code::kProduct:
      std::fill_n(out, x.size(), 0.0);
      add_bilinear(x, a, b, out);
      break;
    case Code::kGram:
      for (Index i = 0; i < x.batch; ++i)
        add_inner(transposed(out, i, x.m, x.m).setZero(), transposed(a, i, x.m, x.k),
                  transposed(a, i, x.m, x.k));
      break;
    case Code::kWhitener:
      for (Index i = 0; i < x.batch; ++i)
        whitener::evaluate(transposed(a, i, x.m, x.m), transposed(out, i, x.m, x.m));
      break;
    case Code::kOrthonormal:
      for (Index i = 0; i < x.batch; ++i) {
        orthonormal::evaluate(transposed(a, i, x.m, x.n),
                              transposed(at.inverses.data() + x.inverse, i, x.m, x.m),
                              transposed(out, i, x.m, x.n), at.scratch);
      }
      break;
    case Code::kCall:
      at.values.segment(x.out, x.batch) =
          callback_.evaluate(at.values.segment(x.a, x.k).real(), x.batch, at.call);
      break;
    case Code::kSolve:
      for (Index i = 0; i < x.batch; ++i) {
        auto inverse = transposed(at.inverses.data() + x.inverse, i, x.m, x.m);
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
      if (static_cast<Elementary>(x.m) == Elementary::kExp && exp_of_phases(a, x.batch, out)) {
        at.second.segment(x.out, x.batch) = at.first.segment(x.out, x.batch) = run(out, x.batch);
        break;
      }
      for (Index i = 0; i < x.batch; ++i) keep(i, taylor(static_cast<Elementary>(x.m), a[i], b));
  }
}

void Formula::push_forward(const double* step, Workspace& at) const {
  const Eigen::Map<const Vector> direction(step, parameters_);
  // A product with the Hessian asks for the same step twice.
  if (std::exchange(at.has_tangents, true) && at.tangents.head(parameters_).real() == direction) return;
  at.tangents.setZero(size_);
  at.tangents.head(parameters_) = direction.cast<Complex>();
  for (const Instruction& x : instructions_) push_forward(x, at);
}

void Formula::push_forward(const Instruction& x, Workspace& at) const {
  const auto [a, b] = operands(x, at.values, &constants_);
  const auto [da, db] = operands(x, at.tangents, nullptr);
  Complex* out = at.tangents.data() + x.out;
  switch (x.code) {
    case Code::kCopy:
      break;
    case Code::kGather:
      for (Index i = 0; i < x.batch; ++i) out[i] = at.tangents(addresses_[x.a + i]);
      break;
    case Code::kAdd:
      for (const Complex* change : {da, db}) {
        for (Index i = 0; change != nullptr && i < x.batch; ++i) out[i] += change[i];
      }
      break;
    case Code::kMultiply:
    case Code::kScale:
    case Code::kProduct:
      add_bilinear(x, da, b, out);
      add_bilinear(x, a, db, out);
      break;
    case Code::kGram:
      for (Index i = 0; i < x.batch; ++i) {
        const Matrix half = inner(transposed(da, i, x.m, x.k), transposed(a, i, x.m, x.k));
        transposed(out, i, x.m, x.m) = half + half.adjoint();
      }
      break;
    case Code::kWhitener:
      for (Index i = 0; i < x.batch; ++i) {
        whitener::push_forward(transposed(at.values.data() + x.out, i, x.m, x.m), transposed(da, i, x.m, x.m),
                               transposed(out, i, x.m, x.m));
      }
      break;
    case Code::kOrthonormal:
      for (Index i = 0; i < x.batch; ++i) {
        orthonormal::push_forward(transposed(at.inverses.data() + x.inverse, i, x.m, x.m),
                                  transposed(at.values.data() + x.out, i, x.m, x.n),
                                  transposed(da, i, x.m, x.n), transposed(out, i, x.m, x.n));
      }
      break;
    case Code::kCall:
      add_product(at.tangents.segment(x.out, x.batch), callback_.slopes(at.call),
                  at.tangents.segment(x.a, x.k));
      break;
    case Code::kSolve:
      // a^-1 (db - da X)
      add_bilinear(x, da, at.values.data() + x.out, out);
      for (Index i = 0; i < x.batch; ++i) {
        auto change = transposed(out, i, x.m, x.n);
        if (db != nullptr) change -= transposed(db, i, x.m, x.n);
        change = -product(change, transposed(at.inverses.data() + x.inverse, i, x.m, x.m));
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
      run(out, x.batch) = run(&at.first[x.out], x.batch) * run(da, x.batch);
  }
}

void Formula::pull_back(Workspace& at) const {
  for (auto x = instructions_.rbegin(); x != instructions_.rend(); ++x) pull_back(*x, at);
}

// A real number's adjoint may gain an imaginary part, which means nothing. Real parts and squares drop it.
void Formula::pull_back(const Instruction& x, Workspace& at) const {
  const auto [a, b] = operands(x, at.values, &constants_);
  Complex* adjoints = at.adjoints.data();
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
    case Code::kScale:
    case Code::kProduct:
      add_bilinear_adjoint(x, a, b, gradient, adjoints);
      break;
    case Code::kGram:
      add_gram_adjoint(x, a, gradient, adjoints);
      break;
    case Code::kWhitener:
      for (Index i = 0; i < x.batch; ++i) {
        whitener::pull_back(transposed(at.values.data() + x.out, i, x.m, x.m),
                            transposed(gradient, i, x.m, x.m), transposed(adjoints + x.a, i, x.m, x.m));
      }
      break;
    case Code::kOrthonormal:
      for (Index i = 0; i < x.batch; ++i) {
        orthonormal::pull_back(transposed(at.inverses.data() + x.inverse, i, x.m, x.m),
                               transposed(at.values.data() + x.out, i, x.m, x.n),
                               transposed(gradient, i, x.m, x.n), transposed(adjoints + x.a, i, x.m, x.n),
                               at.scratch);
      }
      break;
    case Code::kCall:
      add_inner(at.adjoints.segment(x.a, x.k), callback_.slopes(at.call),
                at.adjoints.segment(x.out, x.batch));
      break;
    case Code::kSolve:
      for (Index i = 0; i < x.batch; ++i) {
        add_solve_adjoint(x, i, transposed(at.inverses.data() + x.inverse, i, x.m, x.m),
                          transposed(at.values.data() + x.out, i, x.m, x.n),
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
      run(adjoints + x.a, x.batch) += run(&at.first[x.out], x.batch).conjugate() * run(gradient, x.batch);
  }
}

void Formula::keep_as_weights(Workspace& at) {
  at.weights.swap(at.adjoints);
  at.call.hessian.resize(0, 0);
}

void Formula::pull_back_change(Workspace& at) const {
  for (auto x = instructions_.rbegin(); x != instructions_.rend(); ++x) {
    add_change_of_rule(*x, at);
    pull_back(*x, at);
  }
}

// What an instruction's adjoint rule gains along the tangents, for the gradient in the weights.
void Formula::add_change_of_rule(const Instruction& x, Workspace& at) const {
  const auto [da, db] = operands(x, at.tangents, nullptr);
  Complex* adjoints = at.adjoints.data();
  const Complex* weights = at.weights.data() + x.out;
  if (is_bilinear(x.code)) add_bilinear_adjoint(x, da, db, weights, adjoints);
  if (x.code == Code::kGram) add_gram_adjoint(x, da, weights, adjoints);
  for (Index i = 0; x.code == Code::kWhitener && i < x.batch; ++i) {
    whitener::add_change_of_rule(transposed(at.values.data() + x.out, i, x.m, x.m),
                                 transposed(at.tangents.data() + x.out, i, x.m, x.m),
                                 transposed(weights, i, x.m, x.m), transposed(adjoints + x.a, i, x.m, x.m));
  }
  for (Index i = 0; x.code == Code::kOrthonormal && i < x.batch; ++i) {
    orthonormal::add_change_of_rule(
        transposed(at.inverses.data() + x.inverse, i, x.m, x.m),
        transposed(at.values.data() + x.out, i, x.m, x.n), transposed(da, i, x.m, x.n),
        transposed(at.tangents.data() + x.out, i, x.m, x.n), transposed(weights, i, x.m, x.n),
        transposed(adjoints + x.a, i, x.m, x.n));
  }
  if (x.code == Code::kCall) {
    at.adjoints.segment(x.a, x.k) += callback_.hessian_times(at.tangents.segment(x.a, x.k).real(),
                                                             at.weights.segment(x.out, x.batch), at.call);
  }
  for (Index i = 0; x.code == Code::kSquare && i < x.batch; ++i)
    adjoints[x.a + i] += 2 * weights[i].real() * da[i];
  for (Index i = 0; is_elementary(x.code) && i < x.batch; ++i)
    adjoints[x.a + i] += conj_times(times(at.second(x.out + i), da[i]), weights[i]);
  for (Index i = 0; x.code == Code::kSolve && da != nullptr && i < x.batch; ++i) {
    // With M = a^-H G, the gradient in X loses da^H M, and that in a loses M dX^H.
    const auto inverse = transposed(at.inverses.data() + x.inverse, i, x.m, x.m);
    const Matrix through = -outer(transposed(weights, i, x.m, x.n), inverse);
    add_outer(transposed(adjoints + x.out, i, x.m, x.n), through, transposed(da, i, x.m, x.m));
    add_inner(transposed(adjoints + x.a, i, x.m, x.m), transposed(at.tangents.data() + x.out, i, x.m, x.n),
              through);
  }
}

void Formula::pull_back_curvature(Workspace& at) const {
  const Eigen::VectorXcd squares = at.values.cwiseAbs2().cast<Complex>();
  const Eigen::VectorXcd inverses = at.inverses.cwiseAbs2().cast<Complex>();
  Complex* curvatures = at.adjoints.data();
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
    } else if (x.code == Code::kGram) {
      // The product of a row with itself curves by the gradient in it.
      for (Index i = 0; i < x.batch * x.m; ++i)
        at.adjoints.segment(x.a + i * x.k, x.k).array() +=
            2 * at.weights.segment(x.out + i * x.m, x.m).norm();
    } else if (x.code == Code::kOrthonormal) {
      for (Index i = 0; i < x.batch; ++i) {
        orthonormal::add_curvatures(transposed(at.inverses.data() + x.inverse, i, x.m, x.m),
                                    transposed(at.values.data() + x.out, i, x.m, x.n),
                                    transposed(at.weights.data() + x.out, i, x.m, x.n),
                                    transposed(later, i, x.m, x.n),
                                    transposed(curvatures + x.a, i, x.m, x.n));
      }
    } else if (x.code == Code::kCall) {
      at.adjoints.segment(x.a, x.k) += callback_.curvatures(at.adjoints.segment(x.out, x.batch).real(),
                                                            at.weights.segment(x.out, x.batch), at.call);
    } else if (x.code >= Code::kSquare) {
      const bool is_square = x.code == Code::kSquare;
      for (Index i = 0, out = x.out; i < x.batch; ++i, ++out) {
        const Complex weight = x.code == Code::kOfComplex ? at.weights(out) : at.weights(out).real();
        const double first = is_square ? 4 * a[i].real() : squared(at.first(out));
        const double second = is_square ? 4 : squared(at.second(out));
        curvatures[x.a + i] += first * later[i].real() + std::sqrt(second * squared(weight));
      }
    } else if (x.code != Code::kWhitener) {
      pull_back(x, at);
    }
  }
}

double Formula::turning_rate(const Workspace& at, Index after) const {
  double rate = 0;
  for (const Instruction& x : instructions_) {
    if (!is_elementary(x.code) || x.out <= after) continue;
    const auto function = static_cast<Elementary>(x.m);
    const auto changes = at.tangents.segment(x.a, x.batch);
    if (function == Elementary::kExp) rate = std::max(rate, changes.imag().cwiseAbs().maxCoeff());
    if (function == Elementary::kSin || function == Elementary::kCos || function == Elementary::kSinc) {
      const double period = function == Elementary::kSinc ? static_cast<double>(EIGEN_PI) : 1;
      rate = std::max(rate, period * changes.real().cwiseAbs().maxCoeff());
    }
  }
  return rate;
}

}  // namespace cvxsec
