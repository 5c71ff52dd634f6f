"""The best points found for a batch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvxsec.certificates.verdict import is_proved
from cvxsec.methods import settings
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance

_OF_THE_POINT = ("multipliers", "shares", "value", "stationary", "jams")


@dataclass
class Result:
    """In the instance's units. A value of -inf marks no feasible point."""

    point: Point
    multipliers: Array  # of the constraints
    shares: Array  # of the pieces
    value: Array
    stationary: Array
    jams: Array  # whether a block has power without a rate, where the instance forbids that
    bound: Array

    @classmethod
    def at(cls, instance: Instance, point: Point, feasible: Array) -> "Result":
        """A point of which nothing is known but its value."""
        is_nothing = instance.goal is None and not point.factors.any()
        value = np.zeros(instance.batch) if is_nothing else instance.value(point.factors)
        return cls(
            point,
            np.full((instance.batch, instance.feasible.size), np.nan),
            instance.even_shares(),
            np.where(feasible, value, -np.inf),
            np.zeros(instance.batch, bool),
            np.asarray(jamming_blocks(instance, point.factors)[0].any(axis=1)),
            np.full(instance.batch, np.inf),
        )

    @classmethod
    def joined(cls, parts: Sequence["Result"]) -> "Result":
        arrays = (
            np.concatenate([getattr(part, name) for part in parts]) for name in (*_OF_THE_POINT, "bound")
        )
        return cls(joined([part.point for part in parts]), *arrays)

    def take(self, rows: Array) -> "Result":
        return Result(
            self.point.take(rows), *(getattr(self, name)[rows] for name in (*_OF_THE_POINT, "bound"))
        )

    def proved(self, tol: float) -> Array:
        with np.errstate(invalid="ignore"):
            return is_proved(self.value, self.bound, tol) & ~self.jams

    def beats(self, other: "Result", margin: Array | float) -> Array:
        """A feasible point that keeps to the rule on jamming beats any that does not."""
        is_fair = np.isfinite(self.value) & ~self.jams, np.isfinite(other.value) & ~other.jams
        return np.where(is_fair[0] == is_fair[1], self.value > other.value + margin, is_fair[0])

    def improve(self, rows: Array, other: "Result", accuracy: float = 0.0) -> None:
        """Keep, in these rows, the better of two points and the lower of two bounds."""
        mine = self.take(rows)
        # Within rounding, a checked point beats an unchecked one.
        size = np.abs(np.where(np.isfinite(mine.value), mine.value, 0))
        margin = (settings.SAME_VALUE + settings.CLIMBS_DIFFER * accuracy) * size + settings.SAME_AT_ZERO * (
            mine.value == 0
        )
        better = other.beats(mine, margin * (mine.stationary.astype(int) - other.stationary))
        self.put(rows[better], other if better.all() else other.take(better))
        self.bound[rows] = np.minimum(self.bound[rows], other.bound)

    def put(self, rows: Array, other: "Result") -> None:
        """Take the other's points in these rows."""
        columns = max(self.point.factors.shape[-1], other.point.factors.shape[-1])
        self.point = Point(widen(self.point.factors, columns), self.point.aux.copy())
        self.point.factors[rows], self.point.aux[rows] = widen(other.point.factors, columns), other.point.aux
        for name in _OF_THE_POINT:
            getattr(self, name)[rows] = getattr(other, name)


def jamming_blocks(instance: Instance, factors: Array) -> tuple[Array, Array]:
    """Which receivers have power and no positive rate, where that is forbidden; and the rates."""
    if not (instance.forbids_jamming and factors.any()):
        return np.zeros(instance.weights.shape, bool), np.zeros(instance.weights.shape)
    rates = instance.rates(factors)
    return (rates <= 0) & factors[:, : rates.shape[1]].any(axis=(2, 3)), rates


def joined(points: Sequence[Point]) -> Point:
    """One batch, with the columns of the widest."""
    columns = max(point.factors.shape[-1] for point in points)
    factors = np.concatenate([widen(point.factors, columns) for point in points])
    return Point(factors, np.concatenate([point.aux for point in points]))


def widen(factors: Array, columns: int) -> Array:
    """A copy with zero columns added."""
    wider = np.zeros((*factors.shape[:-1], columns), factors.dtype)
    wider[..., : factors.shape[-1]] = factors
    return wider
