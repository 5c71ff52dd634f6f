"""The rates that are reported where some nodes are not known exactly."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cvxsec.channels.nodes import Nodes, uncertain_nodes, unit_noise_gains
from cvxsec.channels.uncertainty import (
    CHUNK_NUMBERS,
    Ball,
    Fading,
    Uncertain,
    draws_in_outage,
    error_root,
    gaussian,
    has_exact_level,
    is_uncertain,
    on_each_carrier,
)
from cvxsec.channels.whitening import whitened_node
from cvxsec.model.leaves import Measure
from cvxsec.numerics.linalg import Array, log_det_of_identity_plus, side_by_side, squared, widen
from cvxsec.rates.balls import Question, guarantees
from cvxsec.rates.formula import Formula
from cvxsec.rates.outages import levels
from cvxsec.rates.self_noise import SelfNoise, antenna_projectors
from cvxsec.rates.streams import over_streams
from cvxsec.rates.terms import apply_stack, whiten

Side = tuple[int, int]  # an information, and 1 if a high value is bad or -1 if a low one is
# Fresh samples: at least the first, and as many as put the second number beyond the level, up to the third.
# Each gives standard errors of about 0.01 nats.
_LEAST_FRESH, _FRESH_IN_OUTAGE, _MOST_FRESH = 2**16, 16_000, 2**22
# Slots share those, and each keeps so many beyond its level: a level from fewer is biased.
_LEAST_IN_OUTAGE = 400
# A design never sees the samples of this seed.
_FRESH_SEED = 20_260_101
# The most entries that are kept for the next design, since drawing them is half of the work.
_KEPT_NUMBERS = 3_000_000


class Reported(NamedTuple):
    rates: Array
    errors: Array  # standard errors


class Located(NamedTuple):
    """An uncertain node at unit noise, with its number in the user's channel, which seeds its samples."""

    node: Uncertain
    number: int


def sides_at(formula: Formula, node: int) -> list[Side]:
    """The informations at a node, on each side on which some piece takes them."""
    own = np.flatnonzero(formula.nodes == node).tolist()
    return [(i, side) for i in own for side in (1, -1) if (side * formula.pieces[:, i] < 0).any()]


