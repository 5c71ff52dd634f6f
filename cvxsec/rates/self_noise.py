"""Clutter and distortion in NumPy. They follow the signals, so at a design they are fixed, and whitened."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvxsec.channels.nodes import Nodes
from cvxsec.channels.noise import Distortion
from cvxsec.model.leaves import Measure
from cvxsec.numerics.linalg import Array, energy, side_by_side
from cvxsec.rates.formula import Formula
from cvxsec.rates.terms import whiten


@dataclass(frozen=True)
class SelfNoise:
    """Nodes are numbered as in the plain channel of a solve."""

    clutter: tuple[tuple[int, int], ...]  # a node, and another whose matrix is an echo at the first
    transmit: float
    receive: tuple[float, ...]  # for each of the user's nodes

    @classmethod
    def of(cls, channel: Nodes, distortion: Distortion | None) -> "SelfNoise | None":
        interior = channel.interior
        if not (interior.clutter or (distortion and distortion != Distortion())):
            return None
        own, count = distortion or Distortion(), interior.whitened or len(channel.nodes)
        receive = [own.receive] * channel.n_receivers + [own.eavesdropper] * len(channel.eavesdroppers)
        clutter = tuple((k, i) for i, k in enumerate(interior.clutter, interior.twins.stop))
        found = cls(clutter, own.transmit, (*receive, *[0.0] * (count - len(receive))))
        return found if any(map(found.is_at, range(count))) else None

    def is_at(self, node: int) -> bool:
        return node < len(self.receive) and bool(self.transmit or self.receive[node] or self.echoes_at(node))

    def echoes_at(self, node: int) -> list[int]:
        return [i for k, i in self.clutter if k == node]

    def sent(self, factors: Array) -> Array:
        """A root of the transmit distortion's covariance, for the user's factors (..., K, n_t, r)."""
        amplitudes = np.sqrt(self.transmit * energy(side_by_side(factors), 1))
        return amplitudes[..., None] * np.eye(factors.shape[-2], factors.shape[-2] * bool(self.transmit))

    def echoes(self, node: int, gains: Array, columns: Array) -> Array:
        """A root of the clutter's covariance, for gains (..., nodes, m, n) and all signals' columns."""
        return side_by_side(gains[..., self.echoes_at(node), :, :] @ columns[..., None, :, :])

    def whitener(self, node: int, signals: Array, sent: Array, echoes: Array, antennas: Array) -> Array:
        """From what a node hears of each, (..., m, any); and its `antenna_projectors`."""
        roots = [sent, np.broadcast_to(echoes, (*sent.shape[:-1], echoes.shape[-1]))]
        if share := self.receive[node]:
            heard = np.concatenate([signals, sent], -1)[..., None, :, :]
            roots.append(np.sqrt(share) * side_by_side(antennas @ heard))
        return whiten(np.concatenate(roots, -1))[1]

    def informations(
        self, formula: Formula, gains: Array, factors: Array, basis: Array, channels: Sequence[Nodes]
    ) -> Array:
        """As `Formula.informations`, for the gains (B, C, nodes, m, n) of these channels in a basis."""
        columns, white = side_by_side(factors), gains.astype(complex)
        sent = np.linalg.pinv(basis) @ self.sent(basis @ factors)
        for node in filter(self.is_at, set(formula.nodes.tolist())):
            own, echoes = gains[:, :, node], self.echoes(node, gains, columns)
            antennas = antenna_projectors(channels, node, gains.shape[-2])
            white[:, :, node] = self.whitener(node, own @ columns, own @ sent, echoes, antennas) @ own
        found, is_power = formula.informations(white, factors), formula.measures == Measure.POWER
        return np.where(is_power, formula.informations(gains, factors), found) if np.any(is_power) else found


def antenna_projectors(channels: Sequence[Nodes], node: int, height: int) -> Array:
    """What picks each antenna out of a node's whitened, padded matrix: (B, C or 1, antennas, m, m)."""
    size = channels[0].nodes[node].shape[-2]
    found = np.zeros((1, 1, size, height, height))
    found[..., range(size), range(size), range(size)] = 1
    if size == 1 or node not in (channels[0].interior.whiteners or ()):
        return found
    whiteners = np.array([(x.interior.whiteners or {})[node] for x in channels])
    whiteners = whiteners.reshape(len(channels), -1, 1, size, size)
    found = whiteners @ found[..., :size, :size] @ np.linalg.inv(whiteners)
    return np.pad(found, [(0, 0)] * 3 + [(0, height - size)] * 2)
