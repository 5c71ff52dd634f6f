#include "log_dets.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "settings.h"

namespace cvxsec {
namespace {

// One term on one carrier. With the height M known to the compiler, its loops unroll; 0 is any height.
template <int M>
struct Kernel {
  Index height, first_row;
  const std::vector<std::pair<Index, Index>>& runs;
  const Index* edges;  // the carrier's

  [[nodiscard]] Index m() const { return M > 0 ? M : height; }

  // Room for two vectors and a matrix: on the stack, and so in registers, if the height is fixed.
  struct Room {
    std::array<Complex, M*(M + 2)> own;
    Complex* shared;
    Complex* data() { return M > 0 ? own.data() : shared; }
  };

  template <class Work>
  void for_each_column(Work work) const {
    for (const auto& [first, end] : runs) {
      for (Index column = edges[first], last = edges[end]; column < last; ++column) work(column);
    }
  }

  // z = W y.
  void whiten(const Complex* w, const Complex* y, Complex* z) const {
    for (Index i = 0; i < m(); ++i) z[i] = w[i * m() + i].real() * y[i];
    for (Index j = 0; j < m(); ++j) {
      for (Index i = j + 1; i < m(); ++i) z[i] += times(w[j * m() + i], y[j]);
    }
  }

  // u += weight W^H z.
  void add_back(const Complex* w, const Complex* z, double weight, Complex* u) const {
    for (Index j = 0; j < m(); ++j) {
      Complex sum = w[j * m() + j].real() * z[j];
      for (Index i = j + 1; i < m(); ++i) sum += conj_times(w[j * m() + i], z[i]);
      u[j] += weight * sum;
    }
  }

  // L L^H = I + gain Y Y^H. The diagonal holds each L_jj^2 - 1, which keeps its digits at a low SNR.
  void factorise(const Matrix& heard, double amplitude, Complex* lower, Complex* y) const {
    std::fill_n(lower, m() * m(), 0.0);
    for_each_column([&](Index column) {
      const Complex* own = &heard(first_row, column);
      for (Index j = 0; j < m(); ++j) {
        lower[j * m() + j] += squared(own[j]);
        for (Index i = j + 1; i < m(); ++i) lower[j * m() + i] += conj_times(own[j], own[i]);
      }
    });
    double loudest = 0;
    for (Index j = 0; j < m(); ++j) {
      for (Index i = j; i < m(); ++i) lower[j * m() + i] *= amplitude * amplitude;
      loudest = std::max(loudest, lower[j * m() + j].real());
    }
    if (m() > 1 && loudest > settings::kCholeskyLimit) {
      rotate_in(heard, amplitude, lower, y);
      return;
    }
    for (Index j = 0; j + 1 < m(); ++j) {
      const double inverse = 1 / std::sqrt(1 + lower[j * m() + j].real());
      for (Index i = j + 1; i < m(); ++i) lower[j * m() + i] *= inverse;
      for (Index k = j + 1; k < m(); ++k) {
        for (Index i = k; i < m(); ++i)
          lower[k * m() + i] -= conj_times(lower[j * m() + k], lower[j * m() + i]);
      }
    }
  }

  // The same by Givens rotations, which do not square the condition number.
  void rotate_in(const Matrix& heard, double amplitude, Complex* lower, Complex* y) const {
    std::fill_n(lower, m() * m(), 0.0);
    for_each_column([&](Index column) {
      for (Index i = 0; i < m(); ++i) y[i] = amplitude * heard(first_row + i, column);
      for (Index j = 0; j < m(); ++j) {
        const double before = 1 + lower[j * m() + j].real();
        lower[j * m() + j] += squared(y[j]);
        if (j + 1 == m()) break;
        const double inverse = 1 / std::sqrt(before + squared(y[j]));
        const double cosine = std::sqrt(before) * inverse;
        const Complex sine = inverse * y[j];
        for (Index i = j + 1; i < m(); ++i) {
          const Complex entry = lower[j * m() + i];
          lower[j * m() + i] = cosine * entry + conj_times(sine, y[i]);
          y[i] = cosine * y[i] - times(sine, entry);
        }
      }
    });
  }

