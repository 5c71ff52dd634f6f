"""Unitary matrices as variables; and what a large one does between thin constant factors."""

from collections import defaultdict
from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import CONSTANT, Expression, as_expression, in_order, substituted
from cvxsec.algebra.matrices import orthonormal_rows
from cvxsec.algebra.rules import breaches, typical_phases
from cvxsec.algebra.unknown import Manifold, ManifoldType, Unknown
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array, adjoint

# What a search holds for each entry of a unitary matrix.
_BYTES_AN_ENTRY = 2000


class Unitary(Unknown):
    """Matrices U with U^H U = I, in the last two axes.

    Args:
        shape: (..., n, n), or n.
        symmetric: whether U = U^T too, as for a reciprocal network.
        start, name: as in `Variable`.
    """

    # If given, unitary matrices whose first q columns are B. The variable is then the q x q corner B^T U B,
    # and its value is still the whole U.
    _spans: Array | None = None

    def __init__(
        self, shape: Any, symmetric: bool = False, *, start: Any = None, name: str | None = None
    ) -> None:
        shape = self._checked_shape(shape if np.iterable(shape) else (shape, shape), "Unitary: shape")
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise InvalidInputError(
                f"Unitary: the last two axes must be equally long, and the shape is {shape}. For orthonormal "
                "columns, take some columns of a square one."
            )
        self.symmetric = checks.flag(symmetric, "Unitary: symmetric")
        self._declare(shape, start, name, is_complex=True, symmetric=self.symmetric)
        self.settings["shape"] = shape

    def corner(self, spans: Array, side: int) -> "Unitary":
        """It has the same formula for any spans, so the draws of a batch share its identity."""
        corner = object.__new__(Unitary)
        corner.__dict__.update(self.__dict__, shape=(*self.shape[:-2], side, side), _spans=spans)
        corner.digest += side.to_bytes(4)
        return corner

    @property
    def _whole_side(self) -> int:
        return self.shape[-1] if self._spans is None else self._spans.shape[-1]

    @property
    def _wide_shape(self) -> tuple[int, ...]:
        """Every q x q corner is Z Z^T, or the left of Z, for a Z with orthonormal rows of at most 2 q."""
        return *self.shape[:-1], min(2 * self.shape[-1], self._whole_side)

    @property
    def manifold(self) -> Manifold:
        shape = self._wide_shape
        return Manifold(ManifoldType.STIEFEL, 2 * prod(shape), shape[-1], shape[-2])

    def _matrices(self, u: Any) -> Any:
        return (u[: len(u) // 2] + 1j * u[len(u) // 2 :]).reshape(self._wide_shape)

    def formula(self, u: Any, scale: float) -> Any:
        Z = orthonormal_rows(self._matrices(u))
        return Z @ Z.mT if self.symmetric else Z[..., : self.shape[-1]]

    def nearest(self, u: Array, scale: float) -> Array:
        (*front, side, depth) = self._wide_shape
        columns = np.zeros((*front, self._whole_side, side), complex)
        columns[..., :depth, :] = self._matrices(u).mT
        whole, triangle = np.linalg.qr(columns, "complete")
        whole[..., :side] *= np.exp(1j * np.angle(triangle.diagonal(0, -2, -1)))[..., None, :]
        matrices = whole.mT @ whole if self.symmetric else whole.mT
        return np.asarray(
            matrices if self._spans is None else self._spans.conj() @ matrices @ adjoint(self._spans)
        )

    def parameters(self, value: Array, scale: float) -> Array:
        side = self.shape[-1]
        left, _, right = np.linalg.svd(value + 0j)
        value = left @ right if self._spans is None else self._spans.mT @ left @ right @ self._spans
        if self.symmetric:
            # The real and the imaginary part of a symmetric unitary matrix have the same real eigenvectors.
            vectors = np.linalg.eigh(value.real + np.e * value.imag)[1].mT
            half = (
                np.exp(0.5j * np.angle(np.vecdot(vectors, vectors @ value)))[..., None] * vectors[..., :side]
            )
            # A real rotation changes no Z Z^T, and leaves at most 2 q rows.
            Z = (
                np.ascontiguousarray(np.linalg.qr(np.ascontiguousarray(half).view(float), "r"))
                .view(complex)
                .mT
            )
        else:
            rest: Any = np.linalg.qr(value[..., :side, side:].mT, "r")
            Z = np.concatenate([value[..., :side, :side], rest.mT], -1)
        return np.append(Z.real, Z.imag)

    def usual(self, scale: float) -> Array:
        entries = np.exp(1j * typical_phases(self.manifold.size // 2))
        return self.nearest(np.append(entries.real, entries.imag), scale)

    def breaches(self, value: Array) -> dict[str, float]:
        errors = np.abs(adjoint(value) @ value - np.eye(self.shape[-1]))
        return breaches({"U^H U = I": errors, "U = U^T": np.abs(value - value.mT) * self.symmetric})


class _Sandwich(NamedTuple):
    """left @ U @ right, where the blocks of U stand on a diagonal if `is_joined`."""

    product: Expression
    left: Array  # (..., blocks, rows, n)
    right: Array  # (..., blocks, n, columns)
    is_joined: bool

    def about(self, corner: Unitary, span: Array) -> Expression:
        left, onward = self.left @ span.conj(), corner @ (adjoint(span) @ self.right)
        if self.is_joined:
            left = left.swapaxes(-2, -3).reshape(*left.shape[:-3], left.shape[-2], -1)
            onward = onward.reshape(*onward.shape[:-3], -1, onward.shape[-1])
        return as_expression((left @ onward).reshape(self.product.shape))


def in_spans(variables: Sequence[Unknown], roots: Sequence[Expression]) -> tuple[list[Unknown], list[Any]]:
    """The same formulas, with a corner for each `Unitary` that acts only in the span of its neighbours."""
    listed, replaced = list(variables), dict[bytes, Expression]()
    if not any(isinstance(x, Unitary) for x in listed):
        return listed, list(roots)
    ordered, users = in_order(roots), defaultdict[bytes, list[Expression | None]](list)
    for user, arguments in [(None, roots), *((x, x.arguments) for x in ordered)]:
        for x in arguments:
            users[x.digest].append(user)
    for place, x in enumerate(variables):
        if not isinstance(x, Unitary):
            continue
        sandwiches = _sandwiches(x, users)
        links = [_by_block(x, y) for each in sandwiches for y in (each.right, each.left.mT)]
        if not 0 < (side := sum(y.shape[-1] for y in links)) < x.shape[-1]:
            checks.fits_in_memory(_BYTES_AN_ENTRY * x.size, f"Blocks of {x.shape[-1]} elements")
            continue
        spans = np.linalg.qr(np.concatenate(links, -1), "complete")[0]
        listed[place] = corner = x.corner(spans, side)
        replaced |= {each.product.digest: each.about(corner, spans[..., :side]) for each in sandwiches}
    results = substituted(ordered, replaced) if replaced else {}
    return listed, [results.get(x.digest, x) for x in roots]


def _sandwiches(U: Unitary, users: dict[bytes, list[Expression | None]]) -> list[_Sandwich]:
    """All its uses; or none, if any is of another form."""

    def factor(product: Expression | None, side: int) -> Array | None:
        if product is None or product.op != "matmul" or product.arguments[side].op != CONSTANT:
            return None
        return product.arguments[side].detail  # type: ignore[no-any-return]

    sandwiches = []
    for first in users[U.digest]:
        left, right = factor(first, 0), factor(first, 1)
        if first is None or (left is None and right is None) or first.shape[-U.ndim : -2] != U.shape[:-2]:
            return []
        for second in users[first.digest]:
            is_joined = right is not None and _joins_blocks(second, first)
            for last in users[second.digest] if second is not None and is_joined else [second]:
                if last is None or (other := factor(last, 1 if right is None else 0)) is None:
                    return []
                if is_joined:
                    other = other.reshape(*other.shape[:-1], *first.shape[-3:-1]).swapaxes(-2, -3)
                elif last.shape[-U.ndim : -2] != U.shape[:-2]:
                    return []
                pair = (other, right) if right is not None else (left, other)
                sandwiches.append(_Sandwich(last, *pair, is_joined))  # type: ignore[arg-type]
    return sandwiches


def _joins_blocks(x: Expression | None, stack: Expression) -> bool:
    """Whether it is the stack's matrices, one below the other."""
    if x is None or x.op != "take" or len(x.arguments) > 1 or stack.ndim < 3:
        return False
    shape = *stack.shape[:-3], prod(stack.shape[-3:-1]), stack.shape[-1]
    return x.shape == shape and bool((x.detail.ravel() == np.arange(x.size)).all())


def _by_block(U: Unitary, columns: Array) -> Array:
    """All that each block meets of columns (..., blocks, n, any), side by side."""
    front = np.broadcast_shapes(columns.shape[:-2], U.shape[:-2])
    stacks = np.broadcast_to(columns, (*front, *columns.shape[-2:])).reshape(
        -1, *U.shape[:-1], columns.shape[-1]
    )
    return np.concatenate(list(stacks), -1)
