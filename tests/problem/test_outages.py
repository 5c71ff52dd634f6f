"""Outages at one antenna under Gaussian fading, which take no samples."""

import numpy as np
import pytest
from scipy import optimize, stats

import cvxsec as cs
from tests.helpers import gaussian


@pytest.mark.parametrize("outage", [1e-4, 0.05, 0.5, 0.9])
@pytest.mark.parametrize("k_factor", [0, 1, 30, 1e6])
@pytest.mark.parametrize("power", [1e-6, 1, 1e5])
def test_one_beam_has_the_level_of_a_noncentral_chi_square(outage, k_factor, power):
    node, law = cs.Fading([k_factor**0.5], 1, outage=outage), stats.ncx2(2, 2 * k_factor, scale=power / 2)
    heard = cs.Problem(cs.Channel([node]), power=power).evaluate([[[power]]])
    leaked = cs.Problem(cs.Channel([[0]], node), power=power).evaluate([[[power]]])
    assert np.expm1([heard.value, -leaked.value]) == pytest.approx(
        [law.ppf(outage), law.isf(outage)], rel=1e-5
    )
    assert not heard.rate_errors.any()


@pytest.mark.parametrize("seed", range(20))
def test_levels_under_interference_and_distortion_against_samples(seed):
    rng, count = np.random.default_rng(seed), 200_000
    antennas, outage, share = rng.integers(1, 6), rng.choice([0.01, 0.2]), 0.05 * (seed % 2)
    root, beams = gaussian(rng, rng.integers(1, antennas + 1), antennas), gaussian(rng, 3, antennas, 2)
    beams *= 10 ** rng.uniform(-1, 2, (3, 1, 1))
    mean, variance = gaussian(rng, antennas) * rng.integers(2), 10 ** rng.uniform(-5, 1)
    node = cs.Fading(mean, variance, root.conj().T @ root, outage)
    problem = cs.Problem(
        cs.Channel([node, mean, mean]), power=1, precoding="linear", distortion=cs.Distortion(share, share)
    )
    level = np.expm1(problem.evaluate(precoders=list(beams)).rates[0])
    white = rng.normal(size=(count, len(root), 2)) @ [1, 1j]
    rows = mean + np.sqrt(variance / 2) * white @ root
    powers, sent = (
        (abs(rows @ beams) ** 2).sum(axis=2),
        share * abs(rows) ** 2 @ (abs(beams) ** 2).sum(axis=(0, 2)),
    )
    sinrs = powers[0] / (1 + powers[1:].sum(axis=0) + sent + share * (powers.sum(axis=0) + sent))
    assert np.mean(sinrs < level) == pytest.approx(outage, abs=4 * np.sqrt(outage / count))


@pytest.mark.parametrize("outage", [1e-4, 0.05, 0.25, 0.9])
def test_the_share_of_the_noise_is_that_of_a_line_search(outage):
    """Against Rayleigh fading the best noise is white beside the beam, and the leak has a closed form."""

    def rate(share):
        beam, noise = 300 * share, 300 * (1 - share) / 3
        leak = optimize.brentq(lambda g: g / beam + 3 * np.log1p(g * noise / beam) + np.log(outage), 0, 1e5)
        return np.log1p(4 * beam) - np.log1p(leak)

    best = -optimize.minimize_scalar(lambda x: -rate(x), bounds=(0.01, 0.99)).fun
    channel = cs.Channel([[1, 1j, -1, 1]], cs.Fading(np.zeros(4), outage=outage))
    solution = cs.Problem(channel, power=300, artificial_noise=True).solve()
    assert solution.value == pytest.approx(best, rel=1e-4) and solution.status == "converged"


@pytest.mark.parametrize("seed", range(3))
def test_no_step_from_a_design_gains_on_the_exact_rates(seed):
    (estimate,) = cs.rayleigh(3, [1, 1], 1, seed=seed)
    receivers = [cs.Fading(x, 0.01, outage=0.05) for x in estimate.receivers]
    problem = cs.Problem(
        cs.Channel(receivers, cs.Fading(estimate.eavesdropper, 0.05, 0.6, 0.01)), power=30, precoding="linear"
    )
    solution = problem.solve(starts=4)
    first = np.array([x[:, 0] if x.size else np.zeros(3, complex) for x in solution.precoders])

    def loss(x):
        beams = x.view(complex).reshape(first.shape) * first.any(axis=1, keepdims=True)
        return -problem.evaluate(
            precoders=list(beams * np.sqrt(solution.power) / np.linalg.norm(beams))
        ).value

    found = optimize.minimize(loss, first.view(float).ravel(), options={"maxiter": 4, "eps": 1e-5})
    assert solution.value > 0.5 and -found.fun <= solution.value * (1 + 1e-4)


def test_the_least_power_for_sinrs_at_an_outage():
    (estimate,) = cs.rayleigh(4, [1] * 3, seed=2)
    channel = cs.Channel([cs.Fading(x, 0.005, outage=1e-3) for x in estimate.receivers])
    solution = cs.Problem(
        channel, precoding="linear", objective=cs.MinPower(), constraints=[cs.MinSINR(4)]
    ).solve()
    assert (np.expm1(solution.rates) >= 4 * (1 - 1e-7)).all() and np.expm1(solution.rates).max() < 4.005


@pytest.mark.parametrize("outage", [0.25, 0.37, 0.5])
def test_an_outage_near_a_half_converges_promptly(outage):
    (drawn,) = cs.rayleigh(3, [1], 1, seed=58)
    channel = cs.Channel(drawn.receivers, cs.Fading(drawn.eavesdropper, 1e-3, 1, outage))
    solution = cs.Problem(channel, power=100, precoding="linear", artificial_noise=True).solve()
    assert solution.status == "converged" and len(solution.history) < 500
