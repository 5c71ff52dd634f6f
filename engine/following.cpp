#include "following.h"

namespace cvxsec {

void Following::subtract(const Point& point, Index carrier, const Matrix& change, Vector& out) {
  const Index first = carrier * count(program_.signals);
  const Index end = first + count(program_.signals);
  heard_.setZero(change.rows(), point.edges[end] - point.edges[first]);
  add_product(heard_, change, point.factors(point.x, first, end));
  heard_ = -heard_;
  for (Index b = first; b < end; ++b) {
    if (gains[b].size() == 0) continue;
    add_product(point.factors(out, b, b + 1), gains[b],
                heard_.middleCols(point.edges[b] - point.edges[first], point.streams(b)));
  }
}

void Following::follow(const Hearing::Expansion& from, Point& point, Hearing::Expansion& at) {
  hearing_.find_channels(point, at);
  for (Index c = 0; c < program_.carriers(); ++c) {
    change_ = at.setting.response.matrices[c] - from.setting.response.matrices[c];
    subtract(point, c, change_, point.x);
  }
}

void Following::widen(const Point& point, const Hearing::Expansion& at, Vector& step) {
  const std::vector<Matrix>& changes = hearing_.find_changes(point, at, step).matrices;
  for (Index c = 0; c < program_.carriers(); ++c) subtract(point, c, changes[c], step);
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
