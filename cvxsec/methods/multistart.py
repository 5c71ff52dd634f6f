"""Other starts, for problems that the first local search does not prove.

Eq. 4 has local optima in orders that do not descend, under limits on one receiver, and where a constraint
forces out harmful power. Other models have many more, and most are choices of which streams are served.
All starts are rows of one batch, and are climbed off the record.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cvxsec.methods import informed_starts, local_search
from cvxsec.methods.informed_starts import Candidates
from cvxsec.methods.local_search import COLD, WARM, Effort
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Multipliers, Multistart, Newton
from cvxsec.methods.starts import random_start, stream_counts
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance

Climb = Callable[[Instance, Run, Array, Array], Result]
_HEAT = Effort(Newton.STAGE_ACCURACY, Multipliers.STAGE_VIOLATION, limit=Multistart.HEAT_STEPS)
_FINAL = WARM._replace(accuracy=Multistart.FINAL_ACCURACY, violation=Multistart.FINAL_ACCURACY)
# Each seed gets this many random starts of its own.
_STARTS_A_SEED = 1_000_003


def best_of_other_starts(
    instance: Instance, run: Run, known: Result, relaxed: Point | None, used: int
) -> Result:
    """Each problem's best point from the starts that are left, after `used`; or -inf for its value."""
    search = _Search(instance, run, known, (run.starts or np.inf) - used)
    is_dear = instance.feasible.others or instance.blocks * instance.dimension > Multistart.DEAR_SIZE
    guesses = [] if relaxed is None else informed_starts.from_relaxation(instance, relaxed)
    if instance.formula.is_concave and instance.streams is None:
        # Every local optimum is the best, so another start can only mend a search that stalled.
        random_starts = 0 if known.stationary.all() else Multistart.RANDOM_WHEN_DEAR
    elif instance.formula.is_nested and instance.streams is None and not instance.forbids_jamming:
        random_starts = Multistart.RANDOM_WHEN_DEAR if is_dear or instance.provable else Multistart.RANDOM
        if guesses:
            aux = relaxed.aux if relaxed is not None and instance.feasible.shared else None
            search.climb(
                Candidates.for_all([*guesses, informed_starts.uniform_power(instance)]), partial(_warm, aux)
            )
    else:
        random_starts = Multistart.RANDOM_BESIDE_PURPOSEFUL
        starts = informed_starts.as_starts(instance, guesses) + informed_starts.each_alone(instance)
        search.race(Candidates.for_all(starts))
        search.move_streams()
    if count := random_starts if run.starts is None else int(search.left.max()):
        first = 1 + _STARTS_A_SEED * run.seed
        starts = [random_start(instance, seed) for seed in range(first, first + count)]
        search.climb(Candidates.for_all(starts), _cold)
    return search.best


