"""An upper bound on eq. 4's weighted sum over all orders and covariances, in the symbols of docs/proof.md.

Any point, any price matrix L > 0 and any budget b >= max tr(L S) give a valid bound; the optimum and its
multipliers make it tight. Everything is kept in square-root form, because the matrices' condition numbers
grow as the square of the SNR.
"""

import numpy as np

from cvxsec.numerics.linalg import (
    EPS,
    Array,
    adjoint,
    energy,
    gram,
    hermitian_part,
    side_by_side,
    squared,
)
from cvxsec.presolve.instance import Instance
from cvxsec.rates.formula import Dominance
from cvxsec.rates.terms import apply_stack, whiten

# Other models reach this bound through `relaxations`, which states which of them lie below eq. 4.
VALID_FOR = frozenset({Dominance.EQUATION_4})
# Multiples of the identity, relative to the budget, that are added to L in turn. They make it definite.
_PADDINGS = (1e-11, 1e-9, 1e-7, 1e-14, 1e-5, 1e-3, 1.0)
# The relative error of one short chain of products.
_ROUNDING = 8 * EPS
# An eavesdropper hears a direction if it does so at this share of its strongest amplitude.
_WELL_HEARD = 1e-7
# A scale for the padding where the budget and the value are both 0.
_LEAST_LEVEL = 1e-100


