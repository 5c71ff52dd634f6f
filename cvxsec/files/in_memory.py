"""Channels from an array or a tensor that is already in memory."""

from pathlib import Path
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.errors import InvalidInputError
from cvxsec.files.axes import Axes, parse_axes
from cvxsec.files.channels import Draws, listed_eavesdroppers
from cvxsec.files.entries import entry_of
from cvxsec.files.workspace import Workspace
from cvxsec.numerics.linalg import Array


def channels_from(
    array: Any,
    axes: Any,
    eavesdropper: Any = None,
    users: Any = None,
    noise: Any = None,
    eavesdropper_noise: Any = None,
    *,
    eavesdroppers: Any = None,
) -> list[AnyChannel]:
    """One channel for each index along the draw axis, as `load_channels` gives for a file.

    Args:
        array: a NumPy array, or a tensor of PyTorch, TensorFlow or JAX; or a list or a cell with one for
            each user.
        axes: out of rx, tx, user, draw and carrier. A whole number picks one index of an axis.
        eavesdropper: the index of a user, an array with the same axes less user, a list of these for several,
            or False for none.
        users, noise, eavesdropper_noise, eavesdroppers: as in `load_channel`.

    >>> channels_from(np.ones((5, 3, 2, 1, 4, 14, 16)), "draw,user,rx,0,tx,0,carrier", eavesdropper=2)[0]
    Multicarrier(16 carriers, 4 transmit antennas, receivers with [2, 2], eavesdropper with 2, noise 1)
    """
    if (names := parse_axes(axes)) is None:
        raise InvalidInputError("channels_from needs the array's axes, such as 'draw,user,rx,tx'.")
    if eavesdropper is None and eavesdroppers is None:
        raise InvalidInputError(
            "No eavesdropper was named, and forgetting one overstates every rate. Pass eavesdropper= with a "
            "user's index or an array, or eavesdropper=False."
        )
    is_cell = isinstance(array, np.ndarray) and array.dtype == object and array.size in array.shape
    is_cell = is_cell and all(map(np.ndim, array.flat))
    entries = {"array": entry_of(_users(list(array.flat) if is_cell else array, names, is_cell))}
    for index, x in enumerate(listeners := listed_eavesdroppers(eavesdropper, eavesdroppers)):
        found = _as_array(x, name := f"eavesdropper[{index}]")
        listeners[index] = found.item() if found.ndim == 0 and found.dtype.kind in "iu" else name
        entries[name] = entry_of(found)
    space = _InMemory(Path("channels_from"), entries, "matlab" if is_cell else "numpy")
    draws = Draws(space, "array", None, names, users, noise, eavesdropper_noise, listeners)
    return [draws.channel(draw) for draw in range(draws.count)]


class _InMemory(Workspace):
    def error(self, text: str) -> InvalidInputError:
        return InvalidInputError(text.replace(" (--axes)", ""))


def _users(array: Any, axes: Axes, is_cell: bool) -> Any:
    """The array; or a cell, if it lists the users, which may differ in their antennas."""
    if not (isinstance(array, list | tuple) and array):
        return _as_array(array, "array")
    parts = [_as_array(x, f"array[{k}]") for k, x in enumerate(array)]
    if len(parts) == 2 and parts[0].ndim >= 5 and not np.iscomplexobj(parts[1]):
        raise InvalidInputError(
            "array is a pair, as Sionna's (real, imaginary) and (gains, delays) are. Pass one complex "
            "frequency response, as from paths.cfr(..., out_type='numpy'). If they are two users or two "
            "draws, join them with np.stack."
        )
    if is_cell or axes[0] == "user" or ("user" not in axes and parts[0].ndim == len(axes)):
        return list(map(entry_of, parts))
    if axes[0] in ("rx", "tx") and axes[-1] in ("carrier", "draw") and "user" not in axes and parts[0].ndim:
        raise InvalidInputError(
            f"array is a list of arrays with {parts[0].ndim} axes, and {len(axes)} are named. If they are "
            f"the users, and MATLAB has dropped a last axis of length 1, leave {axes[-1]!r} out of the axes. "
            f"If the list is the axis {axes[0]!r}, join it with np.stack."
        )
    return _as_array(array, "array")


def _as_array(value: Any, name: str) -> Array:
    array = checks.as_array(value, name)
    if array.dtype.kind not in "iufc":
        hint = " For a file, use load_channels." * isinstance(value, str | Path)
        raise InvalidInputError(f"{name} must be an array of numbers, not a {type(value).__name__}.{hint}")
    return array
