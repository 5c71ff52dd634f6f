"""The speed of the direct method, with the bound included."""

import os
from functools import partial

import numpy as np

import cvxsec as cs
from benchmarks.measure import rayleigh_problems, report, seconds, working_megabytes
from benchmarks.rivals import lbfgs, usual_seconds


def against_lbfgs(name: str, problems: list[cs.Problem], target: float, sample: int = 30) -> None:
    """The same accuracy means our proved gap, or 1e-9 relative if that is less strict."""
    solutions = cs.solve_many(problems)
    assert all(solution.status == "optimal" for solution in solutions)
    ours = seconds(lambda: cs.solve_many(problems)) / len(problems)
    pairs = list(zip(problems, solutions))[:sample]

    def theirs(accuracy: float) -> float:
        goals = [(p, s.weighted_sum_rate - max(s.gap, accuracy * s.weighted_sum_rate)) for p, s in pairs]
        return seconds(lambda: [lbfgs(*goal) for goal in goals], 2) / len(goals)

    same, loose = theirs(1e-9), theirs(1e-6)
    detail = (
        f"{1e3 * ours:.2f} ms against {1e3 * same:.1f} ms; {loose / ours:.1f} times if it may stop at 1e-6"
    )
    report(f"{name}, times faster than L-BFGS-B", same / ours, ">=", target, detail)


def direct_seconds(problems: list[cs.Problem]) -> float:
    assert all(problem.solve("direct").status == "optimal" for problem in problems)
    return seconds(lambda: [problem.solve("direct") for problem in problems]) / len(problems)


def rivals() -> None:
    against_lbfgs("1,000 of (2, 4, 2, 2) at 10 dB", rayleigh_problems((2, 4, 2, 2), 10, 1000), 50)
    against_lbfgs("1,000 of (3, 4, 2, 2) at 20 dB", rayleigh_problems((3, 4, 2, 2), 20, 1000), 100)
    against_lbfgs("(8, 64, 2, 4) at 10 dB", rayleigh_problems((8, 64, 2, 4), 10, 1), 15)
    if path := os.environ.get("CVXSEC_FIBRE"):
        fibre = cs.load_channel(path, receivers="matrix_bob", eavesdropper="matrix_eve")
        against_lbfgs("the 55 x 55 fibre", [cs.Problem(fibre, power=100)], 1)
    else:
        print("       the fibre is skipped: set CVXSEC_FIBRE to mmf-measurement.mat of klb2/mmf-physec")


def scaling() -> None:
    few, many = (direct_seconds(rayleigh_problems((4, n, 2, 2), 10, 10)) for n in (32, 256))
    report("(4, n_t, 2, 2), cost of 256 antennas over 32", many / few, "<=", 2, f"{1e3 * many:.1f} ms")
    total = rayleigh_problems((8, 64, 1, 2), 20, 3)
    plain, capped = (
        direct_seconds(total),
        direct_seconds([p.subject_to(cs.PerAntennaPower(100 / 64)) for p in total]),
    )
    report(
        "(8, 64, 1, 2) at 20 dB, per-antenna over total power",
        capped / plain,
        "<=",
        20,
        f"{1e3 * capped:.0f} ms",
    )
    for shape in (2, 4, 2, 2), (3, 4, 2, 2):
        low, high = (
            np.mean([seconds(p.solve, 1) for p in rayleigh_problems(shape, snr, 5)]) for snr in (0, 30)
        )
        report(f"{shape}, default solve() at 30 dB over 0 dB", high / low, "<=", 3, f"{high:.2f} s")
    problems = rayleigh_problems((2, 4, 2, 2), 10, 10_000)
    small, large = partial(cs.solve_many, problems[:1000]), partial(cs.solve_many, problems)
    # Ten short runs in a row meet as much of the machine's noise as one long one.
    ratio = 10 * seconds(large) / seconds(lambda: [small() for _ in range(10)])
    report("time of 10,000 draws over 1,000", ratio, "<=", 11)
    less, more = working_megabytes(small), working_megabytes(large)
    report("working memory of 10,000 draws over 1,000", more / less, "<=", 1.05, f"{more:.1f} MiB")


def main() -> None:
    ours = direct_seconds([cs.Problem(cs.examples.example1(), [0.5, 0.5], 1)] * 20)
    report(
        "Example 1, direct, times faster than usual",
        usual_seconds() / ours,
        ">=",
        1000,
        f"{1e3 * ours:.2f} ms",
    )
    rivals()
    scaling()
