// Phase shifters A between the chains and the antennas, before any other hardware. The factors are those of
// the chains, and the mixer that takes them to the antennas has the span of A, and keeps their power.
// cvxsec/presolve/analog.py writes the arrays.
#include <algorithm>

#include "batch.h"
#include "elements.h"
#include "whitening.h"

namespace cvxsec {
namespace {

// Two chains may gain by becoming all but equal, with huge weights that cancel. So this share of the power
// that each chain would send alone counts too. Then there is a best setting, and it loses about a millionth.
constexpr double kRidge = 1e-9;

// Its response is the mixer `back` Z^H, where Z has orthonormal rows that span those of (`spending` A)^H.
// Its memo has Z, and the root that made it.
class Mixer final : public ElementMap {
 public:
  // Each shifter's place in A, which is counted column by column.
  Mixer(std::vector<Index> wiring, Index levels, Index chains, const Matrix& spending, const Matrix& back)
      : ElementMap(std::make_unique<const Phases>(count(wiring), levels), false),
        wiring_(std::move(wiring)),
        spending_(spending),
        back_(back),
        antennas_(back.rows()),
        chains_(chains) {}

  [[nodiscard]] double work() const override { return static_cast<double>(antennas_ * chains_ * chains_); }

  // A shifter curves as much as the nodes pull its chain outward. At an optimum, only the power holds that.
  void sizes_from(Setting& at, const Matrix& of_nodes, double* sizes) const {
    Matrix pulls = backward(back_, of_nodes).adjoint();
    solve_upper(at.memo[kOfMap + 1], pulls);
    pulls = backward(spending_, pulls.adjoint());
    Vector by_chain = Vector::Zero(chains_);
    for (const Index place : wiring_) by_chain[place / antennas_] += squared(pulls(place));
    by_chain = (by_chain * static_cast<double>(chains_) / static_cast<double>(count(wiring_))).cwiseSqrt();
    by_chain.array() += kLeastCurvature * by_chain.mean();
    for (Index i = 0; i < count(wiring_); ++i) sizes[i] = by_chain[wiring_[i] / antennas_];
  }

 private:
  [[nodiscard]] Matrix spent(const Matrix& shifters) const {
    Matrix analog = Matrix::Zero(antennas_, chains_);
    for (Index i = 0; i < count(wiring_); ++i) analog(wiring_[i]) = shifters(i);
    Matrix found;
    spending_.apply(analog, found);
    return found.adjoint();
  }

  [[nodiscard]] Matrix backward(const Beams& beams, In pulls) const {
    Matrix found = Matrix::Zero(antennas_, chains_);
    beams.add_adjoint(pulls, 0, found);
    return found;
  }

  void respond(Setting& at) const override {
    at.memo.resize(kOfMap + 2);
    at.memo[kOfMap] = spent(at.memo[kCoefficients]);
    orthonormalise_rows(at.memo[kOfMap], at.memo[kOfMap + 1].setZero(chains_, chains_), kRidge);
    at.response.matrices.resize(1);
    back_.apply(at.memo[kOfMap].adjoint(), at.response.matrices[0]);
  }

  void find_change(Setting& at, Response& change) const override {
    Matrix moved = spent(at.memo[kChange]);
    push_orthonormal(at.memo[kOfMap + 1], at.memo[kOfMap], moved);
    back_.apply(moved.adjoint(), change.matrices[0]);
  }

  void add_pulls(Setting& at, const Response& pulls) const override {
    Matrix found = backward(back_, pulls.matrices[0]).adjoint();
    pull_orthonormal(at.memo[kOfMap + 1], at.memo[kOfMap], found);
    found = backward(spending_, found.adjoint());
    for (Index i = 0; i < count(wiring_); ++i) at.memo[kPulls](i) += found(wiring_[i]);
  }

