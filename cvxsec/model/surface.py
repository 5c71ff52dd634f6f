"""A channel with a reflecting surface, whose phases are designed with the covariances."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model import checks
from cvxsec.model.channel import Channel, Nodes
from cvxsec.model.uncertainty import Uncertain
from cvxsec.numerics.linalg import Array

# Beyond so many bits, a phase's steps are finer than any solve is accurate.
MAX_BITS = 16
# A phase this near to a multiple of the step, in radians, is that multiple.
_ON_THE_GRID = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SurfaceChannel(Nodes):
    """Each node hears direct + reflected @ diag(exp(1j * phases)) @ incident, for the phases of M elements.

    It goes wherever a channel does, and `solve` designs `solution.phases` too.

    Args:
        direct: a `Channel` with the links that pass the surface by, and the noise. A blocked link is zero.
        incident: M x n_t, from the transmitter to the elements.
        receivers: for each receiver, its matrix from the elements: n_k x M, or a row.
        eavesdroppers: the same, for each eavesdropper of `direct`.
        bits: if given, each phase is a multiple of 2 pi / 2^bits.

    >>> surface = SurfaceChannel(Channel([[1, 0]]), [[0, 1], [0, 1]], [[1, 1]])
    >>> surface.at([0, np.pi]).receivers[0].round(9).real
    array([[1., 0.]])
    """

    direct: Channel
    incident: Array
    bits: int | None

    def __init__(
        self, direct: Channel, incident: Any, receivers: Any, eavesdroppers: Any = (), bits: int | None = None
    ) -> None:
        _check_direct(direct)
        incident = _link(incident, "incident")
        if incident.shape[1] != direct.n_transmit:
            raise InvalidInputError(
                f"incident has shape {incident.shape}, and must be M x n_t with n_t = {direct.n_transmit}."
                + " Its transpose fits." * (len(incident) == direct.n_transmit)
            )
        check_elements(len(incident))
        vars(self).update(
            direct=direct,
            incident=incident,
            receivers=_reflected(receivers, direct.receivers, "receivers", len(incident)),
            eavesdroppers=_reflected(eavesdroppers, direct.eavesdroppers, "eavesdroppers", len(incident)),
            noise=direct.noise,
            eavesdropper_noise=direct.eavesdropper_noise,
            bits=_bits(bits),
        )

    @property
    def n_transmit(self) -> int:
        """n_t."""
        return self.direct.n_transmit

    @property
    def n_elements(self) -> int:
        """M."""
        return len(self.incident)

    def at(self, phases: Any) -> Channel:
        """The channel at these M phases, in radians."""
        through = np.exp(1j * self.checked(phases))[:, None] * self.incident
        channel = copy.copy(self.direct)
        for name in "receivers", "eavesdroppers":
            links = zip(getattr(self.direct, name), getattr(self, name))
            vars(channel)[name] = tuple(
                checks.read_only(own + reflected @ through) for own, reflected in links
            )
        return channel

    def replace(self, *, elements: int | None = None, **arguments: Any) -> "SurfaceChannel":
        """A new one, with these arguments changed, such as `bits`; and with only the first `elements`."""
        kept = {
            name: getattr(self, name) for name in ("direct", "incident", "receivers", "eavesdroppers", "bits")
        }
        if unknown := [name for name in arguments if name not in kept]:
            raise InvalidInputError(
                f"Unknown argument {unknown[0]!r}. A surface has {', '.join(kept)} and elements."
            )
        whole = SurfaceChannel(**kept | arguments)
        if elements is None:
            return whole
        if checks.integer(elements, "elements") > whole.n_elements:
            raise InvalidInputError(f"elements is {elements}, and the surface has only {whole.n_elements}.")
        links = ([x[:, :elements] for x in nodes] for nodes in (whole.receivers, whole.eavesdroppers))
        return SurfaceChannel(whole.direct, whole.incident[:elements], next(links), next(links), whole.bits)

    def checked(self, phases: Any) -> Array:
        """The phases as a read-only vector, or an error."""
        array = checks.numeric_array(phases, "phases")
        if np.iscomplexobj(array):
            raise InvalidInputError(
                "phases must be real, in radians. For reflection coefficients, pass np.angle(x)."
            )
        if array.size != self.n_elements or array.size != max(array.shape, default=1):
            raise InvalidInputError(
                f"phases has shape {array.shape}, and the surface has {self.n_elements} elements."
            )
        return array.reshape(-1)

    def nearest(self, phases: Array) -> Array:
        """The nearest phases that the elements can take, from 0 up to 2 pi."""
        if self.bits is None:
            return np.mod(np.mod(phases, 2 * np.pi), 2 * np.pi)
        levels = 2**self.bits
        return np.mod(np.round(phases * levels / (2 * np.pi)), levels) * (2 * np.pi / levels)

    def allows(self, phases: Array) -> bool:
        """Whether the elements can take them."""
        return bool(np.abs(np.sin((phases - self.nearest(phases)) / 2)).max() <= _ON_THE_GRID)

    def __repr__(self) -> str:
        elements = f"{self.n_elements} element{'s' * (self.n_elements > 1)}"
        bits = "" if self.bits is None else f" of {self.bits} bit{'s' * (self.bits > 1)}"
        return f"SurfaceChannel({elements}{bits}, {self._described()})"


def check_elements(count: int) -> None:
    if count > checks.MAX_ELEMENTS:
        raise InvalidInputError(f"The surface has {count:,} elements; the limit is {checks.MAX_ELEMENTS:,}.")


def _bits(bits: Any) -> int | None:
    if bits is not None and checks.integer(bits, "bits") > MAX_BITS:
        raise InvalidInputError(f"bits is {bits}; the limit is {MAX_BITS}. For continuous phases, pass None.")
    return None if bits is None else int(bits)


def _check_direct(direct: Any) -> None:
    if isinstance(direct, Nodes) and not isinstance(direct, Channel):
        raise InvalidInputError(
            f"A SurfaceChannel cannot hold a {type(direct).__name__}: direct must be a cs.Channel."
        )
    checks.instance_of(direct, Channel, "direct")
    for node in direct.receivers + direct.eavesdroppers:
        _link(node, "direct")


def _link(matrix: Any, name: str) -> Array:
    if isinstance(matrix, Uncertain):
        raise InvalidInputError(f"A SurfaceChannel cannot hold a Ball or a Fading, and {name} has one.")
    return checks.matrix(matrix, name)


def _reflected(given: Any, direct: tuple[Array, ...], name: str, elements: int) -> tuple[Array, ...]:
    is_bare = isinstance(given, np.ndarray) and given.ndim < 3 and given.dtype != object
    if is_bare or not np.iterable(given := () if given is None else given):
        raise InvalidInputError(f"{name} must be a list of matrices from the elements. Write [R] for one.")
    listed = tuple(_link(matrix, f"{name}[{k}]") for k, matrix in enumerate(given))
    if len(listed) != len(direct):
        raise InvalidInputError(
            f"direct has {len(direct)} {name}, and {len(listed)} of them have a matrix from the elements. "
            "Give each one; it is zero for a node that does not hear the surface."
        )
    for k, (matrix, own) in enumerate(zip(listed, direct)):
        if matrix.shape != (wanted := (len(own), elements)):
            raise InvalidInputError(
                f"{name}[{k}] has shape {matrix.shape}, and must be its antennas by the elements: {wanted}."
                + " Its transpose fits." * (matrix.T.shape == wanted)
            )
    return listed
