"""Uncertain nodes as groups of matrices, and their measures as rows of a program.

A fading node has a copy for each sample. A measure there is their mean, or the mean of their worst tail
(a conditional value at risk). At one antenna, an outage of Gaussian fading needs only copies with its
moments. A ball has a node of cuts for each measure, which is the worst of those.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from cvxsec.channels.uncertainty import Ball, Fading, gaussian
from cvxsec.checks import check_snr
from cvxsec.model.leaves import Measure
from cvxsec.numerics.linalg import Array, energy
from cvxsec.numerics.rows import Affine, Kind, Linear, Rows, as_affine
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.uncertainty import Uncertainty, count_of
from cvxsec.rates.outages import chance_above
from cvxsec.rates.streams import of_information
from cvxsec.rates.uncertain import Side, sides_at

# In its unit. A sample that is given up counts as so much better than it is, which no measure can undo.
_GIVEN_UP = 1e3


class ErrorGroup(NamedTuple):
    place: int  # of the uncertain node
    sides: list[Side]
    errors: Array  # (B, copies, C, m, n)
    link_errors: Array | None = None
    shapes: Array | None = None  # of a ball
    outage: float | None = None
    is_gaussian: bool = False


class Groups:
    """The groups are nodes that follow the instance's own, which stay as the centres.

    `formula` has the exact informations, and then one for each side of each group.
    """

    def __init__(self, instance: Instance, *, has_order: bool) -> None:
        self.instance, self.carriers, formula = instance, instance.carriers, instance.leaves
        self.centres, self.groups = instance.gains.shape[1], list[ErrorGroup]()
        kinds = instance.uncertainty.kinds if instance.uncertainty else {}
        for place, kind in kinds.items():
            if sides := [x for x in sides_at(formula, place) if instance.is_aimed_at[x[0]]]:
                self.groups += (
                    self._of_ball(place, kind, sides)
                    if isinstance(kind, Ball)
                    else self._of_fading(place, kind, sides)
                )
        self.sides = [(g, side) for g, group in enumerate(self.groups) for side in group.sides]
        exact = np.flatnonzero(~(np.isin(formula.nodes, list(kinds)) & instance.is_aimed_at))
        of = np.array([*exact, *(i for _, (i, _) in self.sides)], int)
        signs = np.array([0] * len(exact) + [side for _, (_, side) in self.sides])
        self.measures = np.zeros(len(of), int) if formula.measures is None else formula.measures[of]
        # Over a ball, the other measures are bounded through the information.
        is_cut = np.array([False] * len(exact) + [self.groups[g].shapes is not None for g, _ in self.sides])
        self.formula = replace(
            formula,
            measures=np.where(is_cut & (self.measures != Measure.POWER), Measure.INFORMATION, self.measures),
            nodes=np.array([*formula.nodes[exact], *(self.centres + g for g, _ in self.sides)], int),
            wanted=formula.wanted[of],
            interference=formula.interference[of],
            pieces=formula.pieces[:, of] * (formula.pieces[:, of] * signs <= 0),
            ordered=formula.ordered[of]
            if has_order and formula.ordered is not None
            else np.zeros(len(of), bool),
        )
        self.owners = np.array([*range(self.centres), *(x.place for x in self.groups)])
        self.copies = np.array([1] * self.centres + [x.errors.shape[1] for x in self.groups])
        self.is_gaussian = np.array([False] * self.centres + [x.is_gaussian for x in self.groups])
        self._members = np.where(self.is_gaussian, 1, self.copies)
        is_mean = [True] * self.centres + [x.shapes is None and x.outage is None for x in self.groups]
        self.weights, self._by_slot = (
            np.full((1, self.carriers, len(of)), 1 / self.carriers),
            np.zeros(len(of), bool),
        )
        if (own := instance.in_basis) is not None and own.graph.searched_terms:
            columns = own.graph.searched_columns
            self.weights = own.graph.carrier_weights(columns.firsts, own.noises)[..., of]
            self._by_slot = columns.is_apart[of]
        elif instance.durations is not None:
            self.weights = np.tile(instance.durations[:, None], (1, 1, len(of)))
        is_tilted = (self.weights != self.weights[:, :1]).any(axis=(0, 1))
        self.is_apart = np.tile(~np.array(is_mean)[self.formula.nodes] | is_tilted | self._by_slot, 2)
        sizes = np.where(self.is_apart, self.carriers * np.tile(self._members[self.formula.nodes], 2), 1)
        self.firsts = np.concatenate([[0], sizes.cumsum()])

    @property
    def uncertainty(self) -> Uncertainty:
        assert self.instance.uncertainty is not None
        return self.instance.uncertainty

    def _of_ball(self, place: int, ball: Ball, sides: list[Side]) -> list[ErrorGroup]:
        """The first cuts are random points of the boundary."""
        shapes = self.uncertainty.shapes(place)
        errors = gaussian(np.random.default_rng(0), (count_of(ball), 1, ball.shape[0], shapes.shape[-1]))
        errors = (errors / np.sqrt(energy(errors))[..., None, None]) @ shapes[:, None]
        return [ErrorGroup(place, [side], errors, shapes=shapes) for side in sides]

    def _of_fading(self, place: int, fading: Fading, sides: list[Side]) -> list[ErrorGroup]:
        errors, link_errors = self.uncertainty.samples(place)
        check_snr(errors)
        return [
            ErrorGroup(
                place, sides, errors, link_errors, None, fading.outage, self.uncertainty.is_gaussian(place)
            )
        ]

    @property
    def values(self) -> int:
        """How many values the log-dets have."""
        return int(self.firsts[-1])

    def channels(self, centres: Array) -> Array:
        """All copies of all nodes, from the centres (B, nodes, C, m, n)."""
        own = [centres[:, x.place, None] + _padded(x.errors, centres.shape[-2]) for x in self.groups]
        return np.concatenate([centres, *own], axis=1)

    @property
    def link_errors(self) -> dict[int, Array]:
        """By the program's node."""
        each = enumerate(self.groups, self.centres)
        return {node: x.link_errors for node, x in each if x.link_errors is not None}

    def levels(self) -> tuple[Array, Array]:
        """The terms at Gaussian nodes, and their scores (B, terms x C)."""
        terms, scores = [], [np.zeros((self.instance.batch, 0))]
        for term, (g, side) in enumerate(self.sides, len(self.formula.nodes) - len(self.sides)):
            if (group := self.groups[g]).is_gaussian:
                usual = -ndtri(chance_above(group.outage or 0, side[1]))
                own = self.uncertainty.scores.get(side, np.full((len(group.errors), self.carriers), np.nan))
                terms.append(term)
                scores.append(np.where(np.isfinite(own), own, usual))
        return np.array(terms, int), np.hstack(scores)

    def lower(self, rows: Rows, units: Array | None) -> tuple[list[list[Linear]], dict[str, Any]]:
        """Adds the minima. Gives the formula's pieces, by slot if they are apart, and the balls' arrays.

        `units` (B, terms) says how much of each of a graph's terms matters. By default that is a nat.
        """
        count, balls, shapes, measures = len(self.formula.nodes), [], [], []
        for term, own in enumerate([None] * (count - len(self.sides)) + self.sides):
            firsts, weights = self.firsts[[term, term + count]], self.weights[:, :, term].T
            group = own and self.groups[own[0]]
            if not self.is_apart[term]:
                measures.append([_difference(firsts).times(weights[0] * self.carriers)])
                continue
            if (
                own is None
                or group is None
                or group.is_gaussian
                or (group.shapes is None and group.outage is None)
            ):
                copies = self._members[self.formula.nodes[term]]
                each = [_difference(firsts + i) for i in range(copies * self.carriers)]
                measures.append(self._totals(term, weights.repeat(copies, axis=0) / copies, each))
                continue
            side = own[1]
            if group.shapes is not None:
                balls.append((term, term + count, group.place, side[1], len(rows.operations)))
                shapes.append(group.shapes)
            unit = (
                np.ones(1)
                if units is None
                else units[:, side[0]] / (weights[0] if self._by_slot[term] else weights.sum(axis=0))
            )
            is_bounded = self.measures[term] != self.formula.measures[term]  # type: ignore[index]
            if is_bounded:
                unit = np.minimum(unit ** (0.5 if Measure(self.measures[term]).adds_up else 1), 1)
            worst = [Linear.of(x, -side[1] * unit) for x in self._add_minima(rows, group, side, firsts, unit)]
            if is_bounded:
                worst = self._through_information(rows, term, group, side, worst)
            measures.append(self._totals(term, weights, worst))
        pieces = []
        for row in self.formula.pieces:
            by_slot = zip(*(measures[i] for i in np.flatnonzero(row)))
            pieces.append([Linear.total(zip(row[row != 0], x)) for x in by_slot] or [Linear({})])
        if not balls:
            return pieces, {}
        names = "ball_with", "ball_without", "ball_centres", "ball_sides", "ball_operations"
        return pieces, dict(zip(names, np.array(balls).T)) | {"ball_shapes": np.stack(shapes, axis=1)}

    def _totals(self, term: int, weights: Array, values: list[Linear]) -> list[Linear]:
        """Over all carriers, or over each slot's."""
        size = len(values) // (self.carriers if self._by_slot[term] else 1)
        weighted = list(zip(weights[:, 0].tolist() if weights.shape[1] == 1 else weights, values))
        return [Linear.total(weighted[i : i + size]) for i in range(0, len(values), size)]

    def _through_information(
        self, rows: Rows, term: int, group: ErrorGroup, side: Side, worst: list[Linear]
    ) -> list[Linear]:
        streams = min(group.errors.shape[3], int(self.instance.most_streams @ self.formula.wanted[term]))
        a, b, c = of_information(self.measures[term], side[1], streams)
        places = rows.add(
            Kind.EXPONENT, as_affine([x.times(c) for x in worst]), [1] * len(worst), parameter=1.0
        )
        return [Linear.total([(a, x), (b, Linear.of(place))]) for x, place in zip(worst, places)]

    def _add_minima(self, rows: Rows, group: ErrorGroup, side: Side, firsts: Array, unit: Array) -> Array:
        """For each carrier, the information's worst over the copies, signed so that more is better."""
        copies = group.errors.shape[1]
        size = copies * self.carriers
        usual = 1 if group.outage is None else usual_tail(group.outage, copies)
        arguments = Affine(
            np.full(size, 2),
            (firsts + np.arange(size)[:, None]).ravel(),
            np.tile([-1.0, 1.0], (1, size)) * side[1] / unit[:, None],
            _GIVEN_UP * self.uncertainty.given_up.get(side, np.zeros((1, size))),
        )
        tail = self.uncertainty.tails.get(side, usual)
        return rows.add(Kind.MINIMUM, arguments, [copies] * self.carriers, parameter=tail)


def _difference(firsts: Array) -> Linear:
    return Linear({int(firsts[0]): 1.0, int(firsts[1]): -1.0})


def usual_tail(outage: float, samples: int) -> int:
    """How many of the worst have the level at the outage as their mean, if they fall off exponentially."""
    return int(np.clip(np.e * outage * samples, 1, samples))


def _padded(errors: Array, height: int) -> Array:
    return np.pad(errors, [(0, 0)] * 3 + [(0, height - errors.shape[3]), (0, 0)])
