#include "terms/forms.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {

template <class Work>
void Forms::for_each_column(const Point& point, Work work) const {
  for (Index b = 0; b < program_.blocks(); ++b) {
    for (Index j = point.edges[b]; j < point.edges[b + 1]; ++j) work(j, b % count(program_.signals));
  }
}

void Forms::expand(In factors, Expansion& out) const {
  if (program_.form_rows.size() > 0) program_.form_rows.apply(factors, out.formed);
  out.framed.resize(program_.grams.size());
  for (Index g = 0; g < count(out.framed); ++g) {
    program_.grams[g].frame.apply(factors, out.framed[g]);
  }
}

Index Forms::weigh(const Point& point, const Gram& gram, const Matrix& framed) {
  Index first = point.columns();
  Index end = 0;
  for_each_column(point, [&](Index j, Index k) {
    if (gram.weights[k] == 0) return;
    first = std::min(first, j);
    end = j + 1;
  });
  scaled_.resize(framed.rows(), std::max<Index>(end - first, 0));
  for_each_column(point, [&](Index j, Index k) {
    if (j >= first && j < end) scaled_.col(j - first) = gram.weights[k] * framed.col(j);
  });
  return first;
}

void Forms::pair(const Point& point, const Expansion& left, const Expansion& right, double factor,
                 Vector& values) {
  const auto& owners = program_.form_owners;
  values[program_.power_value()] = factor * left.spent.reshaped().dot(right.spent.reshaped()).real();
  if (!owners.empty()) {
    auto forms = values.segment(program_.first_form(), owners.back() + 1);
    forms.setZero();
    for_each_column(point, [&](Index j, Index k) {
      for (Index r = 0; r < count(owners); ++r) {
        forms[owners[r]] +=
            factor * program_.form_signs(k, r) * real_dot(left.formed(r, j), right.formed(r, j));
      }
    });
  }
  for (Index g = 0; g < count(program_.grams); ++g) {
    const Index first = weigh(point, program_.grams[g], left.framed[g]);
    const Matrix half = factor / 2 * outer(scaled_, right.framed[g].middleCols(first, scaled_.cols()));
    pack(half + half.adjoint(), &values[program_.grams[g].first]);
  }
}

void Forms::add_gradient(const Point& point, const Expansion& at, const Vector& weights, Vector& gradient,
                         const Out& lifted) {
  const auto& owners = program_.form_owners;
  Out out = program_.lifted > 0 ? lifted : Out(point.factors(gradient));
  if (const double weight = weights[program_.power_value()]; weight != 0) {
    scaled_ = 2 * weight * at.spent;
    program_.budget.add_adjoint(scaled_, 0, point.factors(gradient));
  }
  // Newton's method asks for one form at a time, so only the rows that count are multiplied.
  const auto weight_of = [&](Index row) { return weights[program_.first_form() + owners[row]]; };
  Index first = 0;
  Index end = count(owners);
  while (first < end && weight_of(first) == 0) ++first;
  while (first < end && weight_of(end - 1) == 0) --end;
  if (first < end) {
    scaled_.resize(end - first, point.columns());
    for_each_column(point, [&](Index j, Index k) {
      for (Index r = first; r < end; ++r) {
        scaled_(r - first, j) = 2 * weight_of(r) * program_.form_signs(k, r) * at.formed(r, j);
      }
    });
    program_.form_rows.add_adjoint(scaled_, first, out);
  }
  for (Index g = 0; g < count(program_.grams); ++g) {
    const Gram& gram = program_.grams[g];
    const Index side = gram.frame.size();
    if (weights.segment(gram.first, side * side).isZero(0)) continue;
    const Index column = weigh(point, gram, at.framed[g]);
    const Matrix priced = 2 * product(unpack(&weights[gram.first], side), scaled_);
    gram.frame.add_adjoint(priced, 0, out.middleCols(column, priced.cols()));
  }
}

void Forms::matrices(const Vector& weights, bool is_absolute, In mixer, std::vector<Matrix>& out) const {
  const auto size = [is_absolute](double x) { return is_absolute ? std::abs(x) : x; };
  const auto& signs = program_.form_signs;
  const Index side = std::max(program_.dimension, program_.lifted);
  Vector on_rows(signs.cols());
  out.resize(program_.signals.size());
  for (Index k = 0; k < count(out); ++k) {
    if (k > 0 && signs.row(k) == signs.row(k - 1)) {
      out[k] = out[k - 1];
      continue;
    }
    out[k].setZero(side, side);
    for (Index r = 0; r < signs.cols(); ++r) {
      on_rows[r] = size(weights[program_.first_form() + program_.form_owners[r]] * signs(k, r));
    }
    program_.form_rows.add_gram(on_rows, out[k]);
  }
  for (const Gram& gram : program_.grams) {
    Matrix price = unpack(&weights[gram.first], gram.frame.size());
    if (price.isZero(0)) continue;
    if (is_absolute) make_absolute(price);
    price = gram.frame.congruence(price);
    for (Index k = 0; k < count(out); ++k) out[k] += size(gram.weights[k]) * price;
  }
  Matrix power = Matrix::Zero(program_.dimension, program_.dimension);
  program_.budget.add_gram(Vector::Constant(program_.budget.size(), size(weights[program_.power_value()])),
                           power);
  for (Matrix& each : out) {
    if (program_.lifted > 0) each = inner(mixer, product(each, mixer));
    each += power;
  }
}

}  // namespace cvxsec
