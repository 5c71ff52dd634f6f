#include "numerics/family.h"

#include <utility>

namespace cvxsec {

Matrix& Family::anchor(Index member) {
  Member& own = members_[member];
  own.anchor = member;
  own.is_formed = true;
  return own.matrix;
}

void Family::relate(Index member, Index anchor, Update update) {
  Member& own = members_[member];
  own.anchor = anchor;
  own.update = std::move(update);
  own.is_formed = false;
}

const Matrix& Family::matrix(Index member) const {
  const Member& own = members_[member];
  if (!std::exchange(own.is_formed, true)) {
    own.matrix = members_[own.anchor].matrix;
    add_outer(own.matrix, product(own.update.columns, own.update.core), own.update.columns);
  }
  return own.matrix;
}

void Family::add_update_times(Index member, In right, const Out& out) const {
  if (anchor_of(member) == member) return;
  const auto& [columns, core] = members_[member].update;
  add_product(out, columns, product(core, inner(columns, right)));
}

bool Family::factorise(Index member) {
  Member& own = members_[member];
  if (own.anchor == member) return cholesky(own.root = own.matrix);
  Matrix whitened = own.update.columns;
  solve_lower(root(own.anchor), whitened);
  const Matrix span = orthonormal_basis(whitened);
  const Matrix inside = inner(span, whitened);
  const Spectrum found = spectrum(outer(product(inside, own.update.core), inside));
  const bool is_definite = (found.values.array() > -1).all();
  const Index rank = is_definite ? span.cols() : 0;
  own.basis = product(span, found.vectors.leftCols(rank));
  own.scaled = own.basis * ((1 + found.values.head(rank).array()).rsqrt() - 1).matrix().asDiagonal();
  return is_definite;
}

void Family::factorise_diagonal(Index anchor) {
  members_[anchor].root = members_[anchor].matrix.diagonal().cwiseAbs().cwiseSqrt().asDiagonal();
}

void Family::correct(Index member, const Out& right) const {
  const Member& own = members_[member];
  if (own.anchor != member) add_product(right, own.scaled, inner(own.basis, right));
}

}  // namespace cvxsec
