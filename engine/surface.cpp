// A passive surface: F = direct + R diag(exp(j p)) T. cvxsec/presolve/surface.py writes its arrays.
#include <algorithm>
#include <cmath>
#include <utility>

#include "batch.h"

namespace cvxsec {
namespace {

constexpr double kTurn = 2 * static_cast<double>(EIGEN_PI);
// An element's curvature counts as at least this share of the mean.
constexpr double kLeastCurvature = 0.1;

class Surface final : public ChannelMap {
 public:
  // For each carrier R^H and T. Row i of a channel hears the surface through row links[i] of R.
  Surface(std::vector<Matrix> reflected, std::vector<Matrix> incident, std::vector<Index> links, Index levels)
      : reflected_(std::move(reflected)),
        incident_(std::move(incident)),
        links_(std::move(links)),
        elements_(incident_[0].rows()),
        levels_(levels),
        step_(kTurn / static_cast<double>(std::max<Index>(levels, 1))) {
    for (const Matrix& each : incident_) incident_adjoints_.emplace_back(each.adjoint());
  }

  [[nodiscard]] Vector random(Random& random) const override {
    Vector phases(elements_);
    for (double& phase : phases) phase = kTurn * random.uniform();
    return phases;
  }

  void add_channel(const Matrix& coefficients, Index carrier, Matrix& channel,
                   Matrix& scratch) const override {
    const Matrix& reflected = reflected_[carrier];
    scratch.resize(elements_ + channel.cols(), reflected.cols());
    for (Index i = 0; i < reflected.cols(); ++i) {
      for (Index m = 0; m < elements_; ++m) scratch(m, i) = conj_times(coefficients(m), reflected(m, i));
    }
    auto through = scratch.bottomRows(channel.cols());
    through.setZero();
    add_product(through, incident_adjoints_[carrier], scratch.topRows(elements_));
    for (Index j = 0; j < channel.cols(); ++j) {
      for (Index i = 0; i < channel.rows(); ++i) channel(i, j) += std::conj(through(j, links_[i]));
    }
  }

  void add_adjoint(const Matrix& gradient, Index carrier, Matrix& pulls, Matrix& scratch) const override {
    const Matrix& reflected = reflected_[carrier];
    scratch.setZero(elements_ + gradient.cols(), reflected.cols());
    auto through = scratch.bottomRows(gradient.cols());
    for (Index j = 0; j < gradient.cols(); ++j) {
      for (Index i = 0; i < gradient.rows(); ++i) through(j, links_[i]) += std::conj(gradient(i, j));
    }
    add_product(scratch.topRows(elements_), incident_[carrier], through);
    for (Index i = 0; i < reflected.cols(); ++i) {
      for (Index m = 0; m < elements_; ++m) pulls(m) += conj_times(scratch(m, i), reflected(m, i));
    }
  }

  void find_coefficients(Setting& at) const override {
    at.coefficients.resize(elements_, 1);
    for (Index m = 0; m < elements_; ++m) at.coefficients(m) = std::polar(1.0, at.parameters[m]);
  }

  void push_forward(const Setting& at, const double* step, Matrix& change) const override {
    change.setZero(elements_, 1);
    for_each_free(at, [&](Index m) { change(m) = times({0, step[m]}, at.coefficients(m)); });
  }

  void add_gradient(const Setting& at, const Matrix& pulls, double* gradient) const override {
    for_each_free(at, [&](Index m) { gradient[m] += conj_times(at.coefficients(m), pulls(m)).imag(); });
  }

  void add_curvature(const Setting& at, const Matrix& pulls, const double* step, double* out) const override {
    for_each_free(at, [&](Index m) { out[m] -= step[m] * real_dot(at.coefficients(m), pulls(m)); });
  }

  // The channels have few entries, so with many elements this is right in all but a few directions.
  void find_sizes(const Setting& /*at*/, const Matrix& pulls, double* sizes) const override {
    Eigen::Map<Vector> own(sizes, elements_);
    own = pulls.cwiseAbs2().cwiseSqrt();
    own.array() += kLeastCurvature * own.mean();
  }

  [[nodiscard]] double grid_size() const override { return std::pow(levels_, elements_); }

  [[nodiscard]] Vector grid_point(Index number) const override {
    Vector phases(elements_);
    for (Index m = 0; m < elements_; ++m, number /= levels_)
      phases[m] = step_ * static_cast<double>(number % levels_);
    return phases;
  }

  [[nodiscard]] Index off_grid(const Vector& phases) const override {
    return std::count_if(phases.begin(), phases.end(), [&](double phase) { return !is_held(phase); });
  }

