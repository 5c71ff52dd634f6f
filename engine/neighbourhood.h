// The moves of streams that are yet to be made from one point. It remembers the choices that were tried.
#pragma once

#include <set>
#include <vector>

#include "starts.h"

namespace cvxsec {

class Neighbourhood {
 public:
  Neighbourhood(const Starts& starts, Index most) : starts_(starts), most_(most) {}

  // The leader gets all its moves. Another point gets only those to choices that are new.
  void plan(const Point& origin, bool is_leader) {
    if (!expanded_.insert(starts_.choice(origin)).second && !is_leader) return;
    origin_ = origin;
    moves_.clear();
    made_ = 0;
    const std::vector<Choice> choices = starts_.moves(origin);
    for (Index i = 0; i < count(choices) && count(moves_) < most_; ++i) {
      if (tried_.insert(choices[i]).second || is_leader) moves_.push_back(i);
    }
  }

  [[nodiscard]] Index left() const { return count(moves_) - made_; }
  [[nodiscard]] Point next(Index ahead) const { return starts_.moved(origin_, moves_[made_ + ahead]); }
  void pass(Index number) { made_ += number; }

 private:
  const Starts& starts_;
  Index most_;
  Point origin_;
  std::vector<Index> moves_;
  Index made_ = 0;
  std::set<Choice> tried_, expanded_;
};

}  // namespace cvxsec
