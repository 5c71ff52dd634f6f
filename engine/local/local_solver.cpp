#include "local/local_solver.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "local/exchange.h"
#include "local/streams.h"

namespace cvxsec {

using settings::Effort;

LocalSolver::LocalSolver(const Program& program, Clock& clock, Limits limits)
    : program_(program),
      clock_(clock),
      limits_(limits),
      merit_(program),
      metric_(merit_, clock),
      multipliers_(merit_),
      quasi_newton_(merit_, metric_),
      newton_(merit_, metric_, clock) {}

void LocalSolver::load(const Candidate& candidate) {
  merit_.log_dets.arrange(candidate.order, amplitude_);
  merit_.log_dets.received.is_held = candidate.is_held;
  if (!program_.balls.empty()) {
    merit_.log_dets.received.cuts = candidate.cuts.matrices.empty() ? program_.channels : candidate.cuts;
  }
  merit_.rows.centres.setZero();
  if (candidate.multipliers.size() > 0) merit_.rows.centres = candidate.multipliers;
  at_.point = candidate.point;
  merit_.evaluate_terms(at_);
}

void LocalSolver::assess_exactly(Candidate& candidate) {
  if (!program_.balls.empty()) {
    exchange_cuts(merit_, at_);
    candidate.cuts = merit_.log_dets.received.cuts;
  }
  exact_.values = at_.rows.values;
  candidate.point = at_.point;
  candidate.value = merit_.rows.evaluate_exactly(exact_, sizes_);
  if (std::isnan(candidate.value)) candidate.value = -kInfinity;
  candidate.violation = merit_.rows.violation(exact_);
  candidate.arguments = exact_.arguments;
  at_.rows.arguments = exact_.arguments;
  candidate.rates = rates_at(program_, at_);
  candidate.jams = false;
  for (Index k = 0; k < count(program_.signals); ++k) {
    const bool must_serve = program_.signals[k].silence == Silence::kAlways;
    if (must_serve && candidate.rates[k] <= 0 && sends(program_, at_.point, k)) candidate.jams = true;
  }
}

void LocalSolver::assess(Candidate& candidate) {
  candidate.multipliers = at_.rows.slopes;
  candidate.estimate =
      std::isnan(at_.merit()) ? -kInfinity : at_.merit() - merit_.rows.excess_of_roots(at_.rows, at_.weights);
  candidate.scale = at_.scale;
  candidate.weights = at_.weights;
  // Of the slack and its price, one is 0 at a KKT point.
  const double slack = at_.point.slack();
  candidate.price = slack * slack * at_.gross > std::abs(at_.price) ? 0 : at_.price;
  if (!program_.balls.empty()) merit_.rows.centres = at_.rows.slopes;
  assess_exactly(candidate);
  merit_.rows.evaluate(at_.rows);
}

void LocalSolver::measure(Candidate& candidate) {
  load(candidate);
  assess_exactly(candidate);
}

// The objective at the point, with its setting rounded to any grid; or at a quieter one, if that meets the
// limits; or NaN.
double LocalSolver::design_value() {
  constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
  const bool is_off_grid = program_.has_grid() && program_.map->grid.off(at_.log_dets.setting.parameters) > 0;
  if (is_off_grid) {
    Vector parameters = at_.log_dets.setting.parameters;
    Random unused(0, 0);
    program_.map->grid.round(parameters, program_.parameters, 0, unused);
    design_.point = at_.point;
    design_.point.parameters(program_) = parameters;
    merit_.evaluate_terms(design_);
  } else {
    design_.rows.values = at_.rows.values;
  }
  const double value = merit_.rows.evaluate_exactly(design_.rows, sizes_);
  const double violation = merit_.rows.violation(design_.rows);
  const Vector rates = rates_at(program_, design_);
  for (Index k = 0; k < count(program_.signals); ++k) {
    // A stream that is fading out has a rate just below 0.
    const bool must_serve = program_.signals[k].silence == Silence::kAlways;
    if (must_serve && rates[k] < -settings::kFaint * at_.scale) return kNone;
  }
  if (violation <= settings::kFeasible && (amplitude_ == 1 || program_.is_shrinkable)) return value;
  if (!program_.is_shrinkable) return kNone;
  if (!is_off_grid) design_.point = at_.point;
  design_.point.x.head(design_.point.entries()) /= std::sqrt(1 + violation);
  fit_slack(program_, design_.point);
  merit_.evaluate_terms(design_);
  return merit_.rows.evaluate_exactly(design_.rows, sizes_);
}

// Only some points are measured as designs, unless `is_measured`: that costs half as much as a cheap step.
void LocalSolver::record(Candidate& candidate, bool is_measured) {
  const Vector rates = rates_at(program_, at_);
  const Index length = count(candidate.path);
  is_measured = is_measured || length % (1 + length / settings::kMeasuredSteps) == 0;
  const bool is_true = program_.balls.empty() || steps_since_cuts_ == 0;
  candidate.path.push_back(
      {rates.dot(program_.rate_weights), at_.merit(), at_.rows.values[program_.power_value()], at_.price,
       is_measured && is_true ? design_value() : std::numeric_limits<double>::quiet_NaN(), clock_.seconds()});
}

// New cuts come once the steps gain less than the last ones took. Says if the local solve must follow them.
bool LocalSolver::renew_cuts(const Progress& progress, const Effort& effort) {
  if (program_.balls.empty()) return false;
  const bool is_early = ++steps_since_cuts_ < (effort.uses_newton ? 0 : settings::kLeastInnerSteps);
  const bool is_due =
      steps_since_cuts_ >= (effort.uses_newton ? settings::kNewtonStepsOnCuts : settings::kStepsOnCuts);
  if (!progress.is_converged && !is_due &&
      (is_early || progress.left > settings::kInnerAccuracy * gap_ * at_.scale))
    return false;
  steps_since_cuts_ = 0;
  const Vector before = std::exchange(merit_.rows.centres, at_.rows.slopes);
  gap_ = exchange_cuts(merit_, at_);
  // The usual move follows, and a cone's multipliers would swing if they moved twice.
  for (const Operation& operation : program_.operations) {
    if (!operation.is_cone() || gap_ > effort.gap) continue;
    merit_.rows.centres.segment(operation.first, operation.size) =
        before.segment(operation.first, operation.size);
  }
  multipliers_.follow_cuts(at_, std::max(gap_, effort.gap));
  return gap_ > effort.gap;
}

LocalSolver::Ending LocalSolver::iterate(Candidate& candidate, const Effort& effort, double cutoff) {
  const bool uses_newton = effort.uses_newton || program_.is_expensive();
  Method& method = uses_newton ? static_cast<Method&>(newton_) : quasi_newton_;
  // On the way to silence the scale falls with the value, and no gain would ever look small.
  const double least_scale = settings::kLeastScale * at_.scale;
  double accuracy = effort.accuracy;
  method.restart(effort);
  for (Index step = 0; step < effort.steps; ++step) {
    if (is_exhausted(candidate)) return Ending::kExhausted;
    double scale = std::max(at_.scale, least_scale);
    // The proof needs the prices to as many digits as the value. Where the rates level off, they are far
    // less.
    if (effort.accuracy <= settings::kRefinement.accuracy) {
      scale = std::clamp(at_.prices() / settings::kSmallPrices,
                         settings::kLeastScale * settings::kSmallPrices * scale, scale);
    }
    const Progress progress = method.step(at_, accuracy * scale);
    const bool has_new_cuts = renew_cuts(progress, effort);
    record(candidate, uses_newton || !program_.balls.empty());
    // Whatever the multipliers, the merit's maximum is no lower than the optimum.
    if (step > 2 && at_.merit() + settings::kHope * progress.left < cutoff) return Ending::kHopeless;
    if (has_new_cuts) {
      method.follow_multipliers();
      continue;
    }
    const Multipliers::Verdict verdict = multipliers_.update(at_, progress);
    const bool is_converged =
        progress.is_converged || (!program_.balls.empty() && steps_since_cuts_ == 0 &&
                                  progress.left < settings::kWithinGap * effort.gap * scale);
    if (verdict == Multipliers::Verdict::kMet && is_converged) return Ending::kConverged;
    if (verdict == Multipliers::Verdict::kStalled) {
      const double allowed =
          std::max(settings::kFeasible, accuracy < settings::kCoarse.accuracy ? effort.gap : 0);
      return multipliers_.error() <= allowed ? Ending::kConverged : Ending::kStalled;
    }
    if (verdict == Multipliers::Verdict::kMet || verdict == Multipliers::Verdict::kWaiting) continue;
    method.follow_multipliers();
    // If the point stays where it is, the multipliers only swing around it.
    if (progress.is_converged && program_.has_cones() && accuracy < settings::kCoarse.accuracy) {
      accuracy = std::max(accuracy / settings::kPenaltyGrowth, settings::kRefinement.accuracy);
    }
    // What the cones lack may be a stream, or less power.
    const double share = std::sqrt(settings::kStage.accuracy);
    bool has_changed = add_missing_slack(merit_, at_, share);
    if (verdict == Multipliers::Verdict::kSlow && !program_.is_shrinkable &&
        multipliers_.error() > settings::kCoarse.violation) {
      drop_faded_streams(merit_, metric_, at_, settings::kCoarse.accuracy);
      add_missing_streams(merit_, at_, candidate.silenced, share);
      has_changed = true;
    }
    if (has_changed) method.restart(effort);
  }
  return Ending::kOutOfSteps;
}

// Iterates, and again with each stream that is missing, for as long as that gains.
void LocalSolver::converge(Candidate& candidate, const Effort& effort, double cutoff) {
  load(candidate);
  multipliers_.start(at_, candidate.multipliers, effort);
  if (!program_.balls.empty()) {
    gap_ = exchange_cuts(merit_, at_);
    steps_since_cuts_ = 0;
    multipliers_.follow_cuts(at_, std::max(gap_, settings::kCoarse.gap));
  }
  if (!candidate.path.empty() || effort.damping < settings::kCoarse.damping) {
    drop_faded_streams(merit_, metric_, at_, settings::kCoarse.accuracy);
  }
  if (candidate.path.empty() && !candidate.is_given && !is_exhausted(candidate)) record(candidate, true);
  Candidate last;
  for (Index round = 0;; ++round) {
    const Ending ending = iterate(candidate, effort, cutoff);
    const bool is_over = ending == Ending::kHopeless || ending == Ending::kExhausted;
    if (!is_over) drop_faded_streams(merit_, metric_, at_, effort.accuracy);
    assess(candidate);
    candidate.is_stationary = ending == Ending::kConverged;
    candidate.is_hopeless = ending == Ending::kHopeless;
    const double enough = 10 *
                              std::max({effort.accuracy, effort.violation / 100,
                                        program_.balls.empty() ? 0 : effort.gap / 10}) *
                              at_.scale +
                          at_.noise;
    if (round > 0 && !(candidate.estimate > last.estimate + enough)) {
      // Streams that gain nothing were rounding, or come from multipliers that are not unique.
      if (last.is_stationary && !candidate.is_stationary && ending != Ending::kExhausted)
        candidate = std::move(last);
      return;
    }
    if (round > 0 && senders(program_, candidate.point) <= senders(program_, last.point))
      candidate.widening += candidate.estimate - last.estimate;
    if (is_over || ending == Ending::kStalled) return;
    if (round > program_.dimension + settings::kStalls) {
      candidate.is_stationary = false;
      return;
    }
    // A gradient that exceeds its price by some share gains about the square of it.
    const double share = effort.accuracy > settings::kRefinement.accuracy ? 10 * std::sqrt(effort.accuracy)
                                                                          : settings::kDominance;
    if (!add_missing_streams(merit_, at_, candidate.silenced, share) &&
        (candidate.is_stationary || !effort.uses_newton)) {
      return;
    }
    last = candidate;
    if (last.is_stationary && !last.jams && (!narrow_ || last.value > narrow_->value)) narrow_ = last;
    multipliers_.start(at_, candidate.multipliers, effort);
  }
}

// The signal with the lowest rate among those that should fall silent, or -1.
Index LocalSolver::idlest(const Candidate& candidate, const std::vector<bool>& tried, bool is_final) const {
  const double rounding = settings::kSameValue * candidate.rates.cwiseAbs().sum();
  Index found = -1;
  for (Index k = 0; k < count(program_.signals); ++k) {
    const Silence silence = program_.signals[k].silence;
    if (silence == Silence::kNever || tried[k] || !sends(program_, candidate.point, k)) continue;
    const bool is_idle = silence == Silence::kAlways
                             ? candidate.rates[k] <= 0
                             : is_final && (silence == Silence::kUnwanted || candidate.rates[k] < -rounding);
    if (is_idle && (found < 0 || candidate.rates[k] < candidate.rates[found])) found = k;
  }
  return found;
}

void LocalSolver::solve(Candidate& candidate, const Effort& effort, double cutoff) {
  narrow_.reset();
  converge(candidate, effort, cutoff);
  // A new stream may make a receiver jam, and silencing that one may cost more than the stream has gained.
  const bool has_jammed = candidate.jams;
  std::vector<bool> tried(program_.signals.size());
  const double allowed = std::max(10 * effort.violation, settings::kFeasible);
  for (Index k = 0; !candidate.is_hopeless && (k = idlest(candidate, tried, effort.uses_newton)) >= 0;) {
    Candidate lean = candidate;
    lean.point = without_signal(program_, candidate.point, k);
    tried[k] = lean.silenced[k] = true;
    const bool must = program_.signals[k].silence == Silence::kAlways;
    const double least = must ? -kInfinity : candidate.value - settings::kCostOfSilence * candidate.scale;
    converge(lean, effort, must ? cutoff : -kInfinity);
    const bool is_feasible = lean.violation <= std::max(candidate.violation, allowed);
    const bool is_as_sure = must || lean.is_stationary || !candidate.is_stationary;
    if (lean.is_hopeless || (is_feasible && is_as_sure && lean.value >= least)) candidate = std::move(lean);
  }
  if (has_jammed && narrow_ && narrow_->violation <= allowed && narrow_->value > cutoff &&
      (candidate.jams || narrow_->value > candidate.value)) {
    candidate = *narrow_;
  }
}

void LocalSolver::pass_stages(Candidate& candidate, double snr) {
  const double stages = std::ceil(std::log(snr / settings::kColdSnr) / std::log(settings::kStageRatio));
  for (int stage = stages > 0 ? static_cast<int>(stages) : 0; stage > 0; --stage) {
    amplitude_ = std::pow(settings::kStageRatio, -stage / 2.0);
    converge(candidate, program_.map && !program_.has_paths() ? settings::kHardwareStage : settings::kStage,
             -kInfinity);
  }
  amplitude_ = 1;
}

void LocalSolver::shrink(Candidate& candidate) {
  candidate.point.x.head(candidate.point.entries()) /= std::sqrt(1 + candidate.violation);
  fit_slack(program_, candidate.point);
  measure(candidate);
}

void LocalSolver::fit_power(Candidate& candidate) {
  measure(candidate);
  if (program_.is_shrinkable && candidate.violation > 0) shrink(candidate);
  // Where more power is better, a start that loses with it is still better left to the local solve.
  while (!program_.is_staged) {
    Candidate quieter = candidate;
    quieter.point.x.head(quieter.point.entries()) /= 2;
    fit_slack(program_, quieter.point);
    measure(quieter);
    const bool gains = quieter.value > candidate.value && quieter.rates.maxCoeff() > settings::kLeastScale;
    // No floor is missed by more than itself, so such a violation is a cap's.
    const bool is_too_loud =
        candidate.violation > 1 && quieter.violation < candidate.violation * (1 - settings::kFaint);
    const bool is_no_worse = gains && quieter.violation <= std::max(candidate.violation, settings::kFeasible);
    if (!is_too_loud && !is_no_worse) break;
    candidate = std::move(quieter);
  }
}

void LocalSolver::restore(Candidate& candidate, double goal) {
  const Effort& effort = settings::kPhaseOne;
  if (program_.is_shrinkable) {
    shrink(candidate);
    return;
  }
  load(candidate);
  multipliers_.start_without_objective(at_);
  newton_.restart(effort);
  for (Index step = 0; step < effort.steps && !clock_.is_late(limits_.grace); ++step) {
    if (merit_.rows.violation(at_.rows) <= goal) break;
    const double before = at_.merit();
    const Progress progress = newton_.step(at_, -effort.accuracy * before);
    if (!progress.is_converged && at_.merit() < before * (1 - settings::kFaint)) {
      // Slow steps are a sign that a stream is missing, long before they come to rest.
      if (add_missing_streams(merit_, at_, candidate.silenced, settings::kMostNewPower))
        newton_.restart(effort);
    } else if (progress.is_converged) {
      drop_faded_streams(merit_, metric_, at_, effort.accuracy);
      if (!add_missing_streams(merit_, at_, candidate.silenced, settings::kDominance)) break;
      newton_.restart(effort);
    }
  }
  assess_exactly(candidate);
  if (candidate.violation <= settings::kFeasible) return;
  candidate.multipliers = at_.rows.slopes;
  candidate.price = std::max(at_.price, 0.0);
}

void LocalSolver::drop_useless_signals(Candidate& candidate) {
  for (Index k = 0; k < count(program_.signals); ++k) {
    if (program_.signals[k].is_needed || !sends(program_, candidate.point, k)) continue;
    const bool has_rate = program_.signals[k].silence != Silence::kNever;
    if (has_rate && candidate.rates[k] > settings::kLeastScale * candidate.scale) continue;
    Candidate lean = candidate;
    lean.point = without_signal(program_, candidate.point, k);
    measure(lean);
    const bool is_as_good = lean.value >= candidate.value - settings::kRefinement.violation * candidate.scale;
    const bool is_feasible = lean.violation <= std::max(candidate.violation, settings::kRefinement.violation);
    if (is_as_good && is_feasible && (candidate.jams || !lean.jams)) candidate = std::move(lean);
  }
}

void LocalSolver::find_filters(const Candidate& candidate) {
  load(candidate);
  merit_.pull_back(at_, candidate.weights, at_.gradient);
  merit_.log_dets.keep_gradient(at_.log_dets);
}

std::vector<Matrix> LocalSolver::channel_gradients(Candidate candidate, const Effort& effort) {
  if (!program_.balls.empty() && candidate.multipliers.size() > 0 && !is_exhausted(candidate)) {
    // The last cuts hardly move the value, but they upset the multipliers. Some steps on them settle those.
    Method& method = effort.uses_newton ? static_cast<Method&>(newton_) : quasi_newton_;
    load(candidate);
    multipliers_.start(at_, candidate.multipliers, effort);
    multipliers_.follow_cuts(at_, settings::kCoarse.gap);
    method.restart(effort);
    for (Index step = 0; step < settings::kStepsOnCuts; ++step) {
      if (method.step(at_, effort.accuracy * at_.scale).is_converged) break;
    }
    candidate.point = at_.point;
    candidate.weights = at_.weights;
  }
  find_filters(candidate);
  return merit_.log_dets.received.in_channels(at_.point, at_.point.x, at_.log_dets.filters, nullptr).matrices;
}

Setting& LocalSolver::weighed_setting(const Candidate& candidate) {
  find_filters(candidate);
  Received& received = merit_.log_dets.received;
  at_.log_dets.setting.weights =
      received.in_channels(at_.point, at_.point.x, at_.log_dets.filters, candidate.weights.data());
  return received.weighed(at_.log_dets);
}

std::vector<Vector> LocalSolver::neighbours(const Candidate& candidate, Index most) {
  return program_.map->neighbours(weighed_setting(candidate), most);
}

Jumps LocalSolver::jumps(const Candidate& candidate, Index move, Random& random) {
  return program_.map->jumps(weighed_setting(candidate), move, random);
}

Vector LocalSolver::lagrangians(const Candidate& candidate, const Candidate& priced) {
  const Index signals = count(program_.signals);
  Vector weights = merit_.rows.shared_weights(priced.multipliers);
  weights[program_.power_value()] = priced.weights[program_.power_value()];
  load(candidate);
  Vector found = merit_.log_dets.by_carrier(at_.log_dets, weights);
  merit_.rows.evaluate_exactly(at_.rows, sizes_);
  const auto add = [&](Index carrier, Index value) {
    if (weights[value] != 0) found[carrier] += weights[value] * at_.rows.values[value];
  };
  for (const LogDet& term : program_.log_dets) {
    for (Index i = 0; term.size > 1 && i < term.size; ++i) add(i * found.size() / term.size, term.first + i);
  }
  for (const Operation& operation : program_.operations) {
    if (operation.carrier >= 0) add(operation.carrier, operation.output);
  }
  Vector linear = Vector::Zero(at_.point.x.size());
  Matrix lifted = Matrix::Zero(program_.lifted, at_.point.columns());
  merit_.forms.add_gradient(at_.point, at_.forms, weights, linear, lifted);
  if (lifted.size() > 0)
    add_inner(at_.point.factors(linear), merit_.log_dets.received.mixer(at_.log_dets), lifted);
  linear.array() *= at_.point.x.array() / 2;
  for (Index c = 0; c < found.size(); ++c) {
    const Index first = at_.point.place(at_.point.edges[c * signals]);
    found[c] += linear.segment(first, at_.point.place(at_.point.edges[(c + 1) * signals]) - first).sum();
  }
  return found;
}

}  // namespace cvxsec
