// A surface: F = direct + R Theta T. cvxsec/presolve/surfaces.py writes its arrays.
#pragma once

#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "batch.h"
#include "elements.h"

namespace cvxsec {

// For each carrier, R^H and T. Row i of a channel hears the surface through row links[i] of R.
struct Cascade {
  std::vector<Matrix> reflected, incident, incident_adjoints;
  std::vector<Index> links;
  // Theta is diagonal, and row j of R sees the coefficients' column sides[j]; or, if `block` is above 1,
  // they are Theta's blocks, one below the other.
  std::vector<Index> sides;
  Index block = 1;

  [[nodiscard]] Index elements() const { return incident[0].rows(); }
};

// Checks the arrays once, and then gives each problem's links.
std::function<Cascade(Index problem, const std::vector<Row>& rows)> read_cascade(const Batch& batch);

class Surface : public ElementMap {
 public:
  Surface(Cascade cascade, std::unique_ptr<const Elements> elements, bool is_affine = true,
          Index own_values = 0)
      : ElementMap(std::move(elements), is_affine, own_values), cascade_(std::move(cascade)) {}

  [[nodiscard]] double work() const override;

 protected:
  void respond(Setting& at) const override;
  void find_change(Setting& at, Response& change) const override;
  void add_pulls(Setting& at, const Response& pulls) const override;
  void add_adjoint(Setting& at, const Matrix& gradient, Index carrier) const;

  const Cascade cascade_;

 private:
  void add_channel(const Matrix& coefficients, Index carrier, Matrix& channel, Matrix& scratch) const;
};

}  // namespace cvxsec
