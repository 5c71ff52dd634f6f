#include "formulas/callback.h"

#include <stdexcept>

namespace cvxsec {
namespace {

// The step of central differences: first derivatives keep about ten digits, and second ones five.
constexpr double kDifference = 6e-6;
// Up to so many numbers, the curvature between them is found too. It takes a call for each pair.
constexpr Index kMostMixed = 24;
// What one call counts for, when the search shares out its work.
constexpr double kCallWork = 600;

}  // namespace

double Callback::work(Index numbers) { return kCallWork * static_cast<double>(2 * numbers + 1); }

Matrix Callback::called(const RealMatrix& points, Index size) const {
  Matrix entries = function_(points);
  if (entries.rows() != size || entries.cols() != points.cols())
    throw std::invalid_argument("The engine's array 'function' gave the wrong shape.");
  return entries;
}

const Matrix& Callback::evaluate(const Vector& point, Index size, Workspace& at) const {
  if (at.point.size() == 0 || at.point != point) at = {point, called(point, size), {}, {}, {}, {}};
  return at.entries;
}

const Matrix& Callback::slopes(Workspace& at) const {
  if (at.slopes.size() > 0) return at.slopes;
  RealMatrix points = at.point.replicate(1, at.point.size());
  points.diagonal().array() += kDifference;
  at.ahead = called(points, at.entries.rows());
  points.diagonal().array() -= 2 * kDifference;
  const Matrix behind = called(points, at.entries.rows());
  at.seconds = ((at.ahead + behind).colwise() - 2 * at.entries.col(0)) / (kDifference * kDifference);
  return at.slopes = (at.ahead - behind) / (2 * kDifference);
}

RealMatrix Callback::hessian(In weights, Workspace& at) const {
  slopes(at);
  const Vector diagonal = inner(at.seconds, weights).real();
  if (diagonal.size() > kMostMixed) return diagonal;
  RealMatrix whole = diagonal.asDiagonal();
  for (Index i = 1; i < diagonal.size(); ++i) {
    RealMatrix points = at.point.replicate(1, i);
    points.diagonal().array() += kDifference;
    points.row(i).array() += kDifference;
    const Matrix mixed =
        (called(points, at.entries.rows()) - at.ahead.leftCols(i)).colwise() - (at.ahead.col(i) - at.entries);
    whole.col(i).head(i) = inner(mixed, weights).real() / (kDifference * kDifference);
    whole.row(i).head(i) = whole.col(i).head(i).transpose().eval();
  }
  return whole;
}

Vector Callback::hessian_times(const Vector& step, In weights, Workspace& at) const {
  if (at.hessian.size() == 0) at.hessian = hessian(weights, at);
  return at.hessian.cols() > 1 ? Vector(real_inner(at.hessian, step)) : Vector(at.hessian.cwiseProduct(step));
}

Vector Callback::curvatures(const Vector& of_entries, In weights, Workspace& at) const {
  const RealMatrix squares = slopes(at).cwiseAbs2();
  return inner(at.seconds, weights).cwiseAbs() + real_inner(squares, of_entries);
}

}  // namespace cvxsec
