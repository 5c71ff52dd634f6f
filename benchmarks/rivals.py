"""What a researcher would write by hand, for comparison. Both assume unit noise and a total power limit."""

import warnings
from functools import cache

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq, minimize

import cvxsec as cs
from benchmarks.measure import seconds


def usual_algorithm_1(problem: cs.Problem, tolerance: float = 1e-5) -> tuple[float, int]:
    """Algorithm 1, corrected, with a new CVXPY problem for each block and a fresh start at each price.

    Gives the weighted sum rate and the number of convex solves. The order is 0, 1, ...
    """
    channel, weights, power = problem.channel, problem.weights, problem.power
    count, size = channel.n_receivers, channel.n_transmit
    low, high, solves = 0.01, 10.0, 0
    while high - low > tolerance:
        price = (low + high) / 2
        covariances, last = [power / (count * size) * np.eye(size)] * count, 0.0
        while True:
            for k in range(count):
                covariances[k] = _solve_block(channel, weights, covariances, k, price)
                solves += 1
            value = weights @ cs.secrecy_rates(channel, covariances, range(count))
            if abs(value - last) < tolerance:
                break
            last = value
        low, high = (low, price) if np.trace(sum(covariances)).real < power else (price, high)
    return float(value), solves


def _solve_block(channel: cs.Channel, w: np.ndarray, Q: list[np.ndarray], k: int, price: float) -> np.ndarray:
    H, G, size = channel.receivers, channel.eavesdropper, channel.n_transmit

    def received(F: np.ndarray, first: int, without: int | None = None) -> np.ndarray:
        total = sum((Q[j] for j in range(first, len(Q)) if j != without), np.zeros((size, size)))
        return np.eye(len(F)) + F @ total @ F.conj().T

    def slope(F: np.ndarray, first: int) -> np.ndarray:
        return F.conj().T @ np.linalg.solve(received(F, first), F)

    A = -w[k] * slope(G, k) + sum(
        w[j] * (slope(H[j], j) - slope(H[j], j + 1) - slope(G, j)) for j in range(k)
    )
    X = cp.Variable((size, size), hermitian=True)
    gain = w[k] * cp.log_det(received(H[k], k + 1) + H[k] @ X @ H[k].conj().T)
    gain += sum(w[j] * cp.log_det(received(G, j + 1, k) + G @ X @ G.conj().T) for j in range(k))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cp.Problem(cp.Maximize(gain - cp.real(cp.trace((price * np.eye(size) - A) @ X))), [X >> 0]).solve(
            "CLARABEL"
        )
    values, vectors = np.linalg.eigh(X.value)
    return (vectors * np.maximum(values, 0)) @ vectors.conj().T


@cache
def usual_seconds() -> float:
    """The time of the usual Algorithm 1 on Example 1."""
    found = []
    elapsed = seconds(
        lambda: found.extend(usual_algorithm_1(cs.Problem(cs.examples.example1(), [0.5, 0.5], 1))), 1
    )
    print(f"       usual Algorithm 1: {found[0]:.6f} nats, {found[1]} solves, {elapsed:.2f} s")
    return elapsed


