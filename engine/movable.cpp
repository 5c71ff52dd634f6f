// Antennas at p = half sin(u), measured from the middle of their region. A node's entry for the antenna at p
// is the sum over its paths of gain exp(j wave . p). The map's values are the distances between the antennas.
// The parameters are each antenna's u in turn. cvxsec/presolve/movable.py writes the arrays.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "batch.h"

namespace cvxsec {
namespace {

// A random antenna takes the first of so many places that keeps its distance.
constexpr Index kTrials = 30;
// An antenna jumps to the best of about so many places, or of those an eighth of a wavelength apart.
constexpr double kMostPlaces = 2000, kFinestStep = 0.125;
// A jump keeps this far from the region's edge in u, where the antenna would have no gradient.
constexpr double kInside = 0.02;

struct Paths {
  RealMatrix waves;  // paths x axes
  Matrix gains;      // the channel's rows x paths
};

// Its memo has each carrier's exp(j wave . p), paths x antennas.
class Movable final : public ChannelMap {
 public:
  Movable(std::vector<Paths> carriers, Vector half, double spacing, const Matrix& basis)
      : ChannelMap(Grid().add(half.size() * basis.rows()),
                   spacing > 0 ? basis.rows() * (basis.rows() - 1) / 2 : 0),
        carriers_(std::move(carriers)),
        half_(std::move(half)),
        spacing_(spacing),
        basis_(basis.adjoint()),
        antennas_(basis.rows()) {}

  [[nodiscard]] double work() const override {
    const Matrix& gains = carriers_[0].gains;
    return static_cast<double>(antennas_ * (gains.size() + antennas_));
  }
  [[nodiscard]] bool has_jumps() const override { return true; }

  [[nodiscard]] Vector random(Random& random) const override {
    RealMatrix places(half_.size(), antennas_);
    for (Index a = 0; a < antennas_; ++a) {
      double best = -1;
      for (Index trial = 0; trial < kTrials && best < spacing_; ++trial) {
        const Vector place = half_.unaryExpr([&](double half) { return half * (2 * random.uniform() - 1); });
        const double room =
            a > 0 ? (places.leftCols(a).colwise() - place).colwise().norm().minCoeff() : spacing_;
        if (room > best || trial == 0) places.col(a) = place;
        best = std::max(best, room);
      }
    }
    return parameters_of(places).reshaped();
  }

  void evaluate(Setting& at) const override {
    const RealMatrix places = places_of(at);
    at.memo.resize(carriers_.size());
    at.response.matrices = *at.base;
    for (Index c = 0; c < count(carriers_); ++c) {
      at.memo[c] = phases(c, places);
      at.response.matrices[c] += channel(c, at.memo[c]);
    }
    at.response.values.resize(values);
    for_each_pair([&](Index pair, Index a, Index b) {
      at.response.values[pair] = (places.col(a) - places.col(b)).norm();
    });
  }

  void push_forward(Setting& at, const double* step, Response& change) const override {
    const RealMatrix places = places_of(at);
    const RealMatrix moves =
        speeds(at).cwiseProduct(Eigen::Map<const RealMatrix>(step, half_.size(), antennas_));
    change.matrices.resize(carriers_.size());
    for (Index c = 0; c < count(carriers_); ++c) {
      const RealMatrix turns = carriers_[c].waves.lazyProduct(moves);
      change.matrices[c] = channel(c, Complex(0, 1) * at.memo[c].cwiseProduct(turns));
    }
    change.values.resize(values);
    for_each_pair([&](Index pair, Index a, Index b) {
      change.values[pair] = (places.col(a) - places.col(b)).dot(moves.col(a) - moves.col(b)) /
                            (at.response.values[pair] + kTiny);
    });
  }

  void pull_back(Setting& at, const Response& pulls, double* gradient) const override {
    Eigen::Map<RealMatrix>(gradient, half_.size(), antennas_) += speeds(at).cwiseProduct(forces(at, pulls));
  }

