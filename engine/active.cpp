// A surface that amplifies. A node also hears its noise, so the node's rows are whitened by
// I + noise R |Theta|^2 R^H. One more node hears the signals' part of the output: its rows are the root of
// T^H |Theta|^2 T. The map's value is the mean of |theta|^2. Theta is in the unit of a typical gain.
#include <algorithm>
#include <cmath>
#include <cstdint>

#include "surface.h"
#include "whitening.h"

namespace cvxsec {
namespace {

enum class Role : std::uint8_t { kWhitened, kAsItIs, kOutput };

// What curves the merit in each coefficient. At an optimum the pulls cancel, and leave the price of
// |theta|^2.
Eigen::ArrayXd stiffness_of(const Setting& at) {
  const double gain = at.memo[kCoefficients].cwiseAbs2().mean() + kTiny;
  const Eigen::ArrayXd found =
      2 * at.memo[kOfMap + 1].real().array().abs() + (at.memo[kWeighed].cwiseAbs2().array() / gain).sqrt();
  return found + kLeastCurvature * found.mean();
}

// The parameters are the coefficients' own parts. In these, the best gains are nearly linear in the beams.
class FreeGains final : public Elements {
 public:
  explicit FreeGains(Index number) : Elements(Grid().add(2 * number)), number_(number) {}

  [[nodiscard]] Vector random(Random& random) const override {
    return random.gaussian(2 * number_, 1, true).real() / std::sqrt(2.0);
  }
  void evaluate(Setting& at) const override {
    push_forward(at, at.parameters.data(), at.memo[kCoefficients]);
  }

  void push_forward(const Setting& /*at*/, const double* step, Matrix& change) const override {
    change = Eigen::Map<const Matrix>(reinterpret_cast<const Complex*>(step), number_, 1);
  }

  void pull_back(const Setting& /*at*/, const Matrix& pulls, double* gradient) const override {
    Eigen::Map<Matrix>(reinterpret_cast<Complex*>(gradient), number_, 1) += pulls;
  }

  void find_sizes(const Setting& at, double* sizes) const override {
    Eigen::Map<RealMatrix>(sizes, 2, number_).rowwise() = stiffness_of(at).matrix().transpose();
  }

 private:
  Index number_;
};

// most sin(a / most) exp(j p). The parameters are all a, and then all p.
class Gains final : public Elements {
 public:
  Gains(Index number, double most) : Elements(Grid().add(2 * number)), number_(number), most_(most) {}

  [[nodiscard]] Vector random(Random& random) const override {
    Vector found = Elements::random(random);
    found.head(number_).setOnes();
    return found;
  }

  // It also keeps the derivatives in a.
  void evaluate(Setting& at) const override {
    at.memo[kCoefficients].resize(number_, 1);
    at.memo[kOfElements].resize(number_, 1);
    for (Index m = 0; m < number_; ++m) {
      const Complex gain = std::polar(1.0, at.parameters[m] / most_);
      const Complex phase = std::polar(1.0, at.parameters[number_ + m]);
      at.memo[kCoefficients](m) = most_ * gain.imag() * phase;
      at.memo[kOfElements](m) = gain.real() * phase;
    }
  }

  void push_forward(const Setting& at, const double* step, Matrix& change) const override {
    change.resize(number_, 1);
    for (Index m = 0; m < number_; ++m) {
      change(m) =
          step[m] * at.memo[kOfElements](m) + times({0, step[number_ + m]}, at.memo[kCoefficients](m));
    }
  }

  void pull_back(const Setting& at, const Matrix& pulls, double* gradient) const override {
    for (Index m = 0; m < number_; ++m) {
      gradient[m] += real_dot(at.memo[kOfElements](m), pulls(m));
      gradient[number_ + m] += conj_times(at.memo[kCoefficients](m), pulls(m)).imag();
    }
  }

  void find_sizes(const Setting& at, double* sizes) const override {
    const Eigen::ArrayXd gains = at.memo[kCoefficients].cwiseAbs2();
    const Eigen::ArrayXd stiffness = stiffness_of(at);
    Eigen::Map<Eigen::ArrayXd>(sizes, number_) = stiffness;
    Eigen::Map<Eigen::ArrayXd>(sizes + number_, number_) =
        stiffness * (gains + kLeastCurvature * kLeastCurvature * gains.mean());
  }

 private:
  Index number_;
  double most_;
};

// Its memo has the gradient in |theta|^2, the Lagrangian's, and then each node's root on each carrier.
class Active final : public Surface {
 public:
  Active(Cascade cascade, std::unique_ptr<const Elements> gains, std::vector<Node> nodes,
         std::vector<Role> roles, const double* numbers)
      : Surface(std::move(cascade), std::move(gains), false, 1),
        nodes_(std::move(nodes)),
        roles_(std::move(roles)),
        noise_(numbers[1]),
        output_(numbers[2]) {}

  void weigh(Setting& at) const override {
    Surface::weigh(at);
    at.memo[kOfMap + 1] = at.memo[kOfMap];
  }

  // A whitened ball is an ellipsoid, and this is the ball around it.
  [[nodiscard]] Reach reach(const Setting& at, Index carrier, Index node,
                            const Matrix& shape) const override {
    if (roles_[node] != Role::kWhitened) return {shape, {}};
    const Matrix root = at.memo[place(carrier, node)].triangularView<Eigen::Lower>();
    const double gain = 1 / std::sqrt(spectrum(outer(root, root)).values[0]);
    return {gain * shape, gain * root};
  }

 private:
  [[nodiscard]] Index place(Index carrier, Index node) const {
    return kOfMap + 2 + carrier * count(nodes_) + node;
  }

