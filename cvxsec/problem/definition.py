"""The problem that a user states."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cvxsec.convex.backends import Backend
from cvxsec.convex.callables import AlreadyRead, CallableConstraint
from cvxsec.convex.calling import warn_of_late_binding
from cvxsec.errors import InvalidInputError
from cvxsec.model import checks
from cvxsec.model.channel import Channel
from cvxsec.model.constraints import Constraint
from cvxsec.model.frozen import Frozen
from cvxsec.model.linalg import Array
from cvxsec.model.solution import Solution
from cvxsec.model.statement import Statement
from cvxsec.problem.options import Options
from cvxsec.problem.single import solve_one
from cvxsec.problem.subproblem import Subproblem, build_subproblem
from cvxsec.problem.translate import warn_about


class Problem(Frozen):
    """Maximise sum_k weights[k] R_k over covariances Q_k >= 0, with sum_k tr(Q_k) <= power.

    R_k is the secrecy rate of eq. 4, in nats (see `secrecy_rates`).

    Args:
        channel: the channel.
        weights: K numbers >= 0, not all zero, used as given. By default all are 1.
        power: the total limit, in the units of the noise. Leave it out if the constraints bound the power.
        constraints: built-in constraints, or callables that take the list Q of covariances and return
            CVXPY constraints. A callable is called once, here.
        order: the receivers from first encoded to last, or "best" to try all orders. By default the
            weights descend, with ties by lowest index; that is the best order under constraints on
            the total covariance.
        known_signal: add a signal without data that every node knows, such as a pilot or an energy
            beam. It counts in the power and the constraints, where it is Q[K], and in no rate.

    >>> from cvxsec.examples import example1
    >>> round(Problem(example1(), weights=[0.6, 0.4], power=1).solve().weighted_sum_rate, 6)
    0.82935
    """

    channel: Channel
    weights: Array
    power: float | None
    constraints: tuple[Any, ...]
    order: tuple[int, ...] | str
    known_signal: bool
    _stated_order: Any  # as given, so that new weights can bring their own default
    _terms: tuple[Constraint, ...]  # the constraints, with each callable read into arrays
    _statements: tuple[Statement, ...]

    def __init__(
        self,
        channel: Channel,
        weights: Any = None,
        power: float | None = None,
        constraints: Any = (),
        order: Sequence[int] | str | None = None,
        known_signal: bool = False,
    ) -> None:
        checks.instance_of(channel, Channel, "channel")
        if not isinstance(known_signal, bool | np.bool_):
            raise InvalidInputError(f"known_signal must be True or False, not {known_signal!r}.")
        power = None if power is None else checks.scalar(power, "power")
        self._set(channel=channel, power=power, known_signal=bool(known_signal))
        self._set(constraints=(), _terms=(), _statements=())
        self._weigh(weights, order)
        self._constrain(_as_list(constraints))

    def _weigh(self, weights: Any, order: Any) -> None:
        count = self.channel.n_receivers
        weights = (
            checks.read_only(np.ones(count))
            if weights is None
            else checks.one_each(weights, "weights", count)
        )
        values = weights.tolist()
        if not any(values):
            raise InvalidInputError("weights are all zero; give at least one receiver a positive weight.")
        if isinstance(order, str):
            if order != "best":
                raise InvalidInputError(f"order must be a list of the receivers or 'best', not {order!r}.")
            checks.all_orders_allowed(count, "order='best'")
        elif order is not None:
            order = checks.permutation(order, count)
        default = tuple(sorted(range(count), key=lambda k: -values[k]))
        self._set(weights=weights, order=order or default, _stated_order=order)

    def _constrain(self, constraints: list[Any]) -> None:
        antennas, receivers = self.channel.n_transmit, self.channel.n_receivers
        blocks = receivers + self.known_signal
        warn_of_late_binding(constraints, len(self._terms), stacklevel=3)
        for constraint in constraints:
            term = _as_term(constraint, self._terms, antennas, blocks)
            if term is not constraint and isinstance(term, CallableConstraint):
                is_proxy = type(constraint) is AlreadyRead
                constraint = AlreadyRead(constraint.__wrapped__ if is_proxy else constraint, term)
            statement = term.state(antennas, receivers, blocks)
            self._set(constraints=(*self.constraints, constraint), _terms=(*self._terms, term))
            self._set(_statements=(*self._statements, statement))

    def _copy(self, **changes: Any) -> "Problem":
        """A copy that reuses the constraints' arrays, so the changes must keep the shapes."""
        copy = object.__new__(Problem)
        copy._set(**self.__dict__ | changes)
        return copy

    def _reweighted(self, weights: Any, order: Any) -> "Problem":
        copy = self._copy()
        copy._weigh(weights, order)
        return copy

    def subject_to(self, *constraints: Any) -> "Problem":
        """A new problem with these constraints as well."""
        copy = self._copy()
        copy._constrain([constraint for entry in constraints for constraint in _as_list(entry)])
        return copy

    def subproblem(self, k: int, at: Any, price: float) -> Subproblem:
        """Receiver k's eq. 29 as a CVXPY problem, with the constraints but with the total power priced.

        Args:
            k: the receiver; K is the known signal, if there is one.
            at: a solution, or the K covariances, at which the rest is linearised and held fixed.
            price: the power price, in nats per unit of power.
        """
        return build_subproblem(self, k, at, price)

    def solve(
        self,
        method: str = "auto",
        solver: str | Backend | None = None,
        polish: bool = True,
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        init: Any = None,
        progress: bool | None = None,
    ) -> Solution:
        """Find the covariances, and warn if the run stopped early or a rate cannot be achieved.

        Args:
            method: "bsmm" (the paper), "joint" (all receivers in one convex step), "direct" (Newton
                steps; linear constraints only), or "auto".
            solver: "clarabel" (the default), "scs", "mosek", "rotation", or a `Backend`.
            polish: finish a CVXPY method with Newton steps and bound the optimum. Without it, the
                result is what the method and the solver reach alone.
            tol: the relative accuracy that "optimal" and "converged" promise.
            max_iter: the most sweeps, joint steps and Newton steps, all together, for each order tried.
            time_limit: in seconds.
            init: a solution, or K covariances, to start from. They need not be feasible.
            progress: whether to show a bar. None shows one on long work in a terminal or notebook.
        """
        options = Options.checked(method, solver, polish, tol, max_iter, time_limit, progress)
        solution = solve_one(self, options, init)
        warn_about([solution])
        return solution

    def __repr__(self) -> str:
        parts = [
            repr(self.channel),
            f"weights={self.weights.tolist()}",
            f"power={self.power}",
            f"order={self.order!r}",
        ]
        parts += [f"constraints={list(self._terms)}"] * bool(self._terms) + [
            "known_signal=True"
        ] * self.known_signal
        return f"Problem({', '.join(parts)})"


