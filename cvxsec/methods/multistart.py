"""Other starts, for problems that the first local search does not prove.

Eq. 4 has local optima in orders that do not descend, under limits on one receiver, and where a constraint
forces out harmful power. Other models have many more, and most are choices of which streams are served.
All starts are rows of one batch, and are climbed off the record.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cvxsec.methods import informed_starts, local_search
from cvxsec.methods.informed_starts import Candidates, best_by_carrier, ranks_by_owner, streams_served
from cvxsec.methods.local_search import WARM, Effort
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.methods.screening import screen, value_without_jamming
from cvxsec.methods.settings import Carriers, Multipliers, Multistart, Newton, Reach, Screening
from cvxsec.methods.starts import Audiences, random_start, stream_counts
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE, Point
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import tangent_at

Climb = Callable[[Instance, Run, Array, Array], Result]
_FINAL = WARM._replace(
    accuracy=Multistart.FINAL_ACCURACY, violation=Multistart.FINAL_ACCURACY, limit=Multistart.FINAL_STEPS
)
_HEAT = _FINAL._replace(
    accuracy=Multistart.HEAT_ACCURACY, violation=Multistart.HEAT_ACCURACY, limit=Multistart.HEAT_STEPS
)
# Each seed gets this many random starts of its own.
_STARTS_A_SEED = 1_000_003


def best_of_other_starts(
    instance: Instance, run: Run, known: Result, relaxed: Point | None, used: int, apart: Array | None = None
) -> Result:
    """Each problem's best point from the starts that are left, after `used`; or -inf for its value.

    `apart` is a start in which each of several carriers was solved for by itself.
    """
    search = _Search(instance, run, known, (run.starts or np.inf) - used)
    guesses = [] if relaxed is None else informed_starts.from_relaxation(instance, relaxed.factors)
    is_dear = instance.feasible.others or instance.blocks * instance.dimension > Multistart.DEAR_SIZE
    is_dear = is_dear or instance.formula.copies * instance.dimension > Multistart.DEAR_SIZE
    if instance.formula.is_concave and instance.streams is None:
        # Every local optimum is the best, so another start can only mend a search that stalled.
        climbed = 0 if known.stationary.all() else Multistart.RANDOM_WHEN_DEAR
    elif instance.carriers > 1:
        climbed = 0
        search.recombine(informed_starts.as_starts(instance, guesses), apart)
    elif instance.formula.is_nested and instance.streams is None and not instance.forbids_jamming:
        is_sure = instance.provable or (instance.has_tight_bound and instance.goal is not None)
        unknowns = _unknowns(instance)
        climbed = int(
            np.clip(Multistart.RANDOM_UNKNOWNS // unknowns, Multistart.RANDOM_WHEN_DEAR, Multistart.RANDOM)
        )
        climbed = Multistart.RANDOM_WHEN_DEAR if is_dear or is_sure else climbed
        guesses = guesses[:: Multistart.THINNING if unknowns > Newton.DENSE_SIZE else 1]
        if relaxed is not None:
            aux = relaxed.aux if instance.feasible.shared and relaxed.aux.size else None
            search.climb(
                Candidates.for_all([*guesses, informed_starts.uniform_power(instance)]), partial(_warm, aux)
            )
    else:
        climbed, count = 0, Multistart.RANDOM_WHEN_DEAR if is_dear else Multistart.RANDOM_AMONG_STREAMS
        starts = informed_starts.as_starts(instance, guesses) + informed_starts.each_alone(instance)
        if search.trusts_screening:
            search.race(Candidates.for_all(starts + search.random_starts(count // 2)))
        else:
            search.race(Candidates.for_all(starts))
            search.race(Candidates.for_all(search.random_starts(count)), _cold_heat)
            # Stages of power lead to the optima that low power has. Those of high power need starts there.
            loud, is_staged = (
                Candidates.for_all(search.random_starts(count)),
                local_search.power_stages(instance)[1] > 0,
            )
            search.race(loud.take(is_staged[loud.owners]), _full_power_heat)
        search.move_streams()
    if count := climbed if run.starts is None else int(search.left.max()):
        search.climb(Candidates.for_all(search.random_starts(count)), _cold)
    return search.best


class _Search:
    """The best of the other starts so far, and how many each problem has left."""

    def __init__(self, instance: Instance, run: Run, known: Result, left: float) -> None:
        self.instance, self.run, self.known = instance, run, known
        self.left = np.full(instance.batch, left)
        self.best = Result.at(instance, instance.zero(), np.zeros(instance.batch, bool))
        self._last_seed = _STARTS_A_SEED * run.seed
        # Against an eavesdropper, or at a tie, screening creeps, and a start's value says less.
        self.trusts_screening = instance.is_smooth and not Audiences.of(instance.apart).leak.any()

    def random_starts(self, count: int) -> list[Array]:
        self._last_seed += count
        return [random_start(self.instance, self._last_seed - back) for back in reversed(range(count))]

    def climb(self, candidates: Candidates, climb: Climb) -> None:
        """Climb from each start to the end."""
        self._climb(self._affordable(candidates), climb)

    def race(self, candidates: Candidates, heat: Climb | None = None) -> None:
        """Thin the starts out by successive halving, and climb from the best that serve different streams."""
        candidates, leader = self._affordable(candidates), self._leader()
        rounds: list[tuple[Callable[[Candidates], tuple[Array, Array]], int]] = [
            (partial(self._heat, heat or _heat), Multistart.FINALISTS)
        ]
        if self.trusts_screening:
            rounds = [(partial(self._screened, steps), survivors) for steps, survivors in Screening.ROUNDS]
        for advance, survivors in rounds:
            if not len(candidates.owners):
                return
            factors, values = advance(candidates)
            streams = streams_served(self.instance.take(candidates.owners), factors)
            kept = self._most_promising(candidates.owners, streams, values, leader, survivors)
            candidates, values = Candidates(candidates.owners[kept], factors[kept]), values[kept]
        to_beat = np.where(leader.jams, -np.inf, leader.value)[candidates.owners]
        hopeless = Screening.HOPELESS if self.trusts_screening else Multistart.HOPELESS
        is_hopeful = np.isfinite(values) & (values >= to_beat - hopeless * np.abs(to_beat))
        self._climb(candidates.take(is_hopeful), _from_screened)

    def _screened(self, steps: int, candidates: Candidates) -> tuple[Array, Array]:
        return screen(self.instance.take(candidates.owners), candidates.factors, steps)

    def _heat(self, heat: Climb, candidates: Candidates) -> tuple[Array, Array]:
        def scored(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
            found = heat(instance, run, ids, factors)
            return replace(found, value=_likely_score(instance, found))

        found = Result.joined(list(self._in_batches(candidates, scored)))
        return found.point.factors, found.value

    def move_streams(self) -> None:
        """From each problem's best point, add, drop or swap one stream, for as long as that gains."""
        rows = np.arange(self.instance.batch)
        for _ in range(Multistart.ROUNDS):
            before = self._leader()
            rows = rows[np.isfinite(before.value[rows]) & (self.left[rows] > 0)]
            if not len(rows) or self.run.seconds_left() <= 0:
                return
            moves = informed_starts.one_stream_away(self.instance.take(rows), before.point.factors[rows])
            self.race(Candidates(rows[moves.owners], moves.factors))
            rows = rows[
                self.best.beats(before, Multistart.IMPROVEMENT * np.abs(np.nan_to_num(before.value)))[rows]
            ]

    def recombine(self, starts: list[Array], apart: Array | None) -> None:
        """On several carriers: climb from each start, and let each carrier take the outcome that suits it."""
        instance, found = self.instance, [] if apart is None else [Candidates.for_all([apart])]
        for candidates in found:
            self.climb(candidates, _from_recombined)
        candidates = self._affordable(Candidates.for_all(starts + self.random_starts(Carriers.RANDOM)))
        if len(candidates.owners):
            climbed = Result.joined(list(self._in_batches(candidates, _cold_heat)))
            found.append(Candidates(candidates.owners, climbed.point.factors))
        leader, rows = self._leader(), np.arange(instance.batch)
        choices = Candidates.joined([*found, Candidates.for_all([self.known.point.factors])])
        for _ in range(Carriers.ROUNDS):
            mixed = best_by_carrier(instance, leader, choices)
            self._climb(Candidates(rows, mixed[rows]), _from_recombined)
            rows = rows[
                self.best.beats(leader, Multistart.IMPROVEMENT * np.abs(np.nan_to_num(leader.value)))[rows]
            ]
            leader = self._leader()

    def _leader(self) -> Result:
        rows = np.arange(self.instance.batch)
        leader = self.known.take(rows)
        leader.improve(rows, self.best)
        return leader

    def _most_promising(
        self, owners: Array, streams: Array, values: Array, leader: Result, count: int
    ) -> Array:
        """The best start for each choice of streams, unless the leader has those and is ahead of it."""
        _, choices = np.unique(np.column_stack([owners, streams]), axis=0, return_inverse=True)
        is_known = (streams == streams_served(self.instance, leader.point.factors)[owners]).all(axis=1)
        is_behind = (
            is_known & (values <= leader.value[owners]) & leader.stationary[owners] & self.trusts_screening
        )
        rows = np.flatnonzero((ranks_by_owner(choices.ravel(), values) == 0) & ~is_behind)
        return rows[ranks_by_owner(owners[rows], values[rows]) < count]

    def _affordable(self, candidates: Candidates) -> Candidates:
        """Each problem's first starts, as many as it has left."""
        order = ranks_by_owner(candidates.owners, -np.arange(len(candidates.owners)))
        kept = candidates.take((order < self.left[candidates.owners]) & (self.run.seconds_left() > 0))
        self.left -= np.bincount(kept.owners, minlength=len(self.left))
        return kept

    def _climb(self, candidates: Candidates, climb: Climb) -> None:
        if len(candidates.owners):
            found = Result.joined(list(self._in_batches(candidates, climb)))
            rows = np.flatnonzero(ranks_by_owner(candidates.owners, found.value, found.jams) == 0)
            self.best.improve(candidates.owners[rows], found.take(rows))

    def _in_batches(self, candidates: Candidates, climb: Climb) -> Iterator[Result]:
        instance, size = self.instance, batch_size(self.instance)
        for first in range(0, len(candidates.owners), size):
            owners, starts = candidates.take(slice(first, first + size))
            yield climb(instance.take(owners), self.run.aside(len(owners)), np.arange(len(owners)), starts)


