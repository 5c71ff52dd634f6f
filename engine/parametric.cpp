// A user's function of the parameters. Only that function is differenced. For each node and carrier it gives
// the centre, and the factor by which the base's errors have grown. cvxsec/presolve/parametric.py calls it.
#include <cmath>
#include <cstdint>

#include "batch.h"

namespace cvxsec {
namespace {

// The step of central differences: first derivatives keep about ten digits, and second ones five.
constexpr double kStep = 6e-6;
// Up to so many parameters, the curvature between them is found too. It takes a call for each pair.
constexpr Index kMostMixed = 24;
// What one call counts for, when the race shares out its work.
constexpr double kCall = 300;

// The function's entries; their first and second derivatives in each parameter; the entries at each step up;
// the weights on them; the curvature; and the parameters at which they were found.
enum Part : std::uint8_t { kEntries, kSlopes, kBends, kAhead, kOnEntries, kMixed, kKnown, kParts };

class Parametric final : public ChannelMap {
 public:
  // Row i on carrier c is the entries from rows[c][i].centre on, plus entry .factor times the base's.
  struct Source {
    Index centre, factor;
  };

  Parametric(std::function<Matrix(const RealMatrix&)> function, std::vector<std::vector<Source>> sources,
             std::vector<Node> nodes, std::vector<Index> is_bounded)
      : ChannelMap(Grid().add(count(is_bounded))),
        function_(std::move(function)),
        sources_(std::move(sources)),
        nodes_(std::move(nodes)),
        is_bounded_(std::move(is_bounded)) {}

  [[nodiscard]] double work() const override {
    return kCall * static_cast<double>(2 * grid.parameters() + 1);
  }

  // A bounded entry is sin(u) between its bounds, and another is u away from its start, in its own size.
  [[nodiscard]] Vector random(Random& random) const override {
    Vector found = random.gaussian(grid.parameters(), 1, true).real();
    for (Index i = 0; i < found.size(); ++i)
      found[i] = is_bounded_[i] != 0 ? std::asin(2 * random.uniform() - 1) : found[i];
    return found;
  }

  void evaluate(Setting& at) const override {
    at.memo.resize(kParts);
    if (at.memo[kKnown].size() == 0 || at.memo[kKnown].real() != at.parameters) {
      at.memo[kEntries] = function_(at.parameters);
      at.memo[kKnown] = at.parameters.cast<Complex>();
      at.memo[kSlopes].resize(0, 0);
    }
    spread(at, at.memo[kEntries], at.response);
  }

  void push_forward(Setting& at, const double* step, Response& change) const override {
    spread(at, product(slopes(at), Eigen::Map<const Vector>(step, grid.parameters()).cast<Complex>()),
           change);
  }

  void pull_back(Setting& at, const Response& pulls, double* gradient) const override {
    Eigen::Map<Vector>(gradient, grid.parameters()) += inner(slopes(at), gathered(at, pulls)).real();
  }

  [[nodiscard]] Reach reach(const Setting& at, Index carrier, Index node,
                            const Matrix& shape) const override {
    return {at.memo[kEntries](sources_[carrier][nodes_[node].first].factor).real() * shape, {}};
  }

  void weigh(Setting& at) const override {
    slopes(at);
    at.memo[kOnEntries] = gathered(at, at.weights);
    at.memo[kMixed].resize(0, 0);
  }

  void add_curvature(Setting& at, const double* step, double* out) const override {
    const Eigen::Map<const Vector> direction(step, grid.parameters());
    if (at.memo[kMixed].size() == 0) at.memo[kMixed] = curvature(at).cast<Complex>();
    const RealMatrix own = at.memo[kMixed].real();
    Eigen::Map<Vector>(out, grid.parameters()) +=
        own.cols() > 1 ? Vector(real_inner(own, direction)) : Vector(own.cwiseProduct(direction));
  }

  // The entries' own curvature, and that of a log-det whose channel turns at this speed.
  void find_sizes(Setting& at, double* sizes) const override {
    Eigen::Map<Vector> own(sizes, grid.parameters());
    own = inner(at.memo[kBends], at.memo[kOnEntries]).cwiseAbs();
    const Index width = at.response.matrices[0].cols();
    for (const std::vector<Source>& rows : sources_) {
      for (const Node& node : nodes_) {
        for (Index i = node.first; i < node.first + node.height; ++i) {
          const auto row = [&](Part part) { return at.memo[part].middleRows(rows[i].centre, width); };
          own += row(kOnEntries).norm() / (row(kEntries).norm() + kTiny) *
                 row(kSlopes).colwise().squaredNorm().transpose();
        }
      }
    }
  }

