"""The hardware of a batch, as the engine's channel maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxsec.model.adjustable import Setting
from cvxsec.model.formula_channel import FormulaChannel
from cvxsec.model.movable import MovableChannel
from cvxsec.model.nodes import all_at_unit_noise
from cvxsec.model.parametric import ParametricChannel
from cvxsec.model.surface import SurfaceChannel
from cvxsec.numerics.linalg import Array
from cvxsec.presolve import surfaces
from cvxsec.presolve.analog import Analog
from cvxsec.presolve.formulas import Formulas
from cvxsec.presolve.maps import Copies, Map
from cvxsec.presolve.movable import Movable
from cvxsec.presolve.parametric import Parametric, function_arrays
from cvxsec.presolve.uncertainty import Uncertainty


def _map_for(channel: Any) -> type[Map]:
    if isinstance(channel, SurfaceChannel):
        return getattr(surfaces, type(channel.kind).__name__) if channel.kind else surfaces.Passive  # type: ignore[no-any-return]
    kinds = (FormulaChannel, Formulas), (MovableChannel, Movable), (ParametricChannel, Parametric)
    return next((map_type for kind, map_type in kinds if isinstance(channel, kind)), Map)


@dataclass(frozen=True, eq=False)
class Links:
    """Each problem's parameters are those of its map, and then those of any phase shifters."""

    maps: tuple[Map, ...]
    analog: Analog | None

    @classmethod
    def of(
        cls,
        channels: Sequence[Any],
        nodes: list[int],
        bases: Array,
        analog: Analog | None,
        *,
        counts_powers: bool,
    ) -> "Links":
        """`bases` is one for all, or has the batch's axis in front."""
        each = bases if bases.ndim > 2 else [bases] * len(channels)
        return cls(
            tuple(_map_for(x)(x, nodes, own, counts_powers=counts_powers) for x, own in zip(channels, each)),
            analog,
        )

    def take(self, rows: Array) -> "Links":
        return replace(self, maps=tuple(self.maps[i] for i in rows))

    def split(self, parameters: Array) -> tuple[Array, Array]:
        """The maps', and the shifters'."""
        count = parameters.shape[1] - (len(self.analog.wiring) if self.analog else 0)
        return parameters[:, :count], parameters[:, count:]

    def parameters(self, settings: Sequence[Setting] | None = None) -> Array:
        """What a setting does not give, or all without one, is the first of its kind."""
        found = []
        for own, (_, given, analog, _) in zip(self.maps, settings or [Setting()] * len(self.maps)):
            shifters: Any = (
                []
                if not self.analog
                else self.analog.first()
                if analog is None
                else self.analog.parameters(analog)
            )
            found.append(np.append(own.first() if given is None else own.parameters(given), shifters))
        return np.array(found)

    def settings(self, parameters: Array) -> list[Setting]:
        return [
            Setting(
                getattr(x.channel, "_keyword", None),
                x.setting(own),
                self.analog.setting(shifters) if self.analog else None,
            )
            for x, own, shifters in zip(self.maps, *self.split(parameters))
        ]

    def channels(self, parameters: Array) -> list[Any]:
        """The user's plain ones, at the antennas."""
        return [x.heard(x.setting(own)) for x, own in zip(self.maps, self.split(parameters)[0])]

    def gains(self, channels: Sequence[Any]) -> Array:
        """An instance's, from those channels."""
        found = np.array(
            [x.presolved(own) for x, own in zip(self.maps, all_at_unit_noise(channels))], complex
        )
        return found[:, :, 0] if found.shape[2] == 1 else found

    def base(self) -> Array:
        return np.array([x.base() for x in self.maps], complex)

    def errors_at(self, parameters: Array, place: int, uncertainty: Uncertainty) -> Array:
        """The samples (B, N, m, n) of a node's errors on its one carrier."""
        errors, link_errors = uncertainty.samples(place)
        each = zip(self.maps, self.split(parameters)[0], errors[:, :, 0])
        found = [
            x.errors_at(own, place, direct, None if link_errors is None else link_errors[row, :, 0])
            for row, (x, own, direct) in enumerate(each)
        ]
        if isinstance(self.maps[0], Parametric) and uncertainty.has_draws(place):
            found = [uncertainty.draws_of(x, place)[:, 0] for x in self.channels(parameters)]
        return np.array(found)

    def arrays(
        self, copies: Copies, link_errors: dict[int, Array], uncertainty: Uncertainty | None
    ) -> dict[str, Any]:
        """`link_errors` (B, N, C, m, M) are for the copies of some of the program's nodes."""
        first: Any = self.maps[0]
        each = [
            x.arrays({copies.owners[n]: own[i] for n, own in link_errors.items()})
            for i, x in enumerate(self.maps)
        ]
        found: dict[str, Any] = {name: _stacked([x[name] for x in each]) for name in each[0]}
        # The sampled links follow the nodes' own.
        links, end = copies.by_matrix, len(first.nodes)
        for node in link_errors:
            start, count = copies.counts[:node].sum(), copies.counts[node]
            links[start : start + count], end = end + np.arange(count), end + count
        found |= {"links": links} if first.hardware else {}
        if isinstance(first, Parametric):
            found |= function_arrays(self.maps, copies, uncertainty)  # type: ignore[arg-type]
        return (
            found
            | first.shared_arrays(copies)
            | {"hardware": [int(first.hardware)], "map_values": [first.values]}
        )


def _stacked(arrays: list[Array]) -> Array:
    """Zeros pad them to one shape, as for channels with fewer paths."""
    shape = np.max([x.shape for x in arrays], axis=0)
    return np.array(
        [x if x.shape == tuple(shape) else np.pad(x, [(0, n) for n in shape - x.shape]) for x in arrays]
    )
