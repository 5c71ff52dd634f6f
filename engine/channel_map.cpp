#include "channel_map.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {
namespace {

// For parameters of about 1, a forward difference of gradients has about as large an error as this.
constexpr double kNudge = 3e-8;

}  // namespace

Grid& Grid::add(Index number, Index levels, double step) {
  steps_.insert(steps_.end(), number,
                step > 0 ? step : kTurn / static_cast<double>(std::max<Index>(levels, 1)));
  levels_.insert(levels_.end(), number, levels);
  discrete_ += levels > 0 ? number : 0;
  holds_any_ = holds_any_ || levels != 0;
  return *this;
}

Grid& Grid::add(const Grid& other) {
  for (Index i = 0; i < other.parameters(); ++i) add(1, other.levels_[i], other.steps_[i]);
  return *this;
}

double Grid::nearest(Index i, double value) const {
  return levels_[i] > 0 ? steps_[i] * std::nearbyint(value / steps_[i]) : value;
}

Index Grid::off(const Vector& parameters) const {
  Index found = discrete_;
  for (Index i = 0; discrete_ > 0 && i < parameters.size(); ++i)
    found -= levels_[i] > 0 && holds(i, parameters[i]) ? 1 : 0;
  return found;
}

double Grid::settings() const {
  double found = 1;
  for (const Index levels : levels_) found *= static_cast<double>(std::max<Index>(levels, 1));
  return found;
}

Vector Grid::setting(Index number, Vector parameters) const {
  for (Index i = 0; i < parameters.size(); ++i) {
    if (levels_[i] <= 0) continue;
    parameters[i] = steps_[i] * static_cast<double>(number % levels_[i]);
    number /= levels_[i];
  }
  return parameters;
}

void Grid::round(Vector& parameters, Index number, double blur, Random& random) const {
  std::vector<std::pair<double, Index>> distances;
  for (Index i = 0; i < parameters.size(); ++i) {
    const double distance =
        std::abs(parameters[i] - nearest(i, parameters[i])) / steps_[i] + blur * random.uniform();
    if (levels_[i] > 0 && !holds(i, parameters[i]) && std::isfinite(distance))
      distances.emplace_back(distance, i);
  }
  std::sort(distances.begin(), distances.end());
  distances.resize(std::min(number, count(distances)));
  for (const auto& [distance, i] : distances) parameters[i] = nearest(i, parameters[i]);
}

std::vector<Vector> best_steps(const Vector& from, std::vector<GridStep> steps, Index most) {
  steps.erase(std::remove_if(steps.begin(), steps.end(), [](auto& x) { return !std::isfinite(x.gain); }),
              steps.end());
  std::stable_sort(steps.begin(), steps.end(), [](auto& a, auto& b) { return a.gain > b.gain; });
  std::vector<Vector> settings;
  const auto add = [&](Index first, Index end) {
    Vector& parameters = settings.emplace_back(from);
    for (Index i = first; i < end; ++i) parameters[steps[i].parameter] = steps[i].value;
  };
  const Index gaining = std::count_if(steps.begin(), steps.end(), [](auto& x) { return x.gain > 0; });
  for (Index end = gaining / 2; end > 1 && count(settings) < most / 2; end /= 4) add(0, end);
  for (Index i = 0; i < count(steps) && count(settings) < most; ++i) add(i, i + 1);
  return settings;
}

Reach ChannelMap::reach(const Setting& /*at*/, Index /*carrier*/, Index /*node*/, const Matrix& shape) const {
  return {shape, {}};
}

std::vector<Vector> ChannelMap::neighbours(Setting& /*at*/, Index /*most*/) const { return {}; }

void ChannelMap::weigh(Setting& at) const {
  at.slope.setZero(at.parameters.size());
  pull_back(at, at.weights, at.slope.data());
}

double ChannelMap::nudge(Setting& at, const double* step) {
  const Eigen::Map<const Vector> direction(step, at.parameters.size());
  const double size = direction.lpNorm<Eigen::Infinity>();
  if (!(size > kTiny)) return 0;
  at.probe.resize(1);
  at.probe[0].base = at.base;
  at.probe[0].parameters = at.parameters + kNudge / size * direction;
  return kNudge / size;
}

void ChannelMap::add_curvature(Setting& at, const double* step, double* out) const {
  const double length = nudge(at, step);
  if (length == 0) return;
  Setting& probe = at.probe[0];
  evaluate(probe);
  probe.slope = -at.slope;
  pull_back(probe, at.weights, probe.slope.data());
  Eigen::Map<Vector>(out, at.slope.size()) += probe.slope / length;
}

}  // namespace cvxsec
