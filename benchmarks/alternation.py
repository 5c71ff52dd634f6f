"""The usual methods for adjustable hardware, for the problems of tests/hardware.py.

Those have two one-antenna receivers and an eavesdropper, linear precoding, and `others_known` leakage.
Each method takes exact gradients, and runs from one start until a round gains less than 1e-6 of the value.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

import cvxsec as cs

_TOLERANCE, _MOST_ROUNDS = 1e-6, 1000
Array = np.ndarray


def rate(weights: Array, F: Array, V: Array, noise: Array | None = None) -> tuple[float, Array, Array]:
    """For the nodes' rows F and a beam each: the value, and its gradients in F V and in the rows' noise."""
    Y, noise = F @ V, np.ones(len(F)) if noise is None else noise
    powers = np.abs(Y) ** 2 / noise[:, None]
    total, leaks = 1 + powers[:2].sum(axis=1), 1 + powers[2:].sum(axis=0)
    others = total - powers.diagonal()
    slopes = np.empty(powers.shape)
    slopes[:2], slopes[2:] = (
        (weights / total)[:, None] - (weights / others)[:, None] * (1 - np.eye(2)),
        -weights / leaks,
    )
    return (
        weights @ np.log(total / others / leaks),
        2 * slopes * Y / noise[:, None],
        -(slopes * powers).sum(axis=1) / noise,
    )


def _solved_from(at: Callable[[Array], tuple[float, Array]], start: Array, **options) -> Array:
    def loss(x: Array) -> tuple[float, Array]:
        value, gradient = at(x.view(start.dtype).reshape(start.shape))
        return -value, -gradient.ravel().view(float)

    return (
        minimize(loss, start.ravel().view(float), jac=True, **options)
        .x.view(start.dtype)
        .reshape(start.shape)
    )


def beams(problem: cs.Problem, F: Array, V: Array | None = None) -> Array:
    """L-BFGS-B at full power; by default from regularised zero forcing."""
    if V is None:
        V = np.linalg.solve(F.conj().T @ F + np.eye(F.shape[1]) * len(F) / problem.power, F[:2].conj().T)

    def at(X: Array) -> tuple[float, Array]:
        scale = np.sqrt(problem.power) / np.linalg.norm(X)
        value, heard, _ = rate(problem.weights, F, scale * X)
        gradient = F.conj().T @ heard
        return value, scale * (gradient - X * np.vdot(X, gradient).real / np.vdot(X, X).real)

    found = _solved_from(at, V, method="L-BFGS-B")
    return found * np.sqrt(problem.power) / np.linalg.norm(found)


def _alternated(problem: cs.Problem, channel: Callable, improved: Callable, setting: Array) -> float:
    V, last = None, -np.inf
    for _ in range(_MOST_ROUNDS):
        V = beams(problem, channel(setting), V)
        setting = improved(setting, V)
        if (value := rate(problem.weights, channel(setting), V)[0]) - last < _TOLERANCE * abs(value):
            break
        last = value
    return value


def _links(problem: cs.Problem) -> tuple[Array, Array, Array]:
    own = problem.channel
    return *(np.vstack([*x.receivers, *x.eavesdroppers]) for x in (own.direct, own)), own.incident


def passive(problem: cs.Problem) -> float:
    """L-BFGS-B on the phases and the beams together, which is quicker than in turn."""
    D, R, T = _links(problem)

    def at(x: Array) -> tuple[float, Array]:
        turns, X = np.exp(1j * x[: len(T)]), x[len(T) :].view(complex).reshape(-1, 2)
        F, scale = D + R * turns @ T, np.sqrt(problem.power) / np.linalg.norm(X)
        value, back, _ = rate(problem.weights, F, scale * X)
        in_beams = scale * F.conj().T @ back
        in_beams -= X * np.vdot(X, in_beams).real / np.vdot(X, X).real
        in_phases = -scale * (turns * ((R.T @ back.conj()) * (T @ X)).sum(axis=1)).imag
        return value, np.r_[in_phases, in_beams.ravel().view(float)]

    first = np.linalg.pinv(D + R @ T)[:, :2]
    return at(_solved_from(at, np.r_[np.zeros(len(T)), (first / np.linalg.norm(first)).ravel().view(float)]))[
        0
    ]


def star(problem: cs.Problem) -> float:
    """L-BFGS-B on each element's split and phases. Receiver 1 is behind."""
    (D, R, T), coupled, sides = _links(problem), problem.channel.kind.coupled, [0, 1, 0]

    def coefficients(x: Array, turn: float = 0) -> Array:
        return np.array(
            [np.cos(x[0] + turn) * np.exp(1j * x[1]), np.sin(x[0] + turn) * np.exp(1j * x[-1]) * 1j**coupled]
        )

    def channel(x: Array) -> Array:
        return D + R * coefficients(x)[sides] @ T

    def improved(start: Array, V: Array) -> Array:
        def at(x: Array) -> tuple[float, Array]:
            value, heard, _ = rate(problem.weights, channel(x), V)
            pulls = np.eye(2)[sides].T @ (R * (heard.conj() @ (T @ V).T))
            on_phases = -(pulls * coefficients(x)).imag
            on_splits = (pulls * coefficients(x, np.pi / 2)).real.sum(axis=0)
            return value, np.vstack([on_splits, on_phases.sum(axis=0) if coupled else on_phases])

        return _solved_from(at, start, method="L-BFGS-B")

    start = np.random.default_rng(0).uniform(0, 2 * np.pi, (3 - coupled, len(T)))
    start[0] = np.pi / 4
    return _alternated(problem, channel, improved, start)


