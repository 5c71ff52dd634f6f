"""SCS catches Ctrl-C itself, and reports that and other troubles only by printing."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any


class _Filter:
    """A stream that keeps SCS's complaints and passes on the rest, such as a verbose log."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.interrupted = False

    def write(self, text: str) -> int:
        self.interrupted |= text.startswith("Failure:interrupted")
        if not text.startswith(("Failure:", "WARNING - ", "ERROR: ")):
            self._stream.write(text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def watching_scs() -> Iterator[None]:
    """Hide the complaints, since every answer is checked, and pass a Ctrl-C on to Python."""
    # Threads that swapped sys.stdout in turn could leave the wrong one in place.
    if threading.current_thread() is not threading.main_thread() or sys.stdout is None:
        yield
        return
    stream = _Filter(sys.stdout)
    try:
        with redirect_stdout(stream):
            yield
    finally:
        if stream.interrupted:
            signal.raise_signal(signal.SIGINT)
