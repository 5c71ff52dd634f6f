"""Runs a method on an instance from start to end: feasibility, the trivial case, the steps, the polish."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.certificates.relaxations import no_secrecy
from cvxsec.convex.backends import Backend
from cvxsec.convex.feasible_programs import nearest_feasible
from cvxsec.convex.stepper import ConvexStepper
from cvxsec.errors import InfeasibleError, SolverFailedError
from cvxsec.methods import settings
from cvxsec.methods.bsmm import run_bsmm
from cvxsec.methods.direct import effort_from_given_start, solve_direct
from cvxsec.methods.feasibility import Restored, restore, silence_idle_blocks
from cvxsec.methods.informed_starts import uniform_power
from cvxsec.methods.joint import run_joint
from cvxsec.methods.reach import Shortfall, reach
from cvxsec.methods.residual import Progress
from cvxsec.methods.result import Result, widen
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Feasibility
from cvxsec.methods.starts import in_use, leakage_start, only_filling, random_start, with_filling
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.curved import Curved
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE, Point
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import reach_question

NO_FEASIBLE_POINT = (
    "No feasible point was found, and no proof that there is none. The constraints leave next to no room: "
    "loosen one a little."
)


class Obstacles(NamedTuple):
    """Why problems of a batch have no point."""

    impossible: Array  # whether the constraints on the covariances are proved to contradict one another
    shortfalls: dict[int, Shortfall]  # for those whose rates fall short


class ShortOfTargets(Exception):
    """A CVXPY method has no start. Its one argument is the `Shortfall`."""


def run_direct(instance: Instance, run: Run, start: Point | None = None) -> tuple[Result, Obstacles]:
    """Solve a batch by the direct method."""
    trial, rows = instance.zero(), np.arange(instance.batch)
    feasible, impossible = np.ones(instance.batch, bool), np.zeros(instance.batch, bool)
    if not instance.feasible.shrinkable:
        trial, feasible, impossible = _first_trial(instance, run)
        if not (
            (feasible | impossible).all()
            or instance.feasible.needs_rank
            or run.is_late_for(instance.dimension)
        ):
            instance = replace(instance, feasible=replace(instance.feasible, needs_rank=True))
            trial, feasible, impossible = _first_trial(instance, run)
    result = _better_of(instance, start, trial, feasible)
    is_settled = _settle_trivial(instance, result) | impossible | run.is_late_for(instance.dimension)
    if len(rows := np.flatnonzero(~is_settled & ~_is_out_of_reach(instance))):
        part = instance if len(rows) == instance.batch else instance.take(rows)
        found = solve_direct(
            part, run, rows, None if start is None else start.take(rows), effort_from_given_start(part)
        )
        result.improve(rows, found, run.accuracy)
        is_settled[rows] = np.isfinite(found.value)
    shortfalls = {}
    if (
        instance.can_fall_short
        and not run.is_late_for(instance.dimension)
        and len(rows := np.flatnonzero(~is_settled))
    ):
        reached, nearest = reach(instance.take(rows), run)
        result.improve(rows, reached)
        shortfalls = {
            i: x for i, x in zip(rows.tolist(), nearest) if feasible[i] and np.isinf(result.value[i])
        }
        if len(rows := rows[np.isfinite(result.value[rows])]):
            result.improve(
                rows, solve_direct(instance.take(rows), run, rows, result.point.take(rows)), run.accuracy
            )
    if not instance.provable:
        silence_idle_blocks(instance, result)
    return result, Obstacles(impossible, shortfalls)


def _better_of(instance: Instance, start: Point | None, trial: Point, feasible: Array) -> Result:
    """The trial, or the user's start once it is feasible. A start with a positive value beats silence."""
    if start is None:
        return Result.at(instance, trial, feasible)
    if instance.streams is not None:
        columns = in_use(instance.most_streams * instance.carriers, start.factors.shape[3])
        start = Point(start.factors * columns[:, None, :], start.aux)
    given = Result.at(instance, *restore(instance, start)[:2])
    if instance.feasible.shrinkable and ((given.value > 0) & ~given.jams).all():
        return given
    result = Result.at(instance, trial, feasible)
    result.improve(np.arange(instance.batch), given)
    return result


