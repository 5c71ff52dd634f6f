"""An upper bound on the weighted sum rate over all orders and covariances.

docs/proof.md derives it. Any point, any price matrix L > 0 and any budget b >= max tr(L S) give a
valid bound; the optimum and its multipliers make it tight. Everything is kept in square-root form,
because the matrices' condition numbers grow as the square of the SNR.
"""

import numpy as np

from cvxsec.model.instance import Instance
from cvxsec.model.linalg import (
    EPS,
    TINY,
    Array,
    adjoint,
    energy,
    gram,
    hermitian_part,
    root_of_identity_plus,
    side_by_side,
    squared,
    triangular_root,
)
from cvxsec.model.objective import apply_stack, whiten

# Multiples of the identity, relative to the budget, that are added to L in turn. They make it definite.
_PADDINGS = (1e-11, 1e-9, 1e-7, 1e-14, 1e-5, 1e-3, 1.0)


def upper_bound(instance: Instance, factors: Array, multipliers: Array, target: Array, tol: float) -> Array:
    """The least bound over a few paddings. The search ends early once it is within `tol` of the target."""
    prices, budget = instance.feasible.supporting_plane(multipliers, on_total=True)
    gains, weights, factors = _descending(instance, factors)
    if instance.feasible.plain:
        values, directions = np.repeat(budget[:, None], instance.dimension, axis=1), None
    else:
        values, vectors = np.linalg.eigh(hermitian_part(prices[:, 0]))
        directions = adjoint(vectors)
    # tr(S) <= 1 on the feasible set, so adding t I to L adds at most t to the budget.
    lift = np.maximum(-values[:, :1], 0)
    values, budget = values + lift, budget + lift[:, 0] + 8 * EPS * np.abs(values).max(axis=1)
    level = np.where(budget > 0, budget, np.maximum(np.abs(np.nan_to_num(target, neginf=0)), 1e-100))
    best = np.full(instance.batch, np.inf)
    rows = np.arange(instance.batch)
    for padding in _PADDINGS:
        extra = padding * level[rows]
        root = np.sqrt(values[rows] + extra[:, None])[:, :, None]
        root = root * (np.eye(instance.dimension) if directions is None else directions[rows])
        spend = budget[rows] + extra
        with np.errstate(all="ignore"):
            try:
                found = _certificate(gains[rows], weights[rows], factors[rows], root, spend)
                if padding != _PADDINGS[0]:
                    found = np.fmin(found, _tangent_at_zero(gains[rows], weights[rows], root, spend))
            except np.linalg.LinAlgError:
                continue
        best[rows] = np.fmin(best[rows], found)
        rows = np.flatnonzero(~(best * (1 - tol) <= target))
        if not len(rows):
            break
    return best


def no_secrecy(instance: Instance) -> Array:
    """Whether H_k^H H_k <= G^H G, to rounding, for each receiver with a weight. Then no rate is above 0."""
    receivers = instance.gains[:, :-1] * (instance.weights > 0)[:, :, None, None]
    strength = np.sqrt(np.maximum(energy(receivers), TINY))[:, :, None, None]
    # The generalised singular values do not lose a weak receiver beside a strong eavesdropper.
    floor = 1e-7 * strength
    leak = np.linalg.inv(root_of_identity_plus(instance.gains[:, -1:] / floor))
    advantage = np.linalg.svd(receivers / floor @ leak, compute_uv=False)
    return advantage.max(axis=(1, 2)) <= 1 + 32 * EPS


def _descending(instance: Instance, factors: Array) -> tuple[Array, Array, Array]:
    """Gains, weights and factors by falling weight. Blocks of weight 0 are silenced."""
    gains, weights = instance.gains, instance.weights
    if weights.min() > 0 and instance.descending:
        return gains, weights, factors
    ordered, order = instance.in_descending_order()
    factors = np.take_along_axis(factors, order[:, :, None, None], axis=1)
    return ordered.gains, ordered.weights, factors * (ordered.weights > 0)[:, :, None, None]


