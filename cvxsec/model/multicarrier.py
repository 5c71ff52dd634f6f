"""A channel on several subcarriers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model import checks
from cvxsec.model.channel import Channel, Nodes, channel_as_given
from cvxsec.model.surface import SurfaceChannel
from cvxsec.model.uncertainty import Uncertain


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Multicarrier(Nodes):
    """One `Channel` for each subcarrier, all of one shape. It goes wherever a channel does.

    Codes span the carriers, so each information is a mean over them, in nats per subcarrier use, taken before
    any maximum over eavesdroppers. The power, and the covariances that constraints see, are sums over them.

    Attributes:
        channels: the carriers' channels.
        receivers, eavesdroppers: each node's matrices, carriers x its antennas x n_t.
        noise, eavesdropper_noise: as in `Channel`; or carriers x nodes, if the carriers' differ.

    >>> Multicarrier([Channel([[1, 0]], [0, 1]), Channel([[1, 1j]], [0, 1])])
    Multicarrier(2 carriers, 2 transmit antennas, receivers with [1], eavesdropper with 1, noise 1)
    """

    def __init__(self, channels: Any) -> None:
        if not np.iterable(channels) or isinstance(channels, str | dict | np.ndarray):
            raise InvalidInputError(
                f"Multicarrier takes a list with a cs.Channel for each carrier, not a "
                f"{type(channels).__name__}. For an array, use cs.channels_from(array, axes)."
            )
        listed = tuple(channels)
        check_carriers(len(listed))
        for index, channel in enumerate(listed):
            if isinstance(channel, SurfaceChannel):
                raise InvalidInputError(
                    f"A Multicarrier cannot hold a SurfaceChannel, and channels[{index}] is one."
                )
            checks.instance_of(channel, Channel, f"channels[{index}]")
            if any(isinstance(node, Uncertain) for node in channel.receivers + channel.eavesdroppers):
                raise InvalidInputError(
                    f"A Multicarrier cannot hold a Ball or a Fading, and channels[{index}] has one."
                )
            if _shapes(channel) != _shapes(listed[0]):
                raise InvalidInputError(
                    f"All carriers must have one shape, but channels[{index}] is {channel!r} and "
                    f"channels[0] is {listed[0]!r}."
                )
        for name, noise in ("receivers", "noise"), ("eavesdroppers", "eavesdropper_noise"):
            nodes = tuple(checks.read_only(np.array(x)) for x in zip(*(getattr(x, name) for x in listed)))
            powers = np.array(
                [np.broadcast_to(getattr(x, noise) if nodes else 0, len(nodes)) for x in listed]
            )
            is_flat = (powers == powers[0]).all()
            vars(self).update(
                {name: nodes, noise: getattr(listed[0], noise) if is_flat else checks.read_only(powers)}
            )

    @property
    def n_carriers(self) -> int:
        return len(self.receivers[0])

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        def of_carrier(noise: Any, carrier: int) -> Any:
            return noise[carrier] if np.ndim(noise) == 2 else noise

        return tuple(
            channel_as_given(
                [node[c] for node in self.receivers],
                [node[c] for node in self.eavesdroppers],
                of_carrier(self.noise, c),
                of_carrier(self.eavesdropper_noise, c),
            )
            for c in range(self.n_carriers)
        )

    def __repr__(self) -> str:
        return f"Multicarrier({self.n_carriers} carrier{'s' * (self.n_carriers > 1)}, {self._described()})"


AnyChannel = Channel | Multicarrier | SurfaceChannel


def check_carriers(count: int) -> None:
    if not 1 <= count <= checks.MAX_CARRIERS:
        raise InvalidInputError(
            f"There are {count:,} carriers; it must be from 1 to {checks.MAX_CARRIERS:,}."
        )


def check_channel(value: Any, name: str) -> None:
    if not isinstance(value, AnyChannel):
        is_list = isinstance(value, list | tuple) and value and all(isinstance(x, Channel) for x in value)
        hint = " Pick one draw; or if they are subcarriers, pass cs.Multicarrier(channels)." * bool(is_list)
        raise InvalidInputError(f"{name} must be a cs.Channel, not a {type(value).__name__}.{hint}")


def _shapes(channel: Channel) -> list[list[tuple[int, ...]]]:
    return [[node.shape for node in nodes] for nodes in (channel.receivers, channel.eavesdroppers)]


def from_nodes(
    receivers: list[Any], eavesdroppers: list[Any], noise: Any, eavesdropper_noise: Any
) -> AnyChannel:
    """A channel from each node's matrix, or from each node's stack of a matrix a carrier."""
    if len(receivers[0].shape) < 3:
        return channel_as_given(receivers, eavesdroppers, noise, eavesdropper_noise)
    check_carriers(carriers := len(receivers[0]))
    nodes = [
        checks.numeric_array(node, f"The channel of node {k}")
        for k, node in enumerate(receivers + eavesdroppers)
    ]
    if any(len(node) != carriers for node in nodes):
        raise InvalidInputError(
            f"The nodes have different numbers of carriers: {[len(node) for node in nodes]}."
        )
    count, noises = len(receivers), {"noise": noise, "eavesdropper_noise": eavesdropper_noise}
    varying = {name: x for name, x in noises.items() if np.ndim(x) == 2 and len(x) == carriers > 1}
    # One carrier stands for all in the checks, unless their noise differs.
    channels = [
        channel_as_given(
            [x[c] for x in nodes[:count]],
            [x[c] for x in nodes[count:]],
            **noises | {name: x[c] for name, x in varying.items()},
        )
        for c in range(carriers if varying else 1)
    ]
    channel = Multicarrier(channels)
    vars(channel).update(receivers=tuple(nodes[:count]), eavesdroppers=tuple(nodes[count:]))
    return channel


def without_eavesdroppers(channel: AnyChannel) -> AnyChannel:
    if isinstance(channel, SurfaceChannel):
        return channel.replace(direct=without_eavesdroppers(channel.direct), eavesdroppers=())
    return from_nodes(list(channel.receivers), [], channel.noise, None)


def check_no_surface(channel: AnyChannel, name: str) -> None:
    """For what is defined on one fixed channel."""
    if isinstance(channel, SurfaceChannel):
        raise InvalidInputError(
            f"{name} is defined for a fixed channel, and a SurfaceChannel's depends on its phases. "
            "Use surface.at(phases) as the channel, with a solution's phases or any others."
        )
