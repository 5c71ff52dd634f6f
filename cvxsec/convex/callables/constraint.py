"""A user's callable as a constraint.

Affine rows become trace limits, like a built-in's. The other rows stay conic. After this no method
needs the callable, and each row can be scaled by its own size.
"""

import warnings
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsec.convex.callables import conic_form
from cvxsec.convex.callables.affine import implied_nulls, trace_limit
from cvxsec.convex.callables.agreement import check_agreement
from cvxsec.convex.callables.calling import call, check_size
from cvxsec.convex.callables.conic_form import ConicForm, marker_of, unpacked
from cvxsec.convex.callables.expressions import Expressions, is_floor, plain, signed_price
from cvxsec.convex.callables.rewriting import in_real_terms
from cvxsec.convex.callables.smooth_atoms import Recognised, recognise
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.model.constraints import Constraint
from cvxsec.model.statement import ConicRows, Duals, Statement, Transmitter
from cvxsec.model.wording import describe
from cvxsec.numerics.cones import Cones
from cvxsec.numerics.gauges import Divergence
from cvxsec.numerics.linalg import Array
from cvxsec.user_code.pickling import Portable


@dataclass(frozen=True, eq=False, repr=False)
class CallableConstraint(Constraint):
    """What a callable said when it was called on symbolic covariances."""

    description: str
    shape: tuple[int, int]  # the antennas and the signals that it was called for
    expressions: Expressions
    is_single: bool  # whether it returned one constraint, and not a list
    curved: dict[int, Recognised]  # by their places among the constraints
    form: ConicForm  # of the others
    statement: Statement
    limit_rows: Array  # the rows of the conic form that became the statement's limits
    conic_rows: Array

    @classmethod
    def of(
        cls, function: Callable[..., Any], position: int, antennas: int, blocks: int
    ) -> "CallableConstraint":
        description = describe(function)
        label, (packed, Q) = (
            f"constraints[{position}] ({description})",
            symbolic_covariances(antennas, blocks),
        )
        with warnings.catch_warnings(action="ignore"):
            returned, is_single = call(function, label, list(Q))
        return cls.read(returned, is_single, packed, Q, description, label)

    @classmethod
    def read(
        cls, returned: list[Any], is_single: bool, packed: Any, Q: list[Any], description: str, label: str
    ) -> "CallableConstraint":
        antennas, blocks = Q[0].shape[0], len(Q)
        with warnings.catch_warnings(action="ignore"):
            curved = {i: x for i, each in enumerate(returned) if (x := recognise(each, Q))}
            expressions = Expressions(in_real_terms(returned), packed)
            others = [x for i, x in enumerate(expressions.constraints) if i not in curved]
            check_size(others, label, antennas)
            form = conic_form.read(others, packed, expressions.own_variables, label)
            statement, *rows = _split(form, label, antennas)
            check_agreement(form, others, expressions, antennas, label)
        statement = replace(statement, curved=tuple(x.limit for x in curved.values()))
        return cls(description, (antennas, blocks), expressions, is_single, curved, form, statement, *rows)

    @property
    def all_conic(self) -> Statement:
        """The statement with cones in place of its curved limits."""
        if not self.curved:
            return self.statement
        return _split(self._form_without(()), self.description, self.shape[0])[0]

    def _form_without(self, places: Container[int]) -> ConicForm:
        each = self.expressions
        kept = [x for i, x in enumerate(each.constraints) if i not in places]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return conic_form.read(kept, each.packed, each.own_variables, self.description)

    @cached_property
    def numbers(self) -> tuple[Any, ...]:
        """All that it says. Stored checkpoints know a divergence by its cones."""
        limits = {i: x.limit for i, x in self.curved.items() if not isinstance(x.limit.gauge, Divergence)}
        form = self.form if len(limits) == len(self.curved) else self._form_without(limits)
        kept = ~form.is_rounding
        curved = ((type(x.gauge).__name__, x.unit, x.centre, x.weights, x.rows) for x in limits.values())
        return form.on_covariances[kept], form.on_aux[kept], form.offset[kept], repr(form.cones), *curved

    @property
    def key(self) -> int:
        return id(self)

    def state(self, transmitter: Transmitter) -> Statement:
        return self.statement

    def _own_values(self, aux: Array | None) -> list[Array]:
        aux = np.zeros(self.form.on_aux.shape[1]) if aux is None else aux
        variables = self.expressions.own_variables
        return [marker_of(v).value(readout @ aux) for v, readout in zip(variables, self.form.readouts)]

    def holds(self, statement: Statement, covariances: Array, duals: Duals | None = None) -> bool:
        """Judged in the user's own expressions. Their own variables need the `duals` of a solve."""
        # An affine row shows its terms, which an expression such as tr(C S) hides.
        if not all(
            limit.holds(covariances)
            for limit in statement.limits
            if limit.lacks_number or not statement.is_nonlinear
        ):
            return False
        aux, sizes = (None, None) if duals is None else (duals.aux, duals.aux_sizes)
        return self.expressions.hold(covariances, self._own_values(aux), self._own_values(sizes))

    def excess(self, statement: Statement, covariances: Array) -> float:
        if self.expressions.own_variables:
            return np.nan
        return self.expressions.excess(covariances, self._own_values(None))

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[Any, Any]:
        """One slack and price for each CVXPY constraint returned."""
        dual = np.zeros(len(self.form.offset))
        dual[self.limit_rows] = duals.limits
        if duals.conic is not None:
            dual[self.conic_rows] = duals.conic
        slacks, prices = self.expressions.slacks(covariances, self._own_values(duals.aux)), []
        of_cones, of_curved = zip(self.form.markers, self.form.loosening), iter(duals.curved)
        for i, constraint in enumerate(self.expressions.constraints):
            if i in self.curved:
                prices.append(
                    plain(signed_price(constraint, np.array(next(of_curved) * self.curved[i].per_room)))
                )
                continue
            marker, rows = next(of_cones)
            infinite = marker.value(rows @ (1.0 * np.isinf(dual))) != 0
            price = signed_price(constraint, marker.value(rows @ np.where(np.isinf(dual), 0, dual)))
            prices.append(plain(np.where(infinite, -np.inf if is_floor(constraint) else np.inf, price)))
        if statement.implied_nulls and self.is_single and np.ndim(prices[0]) == 0:
            prices = [np.inf]
        return (slacks[0], prices[0]) if self.is_single else (tuple(slacks), tuple(prices))

    def __repr__(self) -> str:
        return self.description


