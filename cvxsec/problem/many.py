"""Solves many problems at once."""

from collections.abc import Iterable
from typing import Any

from cvxsec import checks
from cvxsec.convex.backends import Backend
from cvxsec.errors import CvxsecError, InvalidInputError
from cvxsec.problem.definition import Problem
from cvxsec.problem.options import DEFAULT_TOL, Options
from cvxsec.problem.pipeline import solve_all
from cvxsec.problem.report import warn_about


def solve_many(
    problems: Iterable[Problem],
    method: str = "auto",
    solver: str | Backend | None = None,
    polish: bool = True,
    tol: float = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    errors: str = "raise",
    *,
    starts: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> list[Any]:
    """Solve problems of any mix of shapes, and return their solutions in the same order.

    They go to the direct method in batches, in bounded working memory, and no answer depends on the others.
    If a CVXPY method or a solver is named, they are solved one by one.

    Args:
        problems: the problems.
        method, solver, polish, tol, max_iter, progress, starts, seed, threads: as in `Problem.solve`.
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
    options = Options.checked(
        method, solver, polish, tol, max_iter, time_limit, progress, starts, seed, threads
    )
    outcomes = solve_all(listed, options)
    for index, outcome in enumerate(outcomes):
        if errors == "raise" and isinstance(outcome, CvxsecError):
            raise type(outcome)(
                f"problems[{index}]: {outcome} To keep the other solutions, pass errors='return'."
            )
    warn_about(outcomes)
    return outcomes
