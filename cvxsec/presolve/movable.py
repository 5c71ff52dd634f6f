"""Movable antennas as a channel map: engine/movable.cpp. Its values are the distances between them."""

from typing import Any

import numpy as np

from cvxsec.checks import read_only
from cvxsec.model.nodes import noises
from cvxsec.numerics.linalg import TINY, Array
from cvxsec.numerics.rows import Affine, Kind, Rows
from cvxsec.presolve.maps import Copies, Hardware, Map

# The distances' rows are in this share of a wavelength, so that what a design may miss a row by is below
# the tolerance of hardware.
_UNIT = 0.04
# The likely multiplier of such a row, as a share of all prices.
_SHARE = 0.003
# A given start keeps this far, in radians, from the region's edge, where it would have no gradient.
_INSIDE = 0.01


class Movable(Map):
    hardware = Hardware.MOVABLE

    def __init__(self, channel: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(channel, *arguments, **options)
        self.middle, self.half = channel.region.mean(axis=1), np.ptp(channel.region, axis=1) / 2
        self.values = channel.n_transmit * (channel.n_transmit - 1) // 2 if channel.spacing else 0

    def base(self) -> Array:
        return 0 * super().base()

    def first(self) -> Array:
        return self._angles(self.channel._usual, 1.0)

    def setting(self, parameters: Array) -> Any:
        places = self.middle + self.half * np.sin(parameters.reshape(-1, len(self.half)))
        return read_only(np.clip(places, *self.channel.region.T))

    def parameters(self, setting: Any) -> Array:
        return self._angles(setting, np.cos(_INSIDE))

    def _angles(self, positions: Array, most: float) -> Array:
        return np.arcsin(
            np.clip((positions - self.middle) / np.maximum(self.half, TINY), -most, most)
        ).ravel()

    def shared_arrays(self, copies: Copies) -> dict[str, Any]:
        return {"spacing": self.channel.spacing}

    def arrays(self, link_errors: dict[int, Array]) -> dict[str, Array]:
        """All nodes' paths stand side by side, and a node has no gain on the others'."""
        carriers = self.channel._by_carrier
        count = max(sum(len(x._paths[k].directions) for k in self.nodes) for x in carriers)
        height = max(len(x.gains) for x in carriers[0]._paths)
        gains = np.zeros((len(self.nodes), len(carriers), height, count), complex)
        waves = np.zeros((len(carriers), count, len(self.half)))
        for c, channel in enumerate(carriers):
            noise, first = noises(channel, (len(channel._nodes),)), 0
            for place, k in enumerate(self.nodes):
                paths = channel._paths[k]
                own = slice(first, first := first + len(paths.directions))
                waves[c, own] = 2 * np.pi * paths.directions
                gains[place, c, : len(paths.gains), own] = (
                    paths.gains * np.exp(1j * waves[c, own] @ self.middle) / np.sqrt(noise[k])
                )
        return {
            "path_gains": gains,
            "waves": waves,
            "half_widths": self.half,
            "antenna_basis": self.basis + 0j,
        }

    def add_rows(self, rows: Rows, values: Array) -> None:
        if len(values):
            rows.add(
                Kind.NON_NEGATIVE, Affine.each(values, 1 / _UNIT, -self.channel.spacing / _UNIT), share=_SHARE
            )