  // Calls work(carrier, node, its root's place, X, whether it is the output), where the node's Gram matrix
  // holds X^H |Theta|^2 X.
  template <class Work>
  void for_each_node(Work work) const {
    for (Index c = 0; c < count(cascade_.incident); ++c) {
      for (Index n = 0; n < count(nodes_); ++n) {
        const Node& node = nodes_[n];
        if (node.height == 0 || roles_[n] == Role::kAsItIs) continue;
        if (roles_[n] == Role::kOutput) {
          work(c, node, place(c, n), cascade_.incident[c], true);
        } else {
          work(c, node, place(c, n),
               cascade_.reflected[c].middleCols(cascade_.links[node.first], node.height), false);
        }
      }
    }
  }

  [[nodiscard]] Matrix gram(In link, const Vector& powers, bool is_output, Matrix& scratch) const {
    scratch = powers.asDiagonal() * link;
    return (is_output ? output_ : noise_) * inner(link, scratch);
  }

  void respond(Setting& at) const override {
    Surface::respond(at);
    at.memo.resize(place(count(*at.base), 0));
    const Vector powers = at.memo[kCoefficients].cwiseAbs2();
    at.response.values.setConstant(1, powers.mean());
    for_each_node([&](Index c, const Node& node, Index own, In link, bool is_output) {
      Matrix& root = at.memo[own] = gram(link, powers, is_output, at.memo[kScratch]);
      if (is_output) at.response.matrices[c].middleRows(node.first, node.height) = root;
      root.diagonal().array() += is_output ? 0 : 1;
      factorise_gram(root);
      for_each_copy(node, at.response.matrices[c], [&](const Out& rows, Index) { solve_lower(root, rows); });
    });
  }

  void find_change(Setting& at, Response& change) const override {
    Surface::find_change(at, change);
    const Vector powers = 2 * at.memo[kCoefficients].conjugate().cwiseProduct(at.memo[kChange]).real();
    change.values.setConstant(1, powers.mean());
    for_each_node([&](Index c, const Node& node, Index own, In link, bool is_output) {
      Matrix moved = gram(link, powers, is_output, at.memo[kScratch]);
      if (is_output) change.matrices[c].middleRows(node.first, node.height) = moved;
      moved = -turn_of(at.memo[own], std::move(moved));
      for_each_copy(node, change.matrices[c], [&](const Out& rows, Index first) {
        solve_lower(at.memo[own], rows);
        add_product(rows, moved, at.response.matrices[c].middleRows(first, node.height));
      });
    });
  }

  void add_pulls(Setting& at, const Response& pulls) const override {
    const Index elements = cascade_.elements();
    Vector on_powers = Vector::Constant(elements, pulls.values[0] / static_cast<double>(elements));
    std::vector<Matrix> plain = pulls.matrices;
    for_each_node([&](Index c, const Node& node, Index own, In link, bool is_output) {
      Matrix on_gram = Matrix::Zero(node.height, node.height);
      for_each_copy(node, plain[c], [&](const Out& rows, Index first) {
        add_outer(on_gram, rows, at.response.matrices[c].middleRows(first, node.height));
        solve_upper(at.memo[own], rows);
      });
      on_gram = gram_pulls(at.memo[own], std::move(on_gram));
      if (is_output) on_gram += plain[c].middleRows(node.first, node.height);
      Matrix& weighed = at.memo[kScratch].setZero(elements, node.height);
      add_product(weighed, link, (is_output ? output_ : noise_) * on_gram);
      for (Index j = 0; j < node.height; ++j) {
        for (Index m = 0; m < elements; ++m) on_powers[m] += real_dot(link(m, j), weighed(m, j));
      }
    });
    for (Index c = 0; c < count(plain); ++c) add_adjoint(at, plain[c], c);
    at.memo[kPulls] += 2 * on_powers.asDiagonal() * at.memo[kCoefficients];
    at.memo[kOfMap] = on_powers.cast<Complex>();
  }

  template <class Work>
  static void for_each_copy(const Node& node, Matrix& channel, Work work) {
    for (Index first = node.first; first < node.first + node.rows(); first += node.height) {
      work(channel.middleRows(first, node.height), first);
    }
  }

  std::vector<Node> nodes_;
  std::vector<Role> roles_;
  double noise_, output_;  // the factors on the two kinds of Gram matrix
};

}  // namespace

// `amplifiers` has each problem's most gain, or 0 for none, and those two factors.
MapReader read_active(const Batch& batch) {
  const auto numbers = batch.by_problem<double>("amplifiers", {-1, 3});
  const Index width = batch.shared().width;
  std::vector<Role> roles;
  for (const Index role : batch.indices("roles", count(batch.shared().nodes), 0, 3))
    roles.push_back(static_cast<Role>(role));
  return [=, cascade_of = read_cascade(batch)](Index problem, const Layout& layout) {
    Cascade cascade = cascade_of(problem, layout.rows);
    for (Index n = 0; n < count(roles); ++n) {
      const Node& node = layout.nodes[n];
      if (node.height == 0) continue;
      require(roles[n] != Role::kOutput || node.height == width, "roles", "does not fit the heights");
      require(cascade.links[node.first] + node.height <= cascade.reflected[0].cols(), "links",
              "does not fit the heights");
    }
    std::unique_ptr<const Elements> gains = std::make_unique<const FreeGains>(cascade.elements());
    if (numbers[problem][0] > 0)
      gains = std::make_unique<const Gains>(cascade.elements(), numbers[problem][0]);
    return std::make_shared<const Active>(std::move(cascade), std::move(gains), layout.nodes, roles,
                                          numbers[problem]);
  };
}

}  // namespace cvxsec
