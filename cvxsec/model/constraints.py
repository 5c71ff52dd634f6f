"""The built-in constraints. S is the total transmit covariance, with any noise and known signal.

To add one, write a frozen dataclass on `Constraint` with `state`, and list it in `BUILT_IN`. Those on the
nodes' quantities are in `requirements`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen
from cvxsec.model.statement import (
    PROMISED_FEASIBILITY,
    CurvedLimit,
    Duals,
    Statement,
    TraceLimit,
    Transmitter,
)
from cvxsec.numerics.gauges import HARMONIC_SUM, NORM
from cvxsec.numerics.linalg import Array, adjoint, hermitian_part, psd_part, psd_root, split_space, trace


@dataclass(frozen=True, eq=False, repr=False)
class Constraint(Frozen):
    """A constraint that can state itself as arrays."""

    @property
    def arguments(self) -> tuple[str, ...]:
        """The constructor's arguments, which are also attributes; they are shown and saved."""
        return tuple(x.name for x in fields(self) if not x.kw_only)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of the constructor's keyword-only arguments that were given."""
        return {x.name: own for x in fields(self) if x.kw_only and (own := getattr(self, x.name)) is not None}

    @property
    def key(self) -> Any:
        """Equal for equal built-in constraints, which a sweep makes anew for each draw."""
        values = [getattr(self, name) for name in self.arguments]
        if not (values and all(isinstance(x, np.ndarray | float | int | str) for x in values)):
            return id(self)
        return type(self), *((x.shape, x.tobytes()) if isinstance(x, np.ndarray) else x for x in values)

    def state(self, transmitter: Transmitter) -> Statement:
        """Check the shapes and give the arrays."""
        raise NotImplementedError

    @property
    def is_in_algebra(self) -> bool:
        return type(self).state is Constraint.state or isinstance(getattr(self, "F", None), str)

    def inequalities(self, s: Any) -> Any:
        """In place of `state`: one inequality of the algebra, or a list of them."""
        raise NotImplementedError

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[Any, Any]:
        """The slack and the price at a solution."""
        return statement.limits[0].slack(covariances), float(duals.limits[0])

    def holds(self, statement: Statement, covariances: Array, duals: Duals | None = None) -> bool:
        """Whether covariances meet it as closely as a solution promises to."""
        return all(limit.holds(covariances) for limit in statement.limits + statement.curved)

    def excess(self, statement: Statement, covariances: Array) -> float:
        """By how much covariances break it, at worst."""
        unpriced = Duals(np.zeros(len(statement.limits)), curved=(0.0,) * len(statement.curved))
        with np.errstate(divide="ignore"):
            slack = self.measure(statement, covariances, unpriced)[0]
        return np.nan if slack is None else -float(np.min(slack))

    def __repr__(self) -> str:
        values = (getattr(self, name) for name in self.arguments)
        shown = [_brief(x) for x in values if x is not None]
        shown += [f"{name}={_brief(x)}" for name, x in self.keywords.items()]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __reduce__(self) -> Any:
        values = (getattr(self, name) for name in self.arguments)
        return partial(type(self), **self.keywords), tuple(
            dict(x) if isinstance(x, Mapping) else x for x in values
        )

    def _check_columns(self, matrix: Array, antennas: int) -> None:
        if matrix.shape[1] != antennas:
            hint = " Its transpose fits." if len(matrix) == antennas else ""
            raise InvalidInputError(
                f"{type(self).__name__}: {self.arguments[0]} has shape {matrix.shape}, but the channel has "
                f"n_t = {antennas} transmit antennas.{hint}"
            )


class VectorConstraint(Constraint):
    """One whose slack and price have an entry for each of its limits."""

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[Array, Array]:
        return np.array([limit.slack(covariances) for limit in statement.limits]), duals.limits


@dataclass(frozen=True, eq=False, repr=False)
class PerAntennaPower(VectorConstraint):
    """diag(S) <= limits: n_t powers, or one for every antenna. Slack and price have n_t entries."""

    limits: Any

    def __post_init__(self) -> None:
        self._set(limits=checks.non_negative(self.limits, "PerAntennaPower: limits"))

    def state(self, transmitter: Transmitter) -> Statement:
        antennas = transmitter.antennas
        if self.limits.ndim and len(self.limits) != antennas:
            raise InvalidInputError(
                f"PerAntennaPower: limits has {len(self.limits)} entries, but the channel has "
                f"n_t = {antennas} transmit antennas."
            )
        caps = np.broadcast_to(self.limits, antennas).tolist()
        return Statement(tuple(TraceLimit(row, cap) for row, cap in zip(np.eye(antennas)[:, None], caps)))


