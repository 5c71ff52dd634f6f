// L-BFGS (Nocedal, 1980), preconditioned by the metric. Its steps are cheap, so it runs the search.
#pragma once

#include <array>

#include "local/method.h"
#include "local/metric.h"

namespace cvxsec {

class QuasiNewton final : public Method {
 public:
  QuasiNewton(Merit& merit, Metric& metric) : merit_(merit), metric_(metric) {}

  void restart(const settings::Effort& effort) override;
  void follow_multipliers() override;
  Progress step(Evaluation& at, double enough) override;

 private:
  struct Pair {
    Vector step, fall;  // of the gradient along it
    double product = 0, share = 0;
  };

  void find_direction(const Evaluation& at);
  // The length of the step to the trial point, or 0 if none gains.
  double search_line(const Evaluation& at, double slope);
  Pair& pair(Index age) { return pairs_[(stored_ - 1 - age) % settings::kMemory]; }

  Merit& merit_;
  Metric& metric_;
  std::array<Pair, settings::kMemory> pairs_;
  Index stored_ = 0, steps_ = 0;
  double left_ = kInfinity;
  Vector direction_, scratch_;
  Evaluation trial_;
};

}  // namespace cvxsec
