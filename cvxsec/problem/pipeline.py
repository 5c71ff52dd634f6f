"""The one path of every solve. A single problem is a batch of one.

Each problem is attempted in its first order; again with its idle receivers silent, if it has any; and
then in further orders, until one is proved. `attempts` takes each of these down and up once.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import Status, Stop, verdict, worst
from cvxsec.errors import CvxsecError
from cvxsec.methods import settings
from cvxsec.numerics.linalg import Array
from cvxsec.problem import prepare
from cvxsec.problem.attempts import Attempt, Outcome, Runner
from cvxsec.problem.design import given_design
from cvxsec.problem.options import Options
from cvxsec.problem.runtime import one_blas_thread, progress_bar
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import Specification

# Problems that are presolved at a time, and the numbers that they may hold.
_WINDOW, _WINDOW_NUMBERS = 1000, 4_000_000
# The share of `tol` that silencing an idle receiver may cost.
_COST_OF_SILENCE = 0.1


def solve_one(problem: Specification, options: Options, init: Any = None) -> Solution:
    start = None if init is None else given_design(problem, init, "init")[0]
    with one_blas_thread(), progress_bar(options.progress, None, "steps") as bar:
        return _raised(_solve([problem], Runner(options, options.deadline(), bar.update), start, int))[0]


def solve_all(problems: Sequence[Specification], options: Options) -> list[Outcome]:
    """A solution or an error for each problem, without warnings."""
    runner = Runner(options, options.deadline())
    with one_blas_thread(), progress_bar(options.progress, len(problems), "problems") as bar:
        return [
            outcome for window in _windows(problems) for outcome in _solve(window, runner, None, bar.update)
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
        numbers += antennas * (3 * antennas if problem.constraints else 64)
        if len(window) == _WINDOW or numbers > _WINDOW_NUMBERS:
            yield window
            window, numbers = [], 0
    if window:
        yield window


def _solve(
    problems: Sequence[Specification], runner: Runner, init: Array | None, on_done: Callable[[int], object]
) -> list[Outcome]:
    orders = [prepare.orders_to_try(problem) for problem in problems]
    outcomes = _with_idle_silent(
        [Attempt(p, own[0], init) for p, own in zip(problems, orders)], runner, on_done
    )
    searching = {i: iter(own[1:]) for i, own in enumerate(orders) if len(own) > 1}
    # A proof holds for all orders and ends the search, so batches of orders start small.
    count = 1
    while searching := {i: left for i, left in searching.items() if _is_open(outcomes[i])}:
        count = min(2 * count, max(1, _WINDOW // len(searching))) if runner.options.prefers_direct else 1
        tries = [(i, order) for i, left in searching.items() for order in islice(left, count)]
        if time.perf_counter() >= runner.deadline:
            for i in dict(tries):
                outcomes[i] = best_of([outcomes[i]], runner.options.tol, Stop.TIME_LIMIT)  # type: ignore[list-item]
            break
        found = _with_idle_silent([Attempt(problems[i], order, init) for i, order in tries], runner, int)
        for (i, _), other in zip(tries, found):
            if isinstance(other, Solution):
                outcomes[i] = best_of([outcomes[i], other], runner.options.tol)  # type: ignore[list-item]
        searching = {i: searching[i] for i in dict(tries)}
    return outcomes


def _is_open(outcome: Outcome) -> bool:
    return isinstance(outcome, Solution) and outcome.status != Status.OPTIMAL


def best_of(solutions: Sequence[Solution], tol: float, *limits: Stop) -> Solution:
    """The first solution that no other order beats beyond rounding, with the least of their bounds."""
    top = max(solution.value for solution in solutions)
    best = next(solution for solution in solutions if solution.value >= top - settings.SAME_VALUE * abs(top))
    stop = worst(best._stop, *limits, *(x._stop for x in solutions if x._stop.is_limit))
    return _judged(best, min(solution.upper_bound for solution in solutions), stop, tol)


def _judged(solution: Solution, bound: float, stop: Stop, tol: float) -> Solution:
    bound = solution._reconciled(bound)
    status, message = verdict(solution.value, bound, stop, tol)
    return replace(solution, upper_bound=bound, status=status, message=message, _stop=stop)


def _with_idle_silent(
    attempts: list[Attempt], runner: Runner, on_done: Callable[[int], object]
) -> list[Outcome]:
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


def _leaner(attempt: Attempt, outcome: Outcome, runner: Runner) -> Attempt | None:
    """In the paper's model, an optimum can tie with a design that sends noise to a receiver of little weight.
    In the others, CVXPY's steps and a constraint's pull can leave a receiver that only jams."""
    problem = attempt.problem
    if not isinstance(outcome, Solution) or problem.model is not None:
        return None
    if not problem.constraints and outcome.achievable:
        return None
    is_idle = outcome._negative | ((problem.weights == 0) & problem._is_papers)
    idle, steps = tuple(np.flatnonzero(is_idle).tolist()), attempt.steps_used + len(outcome.history)
    if not outcome._factors[list(idle)].any() or time.perf_counter() >= runner.deadline:
        return None
    if runner.options.max_iter is not None and steps >= runner.options.max_iter:
        return None
    return Attempt(problem, attempt.order, None, tuple(sorted({*attempt.silent, *idle})), steps)


def _lean_if_good(first: Solution, lean: Solution, attempt: Attempt, tol: float) -> Solution | None:
    problem = attempt.problem
    if not problem._is_papers:
        return _judged(lean, first.upper_bound, lean._stop, tol)
    if lean.value < first.value - _COST_OF_SILENCE * tol * abs(lean.value):
        return None
    # Under constraints on the total, the bound does not depend on the receivers of weight 0.
    holds_for_all = problem._falling_weights_are_best and not problem.weights[list(attempt.silent)].any()
    bound = min(first.upper_bound, lean.upper_bound if holds_for_all else np.inf)
    return _judged(lean, bound, worst(first._stop, lean._stop), tol)
