"""A bound on one-antenna rates over a box of received powers, in the symbols of docs/proof.md.

Each piece of a rate is a signed sum of log u, where u is the noise plus some received powers, and so is
affine in the covariances. A logarithm lies below its tangent, and on a box above its secant. So any point and
any multipliers give an affine function above the Lagrangian, whose greatest value is an eigenvalue.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxsec.numerics.linalg import EPS, Array, energy, gram, hermitian_part
from cvxsec.presolve.feasible_set import FeasibleSet

# The relative error of a short chain of products.
_ROUNDING = 32 * EPS


class Boxes(NamedTuple):
    """low <= u <= high, for each term that some piece loses: (B, hard terms)."""

    low: Array
    high: Array

    @property
    def widths(self) -> Array:
        return np.asarray(np.log(self.high / self.low))

    def secants(self) -> tuple[Array, Array]:
        """a and b, with log u >= a + b (u - 1) on the box."""
        spans = self.high - self.low
        slopes = np.where(spans > 0, np.log1p(spans / self.low) / np.where(spans > 0, spans, 1), 1 / self.low)
        return np.log(self.low) - slopes * (self.low - 1), slopes


@dataclass(frozen=True, eq=False)
class Logarithms:
    """The pieces `mixing` @ log u, with u[t] = 1 + the power of the signals `masks[t]` at `rows[t]`."""

    rows: Array  # (T, n)
    masks: Array  # (T, K)
    mixing: Array  # (P, T)
    feasible: FeasibleSet

    @cached_property
    def hard(self) -> Array:
        return np.flatnonzero((self.mixing < 0).any(axis=0))

    @cached_property
    def gains(self) -> Array:
        return np.asarray(self.mixing.clip(0))

    @cached_property
    def losses(self) -> Array:
        return np.asarray(-self.mixing[:, self.hard]).clip(0)

    @property
    def whole(self) -> Boxes:
        """Every design has tr(S) <= 1."""
        open_rows = self.rows[None] if (own := self.feasible.allowed) is None else self.rows @ own
        most = (energy(open_rows, 1).T * self.masks).max(axis=1)[None, self.hard]
        return Boxes(np.ones_like(most), 1 + most * (1 + _ROUNDING))

    @cached_property
    def _is_within(self) -> Array:
        """Whether one hard term is never above another, since that one has all its signals at its node."""
        rows, masks = self.rows[self.hard], self.masks[self.hard]
        return np.asarray((rows[:, None] == rows).all(axis=2) & (masks[:, None] <= masks).all(axis=2))

    def tightened(self, boxes: Boxes) -> Boxes:
        low = np.where(self._is_within, boxes.low[:, :, None], 1).max(axis=1, initial=1)
        return Boxes(low, np.where(self._is_within, boxes.high[:, None], np.inf).min(axis=2, initial=np.inf))

    def heard(self, factors: Array) -> Array:
        """u - 1, at factors (B, K, n, r): (B, T)."""
        return np.asarray((energy(self.rows @ factors, 1) * self.masks.T).sum(axis=1))

    @cached_property
    def _forms(self) -> Array:
        """Each term's matrix for each signal: (T, K n n)."""
        return np.asarray(self.masks[:, :, None, None] * gram(self.rows[:, None])[:, None]).reshape(
            len(self.rows), -1
        )

    def most(self, boxes: Boxes, heard: Array, on_pieces: Array, multipliers: Array) -> Array:
        """A bound on on_pieces . pieces, over the feasible designs in each box. `on_pieces` is not negative.

        The tangents are at `heard`, and the `multipliers` are the feasible set's.
        """
        (offsets, secants), gains, losses = boxes.secants(), on_pieces @ self.gains, on_pieces @ self.losses
        slopes, logs = gains / (1 + heard), np.log1p(heard)
        constant = (gains * logs - slopes * heard).sum(axis=1) - np.vecdot(losses, offsets)
        sizes = slopes.copy()
        slopes[:, self.hard] -= losses * secants
        sizes[:, self.hard] += losses * secants
        prices, budget = self.feasible.supporting_plane(multipliers)
        size = self.rows.shape[1]
        surplus = (slopes @ self._forms).reshape(len(slopes), -1, size, size) - prices[:, 0]
        surplus = surplus if (own := self.feasible.allowed) is None else own @ surplus @ own
        gain = np.linalg.eigvalsh(hermitian_part(surplus)).max(axis=(1, 2), initial=0)
        added = sizes @ energy(self.rows, 1) + np.vecdot(gains, logs) + np.vecdot(losses, np.log(boxes.high))
        return np.asarray(
            constant + budget + gain + _ROUNDING * (added + np.abs(budget) + np.sqrt(energy(prices + 0j, 4)))
        )
