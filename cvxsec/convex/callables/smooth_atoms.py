"""Finds the constraints of a callable that are curved limits, so that they need no cone.

Those hold a Frobenius norm, its square, `cp.tr_inv` or `cp.log_det` against a constant, where the argument is
sum_k weights[k] A Q_k A^H - centre; or a relative entropy, tr X - log det(I + X).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxsec.convex.callables.cvxpy_internals import (
    applied_to,
    arguments,
    is_linear_atom,
    walk,
    with_arguments,
)
from cvxsec.model.statement import CurvedLimit
from cvxsec.numerics.gauges import GEOMETRIC_MEAN, HARMONIC_SUM, NORM, Divergence, Gauge
from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, flatten, hermitian_part

# An affine function's constant is lost in rounding at an argument this large, which leaves its slope.
_HUGE = 2.0**300
# Two matrices that differ by this share of their size are one.
_SAME = 1e-13


class Recognised(NamedTuple):
    limit: CurvedLimit
    per_room: float  # the share by which the limit gives way when the constraint is loosened by 1


class OfGauge(NamedTuple):
    """constant + slope x (the norm, the trace of the inverse or the log-det of a limit's matrix)^exponent."""

    limit: CurvedLimit  # with the unit 1
    constant: float
    slope: float
    exponent: int
    size: int  # of the matrix


def of_gauge(expression: Any, Q: list[Any]) -> OfGauge | None:
    """`Q` is what the callable was given."""
    if (atom := _sole_atom(expression)) is None or (found := _as_gauge(atom)) is None:
        return None
    gauge, matrix, exponent, factor = found
    while isinstance(matrix, cp.reshape):
        matrix = arguments(matrix)[0]
    constant, far = (_with_value(expression, atom, x) for x in (0.0, _HUGE))
    slope = factor * (far - constant) / _HUGE
    if not _is_made_of(matrix, Q) or not matrix.is_affine() or not 0 < abs(slope) < np.inf:
        return None
    if (parts := _congruence(matrix, Q)) is None:
        return None
    centre, weights, rows = parts
    if gauge is NORM and weights.max() <= 0:
        weights, centre = -weights, -centre
    if not weights.any() or (gauge is not NORM and weights.min() < 0):
        return None
    limit = CurvedLimit(gauge, 1.0, centre if centre.any() else None, weights, rows)
    return OfGauge(limit, constant, slope, exponent, len(centre))


def recognise(constraint: Any, Q: list[Any]) -> Recognised | None:
    if not isinstance(constraint, cp.constraints.Inequality) or constraint.size != 1:
        return None
    if _sole_atom(constraint.expr) is None:
        return _as_divergence(constraint.expr, Q)
    if (found := of_gauge(constraint.expr, Q)) is None:
        return None
    (limit, constant, slope, exponent, size), gauge = found, found.limit.gauge
    with np.errstate(all="ignore"):
        bound = np.float64(-constant / slope)
        if gauge is GEOMETRIC_MEAN:
            unit, per_room = np.exp(bound / size), 1 / (size * -slope)
        else:
            unit, per_room = np.maximum(bound, 0) ** (gauge.sense / exponent), 1 / (exponent * slope * bound)
    return Recognised(replace(limit, unit=float(unit)), float(per_room)) if 0 < unit < np.inf else None


def _as_divergence(expression: Any, Q: list[Any]) -> Recognised | None:
    """slope (tr X - log det(I + X) - limit), where the log-det's argument may be any multiple of I + X."""
    atoms = [x for x in _summands(expression) if not x.is_affine()]
    if len(atoms) != 1 or not isinstance(atoms[0], cp.log_det) or not _is_made_of(expression, Q):
        return None
    (matrix,) = arguments(atoms[0])
    if not matrix.is_affine() or (parts := _congruence(matrix, Q)) is None:
        return None
    centre, weights, rows = parts
    noise, antennas = -centre[0, 0].real, Q[0].shape[0]
    if (
        not noise > 0
        or (centre + noise * np.eye(len(centre))).any()
        or weights.min() < 0
        or not weights.any()
    ):
        return None

    def at(log_det: float, covariances: dict[int, Array]) -> float:
        silence = dict.fromkeys(map(id, Q), np.zeros(Q[0].shape))
        return _value(expression, silence | covariances | {id(atoms[0]): np.array(log_det)}).real.item()

    slope, probe = -at(_HUGE, {}) / _HUGE, _probe(antennas) + antennas * np.eye(antennas)
    heard = np.trace(probe if rows is None else rows @ probe @ adjoint(rows)).real
    found = np.array([at(0, {id(x): _HUGE * probe}) for x in Q]) / _HUGE
    if not 0 < slope < np.inf or not np.allclose(found, slope * weights * heard / noise, rtol=_SAME, atol=0):
        return None
    if not 0 < (limit := -at(len(centre) * np.log(noise), {}) / slope) < np.inf:
        return None
    gauge = Divergence.up_to(limit)
    return Recognised(CurvedLimit(gauge, noise * gauge.unit, None, weights, rows), 1 / (slope * limit))


def _summands(node: Any) -> list[Any]:
    """What a linear combination is made of."""
    if node.is_affine() or not is_linear_atom(node):
        return [node]
    return [x for child in arguments(node) for x in _summands(child)]


def _probe(antennas: int) -> Array:
    return hermitian_part(np.random.default_rng(0).random((antennas, 2 * antennas)).view(complex) - 0.5)


def _sole_atom(node: Any) -> Any:
    """The one nonlinear atom, if it and all above it are numbers that only it moves."""
    while node.size == 1 and is_linear_atom(node):
        varying = [child for child in arguments(node) if not child.is_constant()]
        if len(varying) != 1:
            return None
        (node,) = varying
    return node if node.size == 1 and not node.is_affine() else None


def _is_made_of(node: Any, Q: list[Any]) -> bool:
    if node.is_constant() or any(node is x for x in Q):
        return True
    return bool(arguments(node)) and all(_is_made_of(child, Q) for child in arguments(node))


def _as_gauge(atom: Any) -> tuple[Gauge, Any, int, float] | None:
    """The atom as factor x (the norm, the trace of the inverse or the log-det of a matrix)^exponent."""
    first, *others = arguments(atom)
    if isinstance(atom, cp.tr_inv):
        return HARMONIC_SUM, first, 1, 1.0
    if isinstance(atom, cp.log_det):
        return GEOMETRIC_MEAN, first, 1, 1.0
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


def _congruence(matrix: Any, Q: list[Any]) -> tuple[Array, Array, Array | None] | None:
    """The centre, the weights and A. Two affine maps that agree on one random matrix agree on all."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        return None
    antennas, silence = Q[0].shape[0], dict.fromkeys(map(id, Q), np.zeros(Q[0].shape))
    centre = -_value(matrix, silence)
    if not np.abs(centre - adjoint(centre)).max() <= _SAME * np.abs(centre).max() < np.inf:
        return None
    probe = _probe(antennas)
    images = np.array([_value(matrix, silence | {id(x): _HUGE * probe}) + centre for x in Q]) / _HUGE
    constants = [x for x in walk(matrix) if x.shape == (len(centre), antennas) and x.is_constant()]
    for rows in [None] * (len(centre) == antennas) + [_value(x, {}) for x in constants]:
        wanted = probe if rows is None else rows @ probe @ adjoint(rows)
        weights = np.vecdot(flatten(images, 2), flatten(wanted, 2)) / (energy(wanted) + TINY)
        errors = energy(images - weights[:, None, None] * wanted)
        if (errors <= _SAME**2 * energy(images)).all():
            is_sum = np.ptp(weights) <= _SAME * abs(weights[0])
            return hermitian_part(centre), weights[:1] if is_sum else weights, rows
    return None


def _value(expression: Any, covariances: dict[int, Array]) -> Array:
    """With these values of the covariances, or of other nodes, which are known by their `id`."""

    def at(node: Any) -> Any:
        if id(node) in covariances or node.is_constant():
            return node.value if node.is_constant() else covariances[id(node)]
        return applied_to(node, [at(child) for child in arguments(node)])

    found = at(expression)
    return np.asarray(found.toarray() if hasattr(found, "toarray") else found, complex)
