"""Climbs in the phases of a surface, for any function of the channels that gives its gradient.

A function is a generator, so that the solves of many climbs can share their batches.
"""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxsec.certificates.verdict import Stop
from cvxsec.methods.settings import Phases
from cvxsec.model.channel import at_unit_noise
from cvxsec.model.surface import SurfaceChannel
from cvxsec.numerics.linalg import TINY, Array
from cvxsec.rates.terms import apply_stack


class Links(NamedTuple):
    """A surface at unit noise, with each node padded to m antennas."""

    direct: Array  # (nodes, m, n_t)
    reflected: Array  # (nodes, m, M)
    incident: Array  # (M, n_t)

    @classmethod
    def of(cls, surface: SurfaceChannel) -> "Links":
        return cls(at_unit_noise(surface.direct), at_unit_noise(surface), surface.incident)

    def renumbered(self, nodes: Array) -> "Links":
        return Links(self.direct[nodes], self.reflected[nodes], self.incident)

    def gains(self, phases: Array) -> Array:
        """For phases (..., M): shape (..., nodes, m, n_t)."""
        return self.direct + apply_stack(
            self.reflected * np.exp(1j * phases)[..., None, None, :], self.incident
        )

    def pulls(self, phases: Array, gradient: Array) -> Array:
        """z_m = exp(j phi_m) sum over nodes of [T D^H R]_mm. The slope in phi_m is -Im z_m.

        If the function were linear in the channels, its second derivative would be -Re z_m.
        """
        rows = self.reflected.reshape(-1, len(self.incident))
        back = gradient.reshape(*phases.shape[:-1], len(rows), -1).conj() @ self.incident.T
        return np.exp(1j * phases) * (back * rows).sum(axis=-2)


def curvatures(pulls: Array) -> Array:
    """A positive guess of each element's own. The channels have few entries, so with many elements it is
    right in all but a few directions."""
    sizes = np.abs(pulls)
    return sizes + Phases.LEAST_CURVATURE * sizes.mean(axis=-1, keepdims=True) + TINY**0.25


def quasi_newton_step(gradient: Array, inverse: Array, pairs: Sequence[tuple[Array, Array, Any]]) -> Array:
    """The two loops of L-BFGS (Nocedal, 1980), along the last axis, from a diagonal inverse curvature.

    A pair is a step, the fall of the gradient along it, and 1 over their product; or 0, to be passed over.
    """
    shares = []
    for step, fall, weight in reversed(pairs):
        shares.append(weight * np.vecdot(step, gradient))
        gradient = gradient - shares[-1][..., None] * fall
    if pairs:
        _, fall, weight = pairs[-1]
        bend = weight * np.vecdot(fall, inverse * fall)
        inverse = inverse / np.where(bend > 0, bend, 1)[..., None]
    gradient = inverse * gradient
    for (step, fall, weight), share in zip(pairs, reversed(shares)):
        gradient = gradient + (share - weight * np.vecdot(fall, gradient))[..., None] * step
    return gradient


class Probe(NamedTuple):
    """A function at some phases."""

    phases: Array
    value: float
    pulls: Array
    scale: float  # what a gain is measured against
    found: Any = None  # what the function needs in order to be evaluated nearby


# From phases, a probe nearby and a relative accuracy to a probe; or to None, where there is no value.
Function = Callable[[Array, Probe, float], Generator[Any, Any, Probe | None]]


class Ascent:
    """One climb, by quasi-Newton steps with a line search."""

    def __init__(self, function: Function, start: Probe) -> None:
        self.function, self.path = function, [start]
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=Phases.MEMORY)
        self._refused: Probe | None = None  # the last probe that was clearly worse than its start

    @property
    def best(self) -> Probe:
        return self.path[-1]

    def climb(self, accuracy: float, limit: Callable[[int], Stop | None]) -> Generator[Any, Any, Stop]:
        """Until steps promise that share of the scale. `limit` gets the steps so far, and may end it."""
        small = 0
        while not (stop := limit(len(self.path) - 1)):
            here, step = self.best, self._direction()
            promise = float(-here.pulls.imag @ step)
            small = small + 1 if promise <= 2 * accuracy * here.scale else 0
            if small > 1 or promise <= Phases.ACCURACY * here.scale:
                return Stop.STATIONARY
            if not (yield from self._search_line(step, promise)):
                if small:
                    return Stop.STATIONARY
                if not self._pairs and (stop := (yield from self._follow_ridge(accuracy))):
                    return stop
                self._pairs.clear()
        return stop

    def _follow_ridge(self, accuracy: float) -> Generator[Any, Any, Stop | None]:
        """One step where the function has a kink, as when two eavesdroppers learn equally much.

        The shortest mix of the slopes on its sides points along it, and is 0 at its top (Wolfe, 1975).
        """
        here = self.best
        slope, inverse = -here.pulls.imag, 1 / curvatures(here.pulls)
        for _ in range(Phases.RIDGE_SIDES):
            if self._refused is None or here.value - self._refused.value > Phases.RIDGE_DROP * here.scale:
                break
            change = -self._refused.pulls.imag - slope
            share = -(slope @ (inverse * change)) / (change @ (inverse * change) + TINY)
            slope = slope + np.clip(share, 0, 1) * change
            if (promise := float(slope @ (inverse * slope))) <= 2 * accuracy * here.scale:
                return Stop.STATIONARY
            if (yield from self._search_line(inverse * slope, promise)):
                return None
        return Stop.STALLED

    def _direction(self) -> Array:
        pulls = self.best.pulls
        return quasi_newton_step(-pulls.imag, 1 / curvatures(pulls), self._pairs)

    def _search_line(self, step: Array, promise: float) -> Generator[Any, Any, bool]:
        here, length = self.best, min(1.0, Phases.LONGEST_TURN / np.abs(step).max())
        for tries in range(1, 2 * Phases.HALVINGS + 1):
            there = yield from self.function(
                here.phases + length * step, here, Phases.INEXACT * length * promise / here.scale
            )
            gain = -np.inf if there is None else there.value - here.value
            if there is not None and gain > Phases.ACCEPTANCE * length * promise:
                change = there.pulls.imag - here.pulls.imag
                if (bend := float(length * step @ change)) > 0:
                    self._pairs.append((length * step, change, 1 / bend))
                self.path.append(there)
                return True
            if gain < -Phases.LEAST_RIDGE_DROP * here.scale:
                self._refused = there
            # Without a memory to blame, a failure means a kink: go on until the probe is just across it.
            if tries >= Phases.HALVINGS and (self._pairs or gain > -Phases.RIDGE_DROP * here.scale):
                break
            # The top of the parabola through what is known.
            length *= float(np.clip(promise * length / (2 * (promise * length - gain)), 0.1, 0.5))
        return False
