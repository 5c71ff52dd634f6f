"""The kinds of normalised constraint, behind one interface. `curved` has one more.

Each has an excess c, affine in the covariances and its auxiliary values u, and holds when the
projection of c on its dual cone is zero. For multipliers y,

    y . c = sum_k tr(prices(y)_k Q_k) + aux_prices(y) . u - budget(y).

Points are factors of shape (B, K, n, r), with Q_k = V_k V_k^H. Only `Limits` differs along the batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxsec.numerics.cones import Cones, clipping_slopes
from cvxsec.numerics.linalg import (
    Array,
    adjoint,
    energy,
    flatten,
    outer,
    pack,
    pair_rows,
    psd_part,
    side_by_side,
    unpack,
)
from cvxsec.presolve.bend import Bend

# Beyond this size, the rows of a ceiling cost more than the conjugate gradients that they save.
_LARGEST_CEILING_IN_ROWS = 32


class Restriction:
    size: int
    aux_size = 0

    @property
    def is_shared(self) -> bool:
        """Whether it acts on the sum of the covariances."""
        return True

    @property
    def is_upper_limit(self) -> bool:
        """Whether less of any signal meets it too."""
        return False

    def load(self, factors: Array) -> Array:
        """For an upper limit: the multiple of it that the covariances use."""
        raise NotImplementedError

    def tangent(self, factors: Array) -> "Restriction":
        """A restriction with an affine excess that agrees with this one at the point, and contains it."""
        return self

    def excess(self, factors: Array, aux: Array) -> Array:
        raise NotImplementedError

    def project(self, point: Array) -> Array:
        """The nearest valid multipliers."""
        raise NotImplementedError

    def prices(self, multipliers: Array) -> Array:
        """Shape (B, K, n, n), or (B, 1, n, n) when every block pays the same."""
        raise NotImplementedError

    def aux_prices(self, multipliers: Array) -> Array:
        return multipliers[:, :0]

    def budget(self, multipliers: Array) -> Array:
        raise NotImplementedError

    def penalty_rows(self, factors: Array, point: Array) -> tuple[Array, Array]:
        """Rows J, on the flattened factors and on u, with J^T J = c'^T project'(point) c'."""
        raise NotImplementedError

    def bends(self, factors: Array, point: Array, rho: float) -> tuple[Bend, ...]:
        """The augmented Lagrangian's curvature that `penalty_rows` leaves out."""
        return ()

    def checked(self, multipliers: Array) -> Array:
        """Nearby multipliers for which sum_k tr(prices_k Q_k) <= budget at every feasible point."""
        return self.project(multipliers)

    def on_total(self, multipliers: Array) -> Array:
        """The multipliers, less those that charge the blocks unequally."""
        return multipliers

    def take(self, rows: Array) -> "Restriction":
        return self


