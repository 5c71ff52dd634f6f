"""Limits that hold in single slots, or on single carriers. Where they are convex, the proof can use them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.channels.nodes import Nodes
from cvxsec.errors import InvalidInputError
from cvxsec.form.layout import Layout
from cvxsec.form.placing import Placed, placed
from cvxsec.model.leaves import Gauged, Trace
from cvxsec.model.quantities import Inequality, combined, leaf
from cvxsec.model.slots import Copier, Timing, slot_of, without_slot
from cvxsec.model.statement import Statement, TraceLimit
from cvxsec.numerics.linalg import Array
from cvxsec.rates.graph import Case


class InSlot(NamedTuple):
    """One case of a constraint, in one slot."""

    inequality: int
    slot: int
    case: Case


def in_every_slot(inequalities: Sequence[Inequality], timing: Timing) -> list[Inequality]:
    """Slot by slot. In one without any time, nothing is asked."""
    copier, idle = Copier([x.room for x in inequalities]), [combined([])] * len(inequalities)
    each = (copier.in_slot(t) if share else idle for t, share in enumerate(timing.shares))
    return [replace(x, room=room) for rooms in each for x, room in zip(inequalities, rooms)]


def as_inequalities(statement: Statement) -> list[Inequality]:
    """In the algebra, where a limit on a power can follow a free duration."""
    if statement.ceiling is not None or statement.conic is not None:
        raise InvalidInputError(
            "free durations combine with limits on powers, norms and tr(S^-1), and this one needs a cone. "
            "Give the durations as numbers."
        )
    found = []
    for x in statement.limits:
        sign = -1 if x.signs.max() <= 0 else 1
        used = leaf(Trace(x.rows, sign * x.signs), int((sign * x.signs).min() >= 0))
        found += [used <= sign * x.bound] * (sign > 0 or x.equality) + [used >= sign * x.bound] * (
            sign < 0 or x.equality
        )
    loads = ((leaf(Gauged(replace(x, unit=1.0, centre=None))), x) for x in statement.curved)
    if any(x.centre is not None for x in statement.curved):
        raise InvalidInputError(
            "free durations do not combine with a ball about a centre. Give them as numbers."
        )
    return found + [load <= x.unit if x.gauge.sense > 0 else load >= x.unit for load, x in loads]


def kind_in_slot(case: Case) -> tuple[int, Hashable] | None:
    """For a sum of leaves of one slot: that slot, and what it shares with the same limit in another."""
    summands = case.quantity.summands()[0]
    if len(slots := {slot_of(x.detail) for _, x in summands}) > 1 or (slot := slots.pop()) is None:
        return None
    if any(isinstance(x.detail, Gauged) and x.detail.limit.centre is not None for _, x in summands):
        return None
    return slot, (
        tuple((own, without_slot(x.detail)) for own, x in summands),
        case.sense,
        np.sign(case.bound),
    )


def _together(case: Case, bound: float) -> Case:
    summands = [(own, leaf(without_slot(x.detail), x.sign)) for own, x in case.quantity.summands()[0]]
    return Case(combined(summands), case.sense, bound)


def placed_in_slots(
    alike: Sequence[InSlot], layout: Layout, fixed: Nodes | None, *, may_close: bool
) -> tuple[Placed, Case] | None:
    """Cases of one kind as one convex limit, with the case that it states in each slot; if they are one.

    Unless it `may_close` directions in single slots, only a null in all of them is.
    """
    timing, signals, shares = layout.timing, layout.transmitter.signals, np.zeros(layout.timing.size)
    for x in alike:
        shares[x.slot] = timing.shares[x.slot] * (abs(x.case.bound) or 1)
    first, is_everywhere = alike[0].case, np.array_equal(shares > 0, np.array(timing.shares) > 0)
    case = _together(first, float(np.sign(first.bound) * shares.sum()))
    if not shares.any() or not isinstance(term := placed(case, fixed, signals), Placed):
        return None
    statement = term.statement
    if not (statement.carrier_null or any(x.is_null for x in statement.limits)):
        statement = statement.in_each(shares / shares.sum(), is_everywhere=is_everywhere)
        return None if timing.is_free else (replace(term, statement=statement), case)
    if is_everywhere:
        return term, case
    null = statement.carrier_null or statement.limits[0]
    if not may_close or (null.signs != 0).any(axis=0).tolist() != (null.signs != 0).all(axis=0).tolist():
        return None
    rows, signs = null.matrix_rows(layout.transmitter.antennas), (null.signs[:1] != 0) * np.ones(signals)
    return _closing(rows, shares > 0, signs), case


def _closing(rows: Array, is_closed: Array, signs: Array) -> Placed:
    return Placed(Statement(carrier_null=TraceLimit(rows * is_closed[:, None, None], 0.0, signs)), 1.0)


def cap_on_the_sum(alike: Sequence[InSlot], layout: Layout) -> Placed | None:
    """What peaks in all slots imply for the energy, whatever the durations. It bounds the power."""
    if len(alike) < layout.timing.size or not layout.timing.is_free:
        return None
    case = _together(alike[0].case, max((x.case.bound for x in alike), key=abs))
    term = placed(case, None, layout.transmitter.signals)
    caps = tuple(x for x in term.statement.limits if x.caps_power) if isinstance(term, Placed) else ()
    return Placed(Statement(implied_caps=caps), 1.0) if caps else None


def silence_when_idle(layout: Layout) -> Placed | None:
    """Energy in a slot without any time would stand for no power at all."""
    if all(layout.timing.shares):
        return None
    antennas, signals = layout.transmitter.antennas, layout.transmitter.signals
    return _closing(np.eye(antennas), np.array(layout.timing.shares) == 0, np.ones((1, signals)))
