"""Runs a method on an instance from start to end: feasibility, the trivial case, the steps, the polish."""

from typing import NamedTuple

import numpy as np

from cvxsec.certificates.relaxations import no_secrecy
from cvxsec.convex.backends import Backend
from cvxsec.convex.feasible_programs import nearest_feasible
from cvxsec.convex.stepper import ConvexStepper
from cvxsec.errors import InfeasibleError, SolverFailedError
from cvxsec.methods import settings
from cvxsec.methods.bsmm import run_bsmm
from cvxsec.methods.direct import solve_direct
from cvxsec.methods.engine import phase_one
from cvxsec.methods.feasibility import restore
from cvxsec.methods.joint import run_joint
from cvxsec.methods.reach import Shortfall, reach
from cvxsec.methods.residual import Progress
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.numerics.linalg import Array, energy, widen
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


def run_direct(instance: Instance, run: Run, start: Point | None = None) -> tuple[Result, Obstacles]:
    """Solve a batch by the direct method. The steps are in the result, and not yet in the run."""
    first, feasible, impossible = restore(
        instance, instance.zero() if instance.feasible.shrinkable else None, run=run
    )
    # Phase shifters can make silence, but not any other first point.
    result = Result.at(instance, first, feasible & (instance.analog is None or not first.factors.any()))
    is_settled = _settle_trivial(instance, result) | impossible | run.is_late_for(instance.dimension)
    if len(rows := np.flatnonzero(~is_settled & ~_is_out_of_reach(instance))):
        part = instance if len(rows) == instance.batch else instance.take(rows)
        found = solve_direct(part, run.take(rows), start and start.take(rows))
        result.improve(rows, found, run.accuracy)
        if part.graph is not None and part.graph.rows and len(lost := np.flatnonzero(np.isinf(found.value))):
            found.improve(lost, _from_inside(part.take(lost), run.take(rows[lost])))
            result.improve(rows[lost], found.take(lost), run.accuracy)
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
            part = result.on(instance).take(rows)
            result.improve(rows, solve_direct(part, run.take(rows), result.point.take(rows)), run.accuracy)
    return result, Obstacles(impossible, shortfalls)


def _from_inside(instance: Instance, run: Run) -> Result:
    """The objective can lead every start away from a graph's rows. Phase I looks at those alone."""
    point, _ = phase_one(instance, run, None, settings.Feasibility.GOAL, with_rows=True)
    return solve_direct(instance, run.with_effort(1), point)


def _is_out_of_reach(instance: Instance) -> Array:
    """Whether a rate must be positive that cannot be."""
    if not instance.can_fall_short:
        return np.zeros(instance.batch, bool)
    return np.asarray((no_secrecy(instance) & (reach_question(instance).weights > 0)).any(axis=1))


class Convex(NamedTuple):
    """How to run BSMM or joint steps."""

    backend: Backend
    is_joint: bool
    is_coupled: bool  # whether signals share a constraint
    polish: bool


def run_convex(
    instance: Instance, run: Run, start: Point | None, how: Convex
) -> tuple[Result, Obstacles, str | None]:
    """Solve one problem by a CVXPY method. Also gives the backend's failure, if it never succeeded."""
    point, rows = _feasible_start(instance, start, how.backend), np.arange(1)
    result, obstacles = Result.at(instance, point), Obstacles(np.zeros(1, bool), {})
    if _settle_trivial(instance, result)[0]:
        return result, obstacles, None
    if np.isinf(result.value[0]):
        # Each joint step meets the targets if the first point does.
        result, (shortfall,) = reach(instance, run)
        if np.isinf(result.value[0]):
            return result, obstacles._replace(shortfalls={0: shortfall}), None
        point = Point(widen(result.point.factors, instance.dimension), result.point.aux)
    stepper, progress = (
        ConvexStepper(instance, how.backend),
        Progress(instance, run, point, polish=how.polish),
    )
    if how.is_joint:
        run_joint(stepper, progress)
    else:
        run_bsmm(stepper, progress, coupled=how.is_coupled)
    failure = None if stepper.successes or run.seconds_left() <= 0 else stepper.last_failure
    if how.polish:
        result.improve(rows, Result.at(instance, progress.point))
        result.improve(rows, solve_direct(instance, run, progress.point))
        run.add(result.paths.tolist())
    else:
        if instance.feasible.shrinkable:
            progress.offer(Point(0 * point.factors, point.aux))
        result = progress.result()
        _drop_solver_noise(instance, result)
    return result, obstacles, failure


