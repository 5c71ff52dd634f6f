"""A passive surface as the engine's channel map (engine/surface.cpp)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxsec.model.channel import all_at_unit_noise
from cvxsec.model.surface import SurfaceChannel, typical_phases
from cvxsec.numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Links:
    """B surfaces at unit noise. On several carriers, each matrix has their axis in front of its own."""

    direct: Array  # (B, nodes, m, n)
    reflected: Array  # (B, nodes, m, M)
    incident: Array  # (B, 1, M, n)
    levels: int  # of each phase; 0 if it is continuous

    @classmethod
    def of(cls, channels: Sequence[SurfaceChannel]) -> "Links":
        direct, reflected = all_at_unit_noise([x.direct for x in channels]), all_at_unit_noise(channels)
        bits = channels[0].bits
        return cls(direct, reflected, np.array([[x.incident] for x in channels]), 2**bits if bits else 0)

    def first_parameters(self) -> Array:
        return np.tile(typical_phases(self.reflected.shape[-1]), (len(self.direct), 1))

    def through(self, parameters: Array) -> Array:
        """diag(exp(j phases)) incident, for phases (B, M)."""
        axes = (*range(1, self.incident.ndim - 2), -1)
        return np.expand_dims(np.exp(1j * parameters), axes) * self.incident

    def gains(self, parameters: Array) -> Array:
        return self.direct + self.reflected @ self.through(parameters)

    def spanning(self, nodes: list[int]) -> Array:
        """Rows that span these nodes' channels at all phases, as those of one node."""
        rows = np.moveaxis(self.direct[:, nodes], 1, -3)
        return np.concatenate(
            [rows.reshape(*rows.shape[:-3], -1, rows.shape[-1])[:, None], self.incident], -2
        )

    def presolved(self, nodes: list[int], basis: Array) -> "Links":
        """For these nodes, in this basis, and without the axis of a single carrier."""
        arrays = self.direct[:, nodes] @ basis, self.reflected[:, nodes], self.incident @ basis
        direct, reflected, incident = (x[:, :, 0] if x.shape[2:-2] == (1,) else x for x in arrays)
        return Links(direct, reflected, incident, self.levels)

    def take(self, rows: Array) -> "Links":
        return replace(
            self, direct=self.direct[rows], reflected=self.reflected[rows], incident=self.incident[rows]
        )

    def arrays(self, owners: Array, samples: dict[int, Array]) -> dict[str, Any]:
        """For matrices of these nodes. From some matrices on, `samples` are added to their link."""
        reflected, incident = (x if x.ndim > 4 else x[:, :, None] for x in (self.reflected, self.incident))
        listed, links = [reflected], owners.copy()
        for first, own in samples.items():
            links[first : first + own.shape[1]] = sum(x.shape[1] for x in listed) + np.arange(own.shape[1])
            listed.append(reflected[:, owners[first], None] + own)
        return {
            "reflected": np.concatenate(listed, axis=1, dtype=complex),
            "incident": incident[:, 0].astype(complex, copy=False),
            "links": links,
            "levels": [self.levels],
        }
