#include "local/exchange.h"

#include <algorithm>
#include <cmath>

#include "local/worst_case.h"
#include "settings.h"

namespace cvxsec {
namespace {

// The columns of a carrier's signals: first those that are wanted, and how many they are.
std::pair<Matrix, Index> columns_of(const Merit& merit, const Point& point, const Ball& ball, Index carrier) {
  const Program& program = merit.program;
  const std::vector<bool> all = signals_in(program.log_dets[ball.with], merit.log_dets.order());
  const std::vector<bool> others = signals_in(program.log_dets[ball.without], merit.log_dets.order());
  Matrix columns(point.dimension, 0);
  Index wanted = 0;
  for (const bool interferes : {false, true}) {
    wanted = columns.cols();
    for (Index k = 0; k < count(all); ++k) {
      if (all[k] && others[k] == interferes) append(columns, point.block(carrier * count(all) + k));
    }
  }
  const bool is_power = program.log_dets[ball.with].measure == Measure::kPower;
  return {(is_power ? 1 : merit.log_dets.amplitude()) * columns, wanted};
}

// With its rows end to end, a node is one antenna that hears all of its power.
WorstCase worst_power(const Doubt& doubt) {
  const Index height = doubt.heard.rows();
  const Index size = doubt.reach.rows();
  const Index columns = doubt.heard.cols();
  Doubt row{doubt.heard.reshaped<Eigen::RowMajor>(1, height * columns),
            Matrix::Zero(height * size, height * columns), height * columns, doubt.side};
  for (Index i = 0; i < height; ++i) row.reach.block(i * size, i * columns, size, columns) = doubt.reach;
  const WorstCase found = worst_case(row, row.heard);
  return {found.error.reshaped<Eigen::RowMajor>(height, size), std::expm1(found.information)};
}

// The errors E shape of a node's matrix are E times this in its clutter's.
Matrix shape_in(const Program& program, const Clutter& clutter, const Matrix& shape) {
  if (clutter.antenna < 0) return clutter.factor * shape;
  return product(clutter.factor * product(shape, program.to_antennas.col(clutter.antenna)),
                 program.from_antennas.row(clutter.antenna));
}

// What a ball's centre and one of its cuts hear through their clutter is more interference.
void add_clutter(const Merit& merit, const Evaluation& at, const Ball& ball, Index carrier, Index cut,
                 Doubt& doubt, Matrix& known) {
  const Program& program = merit.program;
  const LogDet& term = program.log_dets[ball.with];
  const Index signals = count(program.signals);
  const Matrix& channel = merit.log_dets.received.channels(at.log_dets).matrices[carrier];
  const Matrix columns =
      merit.log_dets.amplitude() * at.point.factors(at.point.x, carrier * signals, (carrier + 1) * signals);
  const auto heard = [&](Index node, Index copy) {
    const auto& [first, height, copies] = program.nodes[node];
    return product(channel.middleRows(first + (copies > 1 ? copy : 0) * height, height), columns);
  };
  for (Index i = 0; term.has_clutter && i < count(program.clutter[term.node]); ++i) {
    const Clutter& of_centre = program.clutter[ball.centre][i];
    Matrix shape = shape_in(program, of_centre, ball.shapes[carrier]);
    if (program.map) shape = program.map->reach(at.log_dets.setting, carrier, of_centre.node, shape).heard;
    append(doubt.heard, heard(of_centre.node, 0));
    append(doubt.reach, product(shape, columns));
    append(known, heard(program.clutter[term.node][i].node, cut));
  }
}

// Says if it found a channel worse than all the cuts.
bool cut(Merit& merit, const Evaluation& at, const RowValues& exact, const Ball& ball, Index carrier) {
  const Program& program = merit.program;
  const auto [columns, wanted] = columns_of(merit, at.point, ball, carrier);
  const auto& [first, height, copies] = program.nodes[program.log_dets[ball.with].node];
  if (wanted == 0 || height == 0) return false;
  const Operation& operation = program.operations[ball.operation + carrier];
  const auto arguments = exact.arguments.segment(operation.first, copies);
  auto multipliers = merit.rows.centres.segment(operation.first, copies);
  const Matrix& channel = merit.log_dets.received.channels(at.log_dets).matrices[carrier];
  const Index centre = program.nodes[ball.centre].first;
  Index worst = 0;
  const double least = arguments.minCoeff(&worst);
  const Matrix& shape = ball.shapes[carrier];
  const Reach reach =
      program.map ? program.map->reach(at.log_dets.setting, carrier, ball.centre, shape) : Reach{shape, {}};
  Doubt doubt{product(channel.middleRows(centre, height), columns), product(reach.heard, columns), wanted,
              ball.side};
  const bool is_power = program.log_dets[ball.with].measure == Measure::kPower;
  Matrix known = product(channel.middleRows(first + worst * height, height), columns);
  add_clutter(merit, at, ball, carrier, worst, doubt, known);
  const WorstCase found = is_power ? worst_power(doubt) : worst_case(doubt, known);
  const double unit = std::abs(program.row_entries[program.row_starts[operation.first]]);
  if (!(-ball.side * unit * found.information < least - settings::kSameValue * std::abs(least))) return false;

  Index idle = 0;
  for (Index j = 1; j < copies; ++j) {
    if (std::pair(multipliers[j], -arguments[j]) < std::pair(multipliers[idle], -arguments[idle])) idle = j;
  }
  Channels& cuts = merit.log_dets.received.cuts;
  const Matrix error = reach.back.size() > 0 ? product(reach.back, found.error) : found.error;
  const auto put = [&](Index node, Index middle, const Matrix& spread) {
    const Index rows = program.nodes[node].height;
    const Index place = program.nodes[node].first + idle * rows;
    auto matrix = cuts.matrices[carrier].middleRows(place, rows);
    matrix = cuts.matrices[carrier].middleRows(program.nodes[middle].first, rows) + product(error, spread);
    cuts.adjoints[carrier].middleCols(place, rows) = matrix.adjoint();
  };
  const Index node = program.log_dets[ball.with].node;
  put(node, ball.centre, shape);
  for (Index i = 0; i < count(program.clutter[node]); ++i) {
    const Clutter& x = program.clutter[node][i];
    if (x.factor != 0) put(x.node, program.clutter[ball.centre][i].node, shape_in(program, x, shape));
  }
  return true;
}

}  // namespace

double exchange_cuts(Merit& merit, Evaluation& at) {
  RowValues exact{at.rows.values, {}, {}};
  Vector sizes;
  const double value = merit.rows.evaluate_exactly(exact, sizes);
  const double violation = merit.rows.violation(exact, false);
  bool has_changed = false;
  for (const Ball& ball : merit.program.balls) {
    for (Index c = 0; c < merit.program.carriers(); ++c)
      has_changed = cut(merit, at, exact, ball, c) || has_changed;
  }
  if (!has_changed) return 0;
  merit.evaluate_terms(at);
  exact.values = at.rows.values;
  const double loss = (value - merit.rows.evaluate_exactly(exact, sizes)) / at.scale;
  if (!std::isfinite(loss)) return 1;
  return std::clamp(
      std::max(loss, settings::kShortfallWeight * (merit.rows.violation(exact, false) - violation)), 0.0,
      1.0);
}

}  // namespace cvxsec
