"""The KKT conditions that Newton's method in the factors cannot see."""

import numpy as np

from cvxsec.numerics.linalg import TINY, Array, adjoint, energy
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import lagrangian_at

# A gradient may exceed its price by this share at a point that counts as stationary.
_DOMINANCE = 1e-8
# The power's price may be this far below zero, as a share of the value, from rounding alone.
_NEGATIVE_PRICE = 1e-9
# Where nothing has a price, these keep the measure of a gradient's size definite: a share, and a floor.
_LEAST_PRICE_SHARE, _LEAST_PRICE = 1e-12, 1e-100
# A new stream's size against the curvature: enough to leave the saddle, and its most power.
_LEAST_NEW_STREAM, _MOST_NEW_POWER = 1e-5, 0.01


def is_stationary(
    instance: Instance, factors: Array, multipliers: Array, shares: Array, value: Array, slack: float = 0.0
) -> Array:
    """For points at which Newton's method has come to rest: no stream is missing, no power is too much."""
    excess, _ = missing_streams(instance, factors, multipliers, shares)
    return (excess <= _DOMINANCE + slack) & (multipliers[:, 0] >= -_NEGATIVE_PRICE * np.abs(value))


def missing_streams(
    instance: Instance, factors: Array, multipliers: Array, shares: Array
) -> tuple[Array, Array]:
    """By what share some gradient exceeds its price matrix, and a beam for each block where it does.

    At a KKT point nothing does. In the factors a missing stream is a saddle, with a gradient of zero.
    """
    (terms, cost), feasible = lagrangian_at(instance, factors, shares), instance.feasible
    at, prices = (
        terms.expand(factors),
        feasible.tangent(factors).prices(multipliers + cost[:, None] * np.eye(1, feasible.size)),
    )
    sizes, prices = (
        terms.each.per_block(np.abs(terms.each.coefficients)[..., None, :] * terms.masks.T, at),
        terms.on_each(prices),
    )
    floor = (
        np.sqrt(energy(prices).max(axis=-1)) + _LEAST_PRICE_SHARE * np.sqrt(energy(sizes, 3)) + _LEAST_PRICE
    )
    whitener = np.linalg.inv(
        np.linalg.cholesky(sizes + floor[..., None, None, None] * np.eye(instance.dimension))
    )
    frame = adjoint(whitener) if feasible.allowed is None else feasible.allowed @ adjoint(whitener)
    values, vectors = np.linalg.eigh(adjoint(frame) @ (terms.gradients(at) - prices) @ frame)
    excess = np.maximum(values[..., -1], 0) * _may_widen(instance, factors)
    beams = frame @ vectors[..., -1:]
    power = np.minimum(excess + _LEAST_NEW_STREAM * (excess > 0), _MOST_NEW_POWER / (energy(beams) + TINY))
    beams = terms.join(beams * np.sqrt(power / instance.carriers)[..., None, None])
    return excess.reshape(instance.batch, -1).max(axis=1), beams


def _may_widen(instance: Instance, factors: Array) -> Array:
    """Not a block at its limit of streams; nor a silent receiver's, which would gain by jamming."""
    streams, count = instance.terms.split(factors).any(axis=-2).sum(axis=-1), instance.formula.count
    may = (streams < instance.most_streams) | (instance.most_streams == instance.dimension)
    if instance.forbids_jamming:
        may[..., :count] &= instance.terms.on_each(np.asarray(factors[:, :count].any(axis=(2, 3))))
    return may
