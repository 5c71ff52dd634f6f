"""A channel with a surface, whose setting is designed with the covariances."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.rules import checked_bits, nearest_phases, of_shape, typical_phases
from cvxsec.errors import InvalidInputError
from cvxsec.model import amplified
from cvxsec.model.adjustable import Adjustable
from cvxsec.model.channel import Channel, by_name
from cvxsec.model.link_errors import check_errors, whole_node
from cvxsec.model.nodes import Amplifier, Nodes
from cvxsec.model.surface_kinds import PASSIVE, Active, Kind, Star, checked_kind
from cvxsec.model.uncertainty import Ball, ByCarrier, Fading, Uncertain, centre_of, is_uncertain
from cvxsec.numerics.linalg import Array


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SurfaceChannel(Adjustable):
    """Each node hears direct + reflected @ diag(exp(1j * phases)) @ incident, for the phases of M elements.

    It goes wherever a channel does, and `solve` designs `solution.phases` too. With a `kind`, another matrix
    takes the place of the diagonal, and the setting is `solution.coefficients`.

    Args:
        direct: a `Channel` with the links that pass the surface by, and the noise. A blocked link is zero.
        incident: M x n_t, from the transmitter to the elements.
        receivers: for each receiver, its matrix from the elements: n_k x M, or a row.
        eavesdroppers: the same, for each eavesdropper of `direct`.
        bits: if given, each phase is a multiple of 2 pi / 2^bits.
        cascaded_error: by a node's name, such as "eavesdropper 0", a radius for the error of its cascaded
            channel: the matrices diag(row) @ incident for all rows of its link, in the Frobenius norm.
        listeners: the matrix from the elements to each listener of `direct`, by its name.
        kind: a `Star`, an `Active` or a `BeyondDiagonal`. By default the elements are passive.

    A `Ball` or a `Fading` may stand for any node's direct or reflected link.

    >>> surface = SurfaceChannel(Channel([[1, 0]]), [[0, 1], [0, 1]], [[1, 1]])
    >>> surface.at([0, np.pi]).receivers[0].round(9).real
    array([[1., 0.]])
    """

    direct: Channel
    incident: Array
    bits: int | None
    cascaded_error: dict[str, Any]
    kind: Kind | None = None

    def __init__(
        self,
        direct: Channel,
        incident: Any,
        receivers: Any,
        eavesdroppers: Any = (),
        bits: int | None = None,
        *,
        cascaded_error: Mapping[str, float] | None = None,
        listeners: Mapping[str, Any] | None = None,
        kind: Kind | None = None,
    ) -> None:
        _check_direct(direct)
        if set(listeners := by_name(listeners)) != set(direct.listeners):
            raise InvalidInputError(
                f"direct has the listeners {list(direct.listeners)}, and {list(listeners)} have a matrix "
                "from the elements. Give each both links; one that is blocked is zero."
            )
        if isinstance(incident, Uncertain):
            raise InvalidInputError(
                "incident cannot be a Ball or a Fading, since all nodes share it. Use cascaded_error."
            )
        incident = checks.matrix(incident, "incident")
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
            listeners={
                name: _link(listeners[name], own, f"listeners[{name!r}]", len(incident))
                for name, own in direct.listeners.items()
            },
            **direct._noises,
            bits=checked_bits(bits),
            kind=checked_kind(kind),
            cascaded_error=_radii(cascaded_error, direct._node_names),
        )
        for name, own, link, radius in self._links():
            check_errors(name, own, link, radius)
        self._kind._check(self)

    @property
    def _kind(self) -> Kind:
        return self.kind or PASSIVE

    @property
    def _keyword(self) -> str:
        return "coefficients" if self.kind else "phases"

    @property
    def _amplifier(self) -> Amplifier | None:  # type: ignore[override]
        return Amplifier(len(self._nodes), self.kind.power) if isinstance(self.kind, Active) else None

    def _links(self) -> list[tuple[str, Any, Any, Any]]:
        """Each node's name, direct link, reflected link and cascaded error."""
        radii = [self.cascaded_error.get(name, 0.0) for name in self._node_names]
        return list(zip(self._node_names, self.direct._nodes, self._nodes, radii))

    @property
    def n_transmit(self) -> int:
        """n_t."""
        return self.direct.n_transmit

    @property
    def n_elements(self) -> int:
        """M."""
        return int(self.incident.shape[-2])

    def at(self, phases: Any) -> Channel:
        """The plain channel at M phases, in radians; or with a `kind`, at its coefficients.

        Each node's errors become one. Behind an active surface, the nodes are whitened to unit noise.
        """
        return self._plain(self.checked(phases))

    def _plain(self, setting: Array) -> Any:
        bare = self._bare(setting)
        return amplified.whitened(bare, amplified.whiteners(self, setting)) if self._amplifier else bare

    def _bare(self, setting: Array) -> Any:
        """Without any noise of the surface's."""
        own, through = self._coefficients(setting), {}
        for side, name in {self._is_behind(x): x for x in self._node_names}.items():
            through[side] = self._kind._through(own, self.incident, name)
        channel = copy.copy(self.direct)
        nodes = [
            whole_node(direct, link, through[self._is_behind(name)], radius, self.incident)
            for name, direct, link, radius in self._links()
        ]
        vars(channel).update(self._by_kind(nodes))
        vars(channel).pop("channels", None)
        return channel

    def _is_behind(self, name: str) -> bool:
        return isinstance(self.kind, Star) and name in self.kind.behind

    def _coefficients(self, setting: Array) -> Array:
        """Passive elements take phases; but a user's own design may give them any complex numbers."""
        return setting if self.kind or np.iscomplexobj(setting) else np.exp(1j * setting)

    def _heard_at(self, setting: Array) -> Any:
        channel = self._plain(setting)
        return (
            amplified.with_hidden_nodes(channel, self._bare(setting), self, setting)
            if self._amplifier
            else channel
        )

    @cached_property
    def _usual(self) -> Array:
        return self._kind._drawn(self, typical_phases(self.n_elements), np.random.default_rng(0), None)

    def _typical(self) -> Any:
        return self._heard_at(self._usual)

    def _with_bare_errors(self) -> Any:
        bare = self._bare(self._usual)
        return amplified.with_hidden_nodes(bare, bare, self, self._usual) if self._amplifier else bare

    def _drawn(self, seed: int, power: float | None) -> Array:
        """It follows from the seed and the channel, so that each draw of a sweep has its own."""
        # The angles' signs do not change with the units, the last digits, or the number of elements.
        links = *map(centre_of, self.direct.receivers), self.incident[..., 0, :]
        signs = np.concatenate([np.angle(x[:16].ravel()) > 0 for x in links])
        generator = np.random.default_rng([seed, *np.packbits(signs).tolist()])
        phases = self.nearest(generator.uniform(0, 2 * np.pi, self.n_elements))
        return checks.read_only(self._kind._drawn(self, phases, generator, power))

    def _with_direct(self, direct: Any) -> "SurfaceChannel":
        """With the direct links of these nodes, less the eavesdroppers."""
        radii = {name: x for name, x in self.cascaded_error.items() if name in direct._node_names}
        kind = self.kind
        if isinstance(kind, Star):
            kind = replace(kind, behind=[x for x in kind.behind if x in direct._node_names])
        return self.replace(direct=direct, eavesdroppers=(), cascaded_error=radii, kind=kind)

    @property
    def _hardware(self) -> Any:
        return f"{self.n_elements} elements with bits={self.bits}{f' and {self.kind!r}' * bool(self.kind)}"

    def replace(self, *, elements: int | None = None, **arguments: Any) -> "SurfaceChannel":
        """A new one, with these arguments changed, such as `kind`; and with only the first `elements`."""
        names = "direct", "incident", "receivers", "eavesdroppers", "bits", "cascaded_error", "listeners"
        kept = {name: getattr(self, name) for name in (*names, "kind")}
        if unknown := [name for name in arguments if name not in kept]:
            raise InvalidInputError(
                f"Unknown argument {unknown[0]!r}. A surface has {', '.join(kept)} and elements."
            )
        if elements is None:
            return self._made_of(**kept | arguments)
        # A kind need only fit the elements that are kept.
        whole = self._made_of(**kept | arguments | {"kind": None})
        if checks.integer(elements, "elements") > whole.n_elements:
            raise InvalidInputError(f"elements is {elements}, and the surface has only {whole.n_elements}.")
        links = whole._by_kind([_cut(x, elements) for x in whole._nodes])
        return whole.replace(
            incident=whole.incident[..., :elements, :], kind=arguments.get("kind", self.kind), **links
        )

    @staticmethod
    def _made_of(*links: Any, **arguments: Any) -> "SurfaceChannel":
        return SurfaceChannel(*links, **arguments)

    def checked(self, phases: Any) -> Array:
        """The phases as a read-only vector, or an error. With a `kind`, the same for its coefficients."""
        if self.kind is not None:
            return self._checked_coefficients(phases)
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

    def _checked_coefficients(self, given: Any) -> Array:
        return checks.read_only(of_shape(given, "coefficients", *self._kind._shape(self.n_elements)) + 0j)

    def nearest(self, phases: Array) -> Array:
        """The nearest phases that the elements can take, from 0 up to 2 pi."""
        return nearest_phases(phases, self.bits)

    def allows(self, phases: Array) -> bool:
        """Whether the elements can take them."""
        return not self._breaches(phases)

    def _breaches(self, setting: Array) -> dict[str, float]:
        return self._kind._breaches(self._coefficients(setting), self.bits)

    def _described(self) -> str:
        elements = f"{self.n_elements} element{'s' * (self.n_elements > 1)}"
        bits = "" if self.bits is None else f" of {self.bits} bit{'s' * (self.bits > 1)}"
        doubts = [name for name, own, _, radius in self._links() if is_uncertain(own) or np.any(radius)]
        errors = f", errors at {', '.join(doubts)}" * bool(doubts)
        return f"{elements}{bits}{f' as {self.kind!r}' * bool(self.kind)}, {super()._described()}{errors}"

    def __repr__(self) -> str:
        return f"SurfaceChannel({self._described()})"