def _settle_trivial(instance: Instance, result: Result) -> Array:
    """Where no secrecy is possible the bound is 0, and sending no data reaches it if that is feasible."""
    objective, weights, solved = instance.objective, instance.weights, np.zeros(instance.batch, bool)
    if (result.value > settings.SURELY_POSITIVE).all():
        return solved
    is_covered = no_secrecy(instance)
    if instance.goal is None and weights.all() and not is_covered.any():
        return solved
    at_best = objective.levels(weights, 1.0 * ~is_covered)
    hopeless = objective.score(weights, at_best, np.zeros(instance.batch)) == 0
    # No power at all is the least, but that says nothing where some is needed.
    hopeless &= objective.traits.counts_rates or (
        instance.feasible.shrinkable and not instance.can_fall_short
    )
    if not hopeless.any():
        return solved
    result.bound[hopeless] = 0
    # First with no power at all; then with power in the blocks that no rate of any weight hears.
    formula = instance.formula
    heard = (instance.worth[:, formula.owners] > 0) @ (formula.pieces != 0) @ formula.wanted
    filler = _uniform_power(instance) * ~heard[:, :, None, None]
    for factors in (0 * filler, filler):
        if len(rows := np.flatnonzero(hopeless & ~solved & np.isfinite(result.value))):
            part = instance.take(rows)
            found = Result.at(part, *restore(part, Point(factors[rows], result.point.aux[rows]))[:2])
            solved[rows] = found.stationary = (found.value >= 0) & ~found.jams
            found.multipliers[:] = 0
            result.improve(rows, found)
    return solved


def _uniform_power(instance: Instance) -> Array:
    size, carriers = instance.dimension, instance.carriers
    identity = np.eye(size, dtype=instance.gains.dtype) / np.sqrt(size * instance.blocks * carriers)
    return np.tile(identity.repeat(carriers, axis=1), (instance.batch, instance.blocks, 1, 1))


def _feasible_start(instance: Instance, start: Point | None, backend: Backend) -> Point:
    """The given point, moved into the feasible set, with square factors.

    By default it is the paper's, uniform power. Where signals disturb one another, that is a poor start.
    """
    if start is None and instance.formula.is_nested:
        start = Point(_uniform_power(instance), instance.zero().aux)
    point, feasible, impossible = restore(instance, start)
    if impossible[0]:
        raise InfeasibleError
    if not feasible[0] and (nearest := nearest_feasible(instance, start or point, backend)) is not None:
        point, feasible, _ = restore(instance, nearest)
    if not feasible[0]:
        raise SolverFailedError(NO_FEASIBLE_POINT)
    return Point(widen(point.factors, instance.dimension), point.aux)


def _drop_solver_noise(instance: Instance, result: Result) -> None:
    """A conic solver leaves a little power where none belongs. Zero such blocks, where that loses nothing."""
    formula, powers = instance.formula, energy(result.point.factors[0])
    carries = (instance.worth[0, formula.owners] > 0) @ (formula.pieces > 0) @ formula.wanted
    for block in np.flatnonzero((powers > 0) & (~carries | (powers < settings.Feasibility.IDLE_POWER))):
        point = Point(
            result.point.factors * (np.arange(instance.blocks) != block)[:, None, None], result.point.aux
        )
        lean = Result.at(instance, point, instance.feasible.violation(point) <= FEASIBILITY_TOLERANCE)
        if (
            lean.value >= result.value - settings.SAME_VALUE * np.abs(result.value)
            and lean.jams <= result.jams
        ):
            result.point, result.value, result.jams = point, lean.value, lean.jams
