// Hermitian matrices of which most are an earlier one, their anchor, plus an update of low rank. Then one
// Cholesky factor serves many, by Woodbury's identity.
#pragma once

#include <vector>

#include "numerics/linalg.h"

namespace cvxsec {

// columns core columns^H.
struct Update {
  Matrix columns, core;
};

class Family {
 public:
  void resize(Index size) { members_.resize(size); }
  // Makes a member an anchor, and gives its matrix to be filled.
  Matrix& anchor(Index member);
  void relate(Index member, Index anchor, Update update);
  [[nodiscard]] Index anchor_of(Index member) const { return members_[member].anchor; }
  // It is formed only when it is asked for.
  [[nodiscard]] const Matrix& matrix(Index member) const;
  // out += update right.
  void add_update_times(Index member, In right, const Out& out) const;

  // The matrix is L C C L^H, for its anchor's Cholesky factor L and a Hermitian C. The anchor comes first.
  // False if the matrix is not positive definite, and C is then the identity.
  bool factorise(Index member);
  // Takes the roots of an anchor's diagonal for L.
  void factorise_diagonal(Index anchor);
  [[nodiscard]] const Matrix& root(Index anchor) const { return members_[anchor].root; }
  // right <- C^-1 right.
  void correct(Index member, const Out& right) const;

 private:
  struct Member {
    Index anchor = 0;
    Update update;
    mutable Matrix matrix;
    mutable bool is_formed = false;
    Matrix root;           // an anchor's
    Matrix basis, scaled;  // C^-1 = I + scaled basis^H
  };

  std::vector<Member> members_;
};

}  // namespace cvxsec
