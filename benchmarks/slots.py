"""Flights against successive convex approximation and as they grow; and what distortion costs."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsec as cs
from benchmarks.measure import report
from benchmarks.references import street
from tests.slots import flight, gains_in_flight

MEAN, PEAK, HEIGHT, GAIN = 1e-3, 4e-3, 100.0, 1e8


def sites_of(seed: int) -> np.ndarray:
    return np.array([[0, 0], [150, 60], [-80, -120]]) + np.random.RandomState(seed).uniform(-40, 40, (3, 2))


def best_powers(gains: np.ndarray) -> np.ndarray:
    """Secrecy water-filling under the mean and the peak, by bisection on the price."""
    a, b = gains[:, 0], gains[:, 1:].max(axis=1)
    gap, low, high = np.maximum(1 / b - 1 / a, 0), 0.0, a.max()
    for _ in range(60):
        price = (low + high) / 2
        powers = np.clip(np.sqrt(gap**2 / 4 + gap / price) - (1 / a + 1 / b) / 2, 0, PEAK)
        low, high = (price, high) if powers.mean() > MEAN else (low, price)
    return powers * min(1, MEAN / max(powers.mean(), 1e-300))


def fly_hover_fly(slots: int, step: float, place: np.ndarray) -> np.ndarray:
    """At top speed to a place, and from there to the end as late as possible."""
    flown, path = step * np.arange(slots)[:, None], np.tile(place, (slots, 1))
    for end, distances in ((100, 200), flown), ((100, -200), flown[::-1]):
        path = path + (end - place) * np.maximum(1 - distances / np.linalg.norm(end - place), 0)
    return path


def successive_approximation(slots: int, sites: np.ndarray) -> float:
    """Powers in closed form and the path by a convex step, in turn, from `fly_hover_fly`.

    The rate is linearised in the squared distance to the receiver, and each eavesdropper's squared distance
    in the path. Lengths are in heights. It stops at a gain below 1e-4 of the value.
    """
    step, value = 20 * 39 / (slots - 1), 0.0
    path = fly_hover_fly(slots, step, sites[0])
    for _ in range(100):
        gains = gains_in_flight(path, sites)
        powers = best_powers(gains)
        rates = np.log1p(gains[:, 0] * powers) - np.log1p(gains[:, 1:].max(axis=1) * powers)
        if (gain := rates.mean() - value) <= 1e-4 * value:
            break
        value, snr, at, places = value + gain, GAIN * powers / HEIGHT**2, path / HEIGHT, sites / HEIGHT
        q, nearest, distance = (
            cp.Variable((slots, 2)),
            cp.Variable(slots),
            ((at - places[0]) ** 2).sum(axis=1) + 1,
        )
        limits = [q[0] == at[0], q[-1] == at[-1], cp.norm(q[1:] - q[:-1], axis=1) <= step / HEIGHT]
        for spy in places[1:]:
            tangent = 2 * cp.sum(cp.multiply(at - spy, q - at), axis=1)
            limits.append(nearest <= ((at - spy) ** 2).sum(axis=1) + tangent + 1)
        heard = -cp.multiply(
            snr / (distance * (distance + snr)), cp.sum(cp.square(q - places[None, 0]), axis=1)
        )
        # log(1 + snr / t) is convex in t, and this is the form in which CVXPY can tell.
        on = np.flatnonzero(snr > 0)
        leaked = cp.logistic(np.log(snr[on]) - cp.log(nearest[on]))
        cp.Problem(cp.Maximize(cp.sum(heard) - cp.sum(leaked)), limits).solve(solver="CLARABEL")
        path = q.value * HEIGHT
    return max(value, rates.mean())


def _resident(name: str) -> float:
    """In megabytes, on Linux."""
    return int(Path("/proc/self/status").read_text().partition(f"{name}:")[2].split()[0]) / 2**10


def _cost_of_flight(slots: int) -> tuple[float, float]:
    """Seconds, and the megabytes that the process gains."""
    flight(slots=10).solve(threads=1)
    before = _resident("VmRSS")
    # This resets the peak.
    Path("/proc/self/clear_refs").write_text("5")
    taken = _timed(_solved, slots, sites_of(20))[0]
    return taken, _resident("VmHWM") - before


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.process_time()
    found = work(*arguments)
    return time.process_time() - start, found


def _solved(slots: int, sites: np.ndarray) -> float:
    return flight(slots=slots, sites=sites).solve(threads=1).value


def flights() -> None:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ours, theirs = (
            np.array([_timed(x, 100, sites_of(seed)) for seed in range(20, 30)]).T
            for x in (_solved, successive_approximation)
        )
    times, shares = f"{np.median(ours[0]):.2f} s, {np.median(theirs[0]):.2f} s", ours[1] / theirs[1]
    report("a flight of 100 slots, times sooner than SCA", np.median(theirs[0] / ours[0]), ">=", 20, times)
    report("its least share of SCA's value", shares.min(), ">=", 1, f"mean {shares.mean():.4f}")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        few, many = np.array(list(pool.map(_cost_of_flight, (100, 1000))))
    report("1,000 slots over 100, time", many[0] / few[0], "<=", 15, f"{many[0]:.1f} s")
    report("1,000 slots over 100, memory", many[1] / few[1], "<=", 15, f"{many[1]:.0f} MB")


def distortion() -> None:
    channels = [street(seed, 64) for seed in range(1000, 1100)]
    for dbm in 10, 20, 30, 40:
        plain = [cs.Problem(x, power=cs.dbm(dbm), precoding="linear") for x in channels]
        distorted = [x.replace(distortion=cs.Distortion(0.01, 0.01)) for x in plain]
        (with_it, found), (without, _) = _timed(cs.solve_many, distorted), _timed(cs.solve_many, plain)
        report(f"distortion at {dbm} dBm, over the plain problem's time", with_it / without, "<=", 2)
        report("those that stopped", sum(x.status == "stopped" for x in found), "<=", 0)


def main() -> None:
    flights()
    distortion()
