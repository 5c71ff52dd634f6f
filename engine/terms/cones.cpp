#include "terms/cones.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace cvxsec {
namespace {

using Triple = Eigen::Vector3d;

// The boundary of a curved cone is searched at angles sinh(-5) to sinh(5), and then by bisection.
constexpr int kRays = 81, kBisections = 56;
constexpr double kWidestAngle = 5;
// The step of a central difference, as a share of the point.
constexpr double kDifference = 1e-6;

// Entries from 0 to `cap` that add up to 1. Their sum is piecewise linear in the water level, so Newton's
// method ends, if a bracket guards it. Without a cap, it is Michelot's method.
void on_simplex(Eigen::Ref<Vector>& point, double cap, Curvature* derivative) {
  double low = point.minCoeff() - cap;
  double high = point.maxCoeff();
  double level = std::max(point.mean() - 1 / static_cast<double>(point.size()), cap < 1 ? low : high - 1);
  for (int round = 0; round < kBisections; ++round) {
    double excess = -1;
    double between = 0;
    for (const double entry : point) {
      excess += std::min(std::max(entry - level, 0.0), cap);
      between += entry > level && entry <= level + cap ? 1 : 0;
    }
    (excess > 0 ? low : high) = level;
    const double next = level + excess / std::max(between, kTiny);
    if (!(std::abs(excess) > kEpsilon * (between + 1 / cap) * (1 + std::abs(level)))) break;
    level = next > low && next < high ? next : (low + high) / 2;
  }
  point = (point.array() - level).max(0.0).min(cap);
  if (derivative == nullptr) return;
  derivative->roots = (point.array() > 0 && point.array() < cap).cast<double>();
  derivative->flat = derivative->roots.normalized();
  if (derivative->roots.sum() < 2) derivative->roots.setZero();
}

void on_second_order(Eigen::Ref<Vector>& point, Curvature* derivative) {
  const Index rest = point.size() - 1;
  const double head = point[0];
  const double radius = point.tail(rest).norm();
  if (derivative != nullptr) derivative->roots.setConstant(point.size(), head >= radius ? 1 : 0);
  if (head >= radius) return;
  if (head <= -radius) {
    point.setZero();
    return;
  }
  const double share = (1 + head / radius) / 2;
  point[0] = radius;
  if (derivative != nullptr) {
    // The derivative is 1 along the ray, which the mirror takes to the first axis; 0 along the normal; and
    // `share` across both.
    Vector& mirror = derivative->mirror = point.normalized();
    mirror[0] += 1;
    mirror.normalize();
    Vector& normal = derivative->flat = point.normalized();
    normal[0] *= -1;
    normal -= 2 * mirror.dot(normal) * mirror;
    derivative->roots.setConstant(std::sqrt(share));
    derivative->roots[0] = 1;
  }
  point *= share;
}

void on_semidefinite(Eigen::Ref<Vector>& point, Curvature* derivative) {
  const Index side = side_of(point.size());
  Matrix matrix = unpack(point.data(), side);
  // A slack cone, the usual case, needs no eigenvalues.
  if (Matrix negated = -matrix; cholesky(negated)) {
    point.setZero();
    if (derivative != nullptr) derivative->roots.setZero(point.size());
    return;
  }
  Spectrum found = spectrum(matrix);
  const Vector positive = found.values.cwiseMax(0);
  pack(found.with_values(positive), point.data());
  if (derivative == nullptr) return;
  derivative->roots.resize(point.size());
  for (Index i = 0; i < side; ++i) {
    for (Index j = 0; j < side; ++j) {
      const double size = std::abs(found.values[i]) + std::abs(found.values[j]);
      derivative->roots[i * side + j] = size > 0 ? std::sqrt((positive[i] + positive[j]) / size) : 0;
    }
  }
  derivative->vectors = std::move(found.vectors);
}

// A boundary ray of the exponential or a power cone, and its derivative.
std::pair<Triple, Triple> ray_at(const Operation& cone, double angle) {
  if (cone.kind == Kind::kExponential) {
    const double height = std::exp(angle);
    return {{angle, 1, height}, {1, 0, height}};
  }
  const double first = std::exp((1 - cone.parameter) * angle);
  const double second = std::exp(-cone.parameter * angle);
  return {{first, second, 1}, {(1 - cone.parameter) * first, -cone.parameter * second, 0}};
}

// The projection on the cone itself: on its nearest boundary ray, or on its flat face.
Triple on_curved(const Operation& cone, Triple point) {
  const auto [x, y, z] = std::array{point[0], point[1], point[2]};
  const bool is_power = cone.kind == Kind::kPower;
  if (is_power
          ? x >= 0 && y >= 0 && std::pow(x, cone.parameter) * std::pow(y, 1 - cone.parameter) >= std::abs(z)
          : y > 0 && z > 0 && x <= y * (std::log(z) - std::log(y))) {
    return point;
  }
  const double sign = is_power && z < 0 ? -1 : 1;
  point[2] *= sign;
  const auto angle_of = [](int i) {
    return std::sinh(kWidestAngle * (2.0 * std::clamp(i, 0, kRays - 1) / (kRays - 1) - 1));
  };
  int best = 0;
  double most = -kInfinity;
  for (int i = 0; i < kRays; ++i) {
    const double along = point.dot(ray_at(cone, angle_of(i)).first.normalized());
    if (along > most) std::tie(best, most) = std::pair(i, along);
  }
  double low = angle_of(best - 1);
  double high = angle_of(best + 1);
  for (int i = 0; i < kBisections; ++i) {
    const auto [ray, turn] = ray_at(cone, (low + high) / 2);
    (point.dot(turn - ray.dot(turn) / ray.squaredNorm() * ray) > 0 ? low : high) = (low + high) / 2;
  }
  const Triple ray = ray_at(cone, low).first.normalized();
  const Triple on_ray = std::max(point.dot(ray), 0.0) * ray;
  const Triple on_face = is_power ? Triple(std::max(x, 0.0), std::max(y, 0.0), 0)
                                  : Triple(std::min(x, 0.0), 0, std::max(z, 0.0));
  Triple nearest = (point - on_ray).norm() < (point - on_face).norm() ? on_ray : on_face;
  nearest[2] *= sign;
  return nearest;
}

void on_dual_of_curved(const Operation& cone, Eigen::Ref<Vector>& point, Curvature* derivative) {
  // Moreau's decomposition.
  const auto projected = [&](const Triple& at) -> Triple { return at + on_curved(cone, -at); };
  if (derivative != nullptr) {
    const double step = kDifference * (point.norm() + kTiny);
    Matrix slopes(3, 3);
    for (Index i = 0; i < 3; ++i) {
      const Triple change = step * Triple::Unit(i);
      slopes.col(i) = (projected(point + change) - projected(point - change)) / (2 * step);
    }
    const Spectrum found = spectrum((slopes + slopes.adjoint()) / 2);
    derivative->roots = found.values.cwiseMax(0).cwiseMin(1).cwiseSqrt();
    derivative->turn = found.vectors.real().transpose();
  }
  const Triple found = projected({point[0], point[1], point[2]});
  std::copy_n(found.data(), found.size(), point.data());
}

}  // namespace

void project(const Operation& operation, Eigen::Ref<Vector> point, Curvature* derivative) {
  if (derivative != nullptr) derivative->clear();
  switch (operation.kind) {
    case Kind::kMinimum:
      on_simplex(point, operation.parameter > 1 ? 1 / operation.parameter : 2, derivative);
      break;
    case Kind::kSecondOrder:
      on_second_order(point, derivative);
      break;
    case Kind::kSemidefinite:
      on_semidefinite(point, derivative);
      break;
    case Kind::kExponential:
    case Kind::kPower:
      on_dual_of_curved(operation, point, derivative);
      break;
    case Kind::kNonNegative:
      point = point.cwiseMax(0);
      if (derivative != nullptr) derivative->roots = (point.array() > 0).cast<double>();
      break;
    default:
      if (derivative != nullptr) derivative->roots.setOnes(point.size());
  }
}

}  // namespace cvxsec
