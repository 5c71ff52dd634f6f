"""The kinds of variable. Each is a formula of free real parameters u, which keeps most of its rules."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from cvxsec import checks
from cvxsec.algebra.arrangements import arrangement
from cvxsec.algebra.elementwise import interpolate
from cvxsec.algebra.expression import Expression, applied
from cvxsec.algebra.operations import Shape
from cvxsec.algebra.rules import (
    HARDWARE_TOLERANCE,
    breaches,
    checked_bits,
    intervals,
    nearest_phases,
    off_grid,
    typical_phases,
)
from cvxsec.algebra.unknown import INSIDE, Manifold, ManifoldType, Unknown
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import TINY, Array

# The rows of a spacing are in this share of it, so that what a design may miss a row by is within the rule.
_SPACING_UNIT = 0.04


class Variable(Unknown):
    """An array that the solver designs. NumPy code on it gives a formula.

    Args:
        shape: a number or a tuple.
        bounds: (low, high). Each is a number, an array or None.
        complex: whether its entries are complex. They then have no bounds.
        levels: the values that an entry may take.
        start: a value to start from. The result is never worse than the best design there.
        name: by which a result knows it.

    >>> 2 * Variable(3, (0, 1)).sum()
    Formula(shape (), float)
    """

    def __init__(
        self,
        shape: Any = (),
        bounds: Any = None,
        *,
        complex: bool = False,
        levels: Any = None,
        start: Any = None,
        name: str | None = None,
    ) -> None:
        shape, is_complex = (
            self._checked_shape(shape, "Variable: shape"),
            checks.flag(complex, "Variable: complex"),
        )
        self.low, self.high = _bounds(bounds, shape)
        self.levels = None if levels is None else _levels(levels, self.low.max(), self.high.min())
        is_complex = is_complex or (self.levels is not None and np.iscomplexobj(self.levels))
        if is_complex and bounds is not None:
            raise InvalidInputError("A complex Variable has no bounds. Limit its abs, or use cs.Phases.")
        self.ends = (self.low, self.high) if self.levels is None else (self.levels[0], self.levels[-1])
        bounds = None if bounds is None else np.array([self.low, self.high])
        settings = {"bounds": bounds, "complex": is_complex, "levels": self.levels}
        self._declare(shape, start, name, is_complex=is_complex, **settings)
        self.settings["shape"] = shape

    @cached_property
    def _sides(self) -> tuple[Array, Array, Array]:
        """Whether each entry has two bounds; the sign of its room beside one, or 0; and where u = 0 is."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        ends = np.where(has_low, self.low, 0) + np.where(has_high, self.high, 0)
        return has_low & has_high, 1.0 * has_low - has_high, ends / np.where(has_low & has_high, 2, 1)

    @property
    def needs_scale(self) -> bool:  # type: ignore[override]
        is_boxed, _, origins = self._sides
        return self.levels is None and not (
            is_boxed.all() or (self.start is not None and (self.start != origins).any())
        )

    def _sizes(self, scale: float) -> Array:
        is_boxed, _, origins = self._sides
        distances = np.abs((origins if self.start is None else self.start) - origins)
        free = np.where(distances > 0, distances, distances.max() or scale)
        return np.where(is_boxed, np.where(is_boxed, self.high, 0) - origins, free)

    @property
    def _knots(self) -> Array:
        """-cos u at each level."""
        assert self.levels is not None
        return -np.cos(np.linspace(0, np.pi, len(self.levels)))

    @property
    def manifold(self) -> Manifold:
        if self.levels is not None:
            return Manifold(ManifoldType.LEVELS, self.size, number=len(self.levels))
        if self._sides[0].all():
            return Manifold(ManifoldType.BOX, self.size, number=1)
        return Manifold(ManifoldType.FREE, self.size * (1 + self.is_complex))

    def formula(self, u: Any, scale: float) -> Any:
        if self.levels is not None:
            return interpolate(-np.cos(u), self._knots, self.levels).reshape(self.shape)
        (is_boxed, signs, origins), sizes = self._sides, self._sizes(scale)
        if self.is_complex:
            return sizes * (u[: self.size] + 1j * u[self.size :]).reshape(self.shape)
        u = u.reshape(self.shape)
        terms = (is_boxed, np.sin), (signs, np.square), (~is_boxed & (signs == 0), np.positive)
        value = sum(sizes * factors * rule(u) for factors, rule in terms if factors.any())
        return value + origins if origins.any() else value

    def nearest(self, u: Array, scale: float) -> Array:
        if self.levels is not None:
            steps = np.rint(np.arccos(np.cos(u)) / np.pi * (len(self.levels) - 1))
            return np.asarray(self.levels[steps.astype(int)].reshape(self.shape), self.dtype)
        value = np.asarray(self.formula(u, scale))
        return value if self.is_complex else np.asarray(value.clip(self.low, self.high))

    def parameters(self, value: Array, scale: float) -> Array:
        if self.levels is not None:
            return np.pi / (len(self.levels) - 1) * np.abs(value.reshape(-1, 1) - self.levels).argmin(axis=1)
        is_boxed, signs, origins = self._sides
        shares = (value - origins) / np.maximum(self._sizes(scale), TINY)
        if self.is_complex:
            return np.append(shares.real, shares.imag)
        angles = np.arcsin(np.clip(shares, -np.cos(INSIDE), np.cos(INSIDE)))
        roots = np.sqrt(np.maximum(signs * shares, INSIDE**2))
        return np.select([is_boxed, signs != 0], [angles, roots], shares).ravel()

    def usual(self, scale: float) -> Array:
        spread = np.sin(typical_phases(self.manifold.size))
        if self.levels is not None:
            return self.nearest(np.pi / 2 + spread, scale)
        return self.nearest(np.where(np.resize(self._sides[0], len(spread)), 0, 1) + spread / 2, scale)

    def breaches(self, value: Array) -> dict[str, float]:
        if self.levels is not None:
            distances = np.abs(value.reshape(-1, 1) - self.levels).min(axis=1)
            return breaches({"its levels": distances / (np.abs(self.levels).max() + TINY)})
        excess = 0 if self.is_complex else np.maximum(self.low - value, value - self.high)
        origins = np.abs(self._sides[2])
        return breaches({"its bounds": excess / np.maximum(np.abs(value) + self._sizes(0) + origins, TINY)})