  // Gives the log-det, and W = amplitude L^-1.
  double evaluate(const Matrix& heard, double amplitude, Complex* w, Complex* scratch) const {
    Room room{{}, scratch};
    Complex* lower = room.data() + m();
    factorise(heard, amplitude, lower, room.data());
    double sum = 0;
    double excess = 0;  // of a product of pivots over 1
    for (Index j = m() - 1; j >= 0; --j) {
      const double pivot = lower[j * m() + j].real();
      const double inverse = 1 / std::sqrt(1 + pivot);
      if (excess > 1 / kTiny) sum += std::log1p(std::exchange(excess, 0));
      excess += pivot + excess * pivot;
      std::fill_n(w + j * m(), m(), 0.0);
      w[j * m() + j] = amplitude * inverse;
      for (Index k = j + 1; k < m(); ++k) {
        const Complex factor = -inverse * lower[j * m() + k];
        for (Index i = k; i < m(); ++i) w[j * m() + i] += times(w[k * m() + i], factor);
      }
    }
    // Above 1, the plain logarithm is as exact and twice as quick.
    return sum + (excess > 1 ? std::log(1 + excess) : std::log1p(excess));
  }

  void add_filters(const Matrix& heard, const Complex* w, double weight, Matrix& filtered,
                   Complex* scratch) const {
    Room room{{}, scratch};
    for_each_column([&](Index column) {
      whiten(w, &heard(first_row, column), room.data());
      add_back(w, room.data(), weight, &filtered(first_row, column));
    });
  }

  double slope(const Matrix& heard, const Matrix& moved, const Complex* w, Complex* scratch) const {
    Room room{{}, scratch};
    Complex* z = room.data();
    Complex* e = z + m();
    double sum = 0;
    for_each_column([&](Index column) {
      whiten(w, &heard(first_row, column), z);
      whiten(w, &moved(first_row, column), e);
      for (Index i = 0; i < m(); ++i) sum += real_dot(z[i], e[i]);
    });
    return 2 * sum;
  }

  // filtered += W^H (weight (E - (E Z^H + Z E^H) Z) + weight_change Z).
  void add_filter_changes(const Matrix& heard, const Matrix& moved, const Complex* w, double weight,
                          double weight_change, Matrix& filtered, Complex* scratch) const {
    Room room{{}, scratch};
    Complex* z = room.data();
    Complex* e = z + m();
    Complex* mixed = e + m();
    std::fill_n(mixed, m() * m(), 0.0);
    const auto whiten_both = [&](Index column) {
      whiten(w, &heard(first_row, column), z);
      whiten(w, &moved(first_row, column), e);
    };
    for_each_column([&](Index column) {
      whiten_both(column);
      for (Index j = 0; j < m(); ++j) {
        for (Index i = 0; i < m(); ++i) mixed[j * m() + i] += conj_times(z[j], e[i]);
      }
    });
    for (Index j = 0; j < m(); ++j) {
      for (Index i = j; i < m(); ++i) {
        mixed[j * m() + i] += std::conj(mixed[i * m() + j]);
        mixed[i * m() + j] = std::conj(mixed[j * m() + i]);
      }
    }
    for_each_column([&](Index column) {
      whiten_both(column);
      for (Index j = 0; j < m(); ++j) {
        for (Index i = 0; i < m(); ++i) e[i] -= times(mixed[j * m() + i], z[j]);
      }
      for (Index i = 0; i < m(); ++i) e[i] = weight * e[i] + weight_change * z[i];
      add_back(w, e, 1, &filtered(first_row, column));
    });
  }

