import numpy as np
import pytest

import cvxsec as cs
from tests import reference
from tests.helpers import assert_sound, outside_file, quiet
from tests.reference import name_of

UNCONSTRAINED = reference.PAPER + reference.AWKWARD + reference.ONE_RECEIVER


@pytest.mark.parametrize("solver", ["clarabel", pytest.param("scs", marks=pytest.mark.long)])
@pytest.mark.parametrize("case", UNCONSTRAINED + reference.POWERS, ids=name_of)
def test_bsmm_alone(case, solver):
    _, problem, value = case
    solution = problem.solve("bsmm", solver, polish=False)
    assert solution.weighted_sum_rate == pytest.approx(value, rel=1e-5)
    assert solution.status == ("converged" if value else "optimal")
    assert (solution.method, solution.solver) == ("bsmm", solver)
    assert_sound(solution)


@pytest.mark.parametrize("solver", ["clarabel", "scs", "rotation", None])
@pytest.mark.parametrize("case", reference.RATES, ids=name_of)
def test_rates(case, solver):
    _, problem, value, rates = case
    solution = problem.solve("bsmm", solver, polish=False) if solver else problem.solve("direct")
    assert solution.weighted_sum_rate == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(solution.rates, rates, atol=1e-3 if solver else 1e-6)


@pytest.mark.parametrize("start", ["uniform", pytest.param("zero", marks=pytest.mark.long)])
@pytest.mark.parametrize("method", ["bsmm", "joint"])
@pytest.mark.parametrize("solver", ["clarabel", pytest.param("scs", marks=pytest.mark.long)])
@pytest.mark.parametrize("case", [*reference.LINEAR, reference.BALL], ids=name_of)
@pytest.mark.long
def test_constrained_without_polish(case, solver, method, start):
    _, problem, value = case
    count = problem.channel.n_receivers
    init = [np.eye(2) * problem.power / (2 * count) * (start == "uniform")] * count
    with quiet():
        solution = problem.solve(method, solver, polish=False, init=init)
    assert solution.weighted_sum_rate == pytest.approx(value, abs=1e-5)
    assert solution.status == "converged"
    assert_sound(solution)


@pytest.mark.parametrize("method", ["direct", "auto"])
@pytest.mark.parametrize("case", UNCONSTRAINED + reference.POWERS + reference.LINEAR, ids=name_of)
def test_to_the_last_digit(case, method):
    name, problem, value = case
    with quiet():
        solution = problem.solve(method)
    assert solution.weighted_sum_rate == pytest.approx(value, abs=5.1e-10 if value < 0.01 else 5.1e-7)
    in_best_order = (np.diff(problem.weights[list(problem.order)]) <= 0).all()
    provable = in_best_order and name not in ("one-receiver-cap", "floor-0.5", "floor-0.9")
    assert solution.status == ("optimal" if provable else "converged")
    assert_sound(solution)


def test_ball_is_proved():
    _, problem, value = reference.BALL
    solution = problem.solve()
    assert (solution.status, solution.method) == ("optimal", "joint+direct")
    assert solution.weighted_sum_rate == pytest.approx(value, abs=5.1e-7)


def test_fibre():
    channel = cs.load_channel(outside_file("fibre_measured.mat"), "matrix_bob", "matrix_eve")
    solution = cs.Problem(channel, power=100).solve()
    assert (solution.status, solution.method) == ("optimal", "direct")
    assert solution.weighted_sum_rate == pytest.approx(29.470902, abs=5e-7)


def test_quadriga_draws():
    draws = cs.load_channels(
        outside_file("quadriga_draws.mat"), axes="tx,user,draw", eavesdropper=3, noise=1e-12
    )
    problem = cs.Problem(draws[0], power=1)
    assert problem.solve("bsmm", polish=False).sum_rate == pytest.approx(1.215298, abs=1e-5)
    capped = problem.subject_to(cs.PerAntennaPower(1 / 24)).solve()
    assert (capped.status, capped.sum_rate) == ("optimal", pytest.approx(1.188326, abs=5e-7))
    table = cs.sweep(
        lambda channel: cs.Problem(channel, power=1),
        draws,
        schemes=["optimal", "zero_forcing", "no_eavesdropper"],
    )
    np.testing.assert_allclose(cs.summarize(table)["mean"], [0.785794, 0.784677, 0.919709], atol=1e-6)
