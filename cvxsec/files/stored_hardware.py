"""Adjustable channels, in the files that cvxsec writes.

`H` and `G` hold a surface's direct links, or else the channel at some setting. The text `hardware` describes
any kind of surface, the antennas, or the formulas.
"""

import json
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.expression import CONSTANT, Expression, as_expression
from cvxsec.channels.arguments import has_formulas, nodes_in, noise_by_node, with_nodes_in
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.channels.multicarrier import AnyChannel, Multicarrier, from_nodes, with_durations
from cvxsec.channels.nodes import NOISES, noise_powers
from cvxsec.channels.noise import Noisy
from cvxsec.channels.uncertainty import ByCarrier, Uncertain, centre_of
from cvxsec.channels.whitening import by_place
from cvxsec.files import stored
from cvxsec.files.stored_additions import added_at
from cvxsec.files.stored_formulas import formulas_record, restored_formulas
from cvxsec.files.stored_nodes import (
    damage_as_error,
    nodes_record,
    restored_listeners,
    restored_nodes,
    uncertainty_of,
)
from cvxsec.files.workspace import Workspace
from cvxsec.frozen import changed
from cvxsec.hardware.active import Active
from cvxsec.hardware.beyond_diagonal import BeyondDiagonal
from cvxsec.hardware.movable import MovableChannel, Paths
from cvxsec.hardware.passive import Elements
from cvxsec.hardware.star import Star
from cvxsec.hardware.surface import SurfaceChannel, surface_from
from cvxsec.numerics.linalg import Array

_OF_A_SURFACE = ("n_elements", "incident", "reflected", "reflected.0", "bits")


class StoredSurface(NamedTuple):
    """The lists have the receivers, the eavesdroppers and the listeners."""

    incident: Array
    reflected: list[Any]
    bits: int | None
    cascaded_errors: list[Any]
    kind: Elements | None
    behind: list[int]

    def beside(self, direct: AnyChannel, nodes: list[int]) -> AnyChannel:
        """With direct links whose nodes are these of the stored ones."""
        links, kind = direct.by_kind([self.reflected[k] for k in nodes]), self.kind
        radii = zip(direct.node_names, (self.cascaded_errors[k] for k in nodes))
        errors = {name: x for name, x in radii if x is not None}
        if isinstance(kind, Star):
            kind = replace(
                kind, behind=[name for name, k in zip(direct.node_names, nodes) if k in self.behind]
            )
        return surface_from(direct, self.incident, bits=self.bits, cascaded_error=errors, kind=kind, **links)


class StoredAntennas(NamedTuple):
    paths: list[list[Paths]]  # by carrier, and then by node
    arguments: dict[str, Any]

    def beside(self, plain: Any, nodes: list[int]) -> AnyChannel:
        """With these of the stored nodes, and the noises of their plain channel."""
        has_carriers = bool(plain.carrier_shape)
        found = [
            MovableChannel(**x.by_kind([paths[k] for k in nodes]), **x.noise_arguments, **self.arguments)
            for x, paths in zip(plain.channels if has_carriers else [plain], self.paths)
        ]
        return with_durations(Multicarrier(found), plain.durations) if has_carriers else found[0]  # type: ignore[no-any-return]


class StoredFormulas(NamedTuple):
    """A formula, or None where the plain channel's numbers stand. The lists are by node."""

    matrices: list[Any]
    noises: list[Any]
    added: dict[int, Noisy]
    durations: Any

    @property
    def has_noise(self) -> bool:
        return any(x is not None for x in self.noises)

    def beside(self, plain: Any, nodes: list[int]) -> AnyChannel:
        """With these of the stored nodes, and the errors and other numbers of their plain channel."""
        listed = [_about(node, self.matrices[k]) for k, node in zip(nodes, plain.nodes)]
        arguments: dict[str, Any] = with_nodes_in(plain.arguments, listed) | {
            "added_noise": added_at(self.added, plain, nodes)
        }
        if any(self.noises[k] is not None for k in nodes):
            powers = [
                x if self.noises[k] is None else self.noises[k] for k, x in zip(nodes, noise_powers(plain))
            ]
            kinds = np.split(np.arange(len(nodes)), [plain.n_receivers, plain.first_listener])
            arguments |= {
                name: np.stack([powers[i] for i in own], -1) if len(own) else None
                for name, own in zip(NOISES, kinds)
            }
        return from_nodes(**arguments | ({} if self.durations is None else {"durations": self.durations}))


def _about(node: Any, centre: Any) -> Any:
    if centre is None:
        return node
    if isinstance(node, ByCarrier):
        return changed(node, nodes=tuple(_about(*x) for x in zip(node.nodes, centre, strict=True)))
    return node.about(centre) if isinstance(node, Uncertain) else centre


