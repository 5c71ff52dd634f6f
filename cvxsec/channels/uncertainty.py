"""Nodes whose channel is not known exactly. Either kind may stand for a matrix in a `Channel`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import as_expression, has_formula
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen, changed
from cvxsec.numerics.linalg import Array, adjoint, energy

# A level at a smaller outage would take more samples than fit in memory.
LEAST_GAUSSIAN_OUTAGE = 1e-4
# The entries that are drawn at a time.
CHUNK_NUMBERS = 200_000


def node_matrix(value: Any, name: str) -> Any:
    """A matrix of numbers, or a formula for one. A 1-D array is one row."""
    if isinstance(value, np.ndarray) or not has_formula(value):
        return checks.matrix(value, name)
    if (formula := as_expression(value, name)).ndim not in (1, 2):
        raise InvalidInputError(f"{name} must be a matrix or a row, but has shape {formula.shape}.")
    return formula if formula.ndim == 2 else formula[None]


class Uncertain(Frozen):
    """Each information at such a node is taken by itself, on the bad side for its sign."""

    @property
    def centre(self) -> Array:
        """The estimate, or the mean."""
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, ...]:
        return self.centre.shape

    @property
    def is_exact(self) -> bool:
        """Whether it can be nothing but its centre."""
        raise NotImplementedError

    def moved(self, gain: float, shift: Array | float = 0.0) -> Self:
        """The node whose channels are gain x this one's + shift."""
        raise NotImplementedError

    def about(self, centre: Any) -> Self:
        """The same errors about another centre."""
        return changed(self, **{"estimate" if isinstance(self, Ball) else "mean": centre})


