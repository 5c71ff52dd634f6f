"""Problems whose best values are known from independent solvers."""

import numpy as np

import cvxsec as cs

NOISE = {"artificial_noise": True}
# n_t, receivers, eavesdroppers, dB, arguments, and the best known value. For one receiver it is the optimum.
DRAWN = [
    (4, [1, 1, 1], [4], 20, {}, 2.216661),
    (4, [1, 1, 1], [4], 20, {"leakage": "others_as_noise"}, 3.274649),
    (4, [1, 1, 1], [4], 20, {"leakage": "others_known"} | NOISE, 2.216661),
    (4, [1] * 6, [1], 20, {}, 11.141087),
    (4, [2, 2], [1, 1, 2], 10, {}, 4.565129),
    (4, [2, 2], [1, 1, 2], 10, NOISE, 5.104962),
    (4, [2, 2], [1, 1, 2], 10, {"precoding": "dpc"} | NOISE, 5.137994),
    (6, [2, 2, 2], [2], 30, {"streams": 1}, 16.090010),
    (6, [1] * 4, [1, 1], 20, {"caps": 1 / 6} | NOISE, 11.011794),
    (8, [2] * 4, [], 20, {}, 20.467951),
    (4, [1], [1, 2, 2], 10, {}, 1.998641),
    (4, [1], [1, 2, 2], 10, NOISE, 2.892006),
    (6, [1, 1, 1], [2], 10 * np.log10(30), {}, 7.060088),
]


def draw(seed, antennas, receivers, eavesdroppers):
    state = np.random.RandomState(seed)
    nodes = [
        (state.randn(m, antennas) + 1j * state.randn(m, antennas)) / np.sqrt(2)
        for m in (*receivers, *eavesdroppers)
    ]
    return cs.Channel(nodes[: len(receivers)], eavesdroppers=nodes[len(receivers) :])


def in_physical_units(channel):
    """The same channel for a power 1,000 times smaller, with gains near 1e-6 and other noise at each node."""
    own = 1e-6 * np.arange(1, 1 + len(channel.eavesdroppers))
    return cs.Channel(
        [1e-6 * h for h in channel.receivers],
        eavesdroppers=[gain * G for gain, G in zip(own, channel.eavesdroppers)],
        noise=1e-15,
        eavesdropper_noise=1e-3 * own**2 if len(own) else None,
    )


def drawn(antennas, receivers, eavesdroppers, snr_db, arguments, physical=False):
    channel, power = draw(1, antennas, receivers, eavesdroppers), cs.db(snr_db) * (1e-3 if physical else 1)
    arguments = {"precoding": "linear"} | arguments
    caps = [cs.PerAntennaPower(power * arguments.pop("caps"))] if "caps" in arguments else []
    weights = np.linspace(1, 0.5, len(receivers))
    return cs.Problem(in_physical_units(channel) if physical else channel, weights, power, caps, **arguments)
