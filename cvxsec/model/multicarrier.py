"""A channel on several subcarriers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression
from cvxsec.errors import InvalidInputError
from cvxsec.model.adjustable import Adjustable
from cvxsec.model.channel import Channel, by_name, channel_as_given, of_one_carrier
from cvxsec.model.formula_channel import Arguments, FormulaChannel, arguments_of, formulas_in
from cvxsec.model.nodes import NOISES, Nodes
from cvxsec.model.surface import SurfaceChannel
from cvxsec.model.uncertainty import ByCarrier, Fading, centre_of, is_uncertain, stacked


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Multicarrier(Nodes):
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

    def __init__(self, channels: Any) -> None:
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
            if hardware_of(channel) != hardware_of(listed[0]) and not _take_formulas(channel, listed[0]):
                raise InvalidInputError(
                    f"All carriers must have the same surface or other hardware, but channels[{index}] has "
                    f"{hardware_of(channel)} and channels[0] has {hardware_of(listed[0])}."
                )
            if _shapes(channel) != _shapes(listed[0]):
                raise InvalidInputError(
                    f"All carriers must have one shape, but channels[{index}] is {channel!r} and "
                    f"channels[0] is {listed[0]!r}."
                )
        has_formulas = any(isinstance(x, FormulaChannel) for x in listed)
        if has_formulas or (isinstance(listed[0], Adjustable) and not isinstance(listed[0], SurfaceChannel)):
            joined = (
                MulticarrierFormula([arguments_of(x)[0] for x in listed], _of_carriers)
                if has_formulas
                else listed[0]._on_carriers(listed)
            )
            object.__setattr__(self, "__class__", type(joined))
            vars(self).update(vars(joined), channels=listed)
            return
        kinds = listed[0]._by_kind([stacked(x) for x in zip(*(x._nodes for x in listed))])
        vars(self).update(kinds)
        for nodes, name in zip(kinds.values(), NOISES):
            powers = np.array([np.broadcast_to(getattr(x, name) if nodes else 0, len(nodes)) for x in listed])
            vars(self)[name] = (
                getattr(listed[0], name) if (powers == powers[0]).all() else checks.read_only(powers)
            )
        if isinstance(listed[0], SurfaceChannel):
            # So it goes wherever a surface does too.
            object.__setattr__(self, "__class__", MulticarrierSurface)
            vars(self).update(_shared_surface(listed))
        _check_errors(self._typical())

    @property
    def n_carriers(self) -> int:
        return len(self.receivers[0])

    @cached_property
    def channels(self) -> tuple[Any, ...]:
        def of_carrier(noise: Any, carrier: int) -> Any:
            return noise[carrier] if np.ndim(noise) == 2 else noise

        return tuple(
            channel_as_given(
                **self._by_kind([node[c] for node in self._nodes]),
                **{name: of_carrier(x, c) for name, x in self._noises.items()},
            )
            for c in range(self.n_carriers)
        )

    def __repr__(self) -> str:
        return f"Multicarrier({self.n_carriers} carrier{'s' * (self.n_carriers > 1)}, {self._described()})"


class MulticarrierSurface(SurfaceChannel, Multicarrier):
    """What `Multicarrier` makes of surfaces. `direct` and each link have the carriers' axis."""

    @staticmethod
    def _made_of(*links: Any, **arguments: Any) -> SurfaceChannel:
        return surface_from(*links, **arguments)

    __repr__ = Multicarrier.__repr__


class MulticarrierFormula(FormulaChannel, Multicarrier):
    """What `Multicarrier` makes of formulas. Each node is a tuple with its matrix on each carrier."""

    @cached_property
    def channels(self) -> tuple[Any, ...]:
        return tuple(channel_as_given(**x) for x in self.carriers)

    __repr__ = Multicarrier.__repr__


def _of_carriers(carriers: list[Arguments]) -> Any:
    if next(formulas_in(carriers), None) is not None:
        return MulticarrierFormula(carriers, _of_carriers)
    return Multicarrier([channel_as_given(**x) for x in carriers])


def _take_formulas(*channels: Nodes) -> bool:
    return all(isinstance(x, FormulaChannel) or not isinstance(x, Adjustable) for x in channels)


