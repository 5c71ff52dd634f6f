"""A weighted sum of terms ld(F, S) = log det(I + F S F^H), with its derivatives. S is a sum of signals.

Every array may carry leading batch axes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxsec.numerics.linalg import (
    Array,
    adjoint,
    energy,
    gram,
    outer,
    root_of_identity_plus,
    side_by_side,
    split_blocks,
    squared,
)

# Above this received power, Cholesky on I + X X^H loses too many digits in the weak directions.
_CHOLESKY_LIMIT = 1e5
# Below this one, adding the identity loses too many of the signal's digits. Beside stronger terms, the
# limit is its square: such a term counts only through a large multiplier.
_FAINT = 1e-2


class Expansion(NamedTuple):
    """The terms at a point Q_k = V_k V_k^H."""

    log_dets: Array  # (..., T)
    whitened: Array  # (..., T, m, n): Y, with Y^H Y = F^H (I + F S F^H)^-1 F, the term's gradient in S
    heard: Array  # (..., T, m, K r): Y [V_1 ... V_K], zero for the blocks that are not in S


@dataclass(frozen=True)
class LogDetTerms:
    """f = sum_t coefficients[t] ld(channels[t], the sum of the blocks in masks[t])."""

    channels: Array  # (..., T, m, n)
    coefficients: Array  # (..., T)
    masks: Array  # (T, K)

    def column_masks(self, columns: int) -> Array:
        return self.masks.repeat(columns, axis=1)[:, None, :]

    def _received(self, factors: Array) -> Array:
        return apply_stack(self.channels, side_by_side(factors)) * self.column_masks(factors.shape[-1])

    def expand(self, factors: Array) -> Expansion:
        """Evaluate every term at factors of shape (..., K, n, r)."""
        signals = self._received(factors)
        log_dets, whitener = whiten(signals)
        return Expansion(log_dets, whitener @ self.channels, whitener @ signals)

    def value(self, at: Expansion) -> Array:
        return np.vecdot(self.coefficients, at.log_dets)

    def per_block(self, weights: Array, at: Expansion) -> Array:
        """sum_t weights[k, t] Y_t^H Y_t for each block k: shape (..., K, n, n)."""
        *lead, count, _, size = at.whitened.shape
        sums = weights @ gram(at.whitened).reshape(*lead, count, size * size)
        return sums.reshape(*sums.shape[:-1], size, size)

    def gradients(self, at: Expansion) -> Array:
        """The gradient g_k of f in each Q_k: shape (..., K, n, n)."""
        return self.per_block(self.coefficients[..., None, :] * self.masks.T, at)

    def pull_back(self, at: Expansion, received: Array) -> Array:
        """sum_t c_t Y_t^H received_t, by block. At `at.heard` it is g_k V_k, free of cancellation."""
        *lead, count, rows, size = at.whitened.shape
        weighted = (self.coefficients[..., None, None] * received).reshape(
            *lead, count * rows, received.shape[-1]
        )
        return split_blocks(
            adjoint(at.whitened.reshape(*lead, count * rows, size)) @ weighted, self.masks.shape[1]
        )

    def filters(self, factors: Array) -> tuple[Array, Array]:
        """The log-dets, and each term's MMSE filters U = (I + F S F^H)^-1 F V: shape (..., T, m, K r).

        A term's gradient is 2 F^H U in the factors, and 2 U V^H in its channel.
        """
        signals = self._received(factors)
        log_dets, whitener = whiten(signals)
        return log_dets, adjoint(whitener) @ (whitener @ signals)


def apply_stack(stack: Array, matrix: Array) -> Array:
    """(..., T, m, n) times (..., n, c), as one product."""
    *lead, count, rows, size = stack.shape
    product = stack.reshape(*lead, count * rows, size) @ matrix
    return product.reshape(*product.shape[:-2], count, rows, matrix.shape[-1])


def whiten(signals: Array) -> tuple[Array, Array]:
    """log det(I + X X^H), and a W with W^H W = (I + X X^H)^-1."""
    log_dets, lower = _factorised(signals)
    return log_dets, _inverse_of_lower(lower)


def _inverse_of_lower(lower: Array) -> Array:
    """Up to 2 x 2 in closed form, since LAPACK would be called for each matrix of the stack."""
    if lower.shape[-1] != 2:
        return 1 / lower if lower.shape[-1] == 1 else np.linalg.inv(lower)
    inverse = np.zeros_like(lower)
    inverse[..., 0, 0], inverse[..., 1, 1] = first, second = 1 / lower[..., 0, 0], 1 / lower[..., 1, 1]
    inverse[..., 1, 0] = -first * second * lower[..., 1, 0]
    return inverse


def _factorised(signals: Array) -> tuple[Array, Array]:
    """log det(I + X X^H), and the lower triangular root of that matrix."""
    if signals.shape[-2] == 1:
        power = energy(signals)
        return np.log1p(power), np.sqrt(1 + power)[..., None, None]
    received = outer(signals)
    powers = received.diagonal(axis1=-2, axis2=-1).real
    identity = np.eye(signals.shape[-2])
    if powers.max(initial=0) > _CHOLESKY_LIMIT:
        lower = adjoint(root_of_identity_plus(adjoint(signals)))
    else:
        lower = np.linalg.cholesky(received + identity)
    pivots = squared(lower.diagonal(axis1=-2, axis2=-1))
    logs = np.log(pivots)
    strongest = powers.max(axis=-1, initial=0)
    if strongest.max(axis=-1, initial=0).min() < _FAINT or ((strongest > 0) & (strongest < _FAINT**2)).any():
        # The pivot less one, formed without adding the one, keeps its digits at low SNR.
        excess = powers - squared(lower * (1 - identity)).sum(axis=-1)
        np.log1p(excess, out=logs, where=powers < 1)
    return logs.sum(axis=-1), lower
