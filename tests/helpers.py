"""Problems and independent checks that many tests share."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import cvxsec as cs

ROOT = Path(__file__).parents[1]
EXAMPLE1 = cs.Problem(cs.examples.example1(), [0.6, 0.4], 1)
EXAMPLE3 = cs.Problem(cs.examples.example3(), [0.15, 0.2, 0.65], 1)


def outside_file(name):
    """Other people's channel files are not part of the project."""
    path = ROOT.parent / "shared" / "channels" / name
    if not path.exists():
        pytest.skip(f"{name} is not here")
    return path


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.CvxsecWarning)
        yield


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_channel(rng, count=None, antennas=None):
    count, antennas = count or rng.integers(1, 4), antennas or rng.integers(2, 5)
    receivers = [gaussian(rng, rng.integers(1, 4), antennas) for _ in range(count)]
    return cs.Channel(receivers, gaussian(rng, rng.integers(1, 3), antennas))


def random_problem(rng, count=None, antennas=None, snr_db=None):
    channel = random_channel(rng, count, antennas)
    power = cs.db(rng.uniform(-5, 12) if snr_db is None else snr_db)
    return cs.Problem(channel, rng.uniform(0.1, 1, channel.n_receivers), power)


def random_covariances(rng, channel, power=1.0):
    size = channel.n_transmit
    factors = [gaussian(rng, size, rng.integers(1, size + 1)) for _ in channel.receivers]
    total = sum(np.linalg.norm(factor) ** 2 for factor in factors)
    return [power / total * factor @ factor.conj().T for factor in factors]


def textbook_rates(channel, covariances, order):
    """Eq. 4 as printed."""

    def log_det(matrix, noise, receivers):
        total = sum((covariances[j] for j in receivers), np.zeros((channel.n_transmit,) * 2))
        return np.linalg.slogdet(np.eye(len(matrix)) + matrix @ total @ matrix.conj().T / noise)[1]

    rates, noises = np.zeros(len(order)), np.broadcast_to(channel.noise, len(order))
    for position, k in enumerate(order):
        nodes = [(1, channel.receivers[k], noises[k])]
        if channel.eavesdropper is not None:
            nodes.append((-1, channel.eavesdropper, channel.eavesdropper_noise))
        for sign, *node in nodes:
            rates[k] += sign * (log_det(*node, order[position:]) - log_det(*node, order[position + 1 :]))
    return rates


def total_covariance(solution):
    return sum(solution.covariances) + (0 if solution.known_signal is None else solution.known_signal)


def assert_sound(solution):
    """The promises that hold under every status."""
    problem, total = solution.problem, total_covariance(solution)
    power = np.trace(total).real
    assert min(np.linalg.eigvalsh(q)[0] for q in solution.covariances) >= -1e-12 * power
    assert problem.power is None or power <= problem.power * (1 + 1e-7)
    rates = textbook_rates(problem.channel, solution.covariances, solution.order)
    # The printed formula forms I + H S H^H, so its own rounding grows with the SNR.
    channel = problem.channel
    snr = sum(np.linalg.norm(h) ** 2 for h in channel.receivers) / np.min(channel.noise)
    if channel.eavesdropper is not None:
        snr += np.linalg.norm(channel.eavesdropper) ** 2 / channel.eavesdropper_noise
    rounding = 1e-15 * power * snr
    np.testing.assert_allclose(solution.rates, rates, rtol=1e-9, atol=1e-12 + rounding)
    assert solution.weighted_sum_rate == pytest.approx(problem.weights @ solution.rates, rel=1e-12, abs=1e-14)
    # A beaten bound raises a RuntimeWarning, which fails any test. This checks the status against the gap.
    assert (solution.status == "optimal") == (solution.gap <= 1e-6 * solution.upper_bound < np.inf)
    for constraint in problem.constraints:
        if isinstance(constraint, cs.PerAntennaPower):
            assert (np.diag(total).real <= constraint.limits * (1 + 1e-7) + 1e-20 * power).all()
        elif isinstance(constraint, cs.PerReceiverPower):
            for k, limit in constraint.limits.items():
                assert np.trace(solution.covariances[k]).real <= limit * (1 + 1e-7)
        elif isinstance(constraint, cs.CovarianceLimit):
            assert np.linalg.eigvalsh(constraint.S0 - total)[0] >= -1e-7 * np.linalg.norm(constraint.S0, 2)
        elif isinstance(constraint, cs.InterferenceLimit | cs.MinReceivedPower):
            received = np.trace(constraint.F @ total @ constraint.F.conj().T).real
            if isinstance(constraint, cs.MinReceivedPower):
                assert received >= constraint.floor * (1 - 1e-7)
            else:
                assert (
                    received
                    <= constraint.limit * (1 + 1e-7) + 1e-14 * power * np.linalg.norm(constraint.F) ** 2
                )