@dataclass(frozen=True, eq=False, repr=False)
class PerReceiverPower(VectorConstraint):
    """tr(Q_k) <= limit, from {k: limit}, one limit for each, or a sequence of K limits.

    Slack and price have one entry for each limited receiver, in rising k. In your own model, k is a signal.
    """

    limits: Mapping[int, float] | Sequence[float] | Array | float

    def __post_init__(self) -> None:
        name = "PerReceiverPower: limits"
        if not isinstance(self.limits, Mapping):
            self._set(limits=checks.non_negative(self.limits, name))
            return
        if not self.limits:
            raise InvalidInputError(f"{name} is empty.")
        caps = {
            checks.integer(k, "PerReceiverPower: a receiver", 0): checks.scalar(cap, f"{name}[{k}]")
            for k, cap in self.limits.items()
        }
        self._set(limits=MappingProxyType(dict(sorted(caps.items()))))

    def state(self, transmitter: Transmitter) -> Statement:
        caps = self.limits
        if not isinstance(caps, Mapping):
            each = np.asarray(caps if np.ndim(caps) else [caps] * transmitter.data)
            listed = checks.one_each(each, "PerReceiverPower: limits", transmitter.data, transmitter.noun)
            caps = dict(enumerate(listed.tolist()))
        transmitter.check_signal(max(caps), "PerReceiverPower")
        return Statement(tuple(TraceLimit(None, cap, transmitter.only(k)) for k, cap in caps.items()))


@dataclass(frozen=True, eq=False, repr=False)
class InterferenceLimit(Constraint):
    """tr(F S F^H) <= limit, for F of shape m x n_t or a row. A limit of 0 is a null.

    F may be a node's name. The limit then follows it through a surface and over the carriers, and holds on
    the bad side of its uncertainty.
    """

    F: Any
    limit: float

    def __post_init__(self) -> None:
        self._set(
            F=self.F if isinstance(self.F, str) else checks.matrix(self.F, "InterferenceLimit: F"),
            limit=checks.scalar(self.limit, "InterferenceLimit: limit"),
        )

    def inequalities(self, s: Any) -> Any:
        return s.node(self.F).power() <= self.limit

    def state(self, transmitter: Transmitter) -> Statement:
        self._check_columns(self.F, transmitter.antennas)
        return Statement((TraceLimit(self.F, self.limit),))


@dataclass(frozen=True, eq=False, repr=False)
class MinReceivedPower(Constraint):
    """tr(F S F^H) >= floor, for F of shape m x n_t or a row, or a node's name. Its price is at most 0."""

    F: Any
    floor: float

    def __post_init__(self) -> None:
        self._set(
            F=self.F if isinstance(self.F, str) else checks.matrix(self.F, "MinReceivedPower: F"),
            floor=checks.scalar(self.floor, "MinReceivedPower: floor"),
        )

    def inequalities(self, s: Any) -> Any:
        return s.node(self.F).power() >= self.floor

    def state(self, transmitter: Transmitter) -> Statement:
        self._check_columns(self.F, transmitter.antennas)
        return Statement((TraceLimit(self.F, -self.floor, -np.ones((1, 1))),))

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[float, float]:
        slack, price = super().measure(statement, covariances, duals)
        return slack, 0.0 - price


@dataclass(frozen=True, eq=False, repr=False)
class CovarianceLimit(Constraint):
    """S <= S0 in the semidefinite order, for a PSD n_t x n_t matrix S0.

    The slack is the least eigenvalue of S0 - S. The price is a matrix Y: raising S0 by D adds tr(Y D).
    """

    S0: Any

    def __post_init__(self) -> None:
        self._set(S0=checks.psd_matrix(self.S0, "CovarianceLimit: S0"))

    def state(self, transmitter: Transmitter) -> Statement:
        self._check_columns(self.S0, transmitter.antennas)
        closed = adjoint(split_space(psd_root(self.S0))[1])
        return Statement(ceiling=self.S0, implied_nulls=(TraceLimit(closed, 0.0),) if len(closed) else ())

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[float, Any]:
        return float(np.linalg.eigvalsh(hermitian_part(self.S0 - covariances.sum(axis=0)))[0]), duals.ceiling

    def holds(self, statement: Statement, covariances: Array, duals: Duals | None = None) -> bool:
        """To the promised share of S0 in each direction; and where that is 0, as a null."""
        room = (1 + PROMISED_FEASIBILITY) * psd_part(self.S0) - covariances.sum(axis=0)
        return bool(
            np.linalg.eigvalsh(hermitian_part(room))[0] >= -(PROMISED_FEASIBILITY**2) * trace(self.S0)
        )


