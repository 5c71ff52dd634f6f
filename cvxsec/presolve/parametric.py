"""A user's function as a channel map: engine/parametric.cpp."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model.nodes import all_at_unit_noise, noises
from cvxsec.model.parametric import BARE_ERROR, error_root_of
from cvxsec.model.uncertainty import on_each_carrier
from cvxsec.numerics.linalg import Array, hermitian_root
from cvxsec.presolve.free_parameters import FreeParameters
from cvxsec.presolve.maps import Copies, Hardware, Map
from cvxsec.presolve.uncertainty import Uncertainty


class Parametric(Map):
    hardware = Hardware.PARAMETRIC

    @cached_property
    def _free(self) -> FreeParameters:
        return FreeParameters.of(self.channel)

    def base(self) -> Array:
        return 0 * super().base()

    def first(self) -> Array:
        return self.parameters(self.channel.start)

    def setting(self, parameters: Array) -> Any:
        return self._free.setting(parameters)

    def parameters(self, setting: Any) -> Array:
        return self._free.parameters(setting)

    def arrays(self, link_errors: dict[int, Array]) -> dict[str, Array]:
        return {"spans": self._free.spans}

    def channel_at(self, parameters: Array) -> Any:
        channel = self.heard(setting := self.setting(parameters))
        if self.counts_powers and not np.array_equal(_noises(channel), _noises(self.channel._plain)):
            raise InvalidInputError(
                f"{self.channel._where(setting)} has another noise than at the start. That cannot be, "
                "where a received power is a goal or a limit."
            )
        return channel

    @cached_property
    def _frames(self) -> tuple[Array, Array, Array]:
        """U, R and R^-1, for the basis U R with orthonormal U."""
        span, root = np.linalg.qr(self.basis)
        return span, root, np.linalg.pinv(root, 0) if root.any() else root

    def colourings(self, channel: Any, place: int) -> Array:
        """What a node's bare errors are multiplied by, to be those of this channel: (C, n, n)."""
        (span, root, inverse), number = self._frames, self.nodes[place]
        roots = [hermitian_root(error_root_of(x) @ span) for x in on_each_carrier(channel._nodes[number])]
        return np.asarray(
            inverse @ roots @ root / (BARE_ERROR * np.sqrt(_noises(channel)[number])[:, None, None])
        )

    def errors_at(self, parameters: Array, place: int, errors: Array, link_errors: Array | None) -> Array:
        return np.asarray(errors @ self.colourings(self.channel_at(parameters), place)[0])


def function_arrays(
    maps: Sequence[Parametric], copies: Copies, uncertainty: Uncertainty | None
) -> dict[str, Any]:
    """The function that the engine calls back, and where it finds each matrix in what that gives.

    A user's draws may follow the parameters in any way, so each has a centre of its own.
    """
    places, count = list(uncertainty.kinds) if uncertainty else [], len(maps[0].nodes)
    links, coloured_by, drawn = copies.by_matrix, np.full(copies.counts.sum(), -1), []
    for index, place in enumerate(places):
        coloured_by[copies.by_matrix == place] = index
    centres = count
    for node in range(count, len(copies.owners)):
        if uncertainty and uncertainty.has_draws(place := copies.owners[node]):
            first, number = copies.counts[:node].sum(), copies.counts[node]
            links[first : first + number], centres = centres + np.arange(number), centres + number
            drawn.append(place)

    def entries(row: int, points: Array) -> Array:
        own = maps[row]
        channels = list(map(own.channel_at, points))
        gains = all_at_unit_noise(channels)[:, own.nodes] @ own.basis
        gains = gains if gains.ndim > 4 else gains[:, :, None]
        parts = [gains]
        for place in drawn if uncertainty else ():
            errors = np.array([uncertainty.draws_of(x, place) for x in channels])  # type: ignore[union-attr]
            parts.append(np.repeat(gains[:, place, None] + 0j, errors.shape[1], axis=1))
            parts[-1][..., : errors.shape[-2], :] += errors
        # The engine reads a matrix by columns.
        parts += [np.array([own.colourings(x, place) for x in channels]).swapaxes(-1, -2) for place in places]
        return np.hstack([x.reshape(len(points), -1) for x in parts], dtype=complex)

    return {
        "function": entries,
        "centres": [centres],
        "links": links,
        "colourings": [len(places)],
        "coloured_by": coloured_by,
    }


def _noises(channel: Any) -> Array:
    """(nodes, carriers)."""
    count = len(channel._nodes)
    return noises(channel, (count, *channel._nodes[0].shape[:-2])).reshape(count, -1)
