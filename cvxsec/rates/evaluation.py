"""A graph's values at a batch of designs, in NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.rules import HARDWARE_TOLERANCE
from cvxsec.channels.nodes import Nodes, noises
from cvxsec.model.leaves import Input, OfHardware, OfVariables, Term, Trace
from cvxsec.model.quantities import Op
from cvxsec.model.slots import slot_of
from cvxsec.model.statement import PROMISED_FEASIBILITY, ROUNDING_OF_COVARIANCES
from cvxsec.model.tape import TapeStep
from cvxsec.numerics.linalg import Array, adjoint, energy, triangular_root
from cvxsec.rates.carriers import as_columns
from cvxsec.rates.formula import Formula
from cvxsec.rates.graph import Graph
from cvxsec.rates.self_noise import SelfNoise
from cvxsec.rates.uncertain import Reported, on_bad_sides

# What rounding leaves of a value, as a share of all that is added up in it.
_ROUNDING = 1e-13
# A formula near 0 counts as this share of its usual size, so x >= 0 is met as closely as a variable's own
# rule.
_LEAST_OF_FORMULA = HARDWARE_TOLERANCE / PROMISED_FEASIBILITY


# From a graph, its leaves' values and the designs' powers: each split's parts, (B, count).
Picker = Callable[[Graph, dict[TapeStep, Array], Array], list[Array]]


class Designs(NamedTuple):
    """B designs with their channels. All has an axis for the carriers."""

    gains: Array  # (B, C, nodes, m, n), at unit noise
    factors: Array  # (B, C, signals, n, r)
    basis: Array  # (n_t, n): the user's factors are this times those. At full power, tr(S) = 1 in them.
    noises: Array  # (B, nodes, C)
    orders: Sequence[Sequence[int]]  # each one's, of the data signals
    channels: Sequence[Nodes]  # each one's plain channel
    is_uncertain: bool  # whether some terms must be taken on a bad side


def _typical_formulas(graph: Graph, channels: Sequence[Nodes]) -> dict[int, Array]:
    """By their places. They are 0 for those that the problem does not hold."""
    leaves = ((i, x.detail) for i, x in enumerate(graph.tape.steps) if isinstance(x.detail, OfVariables))
    return {
        i: np.array([(x.interior.typical_outputs or {}).get(leaf.key, 0.0) for x in channels])
        for i, leaf in leaves
    }


def noises_of(channels: Sequence[Nodes]) -> Array:
    return np.reshape(list(map(noises, channels)), (len(channels), len(channels[0].nodes), -1))


@dataclass(frozen=True, eq=False)
class Evaluated:
    graph: Graph
    designs: Designs
    values: list[Any]  # each step's: (B,), or a number
    errors: Array  # the terms' standard errors: (B, C, the graph's columns)
    parts: list[Array]  # each split's: (B, count)
    given: Reported | None  # the rates, for a graph that does not have them

    def at(self, places: Sequence[int], of: Sequence[Any] | None = None) -> Array:
        """The values, or other numbers for each step: (B, places)."""
        found = np.empty((len(self.errors), len(places)))
        for column, place in enumerate(places):
            found[:, column] = (of or self.values)[place]
        return found

    @property
    def rates(self) -> Array:
        return self.at(self.graph.rates) if self.given is None else self.given.rates

    @property
    def objective(self) -> Array:
        """What is maximised; -inf outside its domain."""
        assert self.graph.objective is not None
        return np.fmax(self.at([self.graph.objective])[:, 0], -np.inf)

    @cached_property
    def typical_sizes(self) -> list[Any]:
        return typical_sizes(self.graph, typical_values(self.graph, self.designs))

    @cached_property
    def sizes(self) -> list[Any]:
        """Each step's terms at the designs."""
        columns, steps = (
            self.designs.basis @ as_columns(self.designs.factors),
            enumerate(self.graph.tape.steps),
        )
        traces = {
            i: x.detail.size(_seen(x.detail, columns, self.designs))
            for i, x in steps
            if isinstance(x.detail, Trace)
        }
        formulas = {
            i: np.maximum(np.abs(self.values[i]), _LEAST_OF_FORMULA * np.abs(typical))
            for i, typical in _typical_formulas(self.graph, self.designs.channels).items()
        }
        return self.graph.tape.sizes(self.values, traces | formulas)

    @cached_property
    def is_met(self) -> Array:
        """Whether each row holds: (B, rows)."""
        if not self.graph.rows:
            return np.ones((len(self.errors), 0), bool)
        places, senses, bounds = np.reshape(self.graph.rows, (-1, 3)).T
        places = places.astype(int).tolist()
        return self._holds(places, senses * (bounds - self.at(places)), bounds, self.graph.lacks_number)

    @cached_property
    def has_room(self) -> Array:
        """Whether each of the user's inequalities holds, as it was written: (B, rooms)."""
        if not (places := (graph := self.graph).rooms):
            return np.ones((len(self.errors), 0), bool)
        numbers = np.array([x.detail[1] if (x := graph.tape.steps[i]).op is Op.SUM else 0 for i in places])
        return self._holds(places, -self.at(places), numbers, (numbers == 0) & graph.weighs_terms(places))

    def _holds(self, places: list[int], lack: Array, numbers: Array, lacks_number: Array) -> Array:
        """To the promised share of the number, or else of the terms; or as closely as rounding can tell."""
        if (holds := lack <= PROMISED_FEASIBILITY * np.abs(numbers)).all():
            return np.asarray(holds)
        terms = self._finite(places, self.sizes)
        allowed = PROMISED_FEASIBILITY * np.where(lacks_number, terms, np.abs(numbers)) + _ROUNDING * terms
        if (is_null := (numbers == 0) & ~lacks_number).any():
            # It has no size of its own, so it takes that at full power.
            allowed += (
                is_null * PROMISED_FEASIBILITY * np.fmax(terms, self._finite(places, self.typical_sizes))
            )
        if (holds := lack <= allowed).all():
            return np.asarray(holds)
        # An exponential, or a logarithm near 0, magnifies a share of the power.
        stronger = self._moved(self.designs.factors * np.sqrt(1 + PROMISED_FEASIBILITY))
        magnified = np.abs(self._finite(places, stronger.values) - self._finite(places, self.values))
        blurred = self._moved(_blurred(self.designs))
        rounding = np.abs(self._finite(places, blurred.sizes) - terms)
        return np.asarray(lack <= np.maximum(allowed, magnified) + rounding)

    def _finite(self, places: list[int], of: list[Any]) -> Array:
        return np.nan_to_num(self.at(places, of), posinf=0, neginf=0)

    def _moved(self, factors: Array) -> "Evaluated":
        """At other factors, with the same parts."""
        designs = self.designs._replace(factors=factors)
        known = _known(self.graph, designs, self.graph.leaves, self.given)[0]
        values = self.graph.tape.values(_given(known, lambda x: self.parts[x.split][:, x.place]))
        return replace(self, designs=designs, values=values)

    @property
    def rate_errors(self) -> Array:
        """To first order.

        One node's errors on a carrier come from the same samples, so they may all add up.
        """
        if self.given is not None:
            return self.given.errors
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
            on_terms = np.nan_to_num(self.at(graph.terms, slopes), posinf=0, neginf=0)
            moves = self.errors * np.abs(graph.columns.spread(on_terms, self.errors.shape[1]))
            by_node = moves @ (graph.leaves.nodes[:, None] == np.unique(graph.leaves.nodes))
            found[:, k] = np.sqrt(energy(1.0 * by_node))
        return found


