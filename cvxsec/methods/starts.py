"""Starting points, built from what each signal is to each node."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, NamedTuple

import numpy as np

from cvxsec.methods.result import widen
from cvxsec.methods.settings import Starts
from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, gram, outer, psd_factor
from cvxsec.presolve.instance import Instance


def stream_counts(instance: Instance) -> Array:
    """The columns that each factor starts with. One that needs more is widened later.

    A signal gets as many as a node that it serves has antennas, or as all that it jams have together. Eq. 4
    needs no more under upper limits on the total. Elsewhere in it, a signal may also jam or fill a floor.
    """
    roles, size = instance.formula.roles, instance.dimension
    antennas = instance.apart.gains.any(axis=(0, 3)).sum(axis=1)[: roles.serves.shape[1]]
    if instance.provable or (instance.has_tight_bound and instance.goal is not None):
        return np.full(instance.blocks, min(max(antennas[: instance.formula.count].max(), 1), size))
    counts = np.where(roles.serves.any(axis=1), (roles.serves * antennas).max(axis=1), roles.jams @ antennas)
    if instance.formula.is_nested or not instance.feasible.shrinkable:
        counts = np.maximum(counts, size if size <= Starts.SQUARE_UP_TO else 2 * instance.gains.shape[-2] + 1)
    if instance.feasible.needs_rank:
        counts = np.where(fillers(instance), size, counts)
    return np.clip(counts, 1, instance.most_streams)


def fillers(instance: Instance) -> Array:
    """The blocks that give S its rank: the last, if it serves nobody and is free to; or else all."""
    is_last = np.arange(instance.blocks) == instance.blocks - 1
    is_free = instance.most_streams[-1] == instance.dimension and instance.feasible.shared
    return is_last | (not is_free or instance.formula.roles.serves[-1].any())


def with_filling(instance: Instance, factors: Array) -> Array:
    """The point, with a share of its power spread evenly over all directions by the fillers."""
    are_fillers, each = fillers(instance), instance.split(factors)
    even = Starts.FILLING / (are_fillers.sum() * instance.dimension) * np.eye(instance.dimension)
    covariances = (1 - Starts.FILLING) * outer(each) + are_fillers[:, None, None] * even
    counts = np.where(are_fillers, instance.most_streams, np.asarray(each.any(axis=2)).sum(axis=2))
    return instance.join(psd_factor(covariances) * in_use(counts, instance.dimension)[..., None, :])


def only_filling(instance: Instance, total: Array) -> Array:
    """A total covariance, all in the last block."""
    factors = np.zeros((instance.apart.batch, instance.blocks, *total.shape), instance.gains.dtype)
    factors[:, -1] = psd_factor(total) * in_use(instance.most_streams[-1:], len(total))
    return instance.feasible.confine(instance.join(factors))


def on_each_carrier(start: Callable[..., Array]) -> Callable[..., Array]:
    """Lets a start for one carrier serve several, each with an equal share of the power."""

    @wraps(start)
    def on_all(instance: Instance, *arguments: Any) -> Array:
        return instance.join(start(instance.apart, *arguments))

    return on_all


class Audiences(NamedTuple):
    """For each block, sums of F^H F over nodes: (B, K, n, n)."""

    own: Array  # those that it serves; or that it jams, if it serves none
    leak: Array
    disturbed: Array
    worth: Array  # (B, K): its weight

    @classmethod
    def of(cls, instance: Instance) -> "Audiences":
        formula, roles = instance.formula, instance.formula.roles
        grams = gram(instance.gains[:, : roles.serves.shape[1]])
        if formula.chances is not None:
            grams = grams * formula.chances[: grams.shape[1], None, None]
        sums = roles.audiences[:, None] @ grams.reshape(*grams.shape[:2], -1)
        own, leak, disturbed = sums.reshape(*sums.shape[:3], *grams.shape[2:])
        worth = instance.worth @ formula.credit + Starts.JAMMING * roles.only_jams
        if (allowed := instance.feasible.allowed) is not None:
            own, leak, disturbed = (allowed @ x @ allowed for x in (own, leak, disturbed))
        return cls(own, leak, disturbed, worth)


def noise_level(instance: Instance, streams: Array | int) -> Array:
    """The noise, against the power of one of so many streams: (B, 1, 1, 1)."""
    return (streams + Starts.LEAST_NOISE * energy(instance.gains, 3))[:, None, None, None]


@on_each_carrier
def leakage_start(instance: Instance) -> Array:
    """The beams with the most signal over leakage and noise, each with power by what it seems worth."""
    counts, (own, leak, disturbed, weights) = stream_counts(instance), Audiences.of(instance)
    columns, noise = counts.max(), noise_level(instance, counts.sum())
    whitener = np.linalg.inv(np.linalg.cholesky(noise * np.eye(instance.dimension) + leak + disturbed))
    advantage = whitener @ (own - leak) @ adjoint(whitener)
    if (allowed := instance.feasible.allowed) is not None:
        # No open direction has an advantage below -1, so closed ones come last.
        advantage = advantage - 2 * (np.eye(instance.dimension) - allowed)
    values, vectors = np.linalg.eigh(advantage)
    values, beams = values[..., : -columns - 1 : -1], adjoint(whitener) @ vectors[..., : -columns - 1 : -1]
    worth = weights[:, :, None] * np.maximum(values, 0) / (1 + np.abs(values))
    if instance.can_fall_short or instance.objective.is_least:
        # A weak receiver needs no less power than a strong one.
        worth = weights[:, :, None] * worth / (worth.max(axis=2, keepdims=True) + TINY)
    shares = (worth / (worth.max(axis=(1, 2), keepdims=True) + TINY) + Starts.FAINT) * in_use(counts, columns)
    if instance.provable:
        # A signal without a weight could tie with the optimum by jamming, at a point that the proof misses.
        shares = shares * ((weights > 0) | ~weights.any(axis=1, keepdims=True))[:, :, None]
    return at_full_power(beams * np.sqrt(shares / energy(beams.swapaxes(2, 3), 1))[:, :, None, :], instance)


@on_each_carrier
def random_start(instance: Instance, seed: int) -> Array:
    """The same random point for every problem, so that a result does not depend on its batch."""
    counts = stream_counts(instance)
    shares = (
        np.random.default_rng(seed).dirichlet(np.full(instance.blocks, Starts.CONCENTRATION)) + Starts.FAINT
    )
    noise = _noise((instance.blocks, instance.dimension, counts.max()), np.iscomplexobj(instance.gains), seed)
    factors = noise * (np.sqrt(shares)[:, None] * in_use(counts, counts.max()))[:, None, :]
    return at_full_power(np.repeat(factors[None], instance.batch, axis=0), instance)


def warm_start(instance: Instance, factors: Array, nudge: float) -> Array:
    """The strongest columns of a known point, nudged against the noise, since a zero column is a saddle."""
    counts, factors = stream_counts(instance), strongest_first(instance.split(factors))
    amplitudes = (nudge / np.sqrt(1 + instance.apart.loudest))[:, None, None, None]
    if not instance.provable:
        # The point may have been widened for a reason.
        powers = energy(factors.swapaxes(2, 3), 1)
        served = (powers > Starts.FAINT**2 * powers.sum(axis=(1, 2), keepdims=True)).sum(axis=2)
        counts = np.minimum(np.maximum(counts, served), instance.most_streams)
    columns = counts.max()
    factors = nudged(widen(factors[..., :columns], columns), amplitudes)
    return instance.join(factors * in_use(counts, columns)[..., None, :])


def nudged(factors: Array, nudge: float | Array) -> Array:
    noise = _noise(factors.shape[1:], np.iscomplexobj(factors), 0)
    return factors + nudge * noise / np.sqrt(energy(noise, 3))


def strongest_first(factors: Array) -> Array:
    """Factors of the same covariances, with orthogonal columns. Those that are only rounding are zero."""
    beams, amplitudes, _ = np.linalg.svd(factors, full_matrices=False)
    return beams * (amplitudes * (amplitudes > Starts.NO_STREAM))[..., None, :]


def at_full_power(factors: Array, instance: Instance) -> Array:
    factors = instance.feasible.confine(factors)
    return factors / np.sqrt(energy(factors, 3) + TINY)[:, None, None, None]


def in_use(counts: Array, columns: int) -> Array:
    """Which columns each block may use."""
    return np.arange(columns) < counts[..., None]


@lru_cache(maxsize=64)
def _noise(shape: tuple[int, ...], is_complex: bool, seed: int) -> Array:
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return real + 1j * imaginary if is_complex else real
