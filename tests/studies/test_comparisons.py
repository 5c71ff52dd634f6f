import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import EXAMPLE1, EXAMPLE3, random_problem
from tests.reference import BY_ORDER


def test_orders_of_example_3():
    table = cs.compare_orders(EXAMPLE3)
    assert table["order"][0] == (2, 1, 0) and table["descending"].tolist() == [True] + [False] * 5
    np.testing.assert_allclose(
        table.sort_values("order")["weighted_sum_rate"], BY_ORDER[0.15, 0.2, 0.65], atol=1e-6
    )


@pytest.mark.parametrize("seed", range(9))
def test_no_order_beats_descending_weights(seed):
    problem = random_problem(np.random.default_rng(seed), 2 + seed % 3)
    table = cs.compare_orders(
        problem.subject_to(cs.PerAntennaPower(0.3 * problem.power)) if seed == 4 else problem
    )
    assert table["descending"][0] and table["status"][0] == "optimal"
    assert table["weighted_sum_rate"].max() <= table["weighted_sum_rate"][0] + 1e-9


def test_solvers_that_fail_or_are_missing_get_a_row(monkeypatch):
    class Crashing(cs.Backend):
        def solve_problem(self, problem, time_limit):
            raise RuntimeError("boom")

    monkeypatch.setattr(cs.Mosek, "module", "not_installed_anywhere")
    table = cs.compare_solvers(
        EXAMPLE1.subject_to(cs.PerAntennaPower(0.5)), ["scs", "rotation", "mosek", Crashing()]
    )
    assert table["status"].tolist() == ["converged", "unsupported", "unavailable", "failed"]
    assert 0 <= table["gap"][0] < 1e-6 and table["convex_solves"][0] > 0 and table["seconds"][0] > 0
    assert table["weighted_sum_rate"][1:].isna().all() and "boom" in table["error"][3]


def test_mistakes_are_named():
    with pytest.raises(cs.InvalidInputError, match="gurobi"):
        cs.compare_solvers(EXAMPLE1, ["gurobi"])
    with pytest.raises(cs.InvalidInputError, match="methd"):
        cs.compare_orders(EXAMPLE1, methd="bsmm")
    with pytest.raises(cs.InvalidInputError, match="7 receivers"):
        cs.compare_orders(cs.Problem(cs.Channel([[1.0]] * 8), power=1))
