"""What Algorithm 1 needs beyond its printed lines: where to start, what to keep, and when to end."""

import numpy as np

from cvxsec.methods import settings
from cvxsec.methods.feasibility import restore
from cvxsec.methods.gauss_seidel import Sweeper
from cvxsec.methods.price_search import PriceBracket
from cvxsec.methods.residual import Progress
from cvxsec.methods.settings import Bsmm
from cvxsec.numerics.linalg import flatten
from cvxsec.presolve.feasible_set import Point


class Safeguards:
    def __init__(self, sweeper: Sweeper, progress: Progress) -> None:
        self.sweeper, self.progress, self.run = sweeper, progress, progress.run
        self.start = progress.point
        self._last_step = self.run.steps[0] + Bsmm.MAX_SWEEPS
        self._patience = Bsmm.PATIENCE if sweeper.feasible.plain else Bsmm.PATIENCE_WITH_CONSTRAINTS
        self._fruitless, self._small_gains, self._best = 0, 0, progress.value

    def search_goes_on(self) -> bool:
        return self._fruitless < self._patience and self.run.steps[0] < self._last_step

    def must_stop(self) -> bool:
        return self.progress.must_stop() or self.run.steps[0] >= self._last_step

    def keep(self, point: Point) -> float:
        """Offer the iterate as a feasible point. Gives its own power."""
        power = self.sweeper.power(point)
        _offer_scaled(self.progress, point, power)
        return power

    def sweeps_have_converged(self, gain: float, price: float, power: float) -> bool:
        """The further the power is from 1, the less exact the sweeps need to be to say on which side."""
        enough = max(
            Bsmm.SWEEP_ACCURACY * price * min(abs(power - 1), 1) ** 2, self._progress(self.progress.value)
        )
        self._small_gains = self._small_gains + 1 if gain <= enough else 0
        return self._small_gains >= 2 or gain <= Bsmm.SURELY_SMALL * enough

    def price_is_found(self, bracket: PriceBracket, point: Point, power: float) -> bool:
        """Whether the best point is stationary. If it is not, get ready for the next price, or give up."""
        if power > Bsmm.RESTART_POWER:
            self.start = point
        power_is_slack = bracket.at_floor and power < 1
        if (abs(power - 1) < Bsmm.NEAR_FULL_POWER or power_is_slack) and self.progress.done(0.0):
            return True
        has_gained = self.progress.value > self._best + self._progress(self._best)
        self._fruitless = 0 if has_gained else self._fruitless + 1
        if power_is_slack or not self.sweeper.stepper.successes:
            self._patience = 0
        self._small_gains, self._best = 0, self.progress.value
        return False

    def _progress(self, value: float) -> float:
        return Bsmm.PROGRESS * self.run.tol * abs(value)


def first_price(progress: Progress) -> float:
    """The start's own marginal value of power, if that is positive; else a little less than one stream's."""
    terms, factors = progress.instance.terms, progress.point.factors
    at = terms.expand(factors)
    marginal = float(flatten(factors, 4) @ flatten(terms.pull_back(at, at.heard), 4))
    if marginal > 0:
        return marginal
    slope_at_zero = max(np.linalg.eigvalsh(terms.gradients(terms.expand(0 * factors))).max(), settings.FLOOR)
    return float(Bsmm.FIRST_PRICE * slope_at_zero / (1 + slope_at_zero))


def sweep_until_stalled(sweeper: Sweeper, progress: Progress) -> bool:
    """With the others fixed, no block can take what another will not first give up."""
    most = Bsmm.SWEEPS_BEFORE_POLISH if progress.polish else Bsmm.SWEEPS_BEFORE_JOINT
    for count, (point, gain) in enumerate(sweeper.sweeps(progress.point, 0.0)):
        _offer_scaled(progress, point, 1.0)
        if progress.must_stop() or gain <= Bsmm.STALL * abs(progress.value) or count >= most:
            break
    return progress.must_stop() or (not progress.polish and progress.done(0.0))


def _offer_scaled(progress: Progress, point: Point, power: float) -> None:
    """Offer the feasible point that an iterate gives at the power limit; and as it is, if less may be
    best."""
    instance = progress.instance
    may_scale = power > 1 or (power > Bsmm.LEAST_POWER and instance.feasible.shrinkable)
    scales = {1 / np.sqrt(power) if may_scale else 1.0} | (
        {1.0} if power < 1 and not instance.provable else set()
    )
    for scale in sorted(scales):
        found, feasible, _ = restore(instance, Point(scale * point.factors, point.aux))
        if feasible[0]:
            progress.offer(found)
