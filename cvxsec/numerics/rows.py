"""The rows of a program: operations, each on affine functions of the values that come before it."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cvxsec.numerics.linalg import Array


class Kind(IntEnum):
    """As in engine/program.h. A matrix is packed, and a cone is one in which the arguments must lie."""

    AFFINE = 0
    RATIO = 1
    NORM = 2
    HARMONIC_SUM = 3
    GEOMETRIC_MEAN = 4
    DIVERGENCE = 5
    LOG = 6
    MINIMUM = 7
    ZERO = 8
    NON_NEGATIVE = 9
    SECOND_ORDER = 10
    SEMIDEFINITE = 11
    EXPONENTIAL = 12
    POWER = 13


class Affine(NamedTuple):
    """Affine functions of values. A batch of B problems shares which values they take."""

    counts: Array  # (functions,): how many values each takes
    columns: Array  # (entries,): the places of those values
    entries: Array  # (B or 1, entries)
    offsets: Array  # (B or 1, functions)

    @classmethod
    def each(cls, columns: Array, entries: Any = 1.0, offsets: Any = 0.0) -> "Affine":
        """A function for each value."""
        zeros = np.zeros((1, len(columns)))
        return cls(np.ones(len(columns), int), columns, zeros + entries, zeros + offsets)

    @classmethod
    def total(cls, columns: Array, entries: Any = 1.0, offset: float = 0.0) -> "Affine":
        """One function of all the values."""
        weights = np.zeros((1, len(columns))) + entries
        return cls(np.array([len(columns)]), columns, weights, np.full((1, 1), offset))

    @classmethod
    def of_matrix(cls, matrix: Any, columns: Array, offsets: Any = 0.0) -> "Affine":
        """From a CSR matrix whose columns stand for these values."""
        counts = np.diff(matrix.indptr)
        return cls(counts, columns[matrix.indices], matrix.data[None], np.zeros((1, len(counts))) + offsets)

    @classmethod
    def stacked(cls, parts: Sequence["Affine"]) -> "Affine":
        counts, columns, entries, offsets = zip(*parts)
        return cls(np.concatenate(counts), np.concatenate(columns), *map(side_by_side, (entries, offsets)))


def side_by_side(parts: Sequence[Array]) -> Array:
    """Arrays (B or 1, any) as one."""
    batch = max(map(len, parts))
    return np.concatenate([x if len(x) == batch else x.repeat(batch, axis=0) for x in parts], axis=1)


class Rows:
    """Collects operations. The values start with `inputs` terms and scalars, and each output is one more."""

    def __init__(self, inputs: int) -> None:
        self.values, self.arguments = inputs, 0
        self.parts: list[Affine] = []
        self.operations: list[tuple[Kind, int, Any, float]] = []
        self.minima: list[
            tuple[int, Array]
        ] = []  # where their arguments begin, and the values that they take

    def add(
        self,
        kind: Kind,
        arguments: Affine,
        sizes: Sequence[int] | None = None,
        *,
        share: float = 1.0,
        parameter: Any = 0.0,
    ) -> Array:
        """One operation on all the arguments, or several on `sizes` of them. Gives their outputs' places.

        `share` is a cone's multiplier's likely share of all prices. `parameter` is a number, or one for each
        problem: see `Operation` in engine/program.h.
        """
        count = len(arguments.counts)
        sizes = [count] if sizes is None else sizes
        self.parts.append(arguments)
        self.minima += [(self.arguments, arguments.columns)] * (kind is Kind.MINIMUM)
        self.operations += [(kind, size, parameter, share) for size in sizes]
        first, self.arguments = self.values, self.arguments + count
        self.values += count if kind is Kind.AFFINE else len(sizes)
        return np.arange(first, self.values)


class Pieces(NamedTuple):
    """Where a program has the pieces of its rates, and its total power."""

    places: Array
    owners: Array  # the rate of each, rising
    power: Affine  # in the objective's unit

    def rates(self, rows: Rows) -> Array:
        """The places of the rates. Each is the least of its pieces."""
        counts = np.bincount(self.owners)
        places, is_tied = self.places[np.cumsum(counts) - counts], counts > 1
        if is_tied.any():
            tied = Affine.each(self.places[is_tied[self.owners]])
            places[is_tied] = rows.add(Kind.MINIMUM, tied, counts[is_tied].tolist())
        return places
