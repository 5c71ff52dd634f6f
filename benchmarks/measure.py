"""Timing, memory and reporting."""

import gc
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import cvxsec as cs


def seconds(
    work: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The least time of a few runs; by default, CPU time."""
    times = []
    for _ in range(repeats):
        gc.collect()
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def ratio(first: Callable[[], Any], second: Callable[[], Any], repeats: int = 5) -> tuple[float, float]:
    """The least times of two jobs that take turns, so that both meet the same noise."""
    one, other = zip(*([seconds(job, 1) for job in (first, second)] for _ in range(repeats)))
    return min(one), min(other)


def _traced(work: Callable[[], Any]) -> tuple[float, float]:
    gc.collect()
    tracemalloc.start()
    result = work()
    gc.collect()
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return held / 2**20, peak / 2**20


def peak_megabytes(work: Callable[[], Any]) -> float:
    return _traced(work)[1]


def working_megabytes(work: Callable[[], Any]) -> float:
    """The peak of traced memory, less what the result itself holds."""
    held, peak = _traced(work)
    return peak - held


def report(name: str, value: float, relation: str, target: float, detail: str = "") -> None:
    met = value >= target if relation == ">=" else value <= target
    print(
        f"{'met   ' if met else 'MISSED'} {name}: {value:.4g} (target {relation} {target:g}) {detail}",
        flush=True,
    )


def rayleigh_problems(
    shape: tuple[int, int, int, int | None], snr_db: float, draws: int, seed: int = 0
) -> list[cs.Problem]:
    """Unit-variance draws of the size (K, n_t, n_k, n_e), with weights that fall evenly from 1 to 0.5."""
    count, antennas, each, eavesdropper = shape
    weights = [1 - 0.5 * k / max(count - 1, 1) for k in range(count)]
    channels = cs.rayleigh(antennas, [each] * count, eavesdropper, draws=draws, seed=seed)
    return [cs.Problem(channel, weights, cs.db(snr_db)) for channel in channels]
