"""One problem's hardware as the engine's channel map (engine/formulas/channel_map.h).

Its parameters are those of the channel's variables, and then those of any phase shifters. Its values are the
rooms of the variables' own rules, and then the channel's outputs.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.expression import Expression, as_expression, in_order, values_of
from cvxsec.algebra.lowering import Instructions
from cvxsec.algebra.products import with_cheap_products
from cvxsec.algebra.right_factors import RightFactors
from cvxsec.algebra.unitary import in_spans
from cvxsec.algebra.unknown import Unknown
from cvxsec.channels.adjustable import Formulas, Setting
from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Affine, Kind, Rows
from cvxsec.presolve.analog import Analog
from cvxsec.presolve.uncertainty import Uncertainty

# The likely multiplier of a rule's row, as a share of all prices.
_SHARE = 0.003
# A parameter that lies on its grid is held there, so the first ones lie this far beside it.
_OFF_GRID = 1e-3
_MOST_AXES = 3
_IDENTITY = -1


class Layer(NamedTuple):
    """A node of a program whose matrices are another's, in only one `row` if that is given, times `right`."""

    node: int
    row: int | None
    right: Array


class Copies(NamedTuple):
    """The program's nodes. Each stands for one of the instance's, and has some copies of its matrix."""

    owners: Array
    counts: Array
    layers: tuple[Layer, ...] = ()  # the last of them


class Parts(NamedTuple):
    """The formulas in a program's matrices W (B A + R), with the carriers' axis in front."""

    rows: Sequence[Any]  # R, of all the channel's nodes, one below the other
    copies: Mapping[
        int, Any
    ]  # R (C, copies, antennas, n), for a node of the program whose copies differ in it
    colourings: Mapping[int, Any]  # A, by the channel's node


