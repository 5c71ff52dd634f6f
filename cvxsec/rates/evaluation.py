"""A graph's values at a batch of designs, in NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxsec.model.algebra import Op
from cvxsec.model.channel import Nodes, noises
from cvxsec.model.leaves import AmplifiedNoise, Input, Term
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.model.tape import Step
from cvxsec.numerics.linalg import Array, adjoint, energy, triangular_root
from cvxsec.rates.carriers import as_columns
from cvxsec.rates.formula import Formula
from cvxsec.rates.graph import Graph
from cvxsec.rates.parts import Aim, picked
from cvxsec.rates.uncertain import on_bad_sides

# What rounding leaves of a value, as a share of all that is added up in it.
_ROUNDING = 1e-13


class Designs(NamedTuple):
    """B designs with their channels. All has an axis for the carriers."""

    gains: Array  # (B, C, nodes, m, n), at unit noise
    factors: Array  # (B, C, signals, n, r)
    basis: Array  # (n_t, n): the user's factors are this times those. At full power, tr(S) = 1 in them.
    noises: Array  # (B, nodes, C)
    orders: Sequence[Sequence[int]]  # each one's, of the data signals
    channels: Sequence[Nodes]  # each one's plain channel
    is_uncertain: bool  # whether some terms must be taken on a bad side


def amplified_noises(channels: Sequence[Nodes]) -> Array:
    return np.array([x._amplifier.noise if x._amplifier else 0.0 for x in channels])


def noises_of(channels: Sequence[Nodes]) -> Array:
    shape = len(channels[0]._nodes), *channels[0].receivers[0].shape[:-2]
    return np.reshape([noises(x, shape) for x in channels], (len(channels), shape[0], -1))


@dataclass(frozen=True, eq=False)
class Evaluated:
    graph: Graph
    designs: Designs
    values: list[Any]  # each step's: (B,), or a number
    errors: Array  # the terms' standard errors: (B, C, terms)
    parts: list[Array]  # each split's: (B, count)

    def at(self, places: Sequence[int], of: Sequence[Any] | None = None) -> Array:
        """The values, or other numbers for each step: (B, places)."""
        found = np.empty((len(self.errors), len(places)))
        for column, place in enumerate(places):
            found[:, column] = (of or self.values)[place]
        return found

    @property
    def rates(self) -> Array:
        return self.at(self.graph.rates)

    @property
    def objective(self) -> Array:
        """What is maximised; -inf outside its domain."""
        assert self.graph.objective is not None
        return np.fmax(self.at([self.graph.objective])[:, 0], -np.inf)

    @cached_property
    def is_met(self) -> Array:
        """Whether each row holds to the promised share of its bound: (B, rows)."""
        places, senses, bounds = np.reshape(self.graph.rows, (-1, 3)).T
        places = places.astype(int).tolist()
        lack, sizes = senses * (bounds - self.at(places)), self.at(places, self.graph.tape.sizes(self.values))
        is_met = lack <= PROMISED_FEASIBILITY * np.abs(bounds) + _ROUNDING * np.nan_to_num(sizes, posinf=0)
        if (~is_met & (bounds == 0)).any():
            # A bound of 0 has no size of its own.
            sizes = np.fmax(sizes, self.at(places, typical_sizes(self.graph, self.designs)))
            is_met |= (bounds == 0) & (lack <= PROMISED_FEASIBILITY * np.nan_to_num(sizes, posinf=0))
        return np.asarray(is_met)

    @property
    def rate_errors(self) -> Array:
        """To first order.

        One node's errors on a carrier come from the same samples, so they may all add up.
        """
        graph, found = self.graph, np.zeros((len(self.errors), len(self.graph.rates)))
        for k, place in enumerate(graph.rates if self.errors.any() else ()):
            slopes, seeds = graph.tape.adjoints(self.values, {place: 1.0}), {place: 1.0}
            for i, step in enumerate(graph.tape.steps):
                if step.op is Op.PART:
                    total = graph.totals[step.detail.split]
                    seeds[total] = seeds.get(total, 0) + slopes[i] * self.values[i] / np.where(
                        self.values[total], self.values[total], 1
                    )
            slopes = graph.tape.adjoints(self.values, seeds)
            moves = (
                self.errors * np.abs(np.nan_to_num(self.at(graph.terms, slopes), posinf=0, neginf=0))[:, None]
            )
            by_node = moves @ (graph.leaves.nodes[:, None] == np.unique(graph.leaves.nodes))
            found[:, k] = np.sqrt(energy(1.0 * by_node))
        return found


def evaluated(
    graph: Graph, designs: Designs, aim: Aim, leaves: Formula | None = None, rates: Array | None = None
) -> Evaluated:
    """A graph that only measures brings its own `leaves`, and the designs' `rates`."""
    by_carrier, errors = _at_nodes(graph.leaves if leaves is None else leaves, designs)
    weights, count = graph.carrier_weights(graph.terms, designs.noises), len(graph.terms)
    columns = designs.basis @ as_columns(designs.factors)
    known = _leaves(graph, designs, (by_carrier[..., :count] * weights).sum(axis=1), columns, rates)
    parts = picked(graph, known, aim, energy(columns, 3))
    values = graph.tape.values(_given(known, lambda x: parts[x.split][:, x.place]))
    return Evaluated(graph, designs, values, errors[..., :count] * weights, parts)


