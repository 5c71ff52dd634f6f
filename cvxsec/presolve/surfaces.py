"""The kinds of surface as channel maps: engine/surface.cpp, and the file of each kind."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.algebra.rules import nearest_phases, typical_phases
from cvxsec.checks import fits_in_memory, read_only
from cvxsec.model.amplified import whiteners
from cvxsec.model.nodes import all_at_unit_noise, at_unit_noise, noises
from cvxsec.numerics.linalg import Array, adjoint, energy
from cvxsec.presolve.maps import Copies, Hardware, Map

# A start keeps this far, in radians, from where its gain is the most, and has no gradient.
_BELOW_THE_TOP = 0.05


def spanning(surfaces: Sequence[Any], nodes: list[int]) -> Array:
    """Rows that span these nodes' channels at every setting, as those of one node."""
    direct = all_at_unit_noise([x.direct for x in surfaces])
    rows = np.moveaxis(direct[:, [k for k in nodes if k < direct.shape[1]]], 1, -3)
    incident = np.array([[x.incident] for x in surfaces])
    return np.concatenate([rows.reshape(*rows.shape[:-3], -1, rows.shape[-1])[:, None], incident], -2)


class Passive(Map):
    hardware = Hardware.PASSIVE

    def base(self) -> Array:
        return self.presolved(at_unit_noise(self.channel.direct))

    @property
    def incident(self) -> Array:
        """(carriers, M, n)."""
        found = self.channel.incident[None] @ self.basis
        return found.reshape(-1, *found.shape[-2:])

    @property
    def reflected(self) -> Array:
        """(nodes, carriers, m, M)."""
        found = at_unit_noise(self.channel)[self.nodes]
        return found if found.ndim > 3 else found[:, None]

    def first(self) -> Array:
        return typical_phases(self.channel.n_elements)

    def setting(self, parameters: Array) -> Any:
        return read_only(self.channel.nearest(parameters))

    def parameters(self, setting: Any) -> Array:
        return np.angle(setting) if np.iscomplexobj(setting) else np.asarray(setting)

    def shared_arrays(self, copies: Copies) -> dict[str, Any]:
        return {"levels": [2**self.channel.bits if self.channel.bits else 0]}

    def arrays(self, link_errors: dict[int, Array]) -> dict[str, Array]:
        """`link_errors` is by the node's place."""
        own = self.reflected
        reflected = np.concatenate([own, *(own[place] + x for place, x in link_errors.items())])
        return {"reflected": reflected + 0j, "incident": self.incident + 0j}

    def errors_at(self, parameters: Array, place: int, errors: Array, link_errors: Array | None) -> Array:
        if link_errors is None:
            return errors
        surface = self.channel
        own, name = surface._coefficients(self.setting(parameters)), surface._node_names[self.nodes[place]]
        return np.asarray(errors + link_errors @ surface._kind._through(own, self.incident[0], name))


class Star(Passive):
    hardware = Hardware.STAR

    @property
    def _is_coupled(self) -> bool:
        """An element that switches is coupled anyway."""
        return bool(self.channel.kind.coupled and not self.channel.kind.switching)

    def first(self) -> Array:
        count = self.channel.n_elements
        return np.append(np.full(count, np.pi / 4), typical_phases(count * (1 if self._is_coupled else 2)))

    def setting(self, parameters: Array) -> Any:
        split, *phases = parameters.reshape(-1, self.channel.n_elements)
        if self.channel.kind.switching:
            split = nearest_phases(split, 2)
        shares = np.array([np.cos(split), np.sin(split)])
        own = np.exp(1j * self.channel.nearest(np.array(phases)))
        own = own * [[1], [1j]] if self._is_coupled else own
        return read_only(own * (shares.round() if self.channel.kind.switching else shares))

    def parameters(self, setting: Any) -> Array:
        front, behind = setting
        if not self._is_coupled:
            return np.concatenate([np.arctan2(np.abs(behind), np.abs(front)), self._snapped(setting).ravel()])
        phases = self._snapped(np.where(np.abs(front) > np.abs(behind), front, -1j * behind))
        turned = np.array([front, -1j * behind]) * np.exp(-1j * phases)
        return np.append(np.arctan2(*turned.real[::-1]), phases)

    def _snapped(self, coefficients: Array) -> Array:
        return np.asarray(self.channel.nearest(np.angle(coefficients)))

    def shared_arrays(self, copies: Copies) -> dict[str, Any]:
        surface = self.channel
        sides = np.array([surface._is_behind(surface._node_names[k]) for k in self.nodes])
        own = {
            "sides": sides[copies.by_matrix],
            "switches": surface.kind.switching,
            "is_coupled": self._is_coupled,
        }
        return super().shared_arrays(copies) | own


