"""The elementwise functions of formulas that arithmetic, exp and log cannot give for a quantity."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.operations import OPERATIONS, knots_of, spline_of
from cvxsec.numerics.linalg import Array

# Each one's derivative; and 1 if it always rises, -1 if it always falls, or else 0.
CURVES: dict[str, tuple[Callable[[Any], Any], int]] = {
    "sin": (np.cos, 0),
    "cos": (lambda x: -np.sin(x), 0),
    "arcsin": (lambda x: (1 - x**2) ** -0.5, 1),
    "arctan": (lambda x: 1 / (1 + x**2), 1),
    "sinc": (lambda x: (np.cos(np.pi * x) - np.sinc(x)) / np.where(x, x, 1), 0),
    "erfc": (lambda x: -2 / np.sqrt(np.pi) * np.exp(-(x**2)), -1),
}


class Curve(NamedTuple):
    """One of `CURVES`, or "interpolate" with its table."""

    name: str
    table: tuple[float, ...] = ()

    @classmethod
    def checked(cls, name: str, table: Any) -> "Curve":
        if name != "interpolate" and (name not in CURVES or len(table)):
            raise ValueError(f"a quantity cannot go through {name}")
        curve = cls(name, tuple(map(float, table)))
        OPERATIONS[name].shape(curve.detail, ())
        return curve

    @property
    def detail(self) -> Array:
        return np.array(self.table, float)

    def value(self, x: Any) -> Any:
        return OPERATIONS[self.name].value(self.detail, x)

    def slope(self, x: Any) -> Any:
        if not self.table:
            return CURVES[self.name][0](x)
        spline = spline_of(self.detail)
        return spline(x, 1) * ((spline.x[0] < x) & (x < spline.x[-1]))

    @property
    def side(self) -> int:
        if not self.table:
            return CURVES[self.name][1]
        steps = np.diff(self.value(self.detail[: knots_of(self.detail)]))
        return 1 if steps.min() >= 0 else -int(steps.max() <= 0)
