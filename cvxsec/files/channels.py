"""Channels from users' own files."""

import os
import re
import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.channel import Channel, by_name, warn_of_columns
from cvxsec.channels.multicarrier import AnyChannel, from_nodes
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.files import stored
from cvxsec.files.axes import Axes, arrange, is_index, parse_axes
from cvxsec.files.entries import shape_text
from cvxsec.files.migrations import open_upgraded
from cvxsec.files.noises import are_names, read_noises, read_power
from cvxsec.files.stored_additions import read_additions
from cvxsec.files.stored_hardware import StoredFormulas, read_hardware
from cvxsec.files.stored_nodes import restored_listeners, restored_nodes
from cvxsec.files.workspace import Workspace
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import Array


def load_channel(
    path: Any,
    receivers: Any = None,
    eavesdropper: Any = None,
    axes: Any = None,
    users: Any = None,
    noise: Any = None,
    eavesdropper_noise: Any = None,
    *,
    draw: int | None = None,
    eavesdroppers: Any = None,
    listeners: Any = None,
    listener_noise: Any = None,
) -> AnyChannel:
    """A channel from a .mat, .npz, .npy, HDF5, .xlsx, .json or text file. What is unclear is refused.

    Args:
        path: a file, or a list with one file for each receiver.
        receivers: the variable, or a list of variables, with the receivers. By default `H`, or `H1`,
            `H2`, ... A cell has one receiver in each entry. Dots reach into a struct.
        eavesdropper: a variable, another file, the index of a user, a list of these for several, or False
            for none. By default `G`, or `G1`, `G2`, ... A cell has one eavesdropper in each entry.
        eavesdroppers: the same list, under the name that `Channel` gives it.
        axes: the receivers' axes, out of rx, tx, user, draw and carrier, as in "tx,user,draw". A whole
            number picks one index of an axis, and `carrier` gives a `Multicarrier`. The eavesdropper's
            are the same, less user. Arrays are transposed, never conjugated.
        users: the users to keep as receivers, in this order. By default all but the eavesdropper.
        noise: as in `Channel`, or a variable, named as for `receivers`. By default `noise`, else 1.
        eavesdropper_noise: the same. By default the file's variable of that name, else a scalar `noise`.
        listeners: by name, a variable, another file or a user's index for each, as in {"warden": "W"}.
        listener_noise: as in `Channel`, or a variable.
        draw: which draw to take, if the file has several.
    """
    draws = Draws(
        path,
        receivers,
        eavesdropper,
        axes,
        users,
        noise,
        eavesdropper_noise,
        eavesdroppers,
        listeners,
        listener_noise,
    )
    if draw is None and draws.count > 1:
        raise InvalidInputError(
            f"{draws.source} holds {draws.count} draws. Pick one with draw= (--draw), "
            "or take all with load_channels (cvxsec sweep)."
        )
    if checks.integer(draw or 0, "draw", 0) >= draws.count:
        raise InvalidInputError(
            f"draw is {draw}, but the draws of {draws.source} count from 0 to {draws.count - 1}."
        )
    return draws.channel(draw or 0)


def load_channels(
    path: Any,
    receivers: Any = None,
    eavesdropper: Any = None,
    axes: Any = None,
    users: Any = None,
    noise: Any = None,
    eavesdropper_noise: Any = None,
    *,
    eavesdroppers: Any = None,
    listeners: Any = None,
    listener_noise: Any = None,
) -> list[AnyChannel]:
    """One channel for each index along the draw axis. The arguments are those of `load_channel`."""
    draws = Draws(
        path,
        receivers,
        eavesdropper,
        axes,
        users,
        noise,
        eavesdropper_noise,
        eavesdroppers,
        listeners,
        listener_noise,
    )
    return [draws.channel(draw) for draw in range(draws.count)]


