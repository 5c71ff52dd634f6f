"""What a constraint says, as plain arrays in the user's numbering and units."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from cvxsec.errors import InvalidInputError
from cvxsec.numerics.cones import Cones
from cvxsec.numerics.gauges import Gauge
from cvxsec.numerics.linalg import (
    RANK_TOLERANCE,
    TINY,
    Array,
    adjoint,
    balancing_scales,
    energy,
    is_significant,
    pack,
    trace,
    unpack,
)

# Every result meets each constraint to this share of its limit.
PROMISED_FEASIBILITY = 1e-7
# The error in a covariance's entries, as a share of the power, that no check can see through.
ROUNDING_OF_COVARIANCES = 1e-15
OTHER_SIGNALS = ("common", "artificial_noise", "known_signal")
_MIXES = 3
_ALL_BLOCKS = np.ones((1, 1))


class Transmitter(NamedTuple):
    """What a constraint must know of a problem. Q holds the data, and then any common signal, artificial
    noise and known signal."""

    antennas: int
    data: int
    artificial_noise: bool = False
    known_signal: bool = False
    noun: str = "receivers"  # what a message calls the data signals
    rates: int | None = None  # how many a user's model has; otherwise there is one a receiver
    common: bool = False

    @property
    def messages(self) -> int:
        return self.data + self.common

    @property
    def others(self) -> list[str]:
        """The signals after the data, by the names that a result has for them."""
        return [name for name in OTHER_SIGNALS if getattr(self, name)]

    @property
    def signals(self) -> int:
        return self.messages + self.artificial_noise + self.known_signal

    def only(self, signal: int) -> Array:
        """The signs of a limit on one signal."""
        return np.eye(1, self.signals, signal)

    def check_signal(self, signal: int, who: str) -> None:
        if signal >= self.data:
            raise InvalidInputError(
                f"{who}: there is no {self.noun[:-1]} {signal}; they count from 0 to {self.data - 1}."
            )

    def mask_of(self, antennas: tuple[int, ...], who: str) -> Array:
        if max(antennas) >= self.antennas:
            raise InvalidInputError(
                f"{who}: there is no antenna {max(antennas)}; they count from 0 to {self.antennas - 1}."
            )
        return np.isin(np.arange(self.antennas), antennas)


@dataclass(frozen=True, eq=False)
class TraceLimit:
    """sum over rows i and blocks k of signs[i, k] rows[i] Q_k rows[i]^H <= bound, or == bound.

    `rows=None` is the identity. Either axis of `signs` may have length 1, for all rows or all blocks.
    """

    rows: Array | None
    bound: float
    signs: Array = field(default_factory=lambda: _ALL_BLOCKS)
    equality: bool = False

    @property
    def caps_power(self) -> bool:
        """Whether every row uses up the bound, as in a power limit."""
        return self.bound >= 0 and bool(self.signs.min() >= 0)

    @property
    def is_null(self) -> bool:
        """Whether it forces rows[i] Q_k = 0 wherever signs[i, k] is not zero."""
        return self.bound == 0 and (self.caps_power or (self.equality and bool(self.signs.max() <= 0)))

    @property
    def is_upper_limit(self) -> bool:
        """Whether less of any signal meets it too."""
        return self.is_null or (self.caps_power and not self.equality)

    @property
    def needs_every_direction(self) -> bool:
        """Whether power that no node hears can help to meet it."""
        return self.rows is None and not self.is_upper_limit

    def matrix_rows(self, antennas: int) -> Array:
        return np.eye(antennas) if self.rows is None else self.rows

    def without_rounding(self) -> "TraceLimit":
        """For rows from `signed_root`: a null closes no direction that only its matrix's rounding hears."""
        if self.rows is None or not (self.is_null and self.rows.any()):
            return self
        kept = is_significant(self.rows)
        return replace(self, rows=self.rows[kept], signs=self.signs[kept if len(self.signs) > 1 else [0]])

    def _terms(self, covariances: Array) -> Array:
        rows = self.matrix_rows(covariances.shape[-1])
        return np.asarray(self.signs * np.vecdot(rows, rows @ covariances).real.T)

    def use(self, covariances: Array) -> float:
        """The left-hand side."""
        return float(self._terms(covariances).sum())

    def slack(self, covariances: Array) -> float:
        return self.bound - self.use(covariances)

    @property
    def lacks_number(self) -> bool:
        """Whether it only weighs some powers against others."""
        return self.bound == 0 and self.signs.min() < 0 < self.signs.max()

    def reach(self, power: float) -> float:
        """About the most that each side can be at this power, where the two are equal."""
        gains = self.signs * (1.0 if self.rows is None else energy(self.rows, 1)[:, None])
        sides = gains.max(), -gains.min()
        return power * float(min(sides) if min(sides) > 0 else max(sides))

    def size(self, covariances: Array) -> float:
        """What it is measured against: its bound, or else its terms at these covariances."""
        if self.bound:
            return abs(self.bound)
        reach = self.reach(float(trace(covariances).sum()))
        if self.equality and not self.is_null:
            # Its terms may be a correlation, which is 0.
            return reach
        return max(
            float(np.abs(self._terms(covariances)).sum()) * self.lacks_number, PROMISED_FEASIBILITY * reach
        )

    def holds(self, covariances: Array) -> bool:
        """To the promised share of its size, or as closely as rounding can tell."""
        slack, gain = self.slack(covariances), 1.0 if self.rows is None else energy(self.rows)
        rounding = ROUNDING_OF_COVARIANCES * gain * np.abs(self.signs).max() * trace(covariances).sum()
        lack = (abs(slack) if self.equality else -slack) - rounding
        return bool(lack <= 0 or lack <= PROMISED_FEASIBILITY * self.size(covariances))


