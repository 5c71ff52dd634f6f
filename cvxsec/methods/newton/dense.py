"""Newton steps for small problems, by Cholesky factors of the whole Hessian, for a batch at once."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

from cvxsec.methods.newton.quadratic import NewtonStep, Quadratic
from cvxsec.methods.settings import Newton
from cvxsec.numerics.linalg import TINY, Array, adjoint, paired_entries, trace
from cvxsec.presolve.feasible_set import Point


class FreeEntries(NamedTuple):
    """The real unknowns that some problem of a batch can move, and where each block's matrix goes."""

    size: int
    chosen: Array | slice  # among the flattened factors and the auxiliary values
    entries: tuple[
        Array, Array, Array
    ]  # the chosen entries of the factors: block, row, and column over all blocks
    sources: Array  # entries of `_real_blocks`,
    places: Array  # their places in the flattened system,
    columns: Array  # and the factors' column, counted over all blocks, that each acts on
    diagonal: Array  # whether the place is on the system's diagonal
    needs_projectors: bool  # whether nulls close more than whole entries


def free_entries(point: Point, allowed: Array | None) -> FreeEntries:
    factors = point.factors
    free = np.asarray(factors.any(axis=(0, 2)))[:, None].repeat(factors.shape[2], axis=1)
    is_diagonal = allowed is None or (
        allowed.ndim == 3 and np.count_nonzero(allowed) == np.count_nonzero(allowed.diagonal(0, 1, 2))
    )
    if allowed is not None and is_diagonal:
        free = free & (allowed.diagonal(0, 1, 2) != 0)[:, :, None]
    if not free.any():
        free = np.arange(free.size).reshape(free.shape) == 0
    parts = 2 if np.iscomplexobj(factors) else 1
    return _layout(free.tobytes(), free.shape, parts, point.aux.shape[1], not is_diagonal)


@lru_cache(maxsize=128)
def _layout(mask: bytes, shape: tuple[int, int, int], parts: int, aux: int, projectors: bool) -> FreeEntries:
    free = np.frombuffer(mask, bool).repeat(parts)
    size, nothing = int(free.sum()) + aux, np.zeros(0, int)
    if size > Newton.DENSE_FALLBACK_SIZE:
        return FreeEntries(
            size, slice(None), (nothing, nothing, nothing), nothing, nothing, nothing, nothing, projectors
        )
    block, row, column, part = np.unravel_index(np.flatnonzero(free), (*shape, parts))
    stream = block * shape[2] + column
    i, j = np.nonzero(stream[:, None] == stream)
    sources = np.ravel_multi_index(
        (part[i] * parts + part[j], block[i], row[i], row[j]), (parts**2, shape[0], shape[1], shape[1])
    )
    chosen = slice(None) if free.all() else np.flatnonzero(np.append(free, np.ones(aux, bool)))
    entries = block[::parts], row[::parts], stream[::parts]
    return FreeEntries(size, chosen, entries, sources, i * size + j, stream[i], i == j, projectors)


class Systems(NamedTuple):
    """damping metric - Hessian for each problem, and the metric's entries with their places in it."""

    matrices: Array  # (B, size, size)
    metric: Array
    places: Array

    def damp(self, index: int, extra: float) -> None:
        self.matrices[index].reshape(-1)[self.places] += extra * self.metric[index]

    def solve(self, index: int, right: Array, damping: float) -> tuple[Array, Array, float]:
        """One system's Cholesky factor and solution, with the damping raised until it is definite."""
        # NumPy's batched Cholesky fails for the whole batch if one matrix is indefinite.
        for _ in range(Newton.DAMPING_RISES):
            root, solution, failed = dposv(self.matrices[index].T, right, lower=1)
            if not failed:
                return root, solution, damping
            self.damp(index, (Newton.DAMPING_RISE - 1) * damping)
            damping *= Newton.DAMPING_RISE
        return np.eye(len(right)), np.zeros_like(right), damping


def dense_step(model: Quadratic, damping: Array, free: FreeEntries) -> NewtonStep:
    """Solve (damping metric - Hessian) step = gradient."""
    systems, gradients = newton_systems(model, damping, free), model.gradient[:, free.chosen]
    roots, steps, dampings = zip(*map(systems.solve, range(len(damping)), gradients, damping.tolist()))

    def placed(vectors: Any) -> Array:
        whole = np.zeros_like(model.gradient)
        whole[:, free.chosen] = vectors
        return whole

    def solve(vectors: Array) -> Array:
        return placed([dpotrs(r, v, lower=1)[0] for r, v in zip(roots, vectors[:, free.chosen])])

    return NewtonStep(placed(steps), np.array(dampings), solve)


