"""Newton steps for one large problem, by conjugate gradients. The Hessian is never formed."""

from collections.abc import Callable

import numpy as np

from cvxsec.methods.direct.quadratic import NewtonStep, Quadratic
from cvxsec.model.linalg import Array, adjoint, side_by_side
from cvxsec.model.objective import apply_stack

Operator = Callable[[Array], Array]


def matrix_free_step(model: Quadratic, damping: float, scale: float, limit: int) -> tuple[NewtonStep, bool]:
    """Solve the damped Newton system as far as pays off. Also says if `limit` products were enough.

    `scale` is the size of the objective; the nearer the optimum, the more exact the solve.
    """
    rows = model.confine(model.local.rows[0])
    precondition = _preconditioner(model, rows)
    gradient, shift = model.gradient[0], float(damping)
    first = precondition(gradient)
    start = gradient @ first
    forcing = np.clip(np.sqrt(abs(start) / scale), 1e-7, 0.03)
    step = np.zeros_like(gradient)

    def found() -> NewtonStep:
        return NewtonStep(step[None], np.array([shift]), lambda vectors: precondition(vectors[0])[None])

    for _ in range(40):
        curvature = _curvature(model, rows, shift)
        step, residual, direction, size = np.zeros_like(gradient), gradient, first, start
        for _ in range(limit):
            if size <= forcing * start:
                return found(), True
            bent = curvature(direction)
            bend = direction @ bent
            if bend <= 0:
                change = model.split(direction).factors
                shift = 2 * shift - bend / np.vdot(change, model.metric[0] @ change).real
                break
            step, residual = step + size / bend * direction, residual - size / bend * bent
            preconditioned = precondition(residual)
            size, previous = residual @ preconditioned, size
            direction = preconditioned + size / previous * direction
        else:
            break
    return found(), False


def _curvature(model: Quadratic, rows: Array, shift: float) -> Operator:
    """The product with (shift metric - Hessian)."""
    terms, at = model.terms, model.at
    masks, heard_adjoint = terms.column_masks(model.point.factors.shape[3]), adjoint(at.heard)
    blocks = 2 * (model.local.prices[0] + shift * model.metric[0])

    def product(vector: Array) -> Array:
        change, aux = model.split(vector)
        moved = apply_stack(at.whitened, side_by_side(change)) * masks
        mixed = moved @ heard_adjoint
        bent = terms.pull_back(at, (mixed + adjoint(mixed)) @ at.heard - moved)[0]
        result = model.join(2 * bent + blocks @ change, shift * model.local.level[0] * aux)
        return model.confine(result) + (rows @ vector) @ rows

    return product


def _preconditioner(model: Quadratic, rows: Array) -> Operator:
    """The inverse of the metric plus the penalty rows, by Woodbury's identity."""
    metric, allowed = 2 * model.metric[0], model.allowed
    if allowed is None:
        inverse = np.linalg.inv(metric)
    else:
        inverse = (
            allowed @ np.linalg.inv(allowed @ metric @ allowed + np.eye(metric.shape[-1]) - allowed) @ allowed
        )

    def by_metric(vectors: Array) -> Array:
        change, aux = model.split(vectors)
        return model.join(inverse @ change, aux / model.local.level[0])

    spread = by_metric(rows)
    core = np.linalg.inv(np.eye(len(rows)) + spread @ rows.T)
    return lambda vector: by_metric(vector) - (core @ (spread @ vector)) @ spread
