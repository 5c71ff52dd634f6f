"""Conic problems about the feasible set alone: a point in it, and how far it reaches."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsec.convex.backends import Backend, try_solve
from cvxsec.convex.conic_constraints import ConicConstraints, psd_variable, real_part
from cvxsec.errors import InfeasibleError
from cvxsec.numerics.linalg import Array, adjoint, hermitian_part, outer, psd_factor
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance


def _covariances(
    instance: Instance, blocks: int, with_power: bool
) -> tuple[list[Any], ConicConstraints, list[Any]]:
    variables, constraints = zip(
        *(psd_variable(instance.dimension, np.iscomplexobj(instance.gains)) for _ in range(blocks))
    )
    allowed = instance.feasible.allowed
    covariances = [x if allowed is None else allowed[k] @ x @ allowed[k] for k, x in enumerate(variables)]
    restrictions = ConicConstraints(
        instance.feasible, dict(enumerate(covariances)), blocks, with_power=with_power
    )
    return covariances, restrictions, [*constraints, *restrictions.constraints]


def _solved(backend: Backend, problem: cp.Problem, time_limit: float = np.inf) -> bool:
    failure = try_solve(backend, problem, time_limit)
    if failure is None and problem.status == cp.INFEASIBLE:
        raise InfeasibleError
    return failure is None and problem.status in cp.settings.SOLUTION_PRESENT


def nearest_feasible(instance: Instance, target: Point, backend: Backend) -> Point | None:
    """The solver's idea of the feasible point nearest the target, or None."""
    covariances, restrictions, constraints = _covariances(instance, instance.blocks, with_power=True)
    distance = sum(cp.norm(x - q, "fro") for x, q in zip(covariances, outer(target.factors[0])))
    try:
        if not _solved(backend, cp.Problem(cp.Minimize(distance), constraints)):
            return None
    except InfeasibleError:
        # A solver's word is no proof.
        return None
    factors = psd_factor(np.array([x.value for x in covariances], instance.gains.dtype))
    return Point(factors[None], restrictions.aux_values(target))


def largest_power(
    instance: Instance, metric: Array, backend: Backend, *, bounded: bool, time_limit: float
) -> float:
    """A checked upper bound on tr(metric S) over the feasible set, or infinity.

    `bounded` says that tr(S) <= 1 is already known, so that the first limit may be used.
    """
    feasible = instance.feasible
    blocks = 1 if feasible.shared else instance.blocks
    covariances, restrictions, constraints = _covariances(instance, blocks, with_power=bounded)
    power = real_part(cp.trace(metric @ sum(covariances)))
    if not _solved(backend, cp.Problem(cp.Maximize(power), constraints), time_limit):
        return np.inf
    if feasible.is_curved:
        feasible = feasible.tangent(psd_factor(np.array([x.value for x in covariances]))[None])
    prices, budget = feasible.supporting_plane(restrictions.multipliers())
    # If every block pays at least 0.9 metric, its power is at most the budget over 0.9.
    surplus = feasible.confine(adjoint(feasible.confine(prices[:, 0] - 0.9 * metric)))
    shortfall = max(-np.linalg.eigvalsh(hermitian_part(surplus)).min(), 0.0)
    if shortfall > 1e-12 and not bounded:
        return np.inf
    return float(max(budget[0], 0) + shortfall) / 0.9
