// One sum of h(g) over the streams' SINRs, and its derivatives.
//
// Take T with T (I + F B F^H) T^H = I and T F W F^H T^H = diag(g). Changes X of F W F^H and Y of F B F^H, in
// those coordinates, add sum_i h'(g_i) (X_ii - g_i Y_ii). The second derivative is the sum over all entries
// of
//     a |X_ij|^2 - 2 b Re(X_ij conj(Y_ij)) + c |Y_ij|^2,
// where a, b and c are the divided differences of h', g h' and g^2 h' at g_i and g_j.
#pragma once

#include "program/program.h"
#include "terms/log_det_kernel.h"

namespace cvxsec {

// One stream's part of a measure, and its derivative.
double of_sinr(Measure measure, double g);
double slope_in_sinr(Measure measure, double g);

// It has the methods of `Kernel`. A term's state `t` holds T, and then g.
struct StreamKernel {
  Measure measure;
  Kernel<0> wanted, interference;

  double evaluate(const Matrix& heard, double amplitude, Complex* t, Complex* scratch) const;
  void add_filters(const Matrix& heard, const Complex* t, double weight, Matrix& filtered,
                   Complex* scratch) const;
  double slope(const Matrix& heard, const Matrix& moved, const Complex* t, Complex* scratch) const;
  void add_filter_changes(const Matrix& heard, const Matrix& moved, const Complex* t, double weight,
                          double weight_change, Matrix& filtered, Complex* scratch) const;
  void add_matrices(const Matrix& heard, const Complex* t, double weight, Sum sum, std::vector<Matrix>& out,
                    Complex* scratch) const;
  void visit(const Matrix& heard, const Matrix& channel, const Complex* t, double weight, Index columns,
             Matrix& left, Matrix& right, const Visitor& work) const;

 private:
  [[nodiscard]] Index m() const { return wanted.height; }
  [[nodiscard]] double sinr(const Complex* t, Index i) const { return t[m() * m() + i].real(); }
  // The derivative in entry (i, i) of X, or of Y.
  [[nodiscard]] double gain(const Complex* t, Index i, bool is_wanted) const;
  // The matrix [[a, -b], [-b, c]].
  [[nodiscard]] Eigen::Matrix2d curvature(const Complex* t, Index i, Index j) const;
  // z = T y, and u += T^H z.
  void turn(const Complex* t, const Complex* y, Complex* z) const;
  void add_back(const Complex* t, const Complex* z, Complex* u) const;

  template <class Work>
  void for_each_column(Work work) const {
    wanted.for_each_column([&](Index row, Index column) { work(row, column, true); });
    interference.for_each_column([&](Index row, Index column) { work(row, column, false); });
  }
};

}  // namespace cvxsec