@dataclass(frozen=True, eq=False, repr=False)
class TraceInverse(Constraint):
    """tr(S^-1) <= limit, in units of one over the power: the Cramer-Rao bound of an extended target.

    S must have full rank, which a known signal or artificial noise gives it at the least cost. With a total
    power P, no limit below n_t^2 / P can be met.
    """

    limit: float

    def __post_init__(self) -> None:
        self._set(limit=checks.scalar(self.limit, "TraceInverse: limit", strict=True))

    def state(self, transmitter: Transmitter) -> Statement:
        return Statement(curved=(CurvedLimit(HARMONIC_SUM, 1 / self.limit),))

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[float, float]:
        return self.limit * (1 - 1 / statement.curved[0].load(covariances)), duals.curved[0] / self.limit


@dataclass(frozen=True, eq=False, repr=False)
class CovarianceBall(Constraint):
    """|S - center| <= radius in the Frobenius norm, for a PSD n_t x n_t center, such as a radar's covariance.

    Both are in the units of the power. A radius of 0 fixes S, and has an infinite price.
    """

    center: Any
    radius: float

    def __post_init__(self) -> None:
        self._set(
            center=checks.psd_matrix(self.center, "CovarianceBall: center"),
            radius=checks.scalar(self.radius, "CovarianceBall: radius"),
        )

    def state(self, transmitter: Transmitter) -> Statement:
        self._check_columns(self.center, transmitter.antennas)
        if self.radius:
            return Statement(
                curved=(CurvedLimit(NORM, self.radius, self.center if self.center.any() else None),)
            )
        # A norm has no tangent at its tip. S <= center with all of its power says the same.
        all_power = TraceLimit(None, float(trace(self.center)), equality=True)
        return replace(CovarianceLimit(self.center).state(transmitter), limits=(all_power,))

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[float, float]:
        distance = float(np.linalg.norm(covariances.sum(axis=0) - self.center))
        return self.radius - distance, duals.curved[0] / self.radius if self.radius else np.inf

    def holds(self, statement: Statement, covariances: Array, duals: Duals | None = None) -> bool:
        is_below = bool(self.radius) or CovarianceLimit(self.center).holds(statement, covariances)
        return is_below and super().holds(statement, covariances)


@dataclass(frozen=True, eq=False, repr=False)
class GroupPower(VectorConstraint):
    """The sum of S[i, i] over each group of antennas i is at most its limit.

    Args:
        groups: lists of transmit antennas, counted from 0, such as each transmitter's.
        limits: a power for each group, or one for all. Slack and price have one entry a group.
    """

    groups: Any
    limits: Any

    def __post_init__(self) -> None:
        if not np.iterable(self.groups) or not (listed := list(self.groups)):
            raise InvalidInputError(
                "GroupPower: groups must hold lists of antennas, such as [[0, 1], [2, 3]]."
            )
        groups = tuple(checks.indices(group, f"GroupPower: groups[{i}]") for i, group in enumerate(listed))
        limits = checks.non_negative(self.limits, "GroupPower: limits")
        if limits.ndim and len(limits) != len(groups):
            raise InvalidInputError(f"GroupPower: there are {len(groups)} groups and {len(limits)} limits.")
        self._set(groups=groups, limits=limits)

    def state(self, transmitter: Transmitter) -> Statement:
        masks = [transmitter.mask_of(group, "GroupPower") for group in self.groups]
        identity, caps = np.eye(transmitter.antennas), np.broadcast_to(self.limits, len(masks)).tolist()
        return Statement(tuple(TraceLimit(identity[mask], cap) for mask, cap in zip(masks, caps)))


