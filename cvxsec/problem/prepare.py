"""The way down: from a problem to its instance."""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.certificates.reductions import loses_nothing
from cvxsec.channels.nodes import all_at_unit_noise
from cvxsec.convex.backends import Backend
from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.convex.feasible_programs import largest_power
from cvxsec.convex.rays import TIGHT, with_hidden_caps
from cvxsec.errors import InfeasibleError, InvalidInputError, SolverFailedError
from cvxsec.methods.controller import NO_FEASIBLE_POINT
from cvxsec.methods.feasibility import restore
from cvxsec.model.constraints import Constraint
from cvxsec.model.statement import Statement
from cvxsec.numerics.linalg import Array, energy, gram, outer
from cvxsec.presolve.analog import nulls_as_rows
from cvxsec.presolve.basis import UnboundedByLimits
from cvxsec.presolve.chain import Frame, presolve
from cvxsec.presolve.coordinates import DependsOnChannel, stretch
from cvxsec.presolve.equilibration import equilibrate
from cvxsec.presolve.instance import Instance, Reordering
from cvxsec.presolve.stated import Stated
from cvxsec.presolve.uncertainty import count_of
from cvxsec.problem import conflicts
from cvxsec.problem.check import check_not_lost
from cvxsec.problem.specification import Specification

# A basis is well scaled if the feasible set reaches this share of its power. One solve can tell shares
# down to the next number, so a few rounds cover any units.
_WELL_SCALED, _LEAST_SHARE, _RESCALINGS = 0.1, 1e-7, 4
# On more antennas, a conic solve that would only improve the scaling costs more than the direct method does.
_QUICK_RESCALING = 6


def first_order(problem: Specification) -> tuple[int, ...]:
    """The problem's order; or, where the solve chooses it, that of falling weights."""
    if problem.model is not None:
        return tuple(range(problem._transmitter.data))
    return problem.order if isinstance(problem.order, tuple) else problem._by_falling_weight


def _reordering(problem: Specification) -> Reordering:
    if problem.order == "best":
        is_known = not problem._is_papers and problem._falling_weights_are_best
        return Reordering.NONE if is_known else Reordering.ALL
    if not problem._chooses_order:
        return Reordering.NONE
    return Reordering.BY_MULTIPLIERS if problem._multipliers_tell_the_order else Reordering.BY_NEIGHBOURS


def nonlinear_constraint(problem: Specification) -> str | None:
    """The first constraint that is not linear, by name."""
    found = (x.position for x in problem._limits if x.statement.is_nonlinear and x.position is not None)
    return next((f"constraints[{i}] ({problem._terms[i]!r})" for i in found), None)


def is_coupled(problem: Specification) -> bool:
    antennas, blocks = problem.channel.n_transmit, problem._transmitter.signals
    return any(statement.blocks_coupled(antennas, blocks) for statement in problem._on_covariances)


def check_conic_size(dimension: int, remedy: str) -> None:
    if dimension > checks.MAX_CONIC_DIMENSION:
        raise InvalidInputError(
            f"The problem has {dimension} dimensions after reduction, and the limit for a conic solver is "
            f"{checks.MAX_CONIC_DIMENSION}. {remedy}"
        )


