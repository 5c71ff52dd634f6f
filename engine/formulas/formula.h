// A formula of real parameters, with exact first and second derivatives (Griewank and Walther, 2008).
//
// All its numbers lie in one memory: the parameters, and then what each instruction gives, row by row. Each
// rule below is one sweep over a memory of that layout. cvxsec/algebra/lowering.py writes the instructions.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "formulas/callback.h"
#include "formulas/elementary.h"
#include "formulas/whitener.h"

namespace cvxsec {

// `Code` in cvxsec/algebra/operations.py.
enum class Code : std::uint8_t {
  kCopy,         // of the constants at `a`
  kGather,       // from the addresses that are listed from `a` on
  kAdd,          // a + b, entry by entry
  kMultiply,     // a b, entry by entry
  kScale,        // the same for an a of the shape (batch, m, n), and a b with an entry for each of the m
  kProduct,      // a b, for `batch` pairs of an m x k and a k x n matrix
  kSolve,        // a^-1 b, the same with k = m
  kGram,         // a a^H, the same with n = m
  kWhitener,     // L^-1, for the Cholesky factor L of a's Hermitian part; the same with k = n = m
  kOrthonormal,  // the rows of a, made orthonormal in turn; with k = n
  kCall,         // the callback's `batch` entries, at the k real numbers of a
  kConjugate,    //
  kRealPart,     //
  kSquare,       // |a|^2
  kOfReal,       // the elementary function `m` of a, whose constants are at `b`; with k knots
  kOfComplex,    //
};

// An operand is the address of its first entry. A negative one, x, is the constant at -1 - x.
struct Instruction {
  Code code;
  Index a, b;
  Index batch, m, k, n;  // entry by entry, `batch` is the size
  Index out = 0;
  Index inverse = 0;  // where it keeps an inverse

  [[nodiscard]] bool has_matrices() const { return code >= Code::kScale && code <= Code::kOrthonormal; }
  [[nodiscard]] Index size() const { return has_matrices() ? batch * m * n : batch; }
};

class Formula {
 public:
  // A formula is shared by the threads, so all that it works on is here.
  struct Workspace {
    Eigen::VectorXcd values, tangents, adjoints, weights;
    Eigen::VectorXcd first, second;  // the derivatives of the elementary functions
    Eigen::VectorXcd inverses;
    Callback::Workspace call;
    orthonormal::Scratch scratch;
    bool has_tangents = false;
  };

  // Throws std::invalid_argument if any instruction would reach outside the memory.
  Formula(Index parameters, std::vector<Instruction> instructions, std::vector<Index> addresses,
          Eigen::VectorXcd constants, Callback callback);

  [[nodiscard]] Index size() const { return size_; }
  // About the multiplications of one evaluation.
  [[nodiscard]] double work() const { return work_; }

  // The values, at least of all addresses before `end`.
  void evaluate(const Vector& parameters, Workspace& at, Index end = std::numeric_limits<Index>::max()) const;
  // The tangents: the values' change along a step.
  void push_forward(const double* step, Workspace& at) const;
  // The adjoints hold a gradient in some values, and gain what that is in all earlier ones.
  void pull_back(Workspace& at) const;
  static void keep_as_weights(Workspace& at);
  // The same as `pull_back`. The adjoints also gain the change of the weights along the tangents.
  void pull_back_change(Workspace& at) const;
  // The same as `pull_back`, for the diagonal of the curvature under the weights (Becker and LeCun, 1989).
  void pull_back_curvature(Workspace& at) const;
  // Along the tangents, the fastest turn of any wave that comes after an address, in radians.
  [[nodiscard]] double turning_rate(const Workspace& at, Index after) const;

 private:
  struct Operands {
    const Complex *a, *b;  // null for one that does not count
  };

  [[nodiscard]] bool fits(const Instruction& x) const;
  [[nodiscard]] static Operands operands(const Instruction& x, const Eigen::VectorXcd& memory,
                                         const Eigen::VectorXcd* constants);
  void evaluate(const Instruction& x, Workspace& at) const;
  void push_forward(const Instruction& x, Workspace& at) const;
  void pull_back(const Instruction& x, Workspace& at) const;
  void add_change_of_rule(const Instruction& x, Workspace& at) const;

  Index parameters_;
  std::vector<Instruction> instructions_;
  std::vector<Index> addresses_;
  Eigen::VectorXcd constants_, squared_constants_;
  Callback callback_;
  Index size_, inverses_ = 0;
  double work_ = 0;
};

}  // namespace cvxsec
