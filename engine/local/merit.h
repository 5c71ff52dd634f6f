// What the local methods maximise: the rows of the terms, on the sphere |budget V|^2 + slack^2 = 1.
#pragma once

#include "local/projection.h"
#include "terms/forms.h"
#include "terms/log_dets.h"
#include "terms/rows.h"

namespace cvxsec {

struct Evaluation {
  Point point;
  LogDets::Expansion log_dets;
  Forms::Expansion forms;
  RowValues rows;

  // From `Merit::differentiate`:
  Vector weights;    // the Lagrangian's derivative in each value, with the price of power included
  Vector gradient;   // along the sphere
  Vector normal;     // the gradient of the sphere's own equation
  double price = 0;  // the sphere's multiplier
  double scale = 0;  // what a gain is measured against
  double gross = 0;  // the slope in the log of the power, if no term had a minus sign
  double spent = 0;  // the part of `gross` that the limits and the cost of power bring
  double noise = 0;  // the merit's rounding

  [[nodiscard]] double merit() const { return rows.merit; }
  // What all the power that is used costs.
  [[nodiscard]] double prices() const { return std::abs(price) + spent; }
};

class Merit {
 public:
  explicit Merit(const Program& own)
      : program(own), log_dets(own), forms(own), rows(own), projection(own, log_dets.received) {}

  const Program& program;
  LogDets log_dets;
  Forms forms;
  Rows rows;
  Projection projection;

  // Scales the point back to the sphere, and finds its terms.
  void evaluate_terms(Evaluation& at);
  void evaluate(Evaluation& at);
  // The same at from + length step.
  void evaluate(const Evaluation& from, const Vector& step, double length, Evaluation& at);
  void differentiate(Evaluation& at);
  // Finds the gradient in the parameters; again, once the beams have been told how to follow.
  void reduce(Evaluation& at);

  // The gradient of a weighted sum of the terms and scalars.
  void pull_back(const Evaluation& at, const Vector& weights, Vector& gradient);
  // Each signal's matrix of the Lagrangian's linear terms, or a positive semidefinite one of its size.
  // It is for the carriers in turn, and leaves `out` as it is where they are all alike.
  void prices(const Evaluation& at, Index carrier, bool is_absolute, Prices& out) const;
  // The next two need `rows.find_curvatures` at the point. The first gives the Lagrangian's Hessian times a
  // step.
  void hessian_times(const Evaluation& at, const Vector& direction, Vector& out);
  // Notes where a step would lead the operations' arguments and what is heard, if they were linear. The
  // second then gives the gradient that is met because they are not.
  void predict(const Evaluation& at, const Vector& step);
  void overshoot(const Evaluation& at, const Evaluation& reached, Vector& out);
  // Gives the point the multipliers that a step would bring, to first order.
  void anticipate(Evaluation& at, const Vector& step);

 private:
  void expand_forms(const Point& point, const Vector& vector, const Matrix& heard,
                    Forms::Expansion& out) const;
  void pull_back_plainly(const Evaluation& at, const Vector& weights, Vector& gradient);
  // Gives the step with the beams' following.
  const Vector& push_forward(const Evaluation& at, const Vector& given);

  Forms::Expansion moved_;
  Matrix lifted_, predicted_heard_;
  Vector changes_, argument_changes_, predicted_arguments_, step_;
};

}  // namespace cvxsec
