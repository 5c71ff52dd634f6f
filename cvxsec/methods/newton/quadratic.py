"""The second-order model of the merit function in the factors.

For a term ld(F, U U^H) with whitened channel Y and Z = Y U, a step D with E = Y D changes it by

    2 Re tr(Z^H E) + |E|^2 - |E Z^H + Z E^H|^2 / 2 + ...

So the curvature is a matrix for each block, plus a few rows for each term and one for each tied piece.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxsec.methods.newton.merit import Local, Merit
from cvxsec.methods.newton.objective import Slopes
from cvxsec.methods.settings import Newton
from cvxsec.numerics.linalg import Array, energy, flatten, trace
from cvxsec.presolve.bend import Bend
from cvxsec.presolve.feasible_set import Point
from cvxsec.rates.terms import Expansion, LogDetTerms


class NewtonStep(NamedTuple):
    step: Array  # (B, N)
    damping: Array  # (B,): raised where the system was indefinite
    solve: Callable[[Array], Array]  # the same systems, exactly or roughly, for other vectors
    unseen: Array | float = 0.0  # the gain that carriers' own dampings may hide


@dataclass(frozen=True)
class Quadratic:
    terms: LogDetTerms
    at: Expansion
    point: Point
    local: Local
    gradient: Array  # (B, N): in the flattened factors, then the auxiliary values
    metric: (
        Array  # (B, K, n, n) on each carrier: the size of each block's curvature, which shapes the damping
    )
    allowed: Array | None
    ties: Array | None  # as in `Slopes`; their rows are the last of `local.rows`
    bends: tuple[Bend, ...] = ()  # of restrictions that take one problem at a time

    @classmethod
    def of(
        cls, slopes: Slopes, at: Expansion, point: Point, merit: Merit, allowed: Array | None
    ) -> "Quadratic":
        terms, factors = slopes.terms, point.factors
        each, count, columns = terms.each, factors.shape[1], factors.shape[3] // terms.carriers
        ascent = terms.pull_back(at, at.heard)
        heard = energy(at.heard.reshape(*at.heard.shape[:-1], count, columns), 1).sum(axis=-2)
        sizes = np.abs(each.coefficients)[..., None] * terms.masks
        cost, stiffness = slopes.power_prices, (sizes * heard).reshape(len(factors), -1).sum(axis=1)
        local = merit.local(point, ascent if cost is None else ascent - cost @ factors, stiffness)
        if cost is not None:
            size = np.sign(trace(cost))[..., None, None] * cost
            local = local._replace(prices=local.prices + cost, metric=local.metric + size)
        slope = ascent - local.prices @ factors
        gradient = 2 * flatten(slope if allowed is None else terms.join(allowed @ terms.split(slope)), 3)
        if point.aux.shape[1]:
            gradient = np.concatenate([gradient, -local.aux_prices], axis=1)
        # A stream that a listener already hears well is cheap to move, as far as that term goes.
        unheard = np.maximum(1 - heard / columns, Newton.LEAST_CURVATURE)
        metric = each.per_block((sizes * unheard).swapaxes(-1, -2), at) + terms.on_each(local.metric)
        if slopes.ties is not None:
            by_term = 2 * flatten(terms.slopes_by_term(at), 3)
            rows = np.zeros((*slopes.ties.shape[:2], gradient.shape[1]))
            rows[..., : by_term.shape[2]] = slopes.ties @ by_term
            local = local._replace(rows=np.concatenate([local.rows, rows], axis=1))
        return cls(terms, at, point, local, gradient, metric, allowed, slopes.ties, merit.bends)

    def take(self, rows: Array) -> "Quadratic":
        at, local = Expansion(*(x[rows] for x in self.at)), Local(*(x[rows] for x in self.local))
        point, terms = self.point.take(rows), self.terms.take(rows)
        ties = None if self.ties is None else self.ties[rows]
        gradient, metric = self.gradient[rows], self.metric[rows]
        return Quadratic(terms, at, point, local, gradient, metric, self.allowed, ties, self.bends)

    def with_bends_as_rows(self) -> "Quadratic":
        """For the solvers that form their systems."""
        if not self.bends:
            return self
        rows = np.vstack([bend.rows() for bend in self.bends])
        rows = np.pad(rows, ((0, 0), (0, self.point.aux.shape[1])))[None]
        local = self.local._replace(rows=np.concatenate([rows, self.local.rows], axis=1))
        return replace(self, local=local, bends=())

    def pull_of_ties(self, step: Array, merit: Merit) -> Array:
        """The smoothing's gradient that a step meets because tied pieces curve apart."""
        assert self.ties is not None
        rows = self.local.rows[:, -self.ties.shape[1] :]
        reached = self.terms.log_dets(merit.retract(self.point.moved(self.split(step))).factors)
        surprise = self.ties @ (reached - self.at.log_dets)[:, :, None] - rows @ step[:, :, None]
        return (surprise * rows).sum(axis=1)

    def split(self, vector: Array) -> Point:
        """Vectors (..., N) as factors and auxiliary values."""
        factors = self.point.factors
        width = vector.shape[-1] - self.point.aux.shape[1]
        flat = np.ascontiguousarray(vector[..., :width]).view(factors.dtype)
        return Point(flat.reshape(*vector.shape[:-1], *factors.shape[1:]), vector[..., width:])

    def join(self, factors: Array, aux: Array) -> Array:
        flat = flatten(factors, 3)
        return np.concatenate([flat, aux], axis=-1) if aux.shape[-1] else flat

    def confine(self, vector: Array) -> Array:
        """The part of vectors that the blocks' nulls allow."""
        if self.allowed is None or not vector.size:
            return vector
        factors, aux = self.split(vector)
        return self.join(self.terms.join(self.allowed @ self.terms.split(factors)), aux)
