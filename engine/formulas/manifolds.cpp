#include "formulas/manifolds.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "settings.h"

namespace cvxsec {
namespace {

// An entry with no curvature of its own takes this share of its variable's mean.
constexpr double kCurvatureFloor = 0.1;
// A random point takes the first of so many places that keeps its distance.
constexpr Index kSpacedTrials = 30;
// A scan looks at so many places in each turn of the fastest wave. With fewer turns, random starts suffice.
constexpr double kPlacesPerTurn = 3, kLeastTurns = 1.5;
// A place with less than this share of the spacing is no near miss. The sine of a place stays within the
// second, since it has no slope at an edge.
constexpr double kLeastRoom = 0.4, kInnermostEdge = 0.9998;

// A random path flies at this share of the top speed, and has up to so many stops.
constexpr double kCruise = 0.97;
constexpr Index kMostStops = 3;

class Angles : public Manifold {
 public:
  using Manifold::Manifold;
  void add_to(Grid& grid) const override { grid.add(size(), record_.number); }
  void draw(Random& random, double* u) const override {
    for (Index i = 0; i < size(); ++i) u[i] = kTurn * random.uniform();
  }
};

// A move puts one entry on another level. A relaxation says little of that if the formula turns between them.
class Levels final : public Angles {
 public:
  using Angles::Angles;
  void add_to(Grid& grid) const override { grid.add(size(), record_.number, step()); }
  [[nodiscard]] Index moves() const override { return record_.number > 2 ? size() : 0; }
  [[nodiscard]] Jumps jumps(const Vector& from, Index first, Index move, Index /*most*/,
                            Random& /*random*/) const override {
    Jumps jumps{from, first + move, RealMatrix(1, record_.number), false};
    for (Index level = 0; level < record_.number; ++level)
      jumps.places(level) = step() * static_cast<double>(level);
    return jumps;
  }

 private:
  [[nodiscard]] double step() const { return kTurn / 2 / static_cast<double>(record_.number - 1); }
};

// A move puts one point anywhere else in the box.
class Box final : public Manifold {
 public:
  using Manifold::Manifold;

  void draw(Random& random, double* u) const override {
    Vector place(axes());
    for (Index point = 0; point < size() / axes(); ++point) {
      double best = -1;
      for (Index trial = 0; trial < kSpacedTrials && best < 1; ++trial) {
        for (double& x : place) x = std::asin(2 * random.uniform() - 1);
        const double room = from_nearest(u, point, point, place).norm();
        if (room > best || trial == 0) std::copy_n(place.data(), axes(), u + point * axes());
        best = std::max(best, room);
      }
    }
  }

  [[nodiscard]] Index scanned_axes() const override { return axes(); }
  void set_turns(const Vector& turns) override { turns_ = turns; }
  [[nodiscard]] Index moves() const override { return turns_.maxCoeff() > kLeastTurns ? size() / axes() : 0; }

  // A lattice with a random offset in each cell, so that a coarse one shows other places each time.
  [[nodiscard]] Jumps jumps(const Vector& from, Index first, Index move, Index most,
                            Random& random) const override {
    Eigen::ArrayXd cells = (kPlacesPerTurn * turns_.array()).min(static_cast<double>(most)).max(1.0).ceil();
    while (cells.prod() > static_cast<double>(most)) cells = (0.9 * cells).floor().max(1.0);
    Jumps jumps{from, first + move * axes(), RealMatrix(axes(), std::lround(cells.prod())), false};
    const Index end_of_group = (move / record_.number + 1) * record_.number;
    Index kept = 0;
    Vector place(axes());
    for (Index cell = 0; cell < jumps.places.cols(); ++cell) {
      for (Index axis = 0, rest = cell; axis < axes(); rest /= std::lround(cells[axis++])) {
        const auto step = static_cast<double>(rest % std::lround(cells[axis]));
        place[axis] = std::asin(2 * (step + random.uniform()) / cells[axis] - 1);
      }
      if (make_room(from.data() + first, move, end_of_group, place)) jumps.places.col(kept++) = place;
    }
    jumps.places.conservativeResize(Eigen::NoChange, kept);
    return jumps;
  }

 private:
  [[nodiscard]] Index axes() const { return record_.width; }

  // To a place for one point, from the nearest other of its group before `end`; in spacings.
  [[nodiscard]] Vector from_nearest(const double* u, Index point, Index end, const Vector& place) const {
    Vector least = Vector::Constant(axes(), kInfinity);
    for (Index other = point - point % record_.number; other < end; ++other) {
      const Eigen::Map<const Eigen::ArrayXd> there(u + other * axes(), axes());
      const Vector offset = record_.lengths.array() * (place.array().sin() - there.sin());
      if (other != point && offset.squaredNorm() < least.squaredNorm()) least = offset;
    }
    return least;
  }

