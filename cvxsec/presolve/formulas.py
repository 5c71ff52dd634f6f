"""A channel of formulas as a channel map: engine/formula_map.cpp.

Its values are the rooms of the variables' own rules, and then the channel's outputs.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.algebra.expression import Expression, as_expression
from cvxsec.algebra.lowering import Instructions
from cvxsec.algebra.products import with_cheap_products
from cvxsec.algebra.setting import Values
from cvxsec.algebra.unknown import ManifoldType
from cvxsec.errors import InvalidInputError
from cvxsec.model.nodes import at_unit_noise
from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Affine, Kind, Rows
from cvxsec.presolve.maps import Hardware, Map

# The likely multiplier of a rule's row, as a share of all prices.
_SHARE = 0.003
# A parameter that lies on its grid is held there, so the first ones lie this far beside it.
_OFF_GRID = 1e-3
_MOST_AXES = 3


class Formulas(Map):
    hardware = Hardware.FORMULA

    def __init__(self, channel: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(channel, *arguments, **options)
        if self.counts_powers and channel.has_noise_formula[:, self.nodes].any():
            raise InvalidInputError(
                "A noise cannot be a formula where a received power is a goal or a limit."
            )
        self.variables = list(zip(channel.variables.values(), channel.scales))
        self.rooms = [room for x, _ in self.variables for room in x.rooms(x)]
        self.first_output = sum(x.size for x in self.rooms)
        self.values = self.first_output + len(channel.outputs)

    @cached_property
    def places(self) -> dict[bytes, int]:
        """Of each output among the values, by its digest."""
        return {x.digest: i for i, x in enumerate(self.channel.outputs, self.first_output)}

    def base(self) -> Array:
        return 0 * self.presolved(at_unit_noise(self.channel))

    def first(self) -> Array:
        has_grid = [
            np.full(
                x.manifold.size,
                x.manifold.type in (ManifoldType.ANGLES, ManifoldType.LEVELS) and x.manifold.number > 0,
            )
            for x, _ in self.variables
        ]
        return np.asarray(self.parameters(self.channel.usual) + _OFF_GRID * np.concatenate(has_grid))

    def setting(self, parameters: Array) -> Any:
        each = np.split(parameters, np.cumsum([x.manifold.size for x, _ in self.variables])[:-1])
        return Values(
            self.channel.variables, [x.nearest(u, scale) for (x, scale), u in zip(self.variables, each)]
        )

    def parameters(self, setting: Any) -> Array:
        return np.concatenate(
            [x.parameters(value, scale) for (x, scale), value in zip(self.variables, setting.values())]
        )

    def _gains(self, places: Sequence[tuple[int, int]]) -> Any:
        """The rows of these nodes on these carriers, at unit noise and in the basis."""
        channel = self.channel
        centres = [channel.centres(c) for c in range(len(channel.carriers))]
        matrices, noises = ([x[c][k] for k, c in places] for x in (centres, channel.noises_by_node))
        by_row = np.stack(noises)[np.repeat(np.arange(len(places)), list(map(len, matrices)))]
        rows, amplitudes = np.concatenate(matrices), by_row[:, None] ** -0.5
        diagonal = self.basis.diagonal()
        if np.array_equal(self.basis, np.diag(diagonal)):
            return rows * (amplitudes * diagonal)
        return rows * amplitudes @ self.basis

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        shapes, carriers = [x.shape for x in self.channel._nodes], len(self.channel.carriers)
        gains = self._gains([(k, c) for k in self.nodes for c in range(carriers)])
        roots: list[Expression] = with_cheap_products(
            [as_expression(gains), *self.rooms, *self.channel.outputs]
        )
        written = Instructions(*zip(*self.variables))
        zero, rows, *values = written.addresses_of([as_expression(0.0), *roots])
        entries = np.full((len(self.nodes), carriers, max(x[-2] for x in shapes), rows.shape[1]), zero)
        heights = np.array([shapes[k][-2] for k in self.nodes])
        entries[np.broadcast_to(np.arange(entries.shape[2]) < heights[:, None, None], entries.shape[:3])] = (
            rows
        )
        lengths = [np.resize(x.manifold.lengths, _MOST_AXES) for x, _ in self.variables]
        return written.arrays | {
            "entries": entries,
            "outputs": np.concatenate([np.zeros(0, np.int64), *map(np.ravel, values)]),
            "lengths": np.array(lengths),
            "first_parameters": self.first(),
        }

    def arrays(self, link_errors: dict[int, Array]) -> dict[str, Array]:
        return self._arrays

    def add_rows(self, rows: Rows, values: Array) -> None:
        if self.first_output:
            rows.add(Kind.NON_NEGATIVE, Affine.each(values[: self.first_output], 1.0, 0.0), share=_SHARE)
