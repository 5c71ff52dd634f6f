"""Monte Carlo sweeps: every scheme on every draw at every grid point."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import Any

import joblib
import numpy as np
import pandas as pd

from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.files.checkpoint import Checkpoint
from cvxsec.model import checks
from cvxsec.model.channel import Channel
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.problem.prepare import nonlinear_constraint
from cvxsec.problem.runtime import progress_bar
from cvxsec.studies.baselines import RECIPES
from cvxsec.studies.common import numbered, solve_options
from cvxsec.studies.fingerprints import digest
from cvxsec.studies.parallel import run_chunks
from cvxsec.studies.summaries import is_result_column
from cvxsec.studies.sweep_work import Finished, Record, Scheme, Task, Work, failure


def sweep(
    build: Callable[..., Problem],
    channels: Iterable[Channel],
    grid: Mapping[str, Iterable[Any]] | None = None,
    schemes: Sequence[Any] | Mapping[str, Any] = ("optimal",),
    n_jobs: int = 1,
    executor: Executor | None = None,
    checkpoint: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Run each scheme on `build(channel, **point)` for every channel and every point of the grid.

    Args:
        build: returns a `Problem`.
        channels: the draws, as from `rayleigh` or `load_channels`.
        grid: a list of values for each keyword of `build`. Every combination is run.
        schemes: "optimal", a baseline's name, or a callable from a problem to a result with `rates`.
            A dict gives them labels.
        n_jobs: processes on this machine; -1 for all cores.
        executor: a `concurrent.futures` executor instead, such as Dask's `client.get_executor()`.
        checkpoint: a file that keeps finished results. Any later sweep reuses those whose problem,
            scheme and options are the same.
        options: those of `Problem.solve`. `time_limit` is not among them, since problems share batches.

    Returns:
        A row for each draw, grid point and scheme: `draw`, the grid's keys, `scheme`,
        `weighted_sum_rate`, `sum_rate`, `rate_0`, ... (nats), `status`, `gap`, `achievable`, `error`.
        A draw that is "infeasible" or "failed" has NaN rates and its `error`.
    """
    checked = solve_options(options)
    if checked.time_limit is not None:
        raise InvalidInputError(
            "A sweep takes no time_limit, because its problems share batches. Use max_iter."
        )
    draws, points, workers = _draws(channels), _points(build, grid), _workers(n_jobs, executor)
    work = Work(
        build, _schemes(schemes, checked, keyed=checkpoint is not None), replace(checked, progress=False)
    )
    store = None if checkpoint is None else Checkpoint(checkpoint)
    width, all_schemes = len(work.schemes), tuple(range(len(work.schemes)))
    tasks = [
        Task(i, channel, point, all_schemes) for i, (channel, point) in enumerate(product(draws, points))
    ]
    records: list[Any] = [None] * (len(tasks) * width)
    with progress_bar(checked.progress, len(records), "rows") as bar:
        if store is not None and store.results:
            tasks = [left for task in tasks if (left := _recall(task, work, store, records)).schemes]
            bar.update(len(records) - sum(len(task.schemes) for task in tasks))
        for finished in run_chunks(work, _chunks(tasks, work, workers), n_jobs, executor, _lost):
            for index, scheme, _, record in finished:
                records[index * width + scheme] = record
            if store is not None:
                # A failure may be passing, such as a lost worker, so the next run tries it again.
                store.add(
                    {key: record for _, _, key, record in finished if key and record.status != "failed"}
                )
            bar.update(len(finished))
    table = _table(records, len(draws), points, [scheme.label for scheme in work.schemes])
    _warn(table)
    return table


def _draws(channels: Any) -> list[Channel]:
    draws = list(channels) if isinstance(channels, Iterable) else [channels]
    if not draws:
        raise InvalidInputError("channels is empty.")
    for index, channel in enumerate(draws):
        checks.instance_of(channel, Channel, f"channels[{index}]")
    return draws


