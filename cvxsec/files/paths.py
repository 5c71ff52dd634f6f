"""Paths, and writing that never leaves half a file."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from cvxsec.errors import InvalidInputError


def as_path(path: Any, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InvalidInputError(
            f"{name} must be a file's path, not {type(path).__name__} {str(path)[:40]!r}."
        )
    return Path(os.path.expanduser(path))


def output_path(path: Any, suffixes: tuple[str, ...]) -> Path:
    """Check a destination before the work that fills it."""
    target = as_path(path)
    if target.suffix.lower() not in suffixes:
        raise InvalidInputError(f"{target}: the name must end in one of {', '.join(suffixes)}.")
    if target.is_dir() or not target.parent.is_dir():
        raise InvalidInputError(
            f"Cannot write {target}: {'it is a folder' if target.is_dir() else 'its folder does not exist'}."
        )
    return target


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces the path only once it is whole."""
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InvalidInputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            # The draft may have the target's read-only mode, and Windows deletes no such file.
            draft.chmod(0o600)
            draft.unlink()
