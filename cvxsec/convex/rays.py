"""How far a callable's conic rows let the covariances go along a ray from zero."""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsec.convex.backends import Backend, try_solve
from cvxsec.convex.callables.affine import trace_limit
from cvxsec.convex.conic_constraints import ConicConstraints
from cvxsec.model.statement import ConicRows, Statement, TraceLimit
from cvxsec.numerics.linalg import EPS, Array, energy, outer, pack
from cvxsec.presolve.equilibration import equilibrate
from cvxsec.presolve.feasible_set import unit_ball
from cvxsec.presolve.restrictions import ConicSet

# Rows that stop uniform power below this share of what the basis allows are scaled badly by that basis.
TIGHT = 1e-3


class Reach(NamedTuple):
    distance: float
    # plane . pack(Q) <= bound holds on the whole set, and is met where the ray leaves it.
    plane: Array
    bound: float


def farthest(conic: ConicRows, direction: Array, backend: Backend, most: float = np.inf) -> Reach | None:
    """The largest t <= most with t direction in the set; None if there is none.

    `direction` holds packed covariances, as the rows take them. Each row is scaled for this ray alone.
    """
    along = replace(conic, on_covariances=sp.csr_array((conic.on_covariances @ direction)[:, None]))
    scaling = equilibrate(along, most if np.isfinite(most) else None)
    rows = ConicSet(
        scaling.apply(along.on_covariances).toarray()[:, :, None] * scaling.power,
        scaling.apply(conic.on_aux).toarray() * scaling.aux,
        scaling.apply(conic.offset),
        conic.cones,
    )
    level, feasible = cp.Variable((1, 1), nonneg=True), replace(unit_ball(1), others=(rows,), plain=False)
    stated = ConicConstraints(feasible, {0: level}, 1, with_power=bool(np.isfinite(most)))
    program = cp.Problem(cp.Maximize(level[0, 0]), stated.constraints)
    if try_solve(backend, program, np.inf) is not None or program.status not in cp.settings.SOLUTION_PRESENT:
        return None
    multipliers = rows.checked(stated.multipliers()[:, 1:])[0]
    plane = multipliers @ scaling.apply(conic.on_covariances)
    return Reach(float(level.value[0, 0]) * scaling.power, plane, float(rows.budget(multipliers)))


def with_hidden_caps(statement: Statement, basis: Array, backend: Backend) -> Statement:
    """The statement with one more implied cap or null, if its conic rows are far tighter than the basis.

    A solver takes max(g S g^H) <= 1e-12 for a null, and then overshoots it. The multipliers where uniform
    power meets the rows give the plane g S g^H <= 1e-12, which the basis can be stretched by.
    """
    conic, antennas = statement.conic, len(basis)
    if conic is None or conic.on_covariances.shape[1] != antennas**2 or not basis.any():
        return statement
    uniform = outer(basis) / basis.shape[1]
    found = farthest(conic, pack(uniform), backend)
    if found is None or found.distance > TIGHT:
        return statement
    plane = trace_limit(sp.csr_array(found.plane[None]), 0.0, False, antennas)
    assert plane.rows is not None
    bound, is_cap = max(found.bound, 0.0), plane.signs[:, 0] > 0
    if not is_cap.any():
        return statement
    # tr(X) <= 1 in the basis, which bounds what the other rows and rounding can add.
    bound += float(energy(plane.rows[~is_cap] @ basis))
    rounding = 8 * EPS * float(energy(plane.rows) * energy(basis))
    cap = TraceLimit(plane.rows[is_cap], bound and bound + rounding)
    if cap.use(uniform[None]) <= max(cap.bound / TIGHT, 5 * rounding):
        return statement
    if cap.is_null:
        return replace(statement, implied_nulls=(*statement.implied_nulls, cap.without_rounding()))
    return replace(statement, implied_caps=(*statement.implied_caps, cap))
