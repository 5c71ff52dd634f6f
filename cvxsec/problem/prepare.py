"""The way down: from a problem to its instance."""

import time
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.certificates.reductions import loses_nothing
from cvxsec.convex.backends import Backend
from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.convex.feasible_programs import largest_power
from cvxsec.convex.rays import TIGHT, with_hidden_caps
from cvxsec.errors import InfeasibleError, InvalidInputError, SolverFailedError
from cvxsec.form.form import Form
from cvxsec.form.limits import Limit
from cvxsec.form.paper import has_papers_rates
from cvxsec.frozen import changed
from cvxsec.methods.controller import NO_FEASIBLE_POINT
from cvxsec.methods.feasibility import restore
from cvxsec.model.constraints import Constraint
from cvxsec.model.statement import Statement
from cvxsec.numerics.linalg import Array, energy, gram, outer
from cvxsec.presolve.analog import with_nulls_as_rows
from cvxsec.presolve.basis import UnboundedByLimits
from cvxsec.presolve.chain import Frame, presolve
from cvxsec.presolve.coordinates import DependsOnChannel, stretch
from cvxsec.presolve.equilibration import equilibrate
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.uncertainty import count_of, has_moments
from cvxsec.problem import conflicts
from cvxsec.problem.check import check_not_lost

# A basis is well scaled if the feasible set reaches this share of its power. One solve can tell shares
# down to the next number, so a few rounds cover any units.
_WELL_SCALED, _LEAST_SHARE, _RESCALINGS = 0.1, 1e-7, 4
# On more antennas, a conic solve that would only improve the scaling costs more than the direct method does.
_QUICK_RESCALING = 6


def nonlinear_constraint(form: Form) -> str | None:
    """The first constraint that is not linear, by name."""
    found = (x for x in form.limits if x.statement.is_nonlinear and x.position is not None)
    return next((f"constraints[{x.position}] ({form.name_of(x)})" for x in found), None)


def is_coupled(form: Form) -> bool:
    antennas, blocks = form.transmitter.antennas, form.transmitter.signals
    return any(statement.blocks_coupled(antennas, blocks) for statement in form.statements)


def check_conic_size(dimension: int, remedy: str) -> None:
    if dimension > checks.MAX_CONIC_DIMENSION:
        raise InvalidInputError(
            f"The problem has {dimension} dimensions after reduction, and the limit for a conic solver is "
            f"{checks.MAX_CONIC_DIMENSION}. {remedy}"
        )


def check_size(form: Form) -> None:
    for limit in form.limits:
        if (conic := limit.statement.inner.conic) is not None:
            name = "s.of" if limit.position is None else f"constraints[{limit.position}]"
            rows, entries = conic.on_covariances.shape
            checks.cones_fit_in_memory(rows, entries, name)
    if form.carriers or not has_papers_rates(form):
        _check_memory(form, form.gains.shape[1], *form.gains.shape[-2:])


def _check_memory(form: Form, nodes: int, rows: int, antennas: int) -> None:
    """A Newton step holds, for each term, a Gram matrix and a gradient in all the factors."""
    size, terms = (
        antennas if form.convex else min(antennas, nodes * rows + getattr(form.channel, "n_elements", 0)),
        len(form.formula.masks),
    )
    numbers = terms * size * (size + 3 * form.transmitter.signals * min(rows, size))
    for place, node in form.uncertain.items():
        # No direction is dropped, and each of a node's terms stands for one at each sample or cut.
        copies = count_of(node) * int(np.sum(form.formula.term_nodes == place))
        columns = form.transmitter.signals * (antennas if form.transmitter.artificial_noise else rows)
        if has_moments(node):
            numbers += 3 * form.transmitter.signals * count_of(node) ** 2
        terms, size, numbers = (
            terms + copies,
            antennas,
            numbers + copies * antennas * (4 * rows + 3 * columns),
        )
    cause = f"The model's {terms:,} log-dets in {size:,} dimensions"
    for carriers in form.carriers:
        # The constraints' rows span all carriers, and the solution's covariances are at full size.
        signals, limits = form.transmitter.signals, sum(x.size for x in form.statements)
        numbers = carriers * (numbers + signals * (2 * antennas**2 + 4 * limits * size * min(rows, size)))
        cause += f", on {carriers:,} carriers with {antennas:,} antennas,"
    checks.fits_in_memory(16 * numbers, cause)


