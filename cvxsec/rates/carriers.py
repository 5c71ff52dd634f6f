"""The layout of factors on several carriers.

A signal's factors on C carriers stand side by side as one factor, in which stream j of carrier c is column
j C + c. Its product V V^H is then the sum over the carriers, which is all that a constraint sees, and a
further stream is C further columns.
"""

import numpy as np

from cvxsec.numerics.linalg import Array


def by_carrier(factors: Array, carriers: int) -> Array:
    """(..., K, n, r C) as (..., C, K, n, r)."""
    *lead, count, size, columns = factors.shape
    by_entry = factors.reshape(*lead, count * size * columns // carriers, carriers).swapaxes(-1, -2)
    return np.ascontiguousarray(by_entry).reshape(*lead, carriers, count, size, columns // carriers)


def as_columns(factors: Array) -> Array:
    """The inverse of `by_carrier`."""
    *lead, carriers, count, size, streams = factors.shape
    by_entry = factors.reshape(*lead, carriers, count * size * streams).swapaxes(-1, -2)
    return by_entry.reshape(*lead, count, size, streams * carriers)
