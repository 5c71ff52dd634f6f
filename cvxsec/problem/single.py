"""Solves one problem: picks the method, runs it for each order, and keeps the best."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxsec.convex.backends import Backend, Clarabel
from cvxsec.convex.stepper import is_quick
from cvxsec.errors import CvxsecError, InfeasibleError, InvalidInputError, SolverFailedError
from cvxsec.methods.controller import NO_FEASIBLE_POINT, run_convex, run_direct
from cvxsec.methods.run import Run, is_proved
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance, stack
from cvxsec.model.linalg import Array
from cvxsec.model.normalise import Frame
from cvxsec.model.solution import PROVED, Solution, Status
from cvxsec.problem import prepare
from cvxsec.problem.idle import spare_idle_receivers
from cvxsec.problem.options import Options
from cvxsec.problem.own_limits import within_own_limits
from cvxsec.problem.runtime import one_blas_thread, progress_bar
from cvxsec.problem.translate import to_solutions

if TYPE_CHECKING:
    from cvxsec.problem.definition import Problem


def solve_one(problem: "Problem", options: Options, init: Any = None) -> Solution:
    _check_fit(problem, options)
    start = None if init is None else prepare.given_covariances(problem, init, "init")
    deadline, solutions = options.deadline(), []
    with one_blas_thread(), progress_bar(options.progress, None, "steps") as bar:
        orders = prepare.orders_to_try(problem)
        for order in orders:
            run = Run(1, options.tol, options.max_iter, deadline, bar.update)
            try:
                solution = _solve_in_order(problem, order, options, run, start)
            except np.linalg.LinAlgError as error:
                raise breakdown(error) from error
            solutions.append(spare_idle_receivers(solution, options.until(deadline), solve_one))
            # The bound holds for all orders, so a proof ends the search.
            if solutions[-1].status == Status.OPTIMAL or run.seconds_left() <= 0:
                break
    return best_of(solutions, options.tol, complete=len(solutions) == len(orders))


def breakdown(error: Exception) -> SolverFailedError:
    return SolverFailedError(f"The linear algebra broke down ({error}). Check the units of power and noise.")


def best_of(solutions: Sequence[Solution], tol: float, *, complete: bool = True) -> Solution:
    """The first solution that no other order beats beyond rounding, with the least of their bounds."""
    top = max(solution.weighted_sum_rate for solution in solutions)
    best = next(solution for solution in solutions if solution.weighted_sum_rate >= top - 1e-9 * abs(top))
    if len(solutions) == 1 and complete:
        return best
    bound = max(min(solution.upper_bound for solution in solutions), best.weighted_sum_rate)
    changes: dict[str, Any] = {"upper_bound": bound}
    if is_proved(best.weighted_sum_rate, bound, tol):
        changes |= {} if best.status == Status.OPTIMAL else {"status": Status.OPTIMAL, "message": PROVED}
    elif not complete or any("reached" in solution.message for solution in solutions):
        changes |= {"status": Status.STOPPED, "message": "a limit was reached before all orders were solved"}
    return Solution(**vars(best) | changes)


def _check_fit(problem: "Problem", options: Options) -> None:
    """Refuse a named method or solver that cannot take the problem. Neither is ever swapped."""
    if options.method == "direct" and (nonlinear := prepare.nonlinear_constraint(problem)):
        raise InvalidInputError(
            f"method='direct' takes linear constraints only, and {nonlinear} is not. Use method='joint'."
        )
    backend = options.backend
    if (
        backend is not None
        and not backend.takes_problems
        and (problem.constraints or options.method == "joint")
    ):
        what = f"constraints[0] ({problem._terms[0]!r})" if problem.constraints else "method='joint'"
        raise InvalidInputError(
            f"solver={backend.name!r} solves only BSMM blocks under a total power limit, "
            f"so it cannot take {what}. "
            "Use solver='clarabel' or 'scs'."
        )


def _pick_method(problem: "Problem", instance: Instance, options: Options) -> str:
    if options.method != "auto":
        return options.method
    if options.backend is None and not (is_quick(instance) or prepare.nonlinear_constraint(problem)):
        return "direct"
    return "joint" if prepare.is_coupled(problem) else "bsmm"


def _solve_in_order(
    problem: "Problem", order: tuple[int, ...], options: Options, run: Run, init: Array | None
) -> Solution:
    backend: Backend = options.backend or Clarabel()
    instance, frame = prepare.prepare(problem, order, backend, run.deadline)
    start = None if init is None else Point(frame.to_instance(init, instance), instance.zero().aux)
    method = _pick_method(problem, instance, options)
    if method == "direct":
        (outcome,) = solve_group([problem], [(instance, frame)], run, start)
        if isinstance(outcome, CvxsecError):
            raise outcome
        return outcome
    backend.check_available()
    if backend.takes_problems:
        prepare.check_conic_size(instance.dimension, "Use method='direct', and name no solver.")
    try:
        result, failure = run_convex(
            instance,
            run,
            start,
            backend,
            joint=method == "joint",
            coupled=prepare.is_coupled(problem),
            polish=options.polish,
        )
    except InfeasibleError:
        raise prepare.infeasible(problem) from None
    # A polish may stand in for the default solver, but not for a method or solver that was asked for.
    if failure is not None and (
        options.backend is not None or options.method != "auto" or not options.polish
    ):
        raise SolverFailedError(
            f"The solver {backend.name!r} solved no step: {failure}. Try another solver, or method='direct'."
        )
    result = within_own_limits(problem, instance, frame, result, options.tol)
    return to_solutions([problem], [frame], instance, result, run, method, backend.name)[0]


def solve_group(
    problems: Sequence["Problem"],
    prepared: Sequence[tuple[Instance, Frame]],
    run: Run,
    start: Point | None = None,
) -> list[Solution | CvxsecError]:
    """Solve instances that stack by the direct method. A problem with no feasible point gives its error."""
    instances, frames = zip(*prepared)
    instance = stack(instances)
    result, impossible = run_direct(instance, run, start)
    outcomes: list[Solution | CvxsecError] = list(
        to_solutions(problems, frames, instance, result, run, "direct", None)
    )
    for index in np.flatnonzero(np.isinf(result.value)).tolist():
        outcomes[index] = (
            prepare.infeasible(problems[index]) if impossible[index] else SolverFailedError(NO_FEASIBLE_POINT)
        )
    return outcomes
