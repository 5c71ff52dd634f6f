"""The parts of a design's splits: the best for the objective that meet the rows and the floors.

The engine finds them, in a program whose only unknowns of any account are the parts.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cvxsec.form.form import Form
from cvxsec.model.objectives import Objective
from cvxsec.model.quantities import Op
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.model.tape import TapeStep
from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Kind, Linear, Rows, as_affine
from cvxsec.presolve.scalar_program import FIRST_SCALAR, maximised
from cvxsec.presolve.writer import Least, Writer
from cvxsec.rates.graph import Graph

# The share of the goal that moving a whole total costs. It settles ties, and is below every tolerance.
_PREFERENCE = 1e-7
# A smaller share of a total, or of a goal, is what the search leaves of 0.
_ROUNDING = 1e-10
# Curved functions of the parts have local optima, so the search has so many starts.
_STARTS = 9


class _Stage(NamedTuple):
    lenience: float | None  # the share of its bound by which a limit may be missed; None leaves them out
    seeks_room: bool = False  # whether the least room takes the place of the goal


# A solution meets its limits with next to nothing to spare, and a given design may not meet them at all.
_STAGES = _Stage(0), _Stage(PROMISED_FEASIBILITY / 2), _Stage(PROMISED_FEASIBILITY / 2, True), _Stage(None)


class Aim(NamedTuple):
    """What a problem asks of its rates, in the user's units."""

    objective: Objective
    weights: Array
    targets: Array | None

    @classmethod
    def of(cls, form: Form) -> "Aim":
        return cls(form.objective, form.weights, form.targets)

    def picked(self, graph: Graph, known: Mapping[TapeStep, Array], powers: Array) -> list[Array]:
        """For each split, an array (B, count). `known` has the leaves' values.

        What is spare goes to the largest weight.
        """
        designs = _Designs(self, graph, known, powers)
        corners = [np.tile(x == 0, (len(powers), 1)) + 0.0 for x in designs.ranks]
        best = designs.parts_at(corners)
        if not (best and graph.has_rates):
            return best
        is_open = (np.hstack(best).min(axis=1) >= 0) & np.hstack(best).any(axis=1)
        for stage in _STAGES:
            if len(rows := np.flatnonzero(is_open)):
                found, is_sound = designs.take(rows).improved([x[rows] for x in best], stage)
                for parts, better in zip(best, found):
                    parts[rows[is_sound]] = better[is_sound]
                is_open[rows[is_sound]] = False
        return best


