#include "search/starts.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "local/metric.h"
#include "settings.h"
#include "terms/received.h"

namespace cvxsec {
namespace {

using settings::kFaint;

// The combinations of the rows that get the most through a crowd, given as its Cholesky factor; the best
// first.
Matrix best_rows(const Matrix& own, const Matrix& crowd, Index number) {
  if (own.cols() == 1) return own;
  Matrix whitened = own;
  solve_lower(crowd, whitened);
  return product(own, spectrum(inner(whitened, whitened)).vectors.rightCols(number).rowwise().reverse());
}

}  // namespace

double Starts::typical_snr() const {
  double strongest = 0;
  for (const Node& node : program_.nodes) {
    double energy = 0;
    for (const Matrix& channel : channels().matrices)
      energy += channel.middleRows(node.first, node.rows()).squaredNorm();
    strongest = std::max(strongest, energy / static_cast<double>(node.copies));
  }
  return strongest / static_cast<double>(program_.carriers() * program_.carriers() * program_.dimension);
}

void Starts::move_to(const Vector& parameters) {
  setting_.parameters = parameters;
  if (program_.map) respond(*program_.map, program_.channels, setting_);
}

Starts Starts::at(const Vector& parameters) const {
  Starts moved = *this;
  moved.move_to(parameters);
  return moved;
}

Starts::Starts(const Program& program, const Order& order, const Vector& parameters, double amplitude)
    : program_(program), amplitude_(amplitude) {
  move_to(parameters);
  const Index signals = count(program.signals);
  std::vector<std::vector<bool>> heard(program.nodes.size(), std::vector<bool>(signals));
  std::vector<Index> fewest(signals, signals + 1);
  covers_.assign(signals, std::vector<bool>(signals));
  for (const LogDet& term : program.log_dets) {
    const std::vector<bool> own = signals_in(term, order);
    const auto size = std::count(own.begin(), own.end(), true);
    for (Index k = 0; k < signals; ++k) {
      if (!own[k] || program.signals[k].leaks[term.node] == 0 || size >= fewest[k]) continue;
      fewest[k] = size;
      for (Index j = 0; j < signals; ++j) covers_[k][j] = own[j] && j != k && !term.wanted[j];
    }
    for (Index k = 0; k < signals; ++k) heard[term.node][k] = heard[term.node][k] || own[k];
  }
  disturbs_.assign(signals, std::vector<bool>(signals));
  for (Index k = 0; k < signals; ++k) {
    const Signal& signal = program.signals[k];
    Index antennas = 0;
    for (Index node = 0; node < count(program.nodes); ++node) {
      if (signal.audience[node] == 0) continue;
      const Node& own = program.nodes[node];
      antennas = signal.only_jams ? antennas + own.rows() : std::max(antennas, own.height);
      for (Index other = 0; other < signals && !signal.only_jams; ++other) {
        if (heard[node][other]) disturbs_[other][k] = true;
      }
    }
    counts_.push_back(std::min(antennas, signal.most_streams));
  }
}

std::vector<Starts::Audience> Starts::audiences(Index carrier) const {
  const Matrix& adjoint = channels().adjoints[carrier];
  const Index size = program_.dimension;
  const double amplitude = amplitude_ / std::sqrt(static_cast<double>(program_.carriers()));
  const auto rows_of = [&](const Vector& weights) {
    Index height = 0;
    for (Index node = 0; node < weights.size(); ++node)
      height += weights[node] > 0 ? program_.nodes[node].rows() : 0;
    Matrix rows(size, height);
    for (Index node = weights.size() - 1; node >= 0; --node) {
      const Node& own = program_.nodes[node];
      if (weights[node] == 0) continue;
      const double weight = weights[node] / static_cast<double>(own.copies);
      rows.middleCols(height -= own.rows(), own.rows()) =
          amplitude * std::sqrt(weight) * adjoint.middleCols(own.first, own.rows());
    }
    return rows;
  };
  std::vector<Audience> found(program_.signals.size());
  for (Index k = 0; k < count(found); ++k) {
    const Signal& signal = program_.signals[k];
    Matrix& own = found[k].own = rows_of(signal.audience);
    if (const Matrix* open = program_.projector(carrier * count(found) + k)) own = product(*open, own);
    if (own.cols() > size) {
      const Spectrum sum = spectrum(outer(own, own));
      own = sum.vectors * sum.values.cwiseMax(0).cwiseSqrt().asDiagonal();
    }
    Matrix& leak = found[k].leak;
    leak = k > 0 && signal.leaks == program_.signals[k - 1].leaks ? found[k - 1].leak : rows_of(signal.leaks);
  }
  return found;
}

// The Cholesky factor of what a signal's beam must keep out of: the noise, the leak, and the streams.
const Matrix& Starts::crowd(Index carrier, Index signal, const Matrix& leak, double leak_weight,
                            const std::vector<Stream>& streams, Crowd& last) const {
  const Matrix* open = program_.projector(carrier * count(program_.signals) + signal);
  bool goes_on = last.leak != nullptr && last.leak->cols() == leak.cols() && *last.leak == leak;
  for (Index i = 0; goes_on && i < count(streams); ++i)
    goes_on = !last.streams[i] || disturbs_[signal][streams[i].signal];
  if (!goes_on) {
    last.leak = &leak;
    last.streams.assign(streams.size(), false);
    last.sum = leak_weight * outer(leak, leak);
  }
  Matrix rows(program_.dimension, count(streams));
  Index used = 0;
  for (Index i = 0; i < count(streams); ++i) {
    if (last.streams[i] || !disturbs_[signal][streams[i].signal]) continue;
    last.streams[i] = true;
    rows.col(used++) = streams[i].row;
  }
  if (goes_on && used == 0 && open == nullptr) return last.root;
  add_outer(last.sum, rows.leftCols(used), rows.leftCols(used));
  Matrix& root = last.root = last.sum;
  const double size = root.trace().real();
  root.diagonal().array() +=
      static_cast<double>(std::max<Index>(count(streams), 1)) + settings::kRounding * size;
  close_nulls(open, size + 1, root);
  if (!cholesky(root)) root.setIdentity();
  return root;
}

void Starts::make_beams(Index carrier, const std::vector<Audience>& audiences,
                        const std::vector<Stream>& streams, double leak_weight,
                        std::vector<Matrix>& blocks) const {
  Crowd last;
  for (Index k = 0; k < count(audiences); ++k) {
    const Matrix* root = nullptr;
    for (const Stream& stream : streams) {
      if (stream.signal != k) continue;
      if (root == nullptr) root = &crowd(carrier, k, audiences[k].leak, leak_weight, streams, last);
      Matrix beam = stream.row;
      solve_lower(*root, beam);
      solve_upper(*root, beam);
      if (const double length = beam.norm(); length > kTiny) {
        append(blocks[carrier * count(audiences) + k], beam * (std::sqrt(stream.power) / length));
      }
    }
  }
}

// At full power, with the share that the cones may need spread over all directions.
Point Starts::finished(std::vector<Matrix> blocks) const {
  const Index size = program_.dimension;
  const auto carriers = static_cast<double>(program_.carriers());
  const auto fillers =
      std::count_if(program_.signals.begin(), program_.signals.end(), [](auto& x) { return x.fills; });
  double power = kTiny;
  for (const Matrix& block : blocks) power += block.squaredNorm();
  for (Index b = 0; b < count(blocks); ++b) {
    const Signal& signal = program_.signals[b % count(program_.signals)];
    blocks[b] /= std::sqrt(power);
    if (!signal.fills) continue;
    const double each =
        settings::kFilling / (1 - settings::kFilling) / (carriers * static_cast<double>(size * fillers));
    Matrix covariance = each * Matrix::Identity(size, size);
    add_outer(covariance, blocks[b], blocks[b]);
    const Spectrum found = spectrum(covariance);
    blocks[b] = (found.vectors * found.values.cwiseSqrt().asDiagonal()).rightCols(signal.most_streams);
  }
  Point point(program_, blocks, Vector::Zero(program_.scalars + program_.parameters), 0);
  confine(program_, point, point.x);
  Matrix spent;
  program_.budget.apply(point.factors(point.x), spent);
  // Without any slack, a limit that asks for less power would first meet a saddle.
  if (spent.norm() > 0)
    point.x *= std::sqrt(program_.has_cones() ? 1 - settings::kMostNewPower : 1) / spent.norm();
  if (program_.has_cones() || spent.norm() == 0) fit_slack(program_, point);
  point.x.segment(point.entries(), program_.scalars) = program_.first_scalars;
  point.parameters(program_) = setting_.parameters;
  return point;
}

Point Starts::informed(Index alone) const {
  const Index signals = count(program_.signals);
  const auto is_used = [&](Index k) {
    const Signal& signal = program_.signals[k];
    return signal.worth > 0 && (alone < 0 || k == alone || signal.only_jams);
  };
  std::vector<Matrix> blocks(program_.blocks());
  for (Index c = 0; c < program_.carriers(); ++c) {
    const std::vector<Audience> all = audiences(c);
    std::vector<Stream> antennas;
    Crowd last;
    for (Index k = 0; k < signals; ++k) {
      for (Index j = 0; is_used(k) && j < all[k].own.cols(); ++j) {
        antennas.push_back({k, all[k].own.col(j), 0});
      }
    }
    for (Index k = 0; k < signals; ++k) {
      const Signal& signal = program_.signals[k];
      if (counts_[k] == 0 || !is_used(k)) continue;
      const Matrix& root = crowd(c, k, all[k].leak, 1, antennas, last);
      Matrix& beams = blocks[c * signals + k] = best_rows(all[k].own, root, counts_[k]);
      solve_lower(root, beams);
      solve_upper(root, beams);
      for (Index j = 0; j < beams.cols(); ++j) {
        const auto beam = beams.col(j) /= beams.col(j).norm() + kTiny;
        const double heard = inner(all[k].own, beam).squaredNorm();
        const double leaked = inner(all[k].leak, beam).squaredNorm();
        // A weak receiver that must be served needs no less power than a strong one.
        const double gain = std::max(heard - leaked, 0.0) / (heard + static_cast<double>(count(antennas)));
        const double faint = kFaint * heard / (heard + 1) + kTiny;
        beams.col(j) *=
            std::sqrt(k == alone || (signal.is_needed && j == 0) ? 1 : signal.worth * gain + faint);
      }
    }
  }
  return finished(std::move(blocks));
}

bool Starts::is_crowded() const {
  const auto streams = static_cast<double>(std::accumulate(counts_.begin(), counts_.end(), Index{0}));
  const auto is_narrow = [&](const Matrix& open) { return 2 * open.trace().real() < streams; };
  const std::vector<Matrix>& all = program_.projectors;
  return !all.empty() && program_.carriers() == 1 && std::all_of(all.begin(), all.end(), is_narrow);
}

std::vector<Index> Starts::soloists() const {
  std::vector<Index> found;
  for (Index k = 0; k < count(program_.signals); ++k) {
    const Signal& signal = program_.signals[k];
    if (signal.is_needed) return {};
    if (signal.worth > 0 && !signal.only_jams && (is_crowded() || !signal.leaks.isZero(0)))
      found.push_back(k);
  }
  return found;
}

std::vector<Index> Starts::shared_signals() const {
  std::vector<Index> found;
  for (Index k = 0; k < count(program_.signals); ++k) {
    const Signal& signal = program_.signals[k];
    if (signal.only_jams || (!signal.is_needed && (signal.audience.array() > 0).count() > 1))
      found.push_back(k);
  }
  return found;
}

Choice Starts::random_choice(Random& random) const {
  const Index signals = count(program_.signals);
  std::vector<Index> spare;
  Choice chosen(signals);
  Index served = 0;
  for (Index k = 0; k < signals; ++k) {
    const Signal& signal = program_.signals[k];
    chosen[k] = signal.only_jams ? counts_[k] : std::min<Index>(signal.is_needed ? 1 : 0, counts_[k]);
    served += signal.only_jams ? 0 : chosen[k];
    if (signal.worth > 0) spare.insert(spare.end(), counts_[k] - chosen[k], k);
  }
  // Mostly as many streams as the antennas can keep apart, or a few less.
  const auto most = static_cast<double>(std::min(program_.dimension + 1, served + count(spare)));
  const auto wanted =
      static_cast<Index>(std::ceil(most * std::pow(random.uniform(), 1 / std::sqrt(most + 1))));
  for (; served < wanted && !spare.empty(); ++served) {
    std::swap(spare[random.below(count(spare))], spare.back());
    ++chosen[spare.back()];
    spare.pop_back();
  }
  return chosen;
}

Point Starts::random(Random& random, bool serves_all) const {
  const Index signals = count(program_.signals);
  const Index size = program_.dimension;
  const double blur = random.uniform() < settings::kBlurred ? random.uniform() : 0;
  // Zero forcing knows nothing of what a floor or a lambda asks for.
  const bool is_plain_noise = random.uniform() < 0.5 && !program_.is_shrinkable;
  const double snr = typical_snr();
  std::vector<Matrix> blocks(program_.blocks());
  for (Index c = 0; c < program_.carriers(); ++c) {
    const std::vector<Audience> all = audiences(c);
    const Choice chosen = serves_all ? counts_ : random_choice(random);
    std::vector<Stream> streams;
    for (Index k = 0; k < signals; ++k) {
      if (chosen[k] == 0) continue;
      Matrix rows = random.gaussian(all[k].own.cols(), chosen[k], program_.is_real).colwise().normalized();
      rows = product(all[k].own, rows);
      const double power =
          program_.signals[k].only_jams ? 2 * random.uniform() / static_cast<double>(chosen[k] + 1) : 1;
      for (Index j = 0; j < chosen[k]; ++j) {
        streams.push_back({k, rows.col(j), power * (0.5 + random.uniform())});
      }
    }
    // An eavesdropper may be nulled, or left to the cover of the other signals.
    make_beams(c, all, streams, random.uniform() < 0.5 ? 1 : std::pow(snr + 1, -2 * random.uniform()),
               blocks);
    for (Index k = 0; k < signals; ++k) {
      Matrix& block = blocks[c * signals + k];
      if (is_plain_noise) {
        const Index columns = std::min(counts_[k] + 1, program_.signals[k].most_streams);
        block = -std::log(random.uniform()) * random.gaussian(size, columns, program_.is_real);
      } else if (blur > 0 && block.size() > 0) {
        block += blur / std::sqrt(static_cast<double>(size)) *
                 random.gaussian(size, block.cols(), program_.is_real);
      }
    }
  }
  Point point = finished(std::move(blocks));
  for (double& scalar : point.x.segment(point.entries(), program_.scalars)) {
    if (scalar != 0) scalar *= 2 * random.uniform();
  }
  return point;
}

// Weakest first. A stream's row is that of its node's MMSE filter, so what is aligned outside it stays free.
std::vector<Starts::Stream> Starts::streams_of(const Point& point, Index carrier,
                                               const std::vector<Audience>& audiences) const {
  const Index first = carrier * count(audiences);
  const double amplitude = std::sqrt(static_cast<double>(program_.carriers()));
  std::vector<Stream> streams;
  for (Index k = 0; k < count(audiences); ++k) {
    const Matrix& own = audiences[k].own;
    const auto block = point.block(first + k);
    if (block.cols() == 0 || own.cols() == 0) continue;
    Matrix root = Matrix::Identity(own.cols(), own.cols());
    for (Index other = 0; other < count(audiences); ++other) {
      if (other == k || !disturbs_[other][k]) continue;
      const Matrix noise = amplitude * inner(own, point.block(first + other));
      add_outer(root, noise, noise);
    }
    if (!cholesky(root)) root.setIdentity();
    Matrix filters = inner(own, block);
    solve_lower(root, filters);
    const Spectrum found = spectrum(inner(filters, filters));
    filters = product(filters, found.vectors);
    solve_upper(root, filters);
    for (Index j = std::max<Index>(block.cols() - counts_[k], 0); j < block.cols(); ++j) {
      const double power = product(block, found.vectors.col(j)).squaredNorm();
      const bool is_served = found.values[j] * amplitude * amplitude > settings::kServedSinr ||
                             power * amplitude * amplitude >
                                 settings::kServedPower * point.x.head(point.entries()).squaredNorm();
      if (is_served || (j + 1 == block.cols() && program_.signals[k].is_needed && power > 0))
        streams.push_back({k, product(own, filters.col(j).normalized()), power});
    }
  }
  std::stable_sort(streams.begin(), streams.end(),
                   [](const Stream& a, const Stream& b) { return a.power < b.power; });
  return streams;
}

// Under zero forcing with the inverse Gram matrix C, a stream has the SINR p / C_ii. Without it the others
// share its power, and each C_jj falls by the factor 1 - |C_ij|^2 / (C_ii C_jj).
bool Starts::is_uncontested(const Point& point) const {
  const auto leaks = [](const Signal& x) { return !x.leaks.isZero(0); };
  if (program_.map || program_.carriers() > 1 || program_.has_copies() || !program_.is_staged ||
      !program_.is_shrinkable || !program_.projectors.empty() || !shared_signals().empty() ||
      std::any_of(program_.signals.begin(), program_.signals.end(), leaks))
    return false;
  const std::vector<Audience> all = audiences(0);
  const std::vector<Stream> streams = streams_of(point, 0, all);
  Index antennas = 0;
  for (const Audience& audience : all) antennas += audience.own.cols();
  if (count(streams) < antennas) return false;
  Matrix rows(program_.dimension, antennas);
  Vector worths(antennas);
  for (Index i = 0; i < antennas; ++i) {
    rows.col(i) = streams[i].row;
    worths[i] = program_.signals[streams[i].signal].worth;
  }
  Matrix root = inner(rows, rows);
  if (!cholesky(root)) return false;
  Matrix half = Matrix::Identity(antennas, antennas);
  solve_lower(root, half);
  const Vector diagonal = half.colwise().squaredNorm();
  half.colwise().normalize();
  RealMatrix kept = 1 - inner(half, half).array().abs2();
  kept.diagonal().setOnes();
  const Vector gains = -real_inner(kept.array().log().matrix(), worths);
  for (Index i = 0; i < antennas; ++i) {
    const double rate = worths[i] * std::log1p(streams[i].power / diagonal[i]);
    if (!(rate > settings::kUncontested * (gains[i] + worths[i]))) return false;
  }
  return true;
}

// Single moves come before swaps.
std::vector<Starts::Move> Starts::moves_from(const std::vector<Stream>& streams) const {
  std::vector<Index> room = counts_;
  for (const Stream& stream : streams) --room[stream.signal];
  const auto may_drop = [&](Index i) {
    const Index k = streams[i].signal;
    return !program_.signals[k].only_jams && (!program_.signals[k].is_needed || counts_[k] - room[k] > 1);
  };
  const auto may_add = [&](Index k) { return room[k] > 0 && program_.signals[k].worth > 0; };
  std::vector<Move> moves;
  for (Index k = 0; k < count(room); ++k) {
    if (may_add(k)) moves.push_back({-1, k});
  }
  for (Index i = 0; count(streams) > 1 && i < count(streams); ++i) {
    if (may_drop(i)) moves.push_back({i, -1});
  }
  for (Index i = 0; i < count(streams); ++i) {
    for (Index k = 0; may_drop(i) && k < count(room); ++k) {
      if (may_add(k) && !program_.signals[k].only_jams) moves.push_back({i, k});
    }
  }
  return moves;
}

Index Starts::additions(const Point& point) const {
  const std::vector<Move> moves = moves_from(streams_of(point, 0, audiences(0)));
  return std::count_if(moves.begin(), moves.end(), [](const Move& x) { return x.dropped < 0; });
}

Choice Starts::choice(const Point& point) const {
  Choice found(program_.signals.size());
  for (const Stream& stream : streams_of(point, 0, audiences(0))) {
    if (!program_.signals[stream.signal].only_jams) ++found[stream.signal];
  }
  return found;
}

std::vector<Choice> Starts::moves(const Point& point) const {
  const std::vector<Stream> streams = streams_of(point, 0, audiences(0));
  const Choice own = choice(point);
  std::vector<Choice> found;
  for (const auto& [dropped, added] : moves_from(streams)) {
    Choice& next = found.emplace_back(own);
    if (dropped >= 0) --next[streams[dropped].signal];
    if (added >= 0) ++next[added];
  }
  for (Index c = 1; c < program_.carriers(); ++c) {
    found.resize(std::max(found.size(), moves_from(streams_of(point, c, audiences(c))).size()), own);
  }
  return found;
}

// A leak counts only as far as it stands out from what covers it at the point.
void Starts::cover_leaks(const Point& point, Index carrier, std::vector<Audience>& audiences) const {
  const Index signals = count(audiences);
  const double share = 1 / static_cast<double>(program_.carriers());
  for (Index k = 0; k < signals; ++k) {
    Index columns = 0;
    for (Index node = 0; node < count(program_.nodes); ++node)
      columns += program_.signals[k].leaks[node] != 0 ? program_.nodes[node].rows() : 0;
    Matrix leak(program_.dimension, columns);
    for (Index node = 0; node < count(program_.nodes); ++node) {
      const auto [first, height, copies] = program_.nodes[node];
      const double weight = program_.signals[k].leaks[node] / static_cast<double>(copies);
      for (Index j = 0; weight != 0 && j < copies; ++j) {
        Matrix rows = channels().matrices[carrier].middleRows(first + j * height, height);
        Matrix root = Matrix::Identity(height, height);
        for (Index other = 0; other < signals; ++other) {
          if (!covers_[k][other]) continue;
          const Matrix heard = product(rows, point.block(carrier * signals + other));
          add_outer(root, heard, heard);
        }
        if (cholesky(root)) solve_lower(root, rows);
        leak.middleCols(columns -= height, height) = std::sqrt(share * weight) * rows.adjoint();
      }
    }
    audiences[k].leak = std::move(leak);
  }
}

Point Starts::moved(const Point& point, Index move) const {
  std::vector<Matrix> blocks(program_.blocks());
  for (Index c = 0; c < program_.carriers(); ++c) {
    std::vector<Audience> all = audiences(c);
    std::vector<Stream> streams = streams_of(point, c, all);
    const std::vector<Move> moves = moves_from(streams);
    const auto [dropped, added] = moves.empty() ? Move{-1, -1} : moves[move % count(moves)];
    cover_leaks(point, c, all);
    double typical = kTiny;
    for (const Stream& stream : streams) typical += stream.power / static_cast<double>(count(streams));
    if (added >= 0) {
      // A stream that its own signal drops is still in the crowd, or the signal would just get it back.
      std::vector<Stream> others;
      for (Index i = 0; i < count(streams); ++i) {
        if (i != dropped || streams[i].signal == added) others.push_back(streams[i]);
      }
      Crowd none;
      streams.push_back(
          {added, best_rows(all[added].own, crowd(c, added, all[added].leak, 1, others, none), 1), typical});
    }
    if (dropped >= 0) streams.erase(streams.begin() + dropped);
    make_beams(c, all, streams, 1, blocks);
  }
  return finished(std::move(blocks));
}

}  // namespace cvxsec