def _bounds(bounds: Any, shape: Shape) -> tuple[Array, Array]:
    bounds = (None, None) if bounds is None else bounds
    if isinstance(bounds, str) or not np.iterable(bounds) or len(bounds) != 2:  # type: ignore[arg-type]
        raise InvalidInputError(
            f"Variable: bounds must be (low, high), each a number, an array or None, not {bounds!r}."
        )
    ends = []
    for given, default in zip(bounds, (-np.inf, np.inf)):
        end = checks.as_array(default if given is None else given, "Variable: bounds")
        if end.dtype.kind not in "iuf" or np.isnan(end).any() or (end == -default).any():
            raise InvalidInputError(f"Variable: bounds must be real numbers or None, not {given!r}.")
        if end.ndim > len(shape) or any(x not in (1, y) for x, y in zip(end.shape[::-1], shape[::-1])):
            raise InvalidInputError(f"Variable: a bound has the shape {end.shape}, and the variable {shape}.")
        ends.append(np.broadcast_to(end.astype(float), shape))
    if (ends[0] > ends[1]).any():
        raise InvalidInputError("Variable: bounds is (low, high), and a low end is above its high one.")
    return ends[0], ends[1]


def _levels(given: Any, low: float, high: float) -> Array:
    levels = checks.numeric_array(given, "Variable: levels").ravel()
    # Complex ones keep the user's order, along which the relaxation runs.
    levels = (
        levels[np.sort(np.unique(levels, return_index=True)[1])]
        if np.iscomplexobj(levels)
        else np.unique(levels)
    )
    if not 1 < len(levels) <= checks.MAX_LEVELS:
        raise InvalidInputError(
            f"Variable: levels must list from 2 to {checks.MAX_LEVELS:,} different values."
        )
    if levels.real.min() < low or levels.real.max() > high:
        raise InvalidInputError("Variable: a level lies outside the bounds.")
    return checks.read_only(levels)


