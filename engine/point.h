// The variables.
#pragma once

#include <vector>

#include "program.h"

namespace cvxsec {

// All blocks' columns side by side, then the scalars, then a slack s with |budget V|^2 + s^2 = 1.
// Steps and gradients are vectors in the same layout.
struct Point {
  Index dimension = 0;
  std::vector<Index> edges;  // each block's first column, and the end of the last
  Vector x;

  Point() = default;
  Point(const Program& program, const std::vector<Matrix>& blocks, const Vector& scalars, double slack);
  static Point silence(const Program& program);

  [[nodiscard]] Index columns() const { return edges.back(); }
  [[nodiscard]] Index streams(Index block) const { return edges[block + 1] - edges[block]; }
  // Where a column starts in x.
  [[nodiscard]] Index place(Index column) const { return 2 * dimension * column; }
  [[nodiscard]] Index entries() const { return place(columns()); }
  [[nodiscard]] double slack() const { return x[x.size() - 1]; }
  double& slack() { return x[x.size() - 1]; }
  [[nodiscard]] Vector scalars() const { return x.segment(entries(), x.size() - entries() - 1); }

  // The columns of the blocks [first, end) in a vector.
  [[nodiscard]] Eigen::Map<const Matrix> factors(const Vector& vector, Index first, Index end) const {
    return {reinterpret_cast<const Complex*>(vector.data() + place(edges[first])), dimension,
            edges[end] - edges[first]};
  }
  [[nodiscard]] Eigen::Map<Matrix> factors(Vector& vector, Index first, Index end) const {
    return {reinterpret_cast<Complex*>(vector.data() + place(edges[first])), dimension,
            edges[end] - edges[first]};
  }
  [[nodiscard]] Eigen::Map<const Matrix> factors(const Vector& vector) const {
    return factors(vector, 0, count(edges) - 1);
  }
  [[nodiscard]] Eigen::Map<Matrix> factors(Vector& vector) const {
    return factors(vector, 0, count(edges) - 1);
  }
  [[nodiscard]] Eigen::Map<const Matrix> block(Index index) const { return factors(x, index, index + 1); }
  [[nodiscard]] std::vector<Matrix> blocks() const;
};

// Takes out of a vector what the blocks' nulls forbid.
void confine(const Program& program, const Point& point, Vector& vector);
// Sets the slack to what the factors leave of the budget.
void fit_slack(const Program& program, Point& point);

}  // namespace cvxsec
