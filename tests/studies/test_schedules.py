import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import EXAMPLE3, assert_sound, random_problem


@pytest.mark.parametrize(("minimum", "value"), [(0, 0.456015), (0.3, 0.451405), ([0.4] * 3, 0.409579)])
def test_minimum_rates(minimum, value):
    schedule = cs.with_min_rates(EXAMPLE3, minimum)
    assert schedule.weighted_sum_rate == pytest.approx(value, abs=1e-6)
    assert schedule.status == "optimal" and 0 <= schedule.gap < 1e-6 and "of the time" in repr(schedule)
    assert (schedule.rates >= np.array(minimum) - 1e-8).all() and schedule.shares.sum() == pytest.approx(1)
    np.testing.assert_allclose(schedule.shares @ [s.rates for s in schedule.solutions], schedule.rates)


def test_max_min_rate():
    schedule = cs.max_min_rate(EXAMPLE3)
    assert schedule.status == "optimal" and schedule.rates.min() == pytest.approx(0.405303, abs=1e-6)
    assert cs.with_min_rates(EXAMPLE3, schedule.rates.min()).rates.min() == pytest.approx(0.405303, abs=1e-6)
    with pytest.raises(cs.InfeasibleError, match=r"proves it.*0\.00469"):
        cs.with_min_rates(EXAMPLE3, 0.41)


@pytest.mark.parametrize(("seed", "snr_db"), [(0, -50), (1, 0), (2, 25)])
def test_each_turn_meets_the_constraints(seed, snr_db):
    problem = random_problem(np.random.default_rng(seed), 3, 3, snr_db)
    schedule = cs.max_min_rate(problem.subject_to(cs.PerAntennaPower(0.3 * problem.power)))
    assert schedule.status == "optimal" and schedule.value > 0
    for solution in schedule.solutions:
        assert_sound(solution)


def test_a_receiver_without_secrecy_has_a_max_min_rate_of_zero():
    problem = cs.Problem(cs.Channel([[1, 1], [0.5, 0]], [1, 0]), power=1)
    assert cs.max_min_rate(problem).value == pytest.approx(0, abs=1e-9)
    assert cs.with_min_rates(problem, [0.1, 0]).status == "optimal"
    with pytest.raises(cs.InfeasibleError):
        cs.with_min_rates(problem, 0.01)
    with pytest.raises(cs.InvalidInputError, match="minimum has 3"):
        cs.with_min_rates(problem, [0, 0, 0])


@pytest.mark.parametrize("scale", [1e-16, 1e9, 1e16])
def test_the_size_of_the_weights_does_not_matter(scale):
    schedule = cs.with_min_rates(cs.Problem(EXAMPLE3.channel, scale * EXAMPLE3.weights, 1), 0.3)
    assert schedule.weighted_sum_rate / scale == pytest.approx(0.451405, abs=1e-6)
    assert schedule.status == "optimal" and schedule.rates.min() >= 0.3 * (1 - 1e-7)


def test_a_weak_receivers_minimum_is_met_on_its_own_scale():
    problem, most = cs.Problem(cs.Channel([[1, 0], [0, 5e-3]]), power=1), np.log1p(1.25e-5)
    assert cs.with_min_rates(problem, [np.log(1.5), 0.999 * most]).rates[1] >= 0.999 * most * (1 - 1e-6)
    with pytest.raises(cs.InfeasibleError):
        cs.with_min_rates(problem, [np.log(1.5), 1.01 * most])