def _cut(link: Any, elements: int) -> Any:
    if isinstance(link, ByCarrier):
        return ByCarrier(tuple(_cut(x, elements) for x in link.nodes))
    if isinstance(link, Ball):
        return Ball(link.estimate[:, :elements], link.radius)
    if not isinstance(link, Fading):
        return link[..., :elements]
    if link.draws is not None:
        return Fading.from_draws(link.draws[..., :elements], link.outage)
    correlation = None if link.correlation is None else link.correlation[:elements, :elements]
    return Fading(link.mean[:, :elements], link.variance, correlation, link.outage)


def _radii(given: Any, names: list[str]) -> dict[str, float]:
    if not isinstance(given := {} if given is None else given, Mapping):
        raise InvalidInputError(
            f"cascaded_error must map nodes' names to radii, as in {{{names[-1]!r}: 0.1}}, not {given!r}."
        )
    if unknown := [name for name in given if name not in names]:
        raise InvalidInputError(f"cascaded_error names {unknown[0]!r}, and the nodes are {', '.join(names)}.")
    return {name: checks.scalar(given[name], f"cascaded_error[{name!r}]") for name in names if name in given}


def check_elements(count: int) -> None:
    if count > checks.MAX_ELEMENTS:
        raise InvalidInputError(f"The surface has {count:,} elements; the limit is {checks.MAX_ELEMENTS:,}.")


