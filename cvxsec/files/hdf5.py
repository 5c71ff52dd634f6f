"""Reads HDF5: plain, or as MATLAB (v7.3) and Octave write it, with the axes reversed."""

from functools import partial
from typing import Any

import h5py
import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import Allowance, Entry, cell_of, densify, item_size, shape_text, unusable

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("Real", "Imag"), ("Re", "Im"))


def read_group(group: Any, allowance: Allowance) -> dict[str, Entry]:
    entries = {}
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink | h5py.SoftLink):
            entries[name] = unusable("link", f"{name} is a link, which is not followed.")
        elif not name.startswith("#"):
            entries[name] = _entry(group[name], name, allowance)
    return entries


def _entry(node: Any, name: str, allowance: Allowance) -> Entry:
    kind = _matlab_class(node)
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return _octave_entry(node, name, allowance)
    if "MATLAB_object_decode" in node.attrs or kind == "function_handle":
        return unusable("object", f"{name} is a MATLAB object, not an array.")
    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        return Entry(f"{shape_text(shape)} sparse", partial(_sparse, node, shape, name, allowance))
    if isinstance(node, h5py.Group):
        if "pandas_type" in node.attrs:
            return unusable("pandas table", f"{name} is a pandas table. Read it with pd.read_hdf.")
        return Entry("struct", partial(read_group, node, allowance))
    if "MATLAB_empty" in node.attrs:
        return Entry("empty", lambda: "" if kind == "char" else np.zeros((0, 0)))
    if not isinstance(node, h5py.Dataset) or node.shape is None or h5py.check_string_dtype(node.dtype):
        return unusable("text", f"{name} does not hold numbers.")
    shape = node.shape[::-1] if _is_reversed(node) else node.shape
    if h5py.check_dtype(ref=node.dtype):

        def cell() -> list[Entry]:
            return cell_of(
                [_entry(node.file[x], name, allowance) for x in _array(node, name, allowance).ravel()], shape
            )

        return Entry(f"{shape_text(shape)} cell", cell)
    if kind == "char":
        return Entry("text", lambda: "".join(map(chr, _array(node, name, allowance).ravel())))
    return Entry(shape_text(shape), partial(_array, node, name, allowance))


def _octave_entry(node: Any, name: str, allowance: Allowance) -> Entry:
    kind, value = node["type"][()].decode(), read_group(node, allowance)["value"]
    if kind == "cell":

        def cell() -> list[Entry]:
            members, shape = value.load(), tuple(node["value/dims"][:32].tolist()[::-1])
            entries = [members[key] for key in sorted(members) if key != "dims"]
            return cell_of(
                [entries[i] for i in np.arange(len(entries)).reshape(shape, order="F").flat], shape
            )

        return Entry("cell", cell)
    is_full = isinstance(node["value"], h5py.Dataset) and "OCTAVE_EMPTY_MATRIX" not in node["value"].attrs
    if kind.endswith("struct") or (is_full and kind.endswith(("matrix", "scalar"))):
        return value
    return unusable(kind, f"{name} is an Octave {kind}. Save it as a full matrix.")


def _is_reversed(node: Any) -> bool:
    """MATLAB and Octave mark what they save. An array without their mark has the shape that h5py shows."""
    return bool(_matlab_class(node)) or not {"MATLAB_class", "OCTAVE_NEW_FORMAT"}.isdisjoint(
        node.parent.attrs
    )


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _array(node: Any, name: str, allowance: Allowance) -> Any:
    if node.external or node.is_virtual:
        raise InvalidInputError(f"{name} is stored in another file, which is not followed.")
    allowance.spend(node.shape, item_size(node.dtype), name)
    if node.dtype.names:
        # Asking for a known layout keeps HDF5 from following a damaged one.
        parts = next((pair for pair in _PART_NAMES if set(pair) == set(node.dtype.names)), None)
        if parts is None or any(node.dtype[i].kind not in "iuf" for i in range(2)):
            raise InvalidInputError(f"{name} holds records, not numbers.")
        records = np.asarray(node.astype([(part, "f8") for part in parts])[...])
        array = records.reshape(-1).view(complex).reshape(records.shape)
    else:
        array = np.asarray(node[...])
    return array.T if _is_reversed(node) else array


def _sparse(node: Any, shape: tuple[int, int], name: str, allowance: Allowance) -> Any:
    allowance.spend(shape, 16, name)
    if "data" not in node:
        return np.zeros(shape)
    return densify(shape, *(_array(node[part], name, allowance) for part in ("data", "ir", "jc")))
