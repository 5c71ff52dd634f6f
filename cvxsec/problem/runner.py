"""Takes attempts down and up: presolve, pick a method, solve, and report once the outcome is settled."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cvxsec.certificates.verdict import Stop
from cvxsec.convex.backends import Clarabel
from cvxsec.errors import CvxsecError, InfeasibleError, SolverFailedError
from cvxsec.form.paper import is_papers
from cvxsec.methods.controller import Convex, Obstacles, run_convex, run_direct
from cvxsec.methods.result import Result, joined
from cvxsec.methods.run import Run
from cvxsec.methods.uncertain import run_uncertain
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance, stack
from cvxsec.problem import conflicts, prepare, shortfalls, working_power
from cvxsec.problem.batches import Attempt, Group, breakdown, in_batches, in_groups
from cvxsec.problem.choice import USE_DIRECT, check_fit, pick_method
from cvxsec.problem.design import Start
from cvxsec.problem.judging import with_setting
from cvxsec.problem.options import Options
from cvxsec.problem.own_limits import within_own_limits
from cvxsec.problem.report import Solved, to_solutions
from cvxsec.problem.solution import Solution, is_negative
from cvxsec.problem.specification import fixed_at

Outcome = Solution | CvxsecError

_DEFAULT_BACKEND = Clarabel()
# The share of `tol` that silencing an idle receiver may cost.
_COST_OF_SILENCE = 0.1
_NO_TIME = "time_limit was reached before a feasible point was found. Raise it."


@dataclass(frozen=True)
class Runner:
    options: Options
    deadline: float
    on_steps: Callable[[int], object] = int
    on_news: Callable[[str], object] = str  # a text for the progress bar

    def run(self, attempts: Sequence[Attempt]) -> list[Outcome]:
        """Most attempts take one pass.

        The least power takes more, as does a CVXPY method after the engine has set it up.
        """
        found: dict[int, Outcome | Attempt] = {}
        for place, attempt in enumerate(attempts):
            try:
                check_fit(attempt.problem, attempt.options)
                found[place] = working_power.first(attempt)
            except CvxsecError as error:
                found[place] = error
        while pending := {place: x for place, x in found.items() if isinstance(x, Attempt)}:
            for place, outcome in self._pass(pending).items():
                restated = pending[place].restated
                found[place] = restated(outcome) if restated and isinstance(outcome, Solution) else outcome
        return list(found.values())  # type: ignore[arg-type]

    def _pass(self, attempts: dict[int, Attempt]) -> dict[int, Outcome | Attempt]:
        found: dict[int, Outcome | Attempt] = {}
        direct, errors = [], dict[int, CvxsecError]()
        for group in in_groups(attempts, self.options.backend or _DEFAULT_BACKEND, self.deadline, errors):
            if _method(group) == "direct" or _needs_engine_first(group):
                direct.append(group)
                continue
            for row, place in enumerate(group.places):
                found[place] = self._on_cvxpy(group.take(np.array([row])))
        for batch in in_batches(direct):
            found |= self._directly(batch)
        return found | {
            i: working_power.after_error(attempts[i], x, self._is_late()) for i, x in errors.items()
        }

    def _is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    def _new_run(self, attempts: Sequence[Attempt]) -> Run:
        options = attempts[0].options
        return Run(
            np.array([x.steps_used for x in attempts]),
            options.tol,
            np.inf if options.max_iter is None else options.max_iter,
            self.deadline,
            np.inf if options.time_limit is None else options.time_limit,
            self.on_steps,
            options.starts,
            options.seed,
            options.thread_count,
            options.defers_bound,
        )

    def _directly(self, batch: list[Group]) -> dict[int, Outcome | Attempt]:
        instance, run = (
            stack([x.instance for x in batch]),
            self._new_run([a for x in batch for a in x.attempts]),
        )
        if _needs_engine_first(batch[0]) and instance.goal is not None and not instance.maps:
            run = run.with_effort(1)
        try:
            result, obstacles = _solve_directly(batch, instance, run)
            found, first = dict[int, Outcome | Attempt](), 0
            for group in batch:
                rows, first = first + np.arange(len(group.places)), first + len(group.places)
                own = result if len(batch) == 1 else result.take(rows)
                group = group._replace(instance=own.on(instance if len(batch) == 1 else group.instance))
                found |= self._conclude(group, Solved(own, run, rows, "direct", None), obstacles)
            return found
        except (CvxsecError, np.linalg.LinAlgError) as error:
            # LAPACK, or a user's function, fails for a whole batch, so each problem goes alone to find the
            # one at fault.
            alone = [x.take(np.array([row])) for x in batch for row in range(len(x.places))]
            if len(alone) > 1:
                return {place: x for group in alone for place, x in self._directly([group]).items()}
            return {alone[0].places[0]: error if isinstance(error, CvxsecError) else breakdown(error)}

    def _on_cvxpy(self, group: Group) -> Outcome | Attempt:
        (attempt,), method, run = group.attempts, _method(group), self._new_run(group.attempts)
        problem, options = attempt.problem, attempt.options
        backend = options.backend or _DEFAULT_BACKEND
        try:
            # The setting that the engine has found may bring an error that the start has not.
            check_fit(problem, options)
            backend.check_available()
            if backend.takes_problems:
                prepare.check_conic_size(group.instance.dimension, USE_DIRECT)
            how = Convex(backend, method == "joint", prepare.is_coupled(problem.form), options.polish)
            result, obstacles, failure = run_convex(group.instance, run, group.start(), how)
            # A polish may stand in for the default solver, but not for a method or solver that was asked for.
            if failure is not None and (options.backend or options.method != "auto" or not options.polish):
                return SolverFailedError(
                    f"The solver {backend.name!r} solved no step: {failure}. Try another solver, or "
                    f"method='direct'."
                )
            solved = Solved(result, run, np.arange(1), method, backend.name)
            outcome = self._conclude(group, solved, obstacles)[group.places[0]]
            if attempt.silent and self._is_beaten_without_silence(attempt, outcome):
                result.stationary[0] = False
                outcome = self._conclude(group, solved, obstacles)[group.places[0]]
        except InfeasibleError:
            return attempt.fallback or conflicts.infeasible(problem.form, group.instance, group.frame)
        except CvxsecError as error:
            return attempt.fallback or error
        except np.linalg.LinAlgError as error:
            return breakdown(error)
        return (
            outcome if options.polish or not isinstance(outcome, Solution) else self._leaner(attempt, outcome)
        )

    def _is_beaten_without_silence(self, attempt: Attempt, found: Outcome | Attempt) -> bool:
        """What has converged with a receiver held at zero power need not have for the problem as stated."""
        if not isinstance(found, Solution) or found.status != "converged":
            return False
        options = replace(attempt.options, method="direct", backend=None, polish=True, max_iter=None)
        (best,) = Runner(options, self.deadline).run([Attempt(attempt.problem, options, order=attempt.order)])
        if not isinstance(best, Solution):
            return False
        gain = found.problem.form.objective.sense * (best.value - found.value)
        return bool(gain > options.tol * abs(found.value))

    def _leaner(self, attempt: Attempt, found: Solution) -> Outcome | Attempt:
        """CVXPY's steps alone can leave power with a receiver that only jams. They run again without it."""
        problem, first = attempt.problem, attempt.fallback
        if isinstance(first, Solution) and is_papers(problem.form):
            least = first.value - _COST_OF_SILENCE * attempt.options.tol * abs(first.value)
            if found.value < least:
                return first
        is_idle = is_negative(found.rates) | ((problem.form.weights == 0) & is_papers(problem.form))
        idle, steps = np.flatnonzero(is_idle).tolist(), attempt.steps_used + len(found.history)
        is_over = self._is_late() or steps >= (attempt.options.max_iter or np.inf)
        if problem.model is not None or is_over or not found.internals.factors[idle].any():
            return found
        silent = tuple(sorted({*attempt.silent, *idle}))
        return attempt._replace(start=Start(), silent=silent, steps_used=steps, fallback=found)

    def _conclude(self, group: Group, solved: Solved, obstacles: Obstacles) -> dict[int, Outcome | Attempt]:
        """For each attempt of the group: a solution, an error, or the attempt that should follow."""
        result, instance, found = solved.result, group.instance, dict[int, Outcome | Attempt]()
        if instance.feasible.others and np.isfinite(result.value[0]):
            result = within_own_limits(
                group.attempts[0].problem, instance, group.frame, result, solved.run.tol
            )
        for row in np.flatnonzero(np.isinf(result.value)).tolist():
            found[group.places[row]] = self._without_design(group, row, int(solved.rows[row]), obstacles)
        is_preliminary = solved.method == "direct" and _needs_engine_first(group)
        if is_preliminary or group.attempts[0].power is not None:
            is_settled = working_power.is_settled(
                group.attempts[0], instance.feasible.power(result.point.factors)
            )
            for row in np.flatnonzero(np.isfinite(result.value) & (is_preliminary | ~is_settled)).tolist():
                own = group.take(np.array([row]))
                stop = solved.run.stop(int(solved.rows[row]), result.stationary[row])
                if follower := _follower(
                    own, result.take(np.array([row])), stop, is_preliminary, self._is_late()
                ):
                    found[group.places[row]] = follower
        if len(rows := np.flatnonzero([place not in found for place in group.places])):
            group, solved = (
                group.take(rows),
                solved._replace(result=result.take(rows), rows=solved.rows[rows]),
            )
            found |= zip(group.places, to_solutions(group, solved))
        return found

    def _without_design(self, group: Group, row: int, index: int, obstacles: Obstacles) -> Outcome | Attempt:
        attempt, own, is_late = group.attempts[row], group.take(np.array([row])), self._is_late()
        shortfall = obstacles.shortfalls.get(index)
        if shortfall is None or (
            attempt.problem.form.rows and shortfall.share == -np.inf and shortfall.bound > 0
        ):
            explain = conflicts.infeasible if obstacles.impossible[index] else conflicts.without_point
            is_open = is_late and not obstacles.impossible[index]
            return working_power.after_failure(attempt, is_late) or (
                SolverFailedError(_NO_TIME)
                if is_open
                else explain(attempt.problem.form, own.instance, own.frame)
            )
        if attempt.fallback is not None:
            return attempt.fallback  # type: ignore[no-any-return]
        if attempt.bound is not None:
            return SolverFailedError("No start was found that meets the targets. Use method='direct'.")
        higher = None if is_late else working_power.after_shortfall(attempt, shortfall)
        limits = conflicts.binding_limits(attempt.problem.form, own.frame, shortfall.multipliers)
        return higher or shortfalls.of(
            attempt.problem, shortfall, attempt.power, limits, was_cut_short=is_late
        )


