"""The bound and the rates against 60-digit arithmetic, and the engine on planted saddles."""

import cvxpy as cp
import mpmath as mp
import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import EXAMPLE1, EXAMPLE3, gaussian, quiet
from tests.internals import Optimum, instance_of

mp.mp.dps = 60


def exact(array):
    return mp.matrix(np.atleast_2d(array).tolist())


def log_det(matrix):
    return mp.re(mp.log(mp.det(matrix)))


def trace(matrix):
    return mp.re(sum(matrix[i, i] for i in range(matrix.rows)))


def exact_bound(receivers, listener, weights, precoders, price):
    """The formula of docs/proof.md, as it is printed there, for tr(S) <= 1 and L = price I."""
    H, G, V = [*map(exact, receivers)], exact(listener), [*map(exact, precoders)]
    eye, W_e, w = mp.eye(G.cols), G.H * G, [*map(mp.mpf, weights), 0]
    S = [sum((v * v.H for v in V[k:]), 0 * eye) for k in range(len(V) + 1)]
    J = mp.sqrt(price) * S[0] * G.H
    A = (mp.sqrt(price) * eye + J * G).H * (mp.sqrt(price) * eye + J * G)
    Y, uplink = [], A
    for k, (h, v) in enumerate(zip(H, V)):
        Gam = h.H * (mp.eye(h.rows) + h * S[k + 1] * h.H) ** -1 * h
        Xi = (eye + W_e * S[k + 1]) * Gam * v - W_e * v
        uplink = uplink + w[k] * Xi * (mp.eye(v.cols) + v.H * Gam * v) ** -1 * Xi.H
        Y.append(uplink**-1)
    bound = trace(J.H * J) + price
    for k, h in enumerate(H):
        Z = sum(((w[j] - w[j + 1]) * Y[j] for j in range(k, len(H))), 0 * eye)
        mu = mp.eigh(h * (W_e + Z**-1) ** -1 * h.H, eigvals_only=True)
        bound += (w[k] - w[k + 1]) * (trace(Y[k] * A) - log_det(Y[k] * A) - G.cols)
        bound += w[k] * sum(mp.log(max(x, 1)) for x in mu)
    return bound


@pytest.mark.parametrize("snr_db", [-20, 0, 20, 40])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_the_printed_formula_and_never_below_it(seed, snr_db):
    rng = np.random.default_rng(seed)
    gains, weights = np.sqrt(cs.db(snr_db)) * gaussian(rng, 4, 2, 3), [1, 0.7, 0.4]
    optimum = Optimum(cs.Problem(cs.Channel(gains[:3], gains[3]), weights, 1))
    for distance in 1e-4, 0.03, 1:
        factors = optimum.factors + distance * gaussian(rng, *optimum.factors.shape)
        # With an infinite target, only the first multiple of the identity is added to L.
        found = optimum.bound_at(factors, optimum.multipliers, target=np.inf)
        price = mp.mpf(optimum.multipliers[0, 0]) * (1 + mp.mpf("1e-11"))
        expected = exact_bound(gains[:3], gains[3], weights, factors[0], price)
        assert expected <= found <= expected * (1 + 1e-8)


def exact_capacity(h, G, power):
    """One single-antenna receiver's: the log of a generalised eigenvalue (Khisti and Wornell, 2010)."""
    h, G = exact(h), exact(G)
    whitener = mp.cholesky(mp.eye(h.cols) + power * G.H * G, tol=1e-40) ** -1
    return mp.log(max(mp.eigh(whitener * (mp.eye(h.cols) + power * h.H * h) * whitener.H, eigvals_only=True)))