def with_outputs(channel: Any, outputs: Sequence[Expression]) -> Any:
    """The channel that also designs the variables of these formulas, in place of any earlier ones."""
    if [x.digest for x in outputs] == [x.digest for x in getattr(channel, "outputs", ())]:
        return channel
    if not _take_formulas(channel):
        raise InvalidInputError(
            f"Variables cannot stand in the rates, the goal or the limits on a {type(channel).__name__}. "
            "Write "
            "its hardware as a formula too, as in cs.Channel([D + R * cs.Phases(M) @ T])."
        )
    if isinstance(channel, Multicarrier):
        carriers = arguments_of(channel)
        return MulticarrierFormula(carriers, _of_carriers, outputs) if outputs else _of_carriers(carriers)
    carriers = arguments_of(channel)
    return FormulaChannel(carriers, of_one_carrier, outputs) if outputs else of_one_carrier(carriers)


def surface_from(
    direct: Any,
    incident: Any,
    receivers: Any,
    eavesdroppers: Any,
    bits: Any = None,
    cascaded_error: Any = None,
    listeners: Any = None,
    kind: Any = None,
) -> SurfaceChannel:
    """`SurfaceChannel`; or, if `direct` has carriers, the same from links with their axis in front."""
    if not isinstance(direct, Multicarrier):
        return SurfaceChannel(
            direct,
            incident,
            receivers,
            eavesdroppers,
            bits,
            cascaded_error=cascaded_error,
            listeners=listeners,
            kind=kind,
        )
    listeners = by_name(listeners)
    if any(
        len(np.shape(centre_of(x))) != 3 or len(x) != direct.n_carriers
        for x in (incident, *receivers, *eavesdroppers, *listeners.values())
    ):
        raise InvalidInputError(f"Each link needs a matrix for each of the {direct.n_carriers} carriers.")

    def radii(carrier: int) -> Any:
        if not isinstance(cascaded_error, dict):
            return cascaded_error
        return {
            name: x[carrier] if np.shape(x) == (direct.n_carriers,) else x
            for name, x in cascaded_error.items()
        }

    found: Any = Multicarrier(
        SurfaceChannel(
            own,
            incident[c],
            [x[c] for x in receivers],
            [x[c] for x in eavesdroppers],
            bits,
            cascaded_error=radii(c),
            listeners={name: x[c] for name, x in listeners.items()},
            kind=kind,
        )
        for c, own in enumerate(direct.channels)
    )
    return cast(SurfaceChannel, found)


def _shared_surface(channels: tuple[SurfaceChannel, ...]) -> dict[str, Any]:
    names = [name for name in channels[0]._node_names if any(name in x.cascaded_error for x in channels)]
    radii = {name: tuple(x.cascaded_error.get(name, 0.0) for x in channels) for name in names}
    return {
        "channels": channels,
        "direct": Multicarrier([x.direct for x in channels]),
        "incident": stacked([x.incident for x in channels]),
        "bits": channels[0].bits,
        "kind": channels[0].kind,
        "cascaded_error": {name: x if len(set(x)) > 1 else x[0] for name, x in radii.items()},
    }


def hardware_of(channel: Nodes) -> Any:
    return channel._hardware if isinstance(channel, Adjustable) else "none"


def _check_errors(channel: Multicarrier) -> None:
    for name, node in zip(channel._node_names, channel._nodes):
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
    return [(name, node.shape) for name, node in zip(channel._node_names, channel._nodes)]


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
    channel = Multicarrier(channels)
    vars(channel).update(channel._by_kind(nodes))
    return channel


def with_nodes(channel: Nodes, nodes: Sequence[Any]) -> AnyChannel:
    """A plain channel with others in the places of all its nodes."""
    return from_nodes(**channel._by_kind(nodes), **channel._noises)


def without_eavesdroppers(channel: AnyChannel) -> AnyChannel:
    if isinstance(channel, SurfaceChannel):
        return channel._with_direct(without_eavesdroppers(channel.direct))
    if isinstance(channel, Adjustable):
        return channel._without_eavesdroppers()
    return from_nodes(channel.receivers, [], channel.noise, None, channel.listeners, channel.listener_noise)


def check_fixed(channel: AnyChannel, name: str) -> None:
    """For what is defined on one fixed channel."""
    if isinstance(channel, Adjustable):
        noun, own = "surface" if isinstance(channel, SurfaceChannel) else "channel", channel._keyword
        raise InvalidInputError(
            f"{name} is defined for a fixed channel, and a {type(channel).__name__}'s depends on its {own}. "
            f"Use {noun}.at({own}) as the channel, with a solution's {own} or any others."
        )
