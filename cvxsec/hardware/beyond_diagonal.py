"""A surface whose elements are wired to one another (BD-RIS)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.unitary import Unitary
from cvxsec.algebra.unknown import Unknown
from cvxsec.channels.uncertainty import gaussian
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.passive import Elements
from cvxsec.numerics.linalg import Array, outer


@dataclass(frozen=True)
class BeyondDiagonal(Elements):
    """Elements that are wired to one another: Theta has symmetric unitary blocks on its diagonal.

    The coefficients are blocks x group x group.

    Args:
        group: the elements in each block. By default all are in one.
    """

    group: int | None = None

    def __post_init__(self) -> None:
        if self.group is not None:
            self._set(group=checks.integer(self.group, "BeyondDiagonal: group"))

    def check(self, surface: Any) -> None:
        self._check_continuous(surface)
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

    def shape(self, elements: int) -> tuple[tuple[int, ...], str]:
        group = self.group or elements
        return (elements // group, group, group), "blocks x group x group"

    def variables(self, surface: Any) -> list[Unknown]:
        return [Unitary.of_any_size(self.shape(surface.n_elements)[0], symmetric=True, name="coefficients")]

    def through(self, coefficients: Any, incident: Array, side: int) -> Any:
        by_block = incident.reshape(*incident.shape[:-2], *coefficients.shape[:2], -1)
        return (coefficients @ by_block).reshape(incident.shape)

    def reflection(self, reflected: Array, coefficients: Any, incident: Array, sides: Array) -> Any:
        return reflected @ self.through(coefficients, incident, 0)

    def errors(self, coefficients: Array) -> dict[str, Any]:
        return {
            "the blocks' symmetry": np.abs(coefficients - coefficients.swapaxes(1, 2)),
            "the rule that blocks are unitary": np.abs(outer(coefficients) - np.eye(coefficients.shape[1])),
        }

    def drawn(
        self, surface: Any, phases: Array, generator: np.random.Generator, power: float | None
    ) -> Array:
        """U U^T, for a uniform unitary U."""
        shape, _ = self.shape(len(phases))
        roots = np.linalg.qr(gaussian(generator, shape))[0] * np.exp(0.5j * phases).reshape(shape[0], 1, -1)
        return np.asarray(roots @ roots.swapaxes(1, 2))
