"""The channel from one transmitter to K receivers and an eavesdropper."""

import warnings
from typing import Any

import numpy as np

from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.model import checks
from cvxsec.model.frozen import Frozen
from cvxsec.model.linalg import Array, stack_padded


class Channel(Frozen):
    """y_k = H_k x + noise at receiver k, and y_e = G x + noise at the eavesdropper.

    Args:
        receivers: K matrices H_k of shape n_k x n_t, or a K x n_k x n_t array. A 1-D array in the
            list is a single-antenna receiver.
        eavesdropper: G, of shape n_e x n_t. None is the broadcast channel without secrecy.
        noise: the noise power at each receive antenna, in the units of the transmit power (watts,
            say): one number, or one a receiver.
        eavesdropper_noise: the eavesdropper's noise power. It defaults to a scalar `noise`.

    >>> Channel([[[1, 0], [0, 1]], [1, 1j]], eavesdropper=[1, 0])
    Channel(2 transmit antennas, receivers with [2, 1], eavesdropper with 1, noise 1)
    """

    receivers: tuple[Array, ...]
    eavesdropper: Array | None
    noise: float | Array
    eavesdropper_noise: float | None

    def __init__(
        self, receivers: Any, eavesdropper: Any = None, noise: Any = 1.0, eavesdropper_noise: Any = None
    ) -> None:
        self._fill(receivers, eavesdropper, noise, eavesdropper_noise)
        warn_of_columns(self, "pass the transposes, [h.conj().T for h in receivers], and the same of G", 2)

    @classmethod
    def _as_given(cls, receivers: Any, eavesdropper: Any, noise: Any, eavesdropper_noise: Any) -> "Channel":
        """For cvxsec's own use, where the shapes are known to be meant."""
        channel = object.__new__(cls)
        channel._fill(receivers, eavesdropper, noise, eavesdropper_noise)
        return channel

    def _fill(self, receivers: Any, eavesdropper: Any, noise: Any, eavesdropper_noise: Any) -> None:
        matrices = _receiver_matrices(receivers)
        antennas = matrices[0].shape[1]
        if antennas > checks.MAX_ANTENNAS:
            raise InvalidInputError(
                f"receivers have {antennas} transmit antennas; the limit is {checks.MAX_ANTENNAS:,}."
            )
        for k, matrix in enumerate(matrices):
            _check_columns(matrix, f"receivers[{k}] (receiver {k})", matrices[0])
        if eavesdropper is not None:
            eavesdropper = checks.matrix(eavesdropper, "eavesdropper")
            _check_columns(eavesdropper, "eavesdropper", matrices[0])
        noise = _noise(noise, len(matrices))
        if eavesdropper_noise is not None:
            eavesdropper_noise = checks.scalar(eavesdropper_noise, "eavesdropper_noise", strict=True)
        elif isinstance(noise, float):
            eavesdropper_noise = noise
        elif eavesdropper is not None:
            raise InvalidInputError("noise is given for each receiver, so give eavesdropper_noise too.")
        self._set(
            receivers=matrices, eavesdropper=eavesdropper, noise=noise, eavesdropper_noise=eavesdropper_noise
        )

    @property
    def n_receivers(self) -> int:
        """K."""
        return len(self.receivers)

    @property
    def n_transmit(self) -> int:
        """n_t."""
        return self.receivers[0].shape[1]

    def __repr__(self) -> str:
        listener = (
            "no eavesdropper" if self.eavesdropper is None else f"eavesdropper with {len(self.eavesdropper)}"
        )
        noise = ", ".join(f"{value:g}" for value in np.atleast_1d(self.noise))
        return (
            f"Channel({self.n_transmit} transmit antennas, receivers with "
            f"{[len(matrix) for matrix in self.receivers]}, {listener}, noise {noise})"
        )


def warn_of_columns(channel: Channel, remedy: str, stacklevel: int) -> None:
    """Papers write a single-antenna node as a column h, with y = h^H x. Here that is one transmit antenna."""
    nodes = [*channel.receivers, *([] if channel.eavesdropper is None else [channel.eavesdropper])]
    (rows, columns), *others = {node.shape for node in nodes}
    if columns == 1 < rows and not others:
        warnings.warn(
            f"Every matrix is {rows} x 1, which means one transmit antenna and {rows} antennas at each node. "
            f"If you mean {rows} transmit antennas, each matrix must be 1 x {rows}: {remedy}.",
            CvxsecWarning,
            stacklevel=stacklevel + 1,
        )


def unit_noise_gains(channel: Channel) -> Array:
    """H_0, ..., H_{K-1} and G at unit noise, padded with zero rows: shape (K + 1, m, n_t)."""
    listener = np.zeros((1, channel.n_transmit)) if channel.eavesdropper is None else channel.eavesdropper
    noise = np.empty(channel.n_receivers + 1)
    noise[:-1], noise[-1] = channel.noise, channel.eavesdropper_noise or 1.0
    return stack_padded([*channel.receivers, listener]) / np.sqrt(noise)[:, None, None]


def _receiver_matrices(receivers: Any) -> tuple[Array, ...]:
    if isinstance(receivers, str | bytes | dict) or not np.iterable(receivers):
        raise InvalidInputError(f"receivers must be a list of matrices, not a {type(receivers).__name__}.")
    is_table = getattr(receivers, "ndim", 0) == 2 and getattr(receivers, "dtype", None) != np.dtype(object)
    entries = list(receivers)
    if not entries:
        raise InvalidInputError("receivers is empty; give at least one matrix.")
    if is_table or all(np.isscalar(entry) for entry in entries):
        raise InvalidInputError(
            f"receivers is a bare array of shape {np.shape(entries)}, which is ambiguous. "
            "Write [H] for one receiver, or list(H) for a single-antenna receiver in each row of a matrix."
        )
    if len(entries) > checks.MAX_RECEIVERS:
        raise InvalidInputError(f"receivers has {len(entries)} entries; the limit is {checks.MAX_RECEIVERS}.")
    return tuple(checks.matrix(entry, f"receivers[{k}] (receiver {k})") for k, entry in enumerate(entries))


def _check_columns(matrix: Array, name: str, first: Array) -> None:
    antennas = first.shape[1]
    if matrix.shape[1] == antennas:
        return
    hint = "Each matrix needs one column a transmit antenna."
    if len(matrix) == antennas:
        hint = "Its transpose fits: did you mean to pass .T?"
    elif len(first) == matrix.shape[1]:
        hint = "The transpose of receiver 0 fits: did you mean to pass .T?"
    raise InvalidInputError(
        f"{name} has shape {matrix.shape}, but receiver 0 has n_t = {antennas} transmit antennas. {hint}"
    )


def _noise(noise: Any, count: int) -> float | Array:
    powers = checks.non_negative(noise, "noise", strict=True)
    return float(powers) if powers.ndim == 0 else checks.one_each(powers, "noise", count)
