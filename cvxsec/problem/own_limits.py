"""The last word on feasibility: a callable's own expressions, and not its scaled conic rows."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cvxsec.convex.backends import Clarabel
from cvxsec.convex.callables import CallableConstraint
from cvxsec.convex.rays import farthest
from cvxsec.errors import SolverFailedError
from cvxsec.methods.feasibility import restore
from cvxsec.methods.run import Result
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array, outer, pack, trace
from cvxsec.model.normalise import Frame
from cvxsec.model.statement import PROMISED_FEASIBILITY

if TYPE_CHECKING:
    from cvxsec.problem.definition import Problem


def within_own_limits(
    problem: "Problem", instance: Instance, frame: Frame, result: Result, tol: float
) -> Result:
    """The result, moved inside a nonlinear constraint that it overshoots by less than the methods can see."""

    def broken(point: Point, every: bool = True) -> list[int]:
        covariances = outer(frame.to_user(point.factors[0]))
        duals = frame.duals(instance.feasible, np.zeros(instance.feasible.size), point.aux[0])
        return [
            index
            for index, (term, statement, own) in enumerate(zip(problem._terms, problem._statements, duals))
            if (every or statement.conic is not None) and not term.holds(statement, covariances, own)
        ]

    if not broken(result.point, every=False):
        return result
    point = restore(instance, result.point, exactly=True).point
    if overshot := broken(point):
        # Less power meets any limit that silence does.
        inside, outside, whole = 0.0, 1.0, point
        for _ in range(40):
            middle = (inside + outside) / 2
            trial = Point(middle * whole.factors, middle**2 * whole.aux)
            inside, outside, point = (inside, middle, point) if broken(trial) else (middle, outside, trial)
        if not inside:
            raise SolverFailedError(
                f"No point was found that meets constraints[{overshot[0]}] ({problem._terms[overshot[0]]!r}) "
                "to the size of its own limit. Write a tight limit as an affine constraint, or loosen it."
            )
    value = instance.value(point.factors)
    stationary = result.stationary & (np.abs(value - result.value) <= 0.1 * tol * np.abs(value))
    return replace(result, point=point, value=value, stationary=stationary)


def unmet(problem: "Problem", covariances: Array) -> str | None:
    """The first limit that these covariances break, by name."""
    if problem.power is not None and trace(covariances).sum() > problem.power * (1 + PROMISED_FEASIBILITY):
        return f"power <= {problem.power:g}"
    for term, statement in zip(problem._terms, problem._statements):
        if (
            statement.conic is not None
            and isinstance(term, CallableConstraint)
            and term.expressions.own_variables
        ):
            on_sum = statement.conic.on_covariances.shape[1] == covariances[0].size
            direction = pack(covariances.sum(axis=0) if on_sum else covariances).ravel()
            found = farthest(statement.conic, direction, Clarabel(), most=1.0)
            is_met = found is not None and found.distance > 1 - 10 * PROMISED_FEASIBILITY
            is_met &= all(limit.holds(covariances) for limit in statement.limits)
        else:
            is_met = term.holds(statement, covariances)
        if not is_met:
            return repr(term)
    return None
