"""An instance's graph as terms and rows of its program."""

from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model.leaves import Epigraph, Gauged, Measure, OfHardware, Term, Trace
from cvxsec.model.quantities import Op
from cvxsec.model.slots import slot_of, without_slot
from cvxsec.model.tape import TapeStep
from cvxsec.numerics.linalg import Array, triangular_root
from cvxsec.numerics.rows import Linear, Rows
from cvxsec.presolve.curved import Curved
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.linear_terms import LinearTerms
from cvxsec.presolve.scaling import curved_in
from cvxsec.presolve.writer import Least, Writer, unit_of
from cvxsec.rates.evaluation import typical_sizes, typical_values


def overflow() -> InvalidInputError:
    return InvalidInputError(
        "A quantity passes 1e308 at full power, which double precision cannot hold. Check its exponents and "
        "its units, or take its logarithm."
    )


class GraphRows:
    """Its forms, frames and scalars each follow the feasible set's.

    Attributes:
        pieces, rows: after `write`, the steps of the graph that have these names.
    """

    def __init__(self, instance: Instance) -> None:
        assert instance.in_basis is not None
        self.instance, self.own, self.graph = instance, instance.in_basis, instance.in_basis.graph
        leaves, signals = self.graph.on_covariances.items(), list(range(instance.blocks))
        self.epigraphs = dict(zip((i for i, x in leaves if isinstance(x, Epigraph)), self.own.readouts))
        # A leaf has one form or frame for all its slots. The first of them gives its size.
        self._firsts = {without_slot(x): i for i, x in list(leaves)[::-1] if isinstance(x, Trace | Gauged)}
        self.traces = {x: self._form(x) for x in self._firsts if isinstance(x, Trace)}
        self.gauges: dict[Gauged, Curved] = {
            x: curved_in(x.limit, self._sizes[i].item(), signals, self.own.basis, complex)
            for x, i in self._firsts.items()
            if isinstance(x, Gauged)
        }
        self.has_slots = any(slot_of(x) is not None for _, x in leaves)

    def _form(self, trace: Trace) -> tuple[Array, Array]:
        rows = triangular_root(self.own.basis) if trace.rows is None else trace.rows @ self.own.basis
        return rows, trace.signs * np.ones((len(rows), self.instance.blocks))

    @cached_property
    def _typical(self) -> list[Any]:
        return typical_values(self.graph, self.instance.designs(self.instance.zero().factors))

    @cached_property
    def _sizes(self) -> list[Any]:
        sizes = typical_sizes(self.graph, self._typical)
        for place, _, bound in self.graph.rows:
            # A root is smoothed near 0, which must be far below its bound.
            if (step := self.graph.tape.steps[place]).op is Op.POWER and bound > 0:
                sizes[step.arguments[0]] = np.full(1, bound ** (1 / step.detail))
        return sizes

    @property
    def scalars(self) -> int:
        return sum(self.graph.counts)

    def _part_unit(self, split: int) -> Any:
        return unit_of(self._sizes[self.graph.totals[split]])

    def scalars_at(self, parts: list[Array] | None = None) -> Array:
        """For these parts of each split, or else for even shares: (B, scalars).

        They are 0 where all is linear in them. Elsewhere 0 is a pole, or a saddle as for a time share.
        """
        found = [np.zeros((self.instance.batch, count)) for count in self.graph.counts]
        for split in self.graph.curved_splits:
            even = np.reshape(self._sizes[self.graph.totals[split]], (-1, 1)) / self.graph.counts[split]
            found[split] += (even if parts is None else parts[split]) / np.reshape(
                self._part_unit(split), (-1, 1)
            )
        return np.hstack([np.zeros((self.instance.batch, 0)), *found])

    def write(
        self, rows: Rows, terms: list[list[Linear]], linear: LinearTerms, of_map: Array, scalars: Array
    ) -> None:
        """`terms` has each searched column times its side, by slot if it is apart.

        The last arguments are places: of the channel map's values, and of all scalars.
        """
        graph, (_, columns, slots) = self.graph, self.graph.searched_columns
        each = zip(graph.searched_terms, columns.tolist(), slots.clip(0).tolist())
        leaves = {i: terms[column][slot].times(graph.tape.steps[i].side or 1) for i, column, slot in each}
        leaves |= {
            i: Linear(dict(zip(scalars[at].tolist(), factors))) for i, (at, factors) in self.epigraphs.items()
        }
        leaves |= {
            i: self._of_hardware(x, of_map)
            for i, x in graph.on_covariances.items()
            if isinstance(x, OfHardware)
        }
        for i, x in graph.on_covariances.items():
            if isinstance(x, Trace):
                leaves[i] = Linear.of(linear.of(without_slot(x), rows, x.slot)[0])
            elif isinstance(x, Gauged):
                curved, entries = (
                    self.gauges[own := without_slot(x)],
                    linear.of(without_slot(x), rows, x.slot),
                )
                leaves[i] = Linear.of(
                    curved.gauge.lower(rows, entries, curved.centre)[0], self._sizes[self._firsts[own]]
                )
        firsts = len(scalars) - self.scalars + np.cumsum([0, *graph.counts])

        def given(place: int, step: TapeStep) -> Least:
            if step.op is Op.LEAF:
                return Least([leaves[place]])
            split, place, _ = step.detail
            return Least([Linear.of(scalars[firsts[split] + place], self._part_unit(split))])

        self._given, self._writer = given, Writer(rows, graph.tape, lambda place: self._sizes[place])
        found = self._writer.write(graph.pieces + [x.place for x in graph.rows], given, in_cones=True)
        self.pieces, self.rows = found[: len(graph.pieces)], found[len(graph.pieces) :]

    def _of_hardware(self, leaf: OfHardware, of_map: Array) -> Linear:
        if not len(of_map):
            return Linear({}, leaf.values_on(self.instance.plain))
        return Linear.of(of_map[self.instance.maps[0].place_of(leaf.key)])

    def objective(self) -> tuple[Linear, Array]:
        """The user's own, in a unit (B,) that makes it about as large as a rate."""
        assert self.graph.objective is not None
        if np.any(self._typical[self.graph.objective] == np.inf):
            raise overflow()
        unit = unit_of(self._sizes[self.graph.objective]) * np.ones(self.instance.batch)
        return self._writer.write([self.graph.objective], self._given)[0].times(1 / unit), unit

    def term_units(self) -> Array:
        """How much of each searched term matters, in its own unit: (B, terms).

        Its row's bound tells, if it has one.
        """
        graph, steps = self.graph, self.graph.tape.steps
        units = np.ones((self.instance.batch, max(len(graph.searched_columns.firsts), 1)))
        bounds = {place: bound for place, _, bound in graph.rows if bound > 0}
        bounds |= {
            steps[i].arguments[0]: self._sizes[steps[i].arguments[0]]
            for i in bounds
            if steps[i].op is Op.POWER
        }
        for column, place in enumerate(graph.searched_columns.firsts):
            levels_off = steps[place].detail.measure in (Measure.INFORMATION, Measure.DISPERSION)
            units[:, column] = (
                np.minimum(bounds.get(place, 1), 1) if levels_off else bounds.get(place, self._sizes[place])
            )
        return units

    @property
    def units(self) -> Array:
        """What each row is measured in: (B, rows). An error of 1 nat is as large as the SINR itself."""
        units = np.empty_like(self.own.bounds)
        for column, (place, _, bound) in enumerate(self.graph.rows):
            term = self.graph.tape.steps[place].detail
            most = 1 if isinstance(term, Term) and term.measure is Measure.INFORMATION else np.inf
            units[:, column] = min(abs(bound), most) or unit_of(self._size_without_number(column))
        return units

    def _size_without_number(self, row: int) -> Any:
        place = self.graph.rows[row].place
        if not self.graph.lacks_number[row]:
            return self._sizes[place]
        if self.own.row_sizes is not None and self.own.row_sizes[row] > 0:
            return self.own.row_sizes[row]
        # Where it binds its two sides are equal, so the smaller one tells.
        sides, step = [0.0, 0.0], self.graph.tape.steps[place]
        for factor, argument in zip(step.detail[0], step.arguments) if step.op is Op.SUM else ():
            sides[factor > 0] += abs(factor) * self._sizes[argument]
        least = 2 * np.minimum(sides[0], sides[1])
        return np.where(least > 0, least, self._sizes[place])
