// Minus the Lagrangian's Hessian as dense matrices: a block for each carrier, and rows that join them.
// Only lower triangles are written.
#pragma once

#include <vector>

#include "local/metric.h"

namespace cvxsec {

class Hessian {
 public:
  Hessian(Merit& merit, const Metric& metric) : merit_(merit), metric_(metric) {}

  // Call this first at each point, after the metric's update.
  void prepare(const Evaluation& at);
  // The terms' own curvature. V_k -> V_k U changes nothing for a unitary U, so it also has springs against
  // that. Otherwise those directions would look indefinite, and call for damping that slows the others.
  void carrier_block(const Evaluation& at, Index carrier, RealMatrix& block);
  // block += damping x the metric, from the entry (first, first) on.
  void damp(const Point& point, Index carrier, double damping, Index first, RealMatrix& block) const;
  // The operations' downward curvature is rows rows^T, or their upward one. Operations with more than `most`
  // rows are left out: says if the rows are all the curvature. The matrix has an even height, so it may have
  // one more than there are variables.
  bool operation_rows(const Evaluation& at, Index most, RealMatrix& rows, bool are_upward = false);
  // All blocks and rows in one matrix.
  void whole(const Evaluation& at, RealMatrix& matrix);

 private:
  struct Entry {
    Index i, j;
    double weight, sign;
  };

  void add_entry(const Point& point, Index carrier, In left, In right, Entry entry, RealMatrix& block);
  void flush(RealMatrix& block);

  Merit& merit_;
  const Metric& metric_;
  std::vector<Matrix> linear_, by_node_;
  Matrix matrix_, turning_, own_;
  RealMatrix
      pending_;  // rows that are yet to be added fill it from the left; those to subtract, from the right
  RealMatrix part_;
  Index added_ = 0, subtracted_ = 0;
  Vector weights_, row_;
};

}  // namespace cvxsec
