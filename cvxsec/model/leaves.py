"""What the algebra is built on. A leaf is a number that follows from a design."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.algebra.expression import Expression
from cvxsec.algebra.setting import Values
from cvxsec.channels.nodes import Nodes
from cvxsec.errors import InvalidInputError
from cvxsec.model.statement import CurvedLimit
from cvxsec.numerics.linalg import TINY, Array, energy, flatten, outer


class Measure(IntEnum):
    """A sum over the streams' SINRs g at a node: `Measure` in engine/program/program.h."""

    INFORMATION = 0  # log(1 + g)
    SINR = 1  # g
    DISPERSION = 2  # 1 - (1 + g)^-2
    DIVERGENCE = 3  # log(1 + g) - g / (1 + g)
    REVERSED = 4  # g - log(1 + g)
    POWER = 5  # g without interference, times the noise

    @property
    def adds_up(self) -> bool:
        """Whether it is a sum over the carriers, and not a mean."""
        return self >= Measure.DIVERGENCE


@dataclass(frozen=True)
class Term:
    """A measure of some signals at one node. `wanted=None` is all of them."""

    measure: Measure
    node: int
    wanted: frozenset[int] | None
    interference: frozenset[int] = frozenset()
    is_ordered: bool = False  # whether the signals that are encoded after the wanted one interfere too
    slot: int | None = None  # as on the other leaves: if given, only that slot or carrier counts

    def masks(self, signals: int, ordered: int) -> Array:
        """Wanted and interference, (2, signals), if the first `ordered` are encoded as numbered."""
        masks = np.zeros((2, signals), bool)
        masks[0, slice(None) if self.wanted is None else list(self.wanted)] = True
        masks[1, list(self.interference)] = True
        masks[1, masks[0].argmax() + 1 : ordered] |= self.is_ordered
        return masks

    @property
    def is_linear(self) -> bool:
        return self.measure in (Measure.SINR, Measure.POWER) and not (self.interference or self.is_ordered)


@dataclass(frozen=True)
class Input:
    """The model's rate of this index; or for a built-in objective, a weight or the total power."""

    name: str
    index: int = 0
    slot: int | None = field(default=None, repr=False)  # a checkpoint's keys hold the repr


@dataclass(frozen=True, eq=False)
class _ByContent:
    """Equal if its arrays are, so that problems that were stated apart can share a batch."""

    @cached_property
    def _key(self) -> Any:
        return _as_key(self)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and self._key == other._key


def _as_key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.astype(complex).tobytes()
    if hasattr(value, "__dataclass_fields__"):
        return type(value).__name__, *(_as_key(getattr(value, x.name)) for x in fields(value))
    return value


@dataclass(frozen=True, eq=False)
class Trace(_ByContent):
    """The left side of a `TraceLimit` with these rows and signs."""

    rows: Array | None
    signs: Array
    matrix: Array | None = None  # the user's, if the rows are its root: the value is then measured in it
    slot: int | None = None

    def value(self, factors: Array) -> Array:
        """For factors (B, signals, n_t, columns), as for the other leaves on the covariances."""
        if self.matrix is None:
            return self._weighed(factors, self.signs)
        found = np.vecdot(flatten(factors + 0j, 2), flatten(self.matrix @ factors + 0j, 2))
        low, high = (-np.inf if self.signs.min() < 0 else 0), (np.inf if self.signs.max() > 0 else 0)
        return np.asarray((found * self.signs.any(axis=0)).sum(axis=1).clip(low, high))

    def size(self, factors: Array) -> Array:
        """What it would be if nothing in it cancelled."""
        return self._weighed(factors, np.abs(self.signs))

    def _weighed(self, factors: Array, weights: Array) -> Array:
        heard = factors if self.rows is None else self.rows @ factors
        return np.asarray((energy(heard, 1) * weights.T).sum(axis=(1, 2)))


@dataclass(frozen=True, eq=False)
class Gauged(_ByContent):
    """h(X), for the gauge and the matrix of a limit. The gauge is homogeneous."""

    limit: CurvedLimit
    slot: int | None = None

    def value(self, factors: Array) -> Array:
        heard = factors if self.limit.rows is None else self.limit.rows @ factors
        X = (self.limit.weights[:, None, None] * outer(heard)).sum(axis=1)
        X = X if self.limit.centre is None else X - self.limit.centre
        size = np.abs(X).max(axis=(1, 2))
        return np.asarray(size * self.limit.gauge.value(X / np.maximum(size, TINY)[:, None, None]))


@dataclass(frozen=True, eq=False)
class Epigraph:
    """A convex CVXPY expression, which the engine holds below a variable of its own."""

    function: Any  # a `ConvexFunction`; None if it came from a file, which keeps none

    def check_kept(self) -> None:
        if self.function is None:
            raise InvalidInputError(
                "s.of was given a CVXPY expression that a saved file does not keep. State the problem again; "
                "the loaded solution can serve as init."
            )

    def value(self, factors: Array) -> Array:
        self.check_kept()
        return np.array([self.function.value(x) for x in outer(factors)])


class OfHardware:
    """A number that follows from the setting alone. A channel has it among its outputs, by its `key`."""

    @property
    def key(self) -> Hashable:
        return repr(self)

    def values_on(self, channels: Sequence[Nodes]) -> Array:
        """For plain channels at a setting."""
        return np.array([(x.interior.outputs or {})[self.key] for x in channels])


@dataclass(frozen=True)
class AmplifiedNoise(OfHardware):
    """The part of an active surface's output that is its own noise."""

    slot: int | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class OfVariables(_ByContent, OfHardware):
    """A formula of one real number."""

    formula: Expression

    @cached_property
    def _key(self) -> Any:
        return self.formula.digest

    @property
    def key(self) -> Hashable:
        return self.formula.digest

    def values_on(self, channels: Sequence[Nodes]) -> Array:
        return np.array([(x.interior.values or Values({}, [])).of(self.formula) for x in channels])
