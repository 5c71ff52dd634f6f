"""What a researcher writes for one-antenna nodes: SciPy on the beams, from regularised zero forcing.

A goal or a limit is a function of the received powers. Its derivative in those is a complex step, and theirs
in the beams is written out. Noise is 1, and each message has one beam.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import cvxsec as cs

_STEP = 1e-30


class Powers(NamedTuple):
    """Each has a leading axis, for the complex steps."""

    wanted: np.ndarray  # at each receiver
    others: np.ndarray
    leaked: np.ndarray  # of each message, at the eavesdropper
    cover: np.ndarray
    sent: np.ndarray  # by each antenna

    @property
    def sinrs(self) -> tuple[np.ndarray, np.ndarray]:
        return self.wanted / (1 + self.others), self.leaked / (1 + self.cover)

    @property
    def rates(self) -> np.ndarray:
        return np.subtract(*np.log1p(self.sinrs))


def _expanded(F: np.ndarray, V: np.ndarray, function: Callable) -> tuple[np.ndarray, np.ndarray]:
    """The values of a function of `Powers`, and their gradients in V."""
    heard, count = F @ V, len(F) - 1
    powers, own = abs(heard) ** 2, np.eye(count, V.shape[1])
    wanted, leaked = powers.diagonal()[:count], powers[-1, :count]
    flat = np.r_[wanted, powers[:-1].sum(1) - wanted, leaked, powers[-1].sum() - leaked, (abs(V) ** 2).sum(1)]
    edges = count * np.arange(1, 5)
    values = function(Powers(*np.split(flat + 1j * _STEP * np.eye(len(flat)), edges, axis=1))).reshape(
        len(flat), -1
    )
    a, b, c, d, e = np.split(values.imag.T / _STEP, edges, axis=1)
    at_receivers, at_eavesdropper = b[..., None] + (a - b)[..., None] * own, d.sum(1)[:, None] + (c - d) @ own
    slopes = np.concatenate([at_receivers, at_eavesdropper[:, None]], axis=1)
    return values[0].real, 2 * (F.conj().T @ (slopes * heard) + e[..., None] * V).reshape(len(a), -1).view(
        float
    )


def _start(problem: cs.Problem) -> tuple[np.ndarray, np.ndarray]:
    F = np.vstack([*problem.channel.receivers, problem.channel.eavesdropper])
    V = F.conj().T @ np.linalg.inv(F @ F.conj().T + len(F) / problem.power * np.eye(len(F)))
    V = V if problem.artificial_noise else V[:, :-1]
    return F, np.ascontiguousarray(V / np.linalg.norm(V))


def at_full_power(
    problem: cs.Problem, rates: Callable[[Powers], np.ndarray] = lambda x: x.rates, seed: int | None = None
) -> float:
    """L-BFGS-B on the weighted sum; with a seed, from random beams."""
    F, start = _start(problem)
    if seed is not None:
        start = np.random.default_rng(seed).normal(size=(*start.shape, 2)) @ [1, 1j] / np.sqrt(2 * start.size)

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        scale = np.sqrt(problem.power / (x @ x))
        (value,), (slope,) = _expanded(
            F, scale * x.view(complex).reshape(start.shape), lambda p: rates(p) @ problem.weights
        )
        return -value, scale * (x * (x @ slope) / (x @ x) - slope)

    return -minimize(loss, start.ravel().view(float), jac=True, method="L-BFGS-B").fun


def under_limits(problem: cs.Problem, goals: Callable | None = None, rooms: Callable | None = None) -> float:
    """SLSQP on the least of some goals, by default the weighted sum. NaN if it ends outside the limits."""
    (F, start), amplitude, last = _start(problem), np.sqrt(problem.power), {}

    def rows(x: Powers) -> np.ndarray:
        own = x.rates @ problem.weights if goals is None else goals(x)
        last["goals"] = own[0].size
        return np.column_stack([own, 1 - x.sent.sum(1) / problem.power, *([rooms(x)] if rooms else [])])

    def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if last.get("x") != x.tobytes():
            values, slopes = _expanded(F, amplitude * x[1:].view(complex).reshape(start.shape), rows)
            is_goal = 1.0 * (np.arange(len(values)) < last["goals"])
            last.update(x=x.tobytes(), at=(values - x[0] * is_goal, np.c_[-is_goal, amplitude * slopes]))
        return last["at"]

    first = np.r_[0, start.ravel().view(float)]
    limits = {"type": "ineq", "fun": lambda x: at(x)[0], "jac": lambda x: at(x)[1]}
    slope = -np.eye(1, len(first))[0]
    found = minimize(lambda x: (-x[0], slope), first, jac=True, constraints=limits, options={"maxiter": 500})
    return found.x[0] if at(found.x)[0].min() > -1e-5 else np.nan


def least_power(problem: cs.Problem, sinr: float) -> float:
    """The fixed point of the dual uplink (Rashid-Farrokhi, Liu and Tassiulas, 1998)."""
    H = np.vstack(problem.channel.receivers)
    gram, powers = H @ H.conj().T, np.ones(len(H))
    while True:
        heard = np.linalg.solve(np.eye(len(H)) + gram * powers, gram).diagonal().real
        before, powers = powers, sinr * (1 / heard - powers)
        if abs(powers - before).sum() < 1e-7 * powers.sum():
            return powers.sum()
