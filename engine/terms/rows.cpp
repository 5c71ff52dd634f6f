#include "terms/rows.h"

#include <algorithm>
#include <cmath>

#include "terms/arithmetic.h"
#include "terms/cones.h"
#include "terms/gauges.h"

namespace cvxsec {

double tail_mean(Vector values, Index number) {
  if (values.hasNaN()) return -kInfinity;
  std::nth_element(values.begin(), values.begin() + number - 1, values.end());
  return values.head(number).mean();
}

Rows::Rows(const Program& program)
    : centres(Vector::Zero(program.arguments())),
      penalties(Vector::Ones(count(program.operations))),
      program_(program),
      curvatures_(program.operations.size()) {}

template <class Values>
double Rows::row_times(Index row, const Values& values) const {
  double sum = 0;
  for (Index i = program_.row_starts[row]; i < program_.row_starts[row + 1]; ++i) {
    sum += values(program_.row_entries[i], program_.row_columns[i]);
  }
  return sum;
}

void Rows::add_row(Index row, double factor, Vector& weights) const {
  if (factor == 0) return;
  for (Index i = program_.row_starts[row]; i < program_.row_starts[row + 1]; ++i) {
    weights[program_.row_columns[i]] += factor * program_.row_entries[i];
  }
}

void Rows::find_arguments(const Operation& operation, RowValues& at) const {
  for (Index row = operation.first; row < operation.first + operation.size; ++row) {
    at.arguments[row] = program_.row_offsets[row] +
                        row_times(row, [&](double entry, Index i) { return entry * at.values[i]; });
  }
}

double Rows::size_of_argument(Index row, const Vector& sizes) const {
  return std::abs(program_.row_offsets[row]) +
         row_times(row, [&](double entry, Index i) { return std::abs(entry) * sizes[i]; });
}

// The output of an operation that is not affine, with its slopes.
double Rows::smooth(Index index, const RowValues& at, Eigen::Ref<Vector> slopes, Curvature* curvature) const {
  const Operation& operation = program_.operations[index];
  const auto a = at.arguments.segment(operation.first, operation.size);
  if (operation.kind < Kind::kFisher) return arithmetic(operation, a, kink, slopes, curvature);
  if (!operation.has_multipliers()) return gauge(operation, a, slopes, curvature);
  const auto centre = centres.segment(operation.first, operation.size);
  const double rho = penalties[index];
  // A common part of a minimum's arguments moves no multiplier, and would only bring rounding.
  double constant = operation.kind == Kind::kMinimum ? a.minCoeff() : 0;
  const double shift = constant;
  slopes = centre.array() - rho * (a.array() - shift);
  if (operation.kind == Kind::kLog) {
    const double w = slopes[0];
    const double root = std::sqrt(w * w + 4 * rho);
    slopes[0] = w > 0 ? (w + root) / 2 : 2 * rho / (root - w);
    constant = -1 - std::log(slopes[0]);
    if (curvature != nullptr) curvature->roots.setConstant(1, std::sqrt(slopes[0] / root));
  } else {
    project(operation, slopes, curvature);
  }
  if (curvature != nullptr) curvature->roots *= std::sqrt(rho);
  double sum = constant;
  for (Index i = 0; i < operation.size; ++i) {
    sum += slopes[i] * (a[i] - shift) + (slopes[i] - centre[i]) * (slopes[i] - centre[i]) / (2 * rho);
  }
  return sum;
}

void Rows::evaluate(RowValues& at) const {
  at.arguments.resize(program_.arguments());
  at.slopes.resize(program_.arguments());
  at.merit = 0;
  for (Index index = 0; index < count(program_.operations); ++index) {
    const Operation& operation = program_.operations[index];
    find_arguments(operation, at);
    if (operation.kind == Kind::kAffine) {
      for (Index i = 0; i < operation.size; ++i) {
        at.values[operation.output + i] = at.arguments[operation.first + i];
        at.slopes[operation.first + i] = 1;
      }
      continue;
    }
    at.values[operation.output] =
        smooth(index, at, at.slopes.segment(operation.first, operation.size), nullptr);
    if (operation.is_cone()) at.merit += at.values[operation.output];
  }
  if (objective_weight != 0) at.merit += objective_weight * at.values[program_.values() - 1];
}

double Rows::evaluate_exactly(RowValues& at, Vector& sizes) const {
  at.arguments.resize(program_.arguments());
  at.slopes.resize(program_.arguments());
  sizes = at.values.cwiseAbs();
  for (Index index = 0; index < count(program_.operations); ++index) {
    const Operation& operation = program_.operations[index];
    find_arguments(operation, at);
    const auto a = at.arguments.segment(operation.first, operation.size);
    double& output = at.values[operation.output];
    if (operation.kind == Kind::kAffine) {
      for (Index i = 0; i < operation.size; ++i) {
        at.values[operation.output + i] = a[i];
        sizes[operation.output + i] = size_of_argument(operation.first + i, sizes);
      }
    } else if (operation.kind == Kind::kMinimum) {
      Index least = 0;
      output = a.minCoeff(&least);
      if (operation.parameter > 1) output = tail_mean(a, static_cast<Index>(operation.parameter));
      sizes[operation.output] = size_of_argument(operation.first + least, sizes);
    } else if (operation.kind == Kind::kLog) {
      output = a[0] > 0 ? std::log(a[0]) : -kInfinity;
      sizes[operation.output] = 1;
    } else if (operation.kind < Kind::kFisher) {
      output = exact_arithmetic(operation, a);
      sizes[operation.output] = std::abs(output);
    } else if (!operation.is_cone()) {
      output = smooth(index, at, at.slopes.segment(operation.first, operation.size), nullptr);
      sizes[operation.output] = std::abs(output);
    }
  }
  return at.values[program_.values() - 1];
}

double Rows::excess_of_roots(const RowValues& at, const Vector& weights) const {
  double excess = 0;
  for (const Operation& operation : program_.operations) {
    if (operation.kind != Kind::kMonomial || operation.parameter < 0) continue;
    const double exact = exact_arithmetic(operation, at.arguments.segment(operation.first, 1));
    if (std::isfinite(exact)) excess += weights[operation.output] * (at.values[operation.output] - exact);
  }
  return excess;
}

double Rows::violation(const RowValues& at, bool is_lenient) const {
  double worst = 0;
  Vector outside;
  for (const Operation& operation : program_.operations) {
    if (!operation.is_cone()) continue;
    outside = -at.arguments.segment(operation.first, operation.size);
    if (!outside.allFinite()) return kInfinity;
    if (is_lenient && operation.kind == Kind::kNonNegative) outside.array() -= operation.parameter;
    project(operation, outside);
    worst = std::max(worst, outside.norm());
  }
  return worst;
}

void Rows::pull_back(const RowValues& at, Index end, const Vector* seeds, Vector& weights) const {
  for (Index index = end - 1; index >= 0; --index) {
    const Operation& operation = program_.operations[index];
    const Index stride = operation.kind == Kind::kAffine ? 1 : 0;
    for (Index i = 0; i < operation.size; ++i) {
      const Index row = operation.first + i;
      add_row(
          row,
          weights[operation.output + stride * i] * at.slopes[row] + (seeds != nullptr ? (*seeds)[row] : 0),
          weights);
    }
  }
}

void Rows::differentiate(const RowValues& at, Vector& weights) const {
  weights.setZero(program_.values());
  weights[program_.values() - 1] = objective_weight;
  for (const Operation& operation : program_.operations) {
    if (operation.is_cone()) weights[operation.output] = 1;
  }
  pull_back(at, count(program_.operations), nullptr, weights);
}

void Rows::find_curvatures(const RowValues& at, const Vector& weights) {
  Vector slopes;
  bent_.clear();
  for (Index index = 0; index < count(program_.operations); ++index) {
    const Operation& operation = program_.operations[index];
    if (operation.kind == Kind::kAffine || weights[operation.output] == 0) continue;
    Curvature& curvature = curvatures_[index];
    slopes.resize(operation.size);
    smooth(index, at, slopes, &curvature);
    if (weights[operation.output] < 0) curvature.signs = -curvature.signs;
    curvature.roots *= std::sqrt(std::abs(weights[operation.output]));
    if (!curvature.roots.isZero(0)) bent_.push_back(index);
  }
}

void Rows::push_forward(const RowValues& at, Vector& changes, Vector& argument_changes) const {
  argument_changes.resize(program_.arguments());
  for (const Operation& operation : program_.operations) {
    auto own = argument_changes.segment(operation.first, operation.size);
    for (Index i = 0; i < operation.size; ++i) {
      own[i] = row_times(operation.first + i, [&](double entry, Index j) { return entry * changes[j]; });
    }
    if (operation.kind == Kind::kAffine) {
      changes.segment(operation.output, operation.size) = own;
    } else {
      changes[operation.output] = own.dot(at.slopes.segment(operation.first, operation.size));
    }
  }
}

void Rows::weight_changes(const RowValues& at, Vector& argument_changes, Vector& changes) const {
  Index done = 0;
  for (const Index index : bent_) {
    const Operation& operation = program_.operations[index];
    auto own = argument_changes.segment(operation.first, operation.size);
    curvatures_[index].apply(own);
    for (Index i = 0; i < own.size(); ++i) own[i] *= curvatures_[index].is_upward(i) ? 1 : -1;
    curvatures_[index].apply_transposed(own);
    argument_changes.segment(done, operation.first - done).setZero();
    done = operation.first + operation.size;
  }
  argument_changes.tail(argument_changes.size() - done).setZero();
  changes.setZero(program_.values());
  pull_back(at, count(program_.operations), &argument_changes, changes);
}

void Rows::root_rows(const RowValues& at, const std::vector<std::pair<Index, Index>>& rows,
                     Vector& weights) const {
  Vector seed;
  weights.setZero(program_.values());
  for (const auto& [index, row] : rows) {
    const Operation& operation = program_.operations[index];
    seed = Vector::Unit(operation.size, row);
    curvatures_[index].apply_transposed(seed);
    for (Index i = 0; i < operation.size; ++i) add_row(operation.first + i, seed[i], weights);
  }
  pull_back(at, rows.back().first, nullptr, weights);
}

Vector Rows::shared_weights(const Vector& slopes) const {
  Vector weights = Vector::Unit(program_.values(), program_.values() - 1);
  for (auto x = program_.operations.rbegin(); x != program_.operations.rend(); ++x) {
    for (Index i = 0; x->carrier < 0 && i < x->size; ++i) {
      const double weight = x->is_cone() ? 1 : weights[x->output + (x->kind == Kind::kAffine ? i : 0)];
      add_row(x->first + i, weight * slopes[x->first + i], weights);
    }
  }
  return weights;
}

}  // namespace cvxsec
