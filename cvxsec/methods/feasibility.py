"""Finds a feasible point near a given one, or proves that there is none."""

from typing import NamedTuple

import numpy as np

from cvxsec.methods import settings
from cvxsec.methods.newton.iteration import levenberg_marquardt
from cvxsec.methods.newton.merit import AugmentedLagrangian
from cvxsec.methods.result import Result, jamming_blocks
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Deadline, Feasibility
from cvxsec.methods.starts import nudged
from cvxsec.numerics.linalg import Array, hermitian_part
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE, FeasibleSet, Point
from cvxsec.presolve.instance import Instance


class Restored(NamedTuple):
    point: Point
    feasible: Array
    impossible: Array  # proved, by multipliers checked in NumPy


def restore(
    instance: Instance,
    point: Point,
    *,
    nudge: float = 0.0,
    goal: float = Feasibility.GOAL,
    run: Run | None = None,
) -> Restored:
    """Scale the point down where that is enough; otherwise take Newton steps on its violation.

    Without a nudge, a zero column stays zero.
    The steps end at the violation `goal`; on a large problem, also soon after the run's deadline.
    """
    feasible = instance.feasible
    point = Point(feasible.confine(point.factors), point.aux)
    impossible = np.zeros(instance.batch, bool)
    if feasible.shrinkable:
        return Restored(feasible.shrink(point), ~impossible, impossible)
    rows = np.flatnonzero(
        feasible.violation(point) > min(Feasibility.UNTOUCHED * goal, max(goal, FEASIBILITY_TOLERANCE))
    )
    is_large = instance.dimension > Deadline.FELT_DIMENSION
    timed = Run(deadline=run.deadline + Deadline.GRACE if run and is_large else np.inf)
    if len(rows) and timed.seconds_left() > 0:
        deaf, start = instance.take(rows).deaf(), point.take(rows)
        if nudge:
            start = Point(nudged(start.factors, nudge), start.aux)
        merit = _Violation(deaf.feasible, len(rows), goal)
        found = levenberg_marquardt(
            deaf,
            start,
            deaf.even_shares(),
            merit,
            timed.aside(len(rows)),
            np.arange(len(rows)),
            accuracy=Feasibility.ACCURACY,
            limit=Feasibility.MAX_STEPS,
        )
        point = Point(point.factors.copy(), point.aux.copy())
        point.factors[rows], point.aux[rows] = found.point
        impossible[rows] = timed.seconds_left() > 0 and refutes(
            deaf.feasible.tangent(found.point.factors), found.multipliers
        )
    met = feasible.violation(point) <= FEASIBILITY_TOLERANCE
    return Restored(point, met, impossible & ~met)


class _Violation(AugmentedLagrangian):
    """Minus half the squared violation. At a minimum above zero, its multipliers refute the constraints."""

    def __init__(self, feasible: FeasibleSet, batch: int, goal: float) -> None:
        super().__init__(
            feasible,
            np.zeros((batch, feasible.size)),
            np.full(batch, Feasibility.FIRST_LEVEL * goal),
            1.0,
            goal,
        )
        self.rho = np.ones(batch)

    def update(self, point: Point, gain: Array, settled: Array) -> tuple[Array, None]:
        violation = self.feasible.violation(point)
        self.level = violation + self.tolerance
        return (violation <= self.tolerance) | (gain <= Feasibility.LEAST_GAIN * violation**2), None


def refutes(feasible: FeasibleSet, multipliers: Array) -> Array:
    """Whether the multipliers ask for a cost below any that a point with tr(S) <= 1 can have."""
    prices, budget = feasible.supporting_plane(multipliers)
    if feasible.allowed is not None:
        prices = prices[:, None] if feasible.allowed.ndim > 3 else prices
        prices = feasible.allowed @ prices @ feasible.allowed
    cheapest = np.minimum(np.linalg.eigvalsh(hermitian_part(prices)).reshape(len(prices), -1).min(axis=1), 0)
    return budget < cheapest - Feasibility.REFUTATION * np.abs(multipliers).max(axis=1)


def silence_idle_blocks(instance: Instance, result: Result) -> None:
    """Zero the blocks that add to no weighted rate or have next to no power, where that loses nothing."""
    formula, powers = instance.formula, np.linalg.norm(result.point.factors, axis=(2, 3)) ** 2
    carries = (instance.worth[:, formula.owners] > 0) @ (formula.pieces > 0) @ formula.wanted
    idle = (powers > 0) & (~carries | (powers < Feasibility.IDLE_POWER))
    for block in np.flatnonzero(idle.any(axis=0)):
        trial = Point(result.point.factors.copy(), result.point.aux)
        trial.factors[idle[:, block], block] = 0
        value, jams = instance.value(trial.factors), jamming_blocks(instance, trial.factors)[0].any(axis=1)
        harmless = np.isfinite(result.value) & (
            value >= result.value - settings.NO_GAIN * np.abs(result.value)
        )
        harmless &= (instance.feasible.violation(trial) <= FEASIBILITY_TOLERANCE) & (result.jams | ~jams)
        factors = np.where(harmless[:, None, None, None], trial.factors, result.point.factors)
        result.point, result.value = Point(factors, trial.aux), np.where(harmless, value, result.value)
        result.jams = np.where(harmless, jams, result.jams)
