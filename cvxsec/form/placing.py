"""An inequality of the algebra in its plainest form. Where that is a convex limit, the proof can use it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from cvxsec.channels.adjustable import Adjustable
from cvxsec.channels.nodes import Nodes, noises
from cvxsec.channels.uncertainty import centre_of, is_uncertain, on_each_carrier
from cvxsec.errors import InfeasibleError
from cvxsec.form.layout import Layout
from cvxsec.model.cases import TooManyCases, cases
from cvxsec.model.constraints import Constraint
from cvxsec.model.leaves import Epigraph, Gauged, Measure, Term, Trace
from cvxsec.model.quantities import Op, Quantity, combined, leaf
from cvxsec.model.statement import CurvedLimit, Duals, Statement, TraceLimit, Transmitter
from cvxsec.numerics.gauges import Divergence
from cvxsec.numerics.linalg import Array
from cvxsec.rates.graph import Case
from cvxsec.rates.streams import of_sinr, slope_in_sinr

# The logarithms of the least and the greatest SINR that a limit may stand for.
_SINR_RANGE = -100.0, 100.0


def plain_cases(room: Quantity, layout: Layout) -> list[Case]:
    """What room >= 0 comes to."""
    return [_on_one_stream(x, layout) for x in _peeled(room, 1, 0.0, 1.0)]


def _peeled(x: Quantity, sense: int, bound: float, per_room: float) -> Iterator[Case]:
    """Moves each monotone function over to the bound."""
    worst, best = (x.low, x.high)[::sense]
    if sense * (worst - bound) >= 0:
        return
    if sense * (best - bound) < 0:
        raise InfeasibleError("no design can meet it, by the signs of its quantities alone.")
    (summands, constant), inner = x.summands(), x.arguments[0] if x.arguments else x
    if x.op is Op.SUM and len(summands) == 1:
        factor = summands[0][0]
        yield from _peeled(
            inner, sense if factor > 0 else -sense, (bound - constant) / factor, per_room / abs(factor)
        )
    elif x.op is Op.SUM:
        try:
            each = cases(combined(summands), factor=sense)
        except TooManyCases:
            each = [combined(summands) * sense]
        for case in each:
            own, rest = case.summands()
            moved = (combined(own), 1, sense * (bound - constant) - rest, per_room)
            yield from _peeled(*moved) if len(own) < 2 else [Case(*moved)]
    elif x.op is Op.MINIMUM and sense > 0:
        for option in x.arguments:
            yield from _peeled(option, sense, bound, per_room)
    elif x.op is Op.LOG and (sense > 0 or inner.low >= 0) and abs(bound) < _SINR_RANGE[1]:
        yield from _peeled(inner, sense, math.exp(bound), per_room * math.exp(bound))
    elif x.op is Op.EXP and bound > 0:
        yield from _peeled(inner, sense, math.log(bound), per_room / bound)
    elif x.op is Op.POWER and inner.low >= 0 and (bound > 0 or x.detail > 0):
        with np.errstate(over="ignore"):
            root = float(np.float64(bound) ** (1 / x.detail))
        slope = root / abs(x.detail * bound) if bound else 1.0
        yield from _peeled(inner, sense if x.detail > 0 else -sense, root, per_room * slope)
    else:
        yield Case(x, sense, bound, per_room)


def _on_one_stream(case: Case, layout: Layout) -> Case:
    """As a limit on the information, which the rates share and which is far from flat at 0."""
    term = case.quantity.detail
    if not isinstance(term, Term) or term.measure is Measure.POWER or case.bound <= 0:
        return case
    is_bounded = term.node in layout.balls and case.sense < 0 and term.measure is not Measure.DISPERSION
    if term.node not in layout.single - layout.means and (term.is_linear or not is_bounded):
        return case
    if term.measure is Measure.SINR:
        sinr = case.bound
    elif (
        term.measure is not Measure.INFORMATION and of_sinr(term.measure, np.exp(_SINR_RANGE[1])) > case.bound
    ):
        sinr = math.exp(
            scipy.optimize.brentq(
                lambda x: of_sinr(term.measure, np.exp(x)) - case.bound, *_SINR_RANGE, xtol=1e-15
            )
        )
    else:
        return case
    per_room = case.per_room / slope_in_sinr(term.measure, sinr) / (1 + sinr)
    return Case(leaf(replace(term, measure=Measure.INFORMATION)), case.sense, math.log1p(sinr), per_room)


@dataclass(frozen=True, eq=False, repr=False)
class Placed(Constraint):
    """A case as a limit on the covariances. Its price is that of loosening the case's bound."""

    statement: Statement
    per_bound: float  # how far the limit gives way when the bound does by 1

    def state(self, transmitter: Transmitter) -> Statement:
        return self.statement

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[None, float]:
        return None, self.per_bound * float([*duals.limits, *duals.curved, np.inf][0])