def _weighted_sum(problem: cs.Problem):
    """Eq. 4 with its gradient in the factors side by side, and how many columns those have."""
    channel, order = problem.channel, list(problem.order)
    H, G, w = [channel.receivers[k] for k in order], channel.eavesdropper, problem.weights[order]
    starts = np.cumsum([0] + [min(matrix.shape) for matrix in H])
    terms = [(w[k], H[k], starts[k]) for k in range(len(H))]
    terms += [(-w[k - 1], H[k - 1], starts[k]) for k in range(1, len(H))]
    terms += [(drop, G, start) for drop, start in zip(-np.diff(w, prepend=0), starts) if drop]
    terms = [(c, F, F.conj().T, np.eye(len(F)), start) for c, F, start in terms]

    def at(V: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = 0.0, np.zeros_like(V)
        for c, F, adjoint, identity, start in terms:
            X = F @ V[:, start:]
            R = identity + X @ X.conj().T
            value += c * np.linalg.slogdet(R)[1]
            gradient[:, start:] += 2 * c * (adjoint @ np.linalg.solve(R, X))
        return value, gradient

    return at, starts[-1]


def lbfgs(problem: cs.Problem, target: float | None = None) -> tuple[float, int]:
    """SciPy's L-BFGS-B on the factors, scaled to the power limit, with exact gradients, from a random start.

    It stops at any `target`, or else by its own tolerances. Gives the value and the number of evaluations.
    """
    antennas, (weighted_sum, columns) = problem.channel.n_transmit, _weighted_sum(problem)

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        scale = np.sqrt(problem.power / (x @ x))
        value, gradient = weighted_sum(scale * x.view(complex).reshape(antennas, -1))
        g = gradient.ravel().view(float)
        return -value, -scale * (g - x * (x @ g) / (x @ x))

    def stop_at_target(intermediate_result) -> None:
        if -intermediate_result.fun >= target:
            raise StopIteration

    start = np.random.default_rng(0).normal(size=2 * antennas * columns)
    options = {"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000}
    found = minimize(
        loss,
        start / np.linalg.norm(start),
        jac=True,
        method="L-BFGS-B",
        callback=target and stop_at_target,
        options=target and options,
    )
    return -found.fun, found.nfev


def lbfgs_with_trace_inverse(problem: cs.Problem, limit: float) -> float:
    """The same with a known signal and a price on tr(S^-1), which Brent's method finds. It proves nothing.

    Each solve starts from the last. The tolerances are the loosest that come within 1e-5 of the optimum.
    """
    antennas, (weighted_sum, columns) = problem.channel.n_transmit, _weighted_sum(problem)
    beams = np.random.default_rng(0).normal(size=(antennas, 2 * columns)).view(complex) / np.sqrt(2 * columns)
    last = {"x": np.hstack([beams, np.eye(antennas)]).ravel().view(float)}

    def loss(x: np.ndarray, price: float) -> tuple[float, np.ndarray]:
        scale = np.sqrt(problem.power / (x @ x))
        V = scale * x.view(complex).reshape(antennas, -1)
        inverse, (value, on_data) = np.linalg.inv(V @ V.conj().T), weighted_sum(V[:, :columns])
        last.update(value=value, use=np.trace(inverse).real)
        gradient = 2 * price * (inverse @ (inverse @ V))
        gradient[:, :columns] += on_data
        g = gradient.ravel().view(float)
        return price * last["use"] - value, -scale * (g - x * (x @ g) / (x @ x))

    def excess(log_price: float) -> float:
        options = {"ftol": 1e-12, "gtol": 1e-8, "maxiter": 5000}
        last["x"] = minimize(loss, last["x"], (np.exp(log_price),), "L-BFGS-B", True, options=options).x
        return np.log(last["use"] / limit)

    brentq(excess, np.log(0.1 / limit), np.log(100 / limit), xtol=1e-5)
    return last["value"]


def lbfgs_on_phases(problem: cs.Problem, target: float) -> tuple[float, int]:
    """L-BFGS-B on a surface's phases, from zero, around a cold direct solve and its exact gradient.

    It is told the value to reach, and stops there. Gives the value and the number of solves.
    """
    surface = problem.channel
    reflected = surface.receivers + surface.eavesdroppers

    def loss(phases: np.ndarray) -> tuple[float, np.ndarray]:
        solution = problem.replace(channel=surface.at(phases)).solve("direct")
        gradients = sum(solution.channel_gradient(), ())
        back = sum(
            np.einsum("mn,kn,km->m", surface.incident, D.conj(), R) for D, R in zip(gradients, reflected)
        )
        return -solution.value, (np.exp(1j * phases) * back).imag

    def stop_at_target(intermediate_result) -> None:
        if -intermediate_result.fun >= target:
            raise StopIteration

    start, options = np.zeros(surface.n_elements), {"ftol": 1e-12, "gtol": 0}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", callback=stop_at_target, options=options)
    return -found.fun, found.nfev
