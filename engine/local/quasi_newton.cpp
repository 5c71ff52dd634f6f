#include "local/quasi_newton.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cvxsec {

void QuasiNewton::restart(const settings::Effort& /*effort*/) {
  stored_ = steps_ = 0;
  left_ = 0;
}

void QuasiNewton::follow_multipliers() {}

void QuasiNewton::find_direction(const Evaluation& at) {
  const Index known = std::min(stored_, settings::kMemory);
  direction_ = at.gradient;
  for (Index age = 0; age < known; ++age) {
    Pair& each = pair(age);
    each.share = each.step.dot(direction_) / each.product;
    direction_ -= each.share * each.fall;
  }
  metric_.solve(at.point, direction_);
  if (known > 0) {
    scratch_ = pair(0).fall;
    metric_.whiten(at.point, scratch_.data(), 1, 0);
    direction_ *= pair(0).product / scratch_.squaredNorm();
  } else {
    // The metric lacks the curvature between the signals, so a full step overshoots.
    direction_ /= 2;
  }
  for (Index age = known - 1; age >= 0; --age) {
    const Pair& each = pair(age);
    direction_ += (each.share - each.fall.dot(direction_) / each.product) * each.step;
  }
}

double QuasiNewton::search_line(const Evaluation& at, double slope) {
  // A step longer than the factors says no more than that they should turn.
  const Index entries = at.point.entries();
  double length = std::min(1.0, at.point.x.head(entries).norm() / (direction_.head(entries).norm() + kTiny));
  for (Index cutback = 0; cutback <= settings::kCutbacks; ++cutback) {
    merit_.evaluate(at, direction_, length, trial_);
    const double gain = trial_.merit() - at.merit();
    if (gain > settings::kAcceptance * length * slope) return length;
    // The top of the parabola through what is known.
    const double top = length * slope / (2 * (length * slope - gain));
    length *= top > 0.1 ? std::min(top, 0.5) : 0.1;
  }
  return 0;
}

Progress QuasiNewton::step(Evaluation& at, double enough) {
  // The first steps change the curvature most.
  if (steps_ % settings::kRenewal == 0 || steps_ == settings::kRenewal / 3) {
    metric_.update(at);
    metric_.factorise(at.point);
    metric_.set_projection(at);
  }
  ++steps_;
  find_direction(at);
  const double slope = direction_.dot(at.gradient);
  const double length = slope > at.noise ? search_line(at, slope) : 0;
  if (length == 0) {
    // The memory may be to blame.
    const bool is_converged = stored_ == 0;
    stored_ = steps_ = 0;
    return {is_converged ? 0 : kInfinity, is_converged};
  }
  merit_.differentiate(trial_);
  Pair& newest = pairs_[stored_ % settings::kMemory];
  if (at.log_dets.is_free) {
    // The beams' following is no part of the step.
    scratch_ = length * direction_;
  } else {
    scratch_ = trial_.point.x - at.point.x;
  }
  direction_ = at.gradient - trial_.gradient;
  if (const double product = scratch_.dot(direction_); product > 0) {
    newest.step.swap(scratch_);
    newest.fall.swap(direction_);
    newest.product = product;
    ++stored_;
  } else {
    stored_ = 0;
  }
  // The gains are uneven, so one small one says little.
  left_ = std::max(trial_.merit() - at.merit(), left_ / 3);
  std::swap(at, trial_);
  return {left_, left_ <= enough && steps_ > 1};
}

}  // namespace cvxsec
