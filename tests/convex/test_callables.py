import copy
import pickle

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import EXAMPLE3, assert_sound, gaussian, quiet, total_covariance

CHANNEL = cs.rayleigh(3, [2, 1], 2, seed=3)[0]
ROWS, I3 = gaussian(np.random.default_rng(1), 2, 3), np.eye(3)


def restated(power, gain, constraints):
    """The same problem at 10 dB, in other units."""
    channel = cs.Channel(
        [gain * h for h in CHANNEL.receivers], gain * CHANNEL.eavesdropper, power * gain**2 / 10
    )
    return cs.Problem(channel, [0.6, 0.4], power, constraints)


def equivalents(P, gain):
    """Pairs of a callable and another way to say the same."""
    F, unit = gain * ROWS, P * gain**2
    f, ceiling = F[:1], P * (ROWS.conj().T @ ROWS) / 9
    floor = 0.8 * P * np.linalg.norm(f) ** 2

    def heard(Q, rows=F):
        return rows @ sum(Q) @ rows.conj().T

    def s_procedure(Q):
        # No channel within 0.2 gain of f may receive more than 0.3 units.
        t, S = cp.Variable(nonneg=True), sum(Q)
        corner = 0.3 * unit - cp.real(heard(Q, f)) - t * (0.2 * gain) ** 2
        return cp.bmat([[t * I3 - S, -S @ f.conj().T], [-f @ S, corner]]) >> 0

    def through_variable(Q):
        t = cp.Variable()
        return [cp.real(cp.trace(heard(Q))) <= t, t <= 0.1 * unit]

    def three_halves(approx):
        return lambda Q: cp.sum(cp.power(cp.real(cp.diag(sum(Q))), 1.5, approx=approx)) <= 0.4 * P**1.5

    interference, null = cs.InterferenceLimit(F, 0.1 * unit), cs.InterferenceLimit(f, 0)
    return {
        "caps": (lambda Q: cp.real(cp.diag(sum(Q))) <= 0.2 * P, cs.PerAntennaPower(0.2 * P)),
        "largest-cap": (lambda Q: cp.max(cp.real(cp.diag(sum(Q)))) <= 0.2 * P, cs.PerAntennaPower(0.2 * P)),
        "receiver": (lambda Q: cp.trace(Q[0]) <= 0.2 * P, cs.PerReceiverPower({0: 0.2 * P})),
        "interference": (lambda Q: cp.real(cp.trace(heard(Q))) <= 0.1 * unit, interference),
        "own-variable": (through_variable, interference),
        "complex-equality": (lambda Q: cp.trace(heard(Q)) == 0.1 * unit, interference),
        "floor": (lambda Q: cp.real(heard(Q, f)) >= floor, cs.MinReceivedPower(f, floor)),
        "log-floor": (lambda Q: cp.log(cp.real(heard(Q, f))) >= np.log(floor), cs.MinReceivedPower(f, floor)),
        "eigenvalue": (lambda Q: cp.lambda_max(sum(Q)) <= 0.3 * P, cs.CovarianceLimit(0.3 * P * I3)),
        "heard-eigenvalue": (
            lambda Q: cp.lambda_max(heard(Q)) <= 0.1 * unit,
            lambda Q: heard(Q) << 0.1 * unit * np.eye(2),
        ),
        "singular-ceiling": (lambda Q: sum(Q) << ceiling, cs.CovarianceLimit(ceiling)),
        "squares": (
            lambda Q: cp.sum_squares(sum(Q)) <= (0.4 * P) ** 2,
            lambda Q: cp.norm(sum(Q), "fro") <= 0.4 * P,
        ),
        "power-cone": (three_halves(False), three_halves(True)),
        "s-procedure": (s_procedure, s_procedure),
        "null-product": (lambda Q: f @ sum(Q) == 0, null),
        "null-equality": (lambda Q: heard(Q, f) == 0, null),
        "null-norm": (lambda Q: cp.norm(f @ sum(Q), "fro") <= 0, null),
        "null-lmi": (lambda Q: heard(Q) << 0, cs.InterferenceLimit(F, 0)),
        "silent": (lambda Q: Q[0] == 0, cs.PerReceiverPower({0: 0})),
        "always-true": (lambda Q: cp.imag(heard(Q, f)) == 0, lambda Q: []),
    }


@pytest.mark.parametrize("name", equivalents(1, 1))
def test_one_constraint_in_two_forms_and_three_units(name):
    with quiet():
        expected = restated(1, 1, equivalents(1, 1)[name][1]).solve()
        for power, gain in (1, 1e-6), (1e-9, 1e3):
            solution = restated(power, gain, equivalents(power, gain)[name][0]).solve()
            np.testing.assert_allclose(solution.rates, expected.rates, atol=1e-5)
            assert solution.status == expected.status != "stopped"
            assert_sound(solution)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("name", ["interference", "heard-eigenvalue", "null-equality", "s-procedure"])
def test_physical_units_without_polish(name, solver):
    expected = restated(1, 1, equivalents(1, 1)[name][1]).solve()
    solution = restated(1, 1e-6, equivalents(1, 1e-6)[name][0]).solve(solver=solver, polish=False)
    np.testing.assert_allclose(solution.rates, expected.rates, atol=1e-3)
    assert solution.weighted_sum_rate == pytest.approx(expected.weighted_sum_rate, rel=1e-6)


