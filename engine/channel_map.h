// The nodes' matrices as a function of real parameters p: F = F0 + A(c(p)), for coefficients c and a linear
// map A. A kind of adjustable channel is one subclass. A fixed channel has none.
//
// A gradient G in complex numbers Z says that dZ adds Re tr(G^H dZ).
#pragma once

#include <vector>

#include "random.h"

namespace cvxsec {

// All nodes' rows on each carrier.
struct Channels {
  std::vector<Matrix> matrices, adjoints;
};

struct Setting {
  Vector parameters;
  Matrix coefficients;
};

// It is shared by the threads, so its callers bring the `scratch`.
class ChannelMap {
 public:
  ChannelMap() = default;
  ChannelMap(const ChannelMap&) = delete;
  ChannelMap& operator=(const ChannelMap&) = delete;
  virtual ~ChannelMap() = default;

  [[nodiscard]] virtual Vector random(Random& random) const = 0;

  // A: channel += A(coefficients), and pulls += its adjoint at a gradient in the channel.
  virtual void add_channel(const Matrix& coefficients, Index carrier, Matrix& channel,
                           Matrix& scratch) const = 0;
  virtual void add_adjoint(const Matrix& gradient, Index carrier, Matrix& pulls, Matrix& scratch) const = 0;

  // c, and its derivatives. `pulls` is a gradient in the coefficients.
  virtual void find_coefficients(Setting& at) const = 0;
  virtual void push_forward(const Setting& at, const double* step, Matrix& change) const = 0;
  virtual void add_gradient(const Setting& at, const Matrix& pulls, double* gradient) const = 0;
  // The change of that gradient along a step, at fixed pulls.
  virtual void add_curvature(const Setting& at, const Matrix& pulls, const double* step,
                             double* out) const = 0;
  // A guess of the size of each parameter's curvature.
  virtual void find_sizes(const Setting& at, const Matrix& pulls, double* sizes) const = 0;

  // Hardware may take only the settings on a grid. A parameter that lies on it is held there, which is to say
  // that it has no derivatives. The others are the relaxation's.

  // How many settings it can take; 0 if there is no grid.
  [[nodiscard]] virtual double grid_size() const = 0;
  [[nodiscard]] virtual Vector grid_point(Index number) const = 0;
  [[nodiscard]] virtual Index off_grid(const Vector& parameters) const = 0;
  // Rounds the `number` that lie nearest to the grid, after each distance is blurred by that share of a step.
  virtual void round(Vector& parameters, Index number, double blur, Random& random) const = 0;
  // The most promising of the settings next to one on the grid; the best first.
  [[nodiscard]] virtual std::vector<Vector> neighbours(const Setting& at, const Matrix& pulls,
                                                       Index most) const = 0;
};

}  // namespace cvxsec
