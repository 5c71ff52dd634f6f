// A user's function of real numbers, as one operation of a formula. Its derivatives are central differences.
#pragma once

#include <functional>
#include <utility>

#include "numerics/linalg.h"

namespace cvxsec {

class Callback {
 public:
  // It gives a column of entries for each column of points.
  using Function = std::function<Matrix(const RealMatrix& points)>;

  // Each is found when it is first needed, and kept while the point stays.
  struct Workspace {
    Vector point;
    Matrix entries;
    Matrix ahead, slopes,
        seconds;         // for each of the point's numbers: the entries a step up, and two derivatives
    RealMatrix hessian;  // under some weights; for many numbers, only its diagonal
  };

  explicit Callback(Function function) : function_(std::move(function)) {}

  [[nodiscard]] bool is_given() const { return static_cast<bool>(function_); }
  // What a value and its gradient count for, in multiplications.
  static double work(Index numbers);

  // Throws std::invalid_argument unless the function gives `size` entries.
  const Matrix& evaluate(const Vector& point, Index size, Workspace& at) const;
  const Matrix& slopes(Workspace& at) const;
  // For weights on the entries.
  Vector hessian_times(const Vector& step, In weights, Workspace& at) const;
  // The size of each number's curvature, if the entries have these curvatures.
  Vector curvatures(const Vector& of_entries, In weights, Workspace& at) const;

 private:
  [[nodiscard]] Matrix called(const RealMatrix& points, Index size) const;
  RealMatrix hessian(In weights, Workspace& at) const;

  Function function_;
};

}  // namespace cvxsec
