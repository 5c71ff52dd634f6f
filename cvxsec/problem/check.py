"""The one check of a design against every limit of its problem, in the user's units.

A solution passes it before it gets a status, and `Problem.evaluate` reports it as `feasible`.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from cvxsec.channels.adjustable import Setting
from cvxsec.convex.backends import Clarabel
from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.convex.rays import farthest
from cvxsec.errors import InvalidInputError
from cvxsec.form.form import Form
from cvxsec.form.limits import Limit, LimitKind
from cvxsec.model.constraints import Constraint, LostCallable
from cvxsec.model.leaves import Epigraph
from cvxsec.model.statement import PROMISED_FEASIBILITY, Duals, Statement, summed, views_of
from cvxsec.numerics.linalg import Array, energy, outer, psd_factor, trace
from cvxsec.rates.evaluation import Evaluated

# In nats: what rounding can leave of a rate that is 0.
_RATE_ROUNDING = 1e-12


def broken_limits(
    form: Form, factors: Array, evaluated: Evaluated, duals: Sequence[list[Duals]] | None
) -> list[str | None]:
    """A limit that each of a batch of designs breaks, by name.

    The factors are (B, signals, [carriers,] n_t, r). `duals` holds the callables' own variables.
    """
    found: list[str | None] = [None] * len(factors)
    if form.statements:
        found = [unmet(form, outer(x), duals[i] if duals else None) for i, x in enumerate(factors)]
    rules = {
        f"streams={form.streams}": _spare_streams(form, factors) <= 0,
        f"power <= {form.power or 0:g}": _keeps_to_power(form, energy(factors, factors.ndim - 1)),
        "the rule that rates are numbers": np.isfinite(evaluated.rates).all(axis=1),
    }
    for name, holds in rules.items():
        for row in np.flatnonzero(~holds):
            found[row] = name
    for row, column in np.argwhere(~evaluated.is_met[:, len(form.rows) :]):
        found[row] = name_of_row(form, len(form.rows) + column)
    for row, position in np.argwhere(~_holds_in_algebra(form, evaluated)):
        found[row] = repr(form.constraints[position].term)
    return found


def _holds_in_algebra(form: Form, evaluated: Evaluated) -> Array:
    """Whether each constraint's inequalities hold, as written and as limits: (B, constraints)."""
    holds = np.ones((len(evaluated.rates), len(form.constraints)), bool)
    owners = [position for position, said in enumerate(form.constraints) for _ in said.inequalities]
    owners += [x.position or 0 for x in (*form.rows, *form.of_kind(LimitKind.FLOOR))]
    each = [evaluated.has_room, evaluated.is_met[:, : len(form.rows)], _meets_floors(form, evaluated.rates)]
    np.logical_and.at(holds.T, np.array(owners, int), np.hstack(each).T)
    return holds


def is_met_in_algebra(form: Form, evaluated: Evaluated) -> Array:
    return np.asarray(_holds_in_algebra(form, evaluated).all(axis=1) & evaluated.is_met.all(axis=1))


def hardware_breaches(form: Form, setting: Setting, factors: Array) -> dict[str, float]:
    """The hardware's rules that one design breaks, each with by how much."""
    found = form.channel.breaches(setting.value)
    if form.hybrid is not None and setting.analog is not None:
        found |= form.hybrid.breaches(setting.analog, factors)
    return found


def name_of_row(form: Form, row: int) -> str:
    if row < len(rows := form.rows):
        return str(form.name_of(rows[row]))
    what = "private or common rate" if form.transmitter.common else "part of a split"
    return f"the rule that no {what} is negative"


def broken_limit(form: Form, covariances: Array) -> str | None:
    """For one design, without its targets."""
    if form.streams is not None and _spare_streams(form, psd_factor(covariances)[None])[0] > 0:
        return f"streams={form.streams}"
    return unmet(form, covariances)


def missed_floor(form: Form, rates: Array) -> str | None:
    """The first that these rates miss, by name."""
    each = zip(form.of_kind(LimitKind.FLOOR), _meets_floors(form, rates[None])[0])
    return next((form.name_of(limit) for limit, is_met in each if not is_met), None)


def _meets_floors(form: Form, rates: Array) -> Array:
    cases = [x.case for x in form.of_kind(LimitKind.FLOOR) if x.case]
    floors = np.array([x.bound for x in cases]) * (1 - PROMISED_FEASIBILITY) - _RATE_ROUNDING
    return np.asarray(~(rates[:, [x.quantity.detail.index for x in cases]] < floors))


