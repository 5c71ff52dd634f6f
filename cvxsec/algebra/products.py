"""The cheapest order for each chain of matrix products and diagonal scalings."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from cvxsec.algebra.expression import CONSTANT, Expression, applied, as_expression, in_order

# The search for an order takes the cube of a chain's length.
_LONGEST = 32
# Below so many multiplications, no order saves what it takes to find it.
_WORTHWHILE = 2000


class Factor(NamedTuple):
    value: Expression  # a matrix, or the entries of a diagonal one
    rows: int
    columns: int
    is_diagonal: bool = False


def with_cheap_products(roots: Sequence[Expression]) -> list[Expression]:
    """The same formulas. So H @ (W @ diag(a) @ W) @ T never forms the matrix in the brackets."""
    ordered = in_order(roots)
    if sum(x.size * x.arguments[0].shape[-1] for x in ordered if x.op == "matmul") < _WORTHWHILE:
        return list(roots)
    uses = Counter([x.digest for x in roots] + [y.digest for x in ordered for y in x.arguments])
    chains, values = dict[bytes, list[Factor]](), dict[bytes, Expression]()

    def value(x: Expression) -> Expression:
        if x.digest not in values:
            values[x.digest] = _multiplied(chains.pop(x.digest))
        return values[x.digest]

    def factors(x: Expression) -> list[Factor]:
        is_open = x.digest in chains and uses[x.digest] == 1 and len(chains[x.digest]) < _LONGEST
        return chains.pop(x.digest) if is_open else [Factor(value(x), x.shape[0], x.shape[1])]

    for x in ordered:
        if x.op == "matmul" and x.ndim == 2:
            chains[x.digest] = [*factors(x.arguments[0]), *factors(x.arguments[1])]
        elif scaled := _as_scaling(x):
            matrix, scales = scaled
            is_left = scales.shape[1:] == (1,) and scales.size > 1
            side = x.shape[0 if is_left else 1]
            diagonal = [Factor(value(scales), side, side, is_diagonal=True)]
            chains[x.digest] = diagonal + factors(matrix) if is_left else factors(matrix) + diagonal
        else:
            own = list(map(value, x.arguments))
            values[x.digest] = as_expression(applied(x.op, *own, detail=x.detail)) if own else x
    return list(map(value, roots))


def _as_scaling(x: Expression) -> tuple[Expression, Expression] | None:
    """The matrix, and the number, row or column that it is multiplied by."""
    for matrix, scales in (x.arguments, x.arguments[::-1]) if x.op == "multiply" and x.ndim == 2 else ():
        if matrix.shape == x.shape and (scales.ndim < 2 or 1 in scales.shape):
            return matrix, scales
    return None


def _multiplied(chain: list[Factor]) -> Expression:
    """By dynamic programming (Godbole, 1973). A product of constants is free."""

    @cache
    def best(first: int, end: int) -> tuple[int, int, bool, bool]:
        """Its cost, where it is cut, and whether it is diagonal, and constant."""
        if end - first == 1:
            return 0, first, chain[first].is_diagonal, chain[first].value.op == CONSTANT
        options = []
        for cut in range(first + 1, end):
            left, right = best(first, cut), best(cut, end)
            rows, columns = (1 if left[2] else chain[first].rows), (1 if right[2] else chain[end - 1].columns)
            is_constant = left[3] and right[3]
            cost = left[0] + right[0] + (not is_constant) * rows * chain[cut].rows * columns
            options.append((cost, cut, left[2] and right[2], is_constant))
        return min(options)

    def built(first: int, end: int) -> Expression:
        if end - first == 1:
            return (
                as_expression(chain[first].value.ravel()) if chain[first].is_diagonal else chain[first].value
            )
        cut = best(first, end)[1]
        left, right, (is_left, is_right) = (
            built(first, cut),
            built(cut, end),
            (best(first, cut)[2], best(cut, end)[2]),
        )
        if is_left and not is_right:
            left = left[:, None]
        return as_expression(applied("multiply" if is_left or is_right else "matmul", left, right))

    return built(0, len(chain))
