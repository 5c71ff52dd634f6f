"""The limits on a run, and its record."""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import Stop
from cvxsec.methods.settings import Deadline
from cvxsec.numerics.linalg import Array

STAGES = ("bsmm", "joint", "direct")
# The stage, the value, the Lagrangian, the power, its price, the convex solves and the seconds.
RECORD_COLUMNS = 7


class Run:
    """Counts and records the iterations of a batch of problems, and says when a limit is hit."""

    def __init__(
        self,
        batch: int = 1,
        tol: float = 1e-6,
        max_iter: int | None = None,
        deadline: float = np.inf,
        on_step: Callable[[], object] | None = None,
        *,
        starts: int | None = None,
        seed: int = 0,
    ) -> None:
        self.tol, self.deadline, self.on_step, self.starts, self.seed = tol, deadline, on_step, starts, seed
        self.max_iter = np.inf if max_iter is None else max_iter
        self.steps = np.zeros(batch, int)
        self.convex_solves = 0
        self.accuracy = 0.0  # if positive, no climb goes on for a smaller share of the value
        self._started = time.perf_counter()
        self._log: list[Array] | None = []

    def aside(self, batch: int = 1) -> "Run":
        """A run for checks and trials, which shares the deadline but not the count, and keeps no record."""
        run = Run(batch, self.tol, deadline=self.deadline, starts=self.starts, seed=self.seed)
        run._log, run.accuracy = None, self.accuracy
        return run

    def with_effort(self, starts: int | None, accuracy: float) -> "Run":
        """The same run, with the same count and record."""
        run = copy.copy(self)
        run.starts, run.accuracy = starts, accuracy
        return run

    @property
    def is_recorded(self) -> bool:
        return self._log is not None

    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def is_late_for(self, dimension: int) -> bool:
        """Whether the deadline has passed, and even a first step or a check would be felt."""
        return dimension > Deadline.FELT_DIMENSION and self.seconds_left() <= 0

    def make_room_for(self, dimension: int, started: float) -> float:
        """End a large run now, if work like that since `started` would not fit twice more. Gives the time."""
        now = time.perf_counter()
        if dimension > Deadline.FELT_DIMENSION and self.deadline - now < 2 * (now - started):
            self.deadline = min(self.deadline, now)
        return now

    def exhausted(self, ids: Any = 0) -> Any:
        return (self.steps[ids] >= self.max_iter) | (self.seconds_left() <= 0)

    def stop(self, index: int, stationary: bool) -> Stop:
        """Why a problem's run ended."""
        if stationary:
            return Stop.STATIONARY
        if self.steps[index] >= self.max_iter:
            return Stop.MAX_ITER
        return Stop.TIME_LIMIT if self.seconds_left() <= 0 else Stop.STALLED

    def record(self, stage: str, ids: Any, value: Any, lagrangian: Any, power: Any, price: Any) -> None:
        if self._log is None:
            return
        rows = np.empty((np.size(ids), RECORD_COLUMNS + 1))
        seconds = time.perf_counter() - self._started
        entries = (STAGES.index(stage), value, lagrangian, power, price, self.convex_solves, seconds, ids)
        for column, entry in enumerate(entries):
            rows[:, column] = entry
        self._log.append(rows)
        self.steps[ids] += 1
        if self.on_step is not None:
            self.on_step()

    def mark(self) -> int:
        return len(self._log or ())

    def forget(self, mark: int, ids: Array) -> None:
        """Drop from the record an attempt that led nowhere. It still counts against the limits."""
        if self._log is not None:
            self._log[mark:] = [rows[~np.isin(rows[:, -1], ids)] for rows in self._log[mark:]]

    def histories(self) -> list[Array]:
        """For each problem, a row a step."""
        rows = np.concatenate(self._log) if self._log else np.zeros((0, RECORD_COLUMNS + 1))
        counts = np.bincount(rows[:, -1].astype(int), minlength=len(self.steps))
        rows = rows[np.argsort(rows[:, -1], kind="stable"), :-1]
        return [rows[end - count : end] for count, end in zip(counts.tolist(), np.cumsum(counts).tolist())]
