"""The open boxes of some relaxations, of which those with the highest bounds are split first."""

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from cvxsec.certificates.boxes import Boxes
from cvxsec.methods.relaxed_boxes import RelaxedBoxes
from cvxsec.methods.result import joined
from cvxsec.methods.run import Run
from cvxsec.numerics.linalg import Array

# So many boxes are split at a time. It is fixed, so that the threads cannot change the answer.
_ROUND = 64
# The bytes that the open boxes may hold, and what Python adds to each.
_MOST_BYTES, _OVERHEAD = 2**29, 800
# A box is not split once its secants explain less than this share of what its bound has too much.
_EXPLAINED = 1e-4
# Nor after so many splits in a row have left its bound as it was. Then the multipliers are at fault.
_MOST_IDLE = 8


class _Box(NamedTuple):
    rank: float  # minus its bound
    number: int
    root: int
    ends: Array  # (2, hard terms)
    side: int  # the next to split
    idle: int  # the splits since its bound fell
    factors: Array
    multipliers: Array


class _Parents(NamedTuple):
    bounds: Array
    idle: Array
    factors: Array | None
    multipliers: Array | None


_NO_PARENT = _Parents(np.full(1, np.inf), np.zeros(1, int), None, None)


class Lead(NamedTuple):
    """A relaxed optimum, as a start for a design."""

    merit: float
    root: int
    factors: Array


class Tree:
    """Values are in the user's unit.

    Attributes:
        boxes: how many have been solved.
    """

    def __init__(self, roots: Sequence[RelaxedBoxes], units: Sequence[float], run: Run) -> None:
        self._roots, self._units, self._run = roots, units, run
        self._open, self._numbers = list[_Box](), count()
        self._unstarted, self._closed, self.boxes = list(range(len(roots))), -np.inf, 0

    @property
    def bound(self) -> float:
        """On every design."""
        return (
            np.inf if self._unstarted else max(self._closed, -self._open[0].rank if self._open else -np.inf)
        )

    def is_open(self, enough: float) -> bool:
        """Whether a box with a higher bound than this can be split."""
        return bool(self._unstarted or (self._open and -self._open[0].rank > enough))

    @property
    def is_full(self) -> bool:
        size = sum(getattr(x, "nbytes", 0) for x in self._open[0]) if self._open else 0
        return len(self._open) * (size + _OVERHEAD) > _MOST_BYTES

    def step(self, enough: float) -> Lead:
        """Solves one round. A box whose bound is `enough` or less is closed."""
        if self._unstarted:
            root = self._unstarted.pop(0)
            return self._solve(root, self._roots[root].logarithms.whole, _NO_PARENT, enough)
        taken: dict[int, list[_Box]] = {}
        for _ in range(_ROUND):
            if self.is_open(enough):
                box = heapq.heappop(self._open)
                taken.setdefault(box.root, []).append(box)
        return max((self._split(*x, enough) for x in taken.items()), key=lambda x: x.merit)

    def _split(self, root: int, parents: list[_Box], enough: float) -> Lead:
        """At the geometric mean."""
        ranks, _, _, ends, sides, idle, factors, multipliers = zip(*parents)
        halves, rows = np.array([ends, ends]), np.arange(len(parents))
        halves[0, rows, 1, sides] = halves[1, rows, 0, sides] = np.sqrt(
            halves[0, rows, :, sides].prod(axis=1)
        )
        boxes = self._roots[root].logarithms.tightened(Boxes(*np.concatenate(halves).swapaxes(0, 1)))
        kept = np.flatnonzero((boxes.low <= boxes.high).all(axis=1))
        own, starts = kept % len(parents), joined([x[None] for x in factors])
        boxes = Boxes(boxes.low[kept], boxes.high[kept])
        known = _Parents(-np.array(ranks)[own], np.array(idle)[own], starts[own], np.array(multipliers)[own])
        return self._solve(root, boxes, known, enough)

    def _solve(self, root: int, boxes: Boxes, parents: _Parents, enough: float) -> Lead:
        found, unit = (
            self._roots[root].solve(boxes, self._run, parents.factors, parents.multipliers),
            self._units[root],
        )
        bounds, self.boxes = np.fmin(parents.bounds, unit * found.bounds), self.boxes + len(boxes.low)
        idle = np.where(bounds < parents.bounds, 0, parents.idle + 1)
        errors, excess = found.errors, np.minimum(bounds - enough, unit)
        is_open = (bounds > enough) & (unit * (errors + boxes.widths**2).sum(axis=1) > _EXPLAINED * excess)
        is_open &= idle < _MOST_IDLE
        self._closed = max(self._closed, bounds[~is_open].max(initial=-np.inf))
        ends = np.stack(boxes, axis=1)
        for i in np.flatnonzero(is_open).tolist():
            # Copies let the batch's arrays go.
            columns = max(int(found.factors[i].any(axis=(0, 1)).sum()), 1)
            kept = (
                ends[i].copy(),
                int(errors[i].argmax()),
                int(idle[i]),
                found.factors[i, ..., :columns].copy(),
                found.multipliers[i].copy(),
            )
            heapq.heappush(self._open, _Box(-float(bounds[i]), next(self._numbers), root, *kept))
        merits = np.where(bounds > enough, np.nan_to_num(found.merits, nan=-np.inf), -np.inf)
        return Lead(unit * float(merits.max()), root, found.factors[merits.argmax()])
