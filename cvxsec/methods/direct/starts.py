"""Starting points for the Newton iteration."""

from functools import lru_cache

import numpy as np

from cvxsec.model.instance import Instance
from cvxsec.model.linalg import TINY, Array, adjoint, energy, gram, outer, psd_factor


def stream_count(instance: Instance) -> int:
    """The columns that each factor needs.

    Under upper limits on the total, the optimal rank is at most the receiver's antennas. Otherwise a
    block may also jam the eavesdropper or fill a floor; if it needs still more, it is widened later.
    """
    antennas, size = instance.gains.shape[2], instance.dimension
    if instance.provable:
        return min(size, max(1, int(instance.gains[:, :-1].any(axis=(0, 3)).sum(axis=1).max())))
    return size if size <= 6 else min(size, 2 * antennas + 1)


def leakage_start(instance: Instance) -> Array:
    """Beams that each receiver hears well, and the eavesdropper and the earlier receivers do not."""
    gains, count, columns = instance.gains, instance.blocks, stream_count(instance)
    grams = gram(gains)
    own, listener = grams[:, :-1], grams[:, -1:]
    earlier = np.cumsum(own, axis=1) - own
    noise = count * columns + 1e-13 * energy(gains, 3)[:, None, None, None]
    whitener = np.linalg.inv(np.linalg.cholesky(noise * np.eye(instance.dimension) + listener + earlier))
    values, vectors = np.linalg.eigh(whitener @ (own - listener) @ adjoint(whitener))
    values, beams = values[..., : -columns - 1 : -1], adjoint(whitener) @ vectors[..., : -columns - 1 : -1]
    worth = instance.weights[:, :, None] * np.maximum(values, 0) / (1 + np.abs(values))
    shares = worth / (worth.max(axis=(1, 2), keepdims=True) + TINY) + 1e-3
    beams = beams * np.sqrt(shares / energy(beams.swapaxes(2, 3), 1))[:, :, None, :]
    return beams / np.sqrt(energy(beams, 3))[:, None, None, None]


def random_start(instance: Instance, seed: int) -> Array:
    """The same random point for every problem, so that a result does not depend on its batch."""
    shape = (instance.blocks, instance.dimension, stream_count(instance))
    shares = np.random.default_rng(seed).dirichlet(np.full(instance.blocks, 0.5)) + 1e-3
    factors = _noise(shape, np.iscomplexobj(instance.gains), seed) * np.sqrt(shares)[:, None, None]
    return np.repeat(factors[None] / np.sqrt(energy(factors, 3)), instance.batch, axis=0)


def warm_start(factors: Array, columns: int, nudge: float | Array) -> Array:
    """The strongest columns of a known point, nudged, since a zero column is a saddle."""
    if factors.shape[3] > columns:
        factors = psd_factor(outer(factors))[..., :columns]
    noise = _noise((*factors.shape[1:3], columns), np.iscomplexobj(factors), 0)
    nudged = nudge * noise / np.sqrt(energy(noise, 3)) * np.ones((len(factors), 1, 1, 1))
    nudged[..., : factors.shape[3]] += factors
    return nudged


def missing_streams(instance: Instance, factors: Array, multipliers: Array) -> tuple[Array, Array]:
    """By what share some gradient exceeds its price matrix, and a beam for each block where it does.

    At a KKT point nothing does. Newton's method cannot see this, since it sits on a saddle in the factors.
    """
    terms, feasible = instance.terms, instance.feasible
    at, prices = terms.expand(factors), feasible.prices(multipliers)
    sizes = terms.per_block(np.abs(terms.coefficients)[:, None, :] * terms.masks.T, at)
    floor = np.sqrt(energy(prices).max(axis=1)) + 1e-12 * np.sqrt(energy(sizes, 3)) + 1e-100
    whitener = np.linalg.inv(
        np.linalg.cholesky(sizes + floor[:, None, None, None] * np.eye(instance.dimension))
    )
    frame = feasible.confine(adjoint(whitener))
    values, vectors = np.linalg.eigh(adjoint(frame) @ (terms.gradients(at) - prices) @ frame)
    excess = np.maximum(values[..., -1], 0)
    beams = frame @ vectors[..., -1:]
    power = np.minimum(excess + 1e-5 * (excess > 0), 0.01 / (energy(beams) + TINY))
    return excess.max(axis=1), beams * np.sqrt(power)[:, :, None, None]


@lru_cache(maxsize=16)
def _noise(shape: tuple[int, ...], is_complex: bool, seed: int) -> Array:
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return real + 1j * imaginary if is_complex else real
