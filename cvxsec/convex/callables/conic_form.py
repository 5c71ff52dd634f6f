"""Reads CVXPY constraints on the covariances into arrays, with `get_problem_data` alone.

Extra variables mark what is wanted of the conic form. The objective numbers their entries, which finds
their columns wherever CVXPY puts them. One marker loosens each constraint, so its columns turn the
multipliers into that constraint's price. Another copies each variable of the user's own.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsec.convex.callables.cvxpy_internals import applied_to, arguments, walk, with_arguments
from cvxsec.convex.callables.rewriting import with_plain_norms, without_miscompiled_nodes
from cvxsec.errors import InvalidInputError, NonConvexConstraintError
from cvxsec.numerics.cones import Cones
from cvxsec.numerics.linalg import Array, hermitian_part, pack, unpack

# An equality's row is rounding if it is this far below the terms that were added up to give it.
_CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class ConicForm:
    """offset - on_covariances @ pack(Q) - on_aux @ u lies in the cones."""

    on_covariances: Any
    on_aux: Any
    offset: Array
    cones: Cones
    markers: list["Marker"]
    loosening: list[Any]  # for each constraint: the matrix from the multipliers to its marker's price
    readouts: list[Any]  # for each variable of the user's: the matrix from u to its marker's entries
    is_rounding: Array  # equality rows that say 0 == 0, as the imaginary part of tr(F S F^H) == 1 does


@dataclass(frozen=True)
class Marker:
    """How a vector of real numbers stands for an array."""

    shape: tuple[int, ...]
    kind: str  # "real", "complex", or "hermitian" for packed matrices

    @property
    def size(self) -> int:
        return int(np.prod(self.shape)) * (2 if self.kind == "complex" else 1)

    def expression(self, entries: Any) -> Any:
        if self.kind == "complex":
            half = Marker(self.shape, "real")
            return half.expression(entries[: half.size]) + 1j * half.expression(entries[half.size :])
        array = cp.reshape(entries, self.shape, order="C")
        return unpacked(array) if self.kind == "hermitian" else array

    def entries(self, array: Array) -> Array:
        """The inverse of `value`."""
        array = np.broadcast_to(array, self.shape)
        if self.kind == "hermitian":
            return pack(hermitian_part(array)).ravel()
        return np.ravel([array.real, array.imag] if self.kind == "complex" else array.real)

    def value(self, entries: Array) -> Array:
        if self.kind == "hermitian":
            return unpack(entries.reshape(*self.shape[:-2], -1))
        parts = entries.reshape(-1, *self.shape)
        return np.asarray(parts[0] + 1j * parts[1] if self.kind == "complex" else parts[0])


def unpacked(square: Any) -> Any:
    """The Hermitian matrix whose real and imaginary parts add up to this real one."""
    mirror = square.T if square.ndim == 2 else cp.swapaxes(square, -1, -2)
    return (square + mirror) / 2 + 0.5j * (square - mirror)


def marker_of(array: Any) -> Marker:
    return Marker(array.shape, "complex" if array.is_complex() else "real")


def read(constraints: list[Any], packed: Any, own: list[Any], label: str) -> ConicForm:
    """`packed` is the variable of the packed covariances, and `own` lists the other variables."""
    if not constraints:
        on_covariances, on_aux = (sp.csr_array((0, size)) for size in (packed.size, 0))
        return ConicForm(on_covariances, on_aux, np.zeros(0), Cones(), [], [], [], np.zeros(0, bool))
    markers = [_price_marker(constraint) for constraint in constraints]
    entries = [cp.Variable(marker.size) for marker in [*markers, *map(marker_of, own)]]
    stated = [_loosened(c, marker.expression(x)) for c, marker, x in zip(constraints, markers, entries)]
    copies = [marker_of(v).expression(x) == v for v, x in zip(own, entries[len(markers) :])]
    labelled = cp.hstack([packed, *entries])
    objective = cp.Minimize(np.arange(1, labelled.size + 1) @ labelled)
    try:
        data = cp.Problem(
            objective, without_miscompiled_nodes(with_plain_norms(stated)) + copies
        ).get_problem_data(cp.SCS, ignore_dpp=True)[0]
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().rstrip('.')}"
        raise InvalidInputError(
            f"CVXPY cannot bring {label} to conic form ({cause}). Try it with simpler atoms."
        ) from error
    dims, matrix = data["dims"], sp.csr_array(data["A"])
    matrix.eliminate_zeros()
    by_label = np.argsort(data["c"], kind="stable")
    edges = len(by_label) - labelled.size + np.cumsum([0, packed.size, *(x.size for x in entries)])
    on_aux, on_covariances, *on_markers = (matrix[:, part] for part in np.split(by_label, edges[:-1]))
    copying = np.zeros(matrix.shape[0], bool)
    readouts = []
    for on_copy in on_markers[len(markers) :]:
        copying |= np.diff(on_copy.indptr) > 0
        readouts.append(-on_copy.T @ on_aux)
    kept = np.flatnonzero(~copying)
    cones = Cones(
        dims.zero - int(copying.sum()),
        dims.nonneg,
        tuple(dims.soc),
        tuple(dims.psd),
        dims.exp,
        tuple(dims.p3d),
    )
    if cones.rows != len(kept) or len(data.get("bool_vars_idx", ())) or len(data.get("int_vars_idx", ())):
        raise NonConvexConstraintError(
            f"{label} needs integer variables, or a cone that cvxsec does not know."
        )
    loosening = [-on_marker[kept].T for on_marker in on_markers[: len(markers)]]
    offset, on_covariances, on_aux = data["b"][kept], on_covariances[kept], on_aux[kept]
    gains, constants = _uncancelled_sizes(constraints, loosening)
    is_rounding = (abs(on_covariances).sum(axis=1) + abs(on_aux).sum(axis=1) <= _CANCELLED * gains) & (
        np.abs(offset) <= _CANCELLED * constants
    )
    is_rounding[cones.zero :] = False
    return ConicForm(on_covariances, on_aux, offset, cones, markers, loosening, readouts, is_rounding)


def _uncancelled_sizes(constraints: list[Any], loosening: list[Any]) -> tuple[Array, Array]:
    """How large each equality row's linear part and constant would be if nothing had cancelled."""
    # The rows that no equality owns are CVXPY's demands that an atom's matrix be Hermitian.
    atoms = [x for c in constraints for x in walk(c) if isinstance(x, cp.Expression) and not x.is_affine()]
    matrices = [x for atom in atoms for x in arguments(atom) if x.ndim > 1 and x.is_affine()]
    sizes = []
    for linear in True, False:
        size = np.full(
            loosening[0].shape[1], max((magnitude(x, linear).max() for x in matrices), default=0.0)
        )
        for constraint, rows in zip(constraints, loosening):
            if isinstance(constraint, cp.constraints.Equality | cp.Zero):
                own = abs(rows).T @ np.resize(magnitude(constraint.expr, linear).ravel(), rows.shape[0])
                size = np.where(abs(rows).sum(axis=0) > 0, own, size)
        sizes.append(size)
    return sizes[0], sizes[1]


