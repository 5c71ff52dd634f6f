"""The built-in constraints. S is the total transmit covariance, with the known signal if there is one.

To add one, subclass `Constraint` with `state`, which gives its arrays, and list it in `BUILT_IN`.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model import checks
from cvxsec.model.frozen import Frozen
from cvxsec.model.linalg import Array, adjoint, hermitian_part
from cvxsec.model.statement import PROMISED_FEASIBILITY, Duals, Statement, TraceLimit


class Constraint(Frozen):
    """A constraint that can state itself as arrays."""

    # The constructor's arguments, which are also attributes; they are shown and saved.
    arguments: ClassVar[tuple[str, ...]] = ()

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        """Check the shapes and give the arrays. `blocks` counts the receivers and the known signal."""
        raise NotImplementedError

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[Any, Any]:
        """The slack and the price at a solution."""
        return statement.limits[0].slack(covariances), float(duals.limits[0])

    def holds(self, statement: Statement, covariances: Array, duals: Duals | None = None) -> bool:
        """Whether covariances meet it as closely as a solution promises to."""
        return all(limit.holds(covariances) for limit in statement.limits)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(_brief(getattr(self, name)) for name in self.arguments)})"

    def _check_columns(self, matrix: Array, antennas: int) -> None:
        if matrix.shape[1] != antennas:
            hint = " Its transpose fits." if len(matrix) == antennas else ""
            raise InvalidInputError(
                f"{type(self).__name__}: {self.arguments[0]} has shape {matrix.shape}, but the channel has "
                f"n_t = {antennas} transmit antennas.{hint}"
            )


class _VectorConstraint(Constraint):
    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[Array, Array]:
        return np.array([limit.slack(covariances) for limit in statement.limits]), duals.limits


class PerAntennaPower(_VectorConstraint):
    """diag(S) <= limits: n_t powers, or one for every antenna. Slack and price have n_t entries."""

    arguments = ("limits",)
    limits: Array

    def __init__(self, limits: Any) -> None:
        self._set(limits=checks.non_negative(limits, "PerAntennaPower: limits"))

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        if self.limits.ndim and len(self.limits) != antennas:
            raise InvalidInputError(
                f"PerAntennaPower: limits has {len(self.limits)} entries, but the channel has "
                f"n_t = {antennas} transmit antennas."
            )
        caps = np.broadcast_to(self.limits, antennas).tolist()
        return Statement(tuple(TraceLimit(row, cap) for row, cap in zip(np.eye(antennas)[:, None], caps)))


class PerReceiverPower(_VectorConstraint):
    """tr(Q_k) <= limit, from {k: limit} or a sequence of K limits.

    Slack and price have one entry for each limited receiver, in rising k.
    """

    arguments = ("limits",)

    def __init__(self, limits: Mapping[int, float] | Sequence[float] | Array) -> None:
        name = "PerReceiverPower: limits"
        if isinstance(limits, Mapping):
            if not limits:
                raise InvalidInputError(f"{name} is empty.")
            caps = {
                checks.integer(k, "PerReceiverPower: a receiver", 0): checks.scalar(cap, f"{name}[{k}]")
                for k, cap in limits.items()
            }
            self._set(_limits=dict(sorted(caps.items())))
        else:
            self._set(_limits=checks.non_negative(limits, name))

    @property
    def limits(self) -> Mapping[int, float] | Array:
        limits = self.__dict__["_limits"]
        return MappingProxyType(limits) if isinstance(limits, dict) else limits

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        caps = self.limits
        if not isinstance(caps, Mapping):
            caps = dict(enumerate(checks.one_each(caps, "PerReceiverPower: limits", receivers).tolist()))
        if max(caps) >= receivers:
            raise InvalidInputError(
                f"PerReceiverPower: there is no receiver {max(caps)}; they count from 0 to {receivers - 1}."
            )
        return Statement(tuple(TraceLimit(None, cap, np.eye(1, blocks, k)) for k, cap in caps.items()))


class InterferenceLimit(Constraint):
    """tr(F S F^H) <= limit, for F of shape m x n_t or a row. A limit of 0 is a null."""

    arguments = ("F", "limit")
    F: Array
    limit: float

    def __init__(self, F: Any, limit: float) -> None:
        self._set(
            F=checks.matrix(F, "InterferenceLimit: F"), limit=checks.scalar(limit, "InterferenceLimit: limit")
        )

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        self._check_columns(self.F, antennas)
        return Statement((TraceLimit(self.F, self.limit),))


class MinReceivedPower(Constraint):
    """tr(F S F^H) >= floor, for F of shape m x n_t or a row. Its price is at most 0."""

    arguments = ("F", "floor")
    F: Array
    floor: float

    def __init__(self, F: Any, floor: float) -> None:
        self._set(
            F=checks.matrix(F, "MinReceivedPower: F"), floor=checks.scalar(floor, "MinReceivedPower: floor")
        )

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        self._check_columns(self.F, antennas)
        return Statement((TraceLimit(self.F, -self.floor, -np.ones((1, 1))),))

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[float, float]:
        slack, price = super().measure(statement, covariances, duals)
        return slack, 0.0 - price


class CovarianceLimit(Constraint):
    """S <= S0 in the semidefinite order, for a PSD n_t x n_t matrix S0.

    The slack is the least eigenvalue of S0 - S. The price is a matrix Y: raising S0 by D adds tr(Y D).
    """

    arguments = ("S0",)
    S0: Array

    def __init__(self, S0: Any) -> None:
        self._set(S0=checks.psd_matrix(S0, "CovarianceLimit: S0"))

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        self._check_columns(self.S0, antennas)
        values, vectors = np.linalg.eigh(self.S0)
        closed = adjoint(vectors[:, values <= CEILING_RANK_TOLERANCE * values[-1]])
        return Statement(ceiling=self.S0, implied_nulls=(TraceLimit(closed, 0.0),) if len(closed) else ())

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[float, Any]:
        return float(np.linalg.eigvalsh(hermitian_part(self.S0 - covariances.sum(axis=0)))[0]), duals.ceiling

    def holds(self, statement: Statement, covariances: Array, duals: Duals | None = None) -> bool:
        slack, _ = self.measure(statement, covariances, Duals(np.zeros(0)))
        return bool(-slack <= PROMISED_FEASIBILITY * np.linalg.norm(self.S0, 2))


class LostCallable(Constraint):
    """Stands for a callable in a problem that was loaded from a file, which holds no code."""

    arguments = ("description",)
    description: str

    def __init__(self, description: str) -> None:
        self._set(description=str(description))

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        return Statement()

    def __repr__(self) -> str:
        return self.description


CEILING_RANK_TOLERANCE = 1e-14
BUILT_IN: dict[str, type[Constraint]] = {
    kind.__name__: kind
    for kind in (PerAntennaPower, PerReceiverPower, InterferenceLimit, MinReceivedPower, CovarianceLimit)
}


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {entry:g}" for key, entry in value.items()) + "}"
    array = np.asarray(value)
    if array.ndim == 0:
        return f"{array.item():g}"
    if array.ndim == 1:
        return "[" + ", ".join(f"{entry:g}" for entry in array[:6]) + (", ...]" if len(array) > 6 else "]")
    return f"{array.shape[0]} x {array.shape[1]} matrix"