def beyond_diagonal(problem: cs.Problem) -> float:
    """Riemannian gradient ascent on each block's unitary U, with Armijo's rule."""
    D, R, T = _links(problem)
    group = problem.channel.kind.group or len(T)
    R, T = R.reshape(len(R), -1, group).swapaxes(0, 1), T.reshape(-1, group, T.shape[1])

    def channel(U: Array) -> Array:
        return D + (R @ U @ (U.mT @ T)).sum(axis=0)

    def improved(U: Array, V: Array) -> Array:
        length = 1.0
        for _ in range(_MOST_ROUNDS):
            value, heard, _ = rate(problem.weights, channel(U), V)
            pulls = R.mT.conj() @ heard @ (T @ V).mT.conj()
            half = U.mT.conj() @ (pulls + pulls.mT) @ U.conj()
            step, slope, length = (
                U @ (half - half.mT.conj()) / 2,
                np.linalg.norm(half - half.mT.conj()) ** 2 / 4,
                4 * length,
            )
            while True:
                left, _, right = np.linalg.svd(U + (length := length / 2) * step)
                if (
                    gain := rate(problem.weights, channel(left @ right), V)[0] - value
                ) >= 0.1 * length * slope or length < 1e-12:
                    break
            U = left @ right
            if gain < _TOLERANCE * abs(value):
                break
        return U

    phases = np.exp(1j * np.random.default_rng(0).uniform(0, np.pi, (len(T), 1, group)))
    return _alternated(problem, channel, improved, np.eye(group) * phases)


