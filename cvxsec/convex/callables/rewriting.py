"""Equal forms of users' expressions, where CVXPY's own fail or are slow on complex matrices."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from cvxsec.convex.callables.cvxpy_internals import arguments, is_diagonal, known_non_negative, with_arguments
from cvxsec.convex.conic_constraints import real_trace_inverse


def in_real_terms(constraints: list[Any]) -> list[Any]:
    """The same constraints, with real matrices for the atoms that CVXPY cannot give complex ones."""

    def lowered(node: Any) -> Any:
        if not any(child.is_complex() for child in arguments(node)):
            return node
        matrix = arguments(node)[0]
        if isinstance(node, cp.tr_inv):
            return real_trace_inverse(cp.real(matrix), cp.imag(matrix))
        return node

    return _rewritten(constraints, lowered)


def with_plain_norms(constraints: list[Any]) -> list[Any]:
    """The same constraints, which must be DCP, in their order; then a cone for each Euclidean norm.

    In a complex problem CVXPY takes the modulus of every entry first, each with a variable and a cone of its
    own. A ball at 16 antennas then has 257 cones, and every method crawls.
    """
    cones: list[Any] = []

    def as_cone(node: Any) -> Any:
        if not _is_euclidean(node):
            return node
        # By the DCP rules, a value above the norm never helps.
        above = cp.Variable(node.shape)
        cones.append(cp.SOC(cp.vec(above, order="F"), _real_entries(arguments(node)[0])))
        return known_non_negative(above)

    return [*_rewritten(constraints, as_cone), *cones]


def without_miscompiled_nodes(constraints: list[Any]) -> list[Any]:
    """The same constraints, with another form for each node that CVXPY is known to compile wrongly."""

    def mended(node: Any) -> Any:
        if is_diagonal(node):
            # It is compiled as a column, which a stack then scrambles.
            return cp.reshape(node, node.shape, order="F")
        if isinstance(node, cp.Constant | cp.Parameter) and node.is_complex() and node.value is not None:
            # A real part below 1e-5 is dropped if the imaginary one is above, as at a path loss of 100 dB.
            value = cp.Constant(node.value).value
            is_cut = cp.Constant(value).is_imag() and abs(value.real).max() > 0
            return cp.Constant(value.real) + 1j * cp.Constant(value.imag) if is_cut else node
        return node

    return _rewritten(constraints, mended, with_affine=True)


def _rewritten(constraints: list[Any], rule: Callable[[Any], Any], *, with_affine: bool = False) -> list[Any]:
    """Apply a rule to the nodes that are not affine, or to all, from the leaves up. Shared ones stay so."""
    done: dict[int, Any] = {}

    def rewrite(node: Any) -> Any:
        if id(node) not in done:
            old = arguments(node)
            new = [rewrite(child) if with_affine or not child.is_affine() else child for child in old]
            changed = any(a is not b for a, b in zip(new, old))
            done[id(node)] = rule(with_arguments(node, new) if changed else node)
        return done[id(node)]

    return [rewrite(constraint) for constraint in constraints]


def _is_euclidean(node: Any) -> bool:
    return isinstance(node, cp.Pnorm) and node.p == 2 and node.size == 1 and arguments(node)[0].is_affine()


def _real_entries(array: Any) -> Any:
    """A real vector with the same norm."""
    while isinstance(array, cp.reshape):
        array = arguments(array)[0]
    if not array.is_complex():
        return cp.vec(array, order="F")
    real, imaginary = cp.real(array), cp.imag(array)
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        # The Hermitian part and the rest, which is usually zero and then costs no rows. CVXPY's own test
        # for Hermitian has an absolute tolerance, so it passes any matrix in small units.
        mirror = real.T - imaginary.T
        real, imaginary = (real + imaginary + mirror) / 2, (real + imaginary - mirror) / 2
    return cp.hstack([cp.vec(real, order="F"), cp.vec(imaginary, order="F")])
