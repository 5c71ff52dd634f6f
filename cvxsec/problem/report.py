"""The way back: from the methods' results to solutions in the user's numbering and units."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxsec.certificates.verdict import Status, reconciled
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.channels.nodes import all_at_unit_noise, time_shares
from cvxsec.checks import MAX_SNR, read_only
from cvxsec.errors import CvxsecError, CvxsecWarning, InvalidInputError, SolverFailedError
from cvxsec.form.form import Form
from cvxsec.form.orders import chooses_order, multipliers_tell_the_order
from cvxsec.methods.result import Result
from cvxsec.methods.run import STAGES, Run
from cvxsec.model.quantities import Op
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.numerics.linalg import Array, adjoint, energy, outer
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE, Point
from cvxsec.presolve.goal import Tangent
from cvxsec.presolve.tangents import tangent_at
from cvxsec.problem.batches import Attempt, Group
from cvxsec.problem.check import broken_limits, hardware_breaches
from cvxsec.problem.design import Start
from cvxsec.problem.history import History
from cvxsec.problem.judging import status_of
from cvxsec.problem.measuring import assessed, common_shares, values_at
from cvxsec.problem.prices import Measured, constraint_reports, prices_a_slack
from cvxsec.problem.solution import ConstraintReport, Internals, Search, Solution, setting_fields
from cvxsec.problem.specification import Specification, channel_at, with_channel
from cvxsec.rates.evaluation import Evaluated

_TIME_SHARING = (
    "the best single design found; the rates' multipliers tie, so time sharing may do better: "
    "see cs.max_min_rate and cs.with_min_rates"
)
# Multipliers that differ by less than this share are tied.
_TIED = 1e-7
# A divisor below this share of its typical size has gone to 0.
_POLE = 1e-11

Reported = Solution | CvxsecError | Attempt


class Solved(NamedTuple):
    """What a method found for a group."""

    result: Result
    run: Run
    rows: Array  # the group's, in the run
    method: str
    solver: str | None


def to_solutions(group: Group, solved: Solved) -> list[Reported]:
    """The rates are computed afresh from the designs, and each is checked before it gets its status."""
    result, carriers = solved.result, group.instance.carriers
    # Columns of zeros would change the last digits, and so tie an answer to the rest of its batch.
    used = result.point.factors.any(axis=(1, 2)) * np.arange(result.point.factors.shape[-1])
    kinds: dict[tuple[int, ...], list[int]] = {}
    for row, kind in enumerate(np.column_stack([used.max(axis=1) // carriers + 1, result.orders]).tolist()):
        kinds.setdefault(tuple(kind), []).append(row)
    found: dict[int, Reported] = {}
    for (streams, *order), listed in kinds.items():
        rows = np.array(listed)
        own = result.take(rows)
        own.point = Point(own.point.factors[..., : streams * carriers], own.point.aux)
        alike = solved._replace(result=own, rows=solved.rows[rows])
        found |= zip(listed, _solutions(group.take(rows), alike, np.array(order) if order else None))
    return [found[row] for row in range(len(found))]


def _solutions(group: Group, solved: Solved, own_order: Array | None) -> Iterator[Reported]:
    """For designs with one order and one number of columns."""
    instance, frame, (result, run, _, method, solver) = group.instance, group.frame, solved
    stated, selection, first = frame.form, frame.selection, group.attempts[0].problem
    objective, unit, order = instance.objective, frame.value_unit, selection.invert_order(own_order)
    factors, encoding = read_only(frame.to_user(result.point.factors)), order if first.model is None else None
    settings = [
        with_channel(x.problem, own) for x, own in zip(group.attempts, instance.settings(result.parameters))
    ]
    channels = [channel_at(x.problem, own) for x, own in zip(group.attempts, settings)]
    form, gains = first.form, None if stated.has_hardware else stated.gains
    evaluated = assessed(form, channels, factors, order, gains)
    rates, errors = read_only(evaluated.rates), read_only(evaluated.rate_errors)
    own_rates = rates[:, selection.rates]
    tangent = tangent_at(instance, result.point.factors, result.shares, own_rates) if instance.goal else None
    gradients = _gradients(frame, result) if result.gradients.size else None
    values = values_at(form, evaluated, factors)
    sums = np.vecdot(rates, [x.problem.weights for x in group.attempts])
    bounds = _bounds(group, result, own_rates, tangent)
    # The same value in the user's units has other last digits.
    bounds = np.maximum(bounds, values) if objective.sense > 0 else np.minimum(bounds, values)
    duals = (
        [frame.duals(*x) for x in zip(result.multipliers, result.point.aux)]
        if form.terms or form.convex
        else None
    )
    broken, on_pieces = (
        broken_limits(form, factors, evaluated, duals),
        _on_pieces(group, result, tangent, order),
    )
    if first.form.has_hardware:
        each = zip(broken, group.attempts, settings, factors)
        broken = [
            name or next(iter(hardware_breaches(x.problem.form, setting, own)), None)
            for name, x, setting, own in each
        ]
    prices = objective.sense * frame.power_prices(result.multipliers[:, 0]) + 0.0
    prices = prices if group.attempts[0].power is None else np.zeros(len(sums))
    rooms = evaluated.at(form.graph.rooms)
    poles = _at_a_pole(evaluated) if instance.has_own_objective else np.zeros(len(sums), bool)
    on_rates = None if tangent is None else unit * selection.invert_rates(tangent.on_rates, stated)
    scale, power = selection.weight_scale, stated.power
    units = np.array(
        (1, scale, unit, power or np.nan, unit / power if power else 0, 1, 1, objective.sense * unit)
    )

    listed = zip(group.attempts, solved.rows.tolist(), *(x.tolist() for x in (sums, values, bounds, prices)))
    for row, (attempt, index, weighted_sum, value, bound, price) in enumerate(listed):
        if (
            isinstance(attempt.problem.channel, FormulaChannel)
            and _snr(channels[row], factors[row]) > MAX_SNR
        ):
            yield InvalidInputError(
                f"The variables raise the SNR past {MAX_SNR:g}, so the problem is unbounded or beyond double "
                "precision. Bound them, and keep each noise and each divisor away from 0."
            )
            continue
        if poles[row]:
            yield InvalidInputError(
                f"{attempt.problem.objective!r} is unbounded, or has no best design: it gains without end "
                "as a divisor or the argument of a logarithm goes to 0. Add a constant there, or a floor."
            )
            continue
        if broken[row] is not None and attempt.row_sizes is None and _has_limit_without_number(frame.form):
            # Such a limit was scaled for full power, and its terms may be far less at the design.
            sizes = evaluated.at([x.place for x in form.graph.rows], evaluated.sizes)[row]
            yield attempt._replace(start=Start(factors[row], encoding, settings[row]), row_sizes=sizes)
            continue
        if broken[row] is not None:
            yield SolverFailedError(
                f"The design that was found breaks {broken[row]} by more than cvxsec promises, so it is not "
                "returned. A limit that is tight against the power can be beyond double precision: loosen it."
                if np.isfinite(rates[row]).all()
                else f"Rate {np.isfinite(rates[row]).argmin()} is no number at the best design found: "
                "a divisor, or the argument of a logarithm, is 0 there. Add a constant, or a floor."
            )
            continue
        problem, stop, steps = attempt.problem, run.stop(index, result.stationary[row]), run.history(index)
        status, message = status_of(problem, value, bound, stop, run.tol)
        if (
            on_rates is not None
            and status is Status.CONVERGED
            and _needs_time_sharing(problem, on_rates[row], order)
        ):
            message = _TIME_SHARING
        reports: tuple[ConstraintReport, ...] = ()
        if duals is not None:
            unknown = np.nan if status is Status.STOPPED else 1
            own = (
                duals[row]
                if unknown == 1
                else frame.duals(np.nan * result.multipliers[row], result.point.aux[row])
            )
            on_targets = tangent and unit * selection.invert_rates(unknown * tangent.on_targets[row], stated)
            on_rows = unknown * unit * result.multipliers[row, instance.feasible.size :]
            for place, slot in form.graph.timed_rows.items():
                on_rows[place] *= channels[row].durations[slot]
            measured = Measured(outer(factors[row]), rooms[row])
            reports = constraint_reports(problem.form, stated, measured, own, on_targets, on_rows)
            if status is Status.OPTIMAL and prices_a_slack(form, reports, value, run.tol):
                bound = objective.sense * np.inf
                status, message = status_of(problem, value, bound, stop, run.tol)
        stages = [] if method == "direct" else [STAGES[int(x)] for x in dict.fromkeys(steps[:, 0].tolist())]
        multipliers = (None if x is None else x[row] for x in (on_rates, on_pieces, gradients))
        internals = Internals(factors[row], settings[row], value, stop, *multipliers)
        yield Solution(
            rates=rates[row],
            rate_errors=errors[row],
            weighted_sum_rate=weighted_sum,
            order=encoding,
            power_price=np.nan
            if status is Status.STOPPED and price < np.inf and power is not None
            else price,
            found_bound=bound,
            status=status,
            message=message,
            method="+".join(stages) or method,
            solver=solver,
            history=History.ending_at(steps * units, value, objective.sense),
            search=Search(*result.searches[row].tolist()),
            constraints=reports,
            problem=problem,
            common_shares=common_shares(form, evaluated, row),
            **setting_fields(problem, settings[row], internals),
        )


def _snr(channel: Any, factors: Array) -> float:
    """The most that any node could hear of this power."""
    gains = energy(all_at_unit_noise([channel])) * time_shares(channel)
    return float(gains.max() * energy(factors, factors.ndim))


def _has_limit_without_number(form: Form) -> bool:
    limits = (x for own in form.statements for x in own.inner.limits)
    return bool(form.graph.lacks_number.any() or any(x.lacks_number for x in limits))


def _gradients(frame: Frame, result: Result) -> Array:
    """The engine's, in the shape of the stated gains."""
    found, own = np.zeros(frame.form.gains.shape, complex), frame.value_unit * result.gradients
    found[:, frame.selection.nodes] = own.reshape(len(own), -1, *found.shape[2:-1], own.shape[-1]) @ adjoint(
        frame.basis.whole
    )
    return read_only(found)