class ChannelMap:
    """A place is a node's among the instance's, and `nodes` has the channel's number for each."""

    def __init__(
        self,
        channel: Any,
        formulas: Formulas,
        nodes: list[int],
        basis: Array,
        analog: Analog | None,
        counts_powers: bool,
    ) -> None:
        """`basis` is (n_t, n), or one for each carrier. `counts_powers` says if a received power counts."""
        self.counts_powers = counts_powers
        self.channel, self.formulas, self.nodes, self.basis, self.analog = (
            channel,
            formulas,
            nodes,
            basis,
            analog,
        )
        self._carriers = max(channel.carrier_shape, default=1)
        self._variables, self._first, self._scales = self._stated_variables()
        self._rooms = [room for x in self._variables for room in x.rooms(x)] + list(formulas.rooms)
        groups = [
            self._in_basis(formulas.rows),
            self._in_basis(list(formulas.onward.values())),
            [*formulas.whiteners.values(), *formulas.outputs.values()],
        ]
        self._variables, roots = in_spans(
            self._variables, [as_expression(x) for each in groups for x in each]
        )
        listed = iter(roots)
        self._rows = [next(listed) for _ in formulas.rows]
        self._onward = {node: next(listed) for node in formulas.onward}
        self._whiteners = {node: next(listed) for node in formulas.whiteners}
        self._outputs = {key: next(listed) for key in formulas.outputs}
        self._own = len(self._variables)
        if analog is not None:
            self._variables.append(analog.shifters)
            self._first, self._scales = [*self._first, analog.shifters.usual(1.0)], [*self._scales, 1.0]
        self._edges = np.cumsum([x.manifold.size for x in self._variables])
        self._heard: tuple[bytes | None, Any] = None, None
        self._lowered: tuple[Hashable, dict[str, Array]] = None, {}

    def _stated_variables(self) -> tuple[list[Unknown], list[Array], list[float]]:
        variables = list(self.formulas.variables)
        values, scales = self.channel.first_values(variables, self.basis) if variables else ([], [])
        return variables, values, scales

    def _in_basis(self, rows: Sequence[Any]) -> list[Any]:
        return RightFactors(rows).times(self.basis) if rows else []

    @property
    def layout(self) -> Hashable:
        """Maps can share a batch if these are equal."""
        return *self._edges.tolist(), self.values

    @property
    def values(self) -> int:
        return sum(x.size for x in self._rooms) + len(self._outputs)

    def place_of(self, key: Hashable) -> int:
        """An output's, among the values."""
        return self._places[key]

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {key: i for i, key in enumerate(self._outputs, self.values - len(self._outputs))}

    def add_rows(self, rows: Rows, values: Array) -> None:
        """The variables' own rules on its values, which are at these places."""
        if rooms := self.values - len(self._outputs):
            rows.add(Kind.NON_NEGATIVE, Affine.each(values[:rooms], 1.0, 0.0), share=_SHARE)

    def parameters(self, setting: Setting) -> Array:
        """What the setting does not give has its first value."""
        given: list[Any] = [None] * self._own if setting.value is None else [*self._values_of(setting.value)]
        given += (
            [None if setting.analog is None else self.analog.wired(setting.analog)] if self.analog else []
        )
        each = zip(self._variables, given, self._first_parameters, self._scales)
        return np.concatenate(
            [
                np.zeros(0),
                *(u if value is None else x.parameters(value, scale) for x, value, u, scale in each),
            ]
        )

    @cached_property
    def _first_parameters(self) -> list[Array]:
        each = zip(self._variables, self._first, self._scales)
        return [x.parameters(value, scale) + _OFF_GRID * x.has_grid for x, value, scale in each]

    def _values_of(self, setting: Any) -> Sequence[Array]:
        return self.channel.values_of(setting)  # type: ignore[no-any-return]

    def _values_at(self, parameters: Array) -> list[Array]:
        each = zip(self._variables, np.split(parameters, self._edges[:-1]), self._scales)
        return [x.nearest(u, scale) for x, u, scale in each]

    def setting(self, parameters: Array) -> Setting:
        """In the user's terms, and on any grid."""
        values = self._values_at(parameters)
        value = self._setting_of(values[: self._own]) if self._own else None
        return Setting(
            self.channel.setting_name, value, self.analog.matrix(values[-1]) if self.analog else None
        )

    def _setting_of(self, values: Sequence[Array]) -> Any:
        return self.channel.setting_of(values)

    def channel_at(self, parameters: Array) -> Any:
        """The plain one, at the antennas."""
        if parameters.tobytes() != self._heard[0]:
            self._heard = parameters.tobytes(), self.channel.heard_at(self.setting(parameters).value)
        return self._heard[1]

    def mixer(self, parameters: Array) -> Array:
        assert self.analog is not None
        return self.analog.mixer(self._values_at(parameters)[-1])  # type: ignore[no-any-return]

    def errors_at(
        self, parameters: Array, place: int, uncertainty: Uncertainty, samples: Sequence[Any]
    ) -> Array:
        """What becomes of a node's `samples` on its one carrier: (N, m, n) of its own, and any of a link."""
        (errors, of_link), node = samples, self.nodes[place]
        given = {x.digest: value for x, value in zip(self.formulas.variables, self._values_at(parameters))}

        def value(formula: Expression) -> Array:
            return values_of(in_order([formula]), given)[formula.digest][0]  # type: ignore[no-any-return]

        errors = errors if of_link is None else errors + of_link @ value(self._onward[node])
        return np.asarray(
            value(self.formulas.whiteners[node]) @ errors if node in self._whiteners else errors
        )

    def _parts(
        self, copies: Copies, link_errors: Mapping[int, Array], uncertainty: Uncertainty | None
    ) -> Parts:
        firsts, sampled = np.cumsum([0, *self.formulas.heights]), {}
        for node, errors in link_errors.items():
            number = self.nodes[copies.owners[node]]
            by_carrier = errors.swapaxes(0, 1)
            added = by_carrier.reshape(self._carriers, -1, errors.shape[-1]) @ self._onward[number]
            centre = np.concatenate(self._rows, 1)[:, None, firsts[number] : firsts[number + 1]]
            sampled[node] = centre + added.reshape(*by_carrier.shape[:3], -1)
        return Parts(self._rows, sampled, {})

    def arrays(
        self,
        copies: Copies,
        height: int,
        link_errors: Mapping[int, Array],
        uncertainty: Uncertainty | None,
        shared: dict[Hashable, Instructions],
    ) -> dict[str, Array]:
        """`link_errors` (N, C, m, M) are for the copies of some of the program's nodes. `shared` keeps the
        instructions of the variables, for the other problems of a batch.

        Returns:
            instructions, addresses, constants, manifolds: as in `Instructions`.
            entries (sources, C, height, n), sources (matrices,): the addresses of R, and which each takes.
            node_factors (nodes, C, 2), mixers (): those of W and A, and of the phase shifters' mixer.
            outputs (values,): those of the values.
            lengths (variables, 3), first_parameters: of each `Manifold`, and a setting that keeps the rules.
        """
        key = None if uncertainty else (copies.owners.tobytes(), height)
        if key is None or key != self._lowered[0]:
            self._lowered = (
                key,
                self._written(self._parts(copies, link_errors, uncertainty), copies, height, shared),
            )
        return self._lowered[1]

    def _written(
        self, parts: Parts, copies: Copies, height: int, shared: dict[Hashable, Instructions]
    ) -> dict[str, Array]:
        rows, sampled, colourings = parts
        sampled = {**sampled, **self._layers(parts, copies)} if rows else sampled
        mixer: Any = self.analog.mixer(self.analog.shifters) if self.analog else None
        if mixer is not None:
            rows = [x @ mixer for x in rows]
            sampled, colourings = (
                {key: x @ mixer for key, x in each.items()} for each in (sampled, colourings)
            )
        factors = [
            x.mT for x in (*self._whiteners.values(), *colourings.values(), *[mixer] * bool(self.analog))
        ]
        groups = [rows, sampled.values(), factors, [*self._rooms, *self._outputs.values()]]
        formulas = iter(with_cheap_products([as_expression(x) for each in groups for x in each]))
        rows, of_copies, factors, values = ([next(formulas) for _ in each] for each in groups)

        key = *(x.digest for x in self._variables), *self._scales
        written = (
            shared.get(key) or shared.setdefault(key, Instructions(self._variables, self._scales))
        ).copy()
        size = self.basis.shape[-1] if mixer is None else mixer.shape[-1]
        entries, sources = self._entries(written, rows, dict(zip(sampled, of_copies)), copies, (height, size))
        matrices = [written.first_addresses(x) for x in factors]
        of_mixer = matrices[-1] if self.analog else np.array(_IDENTITY)
        by_node = np.full((len(self.formulas.heights) or max(self.nodes) + 1, self._carriers, 2), _IDENTITY)
        by_node[..., 1] = of_mixer
        for addresses, (node, side) in zip(
            matrices, [*((k, 0) for k in self._whiteners), *((k, 1) for k in colourings)]
        ):
            by_node[node, :, side] = addresses
        outputs = np.concatenate([np.zeros(0, np.int64), *map(np.ravel, written.addresses_of(values))])
        return written.arrays | {
            "entries": entries,
            "sources": sources,
            "node_factors": by_node[np.array(self.nodes)[copies.owners]],
            "mixers": of_mixer,
            "outputs": outputs,
            "lengths": np.array([np.resize(x.manifold.lengths, _MOST_AXES) for x in self._variables]),
            "first_parameters": self.parameters(Setting()),
        }

    def _layers(self, parts: Parts, copies: Copies) -> dict[int, Any]:
        """Their rows, by the program's node. All layers of a node are one product."""
        found, firsts = {}, np.cumsum([0, *self.formulas.heights])
        placed = enumerate(copies.layers, len(copies.owners) - len(copies.layers))
        for node, each in groupby(placed, lambda x: x[1].node):
            (places, layers), k = zip(*each), self.nodes[copies.owners[node]]
            rows = parts.copies.get(node)
            rows = np.concatenate(parts.rows, 1)[:, None, firsts[k] : firsts[k + 1]] if rows is None else rows
            products = np.split(rows @ np.hstack([x.right for x in layers]), len(layers), axis=-1)
            for place, x, own in zip(places, layers, products):
                found[place] = own if x.row is None else own * (np.arange(own.shape[-2]) == x.row)[:, None]
        return found

    def _entries(
        self,
        written: Instructions,
        rows: Sequence[Any],
        sampled: Mapping[int, Any],
        copies: Copies,
        shape: tuple[int, int],
    ) -> tuple[Array, Array]:
        """The sources are the instance's nodes, and then the copies that have rows of their own."""
        (zero,), end = written.addresses_of([as_expression(0.0)]), len(self.nodes)
        entries = np.full((end + sum(copies.counts[list(sampled)]), self._carriers, *shape), zero)
        sources, heights = copies.owners.repeat(copies.counts), self.formulas.heights
        if rows:
            stacked, firsts = np.concatenate(written.addresses_of(rows), 1), np.cumsum([0, *heights])
            for place, k in enumerate(self.nodes):
                entries[place, :, : heights[k]] = stacked[:, firsts[k] : firsts[k + 1]]
        for node, addresses in zip(sampled, written.addresses_of(list(sampled.values()))):
            first, count = copies.counts[:node].sum(), copies.counts[node]
            entries[end : end + count, :, : addresses.shape[2]] = addresses.swapaxes(0, 1)
            sources[first : first + count], end = end + np.arange(count), end + count
        return entries, sources

    def callback(self, copies: Copies, uncertainty: Uncertainty | None, points: Array) -> Array:
        """The entries of its formula's call, for each row of points."""
        raise NotImplementedError


def batch_arrays(
    maps: Sequence[ChannelMap],
    copies: Copies,
    height: int,
    link_errors: Mapping[int, Array],
    uncertainty: Uncertainty | None,
) -> dict[str, Any]:
    """Each one's `arrays`, with an axis for the problems. Zeros pad them to one shape."""
    shared: dict[Hashable, Instructions] = {}
    each = [
        x.arrays(
            copies, height, {node: errors[i] for node, errors in link_errors.items()}, uncertainty, shared
        )
        for i, x in enumerate(maps)
    ]
    arrays: dict[str, Any] = {name: _stacked([x[name] for x in each]) for name in each[0]}
    if maps[0].formulas.calls_back:
        arrays["function"] = lambda row, points: maps[row].callback(copies, uncertainty, points)
    return arrays | {"sources": each[0]["sources"], "map_values": [maps[0].values]}


def _stacked(arrays: list[Array]) -> Array:
    shape = tuple(map(max, zip(*(x.shape for x in arrays))))
    return np.array(
        [x if x.shape == shape else np.pad(x, [(0, n - m) for n, m in zip(shape, x.shape)]) for x in arrays]
    )
