"""Passive elements, which each turn the phase. The other kinds of surface change what they must of this."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cvxsec.algebra.rules import breaches, off_grid
from cvxsec.algebra.unknown import Unknown
from cvxsec.algebra.variables import Phases
from cvxsec.channels.nodes import Interior
from cvxsec.channels.uncertainty import on_each_carrier
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen
from cvxsec.hardware.link_errors import turns_with_phases
from cvxsec.numerics.linalg import Array


@dataclass(frozen=True)
class Elements(Frozen):
    """`surface` is the `SurfaceChannel` that has them. Coefficients may be numbers or formulas."""

    def check(self, surface: Any) -> None:
        pass

    def shape(self, elements: int) -> tuple[tuple[int, ...], str]:
        """Of the coefficients; and the same in words."""
        return (elements,), "one for each element"

    def variables(self, surface: Any) -> list[Unknown]:
        return [Phases.of_any_size(surface.n_elements, surface.bits, name="phases")]

    def coefficients(self, *values: Any) -> Any:
        """At the variables, or at their values."""
        return values[0]

    def values(self, coefficients: Array) -> list[Array]:
        """The inverse of `coefficients`."""
        return [coefficients]

    def first_values(
        self, surface: Any, variables: Sequence[Unknown], basis: Array
    ) -> tuple[list[Array], list[float]]:
        return [x.usual(1.0) for x in variables], [1.0] * len(variables)

    def side(self, node: str) -> int:
        """Nodes on one side see the same Theta."""
        return 0

    def for_nodes(self, names: Sequence[str]) -> Self:
        """On a surface that has only these."""
        return self

    def through(self, coefficients: Any, incident: Array, side: int) -> Any:
        """Theta T."""
        return coefficients[:, None] * incident

    def reflection(self, reflected: Array, coefficients: Any, incident: Array, sides: Array) -> Any:
        """R Theta T, for rows of R on these sides."""
        return reflected * coefficients @ incident

    def turns(self, link: Any) -> bool:
        """Whether the errors through a reflected link depend on the coefficients."""
        return any(map(turns_with_phases, on_each_carrier(link)))

    def errors(self, coefficients: Array) -> dict[str, Any]:
        """Its rules, each with how far it is broken."""
        return {"the elements' modulus of 1": np.abs(np.abs(coefficients) - 1)}

    def breaches(self, coefficients: Array, bits: int | None) -> dict[str, float]:
        return breaches(self.errors(coefficients) | {f"bits={bits}": off_grid(coefficients, bits)})

    def drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """A setting without merit, from phases that the elements can take."""
        return phases

    def interior(self, nodes: int) -> Interior:
        """If that has whitened nodes, the next three say what is in it."""
        return Interior()

    def noise_through(self, reflected: Array, coefficients: Any) -> Any:
        """A, if the nodes with these links also hear A v, for white v of unit power."""
        raise NotImplementedError

    def inner_listeners(self, coefficients: Any, incident: Array) -> list[tuple[Any, float]]:
        """Each one's matrix, and a noise that makes it about as strong as a node."""
        return []

    def outputs(self, coefficients: Any, carriers: int) -> Mapping[Hashable, Any]:
        return {}

    def _check_continuous(self, surface: Any) -> None:
        if surface.bits is not None:
            raise InvalidInputError(
                f"bits={surface.bits} goes with passive elements or a Star, and not with {self!r}. Pass "
                "bits=None."
            )


PASSIVE = Elements()
