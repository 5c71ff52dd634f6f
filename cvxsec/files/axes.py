"""Brings an array with named axes to the order draw, user, rx, tx."""

from collections.abc import Sequence
from typing import Any

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import shape_text
from cvxsec.files.workspace import Workspace
from cvxsec.numerics.linalg import Array

_AXES = ("draw", "user", "rx", "tx")


def parse_axes(axes: Any) -> list[str] | None:
    if axes is None:
        return None
    names = axes.replace(",", " ").lower().split() if isinstance(axes, str) else axes
    valid = isinstance(names, Sequence) and all(name in _AXES for name in names)
    if not valid or len(set(names)) < len(names) or "tx" not in names:
        raise InvalidInputError(
            "axes must name each axis once, out of rx, tx, user and draw, and include tx, "
            f"as in 'rx,tx,user'; not {axes!r}."
        )
    return list(names)


def arrange(workspace: Workspace, array: Array, axes: list[str], name: str) -> Array:
    """Shape (draws, users, rx, tx), with 1 for the axes that are not named."""
    shape = array.shape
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
            f"{','.join(axes)!r}. Pass axes= (--axes) with one name for each axis."
        )
    full = axes + [axis for axis in _AXES if axis not in axes]
    return array.reshape(shape + (1,) * (4 - len(shape))).transpose([full.index(axis) for axis in _AXES])
