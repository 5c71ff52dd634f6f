"""Attempts at problems, presolved in groups and stacked into batches."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxsec.convex.backends import Backend
from cvxsec.errors import CvxsecError, SolverFailedError
from cvxsec.form.form import Form
from cvxsec.form.limits import LimitKind
from cvxsec.frozen import changed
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
        own = [attempts[i] for i in places]
        try:
            instance, frame = prepare.prepare(_form_of(own), backend, deadline)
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


def _form_of(attempts: Sequence[Attempt]) -> Form:
    first, form = attempts[0], attempts[0].problem.form
    return changed(
        form,
        channels=tuple(x.problem.channel for x in attempts),
        order=form.order if first.order is None or not form.is_built_in else first.order,
        likely_order=first.start.order,
        power=form.power if first.power is None else first.power,
        silent=first.silent,
        reference=None if first.row_sizes is None else first.start.factors,
        row_sizes=first.row_sizes,
    )


def in_batches(groups: Sequence[Group]) -> Iterator[list[Group]]:
    """Groups whose instances can be stacked."""
    alike: dict[Hashable, list[Group]] = {}
    for group in groups:
        first = group.attempts[0]
        key = group.instance.batch_key(), first.start.factors is None
        alike.setdefault(
            (*key, first.options.starts, first.options.tol, first.options.method, first.options.defers_bound),
            [],
        ).append(group)
    yield from alike.values()


def breakdown(error: Exception) -> SolverFailedError:
    if hasattr(error, "__notes__"):
        # It comes from a user's function, which has noted where.
        raise error
    return SolverFailedError(f"The linear algebra broke down ({error}). Check the units of power and noise.")


def _key(attempt: Attempt) -> Any:
    form, channel = attempt.problem.form, attempt.problem.channel
    is_alone = any(x.is_nonlinear or x.ceiling is not None or x.each for x in form.statements)
    if is_alone or attempt.row_sizes is not None:
        return object()
    return (
        channel.hardware_key,
        form.hybrid,
        *(kind_key(channel, *x) for x in form.uncertain.items()),
        *((x.shape, getattr(x, "dtype", None)) for x in channel.nodes),
        len(channel.eavesdroppers),
        *(x.term.key if x.kind is LimitKind.CONVEX else x.kind for x in form.limits),
        form.graph.key,
        *map(np.ndim, channel.noise_arguments.values() if form.graph.terms else ()),
        form.model,
        form.transmitter,
        form.weights.tobytes(),
        form.power,
        form.order,
        form.streams,
        form.is_for_a_schedule,
        type(form.objective) if isinstance(form.objective, OwnObjective) else form.objective,
        attempt.start.factors is None,
        attempt.start.order,
        id(attempt.options),
        attempt.order,
        attempt.power,
        attempt.silent,
        attempt.is_last,
    )
