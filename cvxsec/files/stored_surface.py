"""A surface, in the files that cvxsec writes. `H` and `G` hold its direct links."""

from typing import Any, NamedTuple

from cvxsec.files import stored
from cvxsec.files.workspace import Workspace
from cvxsec.model.surface import SurfaceChannel
from cvxsec.numerics.linalg import Array

_NAMES = ("n_elements", "incident", "bits")


class StoredSurface(NamedTuple):
    incident: Array
    reflected: list[Array]  # the receivers', then the eavesdroppers'
    bits: int | None


def surface_record(surface: SurfaceChannel) -> dict[str, Any]:
    """0 bits stands for continuous phases."""
    return {
        "n_elements": surface.n_elements,
        "incident": surface.incident,
        "reflected": [*surface.receivers, *surface.eavesdroppers],
        "bits": surface.bits or 0,
    }


def has_surface(space: Workspace) -> bool:
    return stored.is_ours(space) and any(name in space.entries for name in _NAMES)


def read_surface(space: Workspace) -> StoredSurface:
    nodes, bits = (
        stored.number(space, "n_receivers") + len(stored.eavesdroppers(space)),
        stored.number(space, "bits"),
    )
    incident = stored.matrix(space, "incident")
    if not bits.is_integer() or len(incident) != stored.number(space, "n_elements"):
        raise space.error("The saved surface is damaged: bits or n_elements does not fit.")
    reflected = [stored.matrix(space, f"reflected.{k}") for k in range(int(nodes))]
    return StoredSurface(incident, reflected, int(bits) or None)
