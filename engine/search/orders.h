// The encoding orders that a search tries, each once.
#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <vector>

#include "local/local_solver.h"

namespace cvxsec {

enum class Reordering : std::uint8_t {
  kNone,
  kByMultipliers,  // the best order is that of falling multipliers, if any order has them
  kByNeighbours,   // the multipliers are only a hint
  kAll,
};

class Orders {
 public:
  struct Next {
    Order order;
    const Candidate* from;  // the trial order whose multipliers suggest it, if any
  };

  Orders(const Program& program, Reordering reordering, const Order& first);

  // The order of falling multipliers, and then swaps of neighbours, from those whose multipliers rise most.
  [[nodiscard]] std::vector<Order> suggestions(const Candidate& trial) const;
  std::optional<Next> next(const std::vector<Candidate>& trials);
  [[nodiscard]] bool are_many() const { return count(seen_) > settings::kUncutOrders; }

 private:
  const Program& program_;
  Reordering reordering_;
  std::set<Order> seen_;
  Order listed_;  // the next of all permutations
  bool has_listed_all_;
};

}  // namespace cvxsec
