// The method of multipliers: the first penalties, and when the centres move and the penalties grow.
#pragma once

#include <cstdint>

#include "local/method.h"

namespace cvxsec {

class Multipliers {
 public:
  enum class Verdict : std::uint8_t {
    kMet,      // every error is within the effort's violation
    kWaiting,  // the inner problem is not yet solved well enough
    kMoved,
    kSlow,     // they moved, but the error had not halved
    kStalled,  // that has gone on for too long
  };

  explicit Multipliers(Merit& merit) : merit_(merit) {}

  // `at` has its terms, and is then evaluated and differentiated. `known` may be empty.
  void start(Evaluation& at, const Vector& known, const settings::Effort& effort);
  // For phase I: the merit is minus half the squared violation.
  void start_without_objective(Evaluation& at);
  Verdict update(Evaluation& at, const Progress& progress);
  // The balls have new cuts, which took the share `error` from the design.
  void follow_cuts(Evaluation& at, double error);
  // The largest error at the last update.
  [[nodiscard]] double error() const { return error_; }

 private:
  void find_roundings(Evaluation& at);
  [[nodiscard]] double error_of(const Evaluation& at, Index index) const;
  void refresh(Evaluation& at);

  Merit& merit_;
  Vector sizes_, roundings_, errors_, most_penalties_;
  double violation_ = 0, least_violation_ = 0, error_ = 0, last_error_ = 0, least_error_ = 0;
  Index stalls_ = 0, waited_ = 0;
  bool is_rough_ = false;
};

}  // namespace cvxsec
