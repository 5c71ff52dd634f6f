"""One set of tests for every backend.

MOSEK runs only with CVXSEC_TEST_MOSEK=1, because its licence check uses the network.
"""

import os
import signal
import threading
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
import scs

import cvxsec as cs
from cvxsec.convex.registry import backend_for
from cvxsec.convex.stepper import ConvexStepper
from cvxsec.convex.surrogate import block_surrogate
from cvxsec.numerics.linalg import outer
from cvxsec.presolve.feasible_set import Point
from tests.helpers import EXAMPLE1, EXAMPLE3, assert_sound, gaussian, quiet, random_problem
from tests.internals import instance_of


class OwnSolver(cs.Backend):
    name = "own"

    def solve_problem(self, problem, time_limit):
        problem.solve(
            solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10, accept_unknown=True
        )


BACKENDS = [
    "clarabel",
    "SCS",
    "rotation",
    OwnSolver(),
    *(["mosek"] if os.environ.get("CVXSEC_TEST_MOSEK") == "1" else []),
]


@pytest.mark.parametrize("solver", BACKENDS, ids=str)
@pytest.mark.parametrize("snr_db", [-10, 10, 30])
@pytest.mark.parametrize("is_complex", [False, True])
def test_blocks_are_solved(solver, snr_db, is_complex):
    rng = np.random.default_rng(snr_db + 100)
    gains = gaussian(rng, 4, 2, 3) if is_complex else rng.normal(size=(4, 2, 3))
    instance = instance_of(cs.Problem(cs.Channel(gains[:3], gains[3]), [1, 0.8, 0.5], cs.db(snr_db)))
    factors = gaussian(rng, 1, 3, 3, 3) / 5
    point = Point(factors if is_complex else factors.real.copy(), np.zeros((1, 0)))
    stepper, price = ConvexStepper(instance, backend_for(solver)), min(1, cs.db(snr_db))
    for k in range(3):
        surrogate = block_surrogate(instance, point.factors[0], k, price * np.eye(3))
        found = stepper.maximise(surrogate, point, with_power=False, time_limit=np.inf).factors[0, [k]]
        block, plain = surrogate.as_block(outer(found[0])), cp.Variable((3, 3), hermitian=True)
        gain = sum(
            w * cp.log_det(np.eye(2) + f @ plain @ f.conj().T) for w, f in zip(block.weights, block.channels)
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("warnings.warn", lambda *_, **__: None)
            cp.Problem(cp.Maximize(gain - cp.real(cp.trace(block.cost @ plain))), [plain >> 0]).solve(
                "CLARABEL"
            )
        values, vectors = np.linalg.eigh(plain.value)
        assert block.value(block.start) >= block.value(outer(vectors * np.sqrt(np.maximum(values, 0)))) - 1e-7


@pytest.mark.parametrize("solver", BACKENDS, ids=str)
@pytest.mark.parametrize("snr_db", [-20, 0, 15])
@pytest.mark.parametrize(("count", "antennas"), [(1, 3), (2, 1), (2, 4), (3, 2)])
@pytest.mark.long
def test_solvers_agree_with_the_proved_optimum(solver, snr_db, count, antennas):
    problem = random_problem(np.random.default_rng(10 * count + antennas), count, antennas, snr_db)
    proved, solution = problem.solve("direct"), problem.solve("bsmm", solver, polish=False)
    assert proved.status == "optimal"
    assert solution.weighted_sum_rate == pytest.approx(proved.weighted_sum_rate, rel=1e-5)
    assert solution.solver == backend_for(solver).name
    assert_sound(solution)


def test_rotation_refuses_other_problems_by_name():
    with pytest.raises(cs.InvalidInputError, match=r"rotation.*PerAntennaPower"):
        EXAMPLE1.subject_to(cs.PerAntennaPower(0.5)).solve(solver="rotation")
    with pytest.raises(cs.InvalidInputError, match=r"rotation.*joint"):
        EXAMPLE1.solve("joint", "rotation")


def test_options_add_to_the_defaults(monkeypatch):
    seen, solve = [], cp.Problem.solve
    monkeypatch.setattr(
        cp.Problem, "solve", lambda self, **options: seen.append(options) or solve(self, **options)
    )
    EXAMPLE1.solve(solver=cs.SCS(max_iters=777))
    assert all(
        x["solver"] == "SCS" and x["max_iters"] == 777 and x["eps_abs"] <= 1e-8 and x["time_limit_secs"]
        for x in seen
    )
    assert seen
    with pytest.raises(cs.InvalidInputError, match="no_such_option"):
        EXAMPLE1.solve(solver=cs.Clarabel(no_such_option=1))


@pytest.mark.parametrize("polish", [False, True])
def test_a_failing_solver_is_reported_and_not_swapped(polish):
    class Broken(cs.Backend):
        def solve_problem(self, problem, time_limit):
            raise cp.SolverError("out of luck")

    with pytest.raises(cs.SolverFailedError, match="out of luck"):
        EXAMPLE1.solve(solver=Broken(), polish=polish)


def test_a_lying_solver_gets_no_good_status():
    class Liar(cs.Backend):
        def solve_block(self, block, time_limit):
            return np.diag([5.0, -1.0])

    with pytest.warns(cs.CvxsecWarning, match="stalled"):
        solution = EXAMPLE1.solve(solver=Liar(), polish=False)
    assert solution.status == "stopped"
    assert_sound(solution)


def test_ctrl_c_inside_scs_is_no_failed_step(monkeypatch, capsys):
    solve = scs.SCS.solve

    def solve_and_press(self, *arguments, **options):
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        return solve(self, *arguments, **options)

    monkeypatch.setattr(scs.SCS, "solve", solve_and_press)
    endless = cs.SCS(eps_abs=0, eps_rel=0, max_iters=10**9)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            EXAMPLE1.solve("joint", endless, max_iter=1, time_limit=30)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert capsys.readouterr().out == ""


def test_scs_still_prints_its_log_when_asked(capsys):
    EXAMPLE1.solve("joint", cs.SCS(verbose=True))
    assert "Splitting Conic Solver" in capsys.readouterr().out


def test_missing_solver(monkeypatch):
    monkeypatch.setattr(cs.Mosek, "module", "not_installed_anywhere")
    with pytest.raises(cs.SolverUnavailableError, match="pip install mosek"):
        EXAMPLE1.solve(solver="MOSEK")


def test_unlicensed_mosek(monkeypatch):
    def refuse(self, **options):
        raise type("Error", (Exception,), {"__module__": "mosek"})("rescode.err_missing_license_file(1008)")

    monkeypatch.setattr(cs.Mosek, "check_available", lambda self: None)
    monkeypatch.setattr(cp.Problem, "solve", refuse)
    with pytest.raises(cs.SolverUnavailableError, match=r"mosek\.lic"):
        EXAMPLE1.solve(solver="mosek")


@pytest.mark.parametrize(("own", "expected"), [("10", 10), ("-1", 1000), (5.0, 5)])
def test_mosek_takes_options_as_text(monkeypatch, own, expected):
    seen = []

    def record(self, **options):
        seen.append(options["mosek_params"]["MSK_DPAR_OPTIMIZER_MAX_TIME"])
        raise KeyboardInterrupt

    monkeypatch.setattr(cs.Mosek, "check_available", lambda self: None)
    monkeypatch.setattr(cp.Problem, "solve", record)
    with quiet(), suppress(KeyboardInterrupt):
        EXAMPLE1.solve(solver=cs.Mosek(mosek_params={"MSK_DPAR_OPTIMIZER_MAX_TIME": own}), time_limit=1000)
    assert seen[0] == pytest.approx(expected, rel=0.05)


def test_models_compile_for_mosek():
    pytest.importorskip("mosek")
    compiled = []

    class CompileOnly(cs.Clarabel):
        def solve_problem(self, problem, time_limit):
            compiled.append(cp.Problem(problem.objective, problem.constraints).get_problem_data("MOSEK")[0])
            super().solve_problem(problem, time_limit)

    with quiet():
        EXAMPLE3.solve("bsmm", CompileOnly(), max_iter=1)
        EXAMPLE3.subject_to(lambda Q: cp.norm(sum(Q), "fro") <= 0.7).solve("joint", CompileOnly(), max_iter=1)
    assert len(compiled) == 5 and all(data["A"].nnz for data in compiled)


@pytest.fixture
def options_seen(monkeypatch):
    seen, solve = [], cp.Problem.solve
    monkeypatch.setattr(
        cp.Problem, "solve", lambda self, **options: seen.append(options) or solve(self, **options)
    )
    return seen


def test_no_limit_of_scs_own_does_not_lift_the_time_limit(options_seen):
    EXAMPLE1.solve(solver=cs.SCS(time_limit_secs=0), time_limit=50)
    assert options_seen and all(0 < options["time_limit_secs"] <= 50 for options in options_seen)


def test_accept_unknown_can_be_switched_off(options_seen):
    EXAMPLE1.solve(solver=cs.Clarabel(accept_unknown=False))
    assert options_seen and not any("accept_unknown" in options for options in options_seen)


@pytest.mark.parametrize(
    "solver",
    [
        cs.Clarabel(direct_solve_method="nonsense"),
        cs.Clarabel(max_iter=-1),
        cs.Clarabel(time_limit="soon"),
        cs.SCS(max_iters=-1),
    ],
    ids=repr,
)
def test_a_bad_option_is_named(solver):
    with pytest.raises(cs.InvalidInputError, match=next(iter(solver.options))):
        EXAMPLE1.solve(solver=solver)
