"""A user's own design: its rates, the limits that it breaks, and its distance from the best."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from tests.hardware import KINDS, USUAL, drone, small_surface

# Receiver k hears antenna k alone.
CHANNEL = cs.Channel([[1, 0], [0, 1]], [0.5, 0], listeners={"warden": [0, 2]})
PLAIN, BEAMS = cs.Problem(CHANNEL, power=10, precoding="linear"), [[2, 0], [0, 1j]]


def test_precoders_give_the_textbook_rates():
    for beams in BEAMS, [np.transpose([x]) for x in BEAMS]:
        design = PLAIN.evaluate(precoders=beams)
        assert design.rates == pytest.approx(np.log([5 / 2, 2]))
        assert design.feasible and design.broken == {} and "breaks" not in repr(design)


@pytest.mark.parametrize(
    ("limit", "excess"),
    [
        (cs.PerAntennaPower(3), 1),
        (cs.GroupPower([[0, 1]], 4.5), 0.5),
        (cs.PerReceiverPower([5, 0.25]), 0.75),
        (cs.InterferenceLimit([1, 1], 2), 3),
        (cs.InterferenceLimit("warden", 1), 3),
        (cs.MinReceivedPower([1, 0], 6), 2),
        (cs.CovarianceLimit(2 * np.eye(2)), 2),
        (cs.TraceInverse(1), 0.25),
        (cs.MinRates(1), 1 - np.log(2)),
        (cs.MinSINR(3), 2),
        (cs.EavesdropperSINR(0.25), 0.75),
        (cs.Require(lambda s: s.power() >= 7), 2),
        (lambda Q: cp.real(cp.trace(Q[0])) <= 1, 3),
        (lambda Q: cp.real(cp.trace(Q[1])) == 0.5, 0.5),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_broken_limit_is_named_with_its_excess(limit, excess):
    design = PLAIN.subject_to(cs.PerAntennaPower(9), limit).evaluate(precoders=BEAMS)
    ((name, amount),) = design.broken.items()
    assert not design.feasible and amount == pytest.approx(excess)
    assert f"breaks {name}, by {excess:.4g}" in repr(design)


def test_every_broken_limit_is_listed():
    design = PLAIN.replace(power=1, streams=1).evaluate(precoders=[np.eye(2), [0, 1]])
    assert design.broken == pytest.approx({"power <= 1": 2, "streams=1": 1})


@pytest.mark.parametrize("name", KINDS)
def test_a_setting_given_by_keyword(name):
    problem = KINDS[name][0](2)
    solution = problem.solve(starts=1)
    key = next(x for x in ("coefficients", "positions", "analog") if getattr(solution, x) is not None)
    design = problem.evaluate(
        precoders=solution.digital or solution.precoders, **{key: getattr(solution, key)}
    )
    assert design.feasible and design.rates == pytest.approx(solution.rates, rel=1e-7)
    too_much = problem.evaluate(precoders=solution.precoders, **{key: 1.5 * getattr(solution, key) + 3})
    assert not too_much.feasible and max(too_much.broken.values()) > 0.1


def test_the_excess_of_hardware():
    beams = [[1, 0, 0, 0], [0, 1, 0, 0]]
    design = cs.Problem(small_surface(1), **USUAL).evaluate(precoders=beams, coefficients=np.full(16, 1.25))
    assert design.broken == pytest.approx({"the elements' modulus of 1": 0.25})
    design = KINDS["movable"][0](1).evaluate(precoders=beams, positions=[0, 0.2, 1, 5])
    assert design.broken == pytest.approx({"the region": 1, "spacing=0.5": 0.3})
    flying = cs.Problem(cs.ParametricChannel(drone, [0, 0], [(-9, 9)] * 2), **USUAL)
    assert flying.evaluate(precoders=beams, parameters=[0, 3]).feasible


def test_the_distance_from_the_solution_and_the_bound():
    problem = cs.Problem(cs.Channel([[1, 0], [0, 1]]), power=8, precoding="linear")
    found = problem.evaluate(precoders=BEAMS).compare()
    assert (found.shortfall, found.gap) == pytest.approx([np.log(25 / 10)] * 2, rel=1e-5)
    assert "0.9163 nats (28.5%) worse" in repr(found) and "does not count" not in repr(found)
    assert "level" in repr(problem.evaluate(found.solution).compare())
    cheating = problem.evaluate(precoders=[[3, 0], [0, 3]]).compare()
    assert cheating.gap < 0 and "does not count, since it breaks power <= 8" in repr(cheating)


def test_less_is_better_for_the_least_power():
    problem = PLAIN.replace(objective=cs.MinPower(), power=None).subject_to(cs.MinSINR(1))
    assert problem.evaluate(precoders=BEAMS).compare().shortfall == pytest.approx(3, rel=1e-5)


def test_a_design_that_beats_the_search_is_its_next_start():
    problem = KINDS["movable"][0](1)
    best = problem.solve(starts=100)
    assert problem.solve(starts=1).value < 0.999 * best.value
    found = problem.evaluate(best).compare(starts=1)
    assert found.shortfall > -1e-7 and found.gap == np.inf and "none is known" in repr(found)