def test_the_s_procedure_protects_every_nearby_channel():
    total = total_covariance(restated(1, 1, equivalents(1, 1)["s-procedure"][0]).solve())
    errors = gaussian(np.random.default_rng(0), 20_000, 3)
    nearby = ROWS[0] + 0.2 * errors / np.linalg.norm(errors, axis=1, keepdims=True)
    assert 0.27 < np.vecdot(nearby, nearby @ total).real.max() <= 0.3 * (1 + 1e-7)


@pytest.mark.parametrize("name", ["caps", "interference", "floor", "null-equality"])
def test_affine_callables_go_direct_with_the_same_prices(name):
    with quiet():
        own, built_in = (
            restated(1e-3, 1e-6, x).solve("direct").constraints[0] for x in equivalents(1e-3, 1e-6)[name]
        )
    np.testing.assert_allclose(np.real(np.ravel(own.price)), np.ravel(built_in.price), rtol=1e-5)


@pytest.mark.parametrize("radius", [1e-6, 3.0])
def test_a_callable_can_bound_the_power(radius):
    channel = cs.Channel(CHANNEL.receivers, CHANNEL.eavesdropper, noise=radius)
    free, limited = (
        cs.Problem(channel, None, power, [lambda Q: cp.norm(sum(Q), "fro") <= radius]).solve()
        for power in (None, 1e6 * radius)
    )
    assert free.status == limited.status == "optimal"
    assert free.weighted_sum_rate == pytest.approx(limited.weighted_sum_rate, rel=1e-6)
    assert np.linalg.norm(total_covariance(free)) == pytest.approx(radius, rel=1e-7)


def test_a_callable_is_read_when_the_problem_is_stated():
    problems = [EXAMPLE3.subject_to(lambda Q: cp.trace(sum(Q)) <= cap) for cap in (0.2, 0.5)]  # noqa: B023
    assert [problem.solve("direct").power for problem in problems] == pytest.approx([0.2, 0.5])


def test_a_problem_with_a_callable_can_be_copied_and_reports_real_numbers():
    problem = EXAMPLE3.subject_to(lambda Q: [cp.trace(Q[0]) <= 0.9, cp.norm(sum(Q), "fro") <= 0.7])
    for twin in copy.deepcopy(problem), pickle.loads(cloudpickle.dumps(problem)):
        solution = twin.solve()
        (report,) = solution.constraints
        assert [type(x) for x in report.slack + report.price] == [float] * 4
        assert report.slack == pytest.approx((0.9 - np.trace(solution.covariances[0]).real, 0), abs=1e-8)
        assert report.name.startswith("lambda Q: [cp.trace(Q[0]) <= 0.9")


SHARED = cp.Variable()


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        ([lambda Q: cp.norm(Q[0], "fro") >= 1], cs.NonConvexConstraintError, r"constraints\[0\]"),
        ([lambda Q: cp.trace(Q[0]) <= cp.Variable(integer=True)], cs.NonConvexConstraintError, "integer"),
        ([lambda Q: cp.diag(sum(Q)) <= 1], cs.InvalidInputError, r"cp\.real"),
        ([lambda Q: Q[0]], cs.InvalidInputError, "must return a CVXPY constraint"),
        ([lambda Q: None], cs.InvalidInputError, "NoneType"),
        ([lambda Q: True], cs.InvalidInputError, "bool"),
        ([lambda Q: Q[3] == 0], cs.InvalidInputError, "IndexError.*3 CVXPY matrices"),
        ([lambda Q: Q[0] << np.eye(3)], cs.InvalidInputError, r"\(2, 2\)"),
        ([lambda Q: cp.trace(Q[0]) <= np.nan], cs.InvalidInputError, "(?i)nan"),
        (
            [lambda Q: cp.trace(Q[0]) <= SHARED, lambda Q: SHARED <= 1],
            cs.InvalidInputError,
            "share a CVXPY variable",
        ),
        ([SHARED <= 1], cs.InvalidInputError, "or a callable"),
    ],
)
def test_bad_callables(constraints, error, message):
    with pytest.raises(error, match=message):
        EXAMPLE3.subject_to(*constraints)


def test_a_frobenius_ball_is_one_cone_with_a_row_for_each_real_unknown():
    problem = cs.Problem(CHANNEL, power=1, constraints=[lambda Q: cp.norm(sum(Q) - I3 / 3, "fro") <= 0.2])
    conic = problem.form.terms[0].all_conic.conic
    assert (conic.cones.soc, conic.on_aux.shape[1]) == ((10,), 1)


@pytest.mark.parametrize("power", [1, 1e-12])
@pytest.mark.parametrize("rows", [2, 3])
def test_a_norm_is_right_for_a_matrix_that_is_not_hermitian(rows, power):
    centre = power * 0.05 * gaussian(np.random.default_rng(2), rows, 3)
    limit = 0.4 * power

    def by_norm(Q):
        return 2 * cp.norm(sum(Q)[:rows] - centre, "fro") <= 2 * limit

    def by_squares(Q):
        return cp.sum_squares(sum(Q)[:rows] - centre) <= limit**2

    solution, expected = (restated(power, 1, constraint).solve() for constraint in (by_norm, by_squares))
    assert np.linalg.norm(total_covariance(solution)[:rows] - centre) == pytest.approx(limit, rel=1e-7, abs=0)
    np.testing.assert_allclose(solution.rates, expected.rates, atol=1e-5)
    assert isinstance(expected.constraints[0].price, float)
    assert solution.constraints[0].price == pytest.approx(limit * expected.constraints[0].price, rel=1e-4)
