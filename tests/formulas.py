"""Systems whose hardware is a formula, each with the best value that independent solvers have found.

Each is a function of its variables, and runs on their values too.
"""

from typing import Any, NamedTuple

import numpy as np

import cvxsec as cs


def draw(seed, n, heights):
    r = np.random.RandomState(seed)
    return np.vstack([(r.randn(m, n) + 1j * r.randn(m, n)) / np.sqrt(2) for m in heights])


def links(seed):
    """Direct, incident and reflected."""
    return draw(seed, 4, [1] * 3), draw(seed + 1, 4, [16]), draw(seed + 2, 16, [1] * 3) / 4


def paths(seed):
    r = np.random.RandomState(seed)
    return (r.randn(3, 4) + 1j * r.randn(3, 4)) / np.sqrt(8), r.uniform(-1, 1, (3, 4))


D, T, R = links(1)


def one_surface(a):
    return D + R * a @ T


def two_surfaces(a, b):
    (_, T2, R2), B = links(11), draw(21, 16, [16]) / 4
    return D + R * a @ T + R2 * b @ (T2 + B * a @ T)


def lossy(a):
    gain = 0.2 + 0.8 * ((np.sin(np.angle(a) - 0.43 * np.pi) + 1) / 2) ** 1.6
    return D + R * (gain * a) @ T


def coupled(a):
    d = np.abs(np.arange(16) - np.arange(16)[:, None])
    C = 0.15 * np.exp(-0.5j * np.pi * d) / np.maximum(d, 1) * (d > 0)
    return D + R @ np.linalg.solve(np.diag(a.conj()) - C, T)


def movable(x, a):
    (gains, cosines), wave = paths(1), lambda c: np.exp(2j * np.pi * c[..., None] * x[:, 0])
    return np.sum(gains[:, :, None] * wave(cosines), axis=1) + R * a @ (T / 2 @ wave(paths(2)[1][0]))


def hop(to, source):
    r = np.sqrt(1.25**2 + ((to[:, None] - source) ** 2).sum(axis=2))
    return 1.25 / (4 * r**2) * (1 / (2 * np.pi * r) - 1j) * np.exp(2j * np.pi * r)


def stacked(layers, receivers=None):
    """`receivers` are the rows behind the last layer. There is an antenna for each but the last."""
    side, rows = int(layers.shape[1] ** 0.5), draw(1, 25, [1] * 3) if receivers is None else receivers
    atoms = (np.indices((side, side)).reshape(2, -1).T - (side - 1) / 2) / 2
    antennas = np.outer(np.arange(len(rows) - 1) - (len(rows) - 2) / 2, [0.5, 0])
    wave = layers[0][:, None] * hop(atoms, antennas)
    for layer in layers[1:]:
        wave = np.diag(layer) @ hop(atoms, atoms) @ wave
    return rows @ wave


def pinching(places, seed=1):
    nodes, L, x = (
        np.random.RandomState(seed).uniform(0, 10, (3, 2))[:, :, None, None],
        3 / 280,
        places[..., 0],
    )
    r = np.sqrt((nodes[:, 0] - x) ** 2 + (nodes[:, 1] - [[0], [5], [10]]) ** 2 + 9)
    return (L / (4 * np.pi * np.sqrt(2) * r) * np.exp(-2j * np.pi * (r + 1.4 * x) / L)).sum(axis=2)


class System(NamedTuple):
    rows: Any
    variables: tuple
    best: float
    tolerance: float = 1e-4
    power: float = 10
    noise: float = 1
    constraints: tuple = ()

    def problem(self, rows=None, gain=1.0, unit=1.0):
        """Two receivers and an eavesdropper. `gain` and `unit` change the units alone."""
        F = gain * (self.rows(*self.variables) if rows is None else rows)
        channel = cs.Channel([F[0], F[1]], eavesdropper=F[2], noise=self.noise * gain**2 * unit)
        options = {"precoding": "linear", "leakage": "others_known", "streams": 1}
        return cs.Problem(channel, [1, 0.5], self.power * unit, self.constraints, **options)


A, B = cs.Phases(16), cs.Phases(16)
SYSTEMS = {
    "one surface": System(one_surface, (A,), 7.154728),
    "two surfaces": System(two_surfaces, (A, B), 9.536245),
    "lossy": System(lossy, (A,), 5.887018),
    "coupled": System(coupled, (A,), 7.201435),
    "movable": System(movable, (cs.Positions(4, [(0, 4)], 0.5), A), 8.223203, 0.01),
    "stacked": System(stacked, (cs.Phases((4, 25)),), 4.340446, constraints=(cs.ServedBy({0: [0], 1: [1]}),)),
    "pinching": System(pinching, (cs.Positions((3, 2), [(0, 10)], 1.5 / 280),), 6.895156, 0.01, 1e-3, 1e-12),
}
