#include "terms/log_dets.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>
#include <type_traits>

#include "terms/stream_kernel.h"

namespace cvxsec {

namespace {

Runs runs_of(const std::vector<bool>& signals) {
  Runs runs;
  for (Index k = 0; k < count(signals); ++k) {
    if (!signals[k]) continue;
    if (runs.empty() || runs.back().second < k) runs.emplace_back(k, k);
    runs.back().second = k + 1;
  }
  return runs;
}

}  // namespace

template <class Work>
void LogDets::for_each_term(const Point& point, Index carrier, Work work) const {
  const Index* edges = point.edges.data() + carrier * count(program_.signals);
  for (Index t = 0; t < count(terms_); ++t) {
    const auto& [first, height, place, runs, measure, from, to, scores] = terms_[t];
    const Echoes echoes{echoes_.data() + from, echoes_.data() + to, count(program_.signals)};
    const Index at = carrier * stride_ + place;
    if (scores != nullptr) {
      work(LevelKernel{measure, (*scores)[carrier], arrivals_[runs], edges}, t, at);
    } else if (measure != Measure::kLogDet) {
      work(StreamKernel{measure,
                        {height, first, runs_[runs], edges, {}},
                        {height, first, runs_[runs + 1], edges, echoes}},
           t, at);
    } else if (height == 1) {
      work(Kernel<1>{1, first, runs_[runs], edges, echoes}, t, at);
    } else if (height == 2) {
      work(Kernel<2>{2, first, runs_[runs], edges, echoes}, t, at);
    } else {
      work(Kernel<0>{height, first, runs_[runs], edges, echoes}, t, at);
    }
  }
}

void LogDets::add_level(const LogDet& log_det, Runs wanted, Runs others) {
  const auto [first, height, copies] = program_.members(log_det.node);
  terms_.push_back({first, height, stride_, count(arrivals_), log_det.measure, 0, 0, &log_det.scores});
  std::vector<Arrival>& own = arrivals_.emplace_back();
  own = {{first, height, std::move(wanted)}, {first, height, std::move(others)}};
  for (Index i = 0; log_det.has_clutter && i < count(program_.clutter[log_det.node]); ++i) {
    const Node& echo = program_.nodes[program_.clutter[log_det.node][i].node];
    own.push_back({echo.first, echo.rows(), {{0, count(program_.signals)}}});
  }
  stride_ += height * height + 1;
  tallest_ = std::max(tallest_, height);
}

void LogDets::arrange(const Order& order, double amplitude) {
  amplitude_ = amplitude;
  if (order == order_ && !term_of_.empty()) return;
  order_ = order;
  terms_.clear();
  runs_.clear();
  arrivals_.clear();
  echoes_.clear();
  term_of_.clear();
  stride_ = 0;
  std::map<std::tuple<Index, Measure, Runs, Runs>, Index> known;
  for (const LogDet& log_det : program_.log_dets) {
    const bool is_level = program_.is_gaussian[log_det.node];
    const bool is_plain = log_det.measure == Measure::kLogDet && !is_level;
    std::vector<bool> signals = signals_in(log_det, order);
    const auto& [first, height, copies] = program_.nodes[log_det.node];
    Runs runs = runs_of(is_plain ? signals : log_det.wanted);
    for (Index k = 0; k < count(signals); ++k) signals[k] = signals[k] && !is_plain && !log_det.wanted[k];
    Runs others = runs_of(signals);
    const bool has_clutter = log_det.has_clutter && !program_.clutter[log_det.node].empty();
    if ((runs.empty() && !has_clutter) || height == 0 || (is_level && log_det.scores.size() == 0)) {
      term_of_.push_back(-1);
      continue;
    }
    if (log_det.size > 1) columns_ = program_.carriers();
    if (is_level) {
      term_of_.push_back(count(terms_));
      add_level(log_det, std::move(runs), std::move(others));
      continue;
    }
    const auto [entry, is_new] =
        known.try_emplace({log_det.node, log_det.measure, runs, others}, count(terms_));
    term_of_.push_back(entry->second);
    if (!is_new) continue;
    for (Index j = 0; j < copies; ++j, stride_ += height * (height + (is_plain ? 0 : 1))) {
      const Index from = count(echoes_);
      for (Index i = 0; has_clutter && i < count(program_.clutter[log_det.node]); ++i) {
        const Node& echo = program_.nodes[program_.clutter[log_det.node][i].node];
        echoes_.push_back(echo.first + (echo.copies > 1 ? j * height : 0));
      }
      terms_.push_back({first + j * height, height, stride_, count(runs_), log_det.measure, from,
                        count(echoes_), nullptr});
    }
    tallest_ = std::max(tallest_, height);
    runs_.push_back(std::move(runs));
    runs_.push_back(std::move(others));
  }
  scratch_.resize(2 * tallest_ * (tallest_ + 1));
}

void LogDets::gather(const double* weights, RealMatrix& out, Index carrier) const {
  out.setZero(count(terms_), carrier < 0 ? columns_ : 1);
  for (Index i = 0; i < count(term_of_); ++i) {
    if (term_of_[i] < 0) continue;
    const LogDet& term = program_.log_dets[i];
    const Index copies = program_.members(term.node).copies;
    const double* own = weights + term.first + (term.size > 1 && carrier > 0 ? carrier * copies : 0);
    const double mean = *own / static_cast<double>(copies * program_.carriers());
    for (Index c = 0; c < out.cols(); ++c) {
      for (Index j = 0; j < copies; ++j)
        out(term_of_[i] + j, c) += term.size > 1 ? own[c * copies + j] : mean;
    }
  }
}

void LogDets::scatter(const RealMatrix& distinct, double* values) const {
  for (Index i = 0; i < count(term_of_); ++i) {
    const LogDet& term = program_.log_dets[i];
    const Index copies = program_.members(term.node).copies;
    double* own = values + term.first;
    double sum = 0;
    for (Index c = 0; c < (term.size > 1 ? program_.carriers() : columns_); ++c) {
      for (Index j = 0; j < copies; ++j) {
        const double value = term_of_[i] < 0 ? 0 : distinct(term_of_[i] + j, c);
        sum += value;
        if (term.size > 1) own[c * copies + j] = value;
      }
    }
    if (term.size == 1) *own = sum / static_cast<double>(copies * program_.carriers());
  }
}

void LogDets::evaluate(const Point& point, Expansion& at, double* values) {
  received.evaluate(point, at);
  at.whiteners.resize(stride_ * program_.carriers());
  at.by_carrier.resize(count(terms_), program_.carriers());
  sums_.setZero(count(terms_), columns_);
  for (Index c = 0; c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      sums_(t, column(c)) += at.by_carrier(t, c) =
          kernel.evaluate(at.heard, terms_[t].measure == Measure::kPower ? 1 : amplitude_,
                          &at.whiteners[place], scratch_.data());
    });
  }
  scatter(sums_, values);
  std::copy_n(at.setting.response.values.data(), program_.map_values, values + program_.first_map_value());
}

