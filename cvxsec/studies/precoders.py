"""The usual linear precoders, as beams of unit length. Each is a list with a matrix for each receiver."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from cvxsec.channels.nodes import unit_noise_gains
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array, adjoint, gram, split_space
from cvxsec.presolve.coordinates import null_rows
from cvxsec.problem import Problem

# A mode this far below a receiver's strongest amplitude is rounding, and no stream.
_NO_MODE = 1e-10


class BeamInputs(NamedTuple):
    """A problem as the precoders see it, at unit noise."""

    receivers: list[Array]
    eavesdroppers: list[Array]
    closed: list[Array]  # for each signal, the rows that nulls and `ServedBy` keep it out of
    streams: list[int]

    @classmethod
    def each_of(cls, problem: Problem) -> list["BeamInputs"]:
        """One for each carrier."""
        channel, count, gains = (
            problem.channel,
            problem.channel.n_receivers,
            unit_noise_gains(problem.channel),
        )
        closed = null_rows(problem.form.statements, None, problem.form.transmitter)
        streams = np.broadcast_to(problem.streams or channel.n_transmit, count).tolist()
        sizes, settings = [own.shape[-2] for own in channel.receivers + channel.eavesdroppers], []
        for carrier in gains.reshape(len(gains), -1, *gains.shape[-2:]).swapaxes(0, 1):
            nodes = [node[:size] for node, size in zip(carrier, sizes)]
            settings.append(cls(nodes[:count], nodes[count:], closed, streams))
        return settings

    @property
    def rows(self) -> int:
        return sum(map(len, self.receivers))

    def room(self, signal: int, *avoided: Array) -> Array:
        """An orthonormal basis of the directions that are open to a signal, and that these rows do not
        hear."""
        return split_space(np.vstack([self.closed[signal], *avoided]))[1]

    def modes(self, k: int, room: Array) -> tuple[Array, Array]:
        """Receiver k's strongest left and right singular vectors within the room."""
        left, values, right = np.linalg.svd(self.receivers[k] @ room, full_matrices=False)
        count = min(self.streams[k], np.sum(values > _NO_MODE * np.linalg.norm(self.receivers[k])))
        return left[:, :count], room @ adjoint(right[:count])

    def others(self, k: int) -> list[Array]:
        return self.receivers[:k] + self.receivers[k + 1 :]


def matched(setting: BeamInputs) -> list[Array]:
    return [setting.modes(k, setting.room(k))[1] for k in range(len(setting.receivers))]


def block_diagonal(setting: BeamInputs, null_eavesdroppers: bool) -> list[Array]:
    beams = []
    for k, receiver in enumerate(setting.receivers):
        avoided = setting.others(k) + setting.eavesdroppers * null_eavesdroppers
        beams.append(setting.modes(k, setting.room(k, *avoided))[1])
        if not beams[-1].size and receiver.any():
            raise InvalidInputError(
                f"Zero forcing has no room for receiver {k}: it hears nothing that the other "
                f"receivers{' and the eavesdroppers' * null_eavesdroppers} ({sum(map(len, avoided))} "
                f"antennas) do not. It needs more than {receiver.shape[1]} transmit antennas, or use rzf or "
                "slnr."
            )
    return beams


def regularised(setting: BeamInputs, power: float) -> list[Array]:
    """A receiver with fewer streams than antennas enters H through its strongest modes."""
    rows = []
    for k, receiver in enumerate(setting.receivers):
        filters = setting.modes(k, setting.room(k))[0]
        rows.append(receiver if filters.shape[1] == len(receiver) else adjoint(filters) @ receiver)
    stacked, edges, beams = np.vstack(rows), np.cumsum([0, *map(len, rows)]), []
    for k in range(len(rows)):
        room = setting.room(k)
        left, values, right = np.linalg.svd(stacked @ room, full_matrices=False)
        inverse = adjoint(right) * (values / (values**2 + len(stacked) / power))
        beams.append(_unit(room @ inverse @ adjoint(left[edges[k] : edges[k + 1]])))
    return beams


def least_leakage(setting: BeamInputs, power: float) -> list[Array]:
    beams = []
    for k, receiver in enumerate(setting.receivers):
        room = setting.room(k)
        count, noise = (
            setting.modes(k, room)[1].shape[1],
            np.sqrt(setting.rows / power) * np.eye(room.shape[1]),
        )
        root = np.linalg.qr(
            np.vstack([*(x @ room for x in setting.others(k) + setting.eavesdroppers), noise]), "r"
        )
        whitener = scipy.linalg.solve_triangular(root, np.eye(len(root)))
        vectors = np.linalg.eigh(gram(receiver @ room @ whitener))[1][:, ::-1]
        beams.append(_unit(room @ whitener @ vectors[:, :count]))
    return beams


def _unit(beams: Array) -> Array:
    return beams / np.linalg.norm(beams, axis=0)
