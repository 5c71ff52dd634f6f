"""The kinds of surface. Each says what matrix Theta its coefficients stand for, and which it can take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.rules import breaches, nearest_phases, off_grid
from cvxsec.errors import InvalidInputError
from cvxsec.model.link_errors import turns_with_phases
from cvxsec.model.uncertainty import Fading, gaussian, is_uncertain, on_each_carrier
from cvxsec.numerics.linalg import Array, energy, outer


@dataclass(frozen=True)
class Kind:
    """Passive elements. `surface` is the `SurfaceChannel` that has them."""

    def _check(self, surface: Any) -> None:
        pass

    def _shape(self, elements: int) -> tuple[tuple[int, ...], str]:
        """Of the coefficients; and the same in words."""
        return (elements,), "one for each element"

    def _through(self, coefficients: Array, incident: Array, name: str) -> Array:
        """Theta T, for the node of this name."""
        return coefficients[:, None] * incident

    def _turns(self, link: Any) -> bool:
        """Whether the errors through a reflected link depend on the coefficients."""
        return any(map(turns_with_phases, on_each_carrier(link)))

    def _errors(self, coefficients: Array, bits: int | None) -> dict[str, Any]:
        """Its rules, each with how far it is broken."""
        return {"the elements' modulus of 1": np.abs(np.abs(coefficients) - 1)}

    def _breaches(self, coefficients: Array, bits: int | None) -> dict[str, float]:
        return breaches(self._errors(coefficients, bits) | {f"bits={bits}": off_grid(coefficients, bits)})

    def _drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """A setting without merit, from phases that the elements can take."""
        return phases


@dataclass(frozen=True)
class Star(Kind):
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
        vars(self).update(behind=tuple(sorted(set(names))), **flags)

    def _check(self, surface: Any) -> None:
        if unknown := [x for x in self.behind if x not in surface._node_names]:
            raise InvalidInputError(
                f"Star: behind names {unknown[0]!r}, and the nodes are {', '.join(surface._node_names)}."
            )
        if self.coupled and surface.bits == 1:
            raise InvalidInputError(
                "A coupled Star's two phases are a quarter turn apart, which bits=1 cannot give. Use 2 bits "
                "or more."
            )

    def _shape(self, elements: int) -> tuple[tuple[int, ...], str]:
        return (2, elements), "the front and behind, by the elements"

    def _through(self, coefficients: Array, incident: Array, name: str) -> Array:
        return coefficients[int(name in self.behind), :, None] * incident

    def _turns(self, link: Any) -> bool:
        return any(is_uncertain(x) and isinstance(x, Fading) for x in on_each_carrier(link))

    def _errors(self, coefficients: Array, bits: int | None) -> dict[str, Any]:
        return {
            "|front|^2 + |behind|^2 = 1": np.abs(energy(coefficients.T, 1) - 1),
            "coupled=True": self.coupled * np.abs((coefficients[0] * coefficients[1].conj()).real),
            "switching=True": self.switching * np.abs(coefficients).min(axis=0),
        }

    def _drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """An even split; or the sides in turn."""
        others = nearest_phases(generator.uniform(0, 2 * np.pi, len(phases)), surface.bits)
        shares = np.arange(len(phases)) % 2 if self.switching else np.full(len(phases), 0.5)
        return np.sqrt([1 - shares, shares]) * np.exp(
            1j * np.array([phases, phases + np.pi / 2 if self.coupled else others])
        )


@dataclass(frozen=True)
class Active(Kind):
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
        vars(self).update(
            power=checks.scalar(self.power, "Active: power", strict=True),
            noise=checks.scalar(self.noise, "Active: noise"),
            max_gain=None
            if self.max_gain is None
            else checks.scalar(self.max_gain, "Active: max_gain", strict=True),
        )

    def _check(self, surface: Any) -> None:
        _check_continuous(self, surface)
        for name, _, link, radius in surface._links():
            if is_uncertain(link) or np.any(radius):
                raise InvalidInputError(
                    f"An Active surface takes no error on a reflected or cascaded link, and {name} has one: "
                    "it would grow with the gains, and enter the noise. Its direct link may have one."
                )

    def _errors(self, coefficients: Array, bits: int | None) -> dict[str, Any]:
        return {f"max_gain={self.max_gain}": np.abs(coefficients) / (self.max_gain or np.inf) - 1}

    def _even_gain(self, surface: Any, heard: float) -> float:
        """The largest that all elements can have, if together they receive this power."""
        amplified = heard + self.noise * np.prod(surface.incident.shape[:-1])
        return min(float(np.sqrt(self.power / amplified)) if amplified else 1.0, self.max_gain or np.inf)

    def _drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """Equal gains that suit the power in no special direction; without a power, at most 1."""
        heard = (power or 0) * float(np.mean(energy(surface.incident))) / surface.n_transmit
        gain = self._even_gain(surface, heard)
        return (gain if heard else min(gain / 2, 1)) * np.exp(1j * phases)


@dataclass(frozen=True)
class BeyondDiagonal(Kind):
    """Elements that are wired to one another: Theta has symmetric unitary blocks on its diagonal.

    The coefficients are blocks x group x group.

    Args:
        group: the elements in each block. By default all are in one.
    """

    group: int | None = None

    def __post_init__(self) -> None:
        vars(self)["group"] = (
            None if self.group is None else checks.integer(self.group, "BeyondDiagonal: group")
        )

    def _check(self, surface: Any) -> None:
        _check_continuous(self, surface)
        if surface.n_elements % (group := self.group or surface.n_elements):
            raise InvalidInputError(
                f"BeyondDiagonal: a group of {group} does not divide the {surface.n_elements} elements."
            )
        if group > checks.MAX_BLOCK:
            raise InvalidInputError(
                f"BeyondDiagonal: a block has {group:,} elements; the limit is {checks.MAX_BLOCK}. Give a "
                "smaller group."
            )
        if any(map(np.any, surface.cascaded_error.values())):
            raise InvalidInputError(
                "A BeyondDiagonal surface has no cascaded channel diag(row) @ incident, so cascaded_error "
                "has no meaning there. Give a reflected link as a Ball."
            )

    def _shape(self, elements: int) -> tuple[tuple[int, ...], str]:
        group = self.group or elements
        return (elements // group, group, group), "blocks x group x group"

    def _through(self, coefficients: Array, incident: Array, name: str) -> Array:
        by_block = incident.reshape(*incident.shape[:-2], *coefficients.shape[:2], -1)
        return (coefficients @ by_block).reshape(incident.shape)

    def _errors(self, coefficients: Array, bits: int | None) -> dict[str, Any]:
        return {
            "the blocks' symmetry": np.abs(coefficients - coefficients.swapaxes(1, 2)),
            "the rule that blocks are unitary": np.abs(outer(coefficients) - np.eye(coefficients.shape[1])),
        }

    def _drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """U U^T, for a uniform unitary U."""
        shape, _ = self._shape(len(phases))
        roots = np.linalg.qr(gaussian(generator, shape))[0] * np.exp(0.5j * phases).reshape(shape[0], 1, -1)
        return np.asarray(roots @ roots.swapaxes(1, 2))


PASSIVE = Kind()
KINDS = {kind.__name__: kind for kind in (Star, Active, BeyondDiagonal)}


def checked_kind(kind: Any) -> Kind | None:
    if kind is None or type(kind) in KINDS.values():
        return kind  # type: ignore[no-any-return]
    raise InvalidInputError(
        f"kind must be None or made by one of {', '.join(f'cs.{x}(...)' for x in KINDS)}, not {kind!r}."
    )


def _check_continuous(kind: Kind, surface: Any) -> None:
    if surface.bits is not None:
        raise InvalidInputError(
            f"bits={surface.bits} goes with passive elements or a Star, and not with {kind!r}. Pass "
            "bits=None."
        )
