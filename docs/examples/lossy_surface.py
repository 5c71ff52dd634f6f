"""A kind of surface in one file: elements whose amplitude falls with their phase."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec.channels.uncertainty import is_uncertain
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.passive import Elements


@dataclass(frozen=True)
class Lossy(Elements):
    """At the phase p, the amplitude is least + (1 - least) ((sin(p - shift) + 1) / 2)^steepness.

    That is the model of Abeywickrama, Zhang, Wu and Yuen (IEEE Trans. Commun., 2020), with their numbers.
    """

    least: float = 0.2
    shift: float = 0.43 * np.pi
    steepness: float = 1.6

    def check(self, surface: Any) -> None:
        if any(is_uncertain(link) or np.any(radius) for *_, link, radius in surface.links()):
            raise InvalidInputError("A Lossy surface takes errors on the direct links only.")

    def coefficients(self, *values: Any) -> Any:
        """The formula. It runs on the variable and on its values."""
        (phases,) = values
        rise = (np.sin(np.angle(phases) - self.shift) + 1) / 2
        return (self.least + (1 - self.least) * rise**self.steepness) * phases

    def values(self, coefficients: Any) -> list[Any]:
        return [np.exp(1j * np.angle(coefficients))]

    def errors(self, coefficients: Any) -> dict[str, Any]:
        return {
            "the elements' amplitude": np.abs(coefficients - self.coefficients(*self.values(coefficients)))
        }

    def drawn(self, surface: Any, phases: Any, generator: Any, power: float | None) -> Any:
        return self.coefficients(np.exp(1j * phases))
