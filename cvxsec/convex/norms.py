"""Writes each Euclidean or Frobenius norm as one second-order cone.

In a complex problem CVXPY takes the modulus of every entry first, each with a variable and a cone of its
own. A ball at 16 antennas then has 257 cones, and every method crawls.
"""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.reshape import reshape
from cvxpy.atoms.pnorm import Pnorm


def with_plain_norms(constraints: list[Any]) -> list[Any]:
    """The same constraints, which must be DCP, in their order; then a cone for each norm taken out."""
    cones: list[Any] = []
    rewritten: dict[int, Any] = {}

    def rewrite(node: Any) -> Any:
        if id(node) not in rewritten:
            arguments = [x if x.is_affine() else rewrite(x) for x in node.args]
            if _is_euclidean(node):
                # By the DCP rules, a value above the norm never helps.
                rewritten[id(node)] = cp.Variable(node.shape)
                cones.append(cp.SOC(cp.vec(rewritten[id(node)], order="F"), _real_entries(node.args[0])))
            elif any(new is not old for new, old in zip(arguments, node.args)):
                rewritten[id(node)] = node.copy(arguments)
            else:
                rewritten[id(node)] = node
        return rewritten[id(node)]

    return [*map(rewrite, constraints), *cones]


def _is_euclidean(node: Any) -> bool:
    return isinstance(node, Pnorm) and node.p == 2 and node.size == 1 and node.args[0].is_affine()


def _real_entries(array: Any) -> Any:
    """A real vector with the same norm."""
    while isinstance(array, reshape):
        array = array.args[0]
    if not array.is_complex():
        return cp.vec(array, order="F")
    real, imaginary = cp.real(array), cp.imag(array)
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        # The Hermitian part and the rest, which is usually zero and then costs no rows. CVXPY's own test
        # for Hermitian has an absolute tolerance, so it passes any matrix in small units.
        mirror = real.T - imaginary.T
        real, imaginary = (real + imaginary + mirror) / 2, (real + imaginary - mirror) / 2
    return cp.hstack([cp.vec(real, order="F"), cp.vec(imaginary, order="F")])
