"""Calls a user's constraint once, and refuses what cvxsec could not honour."""

import ast
import inspect
import linecache
import warnings
from collections.abc import Callable, Sequence
from itertools import combinations
from types import CodeType, FunctionType
from typing import Any

import cvxpy as cp

from cvxsec import checks
from cvxsec.convex.callables.cvxpy_internals import ROTATED_CONES, arguments, takes_complex, walk
from cvxsec.convex.callables.rewriting import in_real_terms
from cvxsec.errors import CvxsecWarning, InvalidInputError, NonConvexConstraintError

# Exact types: CVXPY passes over some other kinds in silence, and a subclass may mean anything.
_SCALAR_KINDS = (
    cp.constraints.Inequality,
    cp.constraints.Equality,
    cp.Zero,
    cp.NonNeg,
    cp.constraints.NonPos,
)
_KNOWN_KINDS = (
    *_SCALAR_KINDS,
    cp.PSD,
    cp.SOC,
    *ROTATED_CONES,
    cp.ExpCone,
    cp.PowCone3D,
    cp.PowConeND,
)
_COMPLEX_ADVICE = (
    "The covariances are complex. For the semidefinite order, as in CVX, write S << S0 or Q[0] >> 0: "
    "<= and >= compare entry by entry. For a quantity that is real, such as a diagonal or a power, "
    "use cp.real, as in cp.real(cp.diag(sum(Q))) <= 1."
)


def call(function: Callable[..., Any], label: str, covariances: list[Any]) -> tuple[list[Any], bool]:
    """The checked CVXPY constraints, and whether the callable returned one alone."""
    try:
        returned = function(covariances)
        is_several = isinstance(returned, list | tuple) or inspect.isgenerator(returned)
        constraints = list(returned) if is_several else [returned]
    except cp.DCPError as error:
        raise NonConvexConstraintError(f"{label} is not convex by CVXPY's rules: {error}") from error
    except Exception as error:
        advice = f"Q holds {len(covariances)} CVXPY matrices of shape {covariances[0].shape}."
        if any(word in str(error).lower() for word in ("complex", "must be real", "be affine and real")):
            advice = _COMPLEX_ADVICE
        raise InvalidInputError(
            f"{label} raised {type(error).__name__}: {str(error).rstrip('.')}. {advice}"
        ) from error
    for index, constraint in enumerate(constraints):
        _check(constraint, f"Entry {index} of {label}" if len(constraints) > 1 else label)
    # CVXPY has no conic form for a problem without constraints.
    return constraints or [cp.real(cp.trace(sum(covariances))) >= 0], not is_several


def _check(constraint: Any, label: str) -> None:
    kind = type(constraint).__name__
    if not isinstance(constraint, cp.constraints.Constraint):
        raise InvalidInputError(
            f"{label} must return a CVXPY constraint or a list of them, "
            f"such as cp.real(cp.trace(Q[0])) <= 1, but gave a {kind}."
        )
    if isinstance(constraint, cp.FiniteSet):
        raise NonConvexConstraintError(
            f"{label} is a FiniteSet, which is not convex. Solve once for each value, with ==."
        )
    if type(constraint) not in _KNOWN_KINDS:
        raise InvalidInputError(
            f"{label} is a {kind}, a kind of constraint that cvxsec does not take. Write it with <=, ==, "
            ">>, cp.SOC, cp.ExpCone or a power cone."
        )
    if cp.Problem(cp.Minimize(0), [constraint]).is_mixed_integer():
        raise NonConvexConstraintError(f"{label} has integer or boolean variables, so it is not convex.")
    if not constraint.is_dcp():
        raise NonConvexConstraintError(
            f"{label} is not convex by CVXPY's rules (DCP). It must read convex <= concave, "
            "affine == affine, or be a matrix inequality between affine expressions."
        )
    for node in walk(constraint):
        if not all(isinstance(child, cp.Expression) for child in arguments(node)):
            raise InvalidInputError(
                f"{label} hides constraints inside {type(node).__name__}. Return them in a list instead."
            )
    for node in walk(in_real_terms([constraint])[0]):
        if not takes_complex(node) and any(child.is_complex() for child in arguments(node)):
            raise InvalidInputError(
                f"{label} gives a complex argument to {type(node).__name__}, which CVXPY cannot take. "
                "Use cp.real where the argument is real, as a diagonal is; otherwise write it with "
                "cp.real and cp.imag of the argument, or with cp.abs."
            )


def check_size(constraints: list[Any], label: str, antennas: int) -> None:
    """Refuse cones that no method could hold, before CVXPY spends minutes on them."""

    def rows(node: Any) -> int:
        if isinstance(node, cp.Expression) and node.is_affine():
            return 0 if node.is_constant() else int(node.size) * (1 + node.is_complex())
        return sum(map(rows, arguments(node)))

    conic = [
        x
        for x in constraints
        if not (isinstance(x, _SCALAR_KINDS) and all(side.is_affine() for side in arguments(x)))
    ]
    checks.cones_fit_in_memory(sum(map(rows, conic)), antennas**2, label)


def warn_of_late_binding(constraints: Sequence[Any], first_position: int, stacklevel: int) -> None:
    """Functions made in one loop, and called after it, all see the last value of its variables."""
    functions = [(i, x) for i, x in enumerate(constraints, first_position) if type(x) is FunctionType]
    by_code: dict[CodeType, list[tuple[int, FunctionType]]] = {}
    for position, function in functions:
        by_code.setdefault(function.__code__, []).append((position, function))
    for siblings in by_code.values():
        for (i, first), (j, second) in combinations(siblings[:3], 2):
            if first is not second and (names := _late_names(first, second)):
                warnings.warn(
                    f"constraints[{i}] and constraints[{j}] were made in one loop and share the loop "
                    f"variable {' or '.join(names)}, so both see its last value. Bind it as a default, as "
                    f"in lambda Q, {names[0]}={names[0]}: ..., or return a list from one callable.",
                    CvxsecWarning,
                    stacklevel=stacklevel + 1,
                )
                break


def _late_names(first: FunctionType, second: FunctionType) -> list[str]:
    code = first.__code__
    cells = list(zip(code.co_freevars, first.__closure__ or (), second.__closure__ or ()))
    shared = [name for name, own, other in cells if own is other]
    read = [*shared, *(name for name in _global_names(code) if name in first.__globals__)]
    if set_in_loop := [name for name in read if name in _set_in_loops_around(code)]:
        return set_in_loop
    # Without the source, two functions that nothing tells apart are still sure to say the same twice.
    alike = len(shared) == len(cells) and not (first.__defaults__ or first.__kwdefaults__)
    plain = [name for name in read if name in shared or not inspect.ismodule(first.__globals__[name])]
    return plain if alike else []


def _global_names(code: CodeType) -> list[str]:
    inner = [name for x in code.co_consts if isinstance(x, CodeType) for name in _global_names(x)]
    return [*code.co_names, *inner]


def _set_in_loops_around(code: CodeType) -> set[str]:
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except SyntaxError:
        return set()
    names = set()
    for loop in ast.walk(tree):
        is_loop = isinstance(loop, ast.For | ast.While | ast.ListComp | ast.DictComp | ast.GeneratorExp)
        if is_loop and loop.lineno <= code.co_firstlineno <= loop.end_lineno:  # type: ignore[attr-defined]
            stored = (x for x in ast.walk(loop) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store))
            names |= {x.id for x in stored}
    return names
