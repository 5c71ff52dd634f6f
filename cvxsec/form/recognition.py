"""Finds the built-in objective that a user's own one is, since a proof may end its search."""

import numpy as np

from cvxsec.model.leaves import Input, Trace
from cvxsec.model.objectives import (
    WEIGHTED_SUM,
    EnergyEfficiency,
    MaxMin,
    MinPower,
    Objective,
    ProportionalFair,
)
from cvxsec.model.quantities import Op, Quantity
from cvxsec.numerics.linalg import Array


def as_built_in(quantity: Quantity, sense: int, count: int) -> tuple[Objective, Array] | None:
    """The objective and its `count` weights, which give the very same value."""
    if sense < 0:
        return (MinPower(), np.ones(count)) if _is_power(quantity) else None
    if (weights := _weights(quantity, count)) is not None:
        return WEIGHTED_SUM, weights
    if (weights := _weights(quantity, count, Op.LOG)) is not None:
        return ProportionalFair(), weights
    if quantity.op is Op.MINIMUM:
        each = [_weights(x, count) for x in quantity.arguments]
        if any(x is None or np.count_nonzero(x) > 1 for x in each):
            return None
        weights = np.max([np.divide(1, x, out=0 * x, where=x > 0) for x in each if x is not None], axis=0)
        return MaxMin(), weights
    if (
        quantity.op is Op.PRODUCT
        and quantity.arguments[1].op is Op.POWER
        and quantity.arguments[1].detail == -1
    ):
        weights, (summands, circuit) = (
            _weights(quantity.arguments[0], count),
            quantity.arguments[1].arguments[0].summands(),
        )
        if (
            weights is not None
            and len(summands) == 1
            and _is_power(summands[0][1])
            and min(summands[0][0], circuit) > 0
        ):
            return EnergyEfficiency(circuit / summands[0][0]), weights / summands[0][0]
    return None


def _is_power(quantity: Quantity) -> bool:
    return quantity.detail == Trace(None, np.ones((1, 1)))


def _weights(quantity: Quantity, count: int, inside: Op | None = None) -> Array | None:
    """If it is a weighted sum of the rates, or of this function of each."""
    (summands, constant), weights = quantity.summands(), np.zeros(count)
    for factor, x in summands:
        rate = (x.arguments[0].detail if x.op is inside else None) if inside else x.detail
        if not isinstance(rate, Input) or rate.slot is not None or factor < 0:
            return None
        weights[rate.index] += factor
    return None if constant else weights
