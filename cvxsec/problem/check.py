"""The one check of a design against every limit of its problem, in the user's units.

A solution passes it before it gets a status, and `Problem.evaluate` reports it as `feasible`.
"""

from collections.abc import Sequence

import numpy as np

from cvxsec.convex.backends import Clarabel
from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.convex.rays import farthest
from cvxsec.errors import InvalidInputError
from cvxsec.model.adjustable import Adjustable, Setting
from cvxsec.model.constraints import LostCallable
from cvxsec.model.leaves import Epigraph
from cvxsec.model.statement import PROMISED_FEASIBILITY, Duals, summed
from cvxsec.numerics.linalg import Array, energy, outer, psd_factor, trace
from cvxsec.problem.specification import Specification
from cvxsec.rates.evaluation import Evaluated

# In nats: what rounding can leave of a rate that is 0.
_RATE_ROUNDING = 1e-12


def broken_limits(
    problem: Specification,
    factors: Array,
    rates: Array,
    duals: Sequence[list[Duals]] | None = None,
    evaluated: Evaluated | None = None,
) -> list[str | None]:
    """The first limit that each of a batch of designs breaks, by name.

    The factors are (B, signals, [carriers,] n_t, r). `duals` holds the callables' own variables.
    """
    found: list[str | None] = [None] * len(factors)
    if problem._limits:
        found = [unmet(problem, outer(x), duals[i] if duals else None) for i, x in enumerate(factors)]
    rules = {
        f"streams={problem.streams}": _keeps_to_streams(problem, factors),
        f"power <= {problem.power or 0:g}": _keeps_to_power(problem, energy(factors, factors.ndim - 1)),
        "MinRates": meets_targets(problem, rates),
        "the rule that rates are numbers": np.isfinite(rates).all(axis=1),
    }
    for name, holds in rules.items():
        for row in np.flatnonzero(~holds):
            found[row] = name
    for row, column in np.argwhere(~evaluated.is_met) if evaluated else ():
        found[row] = name_of_row(problem, column)
    return found


def hardware_breach(problem: Specification, setting: Setting, factors: Array) -> str | None:
    """What the hardware cannot do of one design, and by how much."""
    found = problem.channel._breach(setting.own) if isinstance(problem.channel, Adjustable) else None
    if problem.hybrid is not None and setting.analog is not None:
        found = found or problem.hybrid._breach(setting.analog, factors)
    return found


def name_of_row(problem: Specification, row: int) -> str:
    if row < len(owners := problem._lowered.owners):
        return repr(problem._all_terms[owners[row].position])
    what = "private or common rate" if problem._transmitter.common else "part of a split"
    return f"the rule that no {what} is negative"


def broken_limit(problem: Specification, covariances: Array) -> str | None:
    """For one design, without its targets."""
    if problem.streams is not None and not _keeps_to_streams(problem, psd_factor(covariances)[None])[0]:
        return f"streams={problem.streams}"
    return unmet(problem, covariances)


def meets_targets(problem: Specification, rates: Array) -> Array:
    targets = -np.inf if problem._targets is None else problem._targets
    return np.asarray((~(rates < targets * (1 - PROMISED_FEASIBILITY) - _RATE_ROUNDING)).all(axis=-1))


def unmet(problem: Specification, covariances: Array, duals: list[Duals] | None = None) -> str | None:
    """The first limit on the covariances that these break, by name."""
    check_not_lost(problem)
    total = summed(covariances)
    if not _keeps_to_power(problem, trace(total).sum()):
        return f"power <= {problem.power:g}"
    for index, (position, term, statement, *_) in enumerate(problem._limits):
        if position is None:
            continue
        has_variables = isinstance(term, CallableConstraint) and term.expressions.own_variables
        if statement.conic is not None and has_variables and duals is None:
            found = farthest(statement.conic, statement.conic.packed(total), Clarabel(), most=1.0)
            is_met = found is not None and found.distance > 1 - 10 * PROMISED_FEASIBILITY
            is_met &= all(limit.holds(total) for limit in statement.limits + statement.curved)
        else:
            is_met = term.holds(statement, total, duals[index] if duals else None)
        if not (is_met and statement.keeps_carrier_null(covariances)):
            return repr(problem._terms[position])
    return None


def _keeps_to_power(problem: Specification, power: Array) -> Array:
    return np.asarray(
        power <= (np.inf if problem.power is None else problem.power * (1 + PROMISED_FEASIBILITY))
    )


def _keeps_to_streams(problem: Specification, factors: Array) -> Array:
    if problem.streams is None or factors.shape[-1] <= np.min(problem.streams):
        return np.ones(len(factors), bool)
    count = problem._transmitter.messages if isinstance(problem.streams, int) else problem._transmitter.data
    powers = np.linalg.svd(factors[:, :count], compute_uv=False) ** 2
    streams = (powers > PROMISED_FEASIBILITY * powers.sum(axis=-1, keepdims=True)).sum(axis=-1)
    return np.asarray((np.moveaxis(streams, 1, -1) <= problem.streams).reshape(len(factors), -1).all(axis=1))


def check_not_lost(problem: Specification) -> None:
    for position, term in enumerate(problem._terms):
        if isinstance(term, LostCallable):
            raise InvalidInputError(
                f"constraints[{position}] ({term!r}) was a callable, "
                "and a saved file keeps only its description. "
                "State the problem again with the callable; the loaded solution can serve as init."
            )
    for leaf in problem._graph.on_covariances.values() if problem._graph else ():
        if isinstance(leaf, Epigraph):
            leaf.check_kept()
