"""Smooth functions h of a Hermitian matrix, each convex or concave. A limit on one holds it to 1."""

from dataclasses import dataclass

import numpy as np
import scipy
import scipy.sparse as sp

from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, pack
from cvxsec.numerics.rows import Affine, Kind, Rows

# The limits ask for h near 1. Anything this small is as good as 0, and its cube is still a number.
_LEAST = 1e-9
# Below this, four terms of a series are as exact as the logarithm: to 13 digits.
_SERIES = 1e-3
# Keeps a Fisher matrix of size 1 definite, where an unknown cannot be seen.
_LEAST_INFORMATION = 1e-15


class Gauge:
    sense: int  # 1 if h is convex and must be at most 1; -1 if it is concave and must be at least 1
    kind: Kind
    unit = 0.0  # only a `Divergence` depends on the unit of X

    def value(self, X: Array) -> Array:
        raise NotImplementedError

    def gradient(self, X: Array) -> Array:
        """At one matrix."""
        raise NotImplementedError

    def lower(self, rows: Rows, entries: Array, centre: Array) -> Array:
        """Adds h(X - centre) to a program that has X's packed entries at these places."""
        return rows.add(self.kind, Affine.each(entries, 1, -pack(centre)), parameter=self.unit)


class FrobeniusNorm(Gauge):
    sense, kind = 1, Kind.NORM

    def value(self, X: Array) -> Array:
        return np.sqrt(energy(X))

    def gradient(self, X: Array) -> Array:
        return X / max(float(self.value(X)), _LEAST)


class HarmonicSum(Gauge):
    """1 / tr(X^-1). Unlike tr(X^-1), it and its gradient stay finite where X is singular."""

    sense, kind = -1, Kind.HARMONIC_SUM

    def value(self, X: Array) -> Array:
        values = np.linalg.eigvalsh(X)
        return 1 / (1 / np.maximum(values, _LEAST)).sum(axis=-1) + np.minimum(values[..., 0], 0)

    def gradient(self, X: Array) -> Array:
        values, vectors = np.linalg.eigh(X)
        inverses = 1 / np.maximum(values, _LEAST)
        return (vectors * (inverses / inverses.sum()) ** 2) @ adjoint(vectors)


class GeometricMean(Gauge):
    """det(X)^(1/p), for a p x p matrix."""

    sense, kind = -1, Kind.GEOMETRIC_MEAN

    def value(self, X: Array) -> Array:
        values = np.linalg.eigvalsh(X)
        return np.exp(np.log(np.maximum(values, _LEAST)).mean(axis=-1)) * (values[..., 0] > 0)

    def gradient(self, X: Array) -> Array:
        values, vectors = np.linalg.eigh(X)
        inverses = 1 / np.maximum(values, _LEAST)
        share = np.exp(-np.log(inverses).mean()) / len(X)
        return (vectors * share * inverses) @ adjoint(vectors)


@dataclass(frozen=True)
class Divergence(Gauge):
    """D(unit X) / D(unit), for the relative entropy D(X) = tr X - log det(I + X) that a warden can detect."""

    unit: float
    sense, kind = 1, Kind.DIVERGENCE

    @classmethod
    def up_to(cls, limit: float) -> "Divergence":
        """The one that is 1 where D is at the limit."""
        return cls(
            scipy.optimize.brentq(
                lambda x: entropy(x) - limit, np.sqrt(limit), 2 * (limit + np.sqrt(limit)), xtol=TINY
            )
        )

    @property
    def limit(self) -> float:
        return float(entropy(self.unit))

    def value(self, X: Array) -> Array:
        return entropy(self.unit * np.maximum(np.linalg.eigvalsh(X), 0)).sum(axis=-1) / self.limit

    def gradient(self, X: Array) -> Array:
        values, vectors = np.linalg.eigh(self.unit * X)
        return (vectors * self.unit / self.limit * values / (1 + np.abs(values))) @ adjoint(vectors)


@dataclass(frozen=True, eq=False)
class Fisher(Gauge):
    """1 / the sum of the first `wanted` entries on the diagonal of J^-1, where J_ij = tr(matrices_ij X)."""

    matrices: Array  # (p, p, r, r), Hermitian in the last two
    wanted: int
    sense, kind = -1, Kind.FISHER

    def _columns(self, X: Array) -> Array:
        J = np.einsum("ijab,...ba->...ij", self.matrices, X).real
        identity = np.eye(len(self.matrices))
        return np.linalg.solve(
            J + _LEAST_INFORMATION * (1 + np.abs(J)) * identity, identity[:, : self.wanted]
        )

    def value(self, X: Array) -> Array:
        return np.asarray(1 / np.trace(self._columns(X), axis1=-2, axis2=-1))

    def gradient(self, X: Array) -> Array:
        columns = self._columns(X)
        return np.tensordot(columns @ columns.T, self.matrices) / np.trace(columns) ** 2

    def lower(self, rows: Rows, entries: Array, centre: Array) -> Array:
        matrix = sp.csr_array(pack(self.matrices).reshape(-1, len(entries)))
        return rows.add(self.kind, Affine.of_matrix(matrix, entries), parameter=self.wanted)


def entropy(x: Array | float) -> Array:
    """x - log(1 + x), by its series where the difference would lose its digits."""
    return np.where(x < _SERIES, x**2 * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))), x - np.log1p(x))


NORM, HARMONIC_SUM, GEOMETRIC_MEAN = FrobeniusNorm(), HarmonicSum(), GeometricMean()
