"""The nodes of any kind of channel, and their gains at unit noise."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, cast

import numpy as np

from cvxsec.channels.uncertainty import Ball, Uncertain, centre_of, is_uncertain, on_each_carrier, stacked
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen
from cvxsec.numerics.linalg import Array, stack_padded

NOISES = "noise", "eavesdropper_noise", "listener_noise"
# A radius below this share of the estimate is lost in its rounding; below the second, at unit noise, it is
# unheard at any power.
_LOST_RADIUS, _UNHEARD_RADIUS = 1e-17, 1e-50


_NONE: Mapping[Any, Any] = MappingProxyType({})


class AddedNoise(NamedTuple):
    """What `Noisy` says of a node. On carriers, each matrix has their axis in front."""

    through: Any = None
    clutter: tuple[Any, ...] = ()


class Interior(NamedTuple):
    """What hardware adds to a channel for a solve. The plain channel that it makes there keeps this.

    That channel has more listeners after the user's nodes: the `listeners`, the `twins` and the `clutter`.
    """

    whitened: int = 0  # the number of the user's nodes, if their noise follows the design
    listeners: tuple[str, ...] = ()  # inside the hardware
    limits: tuple[Any, ...] = ()  # the constraints that it brings
    clutter: tuple[int, ...] = ()  # the node that hears each such matrix
    # At a setting: the variables' values; each output, by its key; and what each usually is.
    values: Any = None
    outputs: Mapping[Hashable, float] | None = None
    typical_outputs: Mapping[Hashable, float] | None = None
    whiteners: Mapping[int, Array] | None = None  # what a node's matrix has been multiplied by

    @property
    def twins(self) -> range:
        """The whitened nodes again, as they are, for their received powers."""
        first = self.whitened + len(self.listeners)
        return range(first, first + self.whitened)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Nodes(Frozen):
    """What every kind of channel has. The defaults are for a plain one, which has no hardware to design."""

    receivers: tuple[Any, ...]
    eavesdroppers: tuple[Any, ...]
    noise: float | Array
    eavesdropper_noise: float | Array | None
    listeners: dict[str, Any]
    listener_noise: float | Array | None
    interior = Interior()
    added_noise = cast(Mapping[str, AddedNoise], _NONE)  # by the node's name
    durations = cast(Array | None, None)  # if the carriers are time slots
    padded_durations = cast(Array | None, None)  # if those are a formula's: what the solver takes for them
    places = cast(Mapping[str, Array], _NONE)  # of the sites that stand still, if a scene has drawn a flight
    # What a result calls the setting of the hardware, if there is any.
    setting_name = cast(str | None, None)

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
    def carrier_shape(self) -> tuple[int, ...]:
        """The axis that its matrices have in front: none, or one for the carriers."""
        return self.nodes[0].shape[:-2]  # type: ignore[no-any-return]

    @property
    def hardware_key(self) -> Hashable:
        """Channels of one shape can share a batch, or a `Multicarrier`, if these are equal."""
        return "none"

    @property
    def nodes(self) -> tuple[Any, ...]:
        return *self.receivers, *self.eavesdroppers, *self.listeners.values()

    def by_kind(self, nodes: Sequence[Any]) -> dict[str, Any]:
        """Others in the places of `nodes`, as `receivers`, `eavesdroppers` and `listeners`."""
        first, second = self.n_receivers, self.first_listener
        return {
            "receivers": tuple(nodes[:first]),
            "eavesdroppers": tuple(nodes[first:second]),
            "listeners": dict(zip(self.listeners, nodes[second:])),
        }

    @property
    def first_listener(self) -> int:
        return len(self.receivers) + len(self.eavesdroppers)

    @property
    def noise_arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in NOISES}

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `from_nodes`."""
        others = {"added_noise": dict(self.added_noise), "durations": self.durations}
        return self.by_kind(self.nodes) | self.noise_arguments | others

    @property
    def has_free_durations(self) -> bool:
        return False

    @property
    def node_names(self) -> list[str]:
        counts = {"receiver": len(self.receivers), "eavesdropper": len(self.eavesdroppers)}
        return [f"{noun} {k}" for noun, count in counts.items() for k in range(count)] + list(self.listeners)

    def typical(self) -> Any:
        """The plain channel at a setting of no merit, for what does not depend on the setting."""
        return self

    def heard_at(self, setting: Any) -> Any:
        """The plain channel at a setting, with its `interior`."""
        return self

    def unwhitened(self, setting: Any) -> tuple[Any, Mapping[int, Array]]:
        """If nodes are whitened: the plain channel with only the fixed noise, and their whiteners."""
        raise NotImplementedError

    def breaches(self, setting: Any) -> dict[str, float]:
        """The hardware's rules that a setting breaks, each with by how much."""
        return {}

    def with_bare_errors(self) -> Any:
        """A plain channel with the errors that the engine's channel map starts from."""
        return self.typical()

    def linked_errors(self, node: int) -> tuple[Any, Any] | None:
        """At unit noise, a node's own errors and those of a link, if the second pass through the hardware."""
        return None

    def ever_uncertain(self) -> dict[int, Uncertain]:
        """`uncertain_nodes`, for those that are so at any setting."""
        return uncertain_nodes(self.typical())

    def _described(self) -> str:
        receivers, sizes = ([_size(node) for node in nodes] for nodes in (self.receivers, self.eavesdroppers))
        spies = (
            f"eavesdropper with {sizes[0]}" if len(sizes) == 1 else f"eavesdroppers with [{', '.join(sizes)}]"
        )
        noise = (
            f"by {'carrier' if self.durations is None else 'slot'}"
            if np.ndim(self.noise) == 2
            else ", ".join(f"{x:g}" for x in np.atleast_1d(self.noise))
        )
        more = ", ".join(self.added_noise)
        return (
            f"{self.n_transmit} transmit antennas, receivers with [{', '.join(receivers)}], "
            f"{spies if sizes else 'no eavesdropper'}, "
            f"{''.join(f'listener {name!r} with {_size(x)}, ' for name, x in self.listeners.items())}noise "
            f"{noise}{f', and more at {more}' * bool(more)}"
        )

    def __repr__(self) -> str:
        for count in self.carrier_shape:
            kind, noun = ("Multicarrier", "carrier") if self.durations is None else ("Slots", "slot")
            return f"{kind}({count} {noun}{'s' * (count > 1)}, {self._described()})"
        return f"{type(self).__name__.removeprefix('Formula')}({self._described()})"


