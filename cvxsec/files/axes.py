"""Brings an array with named axes to the order draw, user, carrier, rx, tx."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import shape_text
from cvxsec.files.workspace import Workspace
from cvxsec.numerics.linalg import Array

_AXES = ("draw", "user", "carrier", "rx", "tx")
Axes = list[str | int]  # a name, or the one index to keep
# Paths differ from one another by over this share of their power, and so many times more than time steps do.
_ROUGH, _ROUGHER = 0.5, 10


def parse_axes(axes: Any) -> Axes | None:
    if axes is None:
        return None
    words = axes.replace(",", " ").lower().split() if isinstance(axes, str) else axes
    parsed = (
        [int(x) if re.fullmatch(r"-?[0-9]{1,18}", str(x)) else x for x in words]
        if isinstance(words, Sequence)
        else []
    )
    names = [x for x in parsed if not is_index(x)]
    if (
        not all(isinstance(x, str) and x in _AXES for x in names)
        or len(set(names)) < len(names)
        or "tx" not in names
    ):
        raise InvalidInputError(
            "axes must name each axis once, out of rx, tx, user, draw and carrier, and include tx, "
            f"as in 'rx,tx,user'. A whole number in place of a name picks that index. {axes!r} does not."
        )
    return parsed


def is_index(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def arrange(workspace: Workspace, array: Array, axes: Axes, name: str) -> Array:
    """Shape (draws, users, rx, tx), with 1 for an axis that is not named. Named carriers go before rx."""
    shape, text = array.shape, ",".join(map(str, axes))
    if len(axes) == 1 and array.size == max(shape, default=1):
        shape = (array.size,)
    elif axes == ["rx", "tx"] and array.ndim < 2:
        shape = (1, array.size)
    elif workspace.from_matlab:
        # MATLAB drops trailing axes of length 1.
        shape += (1,) * (len(axes) - array.ndim)
    if len(shape) != len(axes):
        raise workspace.error(
            f"{name} has shape {shape_text(array.shape)}, which does not fit the axes "
            f"{text!r}. Pass axes= (--axes) with one name for each axis."
        )
    for place, (axis, length) in enumerate(zip(axes, shape)):
        if isinstance(axis, int) and not -length <= axis < length:
            raise workspace.error(
                f"The axes {text!r} pick index {axis} of axis {place}, but {name} has shape "
                f"{shape_text(array.shape)}, and indices count from 0."
            )
    is_sionnas = len(axes) > 5 and axes[-1] == "carrier" and is_index(axes[-2])
    if is_sionnas and array.size and _has_paths(array.reshape(shape)[0]):
        raise workspace.error(
            f"{name} changes much along its last axis but one, and hardly along the last, as an impulse "
            "response over paths and time steps does. Pass the frequency response, as from Sionna's "
            "cir_to_ofdm_channel. If it is one, index that axis yourself and leave it out of the axes."
        )
    picked = array.reshape(shape)[tuple(x if isinstance(x, int) else slice(None) for x in axes)]
    wanted = [x for x in _AXES if x != "carrier" or x in axes]
    full = [x for x in axes if isinstance(x, str)] + [x for x in wanted if x not in axes]
    return picked.reshape(picked.shape + (1,) * (len(full) - picked.ndim)).transpose(
        [full.index(x) for x in wanted]
    )


def _has_paths(array: Array) -> bool:
    paths, steps = (np.sum(np.abs(np.diff(array, axis=x)) ** 2) for x in (-2, -1))
    return bool(paths > max(_ROUGH * np.sum(np.abs(array) ** 2), _ROUGHER * steps))
