#include "terms/stream_kernel.h"

#include "terms/gauges.h"

namespace cvxsec {

double of_sinr(Measure measure, double g) {
  if (measure == Measure::kLogDet) return std::log1p(g);
  const double share = g / (1 + g);
  if (measure == Measure::kDispersion) return share * (2 - share);
  if (measure == Measure::kDivergence) return g < 1 ? g * share - entropy(g) : std::log1p(g) - share;
  return measure == Measure::kReversed ? entropy(g) : g;
}

double slope_in_sinr(Measure measure, double g) {
  const double u = 1 / (1 + g);
  if (measure == Measure::kLogDet) return u;
  if (measure == Measure::kDispersion) return 2 * u * u * u;
  if (measure == Measure::kDivergence) return g * u * u;
  return measure == Measure::kReversed ? g * u : 1;
}

namespace {

// The divided difference of the slope.
double curvature_of(Measure measure, double g, double other) {
  const double u = 1 / (1 + g);
  const double v = 1 / (1 + other);
  if (measure == Measure::kDispersion) return -2 * u * v * (u * u + u * v + v * v);
  if (measure == Measure::kDivergence) return u * v * (u + v - 1);
  return measure == Measure::kReversed ? u * v : 0;
}

}  // namespace

double StreamKernel::gain(const Complex* t, Index i, bool is_wanted) const {
  return slope_in_sinr(measure, sinr(t, i)) * (is_wanted ? 1 : -sinr(t, i));
}

Eigen::Matrix2d StreamKernel::curvature(const Complex* t, Index i, Index j) const {
  const double low = std::min(sinr(t, i), sinr(t, j));
  const double high = std::max(sinr(t, i), sinr(t, j));
  const double a = curvature_of(measure, low, high);
  const double b = slope_in_sinr(measure, high) + low * a;
  return Eigen::Matrix2d{{a, -b}, {-b, high * slope_in_sinr(measure, high) + low * b}};
}

void StreamKernel::turn(const Complex* t, const Complex* y, Complex* z) const {
  std::fill_n(z, m(), 0.0);
  for (Index j = 0; j < m(); ++j) {
    for (Index i = 0; i < m(); ++i) z[i] += times(t[j * m() + i], y[j]);
  }
}

void StreamKernel::add_back(const Complex* t, const Complex* z, Complex* u) const {
  for (Index j = 0; j < m(); ++j) {
    for (Index i = 0; i < m(); ++i) u[j] += conj_times(t[j * m() + i], z[i]);
  }
}

double StreamKernel::evaluate(const Matrix& heard, double amplitude, Complex* t, Complex* scratch) const {
  interference.evaluate(heard, amplitude, t, scratch);
  const Eigen::Map<Matrix> z(scratch, m(), 1);
  if (m() > 1) {
    Eigen::Map<Matrix> sum(scratch + m(), m(), m());
    sum.setZero();
    wanted.for_each_column([&](Index row, Index column) {
      turn(t, &heard(row, column), scratch);
      add_outer(sum, z, z);
    });
    Eigen::Map<Matrix> whitener(t, m(), m());
    whitener = inner(spectrum(sum).vectors, whitener);
  }
  // As sums of squares, the small ones keep their digits.
  std::fill_n(t + m() * m(), m(), 0.0);
  wanted.for_each_column([&](Index row, Index column) {
    turn(t, &heard(row, column), scratch);
    for (Index i = 0; i < m(); ++i) t[m() * m() + i] += squared(scratch[i]);
  });
  double total = 0;
  for (Index i = 0; i < m(); ++i) total += of_sinr(measure, sinr(t, i));
  return total;
}

void StreamKernel::add_filters(const Matrix& heard, const Complex* t, double weight, Matrix& filtered,
                               Complex* scratch) const {
  for_each_column([&](Index row, Index column, bool is_wanted) {
    turn(t, &heard(row, column), scratch);
    for (Index i = 0; i < m(); ++i) scratch[i] *= weight * gain(t, i, is_wanted);
    add_back(t, scratch, &filtered(row, column));
  });
}

double StreamKernel::slope(const Matrix& heard, const Matrix& moved, const Complex* t,
                           Complex* scratch) const {
  double sum = 0;
  for_each_column([&](Index row, Index column, bool is_wanted) {
    turn(t, &heard(row, column), scratch);
    turn(t, &moved(row, column), scratch + m());
    for (Index i = 0; i < m(); ++i) sum += gain(t, i, is_wanted) * real_dot(scratch[i], scratch[m() + i]);
  });
  return 2 * sum;
}

void StreamKernel::add_filter_changes(const Matrix& heard, const Matrix& moved, const Complex* t,
                                      double weight, double weight_change, Matrix& filtered,
                                      Complex* scratch) const {
  Complex* z = scratch;
  Complex* e = z + m();
  Complex* of_wanted = e + m();
  Complex* of_others = of_wanted + m() * m();
  std::fill_n(of_wanted, 2 * m() * m(), 0.0);
  const auto turn_both = [&](Index row, Index column, bool is_wanted) {
    turn(t, &heard(row, column), z);
    turn(t, &moved(row, column), e);
    return is_wanted ? of_wanted : of_others;
  };
  for_each_column([&](Index row, Index column, bool is_wanted) {
    Complex* change = turn_both(row, column, is_wanted);
    for (Index j = 0; j < m(); ++j) {
      for (Index i = 0; i < m(); ++i) change[j * m() + i] += conj_times(z[j], e[i]) + conj_times(e[j], z[i]);
    }
  });
  for (Index entry = 0; entry < m() * m(); ++entry) {
    const Eigen::Matrix2d form = curvature(t, entry % m(), entry / m());
    const Complex x = of_wanted[entry];
    of_wanted[entry] = form(0, 0) * x + form(0, 1) * of_others[entry];
    of_others[entry] = form(1, 0) * x + form(1, 1) * of_others[entry];
  }
  for_each_column([&](Index row, Index column, bool is_wanted) {
    const Complex* change = turn_both(row, column, is_wanted);
    for (Index i = 0; i < m(); ++i) e[i] = gain(t, i, is_wanted) * (weight * e[i] + weight_change * z[i]);
    for (Index j = 0; j < m(); ++j) {
      for (Index i = 0; i < m(); ++i) e[i] += weight * times(change[j * m() + i], z[j]);
    }
    add_back(t, e, &filtered(row, column));
  });
}

void StreamKernel::add_matrices(const Matrix& /*heard*/, const Complex* t, double weight, Sum sum,
                                std::vector<Matrix>& out, Complex* scratch) const {
  Eigen::Map<Matrix> matrix(scratch + m(), m(), m());
  for (const bool is_wanted : {true, false}) {
    matrix.setZero();
    for (Index j = 0; j < m(); ++j) {
      for (Index i = 0; i < m(); ++i) {
        scratch[i] = weight * gain(t, i, is_wanted) * t[j * m() + i];
      }
      add_back(t, scratch, &matrix(0, j));
    }
    if (sum == Sum::kGross && !is_wanted) matrix = -matrix;
    if (!is_wanted) interference.add_to_echoes(matrix, out);
    for (const auto& [first, end] : (is_wanted ? wanted : interference).runs) {
      for (Index k = first; k < end; ++k) out[k].block(wanted.first_row, 0, m(), m()) += matrix;
    }
  }
}

// Each entry's form in X and Y is a sum of two signed squares.
void StreamKernel::visit(const Matrix& heard, const Matrix& channel, const Complex* t, double weight,
                         Index columns, Matrix& left, Matrix& right, const Visitor& work) const {
  interference.prepare_visit(channel, columns, left, right,
                             [&](const Complex* y, Complex* z) { turn(t, y, z); });
  Matrix turned = right;
  for_each_column([&](Index row, Index j, bool) {
    turn(t, &heard(row, j), &turned(0, interference.visited(row, j, columns)));
  });
  for (Index entry = 0; entry < m() * m(); ++entry) {
    const Index i = entry % m();
    const Index j = entry / m();
    // Y counts g times as much as X.
    const Eigen::DiagonalMatrix<double, 2> unit(1, 1 + std::max(sinr(t, i), sinr(t, j)));
    const Eigen::Matrix2d form = unit.inverse() * curvature(t, i, j) * unit.inverse();
    const double angle = std::atan2(2 * form(0, 1), form(0, 0) - form(1, 1)) / 2;
    const double cosine = std::cos(angle);
    const double sine = std::sin(angle);
    for (const Eigen::Vector2d& axis : {Eigen::Vector2d(cosine, sine), Eigen::Vector2d(-sine, cosine)}) {
      const Eigen::Vector2d mix = unit * axis;
      for_each_column([&](Index row, Index column, bool is_wanted) {
        const Index place = interference.visited(row, column, columns);
        for (const Index stream : {i, j})
          right(stream, place) = mix[is_wanted ? 0 : 1] * turned(stream, place);
      });
      work(-weight * axis.dot(form * axis), left, right, i, j);
    }
  }
}

}  // namespace cvxsec
