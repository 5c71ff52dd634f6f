"""A channel that a user's function makes from parameters, which are designed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model import checks
from cvxsec.model.adjustable import Adjustable, breaches, intervals, of_shape
from cvxsec.model.channel import Channel
from cvxsec.model.multicarrier import Multicarrier, with_nodes, without_eavesdroppers
from cvxsec.model.pickling import Portable
from cvxsec.model.uncertainty import gaussian, kind_of, moved
from cvxsec.model.wording import describe
from cvxsec.numerics.linalg import Array


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParametricChannel(Adjustable):
    """Any hardware: `function` makes a channel of a real vector, which `solve` designs as `parameters`.

    Args:
        function: it takes the vector, and returns a `Channel`, or a `Multicarrier` of them, always of one
            shape. It must be smooth, and give the same for the same vector. It is never called outside the
            bounds.
        start: the first vector.
        bounds: a (low, high) for each entry. An end may be None. Other starts are drawn between them, or
            without them about as far from `start` as that is from 0.

    The nodes and noises that it has as attributes are those at `start`.

    >>> tilted = ParametricChannel(lambda x: Channel([[np.cos(x[0]), np.sin(x[0])]]), [1], [(-2, 2)])
    >>> tilted.at([0]).receivers[0]
    array([[1., 0.]])
    """

    function: Callable[[Array], Any]
    start: Array
    bounds: Array
    _plain: Any  # the channel at the start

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
        vars(self).update(function=function, start=start, bounds=bounds)
        plain = self._called(start)
        vars(self).update(plain._by_kind(plain._nodes) | plain._noises, _plain=plain)
        if isinstance(plain, Multicarrier):
            object.__setattr__(self, "__class__", MulticarrierParametric)

    @property
    def _keyword(self) -> str:
        return "parameters"

    def checked(self, parameters: Any) -> Array:
        return of_shape(parameters, "parameters", self.start.shape, "as long as start", is_real=True)

    def at(self, parameters: Any) -> Any:
        """The plain channel that the function makes of these parameters."""
        return self._alike(self.checked(parameters))

    def _alike(self, parameters: Array) -> Any:
        if _form(channel := self._called(parameters)) != _form(self._plain):
            raise InvalidInputError(
                f"{self._where(parameters)} gave {channel!r}, and at the start {self._plain!r}. The nodes, "
                "their shapes and their kinds of error must stay the same."
            )
        return channel

    def _called(self, parameters: Array) -> Any:
        try:
            channel = self.function(parameters.copy())
        except InvalidInputError as error:
            raise InvalidInputError(f"{self._where(parameters)}: {error}") from error
        except Exception as error:
            error.add_note(f"Raised in {self._where(parameters)}.")
            raise
        if not isinstance(channel, Channel | Multicarrier) or isinstance(channel, Adjustable):
            hint = " Two kinds of adjustable channel do not combine." * isinstance(channel, Adjustable)
            raise InvalidInputError(
                f"{self._where(parameters)} must return a cs.Channel, not a {type(channel).__name__}.{hint}"
            )
        return channel

    def _where(self, parameters: Array) -> str:
        shown = np.array2string(parameters, precision=10, separator=", ", threshold=16, max_line_width=1000)
        return f"ParametricChannel's function ({describe(self.function)}) at the parameters {shown}"

    def _typical(self) -> Any:
        return self._plain

    def _breaches(self, parameters: Array) -> dict[str, float]:
        return breaches(
            {
                "the parameters' bounds": np.maximum(
                    self.bounds[:, 0] - parameters, parameters - self.bounds[:, 1]
                )
            }
        )

    def _drawn(self, seed: int, power: float | None) -> Array:
        return self.start

    def _then(self, change: Callable[[Any], Any]) -> "ParametricChannel":
        return ParametricChannel(partial(_changed, change, self), self.start, self.bounds)

    def _without_eavesdroppers(self) -> Adjustable:
        return self._then(without_eavesdroppers)

    def _perturbed(self, amplitude: float, generator: np.random.Generator) -> Adjustable:
        return self._then(partial(_shifted, [amplitude * gaussian(generator, x.shape) for x in self._nodes]))

    def _on_carriers(self, channels: Sequence[Any]) -> Adjustable:
        return ParametricChannel(partial(_joined, tuple(channels)), self.start, self.bounds)

    @property
    def _hardware(self) -> Any:
        return f"parameters in {[tuple(x) for x in self.bounds.tolist()]}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"function": Portable(self.function)}

    def _described(self) -> str:
        return f"{len(self.start)} parameter{'s' * (len(self.start) > 1)}, {super()._described()}"

    def __repr__(self) -> str:
        return f"ParametricChannel({self._described()})"


class MulticarrierParametric(ParametricChannel, Multicarrier):
    """One whose function returns a `Multicarrier`."""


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
    nodes = [kind_of(x) for x in channel._nodes]
    kinds = [(type(x), getattr(x, "outage", None)) for x in nodes]
    return channel.n_receivers, [*channel.listeners], [x.shape for x in channel._nodes], kinds


def _bounds(given: Any, size: int) -> Array:
    if given is None:
        given = [(None, None)] * size
    if np.iterable(given) and all(np.shape(x) == (2,) for x in given):
        given = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in given]
    if len(found := intervals(given, "bounds", "parameter")) != size:
        raise InvalidInputError(f"bounds has {len(found)} entries, and start has {size}.")
    return found


def _changed(change: Callable[[Any], Any], channel: ParametricChannel, parameters: Array) -> Any:
    return change(channel.function(parameters))


def _shifted(errors: list[Array], channel: Any) -> Any:
    return with_nodes(channel, [moved(x, 1.0, own) for x, own in zip(channel._nodes, errors)])


def _joined(channels: Sequence[ParametricChannel], parameters: Array) -> Multicarrier:
    return Multicarrier([x.function(parameters.copy()) for x in channels])
