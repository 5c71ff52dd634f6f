"""Reads .npy and .npz, without ever unpickling."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from cvxsec.files.entries import SOLE, Allowance, Entry, item_size, shape_text, unusable


def read_npy(path: Path, allowance: Allowance) -> dict[str, Entry]:
    return {SOLE: _entry(lambda: path.open("rb"), "the array", allowance)}


def read_npz(archive: zipfile.ZipFile, allowance: Allowance) -> dict[str, Entry]:
    members = {name.removesuffix(".npy"): name for name in archive.namelist() if name.endswith(".npy")}
    return {name: _entry(partial(archive.open, member), name, allowance) for name, member in members.items()}


def _entry(open_stream: Callable[[], IO[bytes]], name: str, allowance: Allowance) -> Entry:
    with open_stream() as stream:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return unusable(
            f"{shape_text(shape)} pickled objects",
            f"{name} holds pickled Python objects, which could run code and are never loaded. "
            "Save one array for each receiver instead, as in np.savez(path, H1=H1, H2=H2, G=G).",
        )

    def load() -> Any:
        allowance.spend(shape, item_size(dtype), name)
        with open_stream() as stream:
            array = npy.read_array(stream, allow_pickle=False)
            # An archive checks its checksum only at the end of a member.
            stream.read(1 << 16)
        return str(np.ravel(array)[0]) if dtype.kind == "U" and array.size == 1 else array

    return Entry("text" if dtype.kind in "US" else shape_text(shape), load)