class _Search:
    """The best of the other starts so far, and how many each problem has left."""

    def __init__(self, instance: Instance, run: Run, known: Result, left: float) -> None:
        self.instance, self.run, self.known = instance, run, known
        self.left = np.full(instance.batch, left)
        self.best = Result.at(instance, instance.zero(), np.zeros(instance.batch, bool))

    def leader(self) -> Result:
        leader = self.known.take(np.arange(self.instance.batch))
        leader.improve(np.arange(self.instance.batch), self.best)
        return leader

    def climb(self, candidates: Candidates, climb: Climb) -> None:
        """Climb from each start to the end."""
        candidates = self._affordable(candidates)
        if len(candidates.owners):
            self._offer(candidates.owners, self._in_batches(candidates, climb))

    def race(self, candidates: Candidates) -> None:
        """Take a few steps from each start, and go on with the best: successive halving, in two rounds."""
        candidates = self._affordable(candidates)
        if not len(candidates.owners):
            return
        heats = self._in_batches(candidates, _heat)
        rows = np.flatnonzero(_ranks(candidates.owners, heats.value) < Multistart.FINALISTS)

        def final(part: Instance, run: Run, ids: Array, chosen: Array) -> Result:
            return local_search.go_on(part, run, ids, heats.take(chosen), _FINAL)

        self._offer(
            candidates.owners[rows], self._in_batches(Candidates(candidates.owners[rows], rows), final)
        )

    def move_streams(self) -> None:
        """From each problem's best point, add, drop or swap one stream, for as long as that gains."""
        rows = np.arange(self.instance.batch)
        for _ in range(Multistart.ROUNDS):
            before = self.leader()
            rows = rows[np.isfinite(before.value[rows]) & (self.left[rows] > 0)]
            if not len(rows) or self.run.seconds_left() <= 0:
                return
            moves = informed_starts.one_stream_away(self.instance.take(rows), before.point.factors[rows])
            moves = Candidates(rows[moves.owners], moves.factors)
            if len(moves.owners):
                ranks = _ranks(moves.owners, self._values(moves))
                self.race(moves.take(np.argsort(ranks, kind="stable")[: np.sum(ranks < Multistart.MOVES)]))
            rows = rows[
                self.best.beats(before, Multistart.IMPROVEMENT * np.abs(np.nan_to_num(before.value)))[rows]
            ]

    def _values(self, candidates: Candidates) -> Array:
        """At the starts, scaled to their tightest limit where that is simple."""
        part, factors = self.instance.take(candidates.owners), candidates.factors
        if part.feasible.shrinkable and not (part.feasible.plain or part.feasible.others):
            factors = factors / np.sqrt(part.feasible.load(factors) + 1e-300)[:, None, None, None]
        return part.value(factors)

    def _affordable(self, candidates: Candidates) -> Candidates:
        """Each problem's first starts, as many as it has left."""
        order = _ranks(candidates.owners, -np.arange(len(candidates.owners)))
        kept = candidates.take(order < self.left[candidates.owners] * (self.run.seconds_left() > 0 or np.nan))
        self.left -= np.bincount(kept.owners, minlength=len(self.left))
        return kept

    def _in_batches(self, candidates: Candidates, climb: Climb) -> Result:
        size, found = batch_size(self.instance), []
        for first in range(0, len(candidates.owners), size):
            owners, starts = candidates.take(slice(first, first + size))  # type: ignore[arg-type]
            found.append(
                climb(self.instance.take(owners), self.run.aside(len(owners)), np.arange(len(owners)), starts)
            )
        return Result.joined(found)

    def _offer(self, owners: Array, found: Result) -> None:
        rows = np.flatnonzero(_ranks(owners, found.value, found.jams) == 0)
        self.best.improve(owners[rows], found.take(rows))


def batch_size(instance: Instance) -> int:
    """As many problems as keep the working arrays near the cache. Ceilings and conic sets take one."""
    unknowns = instance.blocks * instance.dimension * stream_counts(instance).max()
    unknowns *= 2 if np.iscomplexobj(instance.gains) else 1
    rows = len(instance.formula.listeners) * instance.gains.shape[2] ** 2 + instance.feasible.size
    if instance.feasible.others or (instance.feasible.allowed is None and unknowns > Newton.DENSE_SIZE):
        return 1
    return max(1, Multistart.BATCH_NUMBERS // (unknowns * max(min(unknowns, Newton.DENSE_SIZE), rows)))


def _ranks(owners: Array, values: Array, last: Array | None = None) -> Array:
    """Each entry's place among its owner's, from the highest value. Those marked `last` follow all others."""
    order = np.lexsort((-values, np.zeros(len(owners)) if last is None else last | np.isinf(values), owners))
    ranks = np.empty(len(owners), int)
    ranks[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
    return ranks


def _cold(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    return local_search.from_cold(instance, run, ids, factors, COLD if instance.formula.is_nested else _FINAL)


def _warm(aux: Array | None, instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    point = Point(factors, instance.zero().aux if aux is None or not aux.size else aux)
    return local_search.from_warm(instance, run, ids, point)


def _heat(instance: Instance, run: Run, ids: Array, factors: Array) -> Result:
    start = Point(factors, instance.zero().aux)
    return local_search.checked(instance, local_search.first_steps(instance, run, ids, start, _HEAT))
