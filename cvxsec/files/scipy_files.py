"""The formats that SciPy reads whole: MATLAB's version 4, and Matrix Market."""

import io
import re
from typing import IO, Any

import numpy as np
import scipy.io

from cvxsec.files.entries import Allowance, Entry, entry_of


def is_matlab_v4(start: bytes) -> bool:
    """Its header's first number is below 5,000, and the fourth is 0 or 1. No text starts like that."""
    return b"\0\0" in start[:4] and start[12:16] in (bytes(4), b"\1\0\0\0", b"\0\0\0\1")


def read_matlab_v4(file: IO[bytes], allowance: Allowance) -> dict[str, Entry]:
    allowance.check(size := file.seek(0, io.SEEK_END), "the file")
    file.seek(0)
    # In memory, a damaged size cannot ask for more than there is.
    variables = scipy.io.loadmat(io.BytesIO(file.read(size)), spmatrix=False)
    return {name: _entry(value, name, allowance) for name, value in variables.items()}


def read_matrix_market(content: bytes, allowance: Allowance) -> Entry:
    """From memory, since on Windows SciPy cannot open a path that is not ASCII."""
    rows, columns, entries, layout, _, symmetry = scipy.io.mminfo(io.BytesIO(content))
    allowance.check(32 * max(rows * columns, entries), "the matrix")
    # SciPy fills with zeros what is missing from a triangle.
    lines = re.findall(rb"(?m)^[ \t]*[^%\s]", content)
    if (
        layout == "array"
        and symmetry != "general"
        and len(lines) <= rows * (columns + (-1 if "skew" in symmetry else 1)) // 2
    ):
        raise ValueError("entries are missing")
    return _entry(scipy.io.mmread(io.BytesIO(content), spmatrix=False), "the matrix", allowance)


def _entry(value: Any, name: str, allowance: Allowance) -> Entry:
    allowance.spend(value.shape, 16, name)
    value = value.toarray() if hasattr(value, "toarray") else value
    return entry_of("\n".join(np.ravel(value).tolist()) if value.dtype.kind == "U" else value)
