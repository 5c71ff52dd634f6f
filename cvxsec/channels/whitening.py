"""The plain channel of hardware whose noise follows the design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.nodes import Interior, noises
from cvxsec.channels.uncertainty import Ball, ByCarrier, Fading
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import Array, adjoint, energy


def whitened(bare: Any, whiteners: Sequence[Array]) -> Any:
    """At unit noise, from the channel with only the noise that is fixed."""
    amplitudes = np.sqrt(noises(bare))[..., None, None]
    nodes = [_times(whitener / x, node) for whitener, x, node in zip(whiteners, amplitudes, bare.nodes)]
    return changed(
        bare,
        **bare.by_kind(nodes),
        noise=1.0,
        eavesdropper_noise=1.0,
        listener_noise=1.0 if bare.listeners else None,
    )


def with_interior(
    channel: Any, bare: Any, interior: Interior, inner: Sequence[tuple[Array, float]] = ()
) -> Any:
    """With the listeners that `interior` describes.

    `inner` has the matrix and the noise of each named one.
    """
    powers = [np.full((1, *bare.carrier_shape), noise) for _, noise in inner]
    return changed(
        channel,
        listeners=channel.listeners | dict(enumerate([*(x for x, _ in inner), *bare.nodes])),
        listener_noise=np.concatenate([noises(channel)[bare.first_listener :], *powers, noises(bare)]).T,
        interior=interior,
    )


def unwhitened_gradient(gradient: Array, whiteners: Sequence[Array], twins: range) -> Array:
    """From a gradient in all nodes of a solve, that in the user's before their whitening; at unit noise."""
    total = gradient[twins].copy()
    for k, whitener in enumerate(whiteners):
        rows = slice(whitener.shape[-1])
        total[k, ..., rows, :] += adjoint(whitener) @ gradient[k, ..., rows, :]
    return total


def _times(by: Array, node: Any) -> Any:
    """With several antennas a ball turns into an ellipsoid, and this gives the ball around that."""
    if isinstance(node, ByCarrier):
        return ByCarrier(tuple(map(_times, by, node.nodes)))
    if isinstance(node, Ball):
        return changed(node, estimate=by @ node.estimate, radius=node.radius * float(np.linalg.norm(by, 2)))
    if not isinstance(node, Fading):
        return checks.read_only(by @ node)
    if node.draws is not None:
        return Fading.from_draws(by @ node.draws, node.outage)
    gain = float(np.sqrt(energy(by) / len(by)))
    return changed(
        node,
        mean=by @ node.mean,
        variance=gain**2 * node.variance,
        **{"mixing": by / gain} if len(by) > 1 else {},
    )