@pytest.mark.parametrize("snr_db", [-120, -60, 0, 40, 80])
@pytest.mark.parametrize("advantage", [1e-12, 1e-9, 1e-5, 1])
def test_rounding_never_takes_the_bound_below_the_capacity(advantage, snr_db):
    """The secrecy rate is the difference of two rates that agree in up to 12 digits."""
    rng, power = np.random.default_rng(snr_db + 200), cs.db(snr_db)
    listeners = gaussian(rng, 12, 1, 2)
    channels = [cs.Channel([(1 + advantage) * G], G) for G in listeners]
    with quiet():
        solutions = cs.solve_many([cs.Problem(channel, power=power) for channel in channels])
    for channel, solution in zip(channels, solutions):
        capacity = exact_capacity(channel.receivers[0], channel.eavesdropper, mp.mpf(power))
        assert solution.upper_bound >= capacity > 0
        assert solution.status != "optimal" or solution.sum_rate >= capacity * (1 - 1.01e-6)


@pytest.mark.parametrize("snr_db", [-140, 70, 130])
def test_a_run_keeps_its_digits_at_extreme_powers(snr_db):
    """Both antennas hear one stream, so I + H S H^H has a direction that the signal does not reach."""
    row = np.array([[1.0, 0.3j]])
    solution = cs.Problem(cs.Channel([np.vstack([row, 0.7 * row, 0.1j * row])]), power=cs.db(snr_db))
    capacity = np.log1p(cs.db(snr_db) * 1.09 * 1.5)
    solution = solution.solve("direct")
    assert solution.history[-1].weighted_sum_rate == pytest.approx(capacity, rel=1e-11, abs=0)


@pytest.mark.parametrize("weight", [0.5, 0.116, 0.11536])
def test_a_silent_receiver_that_would_gain_is_a_saddle(weight):
    """Receiver 0 of Example 2 is worth serving from the weight 0.115359 on."""
    channel = cs.examples.example2(1)
    silent, served = (Optimum(cs.Problem(channel, [w, 1 - w], 1, order=[1, 0])) for w in (0.1, weight))
    planted = silent.factors * np.array([1, 0])[:, None, None]
    assert abs(silent.gain_from(planted)) < 1e-14 and abs(served.gain_from(served.factors)) < 1e-14
    missing = served.instance.value(served.factors)[0] - served.instance.value(planted)[0]
    # A local solve ends once a step promises less than 1e-13.
    assert missing > 1e-12 and served.gain_from(planted) == pytest.approx(missing, abs=1e-13)


def test_a_missing_stream_is_a_saddle():
    optimum = Optimum(cs.Problem(cs.Channel([np.diag([2.0, 1.0])]), power=1))
    # All the power on the first mode has the price 4 / 5, and the second mode's slope is 1.
    assert optimum.gain_from(np.array([[[[1.0], [0.0]]]])) == pytest.approx(np.log(4.5 * 1.125 / 5))


def test_a_point_that_would_gain_from_less_power_is_not_stationary():
    optimum = Optimum(cs.Problem(cs.Channel([[1.0]], [2.0]), power=1))
    assert optimum.gain_from(np.ones((1, 1, 1, 1))) == pytest.approx(np.log(5 / 2))


def test_a_beaten_bound_is_loud_and_no_proof(monkeypatch):
    monkeypatch.setattr(
        "cvxsec.methods.direct.upper_bound", lambda instance, _, __, value, *rest: value * (1 - 1e-8)
    )
    with pytest.warns(RuntimeWarning, match="beat the upper bound"):
        solution = EXAMPLE1.solve("direct")
    assert solution.status != "optimal" and solution.upper_bound == np.inf


@pytest.mark.parametrize(("tol", "status"), [(0.0120, "converged"), (0.0125, "optimal")])
def test_optimal_means_within_tol_of_the_bound(tol, status):
    """This order is 1.237% short of the best one."""
    problem = cs.Problem(EXAMPLE3.channel, EXAMPLE3.weights, 1, order=[2, 0, 1])
    assert problem.solve("direct", tol=tol).status == status


def test_a_limit_on_one_receiver_does_not_enter_the_bound_as_one_on_the_total():
    for k in range(3):
        problem = EXAMPLE3.subject_to(cs.PerReceiverPower({k: 0.02}))
        with quiet():
            best = cs.compare_orders(problem)["weighted_sum_rate"].max()
        assert problem.solve("direct").upper_bound >= best


