"""The layout of the files that cvxsec writes. docs/files.md describes it.

A record maps names to text, arrays, or lists of matrices. All three formats hold the same record.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from cvxsec import checks
from cvxsec.errors import InvalidInputError
from cvxsec.files.json_files import to_json
from cvxsec.files.paths import atomic_write
from cvxsec.files.workspace import Workspace
from cvxsec.numerics.linalg import Array

FORMAT, VERSION = "cvxsec", 7
SUFFIXES = (".npz", ".mat", ".json")


def write(record: dict[str, Any], path: Path) -> None:
    record = {"format": FORMAT, "format_version": VERSION} | record
    with atomic_write(path) as file:
        if path.suffix.lower() == ".mat":
            scipy.io.savemat(file, {key: _for_matlab(x) for key, x in record.items()}, do_compression=True)
        elif path.suffix.lower() == ".npz":
            flat: dict[str, Any] = {}
            for key, x in record.items():
                flat |= {f"{key}.{k}": y for k, y in enumerate(x)} if isinstance(x, list) else {key: x}
            np.savez_compressed(file, **flat)
        else:
            # Keyed by index, since a list of equal matrices would read back as one array.
            keyed = {key: dict(enumerate(x)) if isinstance(x, list) else x for key, x in record.items()}
            lines = (f"{json.dumps(k)}: {json.dumps(to_json(x), allow_nan=False)}" for k, x in keyed.items())
            file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _for_matlab(value: Any) -> Any:
    if not isinstance(value, list):
        return value if isinstance(value, str) or np.iscomplexobj(value) else np.asarray(value, float)
    return np.fromiter(value, object)[None]


def is_ours(space: Workspace) -> bool:
    """Whether cvxsec wrote the file. A newer version is refused."""
    if "format_version" not in space.entries or "format" not in space.entries:
        return False
    label = space.get("format")
    if not isinstance(label, str) or label != FORMAT:
        return False
    version = number(space, "format_version")
    if version not in range(1, VERSION + 1):
        raise InvalidInputError(
            f"{space.path} has format version {version:g}, and this cvxsec reads versions 1 to {VERSION}. "
            "Upgrade cvxsec to open a newer file."
        )
    return True


def vector(space: Workspace, name: str) -> Array:
    array = space.numeric(space.get(name), name).ravel()
    if np.iscomplexobj(array):
        raise space.error(f"{name} must be real.")
    return array


def number(space: Workspace, name: str) -> float:
    array = vector(space, name)
    if len(array) != 1:
        raise space.error(f"{name} must be one number.")
    return float(array[0])


def text(space: Workspace, name: str) -> str:
    value = space.get(name)
    if not isinstance(value, str):
        raise space.error(f"{name} must be text.")
    return value


def matrices(space: Workspace, name: str, count_name: str = "n_receivers") -> list[Array]:
    """As many matrices as a variable says."""
    count = number(space, count_name)
    if not 1 <= count <= checks.MAX_RECEIVERS:
        raise space.error(f"{count_name} is out of range.")
    return [matrix(space, f"{name}.{k}") for k in range(int(count))]


def carriers(space: Workspace) -> tuple[int, ...]:
    """The axis that each matrix has in front: none, or one for the carriers."""
    if "n_carriers" not in space.entries:
        return ()
    if (count := number(space, "n_carriers")) not in range(1, checks.MAX_CARRIERS + 1):
        raise space.error("n_carriers is out of range.")
    return (int(count),)


def matrix(space: Workspace, name: str) -> Array:
    array, front = space.numeric(space.get(name), name), carriers(space)
    if front and space.from_matlab and array.ndim == 2:
        # MATLAB drops a trailing axis of length 1.
        array = array[..., None]
    if array.ndim < 2 or array.shape[:-2] != front:
        raise space.error(f"{name} must be a matrix{' for each carrier' * bool(front)}.")
    return array


def eavesdroppers(space: Workspace) -> list[Array]:
    """G is a matrix for one eavesdropper, and a list for several."""
    if number(space, "n_eavesdroppers") > 1:
        return matrices(space, "G", "n_eavesdroppers")
    return [matrix(space, "G")] if number(space, "has_eavesdropper") else []


def listener_noise(space: Workspace) -> float | Array:
    """One number, one for each listener, or carriers x listeners."""
    array = space.numeric(space.get("listener_noise"), "listener_noise")
    is_by_carrier = array.ndim == 2 and array.shape[:1] == carriers(space) and len(array) > 1
    return array if is_by_carrier else array.ravel() if array.size > 1 else array.item()
