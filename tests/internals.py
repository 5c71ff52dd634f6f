"""The tests' one way to the solver's insides, for what no public call can show."""

import numpy as np

import cvxsec as cs
from cvxsec.certificates.bounds import upper_bound
from cvxsec.methods.controller import run_direct
from cvxsec.methods.engine import multistart
from cvxsec.methods.feasibility import refutes
from cvxsec.methods.run import Run
from cvxsec.presolve.feasible_set import Point
from cvxsec.problem.prepare import prepare
from tests.helpers import random_problem


def instance_of(problem):
    return prepare(problem.form, cs.Clarabel())[0]


def instance_in_random_order(rng):
    base = random_problem(rng)
    return instance_of(
        cs.Problem(base.channel, base.weights, base.power, order=rng.permutation(len(base.weights)))
    )


class Optimum:
    """A problem's best point, in the solver's own coordinates and with a batch axis."""

    def __init__(self, problem):
        self.instance, self.scale = instance_of(problem), problem.weights.max()
        found, _ = run_direct(self.instance, Run())
        self.factors, self.multipliers, self.shares = found.point.factors, found.multipliers, found.shares

    def bound_at(self, factors, multipliers, target=-np.inf):
        """The bound from any point and multipliers, in the user's weights. It ends early at the target."""
        return (
            upper_bound(self.instance, factors, multipliers, np.full(1, target), 0, self.shares)[0]
            * self.scale
        )

    def gain_from(self, factors):
        """What one climb adds to the value at these factors, at which the gradient may be 0."""
        start = Point(factors, self.instance.zero().aux)
        found = multistart(self.instance, Run(starts=1), start)
        assert found.stationary[0]
        return found.value[0] - self.instance.value(factors)[0]

    def refutes(self, multipliers):
        """Whether these multipliers would pass as a proof that nothing is feasible."""
        return refutes(self.instance.feasible, multipliers)[0]
