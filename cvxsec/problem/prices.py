"""Each constraint's slack and price at a solution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxsec.model.statement import Duals, Statement
from cvxsec.numerics.linalg import Array
from cvxsec.problem.solution import ConstraintReport
from cvxsec.problem.specification import Specification

# Multipliers are exact to about the root of a value's accuracy, so less than this share says nothing.
_LEAST_CONTRADICTION = 1e-4


class Measured(NamedTuple):
    covariances: Array
    rates: Array
    rooms: Array  # of all the requirements' inequalities


def constraint_reports(
    problem: Specification,
    statements: Sequence[Statement],
    at: Measured,
    duals: list[Duals],
    on_targets: Any,
    on_rows: Array,
) -> tuple[ConstraintReport, ...]:
    """`statements` are those of the problem's limits, as they were solved."""
    measures: dict[int | None, tuple[Any, Any]] = {}
    loosening: dict[tuple[int | None, int], float] = {}
    for (position, term, _, inequality, case), statement, own in zip(problem._limits, statements, duals):
        if position is not None:
            measures[position] = term.measure(statement, at.covariances, own)
        if case is not None:
            price = measures[position][1] * case.per_room
            loosening[position, inequality] = loosening.get((position, inequality), 0) + price
    for (position, inequality, per_room), price in zip(problem._lowered.owners, on_rows.tolist()):
        loosening[position, inequality] = loosening.get((position, inequality), 0) + price * per_room
    reports, first = [], 0
    for position, (term, stated) in enumerate(zip(problem._terms, problem._statements)):
        if not isinstance(stated, Statement):
            signs = [-1 if x.is_floor else 1 for x in stated.inequalities]
            slack: Any
            slack, first = at.rooms[first : first + len(signs)] + 0.0, first + len(signs)
            prices = np.array([sign * loosening.get((position, i), 0) + 0.0 for i, sign in enumerate(signs)])
            slack, price = (slack.item(), prices.item()) if stated.is_single else (slack, prices)
        elif stated.targets is None:
            slack, price = measures[position]
        else:
            # Of several targets for one rate, the first of the highest has the price.
            binds = stated.targets == problem._targets
            slack, price, on_targets = (
                at.rates - stated.targets,
                0.0 - on_targets * binds,
                on_targets * ~binds,
            )
        reports.append(
            ConstraintReport(repr(term), slack, price if problem._objective.sense > 0 else _negated(price))
        )
    return tuple(reports)


def prices_a_slack(
    problem: Specification, reports: Sequence[ConstraintReport], value: float, tol: float
) -> bool:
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
    return total > max(_LEAST_CONTRADICTION, 2 * tol) * problem._objective.scale(problem.weights, value) > 0


def _negated(price: Any) -> Any:
    return tuple(map(_negated, price)) if isinstance(price, tuple) else 0.0 - price
