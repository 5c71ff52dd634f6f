"""A channel with one more axis, for subcarriers or for time slots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression, as_expression, has_formula
from cvxsec.channels.adjustable import Adjustable
from cvxsec.channels.arguments import (
    KINDS,
    Arguments,
    has_formulas,
    nodes_in,
    on_carrier,
    stacked_arguments,
    with_nodes_in,
    without_eavesdroppers_in,
)
from cvxsec.channels.channel import Channel, by_name, channel_as_given, listed_nodes, noise_of
from cvxsec.channels.durations import checked_durations
from cvxsec.channels.formula_channel import FormulaChannel, arguments_of
from cvxsec.channels.nodes import NOISES, AddedNoise, Nodes
from cvxsec.channels.noise import Noisy
from cvxsec.channels.uncertainty import (
    ByCarrier,
    Fading,
    Uncertain,
    is_uncertain,
    node_matrix,
    shifted,
)
from cvxsec.channels.whitening import Plain
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed, from_fields


class _WithAxis(type):
    def __instancecheck__(cls, instance: Any) -> bool:
        """Hardware keeps its own type on carriers and in slots."""
        has_axis = isinstance(instance, Nodes) and bool(instance.carrier_shape)
        return has_axis and (instance.durations is not None) == (cls is Slots)


class _Stacked(Plain):
    @cached_property
    def channels(self) -> tuple[Any, ...]:
        arguments = self.arguments
        return tuple(channel_as_given(**on_carrier(arguments, c)) for c in range(*self.carrier_shape))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Multicarrier(_Stacked, metaclass=_WithAxis):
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
        hint = "For an array, use cs.channels_from(array, axes)."
        return cast(Multicarrier, _joined(_listed(channels, "Multicarrier", "carrier", hint), None))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Slots(_Stacked, metaclass=_WithAxis):
    """One `Channel` for each time slot, all of one shape. It goes wherever a channel does.

    Each slot has its own covariances S_t, and its own rates R_t against its own worst eavesdropper. With the
    durations d_t, a rate is the sum of d_t R_t, and `power` limits the sum of d_t tr(S_t). The other built-in
    limits, and callables, hold in every slot. A variable that several slots use is shared by them, as is the
    setting of a surface.

    Args:
        channels: the slots' channels.
        durations: their shares of the time, which are equal by default. They may be a formula, which the
            solver keeps from being negative, with a sum of at most 1. Idle time counts as silence.

    Attributes:
        n_slots, channels, durations: how many there are, each one's channel, and its share.
        receivers, eavesdroppers, listeners: each node's matrices, slots x its antennas x n_t.

    >>> import cvxsec as cs
    >>> fading = cs.Slots([cs.Channel([[2.0]]), cs.Channel([[0.5]])])
    >>> cs.Problem(fading, power=1).solve().covariances[0].real.ravel().round(6)  # water-filling
    array([2., 0.])
    """

    n_slots: int

    def __new__(cls, channels: Any, durations: Any = None) -> "Slots":
        listed = _listed(channels, "Slots", "slot", "For arrays, use cs.Slots.stacked.")
        return cast(Slots, _joined(listed, checked_durations(durations, len(listed))))

    @staticmethod
    def stacked(
        receivers: Any,
        eavesdroppers: Any = (),
        durations: Any = None,
        *,
        eavesdropper: Any = None,
        noise: Any = 1.0,
        eavesdropper_noise: Any = None,
        listeners: Mapping[str, Any] | None = None,
        listener_noise: Any = None,
    ) -> "Slots":
        """From an array or a formula for each node, slots x its antennas x n_t.

        A node may also be a `Noisy` of those, or a list with a matrix, a `Ball` or a `Fading` for each slot.
        The other arguments are those of `Channel`, and a noise may also be slots x nodes.
        """
        spies = listed_nodes(
            () if eavesdroppers is None else eavesdroppers, "eavesdropper", "G", checks.MAX_EAVESDROPPERS
        )
        if eavesdropper is not None and spies:
            raise InvalidInputError("Give eavesdropper or eavesdroppers, not both.")
        spies = spies if eavesdropper is None else [eavesdropper]
        kinds = dict(
            zip(
                KINDS,
                (listed_nodes(receivers, "receiver", "H", checks.MAX_RECEIVERS), spies, by_name(listeners)),
            )
        )
        if not kinds["receivers"]:
            raise InvalidInputError("receivers is empty; give at least one array.")
        given, names = nodes_in(kinds), from_fields(Channel, **kinds).node_names
        nodes = [_in_slots(x.matrix if isinstance(x, Noisy) else x, name) for x, name in zip(given, names)]
        if len(counts := {name: len(x) for name, x in zip(names, nodes) if len(x) != len(nodes[0])}):
            name, count = counts.popitem()
            raise InvalidInputError(
                f"All nodes need the same slots, but {name} has {count} and receiver 0 has {len(nodes[0])}."
            )
        check_carriers(len(nodes[0]), "slots")
        noises = (
            as_expression(x) if has_formula(x) else x for x in (noise, eavesdropper_noise, listener_noise)
        )
        arguments: Arguments = with_nodes_in(kinds, nodes) | dict(zip(NOISES, noises))
        durations = checked_durations(durations, len(nodes[0]))
        return cast(
            Slots, from_nodes(**arguments, added_noise=noise_of(given, nodes, names), durations=durations)
        )


def _in_slots(node: Any, name: str) -> Any:
    if isinstance(node, list | tuple) and any(isinstance(x, Uncertain) for x in node):
        node = ByCarrier(tuple(x if isinstance(x, Uncertain) else node_matrix(x, name) for x in node))
        if len({x.shape for x in node.nodes}) > 1:
            raise InvalidInputError(f"All slots must have one shape, and those of {name} differ.")
    elif not isinstance(node, Uncertain):
        node = as_expression(node, name) if has_formula(node) else checks.numeric_array(node, name)
    if len(node.shape) != 3:
        raise InvalidInputError(
            f"{name} must be slots x antennas x n_t, and has shape {node.shape}. For one antenna at each "
            "end, "
            "write h[:, None, None]."
        )
    return node


def _listed(channels: Any, kind: str, noun: str, hint: str) -> tuple[Any, ...]:
    if not np.iterable(channels) or isinstance(channels, str | dict | np.ndarray | Expression):
        raise InvalidInputError(
            f"{kind} takes a list with a cs.Channel for each {noun}, not a {type(channels).__name__}. {hint}"
        )
    listed = tuple(channels)
    check_carriers(len(listed), f"{noun}s")
    for index, channel in enumerate(listed):
        if isinstance(channel, Nodes) and channel.carrier_shape:
            raise InvalidInputError(
                f"channels[{index}] must be a cs.Channel, not a {repr(channel).partition('(')[0]}. A "
                "channel has "
                "carriers or slots, and only one axis of them."
            )
        if not isinstance(channel, Adjustable):
            checks.instance_of(channel, Channel, f"channels[{index}]")
        if channel.hardware_key != listed[0].hardware_key and not _take_formulas(channel, listed[0]):
            raise InvalidInputError(
                f"All {noun}s must have the same surface or other hardware, but channels[{index}] has "
                f"{channel.hardware_key} and channels[0] has {listed[0].hardware_key}."
            )
        if _shapes(channel) != _shapes(listed[0]):
            raise InvalidInputError(
                f"All {noun}s must have one shape, but channels[{index}] is {channel!r} and "
                f"channels[0] is {listed[0]!r}."
            )
    return listed


def _joined(channels: Sequence[Any], durations: Any) -> Any:
    if not isinstance(channels[0], Adjustable) or any(isinstance(x, FormulaChannel) for x in channels):
        return from_nodes(**stacked_arguments(list(map(arguments_of, channels))) | {"durations": durations})
    joined = with_durations(channels[0].on_carriers(channels), durations)
    _check_errors(joined.typical())
    return joined


def with_durations(channel: Any, durations: Any) -> Any:
    """A channel with its carriers as slots, unless there are no durations."""
    if durations is None:
        return channel
    if has_formula(durations) or not isinstance(channel, Adjustable):
        return from_nodes(**arguments_of(channel) | {"durations": durations})
    return channel.in_slots(durations)


def on_carriers(channels: Sequence[Any]) -> Any:
    """Plain ones that are known to fit together, for carriers or for slots."""
    arguments = stacked_arguments([x.arguments for x in channels])
    return from_fields(Multicarrier, **arguments, n_carriers=len(channels))


def _take_formulas(*channels: Nodes) -> bool:
    return all(isinstance(x, FormulaChannel) or not isinstance(x, Adjustable) for x in channels)


def with_outputs(channel: Any, outputs: Sequence[Expression]) -> Any:
    """The channel that also designs the variables of these formulas, in place of any earlier ones."""
    if [x.digest for x in outputs] == [x.digest for x in getattr(channel, "outputs", ())]:
        return channel
    arguments = arguments_of(channel)
    found = FormulaChannel(arguments, from_nodes, outputs) if outputs else from_nodes(**arguments)
    return changed(found, places=channel.places) if channel.places else found


def _check_errors(channel: Nodes) -> None:
    for name, node in zip(channel.node_names, channel.nodes):
        errors = [x for x in node.nodes if is_uncertain(x)] if isinstance(node, ByCarrier) else []
        outages = {x.outage for x in errors if isinstance(x, Fading)}
        if outages - {None} and channel.durations is None:
            raise InvalidInputError(
                f"A Multicarrier cannot hold an outage, and {name} has one. A code spans the carriers, so "
                "one carrier's level says nothing of it. Use a Ball, or a Fading without an outage."
            )
        if len(set(map(type, errors))) > 1:
            noun = "on some carriers" if channel.durations is None else "in some slots"
            raise InvalidInputError(f"{name} is a Ball {noun} and a Fading on others. Give it one kind.")
        if len(outages) > 1:
            raise InvalidInputError(f"{name} has different outages in different slots. Give it one.")


AnyChannel = Channel | Multicarrier | Slots | Adjustable


def check_carriers(count: int, noun: str = "carriers") -> None:
    if not 1 <= count <= checks.MAX_CARRIERS:
        raise InvalidInputError(f"There are {count:,} {noun}; it must be from 1 to {checks.MAX_CARRIERS:,}.")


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
    added_noise: Mapping[str, AddedNoise] | None = None,
    durations: Any = None,
) -> AnyChannel:
    """A channel from each node's matrix, or from each node's stack of a matrix a carrier."""
    noises = dict(zip(NOISES, (noise, eavesdropper_noise, listener_noise)))
    arguments: Arguments = dict(zip(KINDS, (receivers, eavesdroppers, dict(by_name(listeners))))) | noises
    arguments["added_noise"] = dict(added_noise or {})
    if len(receivers[0].shape) < 3:
        return channel_as_given(**arguments)
    check_carriers(carriers := len(receivers[0]))
    durations = None if durations is None else checked_durations(durations, carriers)
    if has_formulas([arguments, durations]):
        return FormulaChannel(arguments | {"durations": durations}, from_nodes)
    nodes = [
        node if isinstance(node, ByCarrier) else checks.numeric_array(node, f"The channel of node {k}")
        for k, node in enumerate(nodes_in(arguments))
    ]
    if any(len(node) != carriers for node in nodes):
        raise InvalidInputError(
            f"The nodes have different numbers of carriers: {[len(node) for node in nodes]}."
        )
    by_carrier = {name: np.asarray(x) for name, x in noises.items() if np.ndim(x) == 2 and len(x) == carriers}
    # One carrier stands for all in the checks.
    arguments = with_nodes_in(arguments, nodes)
    first = channel_as_given(
        **on_carrier(arguments | dict.fromkeys(NOISES), 0)
        | noises
        | {name: x[0] for name, x in by_carrier.items()}
    )
    fields = arguments | first.noise_arguments | {"interior": first.interior}
    for (name, powers), kind in ((x, KINDS[NOISES.index(x[0])]) for x in by_carrier.items()):
        if (powers != powers[0]).any():
            checks.non_negative(powers.ravel(), name, strict=True)
            fields[name] = checks.read_only(np.broadcast_to(powers, (carriers, len(arguments[kind]))) + 0.0)
    found: Any = (
        from_fields(Multicarrier, **fields, n_carriers=carriers)
        if durations is None
        else from_fields(Slots, **fields, n_slots=carriers, durations=durations)
    )
    _check_errors(found)
    return cast(AnyChannel, found)


def with_nodes(channel: Nodes, nodes: Sequence[Any]) -> AnyChannel:
    """A plain channel with others in the places of all its nodes."""
    return from_nodes(**with_nodes_in(channel.arguments, nodes))


def without_eavesdroppers(channel: AnyChannel) -> AnyChannel:
    if isinstance(channel, Adjustable):
        return channel.without_eavesdroppers()
    return from_nodes(**without_eavesdroppers_in(channel.arguments))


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