def _first_trial(instance: Instance, run: Run) -> Restored:
    factors, curved = (
        random_start(instance, 0),
        [x for x in instance.feasible.others if isinstance(x, Curved)],
    )
    if curved and instance.feasible.needs_rank and not instance.feasible.aux_size:
        filled = Point(only_filling(instance, curved[0].middle), instance.zero().aux)
        if (instance.feasible.violation(filled) <= FEASIBILITY_TOLERANCE).all():
            return Restored(filled, np.ones(1, bool), np.zeros(1, bool))
    factors = with_filling(instance, factors) if instance.feasible.needs_rank else factors
    return restore(instance, Point(Feasibility.FIRST_AMPLITUDE * factors, instance.zero().aux), run=run)


def _is_out_of_reach(instance: Instance) -> Array:
    """Whether a rate must be positive that cannot be."""
    if not instance.can_fall_short:
        return np.zeros(instance.batch, bool)
    return np.asarray((no_secrecy(instance) & (reach_question(instance).weights > 0)).any(axis=1))


def run_convex(
    instance: Instance,
    run: Run,
    start: Point | None,
    backend: Backend,
    *,
    joint: bool,
    coupled: bool,
    polish: bool,
) -> tuple[Result, str | None]:
    """Solve one problem by BSMM or joint steps. Also gives the backend's failure, if it never succeeded."""
    point, rows, feasible = _feasible_start(instance, start, backend), np.arange(1), np.ones(1, bool)
    result = Result.at(instance, point, feasible)
    if _settle_trivial(instance, result)[0]:
        return result, None
    if np.isinf(result.value[0]):
        # Each joint step meets the targets if the first point does.
        result, (shortfall,) = reach(instance, run)
        if np.isinf(result.value[0]):
            raise ShortOfTargets(shortfall)
        point = Point(widen(result.point.factors, instance.dimension), result.point.aux)
    stepper, progress = ConvexStepper(instance, backend), Progress(instance, run, point, polish=polish)
    if joint:
        run_joint(stepper, progress)
    else:
        run_bsmm(stepper, progress, coupled=coupled)
    failure = None if stepper.successes or run.seconds_left() <= 0 else stepper.last_failure
    if polish:
        result.improve(rows, Result.at(instance, progress.point, feasible))
        result.improve(rows, solve_direct(instance, run, rows, progress.point))
    else:
        if instance.feasible.shrinkable:
            progress.offer(Point(0 * point.factors, point.aux))
        result = progress.result()
    silence_idle_blocks(instance, result)
    return result, failure


def _settle_trivial(instance: Instance, result: Result) -> Array:
    """Where no secrecy is possible the bound is 0, and sending no data reaches it if that is feasible."""
    objective, weights, solved = instance.objective, instance.weights, np.zeros(instance.batch, bool)
    if (result.value > settings.SURELY_POSITIVE).all():
        return solved
    at_best = objective.levels(weights, 1.0 * ~no_secrecy(instance))
    hopeless = objective.score(weights, at_best, np.zeros(instance.batch)) == 0
    # No power at all is the least, but that says nothing where some is needed.
    hopeless &= objective.counts_rates or (instance.feasible.shrinkable and not instance.can_fall_short)
    if not hopeless.any():
        return solved
    result.bound[hopeless] = 0
    # First with no power at all; then with power in the blocks that no rate of any weight hears.
    formula = instance.formula
    heard = (instance.worth[:, formula.owners] > 0) @ (formula.pieces != 0) @ formula.wanted
    filler = random_start(instance, 0) * ~heard[:, :, None, None]
    for factors in (0 * filler, filler):
        rows = np.flatnonzero(hopeless & ~solved & np.isfinite(result.value))
        if len(rows):
            part = instance.take(rows)
            found = Result.at(part, *restore(part, Point(factors[rows], result.point.aux[rows]))[:2])
            solved[rows] = found.stationary = (found.value >= 0) & ~found.jams
            found.multipliers[:] = 0
            result.improve(rows, found)
    return solved


def _feasible_start(instance: Instance, start: Point | None, backend: Backend) -> Point:
    """The given point, moved into the feasible set, with square factors.

    By default it is the paper's, uniform power. Where signals disturb one another, that is a poor start.
    """
    if start is None:
        factors = uniform_power(instance) if instance.formula.is_nested else leakage_start(instance)
        start = Point(factors, instance.zero().aux)
    start = Point(widen(start.factors, instance.dimension), start.aux)
    for nudge in (0.0, Feasibility.NUDGE):
        point, feasible, impossible = restore(instance, start, nudge=nudge)
        if feasible[0]:
            return point
        if impossible[0]:
            raise InfeasibleError
    found = nearest_feasible(instance, start, backend)
    if found is not None:
        point, feasible, _ = restore(instance, found)
        if feasible[0]:
            return point
    raise SolverFailedError(NO_FEASIBLE_POINT)
