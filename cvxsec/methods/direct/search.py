"""The direct method: attempts, each bounded, until a problem is proved or the ideas run out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cvxsec.methods.bound import upper_bound
from cvxsec.methods.direct.ascent import check_stationary, from_cold, from_warm, revive
from cvxsec.methods.direct.starts import random_start
from cvxsec.methods.run import Result, Run
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance, unit_ball
from cvxsec.model.linalg import Array

Attempt = Callable[[Instance, Run, Array], Result]
_REVIVALS = 4
# Random starts where local optima are known to exist, and where they have not been seen.
_STARTS_WHEN_NONCONVEX, _STARTS_OTHERWISE = 10, 2


def solve_direct(instance: Instance, run: Run, ids: Array, start: Point | None = None) -> Result:
    """The best point found for each problem of the batch, with its bound."""
    first = from_cold(instance, run, ids) if start is None else from_warm(instance, run, ids, start, limit=80)
    result = settle(instance, run, ids, first)
    regular = instance.descending and instance.feasible.shared
    if not regular and len(rows := _open_rows(result, run, ids)):
        result.bound[rows] = np.minimum(result.bound[rows], _relaxed_bound(instance.take(rows), run))
    attempts: list[Attempt] = [] if start is None else [from_cold]
    count = _STARTS_OTHERWISE if regular and instance.feasible.shrinkable else _STARTS_WHEN_NONCONVEX
    if instance.blocks * instance.dimension > 256 or instance.feasible.aux_size:
        count = min(count, 3)
    attempts += [partial(_from_random, seed=seed) for seed in range(1, count + 1)]
    for attempt in attempts:
        rows = _open_rows(result, run, ids)
        if not len(rows):
            break
        part, mark, known = instance.take(rows), run.mark(), result.value[rows]
        found = attempt(part, run, ids[rows])
        promising = np.flatnonzero(
            (found.value > result.value[rows] + 1e-9 * np.abs(found.value)) | ~result.stationary[rows] | regular
        )
        if len(promising):
            kept = rows[promising]
            result.improve(kept, settle(part.take(promising), run, ids[kept], found.take(promising)))
        run.forget(mark, ids[rows[result.value[rows] == known]])
    return result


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


def _from_random(instance: Instance, run: Run, ids: Array, seed: int) -> Result:
    return from_cold(instance, run, ids, random_start(instance, seed))


def _relaxed_bound(instance: Instance, run: Run) -> Array:
    """The bound of the same problem in the best order, under the constraints that the bound can use."""
    feasible = instance.feasible if instance.feasible.shared else unit_ball(instance.dimension)
    relaxed = replace(instance, feasible=feasible).in_descending_order()[0]
    aside = Run(instance.batch, run.tol, deadline=run.deadline)
    ids = np.arange(instance.batch)
    return settle(relaxed, aside, ids, from_cold(relaxed, aside, ids)).bound
