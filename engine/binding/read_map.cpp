// Reads each problem's channel map. cvxsec/presolve/channel_map.py says what the arrays mean.
#include <algorithm>
#include <utility>

#include "binding/batch.h"

namespace cvxsec {
namespace {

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

std::vector<ChannelMap::Variable> variables_of(const RowMajor<Integer>& rows, const RowMajor<double>& lengths,
                                               Index parameters, Index end) {
  std::vector<ChannelMap::Variable> variables;
  Index first = 0;
  for (Index v = 0; v < rows.rows(); first += rows(v++, 1)) {
    const auto row = rows.row(v);
    require(row.minCoeff() >= 0 && row.maxCoeff() < kMostCount && row[4] < end &&
                row[0] <= static_cast<Integer>(ManifoldRecord::Type::kPath),
            "manifolds", "is out of range");
    const auto type = static_cast<ManifoldRecord::Type>(row[0]);
    const bool has_levels = type == ManifoldRecord::Type::kAngles || type == ManifoldRecord::Type::kLevels;
    require(!has_levels || row[4] + row[1] <= end, "manifolds", "is out of range");
    const Vector halves = lengths.row(v).head(std::min<Index>(row[2], lengths.cols())).transpose();
    variables.push_back({Manifold::of({type, row[1], row[2], row[3], halves}), first, row[4]});
  }
  require(first == parameters, "manifolds", "does not fit the parameters");
  return variables;
}

class Reader {
 public:
  explicit Reader(const Batch& batch)
      : function_(batch.function()),
        dimension_(batch.shared().dimension),
        width_(batch.shared().width),
        lifted_(batch.shared().lifted),
        parameters_(batch.shared().parameters),
        values_(batch.shared().map_values),
        carriers_(batch.carriers()),
        height_(batch.length("channels", 3)),
        steps_(batch.length("instructions", 1)),
        gathered_(batch.length("addresses", 1)),
        numbers_(batch.length("constants", 1)),
        variables_(batch.length("manifolds", 1)),
        axes_(batch.length("lengths", 2)),
        sources_(batch.indices("sources", batch.length("channels", 1), 0, batch.length("entries", 1))),
        instructions_(batch.by_problem<Integer>("instructions", {-1, steps_, 7})),
        addresses_(batch.by_problem<Integer>("addresses", {-1, gathered_})),
        manifolds_(batch.by_problem<Integer>("manifolds", {-1, variables_, 5})),
        entries_(batch.by_problem<Integer>("entries", {-1, -1, carriers_, height_, dimension_})),
        factors_(batch.by_problem<Integer>("node_factors", {-1, count(batch.shared().nodes), carriers_, 2})),
        mixers_(batch.by_problem<Integer>("mixers", {-1})),
        outputs_(batch.by_problem<Integer>("outputs", {-1, values_})),
        constants_(batch.by_problem<Complex>("constants", {-1, numbers_})),
        lengths_(batch.by_problem<double>("lengths", {-1, variables_, axes_})),
        starts_(batch.by_problem<double>("first_parameters", {-1, parameters_})) {
    require(axes_ > 0, "lengths", "is empty");
  }

  std::shared_ptr<const ChannelMap> operator()(Index problem, const Layout& layout) const {
    Callback::Function call;
    if (function_)
      call = [function = function_, problem](const RealMatrix& x) { return function(problem, x); };
    Formula formula(parameters_, instructions_of({instructions_[problem], steps_, 7}),
                    {addresses_[problem], addresses_[problem] + gathered_},
                    Eigen::Map<const Eigen::VectorXcd>(constants_[problem], numbers_), Callback(call));
    const Index end = formula.size();
    std::vector<ChannelMap::Carrier> carriers;
    carriers.reserve(carriers_);
    for (Index c = 0; c < carriers_; ++c)
      carriers.push_back({entries(problem, c, layout, end), blocks(problem, c, layout, end)});
    std::vector<Index> outputs(outputs_[problem], outputs_[problem] + values_);
    require(std::all_of(outputs.begin(), outputs.end(), [&](Index x) { return x >= 0 && x < end; }),
            "outputs", "is out of range");
    auto variables = variables_of({manifolds_[problem], variables_, 5},
                                  {lengths_[problem], variables_, axes_}, parameters_, end);
    return std::make_shared<const ChannelMap>(std::move(formula), std::move(variables), std::move(carriers),
                                              std::move(outputs),
                                              Eigen::Map<const Vector>(starts_[problem], parameters_));
  }

 private:
  [[nodiscard]] ChannelMap::Addresses entries(Index problem, Index carrier, const Layout& layout,
                                              Index end) const {
    const Index size = dimension_;
    const Index rows = count(layout.rows);
    ChannelMap::Addresses addresses(rows + lifted_, size);
    for (Index i = 0; i < rows; ++i) {
      const Index row =
          (sources_[layout.rows[i].matrix] * carriers_ + carrier) * height_ + layout.rows[i].antenna;
      addresses.row(i) = RowMajor<Integer>(entries_[problem] + row * size, 1, size).cast<Index>();
    }
    const Index mixer = *mixers_[problem];
    require(lifted_ == 0 || (mixer >= 0 && mixer < end), "mixers", "is out of range");
    for (Index i = 0; i < lifted_ * size; ++i) addresses(rows + i % lifted_, i / lifted_) = mixer + i;
    require(addresses.size() == 0 || (addresses.minCoeff() >= 0 && addresses.maxCoeff() < end), "entries",
            "is out of range");
    return addresses;
  }

  [[nodiscard]] std::vector<ChannelMap::Block> blocks(Index problem, Index carrier, const Layout& layout,
                                                      Index end) const {
    const auto fits = [&](Index address, Index size) {
      return address == ChannelMap::kIdentity || (address >= 0 && address <= end - size);
    };
    std::vector<ChannelMap::Block> listed;
    for (const auto& [first, height, copies] : layout.nodes) {
      const Integer* factors = factors_[problem] + 2 * (count(listed) * carriers_ + carrier);
      require(fits(factors[0], height * height) && fits(factors[1], width_ * dimension_) &&
                  (factors[1] != ChannelMap::kIdentity || width_ == dimension_),
              "node_factors", "is out of range");
      listed.push_back({first, height, copies, height > 0 ? factors[0] : ChannelMap::kIdentity, factors[1]});
    }
    return listed;
  }

  Function function_;
  Index dimension_, width_, lifted_, parameters_, values_;
  Index carriers_, height_, steps_, gathered_, numbers_, variables_, axes_;
  std::vector<Index> sources_;
  ByProblem<Integer> instructions_, addresses_, manifolds_, entries_, factors_, mixers_, outputs_;
  ByProblem<Complex> constants_;
  ByProblem<double> lengths_, starts_;
};

}  // namespace

MapReader read_map(const Batch& batch) { return Reader(batch); }

}  // namespace cvxsec
