"""The nodes of any kind of channel, and their gains at unit noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, cast

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model.frozen import ReadOnlyArrays
from cvxsec.model.uncertainty import Ball, Uncertain, centre_of, is_uncertain, on_each_carrier, stacked
from cvxsec.numerics.linalg import Array, stack_padded

NOISES = "noise", "eavesdropper_noise", "listener_noise"
# A radius below this share of the estimate is lost in its rounding; below the second, at unit noise, it is
# unheard at any power.
_LOST_RADIUS, _UNHEARD_RADIUS = 1e-17, 1e-50


class Amplifier(NamedTuple):
    """Says that the nodes hear an active surface, and are whitened.

    At a setting, the solve's channel has more listeners after these nodes. The first hears the signals' part
    of the surface's output. The others are the nodes again, as they are, for their received powers.
    """

    nodes: int
    power: float  # the most that the surface may put out
    noise: float = np.nan  # at a setting, the part of the output that is the surface's own noise


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Nodes(ReadOnlyArrays):
    """What every kind of channel has."""

    receivers: tuple[Any, ...]
    eavesdroppers: tuple[Any, ...]
    noise: float | Array
    eavesdropper_noise: float | Array | None
    listeners: dict[str, Any]
    listener_noise: float | Array | None
    _amplifier = cast(Amplifier | None, None)
    # If it is a channel of formulas at a setting: that setting, and what the formulas usually give.
    _values = cast(Any, None)
    _typical_outputs = cast(Mapping[bytes, float], MappingProxyType({}))

    @property
    def eavesdropper(self) -> Any:
        """G, or None if there is no eavesdropper. Where there are several, use `eavesdroppers`."""
        if len(self.eavesdroppers) > 1:
            raise InvalidInputError(
                f"The channel has {len(self.eavesdroppers)} eavesdroppers, so use .eavesdroppers."
            )
        return self.eavesdroppers[0] if self.eavesdroppers else None

    @property
    def n_receivers(self) -> int:
        """K."""
        return len(self.receivers)

    @property
    def n_transmit(self) -> int:
        """n_t."""
        return int(self.receivers[0].shape[-1])

    @property
    def _nodes(self) -> tuple[Any, ...]:
        return *self.receivers, *self.eavesdroppers, *self.listeners.values()

    def _by_kind(self, nodes: Sequence[Any]) -> dict[str, Any]:
        """Others in the places of `_nodes`, as `receivers`, `eavesdroppers` and `listeners`."""
        first, second = self.n_receivers, self._first_listener
        return {
            "receivers": tuple(nodes[:first]),
            "eavesdroppers": tuple(nodes[first:second]),
            "listeners": dict(zip(self.listeners, nodes[second:])),
        }

    @property
    def _first_listener(self) -> int:
        return len(self.receivers) + len(self.eavesdroppers)

    @property
    def _noises(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in NOISES}

    @property
    def _node_names(self) -> list[str]:
        counts = {"receiver": len(self.receivers), "eavesdropper": len(self.eavesdroppers)}
        return [f"{noun} {k}" for noun, count in counts.items() for k in range(count)] + list(self.listeners)

    def _typical(self) -> Any:
        """The plain channel at a setting of no merit, for what does not depend on the setting."""
        return self

    def _uncertain_nodes(self) -> dict[int, Uncertain]:
        """`uncertain_nodes`, for those that are so at any setting."""
        return uncertain_nodes(self._typical())

    def _described(self) -> str:
        receivers, sizes = ([_size(node) for node in nodes] for nodes in (self.receivers, self.eavesdroppers))
        spies = (
            f"eavesdropper with {sizes[0]}" if len(sizes) == 1 else f"eavesdroppers with [{', '.join(sizes)}]"
        )
        noise = (
            "by carrier"
            if np.ndim(self.noise) == 2
            else ", ".join(f"{x:g}" for x in np.atleast_1d(self.noise))
        )
        return (
            f"{self.n_transmit} transmit antennas, receivers with [{', '.join(receivers)}], "
            f"{spies if sizes else 'no eavesdropper'}, "
            f"{''.join(f'listener {name!r} with {_size(x)}, ' for name, x in self.listeners.items())}noise "
            f"{noise}"
        )


def _size(node: Any) -> str:
    return repr(node) if isinstance(node, Uncertain) else str(node.shape[-2])


def unit_noise_gains(channel: Nodes) -> Array:
    """The receivers, the eavesdroppers and the listeners at unit noise, padded with zero rows.

    The shape is (nodes, m, n_t), or (nodes, carriers, m, n_t). An uncertain node gives its centre.
    """
    assert not hasattr(channel, "at"), "hardware has gains only at a given setting"
    return at_unit_noise(channel)


def at_unit_noise(channel: Nodes) -> Array:
    """The same for any nodes' matrices, such as those from a surface's elements."""
    return np.asarray(all_at_unit_noise([channel])[0])


def all_at_unit_noise(channels: Sequence[Nodes]) -> Array:
    """The same for channels of one shape, with an axis for them in front."""
    by_node = zip(*(x._nodes for x in channels))
    gains = stack_padded([np.array([centre_of(x) for x in nodes]) for nodes in by_node]).swapaxes(0, 1)
    return gains / np.sqrt([noises(x, gains.shape[1:-2]) for x in channels])[..., None, None]


def uncertain_nodes(channel: Nodes) -> dict[int, Uncertain]:
    """Those that are not known exactly, at unit noise, by their places in `unit_noise_gains`."""
    nodes = channel._nodes
    if not (places := [i for i, node in enumerate(nodes) if is_uncertain(node)]):
        return {}
    gains, found = noises(channel, (len(nodes), *nodes[0].shape[:-2])) ** -0.5, {}
    for i in places:
        each = list(map(_unless_lost, on_each_carrier(nodes[i].moved(gains[i].tolist()))))
        found[i] = stacked(each) if gains.ndim > 1 else each[0]
    return {i: node for i, node in found.items() if is_uncertain(node)}


def _unless_lost(node: Any) -> Any:
    if not isinstance(node, Ball):
        return node
    size = node.radius * (1 if node.correlation is None else float(np.abs(node.correlation).max()) ** 0.5)
    return node.estimate if size < max(_LOST_RADIUS * np.abs(node.estimate).max(), _UNHEARD_RADIUS) else node


def noises(channel: Nodes, shape: tuple[int, ...]) -> Array:
    """The noise powers as (nodes,), or as (nodes, carriers)."""
    noise, count = np.empty(shape).T, channel.n_receivers
    end = channel._first_listener
    noise[..., :count], noise[..., count:end] = channel.noise, channel.eavesdropper_noise
    noise[..., end:] = channel.listener_noise
    return noise.T
