"""The normalised problem that the methods see."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.channels.adjustable import Setting
from cvxsec.channels.nodes import all_at_unit_noise
from cvxsec.form.orders import Reordering
from cvxsec.model.objectives import WEIGHTED_SUM, Objective, OwnObjective
from cvxsec.numerics.linalg import Array, energy
from cvxsec.presolve.analog import Analog
from cvxsec.presolve.channel_map import ChannelMap
from cvxsec.presolve.feasible_set import FeasibleSet, Point
from cvxsec.presolve.goal import Goal
from cvxsec.presolve.graph import InBasis
from cvxsec.presolve.uncertainty import Uncertainty
from cvxsec.rates.carriers import by_carrier
from cvxsec.rates.evaluation import Designs, Evaluated, evaluated
from cvxsec.rates.formula import Dominance, Formula
from cvxsec.rates.graph import Graph
from cvxsec.rates.self_noise import SelfNoise
from cvxsec.rates.terms import LogDetTerms


@dataclass(frozen=True, eq=False)
class Instance:
    """A batch of B problems of one shape: unit noise, tr(S) <= 1, largest weight 1, encoding order.

    A block is one signal's covariance. Shares are multipliers on the formula's pieces that add up to 1 in
    each level of the objective. With targets, the pieces' multipliers for those follow them. At fixed shares,
    the objective's tangent is one list of terms.
    """

    gains: Array  # (B, nodes, m, n), or (B, nodes, C, m, n) on C > 1 carriers; see rates/carriers.py
    weights: Array  # (B, rates)
    formula: Formula
    feasible: FeasibleSet
    streams: tuple[int, ...] | None = None  # the most for each block
    forbids_jamming: bool = False  # whether block k must be zero unless rate k is positive
    goal: Goal | None = None  # None for the weighted sum without targets
    uncertainty: Uncertainty | None = None  # the gains are then the centres
    reordering: Reordering = Reordering.NONE
    orders: Array | None = None  # (B, rates): each problem's encoding order, if it may not be 0, 1, ...
    maps: tuple[ChannelMap, ...] = ()  # with hardware; the gains are then those at the `parameters`
    parameters: Array | None = None  # (B, any)
    heights: tuple[int, ...] | None = None  # each node's antennas, if a zero row of the gains may be one
    in_basis: InBasis | None = None  # if there is a graph. The formula is then only the rates' linear part.
    listeners: int = 0  # the last nodes, which only a graph hears
    is_semidefinite: bool = False
    plain: Sequence[Any] = ()  # the user's channels at the `parameters`; with hardware, errors or a graph
    durations: Array | None = None  # (C,): the weights of slots, unless they give a plain mean

    @property
    def graph(self) -> Graph | None:
        return self.in_basis.graph if self.in_basis else None

    @property
    def self_noise(self) -> SelfNoise | None:
        return None if self.graph is None else self.graph.context.self_noise

    @property
    def leaves(self) -> Formula:
        """The formula that has the engine's terms."""
        return self.formula if self.graph is None else self.graph.searched_leaves

    @cached_property
    def is_aimed_at(self) -> Array:
        """Which of the `leaves` bear on the design.

        The others only give the history its rates, at the centres.
        """
        asks_rates = self.targets is not None or (
            self.objective.traits.counts_rates and not self.has_own_objective
        )
        if self.graph is None or asks_rates or self.forbids_jamming or not self.graph.searched_terms:
            return np.ones(len(self.leaves.nodes), bool)
        is_aimed_at = np.isin(self.graph.searched_terms, list(self.graph.tape.reached(self.graph.aims)))
        return np.bincount(self.graph.searched_columns.columns, is_aimed_at) > 0

    @property
    def dual_size(self) -> int:
        """The multipliers are those of the feasible set, and then those of the graph's rows."""
        return self.feasible.size + (0 if self.graph is None else len(self.graph.rows))

    @property
    def has_own_objective(self) -> bool:
        return isinstance(self.objective, OwnObjective)

    def designs(self, factors: Array) -> Designs:
        assert self.in_basis is not None
        gains = self.gains.swapaxes(1, 2) if self.carriers > 1 else self.gains[:, None]
        orders: Any = [()] * self.batch if self.orders is None else self.orders.tolist()
        own, factors = self.in_basis, by_carrier(factors, self.carriers)
        return Designs(
            gains, factors, own.basis, own.noises, orders, self.plain, self.uncertainty is not None
        )

    def evaluated(self, factors: Array) -> Evaluated:
        assert self.in_basis is not None
        return evaluated(self.in_basis.graph, self.designs(factors), self.in_basis.aim.picked)

    def at(self, parameters: Array) -> "Instance":
        if not self.maps or (self.parameters is not None and np.array_equal(parameters, self.parameters)):
            return self
        plain = [x.channel_at(u) for x, u in zip(self.maps, parameters)]
        gains = np.array([y[x.nodes] @ x.basis for x, y in zip(self.maps, all_at_unit_noise(plain))], complex)
        gains = gains[:, :, 0] if gains.ndim > 4 and gains.shape[2] == 1 else gains
        return replace(self, gains=gains, parameters=parameters.copy(), plain=plain)

    def at_settings(self, settings: Sequence[Setting]) -> "Instance":
        return self.at(np.array([x.parameters(setting) for x, setting in zip(self.maps, settings)]))

    @property
    def analog(self) -> Analog | None:
        return self.maps[0].analog if self.maps else None

    def mixers(self, parameters: Array) -> Array:
        return np.array([x.mixer(u) for x, u in zip(self.maps, parameters)])

    def settings(self, parameters: Array) -> list[Setting]:
        return [x.setting(u) for x, u in zip(self.maps, parameters)] or [Setting()] * len(parameters)

    @property
    def dominance(self) -> Dominance:
        """The formula's, if the gains are the whole truth."""
        if self.maps or self.uncertainty or self.has_own_objective:
            return Dominance.UNKNOWN
        is_narrower = self.graph is not None and self.formula.dominance is Dominance.EQUATION_4
        return Dominance.BELOW_EACH_EAVESDROPPER if is_narrower else self.formula.dominance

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
    def gains_apart(self) -> Array:
        """Each carrier as a problem of its own, with an equal share of the power: (B C, nodes, m, n)."""
        if self.carriers == 1:
            return self.gains
        gains = self.gains.swapaxes(1, 2) / np.sqrt(self.carriers)
        return gains.reshape(-1, *gains.shape[2:])

    def split(self, factors: Array) -> Array:
        """This instance's factors for `gains_apart`."""
        if self.carriers == 1:
            return factors
        each = by_carrier(factors, self.carriers)
        return each.reshape(-1, *each.shape[2:]) * np.sqrt(self.carriers)

    @property
    def peak_snr(self) -> Array:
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
        return self.goal is None and self.graph is None and self.formula.is_smooth

    @cached_property
    def worth(self) -> Array:
        """A first idea of each rate's multiplier, up to 1. It is 0 only for a rate that nothing asks for."""
        worth = self.weights * (self.objective.traits.counts_rates or self.targets is None)
        if self.objective.traits.is_least or self.objective.traits.needs_positive_rates:
            worth = 1.0 * (worth > 0)
        return worth if self.targets is None else np.maximum(worth, self.targets > 0)

    @cached_property
    def spans(self) -> Array:
        """How far each piece moves its level: (B, P). It is 0 for a piece that is in no level."""
        weights = self.weights[:, self.formula.owners]
        return (
            (weights > 0) / np.where(weights > 0, weights, 1)
            if self.objective.traits.is_least
            else weights**0
        )

    def even_shares(self) -> Array:
        shares = self.formula.even_shares[None].repeat(self.batch, axis=0)
        if self.objective.traits.is_least:
            shares = shares * self.weights[:, self.formula.owners] / self.weights.sum(axis=1, keepdims=True)
        return shares if self.targets is None else np.concatenate([shares, 0 * shares], axis=1)

    @cached_property
    def terms(self) -> LogDetTerms:
        """For one carrier: the weighted sum at even shares, without the terms that cancel."""
        formula = self.formula
        coefficients = (self.weights[:, formula.owners] * formula.even_shares) @ formula.mixing
        used = coefficients.any(axis=0)
        used[0] |= not used.any()
        return LogDetTerms(
            self.gains[:, formula.term_nodes[used]], coefficients[:, used], formula.masks[used]
        )

    def power(self, factors: Array) -> Array:
        """For a goal: the total power, in its objective's unit."""
        assert self.goal is not None
        return self.goal.full_power * self.feasible.power(factors)

    def value(self, factors: Array, rates: Array | None = None) -> Array:
        """The objective's score, or -inf where a target is missed.

        With `rates`, a graph's rows are taken as met.
        """
        if rates is None and self.graph is not None:
            found = self.evaluated(factors)
            return np.where(found.is_met.all(axis=1), self.value(factors, found.rates), -np.inf)
        rates = self.rates(factors) if rates is None else rates
        if self.goal is None or self.targets is None:
            return self.score(rates, factors)
        sizes = self.gains.shape[-2] * np.log1p(self.peak_snr)[:, None]
        return np.where(self.goal.is_met(rates, sizes), self.score(rates, factors), -np.inf)

    def jamming(self, factors: Array, rates: Array) -> Array:
        """Which receivers have power and no positive rate, where that is forbidden."""
        if not self.forbids_jamming:
            return np.zeros(rates.shape, bool)
        return np.asarray((rates <= 0) & factors[:, : rates.shape[1]].any(axis=(2, 3)))

    def score(self, rates: Array, factors: Array) -> Array:
        """The objective's score at these rates, whatever the targets."""
        if self.goal is None:
            return np.vecdot(self.weights, rates)
        if self.has_own_objective:
            return self.evaluated(factors).objective
        levels = self.objective.levels(self.weights, rates)
        return self.objective.score(self.weights, levels, self.power(factors))

    def formula_of(self, row: int) -> Formula:
        """The `leaves`, in that problem's encoding order."""
        return self.leaves if self.orders is None else self.leaves.in_order(self.orders[row])

    def rates(self, factors: Array) -> Array:
        if self.graph is not None:
            return self.evaluated(factors).rates
        gains, has_carriers = self.gains, self.carriers > 1
        if has_carriers:
            gains, factors = gains.swapaxes(1, 2), by_carrier(factors, self.carriers)
        if self.uncertainty is not None:
            each = enumerate(zip(self.plain, factors if has_carriers else factors[:, None]))
            return np.array([self.uncertainty.rates(self.formula_of(row), *x) for row, x in each])
        if self.orders is None:
            return self.formula.rates(gains, factors, has_carriers=has_carriers, durations=self.durations)
        if self.batch == 1:
            return self.formula_of(0).rates(
                gains, factors, has_carriers=has_carriers, durations=self.durations
            )
        # A batch has a built-in model, which is the same for its receivers in any order.
        rows, count = np.arange(self.batch)[:, None], self.formula.count
        gains, factors = gains.copy(), factors.copy()
        for own in np.moveaxis(gains, -3, 1), np.moveaxis(factors, -3, 1):
            own[:, :count] = own[rows, self.orders]
        rates = self.formula.rates(gains, factors, has_carriers=has_carriers, durations=self.durations)
        return np.asarray(rates[rows, np.argsort(self.orders, axis=1)])

    @cached_property
    def descending(self) -> bool:
        """Whether the weights fall in encoding order. Without a goal, that is the same throughout a batch."""
        return is_descending(self.weights[0].tolist())

    @cached_property
    def has_tight_bound(self) -> bool:
        """Whether it is eq. 4 under upper limits on the total. Only the order can then spoil a proof."""
        is_papers = self.dominance is Dominance.EQUATION_4 and self.streams is None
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
        feasible, orders = self.feasible.take(rows), None if self.orders is None else self.orders[rows]
        return replace(
            self,
            gains=gains,
            weights=weights,
            feasible=feasible,
            goal=goal,
            orders=orders,
            uncertainty=self.uncertainty and self.uncertainty.take(rows),
            maps=tuple(self.maps[i] for i in rows) if self.maps else (),
            in_basis=self.in_basis and self.in_basis.take(rows),
            parameters=None if self.parameters is None else self.parameters[rows],
            plain=[self.plain[i] for i in rows] if self.plain else (),
        )

    @property
    def has_positive_targets(self) -> bool:
        """That is the same throughout a batch."""
        return self.targets is not None and bool((self.targets > 0).any())

    @property
    def can_fall_short(self) -> bool:
        """Whether some rate must be positive for a design to count at all."""
        return self.has_positive_targets or self.objective.traits.needs_positive_rates

    def batch_key(self) -> Hashable:
        """Instances with equal keys can be stacked."""
        feasible, limits = self.feasible, self.feasible.limits
        if feasible.others or self.uncertainty or self.maps or self.graph:
            return id(self)
        in_best_order = self.formula.dominance is Dominance.EQUATION_4 and self.descending
        shape = (
            self.gains.shape,
            self.gains.dtype,
            self.formula.key,
            self.streams,
            self.forbids_jamming,
            self.reordering,
            self.is_semidefinite,
            None if self.durations is None else self.durations.tobytes(),
        )
        kind = in_best_order if self.goal is None else (self.goal.key, (self.weights[0] > 0).tobytes())
        if feasible.plain:
            return shape, kind
        allowed = None if feasible.allowed is None else feasible.allowed.tobytes()
        layout = (
            *(x.tobytes() for x in (limits.owners, limits.equality, limits.signs, limits.bounds)),
            allowed,
        )
        return shape, kind, layout, feasible.has_power, feasible.needs_rank


def is_descending(weights: Sequence[float]) -> bool:
    """Whether the weights never rise, zeros at the front aside."""
    first = next((k for k, weight in enumerate(weights) if weight > 0), 0)
    return all(earlier >= later for earlier, later in zip(weights[first:], weights[first + 1 :]))


def stack(instances: Sequence[Instance]) -> Instance:
    """Instances with equal keys, none of which has `orders` yet."""
    feasible = instances[0].feasible
    if len(instances) == 1:
        return instances[0]
    if not feasible.plain:
        rows = [
            np.broadcast_to(x.feasible.limits.rows, (x.batch, *feasible.limits.rows.shape[1:]))
            for x in instances
        ]
        feasible = replace(feasible, limits=replace(feasible.limits, rows=np.concatenate(rows)))
    gains = np.concatenate([instance.gains for instance in instances])
    weights = np.concatenate([instance.weights for instance in instances])
    goal = instances[0].goal and Goal.joined([x.goal for x in instances if x.goal is not None])
    return replace(instances[0], gains=gains, weights=weights, feasible=feasible, goal=goal)
