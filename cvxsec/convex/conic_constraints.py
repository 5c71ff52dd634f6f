"""The constraints of an instance, written for CVXPY."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsec.numerics.cones import from_symmetric, to_symmetric
from cvxsec.numerics.gauges import Divergence, Fisher, FrobeniusNorm, HarmonicSum
from cvxsec.numerics.linalg import Array, adjoint, outer, pack
from cvxsec.presolve.curved import Curved
from cvxsec.presolve.feasible_set import FeasibleSet, Point
from cvxsec.presolve.restrictions import Ceiling, ConicSet, Limits


def real_part(expression: Any) -> Any:
    # cp.real fails in a problem that has nothing complex in it.
    return cp.real(expression) if expression.is_complex() else expression


def psd_variable(size: int, is_complex: bool) -> tuple[Any, Any]:
    """A Hermitian variable and its constraint. At 1 x 1 it is real, which spares a false warning."""
    kind = {"hermitian": True} if is_complex and size > 1 else {"symmetric": True}
    variable = cp.Variable((size, size), **kind)
    return variable, variable >> 0 if size > 1 else variable >= 0


def packed(expression: Any) -> Any:
    """`pack`, for CVXPY."""
    return cp.vec(
        cp.real(expression) + cp.imag(expression) if expression.is_complex() else expression, order="C"
    )


def real_trace_inverse(real: Any, imaginary: Any) -> Any:
    """`cp.tr_inv` of a Hermitian matrix, which CVXPY cannot take, from its two parts."""
    # The embedding's inverse starts with the real part of the inverse, which has the same trace.
    size = real.shape[0]
    return cp.matrix_frac(np.eye(2 * size, size), _embedded(real, imaginary))


def _embedded(real: Any, imaginary: Any) -> Any:
    return cp.bmat([[real, -imaginary], [imaginary, real]])


class ConicConstraints:
    """The feasible set for the free blocks' covariances. The other blocks enter through a parameter."""

    def __init__(
        self, feasible: FeasibleSet, covariances: dict[int, Any], blocks: int, *, with_power: bool
    ) -> None:
        self.feasible, self.covariances, self.blocks = feasible, covariances, blocks
        self.aux = cp.Variable(feasible.aux_size) if feasible.aux_size else None
        self.constraints: list[Any] = []
        self._readers: list[tuple[Any, Any]] = []  # for each constraint, its rows and how to read its dual
        self._fixed = cp.Parameter(feasible.size) if len(covariances) < blocks else None
        self._fixed_arguments: list[tuple[Curved, Any]] = []
        self._packed = {k: packed(covariance) for k, covariance in covariances.items()}
        for part, rows, columns in feasible.parts:
            if isinstance(part, Limits):
                self._add_limits(part, with_power)
            elif isinstance(part, Ceiling):
                self._add_ceiling(part, rows)
            elif isinstance(part, ConicSet):
                self._add_conic_set(part, rows, columns)
            elif isinstance(part, Curved):
                self._add_curved(part, rows)

    def hold_others(self, point: Point) -> None:
        """Take the fixed blocks from the point."""
        if self._fixed is not None and self.constraints:
            factors = point.factors.copy()
            factors[:, list(self.covariances)] = 0
            self._fixed.value = self.feasible.excess(Point(factors, np.zeros_like(point.aux)))[0]
            for curved, parameter in self._fixed_arguments:
                parameter.value = pack(curved.argument(factors)[0])

    def aux_values(self, point: Point) -> Array:
        return point.aux if self.aux is None or self.aux.value is None else self.aux.value[None]

    def multipliers(self) -> Array:
        multipliers = np.zeros((1, self.feasible.size))
        for constraint, (rows, read) in zip(self.constraints, self._readers):
            multipliers[0, rows] = read(constraint.dual_value)
        return multipliers

    def _add(self, constraint: Any, rows: Any, read: Any = np.ravel) -> None:
        self.constraints.append(constraint)
        self._readers.append((rows, read))

    def _excess(self, coefficients: Array, rows: Any, alone: Array) -> Any:
        """The excess of rows with coefficients (rows, K or 1, n^2); `alone` is its value at zero."""
        by_block = np.broadcast_to(coefficients, (len(coefficients), self.blocks, coefficients.shape[2]))
        moving = sum(sp.csr_array(by_block[:, k]) @ entries for k, entries in self._packed.items())
        return moving + (alone if self._fixed is None else self._fixed[rows])

    def _add_limits(self, limits: Limits, with_power: bool) -> None:
        by_row = pack(outer(limits.rows[0].conj()[:, :, None]))[:, None] * limits.signs[0][:, :, None]
        coefficients = limits.add_rows(by_row[None])[0]
        involved = np.broadcast_to(coefficients.any(axis=2), (limits.size, self.blocks))
        wanted = np.array(involved[:, list(self.covariances)].any(axis=1) | (self._fixed is None))
        wanted[0] = with_power
        for equality in (False, True):
            rows = np.flatnonzero(wanted & (limits.equality == equality))
            if len(rows):
                excess = self._excess(coefficients[rows], rows, -limits.bounds[0, rows])
                self._add(excess == 0 if equality else excess <= 0, rows)

    def _add_ceiling(self, ceiling: Ceiling, rows: slice) -> None:
        frame, size = ceiling.frame, len(ceiling.frame)
        room = np.eye(size)
        if self._fixed is not None:
            square = cp.reshape(self._fixed[rows], (size, size), order="C")
            room = -(square + square.T) / 2 - (0.5j * (square - square.T) if np.iscomplexobj(frame) else 0)
        slack = room - frame @ sum(self.covariances.values()) @ adjoint(frame)
        self._add(
            slack >> 0 if size > 1 else real_part(slack) >= 0, rows, lambda dual: pack(np.atleast_2d(dual))
        )

    def _add_curved(self, curved: Curved, rows: slice) -> None:
        size, weights = len(curved.frame), np.broadcast_to(curved.weights, self.blocks)
        total = sum(weights[k] * covariance for k, covariance in self.covariances.items())
        entries, rest = packed(curved.frame @ total @ adjoint(curved.frame)), -pack(curved.centre)
        if self._fixed is not None:
            self._fixed_arguments.append((curved, rest := cp.Parameter(size**2)))
        square = cp.reshape(entries + rest, (size, size), order="C")
        real, imaginary = (square + square.T) / 2, (square - square.T) / 2
        # Each has the gauge's own slope at its limit, and so the same multiplier.
        if isinstance(curved.gauge, FrobeniusNorm):
            self._add(cp.norm(entries + rest) <= 1, rows)
        elif isinstance(curved.gauge, HarmonicSum):
            self._add(real_trace_inverse(real, imaginary) <= 1, rows)
        elif isinstance(curved.gauge, Fisher):
            count = len(curved.gauge.matrices)
            J = cp.reshape(
                pack(curved.gauge.matrices).reshape(count**2, -1) @ (entries + rest), (count, count), "C"
            )
            self._add(cp.matrix_frac(np.eye(count, curved.gauge.wanted), (J + J.T) / 2) <= 1, rows)
        elif isinstance(curved.gauge, Divergence):
            heard = curved.gauge.unit * _embedded(real, imaginary)
            entropy = (cp.trace(heard) - cp.log_det(np.eye(2 * size) + heard)) / 2
            self._add(entropy / curved.gauge.limit <= 1, rows)
        else:
            self._add(cp.log_det(_embedded(real, imaginary)) / (2 * size) >= 0, rows)

    def _add_conic_set(self, conic: ConicSet, rows: slice, columns: slice) -> None:
        slack = -self._excess(conic.on_covariances, rows, -conic.offset)
        if self.aux is not None and conic.aux_size:
            slack = slack - sp.csr_array(conic.on_aux) @ self.aux[columns]
        # Cones of one kind and size go into one CVXPY constraint, which compiles far faster.
        groups: dict[tuple[str, Any, Any], list[Array]] = {}
        for kind, own, detail in conic.cones:
            groups.setdefault((kind, own.start if kind == "psd" else None, detail), []).append(
                np.arange(own.start, own.stop)
            )
        for (kind, _, detail), members in groups.items():
            index = np.array(members).T
            places = rows.start + index.ravel()
            if kind in ("zero", "nonneg"):
                self._add(-slack[index[:, 0]] == 0 if kind == "zero" else slack[index[:, 0]] >= 0, places)
            elif kind == "psd":
                spread = sp.csr_array(to_symmetric(np.eye(len(index)), detail).reshape(len(index), -1).T)
                self._add(
                    cp.reshape(spread @ slack[index[:, 0]], (detail, detail), order="C") >> 0,
                    places,
                    from_symmetric,
                )
            elif kind == "soc":
                tail = cp.reshape(slack[index[1:].ravel()], index[1:].shape, order="C")
                self._add(cp.SOC(slack[index[0]], tail, axis=0), places, _joined)
            else:
                x, y, z = (slack[row] for row in index)
                self._add(
                    cp.ExpCone(x, y, z) if kind == "exp" else cp.PowCone3D(x, y, z, detail), places, _joined
                )


def _joined(duals: Sequence[Array]) -> Array:
    return np.concatenate([np.ravel(dual) for dual in duals])
