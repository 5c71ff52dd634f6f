// The moves of streams that are yet to be made from one point. It remembers the choices that were tried.
#pragma once

#include <optional>
#include <set>
#include <vector>

#include "local/local_solver.h"
#include "search/starts.h"

namespace cvxsec {

class Neighbourhood {
 public:
  Neighbourhood(const Program& program, const Starts& starts, Index most)
      : program_(program), starts_(starts), most_(most) {}

  // The incumbent gets all its moves. Another point gets only those to choices that are new.
  void plan(const Candidate& origin, bool is_incumbent) {
    Starts there = starts_.at(origin.point.parameters(program_));
    if (!expanded_.insert(there.choice(origin.point)).second && !is_incumbent) return;
    origin_ = origin;
    moves_.clear();
    made_ = 0;
    const std::vector<Choice> choices = there.moves(origin.point);
    for (Index i = 0; i < count(choices) && count(moves_) < most_; ++i) {
      if (tried_.insert(choices[i]).second || is_incumbent) moves_.push_back(i);
    }
    there_.emplace(std::move(there));
  }

  [[nodiscard]] const Candidate& origin() const { return origin_; }
  [[nodiscard]] Index left() const { return count(moves_) - made_; }
  [[nodiscard]] Point next(Index ahead) const {
    return there_ ? there_->moved(origin_.point, moves_[made_ + ahead]) : origin_.point;
  }
  void pass(Index number) { made_ += number; }

 private:
  const Program& program_;
  const Starts& starts_;
  Index most_;
  Candidate origin_;
  std::optional<Starts> there_;  // at the origin's parameters
  std::vector<Index> moves_;
  Index made_ = 0;
  std::set<Choice> tried_, expanded_;
};

}  // namespace cvxsec
