"""Phase shifters as a channel map: engine/hybrid.cpp.

An instance's factors are those at the antennas. The engine's are those of the chains, and the mixer joins
them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.algebra.rules import HARDWARE_TOLERANCE, typical_phases
from cvxsec.model.hybrid import Hybrid
from cvxsec.model.statement import Statement, TraceLimit
from cvxsec.model.uncertainty import gaussian
from cvxsec.numerics.linalg import Array, adjoint, energy, gram, split_space
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE
from cvxsec.presolve.restrictions import Limits

# What the engine raises a Gram matrix's diagonal by: `kRidge` in engine/hybrid.cpp.
_RIDGE = 1e-9
# Along a weaker direction of the mixer, the ridge takes over 99% of the power.
_LEAST_GAIN = 0.1
# A signal that misses its nulls by this share of its own power has not been steered out of them.
_TRAPPED = 1e-3


@dataclass(frozen=True, eq=False)
class Analog:
    """The parameters are the shifters' phases, chain by chain."""

    hybrid: Hybrid
    basis: Array  # (n_t, n_t)
    budget: Array  # (n_t, n_t): the power is |budget V|^2, for an instance's factors

    @cached_property
    def wiring(self) -> Array:
        return np.flatnonzero(self.hybrid.wiring(len(self.basis)).T)

    @cached_property
    def _spending(self) -> Array:
        return self.budget @ np.linalg.inv(self.basis) + 0j

    @cached_property
    def _back(self) -> Array:
        return np.linalg.inv(self.budget) + 0j

    def first(self) -> Array:
        return typical_phases(len(self.wiring))

    def setting(self, parameters: Array) -> Array:
        phases = np.zeros((self.hybrid.chains, len(self.basis)))
        phases.flat[self.wiring] = parameters
        return self.hybrid._nearest(phases.T)

    def parameters(self, analog: Array) -> Array:
        phases = np.angle(analog).T.flat[self.wiring]
        # A phase that lies on the grid stays there, so it must do so to the last bit.
        nearest = np.angle(self.setting(phases)).T.flat[self.wiring]
        step = 2 * np.pi / 2 ** (self.hybrid.bits or 0)
        return np.where(
            np.isclose(phases, nearest, 0, HARDWARE_TOLERANCE) & bool(self.hybrid.bits),
            step * np.round(phases / step),
            phases,
        )

    def mixers(self, parameters: Array) -> Array:
        """(B, n_t, chains). They keep the power."""
        spent = self._spending @ np.array([self.setting(x) for x in parameters])
        root = np.linalg.cholesky(gram(spent) * (1 + _RIDGE * np.eye(self.hybrid.chains)))
        return self._back @ adjoint(np.linalg.solve(root, adjoint(spent)))

    def at_chains(self, parameters: Array, factors: Array) -> Array:
        """The engine's factors that come nearest to an instance's (B, K, n_t, r)."""
        back = np.linalg.pinv(self.budget @ self.mixers(parameters), _LEAST_GAIN)
        return back[:, None] @ (self.budget @ factors)

    def arrays(self, digital: dict[str, Any]) -> dict[str, Any]:
        """With those of the digital program that change. Its projectors are all 0 or I."""
        chains, bits = self.hybrid.chains, self.hybrid.bits
        return {
            "wiring": self.wiring,
            "analog_levels": [2**bits if bits else 0],
            "analog_spending": self._spending[None],
            "analog_back": self._back[None],
            "budget": np.eye(chains, dtype=complex)[None],
            "most_streams": np.minimum(digital["most_streams"], chains),
            "projectors": digital["projectors"][..., :chains, :chains],
        }


def nulls_as_rows(statements: Sequence[Statement], chains: int, signals: int) -> tuple[Statement, ...]:
    """What a null closes moves with the shifters, so no basis or projector can keep it.

    F Q F^H = 0 has no slope where it holds. F Q W^H = 0 has, and for enough random rows W it says the same.
    Each entry of that is a difference of two powers.
    """
    nulls = [
        x for own in statements for x in own.limits + own.implied_nulls if x.is_null and x.rows is not None
    ]
    limits = []
    for k in range(signals if nulls else 0):
        closed = np.vstack(
            [
                x.rows[np.broadcast_to(x.signs != 0, (len(x.rows), signals))[:, k]]
                for x in nulls
                if x.rows is not None
            ]
        )
        size = closed.shape[1]
        others = np.linalg.qr(gaussian(np.random.default_rng(k), (size, min(2 * chains, size))))[0].T
        signs = np.array([[1.0], [-1.0]]) * (np.arange(signals) == k)
        for row in adjoint(split_space(closed)[0]) if closed.any() else ():
            limits += [
                TraceLimit(np.array([row + x, row - x]), 0.0, signs, True) for x in (*others, *1j * others)
            ]
    return (Statement(tuple(limits)),) * bool(limits)


def without_trapped_signals(limits: Limits, factors: Array) -> Array:
    """Shifters that cannot make a null meet its rows by fading the signal, but only silence meets the null.

    One chain cannot leave an antenna out, for one.
    """
    is_null = limits.equality & (limits.bounds[0] == 0)
    if not is_null.any():
        return factors
    powers, kept = energy(factors), factors.copy()
    for k, alone in enumerate(np.eye(factors.shape[1])[:, :, None, None]):
        misses = np.abs(limits.excess(factors * alone, factors)[:, is_null]).max(axis=1)
        kept[(misses > _TRAPPED * powers[:, k]) & (misses <= FEASIBILITY_TOLERANCE), k] = 0
    return kept
