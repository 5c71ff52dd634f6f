// The kinds of variable, apart from any formula: their random points, retractions, grids and discrete moves.
// A variable's value is itself a formula of its parameters u, which cvxsec/algebra/variables.py writes.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "formulas/grid.h"

namespace cvxsec {

// A row of the array 'manifolds': `Manifold` in cvxsec/algebra/variables.py.
struct ManifoldRecord {
  enum class Type : std::uint8_t {
    kFree,     // u is about 1 in size; or if its length is not 0, that times the arcsine of a bounded entry
    kAngles,   // `number` levels on the circle, or 0
    kLevels,   // `number` levels, at u = 0 to pi
    kBox,      // sin u, for points of `width` axes; `number` of them form a group that keeps the spacing
    kStiefel,  // all real and then all imaginary parts of matrices with `number` orthonormal rows of `width`
    kSelection,  // rows of `width` entries, of which `number` are 1
    // Points of `width` axes, at most 1 apart. `number` ends are fixed and left out: one at 0, and then one
    // more.
    kPath,
  };
  Type type;
  Index size, width, number;
  // Of a box with a spacing: half of each axis, in spacings. Of a path: its other end; or without any, how
  // far from 0 it may start.
  Vector lengths;
};

class Manifold {
 public:
  explicit Manifold(ManifoldRecord record) : record_(std::move(record)) {}
  Manifold(const Manifold&) = delete;
  Manifold& operator=(const Manifold&) = delete;
  virtual ~Manifold() = default;

  // Throws std::invalid_argument if the record's numbers do not fit together.
  static std::unique_ptr<Manifold> of(const ManifoldRecord& record);

  [[nodiscard]] Index size() const { return record_.size; }
  // If its points couple only to their neighbours, how many axes each has; else 0.
  [[nodiscard]] Index path_axes() const {
    return record_.type == ManifoldRecord::Type::kPath ? record_.width : 0;
  }
  virtual void add_to(Grid& grid) const { grid.add(size()); }
  virtual void draw(Random& random, double* u) const;
  virtual void retract(double* /*u*/) const {}
  // Raises the curvatures that an estimate has put near 0.
  void floor_curvatures(const double* u, const Complex* gradient, double* curvatures) const;

  // The parameters that one scan moves together; 0 if it has no use for the next.
  [[nodiscard]] virtual Index scanned_axes() const { return 0; }
  // Takes note of how many turns the formula's fastest wave makes along each of those.
  virtual void set_turns(const Vector& /*turns*/) {}
  // As in `ChannelMap`, for its own parameters, which start at `first`. It gives about `most` at most.
  [[nodiscard]] virtual Index moves() const { return 0; }
  [[nodiscard]] virtual Jumps jumps(const Vector& /*from*/, Index /*first*/, Index /*move*/, Index /*most*/,
                                    Random& /*random*/) const {
    return {};
  }

 protected:
  const ManifoldRecord record_;
};

}  // namespace cvxsec
