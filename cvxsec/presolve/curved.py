"""Smooth convex limits, which need no cone. The proof sees one through its tangent plane."""

from dataclasses import dataclass

import numpy as np

from cvxsec.numerics.gauges import Gauge
from cvxsec.numerics.linalg import Array, adjoint, flatten
from cvxsec.numerics.rows import Affine, Kind
from cvxsec.presolve.restrictions import Lowering, Restriction, Source


@dataclass(frozen=True, eq=False)
class Plane(Restriction):
    """sum_k tr(matrices_k Q_k) <= bound. It touches a `Curved` limit, and holds wherever that does."""

    matrices: Array  # (1, K or 1, n, n)
    bound: float

    size = 1

    def excess(self, factors: Array, aux: Array) -> Array:
        return np.vecdot(flatten(factors, 3), flatten(self.matrices @ factors, 3))[:, None] - self.bound

    def project(self, point: Array) -> Array:
        return np.maximum(point, 0)

    def prices(self, multipliers: Array) -> Array:
        return multipliers[:, :, None, None] * self.matrices

    def budget(self, multipliers: Array) -> Array:
        return multipliers[:, 0] * self.bound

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
    def is_curved(self) -> bool:
        return True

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

    def frames(self) -> list[tuple[Array, Array]]:
        return [(self.frame, self.weights)]

    def lower(self, to: Lowering) -> list[Source]:
        load = self.gauge.lower(to.rows, to.terms, self.centre)
        source, sense = Source(to.rows.arguments, np.zeros(1, int), np.ones((1, 1))), self.gauge.sense
        to.rows.add(Kind.NON_NEGATIVE, Affine.each(load, -sense, sense), share=self.breadth)
        return [source]

    def tangent(self, factors: Array) -> Plane:
        X, sense = self.argument(factors)[0], self.gauge.sense
        gradient = self.gauge.gradient(X)
        # All but a divergence have h(t X) = t h(X), so their tangents pass through 0.
        intercept = float(self.gauge.value(X) - np.vdot(gradient, X).real) if self.gauge.unit else 0.0
        return Plane(
            (sense * self.weights[:, None, None] * (adjoint(self.frame) @ gradient @ self.frame))[None],
            sense * (1 - intercept + float(np.vdot(gradient, self.centre).real)),
        )