def _certificate(gains: Array, weights: Array, factors: Array, root: Array, budget: Array) -> Array:
    """The bound for the price matrix L = root^H root."""
    count = weights.shape[1]
    wide, listener = side_by_side(factors), gains[:, -1]
    # The tangent of the cost: A = tangent^H tangent, with tangent = root (I + S G^H G).
    leak = root @ wide @ adjoint(listener @ wide)
    tangent = root + leak @ listener
    inverse = np.linalg.inv(tangent)
    gains_in_a, sizes = apply_stack(gains, inverse), apply_stack(np.abs(gains), np.abs(inverse))
    uplink = _uplink_beams(gains, weights, factors) @ inverse[:, None]
    if gains.shape[1] * gains.shape[2] < gains.shape[3]:
        # Outside the span of the channels every Y_k is the identity and adds nothing.
        span = np.linalg.qr(adjoint(gains_in_a.reshape(len(gains), -1, gains.shape[3])))[0]
        gains_in_a, uplink = apply_stack(gains_in_a, span), apply_stack(uplink, span)
        sizes = apply_stack(sizes, np.abs(span))
    size = uplink.shape[-1]

    # Y_k = dual[k] dual[k]^H = (I + the first k uplink covariances)^-1
    roots = [root_of_identity_plus(uplink[:, 0])]
    for k in range(1, count):
        roots.append(triangular_root(np.concatenate([uplink[:, k], roots[-1]], axis=1)))
    dual = np.linalg.inv(np.stack(roots, axis=1))
    drops = -np.diff(weights, axis=1, append=0)
    log_dets = np.log(squared(dual.diagonal(axis1=2, axis2=3))).sum(axis=2)
    entropy = np.vecdot(drops, energy(dual) - log_dets - size)

    # Z_k = tails[k]^H tails[k] = sum_{j >= k} drops[j] Y_j
    tails = np.sqrt(drops)[:, :, None, None] * adjoint(dual)
    for k in range(count - 2, -1, -1):
        tails[:, k] = triangular_root(tails[:, k : k + 2].reshape(len(tails), -1, size))
    # Receiver k is covered if H^H H <= G^H G + Z_k^-1. Where it is not, add noise to it and pay for that.
    spread = adjoint(tails)
    cover = np.linalg.inv(root_of_identity_plus(gains_in_a[:, -1:] @ spread))
    _, ratios, beams = np.linalg.svd(gains_in_a[:, :-1] @ spread @ cover, full_matrices=False)
    uncovered = np.vecdot(weights, 2 * np.log(np.maximum(ratios, 1)).sum(axis=2))
    cost = energy(leak) + budget

    # The allowance for rounding follows each product entry by entry: norms would overstate it by
    # many digits when L is nearly singular. An error in a ratio moves a rate by that share of one
    # nat, or of the SNR if that is less. An error in A moves the cost by its share.
    reach = np.abs(spread) @ np.abs(cover) @ np.abs(adjoint(beams)) * ratios[:, :, None, :]
    in_ratios = (
        np.sqrt(energy((sizes[:, :-1] + sizes[:, -1:]) @ reach)) + np.sqrt(energy(uplink, 3))[:, None] + 1
    )
    exposure = weights * np.minimum(energy(gains[:, :-1]), 1)
    in_tangent = np.sqrt(energy((np.abs(root) + np.abs(leak) @ np.abs(listener)) @ np.abs(inverse)))
    rounding = 8 * EPS * (np.vecdot(exposure, in_ratios) + in_tangent * np.abs(cost) + entropy + size)
    rounding += 2 * np.sqrt(energy(tangent @ inverse - np.eye(root.shape[1]))) * np.abs(cost)
    return entropy + uncovered + cost + rounding


def _uplink_beams(gains: Array, weights: Array, factors: Array) -> Array:
    """Rows B_k^H, where B_k B_k^H is what receiver k adds to the dual uplink at a KKT point."""
    count, columns = factors.shape[1], factors.shape[3]
    receivers, listener = gains[:, :-1], gains[:, -1:]
    later = (
        side_by_side(factors)[:, None] * np.triu(np.ones((count, count)), 1).repeat(columns, axis=1)[:, None]
    )
    whitened = whiten(receivers @ later)[1] @ receivers
    heard = whitened @ factors
    matched = adjoint(whitened) @ heard
    leaked = (listener @ later) @ (adjoint(later) @ matched) - listener @ factors
    beams = adjoint(matched + adjoint(listener) @ leaked)
    return np.sqrt(weights)[:, :, None, None] * (whiten(adjoint(heard))[1] @ beams)


def _tangent_at_zero(gains: Array, weights: Array, root: Array, budget: Array) -> Array:
    """The bound from the point S = 0, with L scaled to cover every receiver. It is tight far below 0 dB."""
    grams = gram(apply_stack(gains, np.linalg.inv(root)))
    slopes = np.linalg.eigvalsh(grams[:, :-1] - grams[:, -1:])[:, :, -1]
    rounding = 16 * EPS * np.linalg.cond(root) * np.sqrt(energy(grams, 3))
    return (np.maximum(weights * slopes, 0).max(axis=1) + rounding) * budget
