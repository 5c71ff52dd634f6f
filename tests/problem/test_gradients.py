"""`channel_gradient` against central differences of the optimal value."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import draw, in_physical_units
from tests.helpers import EXAMPLE1, gaussian, quiet
from tests.models import confidential

ONE, TWO = (
    cs.Problem(draw(1, 3, [2, 1], [1]), [0.6, 1], 10),
    cs.Problem(draw(2, 3, [2, 1], [1, 1]), [2, 1], 10),
)
PROBLEMS = {
    "the paper's": ONE,
    "real": EXAMPLE1,
    "reduced": cs.Problem(draw(1, 24, [1, 2], [2]), [1, 3], 10),
    "no eavesdropper": cs.Problem(draw(1, 3, [2, 1], []), power=10),
    "a weight of 0": cs.Problem(draw(1, 4, [1, 2, 1], [1]), [0.5, 0, 1], 10).subject_to(
        cs.MinRates([2.2, 0, 0])
    ),
    "caps and a null": ONE.subject_to(cs.PerAntennaPower(3), cs.InterferenceLimit([1, 1, 1], 0)),
    "a curved limit": ONE.replace(known_signal=True).subject_to(cs.TraceInverse(1.2)),
    "a cone": ONE.subject_to(lambda Q: cp.lambda_max(sum(Q)) <= 3),
    "tied eavesdroppers": TWO.replace(precoding="linear", artificial_noise=True),
    "own": cs.Problem(draw(1, 3, [2, 2], []), [1, 2], 10, model=cs.Model(confidential)),
    "max-min": ONE.replace(objective=cs.MaxMin()),
    "fair": TWO.replace(objective=cs.ProportionalFair()),
    "efficient": ONE.replace(objective=cs.EnergyEfficiency(2, 0.5)),
    "least power": ONE.replace(objective=cs.MinPower()).subject_to(cs.MinRates(0.7)),
    "carriers": cs.Problem(
        cs.rayleigh(3, [2, 1], [1, 1], carriers=3, noise=[1, 2], eavesdropper_noise=3)[0], power=30
    ),
    "surface": cs.Problem(cs.rayleigh(2, [1, 1], 1, elements=4, noise=2)[0], [1, 0.5], 5),
}


def moved(channel, changes, distance):
    if isinstance(channel, cs.SurfaceChannel):
        return channel.replace(direct=moved(channel.direct, changes, distance))
    nodes, count = (
        [x + distance * dx for x, dx in zip(channel.receivers + channel.eavesdroppers, changes)],
        channel.n_receivers,
    )
    noises = {"noise": channel.noise, "eavesdropper_noise": channel.eavesdropper_noise}
    if nodes[0].ndim == 2:
        return cs.Channel(nodes[:count], eavesdroppers=nodes[count:], **noises)
    return cs.Multicarrier([cs.Channel(x[:count], eavesdroppers=x[count:], **noises) for x in zip(*nodes)])


def assert_matches_differences(problem, solution):
    gradient, rng = solution.channel_gradient(), np.random.default_rng(0)
    own = getattr(problem.channel, "direct", problem.channel)
    nodes, gradients = own.receivers + own.eavesdroppers, gradient.receivers + gradient.eavesdroppers
    assert [x.shape for x in gradients] == [x.shape for x in nodes]
    changes = [np.abs(x).mean() * gaussian(rng, *x.shape) for x in nodes]
    ahead, behind = (
        problem.replace(channel=moved(problem.channel, changes, x))
        .solve("direct", init=solution, starts=1, tol=1e-8)
        .value
        for x in (1e-3, -1e-3)
    )
    slopes = [np.vdot(D, change).real for D, change in zip(gradients, changes)]
    assert (ahead - behind) / 2e-3 == pytest.approx(sum(slopes), abs=2e-4 * np.abs(slopes).sum())


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gradient_matches_differences(name):
    assert_matches_differences(PROBLEMS[name], PROBLEMS[name].solve("direct", tol=1e-8))


@pytest.mark.parametrize("name", ["reduced", "tied eavesdroppers", "max-min", "least power"])
def test_the_gradient_is_in_the_users_units(name):
    problem = PROBLEMS[name].replace(channel=in_physical_units(PROBLEMS[name].channel), power=0.01)
    assert_matches_differences(problem, problem.solve("direct"))


@pytest.mark.parametrize("options", [{"method": "bsmm"}, {"method": "joint", "polish": False}])
def test_every_method_gives_it(options):
    exact = EXAMPLE1.solve("direct").channel_gradient()
    np.testing.assert_allclose(
        EXAMPLE1.solve(**options).channel_gradient().receivers, exact.receivers, atol=1e-3
    )


def test_a_saved_solution_keeps_it(tmp_path):
    cs.save(solution := PROBLEMS["fair"].solve(), tmp_path / "a.mat")
    np.testing.assert_equal(
        cs.load_solution(tmp_path / "a.mat").channel_gradient(), solution.channel_gradient()
    )


def test_without_secrecy_it_is_zero():
    gradient = cs.Problem(cs.Channel([[1, 1]], [2, 2]), power=1).solve().channel_gradient()
    assert not gradient.receivers[0].any() and not gradient.eavesdroppers[0].any()


def test_an_early_stop_is_named():
    with quiet():
        early = ONE.solve("direct", max_iter=1)
    with pytest.warns(cs.CvxsecWarning, match="not at the optimum"):
        early.channel_gradient()
