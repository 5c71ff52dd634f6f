"""Random problems that between them use every kind of term, row and cone in the engine."""

from functools import partial

import cvxpy as cp
import numpy as np

import cvxsec as cs
from cvxsec.channels.uncertainty import moved
from tests.helpers import gaussian
from tests.models import confidential


def _total(Q):
    return cp.real(cp.trace(sum(Q)))


def _corner(Q):
    return cp.real(sum(Q)[0, 0])


NOISE = {"precoding": "linear", "artificial_noise": True}
TARGETS = [cs.MinRates(0.05)]
CASES = {
    "dirty paper": {},
    "another order": {"order": [1, 0], "constraints": [cs.PerReceiverPower({0: 2})]},
    "noise": NOISE,
    "others as noise": NOISE | {"leakage": "others_as_noise"},
    "others known": NOISE | {"leakage": "others_known"},
    "own model": {"model": cs.Model(confidential, signals=2)},
    "one stream": NOISE | {"streams": 1},
    "max-min": {"objective": cs.MaxMin()},
    "fairness": NOISE | {"objective": cs.ProportionalFair()},
    "efficiency": {"objective": cs.EnergyEfficiency(2, 0.5)},
    "targets": NOISE | {"constraints": TARGETS},
    "caps": {"constraints": [cs.PerAntennaPower(1)]},
    "floor": {"constraints": [cs.MinReceivedPower(np.ones((1, 4)), 8)]},
    "covariance": {"constraints": [cs.CovarianceLimit(np.diag([2.0, 1, 1, 0.5]))]},
    "norm": {"constraints": [cs.CovarianceBall(np.eye(4), 1)]},
    "trace of the inverse": {"constraints": [cs.TraceInverse(5)]},
    "log-det": {"constraints": [lambda Q: cp.log_det(sum(Q)) >= -1]},
    "divergence": {"constraints": [lambda Q: _total(Q) - cp.log_det(np.eye(4) + sum(Q)) <= 1]},
    "variables": {"constraints": [lambda Q: _corner(Q) - cp.log_det(sum(Q)) <= 2]},
    "second order": {"constraints": [lambda Q: cp.norm(cp.real(cp.diag(sum(Q))) - 1) <= _corner(Q) / 2]},
    "exponential": {"constraints": [lambda Q: cp.exp(_corner(Q)) <= _total(Q) / 2]},
    "power": {"constraints": [lambda Q: cp.PowCone3D(_corner(Q), _total(Q), cp.Constant(3.0), 0.3)]},
    "equality": {"constraints": [lambda Q: sum(Q)[0, 1] == 0.1j]},
    "served by": {"precoding": "linear", "constraints": [cs.ServedBy({0: [0, 1], 1: [1, 2, 3]})]},
    "short packets": NOISE | {"blocklength": cs.Blocklength(100, 1e-3, 1e-2)},
    "short packets on carriers": {"blocklength": cs.Blocklength(100, 1e-3, 1e-2)},
    "sensing goal": {
        "objective": cs.Minimize(lambda s: s.angle_crb(0.3) * s.of(lambda Q: cp.tr_inv(sum(Q))))
    },
    "carriers": NOISE,
    "real": {},
    "surface": NOISE,
    "surface on carriers": {"constraints": [cs.PerAntennaPower(1)]},
    "fading": NOISE,
    "fading behind a surface": NOISE,
}
# These have cuts and tails, which the rates that are reported know nothing of.
UNCERTAIN = {
    "ball": NOISE,
    "ball behind a surface": NOISE,
    "outage": NOISE,
    "Gaussian outage": NOISE,
    "Gaussian outage behind a surface": NOISE,
    "Gaussian outage of short packets": NOISE | {"blocklength": cs.Blocklength(100, 1e-3, 1e-2)},
    "Gaussian outage with distortion": NOISE | {"distortion": cs.Distortion(0.02, 0.01, 0.03)},
}
# The engine has its own shares, which the reported rates pick anew.
UNCERTAIN["rate splitting"] = NOISE | {"precoding": "rate_splitting", "objective": cs.MaxMin()}