def capacity_bound(
    instance: Instance, factors: Array, multipliers: Array, power_cost: Array, enough: Array
) -> Array:
    """A bound on the weighted sum less power_cost x (the share of the first limit that is used).

    It is the least over a few paddings. The search ends early once it is `enough` or less.
    """
    L, b = instance.feasible.tangent(factors).supporting_plane(multipliers, on_total=True)
    gains, w, V = _by_falling_weight(instance, factors)
    carriers = np.arange(len(gains)).reshape(instance.batch, -1)
    if instance.feasible.plain:
        values, directions = np.repeat((b + power_cost)[:, None, None], instance.dimension, axis=2), None
    else:
        L = L[:, :, 0] + power_cost[:, None, None, None] * instance.feasible.power_matrix()
        values, vectors = np.linalg.eigh(hermitian_part(L))
        directions = adjoint(vectors)
    # tr(S) <= 1 on the feasible set, so adding t I to L adds at most t to the budget.
    lift = np.maximum(-values.min(axis=(1, 2)), 0)
    values = values + lift[:, None, None]
    b = b + lift + _ROUNDING * np.abs(values - lift[:, None, None]).max(axis=(1, 2))
    level = np.where(b > 0, b, np.maximum(np.abs(np.nan_to_num(enough, neginf=0)), _LEAST_LEVEL))
    best = np.full(instance.batch, np.inf)
    rows = np.arange(instance.batch)
    for padding in _PADDINGS:
        extra = padding * level[rows]
        R = np.sqrt(values[rows] + extra[:, None, None])[..., None]
        R = R * (np.eye(instance.dimension) if directions is None else directions[rows])
        padded, cost, own = b[rows] + extra, power_cost[rows], carriers[rows].ravel()
        # Each carrier pays its L, and the mean of their bounds has the one budget.
        R = R.repeat(instance.carriers // R.shape[1], axis=1).reshape(-1, *R.shape[2:])
        budgets = (padded + cost).repeat(instance.carriers)
        with np.errstate(all="ignore"):
            try:
                found = (
                    _certificate(gains[own], w[own], V[own], R, budgets).reshape(len(rows), -1).mean(1) - cost
                )
                if padding != _PADDINGS[0]:
                    slope = _slope_at_zero(gains[own], w[own], R).reshape(len(rows), -1).max(axis=1)
                    found = np.fmin(found, slope * padded + np.maximum((slope - 1) * cost, 0))
            except np.linalg.LinAlgError:
                continue
        best[rows] = np.fmin(best[rows], found)
        rows = np.flatnonzero(~(best <= enough))
        if not len(rows):
            break
    return best


def bound_at_any_power(instance: Instance, factors: Array, price: Array) -> Array:
    """A bound on the weighted sum without any limit, from an optimum under tr(S) <= 1 with this price.

    The eavesdropper must hear every direction. Then J + R G^+ gives the same A with L = 0, at a cost that
    falls to the point's own as its SNR grows.
    """
    gains, w, V = _by_falling_weight(instance, factors)
    amplitudes = np.linalg.svd(gains[:, -1], compute_uv=False)
    if (
        amplitudes.shape[1] < instance.dimension
        or (amplitudes[:, -1] <= _WELL_HEARD * amplitudes[:, 0]).any()
    ):
        return np.full(instance.batch, np.inf)
    R = np.sqrt(np.maximum(price, 0)).repeat(instance.carriers)[:, None, None] * np.eye(instance.dimension)
    with np.errstate(all="ignore"):
        try:
            found = _certificate(gains, w, V, R, np.zeros(len(w)), is_priced=False)
        except np.linalg.LinAlgError:
            return np.full(instance.batch, np.inf)
    return np.fmin(found.reshape(instance.batch, -1).mean(axis=1), np.inf)


def _by_falling_weight(instance: Instance, factors: Array) -> tuple[Array, Array, Array]:
    """For each carrier: H_1, ..., H_K and G; the weights; and V_k, which is zero for a weight of 0."""
    gains, factors, count = instance.gains_apart, instance.split(factors), instance.formula.count
    w = instance.weights.repeat(instance.carriers, axis=0)
    if instance.durations is not None:
        w = w * np.tile(instance.carriers * instance.durations, instance.batch)[:, None]
    if gains.shape[1] == count:
        gains = np.concatenate([gains, np.zeros_like(gains[:, :1])], axis=1)
    if w.min() > 0 and (np.diff(w, axis=1) <= 0).all():
        return gains, w, factors[:, :count]
    batch, order = np.arange(len(w))[:, None], np.argsort(-w, axis=1, kind="stable")
    gains, w = np.concatenate([gains[batch, order], gains[:, count:]], axis=1), w[batch, order]
    return gains, w, factors[batch, order] * (w > 0)[:, :, None, None]


def _certificate(gains: Array, w: Array, V: Array, R: Array, b: Array, *, is_priced: bool = True) -> Array:
    """The bound for L = R^H R, or for L = 0. The channels are taken into the coordinates in which A = I."""
    count = w.shape[1]
    wide, G = side_by_side(V), gains[:, -1]
    J = R @ wide @ adjoint(G @ wide)
    A_root = R + J @ G
    A_inverse_root = np.linalg.inv(A_root)
    HG, sizes = apply_stack(gains, A_inverse_root), apply_stack(np.abs(gains), np.abs(A_inverse_root))
    B_roots = _uplink_roots(gains, w, V) @ A_inverse_root[:, None]
    if gains.shape[1] * gains.shape[2] < gains.shape[3]:
        # Outside the span of the channels every Y_k is the identity and adds nothing.
        span = np.linalg.qr(adjoint(HG.reshape(len(gains), -1, gains.shape[3])))[0]
        HG, B_roots, sizes = (
            apply_stack(HG, span),
            apply_stack(B_roots, span),
            apply_stack(sizes, np.abs(span)),
        )
    batch, _, columns, size = B_roots.shape

    # Y_k = (A + B_1 + ... + B_k)^-1 is the sum of u u^H over the columns of U after those of the first k
    # roots.
    used = count * columns
    Q, pivots = np.linalg.qr(_above_identity(adjoint(B_roots.reshape(batch, used, size)), used), "complete")
    U, by_column = Q[:, :size], w.repeat(columns, axis=1)
    log_dets = np.log(squared(pivots.diagonal(axis1=1, axis2=2)))
    tangents = np.vecdot(by_column, log_dets - squared(U[..., :used]).sum(axis=1))

    # Z_k = sum_{j >= k} d_j Y_j has the root U scales_k.
    lags = w[:, :, None] - np.concatenate([by_column, np.zeros((batch, size))], axis=1)[:, None]
    scales, heard = np.sqrt(np.maximum(lags, 0))[:, :, None], apply_stack(HG, U)
    # mu holds the eigenvalues of H_k (W_e + Z_k^-1)^-1 H_k^H, which is a Schur complement.
    both = np.concatenate([heard[:, -1:] * scales, heard[:, :-1] * scales], axis=2)
    Q, pivots = np.linalg.qr(_above_identity(adjoint(both), height := HG.shape[2]))
    beams, mu_root, _ = np.linalg.svd(pivots[..., height:, height:])
    enhancement = np.vecdot(w, 2 * np.log(np.maximum(mu_root, 1)).sum(axis=2))
    cost = energy(J) + b if is_priced else energy(J + R @ np.linalg.pinv(G)) * (1 + _ROUNDING / _WELL_HEARD)

    # The allowance for rounding follows each product entry by entry: norms would overstate it by
    # many digits when L is nearly singular. An error in a mu moves a rate by that share of one
    # nat, or of the SNR if that is less. An error in A moves the cost by its share.
    reach = np.abs(Q[:, :, :-height, height:] @ beams) * mu_root[:, :, None, :]
    exposed = apply_stack(sizes[:, :-1] + sizes[:, -1:], np.abs(U)) * scales
    in_mu = np.sqrt(energy(exposed @ reach)) + np.sqrt(energy(B_roots, 3))[:, None] + 1
    exposure = w * np.minimum(energy(gains[:, :-1]), 1)
    in_A = np.sqrt(energy((np.abs(R) + np.abs(J) @ np.abs(G)) @ np.abs(A_inverse_root)))
    rounding = _ROUNDING * (np.vecdot(exposure, in_mu) + in_A * np.abs(cost) + tangents + size + used)
    rounding += 2 * np.sqrt(energy(A_root @ A_inverse_root - np.eye(R.shape[1]))) * np.abs(cost)
    return tangents + cost + enhancement + rounding


def _above_identity(matrix: Array, rows: int) -> Array:
    """With so many rows of the identity below it."""
    found = np.zeros((*matrix.shape[:-2], matrix.shape[-2] + rows, matrix.shape[-1]), matrix.dtype)
    found[..., :-rows, :], found[..., -rows:, :] = matrix, np.eye(rows, matrix.shape[-1])
    return found


def _uplink_roots(gains: Array, w: Array, V: Array) -> Array:
    """Roots of B_k = w_k Xi_k (I + V_k^H Gam_k V_k)^-1 Xi_k^H, the dual uplink's at a KKT point."""
    count, columns = V.shape[1], V.shape[3]
    H, G, wide = gains[:, :-1], gains[:, -1:], side_by_side(V)
    is_later = np.arange(count).repeat(columns) > np.arange(count)[:, None, None]
    later = apply_stack(gains, wide)
    Gam_root = whiten(later[:, :-1] * is_later)[1] @ H
    heard = Gam_root @ V
    V_Gam = adjoint(heard) @ Gam_root
    leaked = (apply_stack(V_Gam, wide) * is_later) @ adjoint(later[:, -1:]) - adjoint(G @ V)
    return np.sqrt(w)[:, :, None, None] * (whiten(adjoint(heard))[1] @ (V_Gam + leaked @ G))


def _slope_at_zero(gains: Array, w: Array, R: Array) -> Array:
    """The weighted sum is at most this times tr(L S), by its tangent at 0. That is tight far below 0 dB."""
    W = gram(apply_stack(gains, np.linalg.inv(R)))
    slopes = np.linalg.eigvalsh(W[:, :-1] - W[:, -1:])[:, :, -1]
    rounding = 2 * _ROUNDING * np.linalg.cond(R) * np.sqrt(energy(W, 3))
    return np.maximum(w * slopes, 0).max(axis=1) + rounding
