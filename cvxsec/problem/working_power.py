"""The power limits under which `MinPower` is solved, or an objective of the user's own that has none.

A method needs a limit near the answer, for its scale. Designs above that limit are worse than the answer
anyway, so a bound under it holds for all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import is_refuted
from cvxsec.channels.nodes import unit_noise_gains
from cvxsec.channels.uncertainty import kind_of
from cvxsec.errors import CvxsecError, InfeasibleError, InvalidInputError, SolverFailedError
from cvxsec.methods.reach import Shortfall
from cvxsec.model.objectives import OwnObjective
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.numerics.linalg import Array, energy
from cvxsec.presolve.graph import floors
from cvxsec.problem import shortfalls
from cvxsec.problem.batches import Attempt
from cvxsec.problem.design import Start
from cvxsec.problem.prepare import is_bounded
from cvxsec.problem.specification import Specification

# A limit is this multiple of the power that is thought to be needed.
ROOM = 8.0
# The first guess leaves out the interference. Its limit is a power of the second number, so that draws share
# it.
_FIRST_ROOM, _FIRST_STEP = 24.0, 8.0
# An answer that uses less than this share of its limit is solved again under a closer one.
_WELL_SCALED = 1e-3
# With this share of its limit, the limit binds.
_ALL_USED = 1 - 1e-4
# More power is not tried once it can raise the bound by only this share of what the best design lacks.
_LEVELLED_OFF = 0.01
# The first rise of a limit that is too low. Each further rise is this much steeper.
_RISE = 16.0
# Without a limit of the user's, the targets are sought up to this SNR at the strongest node: 120 dB.
_MOST_SNR = 1e12


def first(attempt: Attempt) -> Attempt:
    is_free = isinstance(attempt.problem.form.objective, OwnObjective) and not is_bounded(
        attempt.problem.form
    )
    if attempt.power is not None or (attempt.problem.form.objective.traits.counts_rates and not is_free):
        return attempt
    return attempt._replace(power=next(working_powers(attempt.problem)))


def after_shortfall(attempt: Attempt, shortfall: Shortfall) -> Attempt | None:
    """With a higher limit, unless more power is proved not to meet the targets, or to add next to nothing."""
    to_gain = shortfall.bound_at_any_power - shortfall.bound if shortfall.bound < np.inf else np.inf
    if is_refuted(shortfall.bound_at_any_power, 1) or to_gain < _LEVELLED_OFF * (1 - shortfall.share):
        return None
    return _higher(attempt)


def after_failure(attempt: Attempt, is_late: bool) -> Any:
    """What follows where no design was found, if anything. A floor may be what a limit is too low for."""
    return attempt.fallback or (None if is_late else _higher(attempt))


def after_error(attempt: Attempt, error: CvxsecError, is_late: bool) -> Any:
    if not isinstance(error, InfeasibleError | SolverFailedError):
        return error
    return after_failure(attempt, is_late) or error


def is_settled(attempt: Attempt, shares: Array) -> Array:
    """Whether designs that use these shares of its working limit are sure to need no `after_design`."""
    most = min(_ALL_USED, (attempt.problem.power or np.inf) / (attempt.power or 1))
    return np.asarray((shares > _WELL_SCALED) & (shares < most) & (attempt.problem.power != 0))


def after_design(attempt: Attempt, found: Start, bound: float, is_late: bool) -> Attempt | CvxsecError | None:
    """Another attempt if the design uses far less than its limit, or more than the user allows."""
    assert found.factors is not None and attempt.power is not None
    power, limit = float(energy(found.factors, found.factors.ndim)), attempt.problem.power
    if (
        isinstance(objective := attempt.problem.form.objective, OwnObjective)
        and power > _ALL_USED * attempt.power
    ):
        return _higher(attempt._replace(is_last=False, start=found)) or InvalidInputError(
            f"{objective!r} is unbounded, or has no best design: it still gains from more power at "
            f"{power:.3g}. Give power=, or constraints that limit it."
        )
    if limit is not None and power > limit * (1 + PROMISED_FEASIBILITY):
        # The search may have missed a design that a start under the limit itself leads to.
        error = shortfalls.over_the_limit(attempt.problem, power, bound)
        is_sure = attempt.is_last or is_late or is_refuted(limit, bound)
        return error if is_sure else attempt._replace(start=found, power=limit, is_last=True, fallback=error)
    if attempt.is_last or is_late or not 0 < power < _WELL_SCALED * attempt.power:
        return None
    return attempt._replace(start=found, power=ROOM * power, is_last=True)


def _higher(attempt: Attempt) -> Attempt | None:
    if attempt.power is None or attempt.is_last:
        return None
    higher = next((x for x in working_powers(attempt.problem) if x > attempt.power), None)
    return None if higher is None else attempt._replace(power=higher)


def working_powers(problem: Specification) -> Iterator[float]:
    """Rising limits. The last is above the user's own, so that a near miss can say what power it takes."""
    are_caps = all(x.is_upper_limit for x in problem.form.statements)
    if (
        (targets := problem.form.targets) is None
        and are_caps
        and not (problem.form.rows or problem.form.objective.traits.counts_rates)
    ):
        raise InvalidInputError(
            "MinPower needs targets for the rates, or the answer is silence. Add cs.MinRates(targets), or "
            "another floor."
        )
    targets = np.zeros(len(problem.weights)) if targets is None else targets.clip(0)
    for term, nats in floors(problem.form.graph) if problem.model is None else ():
        targets[term.node : term.node + 1] = np.maximum(targets[term.node : term.node + 1], nats)
    amplitudes = np.linalg.svd(unit_noise_gains(problem.channel.typical()), compute_uv=False)
    gains = amplitudes.reshape(len(amplitudes), -1, amplitudes.shape[-1]).max(axis=1) ** 2
    for place, node in problem.form.uncertain.items():
        gains[place] += getattr(kind_of(node), "variance", 0) * node.shape[-1]
    gains = gains[: len(gains) if problem.form.graph.terms else problem.channel.first_listener]
    carriers, strongest = max(problem.form.carriers, default=1), float(gains.max()) or 1.0
    top = carriers * _MOST_SNR / strongest
    top = top if problem.power is None else min(top, 2 * problem.power)
    room = _FIRST_ROOM
    if problem.model is None:
        gains = gains[: len(targets)]
    else:
        # One rate may have to reach many receivers. A limit far above the need makes for poorer starts.
        room = max(room, ROOM * len(problem.channel.receivers) / len(targets))
        gains = np.broadcast_to(gains.max(axis=0), (len(targets), gains.shape[1]))
    # What each rate takes alone and unheard, with equal power on the number of streams that needs least.
    streams = np.arange(1, gains.shape[1] + 1)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        mean_gains = np.exp(np.cumsum(np.log(gains), axis=1) / streams)
        alone = np.where(targets[:, None] > 0, streams * np.expm1(targets[:, None] / streams) / mean_gains, 0)
    power, rise = room * carriers * (float(alone.min(axis=1).sum()) or 1 / strongest), _RISE
    power = _FIRST_STEP ** np.ceil(np.log2(power) / np.log2(_FIRST_STEP))
    while power < top:
        yield float(power)
        power, rise = power * rise, rise * _RISE
    yield top
