// Parameters that take only some values, and the discrete moves between settings.
#pragma once

#include <vector>

#include "numerics/random.h"

namespace cvxsec {

inline constexpr double kTurn = 2 * static_cast<double>(EIGEN_PI);

// Hardware may take only `levels` multiples of a step. A parameter that lies on such a grid is held there,
// and has no derivatives. The others are the relaxation's.
class Grid {
 public:
  // Adds so many parameters. With 0 levels they are continuous.
  Grid& add(Index number, Index levels = 0, double step = 0);
  // These are always held, and only a jump changes them. They do not count as discrete.
  Grid& add_held(Index number) { return add(number, kHeld); }

  [[nodiscard]] Index parameters() const { return count(steps_); }
  [[nodiscard]] Index discrete() const { return discrete_; }
  [[nodiscard]] Index levels(Index i) const { return levels_[i]; }
  [[nodiscard]] double step(Index i) const { return steps_[i]; }
  [[nodiscard]] double nearest(Index i, double value) const;
  [[nodiscard]] bool holds(Index i, double value) const {
    return levels_[i] != 0 && value == nearest(i, value);
  }
  [[nodiscard]] bool holds_any() const { return holds_any_; }
  [[nodiscard]] Index off(const Vector& parameters) const;
  // How many settings the discrete parameters have, and the one of a number.
  [[nodiscard]] double settings() const;
  [[nodiscard]] Vector setting(Index number, Vector parameters) const;
  // Rounds the `number` that lie nearest to the grid, after each distance is blurred by that share of a step.
  void round(Vector& parameters, Index number, double blur, Random& random) const;

 private:
  static constexpr Index kHeld = -1;

  bool holds_any_ = false;
  std::vector<double> steps_;
  std::vector<Index> levels_;
  Index discrete_ = 0;
};

// One parameter's move to the next point of its grid, and about what that gains.
struct GridStep {
  double gain, value;
  Index parameter;
};

// Up to `most` settings: some with several of the steps that gain, and then with one each; the best first.
std::vector<Vector> best_steps(const Vector& from, std::vector<GridStep> steps, Index most);

// The settings that one discrete move can reach. Each column of `places` stands in for the parameters from
// `first` on.
struct Jumps {
  Vector from;
  Index first = 0;
  RealMatrix places;
  bool is_exhaustive = false;  // whether each is worth a local solve
  bool has_gradient = true;    // whether the gradient in the channels tells which are promising

  [[nodiscard]] Vector setting(Index place) const {
    Vector parameters = from;
    parameters.segment(first, places.rows()) = places.col(place);
    return parameters;
  }
};

}  // namespace cvxsec
