// The second derivative of one operation, in its arguments.
#pragma once

#include "numerics/linalg.h"

namespace cvxsec {

// Its modulus is R^T R, for R = (I - flat flat^T) diag(roots) T.
struct Curvature {
  Vector roots;
  Vector flat;      // of unit length, or empty
  Matrix vectors;   // if given, T takes a packed D to U^H D U
  RealMatrix turn;  // if given, it is T
  Vector mirror;    // if given, T is the reflection in this unit vector

  // If given, each row's square is added (1) or taken away (-1). Otherwise the operation stands where it
  // curves the merit downward.
  Vector signs;

  [[nodiscard]] bool is_upward(Index row) const { return signs.size() > 0 && signs[row] > 0; }

  void clear() {
    signs.resize(0);
    flat.resize(0);
    vectors.resize(0, 0);
    turn.resize(0, 0);
    mirror.resize(0);
  }

  // change <- R change.
  void apply(Eigen::Ref<Vector> change) const {
    rotate(change, false);
    change.array() *= roots.array();
    flatten(change);
  }

  // change <- R^T change.
  void apply_transposed(Eigen::Ref<Vector> change) const {
    flatten(change);
    change.array() *= roots.array();
    rotate(change, true);
  }

 private:
  void flatten(Eigen::Ref<Vector>& change) const {
    if (flat.size() > 0) change -= flat.dot(change) * flat;
  }

  void rotate(Eigen::Ref<Vector>& change, bool is_back) const {
    if (vectors.size() > 0) {
      const Matrix matrix = unpack(change.data(), vectors.rows());
      pack(is_back ? outer(product(vectors, matrix), vectors) : inner(vectors, product(matrix, vectors)),
           change.data());
    } else if (turn.size() > 0) {
      change = real_inner(is_back ? turn : RealMatrix(turn.transpose()), change);
    } else if (mirror.size() > 0) {
      change -= 2 * mirror.dot(change) * mirror;
    }
  }
};

}  // namespace cvxsec
