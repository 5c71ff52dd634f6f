"""The first step: put the signals in encoding order, drop those that are of no use, scale the weights."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from cvxsec.form.form import Form
from cvxsec.form.orders import first_order
from cvxsec.form.paper import has_equation_4, has_only_caps_on_the_total
from cvxsec.numerics.linalg import Array
from cvxsec.rates.built_in import BuiltIn
from cvxsec.rates.formula import Dominance, Formula


@dataclass(frozen=True, eq=False)
class KeptSignals:
    """The user's numbers of the instance's signals, rates and nodes."""

    order: tuple[int, ...]  # the first that is tried
    signals: list[int]
    rates: list[int]
    nodes: list[int]
    formula: Formula
    weights: Array  # the largest is 1
    weight_scale: float

    @classmethod
    def of(cls, form: Form, *, keep_all: bool = False, closed: Collection[int] = ()) -> "KeptSignals":
        """`closed` lists signals that the constraints leave no room for."""
        transmitter, weights = form.transmitter, form.weights
        order = first_order(form)
        if form.graph.has_rates:
            signals, rates, nodes = (
                list(range(x)) for x in (transmitter.signals, len(weights), form.gains.shape[1])
            )
            return cls(
                order,
                signals,
                rates,
                nodes,
                _formula_of_graph(form),
                weights / weights.max(),
                float(weights.max()),
            )
        is_spare = not keep_all and has_only_caps_on_the_total(form)
        data, is_asked = list(order), weights > 0
        if form.targets is not None:
            is_asked = (is_asked & form.objective.traits.counts_rates) | (form.targets > 0)
        if isinstance(form.model, BuiltIn):
            # In any other model, a receiver of weight 0 may be worth its power as cover for the others.
            useful = [k for k in data if is_asked[k] or not (is_spare and has_equation_4(form))] or data[:1]
            # A goal can hinge on a rate that is 0, so that rate stays.
            data = [k for k in useful if k not in closed or (form.has_goal and is_asked[k])] or useful[:1]
            rates, receivers = data, data
            kept = weights[rates] * (data[0] not in closed or form.has_goal)
        else:
            rates, receivers, kept = list(range(len(weights))), list(range(form.receivers)), weights
        # A known signal only ever serves to meet a constraint.
        known = transmitter.known_signal and not is_spare and transmitter.signals - 1 not in closed
        signals = data + [transmitter.data] * transmitter.artificial_noise + [transmitter.signals - 1] * known
        formula = form.model.formula(len(receivers), form.eavesdroppers, known)
        scale = max(kept.tolist()) or 1.0
        nodes = [*receivers, *range(form.receivers, form.receivers + form.eavesdroppers)]
        return cls(order, signals, rates, nodes, formula, kept / scale, scale)

    def invert_factors(self, factors: Array, form: Form) -> Array:
        """(B, K, ...) as (B, all the user's signals, ...)."""
        placed = np.zeros((len(factors), form.transmitter.signals, *factors.shape[2:]), factors.dtype)
        placed[:, self.signals] = factors
        return placed

    def invert_rates(self, rates: Array, form: Form) -> Array:
        placed = np.zeros((*rates.shape[:-1], len(form.weights)))
        placed[..., self.rates] = rates
        return placed

    def invert_order(self, order: Array | None) -> tuple[int, ...]:
        """An order of the instance's rates as one of all the receivers. Dropped ones keep their places."""
        if order is None:
            return self.order
        kept = iter(np.array(self.rates)[order].tolist())
        return tuple(next(kept) if k in self.rates else k for k in self.order)


def _formula_of_graph(form: Form) -> Formula:
    """More noise lowers a receiver's rate. At an eavesdropper it raises the secrecy."""
    formula, self_noise = form.graph.formula, form.self_noise
    if self_noise is None or formula.dominance in (Dominance.UNKNOWN, Dominance.BELOW_BROADCAST):
        return formula
    is_helped = any(map(self_noise.is_at, range(form.receivers, form.receivers + form.eavesdroppers)))
    return replace(
        formula, dominance=Dominance.BELOW_BROADCAST if is_helped else Dominance.BELOW_EACH_EAVESDROPPER
    )
