#include "local/multipliers.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {
namespace {

// The rounding of an argument, as a share of what is added up in it.
constexpr double kArgumentRounding = 16 * kEpsilon;

bool takes_pieces(const Program& program, const Operation& operation) {
  const auto first = program.row_columns.begin() + program.row_starts[operation.first];
  const auto end = program.row_columns.begin() + program.row_starts[operation.first + operation.size];
  const Operation& pieces = program.pieces();
  return std::any_of(first, end,
                     [&](Index i) { return i >= pieces.output && i < pieces.output + pieces.size; });
}

}  // namespace

void Multipliers::refresh(Evaluation& at) {
  merit_.rows.evaluate(at.rows);
  merit_.differentiate(at);
}

void Multipliers::find_roundings(Evaluation& at) {
  const auto& operations = merit_.program.operations;
  merit_.rows.evaluate_exactly(at.rows, sizes_);
  roundings_.setZero(count(operations));
  for (Index index = 0; index < count(operations); ++index) {
    for (Index i = 0; operations[index].has_multipliers() && i < operations[index].size; ++i) {
      const double size = merit_.rows.size_of_argument(operations[index].first + i, sizes_);
      roundings_[index] = std::max(roundings_[index], kArgumentRounding * size);
    }
  }
}

void Multipliers::start(Evaluation& at, const Vector& known, const settings::Effort& effort) {
  const Program& program = merit_.program;
  Rows& rows = merit_.rows;
  violation_ = least_violation_ = effort.violation;
  is_rough_ = !effort.uses_newton;
  last_error_ = least_error_ = kInfinity;
  stalls_ = waited_ = 0;
  rows.objective_weight = 1;
  rows.kink = effort.kink;
  rows.centres = known.size() > 0 ? known : Vector::Zero(program.arguments());
  rows.penalties.setConstant(kTiny);
  find_roundings(at);
  const double strongest = std::clamp(at.rows.values.head(program.power_value()).maxCoeff(), kTiny, 1.0);
  for (Index index = 0; index < count(program.operations); ++index) {
    const Operation& operation = program.operations[index];
    if (!operation.has_multipliers() || operation.is_cone()) continue;
    auto centre = rows.centres.segment(operation.first, operation.size);
    // A rate is measured against what its weakest piece hears, up to 1 nat.
    double size = operation.share;
    for (Index i = 0; i < operation.size; ++i)
      size = std::min(size, rows.size_of_argument(operation.first + i, sizes_));
    // Some of a group may hear nothing.
    size = operation.parameter > 0 ? strongest : std::max(size, settings::kLeastScale * strongest);
    if (operation.kind == Kind::kLog) {
      const double argument = at.rows.arguments[operation.first];
      centre[0] = 1 / (argument > settings::kLeastScale * size ? argument : size);
    } else {
      if (centre.isZero(0)) centre.setConstant(1 / static_cast<double>(operation.size));
      rows.penalties[index] = effort.tie_stiffness / (size * static_cast<double>(operation.size));
    }
  }
  // The other penalties are as good as 0 so far, which shows the prices at the centres.
  refresh(at);
  const Index entries = at.point.entries();
  const double slope =
      (at.gradient + at.price * at.normal).head(entries).norm() * at.point.x.head(entries).norm() / 2;
  const double level =
      std::max(std::min(slope, at.gross), at.spent) + settings::kLeastScale * at.gross + kTiny;
  bool has_changed = false;
  for (Index index = 0; index < count(program.operations); ++index) {
    const Operation& operation = program.operations[index];
    if (!operation.is_cone() && operation.kind != Kind::kLog) continue;
    const double own = rows.centres.segment(operation.first, operation.size).cwiseAbs().maxCoeff();
    // Where the rates level off, power is cheap and a nat is not.
    const double likely = operation.share * (takes_pieces(program, operation) ? at.gross + kTiny : level);
    rows.penalties[index] = operation.is_cone() ? effort.cone_stiffness * std::max(likely, own)
                                                : settings::kLogStiffness * own * own;
    has_changed = true;
  }
  most_penalties_ = settings::kMostPenalty * rows.penalties;
  if (has_changed) refresh(at);
}

