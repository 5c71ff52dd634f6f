"""Finds a feasible point near a given one, or proves that there is none."""

from typing import NamedTuple

import numpy as np

from cvxsec.methods.direct.merit import AugmentedLagrangian
from cvxsec.methods.direct.newton import climb
from cvxsec.methods.direct.starts import warm_start
from cvxsec.methods.run import Run
from cvxsec.model.feasible_set import FEASIBILITY_TOLERANCE, FeasibleSet, Point
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array, adjoint, hermitian_part


class Restored(NamedTuple):
    point: Point
    feasible: Array
    impossible: Array  # proved, by multipliers checked in NumPy


def restore(instance: Instance, point: Point, *, nudge: float = 0.0, exactly: bool = False) -> Restored:
    """Scale the point down where that is enough; otherwise take Newton steps on its violation.

    Without a nudge, a zero column stays zero. `exactly` goes on to the last digit.
    """
    feasible = instance.feasible
    point = Point(feasible.confine(point.factors), point.aux)
    impossible = np.zeros(instance.batch, bool)
    if feasible.shrinkable:
        return Restored(feasible.shrink(point), ~impossible, impossible)
    rows = np.flatnonzero(feasible.violation(point) > (0 if exactly else 0.05 * FEASIBILITY_TOLERANCE))
    if len(rows):
        silent = Instance(
            np.zeros_like(instance.gains[rows, :, :1]),
            np.ones_like(instance.weights[rows]),
            feasible.take(rows),
        )
        start = Point(warm_start(point.factors[rows], point.factors.shape[3], nudge), point.aux[rows])
        merit = _Violation(silent.feasible, len(rows), 1e-18 if exactly else 1e-12)
        found = climb(silent, start, merit, Run(len(rows)), np.arange(len(rows)), accuracy=1e-10, limit=150)
        point = Point(point.factors.copy(), point.aux.copy())
        point.factors[rows], point.aux[rows] = found.point
        impossible[rows] = _refutes(silent.feasible, found.multipliers)
    met = feasible.violation(point) <= FEASIBILITY_TOLERANCE
    return Restored(point, met, impossible & ~met)


class _Violation(AugmentedLagrangian):
    """Minus half the squared violation. At a minimum above zero, its multipliers refute the constraints."""

    def __init__(self, feasible: FeasibleSet, batch: int, goal: float) -> None:
        super().__init__(feasible, np.zeros((batch, feasible.size)), np.full(batch, 1e3 * goal), 1.0, goal)
        self.rho = np.ones(batch)

    def update(self, point: Point, gain: Array, settled: Array) -> tuple[Array, None]:
        violation = self.feasible.violation(point)
        self.level = violation + self.tolerance
        return (violation <= self.tolerance) | (gain <= 1e-18 * violation**2), None


def _refutes(feasible: FeasibleSet, multipliers: Array) -> Array:
    """Whether the multipliers ask for a cost below any that a point with tr(S) <= 1 can have."""
    prices, budget = feasible.supporting_plane(multipliers)
    prices = feasible.confine(adjoint(feasible.confine(prices)))
    cheapest = np.minimum(np.linalg.eigvalsh(hermitian_part(prices)).min(axis=(1, 2)), 0)
    return budget < cheapest - 1e-12 * np.abs(multipliers).max(axis=1)


def silence_idle_blocks(instance: Instance, point: Point, value: Array) -> tuple[Point, Array]:
    """Zero the blocks that have no weight or next to no power, where that is feasible and loses nothing."""
    powers = np.linalg.norm(point.factors, axis=(2, 3)) ** 2
    idle = (powers > 0) & ((instance.weights == 0) | (powers < 1e-5))
    for block in np.flatnonzero(idle.any(axis=0)):
        factors = point.factors.copy()
        factors[idle[:, block], block] = 0
        trial = instance.value(factors)
        harmless = trial >= value - 1e-10 * np.abs(value)
        harmless &= np.isfinite(value) & (
            instance.feasible.violation(Point(factors, point.aux)) <= FEASIBILITY_TOLERANCE
        )
        point = Point(np.where(harmless[:, None, None, None], factors, point.factors), point.aux)
        value = np.where(harmless, trial, value)
    return point, value