def _size(node: Any) -> str:
    return repr(node) if isinstance(node, Uncertain) else str(node.shape[-2])


def unit_noise_gains(channel: Nodes) -> Array:
    """The receivers, the eavesdroppers and the listeners at unit noise, padded with zero rows.

    The shape is (nodes, m, n_t), or (nodes, carriers, m, n_t). An uncertain node gives its centre.
    """
    assert channel.setting_name is None, "hardware has gains only at a given setting"
    return np.asarray(all_at_unit_noise([channel.typical()])[0])


def all_at_unit_noise(channels: Sequence[Nodes]) -> Array:
    """The same for channels of one shape, with an axis for them in front."""
    by_node = zip(*(x.nodes for x in channels))
    gains = stack_padded([np.array([centre_of(x) for x in nodes]) for nodes in by_node]).swapaxes(0, 1)
    return gains / np.sqrt([noises(x) for x in channels])[..., None, None]


def uncertain_nodes(channel: Nodes) -> dict[int, Uncertain]:
    """Those that are not known exactly, at unit noise, by their places in `unit_noise_gains`."""
    nodes = channel.nodes
    if not (places := [i for i, node in enumerate(nodes) if is_uncertain(node)]):
        return {}
    gains, found = noises(channel) ** -0.5, {}
    for i in places:
        each = list(map(_unless_lost, on_each_carrier(nodes[i].moved(gains[i].tolist()))))
        found[i] = stacked(each) if gains.ndim > 1 else each[0]
    return {i: node for i, node in found.items() if is_uncertain(node)}


def _unless_lost(node: Any) -> Any:
    if not isinstance(node, Ball):
        return node
    size = node.radius * (1 if node.correlation is None else float(np.abs(node.correlation).max()) ** 0.5)
    return node.estimate if size < max(_LOST_RADIUS * np.abs(node.estimate).max(), _UNHEARD_RADIUS) else node


def time_shares(channel: Nodes) -> Array | float:
    """What a slot's covariances are multiplied by, to give the energies that the solver designs.

    In those, the power is a plain sum as on carriers, and a rate is concave in a duration too.
    """
    if channel.padded_durations is not None:
        return channel.padded_durations
    return 1.0 if channel.durations is None else np.where(channel.durations > 0, channel.durations, 1)


def noises(channel: Nodes) -> Array:
    """The noise beside those energies, as (nodes,) or as (nodes, carriers)."""
    return (
        noise_powers(channel) if channel.durations is None else noise_powers(channel) * time_shares(channel)
    )


def noise_powers(channel: Nodes) -> Array:
    """As they were stated, in the same shape."""
    nodes = channel.nodes
    noise, count = np.empty((*nodes[0].shape[:-2], len(nodes))), channel.n_receivers
    end = channel.first_listener
    noise[..., :count], noise[..., count:end] = channel.noise, channel.eavesdropper_noise
    noise[..., end:] = channel.listener_noise
    return noise.T
