"""The last step: an instance as the variables, terms and rows that the engine takes (engine/program.h)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Affine, Kind, Pieces, Rows, side_by_side
from cvxsec.presolve.groups import Groups
from cvxsec.presolve.instance import Instance, Reordering
from cvxsec.presolve.restrictions import Lowering, Source
from cvxsec.rates.formula import Formula, Standing

# A climb aims this share above a target, so that one that has come to rest meets the target itself.
_TARGET_MARGIN = 2e-9
# With uncertain nodes it aims this much higher, and may fall short by as much: new cuts still take a little.
_UNCERTAIN_MARGIN = 1e-5
# Keeps the unit of a target of 0 positive at a receiver that hears nothing.
_LEAST_RATE = 1e-100
# The worth of a signal that only jams, against the best receiver's.
_JAMMING = 0.3
# What becomes of a signal that has power and no positive rate: `Silence` in engine/program.h.
_NEVER, _IF_FREE, _ALWAYS, _UNWANTED = range(4)


class Duals(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class Program:
    """A batch of B programs with K signals, n dimensions and C carriers. A first axis B may also be 1.

    `arrays` holds:
        channels (B, matrices, C, m, n), copies, heights (nodes,): each node's matrices, one for each copy.
            Zero rows pad them. Where a height is 0, the engine finds it.
        given_parameters (B, parameters): a setting to start from. With any, the channel map has arrays too.
        term_nodes, term_after (T,), term_signals (T, K): the log-dets. One also holds the signals that are
            encoded after its `term_after`, unless that is -1. The first `ordered` signals have an order.
        term_apart (T,): whether a log-det has a value for each carrier and copy, and not their mean.
        ball_with, ball_without, ball_centres, ball_sides, ball_operations (balls,),
            ball_shapes (B, balls, C, n, n): as in `Ball`, engine/program.h.
        budget (B, n, n): the power is |budget V|^2, and is at most 1.
        form_rows (B, R, n), form_signs (B, R, K), form_owners (R,): the forms, as in `Limits`.
        frames (rows, n), frame_heights (G,), frame_weights (G, K): the matrices whose entries are terms.
        scalars: how many free real variables there are.
        kinds, sizes, shares (operations,), parameters (B, operations): as in `Rows`. The first affine one
            gives the pieces, whose rates are `owners`, and the last the objective.
        rate_weights (B, rates): for the history's weighted sum rate.
        row_starts, row_columns, row_entries (B, entries), row_offsets (B, arguments): the arguments.
        projectors (0, 1 or C, K, n, n), most_streams (K,), silences (B, K): the rules for each signal.
        audiences, leaks (K, nodes), only_jams, fills (K,), worths, needs (B, K): hints for the starts.
        is_real, is_shrinkable, is_staged: as in engine/program.h.
    """

    arrays: dict[str, Any]
    duals: Duals
    owners: Array  # the instance's node that each of the program's stands for

    @property
    def arguments(self) -> int:
        return self.arrays["row_offsets"].shape[1]


def lower(instance: Instance, power_cost: Array | None = None) -> Program:
    """A `power_cost` (B,) is taken from the objective at full power, and in proportion below it."""
    has_order = instance.reordering is not Reordering.NONE or instance.orders is not None
    groups = Groups(instance, has_order=has_order) if instance.uncertainty else None
    feasible, formula = instance.feasible, groups.formula if groups else instance.formula
    terms = formula.terms_in_any_order if has_order or groups else formula.terms
    power, limits = groups.values if groups else len(terms.nodes), feasible.limits
    frames = [x for part in feasible.others for x in part.frames(instance.blocks)]
    entries = np.cumsum([power + limits.size, *(len(frame) ** 2 for frame, _ in frames)])
    rows = Rows(int(entries[-1]) + feasible.aux_size)
    if groups:
        pieces, balls = groups.lower(rows)
    else:
        pieces, balls = rows.add(Kind.AFFINE, Affine.of_matrix(terms.mixing, np.arange(power))), {}

    sources: list[Source] = []
    for part, places, aux in feasible.parts:
        own = len(part.frames(instance.blocks))
        values = np.arange(power, entries[0]) if part is limits else np.arange(entries[0], entries[own])
        lowering = Lowering(
            rows, values, entries[-1] + np.arange(aux.start, aux.stop), feasible.typical_share
        )
        sources += [x._replace(places=places.start + x.places) for x in part.lower(lowering)]
        entries = entries[own:]
    sources += _goal(instance, rows, pieces, power)
    if power_cost is not None:
        factors = np.column_stack([np.ones_like(power_cost), -power_cost])
        rows.add(Kind.AFFINE, Affine.total(np.array([rows.values - 1, power]), factors))

    size, (counts, columns, weights, offsets) = instance.dimension, Affine.stacked(rows.parts)
    kinds, sizes, parameters, shares = zip(*rows.operations)
    owners = groups.owners if groups else np.arange(instance.gains.shape[1])
    by_problem = side_by_side([np.reshape(x, (-1, 1)) + 0.0 for x in parameters]) if groups else [parameters]
    arrays = _channels(instance, groups, owners) | balls | _signals(instance, formula, len(owners)) | {
        "term_nodes": terms.nodes, "term_signals": terms.signals, "term_after": terms.after,
        "term_apart": groups.is_apart if groups else np.zeros(power, int),
        "ordered": formula.count * has_order,
        "budget": limits.rows[:, :size].astype(complex, copy=False),
        "form_rows": limits.rows[:, size:].astype(complex, copy=False),
        "form_signs": limits.signs[:, size:] * np.ones(instance.blocks),
        "form_owners": limits.owners[size:] - 1,
        "frames": np.concatenate([np.zeros((0, size), complex), *(frame for frame, _ in frames)]),
        "frame_heights": np.array([len(frame) for frame, _ in frames], int),
        "frame_weights": np.reshape([x * np.ones(instance.blocks) for _, x in frames], (-1, instance.blocks)),
        "scalars": feasible.aux_size,
        "kinds": kinds, "sizes": sizes, "shares": shares,
        "parameters": by_problem,
        "row_starts": np.concatenate([[0], counts.cumsum()]),
        "row_columns": columns, "row_entries": weights, "row_offsets": offsets,
        "owners": instance.formula.owners,
        "rate_weights": instance.weights,
        "is_real": not np.iscomplexobj(instance.gains),
        "is_shrinkable": feasible.shrinkable and instance.targets is None,
        "is_staged": instance.targets is None and not instance.objective.counts_power,
    }  # fmt: skip
    return Program(arrays, _duals(sources), owners)


def _channels(instance: Instance, groups: Groups | None, owners: Array) -> dict[str, Any]:
    """Without any balls."""
    gains, none = instance.gains if instance.links is None else instance.links.direct, np.zeros(0, int)
    gains, copies = (
        gains if instance.carriers > 1 else gains[:, :, None],
        groups.copies if groups else owners**0,
    )
    arrays = {
        "channels": (groups.channels(gains) if groups else gains).astype(complex, copy=False),
        "copies": copies,
        "heights": 0 * owners if instance.heights is None else np.array(instance.heights)[owners],
        "given_parameters": np.zeros((1, 0)) if instance.parameters is None else instance.parameters,
        "ball_with": none, "ball_without": none, "ball_centres": none, "ball_sides": none,
        "ball_operations": none,
        "ball_shapes": np.zeros((1, 0, instance.carriers, instance.dimension, instance.dimension), complex),
    }  # fmt: skip
    if instance.links is None:
        return arrays
    return arrays | instance.links.arrays(
        owners.repeat(copies), groups.link_errors(gains.shape[-2]) if groups else {}
    )


def _goal(instance: Instance, rows: Rows, pieces: Array, power: int) -> list[Source]:
    """The targets, each on every piece of its rate; and then the objective."""
    owners, first_share, sources = instance.formula.owners, instance.feasible.size, []
    if instance.targets is not None and len(held := np.flatnonzero(np.isfinite(instance.targets[0, owners]))):
        targets = instance.targets[:, owners[held]]
        heard = 1 if instance.uncertainty else instance.heard_by_piece[:, held]
        units = np.clip(np.where(targets > 0, targets, heard), _LEAST_RATE, 1)
        allowance = _UNCERTAIN_MARGIN if instance.uncertainty else 0.0
        sources.append(Source(rows.arguments, first_share + len(owners) + held, 1 / units))
        above = Affine.each(
            pieces[held], 1 / units, -(1 + _TARGET_MARGIN) * targets / units - allowance * (targets > 0)
        )
        rows.add(Kind.NON_NEGATIVE, above, [1] * len(held), share=len(held) ** -0.5, parameter=allowance)
    full_power = np.zeros(1) if instance.goal is None else instance.goal.full_power
    stated = Pieces(pieces, owners, Affine.total(np.array([power]), full_power[:, None]))
    rows.add(Kind.AFFINE, instance.objective.lower(rows, stated, instance.weights))
    for first, tied in rows.minima:
        sources.append(Source(first, first_share + tied - pieces[0], np.ones((1, len(tied)))))
    return sources


def _signals(instance: Instance, formula: Formula, nodes: int) -> dict[str, Any]:
    feasible, roles = instance.feasible, formula.roles
    by_node = np.zeros((2, instance.blocks, nodes))
    by_node[..., : roles.serves.shape[1]] = roles.audiences
    worths = instance.worth @ formula.credit
    is_asked = np.zeros_like(instance.weights, bool) if instance.targets is None else instance.targets > 0
    if instance.objective.is_least or instance.objective.needs_positive_rates:
        is_asked |= instance.weights > 0
    silences = np.full((instance.batch, instance.blocks), _NEVER)
    if instance.forbids_jamming:
        silences[:, : formula.count] = _ALWAYS
    elif formula.standing is Standing.EQUATION_4:
        silences[:, : formula.count] = np.where(instance.worth > 0, _IF_FREE, _UNWANTED)
    allowed = (
        np.zeros((0, instance.blocks, *[instance.dimension] * 2))
        if feasible.allowed is None
        else feasible.allowed
    )
    return {
        "audiences": by_node[0],
        "leaks": by_node[1],
        "only_jams": roles.only_jams,
        "fills": _fillers(instance) & feasible.needs_rank,
        "worths": np.where(roles.only_jams, _JAMMING, worths),
        "needs": is_asked @ formula.credit > 0,
        "silences": silences,
        "most_streams": instance.most_streams,
        "projectors": np.array(allowed, complex, ndmin=4),
    }


def _fillers(instance: Instance) -> Array:
    """The blocks that give S its rank: the last, if it serves nobody and is free to; or else all."""
    is_last = np.arange(instance.blocks) == instance.blocks - 1
    is_free = instance.most_streams[-1] == instance.dimension and instance.feasible.shared
    return is_last | (not is_free or instance.formula.roles.serves[-1].any())


def _duals(sources: list[Source]) -> Duals:
    none = Source(0, np.zeros(0, int), np.zeros((1, 0)))
    firsts, places, factors = zip(none, *sources)
    arguments = [first + np.arange(len(own)) for first, own in zip(firsts, places)]
    return Duals(np.concatenate(arguments), np.concatenate(places), side_by_side(factors))
