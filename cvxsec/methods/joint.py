"""The joint step, a convex-concave procedure: linearise, then solve for all blocks under all constraints."""

import numpy as np

from cvxsec.convex.stepper import ConvexStepper
from cvxsec.convex.surrogate import joint_surrogate
from cvxsec.methods.extrapolation import Nesterov
from cvxsec.methods.feasibility import restore
from cvxsec.methods.residual import Progress
from cvxsec.methods.settings import Joint
from cvxsec.numerics.linalg import outer, psd_factor


def run_joint(stepper: ConvexStepper, progress: Progress, *, extrapolate: bool = True) -> None:
    """Step from the best point so far until `progress` says to end, or a plain step gains nothing."""
    instance, run = stepper.instance, progress.run
    momentum, linearised_at = Nesterov(), progress.point.factors
    for _ in range(Joint.MAX_STEPS):
        if progress.must_stop():
            return
        before, value = progress.point, progress.value
        surrogate = joint_surrogate(instance, linearised_at[0], before.factors[0])
        found = stepper.maximise(surrogate, before, with_power=True, time_limit=run.seconds_left())
        run.convex_solves += 1
        if found is not None:
            found, feasible, _ = restore(instance, found)
            if feasible[0]:
                progress.offer(found)
        gain, point = progress.value - value, progress.point
        power = instance.feasible.power(point.factors)[0]
        run.record("joint", progress.value, progress.value, power, np.nan)
        if gain <= Joint.LEAST_GAIN * abs(value):
            # Only a step from the point itself is sure to rise.
            if not momentum.steps:
                return
            momentum.restart()
            linearised_at = point.factors
        elif progress.done(gain):
            return
        elif extrapolate:
            linearised_at = psd_factor(momentum.guess(outer(before.factors), outer(point.factors)))
        else:
            linearised_at = point.factors
