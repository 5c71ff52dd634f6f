#include "search/race.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "local/streams.h"
#include "search/rounding.h"
#include "search/scan.h"

namespace cvxsec {
namespace {

using settings::kFeasible;
using settings::kNear;
using settings::kRound;

// A design that keeps every rule beats one that jams, and that beats one outside the cones.
int standing(const Candidate& candidate, double violation = kFeasible) {
  if (!(candidate.violation <= violation) || candidate.value == -kInfinity) return 0;
  return candidate.jams ? 1 : 2;
}

bool beats(const Candidate& one, const Candidate& other) {
  if (standing(one) != standing(other)) return standing(one) > standing(other);
  if (standing(other) == 0) return one.violation < other.violation;
  // Within rounding, a stationary point beats one that is not.
  const double margin = settings::kSameValue * std::max(other.scale, one.scale);
  return one.value > other.value + (one.is_stationary && !other.is_stationary ? -margin : margin);
}

bool is_rugged(const Program& program) {
  return std::any_of(program.signals.begin(), program.signals.end(), [&](const Signal& x) {
    return !x.leaks.isZero(0) || x.most_streams < program.dimension;
  });
}

Index members_of(const Program& program) {
  Index members = 0;
  for (const LogDet& term : program.log_dets) members += program.nodes[term.node].copies * program.carriers();
  return members;
}

// About the multiplications of one evaluation.
double work_of(const Program& program) {
  double work = 0;
  for (const LogDet& term : program.log_dets) {
    work += static_cast<double>(program.nodes[term.node].height * program.nodes[term.node].rows());
  }
  const auto size = static_cast<double>(program.dimension);
  const auto signals = static_cast<double>(program.signals.size());
  work = signals * (work + size * (size + static_cast<double>(program.rows())));
  work += program.map ? program.map->work() : 0;
  for (const Gram& gram : program.grams) work += std::pow(gram.frame.size(), 3) * 100;
  work *= (program.map ? settings::kSlowClimb : 1) * (program.has_copies() ? settings::kSlowClimb : 1);
  return work * (program.is_dear() ? 10 : 1) * std::sqrt(static_cast<double>(program.carriers()));
}

settings::Effort finish_of(const Program& program) {
  if (program.has_copies()) return settings::kUncertainFinish;
  return program.map ? settings::kHardwareFinish : settings::kFinish;
}

double same_optimum_of(const Program& program) {
  if (!program.balls.empty()) return settings::kHeat.gap;
  return program.map ? settings::kSameSetting : settings::kSameOptimum;
}

}  // namespace

Race::Race(const Program& program, const Options& options, Clock& clock)
    : program_(program),
      options_(options),
      clock_(clock),
      heat_(program.map ? settings::kHardwareHeat : settings::kHeat),
      finish_(finish_of(program)),
      climbers_(std::clamp<Index>(options.threads, 1, kRound)),
      affordable_(
          std::lround(std::clamp<double>(settings::kWork / work_of(program), 2, settings::kMostMoves))),
      reach_(is_rugged(program) ? settings::kRuggedReach : 1),
      same_(same_optimum_of(program)),
      parameters_(options.parameters) {
  finish_.uses_newton = !program.has_copies() || members_of(program) <= settings::kMostMembers;
  heat_.accuracy = std::max(heat_.accuracy, options.accuracy);
  finish_.accuracy = std::max(finish_.accuracy, options.accuracy);
  // A target is not met by coming near it.
  if (program.is_shrinkable) finish_.violation = std::max(finish_.violation, options.accuracy);
}

Climber& Race::climber(Index worker) {
  if (!climbers_[worker]) climbers_[worker] = std::make_unique<Climber>(program_, clock_, options_.limits);
  return *climbers_[worker];
}

Candidate Race::blank(Point point, const Order& order) const {
  Candidate candidate;
  candidate.point = std::move(point);
  candidate.order = order;
  candidate.is_held = is_held_;
  candidate.silenced.resize(program_.signals.size());
  return candidate;
}

// A good setting is far louder than the first.
double Race::staged_snr(const Starts& starts) const {
  return program_.is_staged ? starts.typical_snr() * (program_.map ? settings::kStageRatio : 1) : 0;
}

Candidate Race::informed(const Order& order, const Vector& parameters, Climber& climber) const {
  const Starts starts(program_, order, parameters);
  const double snr = staged_snr(starts);
  const double amplitude = std::sqrt(settings::kColdSnr / (snr + kTiny));
  Candidate candidate = blank(
      amplitude < 1 ? Starts(program_, order, parameters, amplitude).informed() : starts.informed(), order);
  if (program_.has_cones() || !program_.is_staged) climber.fit_power(candidate);
  climber.pass_stages(candidate, snr);
  return candidate;
}

void Race::finish(Candidate& candidate, double cutoff) {
  candidate.is_held = candidate.is_unfinished = false;
  climber().settle(candidate, finish_, cutoff);
  if (candidate.is_hopeless || candidate.violation <= settings::kFinish.violation) return;
  if (candidate.violation <= kFeasible && !program_.is_shrinkable) return;
  const bool was_near = candidate.violation <= 10 * finish_.violation || candidate.violation <= kFeasible;
  climber().restore(candidate);
  if (was_near || standing(candidate) == 0 || climber().is_exhausted(candidate)) return;
  // The climb had lost its way to the cones. From inside them, it may do better.
  Candidate again = candidate;
  again.multipliers.resize(0);
  climber().settle(again, finish_, cutoff);
  if (again.violation > kFeasible) climber().restore(again);
  if (!again.is_hopeless && beats(again, candidate)) candidate = std::move(again);
}

// Among many parameters a finish costs as much as ten heats, so a sound heat leads as it is.
void Race::promote(Candidate& heat, double cutoff) {
  if (program_.map && standing(heat) == 2 && heat.is_stationary && options_.starts != 1) {
    heat.value = heat.estimate;
    heat.is_unfinished = true;
  } else {
    finish(heat, cutoff);
  }
}

bool Race::challenge(Candidate& leader, Candidate heat) {
  if (heat.is_hopeless) return false;
  if (standing(leader) > standing(heat, kNear)) return false;
  const double margin = same_ * leader.scale;
  if (standing(leader) == standing(heat, kNear)) {
    if (standing(leader) == 0 && heat.violation > leader.violation) return false;
    // A finish is worth a gain that is no error of the heat's. Until one has run, any gain is free.
    const double error = program_.balls.empty() ? margin / 10 : margin;
    const double lead = leader.is_unfinished ? 0 : error;
    const double needed = leader.value + (leader.is_stationary ? lead : -margin);
    if (standing(leader) > 0 && heat.estimate <= needed) return false;
  }
  promote(heat, cutoff_for(leader));
  if (heat.is_hopeless || !beats(heat, leader)) return false;
  const bool is_other =
      standing(heat) > standing(leader) || (standing(heat) > 0 && heat.value > leader.value + margin);
  leader = std::move(heat);
  return is_other;
}

std::vector<Candidate> Race::heats(Index number, double cutoff, const Source& source) {
  std::vector<Candidate> found(number);
  clock_.share(number, count(climbers_), [&](Index index, Index worker) {
    found[index] = source(index, climber(worker));
    // Soft penalties lead all starts across a floor to the same side, so every other one has stiff ones.
    // Random parameters spread the starts by themselves.
    settings::Effort effort = heat_;
    if (index % 2 == 1 && program_.is_staged && !program_.is_shrinkable && !program_.map)
      effort.cone_stiffness = finish_.cone_stiffness;
    climber(worker).settle(found[index], effort, cutoff);
  });
  return found;
}

double Race::cutoff_for(const Candidate& leader) const {
  return standing(leader) == 2 ? leader.value - same_ * leader.scale : -kInfinity;
}

bool Race::is_rival(const Candidate& heat, const Candidate& leader) const {
  return heat.estimate > leader.value - static_cast<double>(reach_) * settings::kRival * leader.scale;
}

bool Race::is_over(const Candidate& leader) {
  const bool has_arrived = standing(leader) == 2 && leader.is_stationary && leader.value >= options_.ceiling;
  return has_arrived || climber().is_exhausted(leader);
}

// The best few orders, each with its candidate; the best first.
std::vector<Candidate> Race::scout_orders(Candidate first) {
  // With one lead, 4% of the searches that end unproved missed the best order.
  const Index kept = options_.reordering == Reordering::kAll ? settings::kOrdersEach : 2;
  Orders orders(program_, options_.reordering, first.order);
  std::vector<Candidate> scouts;
  scouts.push_back(std::move(first));
  while (!is_over(scouts[0])) {
    const bool is_sure = options_.reordering == Reordering::kByMultipliers && standing(scouts[0]) > 0;
    if (is_sure && scouts[0].is_stationary && orders.suggestions(scouts[0]).empty()) break;
    const std::optional<Orders::Next> next = orders.next(scouts);
    if (!next) break;
    const double cutoff = count(scouts) == kept && orders.are_many() ? cutoff_for(scouts.back()) : -kInfinity;
    Candidate scout = heats(1, cutoff, [&, from = next->from, order = next->order](Index, Climber& climber) {
      Candidate start = informed(order, parameters_, climber);
      if (from != nullptr && standing(*from) > 0 && start.path.empty()) start.multipliers = from->multipliers;
      return start;
    })[0];
    if (scout.is_hopeless) continue;
    // Among many orders, only the last few are worth the last digits.
    if (orders.are_many() && standing(scout) == 2 && scout.is_stationary) {
      scout.value = scout.estimate;
    } else {
      finish(scout, cutoff);
    }
    if (scout.is_hopeless) continue;
    const auto place =
        std::find_if(scouts.begin(), scouts.end(), [&](auto& other) { return beats(scout, other); });
    scouts.insert(place, std::move(scout));
    scouts.resize(std::min(count(scouts), kept));
  }
  if (!orders.are_many()) return scouts;
  for (Candidate& scout : scouts) finish(scout);
  if (beats(scouts.back(), scouts.front())) std::swap(scouts.back(), scouts.front());
  return scouts;
}

// Carriers meet only through the multipliers, so each may take from any candidate what suits it best.
bool Race::mix_carriers(Candidate& leader, const std::vector<Candidate>& others) {
  const Index signals = count(program_.signals);
  const Vector own = climber().lagrangians(leader, leader.weights);
  Vector best = own.array() + same_ * leader.scale / static_cast<double>(own.size());
  std::vector<Matrix> blocks = leader.point.blocks();
  Channels cuts = leader.cuts;
  bool has_changed = false;
  for (const Candidate& other : others) {
    const Vector theirs = climber().lagrangians(other, leader.weights);
    for (Index c = 0; c < best.size(); ++c) {
      if (!(theirs[c] > best[c])) continue;
      best[c] = theirs[c];
      has_changed = true;
      for (Index b = c * signals; b < (c + 1) * signals; ++b) blocks[b] = other.point.block(b);
      if (program_.balls.empty()) continue;
      cuts.matrices[c] = other.cuts.matrices[c];
      cuts.adjoints[c] = other.cuts.adjoints[c];
    }
  }
  if (!has_changed) return false;
  return challenge(leader, heats(1, -kInfinity, [&](Index, Climber&) {
                     Candidate mixed = blank(
                         Point(program_, blocks, leader.point.reals(), leader.point.slack()), leader.order);
                     mixed.multipliers = leader.multipliers;
                     mixed.cuts = cuts;
                     mixed.is_held = false;
                     return mixed;
                   })[0]);
}

Index Race::try_starts(Candidate& leader, Index number, const Source& source) {
  const bool mixes = program_.carriers() > 1 && standing(leader) > 0 && (is_held_ || !program_.map);
  number = std::min(number, left_);
  left_ -= number;
  const std::vector<Candidate> found = heats(number, mixes ? -kInfinity : cutoff_for(leader), source);
  Index repeats = 0;
  bool is_beaten = false;
  for (const Candidate& heat : found) {
    is_beaten = challenge(leader, heat) || is_beaten;
    const bool is_same = standing(leader) > 0 ? heat.estimate >= cutoff_for(leader) && !heat.is_hopeless
                                              : standing(heat, kNear) == 0;
    repeats += is_same ? 1 : 0;
    if (!mixes && !is_same && standing(heat, kNear) == 2 && is_rival(heat, leader)) rivals_.push_back(heat);
  }
  if (mixes && !clock_.is_late()) is_beaten = mix_carriers(leader, found) || is_beaten;
  return is_beaten ? -1 : repeats;
}

Candidate Race::cold(Point point, const Order& order, Climber& climber) const {
  Candidate candidate = blank(std::move(point), order);
  if (program_.has_cones() || !program_.is_staged) climber.fit_power(candidate);
  return candidate;
}

void Race::try_all(Candidate& leader, Index number, const Source& source) {
  for (Index done = 0; done < number && left_ > 0 && !is_over(leader); done += kRound) {
    try_starts(leader, std::min(kRound, number - done),
               [&](Index i, Climber& climber) { return source(done + i, climber); });
  }
}

// When the planned moves are spent, the best rival that is left becomes their origin.
void Race::plan_from_rivals(const Candidate& leader, Neighbourhood& neighbours) {
  while (neighbours.left() == 0 && !rivals_.empty()) {
    const auto best = std::max_element(rivals_.begin(), rivals_.end(),
                                       [](auto& a, auto& b) { return a.estimate < b.estimate; });
    if (is_rival(*best, leader)) neighbours.plan(*best, false);
    rivals_.erase(best);
  }
}

// Random starts and moves in turn, until they find nothing new.
void Race::draw_and_move(Candidate& leader, const Starts& starts) {
  const Order order = leader.order;
  const bool is_free = program_.map && !is_held_;
  Index most_drawn = std::min(affordable_, reach_ * settings::kMostStarts);
  const double snr = is_free ? staged_snr(starts) : 0;
  // Several stages make a start about twice as dear.
  if (snr > settings::kColdSnr * settings::kStageRatio) most_drawn = most_drawn / 2 + 1;
  Neighbourhood neighbours(program_, starts, affordable_);
  Index moves_left = settings::kOrigins * affordable_;
  Index drawn = 0;
  Index repeats = 0;
  bool is_leader_new = true;
  while (left_ > 0 && !is_over(leader)) {
    // Moves wait for a leader that is worth them.
    const bool may_move = drawn >= std::min(2 * kRound, most_drawn) && moves_left > 0 && standing(leader) > 0;
    const bool may_draw =
        repeats < (is_free ? settings::kSettingRepeats : settings::kRepeats) && drawn < most_drawn;
    if (may_move && std::exchange(is_leader_new, false)) neighbours.plan(leader, true);
    if (may_move && !may_draw) plan_from_rivals(leader, neighbours);
    Index found = 0;
    if (may_move && neighbours.left() > 0) {
      const Index number = std::min(kRound, neighbours.left());
      const auto moved = [&](Index i, Climber& climber) {
        Candidate candidate = cold(neighbours.next(i), order, climber);
        // The parameters are the work of the origin's path.
        if (program_.map) candidate.path = neighbours.origin().path;
        return candidate;
      };
      // A move that leads back to the leader is no sign that the leader is the best.
      found = std::min<Index>(0, try_starts(leader, number, moved));
      neighbours.pass(number);
      moves_left -= number;
    } else if (may_draw || options_.starts > 0) {
      const Index number = options_.starts > 0 ? kRound : std::min(kRound, most_drawn - drawn);
      found = try_starts(leader, number, [&](Index i, Climber& climber) {
        Random random(options_.seed, drawn + i);
        if (!is_free) return cold(starts.random(random), order, climber);
        const Vector parameters = program_.map->random(random);
        // At high SNR, random beams seldom climb far enough to show how good a setting is.
        if (snr > settings::kColdSnr && i % 2 == 1) return informed(order, parameters, climber);
        return cold(starts.at(parameters).random(random), order, climber);
      });
      drawn += number;
    } else {
      break;
    }
    repeats = found < 0 ? 0 : repeats + found;
    is_leader_new = is_leader_new || found < 0;
  }
}

// Greedy user selection (Dimic and Sidiropoulos, 2005): adds the stream that gains most, while one gains.
Candidate Race::grown(Candidate candidate, const Starts& starts, Climber& climber) const {
  for (bool has_grown = true; std::exchange(has_grown, false) && !clock_.is_late();) {
    const Point origin = candidate.point;
    for (Index move = 0, end = starts.additions(origin); move < end; ++move) {
      Candidate wider = cold(starts.moved(origin, move), candidate.order, climber);
      climber.measure(wider);
      if (!beats(wider, candidate)) continue;
      candidate = std::move(wider);
      has_grown = candidate.point.columns() > origin.columns();
    }
  }
  return candidate;
}

void Race::explore(Candidate& leader, const std::vector<Candidate>& guesses) {
  const Order order = leader.order;
  const Starts starts(program_, order, is_held_ ? Vector(leader.point.parameters(program_)) : parameters_);
  rivals_.clear();
  try_all(leader, count(guesses), [&](Index i, Climber&) { return blank(guesses[i].point, order); });
  const std::vector<Index> alone = starts.soloists();
  try_all(leader, std::min(count(alone), affordable_), [&](Index i, Climber& climber) {
    Candidate start = cold(starts.informed(alone[i]), order, climber);
    if (!starts.is_crowded()) return start;
    climber.measure(start);
    return grown(std::move(start), starts, climber);
  });
  draw_and_move(leader, starts);
  // The other beams take their shape from a common signal or the noise, and no move of one stream undoes
  // that.
  for (const Index k : starts.shared_signals()) {
    const Point rest = without_signal(program_, leader.point, k);
    if (rest.columns() == 0 || rest.columns() == leader.point.columns()) continue;
    try_all(leader, 1, [&](Index, Climber& climber) { return cold(rest, order, climber); });
  }
}

// A climb that was cut short may break the hardware's own limits. Quieter beams may keep them, and the first
// setting does.
void Race::rescue(Candidate& leader) {
  Candidate other = leader;
  other.is_stationary = false;
  for (Index i = 0; i < settings::kShrinks && standing(other) == 0 && std::isfinite(other.violation); ++i)
    climber().shrink(other);
  if (standing(other) == 0) {
    other = cold(Starts(program_, leader.order, options_.parameters).informed(), leader.order, climber());
    climber().measure(other);
  }
  if (standing(other) > 0 && program_.map->grid.off(other.point.parameters(program_)) == 0)
    leader = std::move(other);
}

void Race::conclude(Candidate& leader) {
  if (standing(leader) == 0 && program_.map_values > 0) rescue(leader);
  if (standing(leader) == 0) return;
  climber().drop_useless_signals(leader);
  if (leader.point.columns() == 0 || (leader.value > settings::kSameValue * leader.scale && !leader.jams))
    return;
  // No design is worse than silence, if that is one.
  Candidate silence = blank(
      Point(program_, std::vector<Matrix>(program_.blocks()), 0 * leader.point.reals(), 1), leader.order);
  silence.point.parameters(program_) = leader.point.parameters(program_);
  climber().measure(silence);
  if (standing(silence) == 0 || (beats(leader, silence) && leader.value > silence.value)) return;
  silence.path = leader.path;
  silence.is_given = leader.is_given;
  finish(silence);
  if (!beats(leader, silence)) leader = std::move(silence);
}

// Orders, and then starts and moves in the best of them. `used` starts have run already.
void Race::search(Candidate& leader, const std::vector<Candidate>& guesses, Index used) {
  std::vector<Candidate> scouts{std::move(leader)};
  if (options_.reordering != Reordering::kNone && program_.ordered > 1)
    scouts = scout_orders(std::move(scouts[0]));
  if (options_.reordering == Reordering::kByMultipliers) scouts.resize(1);
  for (Index i = 0; i < count(scouts) && options_.starts != 1 && !is_over(scouts[0]); ++i) {
    left_ = options_.starts > 0 ? options_.starts - used : std::numeric_limits<Index>::max();
    explore(scouts[i], guesses);
    if (i > 0 && beats(scouts[i], scouts[0])) std::swap(scouts[0], scouts[i]);
  }
  leader = std::move(scouts[0]);
}

// The best on the grid, from dives of the relaxed leader and from other settings. `leader` may be empty.
Candidate Race::rounded(const Candidate& relaxed, Candidate leader) {
  const ChannelMap& map = *program_.map;
  const Starts starts(program_, relaxed.order, parameters_);
  const Index dives =
      options_.starts > 0 ? (options_.starts + 1) / 2 : std::min(affordable_, settings::kDives);
  const auto source = [&](Index i, Climber& climber) {
    Random random(options_.seed, i);
    Candidate candidate = relaxed;
    if (i % 2 == 1) {
      candidate = cold(starts.at(map.random(random)).random(random), relaxed.order, climber);
      if (i % 4 == 1) climber.settle(candidate, heat_);
    }
    dive(program_, climber, candidate, i > 0 ? 1 : 0, random);
    descend(program_, climber, candidate, settings::kNeighbours);
    return candidate;
  };
  Candidate first = source(0, climber());
  finish(first);
  if (!beats(leader, first) || leader.point.x.size() == 0) leader = std::move(first);
  left_ = std::numeric_limits<Index>::max();
  if (options_.starts == 1) return leader;
  try_all(leader, 2 * dives, [&](Index i, Climber& climber) { return source(i + 1, climber); });
  if (map.grid.settings() <=
      std::min(settings::kMostSettings, static_cast<double>(settings::kDives * affordable_))) {
    try_all(leader, std::lround(map.grid.settings()), [&](Index i, Climber& climber) {
      return cold(starts.at(map.grid.setting(i, relaxed.point.parameters(program_))).informed(),
                  relaxed.order, climber);
    });
  }
  move_hardware(leader);
  return leader;
}

void Race::move_hardware(Candidate& leader) {
  Candidate moved = leader;
  descend(program_, climber(), moved, affordable_);
  challenge(leader, std::move(moved));
}

// From the leader, and from random settings, until scans find nothing new.
void Race::scan_hardware(Candidate& leader) {
  const Candidate origin = leader;
  const Starts starts(program_, origin.order, parameters_);
  const auto source = [&](Index i, Climber& climber) {
    Random random(options_.seed, i);
    const auto start_at = [&](const Vector& parameters) {
      return cold(starts.at(parameters).informed(), origin.order, climber);
    };
    Candidate candidate = i == 0 ? origin : start_at(program_.map->random(random));
    climber.settle(candidate, heat_);
    if (program_.has_grid() && i > 0) {
      dive(program_, climber, candidate, 1, random);
      descend(program_, climber, candidate, settings::kNeighbours);
    }
    scan(program_, climber, candidate, start_at, affordable_, random);
    return candidate;
  };
  left_ = options_.starts > 0 ? (options_.starts + 1) / 2 : std::min(affordable_, settings::kScans);
  // One move has seen all that there is, from any start.
  if (program_.map->moves() == 1) left_ = 1;
  for (Index done = 0, repeats = 0; left_ > 0 && !is_over(leader); done += kRound) {
    const Index found =
        try_starts(leader, kRound, [&](Index i, Climber& climber) { return source(done + i, climber); });
    repeats = found < 0 ? 0 : repeats + found;
    if (repeats >= settings::kScanRepeats && options_.starts == 0) return;
  }
}

Candidate Race::run(std::vector<Candidate> given) {
  const Order& order = options_.order;
  Candidate leader;
  const bool is_resumed = options_.has_start && given[0].multipliers.size() > 0;
  Index used = options_.has_start && !is_resumed ? 1 : 0;
  if (options_.has_start) {
    leader = std::move(given[0]);
    given.erase(given.begin());
    leader.is_given = true;
    if (program_.map && !is_resumed && !program_.has_grid()) {
      climber().settle(leader, heat_);
      promote(leader);
    } else {
      finish(leader);
    }
  }
  // A start on the grid stays there, and waits for the roundings.
  Candidate on_grid;
  if (options_.has_start && program_.has_grid() && program_.map->grid.off(parameters_) == 0) {
    if (options_.starts == 1 && is_resumed) return leader;
    on_grid = leader;
    for (Index i = 0; i < parameters_.size(); ++i)
      parameters_[i] += program_.map->grid.levels(i) >= 0 ? settings::kLeastScale : 0;
  }
  if (!options_.has_start || (options_.starts != 1 && !is_over(leader))) {
    Candidate first = heats(
        1, -kInfinity, [&](Index, Climber& climber) { return informed(order, parameters_, climber); })[0];
    ++used;
    if (options_.has_start) {
      challenge(leader, std::move(first));
    } else {
      leader = std::move(first);
      promote(leader);
    }
  }
  search(leader, given, used);
  if (program_.has_grid()) leader = rounded(leader, std::move(on_grid));
  if (program_.map && program_.map->moves() > 0 && options_.starts != 1) scan_hardware(leader);
  // At one setting, other streams may suit a grid, and the carriers can be mixed.
  if (program_.map && (program_.map->grid.holds_any() || program_.carriers() > 1)) {
    is_held_ = true;
    parameters_ = leader.point.parameters(program_);
    search(leader, {}, used);
  }
  if (leader.is_unfinished) finish(leader);
  conclude(leader);
  return leader;
}

Candidate Race::restore(std::vector<Candidate> given) {
  const Order& order = options_.order;
  Candidate candidate =
      given.empty() ? blank(Starts(program_, order, parameters_).informed(), order) : std::move(given[0]);
  climber().measure(candidate);
  if (candidate.violation > options_.accuracy) climber().restore(candidate, options_.accuracy);
  return candidate;
}

}  // namespace cvxsec
