"""Smooth functions h of a Hermitian matrix with h(t X) = t h(X), each convex or concave.

So h(X) = tr(G X) for the gradient G, and tr(G Y) lies on one side of h(Y) for every other Y.
"""

from typing import NamedTuple

import numpy as np

from cvxsec.numerics.linalg import Array, adjoint, energy

# The limits ask for h near 1. Anything this small is as good as 0, and its cube is still a number.
_LEAST = 1e-9


class Curvature(NamedTuple):
    """|h''[D, D]| is |roots * (U^H D U)|^2, less the square of its part along `flat`."""

    vectors: Array | None  # U; None is the identity
    roots: Array
    flat: Array  # of unit length: h is straight along X itself


class Gauge:
    sense: int  # 1 if h is convex and must be at most 1; -1 if it is concave and must be at least 1

    def value(self, X: Array) -> Array:
        raise NotImplementedError

    def expand(self, X: Array) -> tuple[Array, Curvature]:
        """The gradient and the curvature, at one matrix."""
        raise NotImplementedError


class FrobeniusNorm(Gauge):
    sense = 1

    def value(self, X: Array) -> Array:
        return np.sqrt(energy(X))

    def expand(self, X: Array) -> tuple[Array, Curvature]:
        norm = max(float(self.value(X)), _LEAST)
        return X / norm, Curvature(None, np.full(X.shape, norm**-0.5), X / norm)


class HarmonicSum(Gauge):
    """1 / tr(X^-1). Unlike tr(X^-1), it and its gradient stay finite where X is singular."""

    sense = -1

    def value(self, X: Array) -> Array:
        values = np.linalg.eigvalsh(X)
        return 1 / (1 / np.maximum(values, _LEAST)).sum(axis=-1) + np.minimum(values[..., 0], 0)

    def expand(self, X: Array) -> tuple[Array, Curvature]:
        values, vectors = np.linalg.eigh(X)
        inverses = 1 / np.maximum(values, _LEAST)
        shares = inverses / inverses.sum()
        roots = np.sqrt((inverses[:, None] + inverses) * shares[:, None] * shares)
        return (vectors * shares**2) @ adjoint(vectors), Curvature(vectors, roots, np.diag(np.sqrt(shares)))


class GeometricMean(Gauge):
    """det(X)^(1/p), for a p x p matrix."""

    sense = -1

    def value(self, X: Array) -> Array:
        values = np.linalg.eigvalsh(X)
        return np.exp(np.log(np.maximum(values, _LEAST)).mean(axis=-1)) * (values[..., 0] > 0)

    def expand(self, X: Array) -> tuple[Array, Curvature]:
        values, vectors = np.linalg.eigh(X)
        inverses = 1 / np.maximum(values, _LEAST)
        share = np.exp(-np.log(inverses).mean()) / len(X)
        curvature = Curvature(
            vectors, np.sqrt(share * inverses[:, None] * inverses), np.eye(len(X)) / len(X) ** 0.5
        )
        return (vectors * share * inverses) @ adjoint(vectors), curvature


NORM, HARMONIC_SUM, GEOMETRIC_MEAN = FrobeniusNorm(), HarmonicSum(), GeometricMean()
