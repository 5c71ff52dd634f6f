"""The normalised problem that the methods see."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cvxsec.model.feasible_set import FeasibleSet, Point
from cvxsec.model.linalg import Array
from cvxsec.model.objective import LogDetTerms
from cvxsec.model.restrictions import Limits


@dataclass(frozen=True, eq=False)
class Instance:
    """A batch of B problems of one shape: unit noise, tr(S) <= 1, largest weight 1, encoding order."""

    gains: Array  # (B, K + 1, m, n): the blocks' channels, then the eavesdropper's
    weights: Array  # (B, K)
    feasible: FeasibleSet

    @property
    def batch(self) -> int:
        return len(self.weights)

    @property
    def blocks(self) -> int:
        return self.weights.shape[1]

    @property
    def dimension(self) -> int:
        return self.gains.shape[-1]

    @cached_property
    def terms(self) -> LogDetTerms:
        return LogDetTerms.of(self.gains, self.weights)

    def value(self, factors: Array) -> Array:
        return self.terms.value(self.terms.expand(factors))

    @cached_property
    def descending(self) -> bool:
        """Whether the order is the best one. That is the same throughout a batch."""
        return is_descending(self.weights[0].tolist())

    @property
    def provable(self) -> bool:
        """Whether the bound is tight at every KKT point: upper limits on the total, in the best order."""
        return self.descending and self.feasible.shared and self.feasible.shrinkable

    def zero(self) -> Point:
        factors = np.zeros((self.batch, self.blocks, self.dimension, 1), self.gains.dtype)
        return Point(factors, np.zeros((self.batch, self.feasible.aux_size)))

    def take(self, rows: Array) -> "Instance":
        return Instance(self.gains[rows], self.weights[rows], self.feasible.take(rows))

    def in_descending_order(self) -> tuple["Instance", Array]:
        """The blocks sorted by falling weight, and that order. The constraints are not reordered."""
        order = np.argsort(-self.weights, axis=1, kind="stable")
        batch = np.arange(self.batch)[:, None]
        gains = np.concatenate([self.gains[batch, order], self.gains[:, -1:]], axis=1)
        return Instance(gains, self.weights[batch, order], self.feasible), order

    def batch_key(self) -> Hashable:
        """Instances with equal keys can be stacked."""
        feasible, limits = self.feasible, self.feasible.limits
        if feasible.others or feasible.allowed is not None:
            return id(self)
        layout = (limits.owners.tobytes(), limits.equality.tobytes(), limits.signs.shape, feasible.shrinkable)
        shape = (self.gains.shape, self.gains.dtype, self.descending)
        return shape, feasible.plain or (layout, feasible.has_power)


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
    return Instance(gains, np.concatenate([instance.weights for instance in instances]), feasible)


@lru_cache(maxsize=16)
def unit_ball(dimension: int) -> FeasibleSet:
    """tr(S) <= 1 alone. It serves a batch of any length."""
    limits = Limits(
        np.eye(dimension)[None],
        np.ones((1, dimension, 1)),
        np.ones((1, 1)),
        np.zeros(dimension, int),
        np.zeros(1, bool),
    )
    return FeasibleSet(limits, plain=True)
