"""Hands surrogates to a backend, and trusts nothing that comes back."""

import cvxpy as cp
import numpy as np

from cvxsec.convex.backends import Backend, try_solve
from cvxsec.convex.program import LogDetProgram
from cvxsec.convex.surrogate import Surrogate
from cvxsec.errors import SolverFailedError
from cvxsec.numerics.linalg import outer, psd_factor
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance

# No feasible point uses more than 1. A low price may ask for far more, which tells the search nothing new.
_BLOCK_POWER_CAP = 8.0


def is_quick(instance: Instance) -> bool:
    """Whether a conic solver takes a step in well under a second."""
    return max(instance.dimension, instance.blocks) <= 8 and instance.dimension * instance.blocks <= 32


class ConvexStepper:
    """Keeps one compiled program for each set of free blocks."""

    def __init__(self, instance: Instance, backend: Backend) -> None:
        self.instance, self.backend = instance, backend
        self.successes = 0
        self.last_failure: str | None = None
        self._programs: dict[tuple[tuple[int, ...], bool], LogDetProgram] = {}

    def maximise(
        self, surrogate: Surrogate, point: Point, *, with_power: bool, time_limit: float
    ) -> Point | None:
        """The backend's maximiser, made PSD, or None if it failed. The factors must be square."""
        if self.backend.takes_blocks and self.instance.feasible.plain and not with_power:
            found, failure = self._from_matrices(surrogate, point, time_limit)
        else:
            found, failure = self._from_program(surrogate, point, with_power, time_limit)
        if found is None:
            self.last_failure = failure
        else:
            self.successes += 1
        return found

    def _from_program(
        self, surrogate: Surrogate, point: Point, with_power: bool, time_limit: float
    ) -> tuple[Point | None, str]:
        key = (surrogate.free, with_power)
        if key not in self._programs:
            cap = None if with_power else _BLOCK_POWER_CAP
            self._programs[key] = LogDetProgram(self.instance, surrogate, with_power=with_power, cap=cap)
        program = self._programs[key]
        program.load(surrogate, point)
        failure = try_solve(self.backend, program.problem, time_limit)
        if failure is not None:
            return None, failure
        return program.solution(point), f"it ended with the status {program.problem.status}"

    def _from_matrices(
        self, surrogate: Surrogate, point: Point, time_limit: float
    ) -> tuple[Point | None, str]:
        (k,), size = surrogate.free, self.instance.dimension
        try:
            answer = self.backend.solve_block(surrogate.as_block(outer(point.factors[0, k])), time_limit)
        except (cp.SolverError, SolverFailedError) as error:
            return None, str(error)
        if np.shape(answer) != (size, size) or not np.isfinite(answer).all():
            return None, f"solve_block must return a finite {size} x {size} matrix"
        factors = point.factors.copy()
        factors[0, k] = psd_factor(np.asarray(answer) if np.iscomplexobj(factors) else np.real(answer))
        return Point(factors, point.aux), ""
