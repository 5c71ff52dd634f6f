"""The call of the compiled engine.

Its points are not trusted: NumPy measures them again, at the latest in the report.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvxsec.form.orders import Reordering
from cvxsec.methods import settings
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.numerics import native
from cvxsec.numerics.linalg import Array, adjoint, outer, psd_factor, widen
from cvxsec.presolve.analog import without_trapped_signals
from cvxsec.presolve.feasible_set import FEASIBILITY_TOLERANCE, Point
from cvxsec.presolve.graph_rows import GraphRows
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.program import Program, lower
from cvxsec.rates.carriers import as_columns, by_carrier

# The columns of a path that are in the objective's unit: `Record` in engine/local/local_solver.h.
_OF_THE_OBJECTIVE = [1, 3, 4]


def multistart(
    instance: Instance,
    run: Run,
    start: Point | Result | None = None,
    guesses: Sequence[Array] = (),
    bound: Array | float = np.inf,
    power_cost: Array | None = None,
) -> Result:
    """Each problem's best point, from `run.starts` starts. The search ends early at a value near the `bound`.

    A `start` is thought to be near the answer. If it is a result, its multipliers and path carry on.
    """
    known = start if isinstance(start, Result) else None
    instance, point = (
        (instance, start) if not isinstance(start, Result) else (start.on(instance), start.point)
    )
    program, factors = lower(instance, power_cost), [*([] if point is None else [point.factors]), *guesses]
    options = {"has_start": point is not None, "ceilings": _ceilings(instance, bound, run.tol)}
    if known is not None and np.isfinite(known.multipliers).all():
        duals = np.hstack([known.multipliers, known.shares])
        options["given_multipliers"] = program.duals.scattered(
            duals if program.unit is None else duals / program.unit[:, None], program.arguments
        )
    steps = np.minimum(run.max_iter, native.NO_LIMIT) - run.steps - (0 if known is None else known.steps)
    found = call(program, instance, run, factors, point and point.aux, steps=steps.astype(int), **options)
    result = _result(program, instance, run, found)
    if known is not None:
        # A point that is only taken further is no new start.
        result.searches = known.searches.copy() if run.starts == 1 else result.searches
        for row in np.flatnonzero(found["from_given"]):
            result.paths[row] = np.concatenate([known.paths[row], result.paths[row]])
    return result


def phase_one(
    instance: Instance, run: Run, start: Point | None, goal: float, *, with_rows: bool = False
) -> tuple[Point, Array]:
    """The point at which the limits' violation is `goal`, or least; and the multipliers that may refute them.

    By default it starts from the beams with the most signal over leakage. Only `with_rows` does it see a
    graph.
    """
    instance = replace(instance, goal=None, reordering=Reordering.NONE)
    if not with_rows:
        instance = replace(instance, uncertainty=None, maps=(), parameters=None, in_basis=None, orders=None)
    program, factors = lower(instance), [] if start is None else [start.factors]
    found = call(program, instance, run, factors, start and start.aux, only_restores=True, accuracy=goal)
    return _point(instance, found), _duals(program, instance, found)[0]


def local_solves(
    program: Program, instance: Instance, run: Run, factors: Array | None, multipliers: Array | None
) -> tuple[Point, Array, Array, Array]:
    """For each problem of a program: its point, the engine's multipliers, the limits', and the shares."""
    options = {} if multipliers is None else {"has_start": True, "given_multipliers": multipliers}
    found = call(program, instance, run.with_effort(1), [] if factors is None else [factors], None, **options)
    return _point(instance, found), found["multipliers"], *_duals(program, instance, found)


def arguments(
    program: Program,
    instance: Instance,
    run: Run,
    factors: Sequence[Array],
    aux: Array | None,
    **options: Any,
) -> dict[str, Array]:
    """All that engine/binding/batch.cpp reads."""
    columns = max([instance.carriers, *(x.shape[-1] for x in factors)])
    size = program.arrays["budget"].shape[1]
    given = np.zeros((instance.batch, len(factors), instance.blocks, size, columns), complex)
    for place, each in enumerate(factors):
        given[:, place] = widen(_at_chains(instance, each), columns)
    seconds = run.seconds_left()
    scalars = np.zeros((instance.batch, program.arrays["scalars"]))
    if aux is not None:
        scalars[:, : aux.shape[1]] = aux
    if factors and instance.graph is not None and instance.graph.curved_splits:
        parts = instance.evaluated(factors[0]).parts
        scalars[:, instance.feasible.aux_size :] = GraphRows(instance).scalars_at(parts)
    defaults = {
        "given_factors": given,
        "given_scalars": scalars,
        "orders": np.arange(program.arrays["ordered"])[None] if instance.orders is None else instance.orders,
        "reordering": instance.reordering,
        "wants_gradients": bool(instance.uncertainty or instance.graph),
        "seconds": seconds,
        "grace": run.grace(instance),
        "starts": run.starts or 0,
        "seed": run.seed % native.NO_LIMIT,
        # A user's function need not be safe for threads.
        "threads": 1 if "function" in program.arrays else run.threads,
        "accuracy": run.accuracy,
    }
    return native.as_arguments(program.arrays | defaults | options)


def _at_chains(instance: Instance, factors: Array) -> Array:
    """The engine's factors for an instance's. They differ only behind phase shifters."""
    if instance.analog is None or instance.parameters is None:
        return factors
    chains = instance.analog.hybrid.chains
    each = by_carrier(
        instance.analog.at_chains(instance.mixers(instance.parameters), factors), instance.carriers
    )
    return as_columns(psd_factor(outer(each)) if each.shape[-1] > chains else each)


def call(program: Program, instance: Instance, run: Run, *given: Any, **options: Any) -> dict[str, Array]:
    found = dict(native.engine().solve(arguments(program, instance, run, *given, **options), run.on_wait))
    if instance.analog is not None:
        mixers = instance.mixers(found["parameters"])[:, None]
        found["factors"], found["gradients"] = (
            mixers @ found["factors"],
            found["gradients"] @ adjoint(mixers)[:, None],
        )
    if program.unit is not None:
        for name in "values", "prices", "multipliers", "gradients":
            found[name] = (found[name].T * program.unit).T
        found["paths"][:, _OF_THE_OBJECTIVE] *= program.unit.repeat(found["path_lengths"])[:, None]
    return found


def _ceilings(instance: Instance, bound: Array | float, tol: float) -> Array:
    """Values of the program's objective that are sure to count as proved, or as enough."""
    score = np.full(instance.batch, bound)
    score = score * np.where(score > 0, 1 - tol / 2, 1 + tol / 2)
    if instance.goal is not None and instance.goal.enough is not None:
        score = np.minimum(score, instance.goal.enough * (1 + tol) + FEASIBILITY_TOLERANCE**2)
    return np.asarray(instance.objective.unscored(score, instance.weights))


