"""The normalised problem that the methods see."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import FeasibleSet, Point
from cvxsec.rates.algebra import Node, Signal
from cvxsec.rates.formula import Formula, Standing
from cvxsec.rates.terms import LogDetTerms


@dataclass(frozen=True, eq=False)
class Instance:
    """A batch of B problems of one shape: unit noise, tr(S) <= 1, largest weight 1, encoding order.

    A block is one signal's covariance. Shares are multipliers on the formula's pieces that add up to 1 in
    each rate; at fixed shares the objective is one list of terms.
    """

    gains: Array  # (B, nodes, m, n)
    weights: Array  # (B, rates)
    formula: Formula
    feasible: FeasibleSet
    streams: tuple[int, ...] | None = None  # the most for each block
    forbids_jamming: bool = False  # whether block k must be zero unless rate k is positive

    @property
    def batch(self) -> int:
        return len(self.weights)

    @property
    def blocks(self) -> int:
        return self.formula.signals

    @property
    def dimension(self) -> int:
        return self.gains.shape[-1]

    @property
    def most_streams(self) -> Array:
        return np.minimum(self.streams or [self.dimension] * self.blocks, self.dimension)

    def even_shares(self) -> Array:
        return self.formula.even_shares[None].repeat(self.batch, axis=0)

    @cached_property
    def terms(self) -> LogDetTerms:
        """The objective at even shares. If it is smooth, the terms that cancel are left out."""
        formula = self.formula
        coefficients = (self.weights[:, formula.owners] * formula.even_shares) @ formula.mixing
        used = coefficients.any(axis=0) | (not formula.is_smooth)
        used[0] |= not used.any()
        return LogDetTerms(self.gains[:, formula.listeners[used]], coefficients[:, used], formula.masks[used])

    def terms_at(self, shares: Array) -> LogDetTerms:
        if self.formula.is_smooth:
            return self.terms
        coefficients = (self.weights[:, self.formula.owners] * shares) @ self.formula.mixing
        return replace(self.terms, coefficients=coefficients)

    def value(self, factors: Array) -> Array:
        """The weighted sum rate."""
        at = self.terms.expand(factors)
        if self.formula.is_smooth:
            return self.terms.value(at)
        return np.vecdot(self.weights, self.formula.least(at.log_dets @ self.formula.mixing.T))

    def rates(self, factors: Array) -> Array:
        return self.formula.rates(self.gains, factors)

    @cached_property
    def descending(self) -> bool:
        """Whether the weights fall in encoding order. That is the same throughout a batch."""
        return is_descending(self.weights[0].tolist())

    @cached_property
    def provable(self) -> bool:
        """Whether a bound is tight at every KKT point: eq. 4 in its best order, under limits on the total."""
        is_papers = self.formula.standing is Standing.EQUATION_4 and self.streams is None
        return is_papers and self.descending and self.feasible.shared and self.feasible.shrinkable

    def zero(self) -> Point:
        factors = np.zeros((self.batch, self.blocks, self.dimension, 1), self.gains.dtype)
        return Point(factors, np.zeros((self.batch, self.feasible.aux_size)))

    def take(self, rows: Array) -> "Instance":
        return replace(
            self, gains=self.gains[rows], weights=self.weights[rows], feasible=self.feasible.take(rows)
        )

    def deaf(self) -> "Instance":
        """The same constraints, with an objective of 0."""
        gains, weights = np.zeros_like(self.gains[:, :1, :1]), np.ones((self.batch, 1))
        return Instance(gains, weights, _one_term(self.blocks), self.feasible, self.streams)

    def batch_key(self) -> Hashable:
        """Instances with equal keys can be stacked."""
        feasible, limits = self.feasible, self.feasible.limits
        if feasible.others:
            return id(self)
        in_best_order = self.formula.standing is Standing.EQUATION_4 and self.descending
        shape = (self.gains.shape, self.gains.dtype, self.formula.key, self.streams, self.forbids_jamming)
        if feasible.plain:
            return shape, in_best_order
        allowed = None if feasible.allowed is None else feasible.allowed.tobytes()
        layout = (limits.owners.tobytes(), limits.equality.tobytes(), limits.signs.shape, allowed)
        return shape, in_best_order, layout, feasible.shrinkable, feasible.has_power


def is_descending(weights: Sequence[float]) -> bool:
    """Whether the weights never rise, zeros at the front aside."""
    first = next((k for k, weight in enumerate(weights) if weight > 0), 0)
    return all(earlier >= later for earlier, later in zip(weights[first:], weights[first + 1 :]))


def stack(instances: Sequence[Instance]) -> Instance:
    feasible = instances[0].feasible
    if len(instances) == 1:
        return instances[0]
    if not feasible.plain:
        limits = [instance.feasible.limits for instance in instances]
        joined = {
            name: np.concatenate([getattr(x, name) for x in limits]) for name in ("rows", "signs", "bounds")
        }
        feasible = replace(feasible, limits=replace(feasible.limits, **joined))
    gains = np.concatenate([instance.gains for instance in instances])
    weights = np.concatenate([instance.weights for instance in instances])
    return replace(instances[0], gains=gains, weights=weights, feasible=feasible)


@lru_cache(maxsize=16)
def _one_term(blocks: int) -> Formula:
    return Formula.of([Node(0, "").information([Signal(k) for k in range(blocks)])], blocks)
