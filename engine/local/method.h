// A local method: it raises the merit at fixed multipliers, one step at a time.
#pragma once

#include "local/merit.h"
#include "settings.h"

namespace cvxsec {

struct Progress {
  double left;        // a guess of what further steps would gain
  bool is_converged;  // whether that is below the accuracy
};

class Method {
 public:
  Method() = default;
  Method(const Method&) = delete;
  Method& operator=(const Method&) = delete;
  virtual ~Method() = default;

  // For another point, which may have other columns.
  virtual void restart(const settings::Effort& effort) = 0;
  // The multipliers have moved.
  virtual void follow_multipliers() = 0;
  // `at` is differentiated, before and after. `enough` is the gain below which it has converged.
  virtual Progress step(Evaluation& at, double enough) = 0;
};

}  // namespace cvxsec
