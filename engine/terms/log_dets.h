// The terms at the nodes, which are log-dets or other sums over the streams, and their derivatives.
#pragma once

#include <optional>
#include <vector>

#include "numerics/family.h"
#include "terms/level_kernel.h"
#include "terms/log_det_kernel.h"
#include "terms/received.h"

namespace cvxsec {

class LogDets {
 public:
  struct Expansion : Received::Expansion {
    std::vector<Complex> whiteners;  // each distinct term's state on each carrier
    RealMatrix by_carrier;           // distinct terms x carriers
  };

  explicit LogDets(const Program& program) : received(program), program_(program) {}

  Received received;

  // Finds the distinct terms of an order. Except in a power, the channels count at `amplitude` times their
  // size.
  void arrange(const Order& order, double amplitude);

  [[nodiscard]] const Order& order() const { return order_; }
  [[nodiscard]] double amplitude() const { return amplitude_; }

  // Values, changes and weights are indexed as the program's values, and hold the channel map's too. `lifted`
  // is a gradient in what the lifted rows hear.
  void evaluate(const Point& point, Expansion& at, double* values);
  void add_gradient(const Point& point, const Expansion& at, const double* weights, In lifted,
                    Vector& gradient);
  // Says that the last gradient was the Lagrangian's.
  void keep_gradient(Expansion& at) { received.keep(filtered_, at); }
  // The gradient in Y of the last `add_gradient`, or its change.
  [[nodiscard]] const Matrix& filtered() const { return filtered_; }
  void push_forward(const Point& point, const Expansion& at, const Vector& step, double* changes);
  // What the rows hear of that step.
  [[nodiscard]] const Matrix& moved() const { return moved_; }
  // The gradient's change along the step of the last `push_forward`, as the weights change too.
  void add_gradient_change(const Point& point, const Expansion& at, const double* weights,
                           const double* weight_changes, In lifted, Vector& change);

  // For each signal on a carrier, the matrices M of F^H M F: one for each copy of a node, stacked as their
  // rows are.
  void node_matrices(const Point& point, const Expansion& at, const double* weights, Index carrier, Sum sum,
                     std::vector<Matrix>& out);
  // out += F^H M F. Gives F^H M.
  const Matrix& add_congruence(const Expansion& at, Index carrier, const Matrix& stacked, Matrix& out);
  // F^H (M - anchor) F, without the nodes at which they are the `same` to that share; if it has a low rank.
  [[nodiscard]] std::optional<Update> difference(const Expansion& at, Index carrier, const Matrix& stacked,
                                                 const Matrix& anchor, double same) const;
  // Not for a program with Gaussian nodes.
  void visit(const Point& point, const Expansion& at, const double* weights, Index carrier,
             const Visitor& visitor);
  // The weighted sum of the means, by carrier.
  Vector by_carrier(const Expansion& at, Vector weights);

 private:
  // A distinct log-det at one copy of its node.
  struct Term {
    Index first, height;  // its rows
    Index place;          // of its whitener, among a carrier's
    Index runs;           // for another measure, those of B follow
    Measure measure;
    Index echoes, end_of_echoes;  // among `echoes_`
    const Vector* scores;         // at a Gaussian node, whose `runs` are among `arrivals_`; or null
  };

  void add_level(const LogDet& log_det, Runs wanted, Runs others);

  template <class Work>
  void for_each_term(const Point& point, Index carrier, Work work) const;
  // The next two go between the program's values and the terms on each carrier. Unless a log-det has a value
  // for each of its group, one column serves all carriers; and so it does if one `carrier` is named.
  void gather(const double* weights, RealMatrix& out, Index carrier = -1) const;
  void scatter(const RealMatrix& distinct, double* values) const;
  [[nodiscard]] Index column(Index carrier) const { return columns_ > 1 ? carrier : 0; }

  const Program& program_;
  Order order_;
  double amplitude_ = 1;
  std::vector<Term> terms_;
  std::vector<Runs> runs_;
  std::vector<std::vector<Arrival>> arrivals_;
  std::vector<Index> echoes_;
  std::vector<Index> term_of_;  // each log-det's first; -1 for one without signals
  Index stride_ = 0, tallest_ = 0, columns_ = 1;
  RealMatrix weights_, weight_changes_, sums_;
  Matrix moved_, filtered_, weighted_;
  std::vector<Complex> scratch_;
};

}  // namespace cvxsec
