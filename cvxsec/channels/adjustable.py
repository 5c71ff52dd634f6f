"""What the channels share whose hardware is designed with the covariances."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.unknown import Unknown
from cvxsec.channels.nodes import Nodes
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array

_NONE: Mapping[Any, Any] = MappingProxyType({})


class Setting(NamedTuple):
    """Of all the hardware, in the user's terms."""

    name: str | None = None  # what a result calls `value`
    value: Any = None  # the channel's
    analog: Array | None = None
    designed: tuple[Any, Any] | None = None  # a channel, and the plain one that it has made of `value`


class Formulas(NamedTuple):
    """Any hardware, as the solver takes it. The formulas have an axis for the carriers in front.

    Attributes:
        rows: (C, any, n_t). One below the other, they are the matrices of all nodes, those of the `Interior`
            too, in the unit of the noise that does not follow the design.
        heights: each node's share of those rows.
        whiteners: (C, antennas, antennas), for each node whose noise does follow it.
        onward: (C, M, n_t), for each node with errors E in a link, which add E times this to its matrix.
        outputs: single numbers for the rates, the goal and the limits, by their leaves' keys.
        rooms: what must not be negative, beside the variables' own rules.
        calls_back: whether a user's function gives the rows. It is then the formula's one operation.
    """

    variables: Sequence[Unknown] = ()
    rows: Sequence[Any] = ()
    heights: Sequence[int] = ()
    whiteners: Mapping[int, Any] = _NONE
    onward: Mapping[int, Any] = _NONE
    outputs: Mapping[Any, Any] = _NONE
    rooms: Sequence[Any] = ()
    calls_back: bool = False


class Adjustable(Nodes):
    """A channel that depends on a setting. A result has that under the name `setting_name`."""

    setting_name: str

    def checked(self, setting: Any) -> Array:
        """The setting as a read-only array of the right shape, or an error."""
        raise NotImplementedError

    def at(self, setting: Any) -> Any:
        """The plain channel at a setting."""
        raise NotImplementedError

    def formulas(self) -> Formulas:
        raise NotImplementedError

    def as_formulas(self) -> dict[str, Any]:
        """The arguments of `from_nodes` for the channel of formulas that says the same."""
        raise InvalidInputError(
            f"A {type(self).__name__} does not combine with variables of your own. Write its hardware as a "
            "formula too, as in cs.Channel([D + R * cs.Phases(M) @ T])."
        )

    def first_values(self, variables: Sequence[Unknown], basis: Array) -> tuple[list[Array], list[float]]:
        """Where a search starts the variables of `formulas`, and their scales. `basis` spends all power."""
        return [x.usual(1.0) for x in variables], [1.0] * len(variables)

    def setting_of(self, values: Sequence[Array]) -> Any:
        """From the values of those variables."""
        return values[0]

    def values_of(self, setting: Any) -> Sequence[Array]:
        return [setting]

    def heard_at(self, setting: Any) -> Any:
        return self.at(setting)

    def baseline_setting(self, seed: int, power: float | None) -> Any:
        """The setting of a baseline that designs none, under this total power."""
        raise NotImplementedError

    def without_eavesdroppers(self) -> "Adjustable":
        raise NotImplementedError

    def perturbed(self, amplitude: float, generator: np.random.Generator) -> "Adjustable":
        raise NotImplementedError

    def on_carriers(self, channels: Sequence[Any]) -> "Adjustable":
        """One with these as its carriers. They are of this one's type."""
        raise NotImplementedError

    def in_slots(self, durations: Array) -> "Adjustable":
        """With its carriers as time slots."""
        raise NotImplementedError
