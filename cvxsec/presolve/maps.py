"""One problem's hardware as a channel map of the engine (engine/channel_map.h). Each kind is a subclass."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cvxsec.model.nodes import at_unit_noise
from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Rows


class Hardware(IntEnum):
    """As `Batch::read_hardware` in engine/batch.cpp lists them."""

    NONE = 0
    PASSIVE = 1
    STAR = 2
    ACTIVE = 3
    BEYOND_DIAGONAL = 4
    MOVABLE = 5
    PARAMETRIC = 6
    FORMULA = 7


class Copies(NamedTuple):
    """The program's nodes. Each stands for one of the instance's, and has some copies of its matrix."""

    owners: Array
    counts: Array

    @property
    def by_matrix(self) -> Array:
        return self.owners.repeat(self.counts)


class Map:
    """A fixed channel. A gain is (nodes, [carriers,] m, n), at unit noise; arrays have the carriers' axis."""

    hardware = Hardware.NONE
    values = 0  # how many the map gives to the rows

    def __init__(self, channel: Any, nodes: list[int], basis: Array, *, counts_powers: bool) -> None:
        """`counts_powers` says if a node's received power counts, in the user's units."""
        self.channel, self.nodes, self.basis, self.counts_powers = channel, nodes, basis, counts_powers

    def presolved(self, gains: Array) -> Array:
        """Of the instance's nodes, in its basis, and with the carriers' axis."""
        gains = gains[self.nodes] @ self.basis
        return gains if gains.ndim > 3 else gains[:, None]

    def base(self) -> Array:
        """The gains that the engine's map acts on."""
        return self.presolved(at_unit_noise(self.channel))

    def first(self) -> Array:
        """Parameters to start from. The hardware can take them, unless it has a grid."""
        return np.zeros(0)

    def setting(self, parameters: Array) -> Any:
        """In the user's terms, and on any grid."""
        return None

    def parameters(self, setting: Any) -> Array:
        """Those of the nearest setting that the hardware can take."""
        return self.first()

    def heard(self, setting: Any) -> Any:
        """The plain channel."""
        return self.channel if setting is None else self.channel._heard_at(setting)

    def shared_arrays(self, copies: Copies) -> dict[str, Any]:
        """Those that are the same throughout a batch."""
        return {}

    def arrays(self, link_errors: dict[int, Array]) -> dict[str, Array]:
        """The others. From some matrices on, the copies' reflected links have these errors."""
        return {}

    def add_rows(self, rows: Rows, values: Array) -> None:
        """The hardware's own limits on its values, which are at these places."""

    def errors_at(self, parameters: Array, place: int, errors: Array, link_errors: Array | None) -> Array:
        """What becomes of the samples (N, m, n) of a node's errors on one carrier."""
        return errors
