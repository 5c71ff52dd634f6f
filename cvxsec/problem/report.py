"""The way back: from the methods' results to solutions in the user's numbering and units."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import Status, reconciled, verdict
from cvxsec.errors import CvxsecWarning
from cvxsec.methods.result import Result
from cvxsec.methods.run import STAGES, Run
from cvxsec.model.checks import read_only
from cvxsec.numerics.linalg import Array, outer
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.instance import Instance
from cvxsec.problem.history import History
from cvxsec.problem.solution import ConstraintReport, Solution
from cvxsec.problem.specification import Specification


def to_solutions(
    problems: Sequence[Specification],
    frames: Sequence[Frame],
    instance: Instance,
    result: Result,
    run: Run,
    method: str,
    solver: str | None,
) -> list[Solution]:
    """One solution for each problem of the batch. The rates are computed afresh, from the factors."""
    all_rates = instance.rates(result.point.factors)
    values = np.vecdot(all_rates, instance.weights)
    overshoot: Array | float = 0.0
    if (values > result.bound).any():
        overshoot = np.nansum(np.abs(result.multipliers), axis=1) * instance.feasible.violation(result.point)
    bounds = reconciled(result.bound, np.where(np.isfinite(result.value), values, -np.inf), 2 * overshoot)
    solutions = []
    for index, (problem, frame, steps) in enumerate(zip(problems, frames, run.histories())):
        scale, power, stop = (
            frame.selection.weight_scale,
            problem.power,
            run.stop(index, result.stationary[index]),
        )
        value, bound = float(values[index]) * scale, float(bounds[index]) * scale
        status, message = verdict(value, bound, stop, run.tol)
        multipliers = result.multipliers[index] * (np.nan if status is Status.STOPPED else 1)
        factors = read_only(frame.to_user(result.point.factors[index]))
        units = (1, scale, scale, power, scale / power, 1, 1) if power else (1, scale, scale, np.nan, 0, 1, 1)
        stages = [] if method == "direct" else [STAGES[int(x)] for x in dict.fromkeys(steps[:, 0].tolist())]
        solutions.append(
            Solution(
                rates=read_only(frame.selection.invert_rates(all_rates[index], frame.stated)),
                weighted_sum_rate=value,
                order=frame.stated.order if problem.model is None else None,
                power_price=frame.power_price(float(multipliers[0])),
                upper_bound=bound,
                status=status,
                message=message,
                method="+".join(stages) or method,
                solver=solver,
                history=History(steps * units),
                constraints=_reports(problem, frame, factors, multipliers, result.point.aux[index]),
                problem=problem,
                _factors=factors,
                _stop=stop,
            )
        )
    return solutions


def _reports(
    problem: Specification, frame: Frame, factors: Array, multipliers: Array, aux: Array
) -> tuple[ConstraintReport, ...]:
    if not problem._terms:
        return ()
    covariances, duals = outer(factors), frame.duals(multipliers, aux)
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
        remedy = "Raise the limit" if first._stop.is_limit else "Try another start or solver"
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
        text = (
            f"Receiver {k} has a negative secrecy rate ({first.rates[k]:.3g} nats), so these rates are not "
            "achievable: an eavesdropper hears its signal better than it does. If a floor forces "
            "power there, "
            "known_signal=True lets a signal without data meet it."
        )
        if first.problem.model is not None:
            text = f"Rate {k} of the model is negative ({first.rates[k]:.3g} nats), so it is not achievable."
        warn(negative, text)