@dataclass(frozen=True, eq=False)
class Limits(Restriction):
    """Scalar limits: each adds up signs[i, k] |rows[i] V_k|^2 over its rows i and the blocks k."""

    rows: Array  # (B, R, n)
    signs: Array  # (B, R, K), or (B, R, 1) when all act on the sum
    bounds: Array  # (B, I): 1, -1 or 0
    owners: Array  # (R,): the limit of each row, rising
    equality: Array  # (I,)

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        return len(self.equality)

    @property
    def is_shared(self) -> bool:
        return self.signs.shape[-1] == 1

    @property
    def is_upper_limit(self) -> bool:
        return bool(self.signs.min() >= 0 and self.bounds.min() > 0 and not self.equality.any())

    def load(self, factors: Array) -> Array:
        return np.asarray(1 + self.excess(factors, factors).max(axis=1))

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.owners, np.arange(self.size))

    def add_rows(self, by_row: Array) -> Array:
        """Sum axis 1 over the rows of each limit."""
        return np.add.reduceat(by_row, self._starts, axis=1)

    def _heard(self, factors: Array) -> Array:
        heard = self.rows @ side_by_side(factors)
        return heard.reshape(*heard.shape[:2], factors.shape[1], factors.shape[3])

    def excess(self, factors: Array, aux: Array) -> Array:
        return self.add_rows((energy(self._heard(factors), 1) * self.signs).sum(axis=-1)) - self.bounds

    def project(self, point: Array) -> Array:
        return np.where(self.equality, point, np.maximum(point, 0))

    def prices(self, multipliers: Array) -> Array:
        charges = (multipliers[:, self.owners, None] * self.signs).swapaxes(1, 2)
        return (adjoint(self.rows)[:, None] * charges[:, :, None, :]) @ self.rows[:, None]

    def budget(self, multipliers: Array) -> Array:
        return np.vecdot(multipliers, self.bounds)

    def penalty_rows(self, factors: Array, point: Array) -> tuple[Array, Array]:
        """In place of a point, it takes project' itself: each limit's firmness."""
        heard = self._heard(factors) * (2 * np.sqrt(point)[:, self.owners, None] * self.signs)[..., None]
        # The power limit owns the first n rows, so one product saves forming them one by one.
        first = np.count_nonzero(self.owners == 0)
        slopes = (adjoint(self.rows[:, :first])[:, None] @ heard[:, :first].swapaxes(1, 2))[:, None]
        if self.size > 1:
            by_row = self.rows[:, first:].conj()[:, :, None, :, None] * heard[:, first:, :, None, :]
            if by_row.shape[1] > self.size - 1:
                by_row = np.add.reduceat(by_row, self._starts[1:] - first, axis=1)
            slopes = np.concatenate([slopes, by_row], axis=1)
        rows = flatten(slopes, 3)[:, point.any(axis=0)]
        return rows, rows[..., :0]

    def on_total(self, multipliers: Array) -> Array:
        return multipliers * (self.add_rows(np.ptp(self.signs, axis=-1)) == 0)

    def take(self, rows: Array) -> "Limits":
        return replace(self, rows=self.rows[rows], signs=self.signs[rows], bounds=self.bounds[rows])


@dataclass(frozen=True, eq=False)
class Ceiling(Restriction):
    """frame S frame^H <= I."""

    frame: Array  # (p, n)

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        return len(self.frame) ** 2

    @property
    def is_upper_limit(self) -> bool:
        return True

    def load(self, factors: Array) -> Array:
        return np.linalg.eigvalsh(outer(self.frame @ side_by_side(factors)))[:, -1]

    def _matrix(self, vector: Array) -> Array:
        return unpack(vector) if np.iscomplexobj(self.frame) else unpack(vector).real

    def excess(self, factors: Array, aux: Array) -> Array:
        return pack(outer(self.frame @ side_by_side(factors)) - np.eye(len(self.frame)))

    def project(self, point: Array) -> Array:
        return pack(psd_part(self._matrix(point)))

    def prices(self, multipliers: Array) -> Array:
        return (adjoint(self.frame) @ self._matrix(multipliers) @ self.frame)[:, None]

    def budget(self, multipliers: Array) -> Array:
        return multipliers[:, :: len(self.frame) + 1].sum(axis=1)

    def _in_eigenbasis(self, factors: Array, point: Array) -> tuple[Array, Array, Array]:
        values, vectors = np.linalg.eigh(self._matrix(point[0]))
        left = adjoint(vectors) @ self.frame
        return values, left, (left @ factors[0]).swapaxes(0, 1)

    def bends(self, factors: Array, point: Array, rho: float) -> tuple[Bend, ...]:
        if len(self.frame) <= _LARGEST_CEILING_IN_ROWS:
            return ()
        values, left, right = self._in_eigenbasis(factors, point)
        return (
            Bend(
                left, right, np.sqrt(rho * clipping_slopes(values)), np.zeros((len(left),) * 2), np.zeros(1)
            ),
        )

    def penalty_rows(self, factors: Array, point: Array) -> tuple[Array, Array]:
        if len(self.frame) > _LARGEST_CEILING_IN_ROWS:
            return np.zeros((1, 0, flatten(factors, 3).size)), np.zeros((1, 0, 0))
        values, left, right = self._in_eigenbasis(factors, point)
        active, slopes = values > 0, np.sqrt(clipping_slopes(values))
        rows = [pair_rows(left[active], right[active])]
        # An entry between an active and a slack direction counts twice, and has two real parts.
        forward = left[active].conj()[:, None, None, :, None] * right[~active][None, :, :, None, :]
        backward = left[~active].conj()[None, :, None, :, None] * right[active][:, None, :, None, :]
        weights = np.sqrt(2) * slopes[active][:, ~active, None]
        rows.append(
            weights * flatten(forward + backward, 3).reshape(*weights.shape[:2], flatten(factors, 3).size)
        )
        if np.iscomplexobj(factors):
            rows.append(weights * flatten(1j * (forward - backward), 3).reshape(rows[-1].shape))
        stacked = np.vstack([part.reshape(-1, rows[1].shape[-1]) for part in rows])[None]
        return stacked, stacked[..., :0]


