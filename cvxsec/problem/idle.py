"""Keeps power from receivers with no weight or a negative rate, unless it is of use there.

Where the weight is zero or tiny, the optimum can tie with a design that sends such a receiver noise.
The value is then right, but the rates cannot be achieved and the bound is loose.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cvxsec.errors import CvxsecError
from cvxsec.methods.run import is_proved
from cvxsec.model.constraints import PerReceiverPower
from cvxsec.model.solution import PROVED, UNPROVED, Solution, Status
from cvxsec.problem.options import Options
from cvxsec.problem.prepare import order_theorem_holds

if TYPE_CHECKING:
    from cvxsec.problem.definition import Problem


def spare_idle_receivers(
    solution: Solution, options: Options, solve: Callable[["Problem", Options], Solution]
) -> Solution:
    """Solve again with those receivers silent, and take that answer if it is as good."""
    problem = solution.problem
    if not problem.constraints and solution.achievable:
        return solution
    idle = np.flatnonzero((problem.weights == 0) | solution._negative)
    steps_left = None if options.max_iter is None else max(options.max_iter - len(solution.history), 0)
    if not solution._factors[idle].any() or steps_left == 0 or options.time_limit == 0:
        return solution
    silent = PerReceiverPower(dict.fromkeys(idle.tolist(), 0.0))
    try:
        lean = solve(
            problem._reweighted(problem.weights, solution.order).subject_to(silent),
            replace(options, max_iter=steps_left, progress=False),
        )
    except CvxsecError:
        return solution
    value = lean.weighted_sum_rate
    if value < solution.weighted_sum_rate - 0.1 * options.tol * abs(value):
        return solution
    # Under constraints on the total, the bound does not depend on the receivers of weight 0.
    lean_bound = (
        lean.upper_bound if order_theorem_holds(problem) and not problem.weights[idle].any() else np.inf
    )
    bound = max(min(solution.upper_bound, lean_bound), value)
    stopped = next((each for each in (solution, lean) if each.status == Status.STOPPED), None)
    if is_proved(value, bound, options.tol):
        status = Status.OPTIMAL
        message = lean.message if lean.status == status else PROVED
    elif stopped is not None:
        status, message = Status.STOPPED, stopped.message
    else:
        status, message = Status.CONVERGED, UNPROVED
    changes = {"upper_bound": bound, "status": status, "message": message}
    return Solution(**vars(lean) | changes | {"problem": problem, "constraints": lean.constraints[:-1]})
