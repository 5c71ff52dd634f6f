#include "search/orders.h"

#include <algorithm>
#include <numeric>

namespace cvxsec {

Orders::Orders(const Program& program, Reordering reordering, const Order& first)
    : program_(program),
      reordering_(reordering),
      seen_{first},
      listed_(first.size()),
      has_listed_all_(reordering != Reordering::kAll) {
  std::iota(listed_.begin(), listed_.end(), 0);
}

std::vector<Order> Orders::suggestions(const Candidate& trial) const {
  Vector on_rates = Vector::Zero(program_.rate_weights.size());
  for (Index p = 0; p < count(program_.owners); ++p) {
    on_rates[program_.owners[p]] += trial.weights[program_.pieces().output + p];
  }
  if (!on_rates.allFinite()) return {};
  const Order& order = trial.order;
  const auto rise = [&](Index i) {
    const double earlier = on_rates[order[i]];
    return (on_rates[order[i + 1]] - earlier) / (on_rates[order[i + 1]] + earlier + kTiny) -
           settings::kCostOfSilence;
  };
  std::vector<Index> places(order.size() - 1);
  std::iota(places.begin(), places.end(), 0);
  std::stable_sort(places.begin(), places.end(), [&](Index i, Index j) { return rise(i) > rise(j); });
  std::vector<Order> found;
  if (rise(places[0]) > 0) {
    Order& falling = found.emplace_back(order);
    std::stable_sort(falling.begin(), falling.end(),
                     [&](Index a, Index b) { return on_rates[a] > on_rates[b]; });
  }
  for (const Index i : places) {
    if (rise(i) <= 0 && reordering_ == Reordering::kByMultipliers) break;
    Order& swapped = found.emplace_back(order);
    std::swap(swapped[i], swapped[i + 1]);
  }
  return found;
}

std::optional<Orders::Next> Orders::next(const std::vector<Candidate>& trials) {
  if (reordering_ != Reordering::kAll && count(seen_) >= count(listed_) * settings::kOrdersEach) return {};
  for (const Candidate& trial : trials) {
    for (const Order& order : suggestions(trial)) {
      if (seen_.insert(order).second) return Next{order, &trial};
    }
  }
  while (!has_listed_all_) {
    const auto [place, is_new] = seen_.insert(listed_);
    has_listed_all_ = !std::next_permutation(listed_.begin(), listed_.end());
    if (is_new) return Next{*place, nullptr};
  }
  return {};
}

}  // namespace cvxsec
