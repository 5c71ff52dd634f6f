"""An objective other than the plain weighted sum, with any targets for the rates, in normalised units."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxsec.model.objectives import Objective
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE

# What rounding leaves of a rate that is 0, as a share of the log-dets whose difference it is.
_RATE_ROUNDING = 1e-14
_BY_PROBLEM = ("full_power", "targets", "enough")


@dataclass(frozen=True, eq=False)
class Goal:
    objective: Objective
    full_power: Array  # (B,): the power at the first limit, in the objective's unit
    targets: Array | None = None  # (B, rates): -inf where a rate has none
    enough: Array | None = None  # (B,): if given, the only question is whether this score can be reached

    def take(self, rows: Array) -> "Goal":
        arrays = (getattr(self, name) for name in _BY_PROBLEM)
        return Goal(self.objective, *(None if x is None else x[rows] for x in arrays))  # type: ignore[arg-type]

    @classmethod
    def joined(cls, goals: Sequence["Goal"]) -> "Goal":
        columns = ([getattr(goal, name) for goal in goals] for name in _BY_PROBLEM)
        return cls(goals[0].objective, *(None if x[0] is None else np.concatenate(x) for x in columns))  # type: ignore[arg-type]

    @property
    def key(self) -> Hashable:
        """Goals with equal keys can be joined. The unit of power hides an objective's own numbers."""
        kinds = None if self.targets is None else np.sign(self.targets[0]).tobytes()
        return self.objective.__class__.__name__, kinds

    def is_met(self, rates: Array, sizes: Array) -> Array:
        """`sizes` are those of the log-dets whose differences the rates are."""
        if self.targets is None:
            return np.ones(len(rates), bool)
        rounding = _RATE_ROUNDING * sizes.max(axis=1, keepdims=True)
        return np.asarray((rates >= self.targets * (1 - FEASIBILITY_TOLERANCE) - rounding).all(axis=1))


class Tangent(NamedTuple):
    """The Lagrangian of a goal at a point: on_rates . R - power_cost x (the share of the first limit).

    A design that meets the targets, and whose Lagrangian is `level` + g, scores at most `raised(score, g)`.
    """

    on_pieces: Array  # (B, P)
    on_rates: Array  # (B, rates)
    on_targets: Array  # (B, rates): the part of `on_rates` that the targets bring
    power_cost: Array  # (B,)
    level: Array
    score: Array  # whether or not the point meets the targets
    power: Array  # in the objective's unit