def _as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_list = isinstance(constraints, Iterable) and not isinstance(constraints, str | np.ndarray)
    return list(constraints) if is_list and not callable(constraints) else [constraints]


def _as_term(constraint: Any, earlier: tuple[Constraint, ...], antennas: int, blocks: int) -> Constraint:
    if isinstance(constraint, Constraint):
        return constraint
    if type(constraint) is AlreadyRead:
        if constraint.cvxsec_reading.shape == (antennas, blocks):
            return constraint.cvxsec_reading
        constraint = constraint.__wrapped__ or constraint
    if not callable(constraint) or isinstance(constraint, type):
        raise InvalidInputError(
            f"constraints[{len(earlier)}] must be a constraint such as cs.PerAntennaPower(0.5), "
            "or a callable "
            f"such as lambda Q: cp.real(cp.trace(Q[0])) <= 1, not a {type(constraint).__name__}."
        )
    term = CallableConstraint(constraint, len(earlier), antennas, blocks)
    for position, other in enumerate(earlier):
        theirs = other.expressions.own_variables if isinstance(other, CallableConstraint) else []
        if set(map(id, theirs)) & set(map(id, term.expressions.own_variables)):
            raise InvalidInputError(
                f"constraints[{position}] and constraints[{len(earlier)}] share a CVXPY variable. "
                "Return both from one callable, as a list."
            )
    return term
