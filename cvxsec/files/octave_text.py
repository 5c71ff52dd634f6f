"""Reads the text that Octave's `save` writes by default: blocks that each start with "# name:"."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import MAX_DEPTH, Allowance, Entry, cell_of, entry_of, shape_text, unusable

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.M)
_FIELD = re.compile(r"^[#%] (\w+): (.*)\n?", re.M)
_NUMERIC = re.compile(r"(?:(?:float|complex|bool|u?int\d+|diagonal|sparse|null_) ?)*(?:matrix|scalar)|bool")


class _Block(NamedTuple):
    name: str
    kind: str
    fields: dict[str, str]
    data: str


def is_octave_text(text: str) -> bool:
    return _START.search(_unix(text[:10_000])) is not None


def read_octave_text(text: str, allowance: Allowance) -> dict[str, Entry]:
    _, *parts = _START.split(_unix(text))
    blocks = (
        _Block(name.strip(), kind.strip(), dict(_FIELD.findall(body)), _FIELD.sub("", body))
        for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3])
    )
    return {block.name: _entry(block, blocks, allowance, 0) for block in blocks}


def _unix(text: str) -> str:
    return re.sub(r"\r\n?", "\n", text)


def _entry(block: _Block, following: Iterator[_Block], allowance: Allowance, depth: int) -> Entry:
    """A cell, a struct or an object also takes its members from the blocks that follow."""
    if block.kind.endswith("string"):
        return entry_of(block.data.strip("\n"))
    shape, members = _shape(block), []
    for _ in range(math.prod(shape) if block.kind == "cell" else int(block.fields.get("length", 0))):
        member = next(following, None)
        if member is None or depth >= MAX_DEPTH:
            raise ValueError(f"{block.name} lacks a member")
        members.append((member.name, _entry(member, following, allowance, depth + 1)))
    if block.kind == "cell":
        by_row = np.arange(len(members)).reshape(shape, order="F").ravel()
        return entry_of(cell_of([members[index][1] for index in by_row], shape))
    if block.kind.endswith("struct"):
        return entry_of(dict(members))
    if _NUMERIC.fullmatch(block.kind):
        return Entry(shape_text(shape), partial(_array, block, shape, allowance))
    return unusable(block.kind, f"{block.name} is an Octave {block.kind}. Save full(double({block.name})).")


def _shape(block: _Block) -> tuple[int, ...]:
    if "ndims" in block.fields:
        return tuple(map(int, block.data.split()[: int(block.fields["ndims"])]))
    return int(block.fields.get("rows", 1)), int(block.fields.get("columns", 1))


def _array(block: _Block, shape: tuple[int, ...], allowance: Allowance) -> np.ndarray:
    is_complex = "complex" in block.kind
    allowance.spend(shape, 16 if is_complex else 8, block.name)
    words = re.sub(r"[(,)]", " ", re.sub(r"(?m)^[#%].*", "", block.data)).split()
    numbers = np.array(["nan" if word == "NA" else word for word in words], float)
    numbers = numbers[int(block.fields.get("ndims", 0)) :]
    is_sparse, is_diagonal = "sparse" in block.kind, "diagonal" in block.kind
    count = int(block.fields["nnz"]) if is_sparse else min(shape) if is_diagonal else math.prod(shape)
    width = 1 + is_complex + 2 * is_sparse
    # Octave ends every variable with a line break, so without one the last number may be cut.
    if len(numbers) != count * width or not block.data.endswith("\n"):
        raise InvalidInputError(f"{block.name} should be {shape_text(shape)}, but is damaged or truncated.")
    table = numbers.reshape(count, width)
    values = np.ascontiguousarray(table[:, -2:]).view(complex)[:, 0] if is_complex else table[:, -1]
    if not (is_sparse or is_diagonal):
        return values.reshape(shape, order="F" if "ndims" in block.fields else "C")
    places = table[:, :2].astype(int).T - 1 if is_sparse else np.tile(np.arange(count), (2, 1))
    matrix = np.zeros(shape, values.dtype)
    matrix.flat[np.ravel_multi_index(tuple(places), shape)] = values
    return matrix
