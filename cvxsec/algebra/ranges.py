"""The least and the most that each entry of a real formula can be, by interval arithmetic."""

from typing import Any

import numpy as np

from cvxsec.algebra.expression import CONSTANT, Expression, in_order
from cvxsec.algebra.operations import OPERATIONS, knots_of
from cvxsec.algebra.unknown import Unknown
from cvxsec.numerics.linalg import Array

Range = tuple[Array, Array]
# These rise or fall throughout, between the ends of their domains.
_MONOTONE = dict.fromkeys(("exp", "tanh", "arctan", "expm1", "expit", "erfc"), (-np.inf, np.inf))
_MONOTONE |= {"log": (0, np.inf), "log1p": (-1, np.inf), "arcsin": (-1, 1)}


def range_of(formula: Expression) -> Range:
    """Its sign tells on which side a quantity that it multiplies is taken."""
    with np.errstate(all="ignore"):
        for x in () if formula.range else in_order([formula]):
            if x.range is None:
                low, high = (-np.inf, np.inf) if x.is_complex else _range(x)
                ends = (
                    np.nan_to_num(low, nan=-np.inf, posinf=np.inf, neginf=-np.inf),
                    np.where(np.isnan(high), np.inf, high),
                )
                x.range = np.broadcast_to(ends[0], x.shape), np.broadcast_to(ends[1], x.shape)
    assert formula.range is not None
    return formula.range


def _range(x: Expression) -> tuple[Array | float, Array | float]:
    if x.op == CONSTANT:
        return x.detail, x.detail
    if isinstance(x, Unknown):
        return x.ends
    ranges, rule = list(map(range_of, x.arguments)), OPERATIONS[x.op].value
    low, high = ranges[0]
    if x.op in ("take", "diag", "add"):
        lows, highs = zip(*ranges)
        return rule(x.detail, *lows), rule(x.detail, *highs)
    if x.op == "multiply":
        # 0 times an end without a limit is 0.
        corners = np.broadcast_arrays(
            *(np.where((a == 0) | (b == 0), 0, a * b) for a in ranges[0] for b in ranges[1])
        )
        return np.min(corners, axis=0), np.max(corners, axis=0)
    if x.op == "matmul":
        return _of_product(ranges[0], ranges[1])
    return elementwise_range(x.op, x.detail, low, high)


def elementwise_range(op: str, detail: Any, low: Any, high: Any) -> tuple[Any, Any]:
    rule = OPERATIONS[op].value
    if op in _MONOTONE:
        return _sorted(*(rule(None, np.clip(end, *_MONOTONE[op])) for end in (low, high)))
    if op in ("abs2", "power"):
        return _of_power(2.0 if op == "abs2" else float(detail), low, high)
    if op == "interpolate":
        heights = rule(detail, detail[: knots_of(detail)])
        return heights.min(), heights.max()
    return (-1, 1) if op in ("sin", "cos", "sinc") else (-np.inf, np.inf)


def _sorted(first: Array, second: Array) -> Range:
    return np.minimum(first, second), np.maximum(first, second)


def _of_product(left: Range, right: Range) -> tuple[Array | float, Array | float]:
    if min(left[0].min(), right[0].min()) >= 0:
        return left[0] @ right[0], left[1] @ right[1]
    (a, da), (b, db) = (((low + high) / 2, (high - low) / 2) for low, high in (left, right))
    radius = da @ (np.abs(b) + db) + np.abs(a) @ db
    return a @ b - radius, a @ b + radius


def _of_power(p: float, low: Array, high: Array) -> Range:
    if p % 2 == 1:
        ends = _sorted(low**p, high**p)
        has_pole = (p < 0) & (low < 0) & (high >= 0)
        return np.where(has_pole, -np.inf, ends[0]), np.where(has_pole, np.inf, ends[1])
    nearest = np.clip(0, low, high)
    farthest = np.maximum(-low, high) if p % 2 == 0 else high
    return _sorted(np.abs(nearest) ** p, farthest**p)
