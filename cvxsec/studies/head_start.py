"""Points from which the search for a schedule has little or nothing left to do.

The best single design is one. If it is not proved, the multipliers of some receivers tie at the optimum.
The sum of such a group's rates is the same in any order within it. So the same goal, with a rate for each
group, has the optimum's multipliers. With those as weights, the orders give the corners to mix.
"""

from dataclasses import replace
from itertools import chain, islice, pairwise, permutations, product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cvxsec.certificates.verdict import Status, Stop
from cvxsec.form.orders import chooses_order, multipliers_tell_the_order
from cvxsec.frozen import changed
from cvxsec.model.constraints import MinRates
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.judging import judged
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_all
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import reweighted
from cvxsec.rates.own import Model
from cvxsec.rates.paper import dirty_paper
from cvxsec.studies.common import floors_of, restated, without_goal

# Every order of four tied receivers. The search finds further corners itself.
_MOST_CORNERS = 24
# A share of a multiplier that is far above its error, and whose square is far below any tolerance.
_TILT = 2e-4


class HeadStart(NamedTuple):
    points: list[Solution]
    bound: float  # on the goal, over all schedules
    is_complete: bool  # whether the search can do without each receiver's own corner
    deadline: float  # of the whole search


def head_start(problem: Problem, options: Options) -> HeadStart:
    """For `MaxMin`, or for a weighted sum whose last constraint is the schedule's `MinRates`."""
    deadline, options = options.deadline(), replace(options, progress=False)
    if not options.is_direct:
        return HeadStart([], np.inf, False, deadline)
    has_own_targets = len(floors_of(problem)) > (problem.objective is None)
    has_corners = chooses_order(problem.form) and multipliers_tell_the_order(problem.form)
    has_corners &= not (has_own_targets or problem.form.has_hardware)
    problem = changed(problem, form=changed(problem.form, is_for_a_schedule=True))
    (single,) = solve_all([problem], replace(options, starts=1) if has_corners else options)
    if not isinstance(single, Solution):
        return HeadStart([], np.inf, False, deadline)
    if has_corners and single.status is not Status.OPTIMAL:
        points = _corners(problem, single, options.until(deadline))
        return HeadStart(points, single.bound, False, deadline)
    points = _as_weighted_sum(single, options.until(deadline))
    return HeadStart(points, single.bound, single.status is Status.OPTIMAL and bool(points), deadline)


def _as_weighted_sum(single: Solution, options: Options) -> list[Solution]:
    """Each turn of a schedule solves a weighted sum. This design does so for its rates' multipliers."""
    problem, weights = single.problem, single.internals.on_rates
    if weights is None or not weights.any():
        return []
    kept = len(problem.constraints) - (problem.objective is None)
    plain = restated(
        problem, objective=None, constraints=problem.constraints[:kept], weights=weights, order=single.order
    )
    points = [x for x in solve_all([plain], options) if isinstance(x, Solution)]
    own = replace(
        single,
        problem=plain,
        weighted_sum_rate=float(weights @ single.rates),
        constraints=single.constraints[:kept],
        internals=single.internals._replace(on_rates=None),
    )
    stop = Stop.STATIONARY if single.status is Status.OPTIMAL else single.internals.stop
    return [judged(own, [np.inf, *(x.bound for x in points)], stop, options.tol)] + points * (
        single.status is not Status.OPTIMAL
    )


def _corners(problem: Problem, single: Solution, options: Options) -> list[Solution]:
    assert single.order is not None and single.internals.on_rates is not None
    groups, plain = [[k] for k in single.order], without_goal(problem)
    multipliers = single.internals.on_rates[list(single.order)]
    # Neighbours whose multipliers rise are tied, until none do.
    while len(edges := isotonic_regression(multipliers, increasing=False).blocks) <= len(groups):
        groups = [list(chain(*groups[first:end])) for first, end in pairwise(edges)]
        multipliers = _tied_multipliers(problem, groups, options) if len(groups) > 1 else np.ones(1)
    weights = np.zeros(len(single.order))
    for group, weight in zip(groups, multipliers):
        weights[group] = weight
    if not weights.any():
        return []
    orders = [tuple(chain(*x)) for x in islice(product(*map(permutations, groups)), _MOST_CORNERS)]
    # The multipliers are not exact, so points on each side of them let a mix make up the difference.
    tilts = [np.isin(range(len(weights)), group) * x for group in groups[1:] for x in (_TILT, -_TILT)]
    problems = [reweighted(plain, weights, order) for order in orders]
    problems += [reweighted(plain, weights * (1 + tilt), order) for tilt in tilts for order in orders[:2]]
    found = solve_all(problems, replace(options, starts=1))
    return [x for x in found if isinstance(x, Solution)]


def _tied_multipliers(problem: Problem, groups: list[list[int]], options: Options) -> Array:
    order = list(chain(*groups))

    def by_group(receivers: Any, eavesdroppers: Any, x: Any) -> list[Any]:
        rates = dirty_paper([receivers[k] for k in order], eavesdroppers, [x[k] for k in order], [])
        return [sum(rates[order.index(k)] for k in group) for group in groups]

    # In a weighted sum, what a group has beyond its targets goes to its receiver of the greatest weight.
    weights = [(np.sum if problem.objective else np.max)(problem.weights[group]) for group in groups]
    constraints = list(without_goal(problem).constraints)
    if (targets := problem.form.targets) is not None:
        constraints.append(MinRates([targets[group].clip(0).sum() for group in groups]))
    grouped = restated(problem, weights=weights, constraints=constraints, model=Model(by_group))
    (found,) = solve_all([grouped], replace(options, starts=1))
    return (
        found.internals.on_rates
        if isinstance(found, Solution) and found.internals.on_rates is not None
        else np.zeros(len(groups))
    )
