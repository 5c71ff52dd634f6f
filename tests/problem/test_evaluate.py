import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import draw, in_physical_units
from tests.helpers import EXAMPLE1, EXAMPLE3, quiet, random_covariances
from tests.models import MODELS, textbook_rates


@pytest.mark.parametrize(("precoding", "leakage"), MODELS)
@pytest.mark.parametrize("eavesdroppers", [[], [2], [1, 2, 1]])
def test_any_covariances_in_any_model(precoding, leakage, eavesdroppers):
    channel = in_physical_units(draw(0, 3, [1, 2, 2], eavesdroppers))
    Q = random_covariances(np.random.default_rng(1), draw(0, 3, [1] * 4, []), 0.01)
    problem = cs.Problem(
        channel, [1, 3, 2], 0.01, precoding=precoding, leakage=leakage, artificial_noise=True
    )
    design = problem.evaluate(Q)
    np.testing.assert_allclose(design.rates, textbook_rates(problem, design), atol=1e-12)
    assert design.value == design.weighted_sum_rate == pytest.approx(design.rates @ [1, 3, 2])
    assert (
        design.order == (1, 2, 0)
        and design.feasible
        and not problem.replace(power=0.0099).evaluate(Q).feasible
    )


def test_a_result_brings_its_own_order_and_noise():
    solution = EXAMPLE3.replace(order=[0, 1, 2]).solve("direct")
    np.testing.assert_allclose(EXAMPLE3.evaluate(solution).rates, solution.rates, atol=1e-14)
    assert EXAMPLE3.evaluate(solution.covariances).order == (2, 1, 0)
    plain = cs.Problem(draw(1, 4, [1], [1, 2, 2]), power=10)
    noisy = plain.evaluate(plain.replace(artificial_noise=True).solve())
    assert noisy.value == pytest.approx(2.892006, abs=1e-6) and noisy.power == pytest.approx(10)


def with_a_variable(Q):
    t = cp.Variable()
    return [cp.norm(sum(Q), "fro") <= t, t <= 0.6]


@pytest.mark.parametrize(
    "limit",
    [
        cs.PerAntennaPower(0.3),
        cs.InterferenceLimit([1, 1], 0),
        cs.MinReceivedPower([1, 0], 0.9),
        cs.CovarianceLimit(0.4 * np.eye(2)),
        lambda Q: cp.trace(Q[1]) == 0.7,
        lambda Q: cp.lambda_max(sum(Q)) <= 0.4,
        with_a_variable,
    ],
)
def test_feasible_tells_what_meets_a_constraint(limit):
    limited = EXAMPLE1.subject_to(limit)
    with quiet():
        assert limited.evaluate(limited.solve()).feasible
    assert "not feasible" in repr(limited.evaluate(EXAMPLE1.solve("direct")))


def test_too_many_streams_are_not_feasible():
    assert not EXAMPLE1.replace(streams=[2, 1]).evaluate([np.eye(2) / 4] * 2).feasible


def test_dirty_paper_coding_cannot_cancel_on_other_channels():
    solution, (first, second) = EXAMPLE1.solve("direct"), EXAMPLE1.channel.receivers
    moved = EXAMPLE1.replace(channel=cs.Channel([first + 0.1, second], [1, 0]))
    with pytest.warns(cs.CvxsecWarning, match="dirty-paper") as caught:
        moved.evaluate(solution)
    assert caught[0].filename == __file__
    other_listener = EXAMPLE1.replace(channel=cs.Channel([first, second], [1, 0]))
    assert (
        other_listener.evaluate(solution).value != moved.replace(precoding="linear").evaluate(solution).value
    )


def test_replace_keeps_what_was_stated_and_follows_the_defaults():
    problem = cs.Problem(EXAMPLE1.channel, power=1, constraints=[cs.PerAntennaPower(0.6)])
    changed = problem.replace(channel=EXAMPLE3.channel).replace(weights=[1, 2, 3], precoding="linear")
    assert (changed.order, changed.constraints, changed.power) == ((2, 1, 0), problem.constraints, 1)
    assert problem.precoding == "dpc" and "precoding='linear'" in repr(changed)
    assert EXAMPLE1.replace(order=[1, 0]).replace(weights=[9, 1]).order == (1, 0)


@pytest.mark.parametrize(
    ("design", "message"),
    [([np.eye(2)], "hold 2"), ([np.eye(2)] * 3, "hold 2"), ([np.eye(3)] * 2, "2 x 2"), (1, "list")],
)
def test_bad_designs(design, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        EXAMPLE1.evaluate(design)