def _likely_score(instance: Instance, found: Result) -> Array:
    """A heat ends near its targets, and not on them. What it still lacks is charged at its price."""
    factors, rates = found.point.factors, instance.rates(found.point.factors)
    if instance.goal is None:
        return np.where(np.isfinite(found.value), value_without_jamming(instance, rates), -np.inf)
    tangent = tangent_at(instance, factors, found.shares)
    targets = np.zeros_like(rates) if instance.targets is None else np.maximum(instance.targets, 0)
    counts = ((rates >= (1 - Reach.NEAR) * targets) | (targets == 0)).all(axis=1)
    counts &= np.isfinite(instance.score(rates, factors))
    counts &= instance.feasible.violation(found.point) <= FEASIBILITY_TOLERANCE
    lack = np.vecdot(tangent.on_targets, np.maximum(targets - rates, 0))
    return np.where(
        counts, instance.objective.raised(tangent.score, -lack, instance.weights, tangent.power), -np.inf
    )


def batch_size(instance: Instance) -> int:
    """As many problems as keep the working arrays near the cache. Ceilings and conic sets take one."""
    unknowns = _unknowns(instance)
    rows = len(instance.formula.listeners) * instance.gains.shape[-2] ** 2 + instance.feasible.size
    if instance.feasible.others or (instance.feasible.allowed is None and unknowns > Newton.DENSE_SIZE):
        return 1
    numbers = instance.carriers * unknowns * max(min(unknowns, Newton.DENSE_SIZE), rows)
    return max(1, Multistart.BATCH_NUMBERS // numbers)


def _unknowns(instance: Instance) -> int:
    entries = instance.blocks * instance.dimension * int(stream_counts(instance).max())
    return entries * (2 if np.iscomplexobj(instance.gains) else 1)


def _cold(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    return local_search.from_cold(instance, run, ids, factors, _to_compare(instance, local_search.COLD))


def _to_compare(instance: Instance, effort: Effort) -> Effort:
    """Only the winner needs its last digits, unless they may bring the proof."""
    if instance.provable or instance.goal is not None:
        return effort
    return effort._replace(accuracy=_FINAL.accuracy, violation=_FINAL.violation, limit=Newton.MAX_WARM_STEPS)


def _warm(aux: Array | None, instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    effort = WARM._replace(stiffness=Multipliers.SOFT_STIFFNESS) if instance.feasible.is_curved else WARM
    start = Point(factors, instance.zero().aux if aux is None else aux)
    return local_search.from_warm(instance, run, ids, start, _to_compare(instance, effort))


def _from_screened(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    start = Point(informed_starts.only_served(instance, factors), instance.zero().aux)
    return local_search.from_start(instance, run, ids, start, _FINAL)


def _from_recombined(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    return local_search.from_warm(instance, run, ids, Point(factors, instance.zero().aux), _FINAL)


def _heat(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    return local_search.first_steps(instance, run, ids, Point(factors, instance.zero().aux), _HEAT)


def _cold_heat(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    return local_search.from_cold(instance, run, ids, factors, _HEAT)


def _full_power_heat(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    effort = _HEAT._replace(limit=2 * Multistart.HEAT_STEPS, damping=Newton.COLD_DAMPING)
    return local_search.from_start(instance, run, ids, Point(factors, instance.zero().aux), effort)
