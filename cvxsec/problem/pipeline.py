"""The one path of every solve. A single problem is a batch of one."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from cvxsec.errors import CvxsecError
from cvxsec.presolve.uncertainty import count_of
from cvxsec.problem.batches import Attempt
from cvxsec.problem.design import Start, given_start
from cvxsec.problem.globally import solve_globally
from cvxsec.problem.hybrid import run_with_hybrids
from cvxsec.problem.late_bounds import run_with_late_bounds
from cvxsec.problem.options import Options
from cvxsec.problem.parametric import run_with_functions
from cvxsec.problem.runner import Outcome, Runner
from cvxsec.problem.runtime import one_blas_thread, progress_bar
from cvxsec.problem.solution import Solution
from cvxsec.problem.special_cases import run_with_special_cases
from cvxsec.problem.specification import Specification
from cvxsec.problem.tight_caps import run_with_tight_caps

# Problems that are presolved at a time, and the numbers that they may hold.
_WINDOW, _WINDOW_NUMBERS = 500, 4_000_000


def solve_one(problem: Specification, options: Options, init: Any = None) -> Solution:
    start = given_start(problem, init)
    with one_blas_thread(), progress_bar(options.progress, None, "steps") as bar:
        return _raised(
            _solve([problem], Runner(options, options.deadline(), bar.update, partial(_tell, bar)), start)
        )[0]


def solve_all(problems: Sequence[Specification], options: Options) -> list[Outcome]:
    """A solution or an error for each problem, without warnings."""
    outcomes: list[Outcome] = []
    with one_blas_thread(), progress_bar(options.progress, len(problems), "problems") as bar:
        runner = Runner(options, options.deadline(), lambda _: bar.update(0), partial(_tell, bar))
        for window in _windows(problems, options):
            outcomes += _solve(window, runner, Start())
            bar.update(len(window))
    return outcomes


def solve_or_raise(problems: Sequence[Specification], options: Options) -> list[Solution]:
    """For studies of one problem, where an error in any variant is the problem's own."""
    return _raised(solve_all(problems, options))


def _tell(bar: Any, text: str) -> None:
    bar.set_postfix_str(text, refresh=False)
    bar.update(0)


def _raised(outcomes: list[Outcome]) -> list[Solution]:
    for outcome in outcomes:
        if isinstance(outcome, CvxsecError):
            raise outcome
    return outcomes  # type: ignore[return-value]


def _windows(problems: Sequence[Specification], options: Options) -> Iterator[list[Specification]]:
    """CVXPY takes one problem at a time, so then the bar moves with each."""
    window, numbers, most = [], 0, _WINDOW if options.is_direct else 1
    for problem in problems:
        window.append(problem)
        antennas = problem.channel.n_transmit
        numbers += antennas * (3 * antennas if problem.constraints else 64) + 16 * antennas * sum(
            problem.form.carriers
        )
        elements, carriers = getattr(problem.channel, "n_elements", 0), max(problem.form.carriers, default=1)
        numbers += 16 * carriers * antennas * elements
        numbers += sum(
            16 * count_of(x) * math.prod(x.shape[:-1]) * (antennas + elements)
            for x in problem.form.uncertain.values()
        )
        if len(window) == most or numbers > _WINDOW_NUMBERS:
            yield window
            window, numbers = [], 0
    if window:
        yield window


def _solve(problems: Sequence[Specification], runner: Runner, start: Start) -> list[Outcome]:
    # An overflow on the way is no news to the user: the check refuses any design that it has spoilt.
    with np.errstate(all="ignore"):
        run = partial(run_with_special_cases, partial(run_with_tight_caps, partial(run_with_hybrids, runner)))
        attempts = [Attempt(x, runner.options, start) for x in problems]
        if runner.options.method == "global":
            return [solve_globally(run, runner, x) for x in attempts]
        return run_with_late_bounds(partial(run_with_functions, run), attempts)