@dataclass(frozen=True, eq=False, repr=False)
class ServedBy(VectorConstraint):
    """Signals that leave only some of the antennas, as when there are several transmitters.

    Args:
        antennas: {k: the antennas that may send receiver k's signal}, counted from 0. A receiver that is
            not listed may use all. In a model of your own, k is a signal.
        noise: the antennas that may send the artificial noise; by default all.
        common: with rate splitting, those that may send the common signal. It carries a part of every
            message, so they must know all the messages. It may be left out only if all receivers have the
            same antennas, which are then the common signal's too.

    Slack and price have an entry for each listed receiver, in rising k; then one for `noise`, and one for
    `common`, if those are given.
    """

    antennas: Mapping[int, Any]
    noise: Any = None
    common: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        others = {name: x for name in ("noise", "common") if (x := getattr(self, name)) is not None}
        if not isinstance(self.antennas, Mapping) or not (self.antennas or others):
            raise InvalidInputError("ServedBy takes a dict from receivers to antennas, such as {0: [0, 1]}.")
        served = {
            checks.integer(k, "ServedBy: a receiver", 0): checks.indices(own, f"ServedBy: antennas[{k}]")
            for k, own in self.antennas.items()
        }
        self._set(**{name: checks.indices(x, f"ServedBy: {name}") for name, x in others.items()})
        self._set(antennas=MappingProxyType(dict(sorted(served.items()))))

    def state(self, transmitter: Transmitter) -> Statement:
        transmitter.check_signal(max(self.antennas, default=0), "ServedBy")
        if self.noise is not None and not transmitter.artificial_noise:
            raise InvalidInputError(
                "ServedBy: noise= places the artificial noise, so set artificial_noise=True."
            )
        if self.common is not None and not transmitter.common:
            raise InvalidInputError(
                "ServedBy: common= places the common signal, so set precoding='rate_splitting'."
            )
        others = (transmitter.messages, self.noise), (transmitter.data, self.common)
        served = [
            (transmitter.only(k), own) for k, own in (*self.antennas.items(), *others) if own is not None
        ]
        if transmitter.common and self.common is None and self.antennas:
            self._check_one_transmitter(transmitter)
            served[0] = served[0][0] + transmitter.only(transmitter.data), served[0][1]
        limits = []
        for signs, own in served:
            closed = np.eye(transmitter.antennas)[~transmitter.mask_of(own, "ServedBy")]
            # With every antenna open, a limit that nothing can break keeps the entries in step.
            idle = TraceLimit(np.zeros((1, transmitter.antennas)), 0.0, -np.ones((1, 1)))
            limits.append(TraceLimit(closed, 0.0, signs) if len(closed) else idle)
        return Statement(tuple(limits))

    def _check_one_transmitter(self, transmitter: Transmitter) -> None:
        every = range(transmitter.antennas)
        if len({frozenset(self.antennas.get(k, every)) for k in range(transmitter.data)}) > 1:
            raise InvalidInputError(
                "ServedBy gives receivers different antennas, and rate splitting's common signal carries a "
                "part of every message. Name the antennas that know all the messages, as in "
                "ServedBy(..., common=[0, 1]); or pass precoding='linear'."
            )


@dataclass(frozen=True, eq=False, repr=False)
class MinRates(Constraint):
    """R_k >= targets[k], in nats: one number for all rates, or one each.

    Slack and price have an entry for each rate. The price is what one more nat of a target adds to `value`.
    """

    targets: Any

    def __post_init__(self) -> None:
        self._set(targets=checks.non_negative(self.targets, "MinRates: targets"))

    def inequalities(self, s: Any) -> list[Any]:
        rates, noun = s.rates, "rates" if s.layout.transmitter.rates else "receivers"
        targets = self.targets if self.targets.ndim else np.full(len(rates), self.targets)
        return [
            x >= y for x, y in zip(rates, checks.one_each(targets, "MinRates: targets", len(rates), noun))
        ]


@dataclass(frozen=True, eq=False, repr=False)
class LostCallable(Constraint):
    """Stands for a callable in a problem that was loaded from a file, which holds no code."""

    description: str

    def state(self, transmitter: Transmitter) -> Statement:
        return Statement()

    def __repr__(self) -> str:
        return str(self.description)


BUILT_IN: dict[str, type[Constraint]] = {
    kind.__name__: kind
    for kind in (
        PerAntennaPower,
        PerReceiverPower,
        InterferenceLimit,
        MinReceivedPower,
        CovarianceLimit,
        TraceInverse,
        CovarianceBall,
        GroupPower,
        ServedBy,
        MinRates,
    )
}


def _brief(value: Any) -> str:
    if isinstance(value, str | bool):
        return repr(value)
    if isinstance(value, Mapping):
        shown = [f"{key}: {_brief(entry)}" for key, entry in value.items()]
        return "{" + ", ".join(shown[:6]) + (", ...}" if len(shown) > 6 else "}")
    if isinstance(value, tuple) or np.ndim(value) == 1:
        return "[" + ", ".join(map(_brief, value[:6])) + (", ...]" if len(value) > 6 else "]")
    return f"{value:g}" if np.ndim(value) == 0 else f"{value.shape[0]} x {value.shape[1]} matrix"