  // The best places often touch a neighbour, so one that is a little too near moves there. Says if it fits.
  bool make_room(const double* u, Index point, Index end, Vector& place) const {
    const Vector offset = from_nearest(u, point, end, place);
    if (const double distance = offset.norm(); distance >= 1 || distance < kLeastRoom) return distance >= 1;
    const Eigen::ArrayXd push = (offset.normalized() - offset).array() / (record_.lengths.array() + kTiny);
    place = (place.array().sin() + push).max(-kInnermostEdge).min(kInnermostEdge).asin();
    return from_nearest(u, point, end, place).norm() > 1 - settings::kFeasible;
  }

  Vector turns_ = Vector::Zero(1);
};

class Stiefel final : public Manifold {
 public:
  using Manifold::Manifold;

  void draw(Random& random, double* u) const override {
    Eigen::Map<Vector>(u, size()) = random.gaussian(size(), 1, true).real();
    retract(u);
  }

  // The rows are made orthonormal in turn, as the variable's formula makes them, so its value stays.
  void retract(double* u) const override {
    using Part = Eigen::Map<Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;
    Matrix rows(record_.number, record_.width);
    Matrix root(record_.number, record_.number);
    for (Index first = 0; first < size() / 2; first += rows.size()) {
      Part real(u + first, rows.rows(), rows.cols());
      Part imaginary(u + size() / 2 + first, rows.rows(), rows.cols());
      rows.real() = real;
      rows.imag() = imaginary;
      add_outer(root.setZero(), rows, rows);
      if (!cholesky(root)) continue;
      solve_lower(root, rows);
      real = rows.real();
      imaginary = rows.imag();
    }
  }
};

// It has no relaxation. A move tries every choice for one row, if those are few; or else swaps one of its
// ones.
class Selection final : public Manifold {
 public:
  explicit Selection(ManifoldRecord record) : Manifold(std::move(record)) {
    double choices = 1;
    for (Index i = 0; i < record_.number; ++i)
      choices *= static_cast<double>(record_.width - i) / static_cast<double>(i + 1);
    choices_ = choices < settings::kMostSettings ? std::lround(choices) : 0;
  }

  void add_to(Grid& grid) const override { grid.add_held(size()); }

  void draw(Random& random, double* u) const override {
    for (Index first = 0; first < size(); first += record_.width) {
      for (Index i = 0, left = record_.number; i < record_.width; ++i) {
        u[first + i] = random.below(record_.width - i) < left ? 1 : 0;
        left -= std::lround(u[first + i]);
      }
    }
  }

  [[nodiscard]] Index moves() const override { return size() / record_.width * moves_in_row(); }

  [[nodiscard]] Jumps jumps(const Vector& from, Index first, Index move, Index /*most*/,
                            Random& /*random*/) const override {
    const Index width = record_.width;
    const Index columns = choices_ > 0 ? choices_ : width - record_.number;
    Jumps jumps{from, first + move / moves_in_row() * width, RealMatrix(width, columns), choices_ > 0, false};
    Vector row = from.segment(jumps.first, width);
    std::vector<Index> order(width);
    std::iota(order.begin(), order.end(), 0);
    std::stable_partition(order.begin(), order.end(), [&](Index i) { return row[i] > 0.5; });
    if (choices_ > 0) row.setZero().tail(record_.number).setOnes();
    for (Index j = 0; j < columns; ++j) {
      jumps.places.col(j) = row;
      if (choices_ > 0) {
        std::next_permutation(row.begin(), row.end());
      } else {
        std::swap(jumps.places(order[move % record_.number], j), jumps.places(order[record_.number + j], j));
      }
    }
    return jumps;
  }

 private:
  [[nodiscard]] Index moves_in_row() const { return choices_ > 0 ? 1 : record_.number; }

  Index choices_;  // 0 if they are too many to try
};

// A random path flies to a few stops and hovers at each, as the best ones do.
class Path final : public Manifold {
 public:
  using Manifold::Manifold;