class Phases(Unknown):
    """Complex entries of modulus 1, in `start`, `fix` and results too. `np.angle` gives their angles.

    Args:
        shape: a number or a tuple.
        bits: if given, each angle is a multiple of 2 pi / 2^bits.
        start, name: as in `Variable`.
    """

    def __init__(
        self, shape: Any, bits: int | None = None, *, start: Any = None, name: str | None = None
    ) -> None:
        shape, self.bits = self._checked_shape(shape, "Phases: shape"), checked_bits(bits, "Phases: bits")
        self._declare(shape, start, name, is_complex=True, bits=self.bits)
        self.settings["shape"] = shape

    @property
    def manifold(self) -> Manifold:
        return Manifold(ManifoldType.ANGLES, self.size, number=2**self.bits if self.bits else 0)

    def formula(self, u: Any, scale: float) -> Any:
        return np.exp(1j * u).reshape(self.shape)

    def nearest(self, u: Array, scale: float) -> Array:
        return np.asarray(self.formula(nearest_phases(u, self.bits), scale))

    def parameters(self, value: Array, scale: float) -> Array:
        """A phase that lies on the grid stays there, so it must do so to the last bit."""
        angles, step = np.angle(value).ravel(), 2 * np.pi / 2 ** (self.bits or 0)
        nearest = step * np.round(angles / step)
        return np.where((np.abs(angles - nearest) <= HARDWARE_TOLERANCE) & bool(self.bits), nearest, angles)

    def usual(self, scale: float) -> Array:
        return self.nearest(typical_phases(self.size), scale)

    def breaches(self, value: Array) -> dict[str, float]:
        modulus = "the modulus 1 (for angles, pass np.exp(1j * angles))"
        return breaches({modulus: np.abs(np.abs(value) - 1), f"bits={self.bits}": off_grid(value, self.bits)})


