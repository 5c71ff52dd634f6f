"""Newton steps for one large problem, by truncated conjugate gradients (Steihaug, 1983).

The Hessian is never formed. Where a direction has negative curvature, the damping rises.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs

from cvxsec.methods.newton.quadratic import NewtonStep, Quadratic
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Newton
from cvxsec.numerics.linalg import Array, adjoint, matrix_power, side_by_side
from cvxsec.rates.terms import apply_stack

Operator = Callable[[Array], Array]


def steihaug_step(
    model: Quadratic, damping: float, scale: float, limit: int, run: Run
) -> tuple[NewtonStep, bool]:
    """Solve the damped Newton system as far as pays off. Also says if `limit` products were enough.

    `scale` is the size of the objective; the nearer the optimum, the more exact the solve.
    """
    rows = model.confine(model.local.rows[0])
    precondition = _preconditioner(model, rows)
    gradient, shift = model.gradient[0], float(damping)
    first = precondition(gradient)
    start = gradient @ first
    forcing = np.clip(np.sqrt(abs(start) / scale), *Newton.FORCING)
    step = np.zeros_like(gradient)

    def found() -> NewtonStep:
        return NewtonStep(step[None], np.array([shift]), lambda vectors: precondition(vectors[0])[None])

    for _ in range(Newton.DAMPING_RISES):
        curvature = _curvature(model, rows, shift)
        step, residual, direction, size = np.zeros_like(gradient), gradient, first, start
        for _ in range(limit):
            if size <= forcing * start or (step.any() and run.seconds_left() <= 0):
                return found(), True
            bent = curvature(direction)
            bend = direction @ bent
            if bend <= 0:
                change = model.terms.split(model.split(direction).factors)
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
    masks, heard_adjoint = (
        terms.column_masks(model.point.factors.shape[3] // terms.carriers),
        adjoint(at.heard),
    )
    blocks = 2 * (model.local.prices[0] + shift * model.metric[0])

    def product(vector: Array) -> Array:
        change, aux = model.split(vector)
        change, of_limits = terms.split(change), sum(bend.times(change) for bend in model.bends)
        moved = apply_stack(at.whitened, side_by_side(change)) * masks
        mixed = moved @ heard_adjoint
        bent = terms.pull_back(at, (mixed + adjoint(mixed)) @ at.heard - moved)[0]
        result = model.join(
            2 * bent + terms.join(blocks @ change) + of_limits, shift * model.local.level[0] * aux
        )
        return model.confine(result) + (rows @ vector) @ rows

    return product


def _preconditioner(model: Quadratic, rows: Array) -> Operator:
    """The inverse of the metric plus the penalty rows, by Woodbury's identity."""
    metric, allowed, terms = 2 * model.metric[0], model.allowed, model.terms
    if allowed is not None:
        metric = allowed @ metric @ allowed + np.eye(metric.shape[-1]) - allowed
    whitener = np.array([_inverse_root(x) for x in metric.reshape(-1, *metric.shape[-2:])]).reshape(
        metric.shape
    )
    if allowed is not None:
        whitener = whitener @ allowed
    back, aux_scale = adjoint(whitener), np.sqrt(model.local.level[0])

    def apply(blocks: Array, vector: Array) -> Array:
        change, aux = model.split(vector)
        return model.join(terms.join(blocks @ terms.split(change)), aux / aux_scale)

    # All rows go through each block's whitener in one product.
    on_factors, on_aux = model.split(rows)
    by_block = np.moveaxis(terms.split(on_factors), 0, -2)
    flat = by_block.reshape(*by_block.shape[:-2], by_block.shape[-2] * by_block.shape[-1])
    by_block = (whitener @ flat).reshape(by_block.shape)
    white_rows = model.join(terms.join(np.moveaxis(by_block, -2, 0)), on_aux / aux_scale)
    core = np.linalg.inv(np.eye(len(rows)) + white_rows @ white_rows.T)

    def precondition(vector: Array) -> Array:
        white = apply(whitener, vector)
        return apply(back, white - (core @ (white_rows @ white)) @ white_rows)

    return precondition


def _inverse_root(matrix: Array) -> Array:
    """A W with W^H W = matrix^-1. LAPACK's triangular inverse takes under half the time of NumPy's."""
    factorise, invert = get_lapack_funcs(("potrf", "trtri"), (matrix,))
    lower, failed = factorise(matrix, lower=1)
    return matrix_power(matrix, -0.5) if failed else invert(lower, lower=1, overwrite_c=1)[0]
