"""Problems that a problem contains. Where its search may have lost to one, that one's design is a start."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from cvxsec.certificates.verdict import Status
from cvxsec.channels.adjustable import Setting
from cvxsec.errors import CvxsecError
from cvxsec.hardware.active import Active
from cvxsec.problem.batches import Attempt
from cvxsec.problem.design import given_start
from cvxsec.problem.judging import best_of
from cvxsec.problem.runner import Outcome
from cvxsec.problem.solution import Solution

# A special case that costs as much as the problem is solved only if at most so many starts found the best.
_FEW_HITS = 2
# In wavelengths. Antennas that may come nearer are compared with those that keep this far apart.
_USUAL_SPACING = 0.5


def run_with_special_cases(
    run: Callable[[Sequence[Attempt]], list[Outcome]], attempts: Sequence[Attempt]
) -> list[Outcome]:
    outcomes = run(attempts)
    cases = [(i, case) for i, x in enumerate(outcomes) for case in _worth_solving(attempts[i], x)]
    if not cases:
        return outcomes
    solved = run_with_special_cases(run, [Attempt(x, attempts[i].options) for i, x in cases])
    ahead = [(i, x) for (i, _), x in zip(cases, solved) if isinstance(x, Solution) and _beats(x, outcomes[i])]
    for (i, _), again in zip(ahead, run([_from(attempts[i], x) for i, x in ahead]) if ahead else ()):
        first: Any = outcomes[i]
        if isinstance(again, Solution) and _beats(again, first):
            search = first.search._replace(hits=1)
            outcomes[i] = replace(best_of([again, first], attempts[i].options.tol), search=search)
    return outcomes


def _worth_solving(attempt: Attempt, found: Outcome) -> Iterator[Any]:
    options, problem = attempt.options, cast(Any, attempt.problem)
    if not isinstance(found, Solution) or found.status is Status.OPTIMAL or found.internals.stop.is_limit:
        return
    if not options.is_direct or options.starts == 1 or problem.model is not None or found.search is None:
        return
    for changes in _special_cases(problem, is_unsure=found.search.hits <= _FEW_HITS):
        try:
            if isinstance(own := changes.get("channel"), dict):
                changes["channel"] = problem.channel.replace(**own)
            yield problem.replace(**changes)
        except CvxsecError:
            # A limit or a goal names what the special case lacks, or its antennas do not fit.
            continue


def _special_cases(problem: Any, *, is_unsure: bool) -> Iterator[dict[str, Any]]:
    """Changes to its arguments. A dict in place of the channel has changes to that one's."""
    channel, hybrid = problem.channel, problem.hybrid
    # A function of the signals would mean others without the common one.
    is_own = any(callable(getattr(x, "function", x)) for x in (problem.objective, *problem.constraints))
    if problem.precoding == "rate_splitting" and not is_own:
        yield {"precoding": "linear"}
    if isinstance(getattr(channel, "kind", None), Active):
        yield {"channel": channel.direct}
    if is_unsure and hybrid is not None and (hybrid.bits or 0) > 1:
        yield {"hybrid": replace(hybrid, bits=hybrid.bits - 1)}
    if is_unsure and (getattr(channel, "bits", None) or 0) > 1 + getattr(
        getattr(channel, "kind", None), "coupled", False
    ):
        yield {"channel": {"bits": channel.bits - 1}}
    if getattr(channel, "spacing", _USUAL_SPACING) < _USUAL_SPACING:
        yield {"channel": {"spacing": _USUAL_SPACING}}


def _beats(solution: Solution, other: Any) -> bool:
    return bool(solution.problem.form.objective.sense * (solution.value - other.value) > 0)


def _from(attempt: Attempt, special: Solution) -> Attempt:
    problem: Any = attempt.problem
    if special.problem.channel.setting_name == problem.channel.setting_name:
        start = given_start(problem, special)
    else:
        # An active surface that is switched off.
        start = given_start(special.problem, special)
        off = Setting("coefficients", np.zeros(problem.channel.n_elements, complex), start.setting.analog)
        start = start._replace(setting=off)
    return attempt._replace(start=start, options=replace(attempt.options, starts=1))
