#include "terms/tilt.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

namespace cvxsec {
namespace {

// Both searches converge faster than linearly. Differences of the slopes need this many digits.
constexpr double kTiltAccuracy = 1e-10;
constexpr int kMostTiltSteps = 60;
// Where nothing scatters, no tilt is enough. This much, over the mean power, is as good as infinite.
constexpr double kMostTilt = 1e9;
// The most that one step changes the logarithm of the tilt.
constexpr double kTiltReach = 3;
// The share of the tilt by which differences move it; and the least |r| at which they keep enough digits.
constexpr double kTiltStep = 1e-3, kLeastRoot = 0.1;

// Some columns as their mean, and the deviations from it.
struct Moments {
  Matrix mean, spread;

  explicit Moments(In heard) : spread(heard) {
    if (spread.cols() > spread.rows()) {
      const Spectrum sum = spectrum(outer(spread, spread));
      spread = sum.vectors * sum.values.cwiseMax(0).cwiseSqrt().asDiagonal();
    }
    mean = spread.colwise().mean();
    spread = (spread.rowwise() - mean.row(0)) / std::sqrt(static_cast<double>(spread.rows()));
  }

  // Makes the columns independent, which leaves their power as it is. Gives their variances.
  Vector decorrelate() {
    const Spectrum found = spectrum(inner(spread, spread));
    mean = product(mean, found.vectors);
    spread = product(spread, found.vectors);
    return found.values.cwiseMax(0);
  }
};

// The interference is tilted first, column by column. The few wanted columns then have a Schur complement.
class Law {
 public:
  Law(In wanted, In interference)
      : wanted_(wanted),
        others_(interference),
        variances_(others_.decorrelate()),
        own_(inner(wanted_.spread, wanted_.spread)),
        cross_(inner(others_.spread, wanted_.spread)) {}

  double cumulant = 0, signal = 0, noise = 0;  // K, and the tilted means of |x_W|^2 and 1 + |x_B|^2

  // False where K is infinite.
  bool move_to(double s, double g) {
    const double t = s * g;
    pivots_ = 1 + t * variances_.array();
    gains_ = t / pivots_;
    scaled_ = gains_.matrix().asDiagonal() * cross_;
    rest_ = own_;
    add_inner(rest_, cross_, scaled_ *= -1);
    centre_ = wanted_.mean;
    add_product(centre_, others_.mean, scaled_);
    const Spectrum found = spectrum(rest_);
    own_pivots_ = 1 - s * found.values.array();
    // By Sylvester's law of inertia, the whole is definite if the negative pivots pair off.
    if ((pivots_ < 0).count() != (own_pivots_ < 0).count()) return false;
    kernel_ = found.with_values(s / own_pivots_);
    pulled_ = product(centre_, kernel_);
    cumulant = pulled_.row(0).dot(centre_.row(0)).real() - t;
    signal = (found.values.array() / own_pivots_).sum() + (centre_ + product(pulled_, rest_)).squaredNorm();
    noise = 1;
    for (const double variance : found.values) cumulant -= log_of_pivot(-s * variance);
    scaled_.setZero();
    add_product(scaled_, cross_, kernel_);
    for (Index i = 0; i < pivots_.size(); ++i) {
      const Complex mean = others_.mean(0, i);
      const double moved =
          squared(mean + cross_.row(i).dot(pulled_.row(0))) + cross_.row(i).dot(scaled_.row(i)).real();
      cumulant -= log_of_pivot(t * variances_[i]) + gains_[i] * squared(mean);
      noise += (variances_[i] + moved / pivots_[i]) / pivots_[i];
    }
    return std::isfinite(cumulant + signal + noise);
  }

  // Of |x_W|^2 - g |x_B|^2, roughly, before any tilt.
  [[nodiscard]] double deviation(double g) const {
    const double scattered = own_.trace().real() + g * variances_.norm();
    return std::sqrt(scattered *
                     (scattered + 2 * (wanted_.mean.squaredNorm() + g * others_.mean.squaredNorm())));
  }

  // E c^H c, for x = c [wanted, interference].
  [[nodiscard]] Matrix second_moment() const {
    const auto copies = static_cast<double>(others_.spread.rows());
    const Matrix damped = -others_.spread * gains_.matrix().asDiagonal();
    const Matrix free = wanted_.spread + product(damped, cross_);
    const Matrix mean =
        ((outer(pulled_, free) + outer(others_.mean, damped)) / std::sqrt(copies)).array() + 1 / copies;
    Matrix moment =
        (outer(damped, others_.spread) + outer(product(free, kernel_), free)).array() - 1 / copies;
    moment.diagonal().array() += 1;
    return moment / copies + inner(mean, mean);
  }

 private:
  static double log_of_pivot(double excess) {
    return excess > -1 ? std::log1p(excess) : std::log(-1 - excess);
  }

