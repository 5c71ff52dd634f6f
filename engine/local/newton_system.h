// Solves (damping metric - Hessian) step = gradient, along the sphere.
//
// A small system gets one Cholesky factor. Carriers get a factor each, and the rows that join them enter by
// Woodbury's identity, so that the time grows with their number. A large system is never formed: conjugate
// gradients solve it (Steihaug, 1983), with the metric, those rows and each path's band as their
// preconditioner.
#pragma once

#include <cstdint>
#include <vector>

#include "local/band.h"
#include "local/hessian.h"

namespace cvxsec {

class NewtonSystem {
 public:
  NewtonSystem(Merit& merit, Metric& metric, Clock& clock)
      : merit_(merit), metric_(metric), clock_(clock), hessian_(merit, metric) {}

  void restart();
  // Raises the damping until the system is definite. A gain below `enough` is negligible.
  void find_step(Evaluation& at, double enough, double& damping, Vector& step);
  // The same system for another vector; only roughly, unless `is_factorised`.
  void solve(const Point& point, Vector& vector);
  [[nodiscard]] bool is_factorised() const { return form_ != Form::kIterative; }
  // What the carriers' own dampings added, on average over the step.
  [[nodiscard]] double own_damping() const { return own_damping_; }

 private:
  enum class Form : std::uint8_t { kWhole, kByCarrier, kIterative };

  void precondition(Evaluation& at, double damping);
  void factorise_paths(const Evaluation& at, double damping);
  void factorise_metric(const Evaluation& at);
  void factorise_whole(const Evaluation& at, double& damping);
  void factorise_carriers(const Evaluation& at, double damping);
  void join_rows(const Evaluation& at);
  void whiten(const Point& point, double* columns, Index number, Index stride) const;
  void solve_freely(const Point& point, Vector& vector) const;
  bool iterate(const Evaluation& at, double negligible, double& damping, Vector& step);
  [[nodiscard]] Vector tail_curvature(const Evaluation& at, double damping) const;
  [[nodiscard]] Index first_of_path(const Point& point, Index path) const;
  [[nodiscard]] Index first_entry(const Point& point, Index carrier) const;

  Merit& merit_;
  Metric& metric_;
  Clock& clock_;
  Hessian hessian_;
  Form form_ = Form::kWhole;
  bool is_iteration_slow_ = false;
  bool has_local_rows_ = false;
  bool has_roots_ = false;  // whether each carrier has a factor of its own, in place of the metric's
  double own_damping_ = 0;
  RealMatrix block_, undamped_, root_, rows_;
  std::vector<RealMatrix> roots_;
  std::vector<Band> bands_;  // of the free paths, once the metric's diagonal is taken out
  Vector own_dampings_, tail_, normal_, towards_normal_;
};

}  // namespace cvxsec