class Active(Passive):
    """Its nodes are all those that `Amplifier` describes. Its value is the mean of |coefficient / gain|^2."""

    hardware, values = Hardware.ACTIVE, 1

    @cached_property
    def gain(self) -> float:
        """The unit of the coefficients.

        A beam for the surface may bring it twice what an even spread does.
        """
        heard = float(np.mean(energy(self.incident))) / self.incident.shape[-1]
        return float(self.channel.kind._even_gain(self.channel, 2 * heard)) * (1 if heard else 0.5)

    @property
    def noise_unit(self) -> float:
        """What the surface puts out of its own noise, when the value is 1."""
        return float(self.channel.kind.noise * np.prod(self.channel.incident.shape[:-1]) * self.gain**2)

    @property
    def _most(self) -> float:
        """0 without a limit."""
        return float((self.channel.kind.max_gain or 0) / self.gain)

    def _with_hidden(self, gains: Array) -> Array:
        """From the user's nodes. The output's rows are zero."""
        height = max(gains.shape[-2], self.channel.n_transmit)
        gains = np.pad(gains, [(0, 0)] * (gains.ndim - 2) + [(0, height - gains.shape[-2]), (0, 0)])
        return np.concatenate([gains, 0 * gains[:1], gains])

    def base(self) -> Array:
        return self.presolved(self._with_hidden(at_unit_noise(self.channel.direct)))

    @property
    def reflected(self) -> Array:
        found = self.gain * self._with_hidden(at_unit_noise(self.channel))
        return found if found.ndim > 3 else found[:, None]

    def first(self) -> Array:
        phases = super().first()
        return np.append(np.ones(len(phases)), phases) if self._most else _as_reals(np.exp(1j * phases))

    def setting(self, parameters: Array) -> Any:
        if not self._most:
            return read_only(self.gain * np.ascontiguousarray(parameters).view(complex))
        sizes, phases = parameters.reshape(2, -1)
        return read_only(self.gain * self._most * np.sin(sizes / self._most) * np.exp(1j * phases))

    def parameters(self, setting: Any) -> Array:
        if not self._most:
            return _as_reals(setting / self.gain + 0j)
        shares = np.minimum(np.abs(setting) / (self.gain * self._most), np.cos(_BELOW_THE_TOP))
        return np.append(self._most * np.arcsin(shares), np.angle(setting))

    def shared_arrays(self, copies: Copies) -> dict[str, Any]:
        count = len(self.channel._nodes)
        return {"roles": np.array([0] * count + [2] + [1] * count)[copies.owners]}

    def arrays(self, link_errors: dict[int, Array]) -> dict[str, Array]:
        kind = self.channel.kind
        return super().arrays({}) | {
            "amplifiers": np.array([self._most, kind.noise, self.gain**2 / kind.power])
        }

    def errors_at(self, parameters: Array, place: int, errors: Array, link_errors: Array | None) -> Array:
        if place >= (count := len(self.channel._nodes)):
            return errors
        by = whiteners(self.channel, self.setting(parameters))[place]
        return np.asarray(np.sqrt(noises(self.channel, (count,))[place]) * by @ errors)