def state(
    problems: Sequence[Specification],
    order: tuple[int, ...] | None = None,
    likely_order: tuple[int, ...] | None = None,
    silent: tuple[int, ...] = (),
    power: float | None = None,
) -> Stated:
    """For problems that differ only in their channels. `order` and `power` take the place of their own."""
    check_not_lost(problem := problems[0])
    channel, transmitter, is_papers = problem.channel, problem._transmitter, problem._has_papers_rates
    channels: list[Any] = [x.channel for x in problems]
    gains, streams = all_at_unit_noise([x.typical() for x in channels]), problem.streams
    statements = tuple(problem._on_covariances)
    statements += (
        nulls_as_rows(statements, problem.hybrid.chains, transmitter.signals) if problem.hybrid else ()
    )
    reordering = _reordering(problem) if order is None else Reordering.NONE
    order = order or (likely_order if reordering and problem._has_goal else None) or first_order(problem)
    for i, _, statement, *_ in problem._limits:
        if statement.conic is not None:
            conic_rows, entries = statement.conic.on_covariances.shape
            checks.cones_fit_in_memory(conic_rows, entries, "s.of" if i is None else f"constraints[{i}]")
    if not is_papers or problem._carriers:
        _check_memory(problem, gains.shape[1], *gains.shape[-2:])
    return Stated(
        gains,
        channel.n_receivers,
        len(channel.eavesdroppers),
        problem.weights,
        problem._rates,
        order,
        transmitter,
        problem.power if power is None else power,
        statements,
        (streams,) * transmitter.messages if isinstance(streams, int) else streams,
        forbids_jamming=problem.model is None
        and not (is_papers or transmitter.common)
        and problem._counts_rates,
        silent=silent,
        objective=problem._objective,
        targets=problem._targets,
        reordering=reordering,
        is_semidefinite=problem._is_semidefinite,
        graph=problem._searched_graph,
        channels=tuple(channels)
        if problem._has_hardware or problem._uncertain or problem._searched_graph
        else (),
        is_uncertain=bool(problem._uncertain),
        hybrid=problem.hybrid,
    )


def _check_memory(problem: Specification, nodes: int, rows: int, antennas: int) -> None:
    """A Newton step holds, for each term, a Gram matrix and a gradient in all the factors."""
    size, terms = (
        antennas
        if problem._limits
        else min(antennas, nodes * rows + getattr(problem.channel, "n_elements", 0)),
        len(problem._formula.masks),
    )
    numbers = terms * size * (size + 3 * problem._transmitter.signals * min(rows, size))
    for place, node in problem._uncertain.items():
        # No direction is dropped, and each of a node's terms stands for one at each sample or cut.
        copies = count_of(node) * int(np.sum(problem._formula.term_nodes == place))
        columns = problem._transmitter.signals * (antennas if problem.artificial_noise else rows)
        terms, size, numbers = (
            terms + copies,
            antennas,
            numbers + copies * antennas * (4 * rows + 3 * columns),
        )
    cause = f"The model's {terms:,} log-dets in {size:,} dimensions"
    for carriers in problem._carriers:
        # The constraints' rows span all carriers, and the solution's covariances are at full size.
        signals, limits = problem._transmitter.signals, sum(x.size for x in problem._on_covariances)
        numbers = carriers * (numbers + signals * (2 * antennas**2 + 4 * limits * size * min(rows, size)))
        cause += f", on {carriers:,} carriers with {antennas:,} antennas,"
    checks.fits_in_memory(16 * numbers, cause)


def prepare(
    problem: Specification, stated: Stated, backend: Backend, deadline: float = np.inf
) -> tuple[Instance, Frame]:
    """Presolve. Where the scalar limits do not say how much power is feasible, the backend finds out."""
    _check_rank(stated)
    has_cones, cap, antennas = any(x.conic for x in stated.statements), np.inf, problem.channel.n_transmit
    try:
        instance, frame = _verified(stated)
        bounded = True
    except UnboundedByLimits:
        if len(stated.gains) > 1:
            raise DependsOnChannel from None
        if not stated.statements or antennas > checks.MAX_CONIC_DIMENSION:
            raise unbounded() from None
        instance, frame = _verified(stated, guess_power(stated))
        bounded = False
    if bounded and not has_cones:
        return instance, frame
    for _ in range(_RESCALINGS):
        size = float(np.linalg.norm(frame.basis.matrix, 2)) ** 2
        # With the power bounded this only improves the scaling, so it yields to the deadline.
        time_limit = deadline - time.perf_counter() if bounded else np.inf
        if size == 0 or time_limit <= 0 or (bounded and antennas > _QUICK_RESCALING):
            break
        try:
            share = largest_power(
                instance, gram(frame.basis.matrix) / size, backend, bounded=bounded, time_limit=time_limit
            )
        except InfeasibleError:
            # A solver's word is no proof, so phase I must find multipliers that agree.
            if restore(instance, None).impossible[0]:
                raise conflicts.infeasible(problem, instance, frame) from None
            if not bounded:
                raise SolverFailedError(NO_FEASIBLE_POINT) from None
            break
        if not (bounded or np.isfinite(share)):
            raise unbounded()
        if bounded and share > _WELL_SCALED:
            break
        (instance, frame), bounded = _verified(stated, (cap := max(share, _LEAST_SHARE) * size)), True
    terms = [None if x.position is None else x.term for x in problem._limits]
    for _ in range(2 * antennas * has_cones):
        basis = frame.basis.matrix
        statements = tuple(
            with_hidden_caps(x, basis, backend) if _may_hide_a_cap(term, x, basis, stated) else x
            for term, x in zip_longest(terms, stated.statements)
        )
        if statements == stated.statements:
            break
        stated = replace(stated, statements=statements)
        instance, frame = _verified(stated, cap)
    return instance, frame


