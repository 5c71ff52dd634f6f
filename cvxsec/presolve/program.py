"""The last step: an instance as the variables, terms and rows of engine/program/program.h."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cvxsec.form.orders import Reordering
from cvxsec.model.leaves import Measure
from cvxsec.model.tape import TapeStep
from cvxsec.numerics import native
from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Affine, Kind, Linear, Rows, as_affine, side_by_side
from cvxsec.presolve.channel_map import Copies, batch_arrays
from cvxsec.presolve.clutter import Clutter
from cvxsec.presolve.feasible_set import unit_ball
from cvxsec.presolve.graph_rows import GraphRows, overflow
from cvxsec.presolve.groups import Groups
from cvxsec.presolve.hints import signal_arrays
from cvxsec.presolve.in_slots import InSlots
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.linear_terms import LinearTerms
from cvxsec.presolve.restrictions import Source
from cvxsec.presolve.writer import Least, Writer
from cvxsec.rates.formula import Formula

# A local solve aims this share above a target, so that one that has come to rest meets the target itself.
_TARGET_MARGIN = 2e-9
# With uncertain nodes it aims this much higher, and may fall short by as much: new cuts still take a little.
_UNCERTAIN_MARGIN = 1e-5
# Keeps the unit of a target of 0 positive at a receiver that hears nothing.
_LEAST_RATE = 1e-100


class MultiplierMap(NamedTuple):
    """How the engine's multipliers, one for each argument, make up an instance's multipliers and shares."""

    arguments: Array  # those that count
    places: Array  # where each goes, among the multipliers and then the shares
    factors: Array  # (B or 1, arguments): the argument over the instance's own quantity

    def gathered(self, multipliers: Array, size: int) -> Array:
        found = np.zeros((len(multipliers), size))
        np.add.at(found.T, self.places, (self.factors * multipliers[:, self.arguments]).T)
        return found

    def scattered(self, own: Array, arguments: int) -> Array:
        """The inverse of `gathered`."""
        found = np.zeros((len(own), arguments))
        found[:, self.arguments] = own[:, self.places] / (
            self.factors * np.bincount(self.places)[self.places]
        )
        return found


class Levels(NamedTuple):
    """The quantities in a graph's rows are offsets + factors x these arguments."""

    arguments: slice
    factors: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class Program:
    """A batch of B programs with K signals, n dimensions and C carriers. A first axis B may also be 1.

    `arrays` holds:
        channels (B, matrices, C, m, n), copies, heights (nodes,): each node's matrices, one for each copy.
            Zero rows pad them. Where a height is 0, the engine finds it.
        given_parameters (B, parameters), map_values (1,), has_mixer: a setting to start from, the channel
            map's values, and whether there are phase shifters. `ChannelMap.arrays` has the rest of the map.
        term_nodes, term_after (T,), term_signals (T, K): the log-dets. One also holds the signals that are
            encoded after its `term_after`, unless that is -1. The first `ordered` signals have an order.
        term_measures (T,), term_wanted (T, K): for a term that is no log-det, as in `LogDet`.
        term_cluttered (T,), clutter_owners, clutter_nodes, clutter_factors, clutter_antennas (echoes,),
            clutter_bases (2, n, n): as in `Clutter`, engine/program/program.h.
        term_apart (T,): whether a log-det has a value for each carrier and copy, and not their mean.
        gaussian_nodes, level_terms (L,), level_scores (B, L C): as `is_gaussian` and `LogDet.scores`.
        ball_with, ball_without, ball_centres, ball_sides, ball_operations (balls,),
            ball_shapes (B, balls, C, n, n): as in `Ball`, engine/program/program.h.
        budget (B, n, n): the power is |budget V|^2, and is at most 1.
        form_rows (B, R, n), form_signs (B, R, K), form_owners (R,): the forms, as in `Limits`.
        frames (rows, n), frame_heights (G,), frame_weights (G, K): the matrices whose entries are terms.
        scalars, first_scalars (B, scalars): how many free real variables there are, and where they start.
        kinds, sizes, shares (operations,), parameters (B, operations): as in `Rows`. The affine one at
            `piece_operation` gives the pieces, whose rates are `owners`, and the last the objective.
        tables, table_starts (operations + 1,): the constants of the elementary functions.
        rate_weights (B, rates): for the history's weighted sum rate.
        row_starts, row_columns, row_entries (B, entries), row_offsets (B, arguments): the arguments.
        projectors (0, 1 or C, K, n, n), most_streams (K,), silences (B, K): the rules for each signal.
        audiences, leaks (K, nodes), only_jams, fills (K,), worths, needs (B, K): hints for the starts.
        is_real, is_shrinkable, is_staged, counts_forms, is_linear_apart: as in engine/program/program.h.
    """

    arrays: dict[str, Any]
    duals: MultiplierMap
    owners: Array  # the instance's node that each of the program's stands for
    levels: Levels | None
    unit: Array | None  # (B,): what 1 in its objective is in the instance's, if that is not 1
    clutter: Clutter

    @property
    def arguments(self) -> int:
        return self.arrays["row_offsets"].shape[1]


