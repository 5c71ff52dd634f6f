// The channels as a formula of variables, added to the base. cvxsec/presolve/formulas.py writes the arrays.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "batch.h"
#include "formula.h"
#include "manifolds.h"

namespace cvxsec {
namespace {

// A random setting is drawn again, so many times, while the formula is not finite there.
constexpr Index kFiniteTrials = 30;
// A scan looks at so many places, or at as many as take this many multiplications, but at least the third.
constexpr double kMostScanned = 700, kScanWork = 2e6, kLeastScanned = 32;
// Of those, so many go on to get beams of their own.
constexpr Index kShortList = 24;

using Addresses = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic>;

struct Variable {
  std::unique_ptr<Manifold> manifold;
  Index first;  // its first parameter
  Index value;  // the address of its value, which the formulas that use it come after
};

Grid grid_of(const std::vector<Variable>& variables) {
  Grid grid;
  for (const Variable& x : variables) x.manifold->add_to(grid);
  return grid;
}

class FormulaMap final : public ChannelMap {
 public:
  // `entries` has the addresses of each carrier's channel, and `outputs` those of the map's values.
  FormulaMap(Formula formula, std::vector<Variable> variables, std::vector<Addresses> entries,
             std::vector<Index> outputs, Vector start)
      : ChannelMap(grid_of(variables), count(outputs)),
        formula_(std::move(formula)),
        variables_(std::move(variables)),
        entries_(std::move(entries)),
        outputs_(std::move(outputs)),
        start_(std::move(start)) {
    require(start_.size() == grid.parameters(), "manifolds", "does not fit the parameters");
    for (const Variable& x : variables_) count_turns(x);
  }

  [[nodiscard]] double work() const override {
    return formula_.work() / static_cast<double>(count(entries_));
  }

  [[nodiscard]] Vector random(Random& random) const override {
    Vector parameters(grid.parameters());
    Formula::Workspace trial;
    for (Index i = 0; i < kFiniteTrials; ++i) {
      for (const Variable& x : variables_) x.manifold->draw(random, parameters.data() + x.first);
      formula_.evaluate(parameters, trial);
      if (trial[Formula::kValues].allFinite()) return parameters;
    }
    return start_;
  }

  void retract(double* parameters) const override {
    for (const Variable& x : variables_) x.manifold->retract(parameters + x.first);
  }

  void evaluate(Setting& at) const override {
    formula_.evaluate(at.parameters, at.memo);
    read(at.memo[Formula::kValues], at.response);
    for (Index c = 0; c < count(entries_); ++c) at.response.matrices[c] += (*at.base)[c];
  }

  void push_forward(Setting& at, const double* step, Response& change) const override {
    formula_.push_forward(step, at.memo);
    read(at.memo[Formula::kTangents], change);
  }

  void pull_back(Setting& at, const Response& pulls, double* gradient) const override {
    write(pulls, at.memo[Formula::kAdjoints]);
    formula_.pull_back(at.memo);
    Eigen::Map<Vector>(gradient, grid.parameters()) += in_parameters(at);
  }

  void weigh(Setting& at) const override {
    ChannelMap::weigh(at);
    at.memo[Formula::kWeights].swap(at.memo[Formula::kAdjoints]);
  }

  void add_curvature(Setting& at, const double* step, double* out) const override {
    formula_.push_forward(step, at.memo);
    formula_.pull_back_change(at.memo);
    Eigen::Map<Vector>(out, grid.parameters()) += in_parameters(at);
  }

  // A log-det curves in a row by about its gradient there over the row. The formula adds its own curvature.
  void find_sizes(Setting& at, double* sizes) const override {
    Response curvatures = at.weights;
    curvatures.values.setZero();
    for (Index c = 0; c < count(entries_); ++c) {
      const Vector rows = at.response.matrices[c].rowwise().norm().array() + kTiny;
      curvatures.matrices[c].colwise() =
          at.weights.matrices[c].rowwise().norm().cwiseQuotient(rows).cast<Complex>();
    }
    write(curvatures, at.memo[Formula::kAdjoints]);
    formula_.pull_back_curvature(at.memo);
    Eigen::Map<Vector>(sizes, grid.parameters()) =
        in_parameters(at).unaryExpr([](double x) { return std::isfinite(x) ? x : 0; });
    for (const Variable& x : variables_) x.manifold->floor_curvatures(sizes + x.first);
  }

