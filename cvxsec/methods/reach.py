"""Whether the rates that must be positive can be had, where a first look has found no design with them."""

from dataclasses import dataclass, replace

import numpy as np

from cvxsec.certificates.bounds import bound_on_score
from cvxsec.certificates.capacity import bound_at_any_power
from cvxsec.certificates.relaxations import at_tangent, no_secrecy, relaxations, tangent_to_relax
from cvxsec.methods.direct import solve_direct
from cvxsec.methods.engine import multistart
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import unit_ball
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import reach_question
from cvxsec.rates.formula import Dominance


@dataclass(frozen=True)
class Shortfall:
    """How near a problem comes to rates that it does not reach. Without targets, a share is in nats."""

    share: float  # of all the targets at once, in the best design found
    bound: float  # on that share, over all designs and orders
    bound_at_any_power: float = np.inf  # sought only where the power limit is a working one
    multipliers: Array | None = None  # of the constraints, at the best design


def reach(instance: Instance, run: Run) -> tuple[Result, list[Shortfall]]:
    """For each problem a point that counts, or the value -inf; and how near it came."""
    found, shortfalls = _answer(instance, reach_question(instance), run)
    if (
        instance.has_positive_targets
        and instance.objective.traits.needs_positive_rates
        and np.isinf(found.value).any()
    ):
        shortfalls = _answer(instance, reach_question(instance, to_refute=True), run)[1]
    return found, shortfalls


def _answer(instance: Instance, question: Instance, run: Run) -> tuple[Result, list[Shortfall]]:
    rows = np.arange(instance.batch)
    assert question.goal is not None and question.goal.enough is not None
    found = Result.at(question, question.zero(), np.zeros(instance.batch, bool))
    is_hopeless = (no_secrecy(question) & (question.weights > 0)).any(axis=1)
    found.bound[is_hopeless] = 0
    if len(rows := rows[~is_hopeless]):
        found.improve(rows, solve_direct(question.take(rows), run.aside(len(rows))))
    unit = np.where(question.goal.enough > 0, question.goal.enough, 1)
    unlimited = np.where(is_hopeless, 0, np.inf)
    result = Result.at(found.on(instance), found.point, np.isfinite(found.value), found.rates)
    may_level_off = not instance.objective.traits.counts_rates and instance.dominance is not Dominance.UNKNOWN
    for row in rows[np.isinf(result.value[rows])] if may_level_off else ():
        unlimited[row] = _at_any_power(question.take(np.array([row])), found.take(np.array([row])), run)
    shares, bounds, unlimited = (x / unit for x in (found.value, found.bound, unlimited))
    return result, list(
        map(Shortfall, shares.tolist(), bounds.tolist(), unlimited.tolist(), found.multipliers)
    )


def _at_any_power(question: Instance, found: Result, run: Run) -> float:
    """Secrecy rates level off where an eavesdropper hears every direction."""
    tangent, least = (
        tangent_to_relax(found.on(question), found.point.factors, found.shares, found.rates),
        np.full(1, np.inf),
    )
    weighted, unit = at_tangent(question, tangent)
    for relaxed in relaxations(replace(weighted, feasible=unit_ball(question.dimension))):
        if relaxed.gains.shape[1] > relaxed.formula.count and relaxed.gains.shape[-2] >= relaxed.dimension:
            best = multistart(relaxed, run.aside().with_effort(1))
            least = np.minimum(least, bound_at_any_power(relaxed, best.point.factors, best.multipliers[:, 0]))
    return float(bound_on_score(question, tangent, unit * least)[0])
