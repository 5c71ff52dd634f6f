// One log-det term and its derivatives.
//
// For ld(F, V V^H) with W^H W = (I + F V V^H F^H)^-1 and Z = W F V, a step D with E = W F D adds
//     2 Re tr(Z^H E) + |E|^2 - |E Z^H + Z E^H|^2 / 2 + ...
// Working with W, and never with the inverse itself, keeps the digits at a high SNR.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "settings.h"

namespace cvxsec {

using Runs = std::vector<std::pair<Index, Index>>;  // signals, as ranges

// Sums over the terms, for each signal.
enum class Sum : std::uint8_t {
  kGradient,   // of weight x F^H W^H W F: the gradient in each Q_k
  kGross,      // the same with the weights' moduli
  kCurvature,  // the size of the curvature in each V_k: WMMSE's matrix, made general
};

// Minus the Hessian holds weight x |entry (i, j) of A + A^H|^2, for A = left D right^H and a step D. With
// clutter, A is the sum of that over the equal parts of `left` and `right`, which stand side by side.
using Visitor = std::function<void(double weight, In left, In right, Index i, Index j)>;

// The first rows of a node's clutter, which hears the columns of all signals.
struct Echoes {
  const Index *first = nullptr, *last = nullptr;
  Index signals = 0;

  [[nodiscard]] const Index* begin() const { return first; }
  [[nodiscard]] const Index* end() const { return last; }
};

// One term on one carrier. With the height M known to the compiler, its loops unroll; 0 is any height.
template <int M>
struct Kernel {
  Index height, first_row;
  const Runs& runs;
  const Index* edges;  // the carrier's
  Echoes echoes;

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
      for (Index column = edges[first], last = edges[end]; column < last; ++column) work(first_row, column);
    }
    for (const Index row : echoes) {
      for (Index column = edges[0], last = edges[echoes.signals]; column < last; ++column) work(row, column);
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
    for_each_column([&](Index row, Index column) {
      const Complex* own = &heard(row, column);
      for (Index j = 0; j < m(); ++j) {
        lower[j * m() + j] += squared(own[j]);
        for (Index i = j + 1; i < m(); ++i) lower[j * m() + i] += conj_times(own[j], own[i]);
      }
    });
    double strongest = 0;
    for (Index j = 0; j < m(); ++j) {
      for (Index i = j; i < m(); ++i) lower[j * m() + i] *= amplitude * amplitude;
      strongest = std::max(strongest, lower[j * m() + j].real());
    }
    if (m() > 1 && strongest > settings::kCholeskyLimit) {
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
    for_each_column([&](Index row, Index column) {
      for (Index i = 0; i < m(); ++i) y[i] = amplitude * heard(row + i, column);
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
    for_each_column([&](Index row, Index column) {
      whiten(w, &heard(row, column), room.data());
      add_back(w, room.data(), weight, &filtered(row, column));
    });
  }

  double slope(const Matrix& heard, const Matrix& moved, const Complex* w, Complex* scratch) const {
    Room room{{}, scratch};
    Complex* z = room.data();
    Complex* e = z + m();
    double sum = 0;
    for_each_column([&](Index row, Index column) {
      whiten(w, &heard(row, column), z);
      whiten(w, &moved(row, column), e);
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
    const auto whiten_both = [&](Index row, Index column) {
      whiten(w, &heard(row, column), z);
      whiten(w, &moved(row, column), e);
    };
    for_each_column([&](Index row, Index column) {
      whiten_both(row, column);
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
    for_each_column([&](Index row, Index column) {
      whiten_both(row, column);
      for (Index j = 0; j < m(); ++j) {
        for (Index i = 0; i < m(); ++i) e[i] -= times(mixed[j * m() + i], z[j]);
      }
      for (Index i = 0; i < m(); ++i) e[i] = weight * e[i] + weight_change * z[i];
      add_back(w, e, 1, &filtered(row, column));
    });
  }

  // Adds weight W^H W to the node's matrix of each of the term's signals. For the curvature, what a signal's
  // own streams do not fill of the node counts only as far as they are unheard: turning a strong stream is
  // cheap.
  void add_matrices(const Matrix& heard, const Complex* w, double weight, Sum sum, std::vector<Matrix>& out,
                    Complex* scratch) const {
    const bool is_curvature = sum == Sum::kCurvature;
    Room room{{}, scratch};
    Complex* z = room.data();
    Complex* u = z + m();
    Complex* inverse = u + m();
    std::fill_n(inverse, m() * m(), 0.0);
    for (Index j = 0; j < m(); ++j) add_back(w, w + j * m(), weight, inverse + j * m());
    add_to_echoes(Eigen::Map<const Matrix>(inverse, m(), m()), out);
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

  template <class Square>
  void add_to_echoes(const Square& matrix, std::vector<Matrix>& out) const {
    for (const Index row : echoes) {
      for (Matrix& each : out) each.block(row, 0, m(), m()) += matrix;
    }
  }

  // Makes room in `left` and `right`, and sets the first to what `turn` makes of the rows.
  template <class Turn>
  void prepare_visit(const Matrix& channel, Index columns, Matrix& left, Matrix& right, Turn turn) const {
    const Index parts = 1 + (echoes.last - echoes.first);
    left.resize(m(), parts * channel.cols());
    right.setZero(m(), parts * columns);
    for (Index part = 0, j = 0; part < parts; ++part) {
      const Index row = part > 0 ? echoes.first[part - 1] : first_row;
      for (Index i = 0; i < channel.cols(); ++i) turn(&channel(row, i), &left(0, j++));
    }
  }

  // Where a column that a row hears stands in `right`.
  [[nodiscard]] Index visited(Index row, Index column, Index columns) const {
    const Index part = row == first_row ? 0 : 1 + (std::find(echoes.first, echoes.last, row) - echoes.first);
    return part * columns + column - edges[0];
  }

  // Gives `work` each entry of the curvature, with W F in `left` and Z in `right`, for a carrier's columns.
  void visit(const Matrix& heard, const Matrix& channel, const Complex* w, double weight, Index columns,
             Matrix& left, Matrix& right, const Visitor& work) const {
    prepare_visit(channel, columns, left, right, [&](const Complex* y, Complex* z) { whiten(w, y, z); });
    for_each_column(
        [&](Index row, Index j) { whiten(w, &heard(row, j), &right(0, visited(row, j, columns))); });
    for (Index i = 0; i < m(); ++i) {
      for (Index j = 0; j < m(); ++j) work(weight, left, right, i, j);
    }
  }
};

}  // namespace cvxsec
