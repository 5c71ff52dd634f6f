"""Affine rows on the packed covariances as trace limits, and the nulls that constraints hide."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from cvxsec.model.statement import ConicRows, TraceLimit
from cvxsec.numerics.cones import from_symmetric, to_symmetric
from cvxsec.numerics.linalg import Array, outer, pack, signed_root, split_space, unpack


def trace_limit(row: Any, bound: float, equality: bool, antennas: int) -> TraceLimit:
    """The limit row . pack(Q) <= bound, through the eigenvectors of each block's matrix."""
    by_block = sp.csr_array(row.reshape((-1, antennas**2)))
    blocks = by_block.shape[0]
    groups: dict[bytes, list[int]] = {}
    for k in range(blocks):
        own = by_block[[k]]
        if own.nnz:
            groups.setdefault(own.indices.tobytes() + own.data.tobytes(), []).append(k)
    rows, signs = [], []
    for members in groups.values():
        root, own_signs = _root(unpack(by_block[[members[0]]].toarray()[0]))
        rows.append(root)
        signs.append(own_signs[:, None] * np.isin(np.arange(blocks), members))
    if not rows:
        return TraceLimit(np.zeros((1, antennas)), float(bound), equality=equality)
    all_signs = np.vstack(signs)
    all_signs = all_signs[:, :1] if (all_signs == all_signs[:, :1]).all() else all_signs
    return TraceLimit(np.vstack(rows), float(bound), all_signs, equality)


def _root(matrix: Array) -> tuple[Array, Array]:
    support = np.flatnonzero(matrix.any(axis=0))
    part = matrix[np.ix_(support, support)]
    own, signs = signed_root(part if part.imag.any() else part.real)
    rows = np.zeros((len(own), len(matrix)), own.dtype)
    rows[:, support] = own
    return rows, signs


def implied_nulls(equalities: Any, conic: ConicRows | None, antennas: int) -> tuple[TraceLimit, ...]:
    """Nulls that no single row states, as in F S == 0, |F S F^H| <= 0, or S << a singular matrix.

    Each is a combination of rows whose constant is zero and whose matrices are PSD.
    """
    candidates = [_nearest_to_identity(equalities, antennas)]
    if conic is not None:
        candidates.append(_nearest_to_identity(_pinched_rows(conic), antennas))
        for kind, rows, side in conic.cones:
            if kind == "psd" and not conic.on_aux[rows].nnz:
                closed = outer(split_space(signed_root(to_symmetric(conic.offset[rows], side))[0])[1])
                candidates.append(from_symmetric(closed) @ conic.on_covariances[rows])
    limits = (trace_limit(sp.csr_array(row[None]), 0.0, False, antennas) for row in candidates if row.any())
    return tuple(limit.without_rounding() for limit in limits if limit.is_null)


def _nearest_to_identity(rows: Any, antennas: int) -> Array:
    """The combination of the rows nearest to I. If they say F Q = 0, it is the projector on F's rows."""
    identity = np.tile(np.eye(antennas).ravel(), rows.shape[1] // antennas**2)
    if not rows.nnz:
        return 0 * identity
    rows = rows / abs(rows).max()
    combination = rows.T @ lsqr(rows.T, identity, atol=1e-15, btol=1e-15, iter_lim=1000)[0]
    matrices = unpack(combination.reshape(-1, antennas**2))
    values, vectors = np.linalg.eigh(matrices)
    if np.abs(values * (1 - values)).max() > 1e-9:
        return 0 * identity
    projectors = outer(vectors * (values > 0.5)[:, None, :])
    if np.allclose(projectors, projectors[:1], rtol=0, atol=1e-12):
        projectors = projectors[:1]
    return pack(projectors).ravel()


def _pinched_rows(conic: ConicRows) -> Any:
    """Rows on the covariances alone that must be zero, because they lie in a norm that is at most zero."""
    on_aux, plain = conic.on_aux.toarray(), np.diff(conic.on_covariances.indptr) == 0
    single = plain & (conic.offset == 0) & (np.count_nonzero(on_aux, axis=1) == 1)
    capped = np.zeros(on_aux.shape[1], bool)  # auxiliary values known to be at most zero
    norms = [rows for kind, rows, _ in conic.cones if kind == "soc"]
    for row in range(conic.cones.zero, conic.cones.zero + conic.cones.nonneg):
        capped |= single[row] & (on_aux[row] > 0)
    pinched = np.zeros(len(plain), bool)
    while fresh := [
        rows
        for rows in norms
        if not pinched[rows.start] and single[rows.start] and (on_aux[rows.start, capped] < 0).any()
    ]:
        for rows in fresh:
            pinched[rows] = True
        capped |= on_aux[pinched & single].any(axis=0)
    return conic.on_covariances[np.flatnonzero(pinched & ~on_aux.any(axis=1) & (conic.offset == 0))]
