"""Reads a user's callable into arrays, through CVXPY's own conic form.

Affine rows become trace limits, like a built-in's. The other rows stay conic. After this no method
needs the callable, and each row can be scaled by its own size.
"""

import inspect
import threading
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import hermitian_wrap

from cvxsec.convex.affine import implied_nulls, trace_limit
from cvxsec.convex.norms import with_plain_norms
from cvxsec.convex.reports import describe, is_floor, plain, price_of, slack_of
from cvxsec.errors import InvalidInputError, NonConvexConstraintError
from cvxsec.model.cones import Cones
from cvxsec.model.constraints import Constraint
from cvxsec.model.linalg import Array, pack
from cvxsec.model.statement import ConicRows, Duals, Statement

# Measuring a solution writes to CVXPY variables, which problems may share.
_MEASURING = threading.Lock()


class CallableConstraint(Constraint):
    """A callable, called once on symbolic covariances."""

    _description: str
    _returned: list[Any]
    _problem: Any
    _packed: Any
    _undo: Any
    _is_single: bool
    _statement: Statement
    _rows: int
    _layout: tuple[Array, Array, Array, Array]

    def __init__(self, function: Callable[..., Any], position: int, antennas: int, blocks: int) -> None:
        description = describe(function)
        label = f"constraints[{position}] ({description})"
        packed = cp.Variable(blocks * antennas**2, name="Q")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            returned, is_single = _call(function, label, _covariances(packed, antennas, blocks))
            _check(returned, label)
            # The objective only labels the columns of Q, wherever CVXPY puts them.
            labels = cp.Minimize(np.arange(1, packed.size + 1) @ packed)
            problem = cp.Problem(labels, with_plain_norms(returned))
            try:
                data, chain, inverse = problem.get_problem_data(cp.SCS, ignore_dpp=True)
            except Exception as error:
                raise InvalidInputError(f"CVXPY cannot bring {label} to conic form: {error!r}") from error
        self._set(
            _description=description,
            _returned=returned,
            _problem=problem,
            _packed=packed,
            _is_single=is_single,
            _undo=(chain, inverse),
        )
        self._read(data, label, antennas, blocks)

    def _read(self, data: dict[str, Any], label: str, antennas: int, blocks: int) -> None:
        matrix, offset, dims = sp.csr_array(data["A"]), data["b"], data["dims"]
        matrix.eliminate_zeros()
        scalar = np.arange(len(offset)) < dims.zero + dims.nonneg
        # An infinite limit is no limit.
        wanted = ~(scalar & (np.arange(len(offset)) >= dims.zero) & (offset == np.inf))
        if not (np.isfinite(matrix.data).all() and np.isfinite(offset[wanted]).all()):
            raise InvalidInputError(f"{label} holds NaN or infinity.")
        by_label = np.argsort(data["c"], kind="stable")
        aux_columns, columns = np.split(by_label, [len(by_label) - blocks * antennas**2])
        on_covariances, on_aux = matrix[:, columns], matrix[:, aux_columns]
        affine = scalar & (np.diff(on_aux.indptr) == 0)
        equalities = np.flatnonzero(affine[: dims.zero])
        wanted[equalities] = ~self._is_rounding(on_covariances[equalities], offset[equalities])
        norms = _drop_empty_norm_rows(wanted, (np.diff(matrix.indptr) == 0) & (offset == 0), dims)
        limit_rows, conic_rows = np.flatnonzero(affine & wanted), np.flatnonzero(~affine & wanted)
        limits = tuple(
            trace_limit(on_covariances[[i]], offset[i], i < dims.zero, antennas) for i in limit_rows
        )
        conic = None
        if len(conic_rows):
            zero = int(np.sum(conic_rows < dims.zero))
            nonneg = int(scalar[conic_rows].sum()) - zero
            cones = Cones(zero, nonneg, norms, tuple(dims.psd), dims.exp, tuple(dims.p3d))
            conic = ConicRows(
                _on_sum(on_covariances[conic_rows], antennas**2),
                on_aux[conic_rows],
                offset[conic_rows],
                cones,
            )
        equalities = limit_rows[(limit_rows < dims.zero) & (offset[limit_rows] == 0)]
        nulls = implied_nulls(on_covariances[equalities], conic, antennas)
        self._set(
            _statement=Statement(limits, None, conic, nulls),
            _layout=(limit_rows, conic_rows, columns, aux_columns),
            _rows=len(offset),
        )

    def _is_rounding(self, rows: Any, offset: Array) -> Array:
        """Which equality rows say 0 == 0 up to rounding, as the imaginary part of tr(F S F^H) == 1 does.

        Scaled up to its own size, such a row would be a false constraint. Its size alone cannot tell,
        since units are free. But rounding does not repeat when the expression is evaluated directly.
        """
        if not len(offset):
            return np.zeros(0, bool)
        # So large that the constants drop out.
        probe = 1e60 * np.random.default_rng(0).normal(size=self._packed.size)
        with _MEASURING, np.errstate(all="ignore"):
            for variable in self._problem.variables():
                variable.save_value(probe if variable is self._packed else np.zeros(variable.shape))
            stated = [
                c.expr.value
                for c in self._problem.constraints
                if isinstance(c, cp.constraints.Equality | cp.Zero)
            ]
            for variable in self._problem.variables():
                variable.save_value(None)
        entries = np.concatenate(
            [[np.inf], *(np.ravel(x.toarray() if sp.issparse(x) else x) for x in stated)]
        )
        direct = np.sort(np.abs(np.concatenate([[0], entries.real, entries.imag])))
        from_rows = np.abs(rows @ probe)
        repeats = direct[np.searchsorted(direct, from_rows * (1 - 1e-7))] < from_rows * (1 + 1e-7)
        return ~repeats & (np.abs(offset) <= 1e-12 * np.abs(offset).max())

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        return self._statement

    def own_variables(self) -> set[int]:
        return {id(variable) for variable in self._problem.variables()} - {id(self._packed)}

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[Any, Any]:
        """One slack and price for each CVXPY constraint returned."""
        limit_rows, conic_rows, columns, aux_columns = self._layout
        primal, dual = np.zeros(len(columns) + len(aux_columns)), np.zeros(self._rows)
        primal[columns], dual[limit_rows] = pack(covariances).ravel(), duals.limits
        if duals.conic is not None:
            primal[aux_columns], dual[conic_rows] = duals.aux, duals.conic
        with _MEASURING, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            infinite = self._prices(primal, 1.0 * np.isinf(dual))
            finite = self._prices(primal, np.where(np.isinf(dual), 0, dual))
            slacks = [slack_of(constraint) for constraint in self._returned]
        prices = [
            plain(np.where(marked != 0, -np.inf if is_floor(constraint) else np.inf, price))
            for constraint, marked, price in zip(self._returned, infinite, finite)
        ]
        if statement.implied_nulls and self._is_single and np.ndim(prices[0]) == 0:
            prices = [np.inf]
        return (slacks[0], prices[0]) if self._is_single else (tuple(slacks), tuple(prices))

    def _prices(self, primal: Array, dual: Array) -> list[Array]:
        info = {"status_val": 1, "solve_time": 0, "setup_time": 0, "iter": 0, "pobj": 0}
        self._problem.unpack_results({"x": primal, "y": dual, "info": info}, *self._undo)
        return [price_of(constraint) for constraint in self._problem.constraints[: len(self._returned)]]

    def __repr__(self) -> str:
        return self._description


