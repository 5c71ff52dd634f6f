"""How the constraints enter a Newton step: by staying on a sphere, or by an augmented Lagrangian."""

from collections import deque
from typing import NamedTuple

import numpy as np

from cvxsec.methods.settings import Multipliers
from cvxsec.numerics.linalg import TINY, Array, energy, flatten
from cvxsec.presolve.bend import Bend
from cvxsec.presolve.feasible_set import FeasibleSet, Point


class Local(NamedTuple):
    """The constraints' part of the quadratic model at a point."""

    multipliers: Array  # (B, size)
    prices: Array  # (B, K or 1, n, n)
    aux_prices: Array  # (B, size of u)
    rows: Array  # (B, count, N): they add -|rows step|^2 / 2
    metric: Array  # (B, K or 1, n, n): a positive definite stand-in for the prices, for damping
    level: Array  # (B,): the size of the prices


class Sphere:
    """tr(S) <= 1 alone, as an active set of one: a point is scaled to the sphere, or moves freely inside it.

    `inside` is None if the optimum is known to use all the power, as eq. 4's does in the best order.
    """

    has_run_away = False
    bends: tuple[Bend, ...] = ()

    def __init__(self, inside: Array | None) -> None:
        self.inside = inside
        self._price = self._stiffness = np.zeros(0 if inside is None else len(inside))

    def retract(self, point: Point) -> Point:
        power = energy(point.factors, 3)
        if self.inside is not None:
            power = np.where(self.inside, np.maximum(power, 1), power)
        return Point(point.factors / np.sqrt(power)[:, None, None, None], point.aux)

    def penalty(self, point: Point) -> Array:
        return np.zeros(len(point.factors))

    def power(self, point: Point) -> Array:
        return energy(point.factors, 3)

    def local(self, point: Point, ascent: Array, stiffness: Array) -> Local:
        radial = flatten(point.factors, 3)
        price = np.vecdot(radial, flatten(ascent, 3))
        level = np.abs(price) + Multipliers.LEAST_PRICE * stiffness + TINY
        # A stiff spring keeps the step tangent to the sphere.
        spring = Multipliers.SPHERE_SPRING * (level + stiffness)
        if self.inside is not None:
            # On the way to zero power, the level must not fall with it, or no gain would ever look small.
            self._price, self._stiffness = price, np.maximum(self._stiffness, stiffness)
            level = np.where(self.inside, Multipliers.METRIC_FLOOR * self._stiffness + TINY, level)
            price, spring = price * ~self.inside, spring * ~self.inside
        identity, rows = np.eye(point.factors.shape[2]), (np.sqrt(spring)[:, None] * radial)[:, None]
        prices, metric = price[:, None, None, None] * identity, level[:, None, None, None] * identity
        return Local(price[:, None], prices, point.aux, rows, metric, level)

    def overshoot(self, point: Point, change: Point) -> Point | None:
        return None

    def update(self, point: Point, gain: Array, settled: Array) -> tuple[Array, Array | None]:
        """Let go of the sphere where less power would gain, and hold to it where more would."""
        if self.inside is None:
            return settled, None
        presses = (self._price > 0) & (self.power(point) > 1 - Multipliers.INSIDE)
        moved = np.where(
            self.inside, presses, settled & (self._price < -Multipliers.LEAST_PRICE * self._stiffness)
        )
        self.inside = self.inside ^ moved
        return settled & ~moved, moved if moved.any() else None

    def keep(self, rows: Array) -> None:
        if self.inside is not None:
            self.inside, self._price, self._stiffness = (
                self.inside[rows],
                self._price[rows],
                self._stiffness[rows],
            )