class _Designs(NamedTuple):
    aim: Aim
    graph: Graph
    known: Mapping[TapeStep, Array]
    powers: Array

    def take(self, rows: Array) -> "_Designs":
        return self._replace(
            known={step: x[rows] for step, x in self.known.items()}, powers=self.powers[rows]
        )

    @property
    def ranks(self) -> list[Array]:
        """Of each split's parts: 0 for that of the largest weight, and for the first of equals."""
        weights = self.aim.weights
        by_weight = np.argsort(np.argsort(-weights, kind="stable"))
        return [by_weight if count == len(weights) else np.arange(count) for count in self.graph.counts]

    def values(self, parts: list[Array]) -> list[Any]:
        return self.graph.tape.values(
            lambda x: parts[x.detail.split][:, x.detail.place] if x.op is Op.PART else self.known[x]
        )

    def parts_at(self, shares: list[Array]) -> list[Array]:
        """A total may hold the parts of another split."""
        parts = [0 * x for x in shares]
        for _ in shares:
            values = self.values(parts)
            parts = [x * np.reshape(values[i], (-1, 1)) for x, i in zip(shares, self.graph.totals)]
        return parts

    def _goal(self, values: list[Any]) -> Array:
        if self.graph.objective is not None:
            return np.asarray(values[self.graph.objective] + 0 * self.powers)
        rates = np.transpose([values[i] + 0 * self.powers for i in self.graph.rates])
        return self.aim.objective.sense * self.aim.objective.values(self.aim.weights, rates, self.powers)

    def _limits(self, lenience: float | None) -> list[tuple[int, int, float]]:
        """Rows that the parts can move, with that share of their bounds to spare. None leaves all out."""
        if lenience is None:
            return []
        floors = zip(self.graph.rates, [] if self.aim.targets is None else self.aim.targets.tolist())
        rows = [
            *self.graph.rows[: self.graph.first_of_splits],
            *((i, 1, x) for i, x in floors if x > -np.inf),
        ]
        moved = self.graph.following_parts
        return [(i, sense, x - sense * lenience * abs(x)) for i, sense, x in rows if i in moved]

    def improved(self, corner: list[Array], stage: _Stage) -> tuple[list[Array], Array]:
        """The best parts; and whether they meet the limits."""
        limits, even = self._limits(stage.lenience), self.parts_at([0 * x + 1 / x.shape[1] for x in corner])
        values = self.values(even)
        sizes = [np.where(np.isfinite(x) & (x > 0), x, 1.0) for x in self.graph.tape.sizes(values)]
        goal = np.abs(self._goal(values))
        unit = sizes[self.graph.objective] if self.graph.objective else np.where(goal < np.inf, goal, 0)
        unit = np.where((unit > 0) & (not self.aim.objective.traits.needs_positive_rates), unit, 1)
        first = even if self.graph.curved_splits else corner
        found = self.parts_at(self._shares(values, sizes, limits, None if stage.seeks_room else unit, first))

        def judged(parts: list[Array]) -> Array:
            at = self.values(parts)
            lacks = [~(sense * (bound - at[i]) <= _ROUNDING * sizes[i]) for i, sense, bound in limits]
            lacks += [~np.isfinite(at[i] + 0 * self.powers) for i in self.graph.rates]
            return np.where(np.any(lacks, axis=0), np.nan, self._goal(at))

        ours, theirs = judged(found), judged(corner)
        stays = (theirs >= ours - _ROUNDING * unit) | np.isnan(ours)
        return [np.where(stays[:, None], x, y) for x, y in zip(corner, found)], ~np.isnan(
            np.fmax(ours, theirs)
        )

    def _shares(
        self, values: list[Any], sizes: list[Any], limits: list[Any], unit: Array | None, first: list[Array]
    ) -> list[Array]:
        """For the goal in this unit; or without one, for the least room."""
        graph, edges = self.graph, np.cumsum([0, *self.graph.counts])
        scalars, units = FIRST_SCALAR + np.arange(edges[-1]), [sizes[i] for i in graph.totals]
        rows = Rows(FIRST_SCALAR + len(scalars))

        def part(_: int, step: TapeStep) -> Least:
            return Least(
                [Linear.of(scalars[edges[step.detail.split] + step.detail.place], units[step.detail.split])]
            )

        fixed = {i: x for i, x in enumerate(values) if i not in graph.following_parts}
        writer = Writer(rows, graph.tape, sizes.__getitem__, fixed)
        written = writer.write([*graph.totals, *(i for i, _, _ in limits)], part, in_cones=True)
        each = [list(map(Linear.of, own)) for own in np.split(scalars, edges[1:-1])]
        sums = [
            Linear.total([(-1 / u, x), *((1, y) for y in own)]) for x, u, own in zip(written, units, each)
        ]
        rooms = [
            x.times(sense / sizes[i], -sense * bound / sizes[i])
            for x, (i, sense, bound) in zip(written[len(sums) :], limits)
        ]
        if unit is None and rooms:
            goal, rooms = Linear.of(rows.add(Kind.MINIMUM, as_affine(rooms))[0]), []
        else:
            costs = zip(-_PREFERENCE * np.concatenate(self.ranks), map(Linear.of, scalars))
            goal = Linear.total(
                [(0 if unit is None else 1 / unit, self._written_goal(rows, writer, part)), *costs]
            )
        rooms += [x for own in each for x in own]
        rows.add(Kind.ZERO, as_affine(sums), [1] * len(sums))
        rows.add(Kind.NON_NEGATIVE, as_affine(rooms), [1] * len(rooms))

        start = np.hstack([x / np.reshape(u, (-1, 1)) for x, u in zip(first, units)])
        found = np.split(
            maximised(rows, goal, start, _STARTS if graph.curved_splits else 1), edges[1:-1], axis=1
        )
        found = [np.where(x > _ROUNDING, x, 0) for x in found]
        return [x / np.maximum(x.sum(axis=1, keepdims=True), _ROUNDING) for x in found]

    def _written_goal(self, rows: Rows, writer: Writer, part: Any) -> Linear:
        if self.graph.objective is not None:
            return writer.write([self.graph.objective], part)[0]
        objective, weights = self.aim.objective, self.aim.weights
        rates, (unit, of_power) = writer.write(self.graph.rates, part), objective.units(1.0, 1.0)

        def given(_: int, step: TapeStep) -> Least:
            name, k = step.detail.name, step.detail.index
            number = weights[k] if name == "weight" else self.powers / of_power
            return Least([rates[k] if name == "rate" else Linear({}, number)])

        tape = objective.tape(objective.counted(weights))
        return Writer(rows, tape).write([len(tape.steps) - 1], given)[0].times(unit)