@dataclass(frozen=True, eq=False, repr=False)
class Ball(Uncertain):
    """Any matrix within `radius` of `estimate`, in the Frobenius norm and in the matrix's own units.

    The reported rates hold for all of them. They are the exact worst case if the node has one antenna, or is
    an eavesdropper that hears one stream. Otherwise they are a guarantee that is below the worst case.

    With a `correlation`, as in `Fading`, it is the ellipsoid estimate + E correlation^(1/2), |E| <= radius.
    """

    estimate: Array
    radius: float
    correlation: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        estimate = node_matrix(self.estimate, "Ball: estimate")
        self._set(estimate=estimate, radius=checks.scalar(self.radius, "Ball: radius"))
        if self.correlation is not None:
            self._set(
                correlation=correlation_matrix(self.correlation, estimate.shape[1], "Ball: correlation")
            )

    @property
    def centre(self) -> Array:
        return self.estimate

    @property
    def is_exact(self) -> bool:
        return self.radius == 0 or (self.correlation is not None and not self.correlation.any())

    def moved(self, gain: float, shift: Array | float = 0.0) -> Self:
        return changed(self, estimate=gain * self.estimate + shift, radius=gain * self.radius)

    def __repr__(self) -> str:
        shaped = ", correlated" * (self.correlation is not None)
        return f"Ball({self.shape[0]} x {self.shape[1]}, radius {self.radius:g}{shaped})"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Fading(Uncertain):
    """mean + sqrt(variance) W correlation^(1/2), where W has independent CN(0, 1) entries.

    Args:
        mean: a matrix, or a row. It is zero for an eavesdropper of whom nothing is known.
        variance: of each entry, in the square of the matrix's units.
        correlation: of the transmit antennas: an n_t x n_t PSD matrix, or a number r for R[i, j] = r^(j - i).
        outage: by default, each information is its mean, which gives the ergodic rate. With an outage it is
            the level that this node passes, on the bad side, with that probability.

    Attributes:
        draws: for `from_draws`, the N matrices; else None.
    """

    mean: Array
    variance: float
    correlation: Array | None
    outage: float | None
    draws: Array | None
    # If given, W is first multiplied by this, from the left: an active surface's whitening does that.
    mixing = cast(Array | None, None)

    def __init__(
        self, mean: Any, variance: float = 1.0, correlation: Any = None, outage: float | None = None
    ) -> None:
        mean, outage = node_matrix(mean, "Fading: mean"), _outage(outage)
        if outage is not None and not LEAST_GAUSSIAN_OUTAGE <= outage <= 1 - LEAST_GAUSSIAN_OUTAGE:
            raise InvalidInputError(
                f"Fading: outage is {outage:g}, and it can be resolved only to "
                f"{LEAST_GAUSSIAN_OUTAGE:g} from 0 and 1."
            )
        if correlation is not None:
            correlation = correlation_matrix(correlation, mean.shape[1], "Fading: correlation")
        variance = checks.scalar(variance, "Fading: variance")
        self._set(mean=mean, variance=variance, correlation=correlation, outage=outage, draws=None)

    @classmethod
    def from_draws(cls, draws: Any, outage: float | None = None) -> "Fading":
        """Exactly these N equally likely matrices: N x antennas x n_t, or N x n_t for one antenna.

        The level at outage e is the (floor(e N) + 1)-th worst.
        """
        array, outage = checks.numeric_array(draws, "Fading: draws"), _outage(outage)
        if array.ndim not in (2, 3):
            raise InvalidInputError(
                f"Fading: draws must be a list of matrices or of rows, not shape {array.shape}."
            )
        if len(array) > checks.MAX_DRAWS:
            raise InvalidInputError(
                f"Fading: there are {len(array):,} draws; the limit is {checks.MAX_DRAWS:,}."
            )
        if outage is not None and not draws_in_outage(outage, len(array)):
            raise InvalidInputError(
                f"Fading: {len(array)} draws are too few for an outage of {outage:g}, which needs at least "
                f"{math.ceil(1 / outage - 1e-9):,}."
            )
        array = array if array.ndim == 3 else array[:, None]
        mean = array[0] if (array == array[0]).all() else array.mean(axis=0)
        variance = float(energy(array - mean, 3)) / array.size
        return changed(cls(mean), variance=variance, outage=outage, draws=array)

    @property
    def centre(self) -> Array:
        return self.mean

    @property
    def is_exact(self) -> bool:
        return self.variance == 0 or (self.correlation is not None and not self.correlation.any())

    def moved(self, gain: float, shift: Array | float = 0.0) -> Self:
        draws = None if self.draws is None else gain * self.draws + shift
        return changed(self, mean=gain * self.mean + shift, variance=gain**2 * self.variance, draws=draws)

    def mixed(self, white: Array) -> Array:
        return white if self.mixing is None else self.mixing @ white

    def coloured(self, white: Array) -> Array:
        """The channels for these W."""
        white = self.mixed(white)
        scattering = white if self.correlation is None else white @ correlation_root(self.correlation)
        return self.mean + np.sqrt(self.variance) * scattering

    def in_chunks(self, count: int, generator: np.random.Generator) -> Iterator[Array]:
        """All the draws, or `count` Gaussian samples, a few at a time."""
        size = max(1, CHUNK_NUMBERS // self.mean.size)
        for first in range(0, count if self.draws is None else len(self.draws), size):
            if self.draws is None:
                yield self.coloured(gaussian(generator, (min(size, count - first), *self.shape)))
            else:
                yield self.draws[first : first + size]

    def __repr__(self) -> str:
        spread = f"variance {self.variance:g}" if self.draws is None else f"{len(self.draws)} draws"
        outage = "" if self.outage is None else f", outage {self.outage:g}"
        return f"Fading({self.shape[0]} x {self.shape[1]}, {spread}{outage})"


@dataclass(frozen=True, eq=False, repr=False)
class ByCarrier(Uncertain):
    """A node of a `Multicarrier` that is not known exactly. Its entry c is the node on carrier c."""

    nodes: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, carrier: int) -> Any:
        return self.nodes[carrier]

    @property
    def centre(self) -> Array:
        return stacked([centre_of(x) for x in self.nodes])  # type: ignore[no-any-return]

    def about(self, centre: Any) -> Self:
        return changed(self, nodes=tuple(map(about, self.nodes, centre)))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.nodes), *self.nodes[0].shape

    @property
    def is_exact(self) -> bool:
        return not any(map(is_uncertain, self.nodes))

    def moved(self, gain: Any, shift: Array | float = 0.0) -> Self:
        each = zip(self.nodes, np.broadcast_to(gain, len(self)).tolist(), np.broadcast_to(shift, self.shape))
        return changed(self, nodes=tuple(moved(*x) for x in each))

    def __repr__(self) -> str:
        return f"{kind_of(self)!r} by carrier"