def on_samples(formula: Formula, sides: list[Side], heard: Array) -> Array:
    """These informations of one node, from what it hears (N, m, K r) of the factors: shape (sides, N)."""
    own = [i for i, _ in sides]
    if formula.measures is not None:
        return over_streams(
            formula.measures[own], heard[:, None], formula.wanted[own], formula.interference[own]
        ).T
    sets = np.vstack([formula.wanted[own] | formula.interference[own], formula.interference[own]])
    masks, places = np.unique(sets, axis=0, return_inverse=True)
    masks = masks.repeat(heard.shape[-1] // formula.signals, axis=1)
    if heard.shape[-2] == 1:
        log_dets = np.log1p(masks @ squared(heard[:, 0]).T)
    else:
        log_dets = np.array([log_det_of_identity_plus(heard * mask) for mask in masks])
    with_wanted, without = places.reshape(2, -1)
    return np.asarray(log_dets[with_wanted] - log_dets[without])


def level(values: Array, side: int, outage: float | None) -> tuple[float, float]:
    """The mean of equally likely values, or their level at an outage; and its standard error."""
    count = len(values)
    if outage is None:
        return float(values.mean()), float(values.std() / np.sqrt(count))
    rank, spread = draws_in_outage(outage, count), round(np.sqrt(count * outage * (1 - outage)))
    # The rank of the true level is binomial, so the values that far on each side show the error.
    ranks = np.clip([rank - spread, rank, rank + spread], 0, count - 1)
    worse, found, better = np.partition(-side * values, ranks)[ranks].tolist()
    return -side * found + 0.0, (better - worse) / 2


def located(channel: Nodes, numbers: Sequence[int]) -> dict[int, Located]:
    """The uncertain ones among these nodes of a plain channel, by their places in the list."""
    uncertain = uncertain_nodes(channel)
    return {i: Located(uncertain[k], k) for i, k in enumerate(numbers) if k in uncertain}


def on_bad_sides(
    formula: Formula,
    channel: Nodes,
    numbers: Sequence[int],
    factors: Array,
    self_noise: SelfNoise | None = None,
) -> tuple[dict[int, Array], Array]:
    """The informations by side, and their standard errors, each (carriers, I).

    A `Ball` gives a guarantee. A Gaussian `Fading` gives figures from fresh samples, unless it has an exact
    level. `numbers` lists the formula's nodes in the plain channel. The factors are
    (carriers or 1, K, n_t, r).
    """
    gains = _gains(channel, numbers)
    exact = (
        formula.informations(gains, factors)
        if self_noise is None
        else self_noise.informations(
            formula, gains[None], factors[None], np.eye(channel.n_transmit), [channel]
        )[0]
    )
    by_side, errors = {1: exact.copy(), -1: exact.copy()}, np.zeros_like(exact)
    questions: dict[tuple[int, int, int], Question] = {}
    for own in _by_carrier(formula, channel, numbers, gains, factors, self_noise):
        node, c, sides, added = own.node, own.carrier, own.sides, own.added
        if isinstance(node, Ball) or has_exact_level(node):
            questions |= own.questions(formula, factors[c])
            continue
        columns = np.hstack([side_by_side(factors[c]), *([added.sent] if added else [])])
        chunks = _fresh(node, columns, len(gains), (own.number, c) if c else (own.number,))
        each = [(added.on_samples if added else on_samples)(formula, sides, x) for x in chunks]
        for (i, side), values in zip(sides, np.hstack(each)):
            by_side[side][c, i], error = level(values, side, node.outage)
            errors[c, i] = max(errors[c, i], error * (node.draws is None))
    for kind, answers in (Ball, guarantees), (Fading, levels):
        asked = {key: x for key, x in questions.items() if isinstance(x.node, kind)}
        for (c, i, side), answer in zip(asked, answers(list(asked.values()))):
            by_side[side][c, i] = answer
    return by_side, errors


def questions_of_levels(
    formula: Formula, channel: Nodes, numbers: Sequence[int], factors: Array, self_noise: SelfNoise | None
) -> dict[tuple[int, int, int], Question]:
    """For the arguments of `on_bad_sides`: those about exact levels, by carrier, information and side."""
    uncertain = _by_carrier(formula, channel, numbers, _gains(channel, numbers), factors, self_noise)
    each = (x for x in uncertain if has_exact_level(x.node))
    return {key: x for own in each for key, x in own.questions(formula, factors[own.carrier]).items()}


def _gains(channel: Nodes, numbers: Sequence[int]) -> Array:
    """(carriers or 1, nodes, m, n_t)."""
    gains = unit_noise_gains(channel)[list(numbers)]
    return gains.swapaxes(0, 1) if gains.ndim > 3 else gains[None]


class _OnCarrier(NamedTuple):
    """A node that is uncertain on this carrier."""

    node: Any
    number: int
    carrier: int
    sides: list[Side]
    added: "_Added | None"

    def questions(self, formula: Formula, factors: Array) -> dict[tuple[int, int, int], Question]:
        found = {}
        for i, side in self.sides:
            measure = 0 if formula.measures is None else formula.measures[i]
            question = Question(self.node, factors, formula.wanted[i], formula.interference[i], side, measure)
            found[self.carrier, i, side] = self.added.around(question) if self.added else question
        return found


def _by_carrier(
    formula: Formula,
    channel: Nodes,
    numbers: Sequence[int],
    gains: Array,
    factors: Array,
    self_noise: SelfNoise | None,
) -> Iterator[_OnCarrier]:
    for place, (node, number) in located(channel, numbers).items():
        sides, height = sides_at(formula, place), node.shape[-2]
        for c, own in enumerate(on_each_carrier(node) if sides else ()):
            added = None
            if self_noise is not None and self_noise.is_at(place):
                antennas = antenna_projectors([channel], place, height)[0]
                echoes = self_noise.echoes(place, gains[c], side_by_side(factors[c]))[:height]
                added = _Added(
                    self_noise, place, self_noise.sent(factors[c]), echoes, antennas[c % len(antennas)]
                )
            if isinstance(own, Ball) or is_uncertain(own):
                yield _OnCarrier(own, number, c, sides, added)


class _Added(NamedTuple):
    """What a design adds to the noise at one uncertain node, on one carrier."""

    self_noise: SelfNoise
    node: int
    sent: Array
    echoes: Array
    antennas: Array

    def around(self, question: Question) -> Question:
        """The distortion is more interference. A node that adds some of its own has one antenna."""
        if question.measure == Measure.POWER:
            return question
        node, factors, wanted, interference, *_ = question
        width, share = max(factors.shape[-1], self.sent.shape[-1]), self.self_noise.receive[self.node]
        factors, sent = widen(factors, width), widen(self.sent[None], width)
        more = np.concatenate([np.sqrt(1 + share) * sent, *[np.sqrt(share) * factors] * bool(share)])
        return question._replace(
            node=whitened_node(whiten(self.echoes)[1], node) if self.echoes.size else node,
            factors=np.concatenate([factors, more]),
            wanted=np.pad(wanted, (0, len(more))),
            interference=np.pad(interference, (0, len(more)), constant_values=True),
        )

    def on_samples(self, formula: Formula, sides: list[Side], heard: Array) -> Array:
        """The last columns are what the node hears of the transmit distortion."""
        signals, sent = np.split(heard, [heard.shape[-1] - self.sent.shape[-1]], axis=-1)
        white = self.self_noise.whitener(self.node, signals, sent, self.echoes, self.antennas) @ signals
        found = on_samples(formula, sides, white)
        assert formula.measures is not None
        if (is_power := formula.measures[[i for i, _ in sides]] == Measure.POWER).any():
            found[is_power] = on_samples(formula, sides, signals)[is_power]
        return found


def reported_rates(formula: Formula, channel: Nodes, numbers: Sequence[int], factors: Array) -> Reported:
    """For the arguments of `on_bad_sides`."""
    assert not formula.remainders
    by_side, errors = on_bad_sides(formula, channel, numbers, factors)
    # One node's errors on a carrier come from the same samples, so they may all point one way.
    by_node = errors * (formula.nodes == np.unique(formula.nodes)[:, None, None])
    variances = ((by_node @ np.abs(formula.pieces).T / len(errors)) ** 2).sum(axis=(0, 1))
    low, high = by_side[-1].mean(axis=0), by_side[1].mean(axis=0)
    pieces = np.maximum(formula.pieces, 0) @ low + np.minimum(formula.pieces, 0) @ high
    rates = formula.least(pieces)
    is_least = pieces == rates[formula.owners]
    return Reported(rates, np.sqrt(np.maximum.reduceat(variances * is_least, formula.firsts)))


def _fresh(node: Fading, columns: Array, carriers: int, key: tuple[int, ...]) -> Iterator[Array]:
    """What the node hears of the columns at all its draws, or at Gaussian samples; a few at a time."""
    size = max(1, CHUNK_NUMBERS // node.mean.size)
    if node.draws is not None:
        yield from (apply_stack(node.draws[i : i + size], columns) for i in range(0, len(node.draws), size))
        return
    rarer = 1 if node.outage is None else min(node.outage, 1 - node.outage)
    count = -(-int(np.clip(_FRESH_IN_OUTAGE / rarer, _LEAST_FRESH, _MOST_FRESH)) // carriers)
    count = count if node.outage is None else max(count, int(min(_LEAST_IN_OUTAGE / rarer, _MOST_FRESH)))
    draw = _kept_white if count * node.mean.size <= _KEPT_NUMBERS else _white
    mean, scattering = node.mean @ columns, np.sqrt(node.variance) * error_root(node, columns)
    for white in draw(node.shape, count, size, key):
        yield mean + node.mixed(apply_stack(white, scattering))


def _white(shape: tuple[int, ...], count: int, size: int, key: tuple[int, ...]) -> Iterator[Array]:
    generator = np.random.default_rng([_FRESH_SEED, *key])
    return (gaussian(generator, (min(size, count - first), *shape)) for first in range(0, count, size))


@lru_cache(maxsize=1)
def _kept_white(*arguments: Any) -> list[Array]:
    return list(_white(*arguments))
