"""Finds the constraints of a callable that are curved limits, so that they need no cone.

Those are a Frobenius norm, its square, or `cp.tr_inv` of sum_k weights[k] Q_k - centre, against a constant.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxsec.convex.callables.cvxpy_internals import applied_to, arguments, is_linear_atom, with_arguments
from cvxsec.model.statement import CurvedLimit
from cvxsec.numerics.gauges import HARMONIC_SUM, NORM, Gauge
from cvxsec.numerics.linalg import Array, adjoint, hermitian_part, pack

# An affine function's constant is lost in rounding at an argument this large, which leaves its slope.
_HUGE = 2.0**300
# Two matrices that differ by this share of their size are one.
_SAME = 1e-13


class Recognised(NamedTuple):
    limit: CurvedLimit
    per_room: float  # how far the limit moves when the constraint is loosened by 1


def recognise(constraint: Any, packed: Any, antennas: int) -> Recognised | None:
    """`packed` is the variable of the packed covariances."""
    if not isinstance(constraint, cp.constraints.Inequality) or constraint.size != 1:
        return None
    if any(x is not packed for x in constraint.variables()) or (atom := _sole_atom(constraint.expr)) is None:
        return None
    if (found := _as_gauge(atom)) is None:
        return None
    gauge, matrix, exponent, factor = found
    while isinstance(matrix, cp.reshape):
        matrix = arguments(matrix)[0]
    constant, far = (_with_value(constraint.expr, atom, x) for x in (0.0, _HUGE))
    slope = factor * (far - constant) / _HUGE
    if matrix.shape != (antennas, antennas) or not matrix.is_affine() or not -np.inf < constant < 0 < slope:
        return None
    if (parts := _weights_and_centre(matrix, packed, antennas)) is None:
        return None
    limit, (weights, centre) = float((-constant / slope) ** (1 / exponent)), parts
    if gauge is NORM and weights.max() <= 0:
        weights, centre = -weights, -centre
    if not weights.any() or (gauge is HARMONIC_SUM and weights.min() < 0):
        return None
    curved = CurvedLimit(gauge, limit, centre if centre.any() else None, weights)
    return Recognised(curved, limit / (exponent * -constant))


def _sole_atom(node: Any) -> Any:
    """The one nonlinear atom, if it and all above it are numbers that only it moves."""
    while node.size == 1 and is_linear_atom(node):
        varying = [child for child in arguments(node) if not child.is_constant()]
        if len(varying) != 1:
            return None
        (node,) = varying
    return node if node.size == 1 and not node.is_affine() else None


def _as_gauge(atom: Any) -> tuple[Gauge, Any, int, float] | None:
    """The atom as factor x (the norm or the trace of the inverse, of a matrix)^exponent."""
    first, *others = arguments(atom)
    if isinstance(atom, cp.tr_inv):
        return HARMONIC_SUM, first, 1, 1.0
    if isinstance(atom, cp.Pnorm) and atom.p == 2:
        return NORM, first, 1, 1.0
    if isinstance(atom, cp.quad_over_lin) and others[0].is_constant():
        return NORM, first, 2, 1 / float(others[0].value)
    is_square = isinstance(atom, cp.Power) and atom.p.value == 2
    if is_square and isinstance(first, cp.Pnorm) and first.p == 2:
        return NORM, arguments(first)[0], 2, 1.0
    return None


def _with_value(node: Any, atom: Any, value: float) -> float:
    def replaced(node: Any) -> Any:
        if node is atom:
            return cp.Constant(np.full(atom.shape, value))
        return node if node.is_constant() else with_arguments(node, map(replaced, arguments(node)))

    return float(np.real(replaced(node).value).item())


def _weights_and_centre(matrix: Any, packed: Any, antennas: int) -> tuple[Array, Array] | None:
    """If an affine map takes one random matrix to a multiple of itself, it does so with every matrix."""

    def at(entries: Array) -> Array:
        def value(node: Any) -> Any:
            if node is packed or node.is_constant():
                return entries if node is packed else node.value
            return applied_to(node, [value(child) for child in arguments(node)])

        found = value(matrix)
        return np.asarray(found.toarray() if hasattr(found, "toarray") else found, complex)

    centre, weights = -at(np.zeros(packed.size)), []
    if not np.abs(centre - adjoint(centre)).max() <= _SAME * np.abs(centre).max() < np.inf:
        return None
    probe = hermitian_part(np.random.default_rng(0).random((antennas, 2 * antennas)).view(complex))
    for block in np.eye(packed.size // antennas**2):
        image = (at(np.kron(_HUGE * block, pack(probe))) + centre) / _HUGE
        weights.append(np.vdot(probe, image).real / np.vdot(probe, probe).real)
        if not np.abs(image - weights[-1] * probe).max() <= _SAME * abs(weights[-1]):
            return None
    is_sum = np.ptp(weights) <= _SAME * abs(weights[0])
    return np.array(weights[:1] if is_sum else weights), hermitian_part(centre)
