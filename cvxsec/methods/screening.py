"""Tells promising starts from poor ones, by a fixed-point iteration that is far cheaper than Newton's.

At a KKT point, A_k V_k = (C_k + L) V_k, where A_k - C_k is the gradient, split as eq. 29 splits it, and L
is the price matrix. Iterating V_k <- (C_k + L)^-1 A_k V_k is a generalised power iteration. It promises
nothing and sees only the scalar upper limits, so its points only ever start a Newton climb.
"""

import numpy as np

from cvxsec.methods import settings
from cvxsec.methods.settings import Screening
from cvxsec.numerics.linalg import TINY, Array, energy, flatten
from cvxsec.presolve.instance import Instance
from cvxsec.rates.terms import LogDetTerms


def screen(instance: Instance, factors: Array, steps: int) -> tuple[Array, Array]:
    """The best factors met on the way from each start, and their values."""
    formula, limits, identity = instance.formula, instance.feasible.limits, np.eye(instance.dimension)
    terms = LogDetTerms(instance.gains[:, formula.listeners], instance.weights, formula.masks)
    is_upper = (
        (limits.bounds > 0) & ~limits.equality & ~limits.add_rows(np.asarray((limits.signs < 0).any(axis=2)))
    )
    multipliers = np.broadcast_to(1.0 * is_upper, (instance.batch, limits.size))
    shares, best, best_value = instance.even_shares(), factors, np.full(instance.batch, -np.inf)
    for step in range(steps + 1):
        loads = (1 + limits.excess(factors, factors)) * is_upper
        factors = factors / np.sqrt(loads.max(axis=1) + TINY)[:, None, None, None]
        at = terms.expand(factors)
        pieces = at.log_dets @ formula.mixing.T
        rates = formula.least(pieces)
        value = value_without_jamming(instance, rates)
        best = np.where((value > best_value)[:, None, None, None], factors, best)
        best_value = np.maximum(value, best_value)
        if step == steps:
            break
        if not formula.is_smooth:
            shares = (shares + _soft_least(instance, pieces - rates[:, formula.owners], at.log_dets)) / 2
        signed = (instance.weights[:, formula.owners] * shares) @ formula.pieces
        gains, gradient = (
            formula.concave_terms(signed),
            formula.on_terms(signed, -signed)[:, None] * formula.masks.T,
        )
        A, C = np.split(terms.per_block(np.concatenate([gains, gains - gradient], axis=1), at), 2, axis=1)
        pull = A @ factors
        gross = np.vecdot(flatten(factors, 3), flatten(pull, 3))
        price = np.maximum(
            gross - np.vecdot(flatten(factors, 3), flatten(C @ factors, 3)), Screening.LEAST_PRICE * gross
        )
        if limits.size > 1:
            relative = loads / (loads.max(axis=1, keepdims=True) + TINY)
            multipliers = multipliers * np.maximum(relative, Screening.FASTEST_FALL)
            multipliers = (
                multipliers / multipliers.sum(axis=1, keepdims=True) + Screening.LEAST_PRICE
            ) * is_upper
            L = limits.prices(multipliers / (np.vecdot(multipliers, relative) + TINY)[:, None])
        else:
            L = identity
        cost = (
            C + (price + Screening.LEAST_COST * energy(C, 3) ** 0.5 + settings.FLOOR)[:, None, None, None] * L
        )
        if (allowed := instance.feasible.allowed) is not None:
            cost, pull = allowed @ cost @ allowed + identity - allowed, allowed @ pull
        moved = np.linalg.solve(cost, pull)
        # At high SNR the new amplitude is the old one's reciprocal, so their geometric mean is the answer.
        ratios = (energy(factors.swapaxes(2, 3), 1) / (energy(moved.swapaxes(2, 3), 1) + TINY)) ** 0.25
        if instance.forbids_jamming and step >= Screening.GRACE:
            ratios[:, : formula.count] *= np.where(rates > 0, 1, Screening.JAMMING_FALL)[:, :, None]
        factors = moved * ratios[:, :, None, :]
    return best, best_value


def value_without_jamming(instance: Instance, rates: Array) -> Array:
    """An estimate. What a receiver gains for the others by jamming will be lost when it is silenced."""
    penalty = Screening.JAMMING_PENALTY * instance.forbids_jamming
    return np.vecdot(instance.weights, rates) + penalty * np.minimum(rates, 0).sum(axis=1)


def _soft_least(instance: Instance, above: Array, log_dets: Array) -> Array:
    """Shares that favour each rate's least pieces."""
    formula, size = instance.formula, np.clip(log_dets.max(axis=1, keepdims=True), settings.FLOOR, 1)
    weights = np.exp(-Screening.SHARPNESS * above / size)
    return weights / np.add.reduceat(weights, formula.firsts, axis=1)[:, formula.owners]
