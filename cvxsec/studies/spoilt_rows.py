"""The problems whose stored rows a corrected fault may have spoilt. Their keys have a part more.

CHANGELOG.md lists the faults. A user's function, and a lambda that CVXPY scrambled, have new keys anyway.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.model.constraints import ServedBy
from cvxsec.model.leaves import Trace
from cvxsec.numerics.linalg import Array, energy, psd_root
from cvxsec.problem import Problem

# The ten digits that a key has of a matrix's entries do not tell an eigenvalue below this share.
_SMALL_EIGENVALUE = 1e-7


def corrections(problem: Problem) -> list[Any]:
    """Empty for a problem that no such fault has touched."""
    if not (problem.constraints or problem.form.graph.tape.steps):
        return []
    graph, statements = problem.form.graph, problem.form.statements
    limits = [limit for x in statements for limit in x.limits]
    splits = len(graph.counts) - (problem.form.transmitter.common and graph.has_rates)
    lambdas = [
        x for x in problem.form.terms if isinstance(x, CallableConstraint) and x.statement.is_nonlinear
    ]
    faults = {
        "floor on the power": any(x.needs_every_direction for x in limits),
        "no number": any(x.lacks_number for x in limits)
        or bool(graph.lacks_number.any())
        or any(x.expressions.lacks_number for x in lambdas),
        "split": splits > 0,
        "common signal": problem.form.transmitter.common
        and any(isinstance(x, ServedBy) for x in problem.form.terms),
    }
    spectra = [x for x in _spectra(problem) if len(x) and x.min() < _SMALL_EIGENVALUE * x.max()]
    return [name for name, is_touched in faults.items() if is_touched] + spectra


def _spectra(problem: Problem) -> Iterator[Array]:
    """Of the matrices that were taken apart, but for their zeros."""
    for _, _, term, statement, *_ in problem.form.convex:
        if statement.ceiling is not None:
            yield np.sort(energy(psd_root(statement.ceiling), 1))
        if isinstance(term, CallableConstraint):
            yield from (np.sort(energy(x.rows, 1)) for x in statement.limits if x.rows is not None)
    for step in problem.form.graph.tape.steps:
        if isinstance(step.detail, Trace) and step.detail.rows is not None:
            yield np.sort(energy(step.detail.rows, 1))
