"""Runs a method on an instance from start to end: feasibility, the trivial case, the steps, the polish."""

import numpy as np

from cvxsec.convex.backends import Backend
from cvxsec.convex.feasible_programs import nearest_feasible
from cvxsec.convex.stepper import ConvexStepper
from cvxsec.errors import InfeasibleError, SolverFailedError
from cvxsec.methods.bound import no_secrecy
from cvxsec.methods.bsmm import run_bsmm
from cvxsec.methods.direct.search import solve_direct
from cvxsec.methods.direct.starts import random_start
from cvxsec.methods.feasibility import restore, silence_idle_blocks
from cvxsec.methods.joint import run_joint
from cvxsec.methods.residual import Progress
from cvxsec.methods.run import Result, Run, widen
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array


def run_direct(instance: Instance, run: Run, start: Point | None = None) -> tuple[Result, Array]:
    """Solve a batch by the direct method. Also says which problems are proved infeasible."""
    if instance.feasible.shrinkable:
        result, impossible = (
            _unsolved(instance, instance.zero(), np.ones(instance.batch, bool)),
            np.zeros(instance.batch, bool),
        )
    else:
        point, feasible, impossible = restore(
            instance, Point(0.7 * random_start(instance, 0), instance.zero().aux)
        )
        result = _unsolved(instance, point, feasible)
    rows = np.arange(instance.batch)
    if start is not None:
        result.improve(rows, _unsolved(instance, *restore(instance, start)[:2]))
    rows = rows[~(_settle_trivial(instance, result) | impossible)]
    if len(rows):
        part = instance if len(rows) == instance.batch else instance.take(rows)
        result.improve(rows, solve_direct(part, run, rows, None if start is None else start.take(rows)))
    if not instance.provable:
        result.point, result.value = silence_idle_blocks(instance, result.point, result.value)
    return result, impossible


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
    point = _feasible_start(instance, start, backend)
    result, rows = _unsolved(instance, point, np.ones(1, bool)), np.arange(1)
    if _settle_trivial(instance, result)[0]:
        return result, None
    stepper, progress = ConvexStepper(instance, backend), Progress(instance, run, point, polish=polish)
    if joint:
        run_joint(stepper, progress)
    else:
        run_bsmm(stepper, progress, coupled=coupled)
    failure = None if stepper.successes or run.seconds_left() <= 0 else stepper.last_failure
    if polish:
        result.improve(rows, _unsolved(instance, progress.point, np.ones(1, bool)))
        result.improve(rows, solve_direct(instance, run, rows, progress.point))
    else:
        if instance.feasible.shrinkable:
            progress.offer(Point(0 * point.factors, point.aux))
        result = progress.result()
    result.point, result.value = silence_idle_blocks(instance, result.point, result.value)
    return result, failure


def _unsolved(instance: Instance, point: Point, feasible: Array) -> Result:
    value = instance.value(point.factors) if point.factors.any() else np.zeros(instance.batch)
    multipliers = np.full((instance.batch, instance.feasible.size), np.nan)
    return Result(
        point,
        multipliers,
        np.where(feasible, value, -np.inf),
        np.zeros_like(feasible),
        np.full(instance.batch, np.inf),
    )


def _settle_trivial(instance: Instance, result: Result) -> Array:
    """Where no secrecy is possible the bound is 0, and sending no data reaches it if that is feasible."""
    hopeless = no_secrecy(instance)
    solved = np.zeros(instance.batch, bool)
    if not hopeless.any():
        return solved
    result.bound[hopeless] = 0
    # First with no power at all; then with power in a first block of weight 0, which harms no other.
    filler = (
        random_start(instance, 0)
        * ((instance.weights == 0) & (np.arange(instance.blocks) == 0))[:, :, None, None]
    )
    for factors in (0 * filler, filler):
        rows = np.flatnonzero(hopeless & ~solved & np.isfinite(result.value))
        if len(rows):
            part = instance.take(rows)
            found = _unsolved(part, *restore(part, Point(factors[rows], result.point.aux[rows]))[:2])
            solved[rows] = found.stationary = np.isfinite(found.value)
            found.multipliers[:] = 0
            result.improve(rows, found)
    return solved


def _feasible_start(instance: Instance, start: Point | None, backend: Backend) -> Point:
    """The given point, or uniform power, moved into the feasible set. Its factors are square."""
    size = instance.dimension
    if start is None:
        uniform = np.eye(size, dtype=instance.gains.dtype) / np.sqrt(size * instance.blocks)
        start = Point(np.tile(uniform, (1, instance.blocks, 1, 1)), instance.zero().aux)
    start = Point(widen(start.factors, size), start.aux)
    for nudge in (0.0, 0.1):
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


NO_FEASIBLE_POINT = (
    "No feasible point was found, and no proof that there is none. The constraints leave next to no room: "
    "loosen one a little."
)
