import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.robustness import awkward_problem
from cvxsec.methods.newton import iteration
from cvxsec.methods.newton.conjugate_gradients import steihaug_step
from cvxsec.methods.newton.dense import dense_step, free_entries
from cvxsec.methods.newton.merit import AugmentedLagrangian
from cvxsec.methods.newton.objective import Smooth
from cvxsec.methods.newton.quadratic import Quadratic
from cvxsec.methods.run import Run
from cvxsec.presolve.feasible_set import Point
from tests.helpers import assert_sound, gaussian, quiet, random_problem
from tests.internals import instance_of


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_and_the_hessian_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, 2, 3)
    limits = cs.PerAntennaPower(problem.power / 4), cs.CovarianceLimit(problem.power * np.diag([0.1, 0.2, 1]))
    # Each of these is broken at the point below, so that its bend counts.
    curved = [
        cs.TraceInverse(5 / problem.power),
        cs.CovarianceBall(np.eye(3) * problem.power / 9, problem.power / 30),
        lambda Q: cp.log_det(np.eye(3) + Q[0] + 2 * Q[1]) >= 3 * np.log1p(problem.power),
        lambda Q: cp.norm(Q[0] - 2 * Q[1], "fro") <= problem.power / 30,
    ]
    instance = instance_of(problem.subject_to(*limits, curved[seed]))
    merit = AugmentedLagrangian(
        instance.feasible, np.zeros((1, instance.feasible.size)), np.ones(1), 1.0, 0.0
    )

    def model_at(point):
        at = instance.terms.expand(point.factors)
        return Quadratic.of(Smooth(instance).slopes(at.log_dets, point), at, point, merit, None)

    model = model_at(Point(gaussian(rng, 1, 2, 3, 2) / 3, np.zeros((1, 0))))
    found, enough = steihaug_step(model, 10.0, 1e30, 1000, Run())
    ahead, behind = (model.point.moved(model.split(reach * found.step)) for reach in (1e-5, -1e-5))
    rise = sum(
        sign * (instance.value(x.factors) - merit.penalty(x)) for sign, x in ((1, ahead), (-1, behind))
    )
    assert enough and rise / 2e-5 == pytest.approx(np.vecdot(model.gradient, found.step), rel=1e-6)
    curvature = (model_at(ahead).gradient - model_at(behind).gradient) / 2e-5
    damping = model.join(2 * found.damping * model.metric @ model.split(found.step).factors, ahead.aux)
    np.testing.assert_allclose(damping - curvature, model.gradient, atol=2e-3 * np.abs(model.gradient).max())
    dense = dense_step(model, np.array([1e4]), free_entries(model.point, None)).step
    np.testing.assert_allclose(
        dense, steihaug_step(model, 1e4, 1e30, 1000, Run())[0].step, atol=2e-3 * np.abs(dense).max()
    )
    rows = model.local.rows[0]
    product = model.join(2 * model.metric @ model.split(dense).factors, ahead.aux) + dense @ rows.T @ rows
    assert len(rows) > 1
    np.testing.assert_allclose(found.solve(product), dense, atol=1e-10 * np.abs(dense).max())


@pytest.mark.parametrize("snr_db", [-40, 0, 20, 30, 60])
def test_awkward_problems_are_solved_and_proved(snr_db):
    with quiet():
        solutions = cs.solve_many(awkward_problem(seed, snr_db) for seed in range(2000, 2030))
    for solution in solutions:
        assert_sound(solution)
    assert sum(solution.status == "optimal" for solution in solutions) >= (30 if snr_db <= 30 else 24)


@pytest.mark.parametrize("seed", range(6))
def test_direct_agrees_with_the_joint_step(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, antennas=3, snr_db=3)
    problem = problem.subject_to(
        cs.PerAntennaPower(rng.uniform(0.2, 1, 3)), cs.InterferenceLimit(gaussian(rng, 3), 0.3)
    )
    direct, joint = problem.solve("direct"), problem.solve("joint", polish=False)
    assert direct.weighted_sum_rate == pytest.approx(joint.weighted_sum_rate, rel=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [[], [cs.PerAntennaPower(0.2)], [cs.CovarianceLimit(np.diag(np.linspace(0.1, 1, 48)))]],
    ids=repr,
)
def test_large_problems_never_form_the_hessian(constraints, monkeypatch):
    monkeypatch.setattr(iteration, "dense_step", None)
    solution = cs.Problem(cs.rayleigh(48, [2] * 6, 3)[0], np.linspace(1, 0.5, 6), 10, constraints).solve()
    assert (solution.status, solution.method) == ("optimal", "direct")
    assert_sound(solution)


def test_a_start_with_a_silent_receiver_is_no_trap():
    problem = cs.Problem(cs.examples.example1(), [0.5, 0.5], 1)
    for init in [np.zeros((2, 2))] * 2, [np.diag([1.0, 0]), np.zeros((2, 2))]:
        assert problem.solve("direct", init=init).weighted_sum_rate == pytest.approx(0.798844, abs=1e-6)


def test_far_below_the_noise_the_answer_is_still_proved():
    solution = cs.Problem(cs.examples.example3(), power=1e-14).solve()
    channel = solution.problem.channel
    slope = max(
        np.linalg.eigvalsh(h.conj().T @ h - channel.eavesdropper.conj().T @ channel.eavesdropper)[-1]
        for h in channel.receivers
    )
    assert solution.status == "optimal" and solution.sum_rate == pytest.approx(1e-14 * slope, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", [224, 423, 721, 950])
def test_a_tight_interference_limit_does_not_slow_the_steps_on_slack_caps(seed):
    assert awkward_problem(seed, 30).solve("direct").status == "optimal"
