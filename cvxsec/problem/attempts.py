"""One pass down and up for each attempt: presolve, pick a method, solve, report."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.convex.backends import Clarabel
from cvxsec.convex.stepper import is_quick
from cvxsec.errors import CvxsecError, InfeasibleError, InvalidInputError, SolverFailedError
from cvxsec.methods.controller import NO_FEASIBLE_POINT, Obstacles, ShortOfTargets, run_convex, run_direct
from cvxsec.methods.cutting_sets import run_uncertain
from cvxsec.methods.local_search import followed, power_stages
from cvxsec.methods.multistart import batch_size
from cvxsec.methods.reach import Shortfall
from cvxsec.methods.result import joined
from cvxsec.methods.run import Run
from cvxsec.model.constraints import MinRates
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance, stack
from cvxsec.problem import prepare
from cvxsec.problem.options import Options
from cvxsec.problem.own_limits import within_own_limits
from cvxsec.problem.report import to_solutions
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import Specification

Outcome = Solution | CvxsecError
Finding = Outcome | Shortfall  # a shortfall is an error only once no other attempt can make it up
_DEFAULT_BACKEND = Clarabel()
_NO_TIME = "time_limit was reached before a feasible point was found. Raise it."
_USE_DIRECT = "Use method='direct', and name no solver."
# The antennas and the signals of the paper's examples. Beyond them, CVXPY's steps soon take seconds.
_EXAMPLE_ANTENNAS, _EXAMPLE_SIGNALS = 2, 3


class Attempt(NamedTuple):
    """A problem in one encoding order."""

    problem: Specification
    order: tuple[int, ...]
    init: Array | None = None  # factors, as in a `Solution`
    silent: tuple[int, ...] = ()  # receivers that are held at zero power
    steps_used: int = 0
    power: float | None = None  # a limit in place of the problem's, which sets the scale for the least power
    options: Options | None = None  # in place of the run's
    duals: tuple[Array, ...] | None = None  # with these of `init`, the attempt only follows that optimum


class _Prepared(NamedTuple):
    place: int
    attempt: Attempt
    instance: Instance
    frame: Frame

    def start(self) -> Point | None:
        if self.attempt.init is None:
            return None
        aux = self.instance.zero().aux if self.attempt.duals is None else self.attempt.duals[2][None]
        return Point(self.frame.to_instance(self.attempt.init, self.instance), aux)

    def without_misfit_duals(self) -> "_Prepared":
        """On another channel, the presolve may keep other signals or limits."""
        instance, duals = self.instance, self.attempt.duals
        if duals is None or tuple(map(len, duals)) == (
            instance.feasible.size,
            instance.even_shares().shape[1],
            instance.feasible.aux_size,
        ):
            return self
        return self._replace(attempt=self.attempt._replace(duals=None))


class Runner(NamedTuple):
    """Runs attempts under one set of options. Those for the direct method go in batches of one shape."""

    options: Options
    deadline: float
    on_step: Callable[[], object] | None = None

    def run(self, attempts: Sequence[Attempt], on_done: Callable[[int], object] = int) -> list[Finding]:
        outcomes: dict[int, Finding] = {}
        groups: dict[Hashable, list[_Prepared]] = {}
        for place, attempt in enumerate(attempts):
            try:
                _check_fit(attempt.problem, self.options)
                backend = self.options.backend or _DEFAULT_BACKEND
                down = prepare.prepare(
                    attempt.problem, attempt.order, backend, self.deadline, attempt.silent, attempt.power
                )
                each, options = (
                    _Prepared(place, attempt, *down).without_misfit_duals(),
                    attempt.options or self.options,
                )
                if (method := _pick_method(attempt.problem, each.instance, options)) == "direct":
                    key = (
                        each.instance.batch_key(),
                        attempt.init is None,
                        each.attempt.duals is None,
                        options.starts,
                        options.tol,
                    )
                    groups.setdefault(key, []).append(each)
                    continue
                outcomes[place] = self._on_cvxpy(each, method)
            except np.linalg.LinAlgError as error:
                outcomes[place] = _breakdown(error)
            except CvxsecError as error:
                outcomes[place] = error
            on_done(1)
        for members in groups.values():
            size = batch_size(members[0].instance) if len(members) > 1 else 1
            for first in range(0, len(members), size):
                batch = members[first : first + size]
                outcomes.update(zip((each.place for each in batch), self._directly(batch)))
                on_done(len(batch))
        return [outcomes[place] for place in range(len(attempts))]

    def _new_run(self, batch: Sequence[_Prepared]) -> Run:
        options = batch[0].attempt.options or self.options
        limits = (options.tol, options.max_iter, self.deadline, self.on_step)
        run = Run(len(batch), *limits, starts=options.starts, seed=options.seed)
        run.steps[:] = [each.attempt.steps_used for each in batch]
        return run

    def _directly(self, batch: Sequence[_Prepared]) -> list[Finding]:
        instance, run = stack([each.instance for each in batch]), self._new_run(batch)
        problems, frames = [each.attempt.problem for each in batch], [each.frame for each in batch]
        starts = [start for each in batch if (start := each.start()) is not None]
        try:
            start = joined(starts) if starts else None
            if start is not None and (duals := [x.attempt.duals for x in batch if x.attempt.duals]):
                multipliers, shares, _ = map(np.array, zip(*duals))
                result = followed(instance, run, np.arange(len(batch)), start, multipliers, shares)
                obstacles = Obstacles(np.zeros(len(batch), bool), {})
            elif instance.uncertainty is None:
                result, obstacles = run_direct(instance, run, start)
            else:
                instance, result, obstacles = run_uncertain(instance, run, start)
            if instance.feasible.others and np.isfinite(result.value[0]):
                result = within_own_limits(problems[0], instance, frames[0], result, run.tol)
            rows, found = np.flatnonzero(np.isfinite(result.value)), dict[int, Finding](obstacles.shortfalls)
            if len(rows):
                found.update(
                    zip(
                        rows.tolist(),
                        to_solutions(problems, frames, instance, result, run, rows, "direct", None),
                    )
                )
        except SolverFailedError as error:
            return [error]
        except np.linalg.LinAlgError as error:
            # LAPACK fails for a whole stack at once; halving finds the one problem at fault.
            half = len(batch) // 2
            return (
                self._directly(batch[:half]) + self._directly(batch[half:]) if half else [_breakdown(error)]
            )
        for i in range(len(batch)):
            if isinstance(finding := found.get(i), Shortfall):
                found[i] = _renumbered(finding, frames[i])
            elif finding is None:
                is_impossible = obstacles.impossible[i]
                found[i] = (
                    prepare.infeasible(problems[i])
                    if is_impossible
                    else SolverFailedError(
                        _NO_TIME if run.is_late_for(instance.dimension) else NO_FEASIBLE_POINT
                    )
                )
        return [found[i] for i in range(len(batch))]

    def _on_cvxpy(self, each: _Prepared, method: str) -> Finding:
        problem, options, run = each.attempt.problem, self.options, self._new_run([each])
        backend = options.backend or _DEFAULT_BACKEND
        backend.check_available()
        if backend.takes_problems:
            prepare.check_conic_size(each.instance.dimension, _USE_DIRECT)
        try:
            how = {
                "joint": method == "joint",
                "coupled": prepare.is_coupled(problem),
                "polish": options.polish,
            }
            result, failure = run_convex(each.instance, run, each.start(), backend, **how)
        except InfeasibleError:
            raise prepare.infeasible(problem) from None
        except ShortOfTargets as short:
            return _renumbered(short.args[0], each.frame)
        # A polish may stand in for the default solver, but not for a method or solver that was asked for.
        if failure is not None and (options.backend or options.method != "auto" or not options.polish):
            raise SolverFailedError(
                f"The solver {backend.name!r} solved no step: {failure}. Try another solver, or "
                f"method='direct'."
            )
        result = within_own_limits(problem, each.instance, each.frame, result, options.tol)
        return to_solutions(
            [problem], [each.frame], each.instance, result, run, np.arange(1), method, backend.name
        )[0]


def _renumbered(shortfall: Shortfall, frame: Frame) -> Shortfall:
    return replace(shortfall, on_rates=frame.selection.invert_rates(shortfall.on_rates, frame.stated))


def _breakdown(error: Exception) -> SolverFailedError:
    return SolverFailedError(f"The linear algebra broke down ({error}). Check the units of power and noise.")


def _check_fit(problem: Specification, options: Options) -> None:
    """Refuse a named method or solver that cannot take the problem. Neither is ever swapped."""
    method, backend = options.method, options.backend
    if method == "direct" or (method == "auto" and backend is None):
        return
    named = f"solver={backend.name!r}" if backend is not None and method == "auto" else f"method={method!r}"
    if any(x.conic or any(y.needs_every_direction for y in x.curved) for x in problem._statements):
        # No direction can be dropped, so the size is known before the presolve.
        prepare.check_conic_size(problem.channel.n_transmit, _USE_DIRECT)
    if problem._carriers:
        raise InvalidInputError(
            f"{named} takes one carrier, and the channel is a Multicarrier. {_USE_DIRECT}"
        )
    if problem._uncertain:
        raise InvalidInputError(
            f"{named} takes channels that are known exactly, and this has a Ball or a Fading. {_USE_DIRECT}"
        )
    if problem.streams is not None:
        raise InvalidInputError(
            f"{named} cannot take streams={problem.streams}, because a limit on streams is not convex. "
            f"{_USE_DIRECT}"
        )
    if problem._has_goal and (method == "bsmm" or (backend is not None and not backend.takes_problems)):
        goal = problem.objective or next(x for x in problem._terms if isinstance(x, MinRates))
        named = "method='bsmm'" if method == "bsmm" or backend is None else f"solver={backend.name!r}"
        raise InvalidInputError(
            f"{named} maximises a weighted sum rate one signal at a time, so it cannot take {goal!r}. "
            "Use method='direct', or method='joint' with a conic solver."
        )
    is_smooth = problem._formula.is_smooth
    if method == "bsmm" and not is_smooth:
        raise InvalidInputError(
            "method='bsmm' needs a smooth objective, and stalls on a minimum or a maximum, such as that over "
            "several eavesdroppers. Use method='joint' or 'direct'."
        )
    if (
        backend is not None
        and not backend.takes_problems
        and (problem._terms or method == "joint" or not is_smooth)
    ):
        what = (
            "method='joint'"
            if is_smooth
            else "a minimum or a maximum, such as that over several eavesdroppers"
        )
        raise InvalidInputError(
            f"solver={backend.name!r} solves only BSMM blocks under a total power limit, so it cannot take "
            f"{f'constraints[0] ({problem._terms[0]!r})' if problem._terms else what}. "
            "Use solver='clarabel' or 'scs'."
        )


def _pick_method(problem: Specification, instance: Instance, options: Options) -> str:
    if options.method != "auto":
        return options.method
    if options.backend is None:
        is_small = instance.dimension <= _EXAMPLE_ANTENNAS and instance.blocks <= _EXAMPLE_SIGNALS
        # Other starts are slow at a high SNR, and leave no time for CVXPY as well.
        is_small &= instance.has_tight_bound or not power_stages(instance)[1].any()
        # Without the polish, the user asks what CVXPY's steps reach alone.
        wants_cvxpy = is_small if options.polish else is_quick(instance)
        wants_cvxpy &= not options.prefers_direct
        # Newton's method crawls through a cone that brings a matrix of variables of its own.
        is_lifted = instance.feasible.aux_size > instance.dimension**2 and is_quick(instance)
        if not ((wants_cvxpy or is_lifted) and problem._is_papers):
            return "direct"
    return "joint" if prepare.is_coupled(problem) or not instance.is_smooth else "bsmm"
