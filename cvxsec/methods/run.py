"""The limits on a run, and its record."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cvxsec.certificates.verdict import Stop
from cvxsec.methods.settings import Deadline
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.instance import Instance

STAGES = ("bsmm", "joint", "direct")
# The stage, the weighted sum rate, the Lagrangian, the power, its price, the convex solves, the seconds, and
# the objective if the point is known to be a design.
RECORD_COLUMNS = 8
NO_RECORDS = np.zeros((0, RECORD_COLUMNS))


@dataclass
class Run:
    """Counts and records the steps of a batch of problems, and says when a limit is hit."""

    steps: Array = field(default_factory=lambda: np.zeros(1, int))  # so far, for each problem
    tol: float = 1e-6
    max_iter: float = np.inf
    deadline: float = np.inf
    time_limit: float = np.inf
    on_steps: Callable[[int], object] = int
    starts: int | None = None
    seed: int = 0
    threads: int = 1
    defers_bound: bool = False  # whether a bound that cannot close is left out
    accuracy: float = 0.0  # if positive, no local solve goes on for a smaller share of the value
    convex_solves: int = 0
    started: float = field(default_factory=time.perf_counter)
    log: list[Sequence[Array]] = field(default_factory=list)  # records for each problem, in turn

    def take(self, rows: Array) -> "Run":
        """The same limits for some of the problems. What it records is not kept."""
        return replace(self, steps=self.steps[rows], log=[])

    def aside(self, batch: int = 1) -> "Run":
        """A run for checks and trials, which shares the deadline but neither the count nor the record."""
        return replace(self, steps=np.zeros(batch, int), max_iter=np.inf, on_steps=int, log=[])

    def with_effort(self, starts: int | None, accuracy: float | None = None) -> "Run":
        """The same run, with the same count and record."""
        return replace(self, starts=starts, accuracy=self.accuracy if accuracy is None else accuracy)

    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def grace(self, instance: Instance) -> float:
        """The seconds past the deadline that the search for a feasible point may take."""
        if instance.targets is not None:
            return min(Deadline.GRACE, self.time_limit)
        return Deadline.GRACE if instance.dimension > Deadline.FELT_DIMENSION else Deadline.SMALL_GRACE

    def is_late_for(self, dimension: int) -> bool:
        """Whether the deadline has passed, and even a first step or a check would be felt."""
        return dimension > Deadline.FELT_DIMENSION and self.seconds_left() <= 0

    def exhausted(self, more_steps: Array | int = 0) -> Array:
        return (self.steps + more_steps >= self.max_iter) | (self.seconds_left() <= 0)

    def on_wait(self) -> None:
        self.on_steps(0)

    def stop(self, index: int, stationary: bool) -> Stop:
        """Why a problem's run ended."""
        if stationary:
            return Stop.STATIONARY
        if self.steps[index] >= self.max_iter:
            return Stop.MAX_ITER
        return Stop.TIME_LIMIT if self.seconds_left() <= 0 else Stop.STALLED

    def record(self, stage: str, value: float, lagrangian: float, power: float, price: float) -> None:
        """One step of a CVXPY method."""
        seconds = time.perf_counter() - self.started
        self.add(
            [
                np.array(
                    [
                        [
                            STAGES.index(stage),
                            value,
                            lagrangian,
                            power,
                            price,
                            self.convex_solves,
                            seconds,
                            np.nan,
                        ]
                    ]
                )
            ]
        )

    def as_records(self, paths: Array) -> Array:
        """The steps of a call of the engine that has just ended."""
        records = np.empty((len(paths), RECORD_COLUMNS))
        records[:, 0], records[:, 1:5], records[:, 5] = (
            STAGES.index("direct"),
            paths[:, :4],
            self.convex_solves,
        )
        records[:, 6], records[:, 7] = time.perf_counter() - self.started - paths[:, 5], paths[:, 4]
        return records

    def add(self, records: Sequence[Array]) -> None:
        self.log.append(records)
        self.steps += (counts := np.array(list(map(len, records))))
        self.on_steps(int(counts.sum()))

    def history(self, index: int) -> Array:
        """A row for each step of a problem."""
        if len(self.log) == 1:
            return self.log[0][index]
        return np.concatenate([NO_RECORDS, *(records[index] for records in self.log)])