  // Adds weight W^H W to the node's matrix of each of the term's signals. For the curvature, what a signal's
  // own streams do not fill of the node counts only as far as they are unheard: turning a loud stream is
  // cheap.
  void add_matrices(const Matrix& heard, const Complex* w, double weight, bool is_curvature,
                    std::vector<Matrix>& out, Complex* scratch) const {
    Room room{{}, scratch};
    Complex* z = room.data();
    Complex* u = z + m();
    Complex* inverse = u + m();
    std::fill_n(inverse, m() * m(), 0.0);
    for (Index j = 0; j < m(); ++j) add_back(w, w + j * m(), weight, inverse + j * m());
    for (const auto& [first, end] : runs) {
      for (Index k = first; k < end; ++k) {
        const Index last = is_curvature && m() > 1 ? edges[k + 1] : edges[k];
        double loud = 0;
        for (Index column = edges[k]; column < last; ++column) {
          whiten(w, &heard(first_row, column), z);
          for (Index i = 0; i < m(); ++i) loud += squared(z[i]) / static_cast<double>(last - edges[k]);
        }
        for (Index column = edges[k]; column < last; ++column) {
          whiten(w, &heard(first_row, column), z);
          std::fill_n(u, m(), 0.0);
          add_back(w, z, 1, u);
          for (Index j = 0; j < m(); ++j) {
            for (Index i = 0; i < m(); ++i)
              out[k](first_row + i, j) += weight * loud * conj_times(u[j], u[i]);
          }
        }
        for (Index j = 0; j < m(); ++j) {
          for (Index i = 0; i < m(); ++i) out[k](first_row + i, j) += (1 - loud) * inverse[j * m() + i];
        }
      }
    }
  }
};

}  // namespace

template <class Work>
void LogDets::for_each_term(const Point& point, Index carrier, Work work) const {
  const Index* edges = point.edges.data() + carrier * count(program_.signals);
  for (Index t = 0; t < count(terms_); ++t) {
    const auto& [first, height, place, runs] = terms_[t];
    const Index at = carrier * stride_ + place;
    if (height == 1) {
      work(Kernel<1>{1, first, runs_[runs], edges}, t, at);
    } else if (height == 2) {
      work(Kernel<2>{2, first, runs_[runs], edges}, t, at);
    } else {
      work(Kernel<0>{height, first, runs_[runs], edges}, t, at);
    }
  }
}

void LogDets::arrange(const Order& order, double amplitude) {
  amplitude_ = amplitude;
  if (order == order_ && !term_of_.empty()) return;
  order_ = order;
  terms_.clear();
  runs_.clear();
  term_of_.clear();
  stride_ = 0;
  std::map<std::pair<Index, Runs>, Index> known;
  for (const LogDet& log_det : program_.log_dets) {
    const std::vector<bool> signals = signals_in(log_det, order);
    const auto& [first, height, copies] = program_.nodes[log_det.node];
    Runs runs;
    for (Index k = 0; k < count(signals); ++k) {
      if (!signals[k]) continue;
      if (runs.empty() || runs.back().second < k) runs.emplace_back(k, k);
      runs.back().second = k + 1;
    }
    if (runs.empty() || height == 0) {
      term_of_.push_back(-1);
      continue;
    }
    if (log_det.size > 1) columns_ = program_.carriers();
    const auto [entry, is_new] = known.try_emplace({log_det.node, runs}, count(terms_));
    term_of_.push_back(entry->second);
    if (!is_new) continue;
    for (Index j = 0; j < copies; ++j, stride_ += height * height) {
      terms_.push_back({first + j * height, height, stride_, count(runs_)});
    }
    tallest_ = std::max(tallest_, height);
    runs_.push_back(std::move(runs));
  }
  scratch_.resize(tallest_ * (tallest_ + 2));
}

void LogDets::gather(const double* weights, RealMatrix& out, Index carrier) const {
  out.setZero(count(terms_), carrier < 0 ? columns_ : 1);
  for (Index i = 0; i < count(term_of_); ++i) {
    if (term_of_[i] < 0) continue;
    const LogDet& term = program_.log_dets[i];
    const Index copies = program_.nodes[term.node].copies;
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
    const Index copies = program_.nodes[term.node].copies;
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
  hearing.evaluate(point, at);
  at.whiteners.resize(stride_ * program_.carriers());
  at.by_carrier.resize(count(terms_), program_.carriers());
  sums_.setZero(count(terms_), columns_);
  for (Index c = 0; c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      sums_(t, column(c)) += at.by_carrier(t, c) =
          kernel.evaluate(at.heard, amplitude_, &at.whiteners[place], scratch_.data());
    });
  }
  scatter(sums_, values);
}