class Draws:
    """Each node as an array of shape (draws, rx, tx), or (draws, carriers, rx, tx)."""

    def __init__(
        self,
        path: Any,
        receivers: Any,
        eavesdropper: Any,
        axes: Any,
        users: Any,
        noise: Any,
        eavesdropper_noise: Any,
        eavesdroppers: Any,
        listeners: Any = None,
        listener_noise: Any = None,
    ) -> None:
        paths, self.axes = list(path) if isinstance(path, list | tuple) else [path], parse_axes(axes)
        if not paths:
            raise InvalidInputError("path is an empty list.")
        with ExitStack() as resources:
            spaces = [
                x if isinstance(x, Workspace) else resources.enter_context(open_upgraded(x)) for x in paths
            ]
            main = spaces[0]
            if receivers is not None or isinstance(eavesdropper, str):
                _warn_of_lost_uncertainty(main)
            self.axes_are_assumed = axes is None and not stored.is_ours(main)
            self.source = ", ".join(str(space.path) for space in spaces)
            by_file = {space: self._receivers(space, receivers, len(spaces) > 1) for space in spaces}
            nodes = [node for space in spaces for node in by_file[space]]
            chosen = listed_eavesdroppers(eavesdropper, eavesdroppers)
            listening = [int(x) for x in (*chosen, *by_name(listeners).values()) if is_index(x)]
            picked = _pick_users(main, users, listening, len(nodes))
            self.receivers = [nodes[k] for k in picked]
            found = [[nodes[x]] if is_index(x) else self._eavesdroppers(main, x, resources) for x in chosen]
            self.eavesdroppers = [node for group in found for node in group]
            places = [x if is_index(x) else None for x, group in zip(chosen, found) for _ in group]
            self.noise, self.eavesdropper_noise = read_noises(
                [(space, len(by_file[space])) for space in spaces], noise, eavesdropper_noise, picked, places
            )
            self.listeners = {name: _one_draw(x) for name, x in restored_listeners(main).items()}
            is_stored = self.listeners and listener_noise is None
            self.listener_noise = stored.listener_noise(main) if is_stored else listener_noise
            self.hardware, self.additions = read_hardware(main), read_additions(main)
            for name, x in by_name(listeners).items():
                self.listeners[name], *more = (
                    [nodes[x]] if is_index(x) else self._eavesdroppers(main, x, resources)
                )
                if more or self.hardware:
                    raise main.error(
                        f"The listener {name!r} must be one node, on a channel without a surface or movable "
                        "antennas."
                    )
            if self.hardware or self.additions:
                if receivers is not None or spaces[1:] or not all(x is None or is_index(x) for x in chosen):
                    raise main.error(
                        "The nodes of a surface, of movable antennas, of formulas, of slots or with added "
                        "noise cannot be named one by one. Use users=."
                    )
                is_given = any(x is not None for x in (noise, eavesdropper_noise, listener_noise))
                if is_given and isinstance(self.hardware, StoredFormulas) and self.hardware.has_noise:
                    raise main.error("Its noise is a formula, so it takes no other.")
                end = len(nodes) + len(stored.eavesdroppers(main))
                spies = [k for x in chosen for k in (range(len(nodes), end) if x is None else [x])]
                self.places = [*picked, *spies, *range(end, end + len(self.listeners))]
            if are_names(listener_noise):
                self.listener_noise = read_power(main, listener_noise, len(self.listeners), "listener_noise")
        every = *self.receivers, *self.eavesdroppers, *self.listeners.values()
        counts = {len(node) for node in every}
        if len(counts) > 1 or counts == {0}:
            raise main.error(f"All nodes need the same number of draws, but have {sorted(counts)}.")
        self.count = counts.pop()
        if len({len(node[0].shape) for node in every}) > 1:
            raise main.error(
                "Some nodes have carriers and some have none. Name the axes of all with axes= (--axes)."
            )

    def channel(self, draw: int) -> AnyChannel:
        receivers, spies = ([node[draw] for node in nodes] for nodes in (self.receivers, self.eavesdroppers))
        listeners = {name: node[draw] for name, node in self.listeners.items()}
        try:
            channel = from_nodes(
                receivers, spies, self.noise, self.eavesdropper_noise, listeners, self.listener_noise
            )
            for own in filter(None, (self.additions, self.hardware)):
                channel = own.beside(channel, self.places)
            if self.additions and self.additions.places:
                channel = changed(channel, places=self.additions.places)
        except InvalidInputError as error:
            where = self.source + f", draw {draw}" * (self.count > 1)
            raise InvalidInputError(f"{where}: {error}") from None
        if self.axes_are_assumed and isinstance(channel, Channel):
            self.axes_are_assumed = False
            warn_of_columns(channel, "pass axes='tx,rx' (--axes) for the transpose", stacklevel=3)
        return channel

    def _receivers(self, space: Workspace, names: Any, file_each: bool) -> list[Array]:
        if stored.is_ours(space) and names is None:
            return [_one_draw(x) for x in restored_nodes(space, "H", stored.matrices(space, "H"))]
        listed = names if isinstance(names, list | tuple) else [names]
        nodes = []
        for name in _default_names(space, file_each) if names is None else listed:
            value = space.get(name)
            if isinstance(value, list):
                nodes += [
                    self._one_node(space, space.load(entry), f"{name}.{i}") for i, entry in enumerate(value)
                ]
                continue
            array = space.numeric(value, name)
            # Naming a matrix, or giving it a file, says that it is one receiver. A bare H does not.
            unclear = array.ndim == 2 and len(array) > 1 and names is None and name == "H" and not file_each
            unclear &= space.sole is None
            if self.axes is None and (array.ndim > 2 or unclear):
                rows = "'rx,tx' for one receiver, or 'user,tx' for one in each row"
                hint = rows if unclear else "'user,rx,tx', 'rx,tx,user' or 'tx,user,draw'"
                raise space.error(
                    f"The axes of {name} ({shape_text(array.shape)}) are unclear. "
                    f"Name them with axes= (--axes), such as {hint}."
                )
            _check_header(space, name, self.axes)
            nodes += list(arrange(space, array, self.axes or ["rx", "tx"], name).swapaxes(0, 1))
        return nodes

    def _one_node(self, space: Workspace, value: Any, name: str) -> Array:
        array, axes = space.numeric(value, name), self.axes or ["rx", "tx"]
        if "rx" not in axes and array.ndim == len(axes) and array.size > max(array.shape):
            # Beside single-antenna users, a node with several antennas has them along the user axis.
            axes = ["rx" if axis == "user" else axis for axis in axes]
        return arrange(space, array, [axis for axis in axes if axis != "user"], name)[:, 0]

    def _eavesdroppers(self, space: Workspace, choice: Any, resources: ExitStack) -> list[Array]:
        if choice is None and stored.is_ours(space):
            return [_one_draw(x) for x in restored_nodes(space, "G", stored.eavesdroppers(space))]
        if choice is None and "G" not in space.entries:
            if names := _numbered(space, "G")[1]:
                return [node for name in names for node in self._eavesdroppers(space, name, resources)]
            raise space.error(
                "No eavesdropper was named or found, and forgetting one overstates every rate. "
                "Pass eavesdropper= (--eavesdropper) with a variable, a file or a user's index, "
                "or eavesdropper=False (--no-eavesdropper)."
            )
        if choice is None and (others := _numbered(space, "G")[1]):
            text = f"G is the eavesdropper, and not {', '.join(others)}. To use those, pass eavesdropper=."
            warnings.warn(f"{space.path}: {text}", CvxsecWarning, stacklevel=5)
        name = "G" if choice is None else choice
        is_variable = isinstance(name, str) and (name in space.entries or name.split(".")[0] in space.entries)
        is_file = isinstance(name, str | os.PathLike) and (
            os.path.isfile(name) or (space.sole is not None and not is_variable)
        )
        if is_file and not (isinstance(name, str) and name in space.entries):
            space = resources.enter_context(open_upgraded(name))
            name = "G" if "G" in space.entries else space.only_name("a file that holds G or one array")
        value = space.get(name)
        _check_header(space, name, self.axes, any_node=True)
        values = [space.load(entry) for entry in value] if isinstance(value, list) and value else [value]
        return [self._one_node(space, each, name) for each in values]


