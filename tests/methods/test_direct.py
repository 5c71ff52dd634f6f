import numpy as np
import pytest

import cvxsec as cs
from benchmarks.robustness import awkward_problem
from tests.helpers import assert_sound, gaussian, quiet, random_problem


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
def test_problems_too_large_for_a_dense_hessian_are_proved(constraints):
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