def _at_a_pole(evaluated: Evaluated) -> Array:
    """Whether the objective gains from a value that is as good as 0 in a divisor or a logarithm."""
    graph, steps = evaluated.graph, evaluated.graph.tape.steps
    own = (steps[i] for i in graph.tape.reached([graph.objective or 0]))
    poles = [x.arguments[0] for x in own if x.op is Op.LOG or (x.op is Op.POWER and x.detail < 0)]
    if not (poles := [i for i in poles if steps[i].side <= 0]):
        return np.zeros(len(evaluated.errors), bool)
    return np.asarray(
        (evaluated.at(poles) <= _POLE * evaluated.at(poles, evaluated.typical_sizes)).any(axis=1)
    )


def _bounds(group: Group, result: Result, rates: Array, tangent: Tangent | None) -> Array:
    """In the user's units. One that a design beats by more than its tolerances explain is dropped aloud."""
    instance, objective, bounds = group.instance, group.instance.objective, result.bound
    if instance.has_own_objective:
        return np.full(instance.batch, objective.sense * np.inf)
    scores, overshoot = instance.score(rates, result.point.factors), np.zeros(1)
    if (scores > bounds).any():
        overshoot = np.nansum(
            np.abs(result.multipliers[:, : instance.feasible.size]), axis=1
        ) * instance.feasible.violation(result.point)
        if instance.in_basis is not None:
            on_rows = np.abs(result.multipliers[:, instance.feasible.size :] * instance.in_basis.bounds)
            overshoot = overshoot + FEASIBILITY_TOLERANCE * np.nansum(on_rows, axis=1)
        if tangent is not None:
            lack = 0 if instance.targets is None else np.maximum(instance.targets - rates, 0)
            overshoot = overshoot + (tangent.on_targets * lack).sum(axis=1)
            overshoot = objective.raised(scores, overshoot, instance.weights, tangent.power) - scores
    bounds = (
        objective.unscored(reconciled(bounds, scores, 2 * overshoot), instance.weights)
        * group.frame.value_unit
    )
    if (earlier := group.attempts[0].bound) is not None:
        value = objective.unscored(scores, instance.weights) * group.frame.value_unit
        allowance = PROMISED_FEASIBILITY * objective.scale(group.frame.form.weights, float(value[0]))
        bounds = reconciled(np.minimum(bounds, objective.sense * earlier), value, allowance)
    return np.asarray(objective.sense * bounds + 0.0)


