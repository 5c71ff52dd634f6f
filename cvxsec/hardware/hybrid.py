"""Phase shifters between a few radio chains and the antennas."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.rules import breaches, checked_bits, nearest_phases, of_shape, off_grid
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.numerics.linalg import RANK_TOLERANCE, Array, energy


@dataclass(frozen=True)
class Hybrid(Frozen):
    """Each precoder is V = analog @ digital, where `analog` is n_t x chains with entries of modulus 1.

    All signals and carriers share `analog`. The covariances and all limits are those at the antennas.

    Args:
        chains: how many radio chains there are.
        connected: "full", or "partial", where chain i drives only the i-th run of antennas. If the chains do
            not divide the antennas, the first runs are one longer.
        bits: if given, each phase is a multiple of 2 pi / 2^bits.
    """

    chains: int
    connected: str = "full"
    bits: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.connected, str) or self.connected not in ("full", "partial"):
            raise InvalidInputError(f"Hybrid: connected must be 'full' or 'partial', not {self.connected!r}.")
        self._set(
            chains=checks.integer(self.chains, "Hybrid: chains"), bits=checked_bits(self.bits, "Hybrid: bits")
        )

    def wiring(self, antennas: int) -> Array:
        """Which entries of `analog` have a phase shifter: antennas x chains."""
        if self.chains > antennas:
            raise InvalidInputError(
                f"Hybrid: there are {self.chains} chains and only {antennas} transmit antennas."
            )
        if self.connected == "full":
            return np.ones((antennas, self.chains), bool)
        runs = [len(x) for x in np.array_split(range(antennas), self.chains)]
        return np.eye(self.chains, dtype=bool).repeat(runs, axis=0)

    def nearest(self, phases: Array) -> Array:
        return checks.read_only(self.wiring(len(phases)) * np.exp(1j * nearest_phases(phases, self.bits)))

    def checked(self, analog: Any, antennas: int) -> Array:
        return of_shape(analog, "analog", (antennas, self.chains), "the antennas by the chains")

    def breaches(self, analog: Array, factors: Array) -> dict[str, float]:
        """For a design's factors (..., n_t, r)."""
        rules = {
            f"the shifters' modulus of 1, with connected={self.connected!r}": np.abs(
                np.abs(analog) - self.wiring(len(analog))
            ),
            f"the shifters' bits={self.bits}": off_grid(analog, self.bits),
        }
        outside = share_outside(analog, factors)
        span = (
            {"the span of analog, as a share of the power": outside} if outside > PROMISED_FEASIBILITY else {}
        )
        return breaches(rules) | span


def digital_part(analog: Array, factors: Array) -> Array:
    """The least X for which analog @ X is nearest to the factors."""
    return np.linalg.pinv(analog, RANK_TOLERANCE) @ factors


def share_outside(analog: Array, factors: Array) -> float:
    rest = factors - analog @ digital_part(analog, factors)
    return float(energy(rest, rest.ndim) / (energy(factors, rest.ndim) or 1))