def typical_sizes(graph: Graph, designs: Designs) -> list[Any]:
    """Each step's size at full power in no special direction, whatever the designs' factors. None is 0."""
    (carriers, size), signals = np.array(designs.gains.shape)[[1, -1]], graph.signals
    roots = adjoint(triangular_root(adjoint(designs.gains))) / np.sqrt(size * signals * carriers)
    heard = graph.leaves.informations(roots, np.tile(np.eye(roots.shape[-1]), (signals, 1, 1)))
    terms = np.where(heard > 0, heard, 1)[..., : len(graph.terms)] * graph.carrier_weights(
        graph.terms, designs.noises
    )
    known = _leaves(
        graph,
        designs,
        terms.sum(axis=1),
        np.tile(designs.basis / np.sqrt(size * signals), (1, signals, 1, 1)),
    )
    totals: list[Any] = [1.0] * len(graph.totals)
    for _ in range(len(totals) + 1):
        values = graph.tape.values(_given(known, lambda x, own=totals: own[x.split] / x.count_))
        sizes = graph.tape.sizes(values)
        totals = [sizes[i] for i in graph.totals]
    return [np.where(np.isfinite(x) & (x > 0), x, 1.0) for x in sizes]


def _at_nodes(leaves: Formula, designs: Designs) -> tuple[Array, Array]:
    """The terms at unit noise and their standard errors, each (B, C, terms)."""
    found, errors = np.zeros((2, *designs.factors.shape[:2], len(leaves.nodes)))
    alike: dict[tuple[int, ...], list[int]] = {}
    for row, order in enumerate(designs.orders):
        alike.setdefault(tuple(order), []).append(row)
    for order, rows in alike.items():
        own = leaves.in_order(order) if leaves.data > 1 else leaves
        if not designs.is_uncertain:
            found[rows] = own.informations(designs.gains[rows], designs.factors[rows])
        for row in rows if designs.is_uncertain else ():
            channel, factors = designs.channels[row], designs.basis @ designs.factors[row]
            by_side, errors[row] = on_bad_sides(own, channel, range(len(channel._nodes)), factors)
            found[row] = np.where(own.pieces.diagonal() > 0, by_side[-1], by_side[1])
    return found, errors


def _leaves(
    graph: Graph, designs: Designs, terms: Array, columns: Array, rates: Array | None = None
) -> dict[Step, Array]:
    known = {graph.tape.steps[place]: terms[:, i] for i, place in enumerate(graph.terms)}
    for step in graph.tape.steps:
        if isinstance(step.detail, Input):
            assert rates is not None
            known[step] = rates[:, step.detail.index]
        elif isinstance(step.detail, AmplifiedNoise):
            known[step] = amplified_noises(designs.channels)
        elif step.op is Op.LEAF and not isinstance(step.detail, Term):
            known[step] = step.detail.value(columns)
    return known


def _given(known: dict[Step, Array], part: Callable[..., Any]) -> Callable[[Step], Any]:
    return lambda step: part(step.detail) if step.op is Op.PART else known[step]
