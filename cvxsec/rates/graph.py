"""All that a problem says in the algebra, on one tape: its rates, its objective and its rows."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression
from cvxsec.algebra.ranges import range_of
from cvxsec.model.cases import cases
from cvxsec.model.leaves import Input, Measure, OfVariables, Term, Trace
from cvxsec.model.quantities import Op, Quantity, combined, in_order
from cvxsec.model.slots import Timing, Unrolling
from cvxsec.model.tape import Tape
from cvxsec.numerics.linalg import Array
from cvxsec.rates.formula import Formula
from cvxsec.rates.self_noise import SelfNoise


@dataclass(frozen=True, eq=False)
class Case:
    """sense (quantity - bound) >= 0. The bound gives way by `per_room` when the user's limit does by 1."""

    quantity: Quantity
    sense: int
    bound: float
    per_room: float = 1.0

    def is_at(self, nodes: float = np.inf) -> bool:
        """Whether it adds up a term of one of the first so many nodes."""
        return any(
            isinstance(x.detail, Term) and x.detail.node < nodes for _, x in self.quantity.summands()[0]
        )


class Row(NamedTuple):
    """sense (the step at a place - bound) >= 0."""

    place: int
    sense: int
    bound: float


class Context(NamedTuple):
    """What a graph must know of the nodes."""

    uncertain: frozenset[int]
    twins: range  # the node that stands for each one's received power, as `Interior` says
    timing: Timing
    self_noise: SelfNoise | None


class Columns(NamedTuple):
    """Some terms of a tape. Those that differ only in their slots are one column of a formula."""

    firsts: list[int]  # the place of each column's first
    columns: Array  # of each term
    slots: Array  # of each term, or -1 for all together

    @property
    def is_apart(self) -> Array:
        return np.isin(np.arange(len(self.firsts)), self.columns[self.slots >= 0])

    def picked(self, values: Array) -> Array:
        """From the columns' weighted values (B, C, columns), the terms': (B, terms)."""
        with_sums = np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)
        return with_sums[:, self.slots, self.columns]

    def spread(self, slopes: Array, carriers: int) -> Array:
        """The adjoint of `picked`."""
        found = np.zeros((len(slopes), carriers + 1, len(self.firsts)))
        found[:, self.slots, self.columns] = slopes
        return found[:, :-1] + found[:, -1:]


