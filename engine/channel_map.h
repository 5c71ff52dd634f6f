// Adjustable hardware: the nodes' matrices, and some values that rows may limit, as a function of real
// parameters. Each kind is one subclass. A fixed channel has none.
//
// A gradient G in complex numbers Z says that dZ adds Re tr(G^H dZ).
#pragma once

#include <utility>
#include <vector>

#include "random.h"

namespace cvxsec {

inline constexpr double kTurn = 2 * static_cast<double>(EIGEN_PI);

// All nodes' rows on each carrier.
struct Channels {
  std::vector<Matrix> matrices, adjoints;
};

// What the hardware makes of its parameters; or a change of that, or a gradient in it. A map writes no
// adjoints.
struct Response : Channels {
  Vector values;
};

// A map is shared by the threads, so all that it works on is here.
struct Setting {
  Vector parameters;
  const std::vector<Matrix>* base = nullptr;  // the rows that the hardware acts on, such as the direct links
  Response response;
  Response weights;            // from `weigh`: the Lagrangian's gradient in the response,
  Vector slope;                // and in the parameters
  std::vector<Matrix> memo;    // the kind's own
  std::vector<Setting> parts;  // of the maps that it is made of
  std::vector<Setting> probe;  // for differences
};

// The errors E shape of a base's rows are heard as E `heard`, once they are multiplied by `back`.
struct Reach {
  Matrix heard;
  Matrix back;  // empty for the identity
};

// Hardware may take only `levels` multiples of a step. A parameter that lies on such a grid is held there,
// and has no derivatives. The others are the relaxation's.
class Grid {
 public:
  // Adds so many parameters. With 0 levels they are continuous.
  Grid& add(Index number, Index levels = 0, double step = 0);
  Grid& add(const Grid& other);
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

class ChannelMap {
 public:
  explicit ChannelMap(Grid own, Index own_values = 0) : grid(std::move(own)), values(own_values) {}
  ChannelMap(const ChannelMap&) = delete;
  ChannelMap& operator=(const ChannelMap&) = delete;
  virtual ~ChannelMap() = default;

  const Grid grid;
  const Index values;

  [[nodiscard]] virtual Vector random(Random& random) const = 0;
  // After a step: other parameters with the same response, which are better scaled.
  virtual void retract(double* /*parameters*/) const {}
  // About the multiplications of one evaluation.
  [[nodiscard]] virtual double work() const = 0;

  // The response at the parameters and the base; its change along a step; and the adjoint of that, added.
  virtual void evaluate(Setting& at) const = 0;
  virtual void push_forward(Setting& at, const double* step, Response& change) const = 0;
  virtual void pull_back(Setting& at, const Response& pulls, double* gradient) const = 0;
  // For an error at a node of the program.
  [[nodiscard]] virtual Reach reach(const Setting& at, Index carrier, Index node, const Matrix& shape) const;

  // Takes note of `at.weights`. The next three need that first.
  virtual void weigh(Setting& at) const;
  // Adds the change of the gradient along a step, at fixed weights. By default that is a difference.
  virtual void add_curvature(Setting& at, const double* step, double* out) const;
  // A guess of the size of each parameter's curvature.
  virtual void find_sizes(Setting& at, double* sizes) const = 0;
  // The kind's discrete move: the most promising settings that no climb leads to; the best first.
  [[nodiscard]] virtual std::vector<Vector> neighbours(Setting& at, Index most) const;
  // Whether it has such moves without a grid.
  [[nodiscard]] virtual bool has_jumps() const { return false; }
  // The moves that a scan takes in turn, and where one of them leads.
  [[nodiscard]] virtual Index moves() const { return 0; }
  [[nodiscard]] virtual Jumps jumps(Setting& /*at*/, Index /*move*/, Random& /*random*/) const { return {}; }

 protected:
  // Moves the parameters of `at.probe[0]` a little along a step. Gives how far, or 0 for no step.
  static double nudge(Setting& at, const double* step);
};

}  // namespace cvxsec
