"""Finds a feasible point near a given one, or proves that there is none."""

from typing import NamedTuple

import numpy as np

from cvxsec.methods.engine import phase_one
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Feasibility
from cvxsec.numerics.linalg import Array, hermitian_part, widen
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE, FeasibleSet, Point
from cvxsec.presolve.instance import Instance


class Restored(NamedTuple):
    point: Point
    feasible: Array
    impossible: Array  # proved, by multipliers checked in NumPy


def restore(
    instance: Instance, start: Point | None, *, goal: float = Feasibility.GOAL, run: Run | None = None
) -> Restored:
    """Scale the point down where that is enough; otherwise run phase I, until the violation is `goal`.

    The targets play no part. Without a start, the engine makes one. The factors keep at least their columns.
    """
    feasible, nowhere = instance.feasible, np.zeros(instance.batch, bool)
    if start is not None:
        if feasible.shrinkable and not start.factors.any():
            return Restored(start, ~nowhere, nowhere)
        start = Point(feasible.confine(start.factors), start.aux)
        if feasible.shrinkable or (feasible.violation(start) <= Feasibility.UNTOUCHED * goal).all():
            return Restored(feasible.shrink(start) if feasible.shrinkable else start, ~nowhere, nowhere)
    run = run or Run()
    (factors, aux), multipliers = phase_one(instance, run, start, goal)
    point = Point(
        widen(factors, max(factors.shape[-1], 0 if start is None else start.factors.shape[-1])), aux
    )
    is_met = feasible.violation(point) <= FEASIBILITY_TOLERANCE
    if is_met.all() or run.is_late_for(instance.dimension):
        return Restored(point, is_met, nowhere)
    return Restored(point, is_met, ~is_met & refutes(feasible.tangent(point.factors), multipliers))


def refutes(feasible: FeasibleSet, multipliers: Array) -> Array:
    """Whether the multipliers ask for a cost below any that a point with tr(S) <= 1 can have."""
    prices, budget = feasible.supporting_plane(multipliers)
    if feasible.allowed is not None:
        prices = feasible.allowed @ prices @ feasible.allowed
    cheapest = np.minimum(np.linalg.eigvalsh(hermitian_part(prices)).reshape(len(prices), -1).min(axis=1), 0)
    return budget < cheapest - Feasibility.REFUTATION * np.abs(multipliers).max(axis=1)


def conflict(instance: Instance) -> Array | None:
    """For one problem, the multipliers where phase I comes to rest; None if it finds a feasible point."""
    point, multipliers = phase_one(instance, Run(), None, Feasibility.GOAL)
    return None if instance.feasible.violation(point)[0] <= FEASIBILITY_TOLERANCE else multipliers[0]
