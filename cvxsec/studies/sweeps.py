"""Monte Carlo sweeps: every scheme on every draw at every grid point."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain, product
from numbers import Integral
from typing import Any

import joblib
import numpy as np
import pandas as pd

from cvxsec import checks
from cvxsec.channels.multicarrier import AnyChannel, check_channel
from cvxsec.convex.registry import BACKENDS
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.problem import Problem
from cvxsec.problem.definition import check_arguments
from cvxsec.problem.options import Options
from cvxsec.problem.prepare import nonlinear_constraint
from cvxsec.problem.runtime import progress_bar
from cvxsec.studies.baselines import SCHEMES
from cvxsec.studies.common import built_in_only, numbered, solve_options
from cvxsec.studies.grids import as_cell, asks_for_draw, grid_points
from cvxsec.studies.keys import code_key, scheme_key
from cvxsec.studies.metrics import checked_metrics, metric_column
from cvxsec.studies.parallel import run_chunks
from cvxsec.studies.resume import Resume
from cvxsec.studies.summaries import OPTIONAL_RESULTS
from cvxsec.studies.sweep_work import Finished, Record, Scheme, Task, Work, failure

# Hardware or an uncertain node takes about so many solves on a plain channel.
_HIGH_COST = 10


def sweep(
    build: Callable[..., Problem],
    channels: Iterable[AnyChannel],
    grid: Mapping[str, Iterable[Any]] | None = None,
    schemes: Sequence[Any] | Mapping[str, Any] = ("optimal",),
    n_jobs: int = 1,
    executor: Executor | None = None,
    checkpoint: Any = None,
    *,
    evaluate_on_draw: bool = False,
    metrics: Mapping[str, Callable[[Any], Any]] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run each scheme on `build(channel, **point)` for every channel and every point of the grid.

    Args:
        build: returns a `Problem`. If a parameter after its first is named `draw` and has no default, it gets
            the draw's index, as for the seed of `perturb`.
        channels: the draws, as from `rayleigh` or `load_channels`.
        grid: a list of values for each keyword of `build`. Every combination is run.
        schemes: a list, or a dict by label. Each is "optimal"; a baseline's name; a dict of arguments for
            `Problem.replace`, whose variant is then solved; or a callable from the problem to a variant,
            or to a result with `rates`.
        n_jobs: processes on this machine; -1 for all cores.
        executor: a `concurrent.futures` executor instead, such as Dask's `client.get_executor()`.
        checkpoint: a file that keeps finished results. Any later sweep reuses those whose problem,
            scheme and options are the same. Your own code is known by all that it reads, and a few of its
            rows are run again.
        evaluate_on_draw: report each design's rates on the draw itself, where `build` made an estimate of it.
            The status is still the design's, and there is no gap.
        metrics: a function for each further column. It gets the result that the row reports, and gives real
            numbers or text. Where it raises an error the cell is NaN, with a warning.
        options: those of `Problem.solve`. `time_limit` is not among them, since problems share batches.

    Returns:
        A row for each draw, grid point and scheme: `draw`, the grid's keys, `scheme`,
        `weighted_sum_rate`, `sum_rate`, `rate_0`, ... (nats), `status`, `gap`, `achievable`, `error`; and,
        unless the grid has those names, `objective_value` and `power_used`. If any rate is negative, there
        is also `clipped_weighted_sum_rate`, in which it counts as 0.
        A draw that is "infeasible" or "failed" has NaN rates and its `error`.
    """
    checked = solve_options(options)
    if checked.time_limit is not None:
        raise InvalidInputError(
            "A sweep takes no time_limit, because its problems share batches. Use max_iter."
        )
    draws, points, workers = _draws(channels), grid_points(build, grid), _workers(n_jobs, executor)
    listed, on_draw = (
        _schemes(schemes, checked, keyed=checkpoint is not None),
        checks.flag(evaluate_on_draw, "evaluate_on_draw"),
    )
    named = checked_metrics(metrics, points[0])
    # A record holds each metric under its name and its fingerprint.
    stored_as = {name: name if checkpoint is None else f"{name}:{code_key(x)}" for name, x in named.items()}
    own = {stored_as[name]: x for name, x in named.items()}
    work = Work(build, listed, replace(checked, progress=False), asks_for_draw(build), on_draw, own)
    width, all_schemes = len(work.schemes), tuple(range(len(work.schemes)))
    tasks = [
        Task(i, channel, point, all_schemes, i // len(points))
        for i, (channel, point) in enumerate(product(draws, points))
    ]

    def compute(some: list[Task]) -> Iterator[list[Finished]]:
        return run_chunks(work, _chunks(some, work, workers), n_jobs, executor, _lost) if some else iter(())

    records: list[Any] = [None] * (len(tasks) * width)
    resume = None if checkpoint is None else Resume(checkpoint, work)
    with progress_bar(checked.progress, len(records), "rows") as bar:
        if resume and (known := resume.recall(tasks, len(points), lambda some: chain(*compute(some)))):
            for (number, scheme), record in known.items():
                records[number * width + scheme] = record
            left = ((task, tuple(s for s in all_schemes if (task.number, s) not in known)) for task in tasks)
            tasks = [task._replace(schemes=schemes) for task, schemes in left if schemes]
            bar.update(len(known))
        for finished in compute(tasks):
            for row in finished:
                records[row.task * width + row.scheme] = row.record
            if resume:
                resume.add(finished)
            bar.update(len(finished))
    labels = [scheme.label for scheme in work.schemes]
    table = _table(records, len(draws), points, labels)
    for name, key in stored_as.items():
        table[name] = metric_column(name, [(record.metrics or {}).get(key, np.nan) for record in records])
    _warn(table)
    _warn_of_mismatches(records, labels)
    return table


def _draws(channels: Any) -> list[AnyChannel]:
    draws = list(channels) if isinstance(channels, Iterable) else [channels]
    if not draws:
        raise InvalidInputError("channels is empty.")
    for index, channel in enumerate(draws):
        check_channel(channel, f"channels[{index}]")
    return draws


def _workers(n_jobs: Any, executor: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InvalidInputError(f"n_jobs must be a number of processes, or -1 for all cores, not {n_jobs!r}.")
    if executor is None:
        return int(joblib.effective_n_jobs(n_jobs))
    if hasattr(executor, "get_executor") or not hasattr(executor, "submit"):
        raise InvalidInputError(
            "executor must be a concurrent.futures executor. For Dask, pass client.get_executor()."
        )
    if n_jobs != 1:
        raise InvalidInputError("Give n_jobs or executor, not both.")
    return 16


def _schemes(schemes: Any, options: Options, *, keyed: bool) -> tuple[Scheme, ...]:
    listed = [schemes] if isinstance(schemes, str) or not isinstance(schemes, Iterable) else schemes
    pairs = listed.items() if isinstance(listed, Mapping) else ((None, rule) for rule in listed)
    has_own_backend = options.backend is not None and type(options.backend) not in BACKENDS.values()
    found: list[Scheme] = []
    for label, given in pairs:
        rule, changes = ("optimal", _changes(label, given)) if isinstance(given, Mapping) else (given, {})
        if not callable(rule) and not (isinstance(rule, str) and rule in SCHEMES):
            raise InvalidInputError(
                f"A scheme must be one of {', '.join(map(repr, SCHEMES))} or a callable, or in a dict of "
                f"schemes a dict of arguments, not {rule!r}."
            )
        name = (
            rule
            if isinstance(rule, str)
            else getattr(getattr(rule, "func", rule), "__name__", type(rule).__name__)
        )
        if str(getattr(rule, "__module__", "")).startswith("cvxsec.studies.") and name in SCHEMES:
            rule = name
        label = str(name.strip("<>") if label is None else label)
        if any(label == scheme.label for scheme in found):
            if isinstance(rule, str):
                raise InvalidInputError(f"schemes lists {label!r} twice.")
            label = f"{label}_{len(found)}"
        own_code = [rule] * (not isinstance(rule, str)) + [options.backend] * has_own_backend
        key = scheme_key(rule if isinstance(rule, str) else f"callable {label}", options) if keyed else ""
        key += code_key(own_code) if keyed and own_code else ""
        found.append(Scheme(label, rule, key, bool(own_code), changes))
    if not found:
        raise InvalidInputError("schemes is empty.")
    return tuple(found)


def _changes(label: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    if label is None:
        raise InvalidInputError(f"A variant needs a label, as in schemes={{'mine': {dict(given)!r}}}.")
    check_arguments(given)
    return dict(given)


def _chunks(tasks: list[Task], work: Work, workers: int) -> Iterator[list[Task]]:
    """Large enough to batch well; small enough to share out, and to lose little in a kill."""
    first = work.problem(tasks[0])
    if isinstance(first, Problem) and any(x.rule == "time_division" for x in work.schemes):
        built_in_only("time_division", first)
    batched = work.options.is_direct
    batched &= all(isinstance(scheme.rule, str) for scheme in work.schemes)
    batched &= not (isinstance(first, Problem) and nonlinear_constraint(first.form))
    is_expensive = isinstance(first, Problem) and (first.form.has_hardware or bool(first.form.uncertain))
    cost = (
        len(work.schemes)
        * max(1, tasks[0].channel.n_transmit // 16)
        * max(tasks[0].channel.carrier_shape, default=1)
        * (_HIGH_COST if is_expensive else 1)
    )
    largest = max(8, 500 // cost) if batched else 4
    size = largest if workers == 1 else int(np.clip(len(tasks) // (4 * workers), min(largest, 16), largest))
    for start in range(0, len(tasks), size):
        yield tasks[start : start + size]


def _lost(tasks: list[Task], error: BaseException) -> list[Finished]:
    return [Finished(task.number, scheme, None, failure(error)) for task in tasks for scheme in task.schemes]


def _table(
    records: list[Record], draws: int, points: list[dict[str, Any]], labels: list[str]
) -> pd.DataFrame:
    statuses, values, gaps, achievable, listed_rates, errors, *_ = zip(*records)
    width = max(1, *map(len, listed_rates))
    rates = np.array([(*row, *[np.nan] * (width - len(row))) for row in listed_rates])
    at_point = np.tile(np.arange(len(points)).repeat(len(labels)), draws)
    columns: dict[str, Any] = {"draw": np.arange(draws).repeat(len(points) * len(labels))}
    columns |= {
        name: pd.Series([as_cell(point[name]) for point in points]).to_numpy()[at_point] for name in points[0]
    }
    solved = np.isfinite(values)
    results: dict[str, Any] = {"scheme": labels * (draws * len(points)), "weighted_sum_rate": values}
    results |= {"sum_rate": np.where(solved, np.nansum(rates, axis=1), np.nan), **numbered("rate", rates.T)}
    results |= {
        "status": statuses,
        "gap": gaps,
        "achievable": achievable,
        "error": pd.Series(errors, dtype=object),
    }
    results |= {name: [getattr(x, name) for x in records] for name in OPTIONAL_RESULTS if name not in columns}
    if not (rates < 0).any():
        results.pop("clipped_weighted_sum_rate", None)
    table = pd.DataFrame(columns | results)
    if len(objectives := {x.objective for x in records if x.error is None}) == 1:
        table.attrs["objective"] = objectives.pop()
    table.attrs["is_secret"] = any(x.is_secret for x in records)
    return table


def _warn(table: pd.DataFrame) -> None:
    failed, notes = table["error"].notna(), []
    if failed.any():
        notes.append(
            f"{failed.sum()} have no result, "
            f"the first because of {table['error'][failed].iloc[0].rstrip('.')}"
        )
    if stopped := (table["status"] == "stopped").sum():
        notes.append(f"{stopped} stopped early")
    if negative := (~failed & ~table["achievable"]).sum():
        notes.append(f"{negative} have a negative rate, which is not achievable")
    if notes:
        warnings.warn(f"Of the sweep's {len(table)} rows, {'; '.join(notes)}.", CvxsecWarning, stacklevel=3)


def _warn_of_mismatches(records: list[Record], labels: list[str]) -> None:
    notes = []
    for index, label in enumerate(labels):
        if found := [record.mismatch for record in records[index :: len(labels)] if record.mismatch]:
            notes.append(
                f"The scheme {label!r} returned a result {found[0]} ({len(found)} of its "
                f"{len(records) // len(labels)} rows do not fit their problem)."
            )
    if notes:
        kept = "The rows are kept, but their rates and statuses are not those of the problem that build gave."
        warnings.warn(" ".join([*notes, kept]), CvxsecWarning, stacklevel=3)
