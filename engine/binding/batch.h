// A batch of programs as flat arrays, checked so that no input can make the engine read outside them.
// cvxsec/presolve/program.py says what each array means.
#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <map>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

#include "search/multistart.h"

namespace cvxsec {

using Integer = std::int64_t;

// No count of anything comes near this, and the product of two stays an Index.
inline constexpr Index kMostCount = 1'000'000'000;

template <class T>
using RowMajor = Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;

// A contiguous array that the caller owns.
struct Array {
  std::variant<const Integer*, const double*, const Complex*> data;
  std::vector<Index> shape;
};
using Arrays = std::map<std::string, Array>;

// An array whose first axis may have length 1, for all problems.
template <class T>
struct ByProblem {
  const T* data = nullptr;
  Index stride = 0;
  const T* operator[](Index problem) const { return data + problem * stride; }
};

// Where a row of a program's channels lies in the array 'channels'.
struct Row {
  Index matrix, antenna;
};

struct Layout {
  std::vector<Node> nodes;
  std::vector<Row> rows;
};

// Throws std::invalid_argument, which names the array at fault.
void require(bool holds, const std::string& name, const char* what);

// A user's function, for one problem: a column of entries for each column of parameters.
using Function = std::function<Matrix(Index problem, const RealMatrix& points)>;

class Batch;
// It has checked the arrays once, and makes each problem's map.
using MapReader = std::function<std::shared_ptr<const ChannelMap>(Index problem, const Layout& layout)>;
MapReader read_map(const Batch& batch);

class Batch {
 public:
  Batch(Arrays arrays, Function function);

  [[nodiscard]] Index size() const { return size_; }
  // What all its programs share.
  [[nodiscard]] const Program& shared() const { return shared_; }
  [[nodiscard]] Index carriers() const { return carriers_; }
  [[nodiscard]] const Function& function() const { return function_; }
  [[nodiscard]] Program program(Index problem) const;
  [[nodiscard]] Options options(Index problem) const;
  [[nodiscard]] std::vector<Candidate> given(const Program& program, Index problem) const;

  [[nodiscard]] Index length(const std::string& name, Index axis) const;
  template <class T>
  [[nodiscard]] T number(const std::string& name) const {
    return *array<T>(name, {});
  }
  // A length of -1 in the shape allows any. Real and complex entries must be finite, unless that is waived.
  template <class T>
  [[nodiscard]] const T* array(const std::string& name, std::initializer_list<Index> shape,
                               bool is_finite = true) const;
  template <class T>
  [[nodiscard]] ByProblem<T> by_problem(const std::string& name, std::initializer_list<Index> shape,
                                        bool is_finite = true) const;
  [[nodiscard]] std::vector<Index> indices(const std::string& name, Index number, Index least,
                                           Index end) const;

 private:
  void read_nodes();
  void read_clutter();
  void read_signals();
  void read_terms();
  void read_rows();
  void read_balls();
  void read_hardware();
  void read_options();
  void fill_channels(Index problem, Program& program) const;

  Arrays arrays_;
  Function function_;
  Program shared_;
  std::vector<bool> is_heard_;  // whether anything speaks of a node
  std::vector<Index> level_terms_;
  Options options_{};
  MapReader map_reader_;
  Index size_, nodes_, carriers_, height_, signals_, guesses_ = 0, columns_ = 0, known_ = 0;
  ByProblem<Complex> channels_, budgets_, form_rows_, factors_, shapes_;
  ByProblem<double> form_signs_, entries_, offsets_, weights_, worths_, ceilings_, scalars_, multipliers_,
      first_scalars_, parameters_, operation_parameters_, scores_;
  ByProblem<Integer> silences_, needs_, orders_, steps_;
};

}  // namespace cvxsec
