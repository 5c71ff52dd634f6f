"""Each constraint's slack and price at a solution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxsec.form.form import Form
from cvxsec.form.limits import LimitKind
from cvxsec.model.constraints import Constraint
from cvxsec.model.statement import Duals, Statement, summed
from cvxsec.numerics.linalg import Array
from cvxsec.problem.solution import ConstraintReport

# Multipliers are exact to about the root of a value's accuracy, so less than this share says nothing.
_LEAST_CONTRADICTION = 1e-4


class Measured(NamedTuple):
    covariances: Array  # (signals, [carriers,] n_t, n_t)
    rooms: Array  # of all the requirements' inequalities


def constraint_reports(
    form: Form, solved: Form, at: Measured, duals: list[Duals], on_floors: Array | None, on_rows: Array
) -> tuple[ConstraintReport, ...]:
    """`solved` has the statements as they were solved. `on_floors` has a price for each rate's highest."""
    measures: dict[int | None, tuple[Any, Any]] = {}
    loosening: dict[tuple[int | None, int], float] = {}
    convex, rows, priced = zip(solved.statements, duals), iter(on_rows.tolist()), set()
    for kind, position, term, _, inequality, case, in_slots in form.limits:
        if kind is LimitKind.CONVEX:
            statement, own = next(convex)
            measures[position] = (
                (0, 0) if position is None else _measured(term, statement, at.covariances, own)
            )
            price = measures[position][1]
        elif kind is LimitKind.FLOOR and case and on_floors is not None and form.targets is not None:
            # Of several floors on one rate, the first of the highest has the price.
            rate = case.quantity.detail.index
            price = on_floors[rate] * (binds := case.bound == form.targets[rate] and rate not in priced)
            priced |= {rate} if binds else set()
        else:
            price = next(rows)
        if case is None:
            continue
        prices = [] if in_slots else [(inequality, price * case.per_room)]
        for i, slot, x in in_slots:
            own_price = price[slot] if np.ndim(price) else price
            prices.append((i, own_price * x.per_room * _per_share(statement, slot, form)))
        for i, own_price in prices:
            loosening[position, i] = loosening.get((position, i), 0) + own_price

    reports, first = [], 0
    for position, (term, content) in enumerate(form.constraints[: len(form.terms)]):
        if isinstance(content, Statement):
            slack, price = measures[position]
        else:
            signs = [-1 if x.is_floor else 1 for x in content.inequalities]
            slack, first = at.rooms[first : first + len(signs)] + 0.0, first + len(signs)
            price = np.array([sign * loosening.get((position, i), 0) + 0.0 for i, sign in enumerate(signs)])
            slack, price = (x.reshape(content.shape) if content.shape else x.item() for x in (slack, price))
        reports.append(
            ConstraintReport(repr(term), slack, price if form.objective.sense > 0 else _negated(price))
        )
    return tuple(reports)


def _per_share(statement: Statement, slot: int, form: Form) -> float:
    """How far a statement's limit gives way in a slot, when that on the slot's covariances does by 1."""
    if statement.each is None:
        return 1.0
    return float(form.layout.timing.shares[slot] / (statement.each.shares[slot] or 1))


def _measured(term: Constraint, statement: Statement, covariances: Array, duals: Duals) -> tuple[Any, Any]:
    """A statement that holds in slots has their axis in front, with zeros where it does not."""
    if (each := statement.each) is None:
        return term.measure(statement, summed(covariances), duals)

    def stacked(values: Sequence[Any]) -> Any:
        if values[0] is None or isinstance(values[0], tuple):
            return values[0] and tuple(map(stacked, zip(*values)))
        found = np.zeros((len(each.shares), *np.shape(values[0])), np.asarray(values).dtype)
        found[each.slots] = values
        return found

    slacks, prices = zip(*(term.measure(each.statement, *x) for x in zip(each.seen(covariances), duals.each)))
    return stacked(slacks), stacked(prices)


def prices_a_slack(form: Form, reports: Sequence[ConstraintReport], value: float, tol: float) -> bool:
    """Whether the user's limits have more room than a proof's multipliers allow.

    In the user's own statement, the gap is at least the sum of price x slack. If that is large, the limits
    that were solved are tighter than those that were written, and their bound proves nothing.
    """
    total = 0.0
    for report in reports:
        is_list = isinstance(report.slack, tuple)
        for slack, price in zip(report.slack, report.price) if is_list else [(report.slack, report.price)]:
            if np.shape(slack) == np.shape(price):
                total += float(np.nan_to_num(np.abs(slack * price), posinf=0).sum())
    return total > max(_LEAST_CONTRADICTION, 2 * tol) * form.objective.scale(form.weights, value) > 0


def _negated(price: Any) -> Any:
    return tuple(map(_negated, price)) if isinstance(price, tuple) else 0.0 - price
