"""A problem's constraints as one list of limits, sorted by what they are and not by how they were spelt."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvxsec.channels.nodes import Nodes
from cvxsec.errors import InvalidInputError
from cvxsec.form import placing
from cvxsec.form.in_slots import (
    InSlot,
    cap_on_the_sum,
    in_every_slot,
    kind_in_slot,
    placed_in_slots,
    silence_when_idle,
)
from cvxsec.form.layout import Layout
from cvxsec.model.constraints import Constraint
from cvxsec.model.leaves import Epigraph, Input
from cvxsec.model.quantities import Inequality, Quantity, check_operations
from cvxsec.model.slots import slot_of
from cvxsec.model.statement import Statement
from cvxsec.model.tape import WrongSide
from cvxsec.model.wording import on_wrong_side
from cvxsec.rates.formula import Formula
from cvxsec.rates.graph import Case, Context, Graph

# A sweep states the same few constraints for each of its draws.
KEPT = 64

_NOTHING = Statement()


class LimitKind(Enum):
    CONVEX = auto()  # in the covariances alone: linear, curved or conic, as its statement says
    FLOOR = auto()  # on one rate, which the proof can price
    GENERAL = auto()  # any other, which is a row of the graph


class Limit(NamedTuple):
    kind: LimitKind
    position: int | None  # of its constraint; None if only a method needs it
    term: Constraint  # which can measure the statement
    statement: Statement = _NOTHING
    inequality: int = 0  # if its constraint is in the algebra: which of that one's,
    case: Case | None = None  # and what it has come to
    in_slots: tuple[InSlot, ...] = ()  # in place of `inequality`, if it stands for one in each of some slots


@dataclass(frozen=True, eq=False)
class Required:
    """What a constraint says in the algebra."""

    inequalities: tuple[Inequality, ...]
    shape: tuple[int, ...]  # of its slacks and its prices
    cases: tuple[tuple[int, Case, Case], ...]  # each with its inequality, and in the form for a row

    @classmethod
    def of(
        cls, returned: Inequality | list[Inequality], layout: Layout, *, is_in_every_slot: bool = False
    ) -> "Required":
        shape: tuple[int, ...]
        listed, shape = (returned, (len(returned),)) if isinstance(returned, list) else ([returned], ())
        if is_in_every_slot:
            listed, shape = in_every_slot(listed, layout.timing), (layout.timing.size, *shape)
        check_operations(x.room for x in listed)
        cases = (
            (i, case, placing.as_row(case))
            for i, x in enumerate(listed)
            for case in placing.plain_cases(x.room, layout)
        )
        return cls(tuple(listed), shape, tuple(cases))


class Said(NamedTuple):
    """A constraint, with what it says in the user's own terms. The check holds a design to that."""

    term: Constraint
    content: Statement | Required

    @property
    def inequalities(self) -> tuple[Inequality, ...]:
        return self.content.inequalities if isinstance(self.content, Required) else ()


def limits_and_graph(
    constraints: Sequence[Said],
    layout: Layout,
    formula: Formula,
    goal: tuple[Quantity, int] | None,
    fixed: Nodes | None,
    *,
    may_close: bool,
) -> tuple[tuple[Limit, ...], Graph]:
    """`goal` is a user's own, with its sense. The nodes of `fixed` may stand in convex limits.

    Unless it `may_close` them, single slots have no nulls of their own.
    """
    limits = [x for i, said in enumerate(constraints) for x in _limits_of(i, said, layout, fixed, may_close)]
    if idle := silence_when_idle(layout):
        if not may_close:
            raise InvalidInputError("hybrid= does not combine with a duration of 0. Leave that slot out.")
        limits.append(Limit(LimitKind.CONVEX, None, idle, idle.statement))
    rooms = tuple(x.room for said in constraints for x in said.inequalities)
    rows = tuple(x.case for x in limits if x.kind is LimitKind.GENERAL)
    try:
        graph = _graph(formula, goal, rooms, rows, layout.context)
    except WrongSide as error:
        raise InvalidInputError(on_wrong_side(error, (*layout.names, *layout.inner))) from None
    for leaf in graph.on_covariances.values():
        if isinstance(leaf, Epigraph) and leaf.function is not None:
            epigraph = leaf.function.epigraph
            limits.append(Limit(LimitKind.CONVEX, None, epigraph, epigraph.statement))
    return tuple(limits), graph


def _limits_of(
    position: int, said: Said, layout: Layout, fixed: Nodes | None, may_close: bool
) -> list[Limit]:
    if isinstance(said.content, Statement):
        statement = said.content
        statement = (
            statement.in_each(np.array(layout.timing.shares)) if layout.timing.has_slots else statement
        )
        return [Limit(LimitKind.CONVEX, position, said.term, statement)]
    limits, signals = [], layout.transmitter.signals
    kinds, seen = dict[Hashable, list[tuple[InSlot, Limit]]](), Counter[Hashable]()
    for inequality, case, row in said.content.cases:
        general = Limit(LimitKind.GENERAL, position, said.term, _NOTHING, inequality, row)
        if layout.timing.size and any(slot_of(x.detail) is not None for _, x in case.quantity.summands()[0]):
            if kind := kind_in_slot(case):
                # A second limit of one kind in a slot starts another group.
                seen[kind] += 1
                kinds.setdefault((kind[1], seen[kind]), []).append(
                    (InSlot(inequality, kind[0], case), general)
                )
            else:
                limits.append(general)
        elif isinstance(case.quantity.detail, Input) and case.sense > 0 and case.bound >= 0:
            limits.append(Limit(LimitKind.FLOOR, position, said.term, _NOTHING, inequality, case))
        elif (
            term := placing.placed(case, fixed, signals) if case.is_at() else _placed_anywhere(case, signals)
        ):
            statement = term.state(layout.transmitter)
            limits.append(Limit(LimitKind.CONVEX, position, term, statement, inequality, case))
        else:
            limits.append(general)
    for alike, rows in (zip(*x) for x in kinds.values()):
        if found := placed_in_slots(alike, layout, fixed, may_close=may_close):
            limits.append(Limit(LimitKind.CONVEX, position, found[0], found[0].statement, 0, found[1], alike))
            continue
        cap = cap_on_the_sum(alike, layout)
        limits += [*rows, *([Limit(LimitKind.CONVEX, None, cap, cap.statement)] if cap else [])]
    return limits


@lru_cache(maxsize=KEPT)
def _placed_anywhere(case: Case, signals: int) -> Constraint | None:
    return placing.placed(case, None, signals)


@lru_cache(maxsize=KEPT)
def _graph(
    formula: Formula,
    goal: tuple[Quantity, int] | None,
    rooms: tuple[Quantity, ...],
    rows: tuple[Case, ...],
    context: Context,
) -> Graph:
    check_operations([*rooms, *(goal or ())[:1]])
    return Graph(formula, goal and goal[1] * goal[0], rooms, rows, context)