@dataclass(frozen=True, eq=False)
class ConicSet(Restriction):
    """offset - on_covariances pack(Q) - on_aux u lies in the cones."""

    on_covariances: Array  # (rows, K or 1, n^2)
    on_aux: Array  # (rows, size of u)
    offset: Array
    cones: Cones

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        return len(self.offset)

    @cached_property
    def aux_size(self) -> int:  # type: ignore[override]
        return self.on_aux.shape[1]

    @property
    def is_shared(self) -> bool:
        return self.on_covariances.shape[1] == 1

    @cached_property
    def sparse(self) -> sp.csr_array:
        return sp.csr_array(self.on_covariances.reshape(self.size, -1))

    @cached_property
    def _matrices(self) -> Array:
        return unpack(self.on_covariances)

    def excess(self, factors: Array, aux: Array) -> Array:
        packed = pack(outer(factors[0]))
        if self.on_covariances.shape[1] == 1:
            packed = packed.sum(axis=0)
        return (self.sparse @ packed.ravel() + self.on_aux @ aux[0] - self.offset)[None]

    def project(self, point: Array) -> Array:
        return self.cones.project_dual(point[0])[None]

    def prices(self, multipliers: Array) -> Array:
        return unpack(
            (multipliers @ self.on_covariances.reshape(self.size, -1)).reshape(
                1, *self.on_covariances.shape[1:]
            )
        )

    def aux_prices(self, multipliers: Array) -> Array:
        return multipliers @ self.on_aux

    def budget(self, multipliers: Array) -> Array:
        return multipliers @ self.offset

    def penalty_rows(self, factors: Array, point: Array) -> tuple[Array, Array]:
        slopes = flatten(2 * self._matrices @ factors[0], 3)
        rows = self.cones.root_of_derivative(point[0], np.hstack([slopes, self.on_aux]))[None]
        return rows[..., : slopes.shape[1]], rows[..., slopes.shape[1] :]

    def checked(self, multipliers: Array) -> Array:
        # u is free, so valid multipliers put no price on it. If none are near, zero is always valid.
        remover = np.linalg.pinv(self.on_aux) if self.aux_size else self.on_aux.T
        for _ in range(300):
            multipliers = self.project(multipliers)
            leak = self.aux_prices(multipliers)
            if np.abs(leak).max(initial=0) <= AUX_LEAK * np.abs(multipliers).max():
                return multipliers
            multipliers = multipliers - leak @ remover
        return np.zeros_like(multipliers)

    def on_total(self, multipliers: Array) -> Array:
        prices = self.prices(multipliers)
        return multipliers * (np.abs(prices - prices[:, :1]).max() <= 1e-14 * np.abs(prices).max())


# What rounding may leave of the price on an auxiliary variable, relative to the multipliers.
AUX_LEAK = 1e-13
