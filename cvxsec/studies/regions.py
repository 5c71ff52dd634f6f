"""The secrecy rate region."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxsec.errors import InvalidInputError
from cvxsec.model import checks
from cvxsec.model.frozen import Frozen
from cvxsec.model.linalg import Array
from cvxsec.model.solution import Solution, Status
from cvxsec.problem import Problem
from cvxsec.problem.batch import solve_or_raise
from cvxsec.problem.options import Options
from cvxsec.problem.prepare import order_theorem_holds
from cvxsec.problem.runtime import progress_bar
from cvxsec.problem.single import best_of
from cvxsec.problem.translate import warn_about
from cvxsec.studies.common import numbered, study_options
from cvxsec.studies.schedules import Mixer
from cvxsec.studies.weight_mesh import Node, WeightMesh


class Region(Frozen):
    """Points on the boundary of a rate region. The region is their convex hull and all below it.

    Attributes:
        rates: a row of K rates, in nats, for each point. For K = 2 they follow the boundary.
        weights: the weights that gave each point; each row adds up to 1.
        solutions: the solution behind each point.
        problem: the problem.
    """

    rates: Array
    weights: Array
    solutions: tuple[Solution, ...]
    problem: Problem
    _options: Options

    def __init__(self, problem: Problem, solutions: Sequence[Solution], options: Options) -> None:
        """Regions come from `rate_region`; do not make them yourself."""
        rates = checks.read_only(np.array([solution.rates for solution in solutions]))
        weights = checks.read_only(np.array([solution.problem.weights for solution in solutions]))
        self._set(problem=problem, solutions=tuple(solutions), rates=rates, weights=weights, _options=options)

    @property
    def table(self) -> pd.DataFrame:
        """A row a point, with its weights, rates, weighted sum rate, order, status and gap."""
        rows = (
            numbered("weight", solution.problem.weights)
            | numbered("rate", solution.rates)
            | {
                "weighted_sum_rate": solution.weighted_sum_rate,
                "order": solution.order,
                "status": str(solution.status),
            }
            | {"gap": solution.gap, "achievable": solution.achievable}
            for solution in self.solutions
        )
        return pd.DataFrame(rows)

    @cached_property
    def _bounds(self) -> Array:
        return np.array([solution.upper_bound for solution in self.solutions])

    def contains(self, rates: Any) -> Any:
        """Whether K rates in nats are in the region; for rows of rates, an array.

        Each rate may be off by the solves' tolerance, as a share of the most that its receiver can get.
        Rates between the points' hull and the true boundary are decided by further solves.
        """
        array = checks.numeric_array(rates, "rates")
        if np.iscomplexobj(array) or array.ndim not in (1, 2) or array.shape[-1] != self.rates.shape[1]:
            raise InvalidInputError(
                f"rates must be {self.rates.shape[1]} real numbers, or rows of them, not shape {array.shape}."
            )
        if array.ndim == 2:
            return np.array([self.contains(row) for row in array])
        # Each receiver is judged on its own scale, since one may be far weaker than another.
        sizes = np.abs(self.rates).max(axis=0)
        allowance = self._options.tol * sizes
        targets = np.maximum(array - allowance, 0)
        beyond = self.weights @ targets > self._bounds + 1e-15 * sizes.max()
        if (array < -allowance).any() or beyond.any():
            return False
        mixer = Mixer(self.problem, replace(self._options, progress=False), self.solutions)
        return not targets.any() or bool(mixer.best_share(targets).value >= 0)

    def __repr__(self) -> str:
        proved = sum(solution.status == Status.OPTIMAL for solution in self.solutions)
        largest = np.round(self.rates.max(axis=0), 4).tolist()
        return f"Region({len(self.rates)} points, {proved} proved optimal, largest rates {largest} nats)"


def rate_region(problem: Problem, points: int = 101, **options: Any) -> Region:
    """Trace the boundary of the rate region, with more points where it bends.

    The problem's weights play no part. Each point uses the best order for its weights, or the problem's
    order if it fixed one. Tied weights give a corner for each order, and time sharing fills the faces
    between them.

    Args:
        problem: the channel and the constraints.
        points: how many points to find. All corners are included even if they are more.
        options: those of `Problem.solve`.
    """
    checked, count = study_options(problem, options), problem.channel.n_receivers
    points = checks.integer(points, "points")
    fixed = problem._stated_order if isinstance(problem._stated_order, tuple) else None
    if fixed is None:
        checks.all_orders_allowed(count, "rate_region")
    mesh, solved, deadline = WeightMesh(count, fixed), dict[Node, Solution](), checked.deadline()

    def length(first: Node, second: Node) -> float:
        return sum((a - b) ** 2 for a, b in zip(first.weights, second.weights))

    def bend(first: Node, second: Node) -> float:
        # This bounds how far the boundary can bulge beyond the chord between the two points.
        bulge = np.subtract(first.weights, second.weights) @ (solved[first].rates - solved[second].rates)
        return (
            abs(bulge)
            + 1e-9 * length(first, second) * abs(solved[first].weighted_sum_rate)
            + 1e-300 * length(first, second)
        )

    while count > 1 and (missing := points // 6 - len(mesh.nodes())) > 0:
        mesh.refine(min(missing, len(mesh.nodes())), length)
    with progress_bar(checked.progress, max(points, len(mesh.nodes())), "points") as bar:
        while fresh := [node for node in mesh.nodes() if node not in solved]:
            solved.update(
                zip(
                    fresh,
                    _solve_nodes(
                        problem, fresh, fixed is None, replace(checked.until(deadline), progress=False)
                    ),
                )
            )
            bar.update(len(fresh))
            if len(solved) < points:
                mesh.refine(min(points - len(solved), len(solved)), bend)
    nodes = sorted(solved, key=lambda node: (node.weights, tuple(-k for k in node.order)))
    solutions = [solved[node] for node in nodes]
    warn_about(solutions)
    return Region(problem, solutions, checked)


def _solve_nodes(problem: Problem, nodes: list[Node], any_order: bool, options: Options) -> list[Solution]:
    solutions = solve_or_raise([problem._reweighted(node.weights, node.order) for node in nodes], options)
    if any_order and not order_theorem_holds(problem):
        unproved = [i for i, solution in enumerate(solutions) if solution.status != Status.OPTIMAL]
        rivals = solve_or_raise([problem._reweighted(nodes[i].weights, "best") for i in unproved], options)
        for index, rival in zip(unproved, rivals):
            solutions[index] = best_of([solutions[index], rival], options.tol)
    return solutions
