#include "local/metric.h"

#include <cmath>
#include <utility>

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
  family_.resize(program.blocks());
  filters_.resize(program.blocks());
  merit_.projection.curvatures.resize(program.blocks());
  for (Index c = 0; c < program.carriers(); ++c) {
    merit_.prices(at, c, true, prices_);
    merit_.log_dets.node_matrices(point, at.log_dets, at.weights.data(), c, Sum::kCurvature, by_node_);
    for (Index k = 0, anchor = -1; k < signals; ++k) {
      if (point.streams(c * signals + k) == 0) continue;
      if (anchor >= 0 && prices_.places[k] == prices_.places[anchor]) {
        if (auto update = merit_.log_dets.difference(at.log_dets, c, by_node_[k], by_node_[anchor],
                                                     settings::kSameCurvature)) {
          update->core *= 2;
          family_.relate(c * signals + k, c * signals + anchor, std::move(*update));
          continue;
        }
      }
      anchor = k;
      Matrix& matrix = family_.anchor(c * signals + k) = prices_[k];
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
    solve_lower(family_.root(b), gains[b]);
    solve_upper(family_.root(b), gains[b]);
    if (const Matrix* open = merit_.program.projector(b)) gains[b] = product(*open, gains[b]);
  }
  merit_.reduce(at);
}

template <class Work>
void Metric::for_each_anchor(const Point& point, Work work) const {
  const Index blocks = count(point.edges) - 1;
  for (Index first = 0, end = 1; first < blocks; first = end++) {
    if (point.streams(first) == 0) continue;
    while (end < blocks && (point.streams(end) == 0 || family_.anchor_of(end) == first)) ++end;
    work(first, end);
  }
}

Matrix Metric::sizes(Index block, In factor) const {
  Matrix bent = product(family_.matrix(family_.anchor_of(block)), factor);
  family_.add_update_times(block, factor, bent);
  return inner(factor, bent);
}

void Metric::add_times(const Point& point, const Vector& vector, double factor, Vector& out) const {
  const Vector scaled = factor * vector;
  for_each_anchor(point, [&](Index first, Index end) {
    add_product(point.factors(out, first, end), family_.matrix(first), point.factors(scaled, first, end));
    for (Index b = first + 1; b < end; ++b) {
      if (point.streams(b) > 0)
        family_.add_update_times(b, point.factors(scaled, b, b + 1), point.factors(out, b, b + 1));
    }
  });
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
  for (Index b = 0; b + 1 < count(point.edges); ++b) {
    if (point.streams(b) == 0) continue;
    // Past the deadline, a large block is not waited for.
    const bool is_anchor = family_.anchor_of(b) == b;
    const bool is_late = is_anchor && point.dimension > settings::kDenseSize && clock_.is_late();
    if ((is_late || !family_.factorise(b)) && is_anchor) family_.factorise_diagonal(b);
  }
}

// The part of each block's factor that its anchor lacks.
void Metric::correct(const Point& point, Index first, Index end, double* vector) const {
  for (Index b = first + 1; b < end; ++b) {
    auto* own = reinterpret_cast<Complex*>(vector + point.place(point.edges[b]));
    if (point.streams(b) > 0) family_.correct(b, Eigen::Map<Matrix>(own, point.dimension, point.streams(b)));
  }
}

void Metric::whiten(const Point& point, double* columns, Index number, Index stride) const {
  using Strided = Eigen::Map<Matrix, 0, Eigen::OuterStride<>>;
  const auto at = [&](Index column) { return reinterpret_cast<Complex*>(columns + point.place(column)); };
  for_each_anchor(point, [&](Index first, Index end) {
    const Index from = point.edges[first];
    if (number == 1)
      solve_lower(family_.root(first),
                  Eigen::Map<Matrix>(at(from), point.dimension, point.edges[end] - from));
    for (Index j = from; number > 1 && j < point.edges[end]; ++j) {
      // Past the deadline no step follows, so this is not waited for.
      if (point.dimension > settings::kDenseSize && clock_.is_late()) return;
      solve_lower(family_.root(first),
                  Strided(at(j), point.dimension, number, Eigen::OuterStride<>(stride / 2)));
    }
    for (Index i = 0; i < number; ++i) correct(point, first, end, columns + i * stride);
  });
  for (Index i = 0; i < number; ++i) {
    Eigen::Map<Vector>(columns + i * stride + point.entries(), tail_.size()).array() /= tail_.array().sqrt();
  }
}

void Metric::unwhiten(const Point& point, Vector& vector) const {
  for_each_anchor(point, [&](Index first, Index end) {
    correct(point, first, end, vector.data());
    solve_upper(family_.root(first), point.factors(vector, first, end));
  });
  vector.tail(tail_.size()).array() /= tail_.array().sqrt();
}

void Metric::solve(const Point& point, Vector& vector) const {
  whiten(point, vector.data(), 1, 0);
  unwhiten(point, vector);
}

}  // namespace cvxsec
