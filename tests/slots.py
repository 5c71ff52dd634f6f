"""Systems with slots, relays or noise that follows the design, each with its best known value.

`unit` multiplies every channel, and its square every noise, so the values do not depend on it.
"""

import numpy as np

import cvxsec as cs
from tests.formulas import draw, one_surface

SITES = np.array([[0, 0], [150, 60], [-80, -120]]) + np.random.RandomState(1).uniform(-40, 40, (3, 2))
USUAL = {"weights": [1, 0.5], "precoding": "linear", "leakage": "others_known", "streams": 1}


def gains_in_flight(q, sites=SITES):
    return 1e8 / (((q[:, None] - sites) ** 2).sum(axis=2) + 100**2)


def flight(unit=1.0, slots=40, sites=SITES):
    q = cs.Trajectory(slots, 20 * 39 / (slots - 1), first=(100, 200), last=(100, -200), name="q")
    h = unit * np.sqrt(gains_in_flight(q, sites))[:, :, None, None]
    channel = cs.Slots.stacked([h[:, 0]], [h[:, 1], h[:, 2]], noise=unit**2)
    return cs.Problem(channel, power=1e-3, constraints=[cs.PerAntennaPower(4e-3)])


def relay(unit=1.0):
    (first, early), second = np.split(draw(1, 2, [3, 1]), [3]), draw(2, 3, [1] * 3)
    A = cs.Variable((3, 3), complex=True)
    out = unit * second @ A
    receivers = [cs.Noisy(out[k] @ first, out[k]) for k in range(2)]
    spy = cs.Noisy(np.vstack([out[2] @ first, unit * early / 2]), np.vstack([out[2], np.zeros(3)]))
    channel = cs.Channel(receivers, spy, noise=unit**2, listeners={"relay": A @ first})
    limit = cs.Require(lambda s: s.node("relay").power() + (abs(A) ** 2).sum() <= 10)
    return cs.Problem(channel, power=10, constraints=[limit], **USUAL)


def power_splitting(unit=1.0):
    H, r = unit * draw(1, 4, [1] * 3)[:2], cs.Variable(2, bounds=(0, 1))
    channel = cs.Channel(list(H), noise=unit**2 * (0.1 + 1 / r))
    harvest = cs.Require(lambda s: [(1 - r[k]) * s.receivers[k].power() >= 5 * unit**2 for k in range(2)])
    return cs.Problem(channel, constraints=[cs.MinSINR(10), harvest], objective=cs.MinPower(), **USUAL)


def distortion(unit=1.0):
    F = unit * one_surface(cs.Phases(16))
    channel = cs.Channel(list(F[:2]), F[2], noise=unit**2)
    return cs.Problem(channel, power=10, **USUAL, distortion=cs.Distortion(0.01, 0.02))


def echo(angle):
    return np.outer(cs.steering(4, angle), cs.steering(4, angle))


def radar(unit=1.0):
    F, listener = (
        unit * draw(1, 4, [1] * 3),
        cs.Noisy(0.3 * unit * echo(0.3), clutter=[unit * echo(x) for x in (-0.6, 0.55)]),
    )
    channel = cs.Channel(list(F[:2]), F[2], noise=unit**2, listeners={"radar": listener})
    goal = cs.Maximize(lambda s: s.node("radar").sinr(s.signals))
    return cs.Problem(channel, power=10, **USUAL, constraints=[cs.MinRates(1)], objective=goal)


BEST = {flight: 0.569529, relay: 2.405235, power_splitting: 8.82953, distortion: 5.093703, radar: 5.58655}
