"""The result of a solve."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxsec.model import views
from cvxsec.model.channel import unit_noise_gains
from cvxsec.model.checks import read_only
from cvxsec.model.frozen import Frozen
from cvxsec.model.history import History
from cvxsec.model.linalg import Array, energy, hermitian_part, outer

if TYPE_CHECKING:
    from cvxsec.problem import Problem


class Status(StrEnum):
    """What is promised of a solution. Under every status the point is feasible and its rates are exact."""

    OPTIMAL = "optimal"  # gap <= tol x upper_bound, or no secrecy is possible and the rates are 0
    CONVERGED = "converged"  # stationary, but not proved best
    STOPPED = "stopped"  # a limit was hit or progress stalled


PROVED, UNPROVED = "proved by the upper bound", "stationary, but not proved best"


@dataclass(frozen=True)
class ConstraintReport:
    """One constraint at a solution, in the user's units.

    Attributes:
        name: the constraint, as text.
        slack: how much of its limit is unused.
        price: what one more unit of its limit adds to the weighted sum rate, in nats. It is at most 0
            for a floor and infinite for a null. NaN means that the run stopped before it was known.
    """

    name: str
    slack: Any
    price: Any


class Rated:
    """What follows from the rates of any scheme."""

    rates: Array

    @property
    def rates_bits(self) -> Array:
        """The rates in bits per channel use."""
        return self.rates / np.log(2)

    @property
    def sum_rate(self) -> float:
        """In nats."""
        return float(self.rates.sum())

    @property
    def achievable(self) -> bool:
        """False if a rate is below zero beyond rounding, since no code has a negative rate."""
        return not self._negative.any()

    @property
    def _negative(self) -> Array:
        return ~(self.rates >= -1e-8 * np.abs(self.rates).sum() - 1e-14)


class Solution(Frozen, Rated):
    """Transmit covariances and what they achieve, in the user's numbering and units. Rates are in nats.

    Attributes:
        rates: the K secrecy rates of eq. 4, never clipped.
        weighted_sum_rate: sum_k weights[k] rates[k].
        order: the receivers from first encoded to last.
        power_price: what one more unit of total power adds to the weighted sum rate.
        upper_bound: no order and no feasible covariances do better; infinite if there is no bound.
        status: "optimal", "converged" or "stopped".
        message: why the status is what it is.
        method: what ran, such as "bsmm+direct".
        solver: the backend's name, or None if none ran.
        history: the steps of the run.
        constraints: the slack and price of each of `problem.constraints`.
        problem: the problem that was solved.
    """

    weighted_sum_rate: float
    order: tuple[int, ...]
    power_price: float
    upper_bound: float
    status: Status
    message: str
    method: str
    solver: str | None
    history: History
    constraints: tuple[ConstraintReport, ...]
    problem: "Problem"
    _factors: Array  # (blocks, n_t, r), the known signal last

    def __init__(self, **attributes: Any) -> None:
        """Solutions come from `Problem.solve` and `load_solution`; do not make them yourself."""
        self._set(**attributes)

    @property
    def gap(self) -> float:
        """upper_bound - weighted_sum_rate: the most that any other design can gain."""
        return self.upper_bound - self.weighted_sum_rate

    @cached_property
    def _blocks(self) -> Array:
        return read_only(hermitian_part(outer(self._factors)))

    @property
    def covariances(self) -> tuple[Array, ...]:
        """The K matrices Q_k, n_t x n_t."""
        return tuple(self._blocks[: len(self.rates)])

    @property
    def known_signal(self) -> Array | None:
        """The known signal's covariance, or None if the problem has none."""
        return self._blocks[-1] if self.problem.known_signal else None

    @cached_property
    def precoders(self) -> tuple[Array, ...]:
        """The K matrices V_k with Q_k = V_k V_k^H: a column a stream, strongest first."""
        beams, amplitudes, _ = np.linalg.svd(self._factors[: len(self.rates)], full_matrices=False)
        # At high SNR a stream with next to no power can still be heard.
        snr = self.power * energy(unit_noise_gains(self.problem.channel)).max()
        in_use = amplitudes**2 > 1e-9 * self.power / max(1, 1e-3 * snr)
        return tuple(read_only(beams[k][:, used] * amplitudes[k, used]) for k, used in enumerate(in_use))

    @property
    def power(self) -> float:
        """The total power used, with the known signal."""
        return float(energy(self._factors, 3))

    def __repr__(self) -> str:
        return views.as_text(self)

    def _repr_html_(self) -> str:
        return views.as_html(self)
