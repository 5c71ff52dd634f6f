"""The way down: from a problem to its instance."""

import time
from dataclasses import replace
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxsec.convex.backends import Backend
from cvxsec.convex.feasible_programs import largest_power
from cvxsec.convex.rays import with_hidden_caps
from cvxsec.errors import InfeasibleError, InvalidInputError
from cvxsec.model import checks
from cvxsec.model.channel import unit_noise_gains
from cvxsec.model.constraints import LostCallable
from cvxsec.model.equilibration import equilibrate
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array, energy, gram
from cvxsec.model.normalise import Frame, Stated, UnboundedByLimits, normalise
from cvxsec.model.solution import Solution

if TYPE_CHECKING:
    from cvxsec.problem.definition import Problem


def orders_to_try(problem: "Problem") -> list[tuple[int, ...]]:
    """The problem's order; or, for "best", every order with the descending one first."""
    if not isinstance(problem.order, str):
        return [problem.order]
    return list(permutations(np.argsort(-problem.weights, kind="stable").tolist()))


def order_theorem_holds(problem: "Problem") -> bool:
    """Whether descending weights are the best order, which needs constraints on the total alone."""
    return all(statement.on_total(problem.channel.n_transmit) for statement in problem._statements)


def nonlinear_constraint(problem: "Problem") -> str | None:
    """The first constraint that the direct method does not take, by name."""
    found = (i for i, statement in enumerate(problem._statements) if statement.conic is not None)
    return next((f"constraints[{i}] ({problem._terms[i]!r})" for i in found), None)


def is_coupled(problem: "Problem") -> bool:
    antennas, blocks = problem.channel.n_transmit, problem.channel.n_receivers + problem.known_signal
    return any(statement.blocks_coupled(antennas, blocks) for statement in problem._statements)


def infeasible(problem: "Problem") -> InfeasibleError:
    names = [f"power <= {problem.power:g}"] if problem.power is not None else []
    names += map(repr, problem._terms)
    return InfeasibleError(
        f"No covariances meet all of: {'; '.join(names)}. Loosen a limit, or lower a floor."
    )


def check_conic_size(dimension: int, remedy: str) -> None:
    if dimension > checks.MAX_CONIC_DIMENSION:
        raise InvalidInputError(
            f"The problem has {dimension} dimensions after reduction, and the limit for a conic solver is "
            f"{checks.MAX_CONIC_DIMENSION}. {remedy}"
        )


def state(problem: "Problem", order: tuple[int, ...]) -> Stated:
    for position, term in enumerate(problem._terms):
        if isinstance(term, LostCallable):
            raise InvalidInputError(
                f"constraints[{position}] ({term!r}) was a callable, "
                "and a saved file keeps only its description. "
                "State the problem again with the callable; the loaded solution can serve as init."
            )
    gains, weights = unit_noise_gains(problem.channel), problem.weights
    if problem.known_signal:
        # It is one more block, with no receiver and no weight, first in the order.
        gains, order = np.insert(gains, len(weights), 0, axis=0), (len(weights), *order)
        weights = np.append(weights, 0.0)
    return Stated(gains, weights, order, problem.power, problem._statements)


def prepare(
    problem: "Problem", order: tuple[int, ...], backend: Backend, deadline: float = np.inf
) -> tuple[Instance, Frame]:
    """Normalise. Where the scalar limits do not say how much power is feasible, the backend finds out."""
    stated = state(problem, order)
    nonlinear, cap = nonlinear_constraint(problem), np.inf
    if nonlinear:
        check_conic_size(
            problem.channel.n_transmit, f"{nonlinear} needs one; only linear constraints do not."
        )
    try:
        instance, frame = normalise(stated)
        bounded = True
    except UnboundedByLimits:
        if not stated.statements or problem.channel.n_transmit > checks.MAX_CONIC_DIMENSION:
            raise _unbounded() from None
        instance, frame = normalise(stated, _guess_power(stated))
        bounded = False
    if bounded and not nonlinear:
        return instance, frame
    for _ in range(4):
        size = float(np.linalg.norm(frame.basis, 2)) ** 2
        # With the power bounded this only improves the scaling, so it yields to the deadline.
        time_limit = deadline - time.perf_counter() if bounded else np.inf
        if size == 0 or time_limit <= 0:
            break
        try:
            share = largest_power(
                instance, gram(frame.basis) / size, backend, bounded=bounded, time_limit=time_limit
            )
        except InfeasibleError:
            raise infeasible(problem) from None
        if not (bounded or np.isfinite(share)):
            raise _unbounded()
        if bounded and share > 0.1:
            break
        (instance, frame), bounded = normalise(stated, (cap := max(share, 1e-7) * size)), True
    for _ in range(2 * problem.channel.n_transmit if nonlinear else 0):
        statements = tuple(with_hidden_caps(x, frame.basis, backend) for x in stated.statements)
        if statements == stated.statements:
            break
        stated = replace(stated, statements=statements)
        instance, frame = normalise(stated, cap)
    return instance, frame


def _guess_power(stated: Stated) -> float:
    """The order of magnitude of the power that the constraints speak of."""
    guesses: list[Any] = []
    for statement in stated.statements:
        guesses += [
            abs(x.bound) / energy(x.rows)
            for x in statement.limits
            if x.rows is not None and x.bound and x.rows.any()
        ]
        if statement.conic is not None:
            guesses.append(equilibrate(statement.conic, None).power)
    return float(np.exp(np.mean(np.log(guesses or [1.0]))))


def _unbounded() -> InvalidInputError:
    return InvalidInputError(
        "The power is unbounded: give power=, or constraints that limit every receiver in every direction, "
        "such as cs.PerAntennaPower."
    )


def given_covariances(problem: "Problem", given: Any, name: str) -> Array:
    """A solution, or a list of covariances, as (blocks, n_t, n_t). A missing known signal is zero."""
    count, antennas = problem.channel.n_receivers, problem.channel.n_transmit
    if isinstance(given, Solution):
        known = given.known_signal if problem.known_signal else None
        given = [*given.covariances, *([] if known is None else [known])]
    with_known = problem.known_signal and hasattr(given, "__len__") and len(given) == count + 1
    matrices = checks.covariance_list(given, name, [antennas] * (count + with_known))
    return np.array(matrices + [np.zeros((antennas, antennas))] * (problem.known_signal and not with_known))
