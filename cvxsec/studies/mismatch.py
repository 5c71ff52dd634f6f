"""Tells when a user's scheme answers another problem than the one that it was given."""

from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.form.orders import first_order
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.numerics.linalg import Array, psd_factor
from cvxsec.problem import Problem
from cvxsec.problem.check import broken_limit, hardware_breaches, missed_floor, name_of_row
from cvxsec.problem.definition import with_signals_of
from cvxsec.problem.design import Design, given_design, same_gains
from cvxsec.problem.measuring import assessed
from cvxsec.problem.settings import given_setting
from cvxsec.problem.solution import Solution, factors_of
from cvxsec.problem.specification import channel_at, digital, fixed_at
from cvxsec.studies.keys import nodes_key
from cvxsec.studies.schedules import Schedule

# Adding up the weighted rates anew moves it by less than this share.
_ROUNDING = 1e-9


def mismatch(result: Any, problem: Problem) -> str | None:
    """The first difference, in words that follow "a result"; None if there is none to be seen."""
    if np.shape(result.rates) != problem.weights.shape:
        return "for another number of receivers"
    terms = problem.weights * result.rates
    if abs(getattr(result, "weighted_sum_rate", terms.sum()) - terms.sum()) > _ROUNDING * np.abs(terms).sum():
        return "for other weights"
    if floor := missed_floor(problem.form, np.asarray(result.rates)):
        return f"that misses the targets of {floor}"
    for part in result.solutions if isinstance(result, Schedule) else [result]:
        if not isinstance(part, Solution | Design):
            continue
        if part.problem is not None and not _is_same(problem, part):
            return "for another channel"
        if part.problem is not None and part.problem.form.self_noise != problem.form.self_noise:
            return "for another distortion"
        judge = with_signals_of(problem, part)
        if len(part.covariances) != judge.form.transmitter.data:
            # Another model's signals: only their total can be held against this problem.
            limit = (
                f"power <= {problem.power:g}"
                if part.power > (problem.power or np.inf) * (1 + PROMISED_FEASIBILITY)
                else None
            )
        else:
            limit = broken_limit(judge.form, _energies(judge, part)) or _broken_row(judge, part)
        if problem.hybrid is not None and getattr(part.analog, "shape", None) != (
            problem.channel.n_transmit,
            problem.hybrid.chains,
        ):
            return f"that is not for {problem.hybrid!r}"
        if problem.form.has_hardware and part.problem is not None:
            limit = limit or next(
                iter(hardware_breaches(problem.form, part.internals.setting, factors_of(part))), None
            )
        if limit:
            return f"that breaks {limit}"
    return None


def _energies(problem: Problem, design: Solution | Design) -> Array:
    timed = fixed_at(problem, design.internals.setting) if problem.channel.has_free_durations else problem
    return given_design(timed, design, "the result")[0]


def _broken_row(problem: Problem, design: Solution | Design) -> str | None:
    if not (count := len(problem.form.rows)):
        return None
    factors = psd_factor(_energies(problem, design))
    found = assessed(
        problem.form,
        [channel_at(problem, design.internals.setting)],
        factors[None],
        design.order or first_order(problem.form),
    )
    return next((name_of_row(problem.form, row) for row in range(count) if not found.is_met[0, row]), None)


def _is_same(ours: Problem, design: Solution | Design) -> bool:
    """A design for the bare estimate reports rates that the uncertain problem does not have."""
    theirs = design.problem
    if ours.channel is theirs.channel:
        return True
    try:
        setting = given_setting(digital(ours), design, {})
    except InvalidInputError:
        return False
    same_doubts = nodes_key(ours.form.uncertain) == nodes_key(theirs.form.uncertain)
    return same_doubts and same_gains(channel_at(ours, setting), channel_at(theirs, design.internals.setting))
