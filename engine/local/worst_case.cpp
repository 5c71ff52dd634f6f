#include "local/worst_case.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "settings.h"

namespace cvxsec {
namespace {

// Each search ends at this relative change, which is far below any gap; or after so many steps.
constexpr double kAccuracy = 1e-7;
constexpr int kSteps = 30;

// The column x with |x| <= 1 that maximises x^H M x + 2 Re b^H x, by Newton's method on the secular equation
// (More and Sorensen, 1983).
Matrix trust_region(const Matrix& quadratic, const Matrix& linear) {
  const Spectrum found = spectrum(quadratic);
  const Index last = found.values.size() - 1;
  Matrix x = inner(found.vectors, linear);
  const Eigen::ArrayXd powers = x.array().abs2();
  const Eigen::ArrayXd below = std::max(found.values[last], 0.0) - found.values.array();
  const double least = kEpsilon * (found.values.cwiseAbs().maxCoeff() + x.norm()) + kTiny;
  double gap = std::max((powers.sqrt() - below).maxCoeff(), least);
  for (int step = 0; step < kSteps; ++step) {
    const double length = std::sqrt((powers / (below + gap).square()).sum());
    if (!(length > 1 + kAccuracy)) break;
    gap += (length - 1) * length * length / (powers / (below + gap).square() / (below + gap)).sum();
  }
  x.array() /= (below + gap).cast<Complex>();
  // What is left of the radius goes where it gains most.
  const double spare = 1 - x.topRows(last).squaredNorm();
  if (found.values[last] > 0 && spare > squared(x(last)))
    x(last) = std::polar(std::sqrt(spare), std::arg(x(last)));
  return product(found.vectors, x) / std::max(x.norm(), 1.0);
}

double sinr(const Matrix& row, Index wanted) {
  return row.leftCols(wanted).squaredNorm() / (1 + row.rightCols(row.cols() - wanted).squaredNorm());
}

// For one row, by Dinkelbach's method from an SINR that some error reaches.
Matrix worst_of_row(const Doubt& doubt, const Matrix& row, double ratio) {
  Matrix error;
  for (int step = 0; step < kSteps; ++step) {
    Matrix signed_reach = doubt.side * doubt.reach;
    signed_reach.rightCols(row.cols() - doubt.wanted) *= -ratio;
    error = trust_region(outer(signed_reach, doubt.reach), outer(signed_reach, row)).adjoint();
    const double before = std::exchange(ratio, sinr(row + product(error, doubt.reach), doubt.wanted));
    if (!(std::abs(ratio - before) > std::sqrt(kAccuracy) * ratio) || doubt.wanted == row.cols()) break;
  }
  return error;
}

// The Cholesky factor of I + Y Y^H.
Matrix root_of(In heard) {
  Matrix root = outer(heard, heard);
  root.diagonal().array() += 1 + settings::kRounding * root.trace().real();
  if (!cholesky(root)) root.setIdentity();
  return root;
}

// The information, and half its gradient in what is heard.
double information(const Doubt& doubt, const Matrix& heard, Matrix& slope) {
  double sum = 0;
  slope.setZero(heard.rows(), heard.cols());
  for (const auto& [columns, sign] : {std::pair{heard.cols(), 1.0}, {heard.cols() - doubt.wanted, -1.0}}) {
    if (columns == 0) continue;
    Matrix filters = heard.rightCols(columns);
    const Matrix root = root_of(filters);
    solve_lower(root, filters);
    solve_upper(root, filters);
    slope.rightCols(columns) += sign * filters;
    sum += 2 * sign * root.diagonal().real().array().log().sum();
  }
  return sum;
}

// Projected gradient steps. A gain lengthens the next, and a loss shortens it.
WorstCase climb_from(const Doubt& doubt, Matrix error) {
  Matrix slope;
  Matrix other_slope;
  double value = information(doubt, doubt.heard + product(error, doubt.reach), slope);
  double length = 1;
  for (int step = 0; step < kSteps; ++step) {
    Matrix tried = outer(slope, doubt.reach);
    tried = error + doubt.side * length / (tried.norm() + kTiny) * tried;
    tried /= std::max(tried.norm(), 1.0);
    const double reached = information(doubt, doubt.heard + product(tried, doubt.reach), other_slope);
    const double gain = doubt.side * (reached - value);
    length *= gain > 0 ? 2 : 0.25;
    if (gain > 0) {
      error.swap(tried);
      slope.swap(other_slope);
      value = reached;
    }
    if (!(std::abs(gain) > kAccuracy * value)) break;
  }
  return {error, value};
}

// The errors of rank one that are worst through each stream's MMSE filter, and their sum.
std::vector<Matrix> first_errors(const Doubt& doubt, const Matrix& known) {
  const Index others = known.cols() - doubt.wanted;
  const Matrix root =
      others > 0 ? root_of(known.rightCols(others)) : Matrix::Identity(known.rows(), known.rows());
  Matrix whitened = known.leftCols(doubt.wanted);
  solve_lower(root, whitened);
  Matrix filters =
      spectrum(outer(whitened, whitened)).vectors.rightCols(std::min(known.rows(), doubt.wanted));
  solve_upper(root, filters);
  std::vector<Matrix> errors;
  Matrix sum = Matrix::Zero(known.rows(), doubt.reach.rows());
  for (Index j = 0; j < filters.cols(); ++j) {
    const Matrix filter = filters.col(j).normalized();
    const double ratio = sinr(inner(filter, known), doubt.wanted);
    sum += errors.emplace_back(product(filter, worst_of_row(doubt, inner(filter, doubt.heard), ratio)));
  }
  if (count(errors) > 1) errors.emplace_back(sum / std::max(sum.norm(), 1.0));
  return errors;
}

}  // namespace

WorstCase worst_case(const Doubt& doubt, const Matrix& known) {
  if (doubt.reach.rows() > doubt.reach.cols()) {
    // Only errors within the columns' span are heard.
    const Matrix span = orthonormal_basis(doubt.reach);
    WorstCase found = worst_case({doubt.heard, inner(span, doubt.reach), doubt.wanted, doubt.side}, known);
    found.error = outer(found.error, span);
    return found;
  }
  if (known.rows() == 1) {
    const Matrix error = worst_of_row(doubt, doubt.heard, sinr(known, doubt.wanted));
    return {error, std::log1p(sinr(doubt.heard + product(error, doubt.reach), doubt.wanted))};
  }
  WorstCase worst{{}, -doubt.side * kInfinity};
  for (const Matrix& error : first_errors(doubt, known)) {
    WorstCase found = climb_from(doubt, error);
    if (doubt.side * (found.information - worst.information) > 0) worst = std::move(found);
  }
  return worst;
}

}  // namespace cvxsec
