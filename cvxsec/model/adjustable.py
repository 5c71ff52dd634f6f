"""What the channels share whose hardware is designed with the covariances."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxsec.model.nodes import Nodes
from cvxsec.numerics.linalg import Array


class Setting(NamedTuple):
    """Of all the hardware, in the user's terms."""

    name: str | None = None  # what a result calls `own`
    own: Any = None  # the channel's
    analog: Array | None = None
    designed: tuple[Any, Any] | None = None  # a channel, and the plain one that it has made of `own`


class Adjustable(Nodes):
    """A channel that depends on a setting. A result has that under the name `_keyword`."""

    @property
    def _keyword(self) -> str:
        raise NotImplementedError

    def checked(self, setting: Any) -> Array:
        """The setting as a read-only array of the right shape, or an error."""
        raise NotImplementedError

    def at(self, setting: Any) -> Any:
        """The plain channel at a setting."""
        raise NotImplementedError

    def _breaches(self, setting: Array) -> dict[str, float]:
        """The hardware's rules that it breaks, each with by how much."""
        raise NotImplementedError

    def _heard_at(self, setting: Array) -> Any:
        """The plain channel, with any nodes that only the solve knows."""
        return self.at(setting)

    def _typical(self) -> Any:
        raise NotImplementedError

    def _with_bare_errors(self) -> Any:
        """A plain channel with the errors that the engine's channel map starts from."""
        return self._typical()

    def _drawn(self, seed: int, power: float | None) -> Array:
        """The setting of a baseline that designs none, under this total power."""
        raise NotImplementedError

    def _without_eavesdroppers(self) -> "Adjustable":
        raise NotImplementedError

    def _perturbed(self, amplitude: float, generator: np.random.Generator) -> "Adjustable":
        raise NotImplementedError

    def _on_carriers(self, channels: Sequence[Any]) -> "Adjustable":
        """The `Multicarrier` of these, which are of this one's type."""
        raise NotImplementedError

    @property
    def _hardware(self) -> Any:
        """Channels of one shape can share a batch, or a `Multicarrier`, if these are equal."""
        raise NotImplementedError
