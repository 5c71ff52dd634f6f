"""What every study does first and last."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any

from cvxsec import checks
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.form.limits import LimitKind
from cvxsec.form.orders import chooses_order, falling_weights_are_best
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.problem.specification import reweighted

_OPTION_NAMES = tuple(inspect.signature(Options.checked).parameters)


def solve_options(options: dict[str, Any]) -> Options:
    """The keyword arguments that a study passes on to its solves."""
    if unknown := [name for name in options if name not in _OPTION_NAMES]:
        raise InvalidInputError(
            f"Unknown argument {unknown[0]!r}. The solve options are {', '.join(_OPTION_NAMES)}."
        )
    return Options.checked(**options)


def study_options(problem: Problem, options: dict[str, Any]) -> Options:
    checks.instance_of(problem, Problem, "problem")
    return solve_options(options)


def built_in_only(name: str, problem: Problem) -> None:
    """For a scheme that is defined by a signal and a rate for each receiver."""
    checks.instance_of(problem, Problem, "problem")
    if problem.model is not None:
        raise InvalidInputError(f"{name} is defined for the built-in models, and not for {problem.model!r}.")


def weighted_sum_only(name: str, problem: Problem) -> None:
    """For a study that brings its own objectives."""
    if problem.objective is not None:
        raise InvalidInputError(
            f"{name} sets its own objective, so it would ignore {problem.objective!r}. "
            "Pass problem.replace(objective=None)."
        )


def restated(problem: Problem, **arguments: Any) -> Problem:
    """`problem.replace`, without the warnings that the problem gave when it was stated."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CvxsecWarning)
        return problem.replace(**arguments)


def floors_of(problem: Problem) -> set[int | None]:
    """The positions of the constraints that are floors on the rates, and nothing else."""
    limits = problem.form.limits
    return {x.position for x in limits} - {x.position for x in limits if x.kind is not LimitKind.FLOOR}


def without_goal(problem: Problem) -> Problem:
    """The weighted sum rate, under the problem's constraints on the covariances."""
    if problem.objective is None and not problem.form.has_goal:
        return problem
    floors = floors_of(problem)
    kept = [x for i, x in enumerate(problem.constraints) if i not in floors]
    return restated(problem, objective=None, constraints=kept)


def at_weights(problem: Problem, weights: Any) -> Problem:
    """The problem with other weights, in its own order if it fixed one, and otherwise in the best."""
    order = problem.form.order
    if order is None and not chooses_order(problem.form) and not falling_weights_are_best(problem.form):
        order = "best" if problem.channel.n_receivers <= checks.MAX_RECEIVERS_ALL_ORDERS else None
    return reweighted(problem, weights, order)


def numbered(prefix: str, values: Iterable[Any]) -> dict[str, Any]:
    """Table columns such as rate_0, rate_1, ..."""
    return {f"{prefix}_{k}": value for k, value in enumerate(values)}
