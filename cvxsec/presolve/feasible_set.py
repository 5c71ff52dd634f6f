"""All the constraints of a normalised instance, with one vector of multipliers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from cvxsec.numerics.linalg import Array, energy, gram, side_by_side
from cvxsec.numerics.rows import Rows
from cvxsec.presolve.restrictions import AUX_LEAK, ConicSet, Limits, Lowering, Restriction, Source
from cvxsec.rates.carriers import as_columns, by_carrier

# The promise to users is 1e-7. The margin covers the way back to their units.
FEASIBILITY_TOLERANCE = 2e-8


class Point(NamedTuple):
    """Factors (B, K, n, r), with Q_k = V_k V_k^H, and the constraints' auxiliary values (B, size)."""

    factors: Array
    aux: Array

    def take(self, rows: Array | slice) -> "Point":
        return Point(self.factors[rows], self.aux[rows])


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The first limit is the total power, or a slack stand-in. Every feasible point has tr(S) <= 1.

    Its methods follow `Restriction`, for all parts together.
    """

    limits: Limits
    others: tuple[Restriction, ...] = ()
    # Projectors (K, n, n), when a null binds only some blocks; (C, K, n, n) if the carriers' nulls differ.
    allowed: Array | None = None
    has_power: bool = True
    plain: bool = False  # tr(S) <= 1 is the only constraint
    needs_rank: bool = False  # whether a feasible S may have to fill every direction

    @cached_property
    def parts(self) -> list[tuple[Restriction, slice, slice]]:
        """Each part, with its places among the multipliers and the auxiliary values."""
        parts, row, column = [], 0, 0
        for part in (self.limits, *self.others):
            parts.append((part, slice(row, row + part.size), slice(column, column + part.aux_size)))
            row, column = row + part.size, column + part.aux_size
        return parts  # type: ignore[return-value]

    @property
    def size(self) -> int:
        return self.parts[-1][1].stop

    @property
    def aux_size(self) -> int:
        return self.parts[-1][2].stop

    @cached_property
    def shrinkable(self) -> bool:
        """Whether every constraint is an upper limit, which less power always meets."""
        return all(part.is_upper_limit for part, _, _ in self.parts)

    @cached_property
    def shared(self) -> bool:
        """Whether every constraint acts on the sum of the covariances."""
        return self.allowed is None and all(part.is_shared for part, _, _ in self.parts)

    @cached_property
    def is_curved(self) -> bool:
        return any(part.is_curved for part in self.others)

    @property
    def typical_share(self) -> float:
        """The share of all prices that one multiplier is likely to have."""
        # Each of n directions is owed about 1 / n of the power, and one that falls to 0 is slow to come back.
        return (self.limits.rows.shape[2] if self.needs_rank and not self.is_curved else 1) / self.limits.size

    def tangent(self, factors: Array) -> "FeasibleSet":
        """The set with each curved limit replaced by its tangent. Only such a set has prices."""
        if not self.is_curved:
            return self
        return replace(self, others=tuple(part.tangent(factors) for part in self.others))

    def take(self, rows: Array) -> "FeasibleSet":
        return self if len(self.limits.rows) == 1 else replace(self, limits=self.limits.take(rows))

    def on_total(self) -> "FeasibleSet":
        """A larger set, for any number of blocks: the constraints on the sum alone, and tr(S) <= 1."""
        if self.shared:
            return self
        limits, (batch, _, dimension) = self.limits, self.limits.rows.shape
        kept = ~limits.add_rows(np.ptp(limits.signs, axis=-1)).any(axis=0) & (limits.bounds > 0).all(axis=0)
        kept &= ~limits.equality & ~limits.add_rows(limits.signs[..., 0] < 0).any(axis=0)
        others = tuple(x for x in self.others if x.is_shared and not isinstance(x, ConicSet))
        if not (others or kept[1:].any()):
            return unit_ball(dimension)
        rows, identity = (
            kept[limits.owners],
            np.broadcast_to(np.eye(dimension), (batch, dimension, dimension)),
        )
        owners = np.concatenate([np.zeros(dimension, int), np.cumsum(kept)[limits.owners[rows]]])
        upper = Limits(
            np.concatenate([identity, limits.rows[:, rows]], axis=1),
            np.concatenate([np.ones((1, dimension, 1)), limits.signs[:, rows, :1]], axis=1),
            np.ones((1, 1 + kept.sum())),
            owners,
            np.zeros(1 + kept.sum(), bool),
        )
        return FeasibleSet(upper, others, needs_rank=self.needs_rank)

    def _split(self, vector: Array) -> Iterator[tuple[Restriction, Array]]:
        return ((part, vector[:, rows]) for part, rows, _ in self.parts)

    def excess(self, point: Point) -> Array:
        return np.concatenate([part.excess(point.factors, point.aux[:, at]) for part, _, at in self.parts], 1)

    def power(self, factors: Array) -> Array:
        """The share of the first limit that is used."""
        rows = self.limits.rows[:, : self.limits.rows.shape[2]]
        return energy(rows @ side_by_side(factors))

    def power_matrix(self) -> Array:
        """M, with tr(M S) that share: (B or 1, 1, n, n)."""
        return gram(self.limits.rows[:, None, : self.limits.rows.shape[2]])

    def project(self, vector: Array) -> Array:
        return np.concatenate([part.project(piece) for part, piece in self._split(vector)], 1)

    def violation(self, point: Point) -> Array:
        return np.abs(self.project(self.excess(point))).max(axis=1)

    def prices(self, multipliers: Array) -> Array:
        return reduce(np.add, (part.prices(piece) for part, piece in self._split(multipliers)))

    def checked(self, multipliers: Array) -> Array:
        return np.concatenate([part.checked(piece) for part, piece in self._split(multipliers)], 1)

    def charging_all_alike(self, multipliers: Array) -> Array:
        return np.concatenate([part.on_total(piece) for part, piece in self._split(multipliers)], 1)

    def budget(self, multipliers: Array) -> Array:
        budget = reduce(np.add, (part.budget(piece) for part, piece in self._split(multipliers)))
        for part, piece in self._split(multipliers):
            # Scaled auxiliary values are near 1; this covers the rounding in their prices up to 1,000.
            budget = budget + 1e3 * AUX_LEAK * part.aux_size * np.abs(piece).max(axis=1)
        return budget

    def supporting_plane(self, multipliers: Array, *, on_total: bool = False) -> tuple[Array, Array]:
        """Prices L_k and a budget b with sum_k tr(L_k Q_k) <= b at every feasible point, checked here.

        The prices are (B, carriers or 1, K or 1, n, n).
        """
        multipliers = self.checked(multipliers)
        multipliers = self.charging_all_alike(multipliers) if on_total else multipliers
        prices = self.prices(multipliers)
        return prices.reshape(len(multipliers), -1, *prices.shape[1:]), self.budget(multipliers)

    def lower(self, rows: Rows, terms: Sequence[Array], aux: Array) -> list[Source]:
        """Add it to a program, which has each part's terms, and the auxiliary values, at these places."""
        sources: list[Source] = []
        for (part, places, own), values in zip(self.parts, terms):
            lowering = Lowering(rows, values, aux[own], self.typical_share)
            sources += [x._replace(places=places.start + x.places) for x in part.lower(lowering)]
        return sources

    def confine(self, factors: Array) -> Array:
        if self.allowed is None or self.allowed.ndim == 3:
            return factors if self.allowed is None else self.allowed @ factors
        return as_columns(self.allowed @ by_carrier(factors, len(self.allowed)))

    def load(self, factors: Array) -> Array:
        """For a shrinkable set: by what factor the covariances exceed their tightest limit."""
        return reduce(np.maximum, (part.load(factors) for part, _, _ in self.parts))

    def shrink(self, point: Point) -> Point:
        """For a shrinkable set: the point, scaled down if it is outside."""
        scale = np.sqrt(np.maximum(self.load(point.factors), 1))
        return Point(point.factors / scale[:, None, None, None], point.aux)


@lru_cache(maxsize=16)
def unit_ball(dimension: int) -> FeasibleSet:
    """tr(S) <= 1 alone. It serves a batch of any length."""
    limits = Limits(
        np.eye(dimension)[None],
        np.ones((1, dimension, 1)),
        np.ones((1, 1)),
        np.zeros(dimension, int),
        np.zeros(1, bool),
    )
    return FeasibleSet(limits, plain=True)
