#include "elements.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {

Vector Elements::random(Random& random) const {
  Vector angles(grid.parameters());
  for (double& angle : angles) angle = kTurn * random.uniform();
  return angles;
}

void Phases::evaluate(Setting& at) const {
  Matrix& own = at.memo[kCoefficients];
  own.resize(grid.parameters(), 1);
  for (Index m = 0; m < own.size(); ++m) own(m) = std::polar(1.0, at.parameters[m]);
}

void Phases::push_forward(const Setting& at, const double* step, Matrix& change) const {
  const Matrix& own = at.memo[kCoefficients];
  change.resize(own.size(), 1);
  for (Index m = 0; m < own.size(); ++m) change(m) = times({0, step[m]}, own(m));
}

void Phases::pull_back(const Setting& at, const Matrix& pulls, double* gradient) const {
  const Matrix& own = at.memo[kCoefficients];
  for (Index m = 0; m < own.size(); ++m) gradient[m] += conj_times(own(m), pulls(m)).imag();
}

bool Phases::add_curvature(const Setting& at, const double* step, double* out) const {
  const Matrix& own = at.memo[kCoefficients];
  for (Index m = 0; m < own.size(); ++m) out[m] -= step[m] * real_dot(own(m), at.memo[kWeighed](m));
  return true;
}

// The channels have few entries, so with many elements this is right in all but a few directions.
void Phases::find_sizes(const Setting& at, double* sizes) const {
  Eigen::Map<Vector> own(sizes, grid.parameters());
  own = at.memo[kWeighed].cwiseAbs2().cwiseSqrt();
  own.array() += kLeastCurvature * own.mean();
}

void ElementMap::find_coefficients(Setting& at) const {
  if (count(at.memo) < kOfMap) at.memo.resize(kOfMap);
  elements_->evaluate(at);
}

void ElementMap::evaluate(Setting& at) const {
  find_coefficients(at);
  respond(at);
}

void ElementMap::push_forward(Setting& at, const double* step, Response& change) const {
  elements_->push_forward(at, step, at.memo[kChange]);
  change.matrices.resize(at.response.matrices.size());
  for (Index c = 0; c < count(change.matrices); ++c) {
    change.matrices[c].setZero(at.response.matrices[c].rows(), at.response.matrices[c].cols());
  }
  find_change(at, change);
}

void ElementMap::pull_back(Setting& at, const Response& pulls, double* gradient) const {
  at.memo[kPulls].setZero(at.memo[kCoefficients].rows(), at.memo[kCoefficients].cols());
  add_pulls(at, pulls);
  elements_->pull_back(at, at.memo[kPulls], gradient);
}

void ElementMap::weigh(Setting& at) const {
  ChannelMap::weigh(at);
  at.memo[kWeighed].swap(at.memo[kPulls]);
}

void ElementMap::add_curvature(Setting& at, const double* step, double* out) const {
  if (!is_affine_) {
    ChannelMap::add_curvature(at, step, out);
    return;
  }
  const double length = elements_->add_curvature(at, step, out) ? 0 : nudge(at, step);
  if (length == 0) return;
  Setting& probe = at.probe[0];
  find_coefficients(probe);
  probe.slope = -at.slope;
  elements_->pull_back(probe, at.memo[kWeighed], probe.slope.data());
  Eigen::Map<Vector>(out, at.slope.size()) += probe.slope / length;
}

std::vector<Vector> ElementMap::neighbours(Setting& at, Index most) const {
  const Matrix& own = at.memo[kCoefficients];
  const Vector from = elements_->poised(at);
  std::vector<GridStep> steps;
  Setting moved;
  for (Index first = 0; grid.discrete() > 0 && first < from.size(); first += own.rows()) {
    for (const double sign : {1, -1}) {
      if (grid.levels(first) <= (sign > 0 ? 0 : 2)) continue;
      moved.parameters = from;
      moved.parameters.segment(first, own.rows()).array() += sign * grid.step(first);
      find_coefficients(moved);
      const Vector gains =
          at.memo[kWeighed].conjugate().cwiseProduct(moved.memo[kCoefficients] - own).real().rowwise().sum();
      for (Index m = 0, i = first; m < gains.size(); ++m, ++i) {
        steps.push_back({gains[m], grid.nearest(i, moved.parameters[i]), i});
      }
    }
  }
  return best_steps(from, std::move(steps), most);
}

}  // namespace cvxsec