def evaluated(
    graph: Graph, designs: Designs, pick: Picker, leaves: Formula | None = None, rates: Reported | None = None
) -> Evaluated:
    """A graph without the rates is given them. One that only measures brings its own `leaves` too."""
    if not graph.tape.steps:
        return Evaluated(graph, designs, [], np.zeros((len(designs.factors), 1, 0)), [], rates)
    known, errors = _known(graph, designs, graph.leaves if leaves is None else leaves, rates)
    parts = pick(graph, known, energy(designs.basis @ as_columns(designs.factors), 3))
    values = graph.tape.values(_given(known, lambda x: parts[x.split][:, x.place]))
    return Evaluated(graph, designs, values, errors, parts, rates)


def _known(
    graph: Graph, designs: Designs, leaves: Formula, rates: Reported | None
) -> tuple[dict[TapeStep, Array], Array]:
    """The leaves' values, and the terms' standard errors."""
    by_carrier, errors = _at_nodes(leaves, designs, graph.context.self_noise)
    weights, count = graph.carrier_weights(graph.columns.firsts, designs.noises), len(graph.columns.firsts)
    terms, columns = (
        graph.columns.picked(by_carrier[..., :count] * weights),
        designs.basis @ as_columns(designs.factors),
    )
    return _leaves(graph, designs, terms, columns, rates and rates.rates), errors[..., :count] * weights


