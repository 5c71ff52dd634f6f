"""One local search of the direct method: from a start to a feasible point, checked and bounded."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.certificates.bounds import upper_bound
from cvxsec.certificates.stationarity import is_stationary, missing_streams
from cvxsec.certificates.verdict import is_refuted
from cvxsec.methods import settings
from cvxsec.methods.feasibility import restore
from cvxsec.methods.first_prices import guess_prices, price_level
from cvxsec.methods.newton.iteration import Iterate, levenberg_marquardt
from cvxsec.methods.newton.merit import AugmentedLagrangian, Merit, Sphere
from cvxsec.methods.result import Result, jamming_blocks
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Deadline, Feasibility, Multipliers, Newton, Phases, Reach, Starts
from cvxsec.methods.starts import leakage_start, nudged, strongest_first, warm_start, with_filling
from cvxsec.numerics.linalg import Array, energy
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import reach_question


class Effort(NamedTuple):
    """How one climb is run."""

    accuracy: float = Newton.FINAL_ACCURACY
    violation: float = Newton.FINAL_ACCURACY
    damping: float = Newton.COLD_DAMPING
    stiffness: float = Multipliers.COLD_STIFFNESS
    limit: int = Newton.MAX_STEPS
    foresees: bool = False


COLD = Effort()
WARM = Effort(damping=Newton.WARM_DAMPING, stiffness=Multipliers.WARM_STIFFNESS)
_HOT = Effort(Newton.UTMOST_ACCURACY, damping=Newton.HOT_DAMPING, stiffness=Multipliers.HOT_STIFFNESS)
_FOLLOWING = WARM._replace(violation=Phases.ACCURACY, limit=Phases.NEWTON_STEPS)
_STAGE = Effort(Newton.STAGE_ACCURACY, Multipliers.STAGE_VIOLATION)
_FIRST_LOOK = Effort(Reach.ACCURACY, Reach.ACCURACY, limit=Reach.STEPS)


def power_stages(instance: Instance) -> tuple[Array, Array]:
    """Each problem's SNR, and the stages below full power that a cold climb passes."""
    snr = instance.loudest / instance.dimension
    return snr, np.ceil(np.log(np.maximum(snr / Starts.COLD_SNR, 1)) / np.log(Starts.STAGE_RATIO)).astype(int)


def from_cold(
    instance: Instance, run: Run, ids: Array, factors: Array | None = None, effort: Effort = COLD
) -> Result:
    """Climb from the given factors, or from leakage-aware beams: first to any targets, then to the top."""
    stages = power_stages(instance)[1]
    if factors is None and instance.feasible.plain and stages.any():
        stages[_nulls_are_cheap(instance)] = 0
    if factors is None:
        factors = leakage_start(_quieter(instance, stages) if stages.any() else instance)
        factors = with_filling(instance, factors) if instance.feasible.needs_rank else factors
    start = Point(factors, instance.zero().aux)
    if instance.feasible.needs_rank:
        # From a singular S, the multipliers would soar before the first feasible point.
        start = restore(instance, start, goal=Feasibility.ROUGH_GOAL, run=run).point
    if not instance.has_positive_targets:
        return _finish(instance, run, ids, _in_stages(instance, run, ids, start, stages, effort), effort)
    result = Result.at(instance, *restore(instance, start, run=run)[:2])
    if len(rows := np.flatnonzero(np.isinf(result.value))):
        part, aside = instance.take(rows), run.aside(len(rows))
        reached = _in_stages(
            reach_question(part), aside, np.arange(len(rows)), start.take(rows), stages[rows], _FIRST_LOOK
        )
        result.put(rows, Result.at(part, *restore(part, reached.point, run=run)[:2]))
    if len(rows := np.flatnonzero(np.isfinite(result.value))):
        part = instance.take(rows)
        found = _in_stages(part, run, ids[rows], result.point.take(rows), stages[rows], effort)
        result.put(rows, _finish(part, run, ids[rows], found, effort))
    return result


def _in_stages(
    instance: Instance, run: Run, ids: Array, first: Point, stages: Array, effort: Effort
) -> Iterate:
    """Continuation in the power."""
    factors, point = first.factors, Point(*map(np.copy, first))
    if not stages.any():
        return _first_climb(instance, run, ids, point, effort)
    snr = power_stages(instance)[0]
    multipliers, shares, level = guess_prices(_quieter(instance, stages), factors)
    state = Iterate(point, multipliers, shares, np.zeros(instance.batch, bool))
    for stage in range(stages.max(), -1, -1):
        rows = np.flatnonzero(stages >= stage)
        part, point = _quieter(instance.take(rows), np.full(len(rows), stage)), state.point.take(rows)
        if stage and part.goal is not None and part.targets is not None:
            # With less power, the targets are no more than the start is known to reach.
            targets = np.minimum(part.targets, np.maximum(part.rates(factors[rows]), 0))
            part = replace(part, goal=replace(part.goal, targets=targets))
        # Streams that were not worth their power at the last stage may be now.
        nudge = (
            Starts.STAGE_NUDGE / np.sqrt(snr[rows] / Starts.STAGE_RATIO**stage + 1) * (stages[rows] > stage)
        )
        moved = nudged(point.factors, nudge[:, None, None, None]) * factors[rows].any(axis=2, keepdims=True)
        start = Iterate(Point(moved, point.aux), *(x[rows] for x in state[1:]))
        found = _climb(
            part, run, ids[rows], start, level[rows], _STAGE._replace(limit=effort.limit) if stage else effort
        )
        level[rows] = price_level(part, found.point.factors, found.multipliers, found.shares)
        if stage and instance.objective.counts_power and instance.targets is None:
            # An optimum that leaves the limits slack stays where it is when they rise.
            found.point.factors[~found.multipliers.any(axis=1)] /= np.sqrt(Starts.STAGE_RATIO)
        state.put(rows, found)
    return state


