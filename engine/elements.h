// Hardware that is made of elements: parameters give complex coefficients, and those give the response.
#pragma once

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "channel_map.h"

namespace cvxsec {

// The first matrices in such a map's memo. Its elements may use the next, and the map itself those after it.
enum Memo : std::uint8_t { kCoefficients, kPulls, kWeighed, kChange, kScratch, kOfElements, kOfMap };

// An element's curvature counts as at least this share of the mean.
inline constexpr double kLeastCurvature = 0.1;

// The coefficients c(p), in `memo[kCoefficients]`. `pulls` is a gradient in them, and the Lagrangian's is
// `memo[kWeighed]`.
class Elements {
 public:
  explicit Elements(Grid own) : grid(std::move(own)) {}
  Elements(const Elements&) = delete;
  Elements& operator=(const Elements&) = delete;
  virtual ~Elements() = default;

  const Grid grid;

  // By default each parameter is an angle.
  [[nodiscard]] virtual Vector random(Random& random) const;
  virtual void retract(double* /*parameters*/) const {}
  virtual void evaluate(Setting& at) const = 0;
  virtual void push_forward(const Setting& at, const double* step, Matrix& change) const = 0;
  virtual void pull_back(const Setting& at, const Matrix& pulls, double* gradient) const = 0;
  // Says if it has a formula for the curvature, and adds it.
  virtual bool add_curvature(const Setting& /*at*/, const double* /*step*/, double* /*out*/) const {
    return false;
  }
  virtual void find_sizes(const Setting& at, double* sizes) const = 0;
  // The parameters with the same coefficients from which steps on the grid promise most.
  [[nodiscard]] virtual Vector poised(const Setting& at) const { return at.parameters; }
};

// exp(j p), in one column.
class Phases final : public Elements {
 public:
  Phases(Index number, Index levels) : Elements(Grid().add(number, levels)) {}

  void evaluate(Setting& at) const override;
  void push_forward(const Setting& at, const double* step, Matrix& change) const override;
  void pull_back(const Setting& at, const Matrix& pulls, double* gradient) const override;
  bool add_curvature(const Setting& at, const double* step, double* out) const override;
  void find_sizes(const Setting& at, double* sizes) const override;
};

class ElementMap : public ChannelMap {
 public:
  // Unless the response is affine in the coefficients, its curvature is a difference of whole gradients.
  ElementMap(std::unique_ptr<const Elements> elements, bool is_affine, Index own_values = 0)
      : ChannelMap(elements->grid, own_values), elements_(std::move(elements)), is_affine_(is_affine) {}

  [[nodiscard]] Vector random(Random& random) const override { return elements_->random(random); }
  void retract(double* parameters) const override { elements_->retract(parameters); }
  void evaluate(Setting& at) const final;
  void push_forward(Setting& at, const double* step, Response& change) const final;
  void pull_back(Setting& at, const Response& pulls, double* gradient) const final;
  void weigh(Setting& at) const override;
  void add_curvature(Setting& at, const double* step, double* out) const final;
  void find_sizes(Setting& at, double* sizes) const override { elements_->find_sizes(at, sizes); }
  // Steps of one parameter on its grid, ranked by their gain to first order in the coefficients. Before them
  // come those that make many gaining steps at once. Parameter i must belong to row i modulo the rows.
  [[nodiscard]] std::vector<Vector> neighbours(Setting& at, Index most) const final;

 protected:
  // The response to the coefficients; its change with `memo[kChange]`; and the adjoint, added to
  // `memo[kPulls]`.
  virtual void respond(Setting& at) const = 0;
  virtual void find_change(Setting& at, Response& change) const = 0;
  virtual void add_pulls(Setting& at, const Response& pulls) const = 0;

 private:
  void find_coefficients(Setting& at) const;

  std::unique_ptr<const Elements> elements_;
  bool is_affine_;
};

}  // namespace cvxsec
