"""The operations that every formula is made of. All other functions are written in these.

Each has its name in a file, its NumPy rule, its shape, and its instruction in the engine
(engine/formulas/formula.h).
"""

from collections.abc import Callable
from enum import IntEnum
from math import prod
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import special

from cvxsec.numerics.linalg import Array, hermitian_part, outer

Shape = tuple[int, ...]
# Keeps a matrix of zeros definite: `kTiny` in engine/numerics/linalg.h.
_LEAST_PIVOT = 1e-100


class Code(IntEnum):
    """`Code` in engine/formulas/formula.h."""

    COPY = 0
    GATHER = 1
    ADD = 2
    MULTIPLY = 3
    SCALE = 4
    PRODUCT = 5
    SOLVE = 6
    GRAM = 7
    WHITENER = 8
    ORTHONORMAL = 9
    CALL = 10
    CONJUGATE = 11
    REAL_PART = 12
    SQUARE = 13
    OF_REAL = 14
    OF_COMPLEX = 15


class Operation(NamedTuple):
    """The rules take the operation's detail, which is an array or None, and then its arguments."""

    value: Callable[..., Array]
    shape: Callable[..., Shape]  # raises ValueError if the shapes do not fit
    code: Code | None  # None if it only picks entries
    function: int = 0  # of an elementary one: `Elementary` in engine/formulas/elementary.h
    takes_complex: bool = True
    is_real: bool = False  # whether it is so for complex arguments too


def _taken(places: Array, *arrays: Array) -> Array:
    return np.asarray(np.concatenate([np.ravel(x) for x in arrays])[places])


def _shape_taken(places: Array, *shapes: Shape) -> Shape:
    if places.dtype.kind != "i" or not 0 <= places.min() <= places.max() < sum(map(prod, shapes)):
        raise ValueError("an index is out of range")
    return places.shape


def _shape_of_diagonal(_: None, shape: Shape) -> Shape:
    (size,) = shape
    return size, size


def _shape_of_product(_: None, left: Shape, right: Shape) -> Shape:
    if min(len(left), len(right)) < 2 or left[-1] != right[-2]:
        raise ValueError("the left one needs a column for each row of the right one")
    return *np.broadcast_shapes(left[:-2], right[:-2]), left[-2], right[-1]


def _shape_of_solution(_: None, left: Shape, right: Shape) -> Shape:
    if len(left) < 2 or left[-1] != left[-2]:
        raise ValueError("the matrix must be square")
    return _shape_of_product(None, left, right)


def _solution(_: None, left: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(left, right)
    except np.linalg.LinAlgError:
        return np.full(_shape_of_product(None, left.shape, right.shape), np.nan)


def _shape_of_gram(_: None, shape: Shape) -> Shape:
    *front, rows, _columns = shape
    return *front, rows, rows


def _shape_of_rows(_: None, shape: Shape) -> Shape:
    if len(shape) < 2 or shape[-2] > shape[-1]:
        raise ValueError("so many rows cannot be orthonormal")
    return shape


def _whitener(_: None, x: Array) -> Array:
    try:
        return np.linalg.inv(np.linalg.cholesky(hermitian_part(x) + _LEAST_PIVOT * np.eye(x.shape[-1])))
    except np.linalg.LinAlgError:
        return np.full(x.shape, np.nan, x.dtype)


def _shape_of_call(size: Array, shape: Shape) -> Shape:
    if size.dtype.kind != "i" or size.shape != (1,) or size[0] < 1:
        raise ValueError("a call gives a number of entries")
    return (int(size[0]),)


def _shape_of_power(exponent: Array, shape: Shape) -> Shape:
    if exponent.shape or exponent.dtype != float:
        raise ValueError("the exponent must be one real number")
    return shape


def knots_of(table: Array) -> int:
    """A spline's table has its k knots, and then four coefficients for each piece, the highest first."""
    return (len(table) + 4) // 5


def spline_of(table: Array) -> "scipy.interpolate.PPoly":
    knots = table[: knots_of(table)]
    return scipy.interpolate.PPoly(table[len(knots) :].reshape(-1, 4).T, knots)


def _spline(table: Array, x: Array) -> Array:
    return np.asarray(spline_of(table)(np.clip(x, table[0], table[knots_of(table) - 1])))


def _shape_of_spline(table: Array, shape: Shape) -> Shape:
    is_table = table.ndim == 1 and table.dtype == float and len(table) % 5 == 1 < knots_of(table)
    if not (is_table and (np.diff(table[: knots_of(table)]) > 0).all()):
        raise ValueError("the table's knots must rise")
    return shape


def _of_one(rule: Callable[[Array], Any], code: Code, function: int = 0, **traits: bool) -> Operation:
    return Operation(lambda _, x: rule(x), lambda _, shape: shape, code, function, **traits)


def _of_two(rule: Callable[[Array, Array], Array], code: Code) -> Operation:
    return Operation(lambda _, x, y: rule(x, y), lambda _, x, y: np.broadcast_shapes(x, y), code)


_OF_REALS: dict[str, Any] = {
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "arcsin": np.arcsin,
    "arctan": np.arctan,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "sinc": np.sinc,
    "expit": special.expit,
    "erfc": special.erfc,
}

OPERATIONS = {
    # Indexing, reshaping, broadcasting and stacking: places among all its arguments' entries.
    "take": Operation(_taken, _shape_taken, None),
    "diag": Operation(lambda _, x: np.diag(x), _shape_of_diagonal, None),
    "add": _of_two(np.add, Code.ADD),
    "multiply": _of_two(np.multiply, Code.MULTIPLY),
    "matmul": Operation(lambda _, x, y: x @ y, _shape_of_product, Code.PRODUCT),
    "solve": Operation(_solution, _shape_of_solution, Code.SOLVE),
    "gram": Operation(lambda _, x: outer(x), _shape_of_gram, Code.GRAM),
    "whitener": Operation(_whitener, lambda _, shape: _shape_of_solution(None, shape, shape), Code.WHITENER),
    "orthonormal": Operation(lambda _, x: _whitener(None, outer(x)) @ x, _shape_of_rows, Code.ORTHONORMAL),
    # A user's function, which only the engine's caller knows. Its detail is how many entries it gives.
    "call": Operation(lambda size, _: np.full(size, np.nan), _shape_of_call, Code.CALL),
    "conj": _of_one(np.conj, Code.CONJUGATE),
    "real": _of_one(np.real, Code.REAL_PART, is_real=True),
    "abs2": _of_one(lambda x: np.abs(x) ** 2, Code.SQUARE, is_real=True),
    "exp": _of_one(np.exp, Code.OF_REAL, 0),
    "log": _of_one(np.log, Code.OF_REAL, 1),
    "power": Operation(lambda p, x: np.power(x, p), _shape_of_power, Code.OF_REAL, 2),
    **{
        name: _of_one(rule, Code.OF_REAL, function, takes_complex=False)
        for function, (name, rule) in enumerate(_OF_REALS.items(), 3)
    },
    "interpolate": Operation(_spline, _shape_of_spline, Code.OF_REAL, 13, takes_complex=False),
}