def from_warm(instance: Instance, run: Run, ids: Array, start: Point, effort: Effort = WARM) -> Result:
    """Climb from a point that is thought to be near the optimum."""
    factors = warm_start(instance, start.factors, Starts.WARM_NUDGE)
    return from_start(instance, run, ids, Point(factors, start.aux), effort)


def from_start(instance: Instance, run: Run, ids: Array, start: Point, effort: Effort) -> Result:
    """Climb in the columns that the start has."""
    return _finish(instance, run, ids, _first_climb(instance, run, ids, start, effort), effort)


def first_steps(instance: Instance, run: Run, ids: Array, start: Point, effort: Effort) -> Result:
    """The same climb, in which no receiver is silenced."""
    return _checked(instance, run, _first_climb(instance, run, ids, start, effort))


def resumed(instance: Instance, run: Run, ids: Array, known: Result, effort: Effort) -> Result:
    """The same, from a point with its multipliers."""
    return _checked(instance, run, _resume(instance, run, ids, known, known.point, effort))


def followed(
    instance: Instance, run: Run, ids: Array, start: Point, multipliers: Array, shares: Array
) -> Result:
    """From a nearby problem's optimum, with its multipliers and streams, to `run.tol` and without a proof."""
    effort = _FOLLOWING._replace(accuracy=run.tol, foresees=instance.feasible.plain and instance.is_smooth)
    multipliers = np.nan_to_num(multipliers)
    known = Iterate(start, multipliers, shares, np.zeros(instance.batch, bool))
    level = price_level(instance, start.factors, multipliers, shares)
    return _finish(
        instance, run, ids, _climb(instance, run, ids, known, level, effort, may_be_inside=True), effort
    )


def _first_climb(instance: Instance, run: Run, ids: Array, start: Point, effort: Effort) -> Iterate:
    multipliers, shares, level = guess_prices(instance, start.factors)
    state = Iterate(start, multipliers, shares, np.zeros(instance.batch, bool))
    return _climb(instance, run, ids, state, level, effort)


def with_missing_streams(instance: Instance, run: Run, ids: Array, known: Result) -> Result:
    """Widen each factor that lacks a stream (the Burer-Monteiro staircase), and climb to the last digit."""
    _, beams = missing_streams(instance, known.point.factors, known.multipliers, known.shares)
    factors = strongest_first(instance.split(np.concatenate([known.point.factors, beams], axis=3)))
    factors = instance.join(factors[..., : max(factors.any(axis=2).sum(axis=2).max(), 1)])
    return _finish(
        instance, run, ids, _resume(instance, run, ids, known, Point(factors, known.point.aux), _HOT), _HOT
    )


def settle(instance: Instance, run: Run, ids: Array, result: Result) -> Result:
    """Bound a result. Where that is no proof, check it for stationarity and widen it while that helps."""
    _bound(instance, result, run)
    rows = np.flatnonzero(is_open(instance, result, run.tol))
    if run.is_late_for(instance.dimension):
        result.stationary[rows] = False
    if len(claims := rows[result.stationary[rows]]):
        result.stationary[claims] = _passes(instance.take(claims), result.take(claims), run)
    # Without a bound to tighten, the last digits of a stationary point gain nothing.
    rows = rows[~(result.stationary & np.isinf(result.bound))[rows]]
    for _ in range(Starts.WIDENINGS + instance.dimension * (not instance.provable)):
        rows = rows[~run.exhausted(ids[rows])]
        if not len(rows):
            break
        part, before = instance.take(rows), result.take(rows)
        after = with_missing_streams(part, run, ids[rows], before)
        with np.errstate(invalid="ignore"):
            gain = after.value - before.value
            enough = (
                max(settings.NO_GAIN, settings.CLIMBS_DIFFER * run.accuracy) * np.abs(after.value)
                + settings.SAME_AT_ZERO / 10
            )
        # If the missing streams gain nothing, they were rounding, or an artefact of shares that are not
        # unique.
        after.stationary &= _passes(part, after, run) | (np.abs(gain) <= enough)
        _bound(part, after, run)
        result.improve(rows, after, run.accuracy)
        rows = rows[is_open(instance, result, run.tol)[rows] & after.beats(before, enough)]
    return result


