"""Adjustable channels, in the files that cvxsec writes.

`H` and `G` hold a surface's direct links, or the channel of movable antennas at some positions. The text
`hardware` describes any kind of surface, or the antennas.
"""

import json
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from cvxsec.files import stored
from cvxsec.files.stored_nodes import (
    damage_as_error,
    nodes_record,
    restored_listeners,
    restored_nodes,
    uncertainty_of,
)
from cvxsec.files.workspace import Workspace
from cvxsec.model.movable import MovableChannel, Paths
from cvxsec.model.multicarrier import AnyChannel, Multicarrier, surface_from
from cvxsec.model.surface import SurfaceChannel
from cvxsec.model.surface_kinds import KINDS, Kind, Star
from cvxsec.model.uncertainty import centre_of
from cvxsec.numerics.linalg import Array

_OF_A_SURFACE = ("n_elements", "incident", "reflected", "reflected.0", "bits")


class StoredSurface(NamedTuple):
    """The lists have the receivers, the eavesdroppers and the listeners."""

    incident: Array
    reflected: list[Any]
    bits: int | None
    cascaded_errors: list[Any]
    kind: Kind | None
    behind: list[int]

    def beside(self, direct: AnyChannel, nodes: list[int]) -> AnyChannel:
        """With direct links whose nodes are these of the stored ones."""
        links, kind = direct._by_kind([self.reflected[k] for k in nodes]), self.kind
        radii = zip(direct._node_names, (self.cascaded_errors[k] for k in nodes))
        errors = {name: x for name, x in radii if x is not None}
        if isinstance(kind, Star):
            kind = replace(
                kind, behind=[name for name, k in zip(direct._node_names, nodes) if k in self.behind]
            )
        return surface_from(direct, self.incident, bits=self.bits, cascaded_error=errors, kind=kind, **links)


class StoredAntennas(NamedTuple):
    paths: list[list[Paths]]  # by carrier, and then by node
    arguments: dict[str, Any]

    def beside(self, plain: Any, nodes: list[int]) -> AnyChannel:
        """With these of the stored nodes, and the noises of their plain channel."""
        has_carriers = isinstance(plain, Multicarrier)
        found = [
            MovableChannel(**x._by_kind([paths[k] for k in nodes]), **x._noises, **self.arguments)
            for x, paths in zip(plain.channels if has_carriers else [plain], self.paths)
        ]
        return Multicarrier(found) if has_carriers else found[0]


def surface_record(surface: SurfaceChannel) -> dict[str, Any]:
    """0 bits stands for continuous phases, and a Star's nodes are given by their places."""
    radii, kind = [surface.cascaded_error.get(name) for name in surface._node_names], surface.kind
    described = {"type": type(kind).__name__} | asdict(kind) if kind else {}
    if isinstance(kind, Star):
        described["behind"] = list(map(surface._node_names.index, kind.behind))
    errors = {"cascaded_error": radii} if surface.cascaded_error else {}
    return nodes_record(surface.direct, surface._nodes, **errors) | {
        "n_elements": surface.n_elements,
        "incident": surface.incident,
        "reflected": list(map(centre_of, surface._nodes)),
        "bits": surface.bits or 0,
        "hardware": json.dumps(described),
    }


def antennas_record(channel: MovableChannel) -> dict[str, Any]:
    paths = [x for own in channel._by_carrier for x in own._paths]
    described = {"type": "MovableChannel", "antennas": channel.n_transmit, "region": channel.region.tolist()}
    return {
        "hardware": json.dumps(described | {"spacing": channel.spacing, "errors": [x.error for x in paths]}),
        "path_gains": [x.gains for x in paths],
        "path_directions": [x.directions for x in paths],
    }


def read_hardware(space: Workspace) -> StoredSurface | StoredAntennas | None:
    if not stored.is_ours(space):
        return None
    with damage_as_error(space, "hardware"):
        described = (
            json.loads(stored.text(space, "hardware")) if stored.number(space, "format_version") > 5 else {}
        )
        name = str(described.pop("type")) if described else None
        if not (name or any(x in space.entries for x in _OF_A_SURFACE)):
            return None
        nodes = (
            int(stored.number(space, "n_receivers"))
            + len(stored.eavesdroppers(space))
            + len(restored_listeners(space))
        )
        if name == "MovableChannel":
            return _antennas(space, described, nodes)
        behind = [range(nodes)[k] for k in described.get("behind", ())]
        settings = described | ({"behind": ()} if name == "Star" else {})
        return _surface(space, nodes, KINDS[name](**settings) if name else None, behind)


def _surface(space: Workspace, nodes: int, kind: Kind | None, behind: list[int]) -> StoredSurface:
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
