"""A cap that all but closes a direction to some signals. Presolve stretches a direction only for all of them.

Where a search stalls or finds no design, it runs again with a null in that direction; and always, for a tiny
ratio of two measures. The result is feasible, and has no bound of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvxsec.certificates.verdict import Status, Stop, worst
from cvxsec.channels.nodes import unit_noise_gains
from cvxsec.errors import InfeasibleError, SolverFailedError
from cvxsec.model.constraints import Constraint
from cvxsec.model.leaves import Term
from cvxsec.model.statement import Statement, TraceLimit, Transmitter
from cvxsec.numerics.linalg import energy
from cvxsec.problem.batches import Attempt
from cvxsec.problem.judging import first_best, judged
from cvxsec.problem.runner import Outcome
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import Specification, constrained

# A direction is all but closed if what it may carry is below this share of the power and of the noise. The
# null then costs about the root of that share.
_NEARLY_CLOSED = 1e-8
# A ratio of two measures below this is near what a search can tell from 0.
_TINY_RATIO = 2e-7


@dataclass(frozen=True, eq=False, repr=False)
class _Nulls(Constraint):
    limits: tuple[TraceLimit, ...]
    share: float  # the most that any of them takes away

    def state(self, transmitter: Transmitter) -> Statement:
        return Statement(self.limits)

    def __repr__(self) -> str:
        return "nulls for the tightest caps"


def run_with_tight_caps(
    run: Callable[[Sequence[Attempt]], list[Outcome]], attempts: Sequence[Attempt]
) -> list[Outcome]:
    outcomes = run(attempts)
    for place, (attempt, first) in enumerate(zip(attempts, outcomes)):
        nulls = _nulls_of_ratios(attempt.problem) or (_has_stalled(first) and _nulls_of(attempt.problem))
        if not nulls:
            continue
        (again,) = run([attempt._replace(problem=constrained(attempt.problem, [nulls]))])
        if not isinstance(again, Solution):
            continue
        tol = attempt.options.tol
        stop = Stop.STATIONARY if again.status is Status.OPTIMAL else again.internals.stop
        stop = worst(stop, Stop.STATIONARY if nulls.share <= tol**2 else Stop.STALLED)
        bound = first.bound if isinstance(first, Solution) else again.problem.form.objective.sense * np.inf
        again = replace(again, problem=attempt.problem, constraints=again.constraints[:-1])
        again = judged(again, [bound], stop, tol)
        outcomes[place] = first_best([again, first]) if isinstance(first, Solution) else again
    return outcomes


def _has_stalled(outcome: Outcome) -> bool:
    if isinstance(outcome, Solution):
        return outcome.status is Status.STOPPED and not outcome.internals.stop.is_limit
    return isinstance(outcome, InfeasibleError | SolverFailedError)


def _nulls_of(problem: Specification) -> _Nulls | None:
    limits = [x for own in problem.form.statements for x in own.limits if x.is_upper_limit and x.bound > 0]
    if not (limits := [x for x in limits if not x.signs.all()]):
        return None
    strongest = float(energy(unit_noise_gains(problem.channel.typical())).max())
    per_power = max(strongest, 1 / problem.power if problem.power else 0)
    nulls, most = [], 0.0
    for limit in limits:
        rows = limit.matrix_rows(problem.channel.n_transmit)
        shares = limit.bound * per_power / (limit.signs * energy(rows, 1)[:, None])
        if (is_closed := shares <= _NEARLY_CLOSED).any():
            nulls.append(TraceLimit(rows[kept := is_closed.any(axis=1)], 0.0, is_closed[kept] + 0.0))
            most = max(most, float(shares[is_closed].max()))
    return _Nulls(tuple(nulls), most) if nulls else None


def _nulls_of_ratios(problem: Specification) -> _Nulls | None:
    """For limits that hold one node's measure below a tiny share of other things, which no scale suits."""
    form, nulls, most = problem.form, [], 0.0
    if form.has_hardware or form.uncertain or form.carriers:
        return None
    for case in (x.case for x in form.rows if x.case and x.case.bound == 0):
        (factor, least), *others = sorted(
            ((case.sense * a, x) for a, x in case.quantity.summands()[0]), key=lambda x: x[0]
        )
        if not (others and 0 < others[0][0] <= others[-1][0] <= -_TINY_RATIO * factor):
            continue
        if not isinstance(term := least.detail, Term):
            continue
        nulls.append(
            TraceLimit(form.gains[0, term.node], 0.0, 1.0 * term.masks(form.transmitter.signals, 0)[:1])
        )
        most = max(most, -others[-1][0] / factor)
    return _Nulls(tuple(nulls), most) if nulls else None