 private:
  const Matrix& slopes(Setting& at) const {
    if (at.memo[kSlopes].size() > 0) return at.memo[kSlopes];
    RealMatrix points = at.parameters.replicate(1, grid.parameters());
    points.diagonal().array() += kStep;
    at.memo[kAhead] = function_(points);
    points.diagonal().array() -= 2 * kStep;
    const Matrix behind = function_(points);
    at.memo[kBends] = ((at.memo[kAhead] + behind).colwise() - 2 * at.memo[kEntries].col(0)) / (kStep * kStep);
    return at.memo[kSlopes] = (at.memo[kAhead] - behind) / (2 * kStep);
  }

  // The whole matrix; or for many parameters, its diagonal.
  [[nodiscard]] RealMatrix curvature(const Setting& at) const {
    const Index size = grid.parameters();
    const Matrix& weights = at.memo[kOnEntries];
    const Vector diagonal = inner(at.memo[kBends], weights).real();
    if (size > kMostMixed) return diagonal;
    RealMatrix found = diagonal.asDiagonal();
    for (Index i = 1; i < size; ++i) {
      RealMatrix points = at.parameters.replicate(1, i);
      points.diagonal().array() += kStep;
      points.row(i).array() += kStep;
      const Matrix mixed = (function_(points) - at.memo[kAhead].leftCols(i)).colwise() -
                           (at.memo[kAhead].col(i) - at.memo[kEntries]);
      found.col(i).head(i) = inner(mixed, weights).real() / (kStep * kStep);
      found.row(i).head(i) = found.col(i).head(i).transpose().eval();
    }
    return found;
  }

  void spread(const Setting& at, const Matrix& entries, Response& out) const {
    out.matrices = *at.base;
    for (Index c = 0; c < count(sources_); ++c) {
      Matrix& own = out.matrices[c];
      for (Index i = 0; i < own.rows(); ++i) {
        const auto [centre, factor] = sources_[c][i];
        own.row(i) = entries(factor).real() * own.row(i) + entries.middleRows(centre, own.cols()).transpose();
      }
    }
  }

  [[nodiscard]] Matrix gathered(const Setting& at, const Response& pulls) const {
    Matrix found = Matrix::Zero(at.memo[kEntries].rows(), 1);
    for (Index c = 0; c < count(sources_); ++c) {
      const Matrix& own = pulls.matrices[c];
      for (Index i = 0; i < own.rows(); ++i) {
        const auto [centre, factor] = sources_[c][i];
        found.middleRows(centre, own.cols()) += own.row(i).transpose();
        found(factor) += (*at.base)[c].row(i).dot(own.row(i)).real();
      }
    }
    return found;
  }

  std::function<Matrix(const RealMatrix&)> function_;
  std::vector<std::vector<Source>> sources_;
  std::vector<Node> nodes_;
  std::vector<Index> is_bounded_;
};

}  // namespace

// The entries are the centres (nodes, C, m, n), and then the factors (nodes, C).
MapReader read_parametric(const Batch& batch) {
  const Index carriers = batch.carriers();
  const Index height = batch.length("channels", 3);
  const Index size = batch.shared().width;
  const Index nodes = batch.indices("centres", 1, 1, batch.length("channels", 1) + 1)[0];
  const std::vector<Index> links = batch.indices("links", batch.length("channels", 1), 0, nodes);
  const std::vector<Index> is_bounded = batch.indices("is_bounded", -1, 0, 2);
  require(static_cast<bool>(batch.function()), "function", "is missing");
  return [=, function = batch.function()](Index problem, const Layout& layout) {
    const Index first_factor = nodes * carriers * height * size;
    std::vector<std::vector<Parametric::Source>> sources(carriers);
    for (Index c = 0; c < carriers; ++c) {
      for (const auto& [matrix, antenna] : layout.rows) {
        const Index own = links[matrix] * carriers + c;
        sources[c].push_back({(own * height + antenna) * size, first_factor + own});
      }
    }
    const auto entries = [=](const RealMatrix& points) {
      Matrix found = function(problem, points);
      require(found.rows() == first_factor + nodes * carriers && found.cols() == points.cols(), "function",
              "gave the wrong shape");
      return found;
    };
    return std::make_shared<const Parametric>(entries, std::move(sources), layout.nodes, is_bounded);
  };
}

}  // namespace cvxsec
