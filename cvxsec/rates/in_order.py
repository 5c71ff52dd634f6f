"""Rates that are sums of log-dets, in the user's numbering and in any encoding order."""

from collections.abc import Sequence

import numpy as np

from cvxsec.channels.nodes import Nodes
from cvxsec.numerics.linalg import Array
from cvxsec.rates.formula import Formula
from cvxsec.rates.uncertain import Reported, reported_rates


def log_det_rates(
    formula: Formula,
    channels: Sequence[Nodes],
    gains: Array,
    factors: Array,
    order: Sequence[int] | None,
    *,
    is_uncertain: bool,
) -> Reported:
    """For plain channels, their unit-noise gains (B, nodes, ...) and factors (B, signals, ...)."""
    nodes, back = _encoded(order, gains.shape[1]), np.argsort(_encoded(order, formula.count))
    factors = np.moveaxis(factors[:, _encoded(order, formula.signals)], 1, -3)
    if not is_uncertain:
        own = np.moveaxis(gains[:, nodes], 1, -3)
        rates = formula.rates(own, factors, has_carriers=gains.ndim > 4, durations=channels[0].durations)
        return Reported(rates[:, back], np.zeros_like(rates))
    each = [reported_rates(formula, x, nodes, np.array(y, ndmin=4)) for x, y in zip(channels, factors)]
    return Reported(*np.swapaxes(each, 0, 1)[..., back])


def _encoded(order: Sequence[int] | None, count: int) -> list[int]:
    """Nodes or signals, with the receivers' in encoding order."""
    return [*(order or ()), *range(len(order or ()), count)]
