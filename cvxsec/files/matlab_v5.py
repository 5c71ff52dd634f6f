"""Reads MATLAB's v5 format (save -v6 and -v7) with SciPy, one checked variable at a time.

SciPy trusts the sizes and type codes in a file, so a damaged one can exhaust memory or crash the
process. Each variable's structure is therefore walked first.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from cvxsec.files.entries import MAX_DEPTH, Allowance, Entry, cell_of, densify, entry_of, shape_text, unusable

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_TEXT_TYPES = (1, 2, 4, 16, 17, 18)
_PEEK = 4096
# Unpacking goes this far past a variable's end, so that zlib reaches its checksum.
_SPARE = 8


class _Element(NamedTuple):
    kind: int
    data: memoryview
    whole: memoryview  # with its tag and padding


class _Header(NamedTuple):
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str


class MatV5:
    def __init__(self, file: IO[bytes], allowance: Allowance) -> None:
        self.file, self.allowance, self.preamble = file, allowance, file.read(128)
        self.endian = "<" if self.preamble[126:] == b"IM" else ">"

    def entries(self) -> dict[str, Entry]:
        entries, end, position = {}, self.file.seek(0, io.SEEK_END), 128
        while position < end:
            self.file.seek(position)
            kind, size = struct.unpack(self.endian + "II", self.file.read(8))
            _require(position + 8 + size <= end, "it ends in the middle of a variable")
            _require(kind in (_MATRIX, _COMPRESSED), "a variable has an unknown type")
            start = self._bytes(position, kind, min(size, 16 * _PEEK), _PEEK)
            header = self._header(self._elements(memoryview(start)[8:]))
            (unpacked,) = struct.unpack_from(self.endian + "I", start, 4)
            label = {_CELL: " cell", _STRUCT: " struct", _CHAR: " text", _SPARSE: " sparse"}.get(
                header.kind, ""
            )
            if header.name and (label or header.kind in _NUMERIC):
                entries[header.name] = Entry(
                    shape_text(header.shape) + label,
                    partial(self._load, header, position, kind, size, unpacked),
                )
            elif header.name:
                entries[header.name] = unusable("object", f"{header.name} is a MATLAB object, not an array.")
            position += 8 + size
        return entries

    def _bytes(self, position: int, kind: int, size: int, limit: int, *, to_end: bool = False) -> bytes:
        self.file.seek(position)
        stored = self.file.read(8 + size)
        if kind == _MATRIX:
            return stored
        stream = zlib.decompressobj()
        unpacked = stream.decompress(memoryview(stored)[8:], limit)
        # Some of MATLAB's streams lack their end marker. They are whole if they hold all that the tag says.
        is_whole = stream.eof or len(unpacked) == limit - _SPARE
        _require(is_whole or not to_end, "a compressed variable is cut short")
        return unpacked

    def _load(self, header: _Header, position: int, kind: int, size: int, unpacked: int) -> Any:
        self.allowance.check(
            max(unpacked, 8 * math.prod(header.shape) * (header.kind in _NUMERIC)), header.name
        )
        variable = next(
            self._elements(memoryview(self._bytes(position, kind, size, 8 + unpacked + _SPARE, to_end=True)))
        )
        checked = self._checked(variable, header.name, 0)
        return _convert(
            scipy.io.loadmat(io.BytesIO(self.preamble + checked), spmatrix=False)[header.name]
        ).load()

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        while len(data):
            kind, size = struct.unpack_from(self.endian + "II", data)
            start = 8
            if kind >> 16:
                kind, size, start = kind & 0xFFFF, kind >> 16, 4
                _require(size <= 4, "a small element is too long")
            _require(start + size <= len(data), "an element is cut short")
            end = (start + size + 7) // 8 * 8 if size else 8
            yield _Element(kind, data[start : start + size], data[:end])
            data = data[end:]

    def _header(self, elements: Iterator[_Element]) -> _Header:
        flags = next(elements)
        _require(flags.kind == 6 and len(flags.data) == 8, "an array's flags are wrong")
        (bits,) = struct.unpack_from(self.endian + "I", flags.data)
        shape = (
            ()
            if bits & 0xFF == _OPAQUE
            else tuple(np.frombuffer(next(elements).data, self.endian + "i4").tolist())
        )
        _require(min(shape, default=0) >= 0 and len(shape) <= 32, "an array's shape is wrong")
        return _Header(bits & 0xFF, bool(bits & 0x800), shape, bytes(next(elements).data).decode("latin1"))

    def _checked(self, matrix: _Element, name: str, depth: int) -> bytes:
        """The element's bytes, with objects and function handles replaced by empty arrays."""
        _require(matrix.kind == _MATRIX and depth < MAX_DEPTH, "a cell or struct is malformed")
        empty = struct.pack(self.endian + "II", _MATRIX, 0)
        if not len(matrix.data):
            return empty
        parts = list(self._elements(matrix.data))
        header, content = self._header(iter(parts)), parts[3:]
        count = math.prod(header.shape)
        if header.kind not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC):
            return empty
        _require(len(header.shape) >= 2, "an array's shape is wrong")
        self.allowance.spend(header.shape, 16 if header.is_complex else 8, name)
        if header.kind in (_CELL, _STRUCT):
            kept = parts[: 3 if header.kind == _CELL else 5]
            if header.kind == _STRUCT:
                (width,) = struct.unpack(self.endian + "i", content[0].data)
                _require(width > 0, "a struct's field names are wrong")
                count *= len(content[1].data) // width
            _require(len(parts) == len(kept) + count, "a cell or struct has the wrong number of entries")
            body = b"".join(
                [*(x.whole for x in kept), *(self._checked(x, name, depth + 1) for x in parts[len(kept) :])]
            )
            return struct.pack(self.endian + "II", _MATRIX, len(body)) + body
        if header.kind == _CHAR:
            _require(len(content) == 1 and content[0].kind in _TEXT_TYPES, "a string is malformed")
        else:
            expected = 1 + header.is_complex + 2 * (header.kind == _SPARSE)
            _require(
                len(content) == expected and all(x.kind in _ITEM_SIZES for x in content),
                "an array's data are malformed",
            )
            sizes_fit = all(len(x.data) == count * _ITEM_SIZES[x.kind] for x in content)
            _require(sizes_fit or header.kind == _SPARSE, "an array's data do not fit its shape")
        return bytes(matrix.whole)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _convert(value: Any) -> Entry:
    if sp.issparse(value):
        return entry_of(densify(value.shape, value.data, value.indices, value.indptr))
    value = np.asarray(value)
    if value.dtype.names:
        fields = {name: value[name].item() if value.size == 1 else value[name] for name in value.dtype.names}
        return entry_of({name: _convert(field) for name, field in fields.items()})
    if value.dtype == object:
        return entry_of(cell_of([_convert(item) for item in value.ravel() if item is not None], value.shape))
    return entry_of("\n".join(value.ravel().tolist()) if value.dtype.kind == "U" else value)