class Positions(Unknown):
    """Points in a box, at a least distance from one another: count x axes.

    Args:
        count: how many. With (groups, n), it is groups x n x axes, and the spacing holds within each group.
        region: a (low, high) for each of 1 to 3 axes.
        spacing: the least distance, in the region's unit.
        start, name: as in `Variable`.
    """

    def __init__(
        self, count: Any, region: Any, spacing: float = 0, *, start: Any = None, name: str | None = None
    ) -> None:
        counts, self.region = (
            self._checked_shape(count, "Positions: count"),
            intervals(region, "Positions: region", "axis"),
        )
        self.spacing = checks.scalar(spacing, "Positions: spacing")
        if not 0 < len(self.region) <= 3 or not np.isfinite(self.region).all():
            raise InvalidInputError(
                f"Positions: region must have 1 to 3 axes with finite ends, not {self.region.tolist()}."
            )
        if len(counts) not in (1, 2):
            raise InvalidInputError(f"Positions: count must be a number or (groups, n), not {count!r}.")
        if self.spacing and counts[-1] > checks.MAX_MOVABLE:
            raise InvalidInputError(
                f"Positions: {counts[-1]:,} points keep a spacing; the limit is {checks.MAX_MOVABLE}."
            )
        self._middle, self._half = self.region.mean(axis=1), np.ptp(self.region, axis=1) / 2
        self._unit = self.spacing
        self.ends = self.region[:, 0], self.region[:, 1]
        settings: dict[str, Any] = {"count": counts, "region": self.region, "spacing": self.spacing}
        self._declare((*counts, len(self.region)), start, name, is_complex=False, **settings)
        # A start shows that they fit. It may be a packing that no search of ours would find.
        self._usual = self._spread() if self.start is None else self.start

    def in_unit(self, unit: float) -> "Positions":
        """Its spacing is then kept to the tolerance times this length, if that is less than the spacing."""
        self._unit = min(unit, self.spacing)
        return self

    def _spread(self) -> Array:
        count = self.shape[-2]
        if self.spacing:
            # The packings' tolerances are for a spacing of about 1.
            places = self.spacing * arrangement(count, self.region / self.spacing, 1.0, self._does_not_fit)
            return np.broadcast_to(places.clip(*self.region.T), self.shape)
        return self.nearest(np.sin(typical_phases(self.size)), 1)

    @property
    def _does_not_fit(self) -> str:
        count, region = self.shape[-2], self.region.tolist()
        return f"{count} points do not fit the region {region} with spacing={self.spacing:g}."

    @property
    def manifold(self) -> Manifold:
        lengths = tuple(self._half / (self.spacing or 1))
        return Manifold(
            ManifoldType.BOX, self.size, self.shape[-1], self.shape[-2] if self.spacing else 1, lengths
        )

    def formula(self, u: Any, scale: float) -> Any:
        return self._middle + self._half * np.sin(u).reshape(self.shape)

    def rooms(self, value: Expression) -> list[Any]:
        if not self.spacing or self.shape[-2] == 1:
            return []
        first, second = np.triu_indices(self.shape[-2], 1)
        squares = applied("abs2", value[..., first, :] - value[..., second, :]).sum(axis=-1)
        return [np.ravel((np.sqrt(squares) - self.spacing) / (_SPACING_UNIT * self._unit))]

    def nearest(self, u: Array, scale: float) -> Array:
        return np.asarray(self.formula(u, scale).clip(*self.region.T))

    def parameters(self, value: Array, scale: float) -> Array:
        shares = (value - self._middle) / np.maximum(self._half, TINY)
        return np.asarray(np.arcsin(shares.clip(-np.cos(INSIDE), np.cos(INSIDE))).ravel())

    def usual(self, scale: float) -> Array:
        return self._usual

    def breaches(self, value: Array) -> dict[str, float]:
        outside = np.abs(value - self._middle) - self._half
        errors = {"its region": outside / (np.abs(self.region).max() + TINY)}
        if self.spacing:
            distances = np.array(
                [scipy.spatial.distance.pdist(group) for group in value.reshape(-1, *self.shape[-2:])]
            )
            errors[f"spacing={self.spacing:g}"] = 1 - distances / self.spacing
        return breaches(errors)


class Selection(Unknown):
    """Zeros and ones, with `count` ones along the last axis. Multiply by it to choose antennas or ports.

    Args:
        shape: a number or a tuple.
        count: the ones in each row.
        start, name: as in `Variable`.
    """

    ends = 0.0, 1.0

    def __init__(self, shape: Any, count: int = 1, *, start: Any = None, name: str | None = None) -> None:
        shape, self.count = (
            self._checked_shape(shape, "Selection: shape"),
            checks.integer(count, "Selection: count"),
        )
        if not shape or self.count > shape[-1]:
            raise InvalidInputError(f"Selection: {count} ones do not fit the last axis of the shape {shape}.")
        self._declare(shape, start, name, is_complex=False, count=self.count)
        self.settings["shape"] = shape

    @property
    def manifold(self) -> Manifold:
        return Manifold(ManifoldType.SELECTION, self.size, self.shape[-1], self.count)

    def formula(self, u: Any, scale: float) -> Any:
        return u.reshape(self.shape)

    def nearest(self, u: Array, scale: float) -> Array:
        return np.asarray(1.0 * ((-u.reshape(self.shape)).argsort(kind="stable").argsort() < self.count))

    def parameters(self, value: Array, scale: float) -> Array:
        return self.nearest(value, scale).ravel()

    def usual(self, scale: float) -> Array:
        return self.nearest(typical_phases(self.size), scale)

    def breaches(self, value: Array) -> dict[str, float]:
        errors = np.minimum(np.abs(value), np.abs(value - 1))
        miscount = np.abs(value.sum(axis=-1) - self.count) * (errors.max() <= HARDWARE_TOLERANCE)
        return breaches({"zeros and ones": errors, f"count={self.count}": miscount})
