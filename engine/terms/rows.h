// The rows: operations on the terms and scalars, under one augmented Lagrangian.
//
// A cone, a minimum and a logarithm are each the least over multipliers y of y . a - c(y), for arguments a: y
// lies in the dual cone; or in the simplex, with a cap for the mean of a tail; or is positive, with c = 1 +
// log y. Adding |y - centre|^2 / (2 rho) makes each smooth and finite everywhere. The method of multipliers
// then moves the centre to y (Bertsekas, Constrained Optimization and Lagrange Multiplier Methods, 1982,
// chapters 3 and 5).
#pragma once

#include <utility>
#include <vector>

#include "program/program.h"
#include "settings.h"
#include "terms/curvature.h"

namespace cvxsec {

struct RowValues {
  Vector values;     // the terms and scalars are given; the rest is filled in
  Vector arguments;  // of all operations,
  Vector slopes;     // and each one's derivative in them. Those are the multipliers y, where it has any.
  double merit = 0;  // the objective and the cones' penalties
};

// The mean of the least so many: a conditional value at risk.
double tail_mean(Vector values, Index number);

class Rows {
 public:
  explicit Rows(const Program& program);

  Vector centres;                            // by argument
  Vector penalties;                          // by operation: rho
  double objective_weight = 1;               // 0 in phase I
  double kink = settings::kRefinement.kink;  // below this, a root is smoothed

  void evaluate(RowValues& at) const;
  // The objective without any smoothing, and each value's size if nothing in it cancelled.
  double evaluate_exactly(RowValues& at, Vector& sizes) const;
  [[nodiscard]] double size_of_argument(Index row, const Vector& sizes) const;
  // What the smoothing of roots adds to the merit.
  [[nodiscard]] double excess_of_roots(const RowValues& at, const Vector& weights) const;
  // The largest distance of any arguments from their cone, beyond what a design may fall short by.
  [[nodiscard]] double violation(const RowValues& at, bool is_lenient = true) const;

  // The merit's derivative in every value.
  void differentiate(const RowValues& at, Vector& weights) const;
  // Finds the operations that curve the merit.
  void find_curvatures(const RowValues& at, const Vector& weights);
  [[nodiscard]] const std::vector<Index>& bent() const { return bent_; }
  [[nodiscard]] const Curvature& curvature(Index operation) const { return curvatures_[operation]; }

  // From changes of the terms and scalars to those of all values and arguments.
  void push_forward(const RowValues& at, Vector& changes, Vector& argument_changes) const;
  // From changes of the arguments, which are overwritten, to those of the weights.
  void weight_changes(const RowValues& at, Vector& argument_changes, Vector& changes) const;
  // The weights on the values that make up the sum of some rows of the operations' R. The operations rise.
  void root_rows(const RowValues& at, const std::vector<std::pair<Index, Index>>& rows,
                 Vector& weights) const;
  // The merit's derivative in every value at these slopes, through no operation that has a carrier.
  [[nodiscard]] Vector shared_weights(const Vector& slopes) const;

 private:
  template <class Values>
  [[nodiscard]] double row_times(Index row, const Values& values) const;
  void add_row(Index row, double factor, Vector& weights) const;
  void find_arguments(const Operation& operation, RowValues& at) const;
  double smooth(Index index, const RowValues& at, Eigen::Ref<Vector> slopes, Curvature* curvature) const;
  // Passes the weights of the operations before `end` on to the terms. `seeds` are added to their arguments'.
  void pull_back(const RowValues& at, Index end, const Vector* seeds, Vector& weights) const;

  const Program& program_;
  std::vector<Curvature> curvatures_;
  std::vector<Index> bent_;
};

}  // namespace cvxsec
