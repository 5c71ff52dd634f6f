"""Reads MATLAB's v7.3 format, which is HDF5 with the axes reversed."""

from functools import partial
from typing import Any

import h5py
import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import Allowance, Entry, cell_of, densify, item_size, shape_text, unusable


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
    if "MATLAB_object_decode" in node.attrs or kind == "function_handle":
        return unusable("object", f"{name} is a MATLAB object, not an array.")
    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        return Entry(f"{shape_text(shape)} sparse", partial(_sparse, node, shape, name, allowance))
    if isinstance(node, h5py.Group):
        return Entry("struct", partial(read_group, node, allowance))
    if "MATLAB_empty" in node.attrs:
        return Entry("empty", lambda: "" if kind == "char" else np.zeros((0, 0)))
    shape = node.shape[::-1]
    if h5py.check_dtype(ref=node.dtype):

        def cell() -> list[Entry]:
            return cell_of(
                [_entry(node.file[x], name, allowance) for x in _array(node, name, allowance).ravel()], shape
            )

        return Entry(f"{shape_text(shape)} cell", cell)
    if kind == "char":
        return Entry("text", lambda: "".join(map(chr, _array(node, name, allowance).ravel())))
    return Entry(shape_text(shape), partial(_array, node, name, allowance))


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _array(node: Any, name: str, allowance: Allowance) -> Any:
    if node.external or node.is_virtual:
        raise InvalidInputError(f"{name} is stored in another file, which is not followed.")
    allowance.spend(node.shape, item_size(node.dtype), name)
    if node.dtype.names:
        # Asking for a known layout keeps HDF5 from following a damaged one.
        if node.dtype.names != ("real", "imag") or any(node.dtype[i].kind not in "iuf" for i in range(2)):
            raise InvalidInputError(f"{name} holds records, not numbers.")
        return np.asarray(node.astype([("real", "f8"), ("imag", "f8")])[...]).view(complex).T
    return np.asarray(node[...]).T


def _sparse(node: Any, shape: tuple[int, int], name: str, allowance: Allowance) -> Any:
    allowance.spend(shape, 16, name)
    if "data" not in node:
        return np.zeros(shape)
    return densify(shape, *(_array(node[part], name, allowance) for part in ("data", "ir", "jc")))
