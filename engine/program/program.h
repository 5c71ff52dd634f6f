// The one form of every problem: variables, terms and rows. cvxsec/presolve/program.py writes it.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "formulas/channel_map.h"
#include "settings.h"

namespace cvxsec {

// A matrix that multiplies the factors. Leading rows with one entry, such as those of caps on antennas,
// cost no product.
class Beams {
 public:
  Beams() = default;
  explicit Beams(Matrix rows);

  [[nodiscard]] Index size() const { return rows_.rows(); }
  [[nodiscard]] bool is_diagonal() const { return count(antennas_) == size(); }
  // out = A factors.
  void apply(In factors, Matrix& out) const;
  // out += A^H heard, for the rows from `first` on.
  void add_adjoint(In heard, Index first, Out out) const;
  // out += A^H diag(weights) A.
  void add_gram(const Vector& weights, Out out) const;
  // A^H middle A.
  [[nodiscard]] Matrix congruence(In middle) const;

 private:
  Matrix rows_;
  std::vector<Index> antennas_;  // of the leading rows
};

// On each carrier a node has some copies, one below the other: the samples of its fading, or the cuts of its
// ball. Its matrices on all carriers are its group.
struct Node {
  Index first, height;  // the first copy's rows among a carrier's
  Index copies;

  [[nodiscard]] Index rows() const { return height * copies; }
};

// Another node of the same height, whose matrix C adds C S C^H to a node's noise, for the sum S of all
// signals: an echo, or distortion. It has one copy, or one for each of its owner's.
struct Clutter {
  Index node;
  // If the factor is not 0, C is that times the owner's matrix, and so follows its cuts. Unless the antenna
  // is negative, C has only that antenna's column.
  double factor;
  Index antenna;
};

// A sum over the streams' SINRs g: the eigenvalues of (I + F B F^H)^-1 F W F^H. The first has no B.
enum class Measure : std::uint8_t {
  kLogDet,      // log(1 + g)
  kSinr,        // g
  kDispersion,  // 1 - (1 + g)^-2
  kDivergence,  // log(1 + g) - g / (1 + g)
  kReversed,    // g - log(1 + g)
  kPower,       // g, without any B
};

// The mean of log det(I + F S F^H) over a node's group, or of another measure. S is the sum of `signals`, and
// of all that are encoded after the signal `after`, unless that is negative.
struct LogDet {
  Index node, after;
  std::vector<bool> signals;
  Index first, size;  // its values: the mean; or one for each of the group, carrier by carrier
  Measure measure;
  std::vector<bool> wanted;  // for another measure, those of S that are in W; the rest are in B
  bool has_clutter;          // whether its node's counts, with S or with B
  Vector
      scores;  // at a Gaussian node: the normal score of its quantile on each carrier. Without them it is 0.
};

// One information or received power at its worst over the channels centre + E shape, with |E| <= 1. On each
// carrier it is the least of the information at some cuts, times a sign, and the exchange keeps the worst
// channel among those.
struct Ball {
  Index with, without;  // the terms whose difference it is; their node's copies are the cuts
  Index centre;         // a node
  Index operation;      // the first carrier's minimum; the others' follow
  double side;          // 1 if a high information is bad, and else -1
  std::vector<Matrix> shapes;
};

// The packed entries of sum_k weights[k] A Q_k A^H.
struct Gram {
  Beams frame;
  Vector weights;
  Index first;  // its place among the values
};

enum class Kind : std::uint8_t {
  kAffine,  // passes its arguments on, each as a value
  kProduct,
  kMonomial,
  kExponent,
  kLogarithm,
  kElementary,  // the function of formulas whose number is its parameter
  kFisher,      // this and the next four take a packed Hermitian matrix
  kNorm,
  kHarmonicSum,
  kGeometricMean,
  kDivergence,
  kLog,  // a logarithm that is to be high. From here on, an operation has multipliers.
  kMinimum,
  kZero,  // from here on, it is a cone in which its arguments must lie
  kNonNegative,
  kSecondOrder,
  kSemidefinite,
  kExponential,
  kPower,
};

// What an operation depends on, unless that is one carrier alone: several; or at most one, and some scalars
// or values of the map.
inline constexpr Index kShared = -1, kLoose = -2;

struct Operation {
  Kind kind;
  Index first, size;  // its arguments
  Index output;       // its place among the values
  // The exponent of a monomial or a power cone; what an exponent is lowered by; a divergence's unit; a Fisher
  // matrix's unknowns that count; by how much a non-negative argument may fall short in a design; or, if
  // positive, of how many least arguments a minimum is the mean. Cones may take only such a minimum.
  double parameter;
  // Of a cone, its multiplier's likely share of all prices. Of a minimum, the most that its unit may be.
  double share;
  Eigen::VectorXcd table;  // an elementary function's constants
  Index carrier = kShared;

