"""Reads MATLAB's version 4 format with SciPy, after checking each variable's size against the file's."""

import io
import struct
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.io

from cvxsec.files.entries import Allowance, Entry, shape_text

_ITEM_SIZES = (8, 4, 4, 2, 2, 1)
_TEXT, _SPARSE = 1, 2


def _header(data: bytes) -> tuple[int, tuple[int, int], int, int] | None:
    """The class, the shape, the name's length and the data's length; None if these bytes are no header."""
    for machine, endian in enumerate("<>" if len(data) >= 20 else ""):
        code, rows, columns, imaginary, name = struct.unpack_from(endian + "5i", data)
        precision, kind = divmod(code - 1000 * machine, 10)
        if 0 <= precision < 6 and kind <= _SPARSE and min(rows, columns) >= 0 < name and imaginary in (0, 1):
            return kind, (rows, columns), name, rows * columns * _ITEM_SIZES[precision] * (1 + imaginary)
    return None


def is_matlab_v4(start: bytes) -> bool:
    return _header(start) is not None


def read_matlab_v4(file: IO[bytes], allowance: Allowance) -> dict[str, Entry]:
    def load(name: str, position: int, size: int, shape: tuple[int, int]) -> Any:
        allowance.spend(shape, 16, name)
        file.seek(position)
        value = scipy.io.loadmat(io.BytesIO(file.read(size).ljust(128, b"\0")), variable_names=[name])[name]
        if hasattr(value, "toarray"):
            allowance.spend(value.shape, 16, name)
            return value.toarray()
        return "\n".join(np.ravel(value).tolist()) if value.dtype.kind == "U" else value

    entries, end, position = {}, file.seek(0, io.SEEK_END), 0
    while position < end:
        file.seek(position)
        header = _header(file.read(20))
        if header is None or position + 20 + header[2] + header[3] > end:
            raise ValueError("it ends in the middle of a variable")
        kind, shape, name_size, data_size = header
        name, size = file.read(name_size).strip(b"\0").decode("latin1"), 20 + name_size + data_size
        label = {_TEXT: "text", _SPARSE: "sparse"}.get(kind, shape_text(shape))
        entries[name] = Entry(label, partial(load, name, position, size, shape))
        position += size
    return entries
