"""The way back: from the methods' results to solutions in the user's numbering and units."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import Status, reconciled
from cvxsec.errors import CvxsecWarning
from cvxsec.methods.result import Result
from cvxsec.methods.run import STAGES, Run
from cvxsec.model.checks import read_only
from cvxsec.model.statement import Duals, summed
from cvxsec.numerics.linalg import Array, energy, outer
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import tangent_at
from cvxsec.problem.design import reported
from cvxsec.problem.history import History
from cvxsec.problem.judging import status_of
from cvxsec.problem.solution import ConstraintReport, Solution
from cvxsec.problem.specification import Specification


def to_solutions(
    problems: Sequence[Specification],
    frames: Sequence[Frame],
    instance: Instance,
    result: Result,
    run: Run,
    rows: Array,
    method: str,
    solver: str | None,
) -> list[Solution]:
    """The solutions of these rows of the batch. The rates are computed afresh, from the factors."""
    stops, histories = [run.stop(i, result.stationary[i]) for i in rows], run.histories()
    if len(rows) < instance.batch:
        instance, result = instance.take(rows), result.take(rows)
    objective, all_rates = instance.objective, instance.rates(result.point.factors)
    errors = np.zeros_like(all_rates)
    if problems[0]._uncertain:
        user = reported(problems[0], frames[0].to_user(result.point.factors[0]), frames[0].stated.order)
        all_rates, errors = (x[None, frames[0].selection.rates] for x in user)
    sums, scores = np.vecdot(all_rates, instance.weights), instance.score(all_rates, result.point.factors)
    tangent = None if instance.goal is None else tangent_at(instance, result.point.factors, result.shares)
    on_pieces = None
    if not (instance.is_smooth or problems[0]._uncertain):
        on_pieces = (
            instance.weights[:, instance.formula.owners] * result.shares
            if tangent is None
            else tangent.on_pieces
        )
    overshoot: Array | float = 0.0
    if (scores > result.bound).any():
        overshoot = np.nansum(np.abs(result.multipliers), axis=1) * instance.feasible.violation(result.point)
        if tangent is not None:
            lack = 0 if instance.targets is None else np.maximum(instance.targets - all_rates, 0)
            overshoot = overshoot + (tangent.on_targets * lack).sum(axis=1)
            overshoot = objective.raised(scores, overshoot, instance.weights, tangent.power) - scores
    bounds = reconciled(result.bound, scores, 2 * overshoot)
    bounds = objective.sense * objective.unscored(bounds, instance.weights)
    solutions = []
    for index, row in enumerate(rows.tolist()):
        problem, frame, steps = problems[row], frames[row], histories[row]
        scale, unit, power = frame.selection.weight_scale, frame.value_unit, frame.stated.power
        factors = read_only(frame.to_user(result.point.factors[index]))
        rates = read_only(frame.selection.invert_rates(all_rates[index], frame.stated))
        stop, value, bound = stops[index], float(sums[index]) * scale, float(bounds[index]) * unit + 0.0
        if problem.objective is not None:
            # The same sum in the user's units has other last digits.
            value = problem.objective.value(problem.weights, rates, float(energy(factors, factors.ndim)))
            bound = max(bound, value) if objective.sense > 0 else min(bound, value)
        status, message = status_of(problem, value, bound, stop, run.tol)
        unknown = np.nan if status is Status.STOPPED else 1
        multipliers = result.multipliers[index] * unknown
        on_rates = on_targets = None
        if tangent is not None:
            on_rates, on_targets = (
                unit * frame.selection.invert_rates(x[index], frame.stated)
                for x in (tangent.on_rates, tangent.on_targets * unknown)
            )
        units = (1, scale, unit, power, unit / power, 1, 1) if power else (1, scale, unit, np.nan, 0, 1, 1)
        stages = [] if method == "direct" else [STAGES[int(x)] for x in dict.fromkeys(steps[:, 0].tolist())]
        reports: tuple[ConstraintReport, ...] = ()
        if problem._terms:
            duals = frame.duals(multipliers, result.point.aux[index])
            reports = _reports(problem, frame, summed(outer(factors)), duals, rates, on_targets)
        solutions.append(
            Solution(
                rates=rates,
                weighted_sum_rate=float(sums[index]) * scale,
                order=frame.stated.order if problem.model is None else None,
                power_price=frame.power_price(float(multipliers[0]))
                if objective.counts_rates
                else 0.0 * unknown,
                bound=bound,
                status=status,
                message=message,
                method="+".join(stages) or method,
                solver=solver,
                history=History(steps * units),
                constraints=reports,
                problem=problem,
                _factors=factors,
                _stop=stop,
                _on_rates=on_rates,
                _on_pieces=None
                if on_pieces is None
                else _all_pieces(problem, frame, unit * on_pieces[index]),
                _duals=(result.multipliers[index], result.shares[index], result.point.aux[index]),
                rate_errors=read_only(frame.selection.invert_rates(errors[index], frame.stated)),
            )
        )
    return solutions


def _all_pieces(problem: Specification, frame: Frame, on_pieces: Array) -> Array:
    """With zeros for the pieces of the rates that the presolve has dropped."""
    owners = problem._formula.owners
    if len(on_pieces) == len(owners):
        return on_pieces
    placed = np.zeros(len(owners))
    placed[np.isin(np.array(frame.stated.order)[owners], frame.selection.rates)] = on_pieces
    return placed


def _reports(
    problem: Specification,
    frame: Frame,
    covariances: Array,
    duals: list[Duals],
    rates: Array,
    on_targets: Any,
) -> tuple[ConstraintReport, ...]:
    on_covariances, reports = zip(frame.stated.statements, duals), []
    for term, stated in zip(problem._terms, problem._statements):
        if stated.targets is None:
            statement, own = next(on_covariances)
            slack, price = term.measure(statement, covariances, own)
        else:
            # Of several targets for one rate, the first of the highest has the price.
            binds = stated.targets == problem._targets
            slack, price, on_targets = rates - stated.targets, 0.0 - on_targets * binds, on_targets * ~binds
        reports.append(
            ConstraintReport(repr(term), slack, price if problem._objective.sense > 0 else _negated(price))
        )
    return tuple(reports)


def _negated(price: Any) -> Any:
    return tuple(map(_negated, price)) if isinstance(price, tuple) else 0.0 - price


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
        polished = "direct" in first.method or np.isfinite(first.bound)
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
