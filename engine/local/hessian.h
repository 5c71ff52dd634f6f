// Minus the Lagrangian's Hessian as dense matrices: a block for each carrier, and rows that join them.
// Only lower triangles are written.
#pragma once

#include <vector>

#include "local/metric.h"

namespace cvxsec {

class Hessian {
 public:
  Hessian(Merit& merit, const Metric& metric) : merit_(merit), metric_(metric) {}

  // The terms' own curvature, for the carriers in turn, after the metric's update. V_k -> V_k U changes
  // nothing for a unitary U, so it also has springs against that. Otherwise those directions would look
  // indefinite, and call for damping that slows the others.
  void carrier_block(const Evaluation& at, Index carrier, RealMatrix& block);
  // block += damping x the metric, from the entry (first, first) on.
  void damp(const Point& point, Index carrier, double damping, Index first, RealMatrix& block) const;
  // The operations' downward curvature is rows rows^T, or their upward one. Operations with more than `most`
  // rows are left out: says if the rows are all the curvature. The matrix has an even height, so it may have
  // one more than there are variables.
  bool operation_rows(const Evaluation& at, Index most, RealMatrix& rows, bool are_upward = false);
  // The curvature of the operations that belong to one carrier each, which `operation_rows` then leaves out.
  // Rows on different carriers share a pull-back (Curtis, Powell and Reid, 1974). Says if there are any.
  bool find_local_rows(const Evaluation& at);
  void forget_local_rows() { has_local_rows_ = false; }
  // Adds a carrier's, whose entries start at `first`; or only those that curve downward.
  void add_local_rows(Index carrier, Index first, bool only_downward, RealMatrix& block) const;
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
  Prices linear_;
  std::vector<Matrix> by_node_;
  Matrix matrix_, turning_, own_;
  RealMatrix
      pending_;  // rows that are yet to be added fill it from the left; those to subtract, from the right
  RealMatrix part_;
  RealMatrix local_rows_, local_signs_;  // by entry and by carrier; a column for each pull-back
  bool has_local_rows_ = false;
  Index added_ = 0, subtracted_ = 0;
  Vector weights_, row_;
};

}  // namespace cvxsec
