"""Paths, and writing that never leaves half a file."""

import itertools
import os
import shutil
import stat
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
    """A file that replaces the path only once it is whole. Where that is in use, it is kept beside it."""
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        try:
            os.replace(draft, target)
        except PermissionError as error:
            if target.exists() and not target.stat().st_mode & stat.S_IWUSR:
                raise
            # It is not read-only, but Windows replaces no file that Excel or a viewer holds open.
            names = (target.with_stem(f"{target.stem} ({i})") for i in itertools.count(2))
            kept = draft.rename(next(x for x in names if not x.exists()))
            raise InvalidInputError(
                f"Cannot write {path}: {error.strerror or error}. Another program may hold it open. "
                f"The result is in {kept} instead."
            ) from error
    except OSError as error:
        raise InvalidInputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            # The draft may have the target's read-only mode, and Windows deletes no such file.
            draft.chmod(0o600)
            draft.unlink()
