"""Decides when a CVXPY method is done."""

import numpy as np

from cvxsec.convex.stepper import is_quick
from cvxsec.methods.direct import solve_direct
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Ending
from cvxsec.numerics.linalg import TINY
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance


class Progress:
    """Keeps the best feasible point of a method, and measures how far it is from stationary.

    At high SNR, steps and first-order residuals are small long before the end, and solver noise swamps
    them. So the residual is of second order: the value that Newton's method on the KKT conditions can
    still add from the point. Newton's point is only a yardstick; it never replaces the method's.
    """

    def __init__(self, instance: Instance, run: Run, start: Point, *, polish: bool) -> None:
        self.instance, self.run, self.polish = instance, run, polish
        self.point, self.value = start, float(instance.value(start.factors)[0])
        self._yardstick: Result | None = None
        self._measured_at = -np.inf
        self._hand_over = int(run.steps[0]) + (Ending.STEPS_BEFORE_POLISH if is_quick(instance) else 1)

    def offer(self, point: Point) -> float:
        """Keep a feasible point if it is the best so far. Gives its value."""
        value = float(self.instance.value(point.factors)[0])
        if value >= self.value:
            self.point, self.value = point, value
        return value

    def must_stop(self) -> bool:
        """Whether a limit is hit, or a polish should take over from a slow method."""
        return bool(self.run.exhausted()[0]) or (self.polish and self.run.steps[0] >= self._hand_over)

    def done(self, last_change: float) -> bool:
        """Whether to end, given how much the last iteration changed the value."""
        if (
            abs(last_change)
            > (Ending.CLOSE_FOR_POLISH if self.polish else Ending.CLOSE_FOR_RESIDUAL) * self._scale()
        ):
            return False
        if self.polish:
            return True
        aim = Ending.AIM * self.run.tol * self._scale()
        if self._yardstick is not None and self._yardstick.value[0] - self.value > aim:
            return False
        return self.residual() <= Ending.AIM * self.run.tol

    def residual(self) -> float:
        """The relative distance in value to the KKT point that Newton's method reaches from here."""
        if self._yardstick is None or self.value != self._measured_at:
            self._yardstick = solve_direct(self.instance, self.run.aside().with_effort(1), self.point)
            self._measured_at = self.value
        found = self._yardstick
        if not (found.stationary[0] or found.proved(self.run.tol)[0]):
            return np.inf
        return abs(found.value[0] - self.value) / self._scale()

    def result(self) -> Result:
        """The method's own point, with the multipliers of the KKT point beside it."""
        stationary = self.residual() <= self.run.tol
        assert self._yardstick is not None
        if stationary and not (self.instance.provable or self._yardstick.proved(self.run.tol)[0]):
            # A local optimum that is known not to be the best must not pass for an answer.
            best = solve_direct(self.instance, self.run.aside(), self._yardstick.point)
            stationary = best.value[0] - self.value <= self.run.tol * self._scale()
        result = Result.at(self.instance, self.point)
        result.multipliers, result.shares = self._yardstick.multipliers, self._yardstick.shares
        result.stationary[0] = stationary
        return result

    def _scale(self) -> float:
        return (
            abs(self.value)
            + Ending.LEAST_SCALE * min(1.0, float(np.abs(self.instance.gains).max()) ** 2)
            + TINY
        )
