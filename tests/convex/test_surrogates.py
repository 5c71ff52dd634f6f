import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from cvxsec.convex.surrogate import block_surrogate, joint_surrogate
from cvxsec.numerics.linalg import energy
from tests.helpers import EXAMPLE1, EXAMPLE3, gaussian
from tests.internals import instance_in_random_order


@pytest.mark.parametrize("seed", range(12))
def test_surrogates_touch_and_stay_below(seed):
    rng = np.random.default_rng(seed)
    instance = instance_in_random_order(rng)
    size, price = instance.dimension, 0.3
    at = gaussian(rng, instance.blocks, size, size) / 3
    blocks = [(block_surrogate(instance, at, k, price * np.eye(size)), price) for k in range(instance.blocks)]
    for surrogate, charged in [*blocks, (joint_surrogate(instance, at), 0)]:
        free = list(surrogate.free)
        for distance in (1e-4, 0.1, 1, 5):
            moved = at.copy()
            moved[free] += distance * gaussian(rng, len(free), size, size)
            before, after = (instance.value(x[None])[0] - charged * energy(x, 3) for x in (at, moved))
            shortfall = after - before - (surrogate.value(moved[free]) - surrogate.value(at[free]))
            # Touching means that the shortfall is of second order.
            assert -1e-12 <= shortfall <= 500 * distance**2


def test_subproblem_is_eq_29_in_the_users_units():
    (first, _), listener = EXAMPLE1.channel.receivers, EXAMPLE1.channel.eavesdropper
    at, price = [np.diag([0.2, 0.1]), np.diag([0.3, 0.4])], 0.4
    interference = np.eye(2) + first @ at[1] @ first.T
    cost = price * np.eye(2) + 0.6 * listener.T @ listener / (1 + listener @ sum(at) @ listener.T)
    plain = cp.Variable((2, 2), PSD=True)
    cp.Problem(
        cp.Maximize(0.6 * cp.log_det(interference + first @ plain @ first.T) - cp.trace(cost @ plain))
    ).solve("CLARABEL")

    channel = cs.Channel([1e-6 * h for h in EXAMPLE1.channel.receivers], 1e-6 * listener, noise=1e-15)
    step = cs.Problem(channel, [0.6, 0.4], 1e-3).subproblem(0, at=[1e-3 * q for q in at], price=1e3 * price)
    step.problem.solve("CLARABEL")
    assert step.problem.is_dpp()
    np.testing.assert_allclose(1e3 * step.covariance.value, plain.value, atol=2e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "constraints", [[], [cs.PerAntennaPower([0.3, 0.8])], [lambda Q: cp.norm(sum(Q), "fro") <= 0.7]]
)
def test_the_optimum_is_a_fixed_point_of_each_subproblem(constraints):
    problem = EXAMPLE3.subject_to(*constraints)
    solution = problem.solve()
    for k in range(3):
        step = problem.subproblem(k, at=solution, price=solution.power_price)
        step.problem.solve("CLARABEL")
        np.testing.assert_allclose(step.covariance.value, solution.covariances[k], atol=1e-3)


def test_subproblem_serves_a_receiver_without_weight_or_power():
    for problem in (
        cs.Problem(EXAMPLE1.channel, [0, 1], 1, order=[0, 1]),
        EXAMPLE1.subject_to(cs.PerReceiverPower({0: 0})),
    ):
        step = problem.subproblem(0, at=[np.zeros((2, 2)), np.eye(2) / 2], price=0.5)
        step.problem.solve("CLARABEL")
        np.testing.assert_allclose(step.covariance.value, 0, atol=1e-6)
    with pytest.raises(cs.InvalidInputError, match="k must be"):
        EXAMPLE1.subproblem(2, at=[np.eye(2)] * 2, price=1)
