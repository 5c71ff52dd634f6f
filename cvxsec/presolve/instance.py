"""The normalised problem that the methods see."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cvxsec.model.objectives import WEIGHTED_SUM, Objective
from cvxsec.numerics.linalg import Array, energy
from cvxsec.presolve.feasible_set import FeasibleSet, Point
from cvxsec.presolve.goal import Goal
from cvxsec.presolve.uncertainty import Uncertainty
from cvxsec.rates.algebra import Node, Signal
from cvxsec.rates.carriers import CarrierTerms, as_columns, by_carrier
from cvxsec.rates.formula import Formula, Standing
from cvxsec.rates.terms import LogDetTerms


@dataclass(frozen=True, eq=False)
class Instance:
    """A batch of B problems of one shape: unit noise, tr(S) <= 1, largest weight 1, encoding order.

    A block is one signal's covariance. Shares are multipliers on the formula's pieces that add up to 1 in
    each level of the objective. With targets, the pieces' multipliers for those follow them. At fixed shares,
    the objective's tangent is one list of terms.
    """

    gains: Array  # (B, nodes, m, n), or (B, nodes, C, m, n) on C > 1 carriers; see `CarrierTerms`
    weights: Array  # (B, rates)
    formula: Formula
    feasible: FeasibleSet
    streams: tuple[int, ...] | None = None  # the most for each block
    forbids_jamming: bool = False  # whether block k must be zero unless rate k is positive
    goal: Goal | None = None  # None for the weighted sum without targets
    uncertainty: Uncertainty | None = None  # the gains are then the centres, and the batch is of one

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
    def carriers(self) -> int:
        return self.gains.shape[2] if self.gains.ndim > 4 else 1

    @property
    def apart(self) -> "Instance":
        """Each carrier as a problem of its own, with an equal share of the power: a batch of B C.

        It is for what carriers do alone, such as starts. Its constraints are still those of the sums.
        """
        return self if self.carriers == 1 else self._apart

    @cached_property
    def _apart(self) -> "Instance":
        rows = np.arange(self.batch).repeat(self.carriers)
        gains = self.gains.swapaxes(1, 2).reshape(len(rows), -1, *self.gains.shape[3:]) / np.sqrt(
            self.carriers
        )
        feasible, goal = self.feasible.on_each_carrier(rows), self.goal and self.goal.take(rows)
        return replace(self, gains=gains, weights=self.weights[rows], feasible=feasible, goal=goal)

    def split(self, factors: Array) -> Array:
        """This instance's factors as those of `apart`."""
        if self.carriers == 1:
            return factors
        each = by_carrier(factors, self.carriers)
        return each.reshape(-1, *each.shape[2:]) * np.sqrt(self.carriers)

    def join(self, factors: Array) -> Array:
        """The inverse of `split`."""
        if self.carriers == 1:
            return factors
        return as_columns(factors.reshape(self.batch, -1, *factors.shape[1:])) / np.sqrt(self.carriers)

    @property
    def loudest(self) -> Array:
        """The most that any node hears, over all directions, of a typical carrier at full power: (B,)."""
        return energy(self.gains, self.gains.ndim - 2).max(axis=1) / self.carriers**2

    @property
    def heard_by_piece(self) -> Array:
        """The same for the nodes at which each piece gains: (B, P)."""
        formula, by_node = self.formula, energy(self.gains, self.gains.ndim - 2) / self.carriers**2
        return by_node[:, formula.nodes] @ np.maximum(formula.pieces, 0).T

    @property
    def most_streams(self) -> Array:
        return np.minimum(self.streams or [self.dimension] * self.blocks, self.dimension)

    @property
    def objective(self) -> Objective:
        return WEIGHTED_SUM if self.goal is None else self.goal.objective

    @property
    def targets(self) -> Array | None:
        return None if self.goal is None else self.goal.targets

    @property
    def is_smooth(self) -> bool:
        """Whether the objective is one fixed list of terms."""
        return self.goal is None and self.formula.is_smooth

    @cached_property
    def worth(self) -> Array:
        """A first idea of each rate's multiplier, up to 1. It is 0 only for a rate that nothing asks for."""
        worth = self.weights * self.objective.counts_rates
        if self.objective.is_least or self.objective.needs_positive_rates:
            worth = 1.0 * (worth > 0)
        return worth if self.targets is None else np.maximum(worth, self.targets > 0)

    @cached_property
    def spans(self) -> Array:
        """How far each piece moves its level: (B, P). It is 0 for a piece that is in no level."""
        weights = self.weights[:, self.formula.owners]
        return (weights > 0) / np.where(weights > 0, weights, 1) if self.objective.is_least else weights**0

    def even_shares(self) -> Array:
        shares = self.formula.even_shares[None].repeat(self.batch, axis=0)
        if self.objective.is_least:
            shares = shares * self.weights[:, self.formula.owners] / self.weights.sum(axis=1, keepdims=True)
        return shares if self.targets is None else np.concatenate([shares, 0 * shares], axis=1)

    @cached_property
    def terms(self) -> LogDetTerms:
        """The weighted sum at even shares. If that is all there is, the terms that cancel are left out."""
        formula = self.formula
        coefficients = (self.weights[:, formula.owners] * formula.even_shares) @ formula.mixing
        used = coefficients.any(axis=0) | (not self.is_smooth)
        used[0] |= not used.any()
        channels = self.gains[:, formula.listeners[used]]
        if self.carriers > 1:
            return CarrierTerms(channels.swapaxes(1, 2).copy(), coefficients[:, used], formula.masks[used])
        return LogDetTerms(channels, coefficients[:, used], formula.masks[used])

    def power(self, factors: Array) -> Array:
        """For a goal: the total power, in its objective's unit."""
        assert self.goal is not None
        return self.goal.full_power * self.feasible.power(factors)

    def value(self, factors: Array) -> Array:
        """The objective's score, or -inf where a target is missed."""
        log_dets = self.terms.log_dets(factors)
        if self.is_smooth:
            return np.vecdot(self.terms.coefficients, log_dets)
        if self.goal is None:
            return np.vecdot(self.weights, self.formula.least(log_dets @ self.formula.mixing.T))
        rates = self.rates(factors)
        return np.where(self.goal.is_met(rates, log_dets), self.score(rates, factors), -np.inf)

    def score(self, rates: Array, factors: Array) -> Array:
        """The objective's score at these rates, whatever the targets."""
        if self.goal is None:
            return np.vecdot(self.weights, rates)
        levels = self.objective.levels(self.weights, rates)
        return self.objective.score(self.weights, levels, self.power(factors))

    def rates(self, factors: Array) -> Array:
        if self.carriers == 1:
            return self.formula.rates(self.gains, factors)
        return self.formula.rates(
            self.gains.swapaxes(1, 2), by_carrier(factors, self.carriers), has_carriers=True
        )

    @cached_property
    def descending(self) -> bool:
        """Whether the weights fall in encoding order. Without a goal, that is the same throughout a batch."""
        return is_descending(self.weights[0].tolist())

    @cached_property
    def has_tight_bound(self) -> bool:
        """Whether it is eq. 4 under upper limits on the total. Only the order can then spoil a proof."""
        is_papers = self.formula.standing is Standing.EQUATION_4 and self.streams is None
        return is_papers and self.feasible.shared and self.feasible.shrinkable

    @cached_property
    def provable(self) -> bool:
        """Whether a bound is tight at every KKT point. A goal's multipliers may turn out in any order."""
        return self.has_tight_bound and self.descending and self.goal is None

    def zero(self) -> Point:
        factors = np.zeros((self.batch, self.blocks, self.dimension, self.carriers), self.gains.dtype)
        return Point(factors, np.zeros((self.batch, self.feasible.aux_size)))

    def take(self, rows: Array) -> "Instance":
        gains, weights, goal = self.gains[rows], self.weights[rows], self.goal and self.goal.take(rows)
        return replace(self, gains=gains, weights=weights, feasible=self.feasible.take(rows), goal=goal)

    @property
    def has_positive_targets(self) -> bool:
        """That is the same throughout a batch."""
        return self.targets is not None and bool((self.targets > 0).any())

    @property
    def can_fall_short(self) -> bool:
        """Whether some rate must be positive for a design to count at all."""
        return self.has_positive_targets or self.objective.needs_positive_rates

    def deaf(self) -> "Instance":
        """The same constraints, with an objective of 0."""
        gains, weights = np.zeros_like(self.gains[:, :1, ..., :1, :]), np.ones((self.batch, 1))
        return Instance(gains, weights, _one_term(self.blocks), self.feasible, self.streams)

    def batch_key(self) -> Hashable:
        """Instances with equal keys can be stacked."""
        feasible, limits = self.feasible, self.feasible.limits
        if feasible.others or self.uncertainty:
            return id(self)
        in_best_order = self.formula.standing is Standing.EQUATION_4 and self.descending
        shape = (self.gains.shape, self.gains.dtype, self.formula.key, self.streams, self.forbids_jamming)
        kind = in_best_order if self.goal is None else self.goal.key
        if feasible.plain:
            return shape, kind
        allowed = None if feasible.allowed is None else feasible.allowed.tobytes()
        layout = (limits.owners.tobytes(), limits.equality.tobytes(), limits.signs.shape, allowed)
        return shape, kind, layout, feasible.shrinkable, feasible.has_power, feasible.needs_rank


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
    goal = instances[0].goal and Goal.joined([x.goal for x in instances if x.goal is not None])
    return replace(instances[0], gains=gains, weights=weights, feasible=feasible, goal=goal)


@lru_cache(maxsize=16)
def _one_term(blocks: int) -> Formula:
    return Formula.of([Node(0, "").information([Signal(k) for k in range(blocks)])], blocks)
