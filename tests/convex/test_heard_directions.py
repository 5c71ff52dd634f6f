"""A callable is solved in the span of what it hears: rounding adds nothing to it, and a weak row does."""

import cvxpy as cp
import numpy as np
import pytest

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