def placed(case: Case, channel: Nodes | None, signals: int) -> Constraint | None:
    """The case as a convex limit, if it is one. Without a channel, no node's quantity is."""
    detail, sense, bound = case.quantity.detail, case.sense, case.bound
    if isinstance(detail, Epigraph):
        return detail.function and detail.function.at_most(bound)  # type: ignore[no-any-return]
    if isinstance(detail, Gauged) and detail.limit.gauge.sense == -sense and bound > 0:
        return Placed(Statement(curved=(replace(detail.limit, unit=bound),)), 1 / bound)
    if isinstance(detail, Term) and (found := _at_one_node(detail, case, channel, signals)):
        return found
    parts = [(factor, _as_trace(x.detail, channel, signals)) for factor, x in case.quantity.summands()[0]]
    if len(traces := [(factor, x) for factor, x in parts if x is not None]) < len(parts):
        return None
    if all(x.rows is None for _, x in traces):
        rows, signs = None, np.sum([factor * x.signs * np.ones(signals) for factor, x in traces], axis=0)
    else:
        antennas = max(x.rows.shape[1] for _, x in traces if x.rows is not None)
        each = [np.eye(antennas) if x.rows is None else x.rows for _, x in traces]
        rows = np.vstack(each)
        signs = np.vstack(
            [factor * x.signs * np.ones((len(own), signals)) for (factor, x), own in zip(traces, each)]
        )
    limit = TraceLimit(rows, -sense * bound, _on_sum_if_alike(-sense * signs))
    is_root = len(traces) == 1 and isinstance(case.quantity.summands()[0][0][1].detail, Trace)
    return Placed(Statement((limit.without_rounding() if is_root else limit,)), 1.0)


def _on_sum_if_alike(signs: Array) -> Array:
    return signs[:, :1] if (signs == signs[:, :1]).all() else signs


def _heard(term: Term, channel: Nodes | None, signals: int) -> tuple[Array, Array] | None:
    """A fixed node's matrices at unit noise, and the signs of the wanted signals."""
    if channel is None or isinstance(channel, Adjustable) or is_uncertain(node := channel.nodes[term.node]):
        return None
    noise = noises(channel)[term.node]
    rows = centre_of(node) / (1 if term.measure is Measure.POWER else np.sqrt(noise)[..., None, None])
    is_one_carrier = rows.shape[:-2] == (1,) and channel.durations is None
    return rows[0] if is_one_carrier else rows, _on_sum_if_alike(1.0 * term.masks(signals, 0)[:1])


def _as_trace(detail: object, channel: Nodes | None, signals: int) -> Trace | None:
    if isinstance(detail, Term) and detail.is_linear and (heard := _heard(detail, channel, signals)):
        return Trace(*heard) if heard[0].ndim == 2 else None
    return detail if isinstance(detail, Trace) else None


def _at_one_node(term: Term, case: Case, channel: Nodes | None, signals: int) -> Placed | None:
    is_null = case.sense < 0 and case.bound == 0
    if is_null and channel is not None and _can_be_anything(channel.typical().nodes[term.node]):
        return Placed(
            Statement((TraceLimit(None, 0.0, _on_sum_if_alike(1.0 * term.masks(signals, 0)[:1])),)), 1.0
        )
    if not (is_null or not (term.interference or term.is_ordered)) or not (
        heard := _heard(term, channel, signals)
    ):
        return None
    rows, signs = heard
    if rows.ndim > 2:
        null = TraceLimit(rows, 0.0, signs * np.ones(signals))
        return Placed(Statement(carrier_null=null), 1.0) if is_null else None
    if is_null or (term.measure is Measure.INFORMATION and len(rows) == 1 and case.bound < _SINR_RANGE[1]):
        limit = TraceLimit(rows, -case.sense * math.expm1(case.bound), -case.sense * signs)
        return Placed(Statement((limit,)), math.exp(case.bound))
    if term.measure is Measure.REVERSED and case.sense < 0:
        gauge = Divergence.up_to(case.bound)
        return Placed(
            Statement(curved=(CurvedLimit(gauge, gauge.unit, None, signs[0], rows),)), 1 / case.bound
        )
    return None


def _can_be_anything(node: Any) -> bool:
    """Whether its errors reach every direction, on every carrier."""
    each = on_each_carrier(node)
    return all(is_uncertain(x) and x.correlation is None and getattr(x, "draws", None) is None for x in each)


def as_row(case: Case) -> Case:
    """A divergence is flat near 0, and its root is not."""
    term = case.quantity.detail
    if isinstance(term, Term) and term.measure in (Measure.DIVERGENCE, Measure.REVERSED) and case.bound > 0:
        root = math.sqrt(case.bound)
        return Case(case.quantity**0.5, case.sense, root, case.per_room / (2 * root))
    return case
