"""The paper's own block solver: Lemma 2, or Givens rotations with power allocation."""

import time
from itertools import combinations

import numpy as np
import scipy

from cvxsec.convex.backends import Backend
from cvxsec.convex.surrogate import Block
from cvxsec.numerics.linalg import Array, adjoint, matrix_power, outer, psd_factor, split_space
from cvxsec.rates.terms import LogDetTerms


class Rotation(Backend):
    """Solves eq. 29 without a conic solver, for a total power limit alone.

    A block with one log-det term has the closed form of Lemma 2. Otherwise Q = U diag(p) U^H, where U
    is a product of Givens rotations, and a quasi-Newton method finds the angles and the powers p >= 0.
    """

    name = "rotation"

    def solve_block(self, block: Block, time_limit: float) -> Array:
        if not len(block.weights):
            return np.zeros_like(block.cost)
        deadline = time.perf_counter() + time_limit
        # In this frame the cost is the trace, and no power exceeds the sum of the weights, which is 1.
        total = block.weights.sum()
        frame = matrix_power(block.cost / total, -0.5)
        if len(block.weights) == 1:
            return outer(frame @ _water_filling(block.channels[0] @ frame))
        # Power outside the channels' span only costs, and each dimension less saves many angles.
        frame = frame @ split_space(np.vstack(list(block.channels @ frame)))[0]
        terms = LogDetTerms(block.channels @ frame, block.weights / total, np.ones((len(block.weights), 1)))
        stacked = np.vstack(list(np.sqrt(terms.coefficients)[:, None, None] * terms.channels))
        into_frame = adjoint(frame) @ block.cost / total
        starts = _water_filling(stacked), psd_factor(into_frame @ block.start @ adjoint(into_frame))
        factor, best = max(starts, key=lambda start: _value_and_gradient(terms, start)[0]), -np.inf
        for _ in range(40):
            factor, value = _rotate_and_allocate(terms, factor)
            if value - best <= 1e-12 * abs(value) or time.perf_counter() > deadline:
                break
            best = value
        return outer(frame @ factor)


def _water_filling(channel: Array) -> Array:
    """Lemma 2: a factor of the Q that maximises log det(I + F Q F^H) - tr(Q)."""
    _, gains, right = np.linalg.svd(channel)
    gains = np.pad(gains, (0, len(right) - len(gains)))
    return adjoint(right) * np.sqrt(1 - 1 / np.maximum(gains**2, 1))


def _value_and_gradient(terms: LogDetTerms, factor: Array) -> tuple[float, Array]:
    at = terms.expand(factor[None])
    return float(terms.value(at) - np.vdot(factor, factor).real), terms.gradients(at)[0] - np.eye(len(factor))


def _rotate_and_allocate(terms: LogDetTerms, factor: Array) -> tuple[Array, float]:
    """Optimise the angles and powers around the eigenvectors of the current covariance."""
    size, is_complex = len(factor), np.iscomplexobj(factor)
    start_value, gradient = _value_and_gradient(terms, factor)
    # A rotation between equal powers does nothing, so the gradient picks the axes among them.
    powers, axes = np.linalg.eigh(outer(factor) + 1e-7 * gradient / (1 + np.abs(gradient).max()))
    powers = np.maximum(powers, 0)
    pairs = [list(pair) for pair in combinations(range(size), 2)]
    # Each unknown is measured against its own curvature.
    slopes = np.maximum((adjoint(axes) @ gradient @ axes).diagonal().real + 1, 1e-3)
    turns = np.array([np.sqrt(powers[i] + powers[j] + 1e-12) for i, j in pairs])
    units = 1 / np.concatenate([slopes, turns.repeat(2 if is_complex else 1)])

    def unfold(vector: Array) -> tuple[Array, Array, list[Array]]:
        vector = vector * units
        basis, rotations = axes.copy(), []
        for pair, z in zip(pairs, vector[size:].view(axes.dtype)):
            rotations.append(np.array([[1, -np.conj(z)], [z, 1]]) / np.sqrt(1 + abs(z) ** 2))
            basis[:, pair] = basis[:, pair] @ rotations[-1]
        return basis, np.maximum(vector[:size], 0), rotations

    def loss(vector: Array) -> tuple[float, Array]:
        basis, allocation, rotations = unfold(vector)
        value, slope = _value_and_gradient(terms, basis * np.sqrt(allocation))
        by_power = np.vecdot(basis.T, (slope @ basis).T).real
        pull, by_angle = 2 * slope @ basis * allocation, np.zeros(len(pairs), axes.dtype)
        for index in reversed(range(len(pairs))):
            pair, rotation = pairs[index], rotations[index]
            basis[:, pair] = basis[:, pair] @ adjoint(rotation)
            by_entry = adjoint(basis[:, pair]) @ pull[:, pair]
            shrinking = np.vdot(by_entry, rotation).real * rotation[1, 0]
            by_angle[index] = rotation[0, 0] * (by_entry[1, 0] - np.conj(by_entry[0, 1]) - shrinking)
            pull[:, pair] = pull[:, pair] @ adjoint(rotation)
        return -value, -np.concatenate([by_power, by_angle.view(float)]) * units

    start = np.concatenate([powers, np.zeros(len(units) - size)]) / units
    bounds = [(0, None)] * size + [(None, None)] * (len(units) - size)
    options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 60, "maxcor": 30}
    found = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if -found.fun < start_value:
        return factor, start_value
    basis, allocation, _ = unfold(found.x)
    return basis * np.sqrt(allocation), -found.fun
