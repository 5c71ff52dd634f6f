"""What a file holds, as a tree that is unpacked only where it is asked for."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from cvxsec import checks
from cvxsec.errors import InvalidInputError

# The name of the one array of a .npy or text file.
SOLE = "(the file's array)"
MAX_DEPTH = 32


class Entry(NamedTuple):
    """`load` gives a numeric array, a string, a list of entries (a cell) or a dict of them (a struct)."""

    description: str
    load: Callable[[], Any]
    readable: bool = True
    column_axis: str | None = None  # what a table's header says that the columns are, if not tx
    remark: str = ""  # what was left out of a table, which its reader must be told


class Allowance:
    """The bytes that may still be unpacked from one file."""

    def __init__(self) -> None:
        self.left = checks.MAX_FILE_BYTES

    def check(self, size: int, what: str) -> None:
        if size > self.left:
            raise InvalidInputError(
                f"{what} would unpack to {size / 2**30:,.2f} GiB, and the limit for one file is 2 GiB."
            )

    def spend(self, shape: Sequence[int], item_size: int, what: str) -> None:
        """Numbers count as doubles, since that is what they become."""
        size = math.prod(map(int, shape)) * max(item_size, 8)
        self.check(size, what)
        self.left -= size


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def item_size(dtype: np.dtype[Any]) -> int:
    return max(dtype.itemsize, 16) if dtype.kind == "c" or dtype.names else dtype.itemsize


def unusable(description: str, reason: str) -> Entry:
    def refuse() -> None:
        raise InvalidInputError(reason)

    return Entry(description, refuse, readable=False)


def cell_of(entries: list[Entry], shape: Sequence[int]) -> list[Entry]:
    """A vector of cells as a list. A grid of cells has no one order, so it becomes a list of its rows."""
    if sum(size > 1 for size in shape) <= 1:
        return entries
    width = len(entries) // shape[0]
    rows = [entries[start : start + width] for start in range(0, len(entries), width)]
    return [entry_of(cell_of(row, shape[1:])) for row in rows]


def densify(shape: tuple[int, int], values: Any, rows: Any, starts: Any) -> Any:
    """A matrix from compressed columns. Unless they are checked, SciPy crashes on damaged indices."""
    matrix = csc_array((values, rows.astype(int), starts.astype(int)), shape=shape)
    matrix.check_format()
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError("a sparse matrix has wrong indices")
    return matrix.toarray()


def entry_of(value: Any) -> Entry:
    """For a value that is already unpacked."""
    if isinstance(value, np.ndarray):
        return Entry(shape_text(value.shape), lambda: value)
    if isinstance(value, dict):
        return Entry(f"struct of {', '.join(list(value)[:8])}", lambda: value)
    return Entry("text" if isinstance(value, str) else f"cell of {len(value)}", lambda: value)