def is_open(instance: Instance, result: Result, tol: float) -> Array:
    """Where more work on the objective can help. It cannot before the targets are reached."""
    is_closed = result.proved(tol) | (np.isinf(result.value) & instance.can_fall_short)
    if instance.goal is not None and (enough := instance.goal.enough) is not None:
        is_closed |= ((result.value > enough) & ~result.jams) | is_refuted(result.bound, enough)
    return ~is_closed


def _checked(instance: Instance, run: Run, found: Iterate) -> Result:
    """The feasible point beside an iterate, and its value."""
    point, feasible, _ = restore(instance, found.point, run=run)
    result = Result.at(instance, point, feasible)
    result.multipliers, result.shares, result.stationary = (
        found.multipliers,
        found.shares,
        found.converged & np.isfinite(result.value),
    )
    return result


def _finish(instance: Instance, run: Run, ids: Array, found: Iterate, effort: Effort) -> Result:
    """Check an iterate. While a receiver only jams, silence the worst and climb on, if the constraints
    allow."""
    result = _checked(instance, run, found)
    rows = np.flatnonzero(result.jams)
    while len(rows):
        part, known = instance.take(rows), result.take(rows)
        jamming, rates = jamming_blocks(part, known.point.factors)
        is_fading = rates >= -Starts.FADING_RATE * np.abs(rates).sum(axis=1, keepdims=True)
        is_worst = rates == np.where(jamming, rates, np.inf).min(axis=1, keepdims=True)
        known.point.factors[:, : rates.shape[1]][jamming & (is_fading | is_worst)] = 0
        point, feasible, _ = restore(part, known.point, run=run)
        rows, kept = rows[feasible], np.flatnonzero(feasible)
        if len(rows):
            part, near = part.take(kept), effort._replace(damping=Newton.WARM_DAMPING)
            result.put(
                rows,
                _checked(part, run, _resume(part, run, ids[rows], known.take(kept), point.take(kept), near)),
            )
            rows = rows[result.jams[rows] & jamming[kept].any(axis=1)]
    return result


def _resume(instance: Instance, run: Run, ids: Array, known: Result, point: Point, effort: Effort) -> Iterate:
    level = price_level(instance, point.factors, known.multipliers, known.shares)
    start = Iterate(point, known.multipliers, known.shares, known.stationary)
    return _climb(instance, run, ids, start, level, effort, may_be_inside=True)


def _climb(
    instance: Instance,
    run: Run,
    ids: Array,
    start: Iterate,
    level: Array,
    effort: Effort,
    *,
    may_be_inside: bool = False,
) -> Iterate:
    merit: Merit
    if run.is_late_for(instance.dimension):
        return start._replace(converged=np.zeros(instance.batch, bool))
    if instance.goal is not None and effort.violation < Reach.ACCURACY:
        effort = effort._replace(violation=Reach.VIOLATION)
    if run.accuracy:
        violation = effort.violation if instance.targets is not None else max(effort.violation, run.accuracy)
        effort = effort._replace(accuracy=max(effort.accuracy, run.accuracy), violation=violation)
    if instance.feasible.plain:
        power = energy(start.point.factors, 3)
        inside = (power == 0) | (
            may_be_inside & (start.multipliers[:, 0] <= 0) & (power < 1 - Multipliers.INSIDE)
        )
        # Where power costs, a point leaves the sphere unless it presses on it.
        inside |= instance.objective.counts_power
        merit = Sphere(None if instance.provable else inside)
    else:
        merit = AugmentedLagrangian(
            instance.feasible, start.multipliers, level, effort.stiffness, effort.violation
        )
    return levenberg_marquardt(instance, start.point, start.shares, merit, run, ids, **effort._asdict())


def _passes(instance: Instance, result: Result, run: Run) -> Array:
    # A gradient that exceeds its price by some share gains about the square of it.
    point, slack = result.point.factors, np.sqrt(run.accuracy)
    return is_stationary(instance, point, result.multipliers, result.shares, result.value, slack)


def _bound(instance: Instance, result: Result, run: Run) -> None:
    value, is_late = result.value, run.is_late_for(instance.dimension)
    if is_late and (instance.dimension > Deadline.BOUNDED_DIMENSION or run.seconds_left() < -Deadline.GRACE):
        return
    point, tol = result.point.factors, Deadline.HASTY_TOL if is_late else run.tol
    result.bound = upper_bound(instance, point, result.multipliers, value, tol, result.shares)


def _nulls_are_cheap(instance: Instance) -> Array:
    """Whether all listening antennas are well apart. Then the first beams are good at any SNR."""
    rows = instance.apart.gains.reshape(instance.apart.batch, -1, instance.dimension)
    values = np.linalg.svd(rows, compute_uv=False)
    are_apart = (values > Starts.WELL_APART * values[:, :1]).sum(axis=1) == rows.any(axis=2).sum(axis=1)
    return np.asarray(are_apart.reshape(instance.batch, -1).all(axis=1))


def _quieter(instance: Instance, stages: Array) -> Instance:
    share, goal = Starts.STAGE_RATIO ** (-1.0 * stages), instance.goal
    goal = goal and replace(goal, full_power=goal.full_power * share)
    return replace(instance, gains=(instance.gains.T * np.sqrt(share)).T, goal=goal)
