import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from cvxsec import baselines
from tests.helpers import EXAMPLE1, EXAMPLE3, gaussian, random_problem
from tests.reference import with_floor


@pytest.mark.parametrize(
    ("weights", "value"),
    [([0.15, 0.2, 0.65], 0.387114), ([0.2, 0.1, 0.7], 0.332279), ([1 / 3] * 3, 0.630919)],
)
def test_zero_forcing(weights, value):
    solution = baselines.zero_forcing(cs.Problem(EXAMPLE3.channel, weights, 1))
    assert solution.weighted_sum_rate == pytest.approx(value, abs=5.1e-7)
    assert np.abs(EXAMPLE3.channel.eavesdropper @ sum(solution.covariances)).max() < 1e-14


def test_zero_forcing_when_the_receivers_hear_only_what_the_eavesdropper_does():
    row = gaussian(np.random.default_rng(0), 3)
    solution = baselines.zero_forcing(cs.Problem(cs.Channel([3 * row, 2j * row], row), power=10))
    assert (solution.status, solution.power) == ("optimal", 0)


def test_zero_forcing_without_a_null_space():
    assert not baselines.zero_forcing(cs.Problem(cs.examples.example2(1), power=1)).rates.any()
    assert not baselines.zero_forcing(with_floor(0.5, known_signal=True)).rates.any()
    with pytest.raises(cs.InfeasibleError, match="zero_forcing cannot"):
        baselines.zero_forcing(with_floor(0.5))


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_lies_between_the_baselines(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, antennas=3)
    if seed % 2:
        problem = problem.subject_to(
            cs.PerAntennaPower(0.25 * problem.power),
            cs.InterferenceLimit(gaussian(rng, 3), 0.3 * problem.power),
        )
    secure = [baselines.zero_forcing, baselines.uniform_power, baselines.time_division]
    secure += [baselines.gsvd] * (len(problem.weights) == 1 and not problem.constraints)
    best = problem.solve("direct").weighted_sum_rate
    assert all(scheme(problem).weighted_sum_rate <= best + 1e-9 for scheme in secure)
    assert best <= baselines.no_eavesdropper(problem).weighted_sum_rate + 1e-9


@pytest.mark.parametrize(
    ("constraint", "level"),
    [
        ([], 0.25),
        (cs.PerAntennaPower([0.2, 1]), 0.1),
        (cs.PerReceiverPower({1: 0.1}), 0.05),
        (cs.InterferenceLimit([1, 1], 0), 0),
        (cs.CovarianceLimit([[1, 0.7], [0.7, 1]]), 0.15),
        (lambda Q: cp.norm(sum(Q), "fro") <= 0.2 * np.sqrt(2), 0.1),
        (lambda Q: cp.trace(Q[0]) == 0.3, 0.15),
    ],
)
def test_uniform_power_is_the_largest_feasible(constraint, level):
    np.testing.assert_allclose(
        baselines.uniform_power(EXAMPLE1.subject_to(constraint)).covariances,
        [level * np.eye(2)] * 2,
        atol=1e-8,
    )


def test_baselines_say_what_they_cannot_honour():
    with pytest.raises(cs.InfeasibleError, match="uniform_power cannot"):
        baselines.uniform_power(with_floor(0.9))
    with pytest.raises(cs.InvalidInputError, match="one receiver"):
        baselines.gsvd(EXAMPLE1)
    with pytest.raises(cs.InvalidInputError, match="PerAntennaPower"):
        baselines.gsvd(cs.Problem(cs.Channel([np.eye(2)]), None, 1, [cs.PerAntennaPower(1)]))


def test_time_division_shares_the_single_user_capacities():
    channel = EXAMPLE1.channel
    alone = [
        cs.Problem(cs.Channel([h], channel.eavesdropper), power=1).solve("direct").sum_rate
        for h in channel.receivers
    ]
    np.testing.assert_allclose(baselines.time_division(EXAMPLE1).rates, np.array(alone) / 2)


@pytest.mark.parametrize("power", [1e-9, 0.3, 1e4])
@pytest.mark.parametrize("listener", [np.diag([1.0, 2.0, 0.0]), None])
def test_gsvd_is_optimal_on_parallel_channels(power, listener):
    turn = np.linalg.qr(gaussian(np.random.default_rng(0), 3, 3))[0]
    problem = cs.Problem(
        cs.Channel([np.diag([2.0, 1.0, 0.5]) @ turn], None if listener is None else listener @ turn),
        power=power,
    )
    assert baselines.gsvd(problem).sum_rate == pytest.approx(problem.solve("direct").sum_rate, rel=1e-7)
