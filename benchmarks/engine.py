"""The engine: its threads, how its cost grows, and two problems that have methods of their own."""

import time
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
from scipy.optimize import nnls

import cvxsec as cs
from benchmarks.measure import peak_megabytes, report, seconds
from benchmarks.references import multicast, near_field_sensing
from benchmarks.wmmse import wmmse


def with_noise(size: tuple, snr_db: float, draws: int, **options: object) -> list[cs.Problem]:
    weights = None if options else np.linspace(1, 0.5, len(size[1]))
    return [
        cs.Problem(channel, weights, cs.db(snr_db), precoding="linear", artificial_noise=True, **options)
        for channel in cs.rayleigh(*size, draws=draws, seed=7)
    ]


def threads() -> None:
    problems = with_noise((4, [1] * 3, [2]), 30, 1000)
    one, two = (seconds(partial(cs.solve_many, problems, threads=n), 2, time.perf_counter) for n in (1, 2))
    report(
        "1,000 draws with noise, two threads over one", one / two, ">=", 1.7, f"{one:.1f} ms a draw on one"
    )


def growth() -> None:
    """One local solve. An evaluation takes nodes x signals products, so receivers count twice."""
    for name, few, many, arithmetic in (
        ("receivers", (8, [1] * 6, [1]), (8, [1] * 60, [1]), 100),
        ("eavesdroppers", (8, [1] * 3, [1] * 6), (8, [1] * 3, [1] * 60), 10),
    ):
        less, more = (partial(cs.solve_many, with_noise(x, 10, 10), starts=1) for x in (few, many))
        report(f"ten times the {name}, time", seconds(more) / seconds(less), "<=", 1.2 * arithmetic)
        memory = peak_megabytes(more) / peak_megabytes(less)
        report(f"ten times the {name}, traced memory", memory, "<=", 1.2 * arithmetic)


def linearised_multicast(H: np.ndarray, starts: int) -> float:
    """The least power for an SNR of 1 at each row. A step finds the nearest point within the tangents."""
    rng, least = np.random.default_rng(0), np.inf
    last = np.append(np.zeros(2 * H.shape[1]), 1)
    for _ in range(starts):
        beam, power = rng.normal(size=H.shape[1]) + 1j * rng.normal(size=H.shape[1]), np.inf
        beam /= np.abs(H @ beam).min()
        while np.vdot(beam, beam).real < (1 - 1e-6) * power:
            power, heard = np.vdot(beam, beam).real, H @ beam
            tangents = np.column_stack(
                [(heard[:, None] * H.conj()).view(float), (1 + np.abs(heard) ** 2) / 2]
            )
            # Lawson and Hanson's least-distance program, through non-negative least squares.
            residual = nnls(tangents.T, last)[0] @ tangents - last
            beam = (residual[:-1] / -residual[-1]).view(complex)
        least = min(least, np.vdot(beam, beam).real / np.abs(H @ beam).min() ** 2)
    return float(least)


def against_linearisation() -> None:
    for shape, seeds, starts in ((32, 8), range(101, 121), 20), ((100, 1000), [101], 1):
        ratios, times = [], np.zeros(2)
        for seed in seeds:
            problem, began = multicast(*shape, seed), time.process_time()
            ours, between = problem.solve().value, time.process_time()
            ratios.append(ours / linearised_multicast(np.vstack(problem.channel.receivers), starts))
            times += between - began, time.process_time() - between
        detail = (
            f"mean {np.mean(ratios):.3f}; above it on {np.sum(np.array(ratios) > 1 + 1e-5)} of {len(seeds)}"
        )
        report(f"multicast {shape}, worst power over the rival's", max(ratios), "<=", 1 + 1e-5, detail)
        report(f"multicast {shape}, times faster", times[1] / times[0], ">=", 1)


def against_clarabel() -> None:
    for antennas in 9, 65:
        began = time.process_time()
        problem, program = near_field_sensing(antennas)
        stated = time.process_time()
        ours, between = problem.solve().value, time.process_time()
        theirs = program().solve(solver=cp.CLARABEL)
        ratio = (between - stated) / (time.process_time() - between)
        detail = f"{between - stated:.2f} s, after {stated - began:.2f} s to state it"
        report(f"sensing at {antennas} antennas, error", abs(ours / theirs - 1), "<=", 1e-4)
        report(f"sensing at {antennas} antennas, time over Clarabel's", ratio, "<=", 3, detail)


def against_wmmse_when_crowded() -> None:
    for seed in 1, 2, 3:
        problem = cs.Problem(cs.rayleigh(64, [4] * 16, seed=seed)[0], power=10, precoding="linear")
        gain = (problem.solve().value - wmmse([problem])[0][0]) / np.log(2)
        ours, first, theirs = (
            seconds(x, 1)
            for x in (problem.solve, partial(problem.solve, starts=1), partial(wmmse, [problem]))
        )
        detail = f"{ours:.2f} s, {first:.2f} s with starts=1, WMMSE {theirs:.2f} s"
        report(f"(16, 64, 4), seed {seed}, bits over WMMSE", gain, ">=", 0, detail)


def main() -> None:
    warnings.simplefilter("ignore")
    threads()
    growth()
    against_linearisation()
    against_clarabel()
    against_wmmse_when_crowded()
