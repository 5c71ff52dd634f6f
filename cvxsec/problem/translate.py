"""The way back: from the methods' results to solutions in the user's numbering and units."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxsec.errors import CvxsecWarning
from cvxsec.methods.run import Result, Run, is_proved
from cvxsec.methods.verdict import reconciled
from cvxsec.model.checks import read_only
from cvxsec.model.history import STAGES, History
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array, outer
from cvxsec.model.normalise import Frame
from cvxsec.model.rates import ordered_rates
from cvxsec.model.solution import PROVED, UNPROVED, ConstraintReport, Solution, Status

if TYPE_CHECKING:
    from cvxsec.problem.definition import Problem


def to_solutions(
    problems: Sequence["Problem"],
    frames: Sequence[Frame],
    instance: Instance,
    result: Result,
    run: Run,
    method: str,
    solver: str | None,
) -> list[Solution]:
    """One solution for each problem of the batch. The rates are computed afresh, by eq. 4."""
    all_rates = ordered_rates(instance.gains, result.point.factors)
    values = np.vecdot(all_rates, instance.weights)
    overshoot = np.nansum(np.abs(result.multipliers), axis=1) * instance.feasible.violation(result.point)
    bounds = reconciled(result.bound, np.where(np.isfinite(result.value), values, -np.inf), 2 * overshoot)
    proved = is_proved(values, bounds, run.tol)
    multipliers = np.where((proved | result.stationary)[:, None], result.multipliers, np.nan)
    solutions = []
    for index, (problem, frame, steps) in enumerate(zip(problems, frames, run.histories())):
        count, scale, power = len(problem.weights), frame.weight_scale, problem.power
        rates = np.zeros(len(frame.stated.weights))
        rates[frame.blocks] = all_rates[index]
        factors = read_only(frame.to_user(result.point.factors[index]))
        status, message = _verdict(proved[index], result.stationary[index], bounds[index], run, index)
        steps = steps * (
            (1, scale, scale, power, scale / power, 1, 1) if power else (1, scale, scale, np.nan, 0, 1, 1)
        )
        stages = (
            [STAGES[int(stage)] for stage in dict.fromkeys(steps[:, 0].tolist())]
            if method != "direct"
            else []
        )
        solutions.append(
            Solution(
                rates=read_only(rates[:count]),
                weighted_sum_rate=float(values[index]) * scale,
                order=frame.stated.order[-count:],
                power_price=frame.power_price(float(multipliers[index, 0])),
                upper_bound=float(bounds[index]) * scale,
                status=status,
                message=message,
                method="+".join(stages) or method,
                solver=solver,
                history=History(steps),
                constraints=_reports(
                    problem, frame, instance, factors, multipliers[index], result.point.aux[index]
                ),
                problem=problem,
                _factors=factors,
            )
        )
    return solutions


def _verdict(proved: bool, stationary: bool, bound: float, run: Run, index: int) -> tuple[Status, str]:
    if proved:
        return Status.OPTIMAL, "no secrecy is possible" if bound == 0 else PROVED
    if stationary:
        return Status.CONVERGED, UNPROVED
    return Status.STOPPED, run.limit_hit(index) or "progress stalled"


def _reports(
    problem: "Problem", frame: Frame, instance: Instance, factors: Array, multipliers: Array, aux: Array
) -> tuple[ConstraintReport, ...]:
    if not problem._terms:
        return ()
    covariances, duals = outer(factors), frame.duals(instance.feasible, multipliers, aux)
    return tuple(
        ConstraintReport(repr(term), *term.measure(statement, covariances, own))
        for term, statement, own in zip(problem._terms, frame.stated.statements, duals)
    )


def warn_about(solutions: Sequence[Any], stacklevel: int = 3) -> None:
    """Warn once about the solutions that stopped, and once about those that cannot be achieved."""

    def warn(indices: list[int], text: str) -> None:
        which = f"{len(indices)} of {len(solutions)} problems, the first at index {indices[0]}: " * (
            len(solutions) > 1
        )
        warnings.warn(which + text, CvxsecWarning, stacklevel=stacklevel + 1)

    solved = [(i, solution) for i, solution in enumerate(solutions) if isinstance(solution, Solution)]
    if stopped := [i for i, solution in solved if solution.status == Status.STOPPED]:
        first = solutions[stopped[0]]
        remedy = "Raise the limit" if "reached" in first.message else "Try another start or solver"
        polished = "direct" in first.method or np.isfinite(first.upper_bound)
        remedy += "" if polished else ", or let the polish run"
        warn(
            stopped,
            f"The solve stopped early: {first.message}. The result is feasible but may not be the best. "
            f"{remedy}.",
        )
    if negative := [i for i, solution in solved if not solution.achievable]:
        first = solutions[negative[0]]
        k = int(np.argmin(first.rates))
        warn(
            negative,
            f"Receiver {k} has a negative secrecy rate ({first.rates[k]:.3g} nats), "
            "so these rates are not achievable: "
            "the eavesdropper hears its signal better than it does. If a floor forces power there, "
            "known_signal=True lets a signal without data meet it.",
        )
