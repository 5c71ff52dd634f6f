"""The limits on a run, its record, and its result."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec.model.feasible_set import Point
from cvxsec.model.history import STAGES, Step
from cvxsec.model.linalg import Array


class Run:
    """Counts and records the iterations of a batch of problems, and says when a limit is hit."""

    def __init__(
        self,
        batch: int = 1,
        tol: float = 1e-6,
        max_iter: int | None = None,
        deadline: float = np.inf,
        on_step: Callable[[], object] | None = None,
    ) -> None:
        self.tol, self.deadline, self.on_step = tol, deadline, on_step
        self.max_iter = np.inf if max_iter is None else max_iter
        self.steps = np.zeros(batch, int)
        self.convex_solves = 0
        self._started = time.perf_counter()
        self._log: list[Array] = []

    def aside(self, batch: int = 1) -> "Run":
        """A run for checks and trials, which shares the deadline but not the count or the record."""
        return Run(batch, self.tol, deadline=self.deadline)

    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def exhausted(self, ids: Any = 0) -> Any:
        return (self.steps[ids] >= self.max_iter) | (self.seconds_left() <= 0)

    def limit_hit(self, index: int = 0) -> str | None:
        if self.steps[index] >= self.max_iter:
            return f"max_iter={self.max_iter} was reached"
        return "time_limit was reached" if self.seconds_left() <= 0 else None

    def record(self, stage: str, ids: Any, value: Any, lagrangian: Any, power: Any, price: Any) -> None:
        rows = np.empty((np.size(ids), len(Step._fields) + 1))
        seconds = time.perf_counter() - self._started
        entries = (STAGES.index(stage), value, lagrangian, power, price, self.convex_solves, seconds, ids)
        for column, entry in enumerate(entries):
            rows[:, column] = entry
        self._log.append(rows)
        self.steps[ids] += 1
        if self.on_step is not None:
            self.on_step()

    def mark(self) -> int:
        return len(self._log)

    def forget(self, mark: int, ids: Array) -> None:
        """Drop from the record an attempt that led nowhere. It still counts against the limits."""
        self._log[mark:] = [rows[~np.isin(rows[:, -1], ids)] for rows in self._log[mark:]]

    def histories(self) -> list[Array]:
        """For each problem, a row a step, with the columns of `Step`."""
        rows = np.concatenate(self._log) if self._log else np.zeros((0, len(Step._fields) + 1))
        counts = np.bincount(rows[:, -1].astype(int), minlength=len(self.steps))
        rows = rows[np.argsort(rows[:, -1], kind="stable"), :-1]
        return [rows[end - count : end] for count, end in zip(counts.tolist(), np.cumsum(counts).tolist())]


@dataclass
class Result:
    """The best points found for a batch, in the instance's units. A value of -inf marks no feasible point."""

    point: Point
    multipliers: Array
    value: Array
    stationary: Array
    bound: Array

    def take(self, rows: Array) -> "Result":
        arrays = (self.multipliers, self.value, self.stationary, self.bound)
        return Result(self.point.take(rows), *(array[rows] for array in arrays))

    def proved(self, tol: float) -> Array:
        return is_proved(self.value, self.bound, tol)

    def improve(self, rows: Array, other: "Result") -> None:
        """Keep, in these rows, the better of two points and the lower of two bounds."""
        mine = self.value[rows]
        # Within rounding, a checked point beats an unchecked one.
        margin = 1e-9 * np.abs(np.where(np.isfinite(mine), mine, 0)) + 1e-14 * (mine == 0)
        margin = margin * (self.stationary[rows].astype(int) - other.stationary)
        better = other.value > mine + margin
        columns = max(self.point.factors.shape[-1], other.point.factors.shape[-1])
        self.point = Point(widen(self.point.factors, columns), self.point.aux.copy())
        chosen = rows[better]
        self.point.factors[chosen] = widen(other.point.factors[better], columns)
        self.point.aux[chosen] = other.point.aux[better]
        for name in ("multipliers", "value", "stationary"):
            getattr(self, name)[chosen] = getattr(other, name)[better]
        self.bound[rows] = np.minimum(self.bound[rows], other.bound)


def is_proved(value: Any, bound: Any, tol: float) -> Any:
    """What "optimal" means, for numbers or arrays."""
    return np.isfinite(bound) & (bound - value <= tol * bound)


def widen(factors: Array, columns: int) -> Array:
    """A copy with zero columns added."""
    wider = np.zeros((*factors.shape[:-1], columns), factors.dtype)
    wider[..., : factors.shape[-1]] = factors
    return wider
