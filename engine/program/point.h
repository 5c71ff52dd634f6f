// The variables.
#pragma once

#include <vector>

#include "program/program.h"

namespace cvxsec {

// All blocks' columns side by side, then the scalars and the parameters, then a slack s with |budget V|^2 +
// s^2 = 1. Steps and gradients are vectors in the same layout.
struct Point {
  Index dimension = 0;
  std::vector<Index> edges;  // each block's first column, and the end of the last
  Vector x;

  Point() = default;
  Point(const Program& program, const std::vector<Matrix>& blocks, const Vector& reals, double slack);

  [[nodiscard]] Index columns() const { return edges.back(); }
  [[nodiscard]] Index streams(Index block) const { return edges[block + 1] - edges[block]; }
  // Where a column starts in x.
  [[nodiscard]] Index place(Index column) const { return 2 * dimension * column; }
  [[nodiscard]] Index entries() const { return place(columns()); }
  [[nodiscard]] double slack() const { return x[x.size() - 1]; }
  double& slack() { return x[x.size() - 1]; }
  // The scalars and the parameters.
  [[nodiscard]] Vector reals() const { return x.segment(entries(), x.size() - entries() - 1); }
  [[nodiscard]] Index first_parameter(const Program& program) const { return entries() + program.scalars; }
  [[nodiscard]] Eigen::VectorBlock<const Vector> parameters(const Program& program) const {
    return x.segment(first_parameter(program), program.parameters);
  }
  Eigen::VectorBlock<Vector> parameters(const Program& program) {
    return x.segment(first_parameter(program), program.parameters);
  }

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