void LogDets::add_gradient(const Point& point, const Expansion& at, const double* weights, In lifted,
                           Vector& gradient) {
  gather(weights, weights_);
  filtered_.setZero(at.heard.rows(), at.heard.cols());
  filtered_.bottomRows(program_.lifted) = lifted;
  if (weights_.isZero(0) && !program_.map) return;
  for (Index c = 0; c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      const double weight = weights_(t, column(c));
      if (weight == 0) return;
      kernel.add_filters(at.heard, &at.whiteners[place], 2 * weight, filtered_, scratch_.data());
    });
  }
  received.pull_back(point, at, filtered_, weights, gradient);
}

void LogDets::push_forward(const Point& point, const Expansion& at, const Vector& step, double* changes) {
  received.push_forward(point, at, step, moved_);
  sums_.setZero(count(terms_), columns_);
  for (Index c = 0; changes != nullptr && c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      sums_(t, column(c)) += kernel.slope(at.heard, moved_, &at.whiteners[place], scratch_.data());
    });
  }
  if (changes == nullptr) return;
  scatter(sums_, changes);
  if (at.is_free)
    std::copy_n(received.changes().values.data(), program_.map_values, changes + program_.first_map_value());
}

void LogDets::add_gradient_change(const Point& point, const Expansion& at, const double* weights,
                                  const double* weight_changes, In lifted, Vector& change) {
  gather(weights, weights_);
  gather(weight_changes, weight_changes_);
  filtered_.setZero(at.heard.rows(), at.heard.cols());
  filtered_.bottomRows(program_.lifted) = lifted;
  for (Index c = 0; c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      const double weight = weights_(t, column(c));
      const double weight_change = weight_changes_(t, column(c));
      if (weight == 0 && weight_change == 0) return;
      kernel.add_filter_changes(at.heard, moved_, &at.whiteners[place], 2 * weight, 2 * weight_change,
                                filtered_, scratch_.data());
    });
  }
  received.pull_back(point, at, filtered_, weight_changes, change);
}

