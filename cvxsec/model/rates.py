"""The secrecy rates of eq. 4."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec.model import checks
from cvxsec.model.channel import Channel, unit_noise_gains
from cvxsec.model.linalg import Array, psd_factor, side_by_side


def secrecy_rates(channel: Channel, covariances: Any, order: Sequence[int] | None = None) -> Array:
    """The rate of each receiver in nats, by eq. 4. Rates below zero are not clipped.

    With S_k the sum of the covariances encoded at or after receiver k, S_k' the sum of those after
    it, and ld(F, S) = log det(I + F S F^H / noise):

        R_k = ld(H_k, S_k) - ld(H_k, S_k') - ld(G, S_k) + ld(G, S_k')

    Args:
        channel: the channel, with its noise.
        covariances: K Hermitian PSD matrices, n_t x n_t, in the units of the noise.
        order: the receivers from first encoded to last; by default 0, 1, ...

    Returns:
        An array of K rates, in the receivers' own numbering.

    >>> secrecy_rates(Channel([[3.0]], eavesdropper=[1.0]), [[[1.0]]], [0]).round(4)  # log(10 / 2)
    array([1.6094])
    """
    checks.instance_of(channel, Channel, "channel")
    count = channel.n_receivers
    encoding = list(range(count) if order is None else checks.permutation(order, count))
    matrices = np.array(checks.covariance_list(covariances, "covariances", [channel.n_transmit] * count))
    rates = np.empty(count)
    rates[encoding] = ordered_rates(
        unit_noise_gains(channel)[[*encoding, count]], psd_factor(matrices[encoding])
    )
    return rates


def ordered_rates(gains: Array, factors: Array) -> Array:
    """Eq. 4 in encoding order, for unit-noise gains (..., K + 1, m, n) and factors (..., K, n, r)."""
    count, columns = factors.shape[-3], factors.shape[-1]
    tails = np.triu(np.ones((count + 1, count))).repeat(columns, axis=1)[:, None, :]
    heard = gains @ side_by_side(factors)[..., None, :, :]
    own, leaked = heard[..., :-1, :, :], heard[..., -1:, :, :]
    signals = np.concatenate([own * tails[:-1], own * tails[1:], leaked * tails], axis=-3)
    # Singular values keep their digits where forming I + F S F^H would not: at very low and high SNR.
    log_dets = np.log1p(np.linalg.svd(signals, compute_uv=False) ** 2).sum(axis=-1)
    return log_dets[..., :count] - log_dets[..., count : 2 * count] + np.diff(log_dets[..., 2 * count :])