def _on_pieces(group: Group, result: Result, tangent: Tangent | None, order: tuple[int, ...]) -> Array | None:
    """The multipliers of the pieces of the problem's own formula, unless its weights say them all."""
    instance, problem, owners = group.instance, group.attempts[0].problem, group.instance.formula.owners
    if instance.is_smooth or result.gradients.size:
        return None
    found = instance.weights[:, owners] * result.shares if tangent is None else tangent.on_pieces
    if problem.model is not None:
        return group.frame.value_unit * found
    # A built-in rate has the same pieces wherever it stands. Those that the presolve dropped get zeros.
    by_rate = found.reshape(instance.batch, instance.formula.count, -1).swapaxes(1, 2)
    by_rate = group.frame.selection.invert_rates(by_rate, group.frame.form)[..., order].swapaxes(1, 2)
    return group.frame.value_unit * by_rate.reshape(instance.batch, -1)


def _needs_time_sharing(problem: Specification, on_rates: Array, order: tuple[int, ...]) -> bool:
    """Whether the multipliers rise along the best order that was found."""
    has_rise = (
        bool((np.diff(on_rates[list(order)]) > _TIED * on_rates.max()).any())
        if chooses_order(problem.form)
        else False
    )
    return has_rise and multipliers_tell_the_order(problem.form)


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
        remedy = "Raise the limit" if first.internals.stop.is_limit else "Try another start or solver"
        if first.method == "global":
            remedy = f"No design is better by more than {first.gap:.3g}. Raise tol, or any time_limit"
        polished = first.method == "global" or "direct" in first.method or np.isfinite(first.bound)
        remedy += "" if polished else ", or let the polish run"
        warn(
            stopped,
            f"The solve stopped early: {first.message}. The result is feasible but may not be the best. "
            f"{remedy}.",
        )
    if negative := [
        i for i, solution in solved if not solution.achievable and solution.problem.form.counts_rates
    ]:
        first = solutions[negative[0]]
        k = int(np.argmin(first.rates))
        text = (
            f"Receiver {k} has a negative secrecy rate ({first.rates[k]:.3g} nats), so these rates are not "
            "achievable: an eavesdropper hears its signal better than it does. If a floor forces power "
            "there, known_signal=True lets a signal without data meet it."
        )
        if first.problem.model is not None:
            text = f"Rate {k} of the model is negative ({first.rates[k]:.3g} nats), so it is not achievable."
        warn(negative, text)
