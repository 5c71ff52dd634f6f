"""The parts of a design's splits: the best for the objective that meet the rows and the targets."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from cvxsec.errors import InvalidInputError
from cvxsec.model.cases import cases
from cvxsec.model.leaves import Input
from cvxsec.model.objectives import Objective
from cvxsec.model.quantities import Op, Quantity, as_quantity, combined, leaf
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.model.tape import Tape, TapeStep
from cvxsec.numerics.linalg import Array
from cvxsec.rates.graph import Graph

# The search ends at this share of the objective, and its rows hold to this share of their sizes.
_ACCURACY = 1e-12
# Curved functions of the parts have local optima, so the search also starts from so many random shares.
_RANDOM_STARTS = 8
# Two starts whose goals differ by this share have found the same.
_SAME_GOAL = 1e-10


class Aim(NamedTuple):
    """What a problem asks of its rates, in the user's units."""

    objective: Objective
    weights: Array
    targets: Array | None


def picked(graph: Graph, known: Mapping[TapeStep, Array], aim: Aim, powers: Array) -> list[Array]:
    """For each split, an array (B, count). `known` has the leaves' values.

    The search starts with all at the largest weight and moves no more than it must, so what is spare stays
    there. Another start counts only if it does better.
    """
    parts = [np.zeros((len(powers), count)) for count in graph.counts]
    for _ in parts:
        values = graph.tape.values(
            lambda x: parts[x.detail.split][:, x.detail.place] if x.op is Op.PART else known[x]
        )
        totals = [np.array(values[i]) for i in graph.totals]
        for own, total in zip(parts, totals):
            own[:, aim.weights.argmax() if len(aim.weights) == own.shape[1] else 0] = total
    for row in range(len(powers)) if parts and graph.is_searched else ():
        corner = np.concatenate([x[row] for x in parts])
        if corner.min() >= 0 and corner.any():
            best = _best(graph, {step: x[row] for step, x in known.items()}, aim, powers[row], corner)
            for own, found in zip(parts, np.split(best, np.cumsum(graph.counts)[:-1])):
                own[row] = found
    return parts


def _best(graph: Graph, known: Mapping[TapeStep, float], aim: Aim, power: float, corner: Array) -> Array:
    firsts = np.cumsum([0, *graph.counts]).tolist()
    unknowns = [leaf(Input("part", i)) for i in range(firsts[-1])]
    try:
        values = graph.tape.values(
            lambda x: unknowns[firsts[x.detail.split] + x.detail.place] if x.op is Op.PART else known[x]
        )
        rates, counted = (
            [as_quantity(values[i], "") for i in graph.rates],
            np.flatnonzero(aim.objective.counted(aim.weights)),
        )
        if graph.objective is None:
            goal = aim.objective.quantity(
                [rates[k] for k in counted], aim.weights[counted].tolist(), as_quantity(power, "")
            )
        else:
            goal = as_quantity(values[graph.objective], "")
        rooms = [
            (x.sense * (values[x.place] - x.bound), abs(x.bound)) for x in graph.rows[: graph.first_of_splits]
        ]
        rooms += [(x - t, t) for x, t in zip(rates, [] if aim.targets is None else aim.targets.tolist())]
        limits = [
            (x, size)
            for room, size in rooms
            if isinstance(room, Quantity)
            for x in cases(room)
            if x.low < 0 and x.constant is None
        ]
        sums = [
            combined((1, x) for x in unknowns[a:b]) - values[i]
            for a, b, i in zip(firsts, firsts[1:], graph.totals)
        ]
        search = _Search(cases(goal), sums, limits, np.add.reduceat(corner, firsts[:-1]).repeat(graph.counts))
    except InvalidInputError:
        # The design is outside the objective's domain, whatever its parts.
        return corner
    starts = [x for x in _starts(graph, corner / search.units) if np.isfinite(search.at(x)[1]).all()]
    starts = starts if graph.curved_splits else starts[:1]
    # A solution meets its limits with next to nothing to spare, and a given design may not meet them at all.
    for lenience in 0, PROMISED_FEASIBILITY / 2, None:
        if found := [x for start in starts if (x := search.run(start, lenience)) is not None]:
            goals = np.array([search.at(x)[0][search.goals].min() for x in found])
            return np.asarray(
                found[np.argmax(goals >= goals.max() - _SAME_GOAL * abs(goals.max()))] * search.units
            )
    return corner


