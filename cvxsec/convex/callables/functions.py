"""A CVXPY expression of the covariances as a quantity: a trace, a gauge, or else a cone with a variable."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsec.convex.callables.affine import trace_limit
from cvxsec.convex.callables.calling import call
from cvxsec.convex.callables.constraint import CallableConstraint, symbolic_covariances
from cvxsec.convex.callables.expressions import Expressions
from cvxsec.convex.callables.rewriting import in_real_terms
from cvxsec.convex.callables.smooth_atoms import of_gauge
from cvxsec.errors import InvalidInputError, NonConvexConstraintError
from cvxsec.model.leaves import Epigraph, Gauged, Trace
from cvxsec.model.quantities import Op, Quantity, kind_of, leaf, log
from cvxsec.model.wording import describe
from cvxsec.numerics.gauges import GEOMETRIC_MEAN
from cvxsec.numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class ConvexFunction:
    expression: Any
    packed: Any
    Q: list[Any]
    label: str

    def at_most(self, bound: Any) -> CallableConstraint:
        return CallableConstraint.read(
            [self.expression <= bound], True, self.packed, self.Q, self.label, self.label
        )

    @cached_property
    def epigraph(self) -> CallableConstraint:
        return self.at_most(cp.Variable())

    @cached_property
    def _below_zero(self) -> Expressions:
        with warnings.catch_warnings(action="ignore"):
            return Expressions(in_real_terms([self.expression <= 0]), self.packed)

    def value(self, covariances: Array) -> float:
        return -float(np.ravel(self._below_zero.slacks(covariances, [])[0])[0])


def as_quantity(function: Any, antennas: int, signals: int) -> Quantity:
    if not callable(function) or isinstance(function, cp.Expression):
        raise InvalidInputError(f"s.of takes a function, as in s.of(lambda Q: ...), not {kind_of(function)}.")
    label, (packed, Q) = f"s.of({describe(function)})", symbolic_covariances(antennas, signals)
    with warnings.catch_warnings(action="ignore"):
        expression = _checked(function, label, packed, Q)
        sense = 1 if expression.is_convex() else -1
        convex = ConvexFunction(expression if sense > 0 else -expression, packed, Q, label)
        call(lambda _: convex.expression <= 0, label, Q)
        if expression.is_affine():
            form = convex.at_most(0).form
            limit = trace_limit(form.on_covariances, form.offset[0], False, antennas)
            return leaf(Trace(limit.rows, limit.signs), int(limit.signs.min() >= 0)) - limit.bound
        found = of_gauge(convex.expression, Q)
    if found is None:
        value = leaf(Epigraph(convex), int(convex.expression.is_nonneg()))
    else:
        h, gauge = leaf(Gauged(found.limit)), found.limit.gauge
        atom = found.size * log(h) if gauge is GEOMETRIC_MEAN else h ** (gauge.sense * found.exponent)
        value = found.constant + found.slope * atom
    rule = (
        "convex, so it may stand only where less" if sense > 0 else "concave, so it may stand only where more"
    )
    return -sense * Quantity(Op.MINIMUM, (-value,), f"{label} is {rule} is better", -value.high, -value.low)


def _checked(function: Callable[..., Any], label: str, packed: Any, Q: list[Any]) -> Any:
    returned: list[Any] = []
    call(lambda own: returned.append(function(own)) or [], label, list(Q))  # type: ignore[func-returns-value]
    if not isinstance(expression := returned[0], cp.Expression) or expression.size != 1:
        given = (
            f"the shape {expression.shape}" if isinstance(expression, cp.Expression) else kind_of(expression)
        )
        raise InvalidInputError(
            f"{label} must return a CVXPY expression with one entry, such as cp.norm(sum(Q), 'fro'), but "
            f"gave {given}."
        )
    if any(x is not packed for x in expression.variables()):
        raise InvalidInputError(
            f"{label} holds a CVXPY variable of its own, so it has no value at a design. Write it in Q "
            "alone, or pass a constraint with the variable as a plain lambda Q: ..."
        )
    expression = cp.real(expression) if expression.is_complex() else expression
    if not expression.is_dcp():
        raise NonConvexConstraintError(
            f"{label} is neither convex nor concave by CVXPY's rules (DCP). Take each part by an s.of of its "
            "own."
        )
    return cp.sum(expression) if expression.ndim else expression
