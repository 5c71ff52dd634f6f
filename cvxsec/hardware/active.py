"""A surface that amplifies, and whose noise the nodes hear."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression
from cvxsec.algebra.matrices import gram, whitener
from cvxsec.algebra.rules import typical_phases
from cvxsec.algebra.unknown import Unknown
from cvxsec.algebra.variables import Variable
from cvxsec.channels.nodes import Interior
from cvxsec.channels.uncertainty import is_uncertain
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.passive import Elements
from cvxsec.model.leaves import AmplifiedNoise
from cvxsec.model.requirements import SurfacePower
from cvxsec.numerics.linalg import Array, energy, triangular_root

# Keeps a Gram matrix definite where gains are 0, and moves the output by far less than its tolerance.
_RIDGE = 1e-13
# A start keeps this far, in radians, from where its gain is the most, and has no gradient.
_BELOW_THE_TOP = 0.05


@dataclass(frozen=True)
class Active(Elements):
    """Elements that amplify: Theta is any diagonal, and each node also hears R Theta v, for their noise v.

    The surface puts out tr(Theta (T S T^H + noise I) Theta^H), summed over any carriers.

    Args:
        power: the most that it may put out, in the units of the transmit power.
        noise: the power of v at each element, on each carrier.
        max_gain: the most that a coefficient's modulus may be.
    """

    power: float
    noise: float
    max_gain: float | None = None

    def __post_init__(self) -> None:
        self._set(
            power=checks.scalar(self.power, "Active: power", strict=True),
            noise=checks.scalar(self.noise, "Active: noise"),
            max_gain=None
            if self.max_gain is None
            else checks.scalar(self.max_gain, "Active: max_gain", strict=True),
        )

    def check(self, surface: Any) -> None:
        self._check_continuous(surface)
        for name, _, link, radius in surface.links():
            if is_uncertain(link) or np.any(radius):
                raise InvalidInputError(
                    f"An Active surface takes no error on a reflected or cascaded link, and {name} has one: "
                    "it would grow with the gains, and enter the noise. Its direct link may have one."
                )

    def variables(self, surface: Any) -> list[Unknown]:
        return [Variable.of_any_size(surface.n_elements, complex=True)]

    def coefficients(self, *values: Any) -> Any:
        """In these, the best gains are nearly linear in the beams. A limit bends |z| to its sine."""
        (z,) = values
        return z * np.sinc(abs(z) / (np.pi * self.max_gain)) if self.max_gain else z

    def values(self, coefficients: Array) -> list[Array]:
        if not self.max_gain:
            return [coefficients]
        shares = np.minimum(np.abs(coefficients) / self.max_gain, np.cos(_BELOW_THE_TOP))
        return [self.max_gain * np.arcsin(shares) * np.exp(1j * np.angle(coefficients))]

    def first_values(
        self, surface: Any, variables: Sequence[Unknown], basis: Array
    ) -> tuple[list[Array], list[float]]:
        """A beam for the surface may bring it twice what an even spread does."""
        heard = float(np.mean(energy(surface.incident[None] @ basis))) / basis.shape[-1]
        gain = self._even_gain(surface, 2 * heard) * (1 if heard else 0.5)
        return [gain * np.exp(1j * typical_phases(surface.n_elements))], [gain / np.sqrt(2)]

    def interior(self, nodes: int) -> Interior:
        return Interior(nodes, ("the surface",), (SurfacePower(self.power),))

    def noise_through(self, reflected: Array, coefficients: Any) -> Any:
        return np.sqrt(self.noise) * reflected * coefficients

    def inner_listeners(self, coefficients: Any, incident: Array) -> list[tuple[Any, float]]:
        """It hears as much as Theta T does, with no more rows than there are antennas."""
        if not isinstance(coefficients, Expression):
            return [(triangular_root(coefficients[:, None] * incident), self.power)]
        if incident.shape[-2] <= incident.shape[-1]:
            return [(coefficients[:, None] * incident, self.power)]
        span, root = np.linalg.qr(incident)
        powers = gram(span.conj().mT * coefficients) * (1 + _RIDGE * np.eye(span.shape[-1]))
        return [(whitener(powers) @ powers @ root, self.power)]

    def outputs(self, coefficients: Any, carriers: int) -> Mapping[Hashable, Any]:
        return {AmplifiedNoise().key: self.noise * carriers * (abs(coefficients) ** 2).sum()}

    def errors(self, coefficients: Array) -> dict[str, Any]:
        return {f"max_gain={self.max_gain}": np.abs(coefficients) / (self.max_gain or np.inf) - 1}

    def _even_gain(self, surface: Any, heard: float) -> float:
        """The largest that all elements can have, if together they receive this power."""
        amplified = heard + self.noise * np.prod(surface.incident.shape[:-1])
        return min(float(np.sqrt(self.power / amplified)) if amplified else 1.0, self.max_gain or np.inf)

    def drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """Equal gains that suit the power in no special direction; without a power, at most 1."""
        heard = (power or 0) * float(np.mean(energy(surface.incident))) / surface.n_transmit
        gain = self._even_gain(surface, heard)
        return (gain if heard else min(gain / 2, 1)) * np.exp(1j * phases)
