"""WMMSE (Shi, Razaviyayn, Luo and He, 2011), the usual solver for linear precoding without secrecy.

It is written for speed: in the channels' row space, with all receivers in one array operation, and with
the power limit folded into the noise, which spares the search for a multiplier.
"""

import numpy as np

import cvxsec as cs

TOLERANCE = 1e-6


def _adjoint(x: np.ndarray) -> np.ndarray:
    return x.conj().swapaxes(-1, -2)


def wmmse(problems: list[cs.Problem]) -> tuple[np.ndarray, np.ndarray]:
    """Each problem's weighted sum rate and iterations. They must share their shape, weights and power."""
    weights, power = problems[0].weights, problems[0].power
    H = np.array([problem.channel.receivers for problem in problems])
    batch, count, m, antennas = H.shape
    rows = H.reshape(batch, count * m, antennas)
    if count * m < antennas:
        rows = _adjoint(np.linalg.qr(_adjoint(rows), mode="r"))
    size, own, eye = rows.shape[2], np.arange(count), np.eye(m)
    V = _adjoint(rows)
    values, steps, left = np.zeros(batch), np.zeros(batch, int), np.arange(batch)
    while len(left):
        V = V * np.sqrt(power / (np.abs(V) ** 2).sum(axis=(1, 2)))[:, None, None]
        heard = (rows @ V).reshape(-1, count, m, count * m)
        wanted = heard.reshape(-1, count, m, count, m).swapaxes(2, 3)[:, own, own]
        U = np.linalg.solve(heard @ _adjoint(heard) + eye, wanted)
        W = np.linalg.inv(eye - _adjoint(U) @ wanted)
        value = np.linalg.slogdet(W)[1] @ weights
        goes_on = np.abs(value - values[left]) >= TOLERANCE * value
        values[left], steps[left] = value, steps[left] + 1
        if not goes_on.all():
            left, rows, U, W = left[goes_on], rows[goes_on], U[goes_on], W[goes_on]
        UW = weights[:, None, None] * U @ W
        channels = rows.reshape(-1, count, m, size)
        B = _adjoint((_adjoint(UW) @ channels).reshape(-1, count * m, size))
        A = B @ (_adjoint(U) @ channels).reshape(-1, count * m, size)
        price = (UW * U.conj()).real.sum(axis=(1, 2, 3)) / power
        V = np.linalg.solve(A + price[:, None, None] * np.eye(size), B)
    return values, steps
