"""Surfaces: their speed, the quality of their search, and a whole figure."""

import os
import time
import warnings
from functools import partial

import numpy as np

import cvxsec as cs
from benchmarks.measure import peak_megabytes, ratio, report, seconds
from benchmarks.references import (
    ROUNDED,
    STREET,
    SURFACES,
    mixed_problems,
    on_street,
    street,
    surface_problem,
)
from benchmarks.rivals import lbfgs_on_phases

# The search was tuned on seeds below 300.
FRESH_SEEDS = range(5000, 5100)


def speed() -> None:
    for elements, known in SURFACES.items():
        problem = surface_problem(elements)
        value = problem.solve().value
        report(f"{elements} elements, short of the best known", 1 - value / known, "<=", 1e-4)
        ours, theirs = ratio(problem.solve, partial(lbfgs_on_phases, problem, value * (1 - 1e-6)))
        report(f"{elements} elements, times faster than L-BFGS-B", theirs / ours, ">=", 20, f"{ours:.3f} s")
    more, fewer = surface_problem(4096).solve, surface_problem(256).solve
    times, memory = ratio(more, fewer), (peak_megabytes(more), peak_megabytes(fewer))
    report("4,096 elements over 256, time", times[0] / times[1], "<=", 20, f"{times[0]:.3f} s")
    report("4,096 elements over 256, traced memory", memory[0] / memory[1], "<=", 20, f"{memory[0]:.0f} MiB")


def known_values() -> None:
    known = [(on_street(street(*size)), value) for size, value in STREET.items()] + mixed_problems()
    report("known values, worst shortfall", max(1 - x.solve().value / y for x, y in known), "<=", 1e-4)
    few_bits = surface_problem(64, bits=2)
    report("64 elements of 2 bits", few_bits.solve().value, ">=", ROUNDED, f"{seconds(few_bits.solve):.2f} s")
    if path := os.environ.get("CVXSEC_SURFACE"):
        data = np.load(path)
        direct = cs.Channel([data["direct_bob"]], data["direct_eve"])
        surface = cs.SurfaceChannel(
            direct, data["incident"], [data["reflected_bob"]], [data["reflected_eve"]]
        )
        link = cs.Problem(surface, power=cs.db(15))
        report(
            "the published link, bits",
            link.solve().rates_bits[0],
            ">=",
            7.335128,
            f"{seconds(link.solve):.3f} s",
        )


def quality() -> None:
    problems = [on_street(street(seed)) for seed in FRESH_SEEDS]
    began, found = time.process_time(), cs.solve_many(problems)
    detail = f"{1e3 * (time.process_time() - began) / len(found):.1f} ms a draw"
    others = {
        "100 starts": cs.solve_many(problems, starts=100, seed=1),
        "no noise": cs.solve_many([x.replace(artificial_noise=False) for x in problems]),
        "2 bits": cs.solve_many([x.replace(channel=x.channel.replace(bits=2)) for x in problems]),
    }
    losses = {
        name: 1 - np.array([x.value / y.value for x, y in zip(found, own)]) for name, own in others.items()
    }
    report("street, within 1e-4 of 100 starts", np.sum(losses["100 starts"] <= 1e-4), ">=", 95, detail)
    for (name, own), most in zip(losses.items(), (1e-2, 1e-3, 1e-3)):
        report(f"street, worst loss to {name}", own.max(), "<=", most)
    stopped = sum(x.status == "stopped" for own in (found, *others.values()) for x in own)
    report("street, stopped", stopped, "<=", 0)


def at_power(channel: cs.SurfaceChannel, power_dbm: float) -> cs.Problem:
    return on_street(channel, cs.dbm(power_dbm))


def without_noise(problem: cs.Problem) -> cs.Problem:
    return problem.replace(artificial_noise=False)


def figure() -> None:
    """1,000 draws, five powers and four schemes."""
    schemes = {"optimal": "optimal", "no noise": without_noise} | {
        x: x for x in ("random_phases", "no_surface")
    }
    began, draws = time.perf_counter(), [street(seed) for seed in range(1000, 2000)]
    table = cs.sweep(at_power, draws, {"power_dbm": [10, 15, 20, 25, 30]}, schemes, n_jobs=2)
    minutes = (time.perf_counter() - began) / 60
    report("a figure on two cores, minutes", minutes, "<=", 5, str(table["status"].value_counts().to_dict()))


def main() -> None:
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    for part in speed, known_values, quality, figure:
        part()
