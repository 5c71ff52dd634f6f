"""A user's design beside cvxsec's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec.problem.solution import Solution

# A design within this share of the solution's value is level with it.
_LEVEL = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """From `Design.compare`. Distances are in the objective's units, and positive where the design is worse.

    Attributes:
        design: the one that was given.
        solution: the best that cvxsec finds for the same problem. If a feasible design beats its search, the
            solve goes on from that design.
    """

    design: Any
    solution: Solution

    @classmethod
    def of(cls, design: Any, options: dict[str, Any]) -> "Comparison":
        found = cls(design, design.problem.solve(**options))
        if found._counts and found.shortfall < -_LEVEL * abs(found.solution.value):
            again = cls(design, design.problem.solve(**options | {"init": design}))
            return max(found, again, key=lambda x: x.shortfall)
        return found

    @property
    def shortfall(self) -> float:
        """From the design's value to the solution's."""
        return (
            float(self.solution.problem.form.objective.sense * (self.solution.value - self.design.value))
            + 0.0
        )

    @property
    def gap(self) -> float:
        """From the design's value to the bound: the most that any design can gain on it.

        It may be infinite.
        """
        return self.shortfall + self.solution.gap

    @property
    def _counts(self) -> bool:
        return bool(
            self.design.feasible and (self.design.achievable or not self.design.problem.form.counts_rates)
        )

    def __repr__(self) -> str:
        solution, objective = self.solution, self.solution.problem.form.objective
        unit = f" {objective.unit.format('nats')}".rstrip()

        def distance(size: float, to: float) -> str:
            if abs(size) <= _LEVEL * abs(to):
                return "the design is level with it"
            share = f" ({100 * abs(size / to):.3g}%)" if to else ""
            return f"the design is {abs(size):.4g}{unit}{share} {'worse' if size > 0 else 'better'}"

        bound = f"{solution.bound:.6g}{unit}: {distance(self.gap, solution.bound)}"
        lines = [
            f"Comparison of the {objective.name}",
            f"  design  {self.design.value:.6g}{unit}",
            f"  cvxsec  {solution.value:.6g}{unit}, {solution.status}: "
            f"{distance(self.shortfall, solution.value)}",
            f"  bound   {bound if np.isfinite(solution.bound) else 'none is known for this problem'}",
        ]
        why = f"it breaks {'; '.join(self.design.broken)}" if self.design.broken else "a rate is below zero"
        return "\n".join(lines + [f"  The design does not count, since {why}."] * (not self._counts))
