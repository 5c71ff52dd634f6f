"""Opens a file of any supported kind as named variables."""

import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.files.entries import SOLE, Allowance, Entry
from cvxsec.files.json_files import read_json
from cvxsec.files.matlab_v5 import MatV5
from cvxsec.files.numbers import plain_characters
from cvxsec.files.numpy_files import read_npy, read_npz
from cvxsec.files.octave_text import is_octave_text, read_octave_text
from cvxsec.files.paths import as_path
from cvxsec.files.scipy_files import is_matlab_v4, read_matlab_v4, read_matrix_market
from cvxsec.files.text import read_text
from cvxsec.numerics.linalg import Array

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB 5", b"Octave-1-", b"\x80", b"\x1f\x8b")


class Workspace:
    """The variables of one open file."""

    def __init__(self, path: Path, entries: dict[str, Entry], kind: str) -> None:
        self.path, self.entries = path, entries
        self.from_matlab = path.suffix.lower() == ".mat" or kind in ("matlab", "octave")
        is_table = kind == "sheets" or (kind == "octave" and path.suffix.lower() != ".mat")
        # The name of the one matrix of a file that holds nothing else, and so needs no naming.
        self.sole = next(iter(entries)) if SOLE in entries or (is_table and len(entries) == 1) else None
        self._loaded: dict[int, tuple[Entry, Any]] = {}

    def error(self, text: str) -> InvalidInputError:
        """An error that goes on to list what the file holds."""
        return InvalidInputError(f"{self.path}: {text} The file holds: {_listing(self.entries)}.")

    def load(self, entry: Entry) -> Any:
        if id(entry) not in self._loaded:
            with _own_errors(self.path):
                self._loaded[id(entry)] = entry, entry.load()
            if entry.remark:
                warnings.warn(f"{self.path}: {entry.remark}", CvxsecWarning, stacklevel=2)
        return self._loaded[id(entry)][1]

    def get(self, name: str) -> Any:
        """A variable's value. Dots reach into a struct, or into a cell by a number from 0."""
        if not isinstance(name, str):
            raise self.error(f"A variable's name must be a string, not {name!r}.")
        if name in self.entries:
            return self.load(self.entries[name])
        value: Any = self.entries
        for depth, part in enumerate(parts := re.split(r"[./]", name.strip("/"))):
            members = dict(zip(map(str, range(len(value))), value)) if isinstance(value, list) else value
            if not isinstance(members, dict) or part not in members:
                inside = (
                    f" {'.'.join(parts[:depth])} holds: {_listing(members)}."
                    if depth and isinstance(members, dict)
                    else ""
                )
                raise self.error(f"There is no variable {name!r}.{inside}")
            value = self.load(members[part])
        return value

    def numeric(self, value: Any, name: str) -> Array:
        """The value as an array of doubles."""
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            with np.errstate(invalid="ignore"):
                return value.astype(complex if value.dtype.kind == "c" else float, copy=False)
        if isinstance(value, dict):
            raise self.error(
                f"{name} is a struct; name one of its fields, as in '{name}.{next(iter(value), 'x')}'. "
                f"It holds: {_listing(value)}."
            )
        if isinstance(value, list):
            raise self.error(f"{name} is a cell of {len(value)}; name one entry, as in '{name}.0'.")
        raise self.error(f"{name} does not hold numbers.")

    def only_name(self, argument: str) -> str:
        if len(self.entries) != 1:
            raise self.error(f"Say which variable to read, with {argument}.")
        return next(iter(self.entries))


def load_matrix(path: Any, name: str | None = None) -> Array:
    """One numeric array from a .mat, .npz, .npy, HDF5, .xlsx, .json or text file, in double precision.

    Args:
        path: the file. A .mat array has the shape that MATLAB shows.
        name: the variable, if the file holds several. "data.H" reaches into a struct, "H.0" into a cell.
    """
    with open_workspace(path) as workspace:
        name = workspace.only_name("name=") if name is None else name
        return np.array(workspace.numeric(workspace.get(name), name), order="C")


@contextmanager
def open_workspace(path: Any) -> Iterator[Workspace]:
    source = as_path(path)
    with ExitStack() as resources:
        with _own_errors(source):
            if not source.is_file():
                raise InvalidInputError(
                    "it is a folder, not a file." if source.is_dir() else "there is no such file."
                )
            entries, kind = _entries(source, resources)
        yield Workspace(source, entries, kind)


def _entries(path: Path, resources: ExitStack) -> tuple[dict[str, Entry], str]:
    """The variables, and the kind of file that its first bytes show."""
    file, allowance, suffix = resources.enter_context(path.open("rb")), Allowance(), path.suffix.lower()
    start = file.read(2056)
    file.seek(0)
    if not start:
        raise InvalidInputError("the file is empty.")
    if start.startswith(b"\x93NUMPY") or (suffix == ".npy" and not start.startswith(b"PK")):
        return read_npy(path, allowance), "numpy"
    if suffix in (".npz", ".npy") or re.match(rb"(?s)PK\x03\x04.{26}[ -~]+\.npy", start):
        return read_npz(resources.enter_context(zipfile.ZipFile(file)), allowance), "numpy"
    # These two libraries are slow to load.
    is_matlab = start.startswith(b"MATLAB 7.3")
    if is_matlab or any(start[at : at + 8] == _HDF5 for at in (0, 512, 1024, 2048)):
        import h5py

        from cvxsec.files.hdf5 import read_group

        return read_group(
            resources.enter_context(h5py.File(file, "r")), allowance
        ), "matlab" if is_matlab else "hdf5"
    if suffix in (".xlsx", ".xlsm"):
        from cvxsec.files.excel import read_workbook

        return read_workbook(file, allowance), "sheets"
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return MatV5(file, allowance).entries(), "matlab"
    if is_matlab_v4(start):
        return read_matlab_v4(file, allowance), "matlab"
    if suffix == ".mat" and (start.startswith(_BINARY) or b"\0" in start):
        raise InvalidInputError(
            "it is truncated, or not a MATLAB file. In MATLAB or Octave, save it with -v7."
        )
    if start.startswith(_BINARY):
        raise InvalidInputError(
            "it is not text. The formats are .mat, .npz, .npy, HDF5, .xlsx, .json and text such as CSV."
        )
    allowance.check(path.stat().st_size, "the file")
    if start.lower().startswith(b"%%matrixmarket"):
        return {SOLE: read_matrix_market(file.read(), allowance)}, "text"
    text = plain_characters(file.read().decode(json.detect_encoding(start), "surrogateescape"))
    if suffix == ".json":
        return read_json(text), "json"
    if is_octave_text(text):
        return read_octave_text(text, allowance), "octave"
    return {SOLE: read_text(text, suffix)}, "text"


@contextmanager
def _own_errors(path: Path) -> Iterator[None]:
    """The libraries raise errors of every kind on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InvalidInputError as error:
        raise InvalidInputError(f"{path}: {error}") from None
    except PermissionError as error:
        raise InvalidInputError(f"{path}: {error.strerror}.") from error
    except Exception as error:
        raise InvalidInputError(
            f"{path}: the file is damaged or truncated ({str(error) or type(error).__name__})."
        ) from error


def _listing(entries: dict[str, Entry]) -> str:
    shown = [
        f"one array ({x.description})" if name == SOLE else f"{name} ({x.description})"
        for name, x in entries.items()
    ]
    return ", ".join(shown[:40]) + (f" and {len(shown) - 40} more" if len(shown) > 40 else "") or "nothing"
