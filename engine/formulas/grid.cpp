#include "formulas/grid.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cvxsec {

Grid& Grid::add(Index number, Index levels, double step) {
  steps_.insert(steps_.end(), number,
                step > 0 ? step : kTurn / static_cast<double>(std::max<Index>(levels, 1)));
  levels_.insert(levels_.end(), number, levels);
  discrete_ += levels > 0 ? number : 0;
  holds_any_ = holds_any_ || levels != 0;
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

}  // namespace cvxsec
