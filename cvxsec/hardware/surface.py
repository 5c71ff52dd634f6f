"""A channel with a surface, whose setting is designed with the covariances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import in_order
from cvxsec.algebra.rules import checked_bits, nearest_phases, of_shape, typical_phases
from cvxsec.algebra.unknown import Unknown
from cvxsec.channels.adjustable import Adjustable, Formulas
from cvxsec.channels.arguments import formulas_in, has_formulas, nodes_in, stacked_arguments, with_zeros
from cvxsec.channels.channel import Channel, by_name
from cvxsec.channels.formula_channel import FormulaChannel, arguments_of
from cvxsec.channels.multicarrier import (
    Multicarrier,
    Slots,
    from_nodes,
    on_carriers,
    perturbed,
    with_durations,
    without_eavesdroppers,
)
from cvxsec.channels.nodes import AddedNoise, Interior, Nodes, noise_powers, noises, time_shares
from cvxsec.channels.noise import Noisy
from cvxsec.channels.uncertainty import (
    Ball,
    ByCarrier,
    Fading,
    Uncertain,
    about,
    centre_of,
    is_uncertain,
    moved,
    node_matrix,
    shifted,
    stacked,
)
from cvxsec.channels.whitening import heard, whitened, whiteners_of
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed, from_fields
from cvxsec.hardware.link_errors import check_errors, whole_node
from cvxsec.hardware.passive import PASSIVE, Elements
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

    A `Ball` or a `Fading` may stand for any node's direct or reflected link. A formula may stand for any
    link. The result is then a channel of formulas, in which the surface's setting is one more variable.

    >>> surface = SurfaceChannel(Channel([[1, 0]]), [[0, 1], [0, 1]], [[1, 1]])
    >>> surface.at([0, np.pi]).receivers[0].round(9).real
    array([[1., 0.]])
    """

    direct: Channel
    incident: Array
    bits: int | None
    cascaded_error: dict[str, Any]
    kind: Elements | None = None

    def __new__(
        cls,
        direct: Channel,
        incident: Any,
        receivers: Any,
        eavesdroppers: Any = (),
        bits: int | None = None,
        *,
        cascaded_error: Mapping[str, float] | None = None,
        listeners: Mapping[str, Any] | None = None,
        kind: Elements | None = None,
    ) -> "SurfaceChannel":
        links = {
            "incident": incident,
            "receivers": receivers,
            "eavesdroppers": eavesdroppers,
            "listeners": listeners,
        }
        surface = from_fields(cls)
        if not _needs_formulas(direct, links):
            surface._check_and_set(direct, **links, bits=bits, cascaded_error=cascaded_error, kind=kind)
            return surface
        links = {name: _as_matrices(x, name) for name, x in links.items()}
        surface._check_and_set(
            _on_numbers(direct), **with_zeros(links), bits=bits, cascaded_error=cascaded_error, kind=kind
        )
        return cast(SurfaceChannel, from_nodes(**surface.with_formulas(direct, **links)))

    def _check_and_set(
        self,
        direct: Any,
        incident: Any,
        receivers: Any,
        eavesdroppers: Any,
        listeners: Any,
        bits: Any,
        cascaded_error: Any,
        kind: Any,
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
        self._set(
            direct=direct,
            incident=incident,
            receivers=_reflected(receivers, direct.receivers, "receivers", len(incident)),
            eavesdroppers=_reflected(eavesdroppers, direct.eavesdroppers, "eavesdroppers", len(incident)),
            listeners={
                name: _link(listeners[name], own, f"listeners[{name!r}]", len(incident))
                for name, own in direct.listeners.items()
            },
            **direct.noise_arguments,
            bits=checked_bits(bits),
            kind=_checked_kind(kind),
            cascaded_error=_radii(cascaded_error, direct.node_names),
        )
        for name, own, link, radius in self.links():
            check_errors(name, own, link, radius)
        self._elements.check(self)
        self._set(
            setting_name="coefficients" if kind else "phases",
            interior=self._elements.interior(len(self.nodes)),
        )

    @property
    def _elements(self) -> Elements:
        return self.kind or PASSIVE

    def links(self) -> list[tuple[str, Any, Any, Any]]:
        """Each node's name, direct link, reflected link and cascaded error."""
        radii = [self.cascaded_error.get(name, 0.0) for name in self.node_names]
        return list(zip(self.node_names, self.direct.nodes, self.nodes, radii))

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
        return self.designed(self.checked(phases))

    def designed(self, setting: Array) -> Any:
        return whitened(self._noisy(setting)) if self.interior.whitened else self._bare(setting)

    def _bare(self, setting: Array) -> Any:
        """Without any noise of the surface's."""
        coefficients, sides = self._coefficients(setting), list(map(self._elements.side, self.node_names))
        through = {side: self._elements.through(coefficients, self.incident, side) for side in set(sides)}
        nodes = [
            whole_node(direct, link, through[side], radius, self.incident)
            for side, (_, direct, link, radius) in zip(sides, self.links())
        ]
        return changed(self.direct, **self.by_kind(nodes))

    def _coefficients(self, setting: Array) -> Array:
        """Passive elements take phases; but a user's own design may give them any complex numbers."""
        return setting if self.kind or np.iscomplexobj(setting) else np.exp(1j * setting)

    def _at_unit_noise(self, links: Sequence[Any]) -> list[Array]:
        return [centre_of(x) / np.sqrt(noise)[..., None, None] for x, noise in zip(links, noises(self))]

    def _added_noise(self, coefficients: Any) -> list[AddedNoise]:
        """Each node is a `Noisy`."""
        links = list(map(centre_of, self.nodes))
        through = self._elements.noise_through(np.concatenate(links, -2), coefficients)
        return list(map(AddedNoise, np.split(through, np.cumsum([x.shape[-2] for x in links])[:-1], -2)))

    def _noisy(self, setting: Array) -> Any:
        return changed(
            self._bare(setting), added_noise=dict(zip(self.node_names, self._added_noise(setting)))
        )

    def unwhitened(self, setting: Array) -> tuple[Any, Mapping[int, Array]]:
        return self._bare(setting), self.heard_at(setting).interior.whiteners

    def formulas(self) -> Formulas:
        elements, variables = self._elements, self._elements.variables(self)
        coefficients, heights = elements.coefficients(*variables), [x.shape[-2] for x in self.nodes]
        direct, reflected, incident = (
            np.array(x, ndmin=3)
            for x in (
                *(np.concatenate(self._at_unit_noise(x.nodes), -2) for x in (self.direct, self)),
                self.incident,
            )
        )
        sides = list(map(elements.side, self.node_names))
        rows = direct + elements.reflection(reflected, coefficients, incident, np.repeat(sides, heights))
        if not self.interior.whitened:
            turning = (k for k, link in enumerate(self.nodes) if elements.turns(link))
            onward = {k: elements.through(coefficients, incident, sides[k]) for k in turning}
            return Formulas(variables, [rows], heights, onward=onward)
        shares = np.reshape(time_shares(self), (-1, 1, 1))
        inner = [x / np.sqrt(noise * shares) for x, noise in elements.inner_listeners(coefficients, incident)]
        whiteners = whiteners_of(dict(enumerate(self._added_noise(coefficients))), list(noise_powers(self)))
        return Formulas(
            variables,
            [rows, *inner, rows],
            [*heights, *(x.shape[-2] for x in inner), *heights],
            {k: x.reshape(-1, *x.shape[-2:]) for k, x in whiteners.items()},
            outputs=elements.outputs(coefficients, len(incident)),
        )

    def as_formulas(self) -> dict[str, Any]:
        return self.with_formulas(self.direct, self.incident, **self.by_kind(self.nodes))

    def with_formulas(
        self, direct: Any, incident: Any, receivers: Any, eavesdroppers: Any, listeners: Any
    ) -> dict[str, Any]:
        """The arguments of `from_nodes`, for these links in the places of its own."""
        elements, variables = self._elements, self._elements.variables(self)
        if self.interior.whitened or any(is_uncertain(link) or np.any(x) for *_, link, x in self.links()):
            raise InvalidInputError(
                "Variables of your own, and Noisy nodes, do not combine with an Active surface, or with an "
                "error on a reflected or cascaded link. The direct links may have one."
            )
        arguments, coefficients = arguments_of(direct), elements.coefficients(*variables)
        links = [
            *receivers,
            *(() if eavesdroppers is None else eavesdroppers),
            *(listeners[x] for x in self.listeners),
        ]
        taken = {
            x.name for x in in_order(formulas_in([arguments, incident, links])) if isinstance(x, Unknown)
        }
        if twice := [x.name for x in variables if x.name in taken]:
            raise InvalidInputError(
                f"The surface's variable is named {twice[0]!r}, and so is one in its links. Rename that, "
                "or write a second surface with cs.Phases."
            )
        nodes = []
        for name, node, link in zip(self.node_names, nodes_in(arguments), map(centre_of, links)):
            sides = np.full(link.shape[-2], elements.side(name))
            centre = centre_of(node) + elements.reflection(link, coefficients, incident, sides)
            nodes.append(about(node, centre))
        return arguments | self.by_kind(nodes)

    def first_values(self, variables: Sequence[Unknown], basis: Array) -> tuple[list[Array], list[float]]:
        return self._elements.first_values(self, variables, basis)

    def setting_of(self, values: Sequence[Array]) -> Array:
        coefficients = self._elements.coefficients(*values)
        return checks.read_only(coefficients if self.kind else self.nearest(np.angle(coefficients)))

    def values_of(self, setting: Array) -> list[Array]:
        return self._elements.values(self._coefficients(setting))

    def heard_at(self, setting: Array) -> Any:
        return self._heard(self._noisy(setting), setting) if self.interior.whitened else self._bare(setting)

    def _heard(self, channel: Any, setting: Array) -> Any:
        """Saved gradients have n_t rows for an inner listener."""
        inner = [
            (np.pad(x, [(0, 0)] * (x.ndim - 2) + [(0, self.n_transmit - x.shape[-2]), (0, 0)]), noise)
            for x, noise in self._elements.inner_listeners(setting, self.incident)
        ]
        outputs = self._elements.outputs(setting, max(self.carrier_shape, default=1))
        return heard(channel, channel, self.interior._replace(outputs=outputs), inner)

    @cached_property
    def usual(self) -> Array:
        return self._elements.drawn(self, typical_phases(self.n_elements), np.random.default_rng(0), None)

    def typical(self) -> Any:
        return self.heard_at(self.usual)

    def with_bare_errors(self) -> Any:
        bare = self._bare(self.usual)
        return self._heard(bare, self.usual) if self.interior.whitened else bare

    def linked_errors(self, node: int) -> tuple[Any, Any] | None:
        if self.interior.whitened or not self._elements.turns(self.nodes[node]):
            return None
        gain = (noises(self)[node] ** -0.5).tolist()
        direct, reflected = (
            moved(x, gain) if is_uncertain(x) else np.zeros(x.shape)
            for x in (self.direct.nodes[node], self.nodes[node])
        )
        return direct, reflected

    def baseline_setting(self, seed: int, power: float | None) -> Array:
        """It follows from the seed and the channel, so that each draw of a sweep has its own."""
        # The angles' signs do not change with the units, the last digits, or the number of elements.
        links = *map(centre_of, self.direct.receivers), self.incident[..., 0, :]
        signs = np.concatenate([np.angle(x[:16].ravel()) > 0 for x in links])
        generator = np.random.default_rng([seed, *np.packbits(signs).tolist()])
        phases = self.nearest(generator.uniform(0, 2 * np.pi, self.n_elements))
        return checks.read_only(self._elements.drawn(self, phases, generator, power))

    def without_eavesdroppers(self) -> "SurfaceChannel":
        direct = without_eavesdroppers(self.direct)
        radii = {name: x for name, x in self.cascaded_error.items() if name in direct.node_names}
        kind = self.kind and self.kind.for_nodes(direct.node_names)
        return self.replace(direct=direct, eavesdroppers=(), cascaded_error=radii, kind=kind)

    def perturbed(self, amplitude: float, generator: np.random.Generator) -> "SurfaceChannel":
        direct = perturbed(self.direct, amplitude, generator)
        return self.replace(direct=direct, **self.by_kind(shifted(self.nodes, amplitude, generator)))

    def on_carriers(self, channels: Sequence[Any]) -> "SurfaceChannel":
        names = [name for name in self.node_names if any(name in x.cascaded_error for x in channels)]
        radii = {name: tuple(x.cascaded_error.get(name, 0.0) for x in channels) for name in names}
        return changed(
            self,
            **stacked_arguments([x.arguments for x in channels]),
            n_carriers=len(channels),
            channels=tuple(channels),
            direct=on_carriers([x.direct for x in channels]),
            incident=stacked([x.incident for x in channels]),
            cascaded_error={name: x if len(set(x)) > 1 else x[0] for name, x in radii.items()},
        )

    def in_slots(self, durations: Array) -> "SurfaceChannel":
        direct = with_durations(self.direct, durations)
        return changed(self, direct=direct, durations=durations, n_slots=len(durations))

    @property
    def hardware_key(self) -> Any:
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
            return surface_from(**kept | arguments)
        # A kind need only fit the elements that are kept.
        whole = surface_from(**kept | arguments | {"kind": None})
        if checks.integer(elements, "elements") > whole.n_elements:
            raise InvalidInputError(f"elements is {elements}, and the surface has only {whole.n_elements}.")
        links = whole.by_kind([_cut(x, elements) for x in whole.nodes])
        return whole.replace(
            incident=whole.incident[..., :elements, :], kind=arguments.get("kind", self.kind), **links
        )

    def checked(self, phases: Any) -> Array:
        """The phases as a read-only vector, or an error. With a `kind`, the same for its coefficients."""
        if self.kind is not None:
            return self.checked_coefficients(phases)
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

    def checked_coefficients(self, given: Any) -> Array:
        return checks.read_only(of_shape(given, "coefficients", *self._elements.shape(self.n_elements)) + 0j)

    def nearest(self, phases: Array) -> Array:
        """The nearest phases that the elements can take, from 0 up to 2 pi."""
        return nearest_phases(phases, self.bits)

    def allows(self, phases: Array) -> bool:
        """Whether the elements can take them."""
        return not self.breaches(phases)

    def breaches(self, setting: Array) -> dict[str, float]:
        return self._elements.breaches(self._coefficients(setting), self.bits)

    def _described(self) -> str:
        elements = f"{self.n_elements} element{'s' * (self.n_elements > 1)}"
        bits = "" if self.bits is None else f" of {self.bits} bit{'s' * (self.bits > 1)}"
        doubts = [name for name, own, _, radius in self.links() if is_uncertain(own) or np.any(radius)]
        errors = f", errors at {', '.join(doubts)}" * bool(doubts)
        return f"{elements}{bits}{f' as {self.kind!r}' * bool(self.kind)}, {super()._described()}{errors}"


def surface_from(
    direct: Any,
    incident: Any,
    receivers: Any,
    eavesdroppers: Any,
    bits: Any = None,
    cascaded_error: Any = None,
    listeners: Any = None,
    kind: Any = None,
) -> SurfaceChannel:
    """`SurfaceChannel`; or, if `direct` has carriers, the same from links with their axis in front."""
    if not (isinstance(direct, Nodes) and direct.carrier_shape):
        return SurfaceChannel(
            direct,
            incident,
            receivers,
            eavesdroppers,
            bits,
            cascaded_error=cascaded_error,
            listeners=listeners,
            kind=kind,
        )
    listeners, (count,) = by_name(listeners), direct.carrier_shape
    links = {
        "incident": incident,
        "receivers": receivers,
        "eavesdroppers": eavesdroppers,
        "listeners": dict(listeners),
    }
    if _needs_formulas(direct, links):
        zeros = surface_from(
            _on_numbers(direct), **with_zeros(links), bits=bits, cascaded_error=cascaded_error, kind=kind
        )
        return cast(SurfaceChannel, from_nodes(**zeros.with_formulas(direct, **links)))
    if any(
        len(np.shape(centre_of(x))) != 3 or len(x) != count
        for x in (incident, *receivers, *eavesdroppers, *listeners.values())
    ):
        raise InvalidInputError(f"Each link needs a matrix for each of the {count} carriers.")

    def radii(carrier: int) -> Any:
        if not isinstance(cascaded_error, dict):
            return cascaded_error
        return {name: x[carrier] if np.shape(x) == (count,) else x for name, x in cascaded_error.items()}

    each = (
        SurfaceChannel(
            own,
            incident[c],
            [x[c] for x in receivers],
            [x[c] for x in eavesdroppers],
            bits,
            cascaded_error=radii(c),
            listeners={name: x[c] for name, x in listeners.items()},
            kind=kind,
        )
        for c, own in enumerate(cast(Any, direct).channels)
    )
    return cast(
        SurfaceChannel, Multicarrier(each) if direct.durations is None else Slots(each, direct.durations)
    )


def _needs_formulas(direct: Any, links: dict[str, Any]) -> bool:
    return (
        isinstance(direct, FormulaChannel)
        or has_formulas(links)
        or bool(getattr(direct, "added_noise", None))
    )


def _on_numbers(direct: Any) -> Any:
    """Direct links of the same shapes, for the checks."""
    plain = direct.plain if isinstance(direct, FormulaChannel) else direct
    is_noisy = getattr(plain, "added_noise", None)
    return changed(plain, added_noise={}, interior=Interior()) if is_noisy else plain


def _as_matrices(links: Any, name: str) -> Any:
    """With each link as a matrix, of numbers or of formulas."""
    if name == "incident" or isinstance(links, Uncertain):
        return links if isinstance(links, Uncertain) else node_matrix(links, name)
    if isinstance(links, Mapping):
        return {key: _as_matrices([x], name)[0] for key, x in links.items()}
    if not np.iterable(links) or getattr(links, "ndim", 3) < 3:
        return links
    return [x if isinstance(x, Uncertain) else node_matrix(x, name) for x in links]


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


def _checked_kind(kind: Any) -> Elements | None:
    if kind is None or isinstance(kind, Elements):
        return kind
    raise InvalidInputError(
        "kind must be None or made by one of cs.Star(...), cs.Active(...), cs.BeyondDiagonal(...), not "
        f"{kind!r}."
    )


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
    if isinstance(given, Noisy):
        raise InvalidInputError(f"{name} is a Noisy, which stands for a whole node. Put it in direct.")
    link = given if isinstance(given, Uncertain) else checks.matrix(given, name)
    if link.shape != (wanted := (direct.shape[0], elements)):
        raise InvalidInputError(
            f"{name} has shape {link.shape}, and must be its antennas by the elements: {wanted}."
            + " Its transpose fits." * (link.shape[::-1] == wanted)
        )
    return link
