import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import SENSING, draw, sensing_problem
from tests.helpers import assert_sound, quiet, total_covariance

PROBLEM = cs.Problem(draw(1, 3, [2, 1], [1]), [1, 0.5], 10, known_signal=True)
I3, A = np.eye(3), cs.steering(3, [-0.4, 0.7])


@pytest.mark.parametrize(("antennas", "physical"), [(n, False) for n in SENSING] + [(4, True), (16, True)])
def test_the_optima_under_a_cramer_rao_limit(antennas, physical):
    solution = (problem := sensing_problem(antennas, physical)).solve()
    assert_sound(solution)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(SENSING[antennas], abs=1e-5))
    assert np.trace(np.linalg.inv(total_covariance(solution))).real <= problem.constraints[0].limit * (
        1 + 1e-7
    )


def as_cones(constraint):
    """A variable of its own hides a constraint from the reading of smooth limits."""

    def hidden(Q):
        first, second = constraint(Q).args
        room = cp.Variable()
        return [first <= room, room <= second]

    return hidden


@pytest.mark.parametrize(
    "constraint",
    [
        lambda Q: cp.tr_inv(sum(Q)) <= 1.2,
        lambda Q: 2 * cp.tr_inv(A @ sum(Q) @ A.conj().T + np.eye(2)) / 3 + 1 <= 1.1,
        lambda Q: cp.norm(sum(Q) - 3 * I3, "fro") <= 2,
        lambda Q: cp.sum_squares(3 * I3 - sum(Q)) <= 4,
        lambda Q: cp.norm(sum(Q), "fro") ** 2 <= 25,
        lambda Q: cp.norm(Q[0] + 2 * Q[1], "fro") <= 5,
        lambda Q: cp.log_det(sum(Q)) >= 3.3,
        lambda Q: cp.log_det(np.eye(2) + A @ Q[2] @ A.conj().T) >= 2,
    ],
)
def test_a_smooth_lambda_needs_no_cone_and_gives_the_same(constraint):
    smooth, conic = (PROBLEM.subject_to(x) for x in (constraint, as_cones(constraint)))
    assert smooth.form.statements[0].conic is None and conic.form.statements[0].conic is not None
    ours, theirs = smooth.solve("direct", starts=1), conic.solve("joint", starts=1)
    assert ours.value == pytest.approx(theirs.value, rel=1e-6) and ours.value < PROBLEM.solve().value - 0.01
    assert abs(ours.constraints[0].price) == pytest.approx(abs(theirs.constraints[0].price[0]), rel=1e-3)
    assert abs(ours.constraints[0].slack) < 1e-7 and conic.evaluate(ours).feasible


@pytest.mark.parametrize(
    "constraint",
    [
        lambda Q: cp.norm(cp.real(sum(Q)), "fro") <= 4,
        lambda Q: cp.norm(sum(Q) @ np.diag([1, 2, 3]), "fro") <= 8,
        lambda Q: cp.norm(sum(Q) - np.triu(np.ones((3, 3))), "fro") <= 4,
        lambda Q: cp.norm(sum(Q), "fro") + cp.real(Q[0][0, 0]) <= 5,
        lambda Q: cp.norm(Q[0], "fro") + cp.norm(Q[1], "fro") <= 5,
    ],
)
def test_a_lambda_that_only_looks_smooth_keeps_its_cones(constraint):
    problem = PROBLEM.subject_to(constraint)
    assert not problem.form.statements[0].curved
    assert abs(problem.solve("direct", starts=1).constraints[0].slack) < 1e-6


def test_smooth_and_other_constraints_in_one_list_keep_their_places():
    both = PROBLEM.subject_to(lambda Q: [cp.tr_inv(sum(Q)) <= 1.2, cp.real(sum(Q)[0, 0]) <= 2]).solve()
    apart = PROBLEM.subject_to(cs.TraceInverse(1.2), cs.InterferenceLimit([1, 0, 0], 2)).solve()
    np.testing.assert_allclose(both.constraints[0].price, [x.price for x in apart.constraints], rtol=1e-5)
    assert min(both.constraints[0].price) > 0.01


@pytest.mark.parametrize("kind", [cs.TraceInverse, lambda radius: cs.CovarianceBall(3 * I3, radius)])
def test_prices_match_differences(kind):
    ahead, here, behind = (PROBLEM.subject_to(kind(1.2 + x)).solve() for x in (1e-3, 0, -1e-3))
    assert here.constraints[0].price == pytest.approx((ahead.value - behind.value) / 2e-3, rel=1e-4)


@pytest.mark.parametrize(
    "constraint", [cs.TraceInverse(1.2), cs.CovarianceBall(3 * I3, 2), lambda Q: cp.log_det(sum(Q)) >= 3.3]
)
@pytest.mark.parametrize(("method", "solver"), [("joint", "scs"), ("bsmm", "clarabel")])
@pytest.mark.long
def test_the_cvxpy_methods_reach_it_alone(constraint, method, solver):
    problem = PROBLEM.subject_to(constraint)
    alone = problem.solve(method, solver, polish=False, tol=1e-4)
    assert alone.value == pytest.approx(problem.solve().value, rel=1e-4) and problem.evaluate(alone).feasible


