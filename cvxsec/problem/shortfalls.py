"""The errors for rates that are out of reach. Each says what was proved, and what was only not found."""

import math
from collections.abc import Callable

from cvxsec.certificates.verdict import is_refuted
from cvxsec.errors import CvxsecError, InfeasibleError, SolverFailedError
from cvxsec.methods.reach import Shortfall
from cvxsec.problem.specification import Specification

_LEVELS_OFF = "Lower the targets: secrecy rates can level off, so more power may not help."


def of(
    problem: Specification, shortfall: Shortfall, power: float | None, *, was_cut_short: bool
) -> CvxsecError:
    """`power` is the working limit, if there was one."""
    bound, power = shortfall.bound, problem.power if power is None else power
    if is_refuted(shortfall.bound_at_any_power, 1):
        bound, power = shortfall.bound_at_any_power, math.inf
    return out_of_reach(problem, shortfall.share, bound, power, was_cut_short=was_cut_short)


def out_of_reach(
    problem: Specification, share: float, bound: float, power: float | None, *, was_cut_short: bool
) -> CvxsecError:
    """`share` of the targets was reached and `bound` cannot be passed, under the limit `power`."""
    targets = problem._targets
    has_targets = targets is not None and targets.any()
    is_proved = bool(is_refuted(bound, 1.0 * has_targets))
    if was_cut_short and not is_proved:
        return SolverFailedError(
            "time_limit was reached before the rates that are needed were met or ruled out. Raise it."
        )
    if not has_targets or (share >= 1 and problem._objective.needs_positive_rates):
        verdict = "That is proved out of reach" if is_proved else "No design was found that gives them one"
        return InfeasibleError(
            f"{problem.objective!r} needs a positive rate for each receiver with a weight. {verdict}. "
            "Give the weight 0 to a receiver that an eavesdropper hears too well."
        )
    where = (
        ""
        if power == problem.power
        else " at any power"
        if power == math.inf
        else f" with a power of up to {power:.3g}"
    )
    found = f" The best design found reaches {_percent(share, math.floor)} of them." if share > 0 else ""
    if not is_proved:
        return InfeasibleError(
            f"No design was found that meets {_named(problem)}{where}, though no bound rules one out."
            f"{found} {_LEVELS_OFF}"
        )
    if bound <= 0:
        return InfeasibleError(
            f"{_named(problem)} is proved out of reach: a receiver with a target can have no positive rate, "
            "since it hears no better than an eavesdropper, or nothing. Set its target to 0."
        )
    return InfeasibleError(
        f"{_named(problem)} is proved out of reach{where}: no design and no time sharing reaches more than "
        f"{_percent(bound, math.ceil)} of all the targets at once.{found} {_LEVELS_OFF}"
    )


def over_the_limit(problem: Specification, power: float, bound: float) -> InfeasibleError:
    """For a least power that is above the problem's own limit."""
    name, limit = _named(problem), f"the limit is {problem.power:.6g}"
    if is_refuted(problem.power, bound) and bound > 0:
        return InfeasibleError(
            f"{name} is proved out of reach: it takes a power of at least {bound:.6g}, and {limit}."
        )
    return InfeasibleError(
        f"No design was found that meets {name}, though no bound rules one out. The least power found is "
        f"{power:.6g}, and {limit}."
    )


def _named(problem: Specification) -> str:
    listed = zip(problem._terms, problem._statements)
    return " with ".join(repr(term) for term, statement in listed if statement.targets is not None)


def _percent(share: float, rounded: Callable[[float], int]) -> str:
    """To four digits, rounded in the direction that keeps the sentence true."""
    unit = 10.0 ** (math.floor(math.log10(share)) - 3) if share > 0 else 1
    return f"{100 * unit * rounded(share / unit):.4g}%"
