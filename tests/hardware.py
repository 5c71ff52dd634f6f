"""Small problems with each kind of hardware, and their best known values."""

import numpy as np

import cvxsec as cs

USUAL = {"weights": [1, 0.5], "power": 10, "precoding": "linear", "leakage": "others_known", "streams": 1}


def matrices(seed, antennas, heights):
    r = np.random.RandomState(seed)
    return [(r.randn(m, antennas) + 1j * r.randn(m, antennas)) / np.sqrt(2) for m in heights]


def small_surface(seed, kind=None, **options):
    direct, reflected = matrices(seed, 4, [1, 1, 1]), [x / 4 for x in matrices(seed + 2, 16, [1, 1, 1])]
    plain, (incident,) = cs.Channel(direct[:2], direct[2]), matrices(seed + 1, 4, [16])
    return cs.SurfaceChannel(plain, incident, reflected[:2], reflected[2:], kind=kind, **options)


def array(seed, antennas=16):
    *receivers, spy = matrices(seed, antennas, [1, 1, 2])
    return cs.Channel(receivers, spy)


def movable(seed, **options):
    r = np.random.RandomState(seed)
    gains = (r.randn(3, 4) + 1j * r.randn(3, 4)) / np.sqrt(8)
    nodes = list(map(cs.Paths, gains, r.uniform(-1, 1, (3, 4))))
    return cs.MovableChannel(nodes[:2], nodes[2:], **{"antennas": 4, "region": [(0, 4)]} | options)


def drone(place, spots=((-40, 10), (30, 30), (10, -20)), height=30):
    """Four antennas along x, in line of sight of two receivers and an eavesdropper."""
    offsets = np.array(spots) - place
    distances = np.sqrt((offsets**2).sum(axis=1) + height**2)
    rows = np.exp(1j * np.pi * np.outer(offsets[:, 0] / distances, range(4))) * 50 / distances[:, None]
    return cs.Channel(list(rows[:2]), rows[2])


def _on(kind):
    return lambda seed: cs.Problem(small_surface(seed, kind), **USUAL)


def _behind(hybrid):
    return lambda seed: cs.Problem(array(seed), hybrid=hybrid, **USUAL)


# Each has a problem for any seed, and the best value that is known for seed 1.
KINDS = {
    "star": (_on(cs.Star(["receiver 1"])), 7.359572),
    "coupled": (_on(cs.Star(["receiver 1"], coupled=True)), 7.243061),
    "switching": (_on(cs.Star(["receiver 1"], switching=True)), None),
    "active": (_on(cs.Active(power=640, noise=1)), 6.630247),
    "groups": (_on(cs.BeyondDiagonal(4)), 7.637954),
    "one block": (_on(cs.BeyondDiagonal()), None),
    "hybrid": (_behind(cs.Hybrid(2)), 5.771999),
    "partial": (_behind(cs.Hybrid(2, "partial")), 4.587812),
    "movable": (lambda seed: cs.Problem(movable(seed), **USUAL), 5.202246),
}
