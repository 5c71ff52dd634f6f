#include "local/projection.h"

#include <cmath>
#include <utility>

#include "settings.h"

namespace cvxsec {
namespace {

// What the beams move by is itself heard through the change. Each pass takes out one more order of that.
constexpr int kPasses = 3;

}  // namespace

void Projection::subtract(const Point& point, Index carrier, const Matrix& change, const Vector& moved,
                          Vector& out) {
  const Index first = carrier * count(program_.signals);
  const Index end = first + count(program_.signals);
  heard_.setZero(change.rows(), point.edges[end] - point.edges[first]);
  add_product(heard_, change, point.factors(moved, first, end));
  heard_ = -heard_;
  for (Index b = first; b < end; ++b) {
    if (gains[b].size() == 0) continue;
    add_product(point.factors(out, b, b + 1), gains[b],
                heard_.middleCols(point.edges[b] - point.edges[first], point.streams(b)));
  }
}

void Projection::follow(const Received::Expansion& from, Point& point, Received::Expansion& at) {
  received_.find_channels(point, at);
  changes_.resize(program_.carriers());
  for (Index c = 0; c < count(changes_); ++c)
    changes_[c] = at.setting.response.matrices[c] - from.setting.response.matrices[c];
  last_ = point.x.head(point.entries());
  for (int pass = 0; pass < kPasses; ++pass, last_.swap(next_)) {
    next_.setZero(last_.size());
    for (Index c = 0; c < count(changes_); ++c) subtract(point, c, changes_[c], last_, next_);
    point.x.head(next_.size()) += next_;
  }
}

void Projection::widen(const Point& point, const Received::Expansion& at, Vector& step) {
  const std::vector<Matrix>& changes = received_.find_changes(point, at, step).matrices;
  for (Index c = 0; c < program_.carriers(); ++c) subtract(point, c, changes[c], point.x, step);
}

void Projection::reduce(const Point& point, const Received::Expansion& at, const Vector& gradient) {
  if (!is_on(at)) return;
  filters_.setZero(at.heard.rows(), at.heard.cols());
  for (Index b = 0; b < program_.blocks(); ++b) {
    if (gains[b].size() == 0) continue;
    add_inner(filters_.middleCols(point.edges[b], point.streams(b)), gains[b],
              point.factors(gradient, b, b + 1));
  }
  filters_ = -filters_;
  received_.add_in_channels(point, point.x, filters_);
}

void Projection::extend(const Point& point, const Received::Expansion& at, Vector& gradient) {
  received_.in_channels(point, point.x, filters_.setZero(at.heard.rows(), at.heard.cols()), nullptr);
  reduce(point, at, gradient);
  received_.finish(point, at, gradient);
}

Matrix Projection::curvature_times(Index block, In heard) const {
  const Matrix& stacked = curvatures[block];
  Matrix found = Matrix::Zero(heard.rows(), heard.cols());
  for (Index node = 0; node < count(program_.nodes); ++node) {
    const auto [first, height, copies] = program_.members(node);
    for (Index j = 0, row = first; height <= stacked.cols() && j < copies; ++j, row += height) {
      add_product(found.middleRows(row, height), stacked.block(row, 0, height, height),
                  heard.middleRows(row, height));
    }
  }
  return found;
}

bool Projection::add_stiff_rows(const Point& point, const Received::Expansion& at, const Vector& tail,
                                RealMatrix& rows) {
  const Index height = at.heard.rows();
  if (height > settings::kMostStiff) return false;
  // A random step, of unit curvature in each parameter, shows how much each row moves.
  Random random(0, 0);
  last_.setZero(point.x.size());
  for (Index i = 0; i < tail.size(); ++i)
    last_[point.entries() + i] = (random.uniform() < 0.5 ? 1 : -1) / std::sqrt(tail[i]);
  const std::vector<Matrix>& changes = received_.find_changes(point, at, last_).matrices;

  std::vector<std::pair<Index, Matrix>> stiff;  // a column of Y, and a filter on it
  for (Index b = 0; b < program_.blocks(); ++b) {
    if (gains[b].size() == 0) continue;
    const Index carrier = b / count(program_.signals);
    const Vector moves = changes[carrier].rowwise().norm().array() + kTiny;
    // M (I - F K) is the curvature in Y that the beams leave.
    const Matrix left =
        Matrix::Identity(height, height) - product(received_.channels(at).matrices[carrier], gains[b]);
    const Spectrum found = spectrum(moves.asDiagonal() * curvature_times(b, left) * moves.asDiagonal());
    for (Index j = point.edges[b]; j < point.edges[b + 1]; ++j) {
      const double power = point.factors(point.x).col(j).squaredNorm();
      for (Index i = height - 1; i >= 0 && found.values[i] * power > settings::kStiff; --i) {
        const Matrix filter = std::sqrt(2 * found.values[i]) * found.vectors.col(i).cwiseQuotient(moves);
        stiff.emplace_back(j, filter);
        stiff.emplace_back(j, Complex(0, 1) * filter);
      }
    }
    if (count(stiff) > settings::kMostStiff) return false;
  }
  Index next = rows.cols();
  rows.conservativeResize(Eigen::NoChange, next + count(stiff));
  for (const auto& [column, filter] : stiff) {
    filters_.setZero(height, point.columns()).col(column) = filter;
    received_.in_channels(point, point.x, filters_, nullptr);
    received_.finish(point, at, next_.setZero(rows.rows()));
    rows.col(next++) = next_;
  }
  return true;
}

void Projection::add_gradient_of_excess(const Point& point, const Received::Expansion& at,
                                        const Matrix& excess, Vector& gradient) {
  filters_.resize(excess.rows(), excess.cols());
  for (Index b = 0; b < program_.blocks(); ++b) {
    if (point.streams(b) == 0) continue;
    filters_.middleCols(point.edges[b], point.streams(b)) =
        -2 * curvature_times(b, excess.middleCols(point.edges[b], point.streams(b)));
  }
  received_.pull_back(point, at, filters_, nullptr, next_.setZero(gradient.size()));
  reduce(point, at, next_);
  received_.finish(point, at, next_);
  gradient += next_;
}

}  // namespace cvxsec