  void round(Vector& phases, Index number, double blur, Random& random) const override {
    std::vector<std::pair<double, Index>> distances;
    for (Index m = 0; m < elements_; ++m) {
      const double distance = std::abs(phases[m] - nearest(phases[m])) + blur * step_ * random.uniform();
      if (!is_held(phases[m]) && std::isfinite(distance)) distances.emplace_back(distance, m);
    }
    std::sort(distances.begin(), distances.end());
    distances.resize(std::min(number, count(distances)));
    for (const auto& [distance, m] : distances) phases[m] = nearest(phases[m]);
  }

  // Turns of one element by one step, ranked by their gain to first order in the channels. Before them come
  // those that make many gaining turns at once.
  [[nodiscard]] std::vector<Vector> neighbours(const Setting& at, const Matrix& pulls,
                                               Index most) const override {
    struct Turn {
      double gain, angle;
      Index element;
    };
    std::vector<Turn> turns;
    for (Index m = 0; m < elements_; ++m) {
      for (const double angle : {step_, -step_}) {
        const double gain = real_dot(pulls(m), times(at.coefficients(m), std::polar(1.0, angle) - 1.0));
        if (std::isfinite(gain) && (angle > 0 || levels_ > 2)) turns.push_back({gain, angle, m});
      }
    }
    std::stable_sort(turns.begin(), turns.end(), [](auto& a, auto& b) { return a.gain > b.gain; });
    std::vector<Vector> found;
    const auto add = [&](Index first, Index end) {
      Vector& phases = found.emplace_back(at.parameters);
      for (Index i = first; i < end; ++i)
        phases[turns[i].element] = nearest(phases[turns[i].element] + turns[i].angle);
    };
    const Index gaining = std::count_if(turns.begin(), turns.end(), [](auto& x) { return x.gain > 0; });
    for (Index end = gaining / 2; end > 1 && count(found) < most / 2; end /= 4) add(0, end);
    for (Index i = 0; i < count(turns) && count(found) < most; ++i) add(i, i + 1);
    return found;
  }

 private:
  [[nodiscard]] double nearest(double phase) const { return step_ * std::nearbyint(phase / step_); }
  [[nodiscard]] bool is_held(double phase) const { return levels_ > 0 && phase == nearest(phase); }

  template <class Work>
  void for_each_free(const Setting& at, Work work) const {
    for (Index m = 0; m < elements_; ++m) {
      if (!is_held(at.parameters[m])) work(m);
    }
  }

  std::vector<Matrix> reflected_, incident_, incident_adjoints_;
  std::vector<Index> links_;
  Index elements_, levels_;  // 0 levels are continuous phases
  double step_;
};

}  // namespace

MapReader read_surface(const Batch& batch) {
  const Index elements = batch.shared().parameters;
  const Index size = batch.shared().dimension;
  const Index carriers = batch.carriers();
  const Index height = batch.length("channels", 3);
  const Index distinct = batch.length("reflected", 1);
  const auto reflected = batch.by_problem<Complex>("reflected", {-1, distinct, carriers, height, elements});
  const auto incident = batch.by_problem<Complex>("incident", {-1, carriers, elements, size});
  const std::vector<Index> links = batch.indices("links", batch.length("channels", 1), 0, distinct);
  const Index levels = batch.indices("levels", 1, 0, kMostCount)[0];
  return [=](Index problem, const std::vector<Row>& rows) {
    std::vector<Index> places(distinct * height, -1);
    std::vector<Index> used;
    std::vector<Index> by_row;
    for (const auto& [matrix, antenna] : rows) {
      const Index row = links[matrix] * height + antenna;
      if (places[row] < 0) places[row] = count(used);
      if (places[row] == count(used)) used.push_back(row);
      by_row.push_back(places[row]);
    }
    std::vector<Matrix> from(carriers, Matrix(elements, count(used)));
    std::vector<Matrix> to;
    for (Index c = 0; c < carriers; ++c) {
      to.emplace_back(RowMajor<Complex>(incident[problem] + c * elements * size, elements, size));
      for (Index i = 0; i < count(used); ++i) {
        const Index row = (used[i] / height * carriers + c) * height + used[i] % height;
        from[c].col(i) = RowMajor<Complex>(reflected[problem] + row * elements, 1, elements).adjoint();
      }
    }
    return std::make_shared<const Surface>(std::move(from), std::move(to), std::move(by_row), levels);
  };
}

}  // namespace cvxsec