@pytest.mark.parametrize("signal", [{}, {"artificial_noise": True}, {"known_signal": True}])
@pytest.mark.parametrize("constraint", [cs.TraceInverse(15), lambda Q: sum(Q) >> 0.5 * np.eye(10)])
def test_full_rank_is_found_on_more_antennas_than_streams(constraint, signal):
    problem = cs.Problem(draw(1, 10, [1], [1]), power=10, constraints=[constraint], **signal)
    assert problem.evaluate(solution := problem.solve(starts=1)).feasible and solution.status != "stopped"


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_ball_that_forces_power_out_gets_the_best_of_its_local_optima(method):
    """15.065794 is the best of 40 starts. Soft penalties alone lead to 14.9332."""
    problem = cs.Problem(cs.rayleigh(4, [2] * 3, 2, draws=3, seed=0)[1], [1, 0.75, 0.5], 1000)
    solution = problem.subject_to(cs.CovarianceBall(250 * np.eye(4), 300)).solve(method=method)
    assert_sound(solution)
    assert solution.value >= 15.065794 * (1 - 1e-6)


def test_a_ball_bounds_the_power_by_itself_and_a_radius_of_0_fixes_the_total():
    problem, centre = PROBLEM.replace(power=None), np.diag([1.0, 2, 3])
    assert problem.subject_to(cs.CovarianceBall(centre, 0.5)).solve().status == "optimal"
    fixed = problem.subject_to(cs.CovarianceBall(centre, 0)).solve()
    np.testing.assert_allclose(total_covariance(fixed), centre, atol=1e-6)
    assert fixed.value == pytest.approx(
        problem.subject_to(cs.CovarianceLimit(centre)).solve().value, rel=1e-5
    )


def test_limits_that_cannot_be_met_are_named():
    for problem, text in [
        (PROBLEM.subject_to(cs.TraceInverse(0.89)), "TraceInverse"),
        (PROBLEM.subject_to(cs.TraceInverse(5), cs.InterferenceLimit([1, 1, 0], 0)), "TraceInverse"),
        (PROBLEM.subject_to(cs.CovarianceBall(5 * I3, 1)), "CovarianceBall"),
        (PROBLEM.replace(known_signal=False, streams=1).subject_to(cs.TraceInverse(5)), "known_signal=True"),
    ]:
        with pytest.raises(cs.InfeasibleError, match=text):
            problem.solve()
    with pytest.raises(cs.InvalidInputError, match="unbounded"):
        PROBLEM.replace(power=None).subject_to(cs.TraceInverse(5)).solve()


def test_the_tightest_limit_leaves_only_white_power():
    with quiet():
        solution = PROBLEM.subject_to(cs.TraceInverse(0.9)).solve(starts=1)
    np.testing.assert_allclose(total_covariance(solution), 10 / 3 * I3, atol=2e-3)


def test_fixed_designs_honour_curved_limits():
    design = cs.baselines.uniform_power(
        PROBLEM.subject_to(cs.CovarianceBall(I3, np.sqrt(3)), cs.TraceInverse(2))
    )
    assert design.feasible and design.power == pytest.approx(6)
    with pytest.raises(cs.InfeasibleError, match="uniform_power"):
        cs.baselines.uniform_power(PROBLEM.subject_to(cs.CovarianceBall(I3, np.sqrt(3)), cs.TraceInverse(1)))


def test_only_a_conic_solver_is_held_to_32_dimensions():
    problem = cs.Problem(draw(1, 40, [1], [1]), power=10).subject_to(
        lambda Q: cp.norm(cp.real(cp.diag(sum(Q)))) <= 1
    )
    assert problem.solve().status == "optimal"
    with pytest.raises(cs.InvalidInputError, match="limit for a conic solver is 32"):
        problem.solve(solver="scs")
    with pytest.raises(cs.InvalidInputError, match=r"conic rows.*GiB"):
        cs.Problem(draw(1, 1024, [1], []), power=1).subject_to(lambda Q: cp.lambda_max(sum(Q)) <= 1)


def test_a_large_ceiling_is_proved():
    solution = cs.Problem(draw(1, 40, [2, 1], [1]), [1, 0.5], 10, [cs.CovarianceLimit(np.eye(40))]).solve()
    assert_sound(solution)
    assert solution.status == "optimal" and solution.constraints[0].slack < 1e-6


def test_caps_just_above_the_power_take_about_the_steps_of_the_caps_alone():
    channel, caps = draw(1, 48, [2] * 3, [2]), [cs.PerAntennaPower(10.2 / 48)]
    both, alone = (cs.Problem(channel, [1, 0.7, 0.5], power, caps).solve() for power in (10, None))
    assert both.status == "optimal" and len(both.history) < 1.5 * len(alone.history)


def test_a_start_from_a_channel_nearby_takes_one_step():
    problem = cs.Problem(draw(1, 8, [2] * 4, [2]), [1, 0.9, 0.7, 0.5], 10)
    nearby = problem.replace(channel=cs.perturb(problem.channel, 1e-6))
    warm = nearby.solve(init=problem.solve())
    assert (warm.status, len(warm.history)) == ("optimal", 1)
    assert warm.value == pytest.approx(nearby.solve().value, rel=1e-9)


def test_a_large_problem_without_time_gives_a_feasible_point():
    problem = sensing_problem(64)
    with pytest.warns(cs.CvxsecWarning, match="time_limit"):
        assert problem.evaluate(problem.solve(time_limit=0)).feasible


def test_steering():
    np.testing.assert_allclose(
        cs.steering(4, 0.3, 0.4), np.exp(2j * np.pi * 0.4 * np.arange(4) * np.sin(0.3))
    )
    assert cs.steering(4, [0, 1]).shape == (2, 4)
    for arguments in (0, 1), (4, 1j), (4, 1, -1), (4, np.nan):
        with pytest.raises(cs.InvalidInputError):
            cs.steering(*arguments)
