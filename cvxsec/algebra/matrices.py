"""The matrix functions that the kinds of hardware share. They take numbers and formulas alike."""

from typing import Any

import numpy as np

from cvxsec.algebra.expression import Expression, applied
from cvxsec.algebra.operations import OPERATIONS


def _applied(op: str, x: Any) -> Any:
    return applied(op, x) if isinstance(x, Expression) else OPERATIONS[op].value(None, np.asarray(x))


def gram(x: Any) -> Any:
    """X X^H."""
    return _applied("gram", x)


def whitener(x: Any) -> Any:
    """W with W X W^H = I: the inverse of the Cholesky factor."""
    return x.real**-0.5 if x.shape[-1] == 1 else _applied("whitener", x)


def orthonormal_rows(x: Any) -> Any:
    """By Gram-Schmidt."""
    return _applied("orthonormal", x)
