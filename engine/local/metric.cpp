#include "local/metric.h"

#include <cmath>

#include "settings.h"

namespace cvxsec {

void close_nulls(const Matrix* projector, double size, Matrix& matrix) {
  if (projector == nullptr) return;
  matrix = product(*projector, product(matrix, *projector)) - size * *projector;
  matrix.diagonal().array() += size;
}

void Metric::update(const Evaluation& at) {
  const Program& program = merit_.program;
  const Point& point = at.point;
  const Index signals = count(program.signals);
  const double floor = settings::kMetricFloor * at.gross + kTiny;
  const double per_power = floor / (point.x.head(point.entries()).squaredNorm() + kTiny) + kTiny;
  matrices_.resize(program.blocks());
  filters_.resize(program.blocks());
  merit_.projection.curvatures.resize(program.blocks());
  for (Index c = 0; c < program.carriers(); ++c) {
    merit_.prices(at, c, true, prices_);
    merit_.log_dets.node_matrices(point, at.log_dets, at.weights.data(), c, Sum::kCurvature, by_node_);
    for (Index k = 0; k < signals; ++k) {
      if (point.streams(c * signals + k) == 0) continue;
      Matrix& matrix = matrices_[c * signals + k] = prices_[k];
      const Matrix& filters = merit_.log_dets.add_congruence(at.log_dets, c, by_node_[k], matrix);
      if (at.log_dets.is_free) {
        filters_[c * signals + k] = 2 * filters;
        merit_.projection.curvatures[c * signals + k].swap(by_node_[k]);
      }
      const double size = matrix.trace().real();
      matrix.diagonal().array() += per_power + settings::kRounding * size;
      close_nulls(program.projector(c * signals + k), size + per_power, matrix);
      matrix *= 2;
    }
  }
  tail_.setConstant(program.scalars + program.parameters + 1, at.gross + kTiny);
  tail_[tail_.size() - 1] = 2 * (std::abs(at.price) + floor);
  has_paths_ = at.log_dets.is_free && program.has_paths();
  if (!at.log_dets.is_free) return;
  auto sizes = tail_.segment(program.scalars, program.parameters);
  program.map->find_sizes(merit_.log_dets.received.weighed(at.log_dets), sizes.data());
  sizes.array() += settings::kLeastScale * at.gross / static_cast<double>(program.parameters) + kTiny;
  // A diagonal would count each link's tension as if its neighbours stood still.
  for (const ChannelMap::Path& path : program.map->paths()) {
    sizes.segment(path.first, path.size)
        .setConstant(settings::kPathCurvature * at.gross / static_cast<double>(path.size) / tension(path) +
                     kTiny);
  }
}

double Metric::tension(const ChannelMap::Path& path) {
  return std::pow(settings::kPathScale * static_cast<double>(path.size) / static_cast<double>(path.axes), 2);
}

void Metric::set_projection(Evaluation& at) {
  if (!at.log_dets.is_free) return;
  std::vector<Matrix>& gains = merit_.projection.gains;
  gains.resize(filters_.size());
  for (Index b = 0; b < count(gains); ++b) {
    gains[b].swap(filters_[b]);
    if (at.point.streams(b) == 0) {
      gains[b].resize(0, 0);
      continue;
    }
    solve_lower(roots_[b], gains[b]);
    solve_upper(roots_[b], gains[b]);
    if (const Matrix* open = merit_.program.projector(b)) gains[b] = product(*open, gains[b]);
  }
  merit_.reduce(at);
}

void Metric::add_times(const Point& point, const Vector& vector, double factor, Vector& out) const {
  const Vector scaled = factor * vector;
  for (Index b = 0; b < count(matrices_); ++b) {
    add_product(point.factors(out, b, b + 1), matrices_[b], point.factors(scaled, b, b + 1));
  }
  out.tail(tail_.size()) += tail_.cwiseProduct(scaled.tail(tail_.size()));
  if (!has_paths_) return;
  for (const ChannelMap::Path& path : merit_.program.map->paths()) {
    const Index first = point.first_parameter(merit_.program) + path.first;
    const Index links = path.size - path.axes;
    const Vector pull = tension(path) * tail_[first - point.entries()] *
                        (scaled.segment(first + path.axes, links) - scaled.segment(first, links));
    out.segment(first + path.axes, links) += pull;
    out.segment(first, links) -= pull;
  }
}

void Metric::factorise(const Point& point) {
  roots_.resize(matrices_.size());
  for (Index b = 0; b < count(roots_); ++b) {
    if (point.streams(b) == 0) continue;
    roots_[b] = matrices_[b];
    // Past the deadline, a large block is not waited for.
    if ((point.dimension > settings::kDenseSize && clock_.is_late()) || !cholesky(roots_[b])) {
      roots_[b] = matrices_[b].diagonal().cwiseAbs().cwiseSqrt().asDiagonal();
    }
  }
}

void Metric::whiten(const Point& point, double* columns, Index number, Index stride) const {
  using Strided = Eigen::Map<Matrix, 0, Eigen::OuterStride<>>;
  const auto at = [&](Index column) { return reinterpret_cast<Complex*>(columns + point.place(column)); };
  for (Index b = 0; b < count(roots_); ++b) {
    if (number == 1 && point.streams(b) > 0) {
      solve_lower(roots_[b], Eigen::Map<Matrix>(at(point.edges[b]), point.dimension, point.streams(b)));
      continue;
    }
    for (Index j = point.edges[b]; j < point.edges[b + 1]; ++j) {
      // Past the deadline no step follows, so this is not waited for.
      if (point.dimension > settings::kDenseSize && clock_.is_late()) return;
      solve_lower(roots_[b], Strided(at(j), point.dimension, number, Eigen::OuterStride<>(stride / 2)));
    }
  }
  for (Index i = 0; i < number; ++i) {
    Eigen::Map<Vector>(columns + i * stride + point.entries(), tail_.size()).array() /= tail_.array().sqrt();
  }
}

void Metric::unwhiten(const Point& point, Vector& vector) const {
  for (Index b = 0; b < count(roots_); ++b) {
    if (point.streams(b) > 0) solve_upper(roots_[b], point.factors(vector, b, b + 1));
  }
  vector.tail(tail_.size()).array() /= tail_.array().sqrt();
}

void Metric::solve(const Point& point, Vector& vector) const {
  whiten(point, vector.data(), 1, 0);
  unwhiten(point, vector);
}

}  // namespace cvxsec
