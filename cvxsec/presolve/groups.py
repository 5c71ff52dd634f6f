"""Uncertain nodes as groups of matrices, and their informations as rows of a program.

A fading node has a copy for each sample. An information there is their mean, or the mean of their worst tail
(a conditional value at risk). A ball has a node of cuts for each information, which is the worst of those.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxsec.model.checks import check_snr
from cvxsec.model.uncertainty import Ball, Fading, gaussian
from cvxsec.numerics.linalg import Array, energy
from cvxsec.numerics.rows import Affine, Kind, Rows
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.uncertainty import count_of
from cvxsec.rates.uncertain import Side, sides_at

# In nats. A sample that is given up counts as so much better than it is, which no information can undo.
_GIVEN_UP = 1e3


class Group(NamedTuple):
    place: int  # of the uncertain node
    sides: list[Side]
    errors: Array  # (B, copies, C, m, n)
    link_errors: Array | None = None
    shapes: Array | None = None  # of a ball
    outage: float | None = None


class Groups:
    """The groups are nodes that follow the instance's own, which stay as the centres.

    `formula` has the exact informations, and then one for each side of each group.
    """

    def __init__(self, instance: Instance, *, has_order: bool) -> None:
        assert instance.uncertainty is not None
        self.uncertainty, self.carriers, formula = instance.uncertainty, instance.carriers, instance.formula
        self.centres, self.groups = instance.gains.shape[1], list[Group]()
        for place, kind in self.uncertainty.kinds.items():
            if sides := sides_at(formula, place):
                self.groups += (
                    self._of_ball(place, kind, sides)
                    if isinstance(kind, Ball)
                    else self._of_fading(place, kind, sides)
                )
        self.sides = [(g, side) for g, group in enumerate(self.groups) for side in group.sides]
        exact = np.flatnonzero(~np.isin(formula.nodes, list(self.uncertainty.kinds)))
        of = np.array([*exact, *(i for _, (i, _) in self.sides)], int)
        signs = np.array([0] * len(exact) + [side for _, (_, side) in self.sides])
        self.formula = replace(
            formula,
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
        is_mean = [True] * self.centres + [x.shapes is None and x.outage is None for x in self.groups]
        self.is_apart = np.tile(~np.array(is_mean)[self.formula.nodes], 2)
        sizes = np.where(self.is_apart, self.carriers * np.tile(self.copies[self.formula.nodes], 2), 1)
        self.firsts = np.concatenate([[0], sizes.cumsum()])

    def _of_ball(self, place: int, ball: Ball, sides: list[Side]) -> list[Group]:
        """The first cuts are random points of the boundary."""
        shapes = self.uncertainty.shapes(place)
        errors = gaussian(np.random.default_rng(0), (count_of(ball), 1, ball.shape[0], shapes.shape[-1]))
        errors = (errors / np.sqrt(energy(errors))[..., None, None]) @ shapes[:, None]
        return [Group(place, [side], errors, shapes=shapes) for side in sides]

    def _of_fading(self, place: int, fading: Fading, sides: list[Side]) -> list[Group]:
        errors, link_errors = self.uncertainty.samples(place)
        check_snr(errors)
        return [Group(place, sides, errors, link_errors, outage=fading.outage)]

    @property
    def values(self) -> int:
        """How many values the log-dets have."""
        return int(self.firsts[-1])

    def channels(self, centres: Array) -> Array:
        """All copies of all nodes, from the centres (B, nodes, C, m, n)."""
        own = [centres[:, x.place, None] + _padded(x.errors, centres.shape[-2]) for x in self.groups]
        return np.concatenate([centres, *own], axis=1)

    def link_errors(self, height: int) -> dict[int, Array]:
        """By the first of the copies that they belong to."""
        firsts = self.copies.cumsum()[self.centres - 1 :].tolist()
        return {
            i: _padded(x.link_errors, height)
            for i, x in zip(firsts, self.groups)
            if x.link_errors is not None
        }

    def lower(self, rows: Rows) -> tuple[Array, dict[str, Any]]:
        """Adds the minima, and then the pieces. Gives the pieces' places, and the arrays of the balls."""
        pieces, count = self.formula.pieces, len(self.formula.nodes)
        means = np.flatnonzero(~self.is_apart[:count])
        columns, entries = (
            [self.firsts[means], self.firsts[means + count]],
            [pieces[:, means], -pieces[:, means]],
        )
        balls, shapes = [], []
        for term, (g, side) in enumerate(self.sides, count - len(self.sides)):
            if not self.is_apart[term]:
                continue
            group = self.groups[g]
            if group.shapes is not None:
                balls.append((term, term + count, group.place, side[1], len(rows.operations)))
                shapes.append(group.shapes)
            columns.append(self._add_minima(rows, group, side, self.firsts[[term, term + count]]))
            entries.append(np.abs(pieces[:, [term] * self.carriers]) / self.carriers)
        rows.minima.clear()
        places = rows.add(
            Kind.AFFINE, Affine.of_matrix(sp.csr_array(np.hstack(entries)), np.concatenate(columns))
        )
        if not balls:
            return places, {}
        names = "ball_with", "ball_without", "ball_centres", "ball_sides", "ball_operations"
        return places, dict(zip(names, np.array(balls).T)) | {"ball_shapes": np.stack(shapes, axis=1)}

    def _add_minima(self, rows: Rows, group: Group, side: Side, firsts: Array) -> Array:
        """For each carrier, the information's worst over the copies, signed so that more is better."""
        copies = group.errors.shape[1]
        size = copies * self.carriers
        usual = 1 if group.outage is None else usual_tail(group.outage, copies)
        arguments = Affine(
            np.full(size, 2),
            (firsts + np.arange(size)[:, None]).ravel(),
            np.tile([-1.0, 1.0], (1, size)) * side[1],
            _GIVEN_UP * self.uncertainty.given_up.get(side, np.zeros((1, size))),
        )
        tail = self.uncertainty.tails.get(side, usual)
        return rows.add(Kind.MINIMUM, arguments, [copies] * self.carriers, parameter=tail)


def usual_tail(outage: float, samples: int) -> int:
    """How many of the worst have the level at the outage as their mean, if they fall off exponentially."""
    return int(np.clip(np.e * outage * samples, 1, samples))


def _padded(errors: Array, height: int) -> Array:
    return np.pad(errors, [(0, 0)] * 3 + [(0, height - errors.shape[3]), (0, 0)])
