"""A problem's constraints as one list of limits, sorted by what they are and not by how they were spelt."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from cvxsec.channels.nodes import Nodes
from cvxsec.errors import InvalidInputError
from cvxsec.form import placing
from cvxsec.form.layout import Layout
from cvxsec.model.constraints import Constraint
from cvxsec.model.leaves import Epigraph, Input
from cvxsec.model.quantities import Inequality, Quantity, check_operations
from cvxsec.model.statement import Statement
from cvxsec.model.tape import WrongSide
from cvxsec.model.wording import on_wrong_side
from cvxsec.rates.formula import Formula
from cvxsec.rates.graph import Case, Graph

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


@dataclass(frozen=True, eq=False)
class Required:
    """What a constraint says in the algebra."""

    inequalities: tuple[Inequality, ...]
    is_single: bool  # whether it gave one, and not a list
    cases: tuple[tuple[int, Case, Case], ...]  # each with its inequality, and in the form for a row

    @classmethod
    def of(cls, returned: Inequality | list[Inequality], layout: Layout) -> "Required":
        listed = tuple(returned) if isinstance(returned, list) else (returned,)
        check_operations(x.room for x in listed)
        cases = (
            (i, case, placing.as_row(case))
            for i, x in enumerate(listed)
            for case in placing.plain_cases(x.room, layout)
        )
        return cls(listed, not isinstance(returned, list), tuple(cases))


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
) -> tuple[tuple[Limit, ...], Graph]:
    """`goal` is a user's own, with its sense. The nodes of `fixed` may stand in convex limits."""
    limits = [x for i, said in enumerate(constraints) for x in _limits_of(i, said, layout, fixed)]
    rooms = tuple(x.room for said in constraints for x in said.inequalities)
    rows = tuple(x.case for x in limits if x.kind is LimitKind.GENERAL)
    try:
        graph = _graph(formula, goal, rooms, rows, layout.uncertain, layout.twins)
    except WrongSide as error:
        raise InvalidInputError(on_wrong_side(error, (*layout.names, *layout.inner))) from None
    for leaf in graph.on_covariances.values():
        if isinstance(leaf, Epigraph) and leaf.function is not None:
            epigraph = leaf.function.epigraph
            limits.append(Limit(LimitKind.CONVEX, None, epigraph, epigraph.statement))
    return tuple(limits), graph


def _limits_of(position: int, said: Said, layout: Layout, fixed: Nodes | None) -> list[Limit]:
    if isinstance(said.content, Statement):
        return [Limit(LimitKind.CONVEX, position, said.term, said.content)]
    limits, signals = [], layout.transmitter.signals
    for inequality, case, row in said.content.cases:
        if isinstance(case.quantity.detail, Input) and case.sense > 0 and case.bound >= 0:
            limits.append(Limit(LimitKind.FLOOR, position, said.term, _NOTHING, inequality, case))
        elif (
            term := placing.placed(case, fixed, signals) if case.is_at() else _placed_anywhere(case, signals)
        ):
            statement = term.state(layout.transmitter)
            limits.append(Limit(LimitKind.CONVEX, position, term, statement, inequality, case))
        else:
            limits.append(Limit(LimitKind.GENERAL, position, said.term, _NOTHING, inequality, row))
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
    uncertain: frozenset[int],
    twins: range,
) -> Graph:
    check_operations([*rooms, *(goal or ())[:1]])
    return Graph(formula, goal and goal[1] * goal[0], rooms, rows, uncertain, twins)
