"""The concave problems of branch and bound. Boxes differ only in their secants, so they are one batch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.certificates.boxes import Boxes, Logarithms
from cvxsec.methods import engine
from cvxsec.methods.run import Run
from cvxsec.model.leaves import Measure
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.goal import Goal
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.program import lower
from cvxsec.rates.formula import Formula

# A side whose multiplier is 0 here may count in a part of the box, so it keeps this weight.
_LEAST_WEIGHT = 1e-3
# A piece below this many nats is that of a message which is not sent.
_UNSENT = 1e-10
# A bound this far above the relaxed value, relative, is worth a search for that piece's multipliers.
_LOOSE = 1e-4
# That search: the trials of a round, and how far each round's go from the best so far.
_TRIALS, _REACHES = 16, (1, 0.5, 0.2, 0.05)


class Solved(NamedTuple):
    """For each box, in the instance's units."""

    bounds: Array  # proved; -inf if it holds no design
    factors: Array  # the relaxed optimum
    multipliers: Array  # the engine's, from which a part of the box can start
    merits: Array  # the true value there, less the price of the floors that it misses
    errors: Array  # (B, hard terms): about what each secant adds to the bound


class RelaxedBoxes:
    """For one problem with one-antenna nodes, in one encoding order."""

    def __init__(self, instance: Instance, *, has_zero_floors: bool) -> None:
        """With `has_zero_floors`, no rate may be negative."""
        formula, weights = instance.formula, instance.weights[0]
        floors = np.full(formula.count, -np.inf) if instance.targets is None else instance.targets[0]
        floors = np.maximum(floors, 0 if has_zero_floors else -np.inf)
        mixing, owners = formula.mixing, formula.owners
        self._is_least = instance.objective.traits.is_least
        if formula.is_smooth and not self._is_least:
            # The terms of a sum partly cancel, and then they need no secant.
            held = np.isfinite(floors)
            mixing, owners = np.vstack([weights @ mixing, mixing[held]]), np.arange(1 + held.sum())
            weights, floors = np.eye(len(owners))[0], np.append(-np.inf, floors[held])
        self.logarithms = own = Logarithms(
            instance.gains[0, formula.term_nodes, 0], formula.masks, mixing, instance.feasible
        )
        self._owners, self._weights, self._floors = owners, weights, floors[owners]
        self._easy = np.flatnonzero(own.gains.any(axis=0))
        terms = np.concatenate([self._easy, own.hard])
        masks, signs = formula.masks[terms] > 0, np.hstack([own.gains[:, self._easy], -own.losses])
        measures = np.repeat([Measure.INFORMATION, Measure.POWER], [len(self._easy), len(own.hard)])
        relaxed = Formula(formula.term_nodes[terms], masks, masks & False, signs, owners, measures=measures)
        goal = Goal(instance.objective, np.ones(1), floors[None] if np.isfinite(floors).any() else None)
        self.instance = Instance(instance.gains, weights[None], relaxed, instance.feasible, goal=goal)
        self._program = lower(self.instance)
        arrays = self._program.arrays
        # A relaxed rate says nothing of its signal, so none is silenced for it.
        arrays["silences"] = np.zeros_like(arrays["silences"])
        first = sum(arrays["sizes"][: arrays["piece_operation"][0]])
        starts, self._arguments = (
            arrays["row_starts"][first : first + len(owners) + 1],
            slice(first, first + len(owners)),
        )
        self._entries = slice(starts[0], starts[-1])
        self._entry_terms = arrays["row_columns"][self._entries] % len(terms)

    def solve(self, boxes: Boxes, run: Run, factors: Array | None, multipliers: Array | None) -> Solved:
        """From these points and multipliers, if there are any."""
        own, count, (offsets, secants) = self.logarithms, len(boxes.low), boxes.secants()
        rows = {
            name: self._program.arrays[name].repeat(count, axis=0)
            for name in ("channels", "row_entries", "row_offsets")
        }
        rows["row_entries"][:, self._entries] *= np.hstack([np.ones((count, len(self._easy))), secants])[
            :, self._entry_terms
        ]
        rows["row_offsets"][:, self._arguments] -= offsets @ own.losses.T
        program, batch = (
            replace(self._program, arrays=self._program.arrays | rows),
            self.instance.take(np.zeros(count, int)),
        )
        point, raw, on_limits, shares = engine.local_solves(program, batch, run, factors, multipliers)
        return self._proved(boxes, point, raw, np.nan_to_num(on_limits), np.nan_to_num(shares).clip(0))

    def _proved(self, boxes: Boxes, point: Point, raw: Array, on_limits: Array, shares: Array) -> Solved:
        own, count = self.logarithms, len(self._owners)
        heard, floors = own.heard(np.nan_to_num(point.factors)), np.nan_to_num(self._floors, neginf=0)
        on_floors = shares[:, count:] * np.isfinite(self._floors) if shares.shape[1] > count else 0 * shares
        on_pieces = self._on_objective(shares[:, :count]) + on_floors
        bounds = own.most(boxes, heard, on_pieces, on_limits) - on_floors @ floors
        pieces = np.log1p(heard) @ own.mixing.T
        if len(rows := self._are_unsent(boxes, heard, pieces, bounds)):
            part = Boxes(boxes.low[rows], boxes.high[rows])
            unsent, fixed = np.abs(pieces[rows]) < _UNSENT, (on_floors[rows], on_limits[rows])
            least = self._remixed(part, heard[rows], shares[rows, :count], unsent, *fixed)
            bounds[rows] = np.fmin(bounds[rows], least - on_floors[rows] @ floors)
        if on_floors.any():
            bounds[own.most(boxes, heard, on_floors, on_limits) < on_floors @ floors] = -np.inf
        rates, objective = self.instance.formula.least(pieces), self.instance.objective
        weights = self.instance.weights.repeat(len(rates), axis=0)
        values = objective.score(weights, objective.levels(weights, rates), 0 * bounds)
        # A piece without a multiplier may only seem slack, because its own secants are poor.
        is_low = (pieces <= rates[:, self._owners]) & (
            not self._is_least or pieces <= bounds[:, None] * self._weights[self._owners]
        )
        prices = (on_pieces + self._on_objective(1.0 * is_low) + (pieces < self._floors)) @ own.losses
        errors = (prices + _LEAST_WEIGHT) * boxes.widths**2 / 8
        merits = values - np.vecdot(on_floors, (floors - pieces).clip(0))
        return Solved(bounds, point.factors, raw, merits, errors)

    def _are_unsent(self, boxes: Boxes, heard: Array, pieces: Array, bounds: Array) -> Array:
        """The boxes with a message that is not sent, whose bound is far from the relaxed value."""
        if self._is_least or len(self._owners) == len(self._weights):
            return np.zeros(0, int)
        own, (offsets, secants) = self.logarithms, boxes.secants()
        relaxed = np.log1p(heard) @ own.gains.T - (offsets + secants * heard[:, own.hard]) @ own.losses.T
        is_loose = bounds > self.instance.formula.least(relaxed) @ self._weights * (1 + _LOOSE)
        return np.flatnonzero(is_loose & (np.abs(pieces) < _UNSENT).any(axis=1))

    def _remixed(
        self, boxes: Boxes, heard: Array, shares: Array, unsent: Array, on_floors: Array, on_limits: Array
    ) -> Array:
        """The least bound over other multipliers of the `unsent` pieces.

        Those of one message all but tie at 0, so the engine's do not show which eavesdropper keeps it silent.
        The bound is convex in them.
        """
        own, rng, rows = self.logarithms, np.random.default_rng(0), np.arange(len(heard))
        low, high, heard, on_floors, on_limits = (
            np.tile(x, (_TRIALS, 1)) for x in (*boxes, heard, on_floors, on_limits)
        )
        best = self._on_objective(shares)
        for reach in _REACHES:
            steps = self._on_objective(rng.exponential(size=(_TRIALS, len(self._owners))))[:, None] - best
            steps[0] = 0
            trials = best + reach * unsent * steps
            on_pieces = self._on_objective(np.concatenate(trials)) + on_floors
            bounds = own.most(Boxes(low, high), heard, on_pieces, on_limits).reshape(_TRIALS, -1)
            best = trials[bounds.argmin(axis=0), rows]
        return np.asarray(bounds.min(axis=0))

    def _on_objective(self, shares: Array) -> Array:
        """Multipliers of the pieces whose sum lies above the objective, whatever the engine has given."""
        weights = self._weights[self._owners]
        groups = np.ones((len(weights),) * 2) if self._is_least else self._owners[:, None] == self._owners
        shares = (shares + np.finfo(float).tiny) * (weights > 0 if self._is_least else 1)
        shares = shares / (shares @ groups)
        return np.asarray(shares / np.where(weights > 0, weights, 1) if self._is_least else shares * weights)