def _starts(graph: Graph, corner: Array) -> list[Array]:
    """As shares of each split's total."""
    if not graph.curved_splits:
        return [corner, 1 / np.repeat(graph.counts, graph.counts)]
    generator = np.random.default_rng(0)
    drawn = np.hstack([generator.dirichlet(np.ones(count), _RANDOM_STARTS) for count in graph.counts])
    return [corner, 1 / np.repeat(graph.counts, graph.counts), *drawn]


class _Search:
    """Maximises the least of the goals, where the sums are 0 and no limit is negative.

    Parts are in their units.
    """

    def __init__(
        self, goals: list[Quantity], sums: list[Quantity], limits: list[tuple[Quantity, float]], totals: Array
    ) -> None:
        self.tape, self.units = Tape(), np.where(totals > 0, totals, totals.max())
        listed = [*sums, *goals, *(x for x, _ in limits)]
        self.places = [self.tape.add(x, 1, is_any_side=True) for x in listed]
        self.sums, self.goals = slice(len(sums)), slice(len(sums), len(sums) + len(goals))
        self.sizes = np.array([0] * self.goals.stop + [size for _, size in limits])
        self.seeds = {place: np.equal(self.places, place) * 1.0 for place in self.places}
        self._last: tuple[bytes, Any] = b"", None

    def at(self, x: Array) -> tuple[Array, Array]:
        """The functions and their Jacobian."""
        if self._last[0] != x.tobytes():
            parts, jacobian = x * self.units, np.zeros((len(self.places), len(x)))
            values = self.tape.values(lambda step: parts[step.detail.index])
            for step, slopes in zip(self.tape.steps, self.tape.adjoints(values, self.seeds)):
                if step.op is Op.LEAF:
                    jacobian[:, step.detail.index] += slopes
            self._last = x.tobytes(), (np.array([values[i] for i in self.places]), jacobian * self.units)
        return self._last[1]  # type: ignore[no-any-return]

    def run(self, start: Array, lenience: float | None) -> Array | None:
        """The limits may fall short by this share of their sizes; or with None they are left out."""
        first, slopes = self.at(start)
        scales, is_goal = np.abs(slopes).max(axis=1), np.zeros(len(first))
        scales[self.goals], is_goal[self.goals] = scales[self.goals].max(), 1
        scales = np.where(scales > 0, scales, 1)
        shifts = (lenience or 0) * self.sizes - is_goal * first[self.goals].min()
        others = slice(self.goals.start, self.goals.stop if lenience is None else None)

        def rows(z: Array, own: slice) -> Array:
            return np.asarray(((self.at(z[:-1])[0] + shifts) / scales - is_goal * z[-1])[own])

        def jacobian(z: Array, own: slice) -> Array:
            return np.column_stack([self.at(z[:-1])[1] / scales[:, None], -is_goal])[own]

        last = np.eye(len(start) + 1)[-1]
        constraints = [
            {"type": kind, "fun": rows, "jac": jacobian, "args": (own,)}
            for kind, own in (("eq", self.sums), ("ineq", others))
        ]
        bounds = [(0, None)] * len(start) + [(None, None)]
        z = minimize(
            lambda z: -z[-1],
            [*start, 0],
            method="SLSQP",
            jac=lambda _: -last,
            bounds=bounds,
            constraints=constraints,
            tol=_ACCURACY,
        ).x
        limits = rows(np.append(z[:-1], 0), slice(self.goals.stop, None))
        is_sound = np.abs(rows(np.append(z[:-1], 0), self.sums)).max() <= _ACCURACY
        is_sound &= np.isfinite(self.at(z[:-1].clip(0))[0]).all()
        return z[:-1].clip(0) if is_sound and (lenience is None or (limits >= -_ACCURACY).all()) else None
