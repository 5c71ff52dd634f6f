"""The linearisation: concave functions that touch the objective at a point and stay below it."""

from dataclasses import dataclass

import numpy as np

from cvxsec.numerics.linalg import Array, hermitian_part, outer, trace
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import tangent_at
from cvxsec.rates.terms import LogDetTerms


@dataclass(frozen=True)
class Block:
    """Eq. 29 as matrices: maximise sum_j weights[j] log det(I + F_j Q F_j^H) - tr(cost Q) over Q >= 0.

    The power is scaled so that the limit is near 1.

    Attributes:
        weights: J positive numbers.
        channels: the J matrices F_j, with the other receivers' interference whitened: (J, m, n).
        cost: the price less the linearised gradient, Hermitian PSD: (n, n).
        start: the current covariance: (n, n).
    """

    weights: Array
    channels: Array
    cost: Array
    start: Array

    def value(self, covariance: Array) -> float:
        """The objective at a covariance."""
        received = self.channels @ covariance @ self.channels.conj().swapaxes(1, 2)
        log_dets = np.log1p(np.linalg.eigvalsh(received)).sum(axis=1)
        return float(self.weights @ log_dets - trace(self.cost @ covariance))


@dataclass(frozen=True)
class Minima:
    """Rates, each the least of its pieces, for the objective to take with these weights. A piece is

    offsets[p] + coefficients[p] . (the kept log-dets) - sum_k tr(costs[p, k] Q_k).
    """

    weights: Array  # (rates,)
    owners: Array  # (P,)
    coefficients: Array  # (P, kept terms), >= 0
    costs: Array  # (P, free, n, n)
    offsets: Array  # (P,)
    targets: Array | None = None  # (rates,)


@dataclass(frozen=True)
class Surrogate:
    """The kept log-det terms, less sum_k tr(costs[k] Q_k), plus any minima; a function of the free blocks."""

    free: tuple[int, ...]
    kept: LogDetTerms  # without a batch axis; its masks have a column for each free block
    costs: Array  # (free, n, n)
    minima: Minima | None = None

    def value(self, factors: Array) -> float:
        """At the free blocks' factors, (free, n, r). It is a lower bound up to a constant."""
        log_dets = self.kept.expand(factors).log_dets if len(self.kept.masks) else np.zeros(0)
        value = self.kept.coefficients @ log_dets - trace(self.costs @ outer(factors)).sum()
        if (minima := self.minima) is not None:
            pieces = (
                minima.offsets + minima.coefficients @ log_dets - trace(minima.costs @ outer(factors)).sum(1)
            )
            value += sum(weight * pieces[minima.owners == r].min() for r, weight in enumerate(minima.weights))
        return float(value)

    @property
    def typical_costs(self) -> Array:
        """The costs at even shares of the pieces, which set the scale of the variables."""
        if (minima := self.minima) is None:
            return self.costs
        shares = (minima.weights / np.bincount(minima.owners))[minima.owners]
        return self.costs + np.tensordot(shares, minima.costs, 1)

    def as_block(self, start: Array) -> Block:
        return Block(self.kept.coefficients, self.kept.channels, self.costs[0], start)


def block_surrogate(instance: Instance, factors: Array, k: int, price_matrix: Array) -> Surrogate:
    """Eq. 29 for block k at the factors (K, n, r), for any smooth model. What is not kept is linearised."""
    formula, gains = instance.formula, instance.gains[0]
    coefficients = formula.concave_terms(instance.weights[0] @ formula.pieces)[k]
    used = (coefficients > 0) & gains[formula.term_nodes].any(axis=(1, 2))
    kept = LogDetTerms(gains[formula.term_nodes[used]], coefficients[used], formula.masks[used])
    slope = instance.terms.gradients(instance.terms.expand(factors[None]))[0, k]
    channels = kept.channels
    if used.any():
        slope = slope - kept.gradients(kept.expand(factors))[k]
        channels = kept.expand(factors * (np.arange(instance.blocks) != k)[:, None, None]).whitened
    terms = LogDetTerms(channels, kept.coefficients, kept.masks[:, [k]])
    return Surrogate((k,), terms, hermitian_part(price_matrix - slope)[None])


def joint_surrogate(instance: Instance, factors: Array, point: Array | None = None) -> Surrogate:
    """In each piece, keep the terms with a positive coefficient and linearise the rest at factors (K, n, r).

    In a weighted sum, the rates that have one piece are added up first, since much cancels between them.
    An objective that counts power charges for it as at `point`, the best so far (Dinkelbach's method).
    """
    formula, weights = instance.formula, instance.weights[0]
    terms = LogDetTerms(instance.gains[0, formula.term_nodes], np.zeros(len(formula.masks)), formula.masks)
    at, is_alone = terms.expand(factors), (formula.even_shares == 1) & (instance.goal is None)
    targets = np.full(len(weights), -np.inf) if instance.targets is None else instance.targets[0]
    is_tied = ~is_alone & ((instance.worth[0] > 0) | np.isfinite(targets))[formula.owners]
    pieces = np.vstack([(weights[formula.owners] * is_alone) @ formula.mixing, formula.mixing[is_tied]])
    losses, used = np.maximum(-pieces, 0), (pieces > 0).any(axis=0) & terms.channels.any(axis=(1, 2))
    costs = hermitian_part(np.array([terms.per_block(loss * terms.masks.T, at) for loss in losses]))
    gains, minima = np.maximum(pieces, 0)[:, used], None
    if is_tied.any():
        rates, owners = np.unique(formula.owners[is_tied], return_inverse=True)
        offsets = trace(costs[1:] @ outer(factors)).sum(axis=1) - losses[1:] @ at.log_dets
        minima = Minima(weights[rates], owners, gains[1:], costs[1:], offsets, targets[rates])
    if instance.objective.traits.counts_power:
        tangent = tangent_at(instance, (factors if point is None else point)[None], instance.even_shares())
        cost = tangent.power_cost[0] / (tangent.on_rates.max() or 1.0)
        costs[0] += cost * instance.feasible.power_matrix()[0]
    kept = LogDetTerms(terms.channels[used], gains[0], terms.masks[used])
    return Surrogate(tuple(range(instance.blocks)), kept, costs[0], minima)
