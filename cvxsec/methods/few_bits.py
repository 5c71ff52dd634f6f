"""Moves of single elements of a surface, among the few phases that each can take."""

import numpy as np

from cvxsec.methods import settings
from cvxsec.methods.phases import Links
from cvxsec.methods.settings import Phases
from cvxsec.numerics.linalg import Array, side_by_side
from cvxsec.rates.formula import Formula
from cvxsec.rates.terms import whiten


class Moves:
    """What turning one element does to on_rates . R at fixed factors (K, n_t, r). It is a rank-one change.

    The links' nodes and the factors are in the formula's order.
    """

    def __init__(self, links: Links, formula: Formula, on_rates: Array, factors: Array, bits: int) -> None:
        self.links, self.formula, self.on_rates = links, formula, on_rates
        self.wide = side_by_side(factors)
        self.masks = formula.masks.repeat(factors.shape[-1], axis=1)[:, self.wide.any(axis=0)]
        self.wide = self.wide[:, self.wide.any(axis=0)]
        self.reflected, self.incident = links.reflected[formula.listeners], links.incident @ self.wide
        steps = np.arange(-Phases.MOST_STEPS_EACH_WAY, Phases.MOST_STEPS_EACH_WAY + 1)
        # The first turn is none.
        self.turns = 2 * np.pi / 2**bits * np.unique(steps % 2**bits)

    def one_pass(self, phases: Array) -> Array:
        """Give each element in turn its best phase."""
        phases, heard = phases.copy(), self._heard(phases)
        for element in range(len(phases)):
            options = self._options(heard, phases, element)
            values = self._values(options)
            if values[best := int(values.argmax())] > values[0] + settings.SAME_VALUE * abs(values[0]):
                heard = options[best]
                phases[element] += self.turns[best]
        return phases

    def least_harmful(self, phases: Array, count: int) -> list[Array]:
        """The phases after each of the best single moves. Other covariances may make up for their loss."""
        heard = self._heard(phases)
        values = np.array([self._values(self._options(heard, phases, m))[1:] for m in range(len(phases))])
        elements, turns = np.unravel_index(np.argsort(-values, axis=None)[:count], values.shape)
        return [phases + self.turns[1 + t] * (np.arange(len(phases)) == m) for m, t in zip(elements, turns)]

    def _heard(self, phases: Array) -> Array:
        return self.links.gains(phases)[self.formula.listeners] @ self.wide

    def _options(self, heard: Array, phases: Array, element: int) -> Array:
        changes = np.exp(1j * phases[element]) * (np.exp(1j * self.turns) - 1)
        return heard + changes[:, None, None, None] * (
            self.reflected[:, :, element, None] * self.incident[element]
        )

    def _values(self, heard: Array) -> Array:
        log_dets = whiten(heard * self.masks[:, None, :])[0]
        return self.formula.least(log_dets @ self.formula.mixing.T) @ self.on_rates