void Multipliers::start_without_objective(Evaluation& at) {
  Rows& rows = merit_.rows;
  rows.objective_weight = 0;
  rows.kink = settings::kPhaseOne.kink;
  rows.penalties.setOnes();
  for (Index index = 0; index < rows.penalties.size(); ++index) {
    const Operation& operation = merit_.program.operations[index];
    if (operation.kind == Kind::kMinimum && operation.parameter > 0) {
      // A cone may take a minimum over a group, which must then be all but exact.
      rows.penalties[index] = settings::kLogStiffness / operation.parameter;
    } else {
      rows.centres.segment(operation.first, operation.size).setZero();
    }
  }
  refresh(at);
}

// For a cone, how far it is from being met with its multipliers. Otherwise the share of the value that the
// smoothing hides. What rounding explains is left out.
double Multipliers::error_of(const Evaluation& at, Index index) const {
  const Operation& operation = merit_.program.operations[index];
  const auto slopes = at.rows.slopes.segment(operation.first, operation.size);
  const auto arguments = at.rows.arguments.segment(operation.first, operation.size);
  double error =
      (slopes - merit_.rows.centres.segment(operation.first, operation.size)).cwiseAbs().maxCoeff() /
      merit_.rows.penalties[index];
  if (operation.kind == Kind::kMinimum) {
    const auto tail = static_cast<Index>(operation.parameter);
    error = slopes.dot(
        (arguments.array() - (tail > 1 ? tail_mean(arguments, tail) : arguments.minCoeff())).matrix());
  }
  error = std::max(error - roundings_[index], 0.0);
  if (operation.is_cone()) return error;
  return error * slopes.sum() * at.weights[operation.output] / at.scale;
}

void Multipliers::follow_cuts(Evaluation& at, double error) {
  violation_ = std::max(least_violation_, settings::kInnerAccuracy * error);
  last_error_ = least_error_ = kInfinity;
  stalls_ = waited_ = 0;
  const double penalty =
      settings::kLeastCutShare / std::clamp(error * at.scale, settings::kLeastScale * at.scale, 1 + at.scale);
  for (const Ball& ball : merit_.program.balls) {
    auto own = merit_.rows.penalties.segment(ball.operation, merit_.program.carriers());
    own = own.cwiseMin(penalty * settings::kCutShareRange).cwiseMax(penalty);
  }
  find_roundings(at);
  refresh(at);
}

Multipliers::Verdict Multipliers::update(Evaluation& at, const Progress& progress) {
  const auto& operations = merit_.program.operations;
  Rows& rows = merit_.rows;
  double change = 0;
  errors_.setZero(count(operations));
  for (Index index = 0; index < count(operations); ++index) {
    const Operation& operation = operations[index];
    if (!operation.has_multipliers()) continue;
    errors_[index] = error_of(at, index);
    change += at.weights[operation.output] / rows.penalties[index] *
              (at.rows.slopes - rows.centres).segment(operation.first, operation.size).squaredNorm();
  }
  error_ = errors_.maxCoeff();
  if (error_ <= violation_) return Verdict::kMet;
  const bool is_early = ++waited_ < (is_rough_ ? settings::kLeastInnerSteps : 0);
  if (!progress.is_converged && (is_early || progress.left > settings::kInnerAccuracy * change)) {
    return Verdict::kWaiting;
  }

  stalls_ = error_ < least_error_ / 2 ? 0 : stalls_ + 1;
  if (stalls_ == 0) least_error_ = error_;
  if (stalls_ > settings::kStalls) return Verdict::kStalled;
  const double fall = is_rough_ ? settings::kRoughFall : settings::kWantedFall;
  for (Index index = 0; index < count(operations); ++index) {
    if (errors_[index] <= std::max(violation_, fall * last_error_)) continue;
    rows.penalties[index] =
        std::min(settings::kPenaltyGrowth * rows.penalties[index], most_penalties_[index]);
  }
  last_error_ = error_;
  waited_ = 0;
  rows.centres = at.rows.slopes;
  find_roundings(at);
  refresh(at);
  return stalls_ > 0 ? Verdict::kSlow : Verdict::kMoved;
}

}  // namespace cvxsec
