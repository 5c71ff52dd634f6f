"""NumPy's functions on whole arrays, written in the operations. Importing this makes them work."""

from collections.abc import Callable, Sequence
from math import prod
from string import ascii_letters
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from cvxsec.algebra.elementwise import ELEMENTWISE, multiply, power
from cvxsec.algebra.expression import FUNCTIONS, Expression, applied, as_expression, check_size, rearranged
from cvxsec.errors import InvalidInputError

# These only pick and move the entries of their first argument, or of each array in it.
_OF_ONE_ARRAY: tuple[Any, ...] = (
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d, np.broadcast_to),
    *(np.swapaxes, np.moveaxis, np.matrix_transpose, np.flip, np.fliplr, np.flipud, np.roll),
    *(np.repeat, np.tile, np.take, np.delete, np.diagonal, np.split, np.array_split),
)
_OF_A_LIST: tuple[Any, ...] = np.stack, np.concatenate, np.vstack, np.hstack, np.dstack, np.column_stack


def _moving(function: Any) -> Callable[..., Any]:
    return lambda x, *more, **options: rearranged(lambda places: function(places, *more, **options), x)


def _joining(function: Any) -> Callable[..., Any]:
    return lambda xs, *more, **options: rearranged(lambda *places: function(places, *more, **options), *xs)


def _block(blocks: Any) -> Any:
    def leaves(tree: Any) -> list[Any]:
        return [x for branch in tree for x in leaves(branch)] if isinstance(tree, list) else [tree]

    def like(tree: Any, places: Any) -> Any:
        return [like(branch, places) for branch in tree] if isinstance(tree, list) else next(places)

    return rearranged(lambda *places: np.block(like(blocks, iter(places))), *leaves(blocks))


def _with_zeros(function: Any) -> Callable[..., Any]:
    """For one that fills the other entries with 0, which is the place of a constant 0 here."""
    return lambda x, *more, **options: rearranged(
        lambda _, places: function(places, *more, **options), 0.0, x
    )


def _transpose(x: Expression, axes: Any = None) -> Any:
    return x if x.op == "diag" else _moving(np.transpose)(x, axes)


def _diag(x: Expression, k: int = 0) -> Any:
    return applied("diag", x) if x.ndim == 1 and k == 0 else _with_zeros(np.diag)(x, k)


def _matmul(left: Any, right: Any) -> Any:
    left, right = as_expression(left), as_expression(right)
    if not (left.ndim and right.ndim) or left.shape[-1] != right.shape[-min(right.ndim, 2)]:
        raise ValueError("the left one needs a column for each row of the right one")
    if left.op == right.op == "diag":
        return applied("diag", multiply(left.arguments[0], right.arguments[0]))
    if right.op == "diag":
        return multiply(left, right.arguments[0])
    if left.op == "diag":
        return multiply(left.arguments[0][:, None] if right.ndim > 1 else left.arguments[0], right)
    return _on_matrices("matmul", left, right)


def _on_matrices(op: str, left: Expression, right: Expression) -> Any:
    """A vector is a row on the left, and a column on the right."""
    result = applied(op, left if left.ndim > 1 else left[None], right if right.ndim > 1 else right[:, None])
    result = result if left.ndim > 1 else result[..., 0, :]
    return result if right.ndim > 1 else result[..., 0]


def _dot(left: Any, right: Any) -> Any:
    left, right = as_expression(left), as_expression(right)
    if not (left.ndim and right.ndim):
        return multiply(left, right)
    return _matmul(left, right) if right.ndim < 3 else _tensordot(left, right, (-1, -2))


