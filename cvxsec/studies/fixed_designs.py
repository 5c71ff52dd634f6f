"""The covariances of the baselines that need no search."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from cvxsec.convex.backends import Clarabel
from cvxsec.convex.rays import farthest
from cvxsec.errors import InfeasibleError
from cvxsec.form.orders import first_order
from cvxsec.model.statement import PROMISED_FEASIBILITY, summed, views_of
from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, gram, outer, psd_factor, trace
from cvxsec.presolve.coordinates import ceiling_whitener
from cvxsec.problem import Problem, prepare
from cvxsec.problem.check import check_not_lost, missed_floor, unmet
from cvxsec.problem.design import Design, evaluate
from cvxsec.problem.measuring import assessed

# A limit's rows hear only rounding if they get less than this share of what they could.
_UNHEARD = 1e-14
# The shares of the most power among which one that meets the other limits is sought.
_LEVELS = 2.0 ** -np.concatenate([np.arange(0, 8, 0.5), np.arange(8, 100, 4)])


def gsvd_covariance(receiver: Array, listener: Array, power: float, streams: int) -> Array:
    """Maximise sum_i log(1 + c_i p_i) - log(1 + d_i p_i) along beams that diagonalise both channels.

    The channels may have an axis of carriers in front, which then share the power.
    """
    size, pairs = receiver.shape[-1], zip(*(x.reshape(-1, *x.shape[-2:]) for x in (receiver, listener)))
    found = [_gsvd_beams(own, other, streams) for own, other in pairs]
    heard, leaked = (power * np.concatenate([x[i] for x in found]) for i in (1, 2))
    shares = _water_filling(heard, leaked) if heard.any() else heard
    by_carrier = np.split(power * shares, np.cumsum([len(x[1]) for x in found])[:-1])
    covariances = [outer(x[0] * np.sqrt(own)) for x, own in zip(found, by_carrier)]
    return np.reshape(covariances, (*receiver.shape[:-2], size, size))


def _gsvd_beams(receiver: Array, listener: Array, streams: int) -> tuple[Array, Array, Array]:
    """Beams of unit length that the receiver hears better, and each node's gains along them."""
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
    beams = beams / np.sqrt(energy(beams.T, 1))
    return beams, energy((receiver @ beams).T, 1), energy((listener @ beams).T, 1)


def _water_filling(heard: Array, leaked: Array) -> Array:
    """Each beam's share of the power, for these gains at full power."""

    def allocation(log_price: float) -> Array:
        surplus = np.maximum((heard - leaked) * np.exp(-log_price) - 1, 0)
        return 2 * surplus / (heard + leaked + np.sqrt((heard + leaked) ** 2 + 4 * heard * leaked * surplus))

    highest = np.log((heard - leaked).max())
    powers = allocation(brentq(lambda x: allocation(x).sum() - 1, highest - 150, highest + 1, xtol=1e-15))
    powers = powers if powers.any() else 1.0 * (heard - leaked == (heard - leaked).max())
    return powers / powers.sum()


def checked_design(name: str, problem: Problem, covariances: Array, factors: Array | None = None) -> Design:
    design = evaluate(problem, covariances, None, factors)
    check_targets(name, problem, design.rates)
    return design


def check_targets(name: str, problem: Problem, rates: Array) -> None:
    if floor := missed_floor(problem.form, rates):
        raise InfeasibleError(
            f"{name} cannot honour {floor}: its rates are {np.round(rates, 4).tolist()} nats."
        )


def largest_level(name: str, problem: Problem, unit: Array) -> float:
    """The largest t such that t times these covariances, in the order of Q, meets the limits on them."""
    check_not_lost(problem.form)
    statements = [x.statement for x in problem.form.convex if x.position is not None]
    by_carrier, views = unit, [x[:2] for statement in statements for x in views_of(statement, unit)]
    power = float(trace(summed(unit)).sum())
    low, high = 0.0, np.inf if problem.power is None or not power else problem.power / power
    high = high if all(x.keeps_carrier_null(by_carrier) for x in statements) else 0.0
    for statement, seen in views:
        if statement.ceiling is not None and len(whitener := ceiling_whitener(statement.ceiling)):
            high = min(
                high, 1 / (np.linalg.eigvalsh(whitener @ seen.sum(axis=0) @ adjoint(whitener))[-1] + TINY)
            )
        high = min([high, *(limit.farthest(seen) for limit in statement.curved)])
        for limit in statement.limits + statement.implied_nulls:
            use = limit.use(seen)
            if abs(use) <= _UNHEARD * power * energy(limit.matrix_rows(unit.shape[-1])):
                low = np.inf if limit.bound < 0 or (limit.equality and limit.bound) else low
                continue
            high = min(high, limit.bound / use) if use > 0 or limit.equality else high
            low = max(low, limit.bound / use) if use < 0 or limit.equality else low
    for conic, seen in ((x.conic, y) for x, y in views if x.conic is not None and high > 0 and power):
        found = farthest(conic, conic.packed(seen), Clarabel(), high)
        high = min(high, found.distance) if found else high if np.isinf(high) else -1.0
    if np.isinf(high) and power and np.isfinite(low):
        raise prepare.unbounded()
    high = float(high) if power else 0.0
    high = _within_rows(problem, psd_factor(by_carrier), high) if problem.form.rows else high
    if low > high * (1 + PROMISED_FEASIBILITY) or (
        prepare.nonlinear_constraint(problem.form) and unmet(problem.form, high * by_carrier)
    ):
        raise InfeasibleError(f"{name} cannot honour the constraints: its beams meet them at no power.")
    return high


def _within_rows(problem: Problem, factors: Array, most: float) -> float:
    """The largest level up to `most` that meets the limits in the algebra, or -1."""

    form, positions = problem.form, {x.position for x in problem.form.rows}
    owners = (i for i, said in enumerate(form.constraints) for _ in said.inequalities)
    rooms_of_rows = [place for place, owner in zip(form.graph.rooms, owners) if owner in positions]

    def rooms(levels: Array) -> tuple[Any, Array]:
        designs = np.multiply.outer(np.sqrt(levels), factors)
        found = assessed(problem.form, [problem.channel] * len(levels), designs, first_order(problem.form))
        return found.is_met[:, : len(problem.form.rows)].all(axis=1), found.at(rooms_of_rows).min(axis=1)

    if rooms(np.array([most]))[0][0]:
        return most
    levels = np.append(most * _LEVELS, 0)
    is_met, slack = rooms(levels)
    if not (slack > 0).any():
        return 0.0 if is_met[-1] else -1.0
    inside = int(np.argmax(slack > 0))
    return (
        float(
            brentq(
                lambda x: rooms(np.array([x]))[1][0],
                levels[inside],
                levels[max(inside - 1, 0)],
                xtol=TINY,
                rtol=1e-10,
            )
        )
        if inside
        else most
    )
