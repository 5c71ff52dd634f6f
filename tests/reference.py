"""Values from an independent solver, as (name, problem, weighted sum rate in nats)."""

from itertools import permutations

import cvxpy as cp
import numpy as np

import cvxsec as cs
from tests.helpers import EXAMPLE1, EXAMPLE3

ONE, THREE = EXAMPLE1.channel, EXAMPLE3.channel
H, G = ONE.receivers, ONE.eavesdropper

BY_ORDER = {
    (0.15, 0.2, 0.65): [0.419149, 0.443780, 0.430235, 0.430235, 0.450376, 0.456015],
    (0.2, 0.1, 0.7): [0.372345, 0.379979, 0.372345, 0.423369, 0.425529, 0.423369],
    (1 / 3, 1 / 3, 1 / 3): [0.769975] * 6,
}
PAPER = [
    (
        f"example3-{weights[0]:.2f}-{''.join(map(str, order))}",
        cs.Problem(THREE, weights, 1, order=order),
        value,
    )
    for weights, values in BY_ORDER.items()
    for order, value in zip(permutations(range(3)), values)
] + [
    (f"example2-{delta}", cs.Problem(cs.examples.example2(delta), power=1), value)
    for delta, value in [(0, 2.261515), (0.25, 2.190365), (0.5, 1.991610), (1, 1.357046), (2, 0.129137)]
]
RATES = [
    ("example1-01", cs.Problem(ONE, [0.5, 0.5], 1), 0.798844, [0.833418, 0.764270]),
    ("example1-10", cs.Problem(ONE, [0.5, 0.5], 1, order=[1, 0]), 0.798844, [0.532387, 1.065301]),
    ("example3", EXAMPLE3, 0.456015, [0.362315, 1.271461, 0.226731]),
]
POWERS = [
    (f"{name}-power-{power:g}", cs.Problem(base.channel, base.weights, power), value)
    for name, base, values in [
        ("example1", EXAMPLE1, [0.001802178, 0.829350, 2.143428, 3.566193, 4.968055, 6.356725]),
        ("example3", EXAMPLE3, [0.001418086, 0.456015, 1.462557, 2.911947, 4.422854, 5.927347]),
    ]
    for power, value in zip([0.001, 1, 10, 100, 1000, 10_000], values)
]
AWKWARD = [
    (name, cs.Problem(channel, [0.6, 0.4], 1), value)
    for name, channel, value in [
        ("physical-units", cs.Channel([1e-6 * h for h in H], 1e-6 * G, noise=1e-12), 0.829350),
        ("same-receivers", cs.Channel([H[0], H[0]], G), 0.746165),
        ("eavesdropper-is-receiver", cs.Channel(H, H[0]), 0.364307),
        ("eavesdropper-hears-all", cs.Channel(H, 10 * np.eye(2)), 0.0),
        ("unequal-noise", cs.Channel(H, G, noise=[1, 4], eavesdropper_noise=0.5), 0.727018),
    ]
]

_state = np.random.RandomState(10)
_drawn = cs.Channel([_state.randn(2, 2)], _state.randn(2, 2))
_loyka = cs.Channel([[[0.77, -0.3], [-0.32, -0.64]]], [[0.54, -0.11], [-0.93, -1.71]])
ONE_RECEIVER = [("loyka-charalambous", cs.Problem(_loyka, power=10), 0.717767)] + [
    (f"klb2-{2 * i}dB", cs.Problem(_drawn, power=cs.db(2 * i)), bits * np.log(2))
    for i, bits in enumerate([2.195770, 2.665307, 3.141121, 3.604529, 4.036416, 4.419151])
]

_g, _a = np.array([1, 1j]) / np.sqrt(2), np.array([1, -1]) / np.sqrt(2)
_tran = cs.Channel(
    [[[-0.3974 + 0.5641j, -0.0939 + 0.2532j], [-0.0216 + 0.8051j, -0.6734 + 0.2605j],
      [-1.1903 - 0.3939j, -0.9728 - 0.4468j], [0.2017 - 0.6897j, -0.9450 - 0.7306j]]],
    [[-0.2015 + 0.3127j, -0.6178 - 1.0480j], [-0.0559 - 0.3000j, -0.3858 - 0.2817j],
     [0.6935 + 0.0559j, -0.5064 - 0.1443j]],
)  # fmt: skip


def with_floor(floor, known_signal=False):
    floors = [cs.MinReceivedPower(_a, floor)]
    return cs.Problem(cs.examples.example2(1.5), [0.6, 0.4], 1, floors, known_signal=known_signal)


LINEAR = [
    ("example1-caps", EXAMPLE1.subject_to(cs.PerAntennaPower(0.5)), 0.786073),
    ("equal-caps", EXAMPLE3.subject_to(cs.PerAntennaPower([0.5, 0.5])), 0.455986),
    ("unequal-caps", EXAMPLE3.subject_to(cs.PerAntennaPower([0.3, 0.7])), 0.429366),
    ("interference", EXAMPLE3.subject_to(cs.InterferenceLimit(_g, 0.1)), 0.313335),
    (
        "caps-and-interference",
        EXAMPLE3.subject_to(cs.PerAntennaPower([0.3, 0.7]), cs.InterferenceLimit(_g, 0.1)),
        0.297721,
    ),
    ("ceiling", EXAMPLE3.subject_to(cs.CovarianceLimit([[0.6, 0.2j], [-0.2j, 0.4]])), 0.392222),
    ("one-receiver-cap", EXAMPLE3.subject_to(cs.PerReceiverPower({2: 0.2})), 0.446270),
    ("floor-0", with_floor(0), 0.359633),
    ("floor-0-known", with_floor(0, True), 0.359633),
    ("floor-0.5", with_floor(0.5), 0.317233),
    ("floor-0.5-known", with_floor(0.5, True), 0.319048),
    ("floor-0.9", with_floor(0.9), 0.104204),
    ("floor-0.9-known", with_floor(0.9, True), 0.145322),
    ("tran-5dB", cs.Problem(_tran, None, cs.db(5), [cs.PerAntennaPower(0.6 * cs.db(5))]), 1.685860),
    ("tran-15dB", cs.Problem(_tran, None, cs.db(15), [cs.PerAntennaPower(0.6 * cs.db(15))]), 2.079225),
]
BALL = ("ball", EXAMPLE3.subject_to(lambda Q: cp.norm(sum(Q) - np.eye(2) / 2, "fro") <= 0.1), 0.419541)


def name_of(case):
    return case[0]
