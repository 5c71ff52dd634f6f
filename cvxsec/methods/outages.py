"""What stands for the level at an outage while the engine designs.

A level rests on the few samples beside it, and a design on it would only fit those. The mean of the worst
tail, a conditional value at risk, is convex in the informations and rests on many. With the tail that has the
level as its mean, it moves as the level does when the informations shift or stretch together.

At one antenna under Gaussian fading the engine has a saddlepoint approximation in its place, which is matched
to the exact level in the same way.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxsec.channels.uncertainty import Fading, draws_in_outage
from cvxsec.numerics.linalg import Array, side_by_side
from cvxsec.presolve.groups import usual_tail
from cvxsec.presolve.instance import Instance
from cvxsec.rates.carriers import by_carrier
from cvxsec.rates.outages import saddlepoint_scores
from cvxsec.rates.terms import apply_stack
from cvxsec.rates.uncertain import Side, on_samples, questions_of_levels, sides_at


def with_tails(instance: Instance, factors: Array) -> Instance:
    """With the tails and the scores that suit these factors."""
    assert instance.uncertainty is not None
    tails = {}
    for side, fading, badness in _on_design_samples(instance, factors):
        ranked, outage = -np.sort(-badness, axis=1), fading.outage or 0
        level = ranked[:, draws_in_outage(outage, ranked.shape[1]), None]
        matched = np.maximum((np.cumsum(ranked - level, axis=1) >= 0).sum(axis=1), 1)
        tails[side] = np.where(ranked[:, 0] > ranked[:, -1], matched, usual_tail(outage, ranked.shape[1]))
    return replace(
        instance, uncertainty=replace(instance.uncertainty, tails=tails, scores=_scores(instance, factors))
    )


def _scores(instance: Instance, factors: Array) -> dict[Side, Array]:
    assert instance.uncertainty is not None
    scores, numbers = dict[Side, Array](), instance.uncertainty.numbers
    for row, own in enumerate(instance.uncertainty.basis @ by_carrier(factors, instance.carriers)):
        asked = questions_of_levels(
            instance.formula_of(row), instance.plain[row], numbers, own, instance.self_noise
        )
        for (c, i, side), score in zip(asked, saddlepoint_scores(list(asked.values()))):
            scores.setdefault((i, side), np.full((instance.batch, instance.carriers), np.nan))[row, c] = score
    return scores


def on_levels(instance: Instance, factors: Array) -> Instance | None:
    """Where the samples are all of a user's draws, the level itself is the aim. None, for no such node.

    The worst draws at these factors are given up, and the worst of the rest counts. So the level only gains.
    """
    assert instance.uncertainty is not None
    tails, given_up = dict(instance.uncertainty.tails), {}
    for side, fading, badness in _on_design_samples(instance, factors, only_draws=True):
        if fading.draws is not None and len(fading.draws) == badness.shape[1]:
            ranks = np.argsort(np.argsort(-badness, axis=1, kind="stable"), axis=1)
            given_up[side] = ranks < draws_in_outage(fading.outage or 0, badness.shape[1])
            tails[side] = np.ones(instance.batch, int)
    uncertainty = replace(instance.uncertainty, tails=tails, given_up=given_up)
    return replace(instance, uncertainty=uncertainty) if given_up else None


def _on_design_samples(
    instance: Instance, factors: Array, *, only_draws: bool = False
) -> Iterator[tuple[Side, Fading, Array]]:
    """For each information at an outage, how bad it is at each sample: (B, samples)."""
    assert instance.uncertainty is not None
    for place, fading in instance.uncertainty.kinds.items():
        if not isinstance(fading, Fading) or fading.outage is None or (only_draws and fading.draws is None):
            continue
        # Slots share one tail, so they keep the usual one.
        if instance.carriers > 1 or instance.uncertainty.is_gaussian(place):
            continue
        sides = sides_at(instance.leaves, place)
        errors, of_link = instance.uncertainty.samples(place)
        errors, of_link = errors[:, :, 0], None if of_link is None else of_link[:, :, 0]
        if instance.maps and instance.parameters is not None:
            samples = zip(errors, [None] * instance.batch if of_link is None else of_link)
            each = zip(instance.maps, instance.parameters, samples)
            errors = np.array([x.errors_at(u, place, instance.uncertainty, drawn) for x, u, drawn in each])
        channels = instance.gains[:, place, None, : fading.shape[0]] + errors
        heard = apply_stack(channels, side_by_side(factors))
        values = [on_samples(instance.formula_of(row), sides, x) for row, x in enumerate(heard) if sides]
        for side, own in zip(sides, np.swapaxes(values, 0, 1) if sides else ()):
            yield side, fading, side[1] * own
