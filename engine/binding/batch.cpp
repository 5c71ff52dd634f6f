#include "binding/batch.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <type_traits>
#include <utility>

namespace cvxsec {
namespace {

// A table has room for any function: at least for the two knots and the one piece of a spline.
constexpr Index kLeastTable = 6;

bool fits(Kind kind, Index size) {
  switch (kind) {
    case Kind::kMonomial:
    case Kind::kExponent:
    case Kind::kLogarithm:
    case Kind::kElementary:
    case Kind::kLog:
      return size == 1;
    case Kind::kProduct:
      return size == 2;
    case Kind::kExponential:
    case Kind::kPower:
      return size == 3;
    case Kind::kFisher:
    case Kind::kHarmonicSum:
    case Kind::kGeometricMean:
    case Kind::kDivergence:
    case Kind::kSemidefinite:
      return side_of(size) * side_of(size) == size;
    default:
      return true;
  }
}

}  // namespace

void require(bool holds, const std::string& name, const char* what) {
  if (!holds) throw std::invalid_argument("The engine's array '" + name + "' " + what + ".");
}

Index Batch::length(const std::string& name, Index axis) const {
  const auto found = arrays_.find(name);
  require(found != arrays_.end() && axis < count(found->second.shape), name, "is missing, or lacks an axis");
  return found->second.shape[axis];
}

template <class T>
const T* Batch::array(const std::string& name, std::initializer_list<Index> shape, bool is_finite) const {
  const auto found = arrays_.find(name);
  require(found != arrays_.end(), name, "is missing");
  const auto& [data, own] = found->second;
  require(std::holds_alternative<const T*>(data), name, "has the wrong type");
  const auto agree = [](Index wanted, Index given) { return wanted < 0 || wanted == given; };
  require(std::equal(shape.begin(), shape.end(), own.begin(), own.end(), agree), name, "has the wrong shape");
  const T* entries = std::get<const T*>(data);
  if constexpr (!std::is_integral_v<T>) {
    const Index size = std::accumulate(own.begin(), own.end(), Index{1}, std::multiplies<>());
    const auto is_number = [](T x) { return std::isfinite(std::real(x)) && std::isfinite(std::imag(x)); };
    require(!is_finite || std::all_of(entries, entries + size, is_number), name, "holds NaN or infinity");
  }
  return entries;
}

template const Integer* Batch::array(const std::string&, std::initializer_list<Index>, bool) const;
template const double* Batch::array(const std::string&, std::initializer_list<Index>, bool) const;

template <class T>
ByProblem<T> Batch::by_problem(const std::string& name, std::initializer_list<Index> shape,
                               bool is_finite) const {
  const T* data = array<T>(name, shape, is_finite);
  const std::vector<Index>& own = arrays_.at(name).shape;
  require(own[0] == 1 || own[0] == size_, name, "does not fit the batch");
  return {data, own[0] == 1 ? 0 : std::accumulate(own.begin() + 1, own.end(), Index{1}, std::multiplies<>())};
}

template ByProblem<Complex> Batch::by_problem(const std::string&, std::initializer_list<Index>, bool) const;
template ByProblem<Integer> Batch::by_problem(const std::string&, std::initializer_list<Index>, bool) const;
template ByProblem<double> Batch::by_problem(const std::string&, std::initializer_list<Index>, bool) const;

std::vector<Index> Batch::indices(const std::string& name, Index number, Index least, Index end) const {
  const auto* data = array<Integer>(name, {number});
  std::vector<Index> found(data, data + length(name, 0));
  require(std::all_of(found.begin(), found.end(), [&](Index i) { return i >= least && i < end; }), name,
          "is out of range");
  return found;
}

Batch::Batch(Arrays arrays, Function function)
    : arrays_(std::move(arrays)),
      function_(std::move(function)),
      size_(length("channels", 0)),
      nodes_(length("copies", 0)),
      carriers_(length("channels", 2)),
      height_(length("channels", 3)),
      signals_(length("most_streams", 0)) {
  shared_.width = length("channels", 4);
  shared_.dimension = length("budget", 1);
  require(std::min({size_, nodes_, carriers_, height_, signals_, shared_.width, shared_.dimension}) > 0,
          "channels", "is empty");
  channels_ = by_problem<Complex>("channels", {size_, -1, carriers_, height_, shared_.width});
  shared_.is_real = number<Integer>("is_real") != 0;
  shared_.is_shrinkable = number<Integer>("is_shrinkable") != 0;
  shared_.is_staged = number<Integer>("is_staged") != 0;
  shared_.counts_forms = number<Integer>("counts_forms") != 0;
  read_nodes();
  read_clutter();
  read_signals();
  read_terms();
  read_rows();
  find_carriers(shared_, carriers_);
  read_balls();
  read_hardware();
  read_options();
}

void Batch::read_nodes() {
  const Index matrices = length("channels", 1);
  const std::vector<Index> copies = indices("copies", nodes_, 1, matrices + 1);
  const std::vector<Index> heights = indices("heights", nodes_, 0, height_ + 1);
  require(std::accumulate(copies.begin(), copies.end(), Index{0}) == matrices, "copies",
          "does not add up to the channels");
  for (Index node = 0; node < nodes_; ++node) shared_.nodes.push_back({0, heights[node], copies[node]});
  shared_.is_gaussian.resize(nodes_);
  for (const Index node : indices("gaussian_nodes", -1, 0, nodes_)) {
    require(heights[node] == 1, "gaussian_nodes", "must have one antenna");
    shared_.is_gaussian[node] = true;
  }
}

void Batch::read_clutter() {
  const Index size = shared_.width;
  const std::vector<Index> owners = indices("clutter_owners", -1, 0, nodes_);
  const std::vector<Index> nodes = indices("clutter_nodes", count(owners), 0, nodes_);
  const std::vector<Index> antennas = indices("clutter_antennas", count(owners), -1, size);
  const auto* factors = array<double>("clutter_factors", {count(owners)});
  shared_.clutter.resize(nodes_);
  for (Index i = 0; i < count(owners); ++i) {
    const Node& owner = shared_.nodes[owners[i]];
    const Node& node = shared_.nodes[nodes[i]];
    require(owner.height > 0 && node.height == owner.height &&
                (node.copies == owner.copies || (node.copies == 1 && factors[i] == 0)) &&
                (node.copies == 1 || shared_.is_gaussian[nodes[i]] == shared_.is_gaussian[owners[i]]),
            "clutter_nodes", "does not fit their owners");
    shared_.clutter[owners[i]].push_back({nodes[i], factors[i], antennas[i]});
  }
  if (std::all_of(antennas.begin(), antennas.end(), [](Index x) { return x < 0; })) return;
  const auto* bases = array<Complex>("clutter_bases", {2, size, size});
  shared_.from_antennas = RowMajor<Complex>(bases, size, size);
  shared_.to_antennas = RowMajor<Complex>(bases + size * size, size, size);
}

void Batch::read_hardware() {
  shared_.parameters = length("given_parameters", 1);
  parameters_ = by_problem<double>("given_parameters", {-1, shared_.parameters});
  const bool has_mixer = number<Integer>("has_mixer") != 0;
  require(has_mixer || shared_.width == shared_.dimension, "budget", "does not fit the channels");
  shared_.lifted = has_mixer && !(shared_.form_owners.empty() && shared_.grams.empty()) ? shared_.width : 0;
  if (shared_.parameters > 0) map_reader_ = read_map(*this);
  require(map_reader_ || (shared_.map_values == 0 && !has_mixer), "given_parameters", "is empty");
  is_heard_.assign(nodes_, !map_reader_);
  for (const LogDet& term : shared_.log_dets) is_heard_[term.node] = true;
  for (const Ball& ball : shared_.balls) is_heard_[ball.centre] = true;
  for (Index node = 0; node < nodes_; ++node) {
    for (const Clutter& x : shared_.clutter[node]) is_heard_[x.node] = is_heard_[x.node] || is_heard_[node];
  }
}

void Batch::read_signals() {
  const Index size = shared_.dimension;
  const std::vector<Index> most = indices("most_streams", signals_, 1, size + 1);
  const std::vector<Index> only_jams = indices("only_jams", signals_, 0, 2);
  const std::vector<Index> fills = indices("fills", signals_, 0, 2);
  const RowMajor<double> audiences(array<double>("audiences", {signals_, nodes_}), signals_, nodes_);
  const RowMajor<double> leaks(array<double>("leaks", {signals_, nodes_}), signals_, nodes_);
  require(std::min(audiences.minCoeff(), leaks.minCoeff()) >= 0, "audiences", "or 'leaks' is negative");
  for (Index k = 0; k < signals_; ++k) {
    shared_.signals.push_back({most[k], Silence::kNever, 0, false, only_jams[k] != 0, fills[k] != 0,
                               audiences.row(k).transpose(), leaks.row(k).transpose()});
  }
  worths_ = by_problem<double>("worths", {-1, signals_});
  needs_ = by_problem<Integer>("needs", {-1, signals_});
  silences_ = by_problem<Integer>("silences", {-1, signals_});
  const auto* projectors = array<Complex>("projectors", {-1, signals_, size, size});
  const Index sets = length("projectors", 0);
  require(sets <= 1 || sets == carriers_, "projectors", "does not fit the carriers");
  for (Index b = 0; b < sets * signals_; ++b) {
    shared_.projectors.emplace_back(RowMajor<Complex>(projectors + b * size * size, size, size));
  }
}

void Batch::read_terms() {
  const Index size = shared_.width;
  const std::vector<Index> nodes = indices("term_nodes", -1, 0, nodes_);
  require(!nodes.empty(), "term_nodes", "is empty");
  const std::vector<Index> after = indices("term_after", count(nodes), -1, signals_);
  const auto* signals = array<Integer>("term_signals", {count(nodes), signals_});
  const std::vector<Index> apart = indices("term_apart", count(nodes), 0, 2);
  const std::vector<Index> cluttered = indices("term_cluttered", count(nodes), 0, 2);
  const auto* wanted = array<Integer>("term_wanted", {count(nodes), signals_});
  const std::vector<Index> measures =
      indices("term_measures", count(nodes), 0, static_cast<Index>(Measure::kPower) + 1);
  for (Index t = 0; t < count(nodes); ++t) {
    shared_.log_dets.push_back({nodes[t],
                                after[t],
                                std::vector<bool>(signals + t * signals_, signals + (t + 1) * signals_),
                                t > 0 ? shared_.power_value() : 0,
                                apart[t] != 0 ? shared_.members(nodes[t]).copies * carriers_ : 1,
                                static_cast<Measure>(measures[t]),
                                std::vector<bool>(wanted + t * signals_, wanted + (t + 1) * signals_),
                                cluttered[t] != 0,
                                {}});
  }
  level_terms_ = indices("level_terms", -1, 0, count(nodes));
  scores_ = by_problem<double>("level_scores", {-1, count(level_terms_) * carriers_});
  budgets_ = by_problem<Complex>("budget", {-1, shared_.dimension, shared_.dimension});

  const Index rows = length("form_owners", 0);
  const std::vector<Index>& owners = shared_.form_owners = indices("form_owners", rows, 0, rows);
  require(std::is_sorted(owners.begin(), owners.end()), "form_owners", "does not rise");
  form_rows_ = by_problem<Complex>("form_rows", {-1, rows, size});
  form_signs_ = by_problem<double>("form_signs", {-1, rows, signals_});

  const auto* frames = array<Complex>("frames", {-1, size});
  const std::vector<Index> heights = indices("frame_heights", -1, 1, length("frames", 0) + 1);
  require(std::accumulate(heights.begin(), heights.end(), Index{0}) == length("frames", 0), "frame_heights",
          "does not add up to the frames' rows");
  const RowMajor<double> weights(array<double>("frame_weights", {count(heights), signals_}), count(heights),
                                 signals_);
  shared_.is_linear_apart = number<Integer>("is_linear_apart") != 0;
  const Index parts = shared_.is_linear_apart ? carriers_ : 1;
  Index first = shared_.first_form() + parts * shared_.forms();
  for (Index g = 0; g < count(heights); ++g) {
    shared_.grams.push_back(
        {Beams(RowMajor<Complex>(frames, heights[g], size)), weights.row(g).transpose(), first});
    frames += heights[g] * size;
    first += parts * heights[g] * heights[g];
  }
  shared_.map_values = indices("map_values", 1, 0, kMostCount)[0];
  shared_.scalars = number<Integer>("scalars");
  require(shared_.scalars >= 0 && shared_.scalars < kMostCount, "scalars", "is out of range");
  first_scalars_ = by_problem<double>("first_scalars", {-1, shared_.scalars});
  shared_.operations.push_back({Kind::kAffine, 0, 0, first + shared_.map_values + shared_.scalars, 0, 0, {}});
}

void Batch::read_rows() {
  const std::vector<Index> kinds = indices("kinds", -1, 0, static_cast<Index>(Kind::kPower) + 1);
  const std::vector<Index> sizes = indices("sizes", count(kinds), 1, kMostCount);
  shared_.piece_operation = indices("piece_operation", 1, 0, count(kinds) - 1)[0];
  require(kinds[shared_.piece_operation] == 0 && kinds.back() == 0 && sizes.back() == 1, "kinds",
          "must hold the pieces and end with the objective");
  operation_parameters_ = by_problem<double>("parameters", {-1, count(kinds)});
  for (Index i = 0; i < length("parameters", 0) * count(kinds); ++i) {
    const bool is_tail = static_cast<Kind>(kinds[i % count(kinds)]) == Kind::kMinimum;
    require(
        !is_tail || std::abs(operation_parameters_.data[i]) <= static_cast<double>(sizes[i % count(kinds)]),
        "parameters", "asks for a tail that is longer than its group");
    const double function = operation_parameters_.data[i];
    require(static_cast<Kind>(kinds[i % count(kinds)]) != Kind::kElementary ||
                (function >= 0 && function <= static_cast<double>(Elementary::kSpline)),
            "parameters", "names no function");
  }
  const auto* shares = array<double>("shares", {count(kinds)});
  const Index arguments = std::accumulate(sizes.begin(), sizes.end(), Index{0});
  const Index entries = length("row_columns", 0);
  const std::vector<Index>& starts = shared_.row_starts =
      indices("row_starts", arguments + 1, 0, entries + 1);
  require(std::is_sorted(starts.begin(), starts.end()), "row_starts", "does not rise");
  shared_.row_columns = indices("row_columns", entries, 0, kMostCount);
  entries_ = by_problem<double>("row_entries", {-1, entries});
  offsets_ = by_problem<double>("row_offsets", {-1, arguments});
  shared_.row_offsets.resize(arguments);

  const std::vector<Index> tables = indices("table_starts", count(kinds) + 1, 0, length("tables", 0) + 1);
  const auto* constants = array<double>("tables", {-1});
  Index first = 0;
  Index output = shared_.operations.front().output;
  shared_.operations.clear();
  for (Index i = 0; i < count(kinds); ++i) {
    Operation operation{static_cast<Kind>(kinds[i]), first, sizes[i], output, 0, shares[i], {}};
    if (operation.kind == Kind::kElementary) {
      require(tables[i + 1] - tables[i] >= kLeastTable, "table_starts", "leaves a function no table");
      operation.table = Eigen::Map<const Vector>(constants + tables[i], tables[i + 1] - tables[i]);
    }
    require(fits(operation.kind, operation.size), "sizes", "does not fit the kinds");
    require(std::all_of(shared_.row_columns.begin() + starts[first],
                        shared_.row_columns.begin() + starts[first + sizes[i]],
                        [&](Index column) { return column < output; }),
            "row_columns", "names a value that comes later");
    shared_.operations.push_back(operation);
    first += operation.size;
    output += operation.outputs();
  }
  const Index rates = length("rate_weights", 1);
  shared_.owners = indices("owners", shared_.pieces().size, 0, rates);
  weights_ = by_problem<double>("rate_weights", {-1, rates});
  for (Index i = 0; i < length("silences", 0) * signals_; ++i) {
    const Integer most = i % signals_ < rates ? static_cast<Integer>(Silence::kUnwanted) : 0;
    require(silences_.data[i] >= 0 && silences_.data[i] <= most, "silences", "is out of range");
  }
  shared_.ordered = number<Integer>("ordered");
  require(shared_.ordered >= 0 && shared_.ordered <= std::min(signals_, rates), "ordered", "is out of range");
}

void Batch::read_balls() {
  const Index terms = count(shared_.log_dets);
  const std::vector<Index> with = indices("ball_with", -1, 0, terms);
  const std::vector<Index> without = indices("ball_without", count(with), 0, terms);
  const std::vector<Index> centres = indices("ball_centres", count(with), 0, nodes_);
  const std::vector<Index> sides = indices("ball_sides", count(with), -1, 2);
  const std::vector<Index> firsts =
      indices("ball_operations", count(with), 0, count(shared_.operations) - carriers_);
  shapes_ = by_problem<Complex>("ball_shapes", {-1, count(with), carriers_, shared_.width, shared_.width});
  for (Index b = 0; b < count(with); ++b) {
    const Node& cuts = shared_.nodes[shared_.log_dets[with[b]].node];
    const auto first = shared_.operations.begin() + firsts[b];
    const auto takes_cuts = [&](const Operation& x) {
      return x.kind == Kind::kMinimum && x.size == cuts.copies &&
             shared_.row_starts[x.first] < shared_.row_starts[x.first + 1];
    };
    require(std::all_of(first, first + carriers_, takes_cuts), "ball_operations", "does not fit the cuts");
    require(!shared_.is_gaussian[shared_.log_dets[with[b]].node] && cuts.height > 0 &&
                cuts.height == shared_.nodes[centres[b]].height,
            "ball_centres", "does not fit the cuts");
    require(shared_.clutter[shared_.log_dets[with[b]].node].size() == shared_.clutter[centres[b]].size(),
            "ball_centres", "has other clutter than its cuts");
    shared_.balls.push_back({with[b], without[b], centres[b], firsts[b], static_cast<double>(sides[b]), {}});
  }
}

void Batch::read_options() {
  guesses_ = length("given_factors", 1);
  columns_ = length("given_factors", 4);
  known_ = length("given_multipliers", 1);
  require(columns_ % carriers_ == 0, "given_factors", "does not fit the carriers");
  require(known_ == 0 || known_ == shared_.arguments(), "given_multipliers", "has the wrong shape");
  factors_ = by_problem<Complex>("given_factors", {-1, guesses_, signals_, shared_.dimension, columns_});
  scalars_ = by_problem<double>("given_scalars", {-1, shared_.scalars});
  multipliers_ = by_problem<double>("given_multipliers", {-1, known_});
  orders_ = by_problem<Integer>("orders", {-1, shared_.ordered});
  Order all(shared_.ordered);
  std::iota(all.begin(), all.end(), 0);
  for (Index problem = 0; problem < length("orders", 0); ++problem) {
    require(std::is_permutation(all.begin(), all.end(), orders_[problem]), "orders", "is no permutation");
  }
  steps_ = by_problem<Integer>("steps", {-1});
  ceilings_ = by_problem<double>("ceilings", {-1}, false);
  const auto reordering = number<Integer>("reordering");
  require(reordering >= 0 && reordering <= static_cast<Integer>(Reordering::kAll), "reordering",
          "is out of range");
  options_.reordering = static_cast<Reordering>(reordering);
  options_.limits.grace = number<double>("grace");
  options_.starts = std::max<Integer>(number<Integer>("starts"), 0);
  options_.seed = number<Integer>("seed");
  options_.accuracy = number<double>("accuracy");
  options_.has_start = number<Integer>("has_start") != 0 && guesses_ > 0;
}

void Batch::fill_channels(Index problem, Program& program) const {
  const Index size = program.width;
  const auto row_of = [&](Row row, Index carrier) {
    return RowMajor<Complex>(
        channels_[problem] + ((row.matrix * carriers_ + carrier) * height_ + row.antenna) * size, 1, size);
  };
  std::vector<Row> rows;
  Index matrix = 0;
  for (Index n = 0; n < nodes_; ++n) {
    Node& node = program.nodes[n];
    // Unless its height is given, zero rows only pad a node.
    for (Index c = 0, end = node.height > 0 ? 0 : carriers_; c < end; ++c) {
      for (Index i = node.height; i < height_; ++i)
        node.height = row_of({matrix, i}, c).isZero(0) ? node.height : i + 1;
    }
    if (!is_heard_[n]) node.height = 0;
    node.first = count(rows);
    for (Index i = 0; i < node.rows(); ++i) rows.push_back({matrix + i / node.height, i % node.height});
    matrix += node.copies;
  }
  for (Index c = 0; c < carriers_; ++c) {
    Matrix& channel = program.channels.matrices.emplace_back(count(rows), size);
    for (Index i = 0; i < count(rows); ++i) channel.row(i) = row_of(rows[i], c);
    program.channels.adjoints.emplace_back(channel.adjoint());
  }
  if (map_reader_) program.map = map_reader_(problem, {program.nodes, rows});
  for (Index b = 0; b < count(program.balls) * carriers_; ++b) {
    program.balls[b / carriers_].shapes.emplace_back(
        RowMajor<Complex>(shapes_[problem] + b * size * size, size, size));
  }
}

Program Batch::program(Index problem) const {
  Program program = shared_;
  const Index size = program.dimension;
  fill_channels(problem, program);
  for (Index i = 0; i < count(program.operations); ++i)
    program.operations[i].parameter = operation_parameters_[problem][i];
  for (Index i = 0; i < count(level_terms_); ++i)
    program.log_dets[level_terms_[i]].scores =
        Eigen::Map<const Vector>(scores_[problem] + i * carriers_, carriers_);
  const Index forms = count(program.form_owners);
  program.budget = Beams(RowMajor<Complex>(budgets_[problem], size, size));
  program.form_rows = Beams(RowMajor<Complex>(form_rows_[problem], forms, program.width));
  program.form_signs = Eigen::Map<const RealMatrix>(form_signs_[problem], signals_, forms);
  program.row_entries.assign(entries_[problem], entries_[problem] + count(program.row_columns));
  program.row_offsets.assign(offsets_[problem], offsets_[problem] + program.arguments());
  program.first_scalars = Eigen::Map<const Vector>(first_scalars_[problem], program.scalars);
  program.rate_weights = Eigen::Map<const Vector>(weights_[problem], length("rate_weights", 1));
  for (Index k = 0; k < signals_; ++k) {
    program.signals[k].worth = worths_[problem][k];
    program.signals[k].is_needed = needs_[problem][k] != 0;
    program.signals[k].silence = static_cast<Silence>(silences_[problem][k]);
  }
  return program;
}

Options Batch::options(Index problem) const {
  Options options = options_;
  options.order.assign(orders_[problem], orders_[problem] + shared_.ordered);
  options.parameters = Eigen::Map<const Vector>(parameters_[problem], shared_.parameters);
  options.limits.steps = *steps_[problem];
  options.ceiling = *ceilings_[problem];
  return options;
}

// Stream j of carrier c is column j C + c. A column of zeros is no stream.
std::vector<Candidate> Batch::given(const Program& program, Index problem) const {
  const Index size = program.dimension;
  std::vector<Candidate> found(guesses_);
  for (Index g = 0; g < guesses_; ++g) {
    std::vector<Matrix> blocks(program.blocks());
    for (Index b = 0; b < count(blocks); ++b) {
      const Index k = b % signals_;
      const RowMajor<Complex> own(factors_[problem] + (g * signals_ + k) * size * columns_, size, columns_);
      Index used = 0;
      blocks[b].resize(size, std::min(program.signals[k].most_streams, columns_ / carriers_));
      for (Index j = b / signals_; j < columns_ && used < blocks[b].cols(); j += carriers_) {
        if (!own.col(j).isZero(0)) blocks[b].col(used++) = own.col(j);
      }
      blocks[b].conservativeResize(size, used);
    }
    Candidate& candidate = found[g];
    Vector reals(program.scalars + program.parameters);
    reals.head(program.scalars) = Eigen::Map<const Vector>(scalars_[problem], program.scalars);
    reals.tail(program.parameters) = options(problem).parameters;
    candidate.point = Point(program, blocks, reals, 0);
    fit_slack(program, candidate.point);
    candidate.order = options(problem).order;
    candidate.silenced.resize(signals_);
    if (g == 0) candidate.multipliers = Eigen::Map<const Vector>(multipliers_[problem], known_);
  }
  return found;
}

}  // namespace cvxsec
