// A step in the parameters spoils the beams' nulls, so the merit has a narrow, bent valley. Here the beams
// follow such a step: V -= K dF V, with the K that keeps what is heard as far as that pays. This is variable
// projection (Golub and Pereyra, 1973) to first order, and the methods work in these coordinates.
#pragma once

#include <vector>

#include "terms/received.h"

namespace cvxsec {

class Projection {
 public:
  Projection(const Program& program, Received& received) : program_(program), received_(received) {}

  // The metric sets each block's K, or none; and its M, as in `LogDets::node_matrices`.
  std::vector<Matrix> gains, curvatures;

  [[nodiscard]] bool is_on(const Received::Expansion& at) const { return at.is_free && !gains.empty(); }
  // For a point at other parameters than those of `from`, whose channels are found in `at`.
  void follow(const Received::Expansion& from, Point& point, Received::Expansion& at);
  // The same to first order, for a step; and its adjoint, for a gradient whose part in the channels waits.
  void widen(const Point& point, const Received::Expansion& at, Vector& step);
  void reduce(const Point& point, const Received::Expansion& at, const Vector& gradient);
  // Gives a gradient in the factors alone its part in the parameters.
  void extend(const Point& point, const Received::Expansion& at, Vector& gradient);

  // With more nulls than antennas the beams cannot keep them all, and the parameters must. This appends rows
  // a of that curvature, the sum of a a^T, where it is far above the metric's `tail`. False if they are too
  // many.
  bool add_stiff_rows(const Point& point, const Received::Expansion& at, const Vector& tail,
                      RealMatrix& rows);
  // Adds the gradient that is met where Y is off by `excess`.
  void add_gradient_of_excess(const Point& point, const Received::Expansion& at, const Matrix& excess,
                              Vector& gradient);

 private:
  [[nodiscard]] Matrix curvature_times(Index block, In heard) const;
  // out -= K change V on one carrier, for the factors V in `moved`.
  void subtract(const Point& point, Index carrier, const Matrix& change, const Vector& moved, Vector& out);

  const Program& program_;
  Received& received_;
  std::vector<Matrix> changes_;
  Matrix heard_, filters_;
  Vector last_, next_;
};

}  // namespace cvxsec
