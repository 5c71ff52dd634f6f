// What the nodes hear, Y = F V, and its derivatives in the factors and in the channel map's parameters.
#pragma once

#include "program/point.h"

namespace cvxsec {

class Received {
 public:
  struct Expansion {
    Matrix heard;  // for all rows and columns
    // With a channel map, which works in it:
    mutable Setting setting;
    mutable bool is_weighed = false;
    bool is_free = false;  // whether any parameter may move
    Vector moves;          // 0 for each parameter that its grid holds, and else 1
    Matrix filters;        // from `keep`: the Lagrangian's gradient in Y
  };

  explicit Received(const Program& program) : program_(program) {}

  Channels cuts;         // if there are balls, these take the place of the program's channels
  bool is_held = false;  // whether the parameters stay as they are

  [[nodiscard]] const Channels& channels(const Expansion& at) const {
    return program_.map ? at.setting.response : base();
  }
  // What takes the factors to the antennas; it has no rows if the program lifts none.
  [[nodiscard]] Eigen::Block<const Matrix> mixer(const Expansion& at) const {
    return channels(at).matrices[0].bottomRows(program_.lifted);
  }
  void find_channels(const Point& point, Expansion& at);
  void evaluate(const Point& point, Expansion& at);
  // The change of the channels and of the map's values along a step.
  const Response& find_changes(const Point& point, const Expansion& at, const Vector& step);
  [[nodiscard]] const Response& changes() const { return changes_; }
  // The next needs those first, if the parameters are free.
  void push_forward(const Point& point, const Expansion& at, const Vector& step, Matrix& moved);
  // Adds the gradient in the factors of a function whose gradient in Y is `filters`, and which has these
  // weights on the program's values. Its gradient in the channels waits, so that all parts pass the formula
  // at once.
  void pull_back(const Point& point, const Expansion& at, const Matrix& filters, const double* weights,
                 Vector& gradient);
  // Adds what waits as a gradient in the parameters; for a change along the last step, with the
  // formula's own curvature.
  void finish(const Point& point, const Expansion& at, Vector& gradient, bool is_change = false);
  // Makes the Lagrangian's gradient wait again.
  void recall(const Expansion& at) { adjoint_ = at.setting.weights; }
  // Takes over the filters of the last `pull_back`, as those of the Lagrangian.
  void keep(Matrix& filters, Expansion& at);
  // The setting, once the map has taken note of that gradient.
  [[nodiscard]] Setting& weighed(const Expansion& at) const;
  // What the product F V adds to the Hessian times the step of the last `push_forward`.
  void add_curvature(const Point& point, const Expansion& at, const Vector& step, Vector& out);

  // filters V^H on each carrier, for the factors V in a vector: a gradient in the channels, which then
  // waits. Null weights are zero. The second adds to what waits.
  const Response& in_channels(const Point& point, const Vector& vector, const Matrix& filters,
                              const double* weights);
  void add_in_channels(const Point& point, const Vector& vector, const Matrix& filters);

 private:
  [[nodiscard]] const Channels& base() const { return program_.balls.empty() ? program_.channels : cuts; }
  void hear(const Point& point, const std::vector<Matrix>& matrices, const Vector& vector,
            Matrix& heard) const;

  const Program& program_;
  Response changes_, adjoint_;
  Vector step_, gradient_;  // in the parameters
};

// Finds the setting's response, with its adjoints.
void respond(const ChannelMap& map, const Channels& base, Setting& setting);

}  // namespace cvxsec