def _blurred(designs: Designs) -> Array:
    """The factors, with the rounding of the covariances added in every direction."""
    factors, size = designs.factors, designs.factors.shape[-2]
    amplitudes = np.sqrt(ROUNDING_OF_COVARIANCES * energy(factors, 4)).reshape(-1, 1, 1, 1, 1)
    return np.concatenate(
        [factors, amplitudes * np.broadcast_to(np.eye(size), (*factors.shape[:-1], size))], -1
    )


def typical_sizes(graph: Graph, values: list[Any]) -> list[Any]:
    """Each step's size at its `typical_values`. None is 0."""
    return [np.where(np.isfinite(x) & (x > 0), x, 1.0) for x in graph.tape.sizes(values)]


def typical_values(graph: Graph, designs: Designs) -> list[Any]:
    """Each step's value at full power in no special direction, whatever the designs' factors."""
    (carriers, size), signals = np.array(designs.gains.shape)[[1, -1]], graph.signals
    roots = adjoint(triangular_root(adjoint(designs.gains))) / np.sqrt(size * signals * carriers)
    heard = graph.leaves.informations(roots, np.tile(np.eye(roots.shape[-1]), (signals, 1, 1)))
    weights = graph.carrier_weights(graph.columns.firsts, designs.noises)
    terms = graph.columns.picked(np.where(heard > 0, heard, 1)[..., : weights.shape[-1]] * weights)
    # Only a leaf of one slot needs the columns of each.
    copies = carriers if any(slot_of(x) is not None for x in graph.on_covariances.values()) else 1
    columns = (designs.basis / np.sqrt(size * signals * copies)).repeat(copies, axis=1)
    known = _leaves(graph, designs, terms, np.tile(columns, (1, signals, 1, 1)))
    known |= {graph.tape.steps[i]: x for i, x in _typical_formulas(graph, designs.channels).items()}
    totals: list[Any] = [1.0] * len(graph.totals)
    for _ in range(len(totals) + 1):
        values = graph.tape.values(_given(known, lambda x, own=totals: own[x.split] / x.count_))
        sizes = graph.tape.sizes(values)
        totals = [sizes[i] for i in graph.totals]
    return values


def _at_nodes(leaves: Formula, designs: Designs, self_noise: SelfNoise | None) -> tuple[Array, Array]:
    """The terms at unit noise and their standard errors, each (B, C, terms)."""
    found, errors = np.zeros((2, *designs.factors.shape[:2], len(leaves.nodes)))
    alike: dict[tuple[int, ...], list[int]] = {}
    for row, order in enumerate(designs.orders):
        alike.setdefault(tuple(order), []).append(row)
    for order, rows in alike.items() if leaves.pieces.any() else ():
        own = leaves.in_order(order) if leaves.data > 1 else leaves
        if not designs.is_uncertain:
            given = designs.gains[rows], designs.factors[rows]
            found[rows] = (
                own.informations(*given)
                if self_noise is None
                else self_noise.informations(own, *given, designs.basis, [designs.channels[i] for i in rows])
            )
        for row in rows if designs.is_uncertain else ():
            channel, factors = designs.channels[row], designs.basis @ designs.factors[row]
            by_side, errors[row] = on_bad_sides(own, channel, range(len(channel.nodes)), factors, self_noise)
            found[row] = np.where(own.pieces.diagonal() > 0, by_side[-1], by_side[1])
    return found, errors


def _leaves(
    graph: Graph, designs: Designs, terms: Array, columns: Array, rates: Array | None = None
) -> dict[TapeStep, Array]:
    known = {graph.tape.steps[place]: terms[:, i] for i, place in enumerate(graph.terms)}
    for step in graph.tape.steps:
        if isinstance(step.detail, Input):
            known[step] = np.ones(len(terms)) if rates is None else rates[:, step.detail.index]
        elif isinstance(step.detail, OfHardware):
            known[step] = step.detail.values_on(designs.channels)
        elif step.op is Op.LEAF and not isinstance(step.detail, Term):
            known[step] = step.detail.value(_seen(step.detail, columns, designs))
    return known


def _seen(leaf: Any, columns: Array, designs: Designs) -> Array:
    return columns if (slot := slot_of(leaf)) is None else columns[..., slot :: designs.gains.shape[1]]


def _given(known: dict[TapeStep, Array], part: Callable[..., Any]) -> Callable[[TapeStep], Any]:
    return lambda step: part(step.detail) if step.op is Op.PART else known[step]
