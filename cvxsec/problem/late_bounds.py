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
from cvxsec.problem.tight_caps import run_with_tight_caps

# With fewer receivers or antennas, a second solve would cost more than the bound.
_LARGE = 16


def run_with_late_bounds(
    run: Callable[[Sequence[Attempt]], list[Outcome]], runner: Runner, attempts: Sequence[Attempt]
) -> list[Outcome]:
    if not (places := [i for i, x in enumerate(attempts) if _can_wait(x)]):
        return run(attempts)
    late = partial(_bound, replace(runner.options, starts=1, max_iter=None, progress=False))
    solved = run_with_tight_caps(replace(runner, defers_bound=True).run, [attempts[i] for i in places])
    found = {
        i: replace(x, found_bound=late) if isinstance(x, Solution) and x.bound == np.inf else x
        for i, x in zip(places, solved)
    }
    others = iter(run([x for i, x in enumerate(attempts) if i not in found]))
    return [found[i] if i in found else next(others) for i in range(len(attempts))]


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
        and options.time_limit is None
    )


def _bound(options: Options, solution: Solution) -> float:
    attempt = Attempt(solution.problem, options, given_start(solution.problem, solution))
    with one_blas_thread(), np.errstate(all="ignore"):
        (again,) = Runner(options, np.inf).run([attempt])
    return max(again.bound, solution.value) if isinstance(again, Solution) else np.inf
