// A positive definite matrix M of the size of the merit's curvature, with a block for each signal and
// carrier. It preconditions L-BFGS and conjugate gradients, and shapes Newton's damping.
#pragma once

#include <vector>

#include "local/merit.h"
#include "numerics/clock.h"

namespace cvxsec {

class Metric {
 public:
  Metric(Merit& merit, Clock& clock) : merit_(merit), clock_(clock) {}

  void update(const Evaluation& at);
  // Tells the beams how to follow the parameters, and renews the gradient. It needs `factorise` first.
  void set_projection(Evaluation& at);
  // For a block that has streams.
  [[nodiscard]] const Matrix& matrix(Index block) const { return family_.matrix(block); }
  // V^H M V, for that block's factor V.
  [[nodiscard]] Matrix sizes(Index block, In factor) const;
  // The diagonal for the scalars, the parameters and the slack.
  [[nodiscard]] const Vector& tail() const { return tail_; }
  // out += factor M vector. On a path M also charges each change of speed, which the solves below leave out.
  void add_times(const Point& point, const Vector& vector, double factor, Vector& out) const;

  // What it charges for that, over the diagonal.
  [[nodiscard]] static double tension(const ChannelMap::Path& path);

  // M = L L^H. The others need this first.
  void factorise(const Point& point);
  // Each column <- L^-1 column. They lie `stride` apart, which must be even.
  void whiten(const Point& point, double* columns, Index number, Index stride) const;
  // vector <- L^-H vector.
  void unwhiten(const Point& point, Vector& vector) const;
  // vector <- M^-1 vector.
  void solve(const Point& point, Vector& vector) const;

 private:
  // Gives `work` each range of blocks that have the first of them as their anchor.
  template <class Work>
  void for_each_anchor(const Point& point, Work work) const;
  void correct(const Point& point, Index first, Index end, double* vector) const;

  Merit& merit_;
  Clock& clock_;
  Family family_;
  Prices prices_;
  std::vector<Matrix> by_node_, filters_;
  Vector tail_;
  bool has_paths_ = false;  // that are free
};

// A block's matrix on its open directions, with `size` times the identity on the others.
void close_nulls(const Matrix* projector, double size, Matrix& matrix);

}  // namespace cvxsec