def active(problem: cs.Problem) -> float:
    """Both halves are under the surface's limit, so each is a run of SLSQP."""
    (D, R, T), kind, weights = _links(problem), problem.channel.kind, problem.weights

    def terms(gains: Array, V: Array) -> tuple[float, Array, Array]:
        return rate(weights, D + R * gains @ T, V, 1 + kind.noise * np.abs(R * gains) ** 2 @ np.ones(len(T)))

    def within(form: Callable[[Array], Array], limit: float) -> dict:
        """x^H form(x) <= limit, for a linear form."""
        return {
            "type": "ineq",
            "fun": lambda x: 1 - x @ form(x.view(complex)).view(float) / limit,
            "jac": lambda x: -2 * form(np.array(x).view(complex)).view(float) / limit,
        }

    def one_round(gains: Array, V: Array) -> tuple[Array, Array]:
        F, output = D + R * gains @ T, T.conj().T @ (np.abs(gains[:, None]) ** 2 * T)
        limits = [
            within(lambda x: x, problem.power),
            within(
                lambda x: (output @ x.reshape(-1, 2)).ravel(),
                kind.power - kind.noise * np.vdot(gains, gains).real,
            ),
        ]
        V = _solved_from(
            lambda X: ((found := terms(gains, X))[0], F.conj().T @ found[1]),
            V,
            method="SLSQP",
            constraints=limits,
        )

        def at(x: Array) -> tuple[float, Array]:
            value, heard, on_noise = terms(x, V)
            return value, (R.conj() * (heard @ (T @ V).conj().T)).sum(
                axis=0
            ) + 2 * kind.noise * on_noise @ np.abs(R) ** 2 * x

        loads = kind.noise + (np.abs(T @ V) ** 2).sum(axis=1)
        return _solved_from(at, gains, method="SLSQP", constraints=within(lambda x: loads * x, kind.power)), V

    gains, last = np.exp(2j * np.pi * np.random.default_rng(0).random(len(T))), -np.inf
    V = beams(problem, D + R * gains @ T)
    gains *= np.sqrt(kind.power / (np.linalg.norm(T @ V) ** 2 + kind.noise * len(T)))
    for _ in range(_MOST_ROUNDS):
        gains, V = one_round(gains, V)
        if (value := terms(gains, V)[0]) - last < _TOLERANCE * abs(value):
            break
        last = value
    return value


def movable(problem: cs.Problem) -> float:
    """Each antenna in turn takes the best free place on a grid of a hundredth of a wavelength."""
    own = problem.channel
    grid = np.arange(own.region[0, 0], own.region[0, 1] + 1e-9, 0.01)
    rows = np.vstack([x.at(grid[:, None]) for x in (*own.receivers, *own.eavesdroppers)])

    def improved(places: Array, V: Array) -> Array:
        for a in range(len(places)):
            others = np.delete(places, a)
            powers = np.abs((rows[:, others] @ np.delete(V, a, 0))[:, None] + rows[..., None] * V[a]) ** 2
            sinrs = np.array([powers[k, :, k] / (1 + powers[k, :, 1 - k]) for k in (0, 1)])
            values = problem.weights @ np.log((1 + sinrs) / (1 + powers[2:].sum(axis=0).T))
            is_free = np.abs(grid[:, None] - grid[others]).min(axis=1) > own.spacing - 1e-9
            places[a] = np.argmax(np.where(is_free, values, -np.inf))
        return places

    return _alternated(
        problem, lambda x: rows[:, x], improved, np.linspace(0, len(grid) - 1, own.n_transmit).astype(int)
    )


def hybrid(problem: cs.Problem) -> float:
    """The digital precoder, and then alternating minimisation of |V - A X| (Yu, Shen, Zhang and Letaief,
    2016).

    X is a least-squares fit, and A follows by a nonlinear gradient method on its phases.
    """
    F = np.vstack([*problem.channel.receivers, *problem.channel.eavesdroppers])
    V, wiring = beams(problem, F), problem.hybrid.wiring(F.shape[1])
    phases, last = np.random.default_rng(0).uniform(0, 2 * np.pi, wiring.shape), np.inf
    for _ in range(_MOST_ROUNDS):
        X = np.linalg.lstsq(wiring * np.exp(1j * phases), V)[0]

        def at(x: Array, X: Array = X) -> tuple[float, Array]:
            rest = V - (A := wiring * np.exp(1j * x)) @ X
            return -np.vdot(rest, rest).real, 2 * (A.conj() * (rest @ X.conj().T)).imag

        phases = _solved_from(at, phases, method="L-BFGS-B")
        if last - (error := -at(phases)[0]) < _TOLERANCE * problem.power:
            break
        last = error
    fit = wiring * np.exp(1j * phases) @ X
    return rate(problem.weights, F, fit * np.sqrt(problem.power) / np.linalg.norm(fit))[0]
