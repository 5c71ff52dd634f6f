// A symmetric matrix with few diagonals, and its Cholesky factor. A path's points couple only to their
// neighbours, so their curvature is one, and costs time in proportion to their number.
#pragma once

#include "numerics/linalg.h"

namespace cvxsec {

class Band {
 public:
  // A zero matrix with so many diagonals below the main one.
  void reset(Index size, Index below) { entries_.setZero(below + 1, size); }
  // For a row that is not above the column.
  double& operator()(Index row, Index column) { return entries_(row - column, column); }

  // L L^T, for a matrix near this one whose pivots are at least `least` (Gill, Murray and Wright, 1981).
  void factorise(double least);
  // vector <- L^-1 vector; and L^-T.
  void solve_lower(double* vector) const;
  void solve_upper(double* vector) const;

 private:
  [[nodiscard]] Index height(Index column) const {
    return std::min(entries_.rows(), entries_.cols() - column);
  }

  RealMatrix entries_;
};

}  // namespace cvxsec
