"""The kinds of normalised constraint, behind one interface. `curved` has one more.

Each has an excess c, affine in the covariances and its auxiliary values u, and holds when the
projection of c on its dual cone is zero. For multipliers y,

    y . c = sum_k tr(prices(y)_k Q_k) + aux_prices(y) . u - budget(y).

Points are factors of shape (B, K, n, r), with Q_k = V_k V_k^H. Only `Limits` differs along the batch.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxsec.numerics.cones import Cones, triangle
from cvxsec.numerics.linalg import Array, adjoint, energy, outer, pack, psd_part, side_by_side, unpack
from cvxsec.numerics.rows import Affine, Kind, Rows

_KINDS = {
    "zero": Kind.ZERO,
    "nonneg": Kind.NON_NEGATIVE,
    "soc": Kind.SECOND_ORDER,
    "psd": Kind.SEMIDEFINITE,
    "exp": Kind.EXPONENTIAL,
    "power": Kind.POWER,
}


class Lowering(NamedTuple):
    """What a restriction needs in order to write its rows."""

    rows: Rows
    terms: Array  # the places of its forms and then of its frames' entries; for `InSlots`, on each carrier
    aux: Array  # those of its auxiliary values
    share: float  # of all prices, that a typical multiplier is likely to have


class Source(NamedTuple):
    """The arguments from `first` on are `factors` times minus the excesses at `places`."""

    first: int
    places: Array
    factors: Array  # (B or 1, places)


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

    @property
    def is_curved(self) -> bool:
        """Whether its `tangent` is another."""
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

    def forms(self, blocks: int) -> list[tuple[Array, Array]]:
        """Pairs of rows and signs, for further terms as in `Limits`."""
        return []

    def frames(self) -> list[tuple[Array, Array]]:
        """Pairs (A, w), for the terms that it needs: the entries of sum_k w_k A Q_k A^H."""
        return []

    def lower(self, to: Lowering) -> list[Source]:
        """Add it to a program."""
        raise NotImplementedError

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

    rows: Array  # (B or 1, R, n)
    signs: Array  # (1, R, K), or (1, R, 1) when all act on the sum
    bounds: Array  # (1, I): 1, -1 or 0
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

    def lower(self, to: Lowering) -> list[Source]:
        """The first is the budget of the factors themselves, and needs no row."""
        sources = []
        for kind, is_own in (Kind.NON_NEGATIVE, ~self.equality[1:]), (Kind.ZERO, self.equality[1:]):
            if len(own := 1 + np.flatnonzero(is_own)):
                sources.append(Source(to.rows.arguments, own, np.ones((1, len(own)))))
                room = Affine.each(to.terms[own], -1, self.bounds[:, own])
                to.rows.add(kind, room, [1] * len(own), share=to.share)
        return sources

    def on_total(self, multipliers: Array) -> Array:
        return multipliers * (self.add_rows(np.ptp(self.signs, axis=-1)) == 0)

    def take(self, rows: Array) -> "Limits":
        return replace(self, rows=self.rows[rows])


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

    def frames(self) -> list[tuple[Array, Array]]:
        return [(self.frame, np.ones(1))]

    def lower(self, to: Lowering) -> list[Source]:
        source, room = (
            Source(to.rows.arguments, np.arange(self.size), np.ones((1, self.size))),
            np.eye(len(self.frame)),
        )
        to.rows.add(Kind.SEMIDEFINITE, Affine.each(to.terms, -1, room.ravel()), share=to.share)
        return [source]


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

    def frames(self) -> list[tuple[Array, Array]]:
        identity = np.eye(math.isqrt(self.on_covariances.shape[2]))
        return [(identity, weights) for weights in np.eye(self.on_covariances.shape[1])]

    def lower(self, to: Lowering) -> list[Source]:
        matrix = sp.hstack([self.sparse, sp.csr_array(self.on_aux)], format="csr")
        sources, columns = [], np.concatenate([to.terms, to.aux])
        for kind, rows, detail in self.cones:
            places, factors = np.arange(rows.start, rows.stop), np.ones(rows.stop - rows.start)
            if kind == "psd":
                # The engine takes the whole matrix, and not its triangle.
                (first, second, weights), square = triangle(detail), np.zeros((detail, detail), int)
                square[first, second] = square[second, first] = np.arange(len(places))
                places, factors = places[square.ravel()], 1 / weights[square.ravel()]
            sources.append(Source(to.rows.arguments, places, factors[None]))
            room = Affine.of_matrix(matrix[places], columns, factors * self.offset[places])
            room = room._replace(entries=-room.entries * factors.repeat(room.counts))
            sizes = [1] * len(places) if kind in ("zero", "nonneg") else None
            to.rows.add(
                _KINDS[kind], room, sizes, share=to.share, parameter=detail if kind == "power" else 0.0
            )
        return sources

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
