"""Runs a method on an instance from start to end: feasibility, the trivial case, the steps, the polish."""

import numpy as np

from cvxsec.certificates.relaxations import no_secrecy
from cvxsec.convex.backends import Backend
from cvxsec.convex.feasible_programs import nearest_feasible
from cvxsec.convex.stepper import ConvexStepper
from cvxsec.errors import InfeasibleError, SolverFailedError
from cvxsec.methods.bsmm import run_bsmm
from cvxsec.methods.direct import solve_direct
from cvxsec.methods.feasibility import restore, silence_idle_blocks
from cvxsec.methods.informed_starts import uniform_power
from cvxsec.methods.joint import run_joint
from cvxsec.methods.residual import Progress
from cvxsec.methods.result import Result, widen
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Feasibility
from cvxsec.methods.starts import in_use, leakage_start, random_start
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance

NO_FEASIBLE_POINT = (
    "No feasible point was found, and no proof that there is none. The constraints leave next to no room: "
    "loosen one a little."
)


def run_direct(instance: Instance, run: Run, start: Point | None = None) -> tuple[Result, Array]:
    """Solve a batch by the direct method. Also says which problems are proved infeasible."""
    trial, rows = instance.zero(), np.arange(instance.batch)
    feasible, impossible = np.ones(instance.batch, bool), np.zeros(instance.batch, bool)
    if not instance.feasible.shrinkable:
        trial = Point(Feasibility.FIRST_AMPLITUDE * random_start(instance, 0), trial.aux)
        trial, feasible, impossible = restore(instance, trial)
    result = Result.at(instance, trial, feasible)
    if start is not None:
        within_streams = start.factors * in_use(instance.most_streams, start.factors.shape[3])[:, None, :]
        result.improve(rows, Result.at(instance, *restore(instance, Point(within_streams, start.aux))[:2]))
    rows = rows[~(_settle_trivial(instance, result) | impossible)]
    if len(rows):
        part = instance if len(rows) == instance.batch else instance.take(rows)
        result.improve(rows, solve_direct(part, run, rows, None if start is None else start.take(rows)))
    if not instance.provable:
        silence_idle_blocks(instance, result)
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
    point, rows, feasible = _feasible_start(instance, start, backend), np.arange(1), np.ones(1, bool)
    result = Result.at(instance, point, feasible)
    if _settle_trivial(instance, result)[0]:
        return result, None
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
    hopeless = no_secrecy(instance)
    solved = np.zeros(instance.batch, bool)
    if not hopeless.any():
        return solved
    result.bound[hopeless] = 0
    # First with no power at all; then with power in the blocks that no rate of any weight hears.
    formula = instance.formula
    heard = (instance.weights[:, formula.owners] > 0) @ (formula.pieces != 0) @ formula.wanted
    filler = random_start(instance, 0) * ~heard[:, :, None, None]
    for factors in (0 * filler, filler):
        rows = np.flatnonzero(hopeless & ~solved & np.isfinite(result.value))
        if len(rows):
            part = instance.take(rows)
            found = Result.at(part, *restore(part, Point(factors[rows], result.point.aux[rows]))[:2])
            solved[rows] = found.stationary = np.isfinite(found.value) & ~found.jams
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
