"""The plain channel behind an active surface, whose noise the nodes hear too."""

import copy
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.model.nodes import NOISES, Amplifier, noises
from cvxsec.model.uncertainty import Ball, ByCarrier, Fading, centre_of
from cvxsec.numerics.linalg import Array, adjoint, energy, outer, triangular_root


def whiteners(surface: Any, coefficients: Array) -> list[Array]:
    """For each node, the W that takes all its noise to I: ([carriers,] antennas, antennas)."""
    own = noises(surface, (len(surface._nodes), *surface.incident.shape[:-2]))
    heard = (surface.kind.noise * outer(centre_of(x) * coefficients) for x in surface._nodes)
    return [
        np.linalg.inv(np.linalg.cholesky(x + y[..., None, None] * np.eye(x.shape[-1])))
        for x, y in zip(heard, own)
    ]


def whitened(bare: Any, by: list[Array]) -> Any:
    """From the channel without the surface's noise."""
    channel = copy.copy(bare)
    vars(channel).update(bare._by_kind(list(map(_times, by, bare._nodes))), **dict.fromkeys(NOISES[:2], 1.0))
    vars(channel)["listener_noise"] = 1.0 if bare.listeners else None
    return channel


def with_hidden_nodes(channel: Any, bare: Any, surface: Any, coefficients: Array) -> Any:
    """With the listeners that `Amplifier` describes."""
    size, front = bare.n_transmit, surface.incident.shape[:-2]
    root = triangular_root(coefficients[:, None] * surface.incident)
    output = np.zeros((*front, size, size), complex)
    output[..., : root.shape[-2], :] = root
    count = len(bare._nodes)
    own, theirs = (noises(x, (count, *front)) for x in (channel, bare))
    powers = [own[count - len(bare.listeners) :], np.full((1, *front), surface.kind.power), theirs]
    found = copy.copy(channel)
    vars(found).update(
        listeners=channel.listeners | dict(enumerate([output, *bare._nodes])),
        listener_noise=np.concatenate(powers).T,
        _amplifier=Amplifier(
            count, surface.kind.power, surface.kind.noise * np.prod(front) * float(energy(coefficients, 1))
        ),
    )
    return found


def in_direct_links(surface: Any, coefficients: Array, gradient: Array) -> Array:
    """From a gradient in the solve's nodes, that in the direct links. Both are at unit noise."""
    count = len(surface._nodes)
    found, own = gradient[count + 1 :].copy(), noises(surface, (count, *surface.incident.shape[:-2]))
    for k, by in enumerate(whiteners(surface, coefficients)):
        rows = slice(by.shape[-1])
        found[k, ..., rows, :] += np.sqrt(own[k])[..., None, None] * adjoint(by) @ gradient[k, ..., rows, :]
    return found


def _times(by: Array, node: Any) -> Any:
    """With several antennas a ball turns into an ellipsoid, and this gives the ball around that."""
    if isinstance(node, ByCarrier):
        return ByCarrier(tuple(map(_times, by, node.nodes)))
    if isinstance(node, Ball):
        return node._with(estimate=by @ node.estimate, radius=node.radius * float(np.linalg.norm(by, 2)))
    if not isinstance(node, Fading):
        return checks.read_only(by @ node)
    if node.draws is not None:
        return Fading.from_draws(by @ node.draws, node.outage)
    gain = float(np.sqrt(energy(by) / len(by)))
    return node._with(
        mean=by @ node.mean, variance=gain**2 * node.variance, **{"mixing": by / gain} if len(by) > 1 else {}
    )
