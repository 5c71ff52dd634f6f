"""A solution's status from its value and bound, whichever way its objective points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxsec.certificates.verdict import PROVED, Status, Stop, reconciled, verdict, worst
from cvxsec.channels.adjustable import Setting
from cvxsec.form.paper import is_semidefinite
from cvxsec.methods import settings
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.problem.solution import Solution, setting_fields
from cvxsec.problem.specification import Specification

_SINGLE_DESIGNS = "; the bound covers single linear designs only, and taking turns can do better"


def status_of(
    problem: Specification, value: float, bound: float, stop: Stop, tol: float
) -> tuple[Status, str]:
    objective = problem.form.objective
    sense, scale = objective.sense, objective.scale(problem.form.weights, bound)
    status, message = verdict(sense * value, sense * bound, stop, tol, scale)
    if status is Status.OPTIMAL and (sense < 0 or objective.traits.needs_positive_rates):
        message = PROVED.replace("upper", "lower") if sense < 0 else PROVED
    is_single = (
        is_semidefinite(problem.form) and problem.precoding == "linear" and problem.channel.n_receivers > 1
    )
    return status, message + _SINGLE_DESIGNS * bool(is_single and np.isfinite(bound))


def judged(solution: Solution, bounds: Sequence[float], stop: Stop, tol: float) -> Solution:
    """With the tightest of bounds from other solves, raised to the value if tolerances alone part them."""
    problem, sense, value = solution.problem, solution.problem.form.objective.sense, solution.value
    overshoot = PROMISED_FEASIBILITY * problem.form.objective.scale(problem.form.weights, value)
    if (targets := problem.form.targets) is not None and solution.internals.on_rates is not None:
        overshoot += PROMISED_FEASIBILITY * float(solution.internals.on_rates @ targets.clip(0))
    bound = sense * float(reconciled(min(sense * x for x in bounds), sense * value, overshoot))
    status, message = status_of(problem, value, bound, stop, tol)
    return replace(
        solution,
        found_bound=bound,
        status=status,
        message=message,
        internals=solution.internals._replace(stop=stop),
    )


def first_best(solutions: Sequence[Solution]) -> Solution:
    """The first solution that no other beats beyond rounding."""
    top = max(x.problem.form.objective.sense * x.value for x in solutions)
    return next(
        x
        for x in solutions
        if x.problem.form.objective.sense * x.value >= top - settings.SAME_VALUE * abs(top)
    )


def best_of(solutions: Sequence[Solution], tol: float, *limits: Stop) -> Solution:
    """The best among solutions of one problem, with the tightest of their bounds."""
    best = first_best(solutions)
    stop = worst(
        best.internals.stop, *limits, *(x.internals.stop for x in solutions if x.internals.stop.is_limit)
    )
    return judged(best, [x.bound for x in solutions], stop, tol)


def with_setting(
    problem: Specification, found: Solution, setting: Setting, stop: Stop = Stop.STATIONARY
) -> Solution:
    """A solution on a fixed channel as one on the adjustable one, where its bound does not hold."""
    stop = worst(stop, Stop.STATIONARY if found.status is Status.OPTIMAL else found.internals.stop)
    fields = setting_fields(problem, setting._replace(analog=found.analog), found.internals)
    return judged(
        replace(found, problem=problem, **fields), [found.problem.form.objective.sense * np.inf], stop, 0.0
    )
