"""The bounds that a point and its multipliers give. A new one is a file and a line in `BOUNDS`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.certificates import capacity
from cvxsec.certificates.semidefinite import semidefinite_bound
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.goal import Tangent
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import tangent_at
from cvxsec.rates.formula import Dominance


class Bound(NamedTuple):
    valid_for: frozenset[Dominance]
    evaluate: Callable[[Instance, Array, Array, Array, Array], Array]


BOUNDS = (Bound(capacity.VALID_FOR, capacity.capacity_bound),)
# A goal's bound is sought to this share of `tol`, since its objective can magnify a gap in the Lagrangian.
_GOAL_MARGIN = 0.01
# A multiplier that exceeds an earlier one by this share shows a wrong order, whose own bound is of no use.
_WRONG_ORDER = 1e-3


def upper_bound(
    instance: Instance, factors: Array, multipliers: Array, value: Array, tol: float, shares: Array
) -> Array:
    """The least of the bounds that are valid for the instance's model, or infinity.

    Each ends its search once it is within `tol` of the value.
    """
    bound = np.full(instance.batch, np.inf)
    if instance.is_semidefinite:
        found = semidefinite_bound(instance, factors, multipliers, value, tol, shares)
        return np.where(np.isfinite(value), np.fmin(found, np.inf), np.inf)
    if not any(instance.dominance in each.valid_for for each in BOUNDS):
        return bound
    if instance.goal is None:
        return _least(instance, factors, multipliers, np.zeros(instance.batch), value / (1 - tol))
    tangent = tangent_at(instance, factors, shares)
    sends, on_rates = factors[:, : instance.formula.count].any(axis=(2, 3)), tangent.on_rates
    if instance.orders is not None:
        sends, on_rates = (np.take_along_axis(x, instance.orders, 1) for x in (sends, on_rates))
    earlier = np.minimum.accumulate(np.where(sends, on_rates, np.inf), axis=1)
    is_in_order = (on_rates * sends <= (1 + _WRONG_ORDER) * earlier).all(axis=1)
    if len(rows := np.flatnonzero(np.isfinite(value) & is_in_order)):
        weighted = replace(instance, weights=tangent.on_rates, goal=None).take(rows)
        size = np.abs(tangent.level) + np.abs(tangent.power_cost) * instance.feasible.power(factors)
        enough = tangent.level + _GOAL_MARGIN * tol / (1 - tol) * size
        bound[rows] = _least(
            weighted, factors[rows], multipliers[rows], tangent.power_cost[rows], enough[rows]
        )
    return bound_on_score(instance, tangent, bound)


def bound_on_score(instance: Instance, tangent: Tangent, on_lagrangian: Array) -> Array:
    """What a bound on the tangent's Lagrangian, over all designs, means for the goal."""
    with np.errstate(over="ignore"):
        gain = on_lagrangian - tangent.level
        return instance.objective.raised(tangent.score, gain, instance.weights, tangent.power)


def _least(instance: Instance, factors: Array, multipliers: Array, power_cost: Array, enough: Array) -> Array:
    valid = (each for each in BOUNDS if instance.dominance in each.valid_for)
    return np.min(
        [each.evaluate(instance, factors, multipliers, power_cost, enough) for each in valid], axis=0
    )
