"""The covariances of the baselines that need no search."""

import numpy as np
from scipy.optimize import brentq

from cvxsec.convex.backends import Clarabel
from cvxsec.convex.rays import farthest
from cvxsec.errors import InfeasibleError
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, gram, outer, trace
from cvxsec.presolve.coordinates import ceiling_whitener
from cvxsec.problem import Problem, prepare
from cvxsec.problem.own_limits import unmet

# A limit's rows hear only rounding if they get less than this share of what they could.
_UNHEARD = 1e-14


def gsvd_covariance(receiver: Array, listener: Array, power: float, streams: int) -> Array:
    """Maximise sum_i log(1 + c_i p_i) - log(1 + d_i p_i) along beams that diagonalise both channels."""
    left, values, right = np.linalg.svd(np.vstack([receiver, listener]), full_matrices=False)
    kept = values > 1e-13 * values[0]
    shares, turn = np.linalg.eigh(gram(left[: len(receiver), kept]))
    beams = (adjoint(right[kept]) / values[kept]) @ turn
    # Beams that the eavesdropper does not hear can be mixed freely; the receiver's own SVD is the best mix.
    private = shares > 1 - 1e-12
    beams[:, private] = beams[:, private] @ np.linalg.eigh(gram(beams[:, private]))[1]
    beams = beams[:, shares > 0.5 + 1e-12]
    beams = beams[
        :,
        np.argsort(energy((listener @ beams).T, 1) - energy((receiver @ beams).T, 1), kind="stable")[
            :streams
        ],
    ]
    if not beams.size or power == 0:
        return np.zeros((receiver.shape[1],) * 2)
    beams = beams * np.sqrt(power / energy(beams.T, 1))
    heard, leaked = (energy((channel @ beams).T, 1) for channel in (receiver, listener))

    def allocation(log_price: float) -> Array:
        surplus = np.maximum((heard - leaked) * np.exp(-log_price) - 1, 0)
        return 2 * surplus / (heard + leaked + np.sqrt((heard + leaked) ** 2 + 4 * heard * leaked * surplus))

    highest = np.log((heard - leaked).max())
    powers = allocation(brentq(lambda x: allocation(x).sum() - 1, highest - 150, highest + 1, xtol=1e-15))
    powers = powers if powers.any() else 1.0 * (heard - leaked == (heard - leaked).max())
    return outer(beams * np.sqrt(powers / powers.sum()))


def largest_level(name: str, problem: Problem, unit: Array) -> float:
    """The largest t such that t times these covariances, (signals, n_t, n_t), is feasible."""
    prepare.check_not_lost(problem)
    power = float(trace(unit).sum())
    low, high = 0.0, np.inf if problem.power is None or not power else problem.power / power
    for statement in problem._statements:
        if statement.ceiling is not None and len(whitener := ceiling_whitener(statement.ceiling)):
            high = min(
                high, 1 / (np.linalg.eigvalsh(whitener @ unit.sum(axis=0) @ adjoint(whitener))[-1] + TINY)
            )
        for limit in statement.limits + statement.implied_nulls:
            use = limit.use(unit)
            if abs(use) <= _UNHEARD * power * energy(limit.matrix_rows(unit.shape[-1])):
                low = np.inf if limit.bound < 0 or (limit.equality and limit.bound) else low
                continue
            high = min(high, limit.bound / use) if use > 0 or limit.equality else high
            low = max(low, limit.bound / use) if use < 0 or limit.equality else low
    for conic in (x.conic for x in problem._statements if x.conic is not None and high > 0 and power):
        found = farthest(conic, conic.packed(unit), Clarabel(), high)
        high = min(high, found.distance) if found else high if np.isinf(high) else -1.0
    if np.isinf(high) and power and np.isfinite(low):
        raise prepare.unbounded()
    high = float(high) if power else 0.0
    if low > high * (1 + PROMISED_FEASIBILITY) or (
        prepare.nonlinear_constraint(problem) and unmet(problem, high * unit)
    ):
        raise InfeasibleError(f"{name} cannot honour the constraints: its beams meet them at no power.")
    return high
