"""The secrecy rate region."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxsec import checks
from cvxsec.certificates.verdict import Status
from cvxsec.errors import InvalidInputError
from cvxsec.form.orders import chooses_order, falling_weights_are_best, order_matters
from cvxsec.frozen import Frozen
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.judging import best_of
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_or_raise
from cvxsec.problem.report import warn_about
from cvxsec.problem.runtime import progress_bar
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import reweighted
from cvxsec.studies.common import numbered, study_options, weighted_sum_only
from cvxsec.studies.schedules import Mixer
from cvxsec.studies.weight_mesh import Node, WeightMesh


@dataclass(frozen=True, eq=False, repr=False)
class Region(Frozen):
    """Points on the boundary of a rate region. The region is their convex hull and all below it.

    Regions come from `rate_region`; do not make them yourself.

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
    checked, count = study_options(problem, options), len(problem.weights)
    points = checks.integer(points, "points")
    weighted_sum_only("rate_region", problem)
    fixed = problem.form.order if isinstance(problem.form.order, tuple) else None
    if not order_matters(problem.form.model, problem.form.eavesdroppers):
        fixed = fixed or tuple(range(count))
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
    rates, weights = np.array([[x.rates, x.problem.weights] for x in solutions]).swapaxes(0, 1)
    return Region(checks.read_only(rates), checks.read_only(weights), tuple(solutions), problem, checked)


def _solve_nodes(problem: Problem, nodes: list[Node], any_order: bool, options: Options) -> list[Solution]:
    # An order that suits the weights may miss the targets, so those are left to choose it.
    has_order = problem.model is None and not chooses_order(problem.form)
    solutions = solve_or_raise(
        [reweighted(problem, x.weights, x.order if has_order else None) for x in nodes], options
    )
    if any_order and has_order and not falling_weights_are_best(problem.form):
        unproved = [i for i, solution in enumerate(solutions) if solution.status != Status.OPTIMAL]
        rivals = solve_or_raise([reweighted(problem, nodes[i].weights, "best") for i in unproved], options)
        for index, rival in zip(unproved, rivals):
            solutions[index] = best_of([solutions[index], rival], options.tol)
    return solutions
