#include "search/multistart.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "local/streams.h"
#include "search/ranking.h"

namespace cvxsec {
namespace {

using settings::kFeasible;
using settings::kNear;
using settings::kRound;

bool is_rugged(const Program& program) {
  return std::any_of(program.signals.begin(), program.signals.end(), [&](const Signal& x) {
    return !x.leaks.isZero(0) || x.most_streams < program.dimension;
  });
}

Index members_of(const Program& program) {
  Index members = 0;
  for (const LogDet& term : program.log_dets)
    members += program.members(term.node).copies * program.carriers();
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
  work *= (program.map ? settings::kSlowSolve : 1) * (program.has_copies() ? settings::kSlowSolve : 1);
  return work * (program.is_expensive() ? 10 : 1) * std::sqrt(static_cast<double>(program.carriers()));
}

settings::Effort coarse_of(const Program& program) {
  if (program.has_paths()) return settings::kPathCoarse;
  return program.map ? settings::kHardwareCoarse : settings::kCoarse;
}

settings::Effort refinement_of(const Program& program) {
  if (program.has_copies()) return settings::kUncertainRefinement;
  return program.map ? settings::kHardwareRefinement : settings::kRefinement;
}

double same_optimum_of(const Program& program) {
  if (!program.balls.empty()) return settings::kCoarse.gap;
  return program.map ? settings::kSameSetting : settings::kSameOptimum;
}

}  // namespace

Multistart::Multistart(const Program& program, const Options& options, Clock& clock)
    : program_(program),
      options_(options),
      clock_(clock),
      coarse_(coarse_of(program)),
      refinement_(refinement_of(program)),
      solvers_(std::clamp<Index>(options.threads, 1, kRound)),
      affordable_(std::lround(
          std::clamp<double>(settings::kWork / work_of(program), 2,
                             program.has_paths() ? settings::kPathStarts : settings::kMostMoves))),
      reach_(is_rugged(program) ? settings::kRuggedReach : 1),
      same_(same_optimum_of(program)),
      parameters_(options.parameters),
      seed_(options.seed) {
  refinement_.uses_newton =
      !program.has_copies() || program.has_paths() || members_of(program) <= settings::kMostMembers;
  if (program.map && program.carriers() > 1)
    carrier_of_parameter_ = program.map->carriers_of_parameters(program.channels);
  coarse_.accuracy = std::max(coarse_.accuracy, options.accuracy);
  refinement_.accuracy = std::max(refinement_.accuracy, options.accuracy);
  // A target is not met by coming near it.
  if (program.is_shrinkable) refinement_.violation = std::max(refinement_.violation, options.accuracy);
}

LocalSolver& Multistart::solver(Index worker) {
  if (!solvers_[worker]) solvers_[worker] = std::make_unique<LocalSolver>(program_, clock_, options_.limits);
  return *solvers_[worker];
}

Candidate Multistart::blank(Point point, const Order& order) const {
  Candidate candidate;
  candidate.point = std::move(point);
  candidate.order = order;
  candidate.is_held = is_held_;
  candidate.silenced.resize(program_.signals.size());
  return candidate;
}

// A good setting has a far higher SNR than the first.
double Multistart::staged_snr(const Starts& starts) const {
  return program_.is_staged ? starts.typical_snr() * (program_.map ? settings::kStageRatio : 1) : 0;
}

Candidate Multistart::informed(const Order& order, const Vector& parameters, LocalSolver& solver) const {
  const Starts starts(program_, order, parameters);
  const double snr = staged_snr(starts);
  const double amplitude = std::sqrt(settings::kColdSnr / (snr + kTiny));
  Candidate candidate = blank(
      amplitude < 1 ? Starts(program_, order, parameters, amplitude).informed() : starts.informed(), order);
  if (program_.has_cones() || !program_.is_staged) solver.fit_power(candidate);
  solver.pass_stages(candidate, snr);
  return candidate;
}

void Multistart::refine(Candidate& candidate, double cutoff) {
  candidate.is_held = candidate.is_coarse = false;
  solver().solve(candidate, refinement_, cutoff);
  if (candidate.is_hopeless || candidate.violation <= settings::kRefinement.violation) return;
  if (candidate.violation <= kFeasible && !program_.is_shrinkable) return;
  const bool was_near = candidate.violation <= 10 * refinement_.violation || candidate.violation <= kFeasible;
  solver().restore(candidate);
  if (was_near || feasibility_rank(candidate) == 0 || solver().is_exhausted(candidate)) return;
  // The local solve had lost its way to the cones. From inside them, it may do better.
  Candidate again = candidate;
  again.multipliers.resize(0);
  solver().solve(again, refinement_, cutoff);
  if (again.violation > kFeasible) solver().restore(again);
  if (!again.is_hopeless && beats(again, candidate)) candidate = std::move(again);
}

// Among many parameters a refinement costs as much as ten coarse solves, so a feasible, stationary
// one becomes the incumbent unrefined.
void Multistart::promote(Candidate& coarse, double cutoff) {
  if (program_.map && feasibility_rank(coarse) == 2 && coarse.is_stationary && options_.starts != 1) {
    coarse.value = coarse.estimate;
    coarse.is_coarse = true;
  } else {
    refine(coarse, cutoff);
  }
}

bool Multistart::challenge(Candidate& incumbent, Candidate coarse) {
  if (coarse.is_hopeless) return false;
  if (feasibility_rank(incumbent) > feasibility_rank(coarse, kNear)) return false;
  const double margin = same_ * incumbent.scale;
  if (feasibility_rank(incumbent) == feasibility_rank(coarse, kNear)) {
    if (feasibility_rank(incumbent) == 0 && coarse.violation > incumbent.violation) return false;
    // A refinement is worth a gain that is no error of the coarse solve's. Until one has run, any gain is
    // free.
    const double error = program_.balls.empty() ? margin / 10 : margin;
    const double lead = incumbent.is_coarse ? 0 : error;
    const double needed = incumbent.value + (incumbent.is_stationary ? lead : -margin);
    if (feasibility_rank(incumbent) > 0 && coarse.estimate <= needed) return false;
  }
  promote(coarse, cutoff_for(incumbent));
  if (coarse.is_hopeless || !beats(coarse, incumbent)) return false;
  const bool is_other = feasibility_rank(coarse) > feasibility_rank(incumbent) ||
                        (feasibility_rank(coarse) > 0 && coarse.value > incumbent.value + margin);
  incumbent = std::move(coarse);
  return is_other;
}

std::vector<Candidate> Multistart::coarse_solves(Index number, double cutoff, const Source& source) {
  std::vector<Candidate> found(number);
  clock_.share(number, count(solvers_), [&](Index index, Index worker) {
    found[index] = source(index, solver(worker));
    // Soft penalties lead all starts across a floor to the same side, so every other one has stiff ones.
    // Random parameters spread the starts by themselves.
    settings::Effort effort = coarse_;
    if (index % 2 == 1 && program_.is_staged && !program_.is_shrinkable && !program_.map)
      effort.cone_stiffness = refinement_.cone_stiffness;
    solver(worker).solve(found[index], effort, cutoff);
  });
  return found;
}

double Multistart::cutoff_for(const Candidate& incumbent) const {
  return feasibility_rank(incumbent) == 2 ? incumbent.value - same_ * incumbent.scale : -kInfinity;
}

// Whether the objective may be a variable under limits, as in an epigraph form. That creeps up with the
// multipliers, so no step's promise tells where it will end.
bool Multistart::has_free_floor() const {
  return program_.map && program_.map_values > 0 && program_.counts_forms && !program_.is_shrinkable &&
         !program_.has_paths();
}

bool Multistart::is_runner_up(const Candidate& coarse, const Candidate& incumbent) const {
  return coarse.estimate >
         incumbent.value - static_cast<double>(reach_) * settings::kRunnerUp * incumbent.scale;
}

bool Multistart::is_over(const Candidate& incumbent) {
  const bool has_arrived =
      feasibility_rank(incumbent) == 2 && incumbent.is_stationary && incumbent.value >= options_.ceiling;
  return has_arrived || solver().is_exhausted(incumbent);
}

// The best few orders, each with its candidate; the best first.
std::vector<Candidate> Multistart::try_orders(Candidate first) {
  // With one trial order kept, 4% of the searches that end unproved missed the best order.
  const Index kept = options_.reordering == Reordering::kAll ? settings::kOrdersEach : 2;
  Orders orders(program_, options_.reordering, first.order);
  std::vector<Candidate> trials;
  trials.push_back(std::move(first));
  while (!is_over(trials[0])) {
    const bool is_sure = options_.reordering == Reordering::kByMultipliers && feasibility_rank(trials[0]) > 0;
    if (is_sure && trials[0].is_stationary && orders.suggestions(trials[0]).empty()) break;
    const std::optional<Orders::Next> next = orders.next(trials);
    if (!next) break;
    const double cutoff = count(trials) == kept && orders.are_many() ? cutoff_for(trials.back()) : -kInfinity;
    Candidate trial =
        coarse_solves(1, cutoff, [&, from = next->from, order = next->order](Index, LocalSolver& solver) {
          Candidate start = informed(order, parameters_, solver);
          if (from != nullptr && feasibility_rank(*from) > 0 && start.path.empty())
            start.multipliers = from->multipliers;
          return start;
        })[0];
    if (trial.is_hopeless) continue;
    // Among many orders, only the last few are worth the last digits.
    if (orders.are_many() && feasibility_rank(trial) == 2 && trial.is_stationary) {
      trial.value = trial.estimate;
    } else {
      refine(trial, cutoff);
    }
    if (trial.is_hopeless) continue;
    const auto place =
        std::find_if(trials.begin(), trials.end(), [&](auto& other) { return beats(trial, other); });
    trials.insert(place, std::move(trial));
    trials.resize(std::min(count(trials), kept));
  }
  if (!orders.are_many()) return trials;
  for (Candidate& trial : trials) refine(trial);
  if (beats(trials.back(), trials.front())) std::swap(trials.back(), trials.front());
  return trials;
}

// Carriers meet only through the multipliers, so each may take from any candidate what suits it best.
bool Multistart::mix_carriers(Candidate& incumbent, const std::vector<Candidate>& others) {
  const Index signals = count(program_.signals);
  const Vector own = solver().lagrangians(incumbent, incumbent);
  Vector best = own.array() + same_ * incumbent.scale / static_cast<double>(own.size());
  std::vector<Matrix> blocks = incumbent.point.blocks();
  Channels cuts = incumbent.cuts;
  std::vector<const Candidate*> donors(own.size(), &incumbent);
  bool has_changed = false;
  for (const Candidate& other : others) {
    const Vector theirs = solver().lagrangians(other, incumbent);
    for (Index c = 0; c < best.size(); ++c) {
      if (!(theirs[c] > best[c])) continue;
      best[c] = theirs[c];
      has_changed = true;
      donors[c] = &other;
      for (Index b = c * signals; b < (c + 1) * signals; ++b) blocks[b] = other.point.block(b);
      if (program_.balls.empty()) continue;
      cuts.matrices[c] = other.cuts.matrices[c];
      cuts.adjoints[c] = other.cuts.adjoints[c];
    }
  }
  if (!has_changed) return false;
  Point point(program_, blocks, incumbent.point.reals(), incumbent.point.slack());
  for (Index i = 0; i < count(carrier_of_parameter_); ++i)
    point.parameters(program_)[i] = donors[carrier_of_parameter_[i]]->point.parameters(program_)[i];
  return challenge(incumbent, coarse_solves(1, -kInfinity, [&](Index, LocalSolver&) {
                     Candidate mixed = blank(point, incumbent.order);
                     mixed.multipliers = incumbent.multipliers;
                     mixed.cuts = cuts;
                     mixed.is_held = false;
                     return mixed;
                   })[0]);
}

Index Multistart::try_starts(Candidate& incumbent, Index number, const Source& source, bool are_moves) {
  const bool mixes = program_.carriers() > 1 && feasibility_rank(incumbent) > 0 &&
                     incumbent.multipliers.size() > 0 &&
                     (is_held_ || !program_.map || !carrier_of_parameter_.empty());
  const bool is_counted = !are_moves && !is_held_;
  if (is_counted) {
    number = std::min(number, left_);
    left_ -= number;
    started_ += number;
  }
  // A start is cut off before it gets the streams that it lacks, and those may bring what they have before.
  const double cutoff =
      cutoff_for(incumbent) -
      settings::kWideningHope * std::min(incumbent.widening, settings::kRunnerUp * incumbent.scale);
  const std::vector<Candidate> found =
      coarse_solves(number, mixes || has_free_floor() ? -kInfinity : cutoff, source);
  Index repeats = 0;
  bool is_beaten = false;
  for (const Candidate& coarse : found) {
    const bool is_new = challenge(incumbent, coarse);
    is_beaten = is_new || is_beaten;
    const bool is_same = feasibility_rank(incumbent) > 0
                             ? coarse.estimate >= cutoff_for(incumbent) && !coarse.is_hopeless
                             : feasibility_rank(coarse, kNear) == 0;
    repeats += is_same ? 1 : 0;
    hits_ = is_new ? 1 : hits_ + (is_same && is_counted ? 1 : 0);
    if (!mixes && !is_same && feasibility_rank(coarse, kNear) == 2 && is_runner_up(coarse, incumbent))
      runners_up_.push_back(coarse);
  }
  if (mixes && !clock_.is_late()) is_beaten = mix_carriers(incumbent, found) || is_beaten;
  return is_beaten ? -1 : repeats;
}

Candidate Multistart::cold(Point point, const Order& order, LocalSolver& solver) const {
  Candidate candidate = blank(std::move(point), order);
  if (program_.has_cones() || !program_.is_staged) solver.fit_power(candidate);
  return candidate;
}

void Multistart::try_all(Candidate& incumbent, Index number, const Source& source) {
  for (Index done = 0; done < number && left_ > 0 && !is_over(incumbent); done += kRound) {
    try_starts(incumbent, std::min(kRound, number - done),
               [&](Index i, LocalSolver& solver) { return source(done + i, solver); });
  }
}

// When the planned moves are spent, the best runner-up that is left becomes their origin.
void Multistart::plan_from_runners_up(const Candidate& incumbent, Neighbourhood& neighbours) {
  while (neighbours.left() == 0 && !runners_up_.empty()) {
    const auto best = std::max_element(runners_up_.begin(), runners_up_.end(),
                                       [](auto& a, auto& b) { return a.estimate < b.estimate; });
    if (is_runner_up(*best, incumbent)) neighbours.plan(*best, false);
    runners_up_.erase(best);
  }
}

// A slot in which an eavesdropper is nearer falls silent, and its place then has no gradient. So a start is
// the best of some random paths.
Candidate Multistart::likely_path(const Order& order, Random& random, LocalSolver& solver) const {
  Candidate best;
  for (Index trial = 0; trial < settings::kPathTrials; ++trial) {
    Candidate other = blank(Starts(program_, order, program_.map->random(random)).informed(), order);
    solver.measure(other);
    if (trial == 0 || other.value > best.value) best = std::move(other);
  }
  return cold(std::move(best.point), order, solver);
}

Candidate Multistart::random_setting(const Starts& starts, const Order& order, bool is_informed,
                                     Random& random, LocalSolver& solver) const {
  if (program_.has_paths()) return likely_path(order, random, solver);
  const Vector parameters = program_.map->random(random);
  return is_informed ? informed(order, parameters, solver)
                     : cold(starts.at(parameters).random(random), order, solver);
}

// Whether no path so far has brought any rate.
bool Multistart::is_path_lost(const Candidate& incumbent) const {
  const bool has_rate = incumbent.rates.size() > 0 && incumbent.rates.maxCoeff() > settings::kLeastScale;
  return program_.has_paths() && !is_held_ && !has_rate;
}

// Random starts and moves in turn, until they find nothing new.
void Multistart::draw_and_move(Candidate& incumbent, const Starts& starts) {
  const Order order = incumbent.order;
  const bool is_free = program_.map && !is_held_;
  Index most_drawn = std::min(affordable_, reach_ * settings::kMostStarts);
  const double snr = is_free ? staged_snr(starts) : 0;
  // Several stages make a start about twice as expensive.
  if (snr > settings::kColdSnr * settings::kStageRatio) most_drawn = most_drawn / 2 + 1;
  // At high SNR or under a floor, random beams seldom improve enough to show how good a setting is.
  const bool needs_good_beams = snr > settings::kColdSnr || has_free_floor();
  Neighbourhood neighbours(program_, starts, affordable_);
  // Along a path, the streams move once it is held.
  Index moves_left = is_free && program_.has_paths() ? 0 : settings::kOrigins * affordable_;
  Index drawn = 0;
  Index repeats = 0;
  bool is_incumbent_new = true;
  while (left_ > 0 && !is_over(incumbent)) {
    // Moves wait for an incumbent that is worth them.
    const bool may_move =
        drawn >= std::min(2 * kRound, most_drawn) && moves_left > 0 && feasibility_rank(incumbent) > 0;
    const bool is_lost = is_path_lost(incumbent);
    if (is_lost && drawn >= most_drawn && drawn < settings::kMostStarts) most_drawn += kRound;
    const bool may_draw = (is_lost || repeats < (is_free ? settings::kSettingRepeats : settings::kRepeats)) &&
                          drawn < most_drawn;
    if (may_move && std::exchange(is_incumbent_new, false)) neighbours.plan(incumbent, true);
    if (may_move && !may_draw) plan_from_runners_up(incumbent, neighbours);
    Index found = 0;
    if (may_move && neighbours.left() > 0) {
      const Index number = std::min(kRound, neighbours.left());
      const auto moved = [&](Index i, LocalSolver& solver) {
        Candidate candidate = cold(neighbours.next(i), order, solver);
        // The parameters are the work of the origin's path.
        if (program_.map) candidate.path = neighbours.origin().path;
        return candidate;
      };
      // A move that leads back to the incumbent is no sign that the incumbent is the best.
      found = std::min<Index>(0, try_starts(incumbent, number, moved, true));
      neighbours.pass(number);
      moves_left -= number;
    } else if (may_draw) {
      const Index number = std::min(kRound, most_drawn - drawn);
      found = try_starts(incumbent, number, [&](Index i, LocalSolver& solver) {
        Random random(seed_, drawn + i);
        if (!is_free) return cold(starts.random(random), order, solver);
        return random_setting(starts, order, needs_good_beams && i % 2 == 1, random, solver);
      });
      drawn += number;
    } else {
      break;
    }
    repeats = found < 0 ? 0 : repeats + found;
    is_incumbent_new = is_incumbent_new || found < 0;
  }
}

// Greedy user selection (Dimic and Sidiropoulos, 2005): adds the stream that gains most, while one gains.
Candidate Multistart::grown(Candidate candidate, const Starts& starts, LocalSolver& solver) const {
  for (bool has_grown = true; std::exchange(has_grown, false) && !clock_.is_late();) {
    const Point origin = candidate.point;
    for (Index move = 0, end = starts.additions(origin); move < end; ++move) {
      Candidate wider = cold(starts.moved(origin, move), candidate.order, solver);
      solver.measure(wider);
      if (!beats(wider, candidate)) continue;
      candidate = std::move(wider);
      has_grown = candidate.point.columns() > origin.columns();
    }
  }
  return candidate;
}

// Where no other choice of streams can compete, one more start must agree.
bool Multistart::is_confirmed(Candidate& incumbent, const Starts& starts) {
  if (feasibility_rank(incumbent) < 2 || !incumbent.is_stationary || left_ == 0 || seed_ != options_.seed ||
      !starts.is_uncontested(incumbent.point))
    return false;
  const Order order = incumbent.order;
  return try_starts(incumbent, 1, [&](Index, LocalSolver& solver) {
           Random random(seed_, -2);
           return cold(starts.random(random, true), order, solver);
         }) == 1;
}

void Multistart::explore(Candidate& incumbent, const std::vector<Candidate>& guesses) {
  const Order order = incumbent.order;
  const Starts starts(program_, order, is_held_ ? Vector(incumbent.point.parameters(program_)) : parameters_);
  runners_up_.clear();
  if (is_confirmed(incumbent, starts)) return;
  try_all(incumbent, count(guesses), [&](Index i, LocalSolver&) { return blank(guesses[i].point, order); });
  const bool is_new = count(program_.signals) > 1 || !program_.has_paths();
  const std::vector<Index> alone = is_new ? starts.soloists() : std::vector<Index>();
  try_all(incumbent, seed_ == options_.seed ? std::min(count(alone), affordable_) : 0,
          [&](Index i, LocalSolver& solver) {
            Candidate start = cold(starts.informed(alone[i]), order, solver);
            if (!starts.is_crowded()) return start;
            solver.measure(start);
            return grown(std::move(start), starts, solver);
          });
  draw_and_move(incumbent, starts);
  // The other beams take their shape from a common signal or the noise, and no move of one stream undoes
  // that.
  for (const Index k : starts.shared_signals()) {
    const Point rest = without_signal(program_, incumbent.point, k);
    if (rest.columns() == 0 || rest.columns() == incumbent.point.columns()) continue;
    try_all(incumbent, 1, [&](Index, LocalSolver& solver) { return cold(rest, order, solver); });
  }
}

void Multistart::conclude(Candidate& incumbent) {
  if (feasibility_rank(incumbent) == 0 && program_.map_values > 0) rescue(incumbent);
  if (feasibility_rank(incumbent) == 0) return;
  solver().drop_useless_signals(incumbent);
  if (incumbent.point.columns() == 0 ||
      (incumbent.value > settings::kSameValue * incumbent.scale && !incumbent.jams))
    return;
  // No design is worse than silence, if that is one.
  Candidate silence =
      blank(Point(program_, std::vector<Matrix>(program_.blocks()), 0 * incumbent.point.reals(), 1),
            incumbent.order);
  silence.point.parameters(program_) = incumbent.point.parameters(program_);
  solver().measure(silence);
  if (feasibility_rank(silence) == 0 || (beats(incumbent, silence) && incumbent.value > silence.value))
    return;
  silence.path = incumbent.path;
  silence.is_given = incumbent.is_given;
  refine(silence);
  if (!beats(incumbent, silence)) incumbent = std::move(silence);
}

// Orders, and then starts and moves in the best of them.
void Multistart::search(Candidate& incumbent, const std::vector<Candidate>& guesses) {
  std::vector<Candidate> trials{std::move(incumbent)};
  if (options_.reordering != Reordering::kNone && program_.ordered > 1)
    trials = try_orders(std::move(trials[0]));
  if (options_.reordering == Reordering::kByMultipliers) trials.resize(1);
  for (Index i = 0; i < count(trials) && left_ > 0 && !is_over(trials[0]); ++i) {
    const Index hits = hits_;
    explore(trials[i], guesses);
    if (i == 0) continue;
    if (beats(trials[i], trials[0])) {
      std::swap(trials[0], trials[i]);
    } else {
      hits_ = hits;
    }
  }
  incumbent = std::move(trials[0]);
}

// Takes any start out of the given points. One on the grid stays there, and waits in `on_grid` for the
// roundings.
Candidate Multistart::first_incumbent(std::vector<Candidate>& given, Candidate& on_grid) {
  Candidate incumbent;
  const bool is_resumed = options_.has_start && given[0].multipliers.size() > 0;
  started_ = options_.has_start && !is_resumed ? 1 : 0;
  hits_ = 1;
  if (options_.has_start) {
    incumbent = std::move(given[0]);
    given.erase(given.begin());
    incumbent.is_given = true;
    if (program_.map && !is_resumed && !program_.has_grid()) {
      solver().solve(incumbent, coarse_);
      promote(incumbent);
    } else {
      refine(incumbent);
    }
  }
  if (options_.has_start && program_.has_grid() && program_.map->grid.off(parameters_) == 0) {
    on_grid = incumbent;
    for (Index i = 0; i < parameters_.size(); ++i)
      parameters_[i] += program_.map->grid.levels(i) >= 0 ? settings::kLeastScale : 0;
  }
  if (options_.has_start && (options_.starts == 1 || is_over(incumbent))) {
    started_ = 1;
    return incumbent;
  }
  Candidate first = coarse_solves(1, -kInfinity, [&](Index, LocalSolver& solver) {
    return informed(options_.order, parameters_, solver);
  })[0];
  ++started_;
  if (!options_.has_start) {
    promote(first);
    return first;
  }
  challenge(incumbent, std::move(first));
  return incumbent;
}

void Multistart::improve(Candidate& incumbent, const std::vector<Candidate>& guesses, Candidate on_grid) {
  const Candidate first = program_.has_grid() ? incumbent : Candidate();
  search(incumbent, guesses);
  if (program_.has_grid()) incumbent = rounded(first, incumbent, std::move(on_grid));
  if (program_.map && program_.map->moves() > 0) scan_hardware(incumbent);
  // At one setting, other streams may suit a grid, and the carriers can be mixed.
  const bool has_choices = program_.carriers() > 1 && program_.dimension * count(program_.signals) > 1;
  if (program_.map && (program_.map->grid.holds_any() || has_choices)) {
    is_held_ = true;
    const Vector before = std::exchange(parameters_, incumbent.point.parameters(program_));
    search(incumbent, {});
    is_held_ = false;
    parameters_ = before;
  }
  if (incumbent.is_coarse) refine(incumbent);
  conclude(incumbent);
}

// A best value that few starts have reached is a sign of better ones. Among many continuous parameters
// each start has an optimum of its own, and another search gains next to nothing.
bool Multistart::is_unsure(Index searches) const {
  const bool can_tell = !program_.map || program_.map->moves() > 1;
  const bool is_rare =
      hits_ == 1 || static_cast<double>(hits_) < settings::kRareShare * static_cast<double>(started_);
  return can_tell && is_rare && searches < std::min(settings::kMostSearches, affordable_ / kRound + 1);
}

Candidate Multistart::run(std::vector<Candidate> given) {
  const bool is_resumed = options_.has_start && given[0].multipliers.size() > 0;
  Candidate on_grid;
  Candidate best = first_incumbent(given, on_grid);
  left_ = options_.starts > 0 ? std::max<Index>(options_.starts - started_, 0)
                              : std::numeric_limits<Index>::max();
  if (on_grid.point.x.size() == 0 || options_.starts != 1 || !is_resumed)
    improve(best, given, std::move(on_grid));
  // Each further search has an incumbent of its own, so that its moves lead elsewhere.
  for (Index searches = 1; left_ > 0 && !is_over(best) && (options_.starts > 0 || is_unsure(searches));
       ++searches) {
    Random random(seed_ = options_.seed + static_cast<std::uint64_t>(searches) * settings::kSeedStride, -1);
    Candidate rival = coarse_solves(1, -kInfinity, [&](Index, LocalSolver& solver) {
      const Vector parameters = program_.map ? program_.map->random(random) : parameters_;
      return cold(Starts(program_, best.order, parameters).random(random), best.order, solver);
    })[0];
    --left_;
    ++started_;
    const Index hits = std::exchange(hits_, 1);
    promote(rival);
    improve(rival, {}, {});
    const bool is_same = feasibility_rank(rival) == feasibility_rank(best) &&
                         std::abs(rival.value - best.value) <= same_ * best.scale;
    const bool is_better = beats(rival, best);
    hits_ = (is_same || is_better ? hits_ : 0) + (is_same || !is_better ? hits : 0);
    if (is_better) best = std::move(rival);
    // Moves of streams have led to the same optimum from elsewhere. Those of hardware reach less far.
    if (is_same && options_.starts == 0 && !program_.map) break;
  }
  best.starts = started_;
  best.hits = std::min(hits_, started_);
  return best;
}

Candidate Multistart::restore(std::vector<Candidate> given) {
  const Order& order = options_.order;
  Candidate candidate =
      given.empty() ? blank(Starts(program_, order, parameters_).informed(), order) : std::move(given[0]);
  solver().measure(candidate);
  if (candidate.violation > options_.accuracy) solver().restore(candidate, options_.accuracy);
  return candidate;
}

}  // namespace cvxsec