def _point(instance: Instance, found: dict[str, Array]) -> Point:
    factors = found["factors"] if np.iscomplexobj(instance.gains) else found["factors"].real.copy()
    return Point(factors, found["scalars"][:, : instance.feasible.aux_size])


def _duals(program: Program, instance: Instance, found: dict[str, Array]) -> tuple[Array, Array]:
    shares, size = instance.even_shares(), instance.dual_size
    duals = program.duals.gathered(found["multipliers"], size + shares.shape[1])
    duals[:, 0], has_own = found["prices"], program.duals.places[program.duals.places >= size]
    shares[:, has_own - size] = duals[:, has_own]
    return duals[:, :size], shares


def _result(program: Program, instance: Instance, run: Run, found: dict[str, Array]) -> Result:
    instance = replace(instance, orders=found["orders"]) if found["orders"].size else instance
    instance, point = instance.at(found["parameters"]), _point(instance, found)
    is_stationary = found["stationary"] > 0
    if instance.analog is not None:
        factors = without_trapped_signals(instance.feasible.limits, point.factors)
        # Where every signal is trapped, no step leads away from silence.
        is_stationary |= instance.feasible.limits.equality.any() & ~factors.any(axis=(1, 2, 3))
        point = Point(factors, point.aux)
    is_feasible = instance.feasible.plain or instance.feasible.violation(point) <= FEASIBILITY_TOLERANCE
    # A setting may still move, to its grid or into its rules.
    rates = found["rates"] if instance.uncertainty or instance.graph or not instance.maps else None
    value = None
    if instance.graph is not None or program.arrays["map_values"][0]:
        is_feasible &= found["violations"] <= FEASIBILITY_TOLERANCE
        value = found["values"] if instance.has_own_objective else None
    result = Result.at(instance, point, is_feasible, rates, value)
    if (levels := program.levels) is not None:
        result.levels = levels.offsets + levels.factors * found["arguments"][:, levels.arguments]
    if found["gradients"].size:
        gradients = program.clutter.pulled_back(instance, program.owners, found["gradients"])
        gradients = gradients if instance.carriers > 1 else gradients[:, :, 0]
        np.add.at(result.gradients.swapaxes(0, 1), program.owners, gradients.swapaxes(0, 1))
    result.multipliers, result.shares = _duals(program, instance, found)
    result.searches = found["searches"]
    result.stationary = is_stationary & np.isfinite(result.value)
    if instance.graph is not None and program.unit is not None:
        # A norm has no slope at its tip, where nothing is left to gain.
        result.stationary |= result.value >= instance.graph.ceiling - settings.SAME_VALUE * program.unit
    if instance.reordering and run.seconds_left() <= 0:
        result.stationary[:] = False
    ends, paths = found["path_lengths"].cumsum().tolist(), run.as_records(found["paths"])
    for row, (first, end) in enumerate(zip([0, *ends], ends)):
        result.paths[row] = paths[first:end]
    return result
