"""A mesh on the simplex of weights, refined by halving edges."""

from collections.abc import Callable
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np


class Node(NamedTuple):
    weights: tuple[float, ...]
    order: tuple[int, ...]


Edge = tuple[Node, Node]


class WeightMesh:
    """Cells in which one order is used throughout, so that the rates vary continuously in each.

    Without a fixed order there is a first cell for each order, holding the weights that descend in it.
    Tied weights lie on the cells' shared faces, and so appear once for each order of the tie.
    """

    def __init__(self, count: int, fixed_order: tuple[int, ...] | None) -> None:
        self._is_fixed = fixed_order is not None
        self.cells: list[tuple[tuple[int, ...], tuple[Node, ...]]] = []
        for order in [fixed_order] if fixed_order else permutations(range(count)):
            groups = [[k] for k in order] if fixed_order else [order[: size + 1] for size in range(count)]
            corners = (self._node(np.isin(np.arange(count), group) / len(group), order) for group in groups)
            self.cells.append((order, tuple(corners)))

    def _node(self, weights: np.ndarray, order: tuple[int, ...]) -> Node:
        if not self._is_fixed:
            # The order among receivers without weight makes no new point.
            served = [k for k in order if weights[k] > 0]
            order = (*served, *sorted(set(order) - set(served)))
        return Node(tuple(weights.tolist()), order)

    def nodes(self) -> list[Node]:
        return list(dict.fromkeys(node for _, cell in self.cells for node in cell))

    def refine(self, count: int, score: Callable[[Node, Node], float]) -> None:
        """Halve up to `count` edges with the highest scores.

        Halving about quarters a score, so edges below a quarter of the highest wait for a later round.
        """
        holders: dict[Edge, set[int]] = {}

        def register(index: int) -> None:
            for edge in combinations(sorted(self.cells[index][1]), 2):
                holders.setdefault(edge, set()).add(index)

        for index in range(len(self.cells)):
            register(index)
        scores = {edge: score(*edge) for edge in holders}
        ranked = sorted(scores, key=lambda edge: -scores[edge])
        # A jump in the rates keeps its score, and must not leave each round with one edge.
        urgent = max(sum(4 * value > scores[ranked[0]] for value in scores.values()), len(ranked) // 5, 1)
        for edge in ranked[: min(count, urgent)]:
            middle = (np.array(edge[0].weights) + edge[1].weights) / 2
            for index in sorted(holders[edge]):
                order, cell = self.cells[index]
                if edge[0] in cell and edge[1] in cell:
                    node = self._node(middle, order)
                    self.cells[index], other = (
                        (order, tuple(node if x == end else x for x in cell)) for end in edge
                    )
                    self.cells.append(other)
                    register(len(self.cells) - 1)
