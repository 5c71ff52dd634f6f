"""The direct method: attempts, each bounded, until a problem is proved or the ideas run out."""

import numpy as np

from cvxsec.methods.bound import upper_bound
from cvxsec.methods.direct.ascent import check_stationary, from_cold, from_warm, revive
from cvxsec.methods.direct.rivals import best_rival, relax
from cvxsec.methods.run import Result, Run
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array

_REVIVALS = 4


def solve_direct(instance: Instance, run: Run, ids: Array, start: Point | None = None) -> Result:
    """The best point found for each problem of the batch, with its bound."""
    first = from_cold(instance, run, ids) if start is None else from_warm(instance, run, ids, start, limit=80)
    result = settle(instance, run, ids, first)
    if start is not None and len(rows := _open_rows(result, run, ids)):
        _retry(instance, run, ids, result, rows, None)
    if not len(rows := _open_rows(result, run, ids)):
        return result
    part, relaxed, provable = instance.take(rows), None, instance.provable
    if not provable:
        easier, aside, places = relax(part), run.aside(len(rows)), np.arange(len(rows))
        found = settle(easier, aside, places, from_cold(easier, aside, places))
        result.bound[rows] = np.minimum(result.bound[rows], found.bound)
        still_open = np.flatnonzero(~result.proved(run.tol)[rows])
        rows, part, relaxed = rows[still_open], part.take(still_open), found.point.take(still_open)
    if len(rows):
        rival = best_rival(part, run, relaxed)
        # Another path to the same point can still bring better multipliers, and so a proof.
        margin = np.where(provable | ~result.stationary[rows], -1e-9, 1e-9) * np.abs(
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


def settle(instance: Instance, run: Run, ids: Array, result: Result) -> Result:
    """Bound an attempt. Where that is no proof, check it for stationarity and revive it while that helps."""
    _bound(instance, result, run.tol)
    rows = np.flatnonzero(~result.proved(run.tol))
    if len(claims := rows[result.stationary[rows]]):
        result.stationary[claims] = check_stationary(instance.take(claims), result.take(claims))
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
