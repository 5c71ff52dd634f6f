"""A user's parameters as free numbers u, in which a step of 1 moves the channel about as much as it can.

With v = scale u, an entry is middle + half sin(v) between two bounds, a bound plus or minus size v^2 beside
one, and start + size v without any. The scale is 1 unless the entry's effect on the channel says otherwise,
as for a capacitance in farads that starts at 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from cvxsec.checks import read_only
from cvxsec.hardware.parametric import ParametricChannel, numbers_of
from cvxsec.numerics.linalg import TINY, Array

# A start keeps this far from a bound in u, since it would have no gradient there.
_INSIDE = 0.01
# Steps of 10^k in v are tried. The engine's differences still serve if the effect grows up to the first k,
# and no unit is further out than the others.
_FINEST_USUAL, _LEAST_EXPONENT, _MOST_EXPONENT = -3, -30, 18
# An effect that grows this much with a tenfold step has not levelled off.
_GROWING = 5.0
# As shares of a node's size: a change that is rounding, one too faint to follow, and one that is plain.
_ROUNDING, _FAINT, _PLAIN = 1e-12, 1e-4, 0.1


@dataclass(frozen=True)
class FreeParameters:
    bounds: Array
    is_bounded: Array  # on both sides
    is_free: Array
    origins: Array
    sizes: Array
    scales: Array

    @classmethod
    @lru_cache(maxsize=1)
    def of(cls, channel: ParametricChannel) -> "FreeParameters":
        (low, high), (has_low, has_high) = (
            np.nan_to_num(channel.bounds.T, posinf=0, neginf=0),
            np.isfinite(channel.bounds.T),
        )
        is_bounded, is_free = has_low & has_high, ~(has_low | has_high)
        origins = np.select([is_bounded, is_free], [(low + high) / 2, channel.start], low + high)
        sizes = np.abs(channel.start - low - high)
        sizes = np.where(
            is_bounded, (high - low) / 2, np.where(sizes > 0, sizes, 1) * np.where(has_high, -1, 1)
        )
        plain = cls(channel.bounds, is_bounded, is_free, origins, sizes, np.ones(len(sizes)))
        first, at_start = plain._unscaled(channel.start), numbers_of(channel.plain)

        def effect(entry: int, exponent: int) -> float:
            """The largest share by which a step in one entry changes any node."""
            step = 10.0**exponent * (-1 if is_bounded[entry] and first[entry] > 0 else 1)
            setting = channel.start.copy()
            setting[entry] = plain.setting(first + step)[entry]
            pairs = zip(numbers_of(channel.heard_at(setting)), at_start)
            return max(
                float(np.abs(x - y).max() / (np.abs(x).max() + np.abs(y).max() + TINY)) for x, y in pairs
            )

        # A start on a bound is moved inside, which must not carry it past all that the entry does.
        usual = np.where((channel.start == channel.bounds.T).any(axis=0), _FINEST_USUAL + 1, _FINEST_USUAL)
        exponents = [
            _exponent(cache(partial(effect, i)), int(usual[i]), may_widen=not own)
            for i, own in enumerate(is_bounded)
        ]
        return replace(plain, scales=10.0 ** np.array(exponents))

    @property
    def spans(self) -> Array:
        """Between two bounds, u is this times an angle. Else it is 0."""
        return np.asarray(self.is_bounded / self.scales)

    def setting(self, parameters: Array) -> Array:
        v = self.scales * parameters
        own = np.where(self.is_bounded, np.sin(v), np.where(self.is_free, v, v**2))
        setting = self.origins + self.sizes * own
        # Beside a bound, 1 - |sin v| would cancel the digits of a small entry.
        inward = np.sign(own) * self.sizes * np.cos(v) ** 2 / (1 + np.abs(own))
        from_bound = np.where(own < 0, *self.bounds.T) - inward
        setting = np.where(self.is_bounded & (np.abs(own) > 0.5), from_bound, setting)
        return read_only(np.clip(setting, *self.bounds.T))

    def _unscaled(self, setting: Array) -> Array:
        own = (setting - self.origins) / np.where(self.sizes, self.sizes, 1)
        return np.select(
            [self.is_bounded, self.is_free], [np.arcsin(own.clip(-1, 1)), own], np.sqrt(own.clip(0))
        )

    def parameters(self, setting: Array) -> Array:
        v, margin = self._unscaled(setting), _INSIDE * self.scales
        inside = [v.clip(margin - np.pi / 2, np.pi / 2 - margin), v]
        return np.asarray(
            np.select([self.is_bounded, self.is_free], inside, np.maximum(v, margin)) / self.scales
        )


def _exponent(effect: Callable[[int], float], usual: int, *, may_widen: bool) -> int:
    """Of an entry's scale, from the effect of a step of 10^k."""

    def grows_to(k: int) -> bool:
        """Over two steps, since one may hit a period of the channel."""
        return all(effect(j) < _ROUNDING or effect(j) > _GROWING * effect(j - 1) for j in (k, k - 1))

    if not grows_to(usual):
        # A jump has no scale.
        finer = range(usual - 1, _LEAST_EXPONENT, -1)
        return next((k + 1 for k in finer if grows_to(k) and effect(k) >= _ROUNDING), 0)
    if not may_widen or effect(_FINEST_USUAL) > _FAINT * 10.0**_FINEST_USUAL:
        return 0
    for k in range(_MOST_EXPONENT):
        try:
            if effect(k) > _PLAIN or not (effect(k) < _ROUNDING or effect(k + 1) > _GROWING * effect(k)):
                return k
        except Exception:
            # So far from its start, the function need not be defined.
            return 0
    return 0
