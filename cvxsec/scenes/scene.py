"""Random channels from a map."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.rules import intervals
from cvxsec.channels.channel import by_name
from cvxsec.channels.durations import checked_durations
from cvxsec.channels.multicarrier import Multicarrier, from_nodes
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen, changed
from cvxsec.hardware.movable import MovableChannel, Paths
from cvxsec.hardware.passive import Elements
from cvxsec.hardware.surface import check_elements, surface_from
from cvxsec.numerics.linalg import Array
from cvxsec.scenes.draws import delay_profile
from cvxsec.scenes.sites import Link, PlacedSite, Site

# The axes of a region of movable antennas, among x, y and z. So they start as an array would lie.
_MOVABLE_AXES = [1, 2, 0]
# What each of a site's random streams is for.
_PLACE, _DIRECT, _THROUGH = range(3)


class _Missing:
    def __repr__(self) -> str:
        return "..."

    def __reduce__(self) -> str:
        return "_MISSING"


_MISSING: Any = _Missing()


@dataclass(frozen=True, eq=False)
class Scene(Frozen):
    """Sites on a map, and the links between them. `draw` makes its channels.

    Args:
        transmitter: a `Site`.
        receivers, eavesdroppers: lists of them.
        direct: the `Link` from the transmitter to the nodes; or a list with one for each receiver,
            eavesdropper and listener in turn. None is blocked.
        surface: a `Site` whose antennas are a surface's elements. Each draw is then a `SurfaceChannel`.
        incident, reflected: the links to the surface and from it. The second may be a list too.
        listeners: a `Site` for each name.
        noise, eavesdropper_noise, listener_noise: as in `Channel`.
        wavelength: in metres, for near-field links.
        carriers, taps: as in `rician`. Each draw is then a `Multicarrier`.
        kind, bits: as in `SurfaceChannel`.
        region, spacing: as in `MovableChannel`, which each draw then is. The region's axes are y, z and x,
            and the direct links must have `paths`.

    If a site moves, each draw is `Slots`. The links that move with it have fresh scattering in each slot.

    >>> scene = Scene(Site((0, 0), antennas=2), [Site((10, 0))], direct=Link(2, k_factor=np.inf))
    >>> (np.abs(scene.draw(1)[0].receivers[0]) ** 2).round(9)
    array([[1.e-05, 1.e-05]])
    """

    transmitter: Site
    receivers: Sequence[Site]
    eavesdroppers: Sequence[Site] = ()
    _: KW_ONLY
    direct: Link | Sequence[Link | None] | None
    surface: Site | None = None
    incident: Link | None = _MISSING
    reflected: Link | Sequence[Link | None] | None = _MISSING
    listeners: Mapping[str, Site] | None = None
    noise: Any = 1.0
    eavesdropper_noise: Any = None
    listener_noise: Any = None
    wavelength: float | None = None
    carriers: int | None = None
    taps: Any = None
    kind: Elements | None = None
    bits: int | None = None
    region: Any = None
    spacing: float = 0.5

    def __post_init__(self) -> None:
        for name in "receivers", "eavesdroppers":
            if not np.iterable(sites := getattr(self, name)):
                raise InvalidInputError(f"{name} must be a list of cs.Site. For one, write [{sites!r}].")
            self._set(**{name: tuple(sites)})
        if not self.receivers:
            raise InvalidInputError("receivers is empty; give at least one cs.Site.")
        self._set(listeners=dict(by_name(self.listeners)))
        for name, (site, _) in self.placed_sites.items():
            checks.instance_of(site, Site, name)
        if self.wavelength is not None:
            self._set(wavelength=checks.scalar(self.wavelength, "wavelength", strict=True))
        self._check_hardware()
        self._check_flight()
        for start, end, link in self.placed_links:
            self._check_link(start, end, link)
        # All that a channel refuses is refused now.
        self.draw(1)

    def _check_hardware(self) -> None:
        if self.surface is not None:
            check_elements(self.surface.size)
            if missing := [x for x in ("incident", "reflected") if getattr(self, x) is _MISSING]:
                raise InvalidInputError(
                    f"The scene has a surface, so give {missing[0]}= too: a cs.Link, or None if it is "
                    "blocked."
                )
        elif self.kind is not None or self.bits is not None:
            raise InvalidInputError("kind and bits describe a surface, so give surface= too.")
        if self.region is None and self.spacing != Scene.spacing:
            raise InvalidInputError("spacing is that of movable antennas, so give region= too.")
        if self.region is not None and self.surface is not None:
            raise InvalidInputError(
                "The scene has a surface and a region, and two kinds of adjustable channel do not combine."
            )

    @property
    def _slots(self) -> int | None:
        return next(filter(None, (site.slots for site, _ in self.placed_sites.values())), None)

    def _check_flight(self) -> None:
        if len(counts := {site.slots for site, _ in self.placed_sites.values()} - {None}) > 1:
            raise InvalidInputError(f"The sites that move must have the same slots, and have {counts}.")
        if counts and (self.carriers or self.region is not None):
            raise InvalidInputError("A site that moves does not combine with carriers= or region=.")

    def _check_link(self, start: str, end: str, link: Any) -> None:
        if link is None:
            return
        checks.instance_of(link, Link, name := f"The link from {start} to {end}")
        first, second = (self.placed_sites[x][0] for x in (start, end))
        if first.slots or second.slots:
            if link.near_field:
                raise InvalidInputError(f"{name} has an end that moves, so it cannot have near_field=True.")
            return
        if (*first.position, 0)[:3] == (*second.position, 0)[:3] and not (first.radius or second.radius):
            raise InvalidInputError(
                f"The sites of {start} and {end} coincide, at {first.position}, so their link has no finite "
                "gain. Move one."
            )
        if link.near_field and self.wavelength is None:
            raise InvalidInputError(
                f"{name} has near_field=True, which needs the scene's wavelength=, in metres."
            )
        if self.region is not None and (link.near_field or not (link.paths or link.k_factor == np.inf)):
            raise InvalidInputError(
                f"{name} must have paths= or an infinite k_factor, and no near_field, since movable antennas "
                "see plane waves."
            )

    @property
    def placed_sites(self) -> dict[str, tuple[Site, tuple[int, int]]]:
        """By name, each with a key for its random numbers that no other site changes."""
        found = {"the transmitter": (self.transmitter, (0, 0))}
        found |= {} if self.surface is None else {"the surface": (self.surface, (1, 0))}
        return found | self._nodes

    @property
    def _nodes(self) -> dict[str, tuple[Site, tuple[int, int]]]:
        found = {f"receiver {k}": (x, (2, k)) for k, x in enumerate(self.receivers)}
        found |= {f"eavesdropper {k}": (x, (3, k)) for k, x in enumerate(self.eavesdroppers)}
        return found | {
            f"listener {name!r}": (x, (4, k)) for k, (name, x) in enumerate(by_name(self.listeners).items())
        }

    @property
    def placed_links(self) -> list[tuple[str, str, Any]]:
        """The direct ones; and then any incident one, and the reflected ones."""

        def to_nodes(start: str, name: str) -> list[tuple[str, str, Any]]:
            given, nodes = getattr(self, name), self._nodes
            if len(links := given if isinstance(given, list | tuple) else [given] * len(nodes)) != len(nodes):
                raise InvalidInputError(
                    f"{name} lists {len(links)} links, and the scene has {len(nodes)} nodes."
                )
            return [(start, end, link) for end, link in zip(nodes, links)]

        direct = to_nodes("the transmitter", "direct")
        if self.surface is None:
            return direct
        return [
            *direct,
            ("the transmitter", "the surface", self.incident),
            *to_nodes("the surface", "reflected"),
        ]

    def replace(self, **arguments: Any) -> "Scene":
        """A new one with these arguments changed. Its draws have the same random numbers."""
        names = [x.name for x in dataclasses.fields(self)]
        if unknown := [name for name in arguments if name not in names]:
            raise InvalidInputError(f"Unknown argument {unknown[0]!r}. A scene has {', '.join(names)}.")
        return dataclasses.replace(self, **arguments)

    def positions(self, draw: int = 0, seed: int = 0) -> dict[str, Array]:
        """Where each site is in one draw: (x, y, z) by the node's name, "transmitter" and "surface"."""
        placed = self._placed(checks.seed(seed), checks.integer(draw, "draw", 0))
        names = [x.removeprefix("the ") for x in placed if not x.startswith("listener")] + [
            *by_name(self.listeners)
        ]
        return dict(zip(names, (x.middle for x in placed.values())))

    def draw(self, draws: int = 1, seed: int = 0, *, first: int = 0) -> list[Any]:
        """A list of so many channels, from the draw `first` on.

        Draw i depends only on the seed, on i and on the scene. A site or a link keeps its random numbers when
        the scene changes, so curves over a distance are smooth.
        """
        seed, first = checks.seed(seed), checks.integer(first, "first", 0)
        profile, links, sites = delay_profile(self.carriers, self.taps), self.placed_links, self.placed_sites
        numbers = sum(
            sites[a][0].size * (sites[b][0].size + (getattr(x, "paths", 0) or 0)) for a, b, x in links
        )
        checks.fits_in_memory(
            16 * checks.integer(draws, "draws") * (self.carriers or self._slots or 1) * numbers,
            f"{draws:,} such draws",
        )
        return [self._channel(links, profile, seed, draw) for draw in range(first, first + draws)]

    def _placed(self, seed: int, draw: int) -> dict[str, PlacedSite]:
        return {
            name: site.placed(_generator(seed, draw, key, _PLACE))
            for name, (site, key) in self.placed_sites.items()
        }

    def _channel(self, links: list[tuple[str, str, Any]], profile: Array, seed: int, draw: int) -> Any:
        placed, sites, carriers, found = (
            self._placed(seed, draw),
            self.placed_sites,
            self.carriers or 1,
            list[Any](),
        )
        for start, end, link in links:
            generator = _generator(seed, draw, sites[end][1], _THROUGH if start == "the surface" else _DIRECT)
            ends = placed[start], placed[end]
            if self.region is not None:
                found.append(
                    self._paths(
                        link and link.drawn_rays(*ends, generator, profile, carriers), len(ends[1].offsets)
                    )
                )
                continue
            if link and (sites[start][0].slots or sites[end][0].slots):
                found.append(link.drawn_in_flight(*ends, generator))
                continue
            try:
                own = link and link.drawn_matrices(
                    *ends, generator, profile, carriers, self.wavelength, is_incident=end == "the surface"
                )
            except InvalidInputError as error:
                raise InvalidInputError(
                    f"The link from {start} to {end} has no finite gain: {error}."
                ) from None
            own = (
                np.zeros((carriers, sites[end][0].size, sites[start][0].size), complex)
                if link is None
                else own
            )
            found.append(own.repeat(self._slots or 1, axis=0) if self.carriers or self._slots else own[0])
        noises = {name: getattr(self, name) for name in ("noise", "eavesdropper_noise", "listener_noise")}
        if self.region is not None:
            own = {"antennas": self.transmitter.size, "region": self.region, "spacing": self.spacing} | noises
            each = [MovableChannel(**self._by_kind(x), **own) for x in zip(*found)]
            return Multicarrier(each) if self.carriers else each[0]
        count = len(self._nodes)
        durations = checked_durations(None, self._slots) if self._slots else None
        channel: Any = from_nodes(**self._by_kind(found[:count]), **noises, durations=durations)
        if self.surface is not None:
            reflected = self._by_kind(found[count + 1 :])
            channel = surface_from(channel, found[count], **reflected, bits=self.bits, kind=self.kind)
        if not self._slots:
            return channel
        return changed(
            channel, places={name: x for name, x in self.positions(draw, seed).items() if x.ndim == 1}
        )

    def _paths(self, rays: Any, antennas: int) -> list[Paths]:
        """On each carrier."""
        axes = _MOVABLE_AXES[: len(intervals(self.region, "region", "axis"))]
        if rays is None:
            return [Paths(np.zeros((antennas, 1)), np.zeros((1, len(axes))))] * (self.carriers or 1)
        return [Paths(gains, rays.directions[:, axes]) for gains in rays.gains]

    def _by_kind(self, nodes: Sequence[Any]) -> dict[str, Any]:
        first, second = len(self.receivers), len(self.receivers) + len(self.eavesdroppers)
        return {
            "receivers": nodes[:first],
            "eavesdroppers": nodes[first:second],
            "listeners": dict(zip(by_name(self.listeners), nodes[second:])),
        }


def _generator(seed: int, draw: int, site: tuple[int, int], purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw, *site, purpose)))
