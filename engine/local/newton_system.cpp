#include "local/newton_system.h"

#include <algorithm>
#include <cmath>

#include "settings.h"

namespace cvxsec {

using settings::kDampingRise;
using settings::kLeastOwnDamping;
using settings::kMostDamping;

void NewtonSystem::restart() {
  is_iteration_slow_ = false;
  own_dampings_.setZero(merit_.program.carriers());
}

Index NewtonSystem::first_entry(const Point& point, Index carrier) const {
  return point.place(point.edges[carrier * count(merit_.program.signals)]);
}

// Of the scalars, the parameters and the slack. A slack of 0 has no gradient, and stays 0.
Vector NewtonSystem::tail_curvature(const Evaluation& at, double damping) const {
  Vector tail = damping * metric_.tail();
  tail[tail.size() - 1] += at.point.slack() == 0 ? metric_.tail()[tail.size() - 1] : 2 * at.price;
  return tail;
}

// With the limits and ties of single carriers, which are far stiffer than the metric.
void NewtonSystem::factorise_metric(const Evaluation& at) {
  form_ = Form::kIterative;
  metric_.factorise(at.point);
  has_roots_ = has_local_rows_;
  roots_.resize(merit_.program.carriers());
  for (Index c = 0; has_roots_ && c < count(roots_); ++c) {
    const Index first = first_entry(at.point, c);
    const Index size = first_entry(at.point, c + 1) - first;
    hessian_.damp(at.point, c, 1, 0, roots_[c].setZero(size, size));
    hessian_.add_local_rows(c, first, true, roots_[c]);
    has_roots_ = cholesky(roots_[c]);
  }
  tail_ = metric_.tail().cwiseSqrt();
}

// For free parameters. A point that is a little off a null has multipliers that are far off, and with those
// the Hessian is indefinite. So it gets their least-squares estimates (Nocedal and Wright, 2006,
// section 18.3).
void NewtonSystem::precondition(Evaluation& at, double damping) {
  factorise_metric(at);
  metric_.set_projection(at);
  merit_.projection.extend(at.point, at.log_dets, normal_);
  const bool has_operations = hessian_.operation_rows(at, settings::kMostRows, rows_);
  factorise_paths(at, damping);
  const bool has_nulls =
      bands_.empty() && merit_.projection.add_stiff_rows(at.point, at.log_dets, metric_.tail(), rows_);
  join_rows(at);
  if (!has_operations || !has_nulls) return;
  Vector step = at.gradient;
  solve(at.point, step);
  merit_.anticipate(at, step);
}

// Points that are three apart share no neighbour, so one product gives all their columns (Curtis, Powell and
// Reid, 1974). The rows that join all of them are left to Woodbury's identity.
void NewtonSystem::factorise_paths(const Evaluation& at, double damping) {
  const Point& point = at.point;
  const auto rows = rows_.topRows(point.x.size());
  Vector probe;
  Vector bent;
  for (const auto& [own, size, axes] : merit_.program.map->paths()) {
    const Index first = point.first_parameter(merit_.program) + own;
    const double diagonal = metric_.tail()[first - point.entries()];
    Band& band = bands_.emplace_back();
    band.reset(size, 2 * axes - 1);
    for (Index colour = 0; colour < 3 * axes; ++colour) {
      probe.setZero(point.x.size());
      for (Index j = colour; j < size; j += 3 * axes) probe[first + j] = -1 / diagonal;
      merit_.hessian_times(at, probe, bent);
      bent += rows * (rows.transpose() * probe);
      metric_.add_times(point, probe, -damping, bent);
      for (Index j = colour; j < size; j += 3 * axes) {
        for (Index i = j; i < std::min(size, (j / axes + 2) * axes); ++i) band(i, j) = bent[first + i];
      }
    }
    band.factorise(damping);
  }
}

void NewtonSystem::find_step(Evaluation& at, double enough, double& damping, Vector& step) {
  const Point& point = at.point;
  const Index carriers = merit_.program.carriers();
  Index widest = 0;
  for (Index c = 0; c < carriers; ++c)
    widest = std::max(widest, first_entry(point, c + 1) - first_entry(point, c));
  merit_.rows.find_curvatures(at.rows, at.weights);
  metric_.update(at);
  const bool is_narrow = carriers > 1 && widest <= settings::kDenseSize;
  hessian_.forget_local_rows();
  has_local_rows_ = is_narrow && hessian_.find_local_rows(at);
  normal_ = at.normal;
  confine(merit_.program, point, normal_);
  own_damping_ = 0;
  const bool is_free = at.log_dets.is_free;
  bands_.clear();
  if (is_free) precondition(at, damping);
  step = at.gradient;
  const bool has_few_parameters = !is_free || merit_.program.parameters <= settings::kFewParameters;
  const bool is_small = point.x.size() <= settings::kDenseSize && has_few_parameters;
  // A quantile's curvature is known only by its products.
  const bool has_entries = !merit_.program.has_gaussians();
  if ((is_small || is_iteration_slow_) && bands_.empty() && has_entries) {
    form_ = Form::kWhole;
    factorise_whole(at, damping);
    solve(point, step);
    return;
  }
  const bool has_all_rows = !is_free && hessian_.operation_rows(at, settings::kMostRows, rows_);
  if (is_narrow && has_all_rows && has_entries) {
    form_ = Form::kByCarrier;
    has_roots_ = true;
    factorise_carriers(at, damping);
    join_rows(at);
    solve(point, step);
    double total = kTiny;
    for (Index c = 0; c < carriers; ++c) {
      const Index first = first_entry(point, c);
      const double gain =
          std::abs(step.segment(first, roots_[c].rows()).dot(at.gradient.segment(first, roots_[c].rows())));
      own_damping_ += own_dampings_[c] * gain;
      total += gain;
    }
    own_damping_ /= total;
    return;
  }
  if (!is_free) {
    factorise_metric(at);
    join_rows(at);
  }
  const double negligible = is_free ? settings::kNegligibleResidual * enough : 0;
  is_iteration_slow_ =
      !iterate(at, negligible, damping, step) && point.x.size() <= settings::kDenseFallbackSize;
}

void NewtonSystem::factorise_whole(const Evaluation& at, double& damping) {
  const Point& point = at.point;
  const Index size = point.x.size();
  const Index carriers = merit_.program.carriers();
  hessian_.whole(at, undamped_);

  Vector radial = point.x;
  radial.segment(point.entries(), size - point.entries() - 1).setZero();
  Vector bent(size);
  while (damping <= kMostDamping) {
    root_ = undamped_;
    for (Index c = 0; c < carriers; ++c) hessian_.damp(point, c, damping, first_entry(point, c), root_);
    root_.diagonal().tail(size - point.entries()) += tail_curvature(at, damping);
    // H becomes P^T H P, for the projection P along the radius on the sphere's tangent, and a spring along
    // the normal makes it definite. Unlike a stiff spring alone, that costs no digits.
    bent.noalias() = root_.selfadjointView<Eigen::Lower>() * radial;
    const double along = radial.dot(bent);
    bent = (along + std::abs(along) + at.gross + kTiny) / 8 * normal_ - bent / 2;
    for (Index j = 0; j < size; ++j) {
      root_.col(j).tail(size - j) += normal_[j] * bent.tail(size - j) + bent[j] * normal_.tail(size - j);
    }
    if (cholesky(root_)) return;
    if (size > settings::kDenseSize && clock_.is_late()) break;
    damping *= kDampingRise;
  }
  root_ = RealMatrix::Identity(size, size) / kTiny;
}

// Each carrier has a damping of its own, or the hardest of a thousand would hold back all the others.
void NewtonSystem::factorise_carriers(const Evaluation& at, double damping) {
  roots_.resize(merit_.program.carriers());
  for (Index c = 0; c < count(roots_); ++c) {
    hessian_.carrier_block(at, c, block_);
    hessian_.add_local_rows(c, first_entry(at.point, c), false, block_);
    double& own = own_dampings_[c];
    for (own = own > kLeastOwnDamping ? own / (kDampingRise * kDampingRise) : 0;;
         own = std::max(kDampingRise * (own + damping), kLeastOwnDamping)) {
      roots_[c] = block_;
      hessian_.damp(at.point, c, damping + own, 0, roots_[c]);
      if (cholesky(roots_[c])) break;
      if (own <= kMostDamping) continue;
      roots_[c] = RealMatrix::Identity(block_.rows(), block_.rows()) / kTiny;
      break;
    }
  }
  tail_ =
      tail_curvature(at, damping).cwiseMax(std::max(damping, kLeastOwnDamping) * metric_.tail()).cwiseSqrt();
}

void NewtonSystem::whiten(const Point& point, double* columns, Index number, Index stride) const {
  if (!has_roots_) {
    metric_.whiten(point, columns, number, stride);
  }
  for (Index i = 0; has_roots_ && i < number; ++i) {
    for (Index c = 0; c < count(roots_); ++c)
      solve_lower(roots_[c], columns + i * stride + first_entry(point, c));
    Eigen::Map<Vector>(columns + i * stride + point.entries(), tail_.size()).array() /= tail_.array();
  }
  for (Index p = 0; p < count(bands_); ++p) {
    for (Index i = 0; i < number; ++i) bands_[p].solve_lower(columns + i * stride + first_of_path(point, p));
  }
}

Index NewtonSystem::first_of_path(const Point& point, Index path) const {
  return point.first_parameter(merit_.program) + merit_.program.map->paths()[path].first;
}

void NewtonSystem::join_rows(const Evaluation& at) {
  whiten(at.point, rows_.data(), rows_.cols(), rows_.rows());
  root_.setIdentity(rows_.cols(), rows_.cols());
  block_ = rows_.transpose();
  add_squares(root_, block_, 1);
  root_.diagonal() *= 1 + settings::kRounding;
  if (!cholesky(root_)) rows_.resize(rows_.rows(), 0);
  towards_normal_ = normal_;
  solve_freely(at.point, towards_normal_);
  towards_normal_ /= normal_.dot(towards_normal_);
}

void NewtonSystem::solve_freely(const Point& point, Vector& vector) const {
  whiten(point, vector.data(), 1, 0);
  if (rows_.cols() > 0) {
    const auto rows = rows_.topRows(vector.size());
    Vector pull = rows.transpose() * vector;
    solve_lower(root_, pull.data());
    solve_upper(root_, pull.data());
    vector.noalias() -= rows * pull;
  }
  for (Index p = 0; p < count(bands_); ++p) bands_[p].solve_upper(&vector[first_of_path(point, p)]);
  if (!has_roots_) {
    metric_.unwhiten(point, vector);
    return;
  }
  for (Index c = 0; c < count(roots_); ++c) solve_upper(roots_[c], vector.data() + first_entry(point, c));
  vector.tail(tail_.size()).array() /= tail_.array();
}

void NewtonSystem::solve(const Point& point, Vector& vector) {
  confine(merit_.program, point, vector);
  // The gradient along the normal only moves the price of power.
  const Index last = vector.size() - 1;
  vector -= (vector.head(point.entries()).dot(point.x.head(point.entries())) + vector[last] * point.slack()) /
            2 * normal_;
  if (form_ == Form::kWhole) {
    solve_lower(root_, vector.data());
    solve_upper(root_, vector.data());
  } else {
    solve_freely(point, vector);
    vector -= normal_.dot(vector) * towards_normal_;
  }
}

// Says if it came to an end within its limit of products.
bool NewtonSystem::iterate(const Evaluation& at, double negligible, double& damping, Vector& step) {
  const Point& point = at.point;
  const Index size = point.x.size();
  const Index limit = size <= settings::kDenseFallbackSize ? std::max(size / 2, settings::kFairProducts)
                                                           : settings::kMostProducts;
  Vector first = at.gradient;
  solve(point, first);
  const double start = first.dot(at.gradient);
  const double enough = start * std::clamp(std::sqrt(std::abs(start) / at.scale), settings::kLeastForcing,
                                           settings::kMostForcing);
  Vector residual = at.gradient;
  Vector direction = first;
  Vector bent;
  Vector damped;
  double error = start;
  step.setZero(size);
  for (Index products = 0; error > enough && !clock_.is_late(); ++products) {
    if (products == limit) return false;
    if (products >= settings::kLeastProducts && error < negligible) break;
    merit_.hessian_times(at, direction, bent);
    damped.setZero(size);
    metric_.add_times(point, direction, 1, damped);
    bent = damping * damped - bent;
    const double curvature = direction.dot(bent);
    if (!(curvature > 0)) {
      if (!(damping < kMostDamping)) break;
      damping = std::min(kMostDamping, 2 * (damping - curvature / direction.dot(damped)));
      step.setZero();
      residual = at.gradient;
      direction = first;
      error = start;
      products = -1;
      continue;
    }
    step += error / curvature * direction;
    residual -= error / curvature * bent;
    bent = residual;
    solve(point, bent);
    const double before = std::exchange(error, residual.dot(bent));
    direction = bent + error / before * direction;
  }
  return true;
}

}  // namespace cvxsec
