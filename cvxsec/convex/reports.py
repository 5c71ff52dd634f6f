"""What a solution says about a callable constraint: its name, its slacks and its prices."""

import inspect
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsec.model.linalg import Array


def describe(function: Any) -> str:
    """A short name for a callable: its source if it is a lambda on one line."""
    if not inspect.isroutine(function):
        return type(function).__name__ if type(function).__repr__ is object.__repr__ else repr(function)
    if function.__name__ != "<lambda>":
        return str(function.__name__)
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError, SyntaxError):
        return "lambda"
    if source.count("lambda") != 1:
        return "lambda"
    text, depth = "", 0
    for character in source[source.index("lambda") :]:
        depth += (character in "([{") - (character in ")]}")
        if depth < 0 or (depth == 0 and character in ",\n#" and ":" in text):
            break
        text += character
    text = " ".join(text.split())
    return text if len(text) <= 80 else text[:77] + "..."


def plain(array: Array) -> Any:
    """A number where there is only one, and real where the imaginary part is rounding."""
    size = np.abs(array[np.isfinite(array)]).max(initial=0)
    array = array if (np.abs(array.imag) > 1e-12 * size).any() else array.real
    return array if array.ndim else array.item()


def slack_of(constraint: Any) -> Any:
    if isinstance(constraint, cp.constraints.PSD):
        matrix = np.atleast_2d(constraint.expr.value)
        return float(np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)[0])
    if isinstance(constraint, cp.constraints.Inequality):
        return plain(-np.asarray(constraint.expr.value).real)
    if isinstance(constraint, cp.constraints.Equality):
        return plain(-np.asarray(constraint.expr.value))
    if isinstance(constraint, cp.SOC):
        head, tail = (argument.value for argument in constraint.args)
        return plain(np.squeeze(head - np.linalg.norm(tail, axis=constraint.axis)))
    return plain(-np.asarray(constraint.violation()))


def is_floor(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Inequality) and constraint.args[0].is_constant()


def price_of(constraint: Any) -> Array:
    """What one more unit of the constant side adds. With no constant side, what loosening by one adds."""
    dual = constraint.dual_value
    price = np.asarray(np.nan if dual is None else dual[0] if isinstance(dual, list) else dual)
    if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        return price
    price = price.reshape(constraint.shape) if price.size == constraint.size else price
    return 0 - price if constraint.args[0].is_constant() else price