  void find_sizes(Setting& at, double* sizes) const override {
    RealMatrix found = RealMatrix::Zero(half_.size(), antennas_);
    for (Index c = 0; c < count(carriers_); ++c) {
      found += real_inner(carriers_[c].waves.cwiseAbs2(), in_phases(c, at.weights).cwiseAbs2().cwiseSqrt());
    }
    found.array() += found.mean();
    Eigen::Map<RealMatrix>(sizes, half_.size(), antennas_) =
        found.cwiseProduct(speeds(at).cwiseAbs2() + 0.01 * half_.cwiseAbs2().replicate(1, antennas_)) / 2 +
        forces(at, at.weights).cwiseProduct(places_of(at)).cwiseAbs();
  }

  // One antenna jumps to a free place. What an antenna would gain at a place is the square of the gradient
  // in its weights, so the jumps are ranked by how much that grows.
  [[nodiscard]] std::vector<Vector> neighbours(Setting& at, Index most) const override {
    const RealMatrix places = places_of(at);
    const RealMatrix others = lattice();
    Vector here = worths(at, places);
    const Vector there = worths(at, others);
    std::vector<Index> order(others.cols());
    std::iota(order.begin(), order.end(), 0);
    if (!there.allFinite() || !here.allFinite()) return {};
    std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return there[a] > there[b]; });
    std::vector<std::pair<double, Vector>> jumps;
    std::vector<Index> taken;
    for (const Index i : order) {
      const auto is_near = [&](Index j) { return (others.col(i) - others.col(j)).norm() < 2 * kFinestStep; };
      const Vector distances = (places.colwise() - others.col(i)).colwise().norm();
      const Index crowd = (distances.array() < spacing_ - kFinestStep).count();
      if (count(taken) == most) break;
      if (crowd > 1 || distances.minCoeff() < kFinestStep || std::any_of(taken.begin(), taken.end(), is_near))
        continue;
      taken.push_back(i);
      for (Index a = 0; a < antennas_; ++a) {
        if (crowd > 0 && distances[a] > distances.minCoeff()) continue;
        Vector moved = at.parameters;
        moved.segment(a * half_.size(), half_.size()) = parameters_of(others.col(i));
        jumps.emplace_back(there[i] - here[a], std::move(moved));
      }
    }
    std::stable_sort(jumps.begin(), jumps.end(), [](auto& a, auto& b) { return a.first > b.first; });
    std::vector<Vector> found;
    for (Index i = 0; i < std::min(most, count(jumps)); ++i) found.push_back(jumps[i].second);
    return found;
  }

 private:
  template <class Work>
  void for_each_pair(Work work) const {
    for (Index a = 0, pair = 0; values > 0 && a < antennas_; ++a) {
      for (Index b = a + 1; b < antennas_; ++b) work(pair++, a, b);
    }
  }

  // These are axes x antennas.
  [[nodiscard]] RealMatrix places_of(const Setting& at) const {
    return half_.asDiagonal() * at.parameters.array().sin().matrix().reshaped(half_.size(), antennas_);
  }
  [[nodiscard]] RealMatrix speeds(const Setting& at) const {
    return half_.asDiagonal() * at.parameters.array().cos().matrix().reshaped(half_.size(), antennas_);
  }
  [[nodiscard]] RealMatrix parameters_of(const RealMatrix& places) const {
    const double most = std::cos(kInside);
    return (places.array().colwise() / (half_.array() + kTiny)).max(-most).min(most).asin();
  }

  [[nodiscard]] Matrix phases(Index carrier, const RealMatrix& places) const {
    return carriers_[carrier].waves.lazyProduct(places).unaryExpr(
        [](double x) { return std::polar(1.0, x); });
  }

  [[nodiscard]] Matrix channel(Index carrier, const Matrix& phases) const {
    Matrix found;
    basis_.apply(product(carriers_[carrier].gains, phases).adjoint(), found);
    return found.adjoint();
  }

  [[nodiscard]] Matrix in_phases(Index carrier, const Response& pulls) const {
    Matrix found = Matrix::Zero(antennas_, pulls.matrices[carrier].rows());
    basis_.add_adjoint(pulls.matrices[carrier].adjoint(), 0, found);
    return inner(carriers_[carrier].gains, found.adjoint());
  }

