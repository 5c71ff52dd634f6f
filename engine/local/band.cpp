#include "local/band.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {

void Band::factorise(double least) {
  const Vector diagonal = entries_.row(0).cwiseAbs();
  for (Index j = 0; j < entries_.cols(); ++j) {
    auto column = entries_.col(j).head(height(j));
    double pivot = std::max(least, std::abs(column[0]));
    // No later pivot may lose more than it has, or the entries could grow without end.
    for (Index i = 1; i < column.size(); ++i)
      pivot = std::max(pivot, column[i] * column[i] / (diagonal[j + i] + least));
    column[0] = pivot;
    column /= std::sqrt(pivot);
    for (Index i = 1; i < column.size(); ++i)
      entries_.col(j + i).head(column.size() - i) -= column[i] * column.tail(column.size() - i);
  }
}

void Band::solve_lower(double* vector) const {
  for (Index j = 0; j < entries_.cols(); ++j) {
    vector[j] /= entries_(0, j);
    for (Index i = 1; i < height(j); ++i) vector[j + i] -= entries_(i, j) * vector[j];
  }
}

void Band::solve_upper(double* vector) const {
  for (Index j = entries_.cols() - 1; j >= 0; --j) {
    for (Index i = 1; i < height(j); ++i) vector[j] -= entries_(i, j) * vector[j + i];
    vector[j] /= entries_(0, j);
  }
}

}  // namespace cvxsec
