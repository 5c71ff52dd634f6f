"""Gauss-Seidel sweeps over eq. 29 at one power price."""

from collections.abc import Iterator

import numpy as np

from cvxsec.convex.stepper import ConvexStepper
from cvxsec.convex.surrogate import block_surrogate
from cvxsec.methods.extrapolation import Anderson
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Bsmm
from cvxsec.numerics.linalg import outer, psd_factor
from cvxsec.presolve.feasible_set import Point


class Sweeper:
    """Raises the Lagrangian f - price (power - 1) a block at a time.

    With `with_power`, the total power is a constraint of each block instead, and the price should be 0.
    """

    def __init__(self, stepper: ConvexStepper, run: Run, *, with_power: bool = False) -> None:
        self.stepper, self.run, self.with_power = stepper, run, with_power
        self.instance, self.feasible = stepper.instance, stepper.instance.feasible
        self._power_matrix = self.feasible.power_matrix()[0, 0]

    def power(self, point: Point) -> float:
        return float(self.feasible.power(point.factors)[0])

    def lagrangian(self, point: Point, price: float) -> float:
        return float(self.instance.value(point.factors)[0]) - price * (self.power(point) - 1)

    def sweep(self, point: Point, price: float) -> Point:
        """Solve each block in turn, and keep its answer only if it is no worse."""
        for k in range(self.instance.blocks):
            if self.run.seconds_left() <= 0:
                break
            surrogate = block_surrogate(self.instance, point.factors[0], k, price * self._power_matrix)
            found = self.stepper.maximise(
                surrogate, point, with_power=self.with_power, time_limit=self.run.seconds_left()
            )
            self.run.convex_solves += 1
            if found is None or not self._allowed(found):
                continue
            if surrogate.value(found.factors[0, [k]]) >= surrogate.value(point.factors[0, [k]]):
                point = found
        return point

    def sweeps(self, point: Point, price: float) -> Iterator[tuple[Point, float]]:
        """Each sweep's point, and what it added to the Lagrangian."""
        anderson, level = Anderson(), self.lagrangian(point, price)
        earlier = outer(point.factors)
        while True:
            before, point = outer(point.factors), self.sweep(point, price)
            after = outer(point.factors)
            reached = self.lagrangian(point, price)
            guess = anderson.guess(before, after)
            for direction in [after - earlier] if guess is None else [guess - after, after - earlier]:
                point, reached = self._line_search(point, reached, direction, price)
            gain, level, earlier = reached - level, reached, before
            power = self.power(point)
            self.run.record("bsmm", level + price * (power - 1), level, power, price)
            yield point, gain

    def _line_search(
        self, point: Point, level: float, direction: np.ndarray, price: float
    ) -> tuple[Point, float]:
        """Go along a direction, doubling the distance while the Lagrangian rises."""
        origin = outer(point.factors)
        for distance in 2.0 ** np.arange(-1, Bsmm.LONGEST_DOUBLING + 1):
            trial = Point(self.feasible.confine(psd_factor(origin + distance * direction)), point.aux)
            trial_level = self.lagrangian(trial, price)
            if trial_level <= level or not self._allowed(trial, Bsmm.EXTRAPOLATION_OVERSHOOT):
                break
            point, level = trial, trial_level
        return point, level

    def _allowed(self, point: Point, tolerance: float = Bsmm.SOLVER_OVERSHOOT) -> bool:
        violations = np.abs(self.feasible.project(self.feasible.excess(point))[0])
        return bool(violations[0 if self.with_power else 1 :].max(initial=0) <= tolerance)