  // The gradient in the places.
  [[nodiscard]] RealMatrix forces(const Setting& at, const Response& pulls) const {
    const RealMatrix places = places_of(at);
    RealMatrix found = RealMatrix::Zero(half_.size(), antennas_);
    for (Index c = 0; c < count(carriers_); ++c) {
      found +=
          real_inner(carriers_[c].waves, at.memo[c].conjugate().cwiseProduct(in_phases(c, pulls)).imag());
    }
    for_each_pair([&](Index pair, Index a, Index b) {
      if (pulls.values[pair] == 0) return;
      const Vector force =
          pulls.values[pair] / (at.response.values[pair] + kTiny) * (places.col(a) - places.col(b));
      found.col(a) += force;
      found.col(b) -= force;
    });
    return found;
  }

  [[nodiscard]] Vector worths(const Setting& at, const RealMatrix& places) const {
    Vector found = Vector::Zero(places.cols());
    for (Index c = 0; c < count(carriers_); ++c) {
      found += inner(phases(c, places), in_phases(c, at.weights)).rowwise().squaredNorm();
    }
    return found;
  }

  [[nodiscard]] RealMatrix lattice() const {
    const auto axes = static_cast<double>(std::max<Index>((half_.array() > 0).count(), 1));
    const Eigen::ArrayXd counts =
        (2 * half_.array() / kFinestStep).min(std::pow(kMostPlaces, 1 / axes)).ceil() + 1;
    RealMatrix found(half_.size(), std::lround(counts.prod()));
    for (Index i = 0; i < found.cols(); ++i) {
      for (Index axis = 0, rest = i; axis < half_.size(); rest /= std::lround(counts[axis++])) {
        const auto step = static_cast<double>(rest % std::lround(counts[axis]));
        found(axis, i) = half_[axis] * (2 * step / std::max(counts[axis] - 1, 1.0) - 1);
      }
    }
    return found;
  }

  std::vector<Paths> carriers_;
  Vector half_;
  double spacing_;
  Beams basis_;  // the adjoint of the one that takes the factors to the antennas
  Index antennas_;
};

}  // namespace

// `path_gains` is (B, nodes, C, m, paths), for all nodes' paths side by side.
MapReader read_movable(const Batch& batch) {
  const Index carriers = batch.carriers();
  const Index height = batch.length("channels", 3);
  const Index size = batch.shared().width;
  const Index nodes = batch.length("path_gains", 1);
  const Index paths = batch.length("path_gains", 4);
  const Index axes = batch.length("half_widths", 1);
  const Index antennas = batch.length("antenna_basis", 1);
  require(axes > 0 && axes <= 3 && antennas > 0 && paths > 0, "half_widths",
          "or the antennas or paths are out of range");
  const auto gains = batch.by_problem<Complex>("path_gains", {-1, nodes, carriers, height, paths});
  const auto waves = batch.by_problem<double>("waves", {-1, carriers, paths, axes});
  const auto halves = batch.by_problem<double>("half_widths", {-1, axes});
  const auto basis = batch.by_problem<Complex>("antenna_basis", {-1, antennas, size});
  const std::vector<Index> links = batch.indices("links", batch.length("channels", 1), 0, nodes);
  const auto spacing = batch.number<double>("spacing");
  return [=](Index problem, const Layout& layout) {
    std::vector<Paths> own;
    for (Index c = 0; c < carriers; ++c) {
      own.push_back({RowMajor<double>(waves[problem] + c * paths * axes, paths, axes),
                     Matrix(count(layout.rows), paths)});
      for (Index i = 0; i < count(layout.rows); ++i) {
        const Index row = (links[layout.rows[i].matrix] * carriers + c) * height + layout.rows[i].antenna;
        own[c].gains.row(i) = RowMajor<Complex>(gains[problem] + row * paths, 1, paths);
      }
    }
    return std::make_shared<const Movable>(std::move(own),
                                           Eigen::Map<const Vector>(halves[problem], axes).cwiseAbs(),
                                           spacing, RowMajor<Complex>(basis[problem], antennas, size));
  };
}

}  // namespace cvxsec
