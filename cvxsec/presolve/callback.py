"""A user's function as the one operation of a channel map: engine/formulas/callback.h."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.algebra.expression import applied
from cvxsec.algebra.unknown import Manifold, ManifoldType, Unknown
from cvxsec.channels.nodes import noises
from cvxsec.channels.uncertainty import centre_of, on_each_carrier
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.free_parameters import FreeParameters
from cvxsec.hardware.parametric import BARE_ERROR, error_root_of
from cvxsec.numerics.linalg import Array, hermitian_root
from cvxsec.presolve.channel_map import ChannelMap, Copies, Parts
from cvxsec.presolve.uncertainty import Uncertainty


class _Free(Unknown):
    """One of the numbers u of `FreeParameters`."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._declare((1,), None, None, is_complex=False)

    @property
    def manifold(self) -> Manifold:
        return Manifold(ManifoldType.FREE, 1, lengths=(self._span,))

    def formula(self, u: Any, scale: float) -> Any:
        return u

    def parameters(self, value: Array, scale: float) -> Array:
        return value


class CallbackMap(ChannelMap):
    """The call gives all nodes' rows, then each draw's where a node has the user's, then the colourings."""

    @cached_property
    def _free(self) -> FreeParameters:
        return FreeParameters.of(self.channel)

    def _stated_variables(self) -> tuple[list[Unknown], list[Array], list[float]]:
        spans = self._free.spans.tolist()
        return list(map(_Free, spans)), list(self._values_of(self.channel.start)), [1.0] * len(spans)

    def _values_of(self, setting: Any) -> Sequence[Array]:
        return list(self._free.parameters(setting)[:, None])

    def _setting_of(self, values: Sequence[Array]) -> Any:
        return self._free.setting(np.concatenate(values))

    def _called(self, numbers: Array) -> Any:
        channel = self.channel.heard_at(setting := self._free.setting(numbers))
        if self.counts_powers and not np.array_equal(noises(channel), noises(self.channel.plain)):
            raise InvalidInputError(
                f"{self.channel.where(setting)} has another noise than at the start. That cannot be, "
                "where a received power is a goal or a limit."
            )
        return channel

    @cached_property
    def _frames(self) -> tuple[Array, Array, Array]:
        """U, R and R^-1, for the basis U R with orthonormal U."""
        span, root = np.linalg.qr(self.basis)
        return span, root, np.linalg.pinv(root, 0) if root.any() else root

    def _colouring(self, channel: Any, place: int) -> Array:
        """What a node's bare errors are multiplied by, to be those of this channel: (C, n, n)."""
        (span, root, inverse), number = self._frames, self.nodes[place]
        roots = [hermitian_root(error_root_of(x) @ span) for x in on_each_carrier(channel.nodes[number])]
        return np.asarray(
            inverse @ roots @ root / (BARE_ERROR * np.sqrt(noises(channel)[number]).reshape(-1, 1, 1))
        )

    def errors_at(
        self, parameters: Array, place: int, uncertainty: Uncertainty, samples: Sequence[Any]
    ) -> Array:
        channel = self._called(parameters[: self._own])
        if uncertainty.has_draws(place):
            return uncertainty.draws_of(channel, place)[:, 0]
        return np.asarray(samples[0] @ self._colouring(channel, place)[0])

    def _drawn(self, copies: Copies, uncertainty: Uncertainty | None) -> list[int]:
        """The program's nodes that are a user's draws, which may follow the parameters in any way."""
        groups = range(len(self.nodes), len(copies.owners))
        return [node for node in groups if uncertainty and uncertainty.has_draws(copies.owners[node])]

    def _arrays_at(self, channel: Any, copies: Copies, uncertainty: Uncertainty | None) -> list[Array]:
        each = zip(channel.nodes, np.sqrt(noises(channel))[..., None, None])
        centres = [np.array(centre_of(x) / amplitude @ self.basis, ndmin=3) for x, amplitude in each]
        if uncertainty is None:
            return [np.concatenate(centres, 1)]
        places = copies.owners[self._drawn(copies, uncertainty)]
        draws = [(centres[self.nodes[i]] + uncertainty.draws_of(channel, i)).swapaxes(0, 1) for i in places]
        return [np.concatenate(centres, 1), *draws, *(self._colouring(channel, i) for i in uncertainty.kinds)]

    def _parts(
        self, copies: Copies, link_errors: Mapping[int, Array], uncertainty: Uncertainty | None
    ) -> Parts:
        arrays, drawn = (
            self._arrays_at(self.channel.plain, copies, uncertainty),
            self._drawn(copies, uncertainty),
        )
        ends = np.cumsum([x.size for x in arrays])
        entries = applied("call", np.concatenate(self._variables[: self._own]) + 0j, detail=ends[-1:])
        rows, *others = (x.reshape(like.shape) for x, like in zip(np.split(entries, ends[:-1]), arrays))
        coloured = [self.nodes[place] for place in (uncertainty.kinds if uncertainty else ())]
        return Parts([rows], dict(zip(drawn, others)), dict(zip(coloured, others[len(drawn) :])))

    def callback(self, copies: Copies, uncertainty: Uncertainty | None, points: Array) -> Array:
        each = (self._arrays_at(self._called(x), copies, uncertainty) for x in points)
        return np.array([np.concatenate([x.ravel() for x in arrays]) for arrays in each], complex)
