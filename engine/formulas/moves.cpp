// A channel map's random settings and discrete moves. The kinds of variable propose them, and the formula
// ranks them.
#include <algorithm>
#include <cmath>
#include <utility>

#include "formulas/channel_map.h"

namespace cvxsec {
namespace {

// A random setting is drawn again, so many times, while the formula is not finite there.
constexpr Index kFiniteTrials = 30;
// A scan looks at so many places, or at as many as take this many multiplications, but at least the third.
constexpr double kMostScanned = 700, kScanWork = 1.2e6, kLeastScanned = 32;
// Of those, so many go on to get beams of their own.
constexpr Index kShortList = 24;

}  // namespace

Vector ChannelMap::random(Random& random) const {
  Vector parameters(start_.size());
  Formula::Workspace trial;
  for (Index i = 0; i < kFiniteTrials; ++i) {
    for (const Variable& x : variables_) x.manifold->draw(random, parameters.data() + x.first);
    formula_.evaluate(parameters, trial);
    if (trial.values.allFinite()) return parameters;
  }
  return start_;
}

void ChannelMap::retract(double* parameters) const {
  for (const Variable& x : variables_) x.manifold->retract(parameters + x.first);
}

// To first order in the variable's value, and not in its parameter, which may have no slope on the grid.
std::vector<Vector> ChannelMap::neighbours(const Setting& at, Index most) const {
  std::vector<GridStep> steps;
  Formula::Workspace moved;
  for (const double sign : {1, -1}) {
    Vector parameters = at.parameters;
    for (Index i = 0; i < parameters.size(); ++i)
      parameters[i] += grid.levels(i) > 0 ? sign * grid.step(i) : 0;
    formula_.evaluate(parameters, moved, variables_.back().value + 1);
    for (const Variable& x : variables_) {
      if (grid.levels(x.first) <= (sign > 0 ? 0 : 2)) continue;
      for (Index i = x.first, address = x.value; i < x.first + x.manifold->size(); ++i, ++address) {
        const Complex change = moved.values[address] - at.memory.values[address];
        steps.push_back({real_dot(at.memory.weights[address], change), grid.nearest(i, parameters[i]), i});
      }
    }
  }
  return best_steps(at.parameters, std::move(steps), most);
}

// Each bit of a carrier's number takes two pull-backs: from the carriers that have it, and from the others.
std::vector<Index> ChannelMap::carriers_of_parameters(const Channels& base) const {
  Random fixed(0, 0);
  Setting at;
  at.parameters = random(fixed);
  at.base = &base.matrices;
  evaluate(at);
  const auto moved_by = [&](const auto& is_taken, bool with_values) {
    Response adjoint = at.response;
    for (Index c = 0; c < count(carriers_); ++c) {
      Matrix& matrix = adjoint.matrices[c];
      matrix = (is_taken(c) ? 1 : 0) * fixed.gaussian(matrix.rows(), matrix.cols(), false);
    }
    for (double& value : adjoint.values) value = with_values ? 1 + fixed.uniform() : 0;
    Vector gradient = Vector::Zero(start_.size());
    pull_back(at, adjoint, gradient.data());
    return Eigen::Array<bool, Eigen::Dynamic, 1>(gradient.array() != 0);
  };
  if (moved_by([](Index) { return false; }, true).any()) return {};
  std::vector<Index> found(start_.size());
  for (Index bit = 1; bit < count(carriers_); bit *= 2) {
    const auto with = moved_by([&](Index c) { return c / bit % 2 == 1; }, false);
    if ((with && moved_by([&](Index c) { return c / bit % 2 == 0; }, false)).any()) return {};
    for (Index i = 0; i < with.size(); ++i)
      found[i] = std::min(found[i] + (with[i] ? bit : 0), count(carriers_) - 1);
  }
  return found;
}

Index ChannelMap::moves() const {
  Index moves = 0;
  for (const Variable& x : variables_) moves += x.manifold->moves();
  return moves;
}

Jumps ChannelMap::jumps(const Setting& at, Index move, Random& random) const {
  auto x = variables_.begin();
  while (move >= x->manifold->moves()) move -= (x++)->manifold->moves();
  const Index most = std::lround(std::clamp(kScanWork / formula_.work(), kLeastScanned, kMostScanned));
  return short_list(at, x->manifold->jumps(at.parameters, x->first, move, most, random));
}

// All its points move along one axis at a time, each in a direction of its own, at a random setting.
void ChannelMap::count_turns(const Variable& x) const {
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

// The weights G are the gradient of the best value in the channels F (the envelope theorem). So F^H G tells
// how much the beams could gain at another place, at the cost of one evaluation.
Jumps ChannelMap::short_list(const Setting& at, Jumps jumps) const {
  std::vector<std::pair<double, Index>> losses;
  Setting there;
  there.base = at.base;
  for (Index j = 0; j < jumps.places.cols(); ++j) {
    there.parameters = jumps.setting(j);
    evaluate(there);
    double gain = 0;
    for (Index c = 0; c < count(carriers_); ++c)
      gain += inner(there.response.matrices[c], at.weights.matrices[c]).squaredNorm();
    if (std::isfinite(gain)) losses.emplace_back(-gain, j);
  }
  std::sort(losses.begin(), losses.end());
  if (jumps.has_gradient) losses.resize(std::min(count(losses), kShortList));
  RealMatrix kept(jumps.places.rows(), count(losses));
  for (Index j = 0; j < kept.cols(); ++j) kept.col(j) = jumps.places.col(losses[j].second);
  jumps.places = std::move(kept);
  return jumps;
}

}  // namespace cvxsec
