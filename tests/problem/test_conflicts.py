"""What is said when limits conflict, or are not what they seem."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs

(SMALL,) = cs.rayleigh(3, [2], 1, seed=1)
IDLE = cs.InterferenceLimit([1, 2, 3], 1e6)


def message(problem, **options):
    with pytest.raises(cs.InfeasibleError) as caught:
        problem.solve(**options)
    return str(caught.value)


def test_targets_out_of_reach_blame_the_caps():
    links = cs.Channel(list(np.sqrt([[1, 0.3], [0.3, 1]])), noise=0.5)
    limits = [cs.ServedBy({0: [0], 1: [1]}), cs.MinRates(np.log(4)), cs.InterferenceLimit([1, 1], 1e6)]
    problem = cs.Problem(links, precoding="linear", objective=cs.MinPower(), constraints=limits)
    text = message(problem.subject_to(cs.PerAntennaPower(5)))
    assert "PerAntennaPower(5)" in text and "secrecy" not in text and "InterferenceLimit" not in text
    assert problem.subject_to(cs.PerAntennaPower(20)).solve().value == pytest.approx(30, rel=1e-6)


@pytest.mark.parametrize("method", ["direct", "joint"])
@pytest.mark.parametrize("cap", [cs.PerAntennaPower(0.1), lambda Q: sum(Q) << 0.1 * np.eye(3)])
def test_only_the_limits_that_conflict_are_named(method, cap):
    problem = cs.Problem(SMALL, power=100, constraints=[IDLE, cap, cs.MinReceivedPower([1, 1, 1], 5)])
    text = message(problem, method=method)
    assert "MinReceivedPower" in text and ("PerAntennaPower" in text or "lambda" in text)
    assert "InterferenceLimit" not in text and "power <=" not in text


def test_the_power_is_named_where_it_binds():
    text = message(cs.Problem(SMALL, power=1, constraints=[IDLE, cs.MinRates(5)]))
    assert "power <= 1" in text and "InterferenceLimit" not in text


def test_too_few_streams_are_named():
    problem = cs.Problem(SMALL, power=3, streams=1, constraints=[IDLE, cs.CovarianceBall(np.eye(3), 0.5)])
    text = message(problem)
    assert "streams=1" in text and "CovarianceBall" in text and "InterferenceLimit" not in text


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_matrix_inequality_that_is_not_hermitian_gets_a_warning(unit):
    Z, problem = np.array([[4, 1j, 0], [-1j, 1, 0], [0, 0, 0.2]]), cs.Problem(SMALL, power=10)
    for lopsided in lambda Q: sum(Q) @ Z << unit * np.eye(3), lambda Q: Q[0] << unit * np.triu(Z):
        with pytest.warns(cs.CvxsecWarning, match="not Hermitian"):
            problem.subject_to(lopsided)
    t, X = cp.Variable((1, 1)), cp.Variable((3, 3), hermitian=True)
    with warnings.catch_warnings(action="error"):
        problem.subject_to(lambda Q: Z @ sum(Q) @ Z.conj().T << unit * np.eye(3))
        problem.subject_to(lambda Q: [cp.bmat([[Q[0], Z[:, :1]], [Z[:1], t]]) >> 0, Q[0] << X, X << Z])


def test_a_model_of_losses_alone_is_silent():
    losses = cs.Model(lambda receivers, eavesdroppers, x: [-eavesdroppers[0].information(x[0])])
    assert cs.Problem(SMALL, power=10, model=losses).solve().value == 0


@pytest.mark.parametrize("size", [1e-300, 1e-150, 1e150, 1e300])
def test_no_numpy_warning_reaches_the_user(size):
    H, G = SMALL.receivers[0], SMALL.eavesdropper
    attempts = [
        lambda: cs.Problem(SMALL, power=size),
        lambda: cs.Problem(cs.Channel([size * H], G), power=1),
        lambda: cs.Problem(cs.Channel([H], size * G, noise=size), power=1, objective=cs.MaxMin()),
        lambda: cs.Problem(SMALL, [size], 1, objective=cs.EnergyEfficiency(size)),
        lambda: cs.Problem(SMALL, constraints=[cs.MinRates(size)], objective=cs.MinPower()),
        lambda: cs.Problem(SMALL, power=1, constraints=[cs.InterferenceLimit(size * G, size)]),
        lambda: cs.Problem(SMALL, power=1, constraints=[cs.MinReceivedPower(H, size)]),
        lambda: cs.Problem(cs.Channel([H], cs.Fading(G, size)), power=1),
    ]
    for stated in attempts:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                problem = stated()
                solution = problem.solve()
                repr(solution), problem.evaluate(solution), cs.baselines.zero_forcing(problem)
            except cs.CvxsecError:
                pass
        assert [str(x) for x in caught if x.category is not cs.CvxsecWarning] == []
