"""The one path of every solve. A single problem is a batch of one.

Each problem has a search, which says what to attempt next: an encoding order, mostly. The attempts of all
searches run together, and again with their idle receivers silent, if they have any. `attempts` takes each
of them down and up once.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import worst
from cvxsec.errors import CvxsecError
from cvxsec.problem.attempts import Attempt, Finding, Outcome, Runner
from cvxsec.problem.design import Start, given_start
from cvxsec.problem.judging import judged
from cvxsec.problem.options import Options
from cvxsec.problem.runtime import one_blas_thread, progress_bar
from cvxsec.problem.searches import on_fixed_channel, together
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import Specification
from cvxsec.problem.surface_search import SurfaceSearch

# Problems that are presolved at a time, and the numbers that they may hold.
_WINDOW, _WINDOW_NUMBERS = 1000, 4_000_000
# The share of `tol` that silencing an idle receiver may cost.
_COST_OF_SILENCE = 0.1


def solve_one(problem: Specification, options: Options, init: Any = None) -> Solution:
    start = given_start(problem, init)
    with one_blas_thread(), progress_bar(options.progress, None, "steps") as bar:
        return _raised(_solve([problem], Runner(options, options.deadline(), bar.update), start, int))[0]


def solve_all(problems: Sequence[Specification], options: Options) -> list[Outcome]:
    """A solution or an error for each problem, without warnings."""
    runner = Runner(options, options.deadline())
    with one_blas_thread(), progress_bar(options.progress, len(problems), "problems") as bar:
        return [
            outcome
            for window in _windows(problems)
            for outcome in _solve(window, runner, Start(), bar.update)
        ]


def solve_or_raise(problems: Sequence[Specification], options: Options) -> list[Solution]:
    """For studies of one problem, where an error in any variant is the problem's own."""
    return _raised(solve_all(problems, options))


def _raised(outcomes: list[Outcome]) -> list[Solution]:
    for outcome in outcomes:
        if isinstance(outcome, CvxsecError):
            raise outcome
    return outcomes  # type: ignore[return-value]


def _windows(problems: Sequence[Specification]) -> Iterator[list[Specification]]:
    window, numbers = [], 0
    for problem in problems:
        window.append(problem)
        antennas = problem.channel.n_transmit
        numbers += antennas * (3 * antennas if problem.constraints else 64) + 16 * antennas * sum(
            problem._carriers
        )
        numbers += 64 * antennas * getattr(problem.channel, "n_elements", 0)
        if len(window) == _WINDOW or numbers > _WINDOW_NUMBERS:
            yield window
            window, numbers = [], 0
    if window:
        yield window


def _solve(
    problems: Sequence[Specification],
    runner: Runner,
    start: Start,
    on_done: Callable[[int], object],
) -> list[Outcome]:
    most = max(1, _WINDOW // len(problems)) if runner.options.prefers_direct else 1
    searches = together(
        SurfaceSearch(x, runner, most).run(start)
        if x._has_surface
        else on_fixed_channel(x, runner, most, start)
        for x in problems
    )
    try:
        attempts = next(searches)
        while True:
            attempts, on_done = searches.send(_with_idle_silent(attempts, runner, on_done)), int
    except StopIteration as end:
        return list(end.value)


def _with_idle_silent(
    attempts: list[Attempt], runner: Runner, on_done: Callable[[int], object]
) -> list[Finding]:
    """Run the attempts, and again with the receivers silent that have power and no use for it."""
    outcomes, places = runner.run(attempts, on_done), list(range(len(attempts)))
    while again := [(i, leaner) for i in places if (leaner := _leaner(attempts[i], outcomes[i], runner))]:
        places = []
        for (i, attempt), lean in zip(again, runner.run([attempt for _, attempt in again])):
            first = outcomes[i]
            assert isinstance(first, Solution)
            if isinstance(lean, Solution) and (
                chosen := _lean_if_good(first, lean, attempt, runner.options.tol)
            ):
                outcomes[i], attempts[i] = chosen, attempt
                places.append(i)
    return outcomes


def _leaner(attempt: Attempt, outcome: Finding, runner: Runner) -> Attempt | None:
    """In the paper's model, an optimum can tie with a design that sends noise to a receiver of little weight.
    In the others, CVXPY's steps and a constraint's pull can leave a receiver that only jams."""
    problem = attempt.problem
    if not isinstance(outcome, Solution) or problem.model is not None or attempt.duals is not None:
        return None
    if not problem.constraints and outcome.achievable:
        return None
    is_idle = outcome._negative | ((problem.weights == 0) & problem._is_papers)
    idle, steps = tuple(np.flatnonzero(is_idle).tolist()), attempt.steps_used + len(outcome.history)
    if not outcome._factors[list(idle)].any() or time.perf_counter() >= runner.deadline:
        return None
    if runner.options.max_iter is not None and steps >= runner.options.max_iter:
        return None
    return attempt._replace(init=None, silent=tuple(sorted({*attempt.silent, *idle})), steps_used=steps)


def _lean_if_good(first: Solution, lean: Solution, attempt: Attempt, tol: float) -> Solution | None:
    problem = attempt.problem
    if not problem._is_papers:
        return judged(lean, [first.bound], lean._stop, tol)
    if lean.value < first.value - _COST_OF_SILENCE * tol * abs(lean.value):
        return None
    # Under constraints on the total, the bound does not depend on the receivers of weight 0.
    holds_for_all = problem._falling_weights_are_best and not problem.weights[list(attempt.silent)].any()
    return judged(lean, [first.bound] + [lean.bound] * holds_for_all, worst(first._stop, lean._stop), tol)