def _points(build: Any, grid: Any) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping | None):
        raise InvalidInputError("grid must be a dict of lists, such as {'power': [1, 10]}.")
    axes = {}
    for name, values in (grid or {}).items():
        if not isinstance(name, str) or is_result_column(name):
            raise InvalidInputError(
                f"The grid key {name!r} must be a string that is not a column of the result."
            )
        axes[name] = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        if not axes[name]:
            raise InvalidInputError(f"grid[{name!r}] is empty.")
    try:
        inspect.signature(build).bind(None, **axes)
    except TypeError as error:
        raise InvalidInputError(
            f"build must be callable as build({', '.join(['channel', *(f'{x}=...' for x in axes)])}): "
            f"{error}."
        ) from None
    return [dict(zip(axes, values)) for values in product(*axes.values())]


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
    backend = options.backend and (type(options.backend), vars(options.backend))
    settings = (options.method, backend, options.polish, options.tol, options.max_iter)
    found: list[Scheme] = []
    for label, rule in pairs:
        if not callable(rule) and not (isinstance(rule, str) and rule in RECIPES):
            raise InvalidInputError(
                f"A scheme must be one of {', '.join(map(repr, RECIPES))} or a callable, not {rule!r}."
            )
        name = (
            rule
            if isinstance(rule, str)
            else getattr(getattr(rule, "func", rule), "__name__", type(rule).__name__)
        )
        if getattr(rule, "__module__", None) == "cvxsec.studies.baselines" and name in RECIPES:
            rule = name
        label = str(name.strip("<>") if label is None else label)
        if any(label == scheme.label for scheme in found):
            if isinstance(rule, str):
                raise InvalidInputError(f"schemes lists {label!r} twice.")
            label = f"{label}_{len(found)}"
        found.append(Scheme(label, rule, digest((rule, settings))[:16] if keyed else ""))
    if not found:
        raise InvalidInputError("schemes is empty.")
    return tuple(found)


def _recall(task: Task, work: Work, store: Checkpoint, records: list[Any]) -> Task:
    """Fill in what the checkpoint has, and give what is left of the task."""
    missing = []
    for scheme, key in enumerate(work.keys(work.problem(task))):
        if key in store.results:
            records[task.number * len(work.schemes) + scheme] = Record(*store.results[key])
        else:
            missing.append(scheme)
    return task._replace(schemes=tuple(missing))


def _chunks(tasks: list[Task], work: Work, workers: int) -> Iterator[list[Task]]:
    """Large enough to batch well; small enough to share out, and to lose little in a kill."""
    if not tasks:
        return
    first = work.problem(tasks[0])
    batched = work.options.backend is None and work.options.method in ("auto", "direct")
    batched &= all(isinstance(scheme.rule, str) for scheme in work.schemes)
    if isinstance(first, Problem):
        batched &= not nonlinear_constraint(first)
    largest = max(8, 500 // (len(work.schemes) * max(1, tasks[0].channel.n_transmit // 16))) if batched else 4
    size = largest if workers == 1 else int(np.clip(len(tasks) // (4 * workers), min(largest, 16), largest))
    for start in range(0, len(tasks), size):
        yield tasks[start : start + size]


def _lost(tasks: list[Task], error: BaseException) -> list[Finished]:
    return [(task.number, scheme, None, failure(error)) for task in tasks for scheme in task.schemes]


def _table(
    records: list[Record], draws: int, points: list[dict[str, Any]], labels: list[str]
) -> pd.DataFrame:
    statuses, values, gaps, achievable, listed_rates, errors = zip(*records)
    width = max(1, *map(len, listed_rates))
    rates = np.array([(*row, *[np.nan] * (width - len(row))) for row in listed_rates])
    at_point = np.tile(np.arange(len(points)).repeat(len(labels)), draws)
    columns: dict[str, Any] = {"draw": np.arange(draws).repeat(len(points) * len(labels))}
    columns |= {
        name: pd.Series([_cell(point[name]) for point in points]).to_numpy()[at_point] for name in points[0]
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
    return pd.DataFrame(columns | results)


def _cell(value: Any) -> Any:
    """Lists and arrays as tuples, which a table can group by."""
    if isinstance(value, list | np.ndarray):
        return tuple(map(_cell, value)) if np.ndim(value) else np.asarray(value).item()
    return value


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
