"""The direct method: the engine's multistart search, and the bounds whose proof ends it early."""

from dataclasses import replace

import numpy as np

from cvxsec.certificates.bounds import bound_on_score, upper_bound
from cvxsec.certificates.relaxations import at_tangent, falling_order, relaxations, tangent_to_relax
from cvxsec.certificates.verdict import is_proved, is_refuted
from cvxsec.form.orders import Reordering
from cvxsec.methods.engine import multistart
from cvxsec.methods.result import Result, joined
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Deadline, Direct
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance, stack
from cvxsec.rates.formula import Dominance


def solve_direct(instance: Instance, run: Run, start: Point | None = None) -> Result:
    """The best point found for each problem of the batch, with its bound."""
    if instance.dominance is not Dominance.EQUATION_4 and not instance.is_semidefinite:
        can_defer = instance.goal is None and instance.feasible.shrinkable and not instance.feasible.others
        if run.defers_bound and can_defer and instance.dominance is not Dominance.UNKNOWN:
            return _search_before_bound(instance, run, start)
        return _search(instance, run, start)
    # One start mostly brings the proof.
    result = _with_own_bound(instance, run, multistart(instance, run.with_effort(1), start))
    for share in Direct.COSTS_FOR_PROOF if instance.provable and instance.goal is None else ():
        if len(rows := _open_rows(instance, result, run)):
            bound = _bound_with_priced_power(instance.take(rows), run.take(rows), result.take(rows), share)
            result.bound[rows] = np.minimum(result.bound[rows], bound)
    if len(rows := _open_rows(instance, result, run)):
        result.improve(rows, _search(instance.take(rows), run.take(rows), result.take(rows)), run.accuracy)
    return result


def _open_rows(instance: Instance, result: Result, run: Run) -> Array:
    return np.flatnonzero(_is_open(instance, result, run) & ~run.exhausted(result.steps))


def _bound_with_priced_power(instance: Instance, run: Run, known: Result, share: float) -> Array:
    """Where a direction has next to no price, the bound magnifies rounding. So power gets a small cost.

    The bound from that problem's optimum holds for this one, and exceeds its optimum by the cost at most.
    """
    cost = share * run.tol * np.where(known.value > 0, known.value, 0)
    found = multistart(instance, run.with_effort(1), known, power_cost=cost)
    found.multipliers[:, 0] += cost
    found.value = known.value
    return _with_own_bound(instance, run, found).bound


def _search(instance: Instance, run: Run, start: Point | Result | None) -> Result:
    """The multistart search, with the guess and the bound that a relaxation gives."""
    known = start if isinstance(start, Result) else None
    if known is not None and instance.reordering is Reordering.BY_MULTIPLIERS:
        instance = replace(known.on(instance), reordering=Reordering.NONE)
    # A goal is relaxed at its tangent, so it needs a point first.
    relaxed = None if instance.provable or (instance.goal and not known) else _relaxed(instance, run, known)
    bound = np.minimum(np.inf if known is None else known.bound, np.inf if relaxed is None else relaxed.bound)
    guesses = [] if relaxed is None else _guesses(instance, relaxed.point.factors)
    if run.starts is None and _is_unimodal(instance):
        run, guesses = run.with_effort(Direct.STARTS_WHEN_UNIMODAL), guesses[:1]
    found = _with_own_bound(instance, run, multistart(instance, run, start, guesses, bound))
    found.bound = np.minimum(found.bound, bound)
    has_moved = known is None or found.value > known.value + run.tol * np.abs(np.nan_to_num(known.value))
    if instance.goal is not None and len(rows := np.flatnonzero(_is_open(instance, found, run) & has_moved)):
        relaxed = _relaxed(instance.take(rows), run, found.take(rows))
        found.bound[rows] = np.minimum(found.bound[rows], np.inf if relaxed is None else relaxed.bound)
    return found


def _search_before_bound(instance: Instance, run: Run, start: Point | None) -> Result:
    """A design that does better in each relaxation shows that no bound can close. The others get theirs."""
    found = multistart(instance, run, start)
    factors = found.point.factors[np.arange(instance.batch)[:, None], falling_order(instance)]
    above = np.min([x.value(factors, x.rates(factors)) for x in relaxations(instance)], axis=0)
    if len(rows := np.flatnonzero(is_proved(found.value, above, run.tol))):
        found.bound[rows] = _solve_relaxations(instance.take(rows), run).bound
    return found


