// A formula of real parameters, with exact first and second derivatives (Griewank and Walther, 2008).
//
// All its numbers lie in one memory: the parameters, and then what each instruction gives, row by row. Each
// rule below is one sweep over a memory of that layout. cvxsec/algebra/lowering.py writes the instructions.
#pragma once

#include <cstdint>
#include <vector>

#include "elementary.h"

namespace cvxsec {

// `Code` in cvxsec/algebra/operations.py.
enum class Code : std::uint8_t {
  kCopy,       // of the constants at `a`
  kGather,     // from the addresses that are listed from `a` on
  kAdd,        // a + b, entry by entry
  kMultiply,   // a b, entry by entry
  kProduct,    // a b, for `batch` pairs of an m x k and a k x n matrix
  kSolve,      // a^-1 b, the same with k = m
  kConjugate,  //
  kRealPart,   //
  kSquare,     // |a|^2
  kOfReal,     // the elementary function `m` of a, whose constants are at `b`; with k knots
  kOfComplex,  //
};

// An operand is the address of its first entry. A negative one, x, is the constant at -1 - x.
struct Instruction {
  Code code;
  Index a, b;
  Index batch, m, k, n;  // entry by entry, `batch` is the size
  Index out = 0;
  Index inverse = 0;  // where a solve keeps a^-1

  [[nodiscard]] Index size() const {
    return code == Code::kProduct || code == Code::kSolve ? batch * m * n : batch;
  }
};

class Formula {
 public:
  // Places in a thread's workspace.
  enum Memory : std::uint8_t {
    kValues,
    kFirst,
    kSecond,
    kInverses,
    kTangents,
    kWeights,
    kAdjoints,
    kMemories
  };
  using Workspace = std::vector<Matrix>;

  // Throws std::invalid_argument if any instruction would reach outside the memory.
  Formula(Index parameters, std::vector<Instruction> instructions, std::vector<Index> addresses,
          Eigen::VectorXcd constants);

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] double work() const { return work_; }

  void evaluate(const Vector& parameters, Workspace& at) const;
  // kTangents: the values' change along a step.
  void push_forward(const double* step, Workspace& at) const;
  // kAdjoints holds a gradient in some values, and gains what that is in all earlier ones.
  void pull_back(Workspace& at) const;
  // kAdjoints: the change of kWeights, an earlier result of `pull_back`, along kTangents.
  void pull_back_change(Workspace& at) const;
  // The same as `pull_back`, for the diagonal of the curvature under kWeights (Becker and LeCun, 1989).
  void pull_back_curvature(Workspace& at) const;
  // Along kTangents, the fastest turn of any wave that comes after an address, in radians.
  [[nodiscard]] double turning_rate(const Workspace& at, Index after) const;

 private:
  struct Operands {
    const Complex *a, *b;  // null for one that does not count
  };

  void check(const Instruction& x) const;
  [[nodiscard]] static Operands operands(const Instruction& x, const Matrix& memory,
                                         const Eigen::VectorXcd* constants);
  void evaluate(const Instruction& x, Workspace& at) const;
  void push_forward(const Instruction& x, Workspace& at) const;
  void pull_back(const Instruction& x, Workspace& at) const;
  void add_change_of_rule(const Instruction& x, Workspace& at) const;

  Index parameters_;
  std::vector<Instruction> instructions_;
  std::vector<Index> addresses_;
  Eigen::VectorXcd constants_, squared_constants_;
  Index size_, inverses_ = 0;
  double work_ = 0;
};

}  // namespace cvxsec
