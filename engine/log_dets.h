// The log-det terms and their derivatives.
//
// For ld(F, V V^H) with W^H W = (I + F V V^H F^H)^-1 and Z = W F V, a step D with E = W F D adds
//     2 Re tr(Z^H E) + |E|^2 - |E Z^H + Z E^H|^2 / 2 + ...
// Working with W, and never with the inverse itself, keeps the digits at a high SNR.
#pragma once

#include <functional>
#include <utility>
#include <vector>

#include "point.h"

namespace cvxsec {

class LogDets {
 public:
  struct Expansion {
    Matrix heard;                    // F V, for all nodes and columns
    std::vector<Complex> whiteners;  // each distinct term's W on each carrier, lower triangular
    RealMatrix by_carrier;           // distinct terms x carriers
  };
  // Gets a term's weight, W F, and Z in the carrier's columns.
  using Visitor = std::function<void(double, In, In)>;

  explicit LogDets(const Program& program) : program_(program) {}

  // Finds the distinct terms of an order. The channels count at `amplitude` times their size.
  void arrange(const Order& order, double amplitude);

  // Values, changes and weights have an entry for each of the program's log-dets.
  void evaluate(const Point& point, Expansion& at, double* values);
  void add_gradient(const Point& point, const Expansion& at, const double* weights, Vector& gradient);
  void push_forward(const Point& point, const Expansion& at, const Vector& step, double* changes);
  // The gradient's change along the step of the last `push_forward`, as the weights change too.
  void add_gradient_change(const Point& point, const Expansion& at, const double* weights,
                           const double* weight_changes, Vector& change);

  enum class Sum : std::uint8_t {
    kGradient,   // of weight x F^H W^H W F: the gradient in each Q_k
    kGross,      // the same with the weights' moduli
    kCurvature,  // the size of the curvature in each V_k: WMMSE's matrix, made general
  };
  // For each signal on a carrier, the matrices M of F^H M F: one for each node, stacked as the nodes' rows
  // are.
  void node_matrices(const Point& point, const Expansion& at, const double* weights, Index carrier, Sum sum,
                     std::vector<Matrix>& out);
  // out += F^H M F.
  void add_congruence(Index carrier, const Matrix& stacked, Matrix& out);
  void visit(const Point& point, const Expansion& at, const double* weights, Index carrier,
             const Visitor& visitor);
  // The weighted sum on each carrier.
  Vector by_carrier(const Expansion& at, const double* weights);

 private:
  struct Term {
    Node node;
    Index place;                                // of its whitener, among a carrier's
    std::vector<std::pair<Index, Index>> runs;  // its signals, as ranges
  };

  template <class Work>
  void for_each_term(const Point& point, Index carrier, Work work) const;
  void hear(const Point& point, const Vector& vector, Matrix& heard) const;
  void send_back(const Point& point, Vector& out) const;
  // Adds up the weights of equal terms. False if all are 0.
  bool gather(const double* weights, Vector& out) const;
  void scatter(const Vector& distinct, double* values) const;

  const Program& program_;
  Order order_;
  double amplitude_ = 1;
  std::vector<Term> terms_;
  std::vector<Index> term_of_;  // -1 for a log-det without signals
  Index stride_ = 0, tallest_ = 0;
  Vector weights_, weight_changes_, sums_;
  Matrix moved_, filtered_, weighted_;
  std::vector<Complex> scratch_;
};

}  // namespace cvxsec
