"""The multipliers that a climb starts with, and the size that they are likely to have."""

import numpy as np

from cvxsec.methods import settings
from cvxsec.methods.settings import Multipliers, Reach
from cvxsec.numerics.linalg import Array, energy
from cvxsec.presolve.curved import Curved
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import lagrangian_at


def guess_prices(instance: Instance, factors: Array) -> tuple[Array, Array, Array]:
    """Multipliers that share the price level among the upper limits; the pieces' shares; and that level."""
    limits, multipliers = instance.feasible.limits, np.zeros((instance.batch, instance.feasible.size))
    factors, shares = (
        factors / np.sqrt(energy(factors, 3) + settings.FLOOR)[:, None, None, None],
        instance.even_shares(),
    )
    if instance.objective.is_least:
        # The weakest receiver will decide the price.
        on_pieces = shares[:, : len(instance.formula.owners)]
        on_pieces /= _gross_rates(instance, factors)[:, instance.formula.owners]
        on_pieces /= on_pieces.sum(axis=1, keepdims=True)
    level = price_level(instance, factors, multipliers, shares)
    multipliers[:, : limits.size] = (
        Multipliers.FIRST_GUESS * level[:, None] * (limits.bounds > 0) / limits.size
    )
    for part, rows, _ in instance.feasible.parts:
        if isinstance(part, Curved):
            multipliers[:, rows] = Multipliers.FIRST_GUESS * level[:, None] * part.breadth
    return multipliers * instance.objective.counts_rates, shares, level


def price_level(instance: Instance, factors: Array, multipliers: Array, shares: Array) -> Array:
    """What the objective gains or loses per unit of power, near a point. The sphere needs none."""
    if instance.feasible.plain:
        return np.zeros(instance.batch)
    if instance.goal is None:
        terms, cost = instance.terms, np.zeros(instance.batch)
    else:
        terms, cost = lagrangian_at(
            instance, factors, shares, Reach.FIRST_FLOOR * _gross_rates(instance, factors)
        )
    at = terms.expand(factors)
    slope, gross = np.sqrt(energy(terms.pull_back(at, at.heard), 3)), terms.gross(at)
    spent = np.abs(multipliers[:, : instance.feasible.limits.size]).sum(axis=1) + np.abs(cost)
    return np.maximum(np.minimum(slope, gross), spent) + Multipliers.LEAST_LEVEL * gross + settings.FLOOR


def _gross_rates(instance: Instance, factors: Array) -> Array:
    """The rates without their leaks, kept positive."""
    gross = instance.formula.least(instance.terms.log_dets(factors) @ instance.formula.gaining.T)
    return np.maximum(gross, Reach.LEAST_LEVEL * gross.max(axis=1, keepdims=True)) + settings.FLOOR**0.5
