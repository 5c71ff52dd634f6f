"""The one place that decides a status."""

import warnings
from enum import Enum, StrEnum
from typing import Any

import numpy as np

from cvxsec.model.statement import PROMISED_FEASIBILITY

# What rounding may put a value above its bound by: a share of the value, and in nats for a weight of 1.
_ROUNDING_SHARE, _ROUNDING_NATS = 1e-10, 1e-14
PROVED, NO_SECRECY = "proved by the upper bound", "no secrecy is possible"


class Status(StrEnum):
    """What is promised of a solution. Under every status the point is feasible and its rates are exact."""

    OPTIMAL = "optimal"  # gap <= tol x |bound|, or no secrecy is possible and the rates are 0
    CONVERGED = "converged"  # stationary, but not proved best
    STOPPED = "stopped"  # a limit was hit or progress stalled


class Stop(Enum):
    """Why a method ended, from the best reason to the worst."""

    STATIONARY = "stationary, but not proved best"
    STALLED = "progress stalled"
    TOO_LARGE = "the problem is too large for branch and bound to finish"
    MAX_ITER = "max_iter was reached"
    TIME_LIMIT = "time_limit was reached"

    @property
    def is_limit(self) -> bool:
        return self in (Stop.MAX_ITER, Stop.TIME_LIMIT)


def worst(*stops: Stop) -> Stop:
    return max(stops, key=list(Stop).index)


def verdict(
    value: float, bound: float, stop: Stop, tol: float, scale: float | None = None
) -> tuple[Status, str]:
    """The status and its reason. The gap is measured against `scale`, by default the bound."""
    if is_proved(value, bound, tol, scale):
        return Status.OPTIMAL, NO_SECRECY if bound == 0 else PROVED
    return Status.CONVERGED if stop is Stop.STATIONARY else Status.STOPPED, stop.value


def is_proved(value: Any, bound: Any, tol: float, scale: Any = None) -> Any:
    """What "optimal" means, for numbers or arrays."""
    return (bound < np.inf) & (bound - value <= tol * (np.abs(bound) if scale is None else scale))


def is_refuted(bound: Any, needed: Any) -> Any:
    """Whether a bound rules out a positive value that meets `needed` as closely as a solution must."""
    return bound <= needed * (1 - PROMISED_FEASIBILITY)


def reconciled(bound: Any, value: Any, overshoot: Any = 0.0) -> Any:
    """The bound, raised to the value if rounding alone parts them. For numbers or arrays.

    `overshoot` is what the point gains by exceeding its limits within their tolerance. A bound that is
    lower still can only be a fault, so it is dropped aloud.
    """
    beaten = bound < value - _ROUNDING_SHARE * np.abs(value) - _ROUNDING_NATS - overshoot
    if np.any(beaten):
        warnings.warn(
            "A design beat the upper bound, which is a fault in cvxsec: please report it. The rates are "
            "right, and the bound is dropped.",
            RuntimeWarning,
            stacklevel=2,
        )
    return np.where(beaten, np.inf, np.maximum(bound, value))