class AlreadyRead:
    """Stands in `problem.constraints` for a callable, so that another problem need not call it again.

    In all else it is the callable: it compares equal to it, and has its class and its attributes.
    """

    def __init__(self, function: Callable[..., Any], reading: CallableConstraint) -> None:
        self.__wrapped__, self.cvxsec_reading = function, reading

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def for_another_shape(self, position: int, stacklevel: int) -> Callable[..., Any]:
        """The callable itself, which has to be called again. Warns if it no longer says what it did."""
        before = self.cvxsec_reading
        if not _are_equal(
            CallableConstraint.of(self.__wrapped__, position, *before.shape).numbers, before.numbers
        ):
            warnings.warn(
                f"constraints[{position}] ({self!r}) is called again, for another number of antennas or "
                "signals. What it reads has changed since its first call, and the new values count.",
                CvxsecWarning,
                stacklevel=stacklevel + 1,
            )
        return self.__wrapped__

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.__wrapped__)

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == getattr(other, "__wrapped__", other) or self.__wrapped__ == other)

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __repr__(self) -> str:
        return self.cvxsec_reading.description

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return AlreadyRead, (Portable(self.__wrapped__), self.cvxsec_reading)


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    if sp.issparse(first):
        return bool(first.shape == second.shape and not (first != second).nnz)
    return bool(np.array_equal(first, second))


def _split(form: ConicForm, label: str, antennas: int) -> tuple[Statement, Array, Array]:
    """The statement, and the rows that became its limits and its conic rows."""
    if not len(form.offset):
        return Statement(), np.zeros(0, int), np.zeros(0, int)
    offset, cones, on_covariances, on_aux = form.offset, form.cones, form.on_covariances, form.on_aux
    rows = np.arange(len(offset))
    scalar = rows < cones.zero + cones.nonneg
    # An infinite limit is no limit.
    wanted = ~(scalar & (rows >= cones.zero) & (offset == np.inf))
    if not all(np.isfinite(x).all() for x in (on_covariances.data, on_aux.data, offset[wanted])):
        raise InvalidInputError(f"{label} holds NaN or infinity.")
    wanted &= ~form.is_rounding
    without_aux = np.diff(on_aux.indptr) == 0
    affine = scalar & without_aux
    empty = without_aux & (np.diff(on_covariances.indptr) == 0) & (offset == 0)
    norms = _drop_empty_norm_rows(wanted, empty, cones)
    limit_rows, conic_rows = np.flatnonzero(affine & wanted), np.flatnonzero(~affine & wanted)
    limits = tuple(
        trace_limit(on_covariances[[i]], offset[i], i < cones.zero, antennas).without_rounding()
        for i in limit_rows.tolist()
    )
    conic = None
    if len(conic_rows):
        zero = int(np.sum(conic_rows < cones.zero))
        nonneg = int(scalar[conic_rows].sum()) - zero
        conic = ConicRows(
            _on_sum(on_covariances[conic_rows], antennas**2),
            on_aux[conic_rows],
            offset[conic_rows],
            Cones(zero, nonneg, norms, cones.psd, cones.exp, cones.power),
        )
    equalities = limit_rows[(limit_rows < cones.zero) & (offset[limit_rows] == 0)]
    nulls = implied_nulls(on_covariances[equalities], conic, antennas)
    return Statement(limits, None, conic, nulls), limit_rows, conic_rows


def symbolic_covariances(antennas: int, blocks: int) -> tuple[Any, list[Any]]:
    """One real variable, and the matrices that are made of it."""
    size, packed = antennas**2, cp.Variable(blocks * antennas**2, name="Q")
    return packed, [
        cp.hermitian_wrap(unpacked(cp.reshape(packed[k * size : (k + 1) * size], (antennas,) * 2, order="C")))
        for k in range(blocks)
    ]


def _drop_empty_norm_rows(wanted: Array, empty: Array, cones: Cones) -> tuple[int, ...]:
    """Unmark the rows that add nothing to a norm, and give the sizes that its cones are left with."""
    sizes, start = [], cones.zero + cones.nonneg
    for size in cones.soc:
        wanted[start + 2 : start + size] = ~empty[start + 2 : start + size]
        sizes.append(int(wanted[start : start + size].sum()))
        start += size
    return tuple(sizes)


def _on_sum(rows: Any, size: int) -> Any:
    """The first block's columns, if every block has the same."""
    first = rows[:, :size]
    same = all(
        (rows[:, start : start + size] != first).nnz == 0 for start in range(size, rows.shape[1], size)
    )
    return first if same else rows
