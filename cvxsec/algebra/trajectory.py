"""A path in time, such as a drone's flight."""

from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression
from cvxsec.algebra.rules import HARDWARE_TOLERANCE, breaches, intervals, typical_phases
from cvxsec.algebra.unknown import Manifold, ManifoldType, Unknown
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array

# A link keeps this far inside its row, which is more than a design may miss one by.
_MARGIN = 3e-8
# With so many slots, a link's row has the multiplier that the solver expects of a variable's rule.
_USUAL_SLOTS = 100
# A path without an end to reach first drifts at this share of its top speed, which breaks any symmetry.
_DRIFT = 0.01


class Trajectory(Unknown):
    """A position in each slot: slots x axes, with |q[t + 1] - q[t]| <= step.

    Args:
        slots: how many positions it has.
        step: the farthest that it moves from one to the next: its top speed times a slot's length.
        first, last: q[0] and q[-1], if they are given. Each has 1 to 3 axes.
        region: a (low, high) for each axis. An axis with low = high holds a height.
        start, name: as in `Variable`.

    Without `first`, `last`, `region` or `start`, it has two axes.

    >>> Trajectory(40, 20, first=(100, 200), last=(100, -200))
    Trajectory((40, 2))
    """

    def __init__(
        self,
        slots: int,
        step: float,
        first: Any = None,
        last: Any = None,
        region: Any = None,
        *,
        start: Any = None,
        name: str | None = None,
    ) -> None:
        if (slots := checks.integer(slots, "Trajectory: slots", 2)) > checks.MAX_CARRIERS:
            raise InvalidInputError(f"Trajectory: slots is {slots:,}; the limit is {checks.MAX_CARRIERS:,}.")
        self.step = checks.scalar(step, "Trajectory: step", strict=True)
        self.first, self.last = _point(first, "first"), _point(last, "last")
        given = None if region is None else intervals(region, "Trajectory: region", "axis")
        counts = {len(x) for x in (self.first, self.last, given) if x is not None}
        axes = max(counts, default=2 if np.ndim(start) < 2 else np.shape(start)[-1])
        if len(counts) > 1 or not 0 < axes <= 3:
            raise InvalidInputError("Trajectory: first, last and region must all have the same 1 to 3 axes.")
        self.region = np.tile([-np.inf, np.inf], (axes, 1)) if given is None else given
        self._reach, self._moves = (slots - 1) * self.step, np.ptp(self.region, axis=1) > 0
        self._fixed = [x for x in (self.first, self.last) if x is not None]
        self._check_ends(slots)
        self.ends = self.region[:, 0], self.region[:, 1]
        settings = {
            "slots": slots,
            "step": self.step,
            "first": self.first,
            "last": self.last,
            "region": given,
        }
        self._declare((slots, axes), start, name, is_complex=False, **settings)

    def _check_ends(self, slots: int) -> None:
        for end, name in (self.first, "first"), (self.last, "last"):
            if end is not None and ((end < self.region[:, 0]) | (end > self.region[:, 1])).any():
                raise InvalidInputError(f"Trajectory: {name} is {end.tolist()}, which is outside the region.")
        if (distance := np.linalg.norm(self._crossing)) > self._reach * (1 + HARDWARE_TOLERANCE / 2):
            raise InvalidInputError(
                f"Trajectory: last is out of reach. It is {distance:.6g} from first, and the {slots - 1} "
                "steps "
                f"between {slots} slots cover {self._reach:.6g}. Raise step or slots."
            )

    @property
    def _crossing(self) -> Array:
        """From end to end, if both are given."""
        return self._fixed[1] - self._fixed[0] if len(self._fixed) == 2 else np.zeros(len(self.region))

    @property
    def _is_straight(self) -> bool:
        """Whether its ends leave it no freedom."""
        is_taut = np.linalg.norm(self._crossing) > self._reach * (1 - 2 * _MARGIN * self._unit)
        return len(self._fixed) == 2 and bool(is_taut or len(self) == 2)

    @property
    def manifold(self) -> Manifold:
        axes, ends = self.shape[1], len(self._fixed)
        if self._is_straight:
            return Manifold(ManifoldType.FREE, 1)
        lengths = self._crossing if ends else self._origins[1]
        return Manifold(ManifoldType.PATH, (len(self) - ends) * axes, axes, ends, tuple(lengths / self.step))

    @property
    def _origins(self) -> tuple[Array, Array]:
        """Where a path without ends usually starts, and how far from there it may."""
        low, high = self.region.T
        is_boxed, middle = np.isfinite(high - low), np.zeros(len(low)).clip(low, high)
        middle[is_boxed] = self.region[is_boxed].mean(axis=1)
        return middle, np.where(is_boxed, (high - low) / 2, self._reach)

    @property
    def _origin(self) -> Array:
        return self._fixed[0] if self._fixed else self._origins[0]

    def formula(self, u: Any, scale: float) -> Any:
        """The parameters are the free points, in steps from the origin."""
        if self._is_straight:
            return np.linspace(self._fixed[0], self._fixed[1], len(self)) + 0 * u
        places = self._origin + u.reshape(-1, self.shape[1]) * (self.step * self._moves)
        path = np.concatenate(
            [*(x[None] for x in self._fixed[:1]), places, *(x[None] for x in self._fixed[1:])]
        )
        return path[::-1] if self._is_backward else path

    @property
    def _is_backward(self) -> bool:
        return self.first is None and self.last is not None

    def rooms(self, value: Expression) -> list[Expression]:
        if self._is_straight:
            return []
        free, unit = (
            value[int(self.first is not None) : len(self) - (self.last is not None)],
            self.step * self._unit,
        )
        rooms = [
            side * (free[:, axis] - end) / unit
            for axis in np.flatnonzero(self._moves)
            for side, end in zip((1, -1), self.region[axis])
            if np.isfinite(end)
        ]
        squares = (np.diff(value, axis=0) ** 2).sum(axis=1)
        return [*rooms, (self.step**2 - squares) / (2 * self.step * unit) - _MARGIN]

    @property
    def _unit(self) -> float:
        """Of its rows, in steps."""
        return (len(self) / _USUAL_SLOTS) ** 0.5

    def nearest(self, u: Array, scale: float) -> Array:
        """To move a path into the region makes no step longer."""
        return np.asarray(self.formula(u, scale).clip(*self.ends))

    def parameters(self, value: Array, scale: float) -> Array:
        if self._is_straight:
            return np.zeros(1)
        path = value[::-1] if self._is_backward else value
        free = path[len(self._fixed[:1]) : len(self) - len(self._fixed[1:])]
        return np.ravel(free - self._origin) / self.step

    def usual(self, scale: float) -> Array:
        """Straight flight."""
        if len(self._fixed) == 2:
            return np.linspace(self._fixed[0], self._fixed[1], len(self))
        origin = self._origin
        drift = _DRIFT * self._reach * np.cos(typical_phases(len(origin)))
        path = np.linspace(origin, origin + drift, len(self)).clip(*self.ends)
        return np.asarray(path[::-1] if self._is_backward else path)

    def breaches(self, value: Array) -> dict[str, float]:
        ends = {
            f"its {name} point": np.abs(value[i] - x) / self._reach
            for name, i, x in (("first", 0, self.first), ("last", -1, self.last))
            if x is not None
        }
        outside = np.maximum(self.region[:, 0] - value, value - self.region[:, 1]) / self._reach
        speeds = np.linalg.norm(np.diff(value, axis=0), axis=1) / self.step
        return breaches({f"step={self.step:g}": speeds - 1, "its region": outside} | ends)


def _point(given: Any, name: str) -> Array | None:
    if given is None:
        return None
    point = np.atleast_1d(checks.numeric_array(given, f"Trajectory: {name}"))
    if np.iscomplexobj(point) or point.ndim > 1:
        raise InvalidInputError(f"Trajectory: {name} must be a point, such as (0, 100), not {given!r}.")
    return checks.read_only(point.astype(float))
