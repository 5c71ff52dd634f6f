"""The rows of a program: operations, each on affine functions of the values that come before it."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cvxsec.numerics.linalg import Array


class Kind(IntEnum):
    """As in engine/program/program.h.

    A matrix is packed, and a cone is one in which the arguments must lie.
    """

    AFFINE = 0
    PRODUCT = 1
    MONOMIAL = 2
    EXPONENT = 3
    LOGARITHM = 4
    ELEMENTARY = 5
    FISHER = 6
    NORM = 7
    HARMONIC_SUM = 8
    GEOMETRIC_MEAN = 9
    DIVERGENCE = 10
    LOG = 11
    MINIMUM = 12
    ZERO = 13
    NON_NEGATIVE = 14
    SECOND_ORDER = 15
    SEMIDEFINITE = 16
    EXPONENTIAL = 17
    POWER = 18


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
        self.tables: dict[int, Array] = {}  # of the elementary functions, by their operations' places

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

        For `share` and `parameter`, see `Operation` in engine/program/program.h. The second may be one for
        each problem.
        """
        count = len(arguments.counts)
        sizes = [count] if sizes is None else sizes
        self.parts.append(arguments)
        self.operations += [(kind, size, parameter, share) for size in sizes]
        first, self.arguments = self.values, self.arguments + count
        self.values += count if kind is Kind.AFFINE else len(sizes)
        return np.arange(first, self.values)

    def add_copies(self, template: "Rows", inputs: Array, factors: Array) -> None:
        """Its operations, once for each row of `inputs`: the places of its own, each times its factor."""
        (count, size), functions = inputs.shape, Affine.stacked(template.parts)
        outputs = self.values + np.arange(count * (template.values - size)).reshape(count, -1)
        places, factors = np.hstack([inputs, outputs]), np.hstack([factors, np.ones(outputs.shape)])
        self.parts.append(
            Affine(
                np.tile(functions.counts, count),
                places[:, functions.columns].ravel(),
                (functions.entries * factors[:, functions.columns]).reshape(1, -1),
                np.tile(functions.offsets, count),
            )
        )
        self.operations += [(*others, share / count) for *others, share in template.operations] * count  # type: ignore[misc]
        self.values, self.arguments = self.values + outputs.size, self.arguments + count * template.arguments

    def arrays(self) -> dict[str, Any]:
        """As presolve/program.py describes them."""
        (kinds, sizes, parameters, shares), functions = zip(*self.operations), Affine.stacked(self.parts)
        is_shared = not any(isinstance(x, np.ndarray) for x in parameters)
        by_problem = [parameters] if is_shared else side_by_side([np.reshape(x, (-1, 1)) for x in parameters])
        lengths = np.zeros(len(kinds) + 1, int)
        lengths[[i + 1 for i in self.tables]] = list(map(len, self.tables.values()))
        return {
            "kinds": kinds, "sizes": sizes, "shares": np.array(shares, float),
            "parameters": np.array(by_problem, float),
            "tables": np.concatenate([np.zeros(0), *self.tables.values()]), "table_starts": lengths.cumsum(),
            "row_starts": np.concatenate([[0], functions.counts.cumsum()]), "row_columns": functions.columns,
            "row_entries": functions.entries, "row_offsets": functions.offsets,
        }  # fmt: skip


class Linear(NamedTuple):
    """constant + the sum of factor x value, by the values' places.

    Each number may be one for each problem.
    """

    factors: dict[int, Any]
    constant: Any = 0.0

    @classmethod
    def of(cls, place: Any, factor: Any = 1.0) -> "Linear":
        return cls({int(place): factor})

    @classmethod
    def total(cls, parts: Iterable[tuple[Any, "Linear"]], constant: Any = 0.0) -> "Linear":
        factors: dict[int, Any] = {}
        for factor, part in parts:
            constant = constant + factor * part.constant
            for place, own in part.factors.items():
                factors[place] = factors[place] + factor * own if place in factors else factor * own
        return cls(factors, constant)

    def times(self, factor: Any, shift: Any = 0.0) -> "Linear":
        return Linear.total([(factor, self)], shift)


def as_affine(functions: Sequence[Linear]) -> Affine:
    def table(numbers: list[Any]) -> Array:
        found = np.empty(
            (max((len(x) for x in numbers if isinstance(x, np.ndarray)), default=1), len(numbers))
        )
        for column, number in enumerate(numbers):
            found[:, column] = number
        return found

    return Affine(
        np.array([len(x.factors) for x in functions], int),
        np.array([place for x in functions for place in x.factors], int),
        table([factor for x in functions for factor in x.factors.values()]),
        table([x.constant for x in functions]),
    )