HARDWARE = {
    "star surface": NOISE,
    "coupled star surface on carriers": {},
    "fading behind a star surface": NOISE,
    "active surface": NOISE | {"constraints": [cs.MinReceivedPower("receiver 0", 1)]},
    "fading beside an active surface on carriers": NOISE,
    "beyond-diagonal surface": NOISE,
    "wide beyond-diagonal surface": {},
    "movable": NOISE | {"constraints": [cs.InterferenceLimit(np.ones((1, 4)), 1)]},
    "movable on carriers": {},
    "parametric": NOISE,
    "parametric fading on carriers": NOISE,
    "hybrid": NOISE | {"hybrid": cs.Hybrid(3)},
    "hybrid with limits": {
        "hybrid": cs.Hybrid(2, "partial"),
        "constraints": [cs.PerAntennaPower(1.5), cs.CovarianceBall(np.eye(4), 4)],
    },
    "hybrid with an active surface": {"hybrid": cs.Hybrid(2), "constraints": [cs.PerAntennaPower(1.5)]},
    "hybrid movable on carriers": {"hybrid": cs.Hybrid(2)},
    "curves behind a surface": {
        "objective": cs.Maximize(
            lambda s: (
                np.sin(s.receivers[0].information(s.signals[0]))
                + cs.interpolate(s.power(), [0, 4, 9], [0, 2, 3])
            )
        )
    },
}
DISTORTED = NOISE | {"distortion": cs.Distortion(0.05, 0.1, 0.02)}
HARDWARE |= {
    "distortion": DISTORTED,
    "distortion behind an active surface": DISTORTED,
    "distortion and fading behind a surface": DISTORTED,
    "distortion of a hybrid array on carriers": DISTORTED | {"hybrid": cs.Hybrid(3)},
    "distortion of short packets": DISTORTED | {"blocklength": cs.Blocklength(100, 1e-3, 1e-2)},
    "slots on carriers": {"constraints": [cs.PerAntennaPower(1), cs.CovarianceLimit(np.eye(4))]},
    "slots on carriers with curved limits": NOISE | {"constraints": [cs.TraceInverse(9), cs.MinSINR(0.1)]},
    "slots on carriers behind a surface": DISTORTED | {"constraints": [cs.PerAntennaPower(1)]},
}
KINDS = {
    "coupled": cs.Star(["receiver 0"], coupled=True),
    "star": cs.Star(["receiver 1", "eavesdropper 0"]),
    "an active": cs.Active(20, 0.3, 2),
    "active": cs.Active(20, 0.3),
    "wide": cs.BeyondDiagonal(),
    "beyond": cs.BeyondDiagonal(3),
}


def random_case(name, seed):
    cases = CASES | UNCERTAIN | HARDWARE
    rng = np.random.default_rng([seed, list(cases).index(name)])
    heights = rng.integers(1, [6, 4, 3, 3])[: 3 + seed % 2]

    heights[2] = 1 if "Gaussian" in name else heights[2]

    def in_doubt(node):
        if "Gaussian" in name:
            return cs.Fading(node, 0.1, 0.5, outage=[0.05, 1e-4, 0.8][seed % 3])
        if "ball" in name:
            return cs.Ball(node, 0.1)
        if "fading" in name or "outage" in name:
            draws = node + 0.2 * gaussian(rng, 10, *node.shape)
            return cs.Fading.from_draws(draws, 0.2 if "outage" in name else None)
        return node

    def draw():
        nodes = [gain * gaussian(rng, height, 4) for gain, height in zip([1, 2, 0.5, 0.5], heights)]
        nodes = [x.real for x in nodes] if name == "real" else nodes
        direct = cs.Channel(nodes[:2], eavesdroppers=[in_doubt(nodes[2]), *nodes[3:]])
        if "movable" in name:
            paths = [cs.Paths.random(3, 2, antennas=height, seed=rng) for height in heights.tolist()]
            return cs.MovableChannel(paths[:2], paths[2:], antennas=4, region=[(0, 2), (1, 2)])
        if "parametric" in name:
            return cs.ParametricChannel(
                partial(_turned, direct), [0.3, 2, 1], [(-1, 1), (1, None), (None, None)]
            )
        if "surface" not in name:
            return direct
        kind = next((x for word, x in KINDS.items() if word in name), None)
        elements = 40 if "wide" in name else 6 if kind else 5
        links = [0.3 * gaussian(rng, height, elements) for height in heights]
        incident, spy = gaussian(rng, elements, 4), links[2] if "active" in name else in_doubt(links[2])
        return cs.SurfaceChannel(direct, incident, links[:2], [spy, *links[3:]], kind=kind)

    channel = cs.Multicarrier([draw() for _ in range(3)]) if "carriers" in name else draw()
    channel = cs.Slots(channel.channels, [0.5, 0.2, 0.25]) if "slots" in name else channel
    weights = None if name in ("max-min", "fairness") else [1, rng.uniform(0.3, 1)]
    return cs.Problem(channel, weights, 5, **cases[name])


def _turned(channel, x):
    first = channel.receivers[0] * np.exp(1j * x[0] * x[2] * np.arange(4))
    spies = [moved(spy, 1 + np.sin(x[1]) ** 2) for spy in channel.eavesdroppers]
    return cs.Channel([first, channel.receivers[1] * np.cos(x[2] - x[1] * np.arange(4))], eavesdroppers=spies)


def random_expression(s, rng, depth=3):
    """A smooth quantity that is positive, and about 1."""
    if depth == 0:
        wanted, *others = (s.signals[k] for k in rng.permutation(len(s.signals)))
        node = [*s.receivers, *s.eavesdroppers][rng.integers(3)]
        others = others[: rng.integers(len(others) + 1)]
        leaves = [x(wanted, others) for x in (node.information, node.sinr, node.dispersion, node.divergence)]
        leaves += [
            node.divergence(wanted, others, reverse=True),
            node.power(),
            s.power(wanted),
            s.trace(np.ones((4, 4))),
        ]
        return cs.log(2 + leaves[rng.integers(len(leaves))])
    a, b = (random_expression(s, rng, depth - 1) for _ in range(2))
    return [a + 0.5 * b, a * b, a / b, a ** rng.uniform(-2, 2), cs.exp(-a) + b, cs.sqrt(a) ** b][
        rng.integers(6)
    ]
