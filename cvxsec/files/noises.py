"""The noise powers that a channel's file holds."""

from typing import Any

import numpy as np

from cvxsec.files import stored
from cvxsec.files.workspace import Workspace


def are_names(given: Any) -> bool:
    """Whether it names a variable, or one for each node."""
    return all(isinstance(x, str) for x in _listed(given))


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) and given else [given]


def read_noises(
    files: list[tuple[Workspace, int]],
    noise: Any,
    eavesdropper_noise: Any,
    picked: list[int],
    places: list[int | None],
) -> tuple[Any, Any]:
    """The receivers' and the eavesdroppers'. Each of the two is given, or names a variable, or is None.

    Each file comes with its number of users. `picked` are the receivers among those, and `places` has each
    eavesdropper's index, or None if it is no user.
    """
    space, are_users = files[0][0], bool(places) and None not in places
    name, noise = (noise, None) if are_names(noise) else (None, noise)
    if are_names(eavesdropper_noise):
        eavesdropper_noise = read_power(space, eavesdropper_noise, len(places), "eavesdropper_noise")
    has_own = not stored.is_ours(space) or stored.number(space, "has_eavesdropper") > 0
    needs_own = eavesdropper_noise is None and bool(places) and has_own and not are_users
    kept = _of_users(files, name, is_needed=noise is None)
    kept_own = _default_power(space, "eavesdropper_noise", len(places), is_needed=needs_own)
    if eavesdropper_noise is None and not are_users:
        # A stored value that only repeats the stored noise follows a new one, as the default does.
        follows = np.ndim(noise) == 0 and noise is not None and np.array_equal(kept, kept_own)
        eavesdropper_noise = None if follows else kept_own
    if noise is None and np.ndim(kept):
        follows = eavesdropper_noise is None and are_users
        return kept[..., picked], kept[..., places] if follows else eavesdropper_noise
    return (1.0 if kept is None else kept) if noise is None else noise, eavesdropper_noise


def _of_users(files: list[tuple[Workspace, int]], name: Any, *, is_needed: bool) -> Any:
    """Each file's for its own users, if several have one. Else the one file's for all."""

    def read(space: Workspace, count: int) -> Any:
        if name is None:
            return _default_power(space, "noise", count, is_needed=is_needed)
        return read_power(space, name, count, "noise")

    first = "noise" if name is None else _listed(name)[0]
    holders = [space for space, _ in files if {first, first.split(".")[0]} & set(space.entries)] or [
        files[0][0]
    ]
    if len(holders) == 1 or not is_needed:
        return read(holders[0], sum(count for _, count in files))
    found = [read(space, count) for space, count in files]
    if all(np.array_equal(x, found[0]) and np.ndim(x) == 0 for x in found):
        return found[0]
    if lacking := [space for (space, _), x in zip(files, found) if x is None or np.ndim(x) > 1]:
        raise lacking[0].error("It has no noise power for each of its users, and others have. Pass noise=.")
    return np.concatenate([np.broadcast_to(x, count) for (_, count), x in zip(files, found)])


def read_power(space: Workspace, name: Any, count: int, argument: str) -> Any:
    """A variable that holds one power, or one for each of so many nodes."""
    if (found := _as_powers(space, _numbers(space, name), count)) is None:
        raise space.error(
            f"{name} must be one power, or one for each of its {count} nodes. Or pass {argument}=."
        )
    return found


def _default_power(space: Workspace, name: str, count: int, *, is_needed: bool) -> Any:
    """None if there is no such variable. In a dump it may be noise samples, which say nothing."""
    is_ours = stored.is_ours(space)
    if name not in space.entries and not (is_ours and is_needed):
        return None
    value = _numbers(space, name) if is_needed or space.entries[name].readable else None
    if (
        value is not None
        and not is_ours
        and (value.imag.any() or (value.size > count and value.real.min() < 0))
    ):
        return None
    return read_power(space, name, count, name) if is_needed else _as_powers(space, value, count)


def _numbers(space: Workspace, name: Any) -> Any:
    """An array, or None. A cell, or a list of names, gives a number for each entry."""
    value = space.get(name) if isinstance(name, str) else list(map(space.get, name))
    if isinstance(value, list):
        entries = [space.load(x) for x in value] if isinstance(name, str) else value
        is_flat = all(isinstance(x, np.ndarray) and x.size == 1 for x in entries)
        value = np.array([x.item() for x in entries]) if is_flat else None
    return value if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size else None


def _as_powers(space: Workspace, value: Any, count: int) -> Any:
    if value is None or value.imag.any():
        return None
    value = value.real.astype(float)
    if stored.is_ours(space) and (carriers := stored.carriers(space)) and value.size > max(count, 1):
        return value if value.shape == (*carriers, count) else None
    if value.size == count > 1:
        return value.ravel()
    return value.flat[0].item() if (value == value.flat[0]).all() or value.size == 1 else None
