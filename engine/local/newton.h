// Damped Newton (Levenberg-Marquardt) steps. They give the last digits.
#pragma once

#include "local/method.h"
#include "local/newton_system.h"

namespace cvxsec {

class Newton final : public Method {
 public:
  Newton(Merit& merit, Metric& metric, Clock& clock) : merit_(merit), system_(merit, metric, clock) {}

  void restart(const settings::Effort& effort) override;
  void follow_multipliers() override { last_promise_ = kInfinity; }
  Progress step(Evaluation& at, double enough) override;

 private:
  [[nodiscard]] static double ratio(const Evaluation& at, const Evaluation& reached, double promise);
  double correct(const Evaluation& at, double promise, double found);
  bool cut_back(const Evaluation& at, double promise);
  double reuse_factors(Evaluation& at, double promise, double enough);
  void accept(Evaluation& at);

  Merit& merit_;
  NewtonSystem system_;
  double damping_ = 1, last_promise_ = kInfinity;
  Vector step_, correction_;
  Evaluation trial_, other_;
};

}  // namespace cvxsec
