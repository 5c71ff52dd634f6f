// The Python module. It takes a dict of arrays, and gives one.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/string.h>

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "binding/batch.h"

// MinGW defines _M_X64 too, and has GCC's intrinsics.
#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#elif defined(__x86_64__)
#include <cpuid.h>
#endif

namespace nb = nanobind;

namespace cvxsec {
namespace {

using AnyArray = nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>;

// Whether the CPU has AVX2 and FMA, and the system saves their registers.
bool has_avx2() {
#if defined(_MSC_VER) && defined(_M_X64)
  std::array<int, 4> basic{};
  std::array<int, 4> extended{};
  __cpuid(basic.data(), 1);
  __cpuidex(extended.data(), 7, 0);
  const auto features = static_cast<unsigned>(basic[2]);
  const auto more = static_cast<unsigned>(extended[1]);
  const auto saved = [] { return _xgetbv(0); };
#elif defined(__x86_64__)
  unsigned features = 0;
  unsigned more = 0;
  unsigned unused = 0;
  __get_cpuid(1, &unused, &unused, &features, &unused);
  __get_cpuid_count(7, 0, &unused, &more, &unused, &unused);
  const auto saved = [] {
    unsigned low = 0;
    __asm__("xgetbv" : "=a"(low) : "c"(0) : "edx");
    return low;
  };
#else
  const unsigned features = 0;
  const unsigned more = 0;
  const auto saved = [] { return 0U; };
#endif
  constexpr unsigned kFmaXsaveAvx = 1U << 12U | 1U << 27U | 1U << 28U;
  constexpr unsigned kAvx2 = 1U << 5U;
  constexpr unsigned kVectorRegisters = 6;
  return (features & kFmaXsaveAvx) == kFmaXsaveAvx && (more & kAvx2) != 0 &&
         (saved() & kVectorRegisters) == kVectorRegisters;
}

// The dict keeps the callable alive. It takes the problem and points x parameters, and gives points x
// entries.
Function called(nb::handle callable) {
  return [callable](Index problem, const RealMatrix& points) {
    const nb::gil_scoped_acquire lock;
    const auto rows = static_cast<std::size_t>(points.cols());
    nb::ndarray<nb::numpy, const double> given(points.data(),
                                               {rows, static_cast<std::size_t>(points.rows())});
    const auto found = nb::cast<nb::ndarray<const Complex, nb::ndim<2>, nb::c_contig, nb::device::cpu>>(
        callable(problem, given.cast(nb::rv_policy::copy)));
    return Matrix(Eigen::Map<const Matrix>(found.data(), static_cast<Index>(found.shape(1)),
                                           static_cast<Index>(found.shape(0))));
  };
}

// `held` keeps the arrays alive.
Batch read(const nb::dict& given, std::vector<AnyArray>& held) {
  Arrays arrays;
  Function function;
  for (const auto& [key, value] : given) {
    const auto name = nb::cast<std::string>(key);
    if (name == "function") {
      function = called(value);
      continue;
    }
    AnyArray& array = held.emplace_back();
    if (!nb::try_cast(value, array)) throw std::invalid_argument("The engine's '" + name + "' is no array.");
    Array& own = arrays[name];
    own.shape.assign(array.shape_ptr(), array.shape_ptr() + array.ndim());
    if (array.dtype() == nb::dtype<Integer>()) {
      own.data = static_cast<const Integer*>(array.data());
    } else if (array.dtype() == nb::dtype<double>()) {
      own.data = static_cast<const double*>(array.data());
    } else if (array.dtype() == nb::dtype<Complex>()) {
      own.data = static_cast<const Complex*>(array.data());
    } else {
      throw std::invalid_argument("The engine's array '" + name + "' has the wrong type.");
    }
  }
  return {std::move(arrays), std::move(function)};
}

// Puts an array of zeros in the dict, and gives its entries.
template <class T>
T* add_array(nb::dict& out, const char* name, std::initializer_list<Index> shape) {
  const std::vector<std::size_t> lengths(shape.begin(), shape.end());
  std::size_t size = 1;
  for (const std::size_t length : lengths) size *= length;
  auto entries = std::make_unique<std::vector<T>>(size + 1);
  T* data = entries->data();
  const nb::capsule owner(entries.release(),
                          [](void* own) noexcept { delete static_cast<std::vector<T>*>(own); });
  out[name] = nb::ndarray<nb::numpy, T>(data, lengths.size(), lengths.data(), owner);
  return data;
}

// Stream j of carrier c is column j C + c.
void write_factors(const Batch& batch, const std::vector<Candidate>& found, nb::dict& out) {
  const Index signals = count(batch.shared().signals);
  const Index size = batch.shared().dimension;
  const Index carriers = batch.carriers();
  Index streams = 1;
  for (const Candidate& each : found) {
    for (Index b = 0; b < carriers * signals; ++b) streams = std::max(streams, each.point.streams(b));
  }
  auto* factors = add_array<Complex>(out, "factors", {batch.size(), signals, size, streams * carriers});
  for (Index problem = 0; problem < batch.size(); ++problem) {
    for (Index b = 0; b < carriers * signals; ++b) {
      const auto block = found[problem].point.block(b);
      Complex* own = factors + (problem * signals + b % signals) * size * streams * carriers + b / signals;
      for (Index j = 0; j < block.cols(); ++j) {
        for (Index i = 0; i < size; ++i) own[(i * streams + j) * carriers] = block(i, j);
      }
    }
  }
}

// The paths' times become the seconds before `now`.
void write(const Batch& batch, const std::vector<Candidate>& found, double now, nb::dict& out) {
  const Program& shared = batch.shared();
  const Index size = batch.size();
  Index steps = 0;
  for (const Candidate& each : found) steps += count(each.path);
  write_factors(batch, found, out);
  auto* scalars = add_array<double>(out, "scalars", {size, shared.scalars});
  auto* parameters = add_array<double>(out, "parameters", {size, shared.parameters});
  auto* rates = add_array<double>(out, "rates", {size, batch.length("rate_weights", 1)});
  auto* multipliers = add_array<double>(out, "multipliers", {size, shared.arguments()});
  auto* arguments = add_array<double>(out, "arguments", {size, shared.arguments()});
  auto* violations = add_array<double>(out, "violations", {size});
  auto* prices = add_array<double>(out, "prices", {size});
  auto* values = add_array<double>(out, "values", {size});
  auto* paths = add_array<double>(out, "paths", {steps, std::tuple_size_v<Record>});
  auto* lengths = add_array<Integer>(out, "path_lengths", {size});
  auto* orders = add_array<Integer>(out, "orders", {size, shared.ordered});
  auto* given = add_array<Integer>(out, "from_given", {size});
  auto* searches = add_array<Integer>(out, "searches", {size, 2});
  auto* stationary = add_array<Integer>(out, "stationary", {size});
  for (Index problem = 0; problem < size; ++problem) {
    const Candidate& each = found[problem];
    std::copy_n(each.point.x.data() + each.point.entries(), shared.scalars,
                scalars + problem * shared.scalars);
    std::copy_n(each.point.parameters(shared).data(), shared.parameters,
                parameters + problem * shared.parameters);
    std::copy_n(each.rates.data(), each.rates.size(), rates + problem * each.rates.size());
    std::copy_n(each.multipliers.data(), each.multipliers.size(), multipliers + problem * shared.arguments());
    std::copy_n(each.arguments.data(), each.arguments.size(), arguments + problem * shared.arguments());
    violations[problem] = each.violation;
    std::copy(each.order.begin(), each.order.end(), orders + problem * shared.ordered);
    for (Record record : each.path) {
      record.back() = now - record.back();
      paths = std::copy(record.begin(), record.end(), paths);
    }
    prices[problem] = each.price;
    values[problem] = each.value;
    lengths[problem] = count(each.path);
    given[problem] = each.is_given ? 1 : 0;
    searches[2 * problem] = each.starts;
    searches[2 * problem + 1] = each.hits;
    stationary[problem] = each.is_stationary ? 1 : 0;
  }
}

// The Lagrangian's gradient in each node's matrices, as its copies all move alike.
void write_gradients(const Program& program, const std::vector<Matrix>& gradients, Index height,
                     Complex* out) {
  for (const Node& node : program.nodes) {
    for (const Matrix& gradient : gradients) {
      for (Index i = 0; i < node.rows(); ++i) {
        for (Index j = 0; j < program.dimension; ++j)
          out[i % node.height * program.dimension + j] += gradient(node.first + i, j);
      }
      out += height * program.dimension;
    }
  }
}

nb::dict solve(const nb::dict& arrays, const nb::callable& on_wait) {
  std::vector<AnyArray> held;
  const Batch batch = read(arrays, held);
  const Index threads = std::max<Integer>(batch.number<Integer>("threads"), 1);
  const bool only_restores = batch.number<Integer>("only_restores") != 0;
  Clock clock(*batch.array<double>("seconds", {}, false), [&] {
    const nb::gil_scoped_acquire lock;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    on_wait();
  });
  std::vector<Candidate> found(batch.size());
  nb::dict out;
  const Index nodes = batch.number<Integer>("wants_gradients") != 0 ? count(batch.shared().nodes) : 0;
  const Index height = batch.length("channels", 3);
  const Index size = batch.shared().dimension;
  auto* gradients =
      add_array<Complex>(out, "gradients", {batch.size(), nodes, batch.carriers(), height, size});
  {
    const nb::gil_scoped_release unlock;
    clock.share(batch.size(), threads, [&](Index problem, Index) {
      const Program program = batch.program(problem);
      Options options = batch.options(problem);
      options.threads = threads / batch.size();
      Multistart search(program, options, clock);
      std::vector<Candidate> given = batch.given(program, problem);
      found[problem] = only_restores ? search.restore(std::move(given)) : search.run(std::move(given));
      if (nodes > 0 && found[problem].weights.size() > 0) {
        write_gradients(program, search.channel_gradients(found[problem]), height,
                        gradients + problem * nodes * batch.carriers() * height * size);
      }
      // These are large, and a batch may be too.
      found[problem].cuts = {};
      found[problem].weights.resize(0);
    });
  }
  write(batch, found, clock.seconds(), out);
  return out;
}

// For the tests: the merit of the first problem, with its derivatives in both their forms, at its given point
// after a `move`. Its multipliers are the centres, every penalty is 1, and no root is smoothed.
nb::dict expand(const nb::dict& arrays) {
  std::vector<AnyArray> held;
  const Batch batch = read(arrays, held);
  const Program program = batch.program(0);
  const Candidate given = batch.given(program, 0).at(0);
  const Index size = given.point.x.size();
  Clock clock(kInfinity, [] {});
  Merit merit(program);
  Metric metric(merit, clock);
  Hessian hessian(merit, metric);
  Evaluation at;
  at.point = given.point;
  const Eigen::Map<const Vector> move(batch.array<double>("move", {-1}), batch.length("move", 0));
  if (move.size() == size) at.point.x += move;
  if (given.multipliers.size() > 0) merit.rows.centres = given.multipliers;
  merit.rows.kink = 0;
  merit.log_dets.received.cuts = program.channels;
  merit.log_dets.arrange(given.order, 1);
  merit.evaluate(at);
  merit.differentiate(at);
  merit.rows.find_curvatures(at.rows, at.weights);
  metric.update(at);

  nb::dict out;
  const auto add = [&](const char* name, const RealMatrix& matrix) {
    std::copy_n(matrix.data(), matrix.size(), add_array<double>(out, name, {matrix.cols(), matrix.rows()}));
  };
  RealMatrix matrix(size, size);
  Vector column;
  for (Index j = 0; j < size; ++j) {
    merit.hessian_times(at, Vector::Unit(size, j), column);
    matrix.col(j) = column;
  }
  add("products", matrix);
  hessian.whole(at, matrix);
  add("formed", matrix);
  add("point", at.point.x);
  add("gradient", at.gradient);
  add("normal", at.normal);
  add("pieces", at.rows.arguments.segment(program.pieces().first, program.pieces().size));
  out["merit"] = at.merit();
  return out;
}

}  // namespace
}  // namespace cvxsec

NB_MODULE(CVXSEC_MODULE, module) {
  module.def("has_avx2", &cvxsec::has_avx2);
  module.def("solve", &cvxsec::solve);
  module.def("expand", &cvxsec::expand);
}
