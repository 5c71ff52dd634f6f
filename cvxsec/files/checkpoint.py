"""A sweep's finished results, on disk: JSON lines that are only ever appended."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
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
        with self._own_errors("cannot be used"):
            if self.path.exists() and self.path.stat().st_size:
                self._read()
            else:
                self._append(_HEADER + b"\n")

    @contextmanager
    def _own_errors(self, fault: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InvalidInputError(f"checkpoint {self.path} {fault}: {error.strerror or error}.") from error

    def _read(self) -> None:
        with self.path.open("rb") as file:
            try:
                # Two sweeps that start together each write a header. Only the first one counts.
                header = json.JSONDecoder().raw_decode(file.readline(1000).decode())[0]
            except ValueError:
                header = None
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise InvalidInputError(
                    f"{self.path} exists and is not a cvxsec checkpoint. It was left alone; "
                    "choose another path."
                )
            if (version := header.get("format_version")) != VERSION:
                raise InvalidInputError(
                    f"{self.path} has checkpoint format version {version}, and this cvxsec reads version "
                    f"{VERSION}. Upgrade cvxsec."
                )
            for line in file:
                checksum, _, body = line.rstrip().partition(b" ")
                if checksum == b"%08x" % zlib.crc32(body):
                    self.results.update(json.loads(body))

    def add(self, results: dict[str, Any]) -> None:
        if results:
            body = json.dumps(results, separators=(",", ":")).encode()
            with self._own_errors(
                "keeps its earlier rows, from which the same call goes on, but takes no more"
            ):
                # The line breaks keep it apart from a torn line before it, and from a late header after it.
                self._append(b"\n%08x %s\n" % (zlib.crc32(body), body))

    def _append(self, data: bytes) -> None:
        # One write, so that another sweep's cannot land inside it.
        with self.path.open("ab", buffering=len(data) + 2) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
