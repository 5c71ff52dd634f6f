"""A sweep's finished results, on disk: JSON lines that are only ever appended."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from cvxsec.errors import InvalidInputError
from cvxsec.files.paths import as_path

FORMAT, VERSION = "cvxsec-checkpoint", 1
_HEADER = json.dumps({"format": FORMAT, "format_version": VERSION}).encode()


class Checkpoint:
    """Results by key. A line that a kill tore, or that was damaged later, is passed over."""

    def __init__(self, path: Any) -> None:
        self.path: Path = as_path(path, "checkpoint")
        self.results: dict[str, Any] = {}
        try:
            if self.path.exists() and self.path.stat().st_size:
                self._read()
            else:
                self._append(_HEADER)
        except OSError as error:
            raise InvalidInputError(f"checkpoint {self.path} cannot be used: {error.strerror}.") from error

    def _read(self) -> None:
        with self.path.open("rb") as file:
            try:
                header = json.loads(file.readline(1000))
            except ValueError:
                header = None
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise InvalidInputError(
                    f"{self.path} exists and is not a cvxsec checkpoint. It was left alone; "
                    "choose another path."
                )
            if header.get("format_version") != VERSION:
                raise InvalidInputError(
                    f"{self.path} has checkpoint format version {header.get('format_version')}, "
                    "and this cvxsec "
                    f"reads version {VERSION}. Upgrade cvxsec."
                )
            for line in file:
                checksum, _, body = line.rstrip().partition(b" ")
                if checksum == b"%08x" % zlib.crc32(body):
                    self.results.update(json.loads(body))

    def add(self, results: dict[str, Any]) -> None:
        if results:
            body = json.dumps(results, separators=(",", ":")).encode()
            # Starting with the line break ends any torn line before it.
            self._append(b"\n%08x %s" % (zlib.crc32(body), body))

    def _append(self, data: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