def _method(group: Group) -> str:
    return pick_method(group.attempts[0].problem, group.instance, group.attempts[0].options)


def _needs_engine_first(group: Group) -> bool:
    """A CVXPY method finds its design itself, but the engine picks its order, setting and working power."""
    is_free = (
        bool(group.instance.reordering or group.instance.maps)
        or not group.instance.objective.traits.counts_rates
    )
    return is_free and group.attempts[0].bound is None and _method(group) != "direct"


def _solve_directly(batch: list[Group], instance: Instance, run: Run) -> tuple[Result, Obstacles]:
    starts = [start for group in batch if (start := group.start()) is not None]
    start = (
        Point(joined([x.factors for x in starts]), np.concatenate([x.aux for x in starts]))
        if starts
        else None
    )
    result, obstacles = (run_direct if instance.uncertainty is None else run_uncertain)(instance, run, start)
    run.add(result.paths.tolist())
    return result, obstacles


def _follower(
    group: Group, result: Result, stop: Stop, is_preliminary: bool, is_late: bool
) -> Outcome | Attempt | None:
    """What follows on one design, if it is not yet the answer."""
    (attempt,), instance, frame = group.attempts, group.instance, group.frame
    order = frame.selection.invert_order(result.orders[0] if result.orders.size else None)
    bound: Array = instance.objective.sense * instance.objective.unscored(result.bound, instance.weights)
    (setting,) = instance.settings(result.parameters)
    found = Start(
        frame.to_user(result.point.factors)[0], order if attempt.problem.model is None else None, setting
    )
    if attempt.power is not None and attempt.bound is None:
        follower = working_power.after_design(attempt, found, float(bound[0]) * frame.value_unit, is_late)
        if follower is not None:
            return follower
    if not is_preliminary:
        return None
    known = (
        float(bound[0]) * frame.value_unit if attempt.options.polish else instance.objective.sense * np.inf
    )
    if setting.value is not None:
        restated = partial(with_setting, attempt.problem, setting=setting, stop=stop)
        attempt = attempt._replace(
            problem=fixed_at(attempt.problem, setting), start=Start(), restated=restated
        )
    return attempt._replace(order=order, bound=known, is_last=True, fallback=None)
