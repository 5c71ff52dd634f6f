"""Regions, the paper's figures, and sweeps."""

import subprocess
import sys
import tempfile
import time
import uuid
from functools import partial
from pathlib import Path
from typing import Any

from joblib.externals.loky import get_reusable_executor

import cvxsec as cs
from benchmarks.measure import ratio, report, seconds
from benchmarks.rivals import usual_seconds
from cvxsec import paper

GRID = {"power_db": [0, 5, 10, 15, 20]}
# In a process of its own, so that the peak is the sweep's alone. Linux counts it in KiB, macOS in bytes.
_LONG_SWEEP = """
import resource, sys, time
from benchmarks.studies import GRID, build, cs
draws = cs.rayleigh(4, [2, 2], 2, draws=int(sys.argv[1]) // 5)
start = time.perf_counter()
rows = len(cs.sweep(build, draws, GRID, checkpoint=sys.argv[2]))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(rows / (time.perf_counter() - start), peak)
"""


def build(channel: cs.Channel, power_db: float, **model: Any) -> cs.Problem:
    return cs.Problem(channel, [1, 0.5], cs.db(power_db), **model)


def figures(folder: Path) -> None:
    problem = cs.Problem(cs.examples.example1(), [0.5, 0.5], 1)
    single, region = ratio(lambda: problem.solve("direct"), lambda: cs.rate_region(problem), 20)
    report("101-point region, in single direct solves", region / single, "<=", 20, f"{1e3 * region:.0f} ms")
    everything = seconds(lambda: paper.reproduce(folder), 1)
    report(
        "cvxsec paper, drawing included, over the usual Algorithm 1",
        everything / usual_seconds(),
        "<=",
        1,
        f"{everything:.1f} s",
    )


def checkpoint_cost(folder: Path, count: int, name: str, **model: Any) -> None:
    draws, own = cs.rayleigh(4, [2, 2], 2, draws=count), partial(build, **model)

    def stated() -> list[cs.Problem]:
        return [own(channel, level) for channel in draws for level in GRID["power_db"]]

    def checkpointed() -> None:
        cs.sweep(own, draws, GRID, checkpoint=folder / uuid.uuid4().hex)

    # A sweep must state its problems, so the first ratio compares the same job.
    rivals = {"included": lambda: cs.solve_many(stated()), "left out": partial(cs.solve_many, stated())}
    for when, rival in rivals.items():
        swept, batched = ratio(checkpointed, rival, 7)
        detail = f"{1e3 * swept / count / len(GRID['power_db']):.2f} ms a row"
        report(
            f"{name}: checkpointed sweep over solve_many, stating {when}", swept / batched, "<=", 1.25, detail
        )


def sweeps(folder: Path) -> None:
    checkpoint_cost(folder, 1000, "the paper's model")
    checkpoint_cost(folder, 100, "linear with noise", precoding="linear", artificial_noise=True)
    draws = cs.rayleigh(4, [2, 2], 2, draws=12_000)

    def fresh_sweep(n_jobs: int) -> None:
        cs.sweep(build, draws, GRID, n_jobs=n_jobs)
        get_reusable_executor().shutdown()

    one, two = (seconds(partial(fresh_sweep, n_jobs), 2, time.perf_counter) for n_jobs in (1, 2))
    report(
        "60,000 problems, 2 jobs against 1, start-up included",
        one / two,
        ">=",
        1.6,
        f"{one:.0f} s against {two:.0f} s",
    )

    def long_sweep(count: int) -> list[float]:
        command = [sys.executable, "-c", _LONG_SWEEP, str(count), str(folder / uuid.uuid4().hex)]
        return [float(word) for word in subprocess.check_output(command, text=True).split()]

    # The machine's speed drifts, so the short sweep runs on both sides of the long one.
    (before, _), (rate, peak), (after, _) = map(long_sweep, (10_000, 100_000, 10_000))
    short_rate = (before + after) / 2
    report("100,000 problems, peak MiB of the process", peak, "<=", 1024)
    report(
        "100,000 problems, rate over that of 10,000", rate / short_rate, ">=", 0.95, f"{rate:.0f} a second"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        figures(Path(folder))
        sweeps(Path(folder))
