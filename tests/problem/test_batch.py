import numpy as np
import pytest

import cvxsec as cs
from cvxsec.methods import controller
from tests.helpers import EXAMPLE1, gaussian, random_problem
from tests.reference import BALL, with_floor


def test_mixed_shapes_match_single_solves():
    rng, problems = np.random.default_rng(0), []
    for index in range(40):
        problem = random_problem(rng, 1 + index % 2, 3, snr_db=rng.uniform(-10, 35))
        problems.append(
            problem.subject_to(cs.InterferenceLimit(gaussian(rng, 3), 0.1 * problem.power))
            if index % 4 < 2
            else problem
        )
    for problem, solution in zip(problems, cs.solve_many(iter(problems)), strict=True):
        assert solution.problem is problem and solution.status == "optimal"
        np.testing.assert_allclose(solution.rates, problem.solve("direct").rates, atol=1e-7)
    assert cs.solve_many([]) == []


def test_any_constraint_goes_to_the_direct_method_unless_a_solver_is_named():
    assert [s.method for s in cs.solve_many([EXAMPLE1, BALL[1]])] == ["direct", "direct"]
    assert cs.solve_many([EXAMPLE1], solver="scs")[0].solver == "scs"


def test_an_infeasible_problem_does_not_spoil_its_batch():
    problems = [with_floor(floor, True) for floor in (0.5, 1.1, 0.9)]
    first, error, last = cs.solve_many(problems, errors="return")
    assert isinstance(error, cs.InfeasibleError)
    assert [first.weighted_sum_rate, last.weighted_sum_rate] == pytest.approx([0.319048, 0.145322], abs=1e-6)
    with pytest.raises(cs.InfeasibleError, match=r"problems\[1\].*errors='return'"):
        cs.solve_many(problems)


def test_a_breakdown_in_lapack_costs_only_its_own_problem(monkeypatch):
    solve = controller.solve_direct

    def fragile(instance, *arguments):
        if np.abs(instance.gains).max() > 10:
            raise np.linalg.LinAlgError("did not converge")
        return solve(instance, *arguments)

    monkeypatch.setattr(controller, "solve_direct", fragile)
    outcomes = cs.solve_many(
        [cs.Problem(EXAMPLE1.channel, power=p) for p in (1, 2, 1e3, 3, 4)], errors="return"
    )
    assert [type(outcome).__name__ for outcome in outcomes] == ["Solution"] * 2 + ["SolverFailedError"] + [
        "Solution"
    ] * 2


def test_bad_entries_are_named():
    with pytest.raises(cs.InvalidInputError, match=r"problems\[1\]"):
        cs.solve_many([EXAMPLE1, EXAMPLE1.channel])
