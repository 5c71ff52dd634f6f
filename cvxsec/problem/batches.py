"""Attempts at problems, presolved in groups and stacked into batches."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvxsec.convex.backends import Backend
from cvxsec.errors import CvxsecError, SolverFailedError
from cvxsec.methods.result import joined
from cvxsec.model.objectives import OwnObjective
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.coordinates import DependsOnChannel
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.uncertainty import kind_key
from cvxsec.problem import prepare
from cvxsec.problem.design import Start
from cvxsec.problem.lowered import constraint_key
from cvxsec.problem.options import Options
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import Specification


class Attempt(NamedTuple):
    """One pass down and up for a problem."""

    problem: Specification
    options: Options
    start: Start = Start()
    order: tuple[int, ...] | None = None  # if given, no other is tried
    power: float | None = None  # a limit in place of the problem's, which sets the scale for the least power
    silent: tuple[int, ...] = ()  # receivers that are held at zero power
    bound: float | None = None  # on the value, from an earlier attempt
    steps_used: int = 0
    is_last: bool = False  # whether its power and order are settled
    row_sizes: Array | None = None  # if given, limits without a number are scaled for these and the start
    fallback: Any = None  # the outcome if it finds no design
    restated: Callable[[Solution], Solution] | None = None  # if its problem is another's, at a fixed setting


class Group(NamedTuple):
    """Attempts that differ only in their channels and starts."""

    places: list[int]
    attempts: list[Attempt]
    instance: Instance
    frame: Frame

    def take(self, rows: Array) -> "Group":
        if len(rows) == len(self.places):
            return self
        places, attempts = ([listed[i] for i in rows.tolist()] for listed in self[:2])
        return Group(places, attempts, self.instance.take(rows), self.frame.take(rows))

    def start(self) -> Point | None:
        if self.attempts[0].start.factors is None:
            return None
        factors = joined([x.start.factors[None] for x in self.attempts if x.start.factors is not None])
        return Point(self.frame.to_instance(factors, self.instance), self.instance.zero().aux)


def in_groups(
    attempts: Mapping[int, Attempt], backend: Backend, deadline: float, errors: dict[int, Any]
) -> Iterator[Group]:
    """An attempt that cannot be presolved leaves its error at its place in `errors`."""
    alike: dict[Hashable, list[int]] = {}
    for place, attempt in attempts.items():
        alike.setdefault(_key(attempt) if len(attempts) > 1 else 0, []).append(place)
    waiting = list(alike.values())
    while waiting:
        places = waiting.pop()
        own, first = [attempts[i] for i in places], attempts[places[0]]
        try:
            stated = prepare.state(
                [x.problem for x in own], first.order, first.start.order, first.silent, first.power
            )
            if first.row_sizes is not None:
                stated = replace(stated, reference=first.start.factors, row_sizes=first.row_sizes)
            instance, frame = prepare.prepare(first.problem, stated, backend, deadline)
            if instance.maps and any(
                x.start.setting.value is not None or x.start.setting.analog is not None for x in own
            ):
                instance = instance.at_settings([x.start.setting for x in own])
            yield Group(places, own, instance, frame)
        except (DependsOnChannel, CvxsecError, np.linalg.LinAlgError) as error:
            if len(places) > 1:
                waiting += [[place] for place in places]
            else:
                errors[places[0]] = error if isinstance(error, CvxsecError) else breakdown(error)


def in_batches(groups: Sequence[Group]) -> Iterator[list[Group]]:
    """Groups whose instances can be stacked."""
    alike: dict[Hashable, list[Group]] = {}
    for group in groups:
        first = group.attempts[0]
        key = group.instance.batch_key(), first.start.factors is None
        alike.setdefault((*key, first.options.starts, first.options.tol, first.options.method), []).append(
            group
        )
    yield from alike.values()


def breakdown(error: Exception) -> SolverFailedError:
    if hasattr(error, "__notes__"):
        # It comes from a user's function, which has noted where.
        raise error
    return SolverFailedError(f"The linear algebra broke down ({error}). Check the units of power and noise.")


def _key(attempt: Attempt) -> Any:
    problem, channel = attempt.problem, attempt.problem.channel
    is_alone = any(x.is_nonlinear or x.ceiling is not None for x in problem._on_covariances)
    if is_alone or attempt.row_sizes is not None:
        return object()
    nodes = [(x.shape, getattr(x, "dtype", None)) for x in channel.nodes]
    graph = problem._graph
    return (
        channel.hardware_key,
        problem.hybrid,
        channel.interior.twins,
        *(kind_key(channel, *x) for x in problem._uncertain.items()),
        *nodes,
        len(channel.eavesdroppers),
        *(constraint_key(x.term) for x in problem._limits),
        None if problem._targets is None else problem._targets.tobytes(),
        graph and (graph.key, *map(np.ndim, channel.noise_arguments.values())),
        problem._rates,
        problem._transmitter,
        problem.weights.tobytes(),
        problem.power,
        problem._stated_order,
        problem.streams,
        type(problem.objective) if isinstance(problem.objective, OwnObjective) else problem.objective,
        attempt.start.factors is None,
        attempt.start.order,
        id(attempt.options),
        attempt.order,
        attempt.power,
        attempt.silent,
        attempt.is_last,
    )