def _tensordot(left: Any, right: Any, axes: Any = 2) -> Any:
    left, right = as_expression(left), as_expression(right)
    pairs = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    first, second = (normalize_axis_tuple(own, x.ndim) for own, x in zip(pairs, (left, right)))
    if [left.shape[i] for i in first] != [right.shape[i] for i in second]:
        raise ValueError("the axes that are summed differ in length")
    left, right = (
        np.moveaxis(left, first, range(-len(first), 0)),
        np.moveaxis(right, second, range(len(second))),
    )
    outside, depth = left.ndim - len(first), prod(right.shape[: len(second)])
    product = applied("matmul", left.reshape(-1, depth), right.reshape(depth, -1))
    return product.reshape((*left.shape[:outside], *right.shape[len(second) :]))


def _sum(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    axes = normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    total = _tensordot(x, np.ones([x.shape[i] for i in axes]), (axes, range(len(axes))))
    return np.expand_dims(total, axes) if keepdims else total


def _mean(x: Expression, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = _sum(x, axis, keepdims=keepdims)
    return total * (total.size / x.size)


def _cumsum(x: Any, axis: int | None = None) -> Any:
    """In log2(n) sums (Hillis and Steele, 1986), where a triangular matrix would take n^2 entries."""
    x = np.ravel(x) if axis is None else np.moveaxis(x, axis, 0)
    for shift in 2 ** np.arange((len(x) - 1).bit_length()):
        x = np.concatenate([x[:shift], x[shift:] + x[:-shift]])
    return np.moveaxis(x, 0, axis or 0)


def _diff(x: Any, n: int = 1, axis: int = -1) -> Any:
    x = np.moveaxis(x, axis, 0)
    for _ in range(n):
        x = x[1:] - x[:-1]
    return np.moveaxis(x, 0, axis)


def _kron(left: Any, right: Any) -> Any:
    left, right = as_expression(left), as_expression(right)
    check_size(left.size * right.size)
    return multiply(
        rearranged(lambda places: np.kron(places, np.ones(right.shape, int)), left),
        rearranged(lambda places: np.kron(np.ones(left.shape, int), places), right),
    )


def _norm(x: Expression, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_of_vectors = (x.ndim if axis is None else np.size(axis)) == 1
    if ord in (None, 2 if is_of_vectors else "fro"):
        return power(_sum(applied("abs2", x), axis, keepdims=keepdims), 0.5)
    if not is_of_vectors or isinstance(ord, str) or not 0 < ord < np.inf:
        raise InvalidInputError(f"Of a formula, norm takes a vector's p-norm or 'fro', and not ord={ord!r}.")
    return _sum(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _solve(left: Any, right: Any) -> Any:
    if (left := as_expression(left)).ndim < 2:
        raise ValueError("the matrix must be square")
    return _on_matrices("solve", left, as_expression(right))


def _einsum(subscripts: Any, *given: Any, optimize: Any = None) -> Any:
    """Two operands at a time, in the order that NumPy finds cheapest."""
    if not isinstance(subscripts, str):
        raise InvalidInputError("With formulas, einsum takes its subscripts as text, such as 'ij,j->i'.")
    operands: list[Any] = list(map(as_expression, given))
    path = np.einsum_path(subscripts, *(np.broadcast_to(0.0, x.shape) for x in operands), optimize="greedy")[
        0
    ]
    names, wanted = _spelt_out(subscripts.replace(" ", ""), operands)
    lengths = {
        x: max(n for own, y in zip(names, operands) for z, n in zip(own, y.shape) if z == x)
        for x in "".join(names)
    }
    terms = [_without_repeats(own, x, lengths) for own, x in zip(names, operands)]
    for group in path[1:]:
        picked = [terms.pop(i) for i in sorted(group, reverse=True)]
        while len(picked) > 1:
            later = wanted + "".join(own for own, _ in (*terms, *picked[2:]))
            picked[:2] = [_contracted(picked[0], picked[1], later, lengths)]
        terms += picked
    return _summed_to(wanted, *terms[0])


def _spelt_out(subscripts: str, operands: Sequence[Expression]) -> tuple[list[str], str]:
    """Each operand's letters and the result's, with spare letters in place of any dots."""
    inputs, arrow, output = subscripts.partition("->")
    spare, names = "".join(x for x in ascii_letters if x not in subscripts), inputs.split(",")
    counts = [x.ndim - len(own) + 3 if "..." in own else 0 for own, x in zip(names, operands)]
    dots = spare[: max(counts)]
    output = (
        output
        if arrow
        else "..." + "".join(sorted(x for x in inputs if x.isalpha() and inputs.count(x) == 1))
    )
    names = [own.replace("...", dots[len(dots) - count :]) for own, count in zip(names, counts)]
    return names, output.replace("...", dots)


def _without_repeats(names: str, x: Any, lengths: dict[str, int]) -> tuple[str, Any]:
    once, shape = "".join(dict.fromkeys(names)), [lengths[name] for name in names]
    return once, rearranged(lambda places: np.einsum(f"{names}->{once}", np.broadcast_to(places, shape)), x)


def _summed_to(kept: str, names: str, x: Any) -> Any:
    x = np.transpose(x, [names.index(name) for name in dict.fromkeys(kept + names)])
    return np.sum(x, tuple(range(len(kept), len(names)))) if len(kept) < len(names) else x


def _contracted(
    left: tuple[str, Any], right: tuple[str, Any], later: str, lengths: dict[str, int]
) -> tuple[str, Any]:
    """A stack of matrix products, which keeps the letters that are needed `later`."""
    shared = [x for x in left[0] if x in right[0]]
    stack, depth = ("".join(x for x in shared if (x in later) == is_kept) for is_kept in (True, False))
    rows, columns = ("".join(x for x in own if x in later and x not in shared) for own, _ in (left, right))

    def matrices(term: tuple[str, Any], *groups: str) -> Any:
        return _summed_to("".join(groups), *term).reshape([prod(lengths[x] for x in own) for own in groups])

    first, second = matrices(left, stack, rows, depth), matrices(right, stack, depth, columns)
    product = first @ second if depth else first * second
    return stack + rows + columns, product.reshape([lengths[x] for x in stack + rows + columns])


FUNCTIONS.update(ELEMENTWISE)
FUNCTIONS.update({x: _moving(x) for x in _OF_ONE_ARRAY} | {x: _joining(x) for x in _OF_A_LIST})
FUNCTIONS.update(
    {
        np.shape: lambda x: x.shape,
        np.ndim: lambda x: x.ndim,
        np.size: lambda x, axis=None: x.size if axis is None else x.shape[axis],
        np.iscomplexobj: lambda x: x.is_complex,
        np.isrealobj: lambda x: not x.is_complex,
        np.zeros_like: lambda x: np.zeros(x.shape, x.dtype),
        np.ones_like: lambda x: np.ones(x.shape, x.dtype),
        np.block: _block,
        np.append: lambda x, y, axis=None: _joining(np.concatenate)([x, y], axis),
        np.transpose: _transpose,
        np.diag: _diag,
        np.triu: _with_zeros(np.triu),
        np.tril: _with_zeros(np.tril),
        np.matmul: _matmul,
        np.dot: _dot,
        np.vdot: lambda x, y: _matmul(np.conj(np.ravel(as_expression(x))), np.ravel(as_expression(y))),
        np.tensordot: _tensordot,
        np.einsum: _einsum,
        np.outer: lambda x, y: multiply(np.ravel(as_expression(x))[:, None], np.ravel(as_expression(y))),
        np.kron: _kron,
        np.sum: _sum,
        np.mean: _mean,
        np.cumsum: _cumsum,
        np.diff: _diff,
        np.trace: lambda x, *axes, **options: np.diagonal(x, *axes, **options).sum(-1),
        np.linalg.norm: _norm,
        np.linalg.solve: _solve,
        np.linalg.inv: lambda x: _solve(x, np.eye(x.shape[-1] if x.shape else 1)),
    }
)
