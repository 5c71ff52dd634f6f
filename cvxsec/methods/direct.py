"""The direct method: a local search; then, where that is no proof, a bound from above and other starts."""

from dataclasses import replace

import numpy as np

from cvxsec.certificates.bounds import bound_on_score
from cvxsec.certificates.relaxations import at_tangent, falling_order, relaxations, tangent_to_relax
from cvxsec.methods import settings
from cvxsec.methods.local_search import (
    WARM,
    Effort,
    from_cold,
    from_warm,
    is_open,
    settle,
    with_missing_streams,
)
from cvxsec.methods.multistart import batch_size, best_of_other_starts
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Newton
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point, unit_ball
from cvxsec.presolve.instance import Instance, stack
from cvxsec.presolve.tangents import tangent_at

_WARM = WARM._replace(limit=Newton.MAX_WARM_STEPS)
_NEAR = _WARM._replace(accuracy=Newton.FORESEEN_ACCURACY, damping=Newton.HOT_DAMPING, foresees=True)


def effort_from_given_start(instance: Instance) -> Effort:
    """A user's start tends to be the optimum of a problem nearby. Haste is safe where a proof follows."""
    return _NEAR if instance.provable and instance.feasible.plain else _WARM


def solve_direct(
    instance: Instance, run: Run, ids: Array, start: Point | None = None, effort: Effort = _WARM
) -> Result:
    """The best point found for each problem of the batch, with its bound. `effort` is that from the start."""
    first = from_cold(instance, run, ids) if start is None else from_warm(instance, run, ids, start, effort)
    result, starts_used = settle(instance, run, ids, first), 1
    if start is not None and run.starts != 1 and len(rows := _open_rows(instance, result, run, ids)):
        _retry(instance, run, ids, result, rows, None)
        starts_used += 1
    if not len(rows := _open_rows(instance, result, run, ids)):
        return result
    relaxed = None if instance.provable else _bound_from_above(instance.take(rows), result.take(rows), run)
    if relaxed is not None:
        result.bound[rows] = np.minimum(result.bound[rows], relaxed.bound)
        still_open = np.flatnonzero(is_open(instance, result, run.tol)[rows])
        rows, relaxed = rows[still_open], relaxed.take(still_open)
    if not len(rows) or (run.starts or np.inf) <= starts_used:
        return result
    known = result.take(rows)
    part = instance.take(rows)
    apart = None if part.carriers == 1 or part.has_tight_bound else _each_carrier_alone(part, known, run)
    other = best_of_other_starts(part, run, known, relaxed.point if relaxed else None, starts_used, apart)
    # Another path to the same point can still bring better multipliers, and so a proof.
    margin = np.where(
        instance.provable | ~known.stationary, -settings.Multistart.IMPROVEMENT, settings.SAME_VALUE
    )
    promising = np.flatnonzero(other.beats(known, margin * np.abs(np.nan_to_num(other.value))))
    if len(promising):
        _retry(instance, run, ids, result, rows[promising], other.take(promising))
    return result


def _each_carrier_alone(instance: Instance, known: Result, run: Run) -> Array:
    """The best that each carrier can do with an equal share of the limits, at the rates' multipliers."""
    amplitudes = np.ones((instance.batch, 1, 1, 1))
    if instance.goal is not None:
        if instance.objective.counts_power:
            amplitudes[:, 0, 0, 0] = np.sqrt(instance.feasible.power(known.point.factors))
        weighted = at_tangent(instance, tangent_at(instance, known.point.factors, known.shares))[0]
        instance = replace(weighted, gains=weighted.gains * amplitudes[..., None], goal=None)
    alone = instance.apart
    if alone.feasible.others or alone.feasible.is_apart or not alone.feasible.shrinkable:
        alone = replace(alone, feasible=unit_ball(alone.dimension))
    found = []
    for rows in np.array_split(np.arange(alone.batch), -(-alone.batch // batch_size(alone))):
        found.append(solve_direct(alone.take(rows), run.aside(len(rows)), np.arange(len(rows))))
    return amplitudes * instance.join(Result.joined(found).point.factors)


def _bound_from_above(instance: Instance, known: Result, run: Run) -> Result | None:
    """A goal is relaxed at its tangent, which is a weighted sum again."""
    if instance.goal is None:
        return _solve_relaxations(instance, run)
    tangent = tangent_to_relax(instance, known.point.factors, known.shares)
    weighted, unit = at_tangent(instance, tangent)
    if (relaxed := _solve_relaxations(weighted, run)) is not None:
        relaxed.bound = bound_on_score(
            instance, tangent, unit * relaxed.bound + np.maximum(-tangent.power_cost, 0)
        )
    return relaxed


def _solve_relaxations(instance: Instance, run: Run) -> Result | None:
    """For each problem, the optimum of the relaxation with the least bound; None if the model has none.

    The receivers' factors are in the instance's order.
    """
    if not (easier := relaxations(instance)):
        return None
    found = []
    # Ceilings and conic sets take one problem at a time.
    for batch in easier if easier[0].feasible.others else [stack(easier)]:
        aside, ids = run.aside(batch.batch), np.arange(batch.batch)
        found.append(settle(batch, aside, ids, from_cold(batch, aside, ids)))
    joined = Result.joined(found)
    least = joined.bound.reshape(len(easier), -1).argmin(axis=0)
    rows = np.arange(instance.batch)
    best, places = joined.take(least * instance.batch + rows), np.argsort(falling_order(instance), axis=1)
    best.point.factors[:, : instance.formula.count] = best.point.factors[rows[:, None], places]
    return best


def _retry(
    instance: Instance, run: Run, ids: Array, result: Result, rows: Array, other: Result | None
) -> None:
    """Climb again, from another start's point or from cold, and keep the outcome where it is better."""
    part, mark, known = instance.take(rows), run.mark(), result.value[rows]
    found = (
        from_cold(part, run, ids[rows])
        if other is None
        else with_missing_streams(part, run, ids[rows], other)
    )
    result.improve(rows, settle(part, run, ids[rows], found), run.accuracy)
    run.forget(mark, ids[rows[result.value[rows] == known]])


def _open_rows(instance: Instance, result: Result, run: Run, ids: Array) -> Array:
    return np.flatnonzero(is_open(instance, result, run.tol) & ~run.exhausted(ids))
