"""The record of a run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np

from cvxsec.methods.run import STAGES
from cvxsec.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd


class Step(NamedTuple):
    """A BSMM sweep, a joint step, or a point on the engine's path. The iterate may be infeasible."""

    method: str
    weighted_sum_rate: float  # nats
    lagrangian: float  # nats: what the step maximises, the weighted sum rate less prices and penalties
    power: float  # NaN if the problem has no total power limit
    power_price: float  # nats per unit of power
    convex_solves: int  # so far
    seconds: float  # since the start of the run


class History(Sequence[Step]):
    """The steps of a run, first to last. `table` is the same as a DataFrame.

    The engine's part is the path of the start that won, from its first point.
    """

    def __init__(self, rows: Array) -> None:
        self.records = rows

    @classmethod
    def ending_at(cls, rows: Array, value: float, sense: int) -> "History":
        """From records whose last column has each design's value, or NaN. `sense` is -1 if less is better."""
        # A step may pass the answer by its tolerances, or on the samples that the design was made on.
        best = np.minimum(np.fmax.accumulate(sense * rows[:, -1]), sense * value)
        best[-1:] = sense * value
        rows[:, -1] = sense * best
        return cls(rows)

    @property
    def best(self) -> Array:
        """At each step, the best `value` of a design so far that meets every limit; NaN before the first.

        The steps of a CVXPY method are not measured. With uncertain nodes, all but the last are the search's
        own estimates.
        """
        return self.records[:, -1].copy()

    def __len__(self) -> int:
        return len(self.records)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> "History": ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return History(self.records[index])
        stage, value, lagrangian, power, price, solves, seconds = self.records[index, :-1].tolist()
        return Step(STAGES[int(stage)], value, lagrangian, power, price, int(solves), seconds)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and np.array_equal(self.records, other.records, equal_nan=True)

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self), columns=list(Step._fields))

    def __repr__(self) -> str:
        counts = np.bincount(self.records[:, 0].astype(int), minlength=len(STAGES))
        parts = [f"{count} {stage}" for stage, count in zip(STAGES, counts) if count]
        return f"History({', '.join(parts) or 'no'} steps)"
