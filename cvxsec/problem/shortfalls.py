"""The errors for rates that are out of reach. Each says what was proved, and what was only not found."""

import math
from collections.abc import Callable, Sequence

from cvxsec.certificates.verdict import is_refuted
from cvxsec.errors import CvxsecError, InfeasibleError, SolverFailedError
from cvxsec.form.limits import LimitKind
from cvxsec.methods.reach import Shortfall
from cvxsec.problem.specification import Specification


def of(
    problem: Specification,
    shortfall: Shortfall,
    power: float | None,
    limits: Sequence[str],
    *,
    was_cut_short: bool,
) -> CvxsecError:
    """`power` is the working limit, if there was one. `limits` bind at the best design."""
    bound, power = shortfall.bound, problem.power if power is None else power
    if is_refuted(shortfall.bound_at_any_power, 1):
        bound, power = shortfall.bound_at_any_power, math.inf
    return out_of_reach(problem, shortfall.share, bound, power, limits, was_cut_short=was_cut_short)


def out_of_reach(
    problem: Specification,
    share: float,
    bound: float,
    power: float | None,
    limits: Sequence[str] = (),
    *,
    was_cut_short: bool,
) -> CvxsecError:
    """`share` of the targets was reached and `bound` cannot be passed, under the limit `power`."""
    targets = problem.form.targets
    has_targets = targets is not None and (targets > 0).any()
    is_proved = bool(is_refuted(bound, 1.0 * has_targets))
    if was_cut_short and not is_proved:
        return SolverFailedError(
            "time_limit was reached before the rates that are needed were met or ruled out. Raise it."
        )
    if not has_targets or (share >= 1 and problem.form.objective.traits.needs_positive_rates):
        cause = "an eavesdropper hears too well" if problem.channel.eavesdroppers else "cannot be reached"
        verdict = "That is proved out of reach" if is_proved else "No design was found that gives them one"
        return InfeasibleError(
            f"{problem.objective!r} needs a positive rate for each receiver with a weight. {verdict}. "
            f"Give the weight 0 to a receiver that {cause}."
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
            f"{found} {_advice(problem, limits, power)}"
        )
    if bound <= 0:
        return InfeasibleError(
            f"{_named(problem)} is proved out of reach: a receiver with a target can have no positive rate, "
            f"since it hears {'no better than an eavesdropper, or ' * bool(problem.channel.eavesdroppers)}"
            "nothing that the limits let out. Set its target to 0."
        )
    return InfeasibleError(
        f"{_named(problem)} is proved out of reach{where}: no design and no time sharing reaches more than "
        f"{_percent(bound, math.ceil)} of all the targets at once.{found} {_advice(problem, limits, power)}"
    )


def _advice(problem: Specification, limits: Sequence[str], power: float | None) -> str:
    advice = "Lower the targets"
    if limits and power != math.inf:
        advice = f"The limits that bind there are {'; '.join(limits)}. Loosen those, or lower the targets"
    if problem.channel.eavesdroppers:
        return f"{advice}: secrecy rates can level off, so more power may not help."
    is_disturbed = problem.precoding != "dpc" or problem.model is not None
    return advice + (": interference makes the rates level off." if is_disturbed and not limits else ".")


def over_the_limit(problem: Specification, power: float, bound: float) -> InfeasibleError:
    """For a least power that is above the problem's own limit."""
    name, limit = (
        " with ".join(repr(x) for x in problem.form.terms if x.is_in_algebra) or "the constraints",
        f"the limit is {problem.power:.6g}",
    )
    if is_refuted(problem.power, bound) and bound > 0:
        return InfeasibleError(
            f"{name} is proved out of reach: it takes a power of at least {bound:.6g}, and {limit}."
        )
    return InfeasibleError(
        f"No design was found that meets {name}, though no bound rules one out. The least power found is "
        f"{power:.6g}, and {limit}."
    )


def _named(problem: Specification) -> str:
    floors = {x.position: repr(x.term) for x in problem.form.of_kind(LimitKind.FLOOR)}
    return " with ".join(floors.values())


def _percent(share: float, rounded: Callable[[float], int]) -> str:
    """To four digits, rounded in the direction that keeps the sentence true."""
    unit = 10.0 ** (math.floor(math.log10(share)) - 3) if share > 0 else 1
    return f"{100 * unit * rounded(share / unit):.4g}%"