void LogDets::add_gradient(const Point& point, const Expansion& at, const double* weights, Vector& gradient) {
  gather(weights, weights_);
  filtered_.setZero(at.heard.rows(), at.heard.cols());
  if (weights_.isZero(0) && !at.is_free) return;
  for (Index c = 0; c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      const double weight = weights_(t, column(c));
      if (weight == 0) return;
      kernel.add_filters(at.heard, &at.whiteners[place], 2 * weight, filtered_, scratch_.data());
    });
  }
  hearing.pull_back(point, at, filtered_, gradient);
}

void LogDets::push_forward(const Point& point, const Expansion& at, const Vector& step, double* changes) {
  hearing.push_forward(point, at, step, moved_);
  sums_.setZero(count(terms_), columns_);
  for (Index c = 0; changes != nullptr && c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      sums_(t, column(c)) += kernel.slope(at.heard, moved_, &at.whiteners[place], scratch_.data());
    });
  }
  if (changes != nullptr) scatter(sums_, changes);
}

void LogDets::add_gradient_change(const Point& point, const Expansion& at, const double* weights,
                                  const double* weight_changes, Vector& change) {
  gather(weights, weights_);
  gather(weight_changes, weight_changes_);
  filtered_.setZero(at.heard.rows(), at.heard.cols());
  for (Index c = 0; c < program_.carriers(); ++c) {
    for_each_term(point, c, [&](auto kernel, Index t, Index place) {
      const double weight = weights_(t, column(c));
      const double weight_change = weight_changes_(t, column(c));
      if (weight == 0 && weight_change == 0) return;
      kernel.add_filter_changes(at.heard, moved_, &at.whiteners[place], 2 * weight, 2 * weight_change,
                                filtered_, scratch_.data());
    });
  }
  hearing.pull_back(point, at, filtered_, change);
}

void LogDets::node_matrices(const Point& point, const Expansion& at, const double* weights, Index carrier,
                            Sum sum, std::vector<Matrix>& out) {
  gather(weights, weights_, carrier);
  out.resize(program_.signals.size());
  for (Matrix& each : out) each.setZero(at.heard.rows(), tallest_);
  for_each_term(point, carrier, [&](auto kernel, Index t, Index place) {
    const double weight = weights_(t, 0);
    if (weight == 0) return;
    kernel.add_matrices(at.heard, &at.whiteners[place], sum == Sum::kGross ? std::abs(weight) : weight,
                        sum == Sum::kCurvature, out, scratch_.data());
  });
  if (sum != Sum::kCurvature) return;
  for (Matrix& each : out) {
    for (const auto& [first, height, copies] : program_.nodes) {
      for (Index j = 0; height > 0 && height <= tallest_ && j < copies; ++j) {
        make_absolute(each.block(first + j * height, 0, height, height));
      }
    }
  }
}

const Matrix& LogDets::add_congruence(const Expansion& at, Index carrier, const Matrix& stacked,
                                      Matrix& out) {
  const Matrix& adjoint = hearing.channels(at).adjoints[carrier];
  weighted_.setZero(adjoint.rows(), adjoint.cols());
  for (const Node& node : program_.nodes) {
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
  add_product(out, weighted_, hearing.channels(at).matrices[carrier]);
  return weighted_;
}

void LogDets::visit(const Point& point, const Expansion& at, const double* weights, Index carrier,
                    const Visitor& visitor) {
  const Index signals = count(program_.signals);
  const Index first = point.edges[carrier * signals];
  const Matrix& channel = hearing.channels(at).matrices[carrier];
  gather(weights, weights_, carrier);
  weighted_.resize(tallest_, program_.dimension);
  filtered_.resize(tallest_, point.edges[(carrier + 1) * signals] - first);
  for_each_term(point, carrier, [&](auto kernel, Index t, Index place) {
    const double weight = weights_(t, 0);
    if (weight == 0) return;
    const Complex* w = &at.whiteners[place];
    for (Index j = 0; j < program_.dimension; ++j)
      kernel.whiten(w, &channel(kernel.first_row, j), &weighted_(0, j));
    filtered_.setZero();
    kernel.for_each_column(
        [&](Index j) { kernel.whiten(w, &at.heard(kernel.first_row, j), &filtered_(0, j - first)); });
    visitor(weight, weighted_.topRows(kernel.m()), filtered_.topRows(kernel.m()));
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
