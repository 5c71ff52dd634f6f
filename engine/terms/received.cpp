#include "terms/received.h"

#include <algorithm>
#include <utility>

namespace cvxsec {

void respond(const ChannelMap& map, const Channels& base, Setting& setting) {
  setting.base = &base.matrices;
  map.evaluate(setting);
  Channels& own = setting.response;
  own.adjoints.resize(own.matrices.size());
  for (Index c = 0; c < count(own.matrices); ++c) own.adjoints[c] = own.matrices[c].adjoint();
}

void Received::hear(const Point& point, const std::vector<Matrix>& matrices, const Vector& vector,
                    Matrix& heard) const {
  const Index signals = count(program_.signals);
  for (Index c = 0; c < program_.carriers(); ++c) {
    const auto own = point.factors(vector, c * signals, (c + 1) * signals);
    add_product(heard.middleCols(point.edges[c * signals], own.cols()), matrices[c], own);
  }
}

void Received::find_channels(const Point& point, Expansion& at) {
  const auto parameters = point.parameters(program_);
  if (!program_.balls.empty() || at.moves.size() == 0 || parameters != at.setting.parameters) {
    at.setting.parameters = parameters;
    respond(*program_.map, base(), at.setting);
    at.is_weighed = false;
    at.moves.setOnes(parameters.size());
    for (Index i = 0; program_.map->grid.holds_any() && i < parameters.size(); ++i) {
      if (program_.map->grid.holds(i, parameters[i])) at.moves[i] = 0;
    }
  }
  at.is_free = !is_held && at.moves.any();
}

void Received::evaluate(const Point& point, Expansion& at) {
  if (program_.map) find_channels(point, at);
  at.heard.setZero(program_.rows(), point.columns());
  hear(point, channels(at).matrices, point.x, at.heard);
}

const Response& Received::find_changes(const Point& point, const Expansion& at, const Vector& step) {
  step_ = at.moves.cwiseProduct(step.segment(point.first_parameter(program_), program_.parameters));
  program_.map->push_forward(at.setting, step_.data(), changes_);
  return changes_;
}

void Received::push_forward(const Point& point, const Expansion& at, const Vector& step, Matrix& moved) {
  moved.setZero(at.heard.rows(), at.heard.cols());
  hear(point, channels(at).matrices, step, moved);
  if (at.is_free) hear(point, changes_.matrices, point.x, moved);
}

void Received::add_in_channels(const Point& point, const Vector& vector, const Matrix& filters) {
  const Index signals = count(program_.signals);
  for (Index c = 0; c < program_.carriers(); ++c) {
    const auto own = point.factors(vector, c * signals, (c + 1) * signals);
    add_outer(adjoint_.matrices[c], filters.middleCols(point.edges[c * signals], own.cols()), own);
  }
}

const Response& Received::in_channels(const Point& point, const Vector& vector, const Matrix& filters,
                                      const double* weights) {
  adjoint_.matrices.resize(program_.carriers());
  for (Matrix& each : adjoint_.matrices) each.setZero(filters.rows(), point.dimension);
  add_in_channels(point, vector, filters);
  adjoint_.values.setZero(program_.map_values);
  if (weights != nullptr)
    std::copy_n(weights + program_.first_map_value(), program_.map_values, adjoint_.values.data());
  return adjoint_;
}

void Received::finish(const Point& point, const Expansion& at, Vector& gradient, bool is_change) {
  if (!at.is_free) return;
  gradient_.setZero(program_.parameters);
  if (!is_change) {
    program_.map->pull_back(at.setting, adjoint_, gradient_.data());
  } else {
    program_.map->pull_back_change(weighed(at), step_.data(), adjoint_, gradient_.data());
  }
  gradient.segment(point.first_parameter(program_), program_.parameters) += at.moves.cwiseProduct(gradient_);
}

void Received::pull_back(const Point& point, const Expansion& at, const Matrix& filters,
                         const double* weights, Vector& gradient) {
  const Index signals = count(program_.signals);
  for (Index c = 0; c < program_.carriers(); ++c) {
    auto own = point.factors(gradient, c * signals, (c + 1) * signals);
    add_product(own, channels(at).adjoints[c], filters.middleCols(point.edges[c * signals], own.cols()));
  }
  if (at.is_free) in_channels(point, point.x, filters, weights);
}

void Received::keep(Matrix& filters, Expansion& at) {
  at.filters.swap(filters);
  at.is_weighed = false;
  if (at.is_free) std::swap(at.setting.weights, adjoint_);
}

Setting& Received::weighed(const Expansion& at) const {
  if (!std::exchange(at.is_weighed, true)) program_.map->weigh(at.setting);
  return at.setting;
}

void Received::add_curvature(const Point& point, const Expansion& at, const Vector& step, Vector& out) {
  if (!at.is_free) return;
  const Index signals = count(program_.signals);
  for (Index c = 0; c < program_.carriers(); ++c) {
    auto own = point.factors(out, c * signals, (c + 1) * signals);
    add_inner(own, changes_.matrices[c], at.filters.middleCols(point.edges[c * signals], own.cols()));
  }
  add_in_channels(point, step, at.filters);
}

}  // namespace cvxsec
