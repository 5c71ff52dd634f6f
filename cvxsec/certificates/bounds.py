"""The bounds that a point and its multipliers give. A new one is a file and a line in `BOUNDS`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxsec.certificates import capacity
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.instance import Instance
from cvxsec.rates.formula import Standing


class Bound(NamedTuple):
    valid_for: frozenset[Standing]
    evaluate: Callable[[Instance, Array, Array, Array, float], Array]


BOUNDS = (Bound(capacity.VALID_FOR, capacity.capacity_bound),)


def upper_bound(instance: Instance, factors: Array, multipliers: Array, target: Array, tol: float) -> Array:
    """The least of the bounds that are valid for the instance's model, or infinity."""
    least = np.full(instance.batch, np.inf)
    for bound in BOUNDS:
        if instance.formula.standing in bound.valid_for:
            least = np.minimum(least, bound.evaluate(instance, factors, multipliers, target, tol))
    return least
