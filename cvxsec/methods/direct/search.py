"""The direct method: attempts, each bounded, until a problem is proved or the ideas run out."""

from dataclasses import replace

import numpy as np

from cvxsec.methods.bound import upper_bound
from cvxsec.methods.direct.ascent import check_stationary, from_cold, from_warm, revive
from cvxsec.methods.direct.starts import random_start
from cvxsec.methods.run import Result, Run
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance, unit_ball
from cvxsec.model.linalg import Array

_REVIVALS = 4
# Random starts where local optima are known to exist, and where they have not been seen.
_STARTS_WHEN_NONCONVEX, _STARTS_OTHERWISE = 10, 2


def solve_direct(instance: Instance, run: Run, ids: Array, start: Point | None = None) -> Result:
    """The best point found for each problem of the batch, with its bound."""
    first = from_cold(instance, run, ids) if start is None else from_warm(instance, run, ids, start, limit=80)
    result = settle(instance, run, ids, first)
    regular = instance.descending and instance.feasible.shared
    if not (regular and instance.feasible.shrinkable) and len(rows := _open_rows(result, run, ids)):
        result.bound[rows] = np.minimum(result.bound[rows], _relaxed_bound(instance.take(rows), run))
    if start is not None and len(rows := _open_rows(result, run, ids)):
        _retry(instance, run, ids, result, rows, None)
    if len(rows := _open_rows(result, run, ids)):
        count = _STARTS_OTHERWISE if regular and instance.feasible.shrinkable else _STARTS_WHEN_NONCONVEX
        if instance.blocks * instance.dimension > 256 or instance.feasible.others:
            count = min(count, 4)
        rival = _best_random_start(instance.take(rows), run, count)
        # Another path to the same point can still bring better multipliers, and so a proof.
        margin = np.where(regular | ~result.stationary[rows], -1e-9, 1e-9) * np.abs(
            np.nan_to_num(rival.value)
        )
        promising = np.flatnonzero(rival.value > result.value[rows] + margin)
        if len(promising):
            _retry(instance, run, ids, result, rows[promising], rival.take(promising))
    return result


def _retry(
    instance: Instance, run: Run, ids: Array, result: Result, rows: Array, rival: Result | None
) -> None:
    """Climb again, from a rival's point or from cold, and keep the outcome where it is better."""
    part, mark, known = instance.take(rows), run.mark(), result.value[rows]
    found = from_cold(part, run, ids[rows]) if rival is None else revive(part, run, ids[rows], rival)
    result.improve(rows, settle(part, run, ids[rows], found))
    run.forget(mark, ids[rows[result.value[rows] == known]])


def _best_random_start(instance: Instance, run: Run, count: int) -> Result:
    """Climb from several random points at once, off the record, and keep each problem's best."""
    seeds, rows = range(1, count + 1), np.arange(instance.batch)
    best = None
    # Ceilings and conic sets take one problem at a time.
    for group in [[seed] for seed in seeds] if instance.feasible.others else [list(seeds)]:
        copies = instance.take(np.tile(rows, len(group)))
        starts = np.concatenate([random_start(instance, seed) for seed in group])
        found = from_cold(copies, run.aside(copies.batch), np.arange(copies.batch), starts)
        found = found.take(found.value.reshape(len(group), -1).argmax(axis=0) * instance.batch + rows)
        if best is None:
            best = found
        else:
            best.improve(rows, found)
    assert best is not None
    return best


def settle(instance: Instance, run: Run, ids: Array, result: Result) -> Result:
    """Bound an attempt. Where that is no proof, check it for stationarity and revive it while that helps."""
    _bound(instance, result, run.tol)
    rows = np.flatnonzero(~result.proved(run.tol))
    if len(rows):
        result.stationary[rows] = check_stationary(instance.take(rows), result.take(rows))
    for _ in range(_REVIVALS):
        rows = rows[~run.exhausted(ids[rows])]
        if not len(rows):
            break
        part, before = instance.take(rows), result.take(rows)
        after = revive(part, run, ids[rows], before)
        with np.errstate(invalid="ignore"):
            unchanged = np.abs(after.value - before.value) <= 1e-10 * np.abs(after.value) + 1e-15
        # If the missing streams gain nothing, they were rounding.
        after.stationary = check_stationary(part, after) | (after.stationary & unchanged)
        _bound(part, after, run.tol)
        result.improve(rows, after)
        rows = rows[~result.proved(run.tol)[rows] & (after.value > before.value) & ~unchanged]
    return result


def _bound(instance: Instance, result: Result, tol: float) -> None:
    result.bound = upper_bound(instance, result.point.factors, result.multipliers, result.value, tol)


def _open_rows(result: Result, run: Run, ids: Array) -> Array:
    return np.flatnonzero(~result.proved(run.tol) & ~run.exhausted(ids))


def _relaxed_bound(instance: Instance, run: Run) -> Array:
    """The bound where the proof is tight: in the best order, with limits on the total and a known signal."""
    feasible = instance.feasible if instance.feasible.shared else unit_ball(instance.dimension)
    relaxed = replace(instance, feasible=feasible).in_descending_order()[0]
    if not feasible.shrinkable:
        relaxed = Instance(
            np.insert(relaxed.gains, 0, 0, axis=1), np.insert(relaxed.weights, 0, 0, axis=1), feasible
        )
    aside = run.aside(instance.batch)
    ids = np.arange(instance.batch)
    return settle(relaxed, aside, ids, from_cold(relaxed, aside, ids)).bound
