"""Smooth convex limits, which need no cone. A method sees one through its tangent plane and its bend."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxsec.numerics.gauges import Gauge
from cvxsec.numerics.linalg import Array, adjoint, flatten, outer, pack, pair_rows
from cvxsec.presolve.restrictions import Restriction


class Bend(NamedTuple):
    """A limit's curvature, times its multiplier, for a step D of the factors V.

    It is |z|^2, where z is roots * (E heard^H + heard E^H), with E = frame D, less its part along `flat`.
    """

    frame: Array  # (p, n)
    heard: Array  # (p, K, r): frame V_k, times the block's weight
    roots: Array  # (p, p)
    flat: Array  # (p, p)
    weights: Array  # (K or 1,)

    def rows(self) -> Array:
        """z as rows on the flattened factors: (p^2, N)."""
        rows = flatten(pair_rows(self.frame, self.heard), 3).reshape(self.roots.size, -1)
        rows, flat = rows * self.roots.reshape(-1, 1), pack(self.flat)
        return rows - flat[:, None] * (flat @ rows)

    def times(self, change: Array) -> Array:
        """rows^T rows, applied to a step (K, n, r) without forming them."""
        live = np.asarray(self.heard.any(axis=0))
        half = self.frame @ change.swapaxes(0, 1)[:, live] @ adjoint(self.heard[:, live])
        return self._pull(half + adjoint(half), live)

    def overshoot(self, change: Array) -> Array:
        """The gradient that a step meets because it also adds D D^H to the covariances."""
        added = self.frame @ (self.weights[:, None, None] * outer(change)).sum(axis=0) @ adjoint(self.frame)
        return self._pull(added, np.asarray(self.heard.any(axis=0)))

    def _pull(self, moved: Array, live: Array) -> Array:
        """The gradient of |z|^2 / 2 in the columns that are not zero, where the argument has moved so."""
        z, pull = self.roots * moved, np.zeros((self.frame.shape[1], *live.shape), self.heard.dtype)
        z -= self.flat * np.vdot(self.flat, z).real
        pull[:, live] = adjoint(self.frame) @ (2 * self.roots * z) @ self.heard[:, live]
        return pull.swapaxes(0, 1)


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
        total = (self.weights[:, None, None] * outer(factors)).sum(axis=1)
        return self.frame @ total @ adjoint(self.frame) - self.centre

    def load(self, factors: Array) -> Array:
        return self.gauge.value(self.argument(factors))

    def excess(self, factors: Array, aux: Array) -> Array:
        return self.gauge.sense * (self.load(factors)[:, None] - 1)

    def project(self, point: Array) -> Array:
        return np.maximum(point, 0)

    def tangent(self, factors: Array) -> Plane:
        gradient, (vectors, roots, flat) = self.gauge.expand(self.argument(factors)[0])
        sense, weights = self.gauge.sense, self.weights[:, None, None]
        frame = self.frame if vectors is None else adjoint(vectors) @ self.frame
        return Plane(
            (sense * weights * (adjoint(self.frame) @ gradient @ self.frame))[None],
            sense * (1 + float(np.vdot(gradient, self.centre).real)),
            Bend(frame, (weights * (frame @ factors[0])).swapaxes(0, 1), roots, flat, self.weights),
        )
