"""Solves many problems by the direct method, in batches of one shape."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from cvxsec.convex.backends import Backend, Clarabel
from cvxsec.errors import CvxsecError, InvalidInputError
from cvxsec.methods.direct.newton import DENSE_SIZE
from cvxsec.methods.direct.starts import stream_count
from cvxsec.methods.run import Run
from cvxsec.model import checks
from cvxsec.model.instance import Instance
from cvxsec.model.normalise import Frame
from cvxsec.model.solution import Solution, Status
from cvxsec.problem import prepare
from cvxsec.problem.definition import Problem
from cvxsec.problem.idle import spare_idle_receivers
from cvxsec.problem.options import Options
from cvxsec.problem.runtime import one_blas_thread, progress_bar
from cvxsec.problem.single import best_of, breakdown, solve_group, solve_one
from cvxsec.problem.translate import warn_about

Outcome = Solution | CvxsecError
# Problems that are normalised at a time, and the numbers that they or a batch's largest array may hold.
_WINDOW, _WINDOW_NUMBERS, _BATCH_NUMBERS = 1000, 4_000_000, 400_000
_SETUP_BACKEND = Clarabel()


def solve_many(
    problems: Iterable[Problem],
    method: str = "auto",
    solver: str | Backend | None = None,
    polish: bool = True,
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    errors: str = "raise",
) -> list[Any]:
    """Solve problems of any mix of shapes, and return their solutions in the same order.

    Problems with linear constraints go to the direct method in batches, in bounded working memory.
    Other problems, and all of them if a CVXPY method or a solver is named, are solved one by one.

    Args:
        problems: the problems.
        method, solver, polish, tol, max_iter, progress: as in `Problem.solve`.
        time_limit: in seconds, for the whole call.
        errors: "raise" raises the first problem's error, with its index. "return" puts each error in
            the list instead of a solution, so that one infeasible problem does not lose the rest.
    """
    if errors not in ("raise", "return"):
        raise InvalidInputError(f"errors must be 'raise' or 'return', not {errors!r}.")
    if not isinstance(problems, Iterable):
        raise InvalidInputError(f"problems must be a list of cs.Problem, not a {type(problems).__name__}.")
    listed = list(problems)
    for index, problem in enumerate(listed):
        checks.instance_of(problem, Problem, f"problems[{index}]")
    outcomes = solve_all(listed, Options.checked(method, solver, polish, tol, max_iter, time_limit, progress))
    for index, outcome in enumerate(outcomes):
        if errors == "raise" and isinstance(outcome, CvxsecError):
            raise type(outcome)(
                f"problems[{index}]: {outcome} To keep the other solutions, pass errors='return'."
            )
    warn_about(outcomes)
    return outcomes


def solve_or_raise(problems: Sequence[Problem], options: Options) -> list[Solution]:
    """For studies of one problem, where an error in any variant is the problem's own."""
    solutions = []
    for outcome in solve_all(problems, options):
        if isinstance(outcome, CvxsecError):
            raise outcome
        solutions.append(outcome)
    return solutions


def solve_all(problems: Sequence[Problem], options: Options) -> list[Outcome]:
    """A solution or an error for each problem, without warnings."""
    deadline, outcomes = options.deadline(), []
    with one_blas_thread(), progress_bar(options.progress, len(problems), "problems") as bar:
        for window in _windows(problems):
            outcomes += _solve_window(window, options, deadline, bar)
    return outcomes


def _windows(problems: Sequence[Problem]) -> Iterator[list[Problem]]:
    window, numbers = [], 0
    for problem in problems:
        window.append(problem)
        numbers += problem.channel.n_transmit * (
            3 * problem.channel.n_transmit if problem.constraints else 64
        )
        if len(window) == _WINDOW or numbers > _WINDOW_NUMBERS:
            yield window
            window, numbers = [], 0
    if window:
        yield window


def _solve_window(problems: Sequence[Problem], options: Options, deadline: float, bar: Any) -> list[Outcome]:
    outcomes: dict[int, Outcome] = {}
    batched = options.method in ("auto", "direct") and options.backend is None
    groups: dict[Hashable, list[tuple[int, tuple[Instance, Frame]]]] = {}
    for index, problem in enumerate(problems):
        try:
            if batched and not prepare.nonlinear_constraint(problem):
                prepared = prepare.prepare(problem, prepare.orders_to_try(problem)[0], _SETUP_BACKEND)
                groups.setdefault(prepared[0].batch_key(), []).append((index, prepared))
                continue
            outcomes[index] = solve_one(problem, replace(options.until(deadline), progress=False))
        except CvxsecError as error:
            outcomes[index] = error
        bar.update()
    for members in groups.values():
        remaining, size = iter(members), _batch_size(members[0][1][0])
        while batch := list(islice(remaining, size)):
            indices, instances = zip(*batch)
            outcomes.update(
                zip(indices, _solve_batch([problems[i] for i in indices], instances, options, deadline))
            )
            bar.update(len(batch))
    unproved = [
        index
        for members in groups.values()
        for index, _ in members
        if problems[index].order == "best"
        and getattr(outcomes[index], "status", Status.OPTIMAL) != Status.OPTIMAL
    ]
    _try_other_orders(problems, outcomes, unproved, replace(options.until(deadline), progress=False))
    return [outcomes[index] for index in range(len(problems))]


def _solve_batch(
    problems: Sequence[Problem], prepared: Sequence[tuple[Instance, Frame]], options: Options, deadline: float
) -> list[Outcome]:
    try:
        outcomes = solve_group(
            problems, prepared, Run(len(problems), options.tol, options.max_iter, deadline)
        )
    except np.linalg.LinAlgError as error:
        # LAPACK fails for a whole stack at once; halving finds the one problem at fault.
        if len(problems) == 1:
            return [breakdown(error)]
        halves = slice(len(problems) // 2), slice(len(problems) // 2, None)
        return [x for half in halves for x in _solve_batch(problems[half], prepared[half], options, deadline)]
    alone = replace(options, method="direct")
    return [
        spare_idle_receivers(x, alone.until(deadline), solve_one) if isinstance(x, Solution) else x
        for x in outcomes
    ]


def _try_other_orders(
    problems: Sequence[Problem], outcomes: dict[int, Any], indices: list[int], options: Options
) -> None:
    variants = [(i, order) for i in indices for order in prepare.orders_to_try(problems[i])[1:]]
    others = solve_all(
        [problems[i]._reweighted(problems[i].weights, order) for i, order in variants], options
    )
    tried = {index: [outcomes[index]] for index in indices}
    for (index, _), other in zip(variants, others):
        tried[index] += [other] if isinstance(other, Solution) else []
    for index, solutions in tried.items():
        outcomes[index] = Solution(**vars(best_of(solutions, options.tol)) | {"problem": problems[index]})


def _batch_size(instance: Instance) -> int:
    """As many problems as keep the working arrays near the cache."""
    parts = 2 if np.iscomplexobj(instance.gains) else 1
    unknowns = parts * instance.blocks * instance.dimension * stream_count(instance)
    rows = 4 * instance.blocks * instance.gains.shape[2] ** 2 + instance.feasible.size
    return 1 if unknowns > DENSE_SIZE else max(1, _BATCH_NUMBERS // (unknowns * max(unknowns, rows)))
