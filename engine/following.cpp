#include "following.h"

namespace cvxsec {
namespace {

// What the beams move by is itself heard through the change. Each pass takes out one more order of that.
constexpr int kPasses = 3;

}  // namespace

void Following::subtract(const Point& point, Index carrier, const Matrix& change, const Vector& moved,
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

void Following::follow(const Hearing::Expansion& from, Point& point, Hearing::Expansion& at) {
  hearing_.find_channels(point, at);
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

void Following::widen(const Point& point, const Hearing::Expansion& at, Vector& step) {
  const std::vector<Matrix>& changes = hearing_.find_changes(point, at, step).matrices;
  for (Index c = 0; c < program_.carriers(); ++c) subtract(point, c, changes[c], point.x, step);
}

void Following::reduce(const Point& point, const Hearing::Expansion& at, Vector& gradient) {
  filters_.setZero(at.heard.rows(), at.heard.cols());
  for (Index b = 0; b < program_.blocks(); ++b) {
    if (gains[b].size() == 0) continue;
    add_inner(filters_.middleCols(point.edges[b], point.streams(b)), gains[b],
              point.factors(gradient, b, b + 1));
  }
  filters_ = -filters_;
  hearing_.pull_to_parameters(point, point.x, at, filters_, nullptr, gradient);
}

}  // namespace cvxsec
