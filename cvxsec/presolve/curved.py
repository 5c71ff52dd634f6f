"""Smooth convex limits, which need no cone. A method sees one through its tangent plane and its bend."""

from dataclasses import dataclass

import numpy as np

from cvxsec.numerics.gauges import Gauge
from cvxsec.numerics.linalg import Array, adjoint, flatten
from cvxsec.presolve.bend import Bend
from cvxsec.presolve.restrictions import Restriction


@dataclass(frozen=True, eq=False)
class Plane(Restriction):
    """sum_k tr(matrices_k Q_k) <= bound. It touches a `Curved` limit, and holds wherever that does."""

    matrices: Array  # (1, K or 1, n, n)
    bound: float
    bend: Bend  # for a multiplier of 1

    size = 1

    def excess(self, factors: Array, aux: Array) -> Array:
        return np.vecdot(flatten(factors, 3), flatten(self.matrices @ factors, 3))[:, None] - self.bound

    def project(self, point: Array) -> Array:
        return np.maximum(point, 0)

    def prices(self, multipliers: Array) -> Array:
        return multipliers[:, :, None, None] * self.matrices

    def budget(self, multipliers: Array) -> Array:
        return multipliers[:, 0] * self.bound

    def penalty_rows(self, factors: Array, point: Array) -> tuple[Array, Array]:
        """As for `Limits`, `point` is the firmness."""
        rows = np.sqrt(point)[:, :, None] * flatten(2 * self.matrices @ factors, 3)[:, None]
        return rows, rows[..., :0]

    def bends(self, factors: Array, point: Array, rho: float) -> tuple[Bend, ...]:
        return (self.bend._replace(roots=np.sqrt(point[0, 0]) * self.bend.roots),) if point[0, 0] > 0 else ()

    def on_total(self, multipliers: Array) -> Array:
        return multipliers * (self.matrices.shape[1] == 1)


@dataclass(frozen=True, eq=False)
class Curved(Restriction):
    """sense (h(X) - 1) <= 0 for a gauge h, where X = sum_k weights_k frame Q_k frame^H - centre."""

    gauge: Gauge
    frame: Array  # (p, n)
    centre: Array  # (p, p)
    weights: Array  # (K,), or (1,) when it acts on the sum

    size = 1

    @property
    def is_shared(self) -> bool:
        return len(self.weights) == 1

    @property
    def is_upper_limit(self) -> bool:
        return self.gauge.sense > 0 and not self.centre.any() and bool(self.weights.min() >= 0)

    @property
    def breadth(self) -> float:
        """The share of all power that it takes to cross it. A narrow limit has a small multiplier."""
        if self.gauge.sense < 0:
            return 1.0
        return 1 / max(float(np.linalg.norm(self.frame, 2) ** 2 * np.abs(self.weights).max()), 1)

    def argument(self, factors: Array) -> Array:
        # Beside a signal that fills every direction, most of the others' columns are zero.
        live = np.asarray(factors.any(axis=(0, 2)))
        heard = self.frame @ factors.swapaxes(1, 2)[:, :, live]
        return heard * np.broadcast_to(self.weights[:, None], live.shape)[live] @ adjoint(heard) - self.centre

    def load(self, factors: Array) -> Array:
        return self.gauge.value(self.argument(factors))

    def excess(self, factors: Array, aux: Array) -> Array:
        return self.gauge.sense * (self.load(factors)[:, None] - 1)

    def project(self, point: Array) -> Array:
        return np.maximum(point, 0)

    @property
    def middle(self) -> Array:
        """A total covariance deep inside it: a ball's centre, or else full power in every direction."""
        size = self.frame.shape[1]
        if self.gauge.sense < 0 or self.frame.shape != (size, size) or self.weights[-1] <= 0:
            return np.eye(size) / size
        inverse = np.linalg.pinv(self.frame)
        return inverse @ self.centre @ adjoint(inverse) / self.weights[-1]

    def tangent(self, factors: Array) -> Plane:
        gradient, (vectors, roots, flat) = self.gauge.expand(self.argument(factors)[0])
        sense, weights = self.gauge.sense, self.weights[:, None, None]
        frame = self.frame if vectors is None else adjoint(vectors) @ self.frame
        return Plane(
            (sense * weights * (adjoint(self.frame) @ gradient @ self.frame))[None],
            sense * (1 + float(np.vdot(gradient, self.centre).real)),
            Bend(frame, (weights * (frame @ factors[0])).swapaxes(0, 1), roots, flat, self.weights),
        )
