"""Tells promising phases from poor ones, by moving many starts' phases and beams together.

It sees only a weighted sum of the rates under a total power, so its points only ever start a climb. At first
each signal must keep its power. A rate can then be negative, and has a slope where the optimum, silence, has
none.
"""

import time
from collections import deque

import numpy as np

from cvxsec.methods.phases import Links, curvatures, quasi_newton_step
from cvxsec.methods.settings import Phases
from cvxsec.model.uncertainty import gaussian
from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, flatten, side_by_side, split_blocks
from cvxsec.rates.formula import Formula
from cvxsec.rates.terms import LogDetTerms


class PhaseScreen:
    """The links' nodes are in the formula's order, and the power is 1.

    `free` marks the entries (K, n_t, r) of the factors that may be used.
    """

    def __init__(self, links: Links, formula: Formula, weights: Array, free: Array, deadline: float) -> None:
        self.links, self.formula, self.weights, self.free = links, formula, weights, free
        self.deadline = deadline
        self._nodes = 1.0 * (np.arange(len(links.direct))[:, None] == formula.listeners)

    def ranked(self, count: int, finalists: int, seed: int, *, keeps_shares: bool) -> Array:
        """The best few phases (at most `finalists`, M) that `count` random starts lead to."""
        generator, elements = np.random.default_rng(seed), len(self.links.incident)
        phases = generator.uniform(0, 2 * np.pi, (count, elements))
        factors = gaussian(generator, (count, *self.free.shape)) * self.free
        # The first start gives every signal the same power. The others favour some.
        shares = generator.dirichlet(np.ones(len(self.free)), count) * (np.arange(count) > 0)[:, None]
        shares = (shares + Phases.LEAST_SHARE) * self.free.any(axis=(1, 2))
        shares = (shares / shares.sum(axis=1, keepdims=True))[:, :, None, None]
        factors = factors * np.sqrt(shares / (energy(factors) + TINY)[:, :, None, None])
        held, free, final = Phases.SCREENING_STEPS
        phases, factors = self._split(self._climb(np.hstack([phases, flatten(factors, 3)]), shares, held)[0])
        factors = factors * np.sqrt(shares / (energy(factors) + TINY)[:, :, None, None])
        point = np.hstack([phases, flatten(factors, 3)])
        for steps, most in (free, Phases.FINALISTS), (final, finalists):
            point, values = self._climb(point, shares if keeps_shares else None, steps)
            order = np.argsort(-values, kind="stable")
            is_new = np.diff(values[order], prepend=np.inf) < -Phases.SAME_START * np.abs(values[order])
            point, shares = (x[order[is_new][:most]] for x in (point, shares))
        return self._split(point)[0]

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
            is_done = (np.vecdot(step, gradient) <= Phases.SCREENING_ACCURACY * np.abs(value)).all()
            if is_done or time.perf_counter() >= self.deadline:
                break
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
        log_dets, filters = LogDetTerms(channels, self.weights, formula.masks).filters(factors)
        pieces = log_dets @ formula.mixing.T
        rates, on_pieces = formula.least(pieces), self.weights[formula.owners] + 0 * pieces
        if not formula.is_smooth:
            soft = np.exp(Phases.SHARPNESS * (rates[:, formula.owners] - pieces))
            on_pieces *= soft / (totals := formula.by_rate(soft))[:, formula.owners]
            rates = rates - np.log(totals) / Phases.SHARPNESS
        coefficients = on_pieces @ formula.mixing
        filters = (coefficients[:, :, None, None] * filters).reshape(len(point), -1, filters.shape[-1])
        by_term = (2 * filters @ adjoint(side_by_side(factors))).reshape(*coefficients.shape, -1)
        pulls = self.links.pulls(phases, self._nodes @ by_term)
        ascent = adjoint(channels.reshape(*filters.shape[:2], -1)) @ filters
        ascent = split_blocks(ascent, len(self.free)) * self.free
        radial = np.vecdot(flatten(ascent, 2), flatten(factors, 2))[:, :, None, None]
        radial = radial.sum(axis=1, keepdims=True) if shares is None else radial / (shares + TINY)
        slopes = flatten(2 * scales * (ascent - radial * factors), 3)
        # A term's slope in the log of the power is its SNR at first, and then about 1.
        gross = np.vecdot(np.abs(coefficients), -np.expm1(-log_dets))[:, None]
        bends = np.broadcast_to(Phases.BEAM_CURVATURE * gross + TINY**0.25, slopes.shape)
        return rates @ self.weights, np.hstack([-pulls.imag, slopes]), np.hstack([curvatures(pulls), bends])
