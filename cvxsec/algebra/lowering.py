"""Formulas as the instructions of the engine's evaluator (engine/formulas/formula.h)."""

import copy
from collections.abc import Sequence
from math import prod

import numpy as np

from cvxsec.algebra.expression import CONSTANT, VARIABLE, Expression, in_order
from cvxsec.algebra.operations import OPERATIONS, Code, Shape, knots_of
from cvxsec.algebra.unknown import Unknown
from cvxsec.numerics.linalg import Array


class Instructions:
    """Each formula is an array of addresses in one memory, so indexing and stacking cost nothing.

    Attributes:
        manifolds: a row for each variable: its `Manifold`, and the address of its value.
    """

    def __init__(self, variables: Sequence[Unknown], scales: Sequence[float]) -> None:
        self._rows, self._gathered, self._constants = list[list[int]](), list[Array](), list[Array]()
        self._listed = self._stored = first = 0
        self._end = sum(x.manifold.size for x in variables)
        self._addresses, self._gathers = dict[bytes, Array](), dict[bytes, int]()
        self.manifolds: list[list[int]] = []
        for x, scale in zip(variables, scales):
            manifold = x.manifold
            u = Expression(VARIABLE, (), np.array(first), (manifold.size,), is_complex=False)
            self._addresses[u.digest] = np.arange(first, first := first + manifold.size)
            self._addresses[x.digest] = self.addresses_of([value := x.formula(u, scale)])[0]
            self.manifolds.append([*manifold[:4], self._operand(value, x.shape)])

    def copy(self) -> "Instructions":
        """To go on from here, for other formulas of the same variables."""
        other = object.__new__(Instructions)
        other.__dict__.update({name: copy.copy(x) for name, x in self.__dict__.items()})
        return other

    def addresses_of(self, formulas: Sequence[Expression]) -> list[Array]:
        for x in in_order(formulas, self._addresses):
            if x.op != CONSTANT:
                self._addresses[x.digest] = self._written(x)
        return list(map(self._in_memory, formulas))

    def first_addresses(self, matrices: Expression) -> Array:
        """Of each of a stack, whose entries then follow one another."""
        self.addresses_of([matrices])
        first = (
            self._operand(matrices, matrices.shape)
            if matrices.op != CONSTANT
            else self._in_memory(matrices).flat[0]
        )
        return first + np.arange(0, matrices.size, prod(matrices.shape[-2:])).reshape(matrices.shape[:-2])

    @property
    def arrays(self) -> dict[str, Array]:
        return {
            "instructions": np.array(self._rows, np.int64).reshape(-1, 7),
            "addresses": np.concatenate([np.zeros(0, np.int64), *self._gathered]),
            "constants": np.concatenate([np.zeros(0, complex), *self._constants]),
            "manifolds": np.array(self.manifolds, np.int64),
        }

    def _add(self, code: Code, a: int, b: int, shape: Shape, *sizes: int) -> Array:
        """`sizes` are the batch, m, k and n; by default it goes entry by entry."""
        addresses = self._end + np.arange(prod(shape)).reshape(shape)
        self._rows.append([code, a, b, *(sizes or (addresses.size, 0, 0, 0))])
        self._end += addresses.size
        return np.asarray(addresses)

    def _constant(self, array: Array) -> int:
        self._constants.append(np.ravel(array))
        self._stored += array.size
        return array.size - self._stored - 1

    def _in_memory(self, x: Expression) -> Array:
        if x.digest not in self._addresses:
            self._addresses[x.digest] = self._add(Code.COPY, self._constant(x.detail), 0, x.shape)
        return self._addresses[x.digest]

    def _operand(self, x: Expression, shape: Shape) -> int:
        """An instruction reads entries that follow one another, so others are gathered first."""
        if x.op == CONSTANT:
            key = x.digest + repr(shape).encode()
            if key not in self._gathers:
                self._gathers[key] = self._constant(
                    x.detail if x.shape == shape else np.broadcast_to(x.detail, shape)
                )
            return self._gathers[key]
        addresses = self._addresses[x.digest]
        addresses = (addresses if x.shape == shape else np.broadcast_to(addresses, shape)).ravel()
        if (addresses[1:] - addresses[:-1] == 1).all():
            return int(addresses[0])
        if (key := addresses.tobytes()) not in self._gathers:
            self._gathers[key] = int(self._add(Code.GATHER, self._listed, 0, addresses.shape)[0])
            self._gathered.append(addresses)
            self._listed += addresses.size
        return self._gathers[key]

    def _written(self, x: Expression) -> Array:
        rule, first = OPERATIONS[x.op], x.arguments[0]
        if x.op == "diag":
            zero = self._add(Code.COPY, self._constant(np.zeros(1)), 0, ())
            return np.where(np.eye(len(x), dtype=bool), self._in_memory(first), zero)
        if rule.code is None:
            return np.asarray(rule.value(x.detail, *map(self._in_memory, x.arguments)))
        if rule.code in (Code.PRODUCT, Code.SOLVE):
            a, b = (self._operand(y, (*x.shape[:-2], *y.shape[-2:])) for y in x.arguments)
            (m, n), k = x.shape[-2:], first.shape[-1]
            return self._add(rule.code, a, b, x.shape, x.size // (m * n), m, k, n)
        if rule.code in (Code.GRAM, Code.WHITENER, Code.ORTHONORMAL):
            sizes = prod(x.shape[:-2]), *first.shape[-2:], x.shape[-1]
            return self._add(rule.code, self._operand(first, first.shape), 0, x.shape, *sizes)
        if rule.code is Code.CALL:
            return self._add(
                rule.code, self._operand(first, first.shape), 0, x.shape, x.size, 0, first.size, 0
            )
        for whole, scales in (x.arguments, x.arguments[::-1]) if rule.code is Code.MULTIPLY else ():
            if whole.shape == x.shape and scales.size < x.size and (ends := _around(scales.shape, x.shape)):
                a, b = self._operand(whole, whole.shape), self._operand(scales, scales.shape)
                return self._add(Code.SCALE, a, b, x.shape, ends[0], scales.size, 1, ends[1])
        a, b = [*(self._operand(y, x.shape) for y in x.arguments), 0][:2]
        if rule.code is not Code.OF_REAL:
            return self._add(rule.code, a, b, x.shape)
        table = np.zeros(1) if x.detail is None else np.ravel(x.detail)
        code = Code.OF_COMPLEX if x.is_complex else Code.OF_REAL
        return self._add(code, a, self._constant(table), x.shape, x.size, rule.function, knots_of(table), 0)


def _around(part: Shape, whole: Shape) -> tuple[int, int] | None:
    """If the part's long axes follow one another in the whole: the sizes of what comes before and after."""
    part = (1,) * (len(whole) - len(part)) + part
    long = [i for i, length in enumerate(part) if length > 1] or [0]
    inside = slice(long[0], long[-1] + (prod(part) > 1))
    return (
        (prod(whole[: inside.start]), prod(whole[inside.stop :])) if part[inside] == whole[inside] else None
    )
