"""A callable is solved in the span of what it hears: rounding adds nothing to it, and a weak row does."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from cvxsec.convex.callables.constraint import CallableConstraint
from tests.helpers import gaussian

ROWS = gaussian(np.random.default_rng(0), 3, 6)


def directions(limit):
    def function(Q):
        return limit(*(cp.real(row @ Q[0] @ row.conj()) for row in ROWS))

    return len(CallableConstraint.of(function, 0, 6, 1).statement.conic.heard(6))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("share", "expected"), [(1e-17, 2), (1e-12, 3)])
def test_an_entry_counts_unless_it_is_rounding(unit, share, expected):
    def matrix(a, b, c):
        return unit * cp.bmat([[a, share * c], [share * c, b]]) >> unit * np.eye(2)

    def norm(a, b, c):
        return cp.SOC(unit * a, unit * cp.hstack([b, share * c]))

    assert directions(matrix) == directions(norm) == expected


def test_entries_in_other_units_are_not_rounding():
    assert directions(lambda a, b, c: cp.bmat([[a, 1e-20 * c], [1e-20 * c, 1e-40 * b]]) >> 0) == 3
    assert directions(lambda a, b, c: cp.SOC(1e-20 * a, cp.hstack([b, c]))) == 3
    assert directions(lambda a, b, c: cp.SOC(a, 1e-20 * cp.hstack([b, c]))) == 3


@pytest.mark.parametrize("unit", [1, 1e-17])
def test_a_quotient_keeps_its_optimum_in_any_units(unit):
    def quotient(Q):
        _, b, c = (cp.real(row @ Q[0] @ row.conj()) for row in ROWS)
        return cp.quad_over_lin(unit * c, b) <= 1e-3 * unit**2

    problem = cs.Problem(cs.rayleigh(6, [1], 1, seed=1)[0], power=10, constraints=[quotient])
    solution = problem.solve(method="direct")
    assert solution.status == "optimal" and solution.value == pytest.approx(4.048625, abs=1e-6)


def test_a_rotated_cone_written_by_hand_keeps_its_small_entry():
    assert directions(lambda a, b, c: cp.SOC(b + 1e-34, cp.hstack([2e-17 * c, b - 1e-34]))) == 2