def prepare(form: Form, backend: Backend, deadline: float = np.inf) -> tuple[Instance, Frame]:
    """Presolve. Where the scalar limits do not say how much power is feasible, the backend finds out."""
    check_not_lost(form)
    check_size(form)
    _check_rank(form)
    form = with_nulls_as_rows(form) if form.hybrid else form
    has_cones, cap, antennas = any(x.conic for x in form.statements), np.inf, form.channel.n_transmit
    try:
        instance, frame = _verified(form)
        bounded = True
    except UnboundedByLimits:
        if len(form.gains) > 1:
            raise DependsOnChannel from None
        if (
            not form.statements
            or any(x.each for x in form.statements)
            or antennas > checks.MAX_CONIC_DIMENSION
        ):
            raise unbounded() from None
        instance, frame = _verified(form, guess_power(form))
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
                raise conflicts.infeasible(form, instance, frame) from None
            if not bounded:
                raise SolverFailedError(NO_FEASIBLE_POINT) from None
            break
        if not (bounded or np.isfinite(share)):
            raise unbounded()
        if bounded and share > _WELL_SCALED:
            break
        (instance, frame), bounded = _verified(form, (cap := max(share, _LEAST_SHARE) * size)), True
    for _ in range(2 * antennas * has_cones):
        limits = tuple(_with_hidden_caps(x, frame.basis.matrix, form, backend) for x in form.limits)
        if all(x.statement is y.statement for x, y in zip(limits, form.limits)):
            break
        instance, frame = _verified(form := changed(form, limits=limits), cap)
    return instance, frame


def _verified(form: Form, trace_cap: float = np.inf) -> tuple[Instance, Frame]:
    """The presolve; or, if its reductions cannot be shown to lose nothing, that without them."""
    instance, frame = presolve(form, trace_cap)
    if not loses_nothing(frame):
        instance, frame = presolve(form, trace_cap, whole=True, reduce=False)
        if not loses_nothing(frame):
            raise SolverFailedError(
                "The directions that the nulls leave open cannot be told in double precision, so no answer "
                "could be trusted. Write a null with rows that are clearly independent, or as a small cap."
            )
    return instance, frame


def _with_hidden_caps(limit: Limit, basis: Array, form: Form, backend: Backend) -> Limit:
    if limit.position is None or not _may_hide_a_cap(limit.term, limit.statement, basis, form):
        return limit
    return limit._replace(statement=with_hidden_caps(limit.statement, basis, backend))


def _may_hide_a_cap(term: Constraint, statement: Statement, basis: Array, form: Form) -> bool:
    """On many antennas, a solver is asked only if silence meets it and a little power does not."""
    if not isinstance(term, CallableConstraint) or statement.conic is None:
        return False
    if len(basis) <= _QUICK_RESCALING or term.expressions.own_variables:
        return True
    signals = form.transmitter.signals
    uniform = np.array([outer(basis) / (basis.shape[1] * signals)] * signals)
    return term.holds(statement, 0 * uniform) and not term.holds(statement, TIGHT * uniform)


def _check_rank(form: Form) -> None:
    antennas, signals = form.transmitter.antennas, form.transmitter.signals
    curved = (x for own in form.statements for x in own.curved)
    if not any(x.gauge.sense < 0 and x.centre is None and x.rows is None for x in curved):
        return
    needed = f"A limit on tr(S^-1) or det(S) needs the rank {antennas}"
    if form.hybrid and form.hybrid.chains < antennas:
        raise InfeasibleError(f"{needed}, and the chains give it {form.hybrid.chains}.")
    streams = [form.streams] * form.transmitter.messages if isinstance(form.streams, int) else form.streams
    if streams and signals <= len(streams) and (rank := sum(streams) * (form.n_carriers or 1)) < antennas:
        raise InfeasibleError(
            f"{needed}, and the streams give it {rank}. Pass known_signal=True or artificial_noise=True."
        )


def guess_power(form: Form) -> float:
    """The order of magnitude of the power that the constraints speak of."""
    guesses: list[Any] = []
    for statement in form.statements:
        guesses += [
            abs(x.bound) / energy(x.rows)
            for x in statement.limits
            if x.rows is not None and x.bound and x.rows.any()
        ]
        guesses += [x.unit / (1 if x.rows is None else energy(x.rows) or 1) for x in statement.curved]
        if statement.conic is not None:
            guesses.append(equilibrate(statement.conic, None).power)
    return float(np.exp(np.mean(np.log(guesses or [1.0]))))


def is_bounded(form: Form) -> bool:
    """Whether the total power or the plain limits say how much power there can be."""
    antennas, signals = form.transmitter.antennas, range(form.transmitter.signals)
    return form.power is not None or stretch(form.statements, np.inf, np.eye(antennas), signals) is not None


def unbounded() -> InvalidInputError:
    return InvalidInputError(
        "The power is unbounded: give power=, or constraints that limit every receiver in every direction, "
        "such as cs.PerAntennaPower."
    )
