"""Newton steps for small problems, from the whole Hessian, for a batch at once."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

from cvxsec.methods.direct.quadratic import NewtonStep, Quadratic
from cvxsec.model.linalg import TINY, Array, adjoint, flatten, pair_rows, trace


def dense_step(model: Quadratic, damping: Array) -> NewtonStep:
    """Solve (damping metric - Hessian) step = gradient, raising the damping until that is definite."""
    shape = model.point.factors.shape
    system = _row_curvature(model)
    size = system.shape[1]
    blocks = 2 * (model.local.prices - model.terms.gradients(model.at))
    metric = 2 * model.metric
    if model.allowed is not None:
        blocks = (
            model.allowed @ blocks @ model.allowed + (np.eye(shape[2]) - model.allowed) * trace(metric).max()
        )
        metric = model.allowed @ metric @ model.allowed
    places = _block_places(*shape[1:], np.iscomplexobj(model.point.factors), size)
    aux_places = np.arange(size - model.point.aux.shape[1], size) * (size + 1)
    metric = _real_entries(metric, shape[3], model)
    flat = system.reshape(len(system), -1)
    flat[:, places] += _real_entries(blocks, shape[3], model) + damping[:, None] * metric
    if len(aux_places):
        flat[:, aux_places] += (damping * model.local.level)[:, None]

    damping, step = damping.copy(), np.zeros_like(model.gradient)
    roots = []
    # NumPy's batched Cholesky fails for the whole batch if one matrix is indefinite.
    for index, (matrix, gradient) in enumerate(zip(system, model.gradient)):
        for _ in range(40):
            root, solution, failed = dposv(matrix.T, gradient, lower=1)
            if not failed:
                step[index] = solution
                break
            extra = 4 * damping[index]
            damping[index] += extra
            flat[index, places] += extra * metric[index]
            flat[index, aux_places] += extra * model.local.level[index]
        roots.append(np.eye(size) if failed else root)
    return NewtonStep(
        step, damping, lambda vectors: np.array([dpotrs(r, v, lower=1)[0] for r, v in zip(roots, vectors)])
    )


def _row_curvature(model: Quadratic) -> Array:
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
    rows = model.confine(rows)
    weighted = rows.copy()
    weighted[:, :first] *= weights[:, :, None]
    return rows.swapaxes(1, 2) @ weighted


@lru_cache(maxsize=32)
def _own_columns(count: int, columns: int) -> Array:
    return np.eye(count * columns).reshape(count, columns, count, columns)


def _real_entries(blocks: Array, columns: int, model: Quadratic) -> Array:
    """The entries that D_k -> blocks_k D_k puts at `_block_places`."""
    if np.iscomplexobj(model.point.factors):
        blocks = np.stack([blocks.real, -blocks.imag, blocks.imag, blocks.real], axis=1)
    return blocks.reshape(len(blocks), -1).repeat(columns, axis=1)


@lru_cache(maxsize=32)
def _block_places(count: int, dimension: int, columns: int, is_complex: bool, size: int) -> Array:
    parts = 2 if is_complex else 1
    index = np.arange(count * dimension * columns * parts).reshape(count, dimension, columns, parts)
    index = np.moveaxis(index, -1, 0)
    return (size * index[:, None, :, :, None, :] + index[None, :, :, None, :, :]).ravel()
