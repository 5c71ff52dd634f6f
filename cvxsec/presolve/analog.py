"""Phase shifters as a formula between the factors and the antennas.

An instance's factors are those at the antennas. The engine's are those of the chains, and the mixer joins
them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.algebra.matrices import orthonormal_rows
from cvxsec.algebra.variables import Phases
from cvxsec.channels.uncertainty import gaussian
from cvxsec.checks import read_only
from cvxsec.form.form import Form
from cvxsec.form.limits import Limit, LimitKind
from cvxsec.frozen import changed
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.model.constraints import Constraint
from cvxsec.model.statement import Statement, TraceLimit
from cvxsec.numerics.linalg import Array, adjoint, energy, split_space
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE
from cvxsec.presolve.restrictions import Limits

# Two chains may gain by becoming all but equal, with huge weights that cancel. So this share of the power
# that each chain would send alone counts too. Then there is a best setting, and it loses about a millionth.
_RIDGE = 1e-9
# Along a weaker direction of the mixer, the ridge takes over 99% of the power.
_LEAST_GAIN = 0.1
# A signal that misses its nulls by this share of its own power has not been steered out of them.
_TRAPPED = 1e-3


@dataclass(frozen=True, eq=False)
class Analog:
    hybrid: Hybrid
    basis: Array  # (n_t, n_t)
    budget: Array  # (n_t, n_t): the power is |budget V|^2, for an instance's factors

    @cached_property
    def _wiring(self) -> Array:
        """(chains, n_t)."""
        return self.hybrid.wiring(len(self.basis)).T

    @cached_property
    def shifters(self) -> Phases:
        """Chain by chain."""
        return Phases.of_any_size(int(self._wiring.sum()), self.hybrid.bits, name="shifters")

    def wired(self, analog: Array) -> Array:
        return np.asarray(analog.T[self._wiring])

    def _by_chain(self, shifters: Any) -> Any:
        places = self._wiring * self._wiring.cumsum().reshape(self._wiring.shape)
        return np.concatenate([np.zeros(1), shifters])[places]

    def matrix(self, shifters: Array) -> Array:
        """The user's `analog`."""
        return read_only(self._by_chain(shifters).T)

    def mixer(self, shifters: Any) -> Any:
        """(n_t, chains), of numbers or of a formula. It has the span of `matrix`, and keeps the power."""
        spending, ridge, back = self._frames
        spent = np.concatenate([_times(self._by_chain(shifters), spending), ridge], 1)
        return _times(orthonormal_rows(spent)[:, : len(back)], back).T

    @cached_property
    def _frames(self) -> tuple[Array, Array, Array]:
        """The way to where a chain's power is its square; the ridge's columns there; and the way back."""
        spending = (self.budget @ np.linalg.inv(self.basis)).T
        ridge = np.diag(np.sqrt(_RIDGE * (self._wiring @ energy(spending, 1))))
        return spending, ridge, np.linalg.inv(self.budget).T

    def at_chains(self, mixers: Array, factors: Array) -> Array:
        """The engine's factors that come nearest to an instance's (B, K, n_t, r)."""
        return np.linalg.pinv(self.budget @ mixers, _LEAST_GAIN)[:, None] @ (self.budget @ factors)

    def arrays(self, digital: dict[str, Any]) -> dict[str, Any]:
        """Those of the digital program that change. Its projectors are all 0 or I."""
        chains = self.hybrid.chains
        return {
            "has_mixer": True,
            "budget": np.eye(chains, dtype=complex)[None],
            "most_streams": np.minimum(digital["most_streams"], chains),
            "projectors": digital["projectors"][..., :chains, :chains],
        }


def _times(rows: Any, matrix: Array) -> Any:
    diagonal = matrix.diagonal()
    if not np.array_equal(matrix, np.diag(diagonal)):
        return rows @ matrix
    if (diagonal == diagonal[0]).all():
        return rows if diagonal[0] == 1 else rows * diagonal[0]
    return rows * diagonal


def with_nulls_as_rows(form: Form) -> Form:
    """What a null closes moves with the shifters, so no basis or projector can keep it.

    F Q F^H = 0 has no slope where it holds. F Q W^H = 0 has, and for enough random rows W it says the same.
    Each entry of that is a difference of two powers.
    """
    assert form.hybrid is not None
    chains, signals = form.hybrid.chains, form.transmitter.signals
    nulls = [
        x
        for own in form.statements
        for x in own.limits + own.implied_nulls
        if x.is_null and x.rows is not None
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
    rows = Limit(LimitKind.CONVEX, None, Constraint(), Statement(tuple(limits)))
    return changed(form, limits=(*form.limits, rows)) if limits else form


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