def test_a_floor_with_too_high_a_multiplier_gives_no_false_bound():
    problem = EXAMPLE3.subject_to(cs.MinReceivedPower(np.eye(2), 0.01))
    optimum = Optimum(problem)
    for multipliers in [0, 0.01], [0.1, 1], [0, 100]:
        assert optimum.bound_at(0 * optimum.factors, np.array([multipliers], float)) >= 0.456014


def test_a_faint_direction_still_counts():
    """Neither a receiver's nor a ceiling's weak direction may be cut off as rounding."""
    h, g = np.eye(1, 12), np.eye(1, 12) + 1e-7 * np.eye(1, 12, 1)
    apart = cs.Problem(cs.Channel([np.repeat(h, 5, axis=0)], np.repeat(g, 5, axis=0)), power=1e14)
    with quiet():
        assert apart.solve("direct").sum_rate > 1
    ceiling = cs.Problem(cs.Channel([[0, 1e4]]), constraints=[cs.CovarianceLimit(np.diag([1, 1e-8]))])
    assert ceiling.solve("direct").sum_rate == pytest.approx(np.log(2), rel=1e-6)


def test_a_receiver_with_little_power_keeps_it():
    """Its share is 2e-6 of the power, and it adds 1e-5 to the value."""
    problem = cs.Problem(cs.Channel([[1, 0], [0, 1e3]]), [1, 1e-5], 1, [cs.PerReceiverPower({1: 2e-6})])
    assert problem.solve("direct").rates[1] == pytest.approx(np.log(3), rel=1e-4)


def test_a_slightly_negative_rate_is_not_achievable():
    channel = cs.Channel([[10.0, 0], [0, 1.0]], [0, 1.0001])
    design = cs.baselines.uniform_power(cs.Problem(channel, power=1))
    assert -1e-4 < design.rates[1] < 0 and not design.achievable


def test_a_floor_that_is_just_out_of_reach_is_not_met_by_tolerance():
    with pytest.raises((cs.InfeasibleError, cs.SolverFailedError)):
        EXAMPLE1.subject_to(cs.MinReceivedPower([1, 0], 1 + 1e-6)).solve("direct")


def test_an_early_stop_is_no_proof_of_infeasibility():
    problem = EXAMPLE1.subject_to(cs.MinReceivedPower([1, 0], 0.9))
    assert not Optimum(problem).refutes(np.array([[0.0, 1.0]]))


def test_an_unproved_answer_keeps_the_least_bound_found():
    problem = cs.Problem(EXAMPLE3.channel, EXAMPLE3.weights, 1, [cs.PerReceiverPower({2: 0.01})], [0, 1, 2])
    assert problem.solve("direct").upper_bound == pytest.approx(0.456015, abs=1e-6)


@pytest.mark.parametrize("snr_db", [80, 140])
def test_one_strong_beam_does_not_swamp_the_other_directions_of_a_receiver(snr_db):
    h, power = np.array([[1], [0.3 + 0.7j], [-0.9j]]), cs.db(snr_db)
    instance = instance_of(
        cs.Problem(cs.Channel([np.hstack([h, [[0], [1], [0]], [[0], [0], [1]]])]), power=power)
    )
    beam = gaussian(np.random.default_rng(0), 1, 1, 3, 1)
    heard = exact(instance.gains[0, 0] @ beam[0, 0])
    assert instance.value(beam)[0] == pytest.approx(float(mp.log(1 + trace(heard.H * heard))), rel=1e-12)


def test_multipliers_that_price_an_auxiliary_variable_give_no_false_bound():
    problem = EXAMPLE3.subject_to(lambda Q: cp.sum(cp.abs(sum(Q))) <= 0.5)
    optimum, best = Optimum(problem), problem.solve().value
    for dropped in range(optimum.multipliers.shape[1]):
        for factor in 0, 0.9:
            multipliers = optimum.multipliers.copy()
            multipliers[0, dropped] *= factor
            assert optimum.bound_at(optimum.factors, multipliers) >= best * (1 - 1e-9)