  [[nodiscard]] bool has_multipliers() const { return kind >= Kind::kLog; }
  [[nodiscard]] bool is_cone() const { return kind >= Kind::kZero; }
  [[nodiscard]] Index outputs() const { return kind == Kind::kAffine ? size : 1; }
};

// What becomes of a signal that has power, and no positive rate.
enum class Silence : std::uint8_t {
  kNever,     // it has no rate of its own
  kIfFree,    // it falls silent if that costs nothing
  kAlways,    // it falls silent if the constraints allow
  kUnwanted,  // as kIfFree, whatever its rate
};

struct Signal {
  Index most_streams;
  Silence silence;
  double worth;     // a first idea of its weight
  bool is_needed;   // no design counts without it
  bool only_jams;   // its audience is the nodes that it jams
  bool fills;       // it gives S the full rank that the constraints may need
  Vector audience;  // by node: how much it wants to be heard there,
  Vector leaks;     // and how much not
};

// Maximise the last value over factors V, with Q_k = V_k V_k^H and |budget V|^2 <= 1, over scalars, and over
// the parameters of the channel map.
//
// The values are the terms (log-dets, the power, forms, Gram entries, the map's values), the scalars, and
// then the outputs of the operations. Each argument of an operation is an affine function of earlier values.
struct Program {
  Index dimension = 0, scalars = 0, parameters = 0, map_values = 0;
  // The columns of the channels, forms and frames. Behind phase shifters they are more than the dimension,
  // and the map then has so many rows more, `lifted`, which hear the factors at the antennas.
  Index width = 0, lifted = 0;
  Vector first_scalars;  // where the starts have them. Random starts scatter those that are not 0.
  std::vector<Signal> signals;
  std::vector<Matrix> projectors;  // on each block's open directions; or none

  std::vector<Node> nodes;
  // By node: whether its copies, of one antenna, only give the mean and the covariance of a Gaussian channel.
  std::vector<bool> is_gaussian;
  std::vector<std::vector<Clutter>> clutter;  // by node
  Matrix from_antennas, to_antennas;          // the basis, and its inverse; if any clutter needs them
  Channels channels;
  std::shared_ptr<const ChannelMap> map;  // what the parameters make of them; or null
  std::vector<Ball> balls;

  std::vector<LogDet> log_dets;
  Beams budget;
  // Form i is the sum over its rows r and the signals k of form_signs(k, r) |form_rows[r] V_k|^2.
  Beams form_rows;
  RealMatrix form_signs;
  std::vector<Index> form_owners;
  std::vector<Gram> grams;
  // Whether the forms, and each Gram matrix, have their values on each carrier in turn, and not summed.
  bool is_linear_apart = false;

  std::vector<Operation> operations;
  std::vector<Index> row_starts, row_columns;  // the affine functions, as compressed rows
  std::vector<double> row_entries, row_offsets;

  // A rate is the least of the pieces that it owns.
  Index piece_operation = 0;
  std::vector<Index> owners;
  Vector rate_weights;

  Index ordered = 0;           // the first so many signals have an encoding order
  bool is_real = false;        // whether a real optimum exists
  bool is_shrinkable = false;  // whether every cone is an upper limit of size 1
  bool is_staged = false;      // whether less power poses the same kind of problem
  bool counts_forms = false;   // whether the objective is a user's, which may take forms and Gram entries

  [[nodiscard]] Index carriers() const { return count(channels.matrices); }
  [[nodiscard]] Index rows() const { return channels.matrices[0].rows() + lifted; }
  [[nodiscard]] const Operation& pieces() const { return operations[piece_operation]; }
  // A block is one signal on one carrier, numbered carrier x signals + signal.
  [[nodiscard]] bool has_paths() const { return map && !map->paths().empty(); }
  [[nodiscard]] Index blocks() const { return carriers() * count(signals); }
  [[nodiscard]] Index power_value() const { return log_dets.back().first + log_dets.back().size; }
  [[nodiscard]] Index first_form() const { return power_value() + 1; }
  [[nodiscard]] Index forms() const { return form_owners.empty() ? 0 : form_owners.back() + 1; }
  [[nodiscard]] Index first_scalar() const { return operations.front().output - scalars; }
  [[nodiscard]] Index first_map_value() const { return first_scalar() - map_values; }
  [[nodiscard]] Index values() const { return operations.back().output + 1; }
  [[nodiscard]] Index arguments() const { return count(row_offsets); }
  [[nodiscard]] bool has_cones() const;
  [[nodiscard]] bool has_copies() const;
  [[nodiscard]] bool has_gaussians() const;
  // A node as its terms take it. All the copies of a Gaussian one are one matrix.
  [[nodiscard]] Node members(Index node) const {
    return is_gaussian[node] ? Node{nodes[node].first, nodes[node].rows(), 1} : nodes[node];
  }
  [[nodiscard]] bool has_grid() const { return map && map->grid.discrete() > 0; }
  // Whether a value costs far more than the products with the channels.
  [[nodiscard]] bool is_expensive() const { return !grams.empty(); }
  // Whether it pays for signals to share a Cholesky factor.
  [[nodiscard]] bool shares_factors() const {
    return dimension >= settings::kSharedDimension && projectors.empty();
  }
  // Null if every direction is open.
  [[nodiscard]] const Matrix* projector(Index block) const {
    return projectors.empty() ? nullptr : &projectors[block % count(projectors)];
  }
};

// Sets each operation's `carrier`.
void find_carriers(Program& program, Index carriers);

using Order = std::vector<Index>;  // the signals, from first encoded to last

// The signals in a log-det under an order.
std::vector<bool> signals_in(const LogDet& term, const Order& order);

}  // namespace cvxsec
