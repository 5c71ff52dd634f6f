import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.measure import rayleigh_problems
from benchmarks.robustness import awkward_problem
from tests.helpers import EXAMPLE3, assert_sound, gaussian, quiet, random_problem, total_covariance
from tests.internals import Optimum


def limited(rng, kind, snr_db):
    base = random_problem(rng, antennas=3, snr_db=snr_db)
    power, row = base.power, gaussian(rng, 3)
    constraints = {
        "power": [],
        "caps": [cs.PerAntennaPower(power * rng.uniform(0.1, 0.6, 3))],
        "slack-floor": [
            cs.MinReceivedPower(row, 1e-4 * power),
            cs.InterferenceLimit(gaussian(rng, 3), 0.2 * power),
        ],
        "floor": [cs.MinReceivedPower(row, 0.7 * power * np.vdot(row, row).real)],
        "null": [cs.InterferenceLimit(row, 0), cs.PerAntennaPower(0.4 * power)],
        "receiver": [cs.PerReceiverPower({0: 0.1 * power})],
        "ceiling": [cs.CovarianceLimit(power * np.diag(rng.uniform(0.05, 1, 3)))],
    }[kind]
    return cs.Problem(
        base.channel, base.weights, power, constraints, known_signal=kind == "floor" and rng.random() < 0.5
    )


@pytest.mark.parametrize("kind", ["power", "caps", "slack-floor", "floor", "null", "receiver", "ceiling"])
@pytest.mark.parametrize(("seed", "snr_db"), [(0, -20), (1, 0), (2, 10), (3, 25)])
def test_the_bound_is_never_beaten(kind, seed, snr_db):
    rng = np.random.default_rng(seed)
    problem = limited(rng, kind, snr_db)
    with quiet():
        best = cs.compare_orders(problem)["weighted_sum_rate"].max()
        assert all(problem.solve("direct", max_iter=steps).upper_bound >= best for steps in (1, 3, 6))
    optimum = Optimum(problem)
    for distance in (0, 1e-9, 1e-6, 1e-3, 0.1, 1, 10):
        factors = optimum.factors + distance * gaussian(rng, *optimum.factors.shape)
        multipliers = optimum.multipliers + distance * rng.normal(size=optimum.multipliers.shape)
        bound = optimum.bound_at(factors, multipliers)
        assert best - 1e-10 * abs(best) <= bound < np.inf


@pytest.mark.parametrize("seed", range(4))
def test_wrong_conic_multipliers_give_no_false_bound(seed):
    rng = np.random.default_rng(seed)
    problem = EXAMPLE3.subject_to(lambda Q: cp.norm(sum(Q) - np.eye(2) / 2, "fro") <= 0.1)
    optimum = Optimum(problem)
    for distance in (1e-8, 1e-4, 1e-2, 1):
        multipliers = optimum.multipliers + distance * rng.normal(size=optimum.multipliers.shape)
        assert optimum.bound_at(optimum.factors, multipliers) >= 0.4195405


def test_another_order_gets_the_bound_of_the_best_and_no_proof():
    solution = cs.Problem(EXAMPLE3.channel, EXAMPLE3.weights, 1, order=[0, 1, 2]).solve()
    assert (solution.status, solution.upper_bound) == ("converged", pytest.approx(0.456015, abs=1e-6))


def test_forced_power_makes_local_optima_and_none_gets_a_good_status():
    ball = [lambda Q: cp.norm(sum(Q) - 25 * np.eye(4), "fro") <= 30]
    for channel in cs.rayleigh(4, [2] * 3, 2, draws=3):
        problem = cs.Problem(channel, [1, 0.75, 0.5], 100, ball)
        with quiet():
            default, alone = problem.solve(), problem.solve("joint", polish=False)
        shortfall = 1 - alone.weighted_sum_rate / default.weighted_sum_rate
        assert shortfall > -1e-8 and alone.status == ("stopped" if shortfall > 1e-6 else "converged")
        if alone.status == "stopped":
            return
    pytest.fail("none of these channels has a local optimum any more")


def test_what_converges_only_with_a_receiver_silenced_gets_no_good_status():
    ball = [lambda Q: cp.norm(sum(Q) - 250 * np.eye(4), "fro") <= 300]
    problem = rayleigh_problems((3, 4, 2, 2), 30, 3)[2].subject_to(*ball)
    with quiet():
        default, alone = problem.solve(), problem.solve("joint", polish=False)
    assert alone.status == ("stopped" if alone.value < default.value * (1 - 1e-6) else "converged")


def test_a_weak_receiver_beside_a_loud_eavesdropper_has_secrecy():
    solution = cs.Problem(cs.Channel([[0, 1e-3]], [1e6, 0]), power=1).solve("direct")
    assert solution.sum_rate == pytest.approx(np.log1p(1e-6), rel=1e-6)


@pytest.mark.parametrize("snr_db", [20, 30])
def test_the_polish_finishes_a_norm_ball(snr_db):
    power = cs.db(snr_db)
    problem = cs.Problem(
        cs.rayleigh(4, [2] * 3, 2, seed=1)[0],
        [0.5, 0.3, 0.2],
        power,
        [lambda Q: cp.norm(sum(Q), "fro") <= 0.4 * power],
    )
    solution = problem.solve("joint")
    assert solution.status == "optimal" and set(solution.history.table["method"]) == {"joint", "direct"}
    assert np.linalg.norm(total_covariance(solution)) <= 0.4 * power * (1 + 1e-7)


@pytest.mark.parametrize("seed", [2096, 2109, 2120, 2137, 2146, 2232])
def test_the_proof_holds_where_power_is_next_to_free(seed):
    """At 60 dB these rates have levelled off, or some direction has no price at all."""
    solution = awkward_problem(seed, 60).solve("direct")
    assert_sound(solution)
    assert solution.status == "optimal"
