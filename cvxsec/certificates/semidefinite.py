"""A bound where floors and caps on one-antenna SINRs make the problem a semidefinite program.

At a node with the row f, sense (information - t) >= 0 says sense (f (W - g B) f^H - g) >= 0 for g = e^t - 1,
which is linear in the covariances. With multipliers y >= 0 and the limits' plane sum_k tr(L_k Q_k) <= b,
every design has

    sum_k tr(Z_k Q_k) >= sum y sense g - b,   for Z_k = sum y sense (W_k - g B_k) f^H f - L_k.

Any other row is left out, which only loosens the bound. It covers single designs, and no time sharing.
"""

from typing import NamedTuple

import numpy as np

from cvxsec.model.leaves import Measure, Term
from cvxsec.numerics.linalg import EPS, Array, energy, gram, hermitian_part, matrix_power
from cvxsec.presolve.instance import Instance

# The relative error of a short chain of products.
_ROUNDING = 16 * EPS
# The shares above the least rate, in units of `tol`, that are tried as bounds on it.
_LADDER = 1e-2, 0.5, 1e2, 1e4


class _Rows(NamedTuple):
    nodes: Array  # (I,)
    masks: Array  # (2, I, K): wanted and interference
    senses: Array  # (I,)
    levels: Array  # (B, I), in nats
    multipliers: Array  # (B, I), of the informations


def least_power(instance: Instance, factors: Array, multipliers: Array, shares: Array | None) -> Array:
    """The least share of the first limit that any design takes; infinite if there is none at any power."""
    unlimited = np.column_stack([np.zeros(instance.batch), multipliers[:, 1:]])
    rows = _rows(instance, multipliers, shares, None)
    Z, needed = _certificate(instance, factors, unlimited, rows)
    root = matrix_power(instance.feasible.power_matrix(), -0.5)
    most = np.linalg.eigvalsh(hermitian_part(root @ Z @ root)).max(axis=(1, 2))
    return np.where(needed > 0, np.where(most > 0, needed / np.where(most > 0, most, 1), np.inf), 0)


def semidefinite_bound(
    instance: Instance, factors: Array, multipliers: Array, value: Array, tol: float, shares: Array
) -> Array:
    """On the score of `MinPower` or `MaxMin`."""
    assert instance.goal is not None
    if not instance.objective.traits.is_least:
        return -instance.goal.full_power * least_power(instance, factors, multipliers, shares)
    bound, rows = np.full(instance.batch, np.inf), np.flatnonzero(value > 0)
    for step in _LADDER if len(rows) else ():
        part, level = instance.take(rows), value[rows] * (1 + step * tol)
        own = _rows(part, multipliers[rows], shares[rows], level)
        Z, needed = _certificate(part, factors[rows], multipliers[rows], own)
        # tr(S) <= 1.
        is_refuted = needed > np.maximum(np.linalg.eigvalsh(hermitian_part(Z)).max(axis=(1, 2)), 0)
        bound[rows[is_refuted]] = level[is_refuted]
        if not len(rows := rows[~is_refuted]):
            break
    return bound


def _rows(instance: Instance, multipliers: Array, shares: Array | None, level: Array | None) -> _Rows:
    formula, graph, found = instance.formula, instance.graph, []
    is_single = np.asarray(~instance.gains[:, :, 1:].any(axis=(0, 2, 3)))
    # Without an eavesdropper, each rate is one information.
    if shares is not None and len(formula.nodes) == formula.count and is_single[formula.nodes].all():
        floors = (
            []
            if level is None
            else [(level[:, None] * instance.weights, shares[:, : formula.count] * instance.spans)]
        )
        floors += [] if instance.targets is None else [(instance.targets.clip(0), shares[:, formula.count :])]
        for k, i in enumerate(formula.pieces.argmax(axis=1)):
            masks = formula.wanted[i], formula.interference[i]
            found += [(formula.nodes[i], masks, 1, own[:, k], y[:, k]) for own, y in floors]
    for column, (place, sense, bound) in enumerate(graph.rows if graph else (), instance.feasible.size):
        term = graph.tape.steps[place].detail  # type: ignore[union-attr]
        is_linear = isinstance(term, Term) and term.measure is Measure.INFORMATION and is_single[term.node]
        if is_linear and not (term.is_ordered and formula.data > 1):
            masks = term.masks(instance.blocks, formula.data)
            found.append((term.node, masks, sense, np.full(instance.batch, bound), multipliers[:, column]))
    idle = 0, np.zeros((2, instance.blocks), bool), 1, np.zeros(instance.batch), np.zeros(instance.batch)
    nodes, all_masks, senses, levels, prices = map(np.array, zip(idle, *found))
    return _Rows(nodes, all_masks.swapaxes(0, 1), senses, levels.T, np.nan_to_num(prices.T).clip(0))


def _certificate(instance: Instance, factors: Array, multipliers: Array, rows: _Rows) -> tuple[Array, Array]:
    """Z (B, K, n, n) and the right-hand side, each with room for its rounding."""
    feasible, (wanted, interference) = instance.feasible, rows.masks
    prices, budget = feasible.tangent(factors).supporting_plane(np.nan_to_num(multipliers))
    gains, sinrs = instance.gains[:, rows.nodes, :1], np.expm1(rows.levels)
    heard = (energy(gains[:, :, None] @ factors[:, None]) * (wanted | interference)).sum(axis=2)
    y = rows.senses * rows.multipliers / (1 + heard)
    weights = y[..., None] * (wanted - sinrs[..., None] * interference)
    Z = np.einsum("bik,bixy->bkxy", weights, gram(gains)) - (prices := prices[:, 0])
    size = np.einsum("bik,bi->bk", np.abs(weights), energy(gains)) + np.sqrt(energy(prices + 0j))
    Z = Z if feasible.allowed is None else feasible.allowed @ Z @ feasible.allowed
    terms = y * sinrs
    needed = terms.sum(axis=1) - budget - _ROUNDING * (np.abs(terms).sum(axis=1) + np.abs(budget))
    return Z + _ROUNDING * size[..., None, None] * np.eye(instance.dimension), needed
