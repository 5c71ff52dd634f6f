#include "program/point.h"

#include <cmath>

#include "settings.h"

namespace cvxsec {

Point::Point(const Program& program, const std::vector<Matrix>& blocks, const Vector& reals, double slack)
    : dimension(program.dimension), edges(blocks.size() + 1, 0) {
  for (Index b = 0; b < count(blocks); ++b) edges[b + 1] = edges[b] + blocks[b].cols();
  x.resize(entries() + reals.size() + 1);
  for (Index b = 0; b < count(blocks); ++b) {
    if (blocks[b].cols() > 0) factors(x, b, b + 1) = blocks[b];
  }
  x.segment(entries(), reals.size()) = reals;
  this->slack() = slack;
}

std::vector<Matrix> Point::blocks() const {
  std::vector<Matrix> found(edges.size() - 1);
  for (Index b = 0; b < count(found); ++b) found[b] = block(b);
  return found;
}

void confine(const Program& program, const Point& point, Vector& vector) {
  if (program.projectors.empty()) return;
  for (Index b = 0; b < program.blocks(); ++b) {
    auto own = point.factors(vector, b, b + 1);
    own = product(*program.projector(b), own);
  }
}

void fit_slack(const Program& program, Point& point) {
  Matrix spent;
  program.budget.apply(point.factors(point.x), spent);
  const double rest = 1 - spent.squaredNorm();
  point.slack() = rest > settings::kRounding ? std::sqrt(rest) : 0;
}

}  // namespace cvxsec
