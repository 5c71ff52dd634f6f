"""Seeded NumPy code that runs on variables and on their values alike."""

import numpy as np
from scipy import special

import cvxsec as cs
from tests.helpers import gaussian

C = gaussian(np.random.default_rng(0), 3, 3)
TABLE = [-3, -0.43, 0.13, 0.53, 3], [0, 1, 1.5, -1, 2]


def small(x):
    return np.tanh(x.real) / 2


# Each takes two 3 x 3 arrays, real or complex, and gives one.
STEPS = {
    "sum": lambda x, y: 2 - x + y / 3 - (-y),
    "product": lambda x, y: x * y * x[0] * y[:, :1],
    "square": lambda x, y: x * x + y**3,
    "quotient": lambda x, y: x / (2 + abs(y) ** 2) + 1 / (3j + small(y)),
    "powers": lambda x, y: (2 + small(x)) ** small(y) + 2**x + (x + 9j) ** 1.5 + (y + 9) ** np.arange(3) / 81,
    "matmul": lambda x, y: C @ x @ y.conj().T @ C.T / 9,
    "vectors": lambda x, y: np.outer(x[0] @ y, x @ C[1]) * (y[1] @ C[2]) + np.vdot(x, y) + np.dot(x, y[0]),
    "stack of products": lambda x, y: (np.stack([x, C]) @ y + C @ np.stack([y, x])).mean(axis=0),
    "diagonal": lambda x, y: C @ np.diag(x[0]).conj().T @ y + np.diag(y[1]) @ np.diag(x[2]) @ x + np.diag(x),
    "bands": lambda x, y: np.diag(x[0, :2], -1) + np.diag(y[0]) + np.triu(x) + np.tril(y, -1) * np.trace(x),
    "solve": lambda x, y: np.linalg.solve(4 * np.eye(3) + C * small(x), y) + np.linalg.solve(C, x[0]),
    "inv": lambda x, y: np.linalg.inv(np.stack([x @ x.conj().T, y.conj().T @ y]) + np.eye(3)).sum(0),
    "parts": lambda x, y: x.real * y.imag + 1j * abs(x + 9) + np.angle(9 + y + 1j * x.real),
    "exp": lambda x, y: np.exp(1j * x.real) + np.exp(y / 4) + np.expm1(x / 4) + np.exp2(small(y)),
    "log": lambda x, y: np.log(x + 9) + np.log2(2 + small(y)) + np.log10(9 + y) + np.log1p(small(x)),
    "roots": lambda x, y: (
        np.sqrt(y + 9) + np.hypot(x.real, 2 + small(y)) + np.square(x) + np.reciprocal(y + 9)
    ),
    "circular": lambda x, y: np.sin(x / 2) * np.cos(y / 2) + np.tan(small(x)) + np.sinc(y.real),
    "inverse": lambda x, y: (
        np.arcsin(small(x)) + np.arccos(small(y)) * np.arctan(x.real) + np.arctan2(x.real, 2)
    ),
    "hyperbolic": lambda x, y: np.sinh(x / 3) + np.cosh(y / 3) + np.tanh(x / 9) + np.arctanh(small(y)),
    "area": lambda x, y: np.arcsinh(x.real) + np.arccosh(2 + small(y)) + np.degrees(np.radians(x.real)),
    "special": lambda x, y: special.expit(x.real) + special.erfc(y.real) * special.erf(x.real),
    "table": lambda x, y: cs.interpolate(x.real, *TABLE) + cs.interpolate(y.real, [-9, 0.07, 9], [1j, 0, 2]),
    "steering": lambda x, y: cs.steering(3, x[0].real) * cs.db(small(y)),
    "norms": lambda x, y: (
        x / np.linalg.norm(y + 9, axis=0) + np.linalg.norm(x) ** 2 / np.linalg.norm(y[0] + 9, 3)
    ),
    "sums": lambda x, y: (
        np.cumsum(x, axis=1) + y.sum(1, keepdims=True) - np.mean(x) + y.cumsum().reshape(3, 3)
    ),
    "diff": lambda x, y: np.diff(np.vstack([x, y[0]]), axis=0) + np.diff(y, 2),
    "indexing": lambda x, y: (
        x[::-1, [2, 0, 0]] + y[np.eye(3, dtype=bool)] + y[None, ..., 1] + sum(row for row in x)
    ),
    "joins": lambda x, y: np.block([[x[:2, :2], y[:2, :1]], [C[:1, :2], 1]]) + np.append(x[0, 1:], y[0, 0]),
    "moves": lambda x, y: (
        np.roll(x.swapaxes(0, 1), 1) + np.tile(y[0], (3, 1)) + np.hstack(np.split(x, 3, 1)[::-1])
    ),
    "kron": lambda x, y: np.kron(x[:, :1], y[0]) + np.kron(C, x)[1:4, 2:5],
    "einsum": lambda x, y: (
        np.einsum("ij,jk,kl", x, C, y) + np.einsum("ii,ab->b", x, y) + np.einsum("ij,ji", x, y)
    ),
    "einsum with dots": lambda x, y: (
        np.einsum("...i,...j->...ij", x, y[:1]).sum(0) + np.einsum("ab,ab->ba", x, y)
    ),
    "tensordot": lambda x, y: (
        np.tensordot(np.stack([x, y, C]), y, ([0], [1]))[:, 1] + np.dot(x[0], np.stack([x] * 3))
    ),
}


def variables():
    """One of each kind, each for a 3 x 3 array."""
    return [
        cs.Variable((3, 3), (-1, [1, 2, 0.5])),
        cs.Variable((3, 3), complex=True),
        cs.Variable((3, 3), ([-np.inf, -1, -np.inf], [np.inf, np.inf, 1])),
        cs.Phases((3, 3)),
        cs.Unitary(3),
        cs.Unitary((3, 3), symmetric=True),
        cs.Positions(3, [(0, 1), (-1, 1), (0, 0.5)], 0.3),
    ]


def random_function(seed, steps=5):
    """Of a list of such arrays."""

    def function(arrays):
        rng, pool = np.random.default_rng(seed), list(arrays)
        for name in rng.choice(list(STEPS), steps):
            result = STEPS[name](
                pool[-1 if len(pool) > len(arrays) else seed % len(pool)], pool[rng.integers(len(pool))]
            )
            pool.append(result / np.sqrt(1 + abs(result) ** 2 / 4))
        return pool[-1]

    return function
