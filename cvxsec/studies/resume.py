"""What a sweep takes from its checkpoint, and what it puts there.

A key holds a fingerprint of a user's own code, and code that has none is run again. No fingerprint sees into
a library, so some stored rows of such a scheme, or with a metric, are run again too. The rest are kept only
if those come out the same.
"""

import uuid
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cvxsec.channels.uncertainty import Uncertain
from cvxsec.errors import CvxsecWarning
from cvxsec.files.checkpoint import Checkpoint
from cvxsec.form.paper import is_papers
from cvxsec.model.constraints import CovarianceBall, TraceInverse
from cvxsec.problem import Problem
from cvxsec.studies import keys, old_keys
from cvxsec.studies.metrics import has_all
from cvxsec.studies.spoilt_rows import corrections
from cvxsec.studies.sweep_work import Finished, Record, Task, Work

Place = tuple[int, int]  # a task's number, and a scheme's
_LEAST_CHECKS = 3
# Rates that differ by more than this share have changed. Another processor moves them far less.
_SAME_RATES = 1e-7


class Resume:
    def __init__(self, path: Any, work: Work) -> None:
        self.store, self.work = Checkpoint(path), work
        # Rows of different runs may come from different code, so each run's are checked by themselves.
        self.run = uuid.uuid4().hex[:12]
        self._has_version_1 = any(not key.startswith(keys.PREFIX) for key in self.store.results)
        self._has_untold_metric = any(name.endswith(keys.UNTOLD) for name in work.metrics)
        self._is_whole = True  # whether all rows so far can be resumed

    def add(self, finished: list[Finished]) -> None:
        # A failure may be passing, such as a lost worker, so the next run tries it again.
        kept = {row.key: row.record for row in finished if row.key and row.record.status != "failed"}
        self.store.add({key: x._replace(run=self.run) for key, x in kept.items() if keys.UNTOLD not in key})
        if self._is_whole and (self._has_untold_metric or any(keys.UNTOLD in key for key in kept)):
            self._is_whole = False
            _warn(
                "A scheme, a metric or a channel's function reads a file, or something else that cannot be "
                "copied. The checkpoint cannot tell if that has changed, so a later sweep computes its rows "
                "again. To keep them, load the data before the function."
            )

    def recall(
        self, tasks: list[Task], points: int, compute: Callable[[list[Task]], Iterable[Finished]]
    ) -> dict[Place, Record]:
        """The rows that need no more work. `points` is the size of the grid, and `compute` runs tasks."""
        if not self.store.results or self._has_untold_metric:
            return {}
        found = {(task.number, s): record for task in tasks for s, record in self._stored(task).items()}
        for index, scheme in enumerate(self.work.schemes):
            is_checked = scheme.is_own_code or self.work.metrics
            own = {number: record for (number, s), record in found.items() if s == index and is_checked}
            checks = [tasks[number]._replace(schemes=(index,)) for number in _to_check(own, points)]
            fresh = list(compute(checks))
            if changed := [row for row in fresh if not _same(row.record, own[row.task])]:
                self.store.add({self._void_key(index, run): True for run in {x.run for x in own.values()}})
                found = {place: record for place, record in found.items() if place[1] != index}
                _warn(
                    f"The scheme {scheme.label!r} gave other results than the checkpoint holds, in "
                    f"{len(changed)} of {len(fresh)} rows run again. All its rows are computed anew."
                )
            self.add(fresh)
            found |= {(row.task, row.scheme): row.record for row in fresh}
        return found

    def _void_key(self, scheme: int, run: str) -> str:
        return f"{keys.PREFIX}void:{self.work.schemes[scheme].key}:{run}"

    def _stored(self, task: Task) -> dict[int, Record]:
        results, found = self.store.results, {}
        for index, ((problem, key), scheme) in enumerate(zip(self.work.variants(task), self.work.schemes)):
            if key not in results and self._has_version_1 and not scheme.is_own_code:
                key = self._version_1_key(problem, str(scheme.rule))
            if key and key not in results and results and isinstance(problem, Problem):
                key = old_keys.with_traits(problem, key)
            if key not in results or isinstance(problem, Exception):
                continue
            record = Record(*results[key])
            is_whole = record.error is not None or has_all(record.metrics, self.work.metrics)
            if is_whole and self._void_key(index, record.run) not in results:
                metrics = record.metrics and {name: record.metrics[name] for name in self.work.metrics}
                found[index] = record._replace(metrics=metrics or None).of(problem)
        return found

    def _version_1_key(self, problem: Problem | Exception, name: str) -> str | None:
        options = self.work.options
        if not (
            isinstance(problem, Problem)
            and is_papers(problem.form)
            and not corrections(problem)
            and not self.work.evaluates_on_draw
            and not any(isinstance(x, Uncertain) for x in problem.channel.nodes)
            and not (problem.form.graph.tape.steps or problem.objective or problem.channel.listeners)
            and not any(isinstance(x, TraceInverse | CovarianceBall) for x in problem.constraints)
            and (options.starts, options.seed) == (None, 0)
        ):
            return None
        return old_keys.version_1_key(problem, name, options)


def _to_check(stored: dict[int, Record], points: int) -> list[int]:
    """For each run that stored rows: one at each grid point, and its first, middle, last and best."""
    by_run: dict[str, list[int]] = {}
    for number, record in stored.items():
        by_run.setdefault(record.run, []).append(number)
    chosen = set()
    for numbers in by_run.values():
        chosen |= {numbers[i] for i in np.linspace(0, len(numbers) - 1, _LEAST_CHECKS).round().astype(int)}
        # A row whose rates are 0 would hide most changes.
        by_value = sorted(numbers, key=lambda n: abs(np.nan_to_num(stored[n].weighted_sum_rate)))
        chosen |= set({number % points: number for number in by_value}.values())
    return sorted(chosen)


def _same(new: Record, old: Record) -> bool:
    if (new.status, len(new.rates), new.mismatch) != (old.status, len(old.rates), old.mismatch):
        return False
    metrics = (_are_close(value, (old.metrics or {})[name]) for name, value in (new.metrics or {}).items())
    return _are_close(*([x.weighted_sum_rate, *x.rates] for x in (new, old))) and all(metrics)


def _are_close(first: Any, second: Any) -> bool:
    new, old = np.asarray(first), np.asarray(second)
    if new.shape != old.shape or not {new.dtype.kind, old.dtype.kind} <= set("if"):
        return bool(np.array_equal(new, old))
    size = np.abs(np.nan_to_num([new, old], posinf=0, neginf=0)).max(initial=0)
    return bool(np.allclose(new, old, rtol=0, atol=_SAME_RATES * size, equal_nan=True))


def _warn(text: str) -> None:
    warnings.warn(text, CvxsecWarning, stacklevel=4)