def _covariances(packed: Any, antennas: int, blocks: int) -> list[Any]:
    size = antennas**2
    squares = [
        cp.reshape(packed[k * size : (k + 1) * size], (antennas, antennas), order="C") for k in range(blocks)
    ]
    return [hermitian_wrap((square + square.T) / 2 + 0.5j * (square - square.T)) for square in squares]


def _call(function: Callable[..., Any], label: str, covariances: list[Any]) -> tuple[list[Any], bool]:
    try:
        returned = function(covariances)
        is_single = isinstance(returned, cp.constraints.Constraint)
        constraints = (
            list(returned)
            if isinstance(returned, list | tuple) or inspect.isgenerator(returned)
            else [returned]
        )
    except cp.DCPError as error:
        raise NonConvexConstraintError(f"{label} is not convex by CVXPY's rules: {error}") from error
    except Exception as error:
        advice = f"Q holds {len(covariances)} CVXPY matrices of shape {covariances[0].shape}."
        if "complex" in str(error).lower():
            advice = (
                "The covariances are complex: wrap the expression in cp.real, "
                "as in cp.real(cp.diag(sum(Q))) <= 1."
            )
        raise InvalidInputError(
            f"{label} raised {type(error).__name__}: {str(error).rstrip('.')}. {advice}"
        ) from error
    for constraint in constraints:
        if not isinstance(constraint, cp.constraints.Constraint):
            raise InvalidInputError(
                f"{label} must return a CVXPY constraint or a list of them, "
                "such as cp.real(cp.trace(Q[0])) <= 1, "
                f"but gave a {type(constraint).__name__}."
            )
    # CVXPY has no conic form for a problem without constraints.
    return constraints or [cp.real(cp.trace(sum(covariances))) >= 0], is_single


def _check(constraints: list[Any], label: str) -> None:
    if cp.Problem(cp.Minimize(0), constraints).is_mixed_integer():
        raise NonConvexConstraintError(f"{label} has integer or boolean variables, so it is not convex.")
    for index, constraint in enumerate(constraints):
        if not constraint.is_dcp():
            which = f"Entry {index} of " if len(constraints) > 1 else ""
            raise NonConvexConstraintError(
                f"{which}{label} is not convex by CVXPY's rules (DCP). It must read convex <= concave, "
                "affine == affine, or be a matrix inequality between affine expressions."
            )


def _drop_empty_norm_rows(wanted: Array, empty: Array, dims: Any) -> tuple[int, ...]:
    """Unmark the rows that add nothing to a norm, and give the sizes that its cones are left with."""
    sizes, start = [], dims.zero + dims.nonneg
    for size in dims.soc:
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
