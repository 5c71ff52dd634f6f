#include "formulas/channel_map.h"

#include <cmath>
#include <utility>

namespace cvxsec {
namespace {

using Block = ChannelMap::Block;

Grid grid_of(const std::vector<ChannelMap::Variable>& variables) {
  Grid grid;
  for (const auto& x : variables) x.manifold->add_to(grid);
  return grid;
}

Eigen::Map<const Matrix> matrix_at(const Eigen::VectorXcd& memory, Index address, Index rows, Index columns) {
  return {memory.data() + address, rows, columns};
}

// Calls work(node, first row) for each copy of each node that has a W.
template <class Work>
void for_each_whitened(const std::vector<Block>& nodes, Work work) {
  for (const Block& x : nodes) {
    for (Index copy = 0; x.left != ChannelMap::kIdentity && copy < x.copies; ++copy)
      work(x, x.first + copy * x.height);
  }
}

// `out` has the rows. Those with a W are replaced by W times these.
void whiten(const std::vector<Block>& nodes, const Eigen::VectorXcd& memory, const Matrix& rows,
            Matrix& out) {
  for_each_whitened(nodes, [&](const Block& x, Index first) {
    add_product(out.middleRows(first, x.height).setZero(), matrix_at(memory, x.left, x.height, x.height),
                rows.middleRows(first, x.height));
  });
}

std::vector<Matrix> squares_of(const std::vector<Matrix>& matrices) {
  std::vector<Matrix> squares;
  squares.reserve(matrices.size());
  for (const Matrix& x : matrices) squares.emplace_back(x.cwiseAbs2().cast<Complex>());
  return squares;
}

}  // namespace

ChannelMap::ChannelMap(Formula formula, std::vector<Variable> variables, std::vector<Carrier> carriers,
                       std::vector<Index> outputs, Vector start)
    : grid(grid_of(variables)),
      formula_(std::move(formula)),
      variables_(std::move(variables)),
      carriers_(std::move(carriers)),
      outputs_(std::move(outputs)),
      start_(std::move(start)) {
  for (const Carrier& carrier : carriers_) {
    std::vector<Block>& runs = runs_.emplace_back();
    for (const Block& x : carrier.nodes) {
      has_whiteners_ = has_whiteners_ || x.left != kIdentity;
      if (runs.empty() || runs.back().right != x.right) runs.push_back({x.first, 0, 1, kIdentity, x.right});
      runs.back().height += x.height * x.copies;
    }
  }
  for (const Variable& x : variables_) {
    count_turns(x);
    if (const Index axes = x.manifold->path_axes()) paths_.push_back({x.first, x.manifold->size(), axes});
  }
}

void ChannelMap::read(const Setting& at, const Eigen::VectorXcd& memory, double identity,
                      std::vector<Matrix>& out) const {
  out.resize(carriers_.size());
  for (Index c = 0; c < count(carriers_); ++c) {
    out[c] = carriers_[c].entries.unaryExpr([&](Index address) { return memory[address]; });
    for (const Block& x : runs_[c]) {
      const auto base = (*at.base)[c].middleRows(x.first, x.height);
      auto rows = out[c].middleRows(x.first, x.height);
      if (x.right != kIdentity) {
        add_product(rows, base, matrix_at(memory, x.right, base.cols(), rows.cols()));
      } else if (identity != 0) {
        rows += base;
      }
    }
  }
}

Vector ChannelMap::outputs(const Eigen::VectorXcd& memory) const {
  return Vector::NullaryExpr(count(outputs_), [&](Index i) { return memory[outputs_[i]].real(); });
}

void ChannelMap::write(const std::vector<Matrix>& gradients, const Factors& by, Setting& at) const {
  Complex* adjoints = at.memory.adjoints.data();
  for (Index c = 0; c < count(carriers_); ++c) {
    if (has_whiteners_) at.scratch = by.identity * gradients[c];
    for_each_whitened(carriers_[c].nodes, [&](const Block& x, Index first) {
      const auto gradient = gradients[c].middleRows(first, x.height);
      add_outer(Eigen::Map<Matrix>(adjoints + x.left, x.height, x.height), gradient,
                by.unwhitened[c].middleRows(first, x.height));
      add_inner(at.scratch.middleRows(first, x.height).setZero(),
                matrix_at(by.memory, x.left, x.height, x.height), gradient);
    });
    const Matrix& inside = has_whiteners_ ? at.scratch : gradients[c];
    for (Index i = 0; i < inside.size(); ++i) adjoints[carriers_[c].entries(i)] += inside(i);
    for (const Block& x : runs_[c]) {
      if (x.right == kIdentity) continue;
      add_inner(Eigen::Map<Matrix>(adjoints + x.right, by.base[c].cols(), inside.cols()),
                by.base[c].middleRows(x.first, x.height), inside.middleRows(x.first, x.height));
    }
  }
}

void ChannelMap::write(const Response& gradient, Setting& at) const {
  at.memory.adjoints.setZero(formula_.size());
  write(gradient.matrices, {at.memory.values, *at.base, at.unwhitened, 1}, at);
  for (Index i = 0; i < count(outputs_); ++i) at.memory.adjoints[outputs_[i]] += gradient.values[i];
}

void ChannelMap::evaluate(Setting& at) const {
  formula_.evaluate(at.parameters, at.memory);
  read(at, at.memory.values, 1, at.response.matrices);
  at.response.values = outputs(at.memory.values);
  if (!has_whiteners_) return;
  at.unwhitened = at.response.matrices;
  for (Index c = 0; c < count(carriers_); ++c)
    whiten(carriers_[c].nodes, at.memory.values, at.unwhitened[c], at.response.matrices[c]);
}

void ChannelMap::push_forward(Setting& at, const double* step, Response& change) const {
  formula_.push_forward(step, at.memory);
  read(at, at.memory.tangents, 0, change.matrices);
  change.values = outputs(at.memory.tangents);
  for (Index c = 0; has_whiteners_ && c < count(carriers_); ++c) {
    whiten(carriers_[c].nodes, at.memory.values, at.scratch = change.matrices[c], change.matrices[c]);
    for_each_whitened(carriers_[c].nodes, [&](const Block& x, Index first) {
      add_product(change.matrices[c].middleRows(first, x.height),
                  matrix_at(at.memory.tangents, x.left, x.height, x.height),
                  at.unwhitened[c].middleRows(first, x.height));
    });
  }
}

void ChannelMap::pull_back(Setting& at, const Response& adjoint, double* gradient) const {
  write(adjoint, at);
  formula_.pull_back(at.memory);
  Eigen::Map<Vector>(gradient, start_.size()) += at.memory.adjoints.head(start_.size()).real();
}

// A whitened ball is an ellipsoid, and this is the ball around it.
Reach ChannelMap::reach(const Setting& at, Index carrier, Index node, const Matrix& shape) const {
  const Block& x = carriers_[carrier].nodes[node];
  Reach reach{shape, {}};
  if (x.right != kIdentity) {
    reach.heard =
        product(shape, matrix_at(at.memory.values, x.right, shape.cols(), carriers_[carrier].entries.cols()));
  }
  if (x.left == kIdentity) return reach;
  const auto whitener = matrix_at(at.memory.values, x.left, x.height, x.height);
  const Spectrum gains = spectrum(inner(whitener, whitener));
  const double most = std::sqrt(gains.values[x.height - 1]);
  reach.heard *= most;
  reach.back = most * outer(gains.with_values(gains.values.cwiseMax(kTiny).cwiseInverse()), whitener);
  return reach;
}

void ChannelMap::weigh(Setting& at) const {
  write(at.weights, at);
  formula_.pull_back(at.memory);
  Formula::keep_as_weights(at.memory);
}

void ChannelMap::pull_back_change(Setting& at, const double* step, const Response& change,
                                  double* out) const {
  formula_.push_forward(step, at.memory);
  write(change, at);
  if (has_whiteners_) {
    std::vector<Matrix> changes;
    read(at, at.memory.tangents, 0, changes);
    write(at.weights.matrices, {at.memory.tangents, *at.base, changes, 0}, at);
  }
  formula_.pull_back_change(at.memory);
  Eigen::Map<Vector>(out, start_.size()) += at.memory.adjoints.head(start_.size()).real();
}

// A log-det curves in a row by about its gradient there over the row. The formula adds its own curvature.
void ChannelMap::find_sizes(Setting& at, double* sizes) const {
  std::vector<Matrix> curvatures = at.weights.matrices;
  for (Index c = 0; c < count(carriers_); ++c) {
    const Vector rows = at.response.matrices[c].rowwise().norm().array() + kTiny;
    curvatures[c].colwise() = at.weights.matrices[c].rowwise().norm().cwiseQuotient(rows).cast<Complex>();
  }
  const Eigen::VectorXcd squares = at.memory.values.cwiseAbs2().cast<Complex>();
  at.memory.adjoints.setZero(formula_.size());
  write(curvatures, {squares, squares_of(*at.base), squares_of(at.unwhitened), 1}, at);
  formula_.pull_back_curvature(at.memory);
  Eigen::Map<Vector>(sizes, start_.size()) =
      at.memory.adjoints.head(start_.size()).real().unaryExpr([](double x) {
        return std::isfinite(x) ? x : 0;
      });
  for (const Variable& x : variables_)
    x.manifold->floor_curvatures(&at.parameters[x.first], &at.memory.weights[x.first], sizes + x.first);
}

}  // namespace cvxsec
