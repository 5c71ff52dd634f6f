"""The subspaces and the stretch that a basis is made of."""

from collections.abc import Sequence

import numpy as np

from cvxsec.model.statement import Statement, TraceLimit, Transmitter
from cvxsec.numerics.linalg import (
    RANK_TOLERANCE,
    Array,
    adjoint,
    balancing_scales,
    energy,
    gram,
    psd_root,
    split_space,
)

# Below this size, looking for rank lost among many rows costs more than it saves.
_WORTH_A_RANK_TEST = 8


class DependsOnChannel(Exception):
    """The problems of a batch need bases of different shapes or stretches, and so a presolve each."""


def heard_space(rows: Array) -> Array | None:
    """For rows (B, count, n_t): orthonormal bases (B, n_t, n) of their spans, or None for the whole space."""
    batch, count, antennas = rows.shape
    if antennas <= _WORTH_A_RANK_TEST and count >= antennas:
        return None
    is_row = np.asarray(rows.any(axis=2))
    if (is_row != is_row[0]).any():
        raise DependsOnChannel
    if not (count := (rows := rows[:, is_row[0]]).shape[1]):
        return np.tile(np.eye(antennas, 1), (batch, 1, 1))
    if count > _WORTH_A_RANK_TEST:
        values = np.linalg.svd(rows / np.sqrt(energy(rows, 1))[..., None], compute_uv=False)
        if (values[:, -1] <= RANK_TOLERANCE * values[:, 0]).any():
            if batch > 1:
                raise DependsOnChannel
            return split_space(rows[0])[0][None]
    return np.linalg.qr(adjoint(rows))[0] if count < antennas else None


def null_rows(
    statements: Sequence[Statement], power: float | None, transmitter: Transmitter, silent: Sequence[int] = ()
) -> list[Array]:
    """For each block k, rows F with F Q_k = 0 at every feasible point."""
    limits = [limit for statement in statements for limit in statement.limits + statement.implied_nulls]
    antennas, blocks = transmitter.antennas, transmitter.signals
    nulls = [limit for limit in limits if limit.is_null]
    nulls += [TraceLimit(None, 0.0, transmitter.only(k)) for k in silent]
    if power == 0:
        nulls.append(TraceLimit(None, 0.0))
    nulls += [null for limit in limits if (null := exhausting_floor(limit, power))]
    by_block: list[list[Array]] = [[np.zeros((0, antennas))] for _ in range(blocks)]
    for null in nulls:
        rows = null.matrix_rows(antennas)
        for k, binds in enumerate(np.broadcast_to(null.signs != 0, (len(rows), blocks)).T):
            by_block[k].append(rows[binds])
    return [np.vstack(rows) for rows in by_block]


def exhausting_floor(limit: TraceLimit, power: float | None) -> TraceLimit | None:
    """The null that a floor implies when it takes all the power on its best beam."""
    if not power or limit.rows is None or limit.bound >= 0:
        return None
    if limit.signs.shape[1] > 1 or limit.signs.max() > 0:
        return None
    _, gains, right = np.linalg.svd(np.sqrt(-limit.signs) * limit.rows, full_matrices=False)
    if abs(gains[0] ** 2 * power + limit.bound) > -1e-13 * limit.bound:
        return None
    closed = adjoint(split_space(right[gains >= gains[0] * (1 - 1e-13)])[1])
    return TraceLimit(closed, 0.0) if len(closed) else None


def open_space(rows: Array, basis: Array) -> Array:
    """Orthonormal coordinates, within the basis, of the directions that the rows do not hear."""
    if not len(rows):
        return np.eye(basis.shape[1])
    _, values, right = np.linalg.svd(adjoint(split_space(rows)[0]) @ basis)
    return adjoint(right[np.sum(values > 1e-12 * np.linalg.norm(basis, 2)) :])


def ceiling_whitener(ceiling: Array) -> Array:
    """W with W S0 W^H = I, on the range of S0."""
    scales = balancing_scales(np.abs(ceiling))
    balanced = psd_root(ceiling) / scales
    return np.asarray(balanced / energy(balanced, 1)[:, None] / scales)


def stretch(
    statements: Sequence[Statement], trace_cap: float, basis: Array, blocks: Sequence[int]
) -> Array | None:
    """The orthonormal basis, stretched by the upper limits; None if they leave the power unbounded."""
    size = basis.shape[1]
    statements = [x.inner if x.each and x.each.is_everywhere else x for x in statements]
    # Each group of rows F has tr(F S F^H) <= 1 on the feasible set.
    groups = []
    for statement in statements:
        limits = statement.limits + statement.implied_caps + _caps_of_balls(statement, basis.shape[1])
        caps = [x for x in limits if x.bound > 0 and x.caps_power and x.signs.shape[1] == 1]
        if caps:
            groups.append(np.vstack([_spending(cap, basis, 0) for cap in caps]) / np.sqrt(len(caps)))
        if statement.ceiling is not None and len(whitener := ceiling_whitener(statement.ceiling)):
            groups.append(whitener @ basis / np.sqrt(len(whitener)))
    trace_cap = min(trace_cap, _trace_cap_by_block(statements, basis, blocks))
    if np.isfinite(trace_cap):
        groups.append(np.eye(size) / np.sqrt(trace_cap))
    if sum(len(group) for group in groups) < size:
        return None
    rows = np.vstack(groups) / np.sqrt(len(groups))
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    if np.isinf(trace_cap) and values[-1] <= 1e-12 * values[0]:
        return None
    if np.count_nonzero(rows, axis=1).max() == 1:
        # Limits on whole antennas keep the antennas apart, to the last bit.
        return basis / np.sqrt(energy(rows.T, 1))
    return basis @ (adjoint(right) / values) @ right


def _caps_of_balls(statement: Statement, size: int) -> tuple[TraceLimit, ...]:
    """At this rank, tr(Y) <= sqrt(size) |Y| <= sqrt(size) (radius + |centre|), for Y = A S A^H."""
    return tuple(
        TraceLimit(
            x.rows,
            np.sqrt(size) * (x.unit + (0.0 if x.centre is None else float(np.linalg.norm(x.centre)))),
            np.abs(x.weights)[None],
        )
        for x in statement.curved
        if x.gauge.sense > 0 and len(x.weights) == 1
    )


def _spending(cap: TraceLimit, basis: Array, block: int) -> Array:
    """Rows F such that the block uses up the share tr(F X F^H) of the cap."""
    rows = np.eye(basis.shape[1]) if cap.rows is None else cap.rows @ basis
    return rows * np.sqrt(cap.signs[:, [block if cap.signs.shape[1] > 1 else 0]] / cap.bound)


def _trace_cap_by_block(statements: Sequence[Statement], basis: Array, blocks: Sequence[int]) -> float:
    """A bound on the total power from the limits on single blocks, or infinity."""
    caps = [x for s in statements for x in s.limits if x.bound > 0 and x.caps_power and x.signs.shape[1] > 1]
    total = 0.0
    for block in blocks:
        own = [_spending(cap, basis, block) for cap in caps if cap.signs[:, block].any()]
        values = np.linalg.eigvalsh(gram(np.vstack(own))) if own else np.zeros(1)
        if values[0] <= 1e-12 * values[-1]:
            return np.inf
        total += len(own) / values[0]
    return total
