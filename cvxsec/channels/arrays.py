"""The geometry of antenna arrays."""

from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import as_expression, has_formula
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array


def steering(n: int, angle: Any, spacing: float = 0.5) -> Array:
    """The channel row a[i] = exp(2j pi spacing i sin(angle)), i = 0, ..., n - 1, of a uniform linear array.

    The power that it sends towards that angle is a S a^H, as in `MinReceivedPower(a, floor)`.

    Args:
        n: the number of antennas.
        angle: in radians from broadside, where `rician` takes degrees. A list of angles gives a matrix,
            with a row for each. It may be a formula.
        spacing: between the antennas, in wavelengths.

    >>> steering(3, np.pi / 6).round(9)
    array([ 1.+0.j,  0.+1.j, -1.+0.j])
    """
    angles: Any = as_expression(angle) if has_formula(angle) else checks.numeric_array(angle, "angle")
    spacing = spacing if has_formula(spacing) else checks.scalar(spacing, "spacing", strict=True)
    if np.iscomplexobj(angles) or angles.ndim > 1:
        raise InvalidInputError("angle must be a real number, in radians, or a list of them.")
    return np.exp(2j * np.pi * spacing * np.arange(checks.integer(n, "n")) * np.sin(angles)[..., None])
