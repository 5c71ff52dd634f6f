"""Newton steps for small problems, by Cholesky factors of the whole Hessian, for a batch at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

from cvxsec.methods.newton.quadratic import NewtonStep, Quadratic
from cvxsec.methods.settings import Newton
from cvxsec.numerics.linalg import TINY, Array, adjoint, flatten, pair_rows, trace
from cvxsec.presolve.feasible_set import Point


class FreeEntries(NamedTuple):
    """The real unknowns that some problem of a batch can move, and where each block's matrix goes."""

    size: int
    chosen: Array | slice  # among the flattened factors and the auxiliary values
    sources: Array  # entries of `_real_blocks`,
    places: Array  # their places in the flattened system,
    columns: Array  # and the factors' column, counted over all blocks, that each acts on
    diagonal: Array  # whether the place is on the system's diagonal
    needs_projectors: bool  # whether nulls close more than whole entries


def free_entries(point: Point, allowed: Array | None) -> FreeEntries:
    factors = point.factors
    free = np.broadcast_to(np.expand_dims(factors.any(axis=(0, 2)), 1), factors.shape[1:])
    is_diagonal = allowed is None or np.count_nonzero(allowed) == np.count_nonzero(allowed.diagonal(0, 1, 2))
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
        return FreeEntries(size, slice(None), nothing, nothing, nothing, nothing, projectors)
    block, row, column, part = np.unravel_index(np.flatnonzero(free), (*shape, parts))
    stream = block * shape[2] + column
    i, j = np.nonzero(stream[:, None] == stream)
    sources = np.ravel_multi_index(
        (part[i] * parts + part[j], block[i], row[i], row[j]), (parts**2, shape[0], shape[1], shape[1])
    )
    chosen = slice(None) if free.all() else np.flatnonzero(np.append(free, np.ones(aux, bool)))
    return FreeEntries(size, chosen, sources, i * size + j, stream[i], i == j, projectors)


def dense_step(model: Quadratic, damping: Array, free: FreeEntries) -> NewtonStep:
    """Solve (damping metric - Hessian) step = gradient, raising the damping until that is definite."""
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
    places, aux_places = free.places, np.arange(size - model.point.aux.shape[1], size) * (size + 1)
    flat = system.reshape(len(system), -1)
    flat[:, places] += blocks + damping[:, None] * metric
    if len(aux_places):
        flat[:, aux_places] += (damping * model.local.level)[:, None]

    damping, gradients = damping.copy(), model.gradient[:, free.chosen]
    steps, roots = np.zeros_like(gradients), []
    # NumPy's batched Cholesky fails for the whole batch if one matrix is indefinite.
    for index, (matrix, gradient) in enumerate(zip(system, gradients)):
        for _ in range(Newton.DAMPING_RISES):
            root, solution, failed = dposv(matrix.T, gradient, lower=1)
            if not failed:
                steps[index] = solution
                break
            extra = (Newton.DAMPING_RISE - 1) * damping[index]
            damping[index] += extra
            flat[index, places] += extra * metric[index]
            flat[index, aux_places] += extra * model.local.level[index]
        roots.append(np.eye(size) if failed else root)

    def placed(vectors: Array) -> Array:
        whole = np.zeros_like(model.gradient)
        whole[:, free.chosen] = vectors
        return whole

    def solve(vectors: Array) -> Array:
        return placed(np.array([dpotrs(r, v, lower=1)[0] for r, v in zip(roots, vectors[:, free.chosen])]))

    return NewtonStep(placed(steps), damping, solve)


def _row_curvature(model: Quadratic, free: FreeEntries) -> Array:
    """The part of minus the Hessian that is a weighted sum of squares of rows."""
    factors, at = model.point.factors, model.at
    batch, count, _, columns = factors.shape
    heard = at.heard.reshape(*at.heard.shape[:3], count, columns)
    term_rows = flatten(pair_rows(at.whitened, heard), 3)
    weights = model.terms.coefficients.repeat(term_rows.shape[2] ** 2, axis=1)
    # V_k -> V_k U changes nothing for unitary U. Springs against it keep those directions from
    # looking indefinite, which would call for damping that slows the others.
    turning = adjoint(factors) @ model.metric
    turning = turning / np.sqrt(np.abs(trace(turning @ factors)).sum(axis=1) + TINY)[:, None, None, None]
    turn_rows = flatten(pair_rows(turning, _own_columns(count, columns), -1), 3)
    width, local_rows = term_rows.shape[-1], model.local.rows
    first, second = weights.shape[1], weights.shape[1] + count * columns**2
    rows = np.zeros((batch, second + local_rows.shape[1], local_rows.shape[2]))
    rows[:, :first, :width] = term_rows.reshape(batch, -1, width)
    rows[:, first:second, :width] = turn_rows.reshape(batch, -1, width)
    rows[:, second:] = local_rows
    rows = (model.confine(rows) if free.needs_projectors else rows)[:, :, free.chosen]
    weighted = rows.copy()
    weighted[:, :first] *= weights[:, :, None]
    return rows.swapaxes(1, 2) @ weighted


@lru_cache(maxsize=32)
def _own_columns(count: int, columns: int) -> Array:
    return np.eye(count * columns).reshape(count, columns, count, columns)


def _real_blocks(blocks: Array, model: Quadratic) -> Array:
    """The entries of D_k -> blocks_k D_k as a map of real and imaginary parts, flattened."""
    if np.iscomplexobj(model.point.factors):
        blocks = np.stack([blocks.real, -blocks.imag, blocks.imag, blocks.real], axis=1)
    return blocks.reshape(len(blocks), -1)
