"""A channel that a user's function makes from parameters, which are designed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.rules import breaches, intervals, of_shape, typical_phases
from cvxsec.channels.adjustable import Adjustable, Formulas
from cvxsec.channels.channel import Channel
from cvxsec.channels.multicarrier import (
    Multicarrier,
    Slots,
    with_durations,
    with_nodes,
    without_eavesdroppers,
)
from cvxsec.channels.nodes import noises, uncertain_nodes
from cvxsec.channels.uncertainty import (
    Ball,
    Fading,
    Uncertain,
    centre_of,
    gaussian,
    moved,
    on_each_carrier,
    stacked,
)
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed
from cvxsec.model.wording import describe
from cvxsec.numerics.linalg import Array, hermitian_root, psd_root
from cvxsec.user_code.fingerprint import fingerprint
from cvxsec.user_code.pickling import Portable
from cvxsec.user_code.snapshot import Snapshot, snapshot

# The points beside the start at which a change of the function would show.
_SPOTS = 16
# Without a bound, they stay within this share of the start's size, where the function is surely defined.
_NEAR = 0.1
# Another processor moves a channel by far less than this share.
_SAME = 1e-9
# The size of the errors that the engine colours, at unit noise. No power makes them too large to resolve.
BARE_ERROR = 1e-6


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParametricChannel(Adjustable):
    """Any hardware: `function` makes a channel of a real vector, which `solve` designs as `parameters`.

    Args:
        function: it takes the vector, and returns a `Channel`, or a `Multicarrier` of them, always of one
            shape. It must be smooth, and give the same for the same vector. It is never called outside the
            bounds. It is copied here with the data that it reads, so later changes to those have no effect.
        start: the first vector.
        bounds: a (low, high) for each entry. An end may be None. Other starts are drawn between them, or
            without them about as far from `start` as that is from 0.

    The nodes and noises that it has as attributes are those at `start`.

    >>> tilted = ParametricChannel(lambda x: Channel([[np.cos(x[0]), np.sin(x[0])]]), [1], [(-2, 2)])
    >>> tilted.at([0]).receivers[0]
    array([[1., 0.]])
    """

    setting_name = "parameters"
    function: Callable[[Array], Any]
    start: Array
    bounds: Array
    plain: Any  # the channel at the start
    _snapshot: Snapshot
    _spots: Array  # a checksum of the channel at each of the `_spot_points`

    def __init__(self, function: Callable[[Array], Any], start: Any, bounds: Any = None) -> None:
        if not callable(function):
            raise InvalidInputError(
                f"ParametricChannel takes a function of the parameters, not a {type(function).__name__}."
            )
        size = checks.numeric_array(start, "start").size
        if size > checks.MAX_PARAMETERS:
            raise InvalidInputError(f"start has {size:,} parameters; the limit is {checks.MAX_PARAMETERS:,}.")
        start, bounds = of_shape(start, "start", (size,), "a vector", is_real=True), _bounds(bounds, size)
        if len(outside := np.flatnonzero((start < bounds[:, 0]) | (start > bounds[:, 1]))):
            i = outside[0]
            raise InvalidInputError(
                f"start[{i}] is {start[i]:g}, which is outside its bounds {tuple(bounds[i].tolist())}."
            )
        self._set(function=function, start=start, bounds=bounds, _snapshot=snapshot(function))
        plain = self._called(start)
        self._set(**plain.by_kind(plain.nodes), **plain.noise_arguments, plain=plain)
        if plain.carrier_shape:
            count = {"n_carriers" if plain.durations is None else "n_slots": len(plain.channels)}
            self._set(**count, channels=plain.channels, durations=plain.durations)
        self._set(_spots=self._checksums())

    def checked(self, parameters: Any) -> Array:
        return of_shape(parameters, "parameters", self.start.shape, "as long as start", is_real=True)

    def at(self, parameters: Any) -> Any:
        """The plain channel that the function makes of these parameters."""
        parameters = self.checked(parameters)
        if self._snapshot.fingerprint is None:
            self.check_unchanged()
        return self._alike(parameters)

    def formulas(self) -> Formulas:
        return Formulas(heights=[x.shape[-2] for x in self.nodes], calls_back=True)

    def heard_at(self, parameters: Array) -> Any:
        return self._alike(parameters)

    @property
    def _spot_points(self) -> Array:
        reach = _NEAR * np.where(self.start, np.abs(self.start), 1)
        low, high = np.where(np.isfinite(self.bounds.T), self.bounds.T, self.start + np.outer([-1, 1], reach))
        return np.vstack([self.start, np.random.default_rng(0).uniform(low, high, (_SPOTS, len(reach)))])

    def _checksums(self) -> Array:
        """(spots, nodes, 2), with zeros where the function fails. That is for a solve to report."""
        found = np.zeros((1 + _SPOTS, len(self.nodes), 2), complex)
        for own, point in zip(found, self._spot_points):
            with suppress(Exception), np.errstate(all="ignore"):
                own[:] = _checksums(self._alike(point))
        return found

    def check_unchanged(self) -> None:
        """For what its copy still shares with the user, such as a file."""
        changes = np.abs(self._checksums() - self._spots).max(axis=2) > _SAME * np.abs(self._spots[..., 1])
        if changes.any():
            point = self._spot_points[changes.any(axis=1).argmax()]
            self._alike(point)
            raise InvalidInputError(
                f"{self.where(point)} gives another channel than when the ParametricChannel was made. It "
                "reads something that cannot be copied and has changed, such as a file, or it draws random "
                "numbers. Load the data before the function, or make the channel again."
            )

    @property
    def fingerprint(self) -> str | None:
        """Of all that it says, if that can be told."""
        own = self._snapshot.fingerprint
        return own and fingerprint((own, self.start, self.bounds, self._spots))

    def _alike(self, parameters: Array) -> Any:
        if _form(channel := self._called(parameters)) != _form(self.plain):
            raise InvalidInputError(
                f"{self.where(parameters)} gave {channel!r}, and at the start {self.plain!r}. The nodes, "
                "their shapes, their kinds of error and any durations must stay the same."
            )
        return channel

    def _called(self, parameters: Array) -> Any:
        try:
            channel = self._snapshot.function(parameters.copy())
        except InvalidInputError as error:
            raise InvalidInputError(f"{self.where(parameters)}: {error}") from error
        except Exception as error:
            error.add_note(f"Raised in {self.where(parameters)}.")
            raise
        if not isinstance(channel, Channel | Multicarrier | Slots) or isinstance(channel, Adjustable):
            hint = " Two kinds of adjustable channel do not combine." * isinstance(channel, Adjustable)
            raise InvalidInputError(
                f"{self.where(parameters)} must return a cs.Channel, not a {type(channel).__name__}.{hint}"
            )
        if channel.added_noise:
            raise InvalidInputError(
                f"{self.where(parameters)} gave a Noisy node, which a ParametricChannel cannot hold. Write "
                "the "
                "channel as a formula of a cs.Variable."
            )
        return channel

    def where(self, parameters: Array) -> str:
        shown = np.array2string(parameters, precision=10, separator=", ", threshold=16, max_line_width=1000)
        return f"ParametricChannel's function ({describe(self.function)}) at the parameters {shown}"

    def typical(self) -> Any:
        return self.plain

    def with_bare_errors(self) -> Any:
        """An error may have any size and shape at other parameters, though it is 0 at the start."""
        plain = self.plain
        amplitudes = BARE_ERROR * np.sqrt(noises(plain))
        each = (
            list(map(_bare, on_each_carrier(x), np.ravel(own))) for x, own in zip(plain.nodes, amplitudes)
        )
        return with_nodes(plain, [stacked(x) if amplitudes.ndim > 1 else x[0] for x in each])

    def ever_uncertain(self) -> dict[int, Uncertain]:
        return dict(sorted((uncertain_nodes(self.with_bare_errors()) | uncertain_nodes(self.plain)).items()))

    def breaches(self, parameters: Array) -> dict[str, float]:
        return breaches(
            {
                "the parameters' bounds": np.maximum(
                    self.bounds[:, 0] - parameters, parameters - self.bounds[:, 1]
                )
            }
        )

    def baseline_setting(self, seed: int, power: float | None) -> Array:
        return self.start

    def _then(self, change: Callable[[Any], Any]) -> "ParametricChannel":
        self.check_unchanged()
        return ParametricChannel(partial(_changed, change, self), self.start, self.bounds)

    def without_eavesdroppers(self) -> Adjustable:
        return self._then(without_eavesdroppers)

    def perturbed(self, amplitude: float, generator: np.random.Generator) -> Adjustable:
        return self._then(partial(_shifted, [amplitude * gaussian(generator, x.shape) for x in self.nodes]))

    def on_carriers(self, channels: Sequence[Any]) -> Adjustable:
        for channel in (x for x in channels if x._snapshot.fingerprint is None):
            channel.check_unchanged()
        return ParametricChannel(partial(_joined, tuple(channels)), self.start, self.bounds)

    def in_slots(self, durations: Array) -> Adjustable:
        return self._then(partial(with_durations, durations=durations))

    @property
    def hardware_key(self) -> Any:
        return f"parameters in {[tuple(x) for x in self.bounds.tolist()]}"

    def __getstate__(self) -> dict[str, Any]:
        portable = self._snapshot._replace(function=Portable(self._snapshot.function))  # type: ignore[arg-type]
        return self.__dict__ | {"function": Portable(self.function), "_snapshot": portable}

    def _described(self) -> str:
        return f"{len(self.start)} parameter{'s' * (len(self.start) > 1)}, {super()._described()}"

    def __repr__(self) -> str:
        return f"ParametricChannel({self._described()})"


@dataclass(frozen=True, eq=False)
class SavedFunction:
    """What a file keeps of a function: its channel at one vector."""

    parameters: Array
    channel: Any

    def __call__(self, parameters: Array) -> Any:
        if not np.array_equal(parameters, self.parameters):
            raise InvalidInputError(
                "a saved file keeps the designed channel, and no code. State the problem again with the "
                "function; the loaded solution can serve as init."
            )
        return self.channel

    def __repr__(self) -> str:
        return "from a file"


def _form(channel: Any) -> Any:
    def kind(node: Any) -> Any:
        return type(node), getattr(node, "outage", None), getattr(getattr(node, "draws", None), "shape", None)

    kinds = [list(map(kind, on_each_carrier(x))) if isinstance(x, Uncertain) else None for x in channel.nodes]
    durations = None if channel.durations is None else channel.durations.tolist()
    return channel.n_receivers, [*channel.listeners], [x.shape for x in channel.nodes], kinds, durations


def _bare(node: Any, amplitude: float) -> Any:
    """With white errors of this size in place of its own. Given draws stay."""
    if isinstance(node, Ball):
        return changed(node, estimate=0 * node.estimate, radius=amplitude, correlation=None)
    return changed(node, variance=amplitude**2, correlation=None) if isinstance(node, Fading) else node


def error_root_of(node: Any) -> Array:
    """A, for the errors E A of a ball, |E| <= 1, or of Gaussian fading. It is 0 for any other node."""
    size = node.shape[-1]
    if not isinstance(node, Ball | Fading) or getattr(node, "draws", None) is not None:
        return np.zeros((0, size))
    amplitude = node.radius if isinstance(node, Ball) else np.sqrt(node.variance)
    return np.asarray(amplitude * (np.eye(size) if node.correlation is None else psd_root(node.correlation)))


def numbers_of(channel: Any) -> list[Array]:
    """For each node: its centre, and the root of its errors or its draws, at unit noise. They are smooth in
    the parameters wherever the function is."""
    nodes, found = channel.nodes, []
    for node, noise in zip(nodes, noises(channel)):
        parts = [centre_of(node) / np.sqrt(noise)[..., None, None]]
        for own, power in zip(on_each_carrier(node), np.ravel(noise)) if isinstance(node, Uncertain) else ():
            draws = getattr(own, "draws", None)
            parts.append((hermitian_root(error_root_of(own)) if draws is None else draws) / np.sqrt(power))
        found.append(np.concatenate([x.ravel() for x in parts]))
    return found


def _checksums(channel: Any) -> Array:
    """For each node, a sum with weights that follow no pattern, and a norm."""
    return np.array(
        [[np.exp(1j * typical_phases(len(x))) @ x, np.linalg.norm(x)] for x in numbers_of(channel)]
    )


def _bounds(given: Any, size: int) -> Array:
    if given is None:
        given = [(None, None)] * size
    if np.iterable(given) and all(np.shape(x) == (2,) for x in given):
        given = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in given]
    if len(found := intervals(given, "bounds", "parameter")) != size:
        raise InvalidInputError(f"bounds has {len(found)} entries, and start has {size}.")
    return found


def _changed(change: Callable[[Any], Any], channel: ParametricChannel, parameters: Array) -> Any:
    return change(channel._snapshot.function(parameters))


def _shifted(errors: list[Array], channel: Any) -> Any:
    return with_nodes(channel, [moved(x, 1.0, own) for x, own in zip(channel.nodes, errors)])


def _joined(channels: Sequence[ParametricChannel], parameters: Array) -> Multicarrier:
    return Multicarrier([x._snapshot.function(parameters.copy()) for x in channels])
