"""Noise that follows the design: a relay's or a jammer's, echoes, and distortion."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import as_expression, has_formula
from cvxsec.channels.nodes import AddedNoise
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen


@dataclass(frozen=True, eq=False, repr=False)
class Noisy(Frozen):
    """A node whose noise has the covariance noise I + A A^H + the sum of C S C^H. It stands for a matrix.

    S is the sum of all signals' covariances. No coding cancels any of this, and `node.power()` counts none.

    Args:
        matrix: the node's own, m x n_t; or a `Ball` or a `Fading`.
        noise_through: A, with m rows. The node hears white noise of unit power through it, such as a relay's.
        clutter: a list of matrices C, each m x n_t, such as echoes or self-interference.

    All may be formulas. In `Slots.stacked`, each may have the slots' axis in front.

    >>> import cvxsec as cs
    >>> jammed = cs.Channel([cs.Noisy([2.0], noise_through=[1.0])])
    >>> round(cs.Problem(jammed, power=1).solve().value, 6)  # log(1 + 4 / 2)
    1.098612
    """

    matrix: Any
    noise_through: Any = None
    clutter: Any = ()

    def __post_init__(self) -> None:
        if isinstance(self.matrix, Noisy):
            raise InvalidInputError("Noisy: matrix is a Noisy too. Give all of a node's noise in one.")
        clutter = () if self.clutter is None else self.clutter
        if isinstance(clutter, str) or not np.iterable(clutter) or getattr(clutter, "ndim", 3) < 3:
            raise InvalidInputError("Noisy: clutter must be a list of matrices. Write [C] for one.")
        through = self.noise_through
        is_empty = through is None or not (
            has_formula(through) or checks.as_array(through, "Noisy: noise_through").size
        )
        self._set(
            noise_through=None if is_empty else _entries(through, "Noisy: noise_through"),
            clutter=tuple(_entries(x, f"Noisy: clutter[{i}]") for i, x in enumerate(clutter)),
        )
        if len(self.clutter) > checks.MAX_CLUTTER:
            raise InvalidInputError(
                f"Noisy: clutter has {len(self.clutter):,} matrices; the limit is {checks.MAX_CLUTTER}."
            )

    def __repr__(self) -> str:
        through = ", with noise_through" * (self.noise_through is not None)
        return f"Noisy({len(self.clutter)} in clutter{through})"


def _entries(value: Any, name: str) -> Any:
    return as_expression(value, name) if has_formula(value) else checks.numeric_array(value, name)


def added_by(node: Noisy, shape: tuple[int, ...], name: str) -> AddedNoise | None:
    """For a node whose matrix has this shape. Zeros add nothing, and are left out."""
    *front, rows, antennas = shape

    def fitted(matrix: Any, what: str, columns: int | None) -> Any:
        given = matrix.shape
        if matrix.ndim < 2:
            matrix = matrix.reshape((1, -1) if rows == 1 else (-1, 1))
        wanted = rows, columns or matrix.shape[-1]
        if matrix.shape not in (wanted, (*front, *wanted)):
            each = f", or {front[0]} of those" if front else ""
            raise InvalidInputError(
                f"{name}: {what} has shape {given}, and must be {rows} x {columns or 'any'}{each}: it needs "
                "a "
                "row for each of the node's antennas."
            )
        return np.broadcast_to(matrix, (*front, *wanted)) if has_formula(matrix) or matrix.any() else None

    through = None if node.noise_through is None else fitted(node.noise_through, "noise_through", None)
    each = (fitted(x, f"clutter[{i}]", antennas) for i, x in enumerate(node.clutter))
    clutter = tuple(x for x in each if x is not None)
    return AddedNoise(through, clutter) if clutter or through is not None else None


@dataclass(frozen=True)
class Distortion(Frozen):
    """Noise in proportion to the signal, for `Problem(..., distortion=)`. Each number is a ratio of powers.

    That is the square of an error vector magnitude.

    Args:
        transmit: noise of covariance transmit x diag(S) leaves the antennas, and every node hears it. It is
            not counted in the power.
        receive: each antenna of a receiver adds noise of this share of what it hears of the signals and of
            the transmit distortion.
        eavesdropper: the same, at the eavesdroppers.
    """

    transmit: float = 0
    receive: float = 0
    eavesdropper: float = 0

    def __post_init__(self) -> None:
        for name in "transmit", "receive", "eavesdropper":
            self._set(**{name: checks.scalar(getattr(self, name), f"Distortion: {name}")})