def _warn_of_lost_uncertainty(space: Workspace) -> None:
    if stored.is_ours(space) and "uncertainty" in space.entries and space.get("uncertainty") != "{}":
        text = "it holds a Ball or a Fading, and a variable that is named gives only the centre."
        warnings.warn(f"{space.path}: {text}", CvxsecWarning, stacklevel=4)


def _one_draw(node: Any) -> Array:
    return np.fromiter([node], object)


def listed_eavesdroppers(eavesdropper: Any, eavesdroppers: Any) -> list[Any]:
    """None in the list stands for the file's own."""
    if eavesdropper is not None and eavesdroppers is not None:
        raise InvalidInputError("Give eavesdropper or eavesdroppers, not both.")
    choice = eavesdropper if eavesdroppers is None else eavesdroppers
    if choice is False:
        return []
    if hasattr(choice, "shape"):
        # An array or a tensor: of indices or names, or else one eavesdropper's own.
        array = checks.as_array(choice, "eavesdropper")
        return array.ravel().tolist() if array.ndim < 2 and array.dtype.kind in "iuU" else [array]
    return list(choice) if np.iterable(choice) and not isinstance(choice, str) else [choice]


def _numbered(space: Workspace, letter: str) -> tuple[bool, list[str]]:
    """Whether there are names such as H1 and H2; and those names in order, if none is skipped."""
    found = sorted(
        (int(match[1]), name) for name in space.entries if (match := re.fullmatch(rf"{letter}_?(\d+)", name))
    )
    counts = [number for number, _ in found] in (list(range(base, base + len(found))) for base in (0, 1))
    return bool(found), [name for _, name in found] if counts else []


