"""The constants at the right end of a formula. Its rows lie in their span, whatever the variables are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec.algebra.expression import CONSTANT, Expression, applied, as_expression, in_order
from cvxsec.numerics.linalg import Array


class RightFactors:
    """For formulas (C, rows, n), through their sums, products and choices of whole rows."""

    def __init__(self, roots: Sequence[Any]) -> None:
        self.roots = list(map(as_expression, roots))
        self._width = self.roots[0].shape[-1]
        # For each formula on the way, its arguments that have the columns.
        self._carriers: dict[bytes, Sequence[int]] = {}
        self._path: list[Expression] = []
        wanted = {x.digest for x in self.roots}
        for x in in_order(self.roots)[::-1]:
            if x.digest not in wanted:
                continue
            if (carriers := self._with_columns(x)) is None:
                self._path = []
                return
            self._carriers[x.digest] = carriers
            self._path.append(x)
            wanted.update(x.arguments[i].digest for i in carriers)

    def _with_columns(self, x: Expression) -> Sequence[int] | None:
        wide = [i for i, y in enumerate(x.arguments) if y.shape[-1:] == (self._width,)]
        if x.op == CONSTANT or (x.op == "add" and len(wide) == 2) or (x.op == "multiply" and len(wide) == 1):
            return wide
        if x.op in ("matmul", "solve"):
            return [1]
        if x.op == "take" and len(wide) == len(x.arguments):
            starts = x.detail[..., :1]
            if not (starts % self._width).any() and (x.detail == starts + np.arange(self._width)).all():
                return wide
        return None

    @property
    def _keeps_carriers(self) -> bool:
        return all(x.op != "take" and x.ndim <= 3 for x in self._path)

    def span(self) -> Array | None:
        """Rows (C or 1, any, n) that span the formulas' on each carrier; or None, if that cannot be told."""
        factors = [np.array(x.detail, ndmin=3) for x in self._path if x.op == CONSTANT]
        if not self._keeps_carriers:
            factors = [x.reshape(1, -1, self._width) for x in factors]
        if not factors:
            return None
        carriers = max(map(len, factors))
        return np.concatenate([np.broadcast_to(x, (carriers, *x.shape[1:])) for x in factors], 1)

    def times(self, basis: Array) -> list[Any]:
        """The formulas times a matrix, or one for each carrier.

        Where it can, that goes into the constants.
        """
        if not self._path or (basis.ndim > 2 and not self._keeps_carriers):
            is_diagonal = basis.ndim == 2 and np.array_equal(basis, np.diag(basis.diagonal()))
            return [x * basis.diagonal() if is_diagonal else x @ basis for x in self.roots]
        results: dict[bytes, Any] = {}
        for x in self._path[::-1]:
            arguments, detail = list(x.arguments), x.detail
            for i in self._carriers[x.digest]:
                arguments[i] = results[arguments[i].digest]
            if x.op == "take":
                detail = detail[..., :1] // self._width * basis.shape[-1] + np.arange(basis.shape[-1])
            is_row = x.op == CONSTANT and basis.ndim > 2 and x.ndim == 1
            results[x.digest] = (
                (detail[None] if is_row else detail) @ basis
                if x.op == CONSTANT
                else applied(x.op, *arguments, detail=detail)
            )
        return [results[x.digest] for x in self.roots]