void LogDets::node_matrices(const Point& point, const Expansion& at, const double* weights, Index carrier,
                            Sum sum, std::vector<Matrix>& out) {
  gather(weights, weights_, carrier);
  out.resize(program_.signals.size());
  for (Matrix& each : out) each.setZero(at.heard.rows(), tallest_);
  for_each_term(point, carrier, [&](auto kernel, Index t, Index place) {
    const double weight = weights_(t, 0);
    if (weight == 0) return;
    kernel.add_matrices(at.heard, &at.whiteners[place], sum == Sum::kGross ? std::abs(weight) : weight, sum,
                        out, scratch_.data());
  });
  if (sum != Sum::kCurvature) return;
  for (Matrix& each : out) {
    for (Index node = 0; node < count(program_.nodes); ++node) {
      const auto [first, height, copies] = program_.nodes[node];
      for (Index j = 0; !program_.is_gaussian[node] && height > 0 && height <= tallest_ && j < copies; ++j) {
        make_absolute(each.block(first + j * height, 0, height, height));
      }
    }
  }
}

const Matrix& LogDets::add_congruence(const Expansion& at, Index carrier, const Matrix& stacked,
                                      Matrix& out) {
  const Matrix& adjoint = received.channels(at).adjoints[carrier];
  weighted_.setZero(adjoint.rows(), adjoint.cols());
  for (Index place = 0; place < count(program_.nodes); ++place) {
    const Node node = program_.members(place);
    for (Index first = node.first; node.height <= tallest_ && first < node.first + node.rows();
         first += node.height) {
      for (Index j = 0; j < node.height; ++j) {
        for (Index k = 0; k < node.height; ++k) {
          const Complex entry = stacked(first + k, j);
          for (Index i = 0; entry != 0.0 && i < adjoint.rows(); ++i)
            weighted_(i, first + j) += times(adjoint(i, first + k), entry);
        }
      }
    }
  }
  add_product(out, weighted_, received.channels(at).matrices[carrier]);
  return weighted_;
}

std::optional<Update> LogDets::difference(const Expansion& at, Index carrier, const Matrix& stacked,
                                          const Matrix& anchor, double same) const {
  if (!program_.shares_factors() || at.is_free) return {};
  const Index most = std::min(program_.dimension / 4, settings::kMostUpdateRank);
  Update found{Matrix(program_.dimension, most), Matrix::Zero(most, most)};
  Index rank = 0;
  for (Index node = 0; node < count(program_.nodes); ++node) {
    const auto [start, height, copies] = program_.members(node);
    for (Index first = start; height <= tallest_ && first < start + height * copies; first += height) {
      const auto own = stacked.block(first, 0, height, height);
      const auto other = anchor.block(first, 0, height, height);
      if ((own - other).squaredNorm() <= same * same * own.squaredNorm()) continue;
      if (rank + height > most) return {};
      found.columns.middleCols(rank, height) =
          received.channels(at).adjoints[carrier].middleCols(first, height);
      found.core.block(rank, rank, height, height) = own - other;
      rank += height;
    }
  }
  return Update{found.columns.leftCols(rank), found.core.topLeftCorner(rank, rank)};
}

void LogDets::visit(const Point& point, const Expansion& at, const double* weights, Index carrier,
                    const Visitor& visitor) {
  const Index signals = count(program_.signals);
  const Index first = point.edges[carrier * signals];
  const Matrix& channel = received.channels(at).matrices[carrier];
  gather(weights, weights_, carrier);
  const Index columns = point.edges[(carrier + 1) * signals] - first;
  for_each_term(point, carrier, [&](auto kernel, Index t, Index place) {
    const double weight = weights_(t, 0);
    if (weight == 0) return;
    if constexpr (!std::is_same_v<decltype(kernel), LevelKernel>)
      kernel.visit(at.heard, channel, &at.whiteners[place], weight, columns, weighted_, filtered_, visitor);
  });
}

Vector LogDets::by_carrier(const Expansion& at, Vector weights) {
  for (const LogDet& term : program_.log_dets) {
    if (term.size > 1) weights.segment(term.first, term.size).setZero();
  }
  gather(weights.data(), weights_);
  return real_inner(at.by_carrier, weights_.col(0));
}

}  // namespace cvxsec
