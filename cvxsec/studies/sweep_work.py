"""The work of a sweep on one chunk of problems, wherever it runs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cvxsec.errors import CvxsecError, CvxsecWarning, InfeasibleError, InvalidInputError
from cvxsec.model.multicarrier import AnyChannel
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_all
from cvxsec.problem.runtime import one_blas_thread
from cvxsec.problem.solution import Rated
from cvxsec.studies.baselines import recipe_of
from cvxsec.studies.keys import channel_key, problem_key
from cvxsec.studies.mismatch import mismatch
from cvxsec.studies.on_draw import on_draw


class Scheme(NamedTuple):
    label: str
    rule: str | Callable[[Problem], Any]
    key: str  # of the rule's name and the solve options; empty without a checkpoint
    is_own_code: bool  # whether it runs code of the user's, which no key can cover


class Task(NamedTuple):
    """One draw at one grid point, for the schemes that are still to do."""

    number: int
    channel: AnyChannel
    point: dict[str, Any]
    schemes: tuple[int, ...]
    draw: int = 0


class Record(NamedTuple):
    """A scheme's result, as a checkpoint stores it."""

    status: str
    weighted_sum_rate: float = np.nan
    gap: float = np.nan
    achievable: bool = False
    rates: tuple[float, ...] = ()
    error: str | None = None
    mismatch: str | None = None  # how the result is not one for the problem that the scheme was given
    run: str = ""  # the call that stored it
    objective_value: float = np.nan
    power_used: float = np.nan


class Finished(NamedTuple):
    task: int
    scheme: int
    key: str | None
    record: Record


@dataclass(frozen=True)
class Work:
    build: Callable[..., Problem]
    schemes: tuple[Scheme, ...]
    options: Options
    passes_draw: bool = False  # whether `build` asks for the draw's index
    evaluates_on_draw: bool = False

    def problem(self, task: Task) -> Problem | Exception:
        try:
            problem = self.build(
                task.channel, **task.point, **({"draw": task.draw} if self.passes_draw else {})
            )
        except Exception as error:
            return error
        if not isinstance(problem, Problem):
            raise InvalidInputError(f"build must return a cs.Problem, not a {type(problem).__name__}.")
        return problem

    def keys(self, task: Task, problem: Problem | Exception) -> list[str | None]:
        """The checkpoint key of each scheme's result."""
        if isinstance(problem, Exception) or not self.schemes[0].key:
            return [None] * len(self.schemes)
        key = problem_key(problem) + (channel_key(task.channel) if self.evaluates_on_draw else "")
        return [key + scheme.key for scheme in self.schemes]

    def __call__(self, tasks: list[Task]) -> list[Finished]:
        with one_blas_thread():
            problems = [self.problem(task) for task in tasks]
            jobs = [
                (task, s, key[s], p)
                for task, p in zip(tasks, problems)
                for key in [self.keys(task, p)]
                for s in task.schemes
            ]
            restated = [self._restate(scheme, problem) for _, scheme, _, problem in jobs]
            outcomes = iter(
                solve_all([x for group in restated if isinstance(group, list) for x in group], self.options)
            )
            finished = []
            for (task, scheme, key, problem), group in zip(jobs, restated):
                solved = [next(outcomes) for _ in group] if isinstance(group, list) else [group]
                record = self._record(self.schemes[scheme].rule, problem, solved, task.channel)
                finished.append(Finished(task.number, scheme, key, record))
            return finished

    def _restate(self, scheme: int, problem: Problem | Exception) -> list[Problem] | Exception:
        rule = self.schemes[scheme].rule
        if isinstance(problem, Exception):
            return problem
        try:
            return recipe_of(rule, self.options).restate(problem) if isinstance(rule, str) else []
        except CvxsecError as error:
            return error

    def _record(self, rule: Any, problem: Any, solved: list[Any], draw: AnyChannel) -> Record:
        try:
            for outcome in solved:
                if isinstance(outcome, Exception):
                    return failure(outcome)
            with warnings.catch_warnings():
                # The table carries each status, and the sweep warns once for all.
                warnings.simplefilter("ignore", CvxsecWarning)
                result = (
                    recipe_of(rule, self.options).combine(problem, solved)
                    if isinstance(rule, str)
                    else rule(problem)
                )
                record = _summary(result, problem)
                fault = None if isinstance(rule, str) else mismatch(result, problem)
                if self.evaluates_on_draw:
                    judged, warning = on_draw(result, problem, draw, is_secret=rule != "no_eavesdropper")
                    record, fault = _summary(judged, problem)._replace(status=record.status), fault or warning
            return record._replace(mismatch=fault)
        except Exception as error:
            return failure(error)


def failure(error: BaseException) -> Record:
    return Record(
        "infeasible" if isinstance(error, InfeasibleError) else "failed",
        error=f"{type(error).__name__}: {error}",
    )


def _summary(result: Any, problem: Problem) -> Record:
    if not hasattr(result, "rates"):
        raise InvalidInputError(
            f"A scheme must return a result with .rates, such as a Solution, not a {type(result).__name__}."
        )
    if not isinstance(result, Rated):
        own, result = result, Rated()
        result.rates = np.asarray(own.rates, float)
        if result.rates.shape != problem.weights.shape or not np.isfinite(result.rates).all():
            raise InvalidInputError(
                f"A scheme must return {len(problem.weights)} finite rates, not {own.rates!r}."
            )
        vars(result).update(
            {
                name: getattr(own, name)
                for name in ("weighted_sum_rate", "status", "gap", "power")
                if hasattr(own, name)
            }
        )
    value = (
        result.weighted_sum_rate if hasattr(result, "weighted_sum_rate") else problem.weights @ result.rates
    )
    if not np.isfinite(value):
        raise InvalidInputError(f"A scheme returned the weighted sum rate {value}.")
    status, gap = str(getattr(result, "status", "evaluated")), float(getattr(result, "gap", np.nan))
    record = Record(status, float(value), gap, result.achievable, tuple(result.rates.tolist()))
    power = getattr(result, "power", np.nan)
    power = float(power) if isinstance(power, Real) else np.nan
    if problem.objective is not None:
        fits = result.rates.shape == problem.weights.shape
        value = problem.objective.value(problem.weights, result.rates, power) if fits else np.nan
    return record._replace(objective_value=float(value), power_used=power)
