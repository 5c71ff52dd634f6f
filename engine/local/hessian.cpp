#include "local/hessian.h"

#include <cmath>

namespace cvxsec {
namespace {

// Rows are squared so many at a time, which keeps them in the cache.
constexpr Index kPendingRows = 128;

// Adds D -> factor matrix D, for each of a block's columns, as a map of real and imaginary parts.
void add_to_columns(const Matrix& matrix, double factor, Index first, Index columns, RealMatrix& block) {
  const Index size = matrix.rows();
  for (Index corner = first; corner < first + 2 * size * columns; corner += 2 * size) {
    for (Index j = 0; j < size; ++j) {
      auto* real = reinterpret_cast<Complex*>(&block(corner, corner + 2 * j));
      auto* imaginary = reinterpret_cast<Complex*>(&block(corner, corner + 2 * j + 1));
      for (Index i = j; i < size; ++i) {
        real[i] += factor * matrix(i, j);
        imaginary[i] += factor * Complex(-matrix(i, j).imag(), matrix(i, j).real());
      }
    }
  }
}

}  // namespace

void Hessian::flush(RealMatrix& block) {
  add_squares(block, pending_.leftCols(added_), 1);
  add_squares(block, pending_.rightCols(subtracted_), -1);
  added_ = subtracted_ = 0;
}

// Adds weight |entry (i, j) of A + sign A^H|^2, for A = left D right^H and the step D of a carrier's columns.
void Hessian::add_entry(const Point& point, Index carrier, In left, In right, Entry entry,
                        RealMatrix& block) {
  const auto [i, j, weight, sign] = entry;
  const Program& program = merit_.program;
  const Index first = carrier * count(program.signals);
  const Complex one = std::sqrt(std::abs(weight)) * Complex(1, 1);
  if (added_ + subtracted_ == kPendingRows) flush(block);
  double* place = &pending_(0, weight > 0 ? added_++ : kPendingRows - ++subtracted_);
  const Index parts = left.cols() / point.dimension;
  Eigen::Map<Matrix> row(reinterpret_cast<Complex*>(place), point.dimension, right.cols() / parts);
  for (Index part = 0; part < parts; ++part) {
    const Index origin = part * row.rows();
    for (Index column = 0; column < row.cols(); ++column) {
      const Complex forward = times(one, right(j, part * row.cols() + column));
      const Complex backward = sign * conj_times(one, right(i, part * row.cols() + column));
      for (Index a = 0; a < row.rows(); ++a) {
        const Complex added =
            conj_times(left(i, origin + a), forward) + conj_times(left(j, origin + a), backward);
        row(a, column) = part > 0 ? row(a, column) + added : added;
      }
    }
  }
  for (Index b = first; !program.projectors.empty() && b < first + count(program.signals); ++b) {
    auto own = row.middleCols(point.edges[b] - point.edges[first], point.streams(b));
    own = product(*program.projector(b), own);
  }
}

void Hessian::carrier_block(const Evaluation& at, Index carrier, RealMatrix& block) {
  const Point& point = at.point;
  const Index signals = count(merit_.program.signals);
  const Index first = point.edges[carrier * signals];
  const Index columns = point.edges[(carrier + 1) * signals] - first;
  merit_.prices(at, carrier, false, linear_);
  block.setZero(point.place(columns), point.place(columns));
  if (columns == 0) return;
  pending_.resize(block.rows(), kPendingRows);
  merit_.log_dets.visit(point, at.log_dets, at.weights.data(), carrier,
                        [&](double weight, In left, In right, Index i, Index j) {
                          if (weight != 0) add_entry(point, carrier, left, right, {i, j, weight, 1}, block);
                        });
  merit_.log_dets.node_matrices(point, at.log_dets, at.weights.data(), carrier, Sum::kGradient, by_node_);
  for (Index k = 0; k < signals; ++k) {
    const Index b = carrier * signals + k;
    const Index streams = point.streams(b);
    if (streams == 0) continue;
    turning_.setZero(streams, point.dimension);
    add_inner(turning_, point.block(b), metric_.matrix(b));
    const double size = turning_.cwiseProduct(point.block(b).transpose()).sum().real();
    own_.setZero(streams, columns);
    own_.middleCols(point.edges[b] - first, streams).setIdentity();
    for (Index i = 0; i < streams * streams; ++i) {
      add_entry(point, carrier, turning_, own_, {i / streams, i % streams, 1 / (4 * size + kTiny), -1},
                block);
    }

    matrix_ = linear_[k];
    merit_.log_dets.add_congruence(at.log_dets, carrier, by_node_[k], matrix_);
    close_nulls(merit_.program.projector(b), -metric_.matrix(b).trace().real(), matrix_);
    add_to_columns(matrix_, -2, point.place(point.edges[b] - first), streams, block);
  }
  flush(block);
}

void Hessian::damp(const Point& point, Index carrier, double damping, Index first, RealMatrix& block) const {
  const Index signals = count(merit_.program.signals);
  for (Index b = carrier * signals; b < (carrier + 1) * signals; ++b) {
    add_to_columns(metric_.matrix(b), damping,
                   first + point.place(point.edges[b] - point.edges[carrier * signals]), point.streams(b),
                   block);
  }
}

bool Hessian::operation_rows(const Evaluation& at, Index most, RealMatrix& rows, bool are_upward) {
  const Index size = at.point.x.size();
  std::vector<std::pair<Index, Index>> taken;
  bool is_whole = true;
  const auto& operations = merit_.program.operations;
  const std::vector<Index>& bent = merit_.rows.bent();
  const auto is_left_out = [&](Index i) { return has_local_rows_ && operations[i].carrier >= 0; };
  // There may be some on every carrier, and then they would cost the square of that number.
  const auto is_narrow = [&](Index i) { return operations[i].carrier != kShared && !is_left_out(i); };
  const bool has_bands = at.log_dets.is_free && merit_.program.has_paths();
  const bool has_few_narrow = !has_bands && std::count_if(bent.begin(), bent.end(), is_narrow) <= most;
  for (const Index operation : bent) {
    if (is_left_out(operation)) continue;
    const Curvature& curvature = merit_.rows.curvature(operation);
    const bool is_small =
        (curvature.roots.array() != 0).count() <= most && (has_few_narrow || !is_narrow(operation));
    for (Index i = 0; i < curvature.roots.size(); ++i) {
      if (curvature.roots[i] == 0) continue;
      if (is_small && curvature.is_upward(i) == are_upward) {
        taken.emplace_back(operation, i);
      } else {
        is_whole = false;
      }
    }
  }
  rows.setZero(size + size % 2, count(taken));
  for (Index i = 0; i < count(taken); ++i) {
    merit_.rows.root_rows(at.rows, {taken[i]}, weights_);
    merit_.pull_back(at, weights_, row_);
    confine(merit_.program, at.point, row_);
    rows.col(i).head(size) = row_;
  }
  return is_whole;
}

bool Hessian::find_local_rows(const Evaluation& at) {
  const Program& program = merit_.program;
  std::vector<std::vector<std::pair<Index, Index>>> shared;
  std::vector<Index> used(program.carriers());
  for (const Index operation : merit_.rows.bent()) {
    const Index carrier = program.operations[operation].carrier;
    const Vector& roots = merit_.rows.curvature(operation).roots;
    for (Index i = 0; carrier >= 0 && i < roots.size(); ++i) {
      if (roots[i] == 0) continue;
      if (used[carrier] == count(shared)) shared.emplace_back();
      shared[used[carrier]++].emplace_back(operation, i);
    }
  }
  local_rows_.resize(at.point.entries(), count(shared));
  local_signs_.setZero(program.carriers(), count(shared));
  for (Index j = 0; j < count(shared); ++j) {
    merit_.rows.root_rows(at.rows, shared[j], weights_);
    merit_.pull_back(at, weights_, row_);
    confine(program, at.point, row_);
    local_rows_.col(j) = row_.head(at.point.entries());
    for (const auto& [operation, i] : shared[j])
      local_signs_(program.operations[operation].carrier, j) =
          merit_.rows.curvature(operation).is_upward(i) ? -1 : 1;
  }
  return has_local_rows_ = !shared.empty();
}

void Hessian::add_local_rows(Index carrier, Index first, bool only_downward, RealMatrix& block) const {
  for (Index j = 0; has_local_rows_ && block.size() > 0 && j < local_rows_.cols(); ++j) {
    const double sign = local_signs_(carrier, j);
    if (sign > 0 || (sign < 0 && !only_downward))
      add_squares(block, local_rows_.block(first, j, block.rows(), 1), sign);
  }
}

void Hessian::whole(const Evaluation& at, RealMatrix& matrix) {
  forget_local_rows();
  const Index size = at.point.x.size();
  matrix.setZero(size, size);
  for (Index c = 0, first = 0; c < merit_.program.carriers(); ++c, first += part_.rows()) {
    carrier_block(at, c, part_);
    matrix.block(first, first, part_.rows(), part_.rows()) = part_;
  }
  for (const bool are_upward : {false, true}) {
    const bool are_all = operation_rows(at, merit_.program.arguments(), part_, are_upward);
    if (part_.cols() > 0) add_squares(matrix, part_.topRows(size), are_upward ? -1 : 1);
    if (are_all) break;
  }
  // The parameters' rows have no structure to use.
  for (Index i = at.point.first_parameter(merit_.program); at.log_dets.is_free && i + 1 < size; ++i) {
    weights_ = Vector::Unit(size, i);
    merit_.hessian_times(at, weights_, row_);
    confine(merit_.program, at.point, row_);
    matrix.row(i).head(i + 1) = -row_.head(i + 1);
  }
}

}  // namespace cvxsec
