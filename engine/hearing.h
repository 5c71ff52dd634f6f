// What the nodes hear, Y = F V, and its derivatives in the factors and in the channel map's parameters.
#pragma once

#include "point.h"

namespace cvxsec {

class Hearing {
 public:
  struct Expansion {
    Matrix heard;  // for all rows and columns
    // With a channel map:
    Setting setting;
    Channels channels;
    bool is_free = false;  // whether any parameter may move
    // From `keep`: the Lagrangian's gradient in Y, and in the coefficients.
    Matrix filters, pulls;
  };

  explicit Hearing(const Program& program) : program_(program) {}

  Channels cuts;         // if there are balls, these take the place of the program's channels
  bool is_held = false;  // whether the parameters stay as they are

  [[nodiscard]] const Channels& channels(const Expansion& at) const {
    return program_.map ? at.channels : base();
  }
  void find_channels(const Point& point, Expansion& at);
  void evaluate(const Point& point, Expansion& at);
  // The channels' change along a step.
  const std::vector<Matrix>& find_changes(const Point& point, const Expansion& at, const Vector& step);
  // The next needs those first, if the parameters are free.
  void push_forward(const Point& point, const Expansion& at, const Vector& step, Matrix& moved);
  // Adds the gradient of a function whose gradient in Y is `filters`.
  void pull_back(const Point& point, const Expansion& at, const Matrix& filters, Vector& gradient);
  // Takes over the filters of the last `pull_back`, as those of the Lagrangian.
  void keep(Matrix& filters, Expansion& at);
  // What Y's own curvature adds to the Hessian times the step of the last `push_forward`.
  void add_curvature(const Point& point, const Expansion& at, const Vector& step, Vector& out);

  // filters V^H on one carrier, for the factors V in a vector: a gradient in the channel.
  const Matrix& in_channel(const Point& point, const Vector& vector, const Matrix& filters, Index carrier);
  // The same in the coefficients.
  const Matrix& in_coefficients(const Point& point, const Vector& vector, const Expansion& at,
                                const Matrix& filters);

 private:
  [[nodiscard]] const Channels& base() const { return program_.balls.empty() ? program_.channels : cuts; }
  void hear(const Point& point, const std::vector<Matrix>& matrices, const Vector& vector,
            Matrix& heard) const;

  const Program& program_;
  std::vector<Matrix> changes_;  // of the channels, along the last step
  Matrix gradient_, pulls_, change_, scratch_;
};

// The channels at a setting, whose coefficients are found too.
void channels_at(const ChannelMap& map, const Channels& base, Setting& setting, Channels& out,
                 Matrix& scratch);

}  // namespace cvxsec
