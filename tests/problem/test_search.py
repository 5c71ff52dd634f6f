"""The multistart search: what it reports, and that more effort or more freedom never loses."""

from itertools import pairwise

import numpy as np
import pytest

import cvxsec as cs
from tests.formulas import draw


def crowded():
    nodes = np.split(draw(9707, 2, heights := [1, 2, 1, 1, 2, 2]), np.cumsum(heights)[:-1])
    channel, weights = cs.Channel(nodes[:5], nodes[5]), np.linspace(1, 0.5, 5)
    return cs.Problem(channel, weights, cs.db(30.27742), precoding="linear", artificial_noise=True)


def moving(spacing=0.5, seed=660):
    nodes = [cs.Paths.random(4, seed=seed + k) for k in range(5)]
    channel = cs.MovableChannel(nodes[:4], nodes[4:], antennas=4, region=[(0, 3)], spacing=spacing)
    return cs.Problem(channel, power=1e5, precoding="linear", objective=cs.MaxMin())


def test_a_rare_optimum_of_a_crowded_problem():
    assert crowded().solve().value > 2.0876


def test_special_cases_do_not_win():
    fair = cs.Problem(cs.rayleigh(8, [1, 1], [2], seed=19)[0], power=1e5, objective=cs.MaxMin())
    one, two = (fair.replace(hybrid=cs.Hybrid(2, bits=x)).solve().value for x in (1, 2))
    assert two >= one
    assert moving(0.25).solve().value >= moving(0.5).solve().value
    for seed in range(665, 690, 5):
        assert moving(0.25, seed).solve().value >= moving(0.5, seed).solve().value * (1 - 1e-6)
    (surface,) = cs.rayleigh(4, [1, 1], 1, elements=4, seed=1)
    strong, none = (
        cs.Problem(x, power=10).solve().value
        for x in (surface.replace(kind=cs.Active(1e16, 1)), surface.direct)
    )
    assert strong >= none


@pytest.mark.parametrize("seed", range(4))
def test_rate_splitting_is_no_worse_than_linear_precoding(seed):
    surface = cs.rayleigh(2, [1, 1, 1], 1, elements=4, seed=seed)[0].replace(kind=cs.Active(100, 1))
    linear, split = (
        cs.Problem(surface, power=1e4, precoding=x).solve().value for x in ("linear", "rate_splitting")
    )
    assert split >= linear * (1 - 1e-6)


@pytest.mark.parametrize("problem", [crowded, lambda: moving(seed=3).replace(objective=None, power=100)])
def test_more_starts_never_lose(problem):
    counts, default = [1, 2, 3, 7, 20, 60], (problem := problem()).solve()
    found = [problem.solve(starts=n) for n in counts]
    assert [x.search.starts for x in found] == counts and all(
        1 <= x.search.hits <= x.search.starts for x in found
    )
    assert all(b.value >= a.value * (1 - 1e-6) for a, b in pairwise(found))
    assert problem.solve(starts=default.search.starts + 30).value >= default.value * (1 - 1e-9)


def test_a_solution_says_how_sure_its_search_is(tmp_path):
    once = crowded().solve(starts=200)
    assert once.search == (200, 1) and "found only once" in repr(once)
    easy = cs.Problem(cs.rayleigh(4, [1, 1], 1, seed=1)[0], power=10, precoding="linear").solve()
    assert easy.search.hits > 5 and f"{easy.search.hits} reached this value" in repr(easy)
    cs.save(once, tmp_path / "s.json")
    assert cs.load_solution(tmp_path / "s.json").search == once.search
    assert cs.Problem(cs.examples.example1(), power=1).solve(method="direct").search == (1, 1)


def test_roomy_arrays_need_one_more_start_and_crowded_ones_a_search():
    roomy, tight = (
        cs.Problem(cs.rayleigh(n, [1] * 8, seed=3)[0], power=100, precoding="linear") for n in (24, 8)
    )
    assert roomy.solve().search == (2, 2) and tight.solve().search.starts > 8
    assert roomy.solve().value == pytest.approx(roomy.solve(starts=100).value, rel=1e-9)


def test_starts_reach_an_optimum_with_more_streams_than_antennas_hear():
    (drawn,) = cs.rayleigh(4, [1, 1], 1, seed=105)
    channel = cs.Channel(drawn.receivers, cs.Fading(drawn.eavesdropper, 0.1, outage=0.01))
    found = cs.Problem(channel, power=100, precoding="linear", leakage="others_as_noise").solve()
    assert sum(x.shape[1] for x in found.precoders) > 2 and found.search.hits > found.search.starts / 10


@pytest.mark.filterwarnings("ignore:The solve stopped early")
@pytest.mark.parametrize("seed", [0, 9, 12])
def test_a_tiny_ratio_is_no_worse_than_a_null(seed):
    (drawn,) = cs.rayleigh(4, [1, 1], 1, seed=seed)
    problem = cs.Problem(
        cs.Channel(drawn.receivers, listeners={"other": drawn.eavesdropper}), power=100, precoding="linear"
    )
    ratio = cs.Require(
        lambda s: s.node("other").information(*s.signals) <= 1e-9 * s.receivers[0].information(*s.signals)
    )
    null = cs.Require(lambda s: s.node("other").power(s.signals[0]) <= 0)
    assert problem.subject_to(ratio).solve().value >= problem.subject_to(null).solve().value * (1 - 1e-6)
