"""A channel on several subcarriers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression
from cvxsec.channels.adjustable import Adjustable
from cvxsec.channels.channel import Channel, by_name, channel_as_given
from cvxsec.channels.formula_channel import Builder, FormulaChannel, arguments_of
from cvxsec.channels.nodes import NOISES, Nodes
from cvxsec.channels.uncertainty import ByCarrier, Fading, is_uncertain, shifted, stacked
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed, from_fields


class _WithCarriers(type):
    def __instancecheck__(cls, instance: Any) -> bool:
        """Hardware keeps its own type on carriers."""
        return isinstance(instance, Nodes) and bool(instance.carrier_shape)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Multicarrier(Nodes, metaclass=_WithCarriers):
    """One `Channel` for each subcarrier, all of one shape. It goes wherever a channel does.

    Codes span the carriers, so each information is a mean over them, in nats per subcarrier use, taken before
    any maximum over eavesdroppers. The power, and the covariances that constraints see, are sums over them.

    The channels may be formulas, or adjustable ones of one kind, which then share one setting. A `Ball` or a
    `Fading` is an error on its own carrier, apart from the others'.

    Attributes:
        channels: the carriers' channels.
        receivers, eavesdroppers, listeners: each node's matrices, carriers x its antennas x n_t.
        noise, eavesdropper_noise, listener_noise: as in `Channel`; or carriers x nodes, if the carriers'
            differ.

    >>> Multicarrier([Channel([[1, 0]], [0, 1]), Channel([[1, 1j]], [0, 1])])
    Multicarrier(2 carriers, 2 transmit antennas, receivers with [1], eavesdropper with 1, noise 1)
    """

    n_carriers: int

    def __new__(cls, channels: Any) -> "Multicarrier":
        if not np.iterable(channels) or isinstance(channels, str | dict | np.ndarray):
            raise InvalidInputError(
                f"Multicarrier takes a list with a cs.Channel for each carrier, not a "
                f"{type(channels).__name__}. For an array, use cs.channels_from(array, axes)."
            )
        listed = tuple(channels)
        check_carriers(len(listed))
        for index, channel in enumerate(listed):
            if not isinstance(channel, Adjustable) or isinstance(channel, Multicarrier):
                checks.instance_of(channel, Channel, f"channels[{index}]")
            if channel.hardware_key != listed[0].hardware_key and not _take_formulas(channel, listed[0]):
                raise InvalidInputError(
                    f"All carriers must have the same surface or other hardware, but channels[{index}] has "
                    f"{channel.hardware_key} and channels[0] has {listed[0].hardware_key}."
                )
            if _shapes(channel) != _shapes(listed[0]):
                raise InvalidInputError(
                    f"All carriers must have one shape, but channels[{index}] is {channel!r} and "
                    f"channels[0] is {listed[0]!r}."
                )
        if any(isinstance(x, FormulaChannel) for x in listed):
            joined: Any = FormulaChannel([arguments_of(x)[0] for x in listed], _ON_CARRIERS)
        elif isinstance(listed[0], Adjustable):
            joined = listed[0].on_carriers(listed)
        else:
            joined = from_fields(cls, **stacked_nodes(listed))
        _check_errors(joined.typical())
        return cast(Multicarrier, joined)

    @cached_property
    def channels(self) -> tuple[Any, ...]:
        def of_carrier(noise: Any, carrier: int) -> Any:
            return noise[carrier] if np.ndim(noise) == 2 else noise

        return tuple(
            channel_as_given(
                **self.by_kind([node[c] for node in self.nodes]),
                **{name: of_carrier(x, c) for name, x in self.noise_arguments.items()},
            )
            for c in range(self.n_carriers)
        )


_ON_CARRIERS = Builder(channel_as_given, Multicarrier)


def stacked_nodes(channels: Sequence[Nodes]) -> dict[str, Any]:
    """The nodes and the noises of the channel that has these as its carriers."""
    fields = channels[0].by_kind([stacked(x) for x in zip(*(x.nodes for x in channels))])
    for nodes, name in zip(list(fields.values()), NOISES):
        powers = np.array([np.broadcast_to(getattr(x, name) if nodes else 0, len(nodes)) for x in channels])
        fields[name] = getattr(channels[0], name) if (powers == powers[0]).all() else checks.read_only(powers)
    return fields | {"n_carriers": len(channels)}


def _take_formulas(*channels: Nodes) -> bool:
    return all(isinstance(x, FormulaChannel) or not isinstance(x, Adjustable) for x in channels)


def with_outputs(channel: Any, outputs: Sequence[Expression]) -> Any:
    """The channel that also designs the variables of these formulas, in place of any earlier ones."""
    if [x.digest for x in outputs] == [x.digest for x in getattr(channel, "outputs", ())]:
        return channel
    build = _ON_CARRIERS if channel.carrier_shape else Builder(channel_as_given)
    return build.channel(arguments_of(channel), outputs)


def _check_errors(channel: Multicarrier) -> None:
    for name, node in zip(channel.node_names, channel.nodes):
        errors = [x for x in node.nodes if is_uncertain(x)] if isinstance(node, ByCarrier) else []
        if any(isinstance(x, Fading) and x.outage is not None for x in errors):
            raise InvalidInputError(
                f"A Multicarrier cannot hold an outage, and {name} has one. A code spans the carriers, so "
                "one carrier's level says nothing of it. Use a Ball, or a Fading without an outage."
            )
        if len(set(map(type, errors))) > 1:
            raise InvalidInputError(
                f"{name} is a Ball on some carriers and a Fading on others. Give it one kind."
            )


AnyChannel = Channel | Multicarrier | Adjustable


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


def _shapes(channel: Nodes) -> list[tuple[str, tuple[int, ...]]]:
    return [(name, node.shape) for name, node in zip(channel.node_names, channel.nodes)]


def from_nodes(
    receivers: Sequence[Any],
    eavesdroppers: Sequence[Any],
    noise: Any,
    eavesdropper_noise: Any,
    listeners: Mapping[str, Any] | None = None,
    listener_noise: Any = None,
) -> AnyChannel:
    """A channel from each node's matrix, or from each node's stack of a matrix a carrier."""
    if len(receivers[0].shape) < 3:
        return channel_as_given(
            receivers, eavesdroppers, noise, eavesdropper_noise, listeners, listener_noise
        )
    check_carriers(carriers := len(receivers[0]))
    listeners = by_name(listeners)
    nodes = [
        node if isinstance(node, ByCarrier) else checks.numeric_array(node, f"The channel of node {k}")
        for k, node in enumerate([*receivers, *eavesdroppers, *listeners.values()])
    ]
    if any(len(node) != carriers for node in nodes):
        raise InvalidInputError(
            f"The nodes have different numbers of carriers: {[len(node) for node in nodes]}."
        )
    count, end = len(receivers), len(receivers) + len(eavesdroppers)
    noises = dict(zip(NOISES, (noise, eavesdropper_noise, listener_noise)))
    varying = {name: x for name, x in noises.items() if np.ndim(x) == 2 and len(x) == carriers > 1}
    # One carrier stands for all in the checks, unless their noise or their errors differ.
    channels = [
        channel_as_given(
            [x[c] for x in nodes[:count]],
            [x[c] for x in nodes[count:end]],
            listeners={name: x[c] for name, x in zip(listeners, nodes[end:])},
            **noises | {name: x[c] for name, x in varying.items()},
        )
        for c in range(carriers if varying or any(isinstance(x, ByCarrier) for x in nodes) else 1)
    ]
    return changed(Multicarrier(channels), **channels[0].by_kind(nodes), n_carriers=carriers)


def with_nodes(channel: Nodes, nodes: Sequence[Any]) -> AnyChannel:
    """A plain channel with others in the places of all its nodes."""
    return from_nodes(**channel.by_kind(nodes), **channel.noise_arguments)


def without_eavesdroppers(channel: AnyChannel) -> AnyChannel:
    if isinstance(channel, Adjustable):
        return channel.without_eavesdroppers()
    return from_nodes(channel.receivers, [], channel.noise, None, channel.listeners, channel.listener_noise)


def perturbed(channel: AnyChannel, amplitude: float, generator: np.random.Generator) -> Any:
    """With independent Gaussian errors of this amplitude."""
    if isinstance(channel, Adjustable):
        return channel.perturbed(amplitude, generator)
    return with_nodes(channel, shifted(channel.nodes, amplitude, generator))


def check_fixed(channel: AnyChannel, name: str) -> None:
    """For what is defined on one fixed channel."""
    if isinstance(channel, Adjustable):
        noun, own = "surface" if hasattr(channel, "incident") else "channel", channel.setting_name
        raise InvalidInputError(
            f"{name} is defined for a fixed channel, and a {type(channel).__name__}'s depends on its {own}. "
            f"Use {noun}.at({own}) as the channel, with a solution's {own} or any others."
        )
