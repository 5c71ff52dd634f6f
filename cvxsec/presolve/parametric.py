"""A user's function as a channel map: engine/parametric.cpp.

The engine's parameters u are free. An entry is middle + half sin(u) between two bounds, a bound plus or
minus size u^2 beside one, and start + size u without any.
"""

from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model.channel import all_at_unit_noise, noises
from cvxsec.model.checks import read_only
from cvxsec.model.uncertainty import Ball, Fading, on_each_carrier
from cvxsec.numerics.linalg import TINY, Array
from cvxsec.presolve.maps import Copies, Hardware, Map

# A start keeps this far from a bound in u, since it would have no gradient there.
_INSIDE = 0.01


class Parametric(Map):
    hardware = Hardware.PARAMETRIC

    def __init__(self, channel: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(channel, *arguments, **options)
        (low, high), (has_low, has_high) = (
            np.nan_to_num(channel.bounds.T, posinf=0, neginf=0),
            np.isfinite(channel.bounds.T),
        )
        self.is_bounded, self.is_free = has_low & has_high, ~(has_low | has_high)
        self.origins = np.select(
            [self.is_bounded, self.is_free], [(low + high) / 2, channel.start], low + high
        )
        sizes = np.abs(channel.start - low - high)
        self.sizes = np.where(
            self.is_bounded, (high - low) / 2, np.where(sizes > 0, sizes, 1) * np.where(has_high, -1, 1)
        )

    def base(self) -> Array:
        return 0 * super().base()

    def first(self) -> Array:
        return self.parameters(self.channel.start)

    def setting(self, parameters: Array) -> Any:
        own = np.where(self.is_bounded, np.sin(parameters), np.where(self.is_free, parameters, parameters**2))
        return read_only(np.clip(self.origins + self.sizes * own, *self.channel.bounds.T))

    def parameters(self, setting: Any) -> Array:
        own, most = (setting - self.origins) / np.where(self.sizes, self.sizes, 1), np.cos(_INSIDE)
        return np.select(
            [self.is_bounded, self.is_free],
            [np.arcsin(np.clip(own, -most, most)), own],
            np.sqrt(np.maximum(own, _INSIDE**2)),
        )

    def shared_arrays(self, copies: Copies) -> dict[str, Any]:
        return {"centres": [len(self.nodes)], "is_bounded": self.is_bounded}

    def entries(self, points: Array) -> Array:
        """For each row of parameters: the gains, and then how much each node's errors have grown."""
        settings = self.setting(points)
        channels = [self.channel._alike(x) for x in settings]
        for setting, channel in zip(settings, channels) if self.counts_powers else ():
            if not np.array_equal(self._noises(channel), self._noises(self.channel._plain)):
                raise InvalidInputError(
                    f"{self.channel._where(setting)} has another noise than at the start. That cannot be, "
                    "where a received power is a goal or a limit."
                )
        gains = all_at_unit_noise(channels)[:, self.nodes] @ self.basis
        growths = [
            self._growth(x).ravel() if self._first_sizes.any() else self._first_sizes.ravel()
            for x in channels
        ]
        return np.hstack([gains.reshape(len(points), -1), growths], dtype=complex)

    def _noises(self, channel: Any) -> Array:
        return noises(channel, (len(channel._nodes), *channel._nodes[0].shape[:-2])).reshape(
            len(channel._nodes), -1
        )

    def _sizes(self, channel: Any) -> Array:
        """Of the errors at unit noise: (nodes, carriers)."""
        sizes = [list(map(_size, on_each_carrier(channel._nodes[k]))) for k in self.nodes]
        return np.asarray(sizes / np.sqrt(self._noises(channel)[self.nodes]))

    @cached_property
    def _first_sizes(self) -> Array:
        return self._sizes(self.channel._plain)

    def _growth(self, channel: Any) -> Array:
        return self._sizes(channel) / np.maximum(self._first_sizes, TINY) * (self._first_sizes > 0)

    def errors_at(self, parameters: Array, place: int, errors: Array, link_errors: Array | None) -> Array:
        return np.asarray(self._growth(self.heard(self.setting(parameters)))[place, 0] * errors)


def _size(node: Any) -> float:
    if not isinstance(node, Ball | Fading):
        return 0.0
    gain = 1.0 if node.correlation is None else float(node.correlation.trace().real)
    return float(np.sqrt(gain * (node.radius**2 if isinstance(node, Ball) else node.variance)))
