"""NumPy's and SciPy's elementwise functions, written in the operations."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
import scipy
from scipy import special

from cvxsec import checks
from cvxsec.algebra.expression import CONSTANT, Expression, Relation, applied, as_expression, has_formula
from cvxsec.errors import InvalidInputError


def _is_number(value: Expression, number: float) -> bool:
    return value.op == CONSTANT and not (value.shape or value.is_complex) and bool(value.detail == number)


def add(x: Any, y: Any) -> Any:
    x, y = as_expression(x), as_expression(y)
    # Python's sum starts from 0.
    return y if _is_number(x, 0) else x if _is_number(y, 0) else applied("add", x, y)


def multiply(x: Any, y: Any) -> Any:
    x, y = as_expression(x), as_expression(y)
    if x.digest == y.digest:
        return power(x, 2)
    x, y = (y, x) if y.op == CONSTANT else (x, y)
    if x.op == CONSTANT and y.op == "multiply" and (factor := y.arguments[0]).op == CONSTANT:
        x, y = as_expression(applied("multiply", x, factor)), y.arguments[1]
    return y if _is_number(x, 1) else applied("multiply", x, y)


def _is_sum_of_squares(x: Expression) -> bool:
    while x.op == "take" and len(x.arguments) == 1:
        x = x.arguments[0]
    if x.op == "matmul" and (ones := x.arguments[1]).op == CONSTANT and not ones.is_complex:
        return bool(ones.detail.min() >= 0) and _is_sum_of_squares(x.arguments[0])
    if x.op == "add":
        return all(y.op == "abs2" for y in x.arguments)
    return x.op == "abs2"


def power(x: Any, exponent: Any) -> Any:
    x, exponent = as_expression(x), as_expression(exponent)
    if exponent.op != CONSTANT or exponent.is_complex:
        if x.op == CONSTANT and not x.is_complex and x.detail.min() <= 0:
            raise InvalidInputError("Under a formula as its exponent, a real base must be positive.")
        return applied("exp", multiply(exponent, applied("log", x * (1 + 0j) if exponent.is_complex else x)))
    if exponent.shape:
        # Such as z ** np.arange(n).
        exponents = exponent.detail
        return sum((exponents == p) * power(x, p) for p in np.unique(exponents))
    p = float(exponent.detail)
    # abs(z) ** 2 is smooth at 0, though abs(z) is not.
    if x.op == "power" and _is_sum_of_squares(x.arguments[0]):
        x, p = x.arguments[0], p * float(x.detail)
    if p in (0, 1):
        return x if p else np.ones(x.shape, x.dtype)
    return applied("power", x, detail=np.array(p))


def _divide(x: Any, y: Any) -> Any:
    if (y := as_expression(y)).op == CONSTANT and not y.detail.all():
        raise InvalidInputError("A formula is divided by 0.")
    return multiply(x, power(y, -1))


def conjugate(x: Expression) -> Any:
    if x.op == "conj":
        return x.arguments[0]
    if x.op == "diag":
        return applied("diag", conjugate(x.arguments[0]))
    return applied("conj", x) if x.is_complex else x


def _real(x: Expression) -> Any:
    return applied("real", x) if x.is_complex else x


def _imaginary(x: Expression) -> Any:
    return _real(-1j * x) if x.is_complex else np.zeros(x.shape)


def _angle(z: Expression, deg: bool = False) -> Any:
    return _imaginary(applied("log", z if z.is_complex else z * (1 + 0j))) * (180 / np.pi if deg else 1)


def _real_or_complex(name: str, by_exponentials: Callable[[Any], Any]) -> Callable[[Expression], Any]:
    return lambda x: by_exponentials(x) if x.is_complex else applied(name, x)


def _sinh(x: Any) -> Any:
    return (np.expm1(x) - np.expm1(-x)) / 2


def _relation(lesser: Any, greater: Any, *, is_equality: bool = False) -> Relation:
    lesser, greater = as_expression(lesser), as_expression(greater)
    if (lesser.is_complex or greater.is_complex) and not is_equality:
        raise InvalidInputError("An inequality needs real sides. Compare .real, abs or np.angle.")
    np.broadcast_shapes(lesser.shape, greater.shape)
    return Relation(lesser, greater, is_equality)


def _strict(*_: Any) -> NoReturn:
    raise InvalidInputError(
        "A formula has no value yet, so <, > and != cannot decide on it. For a limit, write <=, >= or ==. "
        "For a smooth step, use scipy.special.expit."
    )


def interpolate(x: Any, xs: Any, ys: Any) -> Any:
    """A smooth curve through a table, at x: a formula, or numbers.

    It is the monotone cubic of Fritsch and Butland, so it never overshoots the table. Beyond the table it
    keeps the value at that end.

    Args:
        x: real, of any shape.
        xs: at least two rising numbers.
        ys: a real or complex number for each.

    >>> interpolate([1, 9], [0, 1, 2], [0, 3, 4])
    array([3., 4.])
    """
    xs, ys = checks.numeric_array(xs, "interpolate: xs"), checks.numeric_array(ys, "interpolate: ys")
    if xs.ndim != 1 or xs.shape != ys.shape or len(xs) < 2:
        raise InvalidInputError(
            f"interpolate needs two lists of one length, at least 2, and has the shapes {xs.shape} and "
            f"{ys.shape}."
        )
    if np.iscomplexobj(xs) or (np.diff(xs) <= 0).any():
        raise InvalidInputError("interpolate: xs must be real and rise, with no number twice.")
    if np.iscomplexobj(ys):
        return interpolate(x, xs, ys.real) + 1j * interpolate(x, xs, ys.imag)
    x = x if has_formula(x) else checks.numeric_array(x, "interpolate: x")
    return applied("interpolate", x, detail=np.append(xs, scipy.interpolate.PchipInterpolator(xs, ys).c.T))


ELEMENTWISE: dict[Any, Callable[..., Any]] = {
    np.add: add,
    np.subtract: lambda x, y: add(x, multiply(-1, y)),
    np.multiply: multiply,
    np.divide: _divide,
    np.negative: partial(multiply, -1),
    np.positive: lambda x: x,
    np.power: power,
    np.float_power: power,
    np.square: lambda x: power(x, 2),
    np.sqrt: lambda x: power(x, 0.5),
    np.reciprocal: lambda x: power(x, -1),
    np.conjugate: conjugate,
    np.real: _real,
    np.imag: _imaginary,
    np.absolute: lambda x: power(applied("abs2", x), 0.5),
    np.hypot: lambda x, y: power(applied("abs2", x) + applied("abs2", y), 0.5),
    np.angle: _angle,
    np.arctan2: lambda y, x: _angle(add(x, multiply(1j, y))),
    np.exp: partial(applied, "exp"),
    np.exp2: partial(power, 2),
    np.expm1: _real_or_complex("expm1", lambda z: np.exp(z) - 1),
    np.log: partial(applied, "log"),
    np.log2: lambda x: np.log(x) / np.log(2),
    np.log10: lambda x: np.log(x) / np.log(10),
    np.log1p: _real_or_complex("log1p", lambda z: np.log(1 + z)),
    np.sin: _real_or_complex("sin", lambda z: -1j * _sinh(1j * z)),
    np.cos: _real_or_complex("cos", lambda z: np.cosh(1j * z)),
    np.tan: lambda x: np.sin(x) / np.cos(x),
    np.sinh: _sinh,
    np.cosh: lambda x: (np.exp(x) + np.exp(-x)) / 2,
    np.tanh: _real_or_complex("tanh", lambda z: np.sinh(z) / np.cosh(z)),
    np.arcsin: partial(applied, "arcsin"),
    np.arccos: lambda x: np.pi / 2 - np.arcsin(x),
    np.arctan: partial(applied, "arctan"),
    np.arctanh: lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    np.arcsinh: lambda x: np.log(x + np.sqrt(x**2 + 1)),
    np.arccosh: lambda x: np.log(x + np.sqrt(x - 1) * np.sqrt(x + 1)),
    np.sinc: partial(applied, "sinc"),
    special.expit: partial(applied, "expit"),
    special.erfc: partial(applied, "erfc"),
    special.erf: lambda x: 1 - special.erfc(x),
    **dict.fromkeys([np.radians, np.deg2rad], partial(multiply, np.pi / 180)),
    **dict.fromkeys([np.degrees, np.rad2deg], partial(multiply, 180 / np.pi)),
    np.less_equal: _relation,
    np.greater_equal: lambda x, y: _relation(y, x),
    np.equal: partial(_relation, is_equality=True),
    **dict.fromkeys([np.less, np.greater, np.not_equal], _strict),
}
