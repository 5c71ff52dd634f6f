"""BC-MAC duality (the paper's Proposition 1) and Theorem 1's equivalent objective, both corrected."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.channel import Channel
from cvxsec.channels.multicarrier import Multicarrier, Slots, check_fixed
from cvxsec.channels.nodes import uncertain_nodes, unit_noise_gains
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array, adjoint, hermitian_part, matrix_power


def bc_to_mac(
    channel: Channel, covariances: Any, order: Sequence[int] | None = None, *, pad: bool = False
) -> list[Array]:
    """The uplink covariances with the same rates, without the eavesdropper, and no more power.

    With unit-noise channels in encoding order, C_k = I + H_k S_{k+1} H_k^H,
    D_k = I + sum_{j<k} H_j^H Sigma_j H_j, and the SVD D_k^(-1/2) H_k^H C_k^(-1/2) = E Lambda F^H:

        Sigma_k = M Q_k M^H,   M = C_k^(-1/2) F E^H D_k^(1/2)

    Args:
        channel: the channel. Each H_k is divided by its noise's root, and the uplink has unit noise.
        covariances: the K downlink covariances, n_t x n_t.
        order: the downlink's encoding order, by default 0, 1, ... The uplink decodes in reverse.
        pad: give each receiver at least n_t antennas, the added ones deaf. The power is then equal.

    Returns:
        K matrices Sigma_k, n_k x n_k (or padded), in the receivers' own numbering.
    """
    receivers, encoding = _receivers(channel, order, pad)
    downlink = checks.covariance_list(covariances, "covariances", [channel.n_transmit] * len(receivers))
    uplink: list[Array] = list(downlink)
    for position, k in enumerate(encoding):
        forward, _ = _transforms(receivers, encoding, position, downlink, uplink)
        uplink[k] = hermitian_part(forward @ downlink[k] @ adjoint(forward))
    return uplink


def mac_to_bc(
    channel: Channel, covariances: Any, order: Sequence[int] | None = None, *, pad: bool = False
) -> list[Array]:
    """The downlink covariances, n_t x n_t, with the same rates as the uplink's and no more power.

    Q_k = N Sigma_k N^H with N = D_k^(-1/2) E F^H C_k^(1/2). The symbols and arguments are those of
    `bc_to_mac`; `order` is still the downlink's encoding order.
    """
    receivers, encoding = _receivers(channel, order, pad)
    uplink = checks.covariance_list(covariances, "covariances", [len(matrix) for matrix in receivers])
    return _to_downlink(receivers, uplink, encoding)


def equivalent_objective(
    channel: Channel, mac_covariances: Any, weights: Any, order: Sequence[int] | None = None
) -> float:
    """Theorem 1's form of the weighted secrecy sum rate in nats, from `bc_to_mac(..., pad=True)`.

    In encoding order, with w_0 = w_{K+1} = 0 and G_j = G N_j for the N_j of `mac_to_bc`:

        sum_k (w_k - w_{k+1}) log det(I + sum_{j<=k} H_j^H Sigma_j H_j)
            - (w_k - w_{k-1}) log det(I + sum_{j>=k} G_j Sigma_j G_j^H)

    The eavesdropper's sums run in encoding order, not in decoding order as printed.
    """
    receivers, encoding = _receivers(channel, order, pad=True)
    sizes = [len(matrix) for matrix in receivers]
    uplink = checks.covariance_list(mac_covariances, "mac_covariances (from bc_to_mac with pad=True)", sizes)
    ordered = checks.one_each(weights, "weights", len(receivers))[encoding]
    if len(channel.eavesdroppers) > 1:
        raise InvalidInputError(
            f"Theorem 1 is for one eavesdropper, and the channel has {len(channel.eavesdroppers)}."
        )
    listener, downlink = (
        unit_noise_gains(channel)[len(receivers) + len(channel.eavesdroppers) - 1]
        * len(channel.eavesdroppers),
        _to_downlink(receivers, uplink, encoding),
    )
    received = np.cumsum([adjoint(receivers[k]) @ uplink[k] @ receivers[k] for k in encoding], axis=0)
    leaked = np.cumsum([listener @ downlink[k] @ adjoint(listener) for k in encoding[::-1]], axis=0)[::-1]
    gain, loss = (np.log1p(np.linalg.eigvalsh(sums)).sum(axis=1) for sums in (received, leaked))
    return float(-np.diff(ordered, append=0) @ gain - np.diff(ordered, prepend=0) @ loss)


def _receivers(channel: Channel, order: Sequence[int] | None, pad: bool) -> tuple[list[Array], list[int]]:
    if isinstance(channel, Multicarrier | Slots):
        noun, kind = ("slot", "Slots'") if isinstance(channel, Slots) else ("carrier", "Multicarrier's")
        raise InvalidInputError(
            f"Duality is stated for one {noun}. Apply it to each of the {kind} .channels."
        )
    if getattr(channel, "added_noise", None):
        raise InvalidInputError("Duality is stated for white noise, and the channel has a Noisy node.")
    check_fixed(channel, "Duality")
    checks.instance_of(channel, Channel, "channel")
    if uncertain_nodes(channel):
        raise InvalidInputError(
            "Duality is for channels that are known exactly, and this has a Ball or a Fading."
        )
    count, gains = channel.n_receivers, unit_noise_gains(channel)
    receivers = [gains[k, : matrix.shape[0]] for k, matrix in enumerate(channel.receivers)]
    if pad:
        receivers = [np.pad(x, ((0, max(channel.n_transmit - len(x), 0)), (0, 0))) for x in receivers]
    return receivers, list(range(count) if order is None else checks.permutation(order, count))


def _to_downlink(receivers: list[Array], uplink: list[Array], encoding: list[int]) -> list[Array]:
    downlink = list(uplink)
    for position, k in reversed(list(enumerate(encoding))):
        _, backward = _transforms(receivers, encoding, position, downlink, uplink)
        downlink[k] = hermitian_part(backward @ uplink[k] @ adjoint(backward))
    return downlink


def _transforms(
    receivers: list[Array], encoding: list[int], position: int, downlink: list[Array], uplink: list[Array]
) -> tuple[Array, Array]:
    """M and N at a position, from the later downlink and the earlier uplink covariances."""
    own, later = receivers[encoding[position]], [downlink[j] for j in encoding[position + 1 :]]
    earlier = {j: uplink[j] for j in encoding[:position]}
    at_receiver = sum((own @ covariance @ adjoint(own) for covariance in later), np.eye(len(own)))
    at_base = sum(
        (adjoint(receivers[j]) @ x @ receivers[j] for j, x in earlier.items()), np.eye(own.shape[1])
    )
    whiten_receiver, whiten_base = matrix_power(at_receiver, -0.5), matrix_power(at_base, -0.5)
    left, _, right = np.linalg.svd(whiten_base @ adjoint(own) @ whiten_receiver)
    rank = np.linalg.matrix_rank(own)
    turn = left[:, :rank] @ right[:rank] + _pair_null_spaces(left[:, rank:], right[rank:])
    return whiten_receiver @ adjoint(turn) @ matrix_power(at_base, 0.5), whiten_base @ turn @ matrix_power(
        at_receiver, 0.5
    )


def _pair_null_spaces(columns: Array, rows: Array) -> Array:
    """A partial isometry between two spaces that does not depend on the bases they come in.

    An SVD pairs its null vectors at the whim of rounding. The eavesdropper hears those directions, so
    both transforms must pair them alike.
    """
    generic = np.random.default_rng(0).normal(size=(len(columns), rows.shape[1]))
    left, _, right = np.linalg.svd(adjoint(columns) @ generic @ adjoint(rows), full_matrices=False)
    return columns @ left @ right @ rows
