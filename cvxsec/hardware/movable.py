"""Transmit antennas whose positions are designed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from scipy.linalg import block_diag

from cvxsec import checks
from cvxsec.algebra.arrangements import arrangement, on_grid
from cvxsec.algebra.rules import breaches, intervals, of_shape
from cvxsec.algebra.variables import Positions
from cvxsec.channels.adjustable import Adjustable, Formulas
from cvxsec.channels.arguments import stacked_arguments, with_nodes_in
from cvxsec.channels.channel import by_name, channel_as_given
from cvxsec.channels.multicarrier import Multicarrier, on_carriers, with_durations
from cvxsec.channels.nodes import noises, time_shares
from cvxsec.channels.uncertainty import Ball, gaussian, node_matrix
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen, changed
from cvxsec.numerics.linalg import Array, stack_padded


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Frozen):
    """A node whose entry for the antenna at p is the sum over the paths of gain x exp(2j pi direction . p).

    Args:
        gains: paths, or the node's antennas x paths.
        directions: paths x axes, in direction cosines. With one axis, a list will do.
        error: the radius of a `Ball` around the node's matrix, wherever the antennas are.
    """

    gains: Array
    directions: Array
    error: float = 0.0

    def __post_init__(self) -> None:
        gains, directions = (
            checks.matrix(self.gains, "Paths: gains"),
            checks.numeric_array(self.directions, "Paths: directions"),
        )
        if directions.ndim < 2:
            directions = directions.reshape(1, -1) if gains.shape[1] == 1 else directions.reshape(-1, 1)
        if directions.ndim > 2 or len(directions) != gains.shape[1]:
            raise InvalidInputError(
                f"Paths: there are gains for {gains.shape[1]} paths, so directions must be {gains.shape[1]} "
                f"x axes, not {directions.shape}."
            )
        if np.iscomplexobj(directions) or np.abs(directions).max() > 1 + 1e-12:
            raise InvalidInputError(
                "Paths: directions are cosines, from -1 to 1. For an angle from broadside, pass its sine."
            )
        self._set(
            gains=gains, directions=directions, error=checks.scalar(self.error, "Paths: error (a radius)")
        )

    @classmethod
    def random(
        cls, paths: int, axes: int = 1, *, antennas: int = 1, gain: float = 1.0, seed: Any = 0
    ) -> "Paths":
        """Independent CN(0, gain / paths) gains, in directions that are uniform over the sphere.

        `seed` is a whole number, a list of them such as [draw, node], or a NumPy generator.
        """
        shape = checks.integer(antennas, "antennas"), checks.integer(paths, "paths")
        if checks.integer(axes, "axes") > 3:
            raise InvalidInputError(f"axes must be 1, 2 or 3, not {axes}.")
        try:
            generator = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InvalidInputError(
                f"seed must be whole numbers from 0, or a generator, not {seed!r}."
            ) from None
        gains, points = gaussian(generator, shape), generator.normal(size=(paths, 3))
        return cls(
            np.sqrt(checks.scalar(gain, "gain") / paths) * gains,
            (points / np.linalg.norm(points, axis=1)[:, None])[:, :axes],
        )

    def at(self, positions: Any) -> Any:
        """The matrix, or its `Ball`, for positions that are antennas x axes."""
        matrix = node_matrix(self.gains @ np.exp(2j * np.pi * self.directions @ positions.T), "Paths")
        return Ball(matrix, self.error) if self.error else matrix

    def __repr__(self) -> str:
        error = f", error {self.error:g}" * bool(self.error)
        return (
            f"Paths({self.gains.shape[1]} to {len(self.gains)} antenna{'s' * (len(self.gains) > 1)}{error})"
        )


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MovableChannel(Adjustable):
    """Nodes that are `Paths`, from antennas that move. `solve` designs `solution.positions` too.

    Args:
        receivers, eavesdroppers: lists of `Paths`.
        antennas: n_t.
        region: a (low, high) for each of 1 to 3 axes, in wavelengths.
        spacing: the least distance between two antennas, in wavelengths.
        noise, eavesdropper, eavesdropper_noise, listeners, listener_noise: as in `Channel`.

    >>> channel = MovableChannel([Paths([1], [1])], antennas=2, region=[(0, 2)])
    >>> channel.at([0, 0.5]).receivers[0].round(9).real
    array([[ 1., -1.]])
    """

    setting_name = "positions"
    region: Array
    spacing: float
    _usual: Array  # positions that keep the rules
    plain: Any  # the channel at those

    def __init__(
        self,
        receivers: Any,
        eavesdroppers: Any = (),
        *,
        antennas: int,
        region: Any,
        spacing: float = 0.5,
        noise: Any = 1.0,
        eavesdropper: Paths | None = None,
        eavesdropper_noise: Any = None,
        listeners: Mapping[str, Paths] | None = None,
        listener_noise: Any = None,
    ) -> None:
        if checks.integer(antennas, "antennas") > checks.MAX_MOVABLE:
            raise InvalidInputError(
                f"antennas is {antennas:,}; the limit for movable ones is {checks.MAX_MOVABLE}."
            )
        region, spacing = intervals(region, "region", "axis"), checks.scalar(spacing, "spacing")
        if len(region) > 3 or not np.isfinite(region).all():
            raise InvalidInputError(f"region must have 1 to 3 axes with finite ends, not {region.tolist()}.")
        if eavesdropper is not None and eavesdroppers:
            raise InvalidInputError("Give eavesdropper or eavesdroppers, not both.")
        spies = [eavesdropper] if eavesdropper is not None else () if eavesdroppers is None else eavesdroppers
        kinds = {"receivers": receivers, "eavesdroppers": spies, "listeners": by_name(listeners).values()}
        own, spies, others = (_checked_nodes(x, name, len(region)) for name, x in kinds.items())
        usual, named = (
            checks.read_only(arrangement(antennas, region, spacing)),
            dict(zip(by_name(listeners), others)),
        )
        plain = channel_as_given(
            [x.at(usual) for x in own], [x.at(usual) for x in spies], noise, eavesdropper_noise,
            {name: x.at(usual) for name, x in named.items()}, listener_noise,
        )  # fmt: skip
        self._set(receivers=own, eavesdroppers=spies, listeners=named, **plain.noise_arguments)
        self._set(region=region, spacing=spacing, _usual=usual, plain=plain)

    @property
    def n_transmit(self) -> int:
        """n_t."""
        return len(self._usual)

    antennas = n_transmit

    @property
    def nodes(self) -> tuple[Any, ...]:
        return self.plain.nodes  # type: ignore[no-any-return]

    @property
    def paths(self) -> tuple[Paths, ...]:
        return *self.receivers, *self.eavesdroppers, *self.listeners.values()

    @property
    def by_carrier(self) -> Sequence["MovableChannel"]:
        """With carriers, each of its nodes is a tuple with the `Paths` on each."""
        return getattr(self, "channels", (self,))

    def replace(self, **arguments: Any) -> "MovableChannel":
        """A new one with these arguments changed, such as `region` or `antennas`."""
        names = (
            "receivers",
            "eavesdroppers",
            "listeners",
            "antennas",
            "region",
            "spacing",
            *self.noise_arguments,
        )
        if unknown := [name for name in arguments if name not in names]:
            raise InvalidInputError(
                f"Unknown argument {unknown[0]!r}. A MovableChannel has {', '.join(names)}."
            )
        if self.carrier_shape:
            return self._joined([x.replace(**arguments) for x in self.by_carrier])
        return MovableChannel(**{name: getattr(self, name) for name in names} | arguments)

    def checked(self, positions: Any) -> Array:
        return of_shape(positions, "positions", self._usual.shape, "the antennas by the axes", is_real=True)

    def at(self, positions: Any) -> Any:
        """The plain channel at these positions: antennas x axes, in wavelengths."""
        if self.carrier_shape:
            return with_durations(on_carriers([x.at(positions) for x in self.by_carrier]), self.durations)
        positions = self.checked(positions)
        return changed(self.plain, **self.by_kind([x.at(positions) for x in self.paths]))

    def _variable(self) -> Positions:
        return Positions(
            self.n_transmit, self.region, self.spacing, start=self._usual, name="positions"
        ).in_unit(1.0)

    def as_formulas(self) -> dict[str, Any]:
        positions = self._variable()
        each = [with_nodes_in(x.plain.arguments, [y.at(positions) for y in x.paths]) for x in self.by_carrier]
        return stacked_arguments(each) | {"durations": self.durations} if self.carrier_shape else each[0]

    def formulas(self) -> Formulas:
        """All nodes' paths stand side by side, and a node has no gain on the others'."""
        positions = self._variable()
        directions = stack_padded([np.vstack([x.directions for x in each.paths]) for each in self.by_carrier])
        gains = stack_padded(
            [
                block_diag(*(x.gains / np.sqrt(n) for x, n in zip(each.paths, noises(each)))).T
                for each in self.by_carrier
            ]
        )
        rows = (
            gains.mT
            / np.reshape(time_shares(self), (-1, 1, 1)) ** 0.5
            @ np.exp(2j * np.pi * directions @ positions.T)
        )
        return Formulas([positions], [rows], [x.shape[-2] for x in self.nodes])

    def setting_of(self, values: Sequence[Array]) -> Array:
        return checks.read_only(values[0])

    def typical(self) -> Any:
        return self.plain

    def breaches(self, positions: Array) -> dict[str, float]:
        outside = np.maximum(self.region[:, 0] - positions, positions - self.region[:, 1])
        return breaches(
            {
                "the region": outside,
                f"spacing={self.spacing:g}": self.spacing - scipy.spatial.distance.pdist(positions),
            }
        )

    def baseline_setting(self, seed: int, power: float | None) -> Array:
        """The fixed array; or where no grid fits, any other."""
        found = on_grid(self.n_transmit, self.region, self.spacing) if self.spacing else None
        return self._usual if found is None else checks.read_only(found)

    def without_eavesdroppers(self) -> Adjustable:
        return self.replace(eavesdroppers=(), eavesdropper_noise=None)

    def perturbed(self, amplitude: float, generator: np.random.Generator) -> Adjustable:
        if self.carrier_shape:
            return self._joined([x.perturbed(amplitude, generator) for x in self.by_carrier])
        errors = (gaussian(generator, x.gains.shape) / np.sqrt(len(x.directions)) for x in self.paths)
        return self.replace(
            **self.by_kind(
                [replace(x, gains=x.gains + amplitude * own) for x, own in zip(self.paths, errors)]
            )
        )

    def on_carriers(self, channels: Sequence[Any]) -> "MovableChannel":
        plain = Multicarrier([x.plain for x in channels])
        paths = channels[0].by_kind(list(zip(*(x.paths for x in channels))))
        return changed(
            channels[0],
            **paths,
            **plain.noise_arguments,
            n_carriers=len(channels),
            channels=tuple(channels),
            plain=plain,
        )  # type: ignore[no-any-return]

    def _joined(self, channels: Sequence[Any]) -> Any:
        return with_durations(self.on_carriers(channels), self.durations)

    def in_slots(self, durations: Array) -> "MovableChannel":
        plain = with_durations(self.plain, durations)
        return changed(self, plain=plain, durations=durations, n_slots=len(durations))

    @property
    def hardware_key(self) -> Any:
        return f"{self.n_transmit} movable antennas in {self.region.tolist()} with spacing={self.spacing!r}"

    def _described(self) -> str:
        box = " x ".join(f"{low:g} to {high:g}" for low, high in self.region)
        return f"{self.plain._described()}, moving in {box} with spacing {self.spacing:g}"


def _checked_nodes(nodes: Any, name: str, axes: int) -> tuple[Paths, ...]:
    if not np.iterable(nodes):
        raise InvalidInputError(f"{name} must be a list of cs.Paths. For one, write [{nodes!r}].")
    for k, node in enumerate(listed := tuple(nodes)):
        checks.instance_of(node, Paths, f"{name}[{k}]")
        if node.directions.shape[1] != axes:
            raise InvalidInputError(
                f"{name}[{k}] has directions with {node.directions.shape[1]} axes, and the region has {axes}."
            )
    return listed
