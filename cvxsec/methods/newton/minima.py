"""How the objective enters a Newton step: as it is, or with its minima smoothed by multipliers."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvxsec.methods import settings
from cvxsec.methods.settings import Multipliers, Newton
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.instance import Instance
from cvxsec.rates.formula import Formula
from cvxsec.rates.terms import LogDetTerms


class Slopes(NamedTuple):
    """The objective's derivatives in the terms' values."""

    terms: LogDetTerms  # with the first derivatives as coefficients
    shares: Array  # (B, P)
    ties: Array | None  # (B, count, T): the second derivative is -ties^T ties


class Smooth:
    """Each rate has one piece, so the objective is a fixed sum of terms."""

    def __init__(self, instance: Instance) -> None:
        self.terms, self.shares = instance.terms, instance.even_shares()

    def values(self, log_dets: Array) -> tuple[Array, Array]:
        """The objective, and what a step maximises in its place."""
        value = np.vecdot(self.terms.coefficients, log_dets)
        return value, value

    def slopes(self, log_dets: Array) -> Slopes:
        return Slopes(self.terms, self.shares, None)

    def update(
        self, log_dets: Array, gain: Array, settled: Array, enough: Array
    ) -> tuple[Array, Array | None]:
        return settled, None

    def keep(self, rows: Array) -> None:
        self.terms, self.shares = self.terms.take(rows), self.shares[rows]


class SmoothedMinima:
    """The method of multipliers for a minimum (Bertsekas, Constrained Optimization, 1982, section 3.3).

    A rate min_i p_i becomes the least of s . p + |s - shares|^2 / (2 rho) over the simplex of s. That is
    the augmented Lagrangian of t <= p_i, with t maximised out, so the Newton system gains no unknowns.
    """

    def __init__(self, instance: Instance, shares: Array, log_dets: Array) -> None:
        self.formula, self.terms = instance.formula, instance.terms
        self.weights, self.shares = instance.weights, shares.copy()
        size = np.clip(log_dets.max(axis=1), settings.FLOOR, 1)
        self.rho = np.repeat(Multipliers.MINIMUM_STIFFNESS / size[:, None], self.formula.count, axis=1)
        self.most_rho = Multipliers.MOST_PENALTY * self.rho
        self.last_gap = np.full(self.rho.shape, np.inf)

    def _by_rate(self, by_piece: Array) -> Array:
        return np.add.reduceat(by_piece, self.formula.firsts, axis=1)

    def _estimate(self, log_dets: Array) -> tuple[Array, Array, Array]:
        """The rates, how far each piece lies above its rate, and the minimising s."""
        owners, (places, is_piece) = self.formula.owners, _by_owner(self.formula)
        pieces = log_dets @ self.formula.mixing.T
        rates = self.formula.least(pieces)
        above = pieces - rates[:, owners]
        # The projection on the simplex, by sorting.
        shifted = self.rho[:, owners] * above - self.shares
        sums = np.cumsum(np.sort(np.where(is_piece, shifted[:, places], np.inf), axis=2), axis=2)
        levels = ((1 + sums) / np.arange(1, places.shape[1] + 1)).min(axis=2)
        return rates, above, np.maximum(levels[:, owners] - shifted, 0)

    def values(self, log_dets: Array) -> tuple[Array, Array]:
        rates, above, estimate = self._estimate(log_dets)
        extra = self._by_rate(estimate * above) + self._by_rate((estimate - self.shares) ** 2) / (
            2 * self.rho
        )
        return np.vecdot(self.weights, rates), np.vecdot(self.weights, rates + extra)

    def slopes(self, log_dets: Array) -> Slopes:
        owners, mixing, estimate = self.formula.owners, self.formula.mixing, self._estimate(log_dets)[2]
        terms = replace(self.terms, coefficients=(self.weights[:, owners] * estimate) @ mixing)
        active = (estimate > 0).astype(float)
        counts = self._by_rate(active)[:, owners]
        tied = np.flatnonzero((active * (counts > 1)).any(axis=0))
        if not len(tied):
            return Slopes(terms, estimate, None)
        # Each tied piece is pulled to the mean of its rate's.
        means = (owners[tied, None] == owners[tied]) * (active / counts)[:, None, tied]
        pull = np.sqrt(self.weights * self.rho)[:, owners[tied]] * (active * (counts > 1))[:, tied]
        return Slopes(terms, estimate, pull[:, :, None] * (mixing[tied] - means @ mixing[tied]))

    def update(
        self, log_dets: Array, gain: Array, settled: Array, enough: Array
    ) -> tuple[Array, Array | None]:
        """Move the shares where the inner problem is solved well enough. Gives (done, moved).

        A point is done when the pieces that have a share lie within `enough` of the least.
        """
        _, above, estimate = self._estimate(log_dets)
        gaps = self.weights * self._by_rate(estimate * above)
        rounding = Newton.VALUE_ROUNDING * np.finfo(float).eps * log_dets.max(axis=1)
        is_met = gaps.sum(axis=1) <= np.maximum(enough, rounding)
        change = np.vecdot(self.weights, self._by_rate((estimate - self.shares) ** 2) / self.rho)
        moved = (settled | (gain <= Multipliers.INNER_ACCURACY * change)) & ~is_met
        if not moved.any():
            return settled & is_met, None
        matters = gaps > np.maximum(enough, rounding)[:, None] / gaps.shape[1]
        slow = moved[:, None] & matters & (gaps > Multipliers.WANTED_FALL * self.last_gap)
        self.shares[moved], self.last_gap[moved] = estimate[moved], np.where(gaps > 0, gaps, np.inf)[moved]
        self.rho = np.where(slow, np.minimum(Multipliers.PENALTY_GROWTH * self.rho, self.most_rho), self.rho)
        return settled & is_met, moved

    def keep(self, rows: Array) -> None:
        self.terms, self.weights, self.shares = self.terms.take(rows), self.weights[rows], self.shares[rows]
        self.rho, self.most_rho, self.last_gap = self.rho[rows], self.most_rho[rows], self.last_gap[rows]


@lru_cache(maxsize=64)
def _by_owner(formula: Formula) -> tuple[Array, Array]:
    """A row of pieces for each rate, padded, and which entries are no padding."""
    counts = np.bincount(formula.owners)
    is_piece = np.arange(counts.max()) < counts[:, None]
    return (formula.firsts[:, None] + np.arange(counts.max())) * is_piece, is_piece


def objective_for(instance: Instance, shares: Array, log_dets: Array) -> Smooth | SmoothedMinima:
    return Smooth(instance) if instance.formula.is_smooth else SmoothedMinima(instance, shares, log_dets)