  // To first order in the variable's value, and not in its parameter, which may have no slope on the grid.
  [[nodiscard]] std::vector<Vector> neighbours(Setting& at, Index most) const override {
    std::vector<GridStep> steps;
    Formula::Workspace moved;
    for (const double sign : {1, -1}) {
      Vector parameters = at.parameters;
      for (Index i = 0; i < parameters.size(); ++i)
        parameters[i] += grid.levels(i) > 0 ? sign * grid.step(i) : 0;
      formula_.evaluate(parameters, moved);
      for (const Variable& x : variables_) {
        if (grid.levels(x.first) <= (sign > 0 ? 0 : 2)) continue;
        for (Index i = x.first, address = x.value; i < x.first + x.manifold->size(); ++i, ++address) {
          const Complex change = moved[Formula::kValues](address) - at.memo[Formula::kValues](address);
          steps.push_back(
              {real_dot(at.memo[Formula::kWeights](address), change), grid.nearest(i, parameters[i]), i});
        }
      }
    }
    return best_steps(at.parameters, std::move(steps), most);
  }

  [[nodiscard]] Index moves() const override {
    Index moves = 0;
    for (const Variable& x : variables_) moves += x.manifold->moves();
    return moves;
  }

  [[nodiscard]] Jumps jumps(Setting& at, Index move, Random& random) const override {
    auto x = variables_.begin();
    while (move >= x->manifold->moves()) move -= (x++)->manifold->moves();
    const Index most = std::lround(std::clamp(kScanWork / formula_.work(), kLeastScanned, kMostScanned));
    return short_list(at, x->manifold->jumps(at.parameters, x->first, move, most, random));
  }

 private:
  [[nodiscard]] Vector in_parameters(const Setting& at) const {
    return at.memo[Formula::kAdjoints].topRows(grid.parameters()).real();
  }

  void read(const Matrix& memory, Response& out) const {
    out.matrices.resize(entries_.size());
    for (Index c = 0; c < count(entries_); ++c)
      out.matrices[c] = entries_[c].unaryExpr([&](Index address) { return memory(address); });
    out.values.resize(values);
    for (Index i = 0; i < values; ++i) out.values[i] = memory(outputs_[i]).real();
  }

  // The adjoint of `read`.
  void write(const Response& gradient, Matrix& memory) const {
    memory.setZero(formula_.size(), 1);
    for (Index c = 0; c < count(entries_); ++c) {
      for (Index i = 0; i < entries_[c].size(); ++i) memory(entries_[c](i)) += gradient.matrices[c](i);
    }
    for (Index i = 0; i < values; ++i) memory(outputs_[i]) += gradient.values[i];
  }

  // All its points move along one axis at a time, each in a direction of its own, at a random setting.
  void count_turns(const Variable& x) const {
    const Index axes = x.manifold->scanned_axes();
    if (axes == 0) return;
    Random fixed(0, 0);
    const Vector parameters = random(fixed);
    Formula::Workspace at;
    formula_.evaluate(parameters, at);
    Vector turns(axes);
    for (Index axis = 0; axis < axes; ++axis) {
      Vector step = Vector::Zero(parameters.size());
      for (Index i = x.first + axis; i < x.first + x.manifold->size(); i += axes)
        step[i] = (fixed.uniform() < 0.5 ? 2 : -2) / (std::cos(parameters[i]) + kTiny);
      formula_.push_forward(step.data(), at);
      turns[axis] = formula_.turning_rate(at, x.value) / kTurn;
    }
    x.manifold->set_turns(turns);
  }

  // The weights are the gradient of the best value in the channels, with the beams following (the envelope
  // theorem). So they rank the places, each at the cost of one evaluation.
  [[nodiscard]] Jumps short_list(const Setting& at, Jumps jumps) const {
    Matrix weights;
    Response of_channels = at.weights;
    of_channels.values.setZero();
    write(of_channels, weights);
    std::vector<std::pair<double, Index>> losses;
    Formula::Workspace there;
    for (Index j = 0; j < jumps.places.cols(); ++j) {
      formula_.evaluate(jumps.setting(j), there);
      const double gain = weights.col(0).dot(there[Formula::kValues].col(0)).real();
      if (std::isfinite(gain)) losses.emplace_back(-gain, j);
    }
    std::sort(losses.begin(), losses.end());
    if (jumps.has_gradient) losses.resize(std::min(count(losses), kShortList));
    RealMatrix kept(jumps.places.rows(), count(losses));
    for (Index j = 0; j < kept.cols(); ++j) kept.col(j) = jumps.places.col(losses[j].second);
    jumps.places = std::move(kept);
    return jumps;
  }

