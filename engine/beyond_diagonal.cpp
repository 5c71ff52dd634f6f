// Blocks Z Z^T, for a Z with orthonormal rows. A square Z gives a symmetric unitary block; a wide one, what
// a larger block does within the span of its links. The parameters are each Z's entries, row by row.
#include "surface.h"
#include "whitening.h"

namespace cvxsec {
namespace {

using ByRow = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// `memo[kOfElements]` has each Z, its conjugate, and the root that made it, side by side.
class Blocks final : public Elements {
 public:
  Blocks(Index rows, Index side, Index depth)
      : Elements(Grid().add(2 * rows * depth)), rows_(rows), side_(side), depth_(depth) {}

  [[nodiscard]] Vector random(Random& random) const override {
    Vector found(grid.parameters());
    entries(found.data()) = random.gaussian(rows_, depth_, false);
    retract(found.data());
    return found;
  }

  void retract(double* parameters) const override {
    Matrix all = entries(parameters);
    Matrix root(side_, side_);
    for (Index m = 0; m < rows_; m += side_) orthonormalise_rows(all.middleRows(m, side_), root);
    entries(parameters) = all;
  }

  void evaluate(Setting& at) const override {
    Matrix& all = at.memo[kOfElements];
    all.resize(rows_, 2 * depth_ + side_);
    all.leftCols(depth_) = entries(at.parameters.data());
    at.memo[kCoefficients].setZero(rows_, side_);
    for (Index m = 0; m < rows_; m += side_) {
      auto own = all.block(m, 0, side_, depth_);
      orthonormalise_rows(own, all.block(m, 2 * depth_, side_, side_));
      all.block(m, depth_, side_, depth_) = own.conjugate();
      add_outer(at.memo[kCoefficients].middleRows(m, side_), own, part(at, m, 1));
    }
  }

  void push_forward(const Setting& at, const double* step, Matrix& change) const override {
    Matrix moved = RowMajor<Complex>(reinterpret_cast<const Complex*>(step), rows_, depth_);
    Matrix half(side_, side_);
    change.resize(rows_, side_);
    for (Index m = 0; m < rows_; m += side_) {
      push_orthonormal(part(at, m, 2), part(at, m, 0), moved.middleRows(m, side_));
      add_outer(half.setZero(), moved.middleRows(m, side_), part(at, m, 1));
      change.middleRows(m, side_) = half + half.transpose();
    }
  }

  void pull_back(const Setting& at, const Matrix& pulls, double* gradient) const override {
    Matrix found = Matrix::Zero(rows_, depth_);
    Matrix both;
    for (Index m = 0; m < rows_; m += side_) {
      both = pulls.middleRows(m, side_) + pulls.middleRows(m, side_).transpose();
      add_product(found.middleRows(m, side_), both, part(at, m, 1));
      pull_orthonormal(part(at, m, 2), part(at, m, 0), found.middleRows(m, side_));
    }
    entries(gradient) += found;
  }

  // A row of Z is a point on a sphere, and curves as much as it is pulled.
  void find_sizes(const Setting& at, double* sizes) const override {
    const Matrix& pulls = at.memo[kWeighed];
    Vector by_row(rows_);
    for (Index m = 0; m < rows_; m += side_) {
      by_row.segment(m, side_) =
          2 * (pulls.middleRows(m, side_) + pulls.middleRows(m, side_).transpose()).rowwise().norm();
    }
    by_row.array() += kLeastCurvature * by_row.mean();
    Eigen::Map<RealMatrix>(sizes, 2 * depth_, rows_).rowwise() = by_row.transpose();
  }

 private:
  [[nodiscard]] Eigen::Map<ByRow> entries(double* parameters) const {
    return {reinterpret_cast<Complex*>(parameters), rows_, depth_};
  }
  [[nodiscard]] Eigen::Block<const Matrix> part(const Setting& at, Index row, Index which) const {
    return at.memo[kOfElements].block(row, which * depth_, side_, which < 2 ? depth_ : side_);
  }

  Index rows_, side_, depth_;
};

}  // namespace

MapReader read_beyond_diagonal(const Batch& batch) {
  const Index rows = batch.length("incident", 2);
  const Index side = batch.indices("block", 1, 1, rows + 1)[0];
  const Index depth = batch.indices("depth", 1, side, 2 * side + 1)[0];
  require(rows % side == 0, "block", "does not divide the elements");
  return [=, cascade_of = read_cascade(batch)](Index problem, const Layout& layout) {
    Cascade cascade = cascade_of(problem, layout.rows);
    cascade.block = side;
    return std::make_shared<const Surface>(std::move(cascade),
                                           std::make_unique<const Blocks>(rows, side, depth));
  };
}

}  // namespace cvxsec
