#include "surface.h"

namespace cvxsec {

double Surface::work() const {
  const Index rows = cascade_.reflected[0].cols();
  return static_cast<double>(grid.parameters() * rows * cascade_.incident[0].cols());
}

void Surface::add_channel(const Matrix& coefficients, Index carrier, Matrix& channel, Matrix& scratch) const {
  const Matrix& reflected = cascade_.reflected[carrier];
  const Index elements = cascade_.elements();
  const Index block = cascade_.block;
  scratch.setZero(elements + channel.cols(), reflected.cols());
  for (Index i = 0; block == 1 && i < reflected.cols(); ++i) {
    const Complex* own = &coefficients(0, cascade_.sides[i]);
    for (Index m = 0; m < elements; ++m) scratch(m, i) = conj_times(own[m], reflected(m, i));
  }
  for (Index m = 0; block > 1 && m < elements; m += block) {
    add_inner(scratch.middleRows(m, block), coefficients.middleRows(m, block),
              reflected.middleRows(m, block));
  }
  auto through = scratch.bottomRows(channel.cols());
  add_product(through, cascade_.incident_adjoints[carrier], scratch.topRows(elements));
  for (Index j = 0; j < channel.cols(); ++j) {
    for (Index i = 0; i < channel.rows(); ++i) channel(i, j) += std::conj(through(j, cascade_.links[i]));
  }
}

void Surface::add_adjoint(Setting& at, const Matrix& gradient, Index carrier) const {
  const Matrix& reflected = cascade_.reflected[carrier];
  const Index elements = cascade_.elements();
  const Index block = cascade_.block;
  Matrix& scratch = at.memo[kScratch];
  Matrix& pulls = at.memo[kPulls];
  scratch.setZero(elements + gradient.cols(), reflected.cols());
  auto through = scratch.bottomRows(gradient.cols());
  for (Index j = 0; j < gradient.cols(); ++j) {
    for (Index i = 0; i < gradient.rows(); ++i) through(j, cascade_.links[i]) += std::conj(gradient(i, j));
  }
  add_product(scratch.topRows(elements), cascade_.incident[carrier], through);
  for (Index i = 0; block == 1 && i < reflected.cols(); ++i) {
    Complex* own = &pulls(0, cascade_.sides[i]);
    for (Index m = 0; m < elements; ++m) own[m] += conj_times(scratch(m, i), reflected(m, i));
  }
  for (Index m = 0; block > 1 && m < elements; m += block) {
    add_outer(pulls.middleRows(m, block), reflected.middleRows(m, block), scratch.middleRows(m, block));
  }
}

void Surface::respond(Setting& at) const {
  at.response.matrices = *at.base;
  for (Index c = 0; c < count(*at.base); ++c) {
    add_channel(at.memo[kCoefficients], c, at.response.matrices[c], at.memo[kScratch]);
  }
}

void Surface::find_change(Setting& at, Response& change) const {
  for (Index c = 0; c < count(change.matrices); ++c) {
    add_channel(at.memo[kChange], c, change.matrices[c], at.memo[kScratch]);
  }
}

void Surface::add_pulls(Setting& at, const Response& pulls) const {
  for (Index c = 0; c < count(pulls.matrices); ++c) add_adjoint(at, pulls.matrices[c], c);
}

std::function<Cascade(Index, const std::vector<Row>&)> read_cascade(const Batch& batch) {
  const Index elements = batch.length("incident", 2);
  const Index size = batch.shared().width;
  const Index carriers = batch.carriers();
  const Index height = batch.length("channels", 3);
  const Index distinct = batch.length("reflected", 1);
  require(elements > 0, "incident", "is empty");
  const auto reflected = batch.by_problem<Complex>("reflected", {-1, distinct, carriers, height, elements});
  const auto incident = batch.by_problem<Complex>("incident", {-1, carriers, elements, size});
  const std::vector<Index> links = batch.indices("links", batch.length("channels", 1), 0, distinct);
  return [=](Index problem, const std::vector<Row>& rows) {
    std::vector<Index> places(distinct * height, -1);
    std::vector<Index> used;
    Cascade found;
    for (const auto& [matrix, antenna] : rows) {
      const Index row = links[matrix] * height + antenna;
      if (places[row] < 0) places[row] = count(used);
      if (places[row] == count(used)) used.push_back(row);
      found.links.push_back(places[row]);
    }
    found.sides.resize(used.size());
    found.reflected.assign(carriers, Matrix(elements, count(used)));
    for (Index c = 0; c < carriers; ++c) {
      found.incident.emplace_back(RowMajor<Complex>(incident[problem] + c * elements * size, elements, size));
      found.incident_adjoints.emplace_back(found.incident[c].adjoint());
      for (Index i = 0; i < count(used); ++i) {
        const Index row = (used[i] / height * carriers + c) * height + used[i] % height;
        found.reflected[c].col(i) =
            RowMajor<Complex>(reflected[problem] + row * elements, 1, elements).adjoint();
      }
    }
    return found;
  };
}

MapReader read_passive(const Batch& batch) {
  const Index levels = batch.indices("levels", 1, 0, kMostCount)[0];
  return [levels, cascade_of = read_cascade(batch)](Index problem, const Layout& layout) {
    Cascade cascade = cascade_of(problem, layout.rows);
    auto phases = std::make_unique<const Phases>(cascade.elements(), levels);
    return std::make_shared<const Surface>(std::move(cascade), std::move(phases));
  };
}

}  // namespace cvxsec