def lower(instance: Instance, power_cost: Array | None = None) -> Program:
    """A `power_cost` (B,) is taken from the objective at full power, and in proportion below it."""
    has_more = instance.goal or instance.graph or instance.uncertainty or instance.maps or instance.heights
    is_bare = all(x is None for x in (has_more, power_cost, instance.orders, instance.durations))
    if not (is_bare and instance.feasible.plain and instance.batch == 1):
        return _lowered(instance, power_cost)
    gains, weights = instance.gains, tuple(instance.weights[0].tolist())
    rules = instance.streams, instance.forbids_jamming, instance.reordering
    program = _without_gains(instance.formula, gains.shape, gains.dtype, weights, *rules)
    channels = (gains if gains.ndim > 4 else gains[:, :, None]).astype(complex, copy=False)
    return replace(program, arrays=program.arrays | {"channels": channels})


@lru_cache(maxsize=8)
def _without_gains(
    formula: Formula,
    shape: tuple[int, ...],
    dtype: Any,
    weights: tuple[float, ...],
    streams: Any,
    forbids_jamming: bool,
    reordering: Reordering,
) -> Program:
    """A loop over draws lowers the same weighted sum again and again, which takes longer than its solve."""
    gains, feasible = np.broadcast_to(np.zeros((), dtype), shape), unit_ball(shape[-1])
    program = _lowered(
        Instance(
            gains, np.array([weights]), formula, feasible, streams, forbids_jamming, reordering=reordering
        )
    )
    return replace(program, arrays=program.arrays | {"channels": None})


