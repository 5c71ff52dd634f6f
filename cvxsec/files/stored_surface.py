"""A surface, in the files that cvxsec writes. `H` and `G` hold its direct links."""

from typing import Any, NamedTuple

from cvxsec.files import stored
from cvxsec.files.stored_nodes import nodes_record, restored_listeners, restored_nodes, uncertainty_of
from cvxsec.files.workspace import Workspace
from cvxsec.model.multicarrier import AnyChannel, surface_from
from cvxsec.model.surface import SurfaceChannel
from cvxsec.model.uncertainty import centre_of
from cvxsec.numerics.linalg import Array

_NAMES = ("n_elements", "incident", "reflected", "reflected.0", "bits")


class StoredSurface(NamedTuple):
    """The lists have the receivers, the eavesdroppers and the listeners."""

    incident: Array
    reflected: list[Any]
    bits: int | None
    cascaded_errors: list[Any]

    def beside(self, direct: AnyChannel, nodes: list[int]) -> SurfaceChannel:
        """With direct links whose nodes are these of the stored ones."""
        links = direct._by_kind([self.reflected[k] for k in nodes])
        radii = zip(direct._node_names, (self.cascaded_errors[k] for k in nodes))
        errors = {name: x for name, x in radii if x is not None}
        return surface_from(direct, self.incident, bits=self.bits, cascaded_error=errors, **links)


def surface_record(surface: SurfaceChannel) -> dict[str, Any]:
    """0 bits stands for continuous phases."""
    reflected, direct = surface._nodes, surface.direct
    radii = [surface.cascaded_error.get(name) for name in surface._node_names]
    errors = nodes_record(
        direct,
        reflected,
        **({"cascaded_error": radii} if surface.cascaded_error else {}),
    )
    return errors | {
        "n_elements": surface.n_elements,
        "incident": surface.incident,
        "reflected": list(map(centre_of, reflected)),
        "bits": surface.bits or 0,
    }


def has_surface(space: Workspace) -> bool:
    return stored.is_ours(space) and any(name in space.entries for name in _NAMES)


def read_surface(space: Workspace) -> StoredSurface:
    nodes = (
        int(stored.number(space, "n_receivers"))
        + len(stored.eavesdroppers(space))
        + len(restored_listeners(space))
    )
    incident, bits = stored.matrix(space, "incident"), stored.number(space, "bits")
    if not bits.is_integer() or incident.shape[-2] != stored.number(space, "n_elements"):
        raise space.error("The saved surface is damaged: bits or n_elements does not fit.")
    reflected = restored_nodes(space, "R", [stored.matrix(space, f"reflected.{k}") for k in range(nodes)])
    with uncertainty_of(space) as described:
        radii = [x for x, _ in zip(described.get("cascaded_error", [None] * nodes), reflected, strict=True)]
    return StoredSurface(incident, reflected, int(bits) or None, radii)
