"""For large linear precoders the bound costs more than the design, so it waits until it is read."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cvxsec.channels.channel import Channel
from cvxsec.problem.batches import Attempt
from cvxsec.problem.design import given_start
from cvxsec.problem.options import Options
from cvxsec.problem.runner import Outcome, Runner
from cvxsec.problem.runtime import one_blas_thread
from cvxsec.problem.solution import Solution

# With fewer receivers or antennas, a second solve would cost more than the bound.
_LARGE = 16


def run_with_late_bounds(
    run: Callable[[Sequence[Attempt]], list[Outcome]], attempts: Sequence[Attempt]
) -> list[Outcome]:
    """The attempts share their options."""
    if not any(waits := list(map(_can_wait, attempts))):
        return run(attempts)
    deferring = replace(attempts[0].options, defers_bound=True)
    late = partial(_bound, replace(attempts[0].options, starts=1, max_iter=None, progress=False))
    found = run([x._replace(options=deferring) if own else x for x, own in zip(attempts, waits)])
    return [
        replace(x, found_bound=late) if own and isinstance(x, Solution) and x.bound == np.inf else x
        for x, own in zip(found, waits)
    ]


def _can_wait(attempt: Attempt) -> bool:
    problem, options = attempt.problem, attempt.options
    form = problem.form
    return (
        min(form.transmitter.antennas, form.transmitter.data) >= _LARGE
        and type(problem.channel) is Channel
        and problem.precoding == "linear"
        and problem.objective is None
        and not (
            form.has_hardware or form.uncertain or form.has_goal or form.self_noise or problem.blocklength
        )
        and options.is_direct
        and not options.needs_bound
        and options.time_limit is None
    )


def _bound(options: Options, solution: Solution) -> float:
    attempt = Attempt(solution.problem, options, given_start(solution.problem, solution))
    with one_blas_thread(), np.errstate(all="ignore"):
        (again,) = Runner(options, np.inf).run([attempt])
    return max(again.bound, solution.value) if isinstance(again, Solution) else np.inf