class AugmentedLagrangian:
    """f - (|project(y + rho c)|^2 - |y|^2) / (2 rho), where c is the constraints' excess."""

    def __init__(
        self, feasible: FeasibleSet, multipliers: Array, level: Array, stiffness: float, tolerance: float
    ) -> None:
        self.feasible, self.multipliers, self.level = feasible, multipliers.copy(), level
        self.rho, self.tolerance = stiffness * level / feasible.limits.size, tolerance
        self.weights = feasible.stiffnesses
        if feasible.needs_rank and not feasible.is_curved:
            # Each of n directions is owed about 1 / n of the power, and one that falls to 0 cannot come back.
            self.rho = self.rho * feasible.limits.rows.shape[2]
        self.last_violation, self._reach = np.full(len(level), np.inf), np.zeros(len(level))
        self._known: deque[tuple[Array, Array]] = deque(maxlen=3)
        # Multipliers that run away mean that nothing is feasible; the caller checks that.
        self.has_run_away: Array | bool = False
        # Both are of the point that `local` was last asked about.
        self._tangent, self.bends = feasible, tuple[Bend, ...]()

    def retract(self, point: Point) -> Point:
        return Point(self.feasible.confine(point.factors), point.aux)

    @property
    def _rhos(self) -> Array:
        return self.rho[:, None] * self.weights

    def _shifted(self, point: Point) -> Array:
        """A step asks several times at its own point and at its trial."""
        excess = next((known for factors, known in self._known if factors is point.factors), None)
        if excess is None:
            self._known.append((point.factors, excess := self.feasible.excess(point)))
        return self.multipliers + self._rhos * excess

    def _firmness(self, shifted: Array) -> Array:
        """How much of each scalar limit's penalty enters the curvature.

        A slack limit has none, so a step would run through it. One that is within a step's reach gets some.
        """
        limits, reach = self.feasible.limits, self._reach[:, None] ** 2
        firmness, own = 1.0 * (shifted > 0), slice(1, limits.size)
        near = reach / (reach + shifted[:, own] ** 2 + TINY)
        near *= (near > Multipliers.LEAST_FIRMNESS) & (limits.size > Multipliers.FEW_LIMITS)
        firmness[:, own] = np.maximum(firmness[:, own], np.maximum(near, limits.equality[own]))
        return firmness * self.weights

    def _reach_of(self, before: Array, after: Array) -> Array:
        """From the limits that are not far from binding: the others' excess can be of any size."""
        own, rho = slice(1, self.feasible.limits.size), self.rho[:, None]
        change = np.clip(after[:, own] - before[:, own], -rho, rho) * (before[:, own] >= -rho)
        return Multipliers.REACH * np.sqrt(energy(change, 1) / max(change.shape[1], 1))

    def penalty(self, point: Point) -> Array:
        estimate = self.feasible.project(self._shifted(point))
        return np.vecdot(estimate - self.multipliers, (estimate + self.multipliers) / (2 * self._rhos))

    def power(self, point: Point) -> Array:
        return self.feasible.power(point.factors)

    def local(self, point: Point, ascent: Array, stiffness: Array) -> Local:
        self._tangent = feasible = self.feasible.tangent(point.factors)
        shifted = self._shifted(point)
        estimate = feasible.project(shifted)
        prices, self.bends = feasible.prices(estimate), feasible.bends(point.factors, shifted, self.rho[0])
        rows = np.sqrt(self.rho)[:, None, None] * feasible.penalty_rows(
            point, shifted, self._firmness(shifted)
        )
        identity = np.eye(point.factors.shape[2])
        if feasible.shrinkable:
            level = self.level
            metric = prices + Multipliers.METRIC_FLOOR * level[:, None, None, None] * identity
        else:
            level = Multipliers.METRIC_FLOOR * self.level + np.sqrt(energy(prices).max(axis=1))
            metric = level[:, None, None, None] * identity
        return Local(estimate, prices, feasible.aux_prices(estimate), rows, metric, level)

    def overshoot(self, point: Point, change: Point) -> Point | None:
        """The penalty's gradient that a step meets because the constraints curve in the factors."""
        feasible, no_aux = self._tangent, np.zeros_like(point.aux)
        reached = self._shifted(moved := point.moved(change))
        self._reach = np.maximum(
            self._reach_of(self._shifted(point), reached), Multipliers.REACH_DECAY * self._reach
        )
        curving = feasible.excess(Point(change.factors, no_aux)) - feasible.excess(
            Point(0 * change.factors, no_aux)
        )
        if self.feasible.is_curved:
            curving += (reached - self.multipliers) / self._rhos - feasible.excess(moved)
        surprise = feasible.project(reached) - feasible.project(reached - self._rhos * curving)
        of_bends = sum(bend.overshoot(change.factors[0]) for bend in self.bends)
        return Point(2 * feasible.prices(surprise) @ point.factors + of_bends, feasible.aux_prices(surprise))

    def update(self, point: Point, gain: Array, settled: Array) -> tuple[Array, Array | None]:
        """Move the multipliers where the inner problem is solved well enough. Gives (done, moved)."""
        estimate = self.feasible.project(self._shifted(point))
        change = estimate - self.multipliers
        violation = np.abs(change / self._rhos).max(axis=1)
        done = settled & (violation <= self.tolerance)
        moved = (settled | (gain <= Multipliers.INNER_ACCURACY * np.vecdot(change, change / self._rhos))) & (
            violation > self.tolerance
        )
        self.has_run_away = np.abs(estimate).max(axis=1) > Multipliers.RUNAWAY * self.level
        if not moved.any():
            return done, None
        slow = moved & (violation > Multipliers.WANTED_FALL * self.last_violation)
        self.multipliers[moved] = estimate[moved]
        self.last_violation[moved] = violation[moved]
        ceiling = Multipliers.MOST_PENALTY * np.maximum(self.level, np.abs(estimate).max(axis=1))
        self.rho = np.where(slow, np.minimum(Multipliers.PENALTY_GROWTH * self.rho, ceiling), self.rho)
        self._reach = np.maximum(self._reach, moved * self._reach_of(estimate, self._shifted(point)))
        return done, moved

    def keep(self, rows: Array) -> None:
        self._reach = self._reach[rows]
        self.feasible, self._tangent = self.feasible.take(rows), self._tangent.take(rows)
        self.multipliers, self.level = self.multipliers[rows], self.level[rows]
        self.rho, self.last_violation = self.rho[rows], self.last_violation[rows]


Merit = Sphere | AugmentedLagrangian
