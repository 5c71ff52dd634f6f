"""Sets a bound against a value that was reached."""

import warnings
from typing import Any

import numpy as np

# What rounding may put a value above its bound by: a share of the value, and in nats for a weight of 1.
_ROUNDING_SHARE, _ROUNDING_NATS = 1e-10, 1e-14


def reconciled(bound: Any, value: Any, overshoot: Any = 0.0) -> Any:
    """The bound, raised to the value if rounding alone parts them. For numbers or arrays.

    `overshoot` is what the point gains by exceeding its limits within their tolerance. A bound that is
    lower still can only be a fault, so it is dropped aloud.
    """
    beaten = bound < value - _ROUNDING_SHARE * np.abs(value) - _ROUNDING_NATS - overshoot
    if np.any(beaten):
        warnings.warn(
            "A design beat the upper bound, which is a fault in cvxsec: please report it. The rates are "
            "right, and the bound is dropped.",
            RuntimeWarning,
            stacklevel=2,
        )
    return np.where(beaten, np.inf, np.maximum(bound, value))