class Graph:
    """Attributes are places on the tape.

    Attributes:
        has_rates: whether the rates are on it, and the engine takes it. Otherwise the problem is in log-dets
            under convex limits and floors, and it only gives the rooms.
        formula: no place, but the model's rates as log-dets, with a row for each of the `pieces`.
        slot_rates: slots x rates, if it has the rates of slots.
        objective: what is maximised, if that is the user's own.
        ceiling: no place, but what that cannot pass, by the signs of its parts.
        rooms: the slacks of the user's inequalities.
        rows: the user's; then the model's rules; then, from `first_of_splits` on, those that tie parts to
            totals.
        timed_rows: the slot of each row that has been multiplied by a free duration.
        totals, counts, split_names: of each split, how many parts it has, and what the user calls it.
    """

    def __init__(
        self,
        formula: Formula,
        objective: Quantity | None,
        rooms: Sequence[Quantity],
        rows: Sequence[Case],
        context: Context,
    ) -> None:
        self.signals, self.data, self.context = formula.signals, formula.data, context
        uncertain, _, timing, self_noise = context
        goals = [] if objective is None else [objective]
        self.counts_rates = any(
            isinstance(x.detail, Input) for x in in_order([x.quantity for x in rows] + goals)
        )
        self.has_rates = bool(rows or goals or formula.remainders or formula.rules or self_noise)
        self.has_rates |= timing.has_slots and bool(timing.is_free or uncertain or not formula.is_smooth)
        unrolled = Unrolling(timing, formula.quantities if timing.size else (), formula.rules)
        if is_by_slot := self.has_rates and timing.has_slots:
            self.formula, rules = formula.merged(), unrolled.rules
            rates = pieces = unrolled.rates
        else:
            self.formula, rules = formula, list(formula.rules)
            rates, pieces = (formula.quantities, formula.cases) if self.has_rates else ([], [])
        self.tape = tape = Tape(rates, lambda x: isinstance(x, Term) and x.node in uncertain)
        self.pieces = [tape.add(x, 1) for x in pieces]
        self.rates = [tape.add(x, 1) for x in rates]
        self.slot_rates = [[tape.add(x, 1) for x in own] for own in unrolled.slot_rates] if is_by_slot else []
        said = iter(unrolled([*goals, *rooms, *(x.quantity for x in rows)]))
        self.objective = tape.add(next(said), 1) if goals else None
        self.ceiling = np.inf if objective is None else objective.high
        self.rooms = [tape.add(next(said), 1) for _ in rooms]
        self.rows, self.timed_rows = list[Row](), dict[int, int]()
        for x, quantity in zip(rows, said):
            bound = x.bound
            if timed := timing.is_free and unrolled.on_energies(x.quantity, x.sense, bound):
                self.timed_rows[len(self.rows)], quantity, bound = timed
            self.rows.append(Row(tape.add(quantity, x.sense), x.sense, bound))
        self.rows += [Row(tape.add(x, 1), 1, 0.0) for rule in rules for x in cases(rule)]
        self.first_of_rules, self.first_of_splits = len(rows), len(self.rows)
        self._tie_splits()

    @classmethod
    def measuring(
        cls, quantities: Sequence[Quantity], side: int, formula: Formula, context: Context
    ) -> "Graph":
        """One with these unrolled ones as its rooms. Its rates are leaves. A minimum may stand anywhere."""
        graph = object.__new__(cls)
        graph.signals, graph.data, graph.tape, graph.has_rates = formula.signals, formula.data, Tape(), False
        graph.first_of_rules = 0
        graph.pieces, graph.rates, graph.rows, graph.objective, graph.context = [], [], [], None, context
        graph.rooms, graph.first_of_splits = (
            [graph.tape.add(x, side, is_any_side=True) for x in quantities],
            0,
        )
        # The list of parts grows as the totals bring further splits.
        graph.totals = [graph.tape.add(x.arguments[0], side, is_any_side=True) for x in graph.tape.parts]
        graph.counts = [x.detail.count_ for x in graph.tape.parts]
        return graph

    def _tie_splits(self) -> None:
        """Parts of which more is better may add up to less than their total, and the other way round."""
        tape, roots, done, totals = self.tape, [*self.roots, *self.rooms], set[tuple[int, int]](), {}
        while True:
            parts = [x for x in map(tape.steps.__getitem__, tape.reached(roots)) if x.op is Op.PART]
            sides = {(x.detail.split, side) for x in parts for side in (1, -1) if side * x.side >= 0}
            sides |= {(split, 1) for split, _ in sides if tape.parts[split].arguments[0].low < 0}
            if sides <= done:
                break
            for split, side in sorted(sides - done):
                (total,), detail = tape.parts[split].arguments, tape.parts[split].detail
                each = [
                    Quantity(Op.PART, (total,), detail._replace(place=k), 0) for k in range(detail.count_)
                ]
                self.rows += [Row(tape.add(x, 1), 1, 0.0) for x in each if split not in totals]
                totals[split] = tape.add(total, side)
                roots.append(totals[split])
                spent = combined((-side, x) for x in each)
                self.rows += [Row(tape.add(x + spent, 1), 1, 0.0) for x in cases(total, factor=side)]
            done |= sides
        self.totals = [totals[split] for split in range(len(totals))]
        self.counts = [x.detail.count_ for x in tape.parts]
        self.split_names = [x.detail.split.name for x in tape.parts]

    @property
    def aims(self) -> list[int]:
        """What the engine needs beside the rates."""
        return [x.place for x in self.rows] + ([] if self.objective is None else [self.objective])

    @property
    def roots(self) -> list[int]:
        return self.pieces + self.aims

    @cached_property
    def curved_splits(self) -> list[int]:
        """Those with a part in anything but a sum or a minimum."""
        steps = self.tape.steps
        curved = (i for i, x in enumerate(steps) if x.op in (Op.PRODUCT, Op.POWER, Op.LOG, Op.EXP, Op.CURVE))
        return sorted({steps[i].detail.split for i in self.tape.reached(curved) if steps[i].op is Op.PART})

    @cached_property
    def following_parts(self) -> set[int]:
        """The steps that the parts of the splits move."""
        moved: set[int] = set()
        for place, step in enumerate(self.tape.steps):
            moved |= {place} if step.op is Op.PART or not moved.isdisjoint(step.arguments) else set()
        return moved

    @cached_property
    def _signs(self) -> list[int]:
        """Of each step that adds up terms of one sign, and else 0. A limit of 0 on such a one is a null."""
        signs: list[int] = []
        for op, arguments, detail, _ in self.tape.steps:
            own = [signs[i] for i in arguments]
            if op is Op.SUM:
                own = [x * np.sign(factor) for x, factor in zip(own, detail[0])] + [
                    np.sign(detail[1])
                ] * bool(detail[1])
            elif op is Op.PRODUCT:
                own = [own[0] * own[1]]
            elif isinstance(detail, OfVariables):
                low, high = range_of(detail.formula)
                own = [1 if low >= 0 else -int(high <= 0)]
            elif op in (Op.LEAF, Op.PART):
                own = np.sign(detail.signs[detail.signs != 0]).tolist() if isinstance(detail, Trace) else [1]
            signs.append(int(own[0]) if len(set(own)) == 1 and op not in (Op.LOG, Op.CURVE) else 0)
        return signs

    def weighs_terms(self, places: Sequence[int]) -> Array:
        """Whether each of these steps has terms of both signs."""
        return np.array([not self._signs[i] for i in places], bool)

    @cached_property
    def lacks_number(self) -> Array:
        """Which rows are the user's, and only weigh some terms against others."""
        is_own = np.array([i < self.first_of_rules and not x.bound for i, x in enumerate(self.rows)], bool)
        return is_own & self.weighs_terms([x.place for x in self.rows])

    @cached_property
    def key(self) -> Hashable:
        """Problems whose graphs have equal keys can share one."""
        return _Hashed(
            (*self.tape.steps, *self.rows, *self.pieces, None, *self.rooms, self.objective, self.context)
        )

    @cached_property
    def on_covariances(self) -> dict[int, Any]:
        """The leaves that the engine needs and that belong to no node, by their places."""
        steps = ((i, self.tape.steps[i]) for i in sorted(self.tape.reached(self.roots)))
        return {i: x.detail for i, x in steps if x.op is Op.LEAF and not isinstance(x.detail, Term)}

    @cached_property
    def formulas(self) -> list[Expression]:
        """Those of variables, each once."""
        leaves = dict.fromkeys(x.detail for x in self.tape.steps if isinstance(x.detail, OfVariables))
        return [x.formula for x in leaves]

    def _terms_among(self, places: Iterable[int]) -> list[int]:
        return [i for i in sorted(places) if isinstance(self.tape.steps[i].detail, Term)]

    @cached_property
    def terms(self) -> list[int]:
        return self._terms_among(range(len(self.tape.steps)))

    @cached_property
    def searched_terms(self) -> list[int]:
        return self._terms_among(self.tape.reached(self.roots))

    @cached_property
    def nodes(self) -> frozenset[int]:
        return frozenset(self._term(i).node for i in self.columns.firsts)

    def _term(self, place: int) -> Term:
        """At the node that has its value."""
        term: Term = self.tape.steps[place].detail
        is_moved = term.measure is Measure.POWER and term.node < len(twins := self.context.twins)
        return replace(term, node=twins[term.node]) if is_moved else term

    def _columns_of(self, places: list[int]) -> Columns:
        firsts: dict[Hashable, tuple[int, int]] = {}
        columns, slots = [], []
        for place in places:
            _, _, x, side = self.tape.steps[place]
            key = x.measure, x.node, x.wanted, x.interference, x.is_ordered, x.slot is None, side
            columns.append(firsts.setdefault(key, (len(firsts), place))[0])
            slots.append(-1 if x.slot is None else x.slot)
        return Columns([place for _, place in firsts.values()], np.array(columns, int), np.array(slots, int))

    @cached_property
    def columns(self) -> Columns:
        return self._columns_of(self.terms)

    @cached_property
    def searched_columns(self) -> Columns:
        return self._columns_of(self.searched_terms)

    @cached_property
    def leaves(self) -> Formula:
        return self.formula_of(self.columns.firsts)

    @cached_property
    def searched_leaves(self) -> Formula:
        return self.formula_of(self.searched_columns.firsts)

    @cached_property
    def aimed_leaves(self) -> Formula:
        return self.formula_of(self._columns_of(self._terms_among(self.tape.reached(self.aims))).firsts)

    def formula_of(self, places: list[int], side_of: Callable[[Term], int] = lambda _: 1) -> Formula:
        """It has a piece for each of these terms, signed by the term's side or else by `side_of`."""
        steps = [self.tape.steps[i] for i in places]
        checks.fits_in_memory(48 * len(steps) ** 2, f"{len(steps):,} quantities at the nodes")
        # A formula cannot be empty.
        terms = list(map(self._term, places)) or [Term(Measure.INFORMATION, 0, frozenset([0]))]
        sides = np.diag([float(x.side or side_of(x.detail)) for x in steps] or [0.0])
        formula = Formula.on(terms, self.signals, self.data, sides, np.arange(len(terms)))
        is_plain = self.context.self_noise is None
        measures = [Measure.POWER if x.is_linear and is_plain else x.measure for x in terms]
        return replace(formula, measures=np.array(measures))

    def carrier_weights(self, places: list[int], noises: Array) -> Array:
        """What each carrier's value at unit noise counts for: (B, C, terms), from (B, nodes, C)."""
        terms = list(map(self._term, places))
        weights = np.array(
            [1.0 if x.measure.adds_up or x.slot is not None else 1 / noises.shape[2] for x in terms]
        )
        is_power = np.array([x.measure is Measure.POWER for x in terms], bool)
        return np.asarray(weights * np.where(is_power, noises[:, [x.node for x in terms]].swapaxes(1, 2), 1))


class _Hashed(tuple[Any, ...]):
    """Hashing a long tape for each problem of a batch would cost more than solving it."""

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(self))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return _Hashed, (tuple(self),)
