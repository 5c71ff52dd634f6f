"""The last word on feasibility: a callable's own expressions, and not its scaled conic rows."""

from dataclasses import replace

import numpy as np

from cvxsec.errors import SolverFailedError
from cvxsec.methods.feasibility import restore
from cvxsec.methods.result import Result
from cvxsec.methods.settings import Feasibility
from cvxsec.model.statement import views_of
from cvxsec.numerics.linalg import outer
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance
from cvxsec.problem.specification import Specification


def within_own_limits(
    problem: Specification, instance: Instance, frame: Frame, result: Result, tol: float
) -> Result:
    """The result, moved inside a nonlinear constraint that it overshoots by less than the methods can see."""

    def broken(point: Point, every: bool = True) -> list[int]:
        covariances = outer(frame.to_user(point.factors)[0])
        duals = frame.duals(np.zeros(instance.feasible.size), point.aux[0])
        return [
            index
            for (_, index, term, statement, *_), own in zip(problem.form.convex, duals)
            if index is not None
            and (every or statement.is_nonlinear)
            and not all(term.holds(*x) for x in views_of(statement, covariances, own))
        ]

    if not any(x.is_nonlinear for x in problem.form.statements) or not broken(result.point, every=False):
        return result
    point = restore(instance, result.point, goal=Feasibility.EXACT_GOAL).point
    if overshot := broken(point):
        # Less power meets any limit that silence does.
        inside, outside, whole = 0.0, 1.0, point
        for _ in range(40):
            middle = (inside + outside) / 2
            trial = Point(middle * whole.factors, middle**2 * whole.aux)
            inside, outside, point = (inside, middle, point) if broken(trial) else (middle, outside, trial)
        if not inside:
            raise SolverFailedError(
                f"No point was found that meets constraints[{overshot[0]}] "
                f"({problem.form.terms[overshot[0]]!r}) "
                "to the size of its own limit. Write a tight limit as an affine constraint, or loosen it."
            )
    value = instance.value(point.factors)
    stationary = result.stationary & (np.abs(value - result.value) <= 0.1 * tol * np.abs(value))
    return replace(result, point=point, value=value, stationary=stationary)
