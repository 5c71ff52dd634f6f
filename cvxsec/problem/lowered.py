"""A problem's requirements and objective, sorted into limits on the covariances and one graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cvxsec.channels.nodes import Nodes
from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.errors import InfeasibleError, InvalidInputError
from cvxsec.model.constraints import Constraint
from cvxsec.model.leaves import Epigraph
from cvxsec.model.quantities import Inequality, Quantity, check_operations
from cvxsec.model.statement import Statement
from cvxsec.model.tape import WrongSide
from cvxsec.model.wording import OfSystem, on_wrong_side
from cvxsec.problem import placing
from cvxsec.problem.system import System
from cvxsec.rates.formula import Formula
from cvxsec.rates.graph import Case, Graph

# A sweep states the same few requirements for each of its draws.
_KEPT = 64


class Limit(NamedTuple):
    """What acts on the covariances alone."""

    position: int | None  # of its constraint; None if it only holds a variable of the engine above an `s.of`
    term: Constraint
    statement: Statement
    inequality: int = 0  # if it is a case of a requirement: which of that one's,
    case: Case | None = None  # and the case


class RowOwner(NamedTuple):
    position: int
    inequality: int
    per_room: float


@dataclass(frozen=True, eq=False)
class Required:
    """What a constraint says in the algebra."""

    inequalities: tuple[Inequality, ...]
    is_single: bool  # whether it gave one, and not a list
    cases: tuple[tuple[int, Case, Case], ...]  # each with its inequality, and in the form for a row


class Lowered(NamedTuple):
    limits: tuple[Limit, ...] = ()
    graph: Graph | None = None  # its `rooms` are those of all the requirements' inequalities, in turn
    owners: tuple[RowOwner, ...] = ()  # of the graph's first rows
    room_owners: tuple[int, ...] = ()  # the position of each room's constraint


def constraint_key(term: Constraint) -> Any:
    """Equal for equal built-in constraints, which a sweep makes anew for each draw."""
    values = [] if isinstance(term, CallableConstraint) else [getattr(term, name) for name in term.arguments]
    if not (values and all(isinstance(x, np.ndarray | float | int | str) for x in values)):
        return id(term)
    return type(term), *((x.shape, x.tobytes()) if isinstance(x, np.ndarray) else x for x in values)


class _Keyed:
    def __init__(self, term: Constraint) -> None:
        self.term, self.key = term, id(term.function) if isinstance(term, OfSystem) else constraint_key(term)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: Any) -> bool:
        return bool(self.key == other.key)


def required_by(term: Constraint, system: System, single: placing.OneStream) -> Required:
    try:
        return _required(_Keyed(term), system, single)
    except (InvalidInputError, InfeasibleError) as error:
        is_named = str(error).startswith(type(term).__name__)
        raise type(error)(f"{term!r}: " * (not is_named) + str(error)) from None


@lru_cache(maxsize=_KEPT)
def _required(keyed: _Keyed, system: System, single: placing.OneStream) -> Required:
    returned = keyed.term.inequalities(system)
    listed = tuple(returned) if isinstance(returned, list) else (returned,)
    check_operations(x.room for x in listed)
    cases = (
        (i, x, placing.as_row(x))
        for i, own in enumerate(listed)
        for x in placing.plain_cases(own.room, single)
    )
    return Required(listed, not isinstance(returned, list), tuple(cases))


def lowered(
    terms: Sequence[Constraint],
    statements: Sequence[Statement | Required],
    system: System,
    formula: Formula,
    objective: tuple[Quantity, int] | None,
    fixed: Nodes | None,
    uncertain: frozenset[int],
) -> Lowered:
    """`objective` is one of the user's own, with its sense. The nodes of `fixed` may stand in limits."""
    limits, rows, owners, rooms = list[Limit](), list[Case](), list[RowOwner](), list[Quantity]()
    room_owners: list[int] = []
    for position, (term, stated) in enumerate(zip(terms, statements)):
        if isinstance(stated, Statement):
            limits += [Limit(position, term, stated)] * (stated.targets is None)
            continue
        rooms += [x.room for x in stated.inequalities]
        room_owners += [position] * len(stated.inequalities)
        for inequality, case, row in stated.cases:
            signals = system._transmitter.signals
            own = placing.placed(case, fixed, signals) if case.is_at() else _placed_anywhere(case, signals)
            if own is None:
                rows.append(row)
                owners.append(RowOwner(position, inequality, row.per_room))
            else:
                limits.append(Limit(position, own, own.state(system._transmitter), inequality, case))
    if not (rooms or objective or formula.remainders or formula.rules):
        return Lowered(tuple(limits))
    try:
        graph = _graph(
            formula,
            objective,
            tuple(rooms),
            tuple(rows),
            uncertain,
            system._twins,
        )
    except WrongSide as error:
        raise InvalidInputError(on_wrong_side(error, (*system._names, *system._inner))) from None
    for leaf in graph.on_covariances.values():
        if isinstance(leaf, Epigraph) and leaf.function is not None:
            limits.append(Limit(None, leaf.function.epigraph, leaf.function.epigraph.statement))
    return Lowered(tuple(limits), graph, tuple(owners), tuple(room_owners))


@lru_cache(maxsize=_KEPT)
def _placed_anywhere(case: Case, signals: int) -> Constraint | None:
    return placing.placed(case, None, signals)


@lru_cache(maxsize=_KEPT)
def _graph(
    formula: Formula,
    objective: tuple[Quantity, int] | None,
    rooms: tuple[Quantity, ...],
    rows: tuple[Case, ...],
    uncertain: frozenset[int],
    twins: range,
) -> Graph:
    check_operations([*rooms, *(objective or ())[:1]])
    return Graph(formula, objective and objective[1] * objective[0], rooms, rows, uncertain, twins)
