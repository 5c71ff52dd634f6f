"""A channel as the solver hears it: noise that does not follow the signals is whitened away."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.matrices import gram, whitener
from cvxsec.channels.nodes import AddedNoise, Interior, Nodes, noise_powers, noises, time_shares
from cvxsec.channels.uncertainty import Ball, ByCarrier, Fading
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import Array, adjoint, energy


class Plain(Nodes):
    """A channel of numbers."""

    @cached_property
    def _heard(self) -> Any:
        return heard(self, self, self.interior)

    def typical(self) -> Any:
        return self._heard if self.added_noise else self

    def heard_at(self, setting: Any) -> Any:
        return self.typical()

    def unwhitened(self, setting: Any) -> tuple[Any, Mapping[int, Array]]:
        return self, self.typical().interior.whiteners


def by_place(added_noise: Mapping[str, AddedNoise], names: Sequence[str]) -> dict[int, AddedNoise]:
    return {k: added_noise[name] for k, name in enumerate(names) if name in added_noise}


def interior_for(added_noise: Mapping[str, AddedNoise], names: Sequence[str]) -> Interior:
    clutter = tuple(k for k, x in by_place(added_noise, names).items() for _ in x.clutter)
    return Interior(len(names), clutter=clutter) if added_noise else Interior()


def whiteners_of(added: Mapping[int, AddedNoise], powers: Sequence[Any]) -> dict[int, Any]:
    """W, with W (I + A A^H / power) W^H = I, for each node with a `through`. It takes formulas too.

    Nodes of one shape share a formula.
    """
    alike: dict[tuple[int, ...], list[int]] = {}
    for k, x in added.items():
        if x.through is not None:
            alike.setdefault(x.through.shape, []).append(k)
    found: dict[int, Any] = {}
    for shape, nodes in alike.items():
        each = np.stack([powers[k] for k in nodes])[..., None, None]
        found |= zip(
            nodes, whitener(np.eye(shape[-2]) + gram(np.stack([added[k].through for k in nodes])) / each)
        )
    return found


def whitened(channel: Any) -> Any:
    """A plain channel with white noise of unit power, for one whose added noise has no clutter."""
    powers = noise_powers(channel)
    whiteners = whiteners_of(by_place(channel.added_noise, channel.node_names), list(powers))
    nodes = [
        whitened_node(whiteners.get(k, np.eye(x.shape[-2])) / np.sqrt(powers[k])[..., None, None], x)
        for k, x in enumerate(channel.nodes)
    ]
    noise = {"noise": 1.0, "eavesdropper_noise": 1.0, "listener_noise": 1.0 if channel.listeners else None}
    return changed(channel, **channel.by_kind(nodes), **noise, added_noise={}, interior=Interior())


def heard(
    channel: Any,
    fixed: Nodes,
    interior: Interior,
    inner: Sequence[tuple[Array, float]] = (),
    *,
    is_whitened: bool = True,
) -> Any:
    """A plain channel with the listeners that `interior` describes.

    The twins have the noise of `fixed`. `inner` has the matrix and the noise of each named listener.
    """
    added, powers = by_place(channel.added_noise, channel.node_names), noise_powers(channel)
    whiteners = whiteners_of(added, list(powers)) if is_whitened else {}

    def white(k: int, node: Any) -> Any:
        return whitened_node(whiteners[k], node) if k in whiteners else node

    clutter = [white(k, matrix) for k, x in added.items() for matrix in x.clutter]
    kinds = channel.by_kind([white(k, x) for k, x in enumerate(channel.nodes)])
    kinds["listeners"] |= dict(enumerate([*(x for x, _ in inner), *channel.nodes, *clutter]))
    of_listeners = [
        powers[channel.first_listener :],
        *(np.full((1, *channel.carrier_shape), noise) for _, noise in inner),
        noises(fixed) / time_shares(channel),
        powers[list(interior.clutter)],
    ]
    interior = interior._replace(whiteners=whiteners)
    return changed(
        channel, **kinds, listener_noise=np.concatenate(of_listeners).T, added_noise={}, interior=interior
    )


def unwhitened_gradient(gradient: Array, whiteners: Mapping[int, Array], twins: range) -> Array:
    """From a gradient in all nodes of a solve, that in the user's before their whitening; at unit noise."""
    total = gradient[: len(twins)].copy()
    for k, matrix in whiteners.items():
        rows = slice(matrix.shape[-1])
        total[k, ..., rows, :] = adjoint(matrix) @ gradient[k, ..., rows, :]
    return total + gradient[twins]


def whitened_node(by: Array, node: Any) -> Any:
    if isinstance(node, ByCarrier):
        return ByCarrier(tuple(map(whitened_node, by, node.nodes)))
    if isinstance(node, Ball):
        # With several antennas a ball turns into an ellipsoid, and this is the ball around that.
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
