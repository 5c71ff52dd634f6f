import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import EXAMPLE3, gaussian, random_channel, random_covariances, textbook_rates


def uplink_rates(channel, covariances, order):
    rates, received = np.zeros(len(order)), np.eye(channel.n_transmit, dtype=complex)
    for k in order:
        matrix, before = channel.receivers[k] / np.sqrt(channel.noise[k]), np.linalg.slogdet(received)[1]
        received += matrix.conj().T @ covariances[k][: len(matrix), : len(matrix)] @ matrix
        rates[k] = np.linalg.slogdet(received)[1] - before
    return rates


def power(covariances):
    return sum(np.trace(covariance).real for covariance in covariances)


@pytest.mark.parametrize("seed", range(25))
def test_duality_and_theorem_1(seed):
    rng = np.random.default_rng(seed)
    base = random_channel(rng, rng.integers(1, 5), rng.integers(1, 5))
    receivers = [gaussian(rng, len(h), 1) @ h[:1] if rng.random() < 0.3 else h for h in base.receivers]
    noise, order = rng.uniform(0.5, 2, len(receivers)), rng.permutation(len(receivers)).tolist()
    channel, open_channel = (
        cs.Channel(receivers, base.eavesdropper, noise, 0.8),
        cs.Channel(receivers, None, noise),
    )

    downlink = random_covariances(rng, channel, 4)
    uplink, padded = (cs.bc_to_mac(channel, downlink, order, pad=pad) for pad in (False, True))
    for dual in uplink, padded:
        np.testing.assert_allclose(
            uplink_rates(channel, dual, order), textbook_rates(open_channel, downlink, order), atol=1e-10
        )
    assert power(uplink) <= 4 + 1e-10 and power(padded) == pytest.approx(4)
    weights = rng.uniform(0, 1, len(receivers))
    assert cs.equivalent_objective(channel, padded, weights, order) == pytest.approx(
        weights @ textbook_rates(channel, downlink, order), abs=1e-9
    )

    uplink = [x @ x.conj().T for x in (gaussian(rng, len(h), 2) for h in receivers)]
    downlink = cs.mac_to_bc(channel, uplink, order)
    np.testing.assert_allclose(
        textbook_rates(open_channel, downlink, order), uplink_rates(channel, uplink, order), atol=1e-10
    )
    assert power(downlink) <= power(uplink) + 1e-10


def test_theorem_1_on_example_3():
    solution = EXAMPLE3.solve("direct")
    uplink = cs.bc_to_mac(EXAMPLE3.channel, solution.covariances, solution.order, pad=True)
    assert cs.equivalent_objective(
        EXAMPLE3.channel, uplink, EXAMPLE3.weights, solution.order
    ) == pytest.approx(0.456015, abs=1e-6)
