#include "local/newton.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cvxsec {
namespace {

// Gain over promise: within the first of 1 the model is exact, above the second good, and above the third
// fair.
constexpr double kExact = 0.05, kGood = 0.8, kFair = 0.3;

// Trusts the model more, the better it foresaw the gain.
double damping_factor(double ratio) {
  if (std::abs(ratio - 1) < kExact) return 0.05;
  if (ratio > kGood) return 0.2;
  if (ratio > kFair) return 0.7;
  return ratio > settings::kAcceptance ? 2 : 8;
}

}  // namespace

void Newton::restart(const settings::Effort& effort) {
  damping_ = effort.damping;
  last_promise_ = kInfinity;
  system_.restart();
}

// Near the end the gain is below rounding, and the merit can no longer judge a step.
double Newton::ratio(const Evaluation& at, const Evaluation& reached, double promise) {
  const double found =
      (reached.merit() - at.merit() + at.noise) / (std::abs(promise) + at.noise + kTiny * kTiny);
  return std::isfinite(found) ? found : -1;
}

void Newton::accept(Evaluation& at) {
  std::swap(at, trial_);
  merit_.differentiate(at);
}

// The second-order correction. A straight step leaves the constraints and ties, which curve (the Maratos
// effect). With parameters it leaves the nulls too, and those are so narrow that it takes several.
double Newton::correct(const Evaluation& at, double promise, double found) {
  merit_.predict(at, step_);
  for (Index i = 0; i < settings::kCorrections; ++i) {
    merit_.overshoot(at, trial_, correction_);
    system_.solve(at.point, correction_);
    if (!(correction_.squaredNorm() < step_.squaredNorm())) break;
    correction_ += step_;
    merit_.evaluate(at, correction_, 1, other_);
    if (!(other_.merit() > trial_.merit())) break;
    std::swap(trial_, other_);
    const double before = std::exchange(found, ratio(at, trial_, promise));
    if (!at.log_dets.is_free || found > kGood || 1 - found > settings::kCorrectionFall * (1 - before)) break;
    step_.swap(correction_);
  }
  return found;
}

// The model knows nothing of a slack limit, so a step may run through it. A shorter one finds it.
bool Newton::cut_back(const Evaluation& at, double promise) {
  double length = 1;
  for (Index cutback = 0; cutback < settings::kCutbacks; ++cutback) {
    merit_.evaluate(at, step_, length /= 3, trial_);
    if (trial_.merit() - at.merit() > settings::kAcceptance * length * promise + at.noise) return true;
  }
  return false;
}

// Chord steps, which cost a fraction of a factorisation. Gives the last one's promise.
double Newton::reuse_factors(Evaluation& at, double promise, double enough) {
  while (promise > enough) {
    step_ = at.gradient;
    system_.solve(at.point, step_);
    const double next = step_.dot(at.gradient) / 2;
    if (!(next < settings::kChordContraction * promise)) return std::max(next, 0.0);
    merit_.evaluate(at, step_, 1, trial_);
    if (ratio(at, trial_, next) < kFair) break;
    accept(at);
    promise = next;
  }
  return promise;
}

Progress Newton::step(Evaluation& at, double enough) {
  const double before = damping_;
  system_.find_step(at, enough, damping_, step_);
  const bool is_on_saddle = damping_ > before && damping_ > settings::kSaddleDamping;
  const double damping = damping_ + system_.own_damping();
  const double hidden = 1 + settings::kHiddenGain * damping;
  double promise = step_.dot(at.gradient) / 2;
  merit_.evaluate(at, step_, 1, trial_);
  double found = ratio(at, trial_, promise);
  if ((std::abs(found - 1) > kExact && !merit_.rows.bent().empty()) || (at.log_dets.is_free && found < kGood))
    found = correct(at, promise, found);
  const double least = at.log_dets.is_free ? settings::kLeastHardwareDamping : settings::kLeastDamping;
  damping_ = std::clamp(damping_ * damping_factor(found), least, settings::kMostDamping);
  if (found > settings::kAcceptance || cut_back(at, promise)) {
    accept(at);
  } else if (at.log_dets.is_free) {
    // The system has left other multipliers there.
    merit_.differentiate(at);
  }

  // While the damping falls, it is what keeps the promises small.
  const bool is_held_back = damping_ < before && damping * at.gross > settings::kSmallPrices * at.prices();
  const bool is_at_rounding = promise * hidden <= at.noise && 2 * promise >= last_promise_ && !is_held_back;
  last_promise_ = promise;
  // A step that kept its promise has left far less than it gained.
  double left = promise * (1 + damping) * std::clamp(std::abs(found - 1) + damping, 0.01, 1.0);
  if (found > kGood && system_.is_factorised()) {
    promise = reuse_factors(at, promise, enough / hidden);
    left = std::min(left, promise * (1 + damping));
  }
  return {found > kFair ? left : kInfinity, is_at_rounding || (promise * hidden <= enough && !is_on_saddle)};
}

}  // namespace cvxsec