def stacked(nodes: Sequence[Any]) -> Any:
    """One node's matrices on all carriers."""
    if any(isinstance(x, Uncertain) for x in nodes):
        return ByCarrier(tuple(nodes))
    return as_expression(list(nodes)) if has_formula(list(nodes)) else checks.read_only(np.array(nodes))


def about(node: Any, centre: Any) -> Any:
    """Any errors of the node, about another centre."""
    return node.about(centre) if isinstance(node, Uncertain) else centre


def on_each_carrier(node: Any) -> Sequence[Any]:
    return [node[c] for c in range(len(node))] if len(node.shape) > 2 else [node]


def kind_of(node: Any) -> Any:
    """The node; or that of its first carrier on which it is not known exactly."""
    return next(filter(is_uncertain, node.nodes), node[0]) if isinstance(node, ByCarrier) else node


def is_uncertain(node: Any) -> bool:
    return isinstance(node, Uncertain) and not node.is_exact


def moved(node: Any, gain: Any, shift: Array | float = 0.0) -> Any:
    """gain x the node + shift, for a matrix too."""
    return node.moved(gain, shift) if isinstance(node, Uncertain) else gain * node + shift


def shifted(nodes: Sequence[Any], amplitude: float, generator: np.random.Generator) -> list[Any]:
    """Each with an independent CN(0, amplitude^2) error added to each entry."""
    return [moved(x, 1.0, amplitude * gaussian(generator, x.shape) if amplitude else 0.0) for x in nodes]


def error_root(node: Ball | Fading, matrix: Array) -> Array:
    """correlation^(1/2) times a matrix."""
    return matrix if node.correlation is None else correlation_root(node.correlation) @ matrix


def centre_of(node: Any) -> Array:
    return node.centre if isinstance(node, Uncertain) else node  # type: ignore[no-any-return]


def draws_in_outage(outage: float, count: int) -> int:
    """floor(outage x count), as in exact arithmetic: 0.29 x 100 is 29."""
    return min(math.floor(outage * count * (1 + 1e-14)), count - 1)


def _outage(outage: Any) -> float | None:
    return None if outage is None else checks.probability(outage, "Fading: outage")


def gaussian(generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Independent CN(0, 1) entries."""
    return generator.normal(size=(*shape[:-1], 2 * shape[-1])).view(complex) / np.sqrt(2)


def correlation_matrix(correlation: Any, size: int, name: str) -> Array:
    matrix = checks.numeric_array(correlation, name)
    if matrix.ndim == 0:
        if abs(matrix) > 1:
            raise InvalidInputError(f"{name} must be at most 1 in size, not {correlation!r}.")
        lags = np.arange(size) - np.arange(size)[:, None]
        matrix = np.where(lags >= 0, matrix, matrix.conj()) ** np.abs(lags)
    return checks.psd_matrix(matrix, name, size)


def correlation_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ adjoint(vectors)


def has_exact_level(node: Any) -> bool:
    """Whether it is one antenna at an outage of Gaussian fading, whose level needs no samples."""
    return isinstance(node, Fading) and node.outage is not None and node.draws is None and node.shape[0] == 1
