#include "local/merit.h"

#include <algorithm>
#include <cmath>

#include "settings.h"

namespace cvxsec {

void Merit::expand_forms(const Point& point, const Vector& vector, const Matrix& heard,
                         Forms::Expansion& out) const {
  if (program.lifted > 0) {
    forms.expand(heard.bottomRows(program.lifted), out);
  } else {
    forms.expand(point.factors(vector), out);
  }
}

void Merit::evaluate_terms(Evaluation& at) {
  Point& point = at.point;
  confine(program, point, point.x);
  program.budget.apply(point.factors(point.x), at.forms.spent);
  const double used = at.forms.spent.squaredNorm() + point.slack() * point.slack();
  const double factor = used > 0 ? 1 / std::sqrt(used) : 0;
  point.x.head(point.entries()) *= factor;
  point.slack() = used > 0 ? factor * point.slack() : 1;
  at.forms.spent *= factor;

  Vector& values = at.rows.values;
  values.setZero(program.values());
  log_dets.evaluate(point, at.log_dets, values.data());
  expand_forms(point, point.x, at.log_dets.heard, at.forms);
  forms.pair(point, at.forms, at.forms, 1, values);
  values.segment(program.first_scalar(), program.scalars) = point.x.segment(point.entries(), program.scalars);
}

void Merit::evaluate(Evaluation& at) {
  evaluate_terms(at);
  rows.evaluate(at.rows);
}

void Merit::evaluate(const Evaluation& from, const Vector& step, double length, Evaluation& at) {
  at.point.dimension = from.point.dimension;
  at.point.edges = from.point.edges;
  at.point.x = from.point.x + length * step;
  if (from.log_dets.is_free) program.map->retract(at.point.parameters(program).data());
  if (projection.is_on(from.log_dets)) projection.follow(from.log_dets, at.point, at.log_dets);
  evaluate(at);
}

void Merit::pull_back_plainly(const Evaluation& at, const Vector& weights, Vector& gradient) {
  gradient.setZero(at.point.x.size());
  forms.add_gradient(at.point, at.forms, weights, gradient,
                     lifted_.setZero(program.lifted, at.point.columns()));
  log_dets.add_gradient(at.point, at.log_dets, weights.data(), lifted_, gradient);
  gradient.segment(at.point.entries(), program.scalars) =
      weights.segment(program.first_scalar(), program.scalars);
}

void Merit::pull_back(const Evaluation& at, const Vector& weights, Vector& gradient) {
  pull_back_plainly(at, weights, gradient);
  projection.reduce(at.point, at.log_dets, gradient);
  log_dets.received.finish(at.point, at.log_dets, gradient);
}

void Merit::prices(const Evaluation& at, Index carrier, bool is_absolute, Prices& out) const {
  if (carrier > 0 && !program.is_linear_apart) return;
  forms.matrices(at.weights, carrier, is_absolute, log_dets.received.mixer(at.log_dets), out);
}

void Merit::reduce(Evaluation& at) {
  if (!at.log_dets.is_free) return;
  at.gradient.segment(at.point.first_parameter(program), program.parameters).setZero();
  log_dets.received.recall(at.log_dets);
  projection.reduce(at.point, at.log_dets, at.gradient);
  log_dets.received.finish(at.point, at.log_dets, at.gradient);
}

void Merit::differentiate(Evaluation& at) {
  const Point& point = at.point;
  const Vector& values = at.rows.values;
  rows.differentiate(at.rows, at.weights);
  pull_back_plainly(at, at.weights, at.gradient);
  log_dets.keep_gradient(at.log_dets);
  at.normal.setZero(point.x.size());
  program.budget.add_adjoint(at.forms.spent, 0, point.factors(at.normal));
  at.normal[point.x.size() - 1] = point.slack();
  at.normal *= 2;
  at.price = at.gradient.head(point.entries()).dot(point.x.head(point.entries())) / 2;
  at.gradient -= at.price * at.normal;
  confine(program, point, at.gradient);
  reduce(at);

  const Index power = program.power_value();
  double net = 0;
  double magnitude = 0;
  at.gross = 0;
  for (const LogDet& term : program.log_dets) {
    const bool levels_off = term.measure == Measure::kLogDet || term.measure == Measure::kDivergence;
    const double most_slope = levels_off ? static_cast<double>(program.nodes[term.node].height) : kInfinity;
    for (Index t = term.first; t < term.first + term.size; ++t) {
      net += at.weights[t] * values[t];
      magnitude += std::abs(at.weights[t]) * values[t];
      at.gross += std::abs(at.weights[t]) * std::min(values[t], most_slope);
    }
  }
  const Index linear = program.first_scalar() - power;
  at.spent = at.weights.segment(power, linear).cwiseProduct(values.segment(power, linear)).cwiseAbs().sum();
  // A scalar's size is about 1, though it starts at 0.
  const auto sizes = values.segment(program.first_scalar(), program.scalars).cwiseAbs().cwiseMax(1);
  at.spent += at.weights.segment(program.first_scalar(), program.scalars).cwiseAbs().dot(sizes);
  const double cost = program.counts_forms ? at.spent : std::abs(at.weights[power] * values[power]);
  // An objective of the user's own has a size of about 1, and its optimum may be 0.
  const double least = program.counts_forms ? settings::kLeastScale * rows.objective_weight : 0;
  at.gross += at.spent + least;
  magnitude += at.spent;
  at.scale = std::abs(net) + cost + settings::kLeastScale * magnitude + least + kTiny;
  at.noise = settings::kRounding * (magnitude + std::abs(at.merit()));
  at.weights[power] -= at.price;
}

const Vector& Merit::push_forward(const Evaluation& at, const Vector& given) {
  const Point& point = at.point;
  const bool follows = projection.is_on(at.log_dets);
  if (follows) {
    projection.widen(point, at.log_dets, step_ = given);
  } else if (at.log_dets.is_free) {
    log_dets.received.find_changes(point, at.log_dets, given);
  }
  const Vector& step = follows ? step_ : given;
  const bool is_bent = !rows.bent().empty();
  changes_.setZero(program.values());
  log_dets.push_forward(point, at.log_dets, step, is_bent ? changes_.data() : nullptr);
  program.budget.apply(point.factors(step), moved_.spent);
  expand_forms(point, step, log_dets.moved(), moved_);
  if (!is_bent) return step;
  forms.pair(point, at.forms, moved_, 2, changes_);
  changes_.segment(program.first_scalar(), program.scalars) = step.segment(point.entries(), program.scalars);
  rows.push_forward(at.rows, changes_, argument_changes_);
  return step;
}

void Merit::hessian_times(const Evaluation& at, const Vector& direction, Vector& out) {
  const Point& point = at.point;
  const Vector& step = push_forward(at, direction);
  if (!rows.bent().empty()) rows.weight_changes(at.rows, argument_changes_, changes_);
  out.setZero(step.size());
  forms.add_gradient(point, moved_, at.weights, out, lifted_.setZero(program.lifted, point.columns()));
  forms.add_gradient(point, at.forms, changes_, out, lifted_);
  log_dets.add_gradient_change(point, at.log_dets, at.weights.data(), changes_.data(), lifted_, out);
  log_dets.received.add_curvature(point, at.log_dets, step, out);
  out.segment(point.entries(), program.scalars) = changes_.segment(program.first_scalar(), program.scalars);
  out[out.size() - 1] = -2 * at.price * step[step.size() - 1];
  projection.reduce(point, at.log_dets, out);
  log_dets.received.finish(point, at.log_dets, out, true);
}

void Merit::predict(const Evaluation& at, const Vector& step) {
  push_forward(at, step);
  if (!rows.bent().empty()) predicted_arguments_ = at.rows.arguments + argument_changes_;
  if (at.log_dets.is_free) predicted_heard_ = at.log_dets.heard + log_dets.moved();
}

void Merit::overshoot(const Evaluation& at, const Evaluation& reached, Vector& out) {
  if (rows.bent().empty()) {
    out.setZero(at.point.x.size());
  } else {
    argument_changes_ = reached.rows.arguments - predicted_arguments_;
    rows.weight_changes(at.rows, argument_changes_, changes_);
    pull_back(at, changes_, out);
  }
  if (at.log_dets.is_free) {
    projection.add_gradient_of_excess(at.point, at.log_dets, reached.log_dets.heard - predicted_heard_, out);
  }
}

void Merit::anticipate(Evaluation& at, const Vector& step) {
  const Point& point = at.point;
  Vector change;
  hessian_times(at, step, change);
  const double price = change.head(point.entries()).dot(point.x.head(point.entries())) / 2;
  at.price += price;
  at.weights += changes_;
  at.weights[program.power_value()] -= price;
  Matrix filters = at.log_dets.filters + log_dets.filtered();
  log_dets.received.in_channels(point, point.x, filters, at.weights.data());
  log_dets.received.keep(filters, at.log_dets);
}

}  // namespace cvxsec
