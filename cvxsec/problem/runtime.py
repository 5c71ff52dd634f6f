"""What surrounds long work: a progress bar, and the number of threads."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _NoBar:
    def update(self, count: int = 1) -> None:
        pass

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        pass


@contextmanager
def progress_bar(progress: bool | None, total: int | None, unit: str) -> Iterator[Any]:
    """A bar with `update(count)`. By default it appears after two seconds, in a terminal or a notebook."""
    if progress is None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield _NoBar()
        return
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm warns and falls back to text, which is fine.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    with tqdm(
        total=total, unit=f" {unit}", delay=0 if progress else 2, miniters=0, leave=bool(progress)
    ) as bar:
        yield bar


_lock = threading.Lock()
_users = 0
_limiter: Any = None


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads only slow small matrices down, and oversubscribe the cores in parallel jobs."""
    global _users, _limiter
    with _lock:
        if _users == 0:
            _limiter = _controller().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()


_is_worker = ContextVar("is_worker", default=False)


@contextmanager
def as_worker() -> Iterator[None]:
    """For one of several processes or threads that already share out the cores."""
    token = _is_worker.set(True)
    try:
        yield
    finally:
        _is_worker.reset(token)


def cores() -> int:
    """How many threads the engine takes by default."""
    return 1 if _is_worker.get() else _all_cores()


@cache
def _all_cores() -> int:
    """Those that this process may use, which a container or a scheduler may limit."""
    import joblib

    return int(joblib.cpu_count())
