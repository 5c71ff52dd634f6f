"""Added noise and slots, in the files that cvxsec writes. The text `additions` describes them."""

import json
from typing import Any, NamedTuple

import numpy as np

from cvxsec.channels.durations import checked_durations
from cvxsec.channels.multicarrier import AnyChannel, from_nodes
from cvxsec.channels.nodes import Nodes
from cvxsec.channels.noise import Noisy, added_by
from cvxsec.channels.whitening import by_place
from cvxsec.files import stored
from cvxsec.files.stored_nodes import damage_as_error
from cvxsec.files.workspace import Workspace
from cvxsec.numerics.linalg import Array


class Additions(NamedTuple):
    noises: dict[int, Noisy]  # by the node's place
    durations: Array | None
    places: dict[str, Array]

    def beside(self, channel: Any, nodes: list[int]) -> AnyChannel:
        """For a plain channel whose nodes are these of the stored ones."""
        return from_nodes(
            **channel.arguments
            | {"added_noise": added_at(self.noises, channel, nodes), "durations": self.durations}
        )


def added_at(noises: dict[int, Noisy], channel: Nodes, nodes: list[int]) -> dict[str, Any]:
    each = zip(channel.node_names, channel.nodes, nodes)
    found = {name: added_by(noises[k], node.shape, name) for name, node, k in each if k in noises}
    return {name: x for name, x in found.items() if x}


def additions_record(channel: Nodes, places: Any) -> dict[str, Any]:
    """For a plain channel. Node k has the arrays `through{k}` and `clutter{k}_{i}`."""
    added = by_place(channel.added_noise, channel.node_names)
    arrays = {f"through{k}": x.through for k, x in added.items() if x.through is not None}
    arrays |= {f"clutter{k}_{i}": matrix for k, x in added.items() for i, matrix in enumerate(x.clutter)}
    if channel.durations is not None:
        # A formula's need not keep their rules at the setting that is stored.
        is_free, count = channel.padded_durations is not None, len(channel.durations)
        arrays["durations"] = checked_durations(None, count) if is_free else channel.durations
    described = {
        "noises": [[k, x.through is not None, len(x.clutter)] for k, x in added.items()],
        "has_slots": channel.durations is not None,
        "places": {name: x.tolist() for name, x in places.items()},
    }
    return arrays | {"additions": json.dumps(described)} if arrays else {}


def read_additions(space: Workspace) -> Additions | None:
    if not stored.is_ours(space):
        return None
    if "additions" not in space.entries:
        if any(name.startswith(("durations", "through", "clutter")) for name in space.entries):
            raise space.error("The saved channel is damaged: additions is missing.")
        return None
    with damage_as_error(space, "additions"):
        described = json.loads(stored.text(space, "additions"))
        noises = {
            int(k): Noisy(
                None,
                stored.matrix(space, f"through{k}") if has_through else None,
                [stored.matrix(space, f"clutter{k}_{i}") for i in range(count)],
            )
            for k, has_through, count in described["noises"]
        }
        places = {str(name): np.array(x, float) for name, x in described["places"].items()}
        return Additions(
            noises, stored.vector(space, "durations") if described["has_slots"] else None, places
        )
