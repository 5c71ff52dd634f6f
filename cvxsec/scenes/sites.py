"""The places of a scene, and the links between them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import as_expression, has_formula
from cvxsec.channels.uncertainty import gaussian
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen
from cvxsec.numerics.linalg import Array


@dataclass(frozen=True)
class Site(Frozen):
    """An array, or a surface, whose middle is at a position.

    Args:
        position: (x, y) or (x, y, z), in metres. A site that moves has a row of those for each slot: a
            `Trajectory`, a formula of one, or an array.
        antennas: a count along the y axis; or (rows, columns) in the y-z plane, counted row by row, with each
            row along y. They are half a wavelength apart.
        radius: with one, each draw places it evenly in the horizontal disc of that many metres.
    """

    position: Any
    antennas: int | tuple[int, int] = 1
    radius: float = 0.0

    def __post_init__(self) -> None:
        read = as_expression if has_formula(self.position) else checks.numeric_array
        position: Any = read(self.position, "Site: position")
        is_place = position.ndim == 2 or (position.ndim == 1 and not has_formula(position))
        if np.iscomplexobj(position) or not is_place or position.shape[-1] not in (2, 3):
            raise InvalidInputError(
                "Site: position must be (x, y) or (x, y, z), in metres, or a row of those for each slot, "
                f"not {self.position!r}."
            )
        given: Any = self.antennas
        if np.shape(given) not in ((), (2,)):
            raise InvalidInputError(f"Site: antennas must be a count, or (rows, columns), not {given!r}.")
        counts = tuple(checks.integer(x, "Site: antennas") for x in (given if np.ndim(given) else [given]))
        self._set(
            position=position if position.ndim > 1 else tuple(position.tolist()),
            antennas=counts if np.ndim(given) else counts[0],
        )
        self._set(radius=checks.scalar(self.radius, "Site: radius"))

    @property
    def slots(self) -> int | None:
        """How many positions it has, if it moves."""
        return None if isinstance(self.position, tuple) else len(self.position)

    @property
    def _grid(self) -> tuple[int, int]:
        return (1, self.antennas) if isinstance(self.antennas, int) else self.antennas

    @property
    def size(self) -> int:
        """How many antennas it has in all."""
        return self._grid[0] * self._grid[1]

    def placed(self, generator: np.random.Generator) -> "PlacedSite":
        share, turn = generator.random(2)
        shift = self.radius * np.sqrt(share) * np.exp(2j * np.pi * turn)
        rows, columns = np.divmod(np.arange(self.size), self._grid[1])
        middle = (
            (*self.position, 0)[:3]
            if self.slots is None
            else self.position @ np.eye(3)[: self.position.shape[1]]
        )
        return PlacedSite(
            np.add(middle, np.array([shift.real, shift.imag, 0])),
            np.column_stack([0 * rows, columns, rows]) / 2,
        )


class PlacedSite(NamedTuple):
    """A site in one draw."""

    middle: Any  # in metres; slots x 3 if it moves
    offsets: Array  # (antennas, 3): from the first antenna, in wavelengths

    def response(self, directions: Array) -> Array:
        """(directions, antennas), for unit vectors that point away from it. Along y, that is `steering`."""
        return np.exp(2j * np.pi * directions @ self.offsets.T)


class Rays(NamedTuple):
    """Plane waves on a link."""

    gains: Array  # (carriers, receiving antennas, rays)
    directions: Array  # (rays, 3): in which they leave


@dataclass(frozen=True)
class Link(Frozen):
    """At a distance of d metres, each entry's mean power gain is 10^(-loss_db / 10) / d^exponent.

    Args:
        exponent: of the path loss.
        loss_db: at 1 metre.
        k_factor: the power of the line of sight over that of the scattering, as a ratio. It may be infinite.
        paths: so many paths, in directions that are uniform over the sphere, in place of rich scattering.
        near_field: whether each pair of antennas has its exact distance, in its gain and in the phase of its
            line of sight. That needs the scene's `wavelength`.
    """

    exponent: float
    loss_db: float = 30.0
    k_factor: float = 0.0
    paths: int | None = None
    near_field: bool = False

    def __post_init__(self) -> None:
        if (loss := checks.numeric_array(self.loss_db, "Link: loss_db")).size > 1 or np.iscomplexobj(loss):
            raise InvalidInputError(f"Link: loss_db must be one real number, not {self.loss_db!r}.")
        is_clear = isinstance(self.k_factor, float) and self.k_factor == np.inf
        self._set(
            exponent=checks.scalar(self.exponent, "Link: exponent"),
            loss_db=loss.item(),
            k_factor=np.inf if is_clear else checks.scalar(self.k_factor, "Link: k_factor"),
            paths=None if self.paths is None else checks.integer(self.paths, "Link: paths"),
            near_field=checks.flag(self.near_field, "Link: near_field"),
        )

    def gain(self, distance: Any) -> Any:
        """The mean power gain at a distance in metres."""
        return 10 ** (-self.loss_db / 10) / np.asarray(distance, float) ** self.exponent

    @property
    def _amplitudes(self) -> tuple[float, float]:
        """Of the line of sight, and of the scattering."""
        scattered = 1 / (1 + self.k_factor)
        return (1 - scattered) ** 0.5, scattered**0.5

    def _sight(self, start: PlacedSite, end: PlacedSite, carriers: int) -> Rays:
        towards = (end.middle - start.middle)[None] / np.linalg.norm(end.middle - start.middle)
        return Rays(np.tile(self._amplitudes[0] * end.response(-towards).T, (carriers, 1, 1)), towards)

    def _scattered(
        self, end: PlacedSite, generator: np.random.Generator, profile: Array, carriers: int
    ) -> Rays:
        """Each path arrives with one tap, which is drawn by the taps' powers."""
        count = self.paths or 0
        gains, points = (
            gaussian(generator, (count,)) / np.sqrt(count or 1),
            generator.normal(size=(2, count, 3)),
        )
        leaving, arriving = points / np.linalg.norm(points, axis=2, keepdims=True)
        delays = np.exp(
            -2j
            * np.pi
            * np.outer(range(carriers), generator.choice(len(profile), count, p=profile**2))
            / carriers
        )
        return Rays(self._amplitudes[1] * (gains * delays)[:, None] * end.response(arriving).T, leaving)

    def drawn_rays(
        self,
        start: PlacedSite,
        end: PlacedSite,
        generator: np.random.Generator,
        profile: Array,
        carriers: int,
    ) -> Rays:
        """All of a link without rich scattering, in the far field."""
        gains, directions = zip(
            self._sight(start, end, carriers), self._scattered(end, generator, profile, carriers)
        )
        return Rays(
            np.sqrt(self.gain(np.linalg.norm(end.middle - start.middle))) * np.concatenate(gains, axis=2),
            np.vstack(directions),
        )

    def drawn_matrices(
        self,
        start: PlacedSite,
        end: PlacedSite,
        generator: np.random.Generator,
        profile: Array,
        carriers: int,
        wavelength: float | None,
        *,
        is_incident: bool,
    ) -> Array:
        """(carriers, receiving, sending).

        More elements, or transmit antennas, keep the first ones' numbers.
        """
        sight, distances = self._sight(start, end, 1), np.linalg.norm(end.middle - start.middle)
        clear = sight.gains @ start.response(sight.directions)
        if self.near_field and wavelength:
            # The far field is the first order of these distances, so this is what it leaves out.
            ours, theirs = (wavelength * (x.offsets - x.offsets.mean(axis=0)) for x in (start, end))
            between = end.middle - start.middle + theirs[:, None] - ours
            distances = np.linalg.norm(between, axis=2)
            clear = clear * np.exp(-2j * np.pi * (distances - between @ sight.directions[0]) / wavelength)
        if not distances.all():
            raise InvalidInputError("two of their antennas coincide")
        if self.paths:
            rays = self._scattered(end, generator, profile, carriers)
            return np.asarray(
                np.sqrt(self.gain(distances)) * (clear + rays.gains @ start.response(rays.directions))
            )
        first, second = (len(x.offsets) for x in ((end, start) if is_incident else (start, end)))
        taps = (profile[:, None] * gaussian(generator, (first, len(profile), second))).transpose(
            (1, 0, 2) if is_incident else (1, 2, 0)
        )
        return np.asarray(
            np.sqrt(self.gain(distances)) * (clear + self._amplitudes[1] * np.fft.fft(taps, carriers, axis=0))
        )

    def drawn_in_flight(self, start: PlacedSite, end: PlacedSite, generator: np.random.Generator) -> Any:
        """(slots, receiving, sending), where an end moves. Each slot has scattering of its own."""
        between = end.middle - start.middle
        squares = (between**2).sum(axis=1)[:, None, None]
        matrices: Any = self._amplitudes[0] * np.ones((1, len(end.offsets), len(start.offsets)))
        if self.k_factor and matrices.size > 1:
            towards = between * squares[:, 0] ** -0.5
            matrices = matrices * end.response(-towards)[:, :, None] * start.response(towards)[:, None]
        if self.paths:
            each = (self._scattered(end, generator, np.ones(1), 1) for _ in range(len(between)))
            matrices = matrices + np.concatenate([x.gains @ start.response(x.directions) for x in each])
        elif self.k_factor < np.inf:
            matrices = matrices + self._amplitudes[1] * gaussian(
                generator, (len(between), *matrices.shape[1:])
            )
        return squares ** (-self.exponent / 4) * (np.sqrt(self.gain(1)) * matrices)
