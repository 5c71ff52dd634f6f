"""An exact problem that stands for an uncertain one, and grows by cuts.

A cut gives each uncertain information of a piece a distribution over channels: a ball's worst channel, all of
a fading node's samples, or the worst of them. With those means in it, the piece is one more of its rate's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.methods.settings import Cuts
from cvxsec.model.uncertainty import Fading, Uncertain, draws_in_outage, gaussian
from cvxsec.numerics.linalg import Array, gram, matrix_power, stack_padded
from cvxsec.presolve.instance import Instance
from cvxsec.rates.formula import Formula
from cvxsec.rates.uncertain import Side, in_balls, level, on_samples, pieces_of, sides_at


class Examination(NamedTuple):
    """A design under the uncertainty."""

    rates: Array  # as they would be reported, but on the design's own samples
    pieces: Array  # under the cuts
    cuts: dict[Side, Array]  # a ball's worst channel, or the numbers of equally likely samples
    gross: float  # the largest uncertain information


class Scenarios:
    """`is_coarse` takes few samples, which are enough to tell local optima apart.

    `on_levels` is for an outage on a user's own draws. The worst of them at the first design are given up,
    and each cut is the worst of the rest. So the level itself can only improve on that design's.
    """

    def __init__(self, instance: Instance, seed: int, *, is_coarse: bool, on_levels: bool = False) -> None:
        assert instance.uncertainty is not None
        self.centre, self.uncertainty = replace(instance, uncertainty=None), instance.uncertainty
        self.samples = {
            place: _design_samples(node, np.random.default_rng([seed, number]), is_coarse)
            for place, (node, number) in self.uncertainty.nodes.items()
            if isinstance(node, Fading)
        }
        self.worst: dict[int, list[Array]] = {x: [] for x in self.uncertainty.nodes if x not in self.samples}
        self.pieces: list[tuple[int, dict[int, Array]]] = []  # an original piece, and its informations' cuts
        self.tails: dict[Side, int] = {}
        self.on_levels, self.given_up = on_levels, dict[Side, Array]()

    @property
    def formula(self) -> Formula:
        """The centre's, in the encoding order that was chosen last. A cut is a case in any order."""
        formula, orders = self.centre.formula, self.centre.orders
        return formula if orders is None else formula.in_order(orders[0])

    def has_own_level(self, place: int) -> bool:
        """Whether a node's samples are all of a user's draws, at an outage."""
        node = self.uncertainty.nodes[place].node
        return isinstance(node, Fading) and node.outage is not None and self.samples[place] is node.draws

    def examine(self, factors: Array) -> Examination:
        formula, factors = self.formula, self.uncertainty.basis @ factors[0]
        answers = in_balls(formula, self.uncertainty.nodes, factors)
        reported = {side: x.guarantee for side, x in answers.items()}
        cut = {side: x.information for side, x in answers.items()}
        cuts = {side: x.channel for side, x in answers.items()}
        for place, samples in self.samples.items():
            node, sides = self.uncertainty.nodes[place].node, sides_at(formula, place)
            assert isinstance(node, Fading)
            for (i, side), values in zip(
                sides, on_samples(formula, sides, samples, factors) if sides else ()
            ):
                reported[i, side], worst = level(values, side, node.outage)[0], np.arange(len(values))
                if node.outage is not None:
                    worst = self._worst_samples(place, (i, side), side * values, node.outage)
                cut[i, side], cuts[i, side] = values[worst].mean(), worst
        exact = formula.informations(self.uncertainty.centres, factors)
        return Examination(
            formula.least(pieces_of(formula, exact, reported)),
            pieces_of(formula, exact, cut),
            cuts,
            max(cut.values(), default=0.0),
        )

    def _worst_samples(self, place: int, side: Side, badness: Array, outage: float) -> Array:
        ranked, beyond = np.argsort(-badness, kind="stable"), draws_in_outage(outage, len(badness))
        if self.on_levels and self.has_own_level(place):
            return ranked[~np.isin(ranked, self.given_up.setdefault(side, ranked[:beyond]))][:1]
        if side not in self.tails:
            self.tails[side] = _tail(badness[ranked], badness[ranked[beyond]], outage)
        return ranked[: self.tails[side]]

    def add(self, examination: Examination, pieces: Array) -> None:
        """Cut these pieces, given by a boolean mask."""
        formula, numbers = self.centre.formula, {}
        for piece in np.flatnonzero(pieces).tolist():
            own = {}
            for i in np.flatnonzero(formula.pieces[piece]).tolist():
                side, place = (i, -int(np.sign(formula.pieces[piece, i]))), int(formula.nodes[i])
                if place in self.worst and side not in numbers:
                    numbers[side] = np.array([len(self.worst[place])])
                    self.worst[place].append(examination.cuts[side])
                if side in examination.cuts:
                    own[i] = numbers.get(side, examination.cuts[side])
            self.pieces.append((piece, own))

    def carried_over(self, shares: Array, count: int) -> Array:
        """The shares of the instance that had the first `count` cuts, for today's. New cuts get none."""
        before, now = (
            np.argsort([piece for piece, _ in x], kind="stable") for x in (self.pieces[:count], self.pieces)
        )
        by_cut = np.zeros((shares.shape[1] // count, len(now)))
        by_cut[:, before] = shares.reshape(-1, count)
        return by_cut[:, now].reshape(1, -1)

    def instance(self, targets: Array | None) -> Instance:
        """The cuts so far. Each channel in one is a node, after the exact ones."""
        formula, listed = self.centre.formula, sorted(self.pieces, key=lambda x: x[0])
        originals = formula.pieces[[piece for piece, _ in listed]]
        exact = np.flatnonzero(~np.isin(formula.nodes, list(self.uncertainty.nodes)))
        informations, nodes, columns = [exact], [formula.nodes[exact]], [originals[:, exact]]
        channels, chances = list(self.centre.gains[0]), [np.ones(self.centre.gains.shape[1])]
        for place, pool in (self.samples | self.worst).items():
            cuts = {
                i: [(row, own[i]) for row, (_, own) in enumerate(listed) if i in own]
                for i, _ in sides_at(formula, place)
            }
            if not cuts:
                continue
            by_information = {i: np.unique(np.concatenate([x for _, x in own])) for i, own in cuts.items()}
            used = np.unique(np.concatenate(list(by_information.values())))
            for i, numbers in by_information.items():
                columns.append(np.zeros((len(listed), len(numbers))))
                for row, cut in cuts[i]:
                    columns[-1][row, np.searchsorted(numbers, cut)] = originals[row, i] / len(cut)
                informations.append(np.full(len(numbers), i))
                nodes.append(len(channels) + np.searchsorted(used, numbers))
            channels += list(np.asarray(pool)[used] @ self.uncertainty.basis)
            chances.append(np.full(len(used), 1 / len(used)))
        of, owners = np.concatenate(informations), formula.owners[[piece for piece, _ in listed]]
        whole = Formula(
            np.concatenate(nodes),
            formula.wanted[of],
            formula.interference[of],
            np.hstack(columns),
            owners,
            chances=np.concatenate(chances),
            ordered=None if formula.ordered is None else formula.ordered[of],
        )
        goal = self.centre.goal and replace(self.centre.goal, targets=targets)
        return replace(
            self.centre, gains=stack_padded(channels).astype(complex)[None], formula=whole, goal=goal
        )


def most_scenarios(node: Uncertain) -> int:
    """About how many channels may come to stand for a node."""
    if not isinstance(node, Fading):
        return Cuts.WHOLE_SOLVES * Cuts.QUICK_ROUNDS
    if node.draws is not None:
        return min(len(node.draws), Cuts.MOST_DRAWS)
    for_mean = min(max(Cuts.SAMPLES, Cuts.SAMPLES_AN_ANTENNA * node.shape[1]), Cuts.MOST_DRAWS)
    return for_mean if node.outage is None else Cuts.MOST_DRAWS


def _design_samples(node: Fading, generator: np.random.Generator, is_coarse: bool) -> Array:
    if node.outage is None:
        count = Cuts.COARSE_SAMPLES if is_coarse else most_scenarios(node)
    else:
        beyond = Cuts.COARSE_IN_OUTAGE if is_coarse else Cuts.IN_OUTAGE
        count = int(min(beyond / min(node.outage, 1 - node.outage), Cuts.MOST_NUMBERS / node.mean.size))
    if node.draws is not None:
        return node.draws if count >= len(node.draws) else generator.choice(node.draws, count, replace=False)
    white = gaussian(generator, (max(count, 2 * node.shape[1]), *node.shape))
    # A design would exploit the samples' chance mean and correlation, so those are taken out.
    white = white - white.mean(axis=0)
    rows = white.reshape(-1, node.shape[1])
    return node.coloured(white @ matrix_power(gram(rows) / len(rows), -0.5))


def _tail(ranked: Array, at_outage: float, outage: float) -> int:
    """How many of the values, which fall from the worst, have the level at the outage as their mean.

    That mean (a conditional value at risk) is convex in the values and rests on many samples, as the level
    itself does not. It moves as the level does when the values shift or stretch together.
    """
    if ranked[0] == ranked[-1]:
        # That is the share for an exponential tail.
        return int(np.clip(np.e * outage * len(ranked), 1, len(ranked)))
    return max(1, int(np.sum(np.cumsum(ranked - at_outage) >= 0)))
