"""Block successive maximisation: Algorithm 1 of the paper, with the corrections of docs/method.md."""

from cvxsec.convex.stepper import ConvexStepper
from cvxsec.methods.bsmm_safeguards import Safeguards, first_price, sweep_until_stalled
from cvxsec.methods.gauss_seidel import Sweeper
from cvxsec.methods.joint import run_joint
from cvxsec.methods.price_search import PriceBracket
from cvxsec.methods.residual import Progress


def algorithm_1(sweeper: Sweeper, progress: Progress) -> bool:
    """Sweep at each price, and search for the price at which the power is 1. Says if nothing more is needed.

    The numbers are those of the printed lines. `progress` keeps the best feasible point (line 22).
    """
    bracket = PriceBracket(first_price(progress))  # 1: lambda^min and lambda^max
    guards = Safeguards(sweeper, progress)
    while guards.search_goes_on():  # 2
        price = bracket.price  # 3
        for point, gain in sweeper.sweeps(guards.start, price):  # 4 to 11: eq. 29 for k = 1, ..., K
            power = guards.keep(point)
            if guards.must_stop():
                return progress.must_stop()
            if guards.sweeps_have_converged(gain, price, power):  # 12 to 14
                break
        if guards.price_is_found(bracket, point, power):
            return True
        bracket.report(power)  # 15 to 19: too little power lowers the price, and too much raises it
    return False


def run_bsmm(stepper: ConvexStepper, progress: Progress, *, coupled: bool) -> None:
    """Improve `progress` by sweeps. Where they stall against a constraint, take joint steps."""
    feasible = stepper.instance.feasible
    if progress.must_stop():
        return
    if feasible.plain or (feasible.has_power and not coupled):
        finished = algorithm_1(Sweeper(stepper, progress.run), progress)
    else:
        finished = sweep_until_stalled(Sweeper(stepper, progress.run, with_power=True), progress)
    if not (finished or feasible.plain):
        run_joint(stepper, progress)
