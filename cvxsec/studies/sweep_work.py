"""The work of a sweep on one chunk of problems, wherever it runs."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.errors import CvxsecError, CvxsecWarning, InfeasibleError, InvalidInputError
from cvxsec.model.objectives import OwnObjective
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_all
from cvxsec.problem.runtime import one_blas_thread
from cvxsec.problem.solution import OnChannel, Rated
from cvxsec.studies.baselines import recipe_of
from cvxsec.studies.common import restated
from cvxsec.studies.keys import channel_key, problem_key
from cvxsec.studies.metrics import measured
from cvxsec.studies.mismatch import mismatch
from cvxsec.studies.on_draw import on_draw


class Scheme(NamedTuple):
    label: str
    rule: str | Callable[[Problem], Any]
    key: str  # of the rule's name and the solve options; empty without a checkpoint
    is_own_code: bool  # whether it runs code of the user's, which its key has a fingerprint of
    changes: Mapping[str, Any]  # to the arguments of the problem that `build` gives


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
    metrics: dict[str, Any] | None = None  # a dict in place of a value holds that metric's error
    clipped_weighted_sum_rate: float = np.nan
    objective: str | None = None  # its class's name
    is_secret: bool | None = None  # whether its rates are secrecy rates

    def of(self, problem: Problem) -> "Record":
        """With what follows from the problem, which older checkpoints do not hold."""
        if self.objective is not None:
            return self if self.is_secret is not None else self._replace(is_secret=problem.form.is_secret)
        rates, clipped = self.rates, self.weighted_sum_rate
        if any(rate < 0 for rate in rates):
            clipped = (
                float(problem.weights @ np.maximum(rates, 0))
                if len(rates) == len(problem.weights)
                else np.nan
            )
        return self._replace(
            clipped_weighted_sum_rate=clipped,
            objective=type(problem.form.objective).__name__,
            is_secret=problem.form.is_secret,
        )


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
    metrics: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)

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

    def variants(self, task: Task) -> list[tuple[Problem | Exception, str | None]]:
        """For each scheme: its problem, and the checkpoint key of its result."""
        built = self.problem(task)
        common = self._keyed(task, built)
        found = (self._keyed(task, _changed(built, x.changes)) if x.changes else common for x in self.schemes)
        return [(problem, key and key + x.key) for x, (problem, key) in zip(self.schemes, found)]

    def _keyed(self, task: Task, problem: Problem | Exception) -> tuple[Problem | Exception, str | None]:
        if isinstance(problem, Exception) or not self.schemes[0].key:
            return problem, None
        return problem, problem_key(problem) + (channel_key(task.channel) if self.evaluates_on_draw else "")

    def __call__(self, tasks: list[Task]) -> list[Finished]:
        with one_blas_thread():
            jobs, plans = [], []
            for task in tasks:
                # A scheme runs straight after its `build`, which may set data that it reads.
                own = self.variants(task)
                jobs += [(task, s, own[s][1]) for s in task.schemes]
                plans += [self._plan(self.schemes[s].rule, own[s][0]) for s in task.schemes]
            outcomes = iter(
                solve_all(
                    [x for plan in plans for x in plan.to_solve], replace(self.options, needs_bound=True)
                )
            )
            solved = [[next(outcomes) for _ in plan.to_solve] for plan in plans]
            with _quietly():
                return [
                    Finished(task.number, scheme, key, self._record(plan, own, task))
                    for (task, scheme, key), plan, own in zip(jobs, plans, solved)
                ]

    def _plan(self, rule: Any, problem: Problem | Exception) -> "_Plan":
        """A callable runs here. If it gives a problem, that is solved with the others."""
        try:
            if isinstance(problem, Exception):
                return _Plan(rule, problem)
            if isinstance(rule, str):
                return _Plan(rule, problem, recipe_of(rule, self.options).restate(problem))
            with _quietly():
                result = rule(problem)
            return (
                _Plan("optimal", result, [result])
                if isinstance(result, Problem)
                else _Plan(rule, problem, (), result)
            )
        except Exception as error:
            return _Plan(rule, error)

    def _record(self, plan: "_Plan", solved: list[Any], task: Task) -> Record:
        rule, problem, _, result = plan
        if errors := [x for x in (problem, *solved) if isinstance(x, Exception)]:
            return failure(errors[0])
        try:
            if isinstance(rule, str):
                result = recipe_of(rule, self.options).combine(problem, solved)
            record = _summary(result, problem)
            fault = None if isinstance(rule, str) else mismatch(result, problem)
            if self.evaluates_on_draw:
                result, warning = on_draw(result, problem, task.channel, is_secret=rule != "no_eavesdropper")
                record, fault = _summary(result, problem)._replace(status=record.status), fault or warning
            metrics = {name: measured(metric, result) for name, metric in self.metrics.items()}
            if metrics or fault:
                record = record._replace(mismatch=fault, metrics=metrics or None)
            return record.of(problem)
        except Exception as error:
            return failure(error)


class _Plan(NamedTuple):
    """What a row needs: problems that are solved in a batch, or a callable's result."""

    rule: Any
    problem: Any  # or the error that came instead
    to_solve: Sequence[Problem] = ()
    result: Any = None


def _quietly() -> Any:
    """The table carries each status, and the sweep warns once for all."""
    return warnings.catch_warnings(action="ignore", category=CvxsecWarning)


def _changed(problem: Problem | Exception, changes: Mapping[str, Any]) -> Problem | Exception:
    try:
        return problem if isinstance(problem, Exception) else restated(problem, **changes)
    except CvxsecError as error:
        return error


def failure(error: BaseException) -> Record:
    return Record(
        "infeasible" if isinstance(error, InfeasibleError) else "failed",
        error=f"{type(error).__name__}: {error}",
    )


@dataclass(frozen=True)
class _Foreign(Rated):
    """A result of the user's own type, with its rates as an array."""

    rates: Array
    original: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)


def _summary(result: Any, problem: Problem) -> Record:
    if not hasattr(result, "rates"):
        raise InvalidInputError(
            f"A scheme must return a Problem, or a result with .rates, not a {type(result).__name__}."
        )
    if not isinstance(result, Rated):
        rates = np.asarray(result.rates, float)
        if rates.shape != problem.weights.shape or not np.isfinite(rates).all():
            raise InvalidInputError(
                f"A scheme must return {len(problem.weights)} finite rates, not {result.rates!r}."
            )
        result = _Foreign(rates, result)
    value = (
        result.weighted_sum_rate if hasattr(result, "weighted_sum_rate") else problem.weights @ result.rates
    )
    if not math.isfinite(value):
        raise InvalidInputError(f"A scheme returned the weighted sum rate {value}.")
    status, gap = str(getattr(result, "status", "evaluated")), float(getattr(result, "gap", np.nan))
    summary = status, float(value), gap, result.achievable, tuple(result.rates.tolist())
    power = getattr(result, "power", np.nan)
    power = float(power) if isinstance(power, Real) else np.nan
    if isinstance(objective := problem.objective, OwnObjective):
        is_design = isinstance(result, OnChannel) and result.problem is not None
        value = (
            np.nan
            if not is_design
            else result.value
            if result.problem.objective == objective
            else result.measure(objective.function)
        )
    elif problem.objective is not None:
        fits = result.rates.shape == problem.weights.shape
        value = problem.objective.value(problem.weights, result.rates, power) if fits else np.nan
    return Record(*summary, objective_value=float(value), power_used=power)
