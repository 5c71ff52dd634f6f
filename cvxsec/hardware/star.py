"""A surface that reflects and transmits at once (STAR)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cvxsec import checks
from cvxsec.algebra.rules import nearest_phases, typical_phases
from cvxsec.algebra.unknown import Unknown
from cvxsec.algebra.variables import Phases
from cvxsec.channels.uncertainty import Fading, is_uncertain, on_each_carrier
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.passive import Elements
from cvxsec.numerics.linalg import Array, energy


@dataclass(frozen=True)
class Star(Elements):
    """Elements that reflect and transmit at once: f to the front and b behind, with |f|^2 + |b|^2 = 1.

    The coefficients are 2 x M: the front's, and then those behind.

    Args:
        behind: the names of the nodes on the far side, such as ["receiver 1"].
        coupled: whether Re(f conj(b)) = 0 too, as in a lossless element.
        switching: whether each element serves one side alone.
    """

    behind: Sequence[str]
    coupled: bool = False
    switching: bool = False

    def __post_init__(self) -> None:
        is_list = np.iterable(self.behind) and not isinstance(self.behind, str)
        names: list[Any] = list(self.behind) if is_list else [self.behind]
        if not all(isinstance(x, str) for x in names):
            raise InvalidInputError(
                f"Star: behind must list nodes by name, as in ['receiver 1'], not {self.behind!r}."
            )
        flags = {name: checks.flag(getattr(self, name), f"Star: {name}") for name in ("coupled", "switching")}
        self._set(behind=tuple(sorted(set(names))), **flags)

    def check(self, surface: Any) -> None:
        if unknown := [x for x in self.behind if x not in surface.node_names]:
            raise InvalidInputError(
                f"Star: behind names {unknown[0]!r}, and the nodes are {', '.join(surface.node_names)}."
            )
        if self.coupled and surface.bits == 1:
            raise InvalidInputError(
                "A coupled Star's two phases are a quarter turn apart, which bits=1 cannot give. Use 2 bits "
                "or more."
            )

    def shape(self, elements: int) -> tuple[tuple[int, ...], str]:
        return (2, elements), "the front and behind, by the elements"

    def variables(self, surface: Any) -> list[Unknown]:
        """cos a + j sin a for the split, the front's phase, and unless that settles it, the back's."""
        count = surface.n_elements
        phases = [Phases.of_any_size(count, surface.bits, name=x) for x in ("front", "back")]
        split = Phases.of_any_size(count, 2 if self.switching else None, name="split")
        return [split, *phases[: 2 - self._shares_a_phase]]

    @property
    def _shares_a_phase(self) -> bool:
        """An element that switches is coupled anyway."""
        return self.coupled and not self.switching

    def coefficients(self, *values: Any) -> Any:
        split, front, *back = values
        split = split.round() if self.switching and isinstance(split, np.ndarray) else split
        return np.stack([split.real * front, split.imag * (back[0] if back else 1j * front)])

    def values(self, coefficients: Array) -> list[Array]:
        front, back = coefficients
        if not self._shares_a_phase:
            return [np.abs(front) + 1j * np.abs(back), front, back]
        phases = np.exp(1j * np.angle(np.where(np.abs(front) > np.abs(back), front, -1j * back)))
        return [(front / phases).real + 1j * (back / phases).imag, phases]

    def first_values(
        self, surface: Any, variables: Sequence[Unknown], basis: Array
    ) -> tuple[list[Array], list[float]]:
        """An even split serves both sides, and a side that starts unserved seldom comes back."""
        phases = typical_phases(surface.n_elements * (len(variables) - 1)).reshape(-1, surface.n_elements)
        return [np.full(surface.n_elements, 1j**0.5), *np.exp(1j * phases)], [1.0] * len(variables)

    def side(self, node: str) -> int:
        return int(node in self.behind)

    def for_nodes(self, names: Sequence[str]) -> Self:
        return replace(self, behind=[x for x in self.behind if x in names])

    def through(self, coefficients: Any, incident: Array, side: int) -> Any:
        return coefficients[side, :, None] * incident

    def reflection(self, reflected: Array, coefficients: Any, incident: Array, sides: Array) -> Any:
        return reflected * coefficients[sides] @ incident

    def turns(self, link: Any) -> bool:
        return any(is_uncertain(x) and isinstance(x, Fading) for x in on_each_carrier(link))

    def errors(self, coefficients: Array) -> dict[str, Any]:
        return {
            "|front|^2 + |behind|^2 = 1": np.abs(energy(coefficients.T, 1) - 1),
            "coupled=True": self.coupled * np.abs((coefficients[0] * coefficients[1].conj()).real),
            "switching=True": self.switching * np.abs(coefficients).min(axis=0),
        }

    def drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """An even split; or the sides in turn."""
        others = nearest_phases(generator.uniform(0, 2 * np.pi, len(phases)), surface.bits)
        shares = np.arange(len(phases)) % 2 if self.switching else np.full(len(phases), 0.5)
        return np.sqrt([1 - shares, shares]) * np.exp(
            1j * np.array([phases, phases + np.pi / 2 if self.coupled else others])
        )
