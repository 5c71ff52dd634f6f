// The terms that are linear in the covariances: the power, the forms and the Gram entries.
// The power is a sum over the carriers, as are the others unless they are apart. Values, changes and weights
// are indexed as the program's values.
#pragma once

#include <vector>

#include "program/point.h"

namespace cvxsec {

// Each signal's price matrix L. Neighbours mostly have the same.
struct Prices {
  std::vector<Matrix> distinct;
  std::vector<Index> places;

  const Matrix& operator[](Index signal) const { return distinct[places[signal]]; }
};

class Forms {
 public:
  // The products of the factors, or of a step, with each matrix.
  struct Expansion {
    Matrix spent, formed;
    std::vector<Matrix> framed;
  };

  explicit Forms(const Program& program) : program_(program) {}

  // All but `spent`, which the retraction has already needed. The factors are those at the antennas.
  void expand(In factors, Expansion& out) const;
  // Each term as the bilinear function of two expansions whose square it is, times `factor`.
  void pair(const Point& point, const Expansion& left, const Expansion& right, double factor, Vector& values);
  // 2 L V, for the expansion's V and the weighted sum tr(L S) of the terms.
  // If the program has lifted rows, all but the power's part goes to `lifted`.
  void add_gradient(const Point& point, const Expansion& at, const Vector& weights, Vector& gradient,
                    const Out& lifted);
  // Each signal's L on a carrier; or a positive semidefinite matrix of its size.
  void matrices(const Vector& weights, Index carrier, bool is_absolute, In mixer, Prices& out) const;

 private:
  // The blocks whose columns one value of each term sees.
  struct Part {
    Index index, first, end;
  };

  template <class Work>
  void for_each_part(Work work) const;
  template <class Work>
  void for_each_column(const Point& point, const Part& part, Work work) const;
  // The columns of `framed` times their signals' weights, in `scaled_`, without zeros at either end.
  Index weigh(const Point& point, const Part& part, const Gram& gram, const Matrix& framed);
  void add_gradient_of_forms(const Point& point, const Part& part, const Expansion& at, const Vector& weights,
                             Out out);

  const Program& program_;
  Matrix scaled_;
};

}  // namespace cvxsec
