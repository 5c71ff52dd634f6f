"""Algorithm 1 of the paper, corrected: sweeps at each price, and a search on the price."""

import numpy as np

from cvxsec.convex.stepper import ConvexStepper
from cvxsec.methods.feasibility import restore
from cvxsec.methods.joint import run_joint
from cvxsec.methods.price_search import PriceBracket
from cvxsec.methods.residual import Progress
from cvxsec.methods.sweeps import Sweeper
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import flatten

MAX_SWEEPS = 1500
# Prices in a row that may fail to improve the best point before the search counts as stalled.
_PATIENCE = 25


def run_bsmm(stepper: ConvexStepper, progress: Progress, *, coupled: bool) -> None:
    """Improve `progress` by sweeps. Where they stall against a constraint, take joint steps."""
    feasible = stepper.instance.feasible
    if progress.must_stop():
        return
    if feasible.plain or (feasible.has_power and not coupled):
        finished = _search_price(Sweeper(stepper, progress.run), progress)
    else:
        finished = _sweep_until_stalled(Sweeper(stepper, progress.run, with_power=True), progress)
    if not (finished or feasible.plain):
        run_joint(stepper, progress)


def _sweep_until_stalled(sweeper: Sweeper, progress: Progress) -> bool:
    """With the others fixed, no block can take what another will not first give up."""
    for count, (point, gain) in enumerate(sweeper.sweeps(progress.point, 0.0)):
        _offer(progress, point)
        if (
            progress.must_stop()
            or gain <= 1e-3 * abs(progress.value)
            or count >= (2 if progress.polish else 30)
        ):
            break
    return progress.must_stop() or (not progress.polish and progress.done(0.0))


def _search_price(sweeper: Sweeper, progress: Progress) -> bool:
    run, start = progress.run, progress.point
    bracket = PriceBracket(_first_price(sweeper.instance, start))
    over_power, fruitless, last_step = start, 0, run.steps[0] + MAX_SWEEPS
    patience = _PATIENCE if sweeper.feasible.plain else 5
    while fruitless < patience and run.steps[0] < last_step:
        best, price, small_gains = progress.value, bracket.price, 0
        # From the under-power end, a receiver that has gone silent may never come back.
        for point, gain in sweeper.sweeps(over_power, price):
            power = sweeper.power(point)
            _offer(progress, point, power)
            # The further the power is from 1, the less exact the sweeps need to be to say on which side.
            enough = max(3e-4 * price * min(abs(power - 1), 1) ** 2, 1e-4 * run.tol * abs(progress.value))
            small_gains = small_gains + 1 if gain <= enough else 0
            if progress.must_stop() or run.steps[0] >= last_step:
                return progress.must_stop()
            if small_gains >= 2 or gain <= 0.01 * enough:
                break
        if power > 0.99:
            over_power = point
        power_is_slack = bracket.at_floor and power < 1
        if (abs(power - 1) < 0.05 or power_is_slack) and progress.done(0.0):
            return True
        if power_is_slack or not sweeper.stepper.successes:
            break
        fruitless = 0 if progress.value > best + 1e-4 * run.tol * abs(best) else fruitless + 1
        bracket.report(power)
    return False


def _offer(progress: Progress, point: Point, power: float = 1.0) -> None:
    """Offer the feasible point that an iterate gives once it is scaled to the power limit."""
    instance = progress.instance
    scale = 1 / np.sqrt(power) if power > 1 or (power > 1e-12 and instance.feasible.shrinkable) else 1.0
    found, feasible, _ = restore(instance, Point(scale * point.factors, point.aux))
    if feasible[0]:
        progress.offer(found)


def _first_price(instance: Instance, start: Point) -> float:
    """The start's own marginal value of power, if that is positive; else a little less than one stream's."""
    terms = instance.terms
    at = terms.expand(start.factors)
    marginal = float(flatten(start.factors, 4) @ flatten(terms.pull_back(at, at.heard), 4))
    if marginal > 0:
        return marginal
    slope_at_zero = max(np.linalg.eigvalsh(terms.gradients(terms.expand(0 * start.factors))).max(), 1e-100)
    return float(0.7 * slope_at_zero / (1 + slope_at_zero))
