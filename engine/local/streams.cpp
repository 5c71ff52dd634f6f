#include "local/streams.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "settings.h"

namespace cvxsec {
namespace {

// A new stream's power is sought among so many, which fall by the factor 4.
constexpr int kTrialPowers = 14;

// The directions in which `gradient` is positive, by more than a share of `size`, each at a likely amplitude.
Matrix rising_beams(const Matrix& gradient, const Matrix& size, double share, double unit, Index most) {
  Matrix root = size;
  if (!cholesky(root)) return {};
  Matrix whitened = gradient;
  solve_lower(root, whitened);
  whitened.adjointInPlace();
  solve_lower(root, whitened);
  const Spectrum found = spectrum(whitened);
  const double least = std::max(share, found.values.maxCoeff() / 3);
  const Index number = std::min(most, (found.values.array() > least).count());
  Matrix beams = found.vectors.rightCols(number);
  solve_upper(root, beams);
  for (Index j = 0; j < number; ++j) {
    const double excess = found.values.tail(number)[j] + settings::kLeastNewStream;
    const double most_power = settings::kMostNewPower / beams.col(j).squaredNorm();
    beams.col(j) *= std::sqrt(unit > 0 ? std::min(excess * unit, most_power) : most_power);
  }
  return beams;
}

std::vector<Matrix> missing_beams(Merit& merit, const Evaluation& at, const std::vector<bool>& closed,
                                  double share) {
  const Program& program = merit.program;
  const Index signals = count(program.signals);
  const auto carriers = static_cast<double>(program.carriers());
  std::vector<Matrix> beams(program.blocks());
  Prices linear;
  Family margins;  // share x size - gradient, which is definite where no stream is missing
  margins.resize(2);
  std::vector<Matrix> net;
  std::vector<Matrix> gross;
  Matrix gradient;
  Matrix size;
  for (Index c = 0; c < program.carriers(); ++c) {
    merit.prices(at, c, false, linear);
    merit.log_dets.node_matrices(at.point, at.log_dets, at.weights.data(), c, Sum::kGradient, net);
    merit.log_dets.node_matrices(at.point, at.log_dets, at.weights.data(), c, Sum::kGross, gross);
    Index anchor = -1;
    const auto follows_anchor = [&](Index k) {
      if (anchor < 0 || !program.shares_factors() || linear.places[k] != linear.places[anchor]) return false;
      auto update = merit.log_dets.difference(at.log_dets, c, share * gross[k] - net[k],
                                              share * gross[anchor] - net[anchor], 0);
      if (update) margins.relate(1, 0, std::move(*update));
      return update && margins.factorise(1);
    };
    for (Index k = 0; k < signals; ++k) {
      const Index b = c * signals + k;
      const Index room = program.signals[k].most_streams - at.point.streams(b);
      if (closed[k] || room <= 0 || follows_anchor(k)) continue;
      gradient = linear[k];
      merit.log_dets.add_congruence(at.log_dets, c, net[k], gradient);
      size.setZero(program.dimension, program.dimension);
      merit.log_dets.add_congruence(at.log_dets, c, gross[k], size);
      size.diagonal().array() += linear[k].norm() + settings::kRounding * size.trace().real() + kTiny;
      close_nulls(program.projector(b), 0, gradient);
      close_nulls(program.projector(b), size.trace().real(), size);
      margins.anchor(0) = share * size - gradient;
      anchor = margins.factorise(0) ? k : -1;
      if (anchor >= 0) continue;
      beams[b] = rising_beams(gradient, size, share, at.gross / carriers,
                              std::min(room, at.point.streams(b) + settings::kMostNewStreams));
    }
  }
  return beams;
}

Point widened(const Program& program, const Point& point, const std::vector<Matrix>& beams, double power) {
  std::vector<Matrix> blocks = point.blocks();
  for (Index b = 0; b < count(blocks); ++b) {
    if (beams[b].cols() == 0) continue;
    blocks[b].conservativeResize(Eigen::NoChange, blocks[b].cols() + beams[b].cols());
    blocks[b].rightCols(beams[b].cols()) = std::sqrt(power) * beams[b];
  }
  return {program, blocks, point.reals(), point.slack()};
}

// Moves to the best of the points that `with_power` gives. If none gains visibly, it takes that at 1.
template <class Points>
void take_best(Merit& merit, Evaluation& at, Points with_power) {
  Evaluation trial;
  double best = at.merit() + at.noise;
  double chosen = 0;
  for (int i = 0; i < kTrialPowers; ++i) {
    const double power = std::ldexp(4.0, -2 * i);
    trial.point = with_power(power);
    merit.evaluate(trial);
    if (trial.merit() > best) {
      best = trial.merit();
      chosen = power;
    } else if (chosen > 0 || std::abs(trial.merit() - at.merit()) <= at.noise) {
      break;
    }
  }
  at.point = with_power(chosen > 0 ? chosen : 1);
  merit.evaluate(at);
  merit.differentiate(at);
}

}  // namespace

Vector rates_at(const Program& program, const Evaluation& at) {
  Vector rates = Vector::Constant(program.rate_weights.size(), kInfinity);
  for (Index p = 0; p < count(program.owners); ++p) {
    rates[program.owners[p]] =
        std::min(rates[program.owners[p]], at.rows.arguments[program.pieces().first + p]);
  }
  return rates;
}

bool sends(const Program& program, const Point& point, Index signal) {
  for (Index b = signal; b < program.blocks(); b += count(program.signals)) {
    if (point.streams(b) > 0) return true;
  }
  return false;
}

Index senders(const Program& program, const Point& point) {
  Index found = 0;
  for (Index k = 0; k < count(program.signals); ++k) found += sends(program, point, k) ? 1 : 0;
  return found;
}

Point without_signal(const Program& program, const Point& point, Index signal) {
  std::vector<Matrix> blocks = point.blocks();
  for (Index b = signal; b < program.blocks(); b += count(program.signals)) blocks[b].resize(0, 0);
  Point lean(program, blocks, point.reals(), 0);
  fit_slack(program, lean);
  return lean;
}

void drop_faded_streams(Merit& merit, Metric& metric, Evaluation& at, double share) {
  const Program& program = merit.program;
  const double least = 2 * share * at.gross / static_cast<double>(program.carriers());
  const bool drops_slack =
      at.point.slack() != 0 && at.point.slack() * at.point.slack() < share && at.price > 0;
  bool has_changed = drops_slack;
  metric.update(at);
  std::vector<Matrix> blocks = at.point.blocks();
  // Silence is a saddle. The metric cannot show it, since it follows the point's own power.
  if (at.point.columns() > 0 && at.point.x.head(at.point.entries()).norm() < settings::kRounding) {
    blocks.assign(blocks.size(), Matrix(program.dimension, 0));
    has_changed = true;
  }
  for (Index b = 0; b < count(blocks); ++b) {
    if (blocks[b].cols() == 0) continue;
    const Matrix sizes = metric.sizes(b, blocks[b]);
    if (Matrix rest = sizes - least * Matrix::Identity(sizes.rows(), sizes.rows()); cholesky(rest)) continue;
    const Spectrum found = spectrum(sizes);
    const Index fewest = program.carriers() == 1 && program.signals[b].is_needed ? 1 : 0;
    const Index kept = std::max((found.values.array() > least).count(), fewest);
    blocks[b] = product(blocks[b], found.vectors.rightCols(kept));
    has_changed = true;
  }
  if (!has_changed) return;
  Evaluation lean;
  lean.point = Point(program, blocks, at.point.reals(), drops_slack ? 0 : at.point.slack());
  merit.evaluate(lean);
  // A faint stream may still be what meets a limit.
  if (!(lean.merit() >= at.merit() - static_cast<double>(at.point.columns()) * least - at.noise)) return;
  at = std::move(lean);
  merit.differentiate(at);
}

bool add_missing_streams(Merit& merit, Evaluation& at, const std::vector<bool>& closed, double share) {
  const Program& program = merit.program;
  const Index signals = count(program.signals);
  std::vector<Matrix> beams = missing_beams(merit, at, closed, share);
  const auto is_empty = [&] {
    return std::all_of(beams.begin(), beams.end(), [](const Matrix& x) { return x.cols() == 0; });
  };
  if (is_empty()) return add_missing_slack(merit, at, share);
  // A silent receiver may gain only by jamming, which is not its to do, unless the cones ask for it.
  const bool may_jam = !program.is_shrinkable && merit.rows.violation(at.rows) > settings::kCoarse.violation;
  Evaluation trial;
  trial.point = widened(program, at.point, beams, settings::kFaint);
  merit.evaluate(trial);
  const Vector rates = rates_at(program, trial);
  for (Index k = 0; !may_jam && k < signals; ++k) {
    if (program.signals[k].silence != Silence::kAlways || rates[k] > 0 || sends(program, at.point, k))
      continue;
    for (Index b = k; b < program.blocks(); b += signals) beams[b].resize(0, 0);
  }
  if (is_empty()) return add_missing_slack(merit, at, share);
  const Point before = at.point;
  take_best(merit, at, [&](double power) { return widened(program, before, beams, power); });
  add_missing_slack(merit, at, share);
  return true;
}

bool add_missing_slack(Merit& merit, Evaluation& at, double share) {
  const double excess = -at.price / (at.gross + kTiny);
  const double wanted = std::min(excess + settings::kLeastNewStream, settings::kMostNewPower);
  if (!(excess > share) || at.point.slack() * at.point.slack() > settings::kFaint * wanted) return false;
  Point moved = at.point;
  take_best(merit, at, [&](double power) {
    moved.slack() = std::sqrt(power * wanted);
    return moved;
  });
  return true;
}

}  // namespace cvxsec