def _lowered(instance: Instance, power_cost: Array | None = None) -> Program:
    has_order = instance.reordering is not Reordering.NONE or instance.orders is not None
    graph = GraphRows(instance) if instance.graph else None
    has_measures = instance.formula.measures is not None
    has_groups = instance.uncertainty or graph or has_measures or instance.durations is not None
    groups = Groups(instance, has_order=has_order) if has_groups else None
    feasible, formula = instance.feasible, groups.formula if groups else instance.formula
    terms = formula.terms_in_any_order if has_order or groups else formula.terms
    power = groups.values if groups else len(terms.nodes)
    linear = _linear_terms(instance, graph, power)
    of_map = linear.end + np.arange(instance.maps[0].values if instance.maps else 0)
    scalars = linear.end + len(of_map) + np.arange(feasible.aux_size + (graph.scalars if graph else 0))
    rows = Rows(linear.end + len(of_map) + len(scalars))
    by_slot, balls = (
        groups.lower(rows, graph.term_units() if graph and instance.uncertainty else None)
        if groups
        else ([], {})
    )
    if graph:
        graph.write(rows, by_slot, linear, of_map, scalars)
    own_pieces = graph.pieces if graph else [x for (x,) in by_slot]
    piece_operation = len(rows.operations)
    pieces = rows.add(
        Kind.AFFINE, as_affine(own_pieces) if groups else Affine.of_matrix(terms.mixing, np.arange(power))
    )

    of_parts = [
        linear.by_carrier(x) if isinstance(x, InSlots) else linear.of(x, rows) for x in feasible.others
    ]
    sources = feasible.lower(rows, [linear.of_limits(rows), *of_parts], scalars)
    levels = _graph_rows(instance, graph, rows, sources) if graph and graph.rows else None
    _targets(instance, rows, pieces, sources)
    before = rows.arguments
    if instance.maps:
        instance.maps[0].add_rows(rows, of_map)
    is_shrinkable = (
        feasible.shrinkable and instance.targets is None and levels is None and rows.arguments == before
    )
    is_own = graph is not None and instance.has_own_objective
    objective, unit = (
        graph.objective() if graph and is_own else (_objective(instance, rows, pieces, power, sources), None)
    )
    if power_cost is not None:
        objective = Linear.total([(1, objective), (-power_cost, Linear.of(power))])
    rows.add(Kind.AFFINE, as_affine([objective]))

    written, clutter = rows.arrays(), Clutter.of(instance, groups)
    if graph and not (
        np.isfinite(written["row_entries"]).all() and np.isfinite(written["row_offsets"]).all()
    ):
        raise overflow()
    owners = clutter.with_layers(groups.owners) if groups else np.arange(instance.gains.shape[1])
    measures = np.zeros(len(terms.nodes), int)
    if formula.measures is not None:
        measures[: len(formula.measures)] = formula.measures
    first_scalars = np.zeros((instance.batch, len(scalars)))
    if graph:
        first_scalars[:, feasible.aux_size :] = graph.scalars_at()
    heeds_power = instance.objective.traits.counts_power or is_own
    has_rows = instance.graph is not None and instance.graph.first_of_rules > _own_rows(instance)
    # Any measure but an information is one term, and its second is empty.
    is_cluttered = np.tile(measures[: len(formula.nodes)], 2) <= np.repeat(
        [Measure.POWER - 1, 0], len(formula.nodes)
    )
    arrays: dict[str, Any] = _channels(instance, groups, clutter, owners) | balls | written | {
        "term_nodes": terms.nodes, "term_signals": terms.signals, "term_after": terms.after,
        "term_measures": measures, "term_cluttered": is_cluttered if clutter.arrays else 0 * measures,
        "term_wanted": np.resize(formula.wanted, terms.signals.shape) & (measures > 0)[:, None],
        "term_apart": groups.is_apart if groups else np.zeros(power, int),
        "ordered": instance.formula.count * has_order,
        "scalars": len(scalars), "first_scalars": first_scalars,
        "piece_operation": [piece_operation],
        "owners": instance.formula.owners,
        "rate_weights": instance.weights,
        "is_real": not np.iscomplexobj(instance.gains),
        "is_shrinkable": is_shrinkable,
        "is_staged": instance.targets is None and not (heeds_power or has_rows),
        "counts_forms": is_own,
    }  # fmt: skip
    if groups and groups.is_gaussian.any():
        arrays["level_terms"], arrays["level_scores"] = own, _ = groups.levels()
        arrays["gaussian_nodes"] = np.flatnonzero(clutter.with_layers(groups.is_gaussian))
        arrays["term_wanted"][own] = formula.wanted[own]
    arrays |= linear.arrays(instance.blocks) | signal_arrays(instance, formula, len(owners))
    arrays |= instance.analog.arrays(arrays) if instance.analog else {}
    return Program(arrays, _duals(sources), owners, levels, unit, clutter)


def _own_rows(instance: Instance) -> int:
    """How many of a graph's rows the hardware has brought."""
    channel = instance.plain[0]
    return len(channel.interior.limits) * (1 if channel.durations is None else len(channel.durations))


def _linear_terms(instance: Instance, graph: GraphRows | None, power: int) -> LinearTerms:
    others, blocks = instance.feasible.others, instance.blocks
    asked: dict[Hashable, Any] = {x: (x.forms(blocks), x.frames()) for x in others}
    if graph:
        asked |= {leaf: ([form], []) for leaf, form in graph.traces.items()}
        asked |= {leaf: ([], curved.frames()) for leaf, curved in graph.gauges.items()}
    is_apart = (graph and graph.has_slots) or any(isinstance(x, InSlots) for x in others)
    return LinearTerms(power, instance.feasible.limits, asked, instance.carriers if is_apart else None)