  Moments wanted_, others_;
  Vector variances_;
  Matrix own_, cross_, scaled_, rest_, centre_, kernel_, pulled_;
  Eigen::ArrayXd pivots_, own_pivots_, gains_;
};

// Moves the law to the tilt whose divergence from the first is z^2 / 2, by the secant method on the
// logarithms of both. `size` is that of the tilt, and `slope` the secant's; the next search starts from them.
void match_divergence(Law& law, double g, double score, double most, double& size, double& slope) {
  double low = -kInfinity;
  double high = kInfinity;
  std::pair<double, double> last{0, kInfinity};
  for (int step = 0; step < kMostTiltSteps; ++step) {
    const double s = std::copysign(std::exp(size), score);
    double error = kInfinity;
    if (law.move_to(s, g))
      error =
          std::log(std::max(2 * (s * (law.signal - g * law.noise) - law.cumulant), kTiny) / (score * score));
    (error < 0 ? low : high) = size;
    if (std::abs(error) < kTiltAccuracy || (error < 0 && size >= most)) return;
    if (high - low < kTiltAccuracy) break;
    const double secant = (error - last.second) / (size - last.first);
    if (std::isfinite(secant) && secant > 0) slope = secant;
    if (std::isfinite(error)) last = {size, error};
    size = std::min(size - std::clamp(error / slope, -kTiltReach, kTiltReach), most);
    if (size <= low || size >= high) size = (low + high) / 2;
  }
  law.move_to(std::copysign(std::exp(size = std::isfinite(low) ? low : size), score), g);
}

// The score at a saddlepoint. Its derivative in anything but s is a weighted sum of K's at three tilts.
struct Score {
  double value, slope;  // in g
  std::array<double, 3> tilts, weights;
};

std::optional<Score> score_at(Law& law, double s, double g) {
  const double h = kTiltStep * s;
  Score score{0, 0, {s - h, s + h, s}, {}};
  std::array<double, 3> slopes{};
  std::array<double, 3> noises{};
  for (int i = 0; i < 3; ++i) {
    if (!law.move_to(score.tilts[i], g)) return {};
    slopes[i] = law.signal - g * law.noise;
    noises[i] = law.noise;
  }
  const double second = (slopes[1] - slopes[0]) / (2 * h);
  const double third = (slopes[1] + slopes[0] - 2 * slopes[2]) / (h * h);
  const double r = std::copysign(std::sqrt(2 * (s * slopes[2] - law.cumulant)), s);
  const double excess = std::log(s * std::sqrt(second) / r);
  const double bend = 1 / (2 * r * second * h * h);
  const double shift = bend * h * (1 / s + third / (2 * second));
  score.value = r + excess / r;
  score.weights = {bend + shift, bend - shift, ((1 + excess) / (r * r) - 1) / r - 2 * bend};
  for (int i = 0; i < 3; ++i) score.slope -= (score.weights[i] *= score.tilts[i]) * noises[i];
  return std::isfinite(score.value) && score.slope > 0 ? std::optional(score) : std::nullopt;
}

double away_from_zero(double r) { return std::copysign(std::max(std::abs(r), kLeastRoot), r); }

}  // namespace

// For a given r, g is the extreme SINR of the mean powers over all laws within the divergence r^2 / 2, which
// Dinkelbach's method finds. Newton's method moves r meanwhile.
Tilted tilt(In wanted, In interference, double score) {
  Law law(wanted, interference);
  law.move_to(0, 0);
  double g = law.signal / law.noise;
  double r = away_from_zero(score);
  const double most = std::log(kMostTilt / (law.signal + kTiny));
  double size = std::min(std::log(std::min(std::abs(r), 0.5) / (law.deviation(g) + kTiny)), most);
  double slope = 2;
  double change = 1;
  std::optional<Score> found;
  for (int step = 0; step < kMostTiltSteps && g > kTiny && change > kTiltAccuracy; ++step) {
    match_divergence(law, g, r, most, size, slope);
    const double s = std::copysign(std::exp(size), r);
    const double before = std::exchange(g, law.signal / law.noise);
    const double per_root = r / (s * law.noise);
    change = std::abs(g - before) / g;
    // The score means something only beside a saddlepoint.
    if (std::abs(g - before) > kTiltStep * per_root || size >= most) continue;
    if (found = score_at(law, s, before); !found) {
      law.move_to(s, before);
      continue;
    }
    const double last = std::exchange(
        r, away_from_zero(r + std::clamp((score - found->value) / (found->slope * per_root), -0.5, 0.5)));
    const double moved = (r - last) * per_root / g;
    change = std::max(change, std::abs(moved));
    size += std::log(std::abs(r / last));
    g *= std::exp(moved);
  }
  if (!found) return {g, law.second_moment() / law.noise};
  Matrix slopes = Matrix::Zero(wanted.rows(), wanted.rows());
  for (int i = 0; i < 3; ++i) {
    law.move_to(found->tilts[i], g);
    slopes -= found->weights[i] / found->slope * law.second_moment();
  }
  return {g * std::exp((score - found->value) / (found->slope * g)), slopes};
}

}  // namespace cvxsec
