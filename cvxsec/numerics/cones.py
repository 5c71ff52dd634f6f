"""A product of convex cones, laid out as SCS does, and the projection on its dual."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from cvxsec.numerics.linalg import Array, psd_part

_ANGLES = np.sinh(np.linspace(-5, 5, 201))


@dataclass(frozen=True)
class Cones:
    """Rows in this order: equalities, inequalities, second-order, PSD, exponential and power cones."""

    zero: int = 0
    nonneg: int = 0
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exp: int = 0
    power: tuple[float, ...] = ()

    @property
    def rows(self) -> int:
        return sum(rows.stop - rows.start for _, rows, _ in self)

    def __iter__(self) -> Iterator[tuple[str, slice, Any]]:
        """The kind, the rows and the size or exponent of each cone."""
        layout: list[tuple[str, int, Any]] = [("zero", self.zero, None), ("nonneg", self.nonneg, None)]
        layout += [("soc", size, size) for size in self.soc]
        layout += [("psd", side * (side + 1) // 2, side) for side in self.psd]
        layout += [("exp", 3, None)] * self.exp + [("power", 3, exponent) for exponent in self.power]
        start = 0
        for kind, size, detail in layout:
            if size:
                yield kind, slice(start, start + size), detail
            start += size

    @cached_property
    def _runs(self) -> list[tuple[str, slice, Any]]:
        """The cones, with neighbouring second-order cones of one size joined: a complex norm makes many."""
        runs: list[tuple[str, slice, Any]] = []
        for kind, rows, detail in self:
            if kind == "soc" and runs and runs[-1][::2] == (kind, detail):
                rows = slice(runs.pop()[1].start, rows.stop)
            runs.append((kind, rows, detail))
        return runs

    def peer_sizes(self, sizes: Array) -> Array:
        """For rows of these sizes: the size of what each one's cone weighs it against, or else 0.

        That is the whole norm for an entry of a norm, or sqrt(M_ii M_jj) for the entry M_ij of a matrix.
        """
        peers = np.zeros_like(sizes)
        for kind, rows, detail in self._runs:
            if kind == "soc":
                head, radius, _ = _second_order(sizes[rows], detail)
                # As |(a - b, 2 x)| <= a + b, the sides of x^2 <= a b cancel, and a is not in x's units.
                may_cancel = np.isclose(head, radius, atol=0)
                peers[rows].reshape(-1, detail)[:, 1:] = np.where(may_cancel, 0, radius)
            elif kind == "psd":
                roots = np.sqrt(np.diag(to_symmetric(sizes[rows], detail)))
                peers[rows] = from_symmetric(np.outer(roots, roots))
        return peers

    def project_dual(self, point: Array) -> Array:
        """The nearest point of the dual cone. It is zero exactly when -point lies in the cones."""
        return np.concatenate([_project(kind, point[rows], detail) for kind, rows, detail in self._runs])


@lru_cache(maxsize=32)
def triangle(side: int) -> tuple[Array, Array, Array]:
    """Row, column and weight of each entry in the vector form of a symmetric matrix."""
    columns, rows = np.triu_indices(side)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def to_symmetric(vector: Array, side: int) -> Array:
    rows, columns, weights = triangle(side)
    matrix = np.zeros((*vector.shape[:-1], side, side))
    matrix[..., rows, columns] = matrix[..., columns, rows] = vector / weights
    return matrix


def from_symmetric(matrix: Array) -> Array:
    rows, columns, weights = triangle(matrix.shape[-1])
    return matrix[..., rows, columns] * weights


def _second_order(point: Array, size: int) -> tuple[Array, Array, Array]:
    """Each cone's head, and the length and direction of its tail; a row a cone."""
    cones = point.reshape(-1, size)
    radius = np.linalg.norm(cones[:, 1:], axis=1, keepdims=True)
    return cones[:, :1], radius, cones[:, 1:] / np.maximum(radius, 1e-300)


def _project(kind: str, point: Array, detail: Any) -> Array:
    if kind == "zero":
        return point
    if kind == "nonneg":
        return np.maximum(point, 0)
    if kind == "psd":
        return from_symmetric(psd_part(to_symmetric(point, detail)))
    if kind == "soc":
        head, radius, unit = _second_order(point, detail)
        upper, lower = np.maximum(head + radius, 0) / 2, np.maximum(head - radius, 0) / 2
        return np.hstack([upper + lower, (upper - lower) * unit]).ravel()
    return point + _project_curved(-point, detail)


def _project_curved(point: Array, exponent: float | None) -> Array:
    """Project on the exponential cone, or on a power cone, by finding the nearest boundary ray."""
    x, y, z = point.tolist()
    if exponent is None:
        inside = y > 0 and z > 0 and x <= y * (math.log(z) - math.log(y))
        flat_face, mirror = np.array([min(x, 0), 0, max(z, 0)]), 1.0
    else:
        inside = x >= 0 and y >= 0 and x**exponent * y ** (1 - exponent) >= abs(z)
        flat_face, mirror = np.array([max(x, 0), max(y, 0), 0]), math.copysign(1, z)
    if inside:
        return point

    def turn(angle: float) -> float:
        """Has the sign of the change, along the boundary, in the point's share on the ray."""
        a, b, c, da, db, dc = _ray(angle, exponent)
        along = (a * da + b * db + c * dc) / (a * a + b * b + c * c)
        return x * (da - along * a) + y * (db - along * b) + mirror * z * (dc - along * c)

    best = int(np.argmax(_unit_rays(exponent) @ (x, y, mirror * z)))
    low, angle, high = _ANGLES[[max(best - 1, 0), best, min(best + 1, len(_ANGLES) - 1)]].tolist()
    if turn(low) > 0 > turn(high):
        angle = scipy.optimize.brentq(turn, low, high, xtol=1e-15)
    ray = np.array(_ray(angle, exponent)[:3]) * (1, 1, mirror)
    on_ray = max(point @ ray, 0) / (ray @ ray) * ray
    return on_ray if math.dist(point, on_ray) < math.dist(point, flat_face) else flat_face


def _ray(angle: float, exponent: float | None) -> tuple[float, ...]:
    """A boundary ray, and its derivative."""
    if exponent is None:
        return angle, 1.0, math.exp(angle), 1.0, 0.0, math.exp(angle)
    first, second = math.exp((1 - exponent) * angle), math.exp(-exponent * angle)
    return first, second, 1.0, (1 - exponent) * first, -exponent * second, 0.0


@lru_cache(maxsize=32)
def _unit_rays(exponent: float | None) -> Array:
    rays = np.array([_ray(angle, exponent)[:3] for angle in _ANGLES])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)
