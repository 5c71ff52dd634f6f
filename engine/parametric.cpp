// A user's function of the parameters. Only that function is differenced. For each node and carrier it gives
// the centre, and the matrix that colours the base's errors. cvxsec/presolve/parametric.py calls it.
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
  // Row i on carrier c is the entries from sources[c][i].centre on, plus the base's row times the square
  // matrix from .colouring on. That is negative for a row without errors.
  struct Source {
    Index centre, colouring;
  };

  Parametric(std::function<Matrix(const RealMatrix&)> function, std::vector<std::vector<Source>> sources,
             std::vector<Node> nodes, Vector spans)
      : ChannelMap(Grid().add(spans.size())),
        function_(std::move(function)),
        sources_(std::move(sources)),
        nodes_(std::move(nodes)),
        spans_(std::move(spans)) {}

  [[nodiscard]] double work() const override {
    return kCall * static_cast<double>(2 * grid.parameters() + 1);
  }

  // An entry with a span is sin(u / span) between its bounds. Another is u from its start, in its own scale.
  [[nodiscard]] Vector random(Random& random) const override {
    Vector found = random.gaussian(grid.parameters(), 1, true).real();
    for (Index i = 0; i < found.size(); ++i)
      found[i] = spans_[i] > 0 ? spans_[i] * std::asin(2 * random.uniform() - 1) : found[i];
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
    const Index first = sources_[carrier][nodes_[node].first].colouring;
    return {first < 0 ? shape : product(shape, square(at.memo[kEntries], first, shape.cols())), {}};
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
  static Eigen::Map<const Matrix> square(const Matrix& entries, Index first, Index size) {
    return {entries.data() + first, size, size};
  }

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
        const auto [centre, colouring] = sources_[c][i];
        own.row(i) = entries.middleRows(centre, own.cols()).transpose();
        if (colouring >= 0)
          own.row(i) += (*at.base)[c].row(i).lazyProduct(square(entries, colouring, own.cols()));
      }
    }
  }

  [[nodiscard]] Matrix gathered(const Setting& at, const Response& pulls) const {
    Matrix found = Matrix::Zero(at.memo[kEntries].rows(), 1);
    for (Index c = 0; c < count(sources_); ++c) {
      const Matrix& own = pulls.matrices[c];
      for (Index i = 0; i < own.rows(); ++i) {
        const auto [centre, colouring] = sources_[c][i];
        found.middleRows(centre, own.cols()) += own.row(i).transpose();
        if (colouring < 0) continue;
        Eigen::Map<Matrix>(found.data() + colouring, own.cols(), own.cols()) +=
            (*at.base)[c].row(i).adjoint().lazyProduct(own.row(i));
      }
    }
    return found;
  }

  std::function<Matrix(const RealMatrix&)> function_;
  std::vector<std::vector<Source>> sources_;
  std::vector<Node> nodes_;
  Vector spans_;
};

}  // namespace

// The entries are the centres (centres, C, m, n), and then the colourings (colourings, C, n, n), by columns.
MapReader read_parametric(const Batch& batch) {
  const Index carriers = batch.carriers();
  const Index matrices = batch.length("channels", 1);
  const Index height = batch.length("channels", 3);
  const Index size = batch.shared().width;
  const Index centres = batch.indices("centres", 1, 1, matrices + 1)[0];
  const Index colourings = batch.indices("colourings", 1, 0, matrices + 1)[0];
  const std::vector<Index> links = batch.indices("links", matrices, 0, centres);
  const std::vector<Index> coloured_by = batch.indices("coloured_by", matrices, -1, colourings);
  const Index parameters = batch.length("spans", 1);
  const ByProblem<double> spans = batch.by_problem<double>("spans", {-1, parameters});
  require(static_cast<bool>(batch.function()), "function", "is missing");
  return [=, function = batch.function()](Index problem, const Layout& layout) {
    const Index first_colouring = centres * carriers * height * size;
    std::vector<std::vector<Parametric::Source>> sources(carriers);
    for (Index c = 0; c < carriers; ++c) {
      for (const auto& [matrix, antenna] : layout.rows) {
        const Index own = coloured_by[matrix];
        sources[c].push_back({((links[matrix] * carriers + c) * height + antenna) * size,
                              own < 0 ? -1 : first_colouring + (own * carriers + c) * size * size});
      }
    }
    const auto entries = [=](const RealMatrix& points) {
      Matrix found = function(problem, points);
      require(found.rows() == first_colouring + colourings * carriers * size * size &&
                  found.cols() == points.cols(),
              "function", "gave the wrong shape");
      return found;
    };
    return std::make_shared<const Parametric>(entries, std::move(sources), layout.nodes,
                                              Eigen::Map<const Vector>(spans[problem], parameters));
  };
}

}  // namespace cvxsec
