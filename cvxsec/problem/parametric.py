"""No result is worse than that at the user's start, and a user's function must not change during a solve."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import Stop
from cvxsec.channels.adjustable import Setting
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.errors import CvxsecError, InfeasibleError, SolverFailedError
from cvxsec.hardware.parametric import ParametricChannel
from cvxsec.methods.settings import SAME_VALUE
from cvxsec.problem.batches import Attempt
from cvxsec.problem.design import Start
from cvxsec.problem.judging import first_best, with_setting
from cvxsec.problem.runner import Outcome
from cvxsec.problem.solution import Internals, Solution
from cvxsec.problem.specification import fixed_at, with_channel


def run_with_functions(
    run: Callable[[Sequence[Attempt]], list[Outcome]], attempts: Sequence[Attempt]
) -> list[Outcome]:
    """`run`, with those two promises."""
    found, at_starts = dict[int, Outcome](), dict[int, tuple[Attempt, Setting]]()
    for place, attempt in enumerate(attempts):
        if isinstance(channel := attempt.problem.channel, ParametricChannel) or _has_start(channel):
            try:
                at_starts[place] = _at_its_start(attempt, channel)
            except CvxsecError as error:
                found[place] = error
    if not (found or at_starts):
        return run(attempts)
    places = [place for place in range(len(attempts)) if place not in found]
    # The starts come first, so that a deadline leaves them their time.
    held = dict(zip(at_starts, run([x for x, _ in at_starts.values()])))
    found |= zip(places, run([attempts[place] for place in places]))
    for place, (_, setting) in at_starts.items():
        attempt, fixed = attempts[place], held[place]
        try:
            if isinstance(fixed, Solution) and _falls_short(found[place], fixed):
                stop = getattr(found[place], "internals", Internals(stop=Stop.STALLED)).stop
                first = with_setting(
                    attempt.problem, fixed, setting, stop if stop.is_limit else Stop.STATIONARY
                )
                (again,) = run(
                    [
                        attempt._replace(
                            start=Start(first.internals.factors, first.order, first.internals.setting)
                        )
                    ]
                )
                found[place] = first_best([again, first]) if isinstance(again, Solution) else first
            if isinstance(attempt.problem.channel, ParametricChannel):
                attempt.problem.channel.check_unchanged()
        except CvxsecError as error:
            found[place] = error
    return [found[place] for place in range(len(attempts))]


def _has_start(channel: Any) -> bool:
    return isinstance(channel, FormulaChannel) and any(
        x.start is not None for x in channel.variables.values()
    )


def _at_its_start(attempt: Attempt, channel: Any) -> tuple[Attempt, Setting]:
    given = attempt.start.setting
    if isinstance(channel, FormulaChannel):
        own = channel.usual
    else:
        own = channel.start if given.value is None else np.clip(given.value, *channel.bounds.T)
    setting = with_channel(attempt.problem, Setting(channel.setting_name, own))
    start = attempt.start._replace(setting=Setting(analog=given.analog))
    return attempt._replace(problem=fixed_at(attempt.problem, setting), start=start), setting


def _falls_short(outcome: Outcome, fixed: Solution) -> bool:
    if not isinstance(outcome, Solution):
        return isinstance(outcome, InfeasibleError | SolverFailedError)
    return fixed.problem.form.objective.sense * (fixed.value - outcome.value) > SAME_VALUE * abs(fixed.value)