class BeyondDiagonal(Passive):
    """A block U U^T acts only through B^T U U^T B, for a basis B of its links.

    With q columns in B, every such matrix is Z Z^T for a Z with orthonormal rows of length 2 q: a real
    rotation takes U^T B to so many rows. So a block's size does not enter the climb.
    """

    hardware = Hardware.BEYOND_DIAGONAL

    @cached_property
    def _spans(self) -> tuple[Array, int]:
        """For each block, a unitary matrix whose first q columns are B; and q."""
        surface = self.channel
        (blocks, group, _), _ = surface.kind._shape(surface.n_elements)
        heights = [surface._nodes[k].shape[-2] for k in self.nodes]
        rows = [x[:, :height].reshape(-1, blocks * group) for x, height in zip(self.reflected, heights)]
        links = np.vstack([*self.incident.swapaxes(1, 2), *rows]).T.reshape(blocks, group, -1)
        if links.shape[2] >= group or any(map(surface.kind._turns, surface._nodes)):
            fits_in_memory(2000 * blocks * group**2, f"Blocks of {group} elements")
            return np.tile(np.eye(group), (blocks, 1, 1)), group
        return np.linalg.qr(links, "complete")[0], links.shape[2]

    @property
    def _shape(self) -> tuple[int, int, int]:
        """Of the engine's Z."""
        spans, side = self._spans
        return len(spans), side, min(2 * side, spans.shape[1])

    def first(self) -> Array:
        phases = typical_phases(math.prod(self._shape)).reshape(self._shape)
        return _as_reals(_completed(np.exp(1j * phases).swapaxes(1, 2))[..., : self._shape[1]].swapaxes(1, 2))

    def setting(self, parameters: Array) -> Any:
        spans, (blocks, side, depth) = self._spans[0], self._shape
        columns = np.zeros((blocks, spans.shape[1], side), complex)
        columns[:, :depth] = (
            np.ascontiguousarray(parameters).view(complex).reshape(self._shape).swapaxes(1, 2)
        )
        half = _completed(columns) @ adjoint(spans)
        return read_only(half.swapaxes(1, 2) @ half)

    def parameters(self, setting: Any) -> Array:
        # The real and the imaginary part of a symmetric unitary matrix have the same real eigenvectors.
        vectors = np.linalg.eigh(setting.real + np.e * setting.imag)[1].swapaxes(1, 2)
        phases = np.angle(np.vecdot(vectors, vectors @ setting))
        spans, side = self._spans
        columns = np.exp(0.5j * phases)[..., None] * vectors @ spans[..., :side]
        return _as_reals(
            np.ascontiguousarray(np.linalg.qr(columns.view(float), "r")).view(complex).swapaxes(1, 2)
        )

    def shared_arrays(self, copies: Copies) -> dict[str, Any]:
        return {"block": [self._shape[1]], "depth": [self._shape[2]]}

    def arrays(self, link_errors: dict[int, Array]) -> dict[str, Array]:
        whole, (spans, side) = super().arrays(link_errors), self._spans
        if side == spans.shape[1]:
            return whole

        def in_span(rows: Array) -> Array:
            by_block = rows.reshape(-1, *spans.shape[:2]).swapaxes(0, 1) @ spans[..., :side].conj()
            return by_block.swapaxes(0, 1).reshape(*rows.shape[:-1], -1)

        return {
            "reflected": in_span(whole["reflected"]),
            "incident": in_span(whole["incident"].swapaxes(1, 2)).swapaxes(1, 2),
        }


def _as_reals(entries: Array) -> Array:
    return np.ascontiguousarray(entries).view(float).ravel()


def _completed(columns: Array) -> Array:
    """Unitary matrices that start with these columns, made orthonormal in turn."""
    whole, triangle = np.linalg.qr(columns, "complete")
    whole[..., : columns.shape[2]] *= np.exp(1j * np.angle(triangle.diagonal(0, 1, 2)))[:, None]
    return np.asarray(whole)