def _check_direct(direct: Any) -> None:
    if isinstance(direct, Adjustable):
        raise InvalidInputError(
            f"direct is a {type(direct).__name__}, and two kinds of adjustable channel do not combine. Take "
            "it .at() one setting."
        )
    if isinstance(direct, Nodes) and not isinstance(direct, Channel):
        raise InvalidInputError(
            f"direct must be a cs.Channel, not a {type(direct).__name__}. For several carriers, make a "
            "SurfaceChannel for each, and pass them to cs.Multicarrier."
        )
    checks.instance_of(direct, Channel, "direct")


def _reflected(given: Any, direct: tuple[Any, ...], name: str, elements: int) -> tuple[Any, ...]:
    is_bare = isinstance(given, np.ndarray) and given.ndim < 3 and given.dtype != object
    if is_bare or not np.iterable(given := () if given is None else given):
        raise InvalidInputError(f"{name} must be a list of matrices from the elements. Write [R] for one.")
    if len(listed := list(given)) != len(direct):
        raise InvalidInputError(
            f"direct has {len(direct)} {name}, and {len(listed)} of them have a matrix from the elements. "
            "Give each one; it is zero for a node that does not hear the surface."
        )
    return tuple(_link(x, own, f"{name}[{k}]", elements) for k, (x, own) in enumerate(zip(listed, direct)))


def _link(given: Any, direct: Any, name: str, elements: int) -> Any:
    link = given if isinstance(given, Uncertain) else checks.matrix(given, name)
    if link.shape != (wanted := (direct.shape[0], elements)):
        raise InvalidInputError(
            f"{name} has shape {link.shape}, and must be its antennas by the elements: {wanted}."
            + " Its transpose fits." * (link.shape[::-1] == wanted)
        )
    return link