def _price_marker(constraint: Any) -> Marker:
    if isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        return marker_of(constraint.expr)
    first = arguments(constraint)[0]
    if isinstance(constraint, cp.PSD) and first.is_complex():
        return Marker(first.shape, "hermitian")
    return marker_of(first)


def _loosened(constraint: Any, room: Any) -> Any:
    first, *others = arguments(constraint)
    if isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        return with_arguments(constraint, [first, others[0] + room])
    is_upper = isinstance(constraint, cp.Zero | cp.constraints.NonPos | cp.ExpCone)
    return with_arguments(constraint, [first - room if is_upper else first + room, *others])


def magnitude(node: Any, linear: bool, *, is_factor: bool = False) -> Array:
    """An affine expression's size if nothing cancelled: of its linear part at ones, or of its constant."""
    if node.is_constant():
        value = node.value
        size = np.abs(value.toarray() if sp.issparse(value) else np.asarray(value, complex))
        return size * (is_factor or not linear)
    children = arguments(node)
    if not children:
        return np.full(node.shape, float(linear))
    if len(children) == 1 and isinstance(node, cp.real | cp.imag):
        return magnitude(children[0], linear)
    # A product is homogeneous in its one argument that is not constant, and a sum is not.
    is_product = isinstance(node, cp.MulExpression | cp.kron | cp.convolve | cp.conv | type(_QUOTIENT))
    sizes = [magnitude(child, linear, is_factor=is_product) for child in children]
    return np.abs(np.asarray(applied_to(node, sizes))).reshape(node.shape)


_QUOTIENT = cp.Variable() / 2
