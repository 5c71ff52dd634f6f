// A surface that reflects and transmits: cos(a) exp(j p) in front, and sin(a) exp(j q) behind. If the two are
// coupled, q = p + pi / 2. The parameters are all a, all p, and then any q.
#include <cmath>

#include "surface.h"

namespace cvxsec {
namespace {

class Star final : public Elements {
 public:
  Star(Index number, Index levels, bool is_coupled, bool switches)
      : Elements(Grid().add(number, switches ? 2 : 0, kTurn / 4).add(number * (is_coupled ? 1 : 2), levels)),
        number_(number),
        behind_(is_coupled ? number : 2 * number),
        switches_(switches) {}

  // An even split serves both sides, and a side that starts unserved seldom comes back.
  [[nodiscard]] Vector random(Random& random) const override {
    Vector found = Elements::random(random);
    for (double& split : found.head(number_))
      split = kTurn / 4 * std::floor(4 * split / kTurn) + kTurn * (1 + 2 * random.uniform()) / 16;
    return found;
  }

  // It also keeps the coefficients' derivatives in a.
  void evaluate(Setting& at) const override {
    Matrix& own = at.memo[kCoefficients];
    Matrix& slopes = at.memo[kOfElements];
    own.resize(number_, 2);
    slopes.resize(number_, 2);
    for (Index m = 0; m < number_; ++m) {
      const Complex split = std::polar(1.0, at.parameters[m]);
      const Complex front = std::polar(1.0, at.parameters[number_ + m]);
      const Complex back =
          behind_ == number_ ? times({0, 1}, front) : std::polar(1.0, at.parameters[behind_ + m]);
      own.row(m) << split.real() * front, split.imag() * back;
      slopes.row(m) << -split.imag() * front, split.real() * back;
    }
  }

  void push_forward(const Setting& at, const double* step, Matrix& change) const override {
    change.resize(number_, 2);
    for_each_side([&](Index m, Index side, Index phase) {
      change(m, side) =
          step[m] * at.memo[kOfElements](m, side) + times({0, step[phase]}, at.memo[kCoefficients](m, side));
    });
  }

  void pull_back(const Setting& at, const Matrix& pulls, double* gradient) const override {
    for_each_side([&](Index m, Index side, Index phase) {
      gradient[m] += real_dot(at.memo[kOfElements](m, side), pulls(m, side));
      gradient[phase] += conj_times(at.memo[kCoefficients](m, side), pulls(m, side)).imag();
    });
  }

  bool add_curvature(const Setting& at, const double* step, double* out) const override {
    for_each_side([&](Index m, Index side, Index phase) {
      const Complex pull = at.memo[kWeighed](m, side);
      const double own = real_dot(at.memo[kCoefficients](m, side), pull);
      const double mixed = conj_times(at.memo[kOfElements](m, side), pull).imag();
      out[m] += mixed * step[phase] - own * step[m];
      out[phase] += mixed * step[m] - own * step[phase];
    });
    return true;
  }

  void find_sizes(const Setting& at, double* sizes) const override {
    Eigen::Map<Vector> own(sizes, grid.parameters());
    own.setZero();
    own.head(number_) = at.memo[kWeighed].rowwise().norm();
    own.head(number_).array() += kLeastCurvature * own.head(number_).mean();
    // Each element is a point on a sphere, and these are that sphere's own lengths.
    for_each_side([&](Index m, Index side, Index phase) {
      own[phase] += own[m] * (squared(at.memo[kCoefficients](m, side)) + kLeastCurvature * kLeastCurvature);
    });
  }

  // The side that is off may have any phase, so it takes the one that would gain most after a switch.
  [[nodiscard]] Vector poised(const Setting& at) const override {
    Vector found = at.parameters;
    if (!switches_) return found;
    for_each_side([&](Index m, Index side, Index phase) {
      if (squared(at.memo[kCoefficients](m, side)) > 0.5) return;
      const double turn = std::arg(conj_times(at.memo[kOfElements](m, side), at.memo[kWeighed](m, side)));
      found[phase] = grid.nearest(phase, found[phase] + turn);
    });
    return found;
  }

 private:
  template <class Work>
  void for_each_side(Work work) const {
    for (Index m = 0; m < number_; ++m) work(m, 0, number_ + m);
    for (Index m = 0; m < number_; ++m) work(m, 1, behind_ + m);
  }

  Index number_, behind_;  // the second is the first phase of that side
  bool switches_;
};

}  // namespace

MapReader read_star(const Batch& batch) {
  const Index levels = batch.indices("levels", 1, 0, kMostCount)[0];
  const std::vector<Index> sides = batch.indices("sides", batch.length("channels", 1), 0, 2);
  const bool switches = batch.number<Integer>("switches") != 0;
  const bool is_coupled = batch.number<Integer>("is_coupled") != 0 && !switches;
  return [=, cascade_of = read_cascade(batch)](Index problem, const Layout& layout) {
    Cascade cascade = cascade_of(problem, layout.rows);
    for (Index i = 0; i < count(layout.rows); ++i)
      cascade.sides[cascade.links[i]] = sides[layout.rows[i].matrix];
    auto star = std::make_unique<const Star>(cascade.elements(), levels, is_coupled, switches);
    return std::make_shared<const Surface>(std::move(cascade), std::move(star));
  };
}

}  // namespace cvxsec
