"""One problem in every order, and on every solver."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from cvxsec import checks
from cvxsec.convex.backends import Backend
from cvxsec.convex.registry import backend_for
from cvxsec.errors import CvxsecError, InfeasibleError, InvalidInputError, SolverUnavailableError
from cvxsec.form.orders import order_matters
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_all, solve_one, solve_or_raise
from cvxsec.problem.report import warn_about
from cvxsec.problem.runtime import progress_bar
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import reweighted
from cvxsec.studies.common import numbered, study_options

Solvers = Sequence[str | Backend] | Mapping[str, str | Backend]


def compare_orders(problem: Problem, **options: Any) -> pd.DataFrame:
    """Solve in each of the K! encoding orders. `options` are those of `Problem.solve`.

    Returns:
        A row an order, best first: `order`, `weighted_sum_rate`, `rate_0`, ... (nats), `status`, and
        `descending`, which marks the orders that the paper's Theorem 1 says are best. With an objective there
        is `objective_value` too. With one or `MinRates`, `descending` is of the rates' multipliers, and an
        order that misses the targets is "infeasible".
    """
    checked = study_options(problem, options)
    if not order_matters(problem.form.model, problem.form.eavesdroppers):
        raise InvalidInputError(
            "compare_orders needs a model whose rates depend on an encoding order, and this has none."
        )
    checks.all_orders_allowed(problem.channel.n_receivers, "compare_orders")
    orders = list(permutations(range(problem.channel.n_receivers)))
    outcomes = solve_all([reweighted(problem, problem.weights, order) for order in orders], checked)
    solutions = [x for x in outcomes if isinstance(x, Solution)]
    for outcome in outcomes:
        # Only targets can be met in one order and missed in another.
        if isinstance(outcome, CvxsecError) and not (solutions and isinstance(outcome, InfeasibleError)):
            raise outcome
    warn_about(outcomes)
    top = max(abs(solution.value) for solution in solutions) or 1.0
    # Rounding must not decide a tie: a descending order leads it, and the others keep their places.
    solutions.sort(
        key=lambda x: -round(x.problem.form.objective.sense * x.value / top + 2e-9 * _is_descending(x), 9)
    )
    rows = [
        {
            "order": solution.order,
            **_values(solution),
            **numbered("rate", solution.rates),
            "status": str(solution.status),
            "descending": _is_descending(solution),
        }
        for solution in solutions
    ]
    missed = (order for order, x in zip(orders, outcomes) if isinstance(x, CvxsecError))
    table = pd.DataFrame(rows + [{"order": x, "status": "infeasible", "descending": False} for x in missed])
    table.attrs["is_secret"] = problem.form.is_secret
    return table


def _values(solution: Solution) -> dict[str, float]:
    own = {} if solution.problem.objective is None else {"objective_value": solution.value}
    return own | {"weighted_sum_rate": solution.weighted_sum_rate}


def _is_descending(solution: Solution) -> bool:
    weights = solution.problem.weights if solution.internals.on_rates is None else solution.internals.on_rates
    return bool((np.diff(weights[list(solution.order or ())]) <= 0).all())


def compare_solvers(
    problem: Problem, solvers: Solvers = ("clarabel", "scs", "rotation"), **options: Any
) -> pd.DataFrame:
    """Solve without the polish on each solver. A solver that fails or is missing gets a row that says so.

    Args:
        problem: the problem.
        solvers: names or `Backend` objects, or a dict from a label to either. MOSEK runs only if listed.
        options: those of `Problem.solve`, such as `method` and `time_limit`.

    Returns:
        A row a solver: `solver`, `weighted_sum_rate` (nats), `gap` (to the upper bound of a polished
        solve), `status` (also "unavailable", "unsupported" or "failed"), `method`, `convex_solves`,
        `seconds` and `error`. With an objective there is `objective_value` too, and `gap` is in its units.
    """
    checked = study_options(problem, {"polish": False} | options)
    if checked.backend is not None or checked.method == "direct":
        raise InvalidInputError(
            "compare_solvers takes its solvers from solvers=, and a method that uses one."
        )
    listed = [solvers] if isinstance(solvers, str | Backend) else solvers
    if isinstance(listed, Mapping):
        backends = [(str(label), backend_for(solver)) for label, solver in listed.items()]
    else:
        backends = [(backend.name, backend) for backend in map(backend_for, listed)]
    if not backends:
        raise InvalidInputError("solvers is empty.")
    (reference,) = solve_or_raise([problem], Options(tol=checked.tol))
    rows = []
    with progress_bar(checked.progress, len(backends), "solvers") as bar:
        for label, backend in backends:
            rows.append(
                {"solver": label}
                | _run(problem, replace(checked, backend=backend, progress=False), reference.bound)
            )
            bar.update()
    columns = ["solver", "weighted_sum_rate", "gap", "status", "method", "convex_solves", "seconds", "error"]
    columns[1:1] = ["objective_value"] * (problem.objective is not None)
    return pd.DataFrame(rows, columns=columns).astype({"convex_solves": "Int64", "error": object})


def _run(problem: Problem, options: Options, bound: float) -> dict[str, Any]:
    start = time.perf_counter()
    try:
        assert options.backend is not None
        options.backend.check_available()
        solution = solve_one(problem, options)
    except Exception as error:
        # A user's own backend may raise anything, and must not cost the other rows.
        kinds: dict[type, str] = {SolverUnavailableError: "unavailable", InvalidInputError: "unsupported"}
        text = str(error) if isinstance(error, CvxsecError) else f"{type(error).__name__}: {error}"
        return {"status": kinds.get(type(error), "failed"), "error": text}
    return {
        **_values(solution),
        "gap": solution.problem.form.objective.sense * (bound - solution.value),
        "status": str(solution.status),
        "method": solution.method,
        "convex_solves": solution.history[-1].convex_solves if solution.history else 0,
        "seconds": time.perf_counter() - start,
        "error": None,
    }