def unmet(form: Form, covariances: Array, duals: list[Duals] | None = None) -> str | None:
    """The first limit on the covariances that these break, by name."""
    check_not_lost(form)
    if not _keeps_to_power(form, trace(summed(covariances)).sum()):
        return f"power <= {form.power:g}"
    return next(map(form.name_of, _unmet_limits(form, covariances, duals)), None)


def _unmet_limits(form: Form, covariances: Array, duals: list[Duals] | None) -> Iterator[Limit]:
    for index, limit in enumerate(form.convex):
        if limit.position is None:
            continue
        each = views_of(limit.statement, covariances, duals[index] if duals else None)
        if not (
            all(_holds(limit.term, *x) for x in each) and limit.statement.keeps_carrier_null(covariances)
        ):
            yield limit


def _holds(term: Constraint, statement: Statement, covariances: Array, duals: Duals | None) -> bool:
    has_variables = isinstance(term, CallableConstraint) and term.expressions.own_variables
    if statement.conic is None or not has_variables or duals is not None:
        return term.holds(statement, covariances, duals)
    found = farthest(statement.conic, statement.conic.packed(covariances), Clarabel(), most=1.0)
    is_met = found is not None and found.distance > 1 - 10 * PROMISED_FEASIBILITY
    return is_met and all(limit.holds(covariances) for limit in statement.limits + statement.curved)


def excesses(form: Form, covariances: Array, evaluated: Evaluated) -> dict[str, float]:
    """Each limit that one design breaks, with by how much in its own units, or NaN if that is not known."""
    total, found = summed(covariances), {}
    if not _keeps_to_power(form, power := trace(total).sum()):
        found[f"power <= {form.power:g}"] = float(power - (form.power or 0))
    if form.streams is not None and (spare := _spare_streams(form, psd_factor(covariances)[None])[0]) > 0:
        found[f"streams={form.streams}"] = float(spare)
    lacks = {
        x.position: max(x.term.excess(*y[:2]) for y in views_of(x.statement, covariances))
        for x in _unmet_limits(form, covariances, None)
    }
    lacks |= dict.fromkeys(np.flatnonzero(~_holds_in_algebra(form, evaluated)[0]).tolist(), np.nan)
    rooms = iter(evaluated.at(form.graph.rooms)[0].tolist())
    for position, said in enumerate(form.constraints):
        # A requirement's own words may be another quantity than the limit that stands for it.
        slacks = list(islice(rooms, len(said.inequalities)))
        if position in lacks:
            name, lack = repr(said.term), -min(slacks) if slacks else lacks[position]
            found[name] = float(np.fmax(lack, found.get(name, np.nan)))
    for row in range(len(form.rows), len(form.graph.rows)):
        if not evaluated.is_met[0, row]:
            found[name_of_row(form, row)] = abs(evaluated.at([form.graph.rows[row].place]).item())
    return found


def _keeps_to_power(form: Form, power: Array) -> Array:
    return np.asarray(power <= (np.inf if form.power is None else form.power * (1 + PROMISED_FEASIBILITY)))


def _spare_streams(form: Form, factors: Array) -> Array:
    """How many more than its limit any signal has, for each design."""
    if form.streams is None or factors.shape[-1] <= np.min(form.streams):
        return np.zeros(len(factors), int)
    count = form.transmitter.messages if isinstance(form.streams, int) else form.transmitter.data
    powers = np.linalg.svd(factors[:, :count], compute_uv=False) ** 2
    streams = (powers > PROMISED_FEASIBILITY * powers.sum(axis=-1, keepdims=True)).sum(axis=-1)
    return np.asarray((np.moveaxis(streams, 1, -1) - form.streams).reshape(len(factors), -1).max(axis=1))


def check_not_lost(form: Form) -> None:
    for position, term in enumerate(form.terms):
        if isinstance(term, LostCallable):
            raise InvalidInputError(
                f"constraints[{position}] ({term!r}) was a callable, "
                "and a saved file keeps only its description. "
                "State the problem again with the callable; the loaded solution can serve as init."
            )
    for leaf in form.graph.on_covariances.values():
        if isinstance(leaf, Epigraph):
            leaf.check_kept()
