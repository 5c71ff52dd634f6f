"""Simpler schemes to compare with. Each honours the problem's constraints, or says that it cannot.

Every result has `rates` and `weighted_sum_rate`, in nats.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec.errors import InfeasibleError, InvalidInputError
from cvxsec.model import checks
from cvxsec.model.channel import Channel, unit_noise_gains
from cvxsec.model.constraints import Constraint, InterferenceLimit, PerReceiverPower
from cvxsec.model.linalg import Array
from cvxsec.model.rates import secrecy_rates
from cvxsec.model.solution import Rated, Solution, Status
from cvxsec.model.statement import Statement, TraceLimit
from cvxsec.problem import Problem
from cvxsec.problem.batch import solve_or_raise
from cvxsec.problem.translate import warn_about
from cvxsec.studies.common import first_order, study_options
from cvxsec.studies.fixed_designs import gsvd_covariance, largest_uniform_level
from cvxsec.studies.schedules import Schedule


@dataclass(frozen=True, eq=False)
class Design(Rated):
    """Covariances given by a rule and not by a search. Its rates are never clipped: see `achievable`."""

    rates: Array
    weighted_sum_rate: float
    covariances: tuple[Array, ...]
    order: tuple[int, ...]
    problem: Problem

    def __repr__(self) -> str:
        note = "" if self.achievable else ", not achievable: a rate is below zero"
        return (
            f"Design(weighted sum rate {self.weighted_sum_rate:.6g}, "
            f"rates {np.round(self.rates, 6).tolist()} nats{note})"
        )


@dataclass(frozen=True)
class Recipe:
    """A scheme as problems to solve and a way to combine their solutions, so that sweeps can batch it."""

    restate: Callable[[Problem], list[Problem]]
    combine: Callable[[Problem, list[Solution]], Any] = lambda problem, solutions: solutions[0]


def zero_forcing(problem: Problem, **options: Any) -> Solution:
    """Send data only where the eavesdropper hears nothing, G Q_k = 0, and otherwise at the optimum.

    The rates are zero if G has no null space. `options` are those of `Problem.solve`.
    """
    return _follow("zero_forcing", problem, options)


def no_eavesdropper(problem: Problem, **options: Any) -> Solution:
    """The optimum of the same broadcast channel without secrecy, which no secure scheme exceeds."""
    return _follow("no_eavesdropper", problem, options)


def time_division(problem: Problem, **options: Any) -> Schedule:
    """Serve each receiver alone, at its own secrecy capacity, for the share 1 / K of the time."""
    return _follow("time_division", problem, options)


def uniform_power(problem: Problem) -> Design:
    """Q_k = t I for every receiver, with the largest feasible t. A known signal gets no power."""
    checks.instance_of(problem, Problem, "problem")
    level = largest_uniform_level(problem)
    return _design(problem, [level * np.eye(problem.channel.n_transmit)] * problem.channel.n_receivers)


def gsvd(problem: Problem) -> Design:
    """For one receiver: precode along the generalised singular vectors of H and G, with the best powers."""
    checks.instance_of(problem, Problem, "problem")
    if problem.channel.n_receivers != 1:
        raise InvalidInputError(
            f"gsvd is for one receiver, and this channel has {problem.channel.n_receivers}."
        )
    if problem.constraints:
        raise InvalidInputError(
            f"gsvd cannot honour constraints[0] ({problem._terms[0]!r}); it takes a total power alone."
        )
    if problem.power is None:
        raise InvalidInputError("gsvd needs a total power: give power=.")
    receiver, listener = unit_noise_gains(problem.channel)
    return _design(problem, [gsvd_covariance(receiver, listener, problem.power)])


def _design(problem: Problem, covariances: list[Array]) -> Design:
    order = first_order(problem)
    rates = checks.read_only(secrecy_rates(problem.channel, covariances, order))
    return Design(
        rates, float(problem.weights @ rates), tuple(map(checks.read_only, covariances)), order, problem
    )


def _follow(name: str, problem: Problem, options: dict[str, Any]) -> Any:
    checked, recipe = study_options(problem, options), RECIPES[name]
    try:
        solutions = solve_or_raise(recipe.restate(problem), checked)
    except InfeasibleError as error:
        raise InfeasibleError(f"{name} cannot honour the constraints. {error}") from None
    warn_about(solutions, stacklevel=4)
    return recipe.combine(problem, solutions)


class _DataNull(InterferenceLimit):
    """G Q_k = 0 for the receivers only: a known signal has nothing to hide."""

    def state(self, antennas: int, receivers: int, blocks: int) -> Statement:
        return Statement((TraceLimit(self.F, 0.0, 1.0 * (np.arange(blocks) < receivers)[None]),))

    def __repr__(self) -> str:
        return "no data at the eavesdropper"


def _nulled(problem: Problem) -> list[Problem]:
    listener = problem.channel.eavesdropper
    if listener is None:
        return [problem]
    kind: Callable[[Array, float], Constraint] = _DataNull if problem.known_signal else InterferenceLimit
    return [problem.subject_to(kind(listener, 0.0))]


def _alone(problem: Problem) -> list[Problem]:
    count, problems = problem.channel.n_receivers, []
    for k, weights in enumerate(np.eye(count)):
        single = problem._reweighted(weights, None)
        # Without a weight a receiver gets no power anyway, unless a constraint makes that pay.
        silence = {j: 0.0 for j in range(count) if j != k} if problem.constraints else {}
        problems.append(single.subject_to(PerReceiverPower(silence)) if silence else single)
    return problems


def _in_turns(problem: Problem, solutions: list[Solution]) -> Schedule:
    shares = np.full(len(solutions), 1 / len(solutions))
    rates = checks.read_only(shares @ np.array([solution.rates for solution in solutions]))
    value = float(problem.weights @ rates)
    bound = float(
        sum(w * share * x.upper_bound for w, share, x in zip(problem.weights, shares, solutions) if w)
    )
    status = max((solution.status for solution in solutions), key=list(Status).index)
    return Schedule(rates, value, shares, tuple(solutions), value, max(bound, value), status)


RECIPES = {
    "optimal": Recipe(lambda problem: [problem]),
    "zero_forcing": Recipe(_nulled),
    "no_eavesdropper": Recipe(
        lambda p: [p._copy(channel=Channel._as_given(p.channel.receivers, None, p.channel.noise, None))]
    ),
    "time_division": Recipe(_alone, _in_turns),
    "uniform_power": Recipe(lambda problem: [], lambda problem, _: uniform_power(problem)),
    "gsvd": Recipe(lambda problem: [], lambda problem, _: gsvd(problem)),
}