  Formula formula_;
  std::vector<Variable> variables_;
  std::vector<Addresses> entries_;
  std::vector<Index> outputs_;
  Vector start_;
};

// Rows of zeros pad a problem's instructions.
std::vector<Instruction> instructions_of(const RowMajor<Integer>& rows) {
  std::vector<Instruction> instructions;
  for (const auto& row : rows.rowwise()) {
    require(row[0] >= 0 && row[0] <= static_cast<Integer>(Code::kOfComplex), "instructions",
            "is out of range");
    if (!row.isZero())
      instructions.push_back({static_cast<Code>(row[0]), row[1], row[2], row[3], row[4], row[5], row[6]});
  }
  return instructions;
}

std::vector<Variable> variables_of(const RowMajor<Integer>& rows, const RowMajor<double>& lengths,
                                   Index end) {
  std::vector<Variable> variables;
  for (Index v = 0, first = 0; v < rows.rows(); first += rows(v++, 1)) {
    const auto row = rows.row(v);
    require(row.minCoeff() >= 0 && row.maxCoeff() < kMostCount && row[1] <= end && row[4] < end &&
                row[0] <= static_cast<Integer>(ManifoldRecord::Type::kSelection),
            "manifolds", "is out of range");
    const auto type = static_cast<ManifoldRecord::Type>(row[0]);
    const bool has_levels = type == ManifoldRecord::Type::kAngles || type == ManifoldRecord::Type::kLevels;
    require(!has_levels || row[4] + row[1] <= end, "manifolds", "is out of range");
    const Vector halves = lengths.row(v).head(std::min<Index>(row[2], lengths.cols())).transpose();
    variables.push_back({Manifold::of({type, row[1], row[2], row[3], halves}), first, row[4]});
  }
  return variables;
}

}  // namespace

MapReader read_formula(const Batch& batch) {
  const Index carriers = batch.carriers();
  const Index height = batch.length("channels", 3);
  const Index width = batch.shared().width;
  const Index parameters = batch.shared().parameters;
  const Index values = batch.shared().map_values;
  const Index nodes = batch.length("entries", 1);
  const Index steps = batch.length("instructions", 1);
  const Index gathered = batch.length("addresses", 1);
  const Index numbers = batch.length("constants", 1);
  const Index variables = batch.length("manifolds", 1);
  const Index axes = batch.length("lengths", 2);
  const auto instructions = batch.by_problem<Integer>("instructions", {-1, steps, 7});
  const auto addresses = batch.by_problem<Integer>("addresses", {-1, gathered});
  const auto constants = batch.by_problem<Complex>("constants", {-1, numbers});
  const auto manifolds = batch.by_problem<Integer>("manifolds", {-1, variables, 5});
  const auto lengths = batch.by_problem<double>("lengths", {-1, variables, axes});
  const auto entries = batch.by_problem<Integer>("entries", {-1, nodes, carriers, height, width});
  const auto outputs = batch.by_problem<Integer>("outputs", {-1, values});
  const auto starts = batch.by_problem<double>("first_parameters", {-1, batch.length("first_parameters", 1)});
  const Index own_parameters = batch.length("first_parameters", 1);
  require(own_parameters <= parameters, "first_parameters", "does not fit the parameters");
  const std::vector<Index> links = batch.indices("links", batch.length("channels", 1), 0, nodes);
  return [=](Index problem, const Layout& layout) {
    Formula formula(own_parameters, instructions_of({instructions[problem], steps, 7}),
                    {addresses[problem], addresses[problem] + gathered},
                    Eigen::Map<const Eigen::VectorXcd>(constants[problem], numbers));
    const auto inside = [end = formula.size()](Integer address) -> Index {
      require(address >= 0 && address < end, "entries", "or 'outputs' is out of range");
      return address;
    };
    std::vector<Addresses> channels(carriers, Addresses(count(layout.rows), width));
    for (Index c = 0; c < carriers; ++c) {
      for (Index i = 0; i < count(layout.rows); ++i) {
        const Index row = (links[layout.rows[i].matrix] * carriers + c) * height + layout.rows[i].antenna;
        channels[c].row(i) = RowMajor<Integer>(entries[problem] + row * width, 1, width).unaryExpr(inside);
      }
    }
    std::vector<Index> read_out(values);
    std::transform(outputs[problem], outputs[problem] + values, read_out.begin(), inside);
    std::vector<Variable> listed =
        variables_of({manifolds[problem], variables, 5}, {lengths[problem], variables, axes}, formula.size());
    return std::make_shared<const FormulaMap>(std::move(formula), std::move(listed), std::move(channels),
                                              std::move(read_out),
                                              Eigen::Map<const Vector>(starts[problem], own_parameters));
  };
}

}  // namespace cvxsec