  std::vector<Index> wiring_;
  Beams spending_, back_;
  Index antennas_, chains_;
};

// F times the mixer; and below it, if the limits need the antennas' factors, the mixer itself. The parts are
// the other hardware, which may be none, and the mixer. The parameters are theirs, in turn.
class Hybrid final : public ChannelMap {
 public:
  Hybrid(std::shared_ptr<const ChannelMap> inner, std::unique_ptr<const Mixer> mixer, Index lifted)
      : ChannelMap((inner ? Grid(inner->grid) : Grid()).add(mixer->grid), inner ? inner->values : 0),
        inner_(std::move(inner)),
        mixer_(std::move(mixer)),
        first_(inner_ ? inner_->grid.parameters() : 0),
        lifted_(lifted) {}

  [[nodiscard]] Vector random(Random& random) const override {
    Vector found(grid.parameters());
    if (inner_) found.head(first_) = inner_->random(random);
    found.tail(found.size() - first_) = mixer_->random(random);
    return found;
  }

  void retract(double* parameters) const override {
    if (inner_) inner_->retract(parameters);
  }

  [[nodiscard]] double work() const override { return mixer_->work() + (inner_ ? inner_->work() : 0); }
  [[nodiscard]] bool has_jumps() const override { return inner_ && inner_->has_jumps(); }

  void evaluate(Setting& at) const override {
    at.parts.resize(2);
    at.parts[0].base = at.base;
    at.parts[0].parameters = at.parameters.head(first_);
    at.parts[1].parameters = at.parameters.tail(at.parameters.size() - first_);
    if (inner_) inner_->evaluate(at.parts[0]);
    mixer_->evaluate(at.parts[1]);
    mixed(at, mixer(at), at.response);
    at.response.values = at.parts[0].response.values;
  }

  void push_forward(Setting& at, const double* step, Response& change) const override {
    Response own;
    mixer_->push_forward(at.parts[1], step + first_, own);
    mixed(at, own.matrices[0], change);
    if (!inner_) return;
    inner_->push_forward(at.parts[0], step, own);
    for (Index c = 0; c < count(own.matrices); ++c)
      add_product(change.matrices[c].topRows(own.matrices[c].rows()), own.matrices[c], mixer(at));
    change.values = own.values;
  }

  void pull_back(Setting& at, const Response& pulls, double* gradient) const override {
    mixer_->pull_back(at.parts[1], in_mixer(plain(at), pulls, lifted_), gradient + first_);
    if (inner_) inner_->pull_back(at.parts[0], in_antennas(pulls, mixer(at), 1), gradient);
  }

  [[nodiscard]] Reach reach(const Setting& at, Index carrier, Index node,
                            const Matrix& shape) const override {
    Reach found = inner_ ? inner_->reach(at.parts[0], carrier, node, shape) : Reach{shape, {}};
    found.heard = product(found.heard, mixer(at));
    return found;
  }

  void weigh(Setting& at) const override {
    at.parts[1].weights = in_mixer(plain(at), at.weights, lifted_);
    mixer_->weigh(at.parts[1]);
    if (!inner_) return;
    at.parts[0].weights = in_antennas(at.weights, mixer(at), 1);
    inner_->weigh(at.parts[0]);
  }

  void add_curvature(Setting& at, const double* step, double* out) const override {
    mixer_->add_curvature(at.parts[1], step + first_, out + first_);
    if (!inner_) return;
    inner_->add_curvature(at.parts[0], step, out);
    Response change;
    inner_->push_forward(at.parts[0], step, change);
    mixer_->pull_back(at.parts[1], in_mixer(change.matrices, at.weights, 0), out + first_);
    mixer_->push_forward(at.parts[1], step + first_, change);
    inner_->pull_back(at.parts[0], in_antennas(at.weights, change.matrices[0], 0), out);
  }

  void find_sizes(Setting& at, double* sizes) const override {
    if (inner_) inner_->find_sizes(at.parts[0], sizes);
    mixer_->sizes_from(at.parts[1], in_mixer(plain(at), at.weights, 0).matrices[0], sizes + first_);
  }

