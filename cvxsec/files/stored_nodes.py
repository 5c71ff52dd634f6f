"""Uncertain nodes, in the files that cvxsec writes. The plain variables hold their centres."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cvxsec.channels.nodes import Nodes
from cvxsec.channels.uncertainty import Ball, ByCarrier, Fading
from cvxsec.errors import InvalidInputError
from cvxsec.files import stored
from cvxsec.files.workspace import Workspace
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import Array


def nodes_record(direct: Nodes, reflected: Sequence[Any] = (), **others: Any) -> dict[str, Any]:
    """`uncertainty` describes each such node under a name like G0, which also starts its arrays' names."""
    arrays: dict[str, Array] = {}
    nodes = {
        "H": direct.receivers,
        "G": direct.eavesdroppers,
        "L": [*direct.listeners.values()],
        "R": reflected,
    }
    described = {
        f"{letter}{k}": record
        for letter, own in nodes.items()
        for k, node in enumerate(own)
        if (record := _record(f"{letter}{k}", node, arrays))
    }
    return {"uncertainty": json.dumps(described | others)} | arrays


def _record(name: str, node: Any, arrays: dict[str, Array]) -> dict[str, Any] | None:
    if isinstance(node, ByCarrier):
        each = [_record(f"{name}_{c}", x, arrays) for c, x in enumerate(node.nodes)]
        return {"type": "ByCarrier", "carriers": each}
    if not isinstance(node, Ball | Fading):
        return None
    own = {
        key: x for key in ("correlation", "draws", "mixing") if (x := getattr(node, key, None)) is not None
    }
    arrays |= {f"{name}_{key}": x for key, x in own.items()}
    if isinstance(node, Ball):
        return {"type": "Ball", "radius": node.radius, "arrays": list(own)}
    return {"type": "Fading", "variance": node.variance, "outage": node.outage, "arrays": list(own)}


@contextmanager
def uncertainty_of(space: Workspace) -> Iterator[dict[str, Any]]:
    """What `nodes_record` described."""
    with damage_as_error(space, "uncertainty"):
        yield json.loads(stored.text(space, "uncertainty"))


@contextmanager
def damage_as_error(space: Workspace, what: str) -> Iterator[None]:
    try:
        yield
    except InvalidInputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InvalidInputError(f"{space.path}: the saved {what} is damaged ({error!r}).") from error


def restored_nodes(space: Workspace, letter: str, centres: list[Array]) -> list[Any]:
    """The saved receivers (H), eavesdroppers (G), listeners (L) or reflected links (R)."""
    with uncertainty_of(space) as described:
        names = [f"{letter}{k}" for k in range(len(centres))]
        if strays := [name for name in described if name not in names and name.startswith(letter)]:
            raise KeyError(strays[0])
        return [_node(space, name, described.get(name), x) for name, x in zip(names, centres)]


def restored_listeners(space: Workspace) -> dict[str, Any]:
    if not stored.is_ours(space):
        return {}
    with uncertainty_of(space):
        names = json.loads(stored.text(space, "listeners"))
        centres = [stored.matrix(space, f"L.{k}") for k in range(len(names))]
        return dict(zip(names, restored_nodes(space, "L", centres)))


def _node(space: Workspace, name: str, record: dict[str, Any] | None, centre: Array) -> Any:
    if record is None:
        return centre
    if record["type"] == "ByCarrier":
        each = enumerate(zip(record["carriers"], centre, strict=True))
        return ByCarrier(tuple(_node(space, f"{name}_{c}", *x) for c, x in each))
    keys = record.get("arrays", ()) if record["type"] == "Ball" else record["arrays"]
    arrays = {key: space.numeric(space.get(f"{name}_{key}"), f"{name}_{key}") for key in keys}
    if record["type"] == "Ball":
        return Ball(centre, record["radius"], correlation=arrays.get("correlation"))
    if record["type"] != "Fading":
        raise KeyError(record["type"])
    if "draws" in arrays:
        draws = arrays["draws"].reshape(len(arrays["draws"]), *centre.shape)
        return Fading.from_draws(draws, record["outage"])
    found = Fading(centre, record["variance"], arrays.get("correlation"), record["outage"])
    return (
        changed(found, mixing=arrays["mixing"].reshape(len(centre), len(centre)))
        if "mixing" in arrays
        else found
    )