def newton_systems(model: Quadratic, damping: Array, free: FreeEntries) -> Systems:
    """For a model on one carrier."""
    factors, size = model.point.factors, free.size
    system = _row_curvature(model, free)
    blocks, metric = 2 * (model.local.prices - model.terms.gradients(model.at)), 2 * model.metric
    if free.needs_projectors:
        assert model.allowed is not None
        closed = (np.eye(factors.shape[2]) - model.allowed) * trace(metric).max(axis=1)[:, None, None, None]
        blocks, metric = (
            model.allowed @ blocks @ model.allowed + closed,
            model.allowed @ metric @ model.allowed,
        )
    blocks, metric = (_real_blocks(x, model)[:, free.sources] for x in (blocks, metric))
    is_live = factors.any(axis=2).reshape(len(factors), -1)
    if not is_live.all():
        # A zero column has no gradient and meets no other, so the identity in its place keeps it zero.
        is_live = is_live[:, free.columns]
        blocks, metric = np.where(is_live, blocks, free.diagonal), metric * is_live
    places, flat = free.places, system.reshape(len(system), -1)
    flat[:, places] += blocks + damping[:, None] * metric
    if aux := model.point.aux.shape[1]:
        aux_places, level = (
            np.arange(size - aux, size) * (size + 1),
            model.local.level[:, None].repeat(aux, 1),
        )
        flat[:, aux_places] += damping[:, None] * level
        places, metric = np.append(places, aux_places), np.hstack([metric, level])
    return Systems(system, metric, places)


def _row_curvature(model: Quadratic, free: FreeEntries) -> Array:
    """The part of minus the Hessian that is a weighted sum of squares of rows."""
    factors, at, local_rows = model.point.factors, model.at, model.local.rows
    (batch, count, _, columns), (blocks, rows, streams) = factors.shape, free.entries
    # V_k -> V_k U changes nothing for unitary U. Springs against it keep those directions from
    # looking indefinite, which would call for damping that slows the others.
    turning = adjoint(factors) @ model.metric
    turning = turning / np.sqrt(np.abs(trace(turning @ factors)).sum(axis=1) + TINY)[:, None, None, None]
    whitened = at.whitened.take(rows, axis=3)
    if free.needs_projectors:
        assert model.allowed is not None
        whitened = (at.whitened[:, :, None] @ model.allowed[..., None, :, :, :]).swapaxes(2, 3)[
            ..., blocks, rows
        ]
        turning, local_rows = turning @ model.allowed, model.confine(local_rows)
    term_rows = paired_entries(whitened, at.heard.take(streams, axis=3), 1)
    turn_rows = paired_entries(
        turning.take(rows, axis=3), _own_columns(count, columns).take(streams, axis=2), -1
    )
    (_, first, width), second = term_rows.shape, term_rows.shape[1] + turn_rows.shape[1]
    stacked = np.zeros((batch, second + local_rows.shape[1], free.size))
    stacked[:, :first, :width], stacked[:, first:second, :width] = term_rows, turn_rows
    stacked[:, second:] = local_rows[:, :, free.chosen]
    weights = np.ones(stacked.shape[:2])
    weights[:, :first] = model.terms.coefficients.repeat(whitened.shape[2] ** 2, axis=1)
    if free.size > Newton.PRUNING_SIZE and not (used := weights.any(axis=0) & stacked.any(axis=(0, 2))).all():
        stacked, weights = stacked[:, used], weights[:, used]
    return stacked.swapaxes(1, 2) @ (stacked * weights[:, :, None])


@lru_cache(maxsize=32)
def _own_columns(count: int, columns: int) -> Array:
    return np.eye(count * columns).reshape(count, columns, -1)


def _real_blocks(blocks: Array, model: Quadratic) -> Array:
    """The entries of D_k -> blocks_k D_k as a map of real and imaginary parts, flattened."""
    if np.iscomplexobj(model.point.factors):
        blocks = np.stack([blocks.real, -blocks.imag, blocks.imag, blocks.real], axis=1)
    return blocks.reshape(len(blocks), -1)