def _check_header(space: Workspace, name: str, axes: Axes | None, *, any_node: bool = False) -> None:
    said, taken = space.entries[name].column_axis if name in space.entries else None, (axes or ["tx"])[-1]
    if said and said != taken and not ({said, taken} == {"rx", "user"} and (any_node or said == "rx")):
        raise space.error(
            f"Its header says that the columns are the axis {said!r}, and they would be read as {taken!r}. "
            f"If each row is a transmit antenna, pass axes='tx,{said}' (--axes)."
        )


def _default_names(space: Workspace, file_each: bool) -> list[str]:
    numbered, names = _numbered(space, "H")
    if "H" in space.entries and not numbered:
        return ["H"]
    if "H" not in space.entries and names:
        return names
    if space.sole is not None or (file_each and len(space.entries) == 1):
        return list(space.entries)
    fault = "has both H and numbered ones" if "H" in space.entries else "skips a number in H1, H2 and so on"
    fault = fault if numbered else "has no H, and no H1, H2 and so on"
    raise space.error(
        f"The receivers are unclear: the file {fault}. Name them with receivers= (--receivers)."
    )


def _pick_users(space: Workspace, users: Any, listening: list[int], count: int) -> list[int]:
    if users is None:
        picked = [k for k in range(count) if k not in listening]
    else:
        users = users.tolist() if hasattr(users, "tolist") else users
        listed = range(count)[users] if isinstance(users, slice) else users if np.iterable(users) else [users]
        picked = [checks.integer(k, "each of users", 0) for k in listed]
    everyone = picked + listening
    if outside := [k for k in everyone if not 0 <= k < count]:
        raise space.error(f"There is no user {outside[0]}; they count from 0 to {count - 1}.")
    if len(set(everyone)) < len(everyone):
        raise InvalidInputError(f"users={picked} repeats a user, or includes the eavesdropper.")
    return picked
