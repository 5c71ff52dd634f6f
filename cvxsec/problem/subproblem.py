"""Eq. 29, open to users."""

from dataclasses import dataclass
from typing import Any

from cvxsec import checks
from cvxsec.channels.multicarrier import check_fixed
from cvxsec.convex.program import LogDetProgram
from cvxsec.convex.surrogate import block_surrogate
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import adjoint, gram, psd_factor, trace
from cvxsec.presolve.chain import presolve
from cvxsec.presolve.feasible_set import Point
from cvxsec.problem import prepare
from cvxsec.problem.check import check_not_lost
from cvxsec.problem.design import given_design
from cvxsec.problem.specification import Specification


@dataclass(frozen=True)
class Subproblem:
    """One receiver's convex step.

    Attributes:
        problem: a `cvxpy.Problem` to print, inspect or solve. Always name the solver. It is scaled,
            so its maximiser is that of eq. 29, and its value differs by a factor and a constant.
        covariance: a CVXPY expression for Q_k, n_t x n_t, in the user's units.
    """

    problem: Any
    covariance: Any


def build_subproblem(problem: Specification, k: int, at: Any, price: float) -> Subproblem:
    check_fixed(problem.channel, "Eq. 29")
    if problem.hybrid is not None:
        raise InvalidInputError(
            f"Eq. 29 is for a fully digital array, and the problem has {problem.hybrid!r}."
        )
    if problem.form.uncertain:
        raise InvalidInputError(
            "Eq. 29 is for channels that are known exactly, and this has a Ball or a Fading."
        )
    if problem.form.carriers or problem.form.has_goal or problem.objective:
        cause = (
            "several carriers"
            if problem.form.carriers
            else problem.objective
            or ("MinRates" if problem.form.targets is not None else "a limit that is not convex")
        )
        raise InvalidInputError(
            f"Eq. 29 is for a weighted sum rate on one carrier, and this problem has {cause}."
        )
    if problem.form.graph.has_rates:
        raise InvalidInputError("Eq. 29 is for rates that are sums of log-dets, and this problem's are not.")
    covariances, price = given_design(problem, at, "at")[0], checks.scalar(price, "price")
    if checks.integer(k, "k", 0) >= len(covariances):
        raise InvalidInputError(f"k must be a receiver from 0 to {len(covariances) - 1}, not {k}.")
    if isinstance(problem.order, str):
        raise InvalidInputError("A subproblem needs one order, and this problem has order='best'.")
    if problem.streams is not None or not problem.form.formula.is_smooth:
        cause = "a minimum or a maximum" if problem.streams is None else "a limit on streams"
        raise InvalidInputError(
            f"Eq. 29 needs a smooth objective and convex constraints, and this has {cause}."
        )
    # Here the total power is priced and not imposed, so it only sets the scale.
    scale = (
        problem.power or float(trace(covariances).sum()) or (problem.weights.max() / price if price else 1.0)
    )
    check_not_lost(problem.form)
    prepare.check_size(form := changed(problem.form, power=None))
    reduce = problem.channel.n_transmit > checks.MAX_CONIC_DIMENSION
    instance, frame = presolve(form, scale, whole=True, reduce=reduce)
    prepare.check_conic_size(instance.dimension, "Eq. 29 is not built at this size.")
    point, block = (
        Point(frame.to_instance(psd_factor(covariances)[None], instance), instance.zero().aux),
        frame.selection.signals.index(k),
    )
    surrogate = block_surrogate(
        instance, point.factors[0], block, price / frame.selection.weight_scale * gram(frame.basis.matrix)
    )
    program = LogDetProgram(instance, surrogate, with_power=False)
    program.load(surrogate, point)
    return Subproblem(
        program.problem, frame.basis.matrix @ program.covariances[block] @ adjoint(frame.basis.matrix)
    )
