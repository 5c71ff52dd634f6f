"""Decibels, and bits."""

from typing import Any

import numpy as np

from cvxsec.algebra.expression import as_expression, has_formula
from cvxsec.errors import InvalidInputError


def db(decibels: Any) -> Any:
    """The power ratio 10^(x / 10), of a number or an array.

    >>> db(20)
    100.0
    """
    if has_formula(decibels):
        return 10.0 ** (as_expression(decibels) / 10)
    ratio = 10.0 ** (np.asarray(decibels, dtype=float) / 10)
    return ratio if ratio.ndim else float(ratio)


def dbm(decibels: Any) -> Any:
    """The power in watts of x dBm, 10^((x - 30) / 10).

    >>> dbm(30)
    1.0
    """
    return db(np.asarray(decibels, dtype=float) - 30)


def nats_per(unit: str) -> float:
    """The divisor that takes nats to the unit."""
    if unit not in ("nats", "bits"):
        raise InvalidInputError(f"unit must be 'nats' or 'bits', not {unit!r}.")
    return float(np.log(2)) if unit == "bits" else 1.0
