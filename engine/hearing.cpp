#include "hearing.h"

namespace cvxsec {

void channels_at(const ChannelMap& map, const Channels& base, Setting& setting, Channels& out,
                 Matrix& scratch) {
  map.find_coefficients(setting);
  out.matrices = base.matrices;
  out.adjoints.resize(base.matrices.size());
  for (Index c = 0; c < count(out.matrices); ++c) {
    map.add_channel(setting.coefficients, c, out.matrices[c], scratch);
    out.adjoints[c] = out.matrices[c].adjoint();
  }
}

void Hearing::hear(const Point& point, const std::vector<Matrix>& matrices, const Vector& vector,
                   Matrix& heard) const {
  const Index signals = count(program_.signals);
  for (Index c = 0; c < program_.carriers(); ++c) {
    const auto own = point.factors(vector, c * signals, (c + 1) * signals);
    add_product(heard.middleCols(point.edges[c * signals], own.cols()), matrices[c], own);
  }
}

void Hearing::find_channels(const Point& point, Expansion& at) {
  const auto parameters = point.parameters(program_);
  if (!program_.balls.empty() || at.channels.matrices.empty() || parameters != at.setting.parameters) {
    at.setting.parameters = parameters;
    channels_at(*program_.map, base(), at.setting, at.channels, scratch_);
  }
  at.is_free = !is_held && program_.map->off_grid(at.setting.parameters) > 0;
}

void Hearing::evaluate(const Point& point, Expansion& at) {
  if (program_.map) find_channels(point, at);
  at.heard.setZero(program_.rows(), point.columns());
  hear(point, channels(at).matrices, point.x, at.heard);
}

const std::vector<Matrix>& Hearing::find_changes(const Point& point, const Expansion& at,
                                                 const Vector& step) {
  program_.map->push_forward(at.setting, &step[point.first_parameter(program_)], change_);
  changes_.resize(program_.carriers());
  for (Index c = 0; c < program_.carriers(); ++c) {
    changes_[c].setZero(at.heard.rows(), point.dimension);
    program_.map->add_channel(change_, c, changes_[c], scratch_);
  }
  return changes_;
}

void Hearing::push_forward(const Point& point, const Expansion& at, const Vector& step, Matrix& moved) {
  moved.setZero(at.heard.rows(), at.heard.cols());
  hear(point, channels(at).matrices, step, moved);
  if (at.is_free) hear(point, changes_, point.x, moved);
}

const Matrix& Hearing::in_channel(const Point& point, const Vector& vector, const Matrix& filters,
                                  Index carrier) {
  const Index signals = count(program_.signals);
  const auto own = point.factors(vector, carrier * signals, (carrier + 1) * signals);
  gradient_.setZero(filters.rows(), point.dimension);
  add_outer(gradient_, filters.middleCols(point.edges[carrier * signals], own.cols()), own);
  return gradient_;
}

const Matrix& Hearing::in_coefficients(const Point& point, const Vector& vector, const Expansion& at,
                                       const Matrix& filters) {
  pulls_.setZero(at.setting.coefficients.rows(), at.setting.coefficients.cols());
  for (Index c = 0; c < program_.carriers(); ++c) {
    program_.map->add_adjoint(in_channel(point, vector, filters, c), c, pulls_, scratch_);
  }
  return pulls_;
}

void Hearing::pull_back(const Point& point, const Expansion& at, const Matrix& filters, Vector& gradient) {
  const Index signals = count(program_.signals);
  for (Index c = 0; c < program_.carriers(); ++c) {
    auto own = point.factors(gradient, c * signals, (c + 1) * signals);
    add_product(own, channels(at).adjoints[c], filters.middleCols(point.edges[c * signals], own.cols()));
  }
  if (!at.is_free) return;
  program_.map->add_gradient(at.setting, in_coefficients(point, point.x, at, filters),
                             &gradient[point.first_parameter(program_)]);
}

void Hearing::keep(Matrix& filters, Expansion& at) {
  at.filters.swap(filters);
  if (at.is_free) at.pulls.swap(pulls_);
}

void Hearing::add_curvature(const Point& point, const Expansion& at, const Vector& step, Vector& out) {
  if (!at.is_free) return;
  const Index signals = count(program_.signals);
  const Index first = point.first_parameter(program_);
  for (Index c = 0; c < program_.carriers(); ++c) {
    auto own = point.factors(out, c * signals, (c + 1) * signals);
    add_inner(own, changes_[c], at.filters.middleCols(point.edges[c * signals], own.cols()));
  }
  program_.map->add_gradient(at.setting, in_coefficients(point, step, at, at.filters), &out[first]);
  program_.map->add_curvature(at.setting, at.pulls, &step[first], &out[first]);
}

}  // namespace cvxsec
