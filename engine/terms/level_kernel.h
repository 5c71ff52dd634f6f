// A measure at a quantile of one antenna's SINR, where the channel is Gaussian with the mean and the
// covariance of the node's copies. See tilt.h.
#pragma once

#include "program/program.h"
#include "terms/log_det_kernel.h"

namespace cvxsec {

// Some signals, as the rows of a node or of its clutter hear them. A single row stands for all the copies.
struct Arrival {
  Index first_row, rows;
  Runs runs;
};

// It has the methods of `Kernel`. A term's state `t` holds the measure's slopes as in `Tilted`, and then the
// SINR and the amplitude.
struct LevelKernel {
  Measure measure;
  double score;
  const std::vector<Arrival>& arrivals;  // the first is wanted
  const Index* edges;

  double evaluate(const Matrix& heard, double amplitude, Complex* t, Complex* scratch) const;
  void add_filters(const Matrix& heard, const Complex* t, double weight, Matrix& filtered,
                   Complex* scratch) const;
  double slope(const Matrix& heard, const Matrix& moved, const Complex* t, Complex* scratch) const;
  // The slopes' own change is a difference.
  void add_filter_changes(const Matrix& heard, const Matrix& moved, const Complex* t, double weight,
                          double weight_change, Matrix& filtered, Complex* scratch) const;
  void add_matrices(const Matrix& heard, const Complex* t, double weight, Sum sum, std::vector<Matrix>& out,
                    Complex* scratch) const;

 private:
  [[nodiscard]] Index m() const { return arrivals[0].rows; }
  [[nodiscard]] Index columns(Index end) const;  // of the first so many arrivals
  template <class Work>
  void for_each_run(Work work) const;
  [[nodiscard]] Matrix gathered(const Matrix& heard) const;
  void add_scattered(In gradient, Matrix& filtered) const;
  double expand(const Matrix& own, double amplitude, Complex* t) const;
  // Half the gradient in the gathered columns.
  [[nodiscard]] Matrix pulled(const Matrix& own, const Complex* t) const;
};

}  // namespace cvxsec
