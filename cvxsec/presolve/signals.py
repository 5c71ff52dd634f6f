"""The first step: put the signals in encoding order, drop those that are of no use, scale the weights."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from cvxsec.numerics.linalg import Array
from cvxsec.presolve.stated import Stated
from cvxsec.rates.built_in import BuiltIn
from cvxsec.rates.formula import Formula


@dataclass(frozen=True, eq=False)
class KeptSignals:
    """The user's numbers of the instance's signals, rates and nodes."""

    signals: list[int]
    rates: list[int]
    nodes: list[int]
    formula: Formula
    weights: Array  # the largest is 1
    weight_scale: float

    @classmethod
    def of(cls, stated: Stated, *, keep_all: bool = False, closed: Collection[int] = ()) -> "KeptSignals":
        """`closed` lists signals that the constraints leave no room for."""
        transmitter, weights = stated.transmitter, stated.weights
        if stated.graph is not None:
            signals, rates, nodes = (
                list(range(x)) for x in (transmitter.signals, len(weights), stated.gains.shape[1])
            )
            formula = stated.model.formula(stated.receivers, stated.eavesdroppers, transmitter.known_signal)
            return cls(signals, rates, nodes, formula, weights / weights.max(), float(weights.max()))
        is_spare = not keep_all and stated.has_only_upper_limits_on_the_total
        data, is_asked = list(stated.order), weights > 0
        if stated.targets is not None:
            is_asked = (is_asked & stated.objective.form.counts_rates) | (stated.targets > 0)
        if isinstance(stated.model, BuiltIn):
            # In any other model, a receiver of weight 0 may be worth its power as cover for the others.
            useful = [k for k in data if is_asked[k] or not (is_spare and stated.is_papers)] or data[:1]
            # A goal can hinge on a rate that is 0, so that rate stays.
            data = [k for k in useful if k not in closed or (stated.has_goal and is_asked[k])] or useful[:1]
            rates, receivers = data, data
            kept = weights[rates] * (data[0] not in closed or stated.has_goal)
        else:
            rates, receivers, kept = list(range(len(weights))), list(range(stated.receivers)), weights
        # A known signal only ever serves to meet a constraint.
        known = transmitter.known_signal and not is_spare and transmitter.signals - 1 not in closed
        signals = data + [transmitter.data] * transmitter.artificial_noise + [transmitter.signals - 1] * known
        formula = stated.model.formula(len(receivers), stated.eavesdroppers, known)
        scale = max(kept.tolist()) or 1.0
        nodes = [*receivers, *range(stated.receivers, stated.receivers + stated.eavesdroppers)]
        return cls(signals, rates, nodes, formula, kept / scale, scale)

    def invert_factors(self, factors: Array, stated: Stated) -> Array:
        """(B, K, ...) as (B, all the user's signals, ...)."""
        placed = np.zeros((len(factors), stated.transmitter.signals, *factors.shape[2:]), factors.dtype)
        placed[:, self.signals] = factors
        return placed

    def invert_rates(self, rates: Array, stated: Stated) -> Array:
        placed = np.zeros((*rates.shape[:-1], len(stated.weights)))
        placed[..., self.rates] = rates
        return placed

    def invert_order(self, order: Array | None, stated: Stated) -> tuple[int, ...]:
        """An order of the instance's rates as one of all the receivers. Dropped ones keep their places."""
        if order is None:
            return stated.order
        kept = iter(np.array(self.rates)[order].tolist())
        return tuple(next(kept) if k in self.rates else k for k in stated.order)
