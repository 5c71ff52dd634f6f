// Adjustable hardware: the nodes' matrices, and some values that rows may limit, as a formula of real
// parameters. A fixed channel has no map. cvxsec/presolve/channel_map.py writes it.
//
// A node's matrix is W (B A + R), where W, A and R are parts of the formula. B is the base: a fixed channel,
// or the errors of a sample or a cut. W whitens a noise that follows the design. A takes the factors to the
// antennas, and colours the errors.
//
// A gradient G in complex numbers Z says that dZ adds Re tr(G^H dZ).
#pragma once

#include <memory>
#include <vector>

#include "formulas/formula.h"
#include "formulas/manifolds.h"

namespace cvxsec {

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
  const std::vector<Matrix>* base = nullptr;
  Response response;
  Response weights;  // the Lagrangian's gradient in the response
  Formula::Workspace memory;
  std::vector<Matrix> unwhitened;  // B A + R, if there is any W
  Matrix scratch;
};

// The errors E shape of a base's rows are heard as E `heard`, once they are multiplied by `back`.
struct Reach {
  Matrix heard;
  Matrix back;  // empty for the identity
};

class ChannelMap {
 public:
  using Addresses = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic>;
  static constexpr Index kIdentity = -1;

  // The rows of one node on one carrier: some copies of one height. W and A are stored by columns.
  struct Block {
    Index first, height, copies;
    Index left, right;  // the addresses of W and A
  };

  struct Carrier {
    Addresses entries;  // of R, and then of any rows that the program lifts
    std::vector<Block> nodes;
  };

  struct Variable {
    std::unique_ptr<Manifold> manifold;
    Index first;  // its first parameter
    Index value;  // the address of its value, which the formulas that use it come after
  };

  // `outputs` has the addresses of the map's values, and `start` keeps the variables' rules.
  ChannelMap(Formula formula, std::vector<Variable> variables, std::vector<Carrier> carriers,
             std::vector<Index> outputs, Vector start);

  // The parameters of a variable that is a path.
  struct Path {
    Index first, size, axes;
  };

  const Grid grid;
  [[nodiscard]] const std::vector<Path>& paths() const { return paths_; }

  // What one evaluation counts for on each carrier. Its long loops take half the time of the terms' short
  // ones.
  [[nodiscard]] double work() const { return formula_.work() / static_cast<double>(2 * count(carriers_)); }

  // The response at the parameters and the base; its change along a step; and the adjoint of that, added.
  void evaluate(Setting& at) const;
  void push_forward(Setting& at, const double* step, Response& change) const;
  void pull_back(Setting& at, const Response& adjoint, double* gradient) const;
  // For an error at a node of the program.
  [[nodiscard]] Reach reach(const Setting& at, Index carrier, Index node, const Matrix& shape) const;

  // Takes note of `at.weights`. What follows needs that first.
  void weigh(Setting& at) const;
  // Adds the change of the gradient along a step, as the weights change by `change`.
  void pull_back_change(Setting& at, const double* step, const Response& change, double* out) const;
  // An estimate of the size of each parameter's curvature.
  void find_sizes(Setting& at, double* sizes) const;

  // The rest is in moves.cpp.
  [[nodiscard]] Vector random(Random& random) const;
  // After a step: other parameters with the same response, which are better scaled.
  void retract(double* parameters) const;
  // The most promising steps on the grid; the best first.
  [[nodiscard]] std::vector<Vector> neighbours(const Setting& at, Index most) const;
  // The one carrier that each parameter moves; empty if any moves several, or a value.
  [[nodiscard]] std::vector<Index> carriers_of_parameters(const Channels& base) const;
  // The moves that a scan takes in turn, and where one of them leads.
  [[nodiscard]] Index moves() const;
  [[nodiscard]] Jumps jumps(const Setting& at, Index move, Random& random) const;

 private:
  // What a gradient in the response is multiplied by, on its way to W, A and R.
  struct Factors {
    const Eigen::VectorXcd& memory;
    const std::vector<Matrix>&base, &unwhitened;
    double identity;  // stands for a W that is not there
  };

  // B A + R, from the values or from their tangents.
  void read(const Setting& at, const Eigen::VectorXcd& memory, double identity,
            std::vector<Matrix>& out) const;
  // Adds to the adjoints of W, A and R. The second first clears all.
  void write(const std::vector<Matrix>& gradients, const Factors& by, Setting& at) const;
  void write(const Response& gradient, Setting& at) const;
  [[nodiscard]] Vector outputs(const Eigen::VectorXcd& memory) const;

  void count_turns(const Variable& x) const;
  [[nodiscard]] Jumps short_list(const Setting& at, Jumps jumps) const;

  Formula formula_;
  std::vector<Variable> variables_;
  std::vector<Path> paths_;
  std::vector<Carrier> carriers_;
  std::vector<std::vector<Block>> runs_;  // on each carrier, neighbours with the same A as one block
  bool has_whiteners_ = false;
  std::vector<Index> outputs_;
  Vector start_;
};

}  // namespace cvxsec