@dataclass(frozen=True, eq=False)
class CurvedLimit:
    """h(X) <= unit for a convex gauge h, or >= for a concave one; X = sum_k weights[k] A Q_k A^H - centre.

    `rows` is A, and None is the identity. `weights` has one entry if all blocks have the same.
    """

    gauge: Gauge
    unit: float  # positive
    centre: Array | None = None
    weights: Array = field(default_factory=lambda: _ALL_BLOCKS[0])
    rows: Array | None = None

    @property
    def is_upper_limit(self) -> bool:
        return self.gauge.sense > 0 and self.centre is None and bool(self.weights.min() >= 0)

    @property
    def needs_every_direction(self) -> bool:
        """Whether power that no node hears can help to meet it."""
        return self.rows is None and not self.is_upper_limit

    def _linear_part(self, covariances: Array) -> Array:
        total = (self.weights[:, None, None] * covariances).sum(axis=0)
        return total if self.rows is None else self.rows @ total @ adjoint(self.rows)

    def load(self, covariances: Array) -> float:
        """h(X) / unit."""
        X = self._linear_part(covariances) - (0 if self.centre is None else self.centre)
        return float(self.gauge.value(X / self.unit))

    def holds(self, covariances: Array) -> bool:
        rounding = ROUNDING_OF_COVARIANCES * np.abs(self._linear_part(covariances)).sum() / self.unit
        return bool(self.gauge.sense * (self.load(covariances) - 1) <= PROMISED_FEASIBILITY + rounding)

    def farthest(self, covariances: Array) -> float:
        """The largest multiple of them that can meet it; or, if none does, the nearest."""
        along = self._linear_part(covariances)
        if self.gauge.sense < 0 or not along.any():
            return np.inf
        if self.gauge.unit:
            # No eigenvalue may pass the unit.
            most = self.unit / np.linalg.norm(along, 2)
            return most * float(
                scipy.optimize.brentq(lambda x: self.load(x * most * covariances) - 1, 0, 2, xtol=TINY)
            )
        centre = 0 * along if self.centre is None else self.centre
        nearest = float(np.vdot(along, centre).real / energy(along))
        room = max(self.unit**2 - float(energy(nearest * along - centre)), 0.0)
        return max(nearest + float(np.sqrt(room / energy(along))), 0.0)


@dataclass(frozen=True, eq=False)
class ConicRows:
    """offset - on_covariances @ pack(Q) - on_aux @ u lies in the cones, for some auxiliary vector u.

    `on_covariances` has n_t^2 columns for each block, or n_t^2 in all if it acts on the blocks' sum.
    """

    on_covariances: Any
    on_aux: Any
    offset: Array
    cones: Cones

    def heard(self, antennas: int) -> Array:
        """Rows that span every direction whose power the conic rows can see."""
        matrix = self.on_covariances
        sizes = np.sqrt(matrix.power(2).sum(axis=1))
        # A weak row spans as much as a strong one, unless it is what rounding left of a zero.
        sizes[sizes <= ROUNDING_OF_COVARIANCES * self.cones.peer_sizes(sizes)] = np.inf
        # A few random mixes of the rows' matrices have the range of them all. One more shows that they do.
        mixes = np.random.default_rng(0).normal(size=(_MIXES + 1, len(sizes))) / sizes
        mixed = unpack((mixes @ matrix).reshape(_MIXES + 1, -1, antennas**2))
        # Small entries are no rounding if all in their row are small.
        scales = balancing_scales(np.abs(mixed).max(axis=(0, 1)))
        *others, last = (mixed / scales / scales[:, None]).reshape(_MIXES + 1, -1, antennas)
        _, values, right = np.linalg.svd(np.vstack(others), full_matrices=False)
        space = right[values > RANK_TOLERANCE * values[0]]
        missed = np.abs(last - last @ adjoint(space) @ space).max() > RANK_TOLERANCE * values[0]
        return np.eye(antennas) if missed or len(space) == antennas else space * scales

    def packed(self, covariances: Array) -> Array:
        """Covariances (blocks, n_t, n_t) as `on_covariances` takes them."""
        on_sum = self.on_covariances.shape[1] == covariances[0].size
        return pack(covariances.sum(axis=0) if on_sum else covariances).ravel()


