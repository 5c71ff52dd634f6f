"""The covariances of the baselines that need no search."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from cvxsec.convex.backends import Clarabel, try_solve
from cvxsec.convex.conic_constraints import ConicConstraints
from cvxsec.errors import InfeasibleError
from cvxsec.model.linalg import Array, adjoint, energy, gram, outer
from cvxsec.model.restrictions import ConicSet
from cvxsec.problem import Problem, prepare
from cvxsec.studies.common import first_order


def gsvd_covariance(receiver: Array, listener: Array, power: float) -> Array:
    """Maximise sum_i log(1 + c_i p_i) - log(1 + d_i p_i) along beams that diagonalise both channels."""
    left, values, right = np.linalg.svd(np.vstack([receiver, listener]), full_matrices=False)
    kept = values > 1e-13 * values[0]
    shares, turn = np.linalg.eigh(gram(left[: len(receiver), kept]))
    beams = (adjoint(right[kept]) / values[kept]) @ turn
    # Beams that the eavesdropper does not hear can be mixed freely; the receiver's own SVD is the best mix.
    private = shares > 1 - 1e-12
    beams[:, private] = beams[:, private] @ np.linalg.eigh(gram(beams[:, private]))[1]
    beams = beams[:, shares > 0.5 + 1e-12]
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


def largest_uniform_level(problem: Problem) -> float:
    """The largest t such that Q_k = t I for every receiver is feasible."""
    count, antennas = problem.channel.n_receivers, problem.channel.n_transmit
    instance, frame = prepare.prepare(problem, first_order(problem), Clarabel())
    unit = np.eye(antennas) * (np.arange(len(frame.stated.weights)) < count)[:, None, None]
    low, high = 0.0, np.inf if problem.power is None else problem.power / (count * antennas)
    for statement in problem._statements:
        if statement.ceiling is not None:
            high = min(high, max(np.linalg.eigvalsh(statement.ceiling)[0], 0) / count)
        for limit in statement.limits + statement.implied_nulls:
            use = limit.use(unit)
            if abs(use) <= 1e-14 * energy(limit.matrix_rows(antennas)):
                low = np.inf if limit.bound < 0 or (limit.equality and limit.bound) else low
                continue
            high = min(high, limit.bound / use) if use > 0 or limit.equality else high
            low = max(low, limit.bound / use) if use < 0 or limit.equality else low
    if low <= high * (1 + 1e-9) and any(isinstance(part, ConicSet) for part in instance.feasible.others):
        size = np.linalg.norm(frame.basis, 2) ** 2 or 1.0
        shapes, level = outer(frame.to_instance(size * unit, instance)[0]), cp.Variable()
        conic = ConicConstraints(
            instance.feasible, {k: level * x for k, x in enumerate(shapes)}, len(shapes), with_power=True
        )
        program = cp.Problem(
            cp.Maximize(level), [*conic.constraints, level >= low / size, level <= min(high / size, 1)]
        )
        solved = (
            try_solve(Clarabel(), program, np.inf) is None and program.status in cp.settings.SOLUTION_PRESENT
        )
        high = float(np.clip(level.value * size, low, high)) if solved else -1.0
    if low > high * (1 + 1e-9):
        raise InfeasibleError(
            "uniform_power cannot honour the constraints: no multiple of the identity meets them all."
        )
    return float(high)