  void draw(Random& random, double* u) const override {
    const Index axes = record_.width;
    const Index origin = record_.number == 0 ? axes : 0;
    for (Index i = 0; i < origin; ++i) u[i] = record_.lengths[i] * (2 * random.uniform() - 1);
    Eigen::Map<RealMatrix> steps(u + origin, axes, (size() - origin) / axes);
    const auto time = static_cast<double>(steps.cols() + (record_.number == 2 ? 1 : 0));
    const RealMatrix legs = random_legs(random, time);
    const double length = legs.colwise().norm().sum();
    const double speed = std::max(kCruise, length / time);
    Vector rests = Vector::NullaryExpr(legs.cols() - 1, [&] { return random.uniform() + kTiny; });
    rests *= std::max(time - length / speed, 0.0) / rests.sum();

    steps.setZero();
    double now = 0;
    for (Index leg = 0; leg < legs.cols(); ++leg) {
      const double end = now + legs.col(leg).norm() / speed;
      for (auto i = static_cast<Index>(now); i < steps.cols() && static_cast<double>(i) < end; ++i) {
        const double share =
            std::min(end, static_cast<double>(i + 1)) - std::max(now, static_cast<double>(i));
        steps.col(i) += share * speed * legs.col(leg).normalized();
      }
      now = end + (leg < rests.size() ? rests[leg] : 0);
    }
    for (Index i = axes; i < size(); ++i) u[i] += u[i - axes];
  }

 private:
  // To each stop, and on to any end. The detours shrink until there is time for them.
  [[nodiscard]] RealMatrix random_legs(Random& random, double time) const {
    const Index stops = 1 + random.below(kMostStops);
    const Index axes = record_.width;
    RealMatrix places = RealMatrix::Zero(axes, stops + 2);
    RealMatrix detours = places;
    Vector shares = Vector::NullaryExpr(stops, [&] { return random.uniform(); });
    std::sort(shares.begin(), shares.end());
    if (record_.number == 2) places.col(stops + 1) = record_.lengths;
    places.middleCols(1, stops) = places.col(stops + 1) * shares.transpose();
    detours.middleCols(1, stops) = time / 4 * random.uniform() * random.gaussian(axes, stops, true).real();
    if (record_.number < 2) detours.col(stops + 1) = detours.col(stops);
    const auto legs = [&] {
      return RealMatrix((places + detours).rightCols(stops + 1) - (places + detours).leftCols(stops + 1));
    };
    for (Index i = 0; i < kSpacedTrials && legs().colwise().norm().sum() > kCruise * time; ++i)
      detours *= 0.7;
    return legs();
  }
};

}  // namespace

void Manifold::draw(Random& random, double* u) const {
  Eigen::Map<Vector>(u, size()) = random.gaussian(size(), 1, true).real();
  for (Index i = 0; record_.lengths[0] > 0 && i < size(); ++i)
    u[i] = record_.lengths[0] * std::asin(2 * random.uniform() - 1);
}

void Manifold::floor_curvatures(const double* u, const Complex* gradient, double* curvatures) const {
  Eigen::Map<Vector> all(curvatures, size());
  // Nothing bends a free variable back, so this keeps its first steps within its own size.
  if (record_.type == ManifoldRecord::Type::kFree) {
    const double usual = Eigen::Map<const Vector>(u, size()).norm() / std::sqrt(static_cast<double>(size()));
    all += Eigen::Map<const Eigen::VectorXcd>(gradient, size()).real().cwiseAbs() / std::max(usual, 1.0);
  }
  all.array() += kCurvatureFloor * all.mean();
}

std::unique_ptr<Manifold> Manifold::of(const ManifoldRecord& record) {
  const auto need = [](bool holds) {
    if (!holds) throw std::invalid_argument("The engine's array 'manifolds' does not fit together.");
  };
  const auto& [type, size, width, number, lengths] = record;
  need(size > 0 && width > 0 && number >= 0 && size % width == 0);
  switch (type) {
    case ManifoldRecord::Type::kAngles:
      return std::make_unique<Angles>(record);
    case ManifoldRecord::Type::kLevels:
      need(number > 1);
      return std::make_unique<Levels>(record);
    case ManifoldRecord::Type::kBox:
      need(number > 0 && size / width % number == 0 && lengths.size() == width);
      return std::make_unique<Box>(record);
    case ManifoldRecord::Type::kStiefel:
      need(number > 0 && number <= width && size % (2 * number * width) == 0);
      return std::make_unique<Stiefel>(record);
    case ManifoldRecord::Type::kSelection:
      need(number > 0 && number <= width);
      return std::make_unique<Selection>(record);
    case ManifoldRecord::Type::kPath:
      need(number <= 2 && lengths.size() == width &&
           (number < 2 ||
            lengths.norm() * static_cast<double>(width) < static_cast<double>(size + 2 * width)));
      return std::make_unique<Path>(record);
    default:
      return std::make_unique<Manifold>(record);
  }
}

}  // namespace cvxsec
