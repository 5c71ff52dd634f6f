#include "merit.h"

#include <algorithm>
#include <cmath>

#include "settings.h"

namespace cvxsec {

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
  forms.expand(point, point.x, at.forms);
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
  evaluate(at);
}

void Merit::pull_back(const Evaluation& at, const Vector& weights, Vector& gradient) {
  gradient.setZero(at.point.x.size());
  log_dets.add_gradient(at.point, at.log_dets, weights.data(), gradient);
  forms.add_gradient(at.point, at.forms, weights, gradient);
  gradient.segment(at.point.entries(), program.scalars) =
      weights.segment(program.first_scalar(), program.scalars);
}

void Merit::differentiate(Evaluation& at) {
  const Point& point = at.point;
  const Vector& values = at.rows.values;
  rows.differentiate(at.rows, at.weights);
  pull_back(at, at.weights, at.gradient);
  at.normal.setZero(point.x.size());
  program.budget.add_adjoint(at.forms.spent, 0, point.factors(at.normal));
  at.normal[point.x.size() - 1] = point.slack();
  at.normal *= 2;
  at.price = at.gradient.head(point.entries()).dot(point.x.head(point.entries())) / 2;
  at.gradient -= at.price * at.normal;
  confine(program, point, at.gradient);

  const Index power = program.power_value();
  double net = 0;
  double magnitude = 0;
  at.gross = 0;
  for (Index t = 0; t < power; ++t) {
    const auto most_slope = static_cast<double>(program.nodes[program.log_dets[t].node].height);
    net += at.weights[t] * values[t];
    magnitude += std::abs(at.weights[t]) * values[t];
    at.gross += std::abs(at.weights[t]) * std::min(values[t], most_slope);
  }
  const Index linear = program.first_scalar() + program.scalars - power;
  const double cost = std::abs(at.weights[power] * values[power]);
  at.spent = at.weights.segment(power, linear).cwiseProduct(values.segment(power, linear)).cwiseAbs().sum();
  at.gross += at.spent;
  magnitude += at.spent;
  at.scale = std::abs(net) + cost + settings::kLeastScale * magnitude + kTiny;
  at.noise = settings::kRounding * (magnitude + std::abs(at.merit()));
  at.weights[power] -= at.price;
}

void Merit::push_forward(const Evaluation& at, const Vector& step) {
  const Point& point = at.point;
  const bool is_bent = !rows.bent().empty();
  changes_.setZero(program.values());
  log_dets.push_forward(point, at.log_dets, step, is_bent ? changes_.data() : nullptr);
  program.budget.apply(point.factors(step), moved_.spent);
  forms.expand(point, step, moved_);
  if (!is_bent) return;
  forms.pair(point, at.forms, moved_, 2, changes_);
  changes_.segment(program.first_scalar(), program.scalars) = step.segment(point.entries(), program.scalars);
  rows.push_forward(at.rows, changes_, argument_changes_);
}

void Merit::hessian_times(const Evaluation& at, const Vector& step, Vector& out) {
  const Point& point = at.point;
  push_forward(at, step);
  if (!rows.bent().empty()) rows.weight_changes(at.rows, argument_changes_, changes_);
  out.setZero(step.size());
  log_dets.add_gradient_change(point, at.log_dets, at.weights.data(), changes_.data(), out);
  forms.add_gradient(point, moved_, at.weights, out);
  forms.add_gradient(point, at.forms, changes_, out);
  out.segment(point.entries(), program.scalars) = changes_.segment(program.first_scalar(), program.scalars);
  out[out.size() - 1] = -2 * at.price * step[step.size() - 1];
}

void Merit::overshoot(const Evaluation& at, const Vector& step, const Evaluation& reached, Vector& out) {
  push_forward(at, step);
  argument_changes_ = reached.rows.arguments - at.rows.arguments - argument_changes_;
  rows.weight_changes(at.rows, argument_changes_, changes_);
  pull_back(at, changes_, out);
}

}  // namespace cvxsec
