"""All that cvxsec uses of CVXPY beyond its documented interface. A test checks each of these."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.diag import diag_mat
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS

from cvxsec.numerics.linalg import Array

# CVXPY has the rotated second-order cone from 1.10 on.
ROTATED_CONES: tuple[type, ...] = (cp.RSOC,) if hasattr(cp, "RSOC") else ()


def arguments(node: Any) -> list[Any]:
    """The children of an expression or a constraint."""
    return list(node.args)


def walk(node: Any) -> Iterator[Any]:
    """The node and all below it."""
    yield node
    for child in node.args:
        yield from walk(child)


def with_arguments(node: Any, children: Iterable[Any]) -> Any:
    """The same atom or constraint on other children."""
    return node.copy(list(children))


def applied_to(atom: Any, values: Sequence[Array]) -> Any:
    """What an atom makes of these values of its children."""
    return atom.numeric(list(values))


def is_linear_atom(node: Any) -> bool:
    """Whether it is affine in each of its arguments, whatever those are."""
    return isinstance(node, AffAtom)


def is_diagonal(node: Any) -> bool:
    """Whether it is what `cp.diag` makes of a matrix."""
    return isinstance(node, diag_mat)


def known_non_negative(expression: Any) -> Any:
    """Gives the DCP rules a sign, without the row that a constraint would add."""
    return nonneg_wrap(expression)


def takes_complex(node: Any) -> bool:
    """Whether CVXPY can bring this atom or constraint to conic form when an argument is complex."""
    return type(node) in CANON_METHODS