def _channels(instance: Instance, groups: Groups | None, clutter: Clutter, owners: Array) -> dict[str, Any]:
    """Without any balls."""
    is_formula = instance.maps and instance.maps[0].formulas.heights
    gains = np.zeros(instance.gains.shape) if is_formula else instance.gains
    gains, copies = gains if gains.ndim > 4 else gains[:, :, None], owners**0
    if groups:
        gains = clutter.channels(instance, groups, groups.channels(gains), are_whitened=not is_formula)
        copies = clutter.with_layers(groups.copies)
    arrays = native.NO_EXTRAS | clutter.arrays | {
        "channels": gains.astype(complex, copy=False),
        "copies": copies,
        "heights": 0 * owners if instance.heights is None else np.array(instance.heights)[owners],
        "given_parameters": np.zeros((1, 0)) if instance.parameters is None else instance.parameters,
        "ball_shapes": np.zeros((1, 0, instance.carriers, instance.dimension, instance.dimension), complex),
    }  # fmt: skip
    if instance.parameters is None or not instance.parameters.size:
        return arrays
    link_errors = groups.link_errors if groups else {}
    return arrays | batch_arrays(
        instance.maps,
        Copies(owners, copies, clutter.layers),
        gains.shape[-2],
        link_errors,
        instance.uncertainty,
    )


def _graph_rows(instance: Instance, graph: GraphRows, rows: Rows, sources: list[Source]) -> Levels:
    units, bounds, first = graph.units, graph.own.bounds, rows.arguments
    _, senses, stated = np.transpose(graph.graph.rows)
    allowance = _UNCERTAIN_MARGIN if instance.uncertainty else 0.0
    aims = bounds + senses * (_TARGET_MARGIN + allowance) * units * (stated != 0)
    factors = senses / units
    rooms = as_affine([x.times(own, -own * aim) for x, own, aim in zip(graph.rows, factors.T, aims.T)])
    sources.append(Source(first, instance.feasible.size + np.arange(len(senses)), 1 / units))
    rows.add(Kind.NON_NEGATIVE, rooms, [1] * len(senses), share=len(senses) ** -0.5, parameter=allowance)
    return Levels(slice(first, rows.arguments), 1 / factors, aims)


def _targets(instance: Instance, rows: Rows, pieces: Array, sources: list[Source]) -> None:
    """Each holds for every piece of its rate."""
    owners = instance.formula.owners
    if instance.targets is None or not len(held := np.flatnonzero(np.isfinite(instance.targets[0, owners]))):
        return
    targets = instance.targets[:, owners[held]]
    heard = 1 if instance.uncertainty or instance.formula.remainders else instance.heard_by_piece[:, held]
    units = np.clip(np.where(targets > 0, targets, heard), _LEAST_RATE, 1)
    allowance = _UNCERTAIN_MARGIN if instance.uncertainty else 0.0
    sources.append(Source(rows.arguments, instance.dual_size + len(owners) + held, 1 / units))
    above = Affine.each(
        pieces[held], 1 / units, -(1 + _TARGET_MARGIN) * targets / units - allowance * (targets > 0)
    )
    rows.add(Kind.NON_NEGATIVE, above, [1] * len(held), share=len(held) ** -0.5, parameter=allowance)


def _objective(instance: Instance, rows: Rows, pieces: Array, power: int, sources: list[Source]) -> Linear:
    """A built-in one. Each of its minima takes pieces, and their multipliers are the shares."""
    objective, edges = instance.objective, [*instance.formula.firsts.tolist(), len(pieces)]

    def given(_: int, step: TapeStep) -> Least:
        name, k = step.detail.name, step.detail.index
        if name == "rate":
            return Least(list(map(Linear.of, pieces[edges[k] : edges[k + 1]])))
        if name == "weight":
            return Least([Linear({}, instance.weights[:, k])])
        return Least([Linear.of(power, instance.goal.full_power if instance.goal else 0.0)])

    writer = Writer(rows, tape := objective.tape(objective.counted(instance.weights)))
    (found,) = writer.write([len(tape.steps) - 1], given)
    for first, options in writer.minima:
        tied = np.array([place for x in options for place in x.factors])
        sources.append(Source(first, instance.dual_size + tied - pieces[0], np.ones((1, len(tied)))))
    return found


def _duals(sources: list[Source]) -> MultiplierMap:
    none = Source(0, np.zeros(0, int), np.zeros((1, 0)))
    firsts, places, factors = zip(none, *sources)
    arguments = [first + np.arange(len(own)) for first, own in zip(firsts, places)]
    return MultiplierMap(np.concatenate(arguments), np.concatenate(places), side_by_side(factors))
