#include "terms/forms.h"

#include <algorithm>
#include <cmath>

namespace cvxsec {

namespace {

Index first_entry(const Gram& gram, Index part) {
  return gram.first + part * gram.frame.size() * gram.frame.size();
}

}  // namespace

template <class Work>
void Forms::for_each_part(Work work) const {
  const Index blocks = program_.is_linear_apart ? count(program_.signals) : program_.blocks();
  for (Index first = 0; first < program_.blocks(); first += blocks)
    work(Part{first / blocks, first, first + blocks});
}

template <class Work>
void Forms::for_each_column(const Point& point, const Part& part, Work work) const {
  for (Index b = part.first; b < part.end; ++b) {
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

Index Forms::weigh(const Point& point, const Part& part, const Gram& gram, const Matrix& framed) {
  Index first = point.columns();
  Index end = 0;
  for_each_column(point, part, [&](Index j, Index k) {
    if (gram.weights[k] == 0) return;
    first = std::min(first, j);
    end = j + 1;
  });
  scaled_.resize(framed.rows(), std::max<Index>(end - first, 0));
  for_each_column(point, part, [&](Index j, Index k) {
    if (j >= first && j < end) scaled_.col(j - first) = gram.weights[k] * framed.col(j);
  });
  return first;
}

void Forms::pair(const Point& point, const Expansion& left, const Expansion& right, double factor,
                 Vector& values) {
  const auto& owners = program_.form_owners;
  values[program_.power_value()] = factor * left.spent.reshaped().dot(right.spent.reshaped()).real();
  if (owners.empty() && program_.grams.empty()) return;
  for_each_part([&](const Part& part) {
    auto forms = values.segment(program_.first_form() + part.index * program_.forms(), program_.forms());
    forms.setZero();
    for_each_column(point, part, [&](Index j, Index k) {
      for (Index r = 0; r < count(owners); ++r) {
        forms[owners[r]] +=
            factor * program_.form_signs(k, r) * real_dot(left.formed(r, j), right.formed(r, j));
      }
    });
    for (Index g = 0; g < count(program_.grams); ++g) {
      const Index first = weigh(point, part, program_.grams[g], left.framed[g]);
      const Matrix half = factor / 2 * outer(scaled_, right.framed[g].middleCols(first, scaled_.cols()));
      pack(half + half.adjoint(), &values[first_entry(program_.grams[g], part.index)]);
    }
  });
}

void Forms::add_gradient_of_forms(const Point& point, const Part& part, const Expansion& at,
                                  const Vector& weights, Out out) {
  const auto& owners = program_.form_owners;
  // Newton's method asks for one form at a time, so only the rows that count are multiplied.
  const auto weight_of = [&](Index row) {
    return weights[program_.first_form() + part.index * program_.forms() + owners[row]];
  };
  Index first = 0;
  Index end = count(owners);
  while (first < end && weight_of(first) == 0) ++first;
  while (first < end && weight_of(end - 1) == 0) --end;
  if (first == end) return;
  const Index column = point.edges[part.first];
  scaled_.resize(end - first, point.edges[part.end] - column);
  for_each_column(point, part, [&](Index j, Index k) {
    for (Index r = first; r < end; ++r) {
      scaled_(r - first, j - column) = 2 * weight_of(r) * program_.form_signs(k, r) * at.formed(r, j);
    }
  });
  program_.form_rows.add_adjoint(scaled_, first, out.middleCols(column, scaled_.cols()));
}

void Forms::add_gradient(const Point& point, const Expansion& at, const Vector& weights, Vector& gradient,
                         const Out& lifted) {
  Out out = program_.lifted > 0 ? lifted : Out(point.factors(gradient));
  if (const double weight = weights[program_.power_value()]; weight != 0) {
    scaled_ = 2 * weight * at.spent;
    program_.budget.add_adjoint(scaled_, 0, point.factors(gradient));
  }
  for_each_part([&](const Part& part) {
    add_gradient_of_forms(point, part, at, weights, out);
    for (Index g = 0; g < count(program_.grams); ++g) {
      const Gram& gram = program_.grams[g];
      const Index side = gram.frame.size();
      const Index first = first_entry(gram, part.index);
      if (weights.segment(first, side * side).isZero(0)) continue;
      const Index column = weigh(point, part, gram, at.framed[g]);
      const Matrix priced = 2 * product(unpack(&weights[first], side), scaled_);
      gram.frame.add_adjoint(priced, 0, out.middleCols(column, priced.cols()));
    }
  });
}

void Forms::matrices(const Vector& weights, Index carrier, bool is_absolute, In mixer, Prices& out) const {
  const auto size = [is_absolute](double x) { return is_absolute ? std::abs(x) : x; };
  const auto& signs = program_.form_signs;
  const Index side = std::max(program_.dimension, program_.lifted);
  const Index part = program_.is_linear_apart ? carrier : 0;
  Vector on_rows(signs.cols());
  out.places.resize(program_.signals.size());
  Index used = 0;
  for (Index k = 0; k < count(out.places); ++k) {
    const auto is_alike = [k](const Gram& x) { return x.weights[k] == x.weights[k - 1]; };
    const bool is_known = k > 0 && signs.row(k) == signs.row(k - 1) &&
                          std::all_of(program_.grams.begin(), program_.grams.end(), is_alike);
    out.places[k] = is_known ? used - 1 : used++;
    if (is_known) continue;
    if (used > count(out.distinct)) out.distinct.emplace_back();
    for (Index r = 0; r < signs.cols(); ++r) {
      on_rows[r] = size(weights[program_.first_form() + part * program_.forms() + program_.form_owners[r]] *
                        signs(k, r));
    }
    program_.form_rows.add_gram(on_rows, out.distinct[used - 1].setZero(side, side));
  }
  out.distinct.resize(used);
  for (const Gram& gram : program_.grams) {
    Matrix price = unpack(&weights[first_entry(gram, part)], gram.frame.size());
    if (price.isZero(0)) continue;
    if (is_absolute) make_absolute(price);
    price = gram.frame.congruence(price);
    for (Index k = 0; k < count(out.places); ++k) {
      if (k == 0 || out.places[k] != out.places[k - 1])
        out.distinct[out.places[k]] += size(gram.weights[k]) * price;
    }
  }
  Matrix power = Matrix::Zero(program_.dimension, program_.dimension);
  program_.budget.add_gram(Vector::Constant(program_.budget.size(), size(weights[program_.power_value()])),
                           power);
  for (Matrix& each : out.distinct) {
    if (program_.lifted > 0) each = inner(mixer, product(each, mixer));
    each += power;
  }
}

}  // namespace cvxsec
