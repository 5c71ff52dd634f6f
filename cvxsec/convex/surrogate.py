"""The linearisation: concave functions that touch the objective at a point and stay below it."""

from dataclasses import dataclass

import numpy as np

from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array, hermitian_part, outer, trace
from cvxsec.model.objective import LogDetTerms


@dataclass(frozen=True)
class Block:
    """Eq. 29 as matrices: maximise sum_j weights[j] log det(I + F_j Q F_j^H) - tr(cost Q) over Q >= 0.

    The power is scaled so that the limit is near 1.

    Attributes:
        weights: J positive numbers.
        channels: the J matrices F_j, with the other receivers' interference whitened: (J, m, n).
        cost: the price less the linearised gradient, Hermitian PSD: (n, n).
        start: the current covariance: (n, n).
    """

    weights: Array
    channels: Array
    cost: Array
    start: Array

    def value(self, covariance: Array) -> float:
        """The objective at a covariance."""
        received = self.channels @ covariance @ self.channels.conj().swapaxes(1, 2)
        log_dets = np.log1p(np.linalg.eigvalsh(received)).sum(axis=1)
        return float(self.weights @ log_dets - trace(self.cost @ covariance))


@dataclass(frozen=True)
class Surrogate:
    """The kept log-det terms, less sum_k tr(costs[k] Q_k), as a function of the free blocks."""

    free: tuple[int, ...]
    kept: LogDetTerms  # without a batch axis; its masks have a column for each free block
    costs: Array  # (free, n, n)

    def value(self, factors: Array) -> float:
        """At the free blocks' factors, (free, n, r). It is a lower bound up to a constant."""
        gain = self.kept.value(self.kept.expand(factors)) if len(self.kept.masks) else 0.0
        return float(gain - trace(self.costs @ outer(factors)).sum())

    def as_block(self, start: Array) -> Block:
        return Block(self.kept.coefficients, self.kept.channels, self.costs[0], start)


def block_surrogate(instance: Instance, factors: Array, k: int, price_matrix: Array) -> Surrogate:
    """Eq. 29 for block k at the factors (K, n, r).

    It keeps w_k ld(H_k, S_k) and, for each earlier j, w_j ld(G, S_{j+1}). The rest is convex in Q_k.
    """
    gains, weights = instance.gains[0], instance.weights[0]
    listeners, starts = np.array([k, *[-1] * k]), np.array([k, *range(1, k + 1)])
    coefficients = np.array([weights[k], *weights[:k]])
    used = (coefficients > 0) & gains[listeners].any(axis=(1, 2))
    masks = (np.arange(instance.blocks) >= starts[used, None]).astype(float)
    kept = LogDetTerms(gains[listeners[used]], coefficients[used], masks)
    slope = instance.terms.gradients(instance.terms.expand(factors[None]))[0, k]
    channels = kept.channels
    if used.any():
        slope = slope - kept.gradients(kept.expand(factors))[k]
        channels = kept.expand(factors * (np.arange(instance.blocks) != k)[:, None, None]).whitened
    terms = LogDetTerms(channels, kept.coefficients, masks[:, [k]])
    return Surrogate((k,), terms, hermitian_part(price_matrix - slope)[None])


def joint_surrogate(instance: Instance, factors: Array) -> Surrogate:
    """Keep the terms with a positive coefficient and linearise the rest at the factors (K, n, r)."""
    terms = instance.terms
    channels, coefficients = terms.channels[0], terms.coefficients[0]
    used = (coefficients > 0) & channels.any(axis=(1, 2))
    costs = terms.per_block(np.maximum(-coefficients, 0) * terms.masks.T, terms.expand(factors[None]))[0]
    kept = LogDetTerms(channels[used], coefficients[used], terms.masks[used])
    return Surrogate(tuple(range(instance.blocks)), kept, hermitian_part(costs))
