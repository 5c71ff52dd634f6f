"""Sensing and large arrays."""

import time
import warnings
from contextlib import suppress
from functools import partial

import cvxpy as cp
import numpy as np

import cvxsec as cs
from benchmarks.measure import peak_megabytes, ratio, rayleigh_problems, report, seconds
from benchmarks.references import SENSING, sensing_problem
from benchmarks.rivals import lbfgs_with_trace_inverse


def proved_seconds(problem: cs.Problem, repeats: int = 3) -> float:
    assert problem.solve().status == "optimal"
    return seconds(problem.solve, repeats)


def sensing() -> None:
    worst = max(abs(sensing_problem(n).solve().value - known) for n, known in SENSING.items())
    report("TraceInverse, worst error", worst, "<=", 1e-5)
    for n in 16, 64:
        problem, limit = sensing_problem(n), n**2 / 5
        assert problem.solve().status == "optimal"
        ours, theirs = ratio(problem.solve, lambda p=problem, x=limit: lbfgs_with_trace_inverse(p, x), 3)
        report(f"TraceInverse at {n} antennas over L-BFGS-B", ours / theirs, "<=", 2, f"{ours:.3f} s")
    base, centre = sensing_problem(64).replace(constraints=()), 10 / 64 * np.eye(64)
    for built_in, written in (
        (cs.TraceInverse(64**2 / 5), lambda Q: cp.tr_inv(sum(Q)) <= 64**2 / 5),
        (cs.CovarianceBall(centre, 2), lambda Q: cp.norm(sum(Q) - centre, "fro") <= 2),
    ):
        times = ratio(*(lambda x=x: base.subject_to(x).solve() for x in (written, built_in)), 3)
        report(f"a lambda, stated and solved, over {type(built_in).__name__}", times[0] / times[1], "<=", 1.2)
    (plain,) = rayleigh_problems((2, 64, 2, 2), 10, 1)
    ball = plain.subject_to(lambda Q: cp.norm(sum(Q), "fro") <= 4)
    ours, capped = proved_seconds(ball), proved_seconds(plain.subject_to(cs.PerAntennaPower(10 / 64)))
    report("(2, 64, 2, 2), a norm over per-antenna caps", ours / capped, "<=", 20, f"{ours:.3f} s")
    report(
        "its traced memory, MiB",
        peak_megabytes(lambda: plain.subject_to(*ball.constraints).solve()),
        "<=",
        500,
    )


def near_caps() -> None:
    for shape in (4, 64, 2, 2), (4, 256, 2, 2):
        (problem,) = rayleigh_problems(shape, 10, 1)
        for excess in 1.02, 1.024, 1.03:
            caps = cs.PerAntennaPower(10 * excess / shape[1])
            both, alone = (
                proved_seconds(x.subject_to(caps), 1) for x in (problem, problem.replace(power=None))
            )
            report(f"{shape}, caps of {excess} P over the caps alone", both / alone, "<=", 3, f"{both:.2f} s")


def warm_starts() -> None:
    problems = rayleigh_problems((4, 8, 2, 2), 10, 20)
    starts = cs.solve_many(problems)
    moved = [x.replace(channel=cs.perturb(x.channel, 1e-6, seed)) for seed, x in enumerate(problems)]
    assert all(x.solve("direct", init=start).status == "optimal" for x, start in zip(moved, starts))
    warm, cold = ratio(
        lambda: [x.solve("direct", init=start) for x, start in zip(moved, starts)],
        lambda: [x.solve("direct") for x in moved],
        15,
    )
    report("(4, 8, 2, 2) from a channel 0.1% away, over cold", warm / cold, "<=", 0.5, f"{50 * warm:.1f} ms")


def no_cliff() -> None:
    example, costs = cs.Problem(cs.examples.example3(), [0.15, 0.2, 0.65], 1), {}
    for shape in [(k, n, 2, 2) for k in (1, 2, 3, 4) for n in (1, 2, 3, 4, 8, 9)] + [
        (8, 4, 1, 1),
        (8, 8, 1, 1),
    ]:
        for snr_db in 0, 30:
            (problem,), power, n = rayleigh_problems(shape, snr_db, 1), cs.db(snr_db), shape[1]
            limits = {
                "a total power": [],
                "per-antenna caps": [cs.PerAntennaPower(0.9 * power / n)],
                "an interference limit": [cs.InterferenceLimit(np.ones(n), power / 10)],
                "a limit on one receiver": [cs.PerReceiverPower({0: power / 5})],
                "a floor": [cs.MinReceivedPower(np.ones(n), power * n / 2)],
            }
            for name, constraints in limits.items():
                limited = problem.subject_to(*constraints)
                costs.setdefault(name, []).append((seconds(limited.solve, 1), shape, snr_db, limited))
    for name, found in costs.items():
        dearest = sorted(found, key=lambda x: x[0])[-4:]
        cost, *where = max((np.divide(*ratio(x.solve, example.solve, 3)), *at) for _, *at, x in dearest)
        report(f"the dearest default solve() with {name}, over Example 3", cost, "<=", 2, str(where))


def limits() -> None:
    (problem,) = rayleigh_problems((4, 256, 2, 2), 10, 1)
    capped = problem.subject_to(cs.PerAntennaPower(0.04))
    cases = [
        capped,
        capped.replace(precoding="linear", artificial_noise=True),
        capped.replace(objective=cs.MaxMin()),
        capped.subject_to(cs.MinReceivedPower(np.ones(256), 768)),
        problem.subject_to(cs.CovarianceLimit(np.eye(256) / 25)),
        problem.subject_to(cs.CovarianceBall(np.eye(256) / 26, 1)),
        problem.replace(known_signal=True).subject_to(cs.TraceInverse(256**2 / 5)),
    ]
    # On a slow machine, a floor may not be reached in time. That too is an end.
    hurried = partial(cs.solve_many, method="direct", time_limit=1, errors="return")
    times = [seconds(partial(hurried, [x]), 1) for x in cases]
    report("256 antennas with time_limit=1, the longest", max(times), "<=", 2, str(np.round(times, 2)))
    (large,), times = rayleigh_problems((2, 1024, 2, 2), 10, 1), []
    for constraint in lambda Q: cp.lambda_max(sum(Q)) <= 4, lambda Q: cp.tr_inv(sum(Q)) <= 4e6:
        start = time.perf_counter()
        with suppress(cs.InvalidInputError):
            large.subject_to(constraint).solve("joint")
            raise AssertionError("it was not refused")
        times.append(time.perf_counter() - start)
    report("refusing a lambda at 1,024 antennas, seconds", max(times), "<=", 1, str(np.round(times, 2)))


def main() -> None:
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    for part in sensing, near_caps, warm_starts, no_cliff, limits:
        part()
