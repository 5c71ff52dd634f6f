from itertools import pairwise

import numpy as np
import pytest

import cvxsec as cs
from cvxsec.convex.program import LogDetProgram
from cvxsec.methods.price_search import PriceBracket
from tests.helpers import EXAMPLE1, EXAMPLE3, assert_sound, quiet, random_problem


@pytest.mark.parametrize("seed", range(6))
def test_the_lagrangian_never_falls_within_a_price(seed):
    solution = random_problem(np.random.default_rng(seed), count=2 + seed % 2).solve("bsmm", polish=False)
    rises = [
        b.lagrangian - a.lagrangian for a, b in pairwise(solution.history) if a.power_price == b.power_price
    ]
    assert len(rises) > 3 and min(rises) >= -1e-12


@pytest.mark.parametrize("answer", [1e-6, 0.00514, 1.0, 44.0, 1e6])
@pytest.mark.parametrize(
    "law", [lambda x: 1 / x, lambda x: x**-0.1, lambda x: min(max(1 + 1e3 * (1 / x - 1), 0), 8)]
)
def test_the_bracket_grows_to_any_price(answer, law):
    bracket = PriceBracket(1.3)
    for _ in range(60):
        if abs(law(bracket.price / answer) - 1) < 1e-8:
            break
        bracket.report(law(bracket.price / answer))
    assert bracket.price == pytest.approx(answer, rel=1e-6)


def test_a_bracket_that_closes_on_the_wrong_price_reopens():
    bracket = PriceBracket(1.0)
    bracket.report(0.5)  # from a poor start: the power at this price is really 2
    for _ in range(100):
        if abs(bracket.price - 2) < 1e-7:
            break
        bracket.report(2 / bracket.price)
    assert bracket.reopenings and bracket.price == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(("gain", "power", "price"), [(1, 1, 0.4404), (1, 100, 0.00514), (10, 0.01, 44.0)])
def test_prices_outside_the_printed_bracket(gain, power, price):
    channel = cs.Channel([gain * h for h in EXAMPLE1.channel.receivers], gain * EXAMPLE1.channel.eavesdropper)
    solution = cs.Problem(channel, [0.5, 0.5], power).solve("bsmm", polish=False)
    assert solution.power_price == pytest.approx(price, rel=2e-3)
    assert solution.history[-1].power_price == pytest.approx(price, rel=1e-2)


def test_each_block_is_compiled_once(monkeypatch):
    built, build = [], LogDetProgram.__init__
    monkeypatch.setattr(
        LogDetProgram, "__init__", lambda self, *a, **k: built.append(self) or build(self, *a, **k)
    )
    solution = EXAMPLE3.solve("bsmm", polish=False)
    assert len(built) == 3 < solution.history[-1].convex_solves
    assert all(program.problem.is_dpp() for program in built)


def test_stalled_sweeps_take_joint_steps():
    solution = EXAMPLE3.subject_to(cs.PerAntennaPower(0.5)).solve("bsmm", polish=False)
    steps = solution.history.table
    assert solution.method == "bsmm+joint"
    assert steps[steps["method"] == "bsmm"]["weighted_sum_rate"].max() < 0.44 < solution.weighted_sum_rate


def test_a_warm_start_saves_sweeps():
    cold = EXAMPLE3.solve("bsmm", polish=False)
    warm = EXAMPLE3.solve("bsmm", polish=False, init=EXAMPLE3.solve())
    assert warm.status == "converged" and len(warm.history) <= len(cold.history) / 4


@pytest.mark.parametrize("method", ["bsmm", "joint"])
@pytest.mark.parametrize("snr_db", [-60, 30, 50])
def test_alone_a_method_is_right_or_says_stopped(method, snr_db):
    problem = random_problem(np.random.default_rng(7), 2, 3, snr_db)
    with quiet():
        solution = problem.solve(method, polish=False, max_iter=150)
    is_right = solution.weighted_sum_rate == pytest.approx(
        problem.solve("direct").weighted_sum_rate, rel=1.01e-6
    )
    assert solution.status == ("converged" if is_right else "stopped")
    assert_sound(solution)
