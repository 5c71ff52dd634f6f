"""Recognises the forms that branch and bound covers, and restates them with linear limits alone."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from cvxsec import checks
from cvxsec.errors import InvalidInputError
from cvxsec.form.form import Form
from cvxsec.form.limits import Limit, LimitKind
from cvxsec.form.orders import falling_weights_are_best, first_order, order_matters
from cvxsec.form.placing import Placed
from cvxsec.frozen import changed
from cvxsec.model.leaves import Measure, Term
from cvxsec.model.objectives import MaxMin, Objective
from cvxsec.model.statement import Statement, TraceLimit
from cvxsec.rates.built_in import BuiltIn
from cvxsec.rates.graph import Graph

_COVERED = (
    "It covers linear precoding to one-antenna nodes on a fixed channel, with or without artificial noise; "
    "the weighted sum rate or MaxMin; MinRates; and limits that are linear in the covariances."
)


def check_covered(form: Form) -> None:
    if cause := next(_beyond(form), None):
        raise InvalidInputError(f"method='global' cannot take {cause}. {_COVERED}")


def _beyond(form: Form) -> Iterator[str]:
    channel, model = form.channel, form.model
    if not isinstance(model, BuiltIn):
        yield "a model of your own"
        return
    if model.has_common or (model.name[0] == "dpc" and form.receivers > 1):
        yield f"precoding={model.name[0]!r}"
    causes = {
        "a Blocklength": model.blocklength,
        "hardware or variables to design": form.has_hardware,
        "carriers or slots": form.carriers,
        "a Ball or a Fading": form.uncertain,
        "clutter or distortion": form.self_noise,
        repr(form.objective): type(form.objective) not in (Objective, MaxMin),
    }
    yield from (name for name, is_there in causes.items() if is_there)
    nodes = zip(channel.node_names, channel.receivers + channel.eavesdroppers)
    yield from (f"{name}, which has {x.shape[-2]} antennas" for name, x in nodes if x.shape[-2] > 1)
    yield from (
        str(form.name_of(x)) for x in form.limits if x.statement.is_nonlinear or not _is_linear(x, form)
    )
    for order in encoding_orders(form)[:1]:
        own = in_order(form, order)
        can_fill = (form.transmitter.artificial_noise or form.transmitter.known_signal) and _are_on_total(own)
        if form.eavesdroppers and not can_fill:
            why = "which forces out power that may have a negative rate. "
            why += "Where it limits the total, pass known_signal=True"
            yield from (
                f"{own.name_of(x)}, {why}"
                for x in own.convex
                if not x.statement.is_upper_limit and not _silence_meets(x)
            )


def _silence_meets(limit: Limit) -> bool:
    return all(x.bound == 0 if x.equality else x.bound >= 0 for x in limit.statement.limits)


def _is_linear(limit: Limit, form: Form) -> bool:
    """A floor or a cap on one antenna's SINR is, and so is one on a received power."""
    if limit.kind is not LimitKind.GENERAL or limit.case is None:
        return True
    term = limit.case.quantity.detail
    is_sinr = (
        isinstance(term, Term) and term.measure is Measure.INFORMATION and term.node in form.layout.single
    )
    return is_sinr or (isinstance(term, Term) and term.measure is Measure.POWER)


def _are_on_total(form: Form) -> bool:
    return all(x.on_total(form.transmitter.antennas) for x in form.statements)


def needs_zero_floors(form: Form) -> bool:
    """Whether a receiver with a negative rate could jam better than any signal that may."""
    return bool(form.eavesdroppers) and not (form.transmitter.artificial_noise and _are_on_total(form))


def encoding_orders(form: Form) -> list[tuple[int, ...]]:
    """All that a bound must cover."""
    first, is_known = first_order(form), not needs_zero_floors(form) and falling_weights_are_best(form)
    if isinstance(form.order, tuple) or is_known or not order_matters(form.model, form.eavesdroppers):
        return [first]
    checks.all_orders_allowed(form.receivers, "method='global' with leakage='joint' and no order")
    return list(permutations(first))


def in_order(form: Form, order: tuple[int, ...]) -> Form:
    """In one encoding order, with any number of streams, and with its rows as limits on the covariances."""
    limits = tuple(_as_linear(x, form, order) if x.kind is LimitKind.GENERAL else x for x in form.limits)
    graph = Graph(form.formula, None, (), (), form.graph.context)
    return changed(form, order=order, streams=None, limits=limits, graph=graph)


def _as_linear(limit: Limit, form: Form, order: tuple[int, ...]) -> Limit:
    assert limit.case is not None
    term, sense, level = limit.case.quantity.detail, limit.case.sense, limit.case.bound
    wanted, interference = term.masks(form.transmitter.signals, 0)
    if term.is_ordered and (own := wanted.argmax()) < len(order):
        interference[list(order[order.index(own) + 1 :])] = True
    if term.measure is Measure.POWER:
        rows, signs = form.channel.nodes[term.node], 1.0 * wanted
    else:
        rows, signs = form.gains[0, term.node, :1], wanted - (level := np.expm1(level)) * interference
    signs = signs[:1] if (signs == signs[0]).all() else signs
    placed = Placed(Statement((TraceLimit(rows, -sense * level, -sense * signs[None]),)), 1.0)
    return limit._replace(kind=LimitKind.CONVEX, statement=placed.statement)
