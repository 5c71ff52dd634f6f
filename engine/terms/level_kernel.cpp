#include "terms/level_kernel.h"

#include "terms/stream_kernel.h"
#include "terms/tilt.h"

namespace cvxsec {
namespace {

// The share of the columns by which a difference moves them: about the root of the slopes' accuracy.
constexpr double kLevelStep = 1e-5;

}  // namespace

Index LevelKernel::columns(Index end) const {
  Index found = 0;
  for (Index i = 0; i < end; ++i) {
    for (const auto& [first, last] : arrivals[i].runs) found += edges[last] - edges[first];
  }
  return found;
}

// Gives `work` an arrival, a range of its columns, and where that stands among the gathered ones.
template <class Work>
void LevelKernel::for_each_run(Work work) const {
  Index place = 0;
  for (const Arrival& arrival : arrivals) {
    for (const auto& [first, last] : arrival.runs) {
      work(arrival, edges[first], edges[last] - edges[first], place);
      place += edges[last] - edges[first];
    }
  }
}

Matrix LevelKernel::gathered(const Matrix& heard) const {
  Matrix own(m(), columns(count(arrivals)));
  for_each_run([&](const Arrival& x, Index first, Index width, Index place) {
    own.middleCols(place, width) = heard.block(x.first_row, first, x.rows, width).replicate(m() / x.rows, 1);
  });
  return own;
}

void LevelKernel::add_scattered(In gradient, Matrix& filtered) const {
  for_each_run([&](const Arrival& x, Index first, Index width, Index place) {
    for (Index row = 0; row < m(); row += x.rows)
      filtered.block(x.first_row, first, x.rows, width) += gradient.block(row, place, x.rows, width);
  });
}

double LevelKernel::expand(const Matrix& own, double amplitude, Complex* t) const {
  const Matrix heard = amplitude * own;
  const auto [g, slopes] = tilt(heard.leftCols(columns(1)), heard.rightCols(own.cols() - columns(1)), score);
  Eigen::Map<Matrix>(t, m(), m()) = amplitude * amplitude * slope_in_sinr(measure, g) * slopes;
  t[m() * m()] = {g, amplitude};
  return of_sinr(measure, g);
}

Matrix LevelKernel::pulled(const Matrix& own, const Complex* t) const {
  Matrix found = product(Eigen::Map<const Matrix>(t, m(), m()), own);
  found.rightCols(own.cols() - columns(1)) *= -t[m() * m()].real();
  return found;
}

double LevelKernel::evaluate(const Matrix& heard, double amplitude, Complex* t, Complex* /*scratch*/) const {
  return expand(gathered(heard), amplitude, t);
}

void LevelKernel::add_filters(const Matrix& heard, const Complex* t, double weight, Matrix& filtered,
                              Complex* /*scratch*/) const {
  add_scattered(weight * pulled(gathered(heard), t), filtered);
}

double LevelKernel::slope(const Matrix& heard, const Matrix& moved, const Complex* t,
                          Complex* /*scratch*/) const {
  return 2 * pulled(gathered(heard), t).reshaped().dot(gathered(moved).reshaped()).real();
}

void LevelKernel::add_filter_changes(const Matrix& heard, const Matrix& moved, const Complex* t,
                                     double weight, double weight_change, Matrix& filtered,
                                     Complex* scratch) const {
  const Matrix own = gathered(heard);
  const Matrix step = gathered(moved);
  const Matrix here = pulled(own, t);
  add_scattered(weight_change * here, filtered);
  const auto reach = [&](Index end) {
    return own.leftCols(end).norm() / (step.leftCols(end).norm() + kTiny);
  };
  const double length = kLevelStep * std::min(reach(columns(1)), reach(own.cols()));
  if (weight == 0 || !(length > 0)) return;
  const Matrix beside = own + length * step;
  expand(beside, t[m() * m()].imag(), scratch);
  add_scattered(weight / length * (pulled(beside, scratch) - here), filtered);
}

void LevelKernel::add_matrices(const Matrix& /*heard*/, const Complex* t, double weight, Sum sum,
                               std::vector<Matrix>& out, Complex* /*scratch*/) const {
  const Eigen::Map<const Matrix> slopes(t, m(), m());
  for (const Arrival& x : arrivals) {
    const double signed_weight = weight * (&x == arrivals.data() ? 1 : -t[m() * m()].real());
    const Matrix own = (sum == Sum::kGradient ? signed_weight : std::abs(signed_weight)) *
                       (x.rows == m() ? Matrix(slopes) : Matrix::Constant(1, 1, slopes.sum()));
    for (const auto& [first, end] : x.runs) {
      for (Index k = first; k < end; ++k) out[k].block(x.first_row, 0, x.rows, x.rows) += own;
    }
  }
}

}  // namespace cvxsec
