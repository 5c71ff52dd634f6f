"""Tells promising phases from poor ones, by moving many starts' phases and beams together.

It sees only a weighted sum of the rates under a total power, so its points only ever start a climb. At first
each signal must keep its power. A rate can then be negative, and has a slope where the optimum, silence, has
none.
"""

from collections import deque

import numpy as np

from cvxsec.methods.phases import Links, curvatures, quasi_newton_step
from cvxsec.methods.settings import Phases, Screening
from cvxsec.model.uncertainty import gaussian
from cvxsec.numerics.linalg import TINY, Array, energy, flatten
from cvxsec.rates.formula import Formula
from cvxsec.rates.terms import LogDetTerms


class PhaseScreen:
    """The links' nodes are in the formula's order, and the power is 1.

    `free` marks the entries (K, n_t, r) of the factors that may be used.
    """

    def __init__(self, links: Links, formula: Formula, weights: Array, free: Array) -> None:
        self.links, self.formula, self.weights, self.free = links, formula, weights, free
        self._nodes = 1.0 * (np.arange(len(links.direct))[:, None] == formula.listeners)

    def ranked(self, count: int, seed: int, *, keeps_shares: bool) -> tuple[Array, Array]:
        """The phases (count, M) that random starts lead to, and their values, from the best."""
        generator, elements = np.random.default_rng(seed), len(self.links.incident)
        phases = generator.uniform(0, 2 * np.pi, (count, elements))
        factors = gaussian(generator, (count, *self.free.shape)) * self.free
        # The first start gives every signal the same power. The others favour some.
        shares = generator.dirichlet(np.ones(len(self.free)), count) * (np.arange(count) > 0)[:, None]
        shares = (shares + Phases.LEAST_SHARE) * self.free.any(axis=(1, 2))
        shares = (shares / shares.sum(axis=1, keepdims=True))[:, :, None, None]
        for steps, held in zip(Phases.SCREENING_STEPS, (shares, shares if keeps_shares else None)):
            factors = factors * np.sqrt(shares / (energy(factors) + TINY)[:, :, None, None])
            point, values = self._climb(np.hstack([phases, flatten(factors, 3)]), held, steps)
            phases, factors = self._split(point)
        order = np.argsort(-values, kind="stable")
        return phases[order], values[order]

    def _split(self, point: Array) -> tuple[Array, Array]:
        elements = len(self.links.incident)
        return point[:, :elements], point[:, elements:].copy().view(complex).reshape(-1, *self.free.shape)

    def _climb(self, point: Array, shares: Array | None, steps: int) -> tuple[Array, Array]:
        """A step that loses is not taken, and that start's next one is shorter."""
        at, lengths = self._expand(point, shares), np.ones(len(point))
        pairs: deque[tuple[Array, Array, Array]] = deque(maxlen=Phases.SCREENING_MEMORY)
        for _ in range(steps):
            value, gradient, bends = at
            step = quasi_newton_step(gradient, 1 / bends, pairs)
            step *= (lengths / np.maximum(np.abs(step).max(axis=1) / Phases.LONGEST_TURN, 1))[:, None]
            tried = self._expand(point + step, shares)
            fall, gains = gradient - tried[1], tried[0] >= value
            product = np.vecdot(step, fall)
            pairs.append((step, fall, (product > TINY**0.25) / np.maximum(product, TINY**0.25)))
            point, lengths = point + gains[:, None] * step, np.where(gains, 1, lengths / 2)
            for kept, new in zip(at, tried):
                kept[gains] = new[gains]
        return point, at[0]

    def _expand(self, point: Array, shares: Array | None) -> tuple[Array, Array, Array]:
        """The value, its gradient, and a guess of its curvatures. The factors are scaled to their power."""
        formula, (phases, free) = self.formula, self._split(point)
        powers = energy(free)[:, :, None, None] + TINY
        scales = np.sqrt(1 / powers.sum(axis=1, keepdims=True) if shares is None else shares / powers)
        factors, channels = scales * free, self.links.gains(phases)[:, formula.listeners]
        at = (terms := LogDetTerms(channels, self.weights, formula.masks)).expand(factors)
        pieces = at.log_dets @ formula.mixing.T
        rates, on_pieces = formula.least(pieces), self.weights[formula.owners] + 0 * pieces
        if not formula.is_smooth:
            soft = np.exp(Screening.SHARPNESS * (rates[:, formula.owners] - pieces))
            on_pieces *= soft / (totals := formula.by_rate(soft))[:, formula.owners]
            rates = rates - np.log(totals) / Screening.SHARPNESS
        terms = LogDetTerms(channels, on_pieces @ formula.mixing, formula.masks)
        by_node = self._nodes @ terms.channel_gradients(factors).reshape(*channels.shape[:2], -1)
        pulls, ascent = self.links.pulls(phases, by_node), terms.pull_back(at, at.heard) * self.free
        radial = np.vecdot(flatten(ascent, 2), flatten(factors, 2))[:, :, None, None]
        radial = radial.sum(axis=1, keepdims=True) if shares is None else radial / (shares + TINY)
        slopes = flatten(2 * scales * (ascent - radial * factors), 3)
        bends = np.broadcast_to(Phases.BEAM_CURVATURE * terms.gross(at)[:, None] + TINY**0.25, slopes.shape)
        return rates @ self.weights, np.hstack([-pulls.imag, slopes]), np.hstack([curvatures(pulls), bends])
