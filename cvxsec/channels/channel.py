"""The channel from one transmitter to K receivers, any eavesdroppers and any listeners."""

import copy
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from cvxsec import checks
from cvxsec.channels.arguments import has_formulas
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.channels.nodes import NOISES, AddedNoise
from cvxsec.channels.noise import Noisy, added_by
from cvxsec.channels.uncertainty import Uncertain, centre_of, node_matrix
from cvxsec.channels.whitening import Plain, interior_for
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.frozen import from_fields
from cvxsec.numerics.linalg import Array

_FEW_ANTENNAS = 3


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Channel(Plain):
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

    A `Ball`, a `Fading` or a `Noisy` may stand for any node's matrix. A formula of variables may stand for a
    matrix, for such a node's centre, or for a noise. The channel then has `variables`, and `at(setting)`
    gives a plain one.

    >>> Channel([[[1, 0], [0, 1]], [1, 1j]], eavesdropper=[1, 0])
    Channel(2 transmit antennas, receivers with [2, 1], eavesdropper with 1, noise 1)
    """

    def __new__(
        cls,
        receivers: Any,
        eavesdropper: Any = None,
        noise: Any = 1.0,
        eavesdropper_noise: Any = None,
        *,
        eavesdroppers: Any = None,
        listeners: Mapping[str, Any] | None = None,
        listener_noise: Any = None,
    ) -> "Channel":
        if eavesdropper is not None and eavesdroppers is not None:
            raise InvalidInputError("Give eavesdropper or eavesdroppers, not both.")
        if eavesdroppers is None:
            eavesdroppers = [] if eavesdropper is None else [eavesdropper]
        made = channel_as_given(
            receivers, eavesdroppers, noise, eavesdropper_noise, listeners, listener_noise
        )
        warn_of_columns(made, "pass the transposes, [h.conj().T for h in receivers], and the same of G", 2)
        return made


def channel_as_given(
    receivers: Any,
    eavesdroppers: Any,
    noise: Any,
    eavesdropper_noise: Any,
    listeners: Any = None,
    listener_noise: Any = None,
    added_noise: Mapping[str, AddedNoise] | None = None,
) -> Channel:
    """A channel whose shapes are known to be meant, so that columns get no warning."""
    listed = listed_nodes(receivers, "receiver", "H", checks.MAX_RECEIVERS)
    if not listed:
        raise InvalidInputError("receivers is empty; give at least one matrix.")
    named = [(f"receivers[{k}] (receiver {k})", entry) for k, entry in enumerate(listed)]
    spies, listeners = (
        listed_nodes(eavesdroppers, "eavesdropper", "G", checks.MAX_EAVESDROPPERS),
        by_name(listeners),
    )
    named += [(f"eavesdroppers[{e}]" if len(spies) > 1 else "eavesdropper", x) for e, x in enumerate(spies)]
    named += [(f"listeners[{name!r}]", x) for name, x in listeners.items()]
    bare = ((name, x.matrix if isinstance(x, Noisy) else x) for name, x in named)
    nodes = tuple(x if isinstance(x, Uncertain) else node_matrix(x, name) for name, x in bare)
    matrices = [centre_of(node) for node in nodes]
    if matrices[0].shape[1] > checks.MAX_ANTENNAS:
        raise InvalidInputError(
            f"receivers have {matrices[0].shape[1]} transmit antennas; the limit is {checks.MAX_ANTENNAS:,}."
        )
    for (name, _), matrix in zip(named, matrices):
        _check_columns(matrix, name, matrices[0])
    kinds = {
        "receivers": nodes[: len(listed)],
        "eavesdroppers": nodes[len(listed) : len(listed) + len(spies)],
        "listeners": dict(zip(listeners, nodes[len(listed) + len(spies) :])),
    }
    noises = dict(zip(NOISES, (noise, eavesdropper_noise, listener_noise)))
    added, fields = dict(added_noise or {}), dict[str, Any]()
    if added or any(isinstance(x, Noisy) for _, x in named):
        names = from_fields(Channel, **kinds).node_names
        added |= noise_of([x for _, x in named], nodes, names)
        fields = {"added_noise": added, "interior": interior_for(added, names)}
    if has_formulas([*matrices, *noises.values(), added]):
        arguments = kinds | copy.deepcopy(noises) | {"added_noise": added}
        return cast(Channel, FormulaChannel(arguments, channel_as_given))
    noise = _noise(noise, "noise", len(listed), "receivers")
    if isinstance(listener_noise, Mapping):
        if set(listener_noise) != set(listeners):
            raise InvalidInputError(
                f"listener_noise names {list(listener_noise)}, and the listeners are {list(listeners)}."
            )
        listener_noise = [listener_noise[name] for name in listeners] or None
    if listener_noise is not None and not listeners:
        raise InvalidInputError("listener_noise is given, and there are no listeners.")
    return from_fields(
        Channel,
        **kinds,
        **fields,
        noise=noise,
        eavesdropper_noise=_noise_beside(noise, eavesdropper_noise, "eavesdropper", len(spies)),
        listener_noise=_noise_beside(noise, listener_noise, "listener", len(listeners))
        if listeners
        else None,
    )


def noise_of(given: Sequence[Any], nodes: Sequence[Any], names: Sequence[str]) -> dict[str, AddedNoise]:
    """What those that were given as `Noisy` add, by their names."""
    each = (
        (name, added_by(x, node.shape, name))
        for x, node, name in zip(given, nodes, names)
        if isinstance(x, Noisy)
    )
    return {name: x for name, x in each if x is not None}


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
    (rows, columns), *others = {node.shape for node in channel.nodes}
    # Without an eavesdropper, one antenna that sends to a few is an ordinary case.
    if columns == 1 < rows and not others and (channel.eavesdroppers or rows > _FEW_ANTENNAS):
        warnings.warn(
            f"Every matrix is {rows} x 1, which means one transmit antenna and {rows} antennas at each node. "
            f"If you mean {rows} transmit antennas, each matrix must be 1 x {rows}: {remedy}.",
            CvxsecWarning,
            stacklevel=stacklevel + 1,
        )


def listed_nodes(nodes: Any, noun: str, symbol: str, most: int) -> list[Any]:
    if isinstance(nodes, Uncertain | Noisy):
        raise InvalidInputError(f"{noun}s must be a list. For one {noun}, write [{nodes!r}].")
    if isinstance(nodes, str | bytes | dict) or not np.iterable(nodes) or getattr(nodes, "ndim", 1) == 0:
        raise InvalidInputError(f"{noun}s must be a list of matrices, not a {type(nodes).__name__}.")
    is_table = getattr(nodes, "ndim", 0) == 2 and getattr(nodes, "dtype", None) != np.dtype(object)
    entries = list(nodes)
    if entries and (is_table or all(np.isscalar(x) or getattr(x, "ndim", 1) == 0 for x in entries)):
        raise InvalidInputError(
            f"{noun}s is a bare array of shape {(len(entries), *np.shape(entries[0]))}, which is ambiguous. "
            f"Write [{symbol}] for "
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
