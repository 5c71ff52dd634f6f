#include "program/program.h"

#include <algorithm>
#include <utility>

namespace cvxsec {

Beams::Beams(Matrix rows) : rows_(std::move(rows)) {
  for (Index i = 0; i < size(); ++i) {
    Index antenna = 0;
    Index entries = 0;
    for (Index j = 0; j < rows_.cols(); ++j) {
      if (rows_(i, j) == 0.0) continue;
      antenna = j;
      ++entries;
    }
    if (entries > 1) break;
    antennas_.push_back(antenna);
  }
}

void Beams::apply(In factors, Matrix& out) const {
  const Index singles = count(antennas_);
  out.resize(size(), factors.cols());
  for (Index i = 0; i < singles; ++i) {
    const Complex entry = rows_(i, antennas_[i]);
    for (Index j = 0; j < factors.cols(); ++j) out(i, j) = times(entry, factors(antennas_[i], j));
  }
  if (is_diagonal()) return;
  out.bottomRows(size() - singles).setZero();
  add_product(out.bottomRows(size() - singles), rows_.bottomRows(size() - singles), factors);
}

void Beams::add_adjoint(In heard, Index first, Out out) const {
  const Index end = first + heard.rows();
  const Index split = std::clamp(count(antennas_), first, end);
  for (Index i = first; i < split; ++i) {
    const Complex entry = rows_(i, antennas_[i]);
    for (Index j = 0; j < heard.cols(); ++j) out(antennas_[i], j) += conj_times(entry, heard(i - first, j));
  }
  if (split < end) add_inner(out, rows_.middleRows(split, end - split), heard.bottomRows(end - split));
}

void Beams::add_gram(const Vector& weights, Out out) const {
  const Index rest = size() - count(antennas_);
  for (Index i = 0; i < count(antennas_); ++i) {
    out(antennas_[i], antennas_[i]) += weights[i] * squared(rows_(i, antennas_[i]));
  }
  if (rest > 0 && !weights.tail(rest).isZero(0)) {
    add_inner(out, rows_.bottomRows(rest), weights.tail(rest).asDiagonal() * rows_.bottomRows(rest));
  }
}

Matrix Beams::congruence(In middle) const {
  Matrix half = Matrix::Zero(rows_.cols(), size());
  Matrix whole = Matrix::Zero(rows_.cols(), rows_.cols());
  add_adjoint(middle, 0, half);
  add_adjoint(half.adjoint(), 0, whole);
  return whole;
}

bool Program::has_cones() const {
  return std::any_of(operations.begin(), operations.end(), [](const Operation& x) { return x.is_cone(); });
}

bool Program::has_gaussians() const {
  return std::find(is_gaussian.begin(), is_gaussian.end(), true) != is_gaussian.end();
}

bool Program::has_copies() const {
  return std::any_of(nodes.begin(), nodes.end(), [](const Node& x) { return x.copies > 1; });
}

namespace {

constexpr Index kConstant = -3;

// What two values depend on together. A loose one keeps its carrier, to tell if another joins it.
struct Dependence {
  Index carrier = kConstant;
  bool is_loose = false;

  void join(const Dependence& other) {
    is_loose = is_loose || other.is_loose;
    if (other.carrier != kConstant)
      carrier = carrier == kConstant || carrier == other.carrier ? other.carrier : kShared;
  }
};

std::vector<Dependence> of_inputs(const Program& program, Index carriers) {
  std::vector<Dependence> found(program.values(), {kShared, false});
  const auto spread = [&](Index first, Index each) {
    for (Index i = 0; i < each * carriers; ++i) found[first + i].carrier = i / each;
  };
  for (const LogDet& term : program.log_dets) {
    if (term.size > 1) spread(term.first, term.size / carriers);
  }
  if (program.is_linear_apart) {
    spread(program.first_form(), program.forms());
    for (const Gram& gram : program.grams) spread(gram.first, gram.frame.size() * gram.frame.size());
  }
  std::fill_n(found.begin() + program.first_map_value(), program.map_values + program.scalars,
              Dependence{kConstant, true});
  return found;
}

}  // namespace

void find_carriers(Program& program, Index carriers) {
  if (carriers == 1) return;
  std::vector<Dependence> found = of_inputs(program, carriers);
  for (Operation& operation : program.operations) {
    Dependence whole;
    for (Index i = 0; i < operation.size; ++i) {
      Dependence row;
      for (Index j = program.row_starts[operation.first + i]; j < program.row_starts[operation.first + i + 1];
           ++j)
        row.join(found[program.row_columns[j]]);
      whole.join(row);
      if (operation.kind == Kind::kAffine) found[operation.output + i] = row;
    }
    if (operation.kind == Kind::kAffine) continue;
    found[operation.output] = whole;
    const bool is_loose = whole.carrier != kShared && (whole.is_loose || whole.carrier == kConstant);
    operation.carrier = is_loose ? kLoose : whole.carrier;
  }
}

std::vector<bool> signals_in(const LogDet& term, const Order& order) {
  std::vector<bool> signals = term.signals;
  bool is_later = false;
  for (const Index signal : order) {
    if (is_later) signals[signal] = true;
    is_later = is_later || signal == term.after;
  }
  return signals;
}

}  // namespace cvxsec