def formula_channel_record(channel: FormulaChannel) -> dict[str, Any]:
    """`places` says which of the roots stands for each of the fields of `StoredFormulas`; -1 is none."""
    roots: list[Expression] = []

    def place(value: Any) -> int:
        if not isinstance(value, Expression):
            return -1
        roots.append(value)
        return len(roots) - 1

    stated = channel.arguments
    added = by_place(stated["added_noise"], channel.node_names).items()
    places = {
        "matrices": [place(centre_of(x)) for x in nodes_in(stated)],
        "noises": list(map(place, noise_by_node(stated, channel.carrier_shape))),
        "added": [
            [k, *(place(y if y is None else as_expression(y)) for y in (x.through, *x.clutter))]
            for k, x in added
        ],
        "durations": place(stated["durations"]),
    }
    if not has_formulas(stated):
        return {}
    return {"hardware": json.dumps({"type": "formulas", "places": places} | formulas_record(roots))}


def _formulas(described: dict[str, Any], nodes: int) -> StoredFormulas:
    roots, places = [*restored_formulas(described), None], described["places"]
    matrices, noises = (
        [roots[i] for i in np.reshape(places[name], nodes)] for name in ("matrices", "noises")
    )
    each = ((k, [_numbers_or_formula(roots[i]) for i in own]) for k, *own in places["added"])
    added = {k: Noisy(None, through, clutter) for k, (through, *clutter) in each}
    return StoredFormulas(matrices, noises, added, roots[places["durations"]])


def _numbers_or_formula(root: Any) -> Any:
    return root.detail if root is not None and root.op == CONSTANT else root


def surface_record(surface: SurfaceChannel) -> dict[str, Any]:
    """0 bits stands for continuous phases, and a Star's nodes are given by their places."""
    radii, kind = [surface.cascaded_error.get(name) for name in surface.node_names], surface.kind
    described = {"type": type(kind).__name__} | asdict(kind) if kind else {}
    if isinstance(kind, Star):
        described["behind"] = list(map(surface.node_names.index, kind.behind))
    errors = {"cascaded_error": radii} if surface.cascaded_error else {}
    return nodes_record(surface.direct, surface.nodes, **errors) | {
        "n_elements": surface.n_elements,
        "incident": surface.incident,
        "reflected": list(map(centre_of, surface.nodes)),
        "bits": surface.bits or 0,
        "hardware": json.dumps(described),
    }


def antennas_record(channel: MovableChannel) -> dict[str, Any]:
    paths = [x for own in channel.by_carrier for x in own.paths]
    described = {"type": "MovableChannel", "antennas": channel.n_transmit, "region": channel.region.tolist()}
    return {
        "hardware": json.dumps(described | {"spacing": channel.spacing, "errors": [x.error for x in paths]}),
        "path_gains": [x.gains for x in paths],
        "path_directions": [x.directions for x in paths],
    }


def read_hardware(space: Workspace) -> StoredSurface | StoredAntennas | StoredFormulas | None:
    if not stored.is_ours(space):
        return None
    with damage_as_error(space, "hardware"):
        described = json.loads(stored.text(space, "hardware"))
        name = str(described.pop("type")) if described else None
        if not (name or any(x in space.entries for x in _OF_A_SURFACE)):
            return None
        nodes = (
            int(stored.number(space, "n_receivers"))
            + len(stored.eavesdroppers(space))
            + len(restored_listeners(space))
        )
        if name == "formulas":
            return _formulas(described, nodes)
        if name == "MovableChannel":
            return _antennas(space, described, nodes)
        behind = [range(nodes)[k] for k in described.get("behind", ())]
        settings = described | ({"behind": ()} if name == "Star" else {})
        return _surface(space, nodes, _kind(space, name)(**settings) if name else None, behind)


def _kind(space: Workspace, name: str) -> Any:
    kinds = {x.__name__: x for x in (*Elements.__subclasses__(), Star, Active, BeyondDiagonal)}
    if name not in kinds:
        raise space.error(f"The saved surface is damaged, or its kind {name!r} has not been imported.")
    return kinds[name]


def _surface(space: Workspace, nodes: int, kind: Elements | None, behind: list[int]) -> StoredSurface:
    incident, bits = stored.matrix(space, "incident"), stored.number(space, "bits")
    if not bits.is_integer() or incident.shape[-2] != stored.number(space, "n_elements"):
        raise space.error("The saved surface is damaged: bits or n_elements does not fit.")
    reflected = restored_nodes(space, "R", [stored.matrix(space, f"reflected.{k}") for k in range(nodes)])
    with uncertainty_of(space) as described:
        radii = [x for x, _ in zip(described.get("cascaded_error", [None] * nodes), reflected, strict=True)]
    return StoredSurface(incident, reflected, int(bits) or None, radii, kind, behind)


def _antennas(space: Workspace, described: dict[str, Any], nodes: int) -> StoredAntennas:
    def paths(i: int) -> Paths:
        gains, directions = (
            space.numeric(space.get(f"{x}.{i}"), f"{x}.{i}") for x in ("path_gains", "path_directions")
        )
        return Paths(gains, directions, described["errors"][i])

    carriers = max(stored.carriers(space), default=1)
    each = [[paths(c * nodes + k) for k in range(nodes)] for c in range(carriers)]
    return StoredAntennas(each, {name: described[name] for name in ("antennas", "region", "spacing")})
