"""The one check of a design against every limit of its problem, in the user's units.

A solution passes it before it gets a status, and `Problem.evaluate` reports it as `feasible`.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np

from cvxsec.channels.adjustable import Setting
from cvxsec.convex.backends import Clarabel
from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.convex.rays import farthest
from cvxsec.errors import InvalidInputError
from cvxsec.model.constraints import LostCallable
from cvxsec.model.leaves import Epigraph
from cvxsec.model.statement import PROMISED_FEASIBILITY, Duals, Statement, summed
from cvxsec.numerics.linalg import Array, energy, outer, psd_factor, trace
from cvxsec.problem.lowered import Limit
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
        f"streams={problem.streams}": _spare_streams(problem, factors) <= 0,
        f"power <= {problem.power or 0:g}": _keeps_to_power(problem, energy(factors, factors.ndim - 1)),
        "MinRates": meets_targets(problem, rates),
        "the rule that rates are numbers": np.isfinite(rates).all(axis=1),
    }
    for name, holds in rules.items():
        for row in np.flatnonzero(~holds):
            found[row] = name
    for row, column in np.argwhere(~evaluated.is_met) if evaluated else ():
        found[row] = name_of_row(problem, column)
    for row, column in np.argwhere(~evaluated.has_room) if evaluated else ():
        found[row] = repr(problem._all_terms[problem._lowered.room_owners[column]])
    return found


def hardware_breaches(problem: Specification, setting: Setting, factors: Array) -> dict[str, float]:
    """The hardware's rules that one design breaks, each with by how much."""
    found = problem.channel.breaches(setting.value)
    if problem.hybrid is not None and setting.analog is not None:
        found |= problem.hybrid.breaches(setting.analog, factors)
    return found


def name_of_row(problem: Specification, row: int) -> str:
    if row < len(owners := problem._lowered.owners):
        return repr(problem._all_terms[owners[row].position])
    what = "private or common rate" if problem._transmitter.common else "part of a split"
    return f"the rule that no {what} is negative"


def broken_limit(problem: Specification, covariances: Array) -> str | None:
    """For one design, without its targets."""
    if problem.streams is not None and _spare_streams(problem, psd_factor(covariances)[None])[0] > 0:
        return f"streams={problem.streams}"
    return unmet(problem, covariances)


def meets_targets(problem: Specification, rates: Array) -> Array:
    return _meets(-np.inf if problem._targets is None else problem._targets, rates)


def _meets(targets: Array | float, rates: Array) -> Array:
    return np.asarray((~(rates < targets * (1 - PROMISED_FEASIBILITY) - _RATE_ROUNDING)).all(axis=-1))


def unmet(problem: Specification, covariances: Array, duals: list[Duals] | None = None) -> str | None:
    """The first limit on the covariances that these break, by name."""
    check_not_lost(problem)
    if not _keeps_to_power(problem, trace(summed(covariances)).sum()):
        return f"power <= {problem.power:g}"
    return next(
        (repr(problem._terms[x.position or 0]) for x in _unmet_limits(problem, covariances, duals)), None
    )


def _unmet_limits(problem: Specification, covariances: Array, duals: list[Duals] | None) -> Iterator[Limit]:
    total = summed(covariances)
    for index, limit in enumerate(problem._limits):
        position, term, statement, *_ = limit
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
            yield limit


def excesses(
    problem: Specification, covariances: Array, rates: Array, evaluated: Evaluated | None
) -> dict[str, float]:
    """Each limit that one design breaks, with by how much in its own units, or NaN if that is not known."""
    total, found = summed(covariances), {}
    if not _keeps_to_power(problem, power := trace(total).sum()):
        found[f"power <= {problem.power:g}"] = float(power - (problem.power or 0))
    if (
        problem.streams is not None
        and (spare := _spare_streams(problem, psd_factor(covariances)[None])[0]) > 0
    ):
        found[f"streams={problem.streams}"] = float(spare)
    lacks = {x.position: x.term.excess(x.statement, total) for x in _unmet_limits(problem, covariances, None)}
    lacks |= {
        x.position: np.nan
        for x, is_met in zip(problem._lowered.owners, evaluated.is_met[0] if evaluated else ())
        if not is_met
    }
    lacks |= {
        position: np.nan
        for position, holds in zip(problem._lowered.room_owners, evaluated.has_room[0] if evaluated else ())
        if not holds
    }
    rooms = iter(evaluated.at(evaluated.graph.rooms)[0].tolist() if evaluated else ())
    for position, (term, stated) in enumerate(zip_longest(problem._all_terms, problem._statements)):
        if not isinstance(stated, Statement):
            # A requirement's own words may be another quantity than the limit that stands for it.
            own = list(islice(rooms, len(stated.inequalities) if stated else 1))
            lacks |= {position: -min(own)} if position in lacks else {}
        elif stated.targets is not None and not _meets(stated.targets, rates):
            lacks[position] = float((stated.targets - rates).max())
        if position in lacks:
            found[repr(term)] = float(np.fmax(lacks[position], found.get(repr(term), np.nan)))
    for row in np.flatnonzero(~evaluated.is_met[0]).tolist() if evaluated else ():
        if evaluated and row >= len(problem._lowered.owners):
            found[name_of_row(problem, row)] = abs(evaluated.at([evaluated.graph.rows[row].place]).item())
    return found


def _keeps_to_power(problem: Specification, power: Array) -> Array:
    return np.asarray(
        power <= (np.inf if problem.power is None else problem.power * (1 + PROMISED_FEASIBILITY))
    )


def _spare_streams(problem: Specification, factors: Array) -> Array:
    """How many more than its limit any signal has, for each design."""
    if problem.streams is None or factors.shape[-1] <= np.min(problem.streams):
        return np.zeros(len(factors), int)
    count = problem._transmitter.messages if isinstance(problem.streams, int) else problem._transmitter.data
    powers = np.linalg.svd(factors[:, :count], compute_uv=False) ** 2
    streams = (powers > PROMISED_FEASIBILITY * powers.sum(axis=-1, keepdims=True)).sum(axis=-1)
    return np.asarray((np.moveaxis(streams, 1, -1) - problem.streams).reshape(len(factors), -1).max(axis=1))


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