def _is_unimodal(instance: Instance) -> bool:
    """Whether every local optimum is the best, so that another start only mends a solve that stalled."""
    is_concave = (
        instance.formula.is_concave
        and instance.streams is None
        and not (instance.maps or instance.uncertainty or instance.graph)
    )
    return is_concave or instance.provable or (instance.has_tight_bound and instance.goal is not None)


def _is_open(instance: Instance, result: Result, run: Run) -> Array:
    """Where more work on the objective can help. It cannot before the targets are reached."""
    is_closed = result.proved(run.tol) | (np.isinf(result.value) & instance.can_fall_short)
    if instance.goal is not None and (enough := instance.goal.enough) is not None:
        is_closed |= ((result.value > enough) & ~result.jams) | is_refuted(result.bound, enough)
    return ~is_closed


def _with_own_bound(instance: Instance, run: Run, result: Result) -> Result:
    is_late = run.is_late_for(instance.dimension)
    if not (
        is_late and (instance.dimension > Deadline.BOUNDED_DIMENSION or run.seconds_left() < -Deadline.GRACE)
    ):
        tol, factors = Deadline.HASTY_TOL if is_late else run.tol, result.point.factors
        result.bound = upper_bound(
            result.on(instance), factors, result.multipliers, result.value, tol, result.shares
        )
    return result


def _relaxed(instance: Instance, run: Run, known: Result | None) -> Result | None:
    """For each problem, the optimum of the relaxation with the least bound; None if the model has none."""
    if instance.dominance is Dominance.UNKNOWN or run.is_late_for(instance.dimension):
        return None
    if instance.goal is None:
        return _solve_relaxations(instance, run)
    if instance.targets is None and not instance.objective.traits.counts_rates:
        return None
    assert known is not None
    tangent = tangent_to_relax(known.on(instance), known.point.factors, known.shares, known.rates)
    weighted, unit = at_tangent(instance, tangent)
    relaxed = _solve_relaxations(weighted, run)
    relaxed.bound = bound_on_score(
        instance, tangent, unit * relaxed.bound + np.maximum(-tangent.power_cost, 0)
    )
    return relaxed


def _solve_relaxations(instance: Instance, run: Run) -> Result:
    """The receivers' factors are given in the instance's order."""
    easier, rows = relaxations(instance), np.arange(instance.batch)
    # Ceilings and conic sets take one problem at a time.
    batches = easier if easier[0].feasible.others else [stack(easier)]
    found = [_proved(batch, run.aside(batch.batch).with_effort(1)) for batch in batches]
    bounds = np.concatenate([x.bound for x in found]).reshape(len(easier), -1)
    factors = joined([x.point.factors for x in found])[bounds.argmin(axis=0) * instance.batch + rows]
    factors[:, : instance.formula.count] = factors[rows[:, None], np.argsort(falling_order(instance), axis=1)]
    best = found[0].take(rows)
    return replace(best, point=Point(factors, best.point.aux), bound=bounds.min(axis=0))


def _proved(instance: Instance, run: Run) -> Result:
    """One local solve; and a few more steps where the bound needs more digits."""
    result = _with_own_bound(instance, run, multistart(instance, run))
    if len(rows := np.flatnonzero(~result.proved(run.tol) & ~run.exhausted())):
        part = instance.take(rows)
        result.improve(rows, _with_own_bound(part, run, multistart(part, run.take(rows), result.take(rows))))
    return result


def _guesses(instance: Instance, relaxed: Array) -> list[Array]:
    """The relaxed optimum. If it has a known signal, then with that given to each of some blocks in turn."""
    count, columns = instance.formula.count, relaxed.shape[-1]
    has_known = relaxed.shape[1] > count
    hosts = np.unique(np.linspace(0, instance.blocks - 1, Direct.MOST_HOSTS).round().astype(int))[::-1]
    guesses = []
    for host in hosts if has_known else [0]:
        guess = np.zeros((instance.batch, instance.blocks, instance.dimension, 2 * columns), relaxed.dtype)
        guess[:, :count, :, :columns], guess[:, host, :, columns:] = (
            relaxed[:, :count],
            relaxed[:, -1] * has_known,
        )
        guesses.append(guess)
    return guesses
