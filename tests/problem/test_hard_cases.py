"""Problems from papers on which a local method easily stalls, or ends in a poor optimum."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import multicast, near_field_sensing
from benchmarks.wmmse import wmmse
from tests.helpers import gaussian


@pytest.mark.parametrize(
    ("antennas", "seed", "least"), [(9, 0, 108.299), pytest.param(65, 0, 90.650, marks=pytest.mark.long)]
)
def test_a_matrix_inequality_on_the_fisher_information(antennas, seed, least):
    solution = near_field_sensing(antennas, seed)[0].solve()
    assert solution.status != "stopped" and solution.value == pytest.approx(least, rel=1e-5)


def covert(scale=100, noise=1, limit=2e-4, seed=1):
    rng = np.random.default_rng(seed)
    receiver, _, warden = 1e-4 * gaussian(rng, 1, 4), gaussian(rng, 1, 4), 100 * gaussian(rng, 2, 4)

    def hidden(Q):
        heard = noise * warden @ sum(Q) @ warden.conj().T
        entropy = cp.real(cp.trace(heard)) / noise - cp.log_det(noise * np.eye(2) + heard) + 2 * np.log(noise)
        return scale * entropy <= scale * limit

    return cs.Problem(cs.Channel([receiver], noise=1e-12), power=1, constraints=[hidden]), warden


@pytest.mark.parametrize(("scale", "noise"), [(100, 1), (1, 1e-9), (1e-3, 4)])
def test_a_limit_on_what_a_warden_can_detect(scale, noise):
    problem, warden = covert(scale, noise)
    solution = problem.solve()
    assert solution.status == "optimal" and solution.value == pytest.approx(8.717590, abs=1e-6)
    heard = np.linalg.eigvalsh(warden @ solution.covariances[0] @ warden.conj().T)
    assert np.sum(heard - np.log1p(heard)) == pytest.approx(2e-4, rel=1e-7)
    more, less = (covert(scale, noise, 2e-4 * x)[0].solve().value for x in (1.001, 0.999))
    assert solution.constraints[0].price == pytest.approx((more - less) / (4e-7 * scale), rel=1e-4)


def test_the_joint_step_takes_the_wardens_limit_too():
    problem = cs.Problem(cs.examples.example1(), [0.6, 0.4], 1)
    problem = problem.subject_to(lambda Q: cp.real(cp.trace(sum(Q))) - cp.log_det(np.eye(2) + sum(Q)) <= 0.05)
    direct, joint = problem.solve("direct"), problem.solve("joint", polish=False)
    assert direct.status == "optimal" and joint.value == pytest.approx(direct.value, rel=1e-5)
    assert direct.value < 0.8


def test_a_common_phase_changes_nothing():
    places = np.arange(8) - 3.5
    centred = np.exp(1j * np.pi * places * np.sin(0.3))
    echo = np.outer(centred, centred)
    both = [1j * np.pi * np.cos(0.3) * np.add.outer(places, places) * echo, echo]

    def sharp(Q):
        information = cp.bmat([[cp.trace(a.conj().T @ b @ sum(Q)) for b in both] for a in both])
        return information >> np.diag([2500, 0])

    H = 1e-4 * gaussian(np.random.default_rng(0), 3, 8)
    model = {"precoding": "linear", "artificial_noise": True, "leakage": "others_as_noise"}
    first, second = (
        cs.Problem(cs.Channel(list(H), 1e-4 * row, noise=1e-11), power=1, constraints=[sharp], **model).solve(
            starts=1
        )
        for row in (cs.steering(8, 0.3), centred)
    )
    assert first.status == second.status == "converged"
    assert [first.value, second.value] == pytest.approx([17.087054] * 2, abs=1e-5)


# The powers are the least of 20 runs of successive linearisation.
@pytest.mark.parametrize(
    ("seed", "power"), list(enumerate([1.77282, 1.38773, 1.29127, 1.09194, 1.33218, 1.09743], 1))
)
def test_one_beam_to_many_receivers(seed, power):
    assert multicast(32, 8, seed).solve().value <= power + 1e-5


@pytest.mark.long
def test_one_beam_from_a_thousand_antennas():
    assert multicast(100, 1000, 1).solve().value <= 0.0652


def test_max_min_among_thirty_receivers():
    solution = cs.Problem(cs.rayleigh(8, [1] * 30, 1)[0], power=10, objective=cs.MaxMin()).solve()
    assert solution.status != "stopped" and solution.value >= 0.995 * solution.bound
    assert np.ptp(solution.rates) < 1e-7


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_as_many_receive_antennas_as_transmit_antennas(seed):
    problem = cs.Problem(cs.rayleigh(64, [4] * 16, seed=seed)[0], power=10, precoding="linear")
    assert problem.solve().value >= wmmse([problem])[0][0]


def test_a_warm_start_takes_under_half_the_steps():
    rng = np.random.default_rng(0)
    for channel in cs.rayleigh(8, [2] * 4, 2, draws=20):
        nodes = [x + 1e-3 * gaussian(rng, *x.shape) for x in (*channel.receivers, channel.eavesdropper)]
        before = cs.Problem(channel, np.linspace(1, 0.5, 4), 100)
        after = before.replace(channel=cs.Channel(nodes[:4], nodes[4]))
        cold, warm = after.solve("direct"), after.solve("direct", init=before.solve("direct"))
        assert warm.status == "optimal" and len(warm.history) < len(cold.history) / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_crowded_interference_channel_serves_the_best_few(seed):
    gains = np.random.default_rng(seed).exponential(size=(20, 20))
    limits = [cs.ServedBy({k: [k] for k in range(20)}), cs.PerAntennaPower(1)]
    problem = cs.Problem(cs.Channel(list(np.sqrt(gains)), noise=0.01), constraints=limits, precoding="linear")

    def at_full_power(users):
        heard = gains[np.ix_(users, users)]
        return np.log1p(heard.diagonal() / (0.01 + heard.sum(axis=1) - heard.diagonal())).sum()

    best = max(at_full_power(x) for size in (1, 2, 3) for x in combinations(range(20), size))
    assert problem.solve().sum_rate >= best * (1 - 1e-7)
