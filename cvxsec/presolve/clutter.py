"""Noise that follows the signals, as the engine takes it: matrices C, each of which adds C S C^H at a node.

Distortion is clutter whose matrices are made of the node's own F. With E_i for antenna i, the transmitter's
gives F E_i for each of its antennas, and a receiver's gives E_j F and E_j F E_i for each of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from cvxsec.model.leaves import Measure
from cvxsec.numerics.linalg import Array, adjoint
from cvxsec.presolve.channel_map import Layer
from cvxsec.presolve.groups import Groups
from cvxsec.presolve.instance import Instance
from cvxsec.rates.self_noise import antenna_projectors


class Clutter(NamedTuple):
    """Its layers are nodes of the program, which follow those of the groups."""

    layers: tuple[Layer, ...] = ()
    arrays: dict[str, Any] = {}  # noqa: RUF012

    @classmethod
    def of(cls, instance: Instance, groups: Groups | None) -> "Clutter":
        if groups is None or instance.in_basis is None or (own := instance.self_noise) is None:
            return cls()
        basis, formula, size = instance.in_basis.basis, groups.formula, instance.dimension
        inverse, is_square = np.linalg.pinv(basis), basis.shape[0] == size
        hearing = {*formula.nodes[formula.measures != Measure.POWER].tolist()}
        hearing |= {x.place for x in groups.groups if x.shapes is not None}
        layers, entries = list[Layer](), list[tuple[int, int, float, int]]()
        for node in (x for x in sorted(hearing) if own.is_at(groups.owners[x])):
            owner = int(groups.owners[node])
            entries += [(node, echo, 0.0, -1) for echo in own.echoes_at(owner)]
            share, height = own.receive[owner], (instance.heights or ())[owner]
            rows = [(None, 0.0, 1.0)] if height > 1 else [(None, share, 1 + share)]
            rows += [(j, share, share) for j in range(height * (height > 1))]  # type: ignore[misc]
            for row, of_signals, of_sent in rows:
                sent = [(i, of_sent * own.transmit) for i in range(size * is_square)]
                for antenna, power in (x for x in [(-1, of_signals), *sent] if x[1]):
                    right = np.eye(size) if antenna < 0 else np.outer(inverse[:, antenna], basis[antenna])
                    entries.append((node, len(groups.owners) + len(layers), np.sqrt(power), antenna))
                    layers.append(Layer(node, row, np.sqrt(power) * right))
        names = "clutter_owners", "clutter_nodes", "clutter_factors", "clutter_antennas"
        arrays = dict(zip(names, map(np.array, zip(*entries))))
        return cls(
            tuple(layers),
            arrays | ({"clutter_bases": np.array([basis, inverse], complex)} if is_square else {}),
        )

    def with_layers(self, by_node: Array) -> Array:
        return np.concatenate([by_node, by_node[[x.node for x in self.layers]]]) if self.layers else by_node

    def channels(self, instance: Instance, groups: Groups, matrices: Array, *, are_whitened: bool) -> Array:
        """After the groups' matrices (B, any, C, m, n), those of the layers."""
        found, firsts, height = [matrices], np.cumsum([0, *groups.copies]), matrices.shape[-2]
        for node, row, right in self.layers:
            own = matrices[:, firsts[node] : firsts[node + 1]] @ right
            if row is not None and are_whitened:
                own = antenna_projectors(instance.plain, groups.owners[node], height)[:, None, :, row] @ own
            found.append(own if row is None or are_whitened else own * (np.arange(height) == row)[:, None])
        return np.concatenate(found, axis=1) if self.layers else matrices

    def pulled_back(self, instance: Instance, owners: Array, gradients: Array) -> Array:
        """Gradients (B, nodes, C, m, n), with each layer's as one in its node's matrix."""
        found = gradients.copy()
        for place, (node, row, right) in enumerate(self.layers, len(owners) - len(self.layers)):
            found[:, place] = found[:, place] @ adjoint(right)
            if row is not None:
                antennas = antenna_projectors(instance.plain, owners[node], found.shape[-2])
                found[:, place] = adjoint(antennas[:, :, row]) @ found[:, place]
        return found
