"""What an instance knows of its problem's graph. With one, all signals and nodes keep the user's numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxsec.model.leaves import Gauged, Measure, Term, Trace
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.parts import Aim
from cvxsec.rates.graph import Graph


@dataclass(frozen=True, eq=False)
class InBasis:
    graph: Graph
    aim: Aim
    basis: Array  # (n_t, n)
    noises: Array  # (B, nodes, C)
    bounds: Array  # (B, rows): those that the engine aims at
    readouts: tuple[
        tuple[Array, Array], ...
    ]  # each epigraph's value, as some auxiliary values and their factors
    row_sizes: Array | None  # (rows,): the terms of each at an earlier design

    @classmethod
    def of(
        cls, graph: Graph, aim: Aim, basis: Array, noises: Array, readouts: Any, row_sizes: Array | None
    ) -> "InBasis":
        bounds = np.tile([x.bound for x in graph.rows], (len(noises), 1)) + 0.0
        return cls(graph, aim, basis, noises, bounds, tuple(readouts), row_sizes)

    def take(self, rows: Array) -> "InBasis":
        return replace(self, noises=self.noises[rows], bounds=self.bounds[rows])


def heard_by(graph: Graph) -> list[Array] | None:
    """The rows that its leaves on the covariances hear; None if power that nothing hears can help."""
    found = []
    for place, leaf in graph.on_covariances.items():
        side = graph.tape.steps[place].side
        if isinstance(leaf, Trace):
            rows, only_costs = leaf.rows, side != 0 and bool((side * leaf.signs <= 0).all())
        elif isinstance(leaf, Gauged):
            rows, only_costs = leaf.limit.rows, side < 0 and leaf.limit.is_upper_limit
        else:
            continue
        if rows is None and not only_costs:
            return None
        found += [] if rows is None else [rows]
    return found


def needs_rank(graph: Graph) -> bool:
    return any(isinstance(x, Gauged) and not x.limit.is_upper_limit for x in graph.on_covariances.values())


def floors(graph: Graph) -> list[tuple[Term, float]]:
    """The rows that ask an information or an SINR of a node, each with about the nats that it takes."""
    asked = ((graph.tape.steps[x.place].detail, x.bound) for x in graph.rows if x.sense > 0 and x.bound > 0)
    return [
        (term, float(np.log1p(bound)) if term.measure else bound)
        for term, bound in asked
        if isinstance(term, Term) and term.measure <= Measure.SINR
    ]
