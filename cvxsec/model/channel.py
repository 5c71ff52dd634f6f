"""The channel from one transmitter to K receivers, any eavesdroppers and any listeners."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.model import checks
from cvxsec.model.frozen import ReadOnlyArrays
from cvxsec.model.uncertainty import Ball, Uncertain, centre_of, is_uncertain, on_each_carrier, stacked
from cvxsec.numerics.linalg import Array, stack_padded

NOISES = "noise", "eavesdropper_noise", "listener_noise"
_FEW_ANTENNAS = 3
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


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Channel(Nodes):
    """y_k = H_k x + noise at receiver k, and y_e = G x + noise at each eavesdropper.

    Args:
        receivers: K matrices H_k of shape n_k x n_t, or a K x n_k x n_t array. A 1-D array in the
            list is a single-antenna receiver.
        eavesdropper: G, of shape n_e x n_t. None is the broadcast channel without secrecy.
        noise: the noise power at each receive antenna, in the units of the transmit power (watts,
            say): one number, or one a receiver.
        eavesdropper_noise: one number, or one an eavesdropper. It defaults to a scalar `noise`.
        eavesdroppers: instead of `eavesdropper`, a list of any number of them. They do not collude;
            stack the rows of those that do into one matrix.
        listeners: a matrix for each name, as in {"warden": W}. They have no part in the rates, and limits
            and objectives know them by their names.
        listener_noise: one number, or one a listener, as a list or by name. It defaults to a scalar `noise`.

    A `Ball` or a `Fading` may stand for any node's matrix.

    >>> Channel([[[1, 0], [0, 1]], [1, 1j]], eavesdropper=[1, 0])
    Channel(2 transmit antennas, receivers with [2, 1], eavesdropper with 1, noise 1)
    """

    def __init__(
        self,
        receivers: Any,
        eavesdropper: Any = None,
        noise: Any = 1.0,
        eavesdropper_noise: Any = None,
        *,
        eavesdroppers: Any = None,
        listeners: Mapping[str, Any] | None = None,
        listener_noise: Any = None,
    ) -> None:
        if eavesdropper is not None and eavesdroppers is not None:
            raise InvalidInputError("Give eavesdropper or eavesdroppers, not both.")
        if eavesdroppers is None:
            eavesdroppers = [] if eavesdropper is None else [eavesdropper]
        vars(self).update(
            vars(
                channel_as_given(
                    receivers, eavesdroppers, noise, eavesdropper_noise, listeners, listener_noise
                )
            )
        )
        warn_of_columns(self, "pass the transposes, [h.conj().T for h in receivers], and the same of G", 2)

    def __repr__(self) -> str:
        return f"Channel({self._described()})"


def _size(node: Any) -> str:
    return repr(node) if isinstance(node, Uncertain) else str(node.shape[-2])


def channel_as_given(
    receivers: Any,
    eavesdroppers: Any,
    noise: Any,
    eavesdropper_noise: Any,
    listeners: Any = None,
    listener_noise: Any = None,
) -> Channel:
    """A channel whose shapes are known to be meant, so that columns get no warning."""
    listed = _listed(receivers, "receiver", "H", checks.MAX_RECEIVERS)
    if not listed:
        raise InvalidInputError("receivers is empty; give at least one matrix.")
    named = [(f"receivers[{k}] (receiver {k})", entry) for k, entry in enumerate(listed)]
    spies, listeners = (
        _listed(eavesdroppers, "eavesdropper", "G", checks.MAX_EAVESDROPPERS),
        by_name(listeners),
    )
    named += [(f"eavesdroppers[{e}]" if len(spies) > 1 else "eavesdropper", x) for e, x in enumerate(spies)]
    named += [(f"listeners[{name!r}]", x) for name, x in listeners.items()]
    nodes = tuple(x if isinstance(x, Uncertain) else checks.matrix(x, name) for name, x in named)
    matrices = [centre_of(node) for node in nodes]
    if matrices[0].shape[1] > checks.MAX_ANTENNAS:
        raise InvalidInputError(
            f"receivers have {matrices[0].shape[1]} transmit antennas; the limit is {checks.MAX_ANTENNAS:,}."
        )
    for (name, _), matrix in zip(named, matrices):
        _check_columns(matrix, name, matrices[0])
    noise = _noise(noise, "noise", len(listed), "receivers")
    if isinstance(listener_noise, Mapping):
        if set(listener_noise) != set(listeners):
            raise InvalidInputError(
                f"listener_noise names {list(listener_noise)}, and the listeners are {list(listeners)}."
            )
        listener_noise = [listener_noise[name] for name in listeners] or None
    if listener_noise is not None and not listeners:
        raise InvalidInputError("listener_noise is given, and there are no listeners.")
    channel = object.__new__(Channel)
    vars(channel).update(
        receivers=nodes[: len(listed)],
        eavesdroppers=nodes[len(listed) : len(listed) + len(spies)],
        listeners=dict(zip(listeners, nodes[len(listed) + len(spies) :])),
        noise=noise,
        eavesdropper_noise=_noise_beside(noise, eavesdropper_noise, "eavesdropper", len(spies)),
        listener_noise=_noise_beside(noise, listener_noise, "listener", len(listeners))
        if listeners
        else None,
    )
    return channel


def _noise_beside(of_receivers: float | Array, own: Any, noun: str, count: int) -> float | Array | None:
    if own is not None:
        name = f"{noun}_noise"
        return _noise(own, name, count, f"{noun}s") if count > 1 else checks.scalar(own, name, strict=True)
    if count and not isinstance(of_receivers, float):
        raise InvalidInputError(f"noise is given for each receiver, so give {noun}_noise too.")
    return of_receivers if isinstance(of_receivers, float) else None


def by_name(listeners: Any) -> Mapping[str, Any]:
    if listeners is None:
        return {}
    if not isinstance(listeners, Mapping):
        raise InvalidInputError(
            f"listeners must map names to matrices, as in {{'warden': W}}, and is a "
            f"{type(listeners).__name__}."
        )
    if len(listeners) > checks.MAX_LISTENERS:
        raise InvalidInputError(
            f"listeners has {len(listeners)} entries; the limit is {checks.MAX_LISTENERS}."
        )
    for name in listeners:
        if not isinstance(name, str) or re.fullmatch(r"|(receiver|eavesdropper) \d+", name):
            raise InvalidInputError(
                f"A listener's name must be text that no receiver or eavesdropper can have, not {name!r}."
            )
    return listeners


def warn_of_columns(channel: Channel, remedy: str, stacklevel: int) -> None:
    """Papers write a single-antenna node as a column h, with y = h^H x. Here that is one transmit antenna."""
    (rows, columns), *others = {node.shape for node in channel._nodes}
    # Without an eavesdropper, one antenna that sends to a few is an ordinary case.
    if columns == 1 < rows and not others and (channel.eavesdroppers or rows > _FEW_ANTENNAS):
        warnings.warn(
            f"Every matrix is {rows} x 1, which means one transmit antenna and {rows} antennas at each node. "
            f"If you mean {rows} transmit antennas, each matrix must be 1 x {rows}: {remedy}.",
            CvxsecWarning,
            stacklevel=stacklevel + 1,
        )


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


def _listed(nodes: Any, noun: str, symbol: str, most: int) -> list[Any]:
    if isinstance(nodes, Uncertain):
        raise InvalidInputError(f"{noun}s must be a list. For one {noun}, write [{nodes!r}].")
    if isinstance(nodes, str | bytes | dict) or not np.iterable(nodes):
        raise InvalidInputError(f"{noun}s must be a list of matrices, not a {type(nodes).__name__}.")
    is_table = getattr(nodes, "ndim", 0) == 2 and getattr(nodes, "dtype", None) != np.dtype(object)
    entries = list(nodes)
    if entries and (is_table or all(np.isscalar(entry) for entry in entries)):
        raise InvalidInputError(
            f"{noun}s is a bare array of shape {np.shape(entries)}, which is ambiguous. Write [{symbol}] for "
            f"one {noun}, or list({symbol}) for a single-antenna {noun} in each row of a matrix."
        )
    if len(entries) > most:
        raise InvalidInputError(f"{noun}s has {len(entries)} entries; the limit is {most}.")
    return entries


def _check_columns(matrix: Array, name: str, first: Array) -> None:
    antennas = first.shape[1]
    if matrix.shape[1] == antennas:
        return
    hint = "Each matrix needs one column a transmit antenna."
    if len(matrix) == antennas:
        hint = "Its transpose fits: did you mean to pass .T?"
    elif len(first) == matrix.shape[1]:
        hint = "The transpose of receiver 0 fits: did you mean to pass .T?"
    raise InvalidInputError(
        f"{name} has shape {matrix.shape}, but receiver 0 has n_t = {antennas} transmit antennas. {hint}"
    )


def _noise(noise: Any, name: str, count: int, noun: str) -> float | Array:
    powers = checks.non_negative(noise, name, strict=True)
    return float(powers) if powers.ndim == 0 else checks.one_each(powers, name, count, noun)