def _verified(stated: Stated, trace_cap: float = np.inf) -> tuple[Instance, Frame]:
    """The presolve; or, if its reductions cannot be shown to lose nothing, that without them."""
    instance, frame = presolve(stated, trace_cap)
    if not loses_nothing(frame):
        instance, frame = presolve(stated, trace_cap, whole=True, reduce=False)
        if not loses_nothing(frame):
            raise SolverFailedError(
                "The directions that the nulls leave open cannot be told in double precision, so no answer "
                "could be trusted. Write a null with rows that are clearly independent, or as a small cap."
            )
    return instance, frame


def _may_hide_a_cap(term: Constraint | None, statement: Statement, basis: Array, stated: Stated) -> bool:
    """On many antennas, a solver is asked only if silence meets it and a little power does not."""
    if not isinstance(term, CallableConstraint) or statement.conic is None:
        return False
    if len(basis) <= _QUICK_RESCALING or term.expressions.own_variables:
        return True
    signals = stated.transmitter.signals
    uniform = np.array([outer(basis) / (basis.shape[1] * signals)] * signals)
    return term.holds(statement, 0 * uniform) and not term.holds(statement, TIGHT * uniform)


def _check_rank(stated: Stated) -> None:
    antennas, signals = stated.transmitter.antennas, stated.transmitter.signals
    curved = (x for own in stated.statements for x in own.curved)
    if not any(x.gauge.sense < 0 and x.centre is None and x.rows is None for x in curved):
        return
    needed = f"A limit on tr(S^-1) or det(S) needs the rank {antennas}"
    if stated.hybrid and stated.hybrid.chains < antennas:
        raise InfeasibleError(f"{needed}, and the chains give it {stated.hybrid.chains}.")
    if (
        stated.streams is not None
        and signals <= len(stated.streams)
        and (rank := sum(stated.streams) * (stated.carriers or 1)) < antennas
    ):
        raise InfeasibleError(
            f"{needed}, and the streams give it {rank}. Pass known_signal=True or artificial_noise=True."
        )


def guess_power(stated: Stated) -> float:
    """The order of magnitude of the power that the constraints speak of."""
    guesses: list[Any] = []
    for statement in stated.statements:
        guesses += [
            abs(x.bound) / energy(x.rows)
            for x in statement.limits
            if x.rows is not None and x.bound and x.rows.any()
        ]
        guesses += [x.unit / (1 if x.rows is None else energy(x.rows) or 1) for x in statement.curved]
        if statement.conic is not None:
            guesses.append(equilibrate(statement.conic, None).power)
    return float(np.exp(np.mean(np.log(guesses or [1.0]))))


def is_bounded(problem: Specification) -> bool:
    """Whether the total power or the plain limits say how much power there can be."""
    antennas, signals = problem._transmitter.antennas, range(problem._transmitter.signals)
    return (
        problem.power is not None
        or stretch(problem._on_covariances, np.inf, np.eye(antennas), signals) is not None
    )


def unbounded() -> InvalidInputError:
    return InvalidInputError(
        "The power is unbounded: give power=, or constraints that limit every receiver in every direction, "
        "such as cs.PerAntennaPower."
    )