class InEach(NamedTuple):
    """A statement that holds in some slots, or on some carriers, for the energy there over its share."""

    statement: "Statement"
    shares: Array  # (carriers,): 0 where it does not hold
    is_everywhere: bool  # whether it holds wherever there can be power. The shares then add up to at most 1.

    @property
    def slots(self) -> Array:
        return np.flatnonzero(self.shares)

    def seen(self, covariances: Array) -> Array:
        """From (signals, carriers, n_t, n_t), what the statement sees in each of its slots."""
        return np.asarray(covariances.swapaxes(0, 1)[self.slots] / self.shares[self.slots, None, None, None])


@dataclass(frozen=True, eq=False)
class Statement:
    """One constraint: scalar limits, a ceiling S <= S0, conic rows, curved limits, or several of these."""

    limits: tuple[TraceLimit, ...] = ()
    ceiling: Array | None = None
    conic: ConicRows | None = None
    implied_nulls: tuple[TraceLimit, ...] = ()
    implied_caps: tuple[TraceLimit, ...] = ()  # tight upper limits that the conic rows hide; for scaling only
    carrier_null: TraceLimit | None = None  # a null whose rows are (carriers, m, n_t), each for its carrier
    curved: tuple[CurvedLimit, ...] = ()
    each: InEach | None = None  # if given, it says all; the nulls that it implies stand beside it

    def in_each(self, shares: Array, *, is_everywhere: bool = True) -> "Statement":
        nulls = tuple(x for x in self.limits + self.implied_nulls if x.is_null)
        return Statement(implied_nulls=nulls, each=InEach(self, shares, is_everywhere))

    @property
    def inner(self) -> "Statement":
        """What it says, whether of the sum or of each slot."""
        return self if self.each is None else self.each.statement

    @property
    def is_nonlinear(self) -> bool:
        return self.inner.conic is not None or bool(self.inner.curved)

    def keeps_carrier_null(self, covariances: Array) -> bool:
        """For covariances (signals, carriers, n_t, n_t), as closely as `TraceLimit.holds` asks of a null."""
        if (null := self.carrier_null) is None or null.rows is None:
            return True
        heard = null.signs[0] @ trace(null.rows @ covariances @ adjoint(null.rows)).sum(axis=1)
        return bool(heard <= PROMISED_FEASIBILITY**2 * energy(null.rows).max() * trace(covariances).sum())

    def blocks_coupled(self, antennas: int, blocks: int) -> bool:
        """Whether one inequality involves more than one covariance."""
        if blocks == 1:
            return False
        used = [np.broadcast_to(limit.signs.any(axis=0), blocks).sum() for limit in self.limits]
        used += [np.count_nonzero(np.broadcast_to(x.weights, blocks)) for x in self.curved]
        if self.conic is not None:
            on_sum = self.conic.on_covariances.shape[1] == antennas**2
            used.append(blocks if on_sum else len(set(self.conic.on_covariances.indices // antennas**2)))
        return self.ceiling is not None or max(used, default=0) > 1

    @property
    def size(self) -> int:
        """How many multipliers it has, in one slot if it holds in each."""
        if self.each is not None:
            return self.inner.size
        conic_rows = len(self.curved) + (0 if self.conic is None else len(self.conic.offset))
        return len(self.limits) + conic_rows + (0 if self.ceiling is None else self.ceiling.size)

    @property
    def is_upper_limit(self) -> bool:
        """Whether it only sets upper limits, so that less of any signal meets it too."""
        own = self.inner
        return own.conic is None and all(x.is_upper_limit for x in own.limits + own.curved)

    def on_total(self, antennas: int) -> bool:
        """Whether it depends on the sum of the covariances alone."""
        if self.each is not None:
            return self.inner.on_total(antennas)
        conic_on_sum = self.conic is None or self.conic.on_covariances.shape[1] == antennas**2
        nulls_all = self.carrier_null is None or bool(self.carrier_null.signs.all())
        widths = [x.signs.shape[1] for x in self.limits] + [len(x.weights) for x in self.curved]
        return conic_on_sum and nulls_all and max(widths, default=1) == 1


@dataclass(frozen=True)
class Duals:
    """The multipliers and auxiliary values of one statement, in the user's units."""

    limits: Array
    ceiling: Array | None = None
    conic: Array | None = None
    aux: Array | None = None
    aux_sizes: Array | None = None  # the scale on which each auxiliary value was solved for
    curved: tuple[float, ...] = ()  # what each curved limit adds when it is loosened by its own size
    each: tuple["Duals", ...] = ()  # for a statement that holds in some slots


def summed(covariances: Array) -> Array:
    """What constraints see of covariances (signals, n_t, n_t) or (signals, carriers, n_t, n_t)."""
    return covariances.sum(axis=1) if covariances.ndim > 3 else covariances


def views_of(
    statement: Statement, covariances: Array, duals: Duals | None = None
) -> list[tuple[Statement, Array, Duals | None]]:
    """Each plain statement that it makes, with the covariances that it sees and its duals."""
    if statement.each is None:
        return [(statement, summed(covariances), duals)]
    seen = enumerate(statement.each.seen(covariances))
    return [(statement.inner, own, duals and duals.each[i]) for i, own in seen]