  [[nodiscard]] std::vector<Vector> neighbours(Setting& at, Index most) const override {
    const std::vector<Vector> own = mixer_->neighbours(at.parts[1], most);
    const std::vector<Vector> others = inner_ ? inner_->neighbours(at.parts[0], most) : std::vector<Vector>();
    std::vector<Vector> found;
    for (Index i = 0; i < most && count(found) < most; ++i) {
      if (i < count(own)) found.emplace_back(at.parameters).tail(own[i].size()) = own[i];
      if (i < count(others)) found.emplace_back(at.parameters).head(first_) = others[i];
    }
    return found;
  }

  [[nodiscard]] Index moves() const override { return inner_ ? inner_->moves() : 0; }
  [[nodiscard]] Jumps jumps(Setting& at, Index move, Random& random) const override {
    Jumps found = inner_->jumps(at.parts[0], move, random);
    found.from = at.parameters;
    return found;
  }

 private:
  static const Matrix& mixer(const Setting& at) { return at.parts[1].response.matrices[0]; }
  [[nodiscard]] const std::vector<Matrix>& plain(const Setting& at) const {
    return inner_ ? at.parts[0].response.matrices : *at.base;
  }

  void mixed(const Setting& at, const Matrix& by, Response& out) const {
    out.matrices.resize(plain(at).size());
    for (Index c = 0; c < count(out.matrices); ++c) {
      const Matrix& channel = plain(at)[c];
      out.matrices[c].setZero(channel.rows() + lifted_, by.cols());
      add_product(out.matrices[c].topRows(channel.rows()), channel, by);
      out.matrices[c].bottomRows(lifted_) = by.topRows(lifted_);
    }
  }

  static Response in_mixer(const std::vector<Matrix>& channels, const Response& pulls, Index lifted) {
    Response found;
    Matrix& sum = found.matrices.emplace_back(Matrix::Zero(channels[0].cols(), pulls.matrices[0].cols()));
    for (Index c = 0; c < count(channels); ++c) {
      add_inner(sum, channels[c], pulls.matrices[c].topRows(channels[c].rows()));
      sum.topRows(lifted) += pulls.matrices[c].bottomRows(lifted);
    }
    return found;
  }

  [[nodiscard]] Response in_antennas(const Response& pulls, const Matrix& by, double of_values) const {
    Response found;
    for (const Matrix& each : pulls.matrices)
      found.matrices.push_back(outer(each.topRows(each.rows() - lifted_), by));
    found.values = of_values * pulls.values;
    return found;
  }

  std::shared_ptr<const ChannelMap> inner_;
  std::unique_ptr<const Mixer> mixer_;
  Index first_, lifted_;  // the mixer's first parameter, and how many rows of it are heard
};

}  // namespace

MapReader read_hybrid(const Batch& batch, const MapReader& inner) {
  const Index size = batch.shared().width;
  const Index chains = batch.shared().dimension;
  const Index lifted = batch.shared().lifted;
  const std::vector<Index> wiring = batch.indices("wiring", -1, 0, size * chains);
  require(!wiring.empty(), "wiring", "is empty");
  const Index levels = batch.indices("analog_levels", 1, 0, kMostCount)[0];
  const auto spending = batch.by_problem<Complex>("analog_spending", {-1, size, size});
  const auto back = batch.by_problem<Complex>("analog_back", {-1, size, size});
  return [=](Index problem, const Layout& layout) {
    auto mixer = std::make_unique<const Mixer>(wiring, levels, chains,
                                               RowMajor<Complex>(spending[problem], size, size),
                                               RowMajor<Complex>(back[problem], size, size));
    return std::make_shared<const Hybrid>(inner ? inner(problem, layout) : nullptr, std::move(mixer), lifted);
  };
}

}  // namespace cvxsec
