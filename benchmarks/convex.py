"""BSMM against the usual code, and the joint step against the SNR and the size."""

import time
import warnings
from functools import partial
from unittest.mock import patch

import cvxpy as cp
import numpy as np

import cvxsec as cs
from benchmarks.measure import peak_megabytes, rayleigh_problems, report, seconds
from benchmarks.rivals import usual_seconds
from cvxsec.methods import controller


def bsmm() -> None:
    problem = cs.Problem(cs.examples.example1(), [0.5, 0.5], 1)
    for solver in "clarabel", "scs":
        solve = partial(problem.solve, "bsmm", solver, polish=False)
        ours, solves = seconds(solve), solve().history[-1].convex_solves
        report(
            f"Example 1, BSMM on {solver}, times faster than usual",
            usual_seconds() / ours,
            ">=",
            10,
            f"{ours:.2f} s, {solves} solves",
        )
    (slow,) = rayleigh_problems((4, 3, 2, 4), 60, 1)
    few, many = (partial(slow.solve, "bsmm", polish=False, max_iter=count) for count in (15, 150))
    assert len(many().history) == 150
    less, more = peak_megabytes(few), peak_megabytes(many)
    report("peak memory of 150 sweeps over 15", more / less, "<=", 1.1, f"{more:.1f} MiB")


def limits(name: str, power: float) -> object:
    if name == "caps":
        return cs.PerAntennaPower(power / 4)
    return lambda Q: cp.norm(sum(Q) - power * np.eye(4) / 4, "fro") <= 0.3 * power


def joint(draws: int = 3) -> None:
    for name in "caps", "ball":
        for snr_db in 0, 10, 20, 30:
            problems = [
                p.subject_to(limits(name, p.power)) for p in rayleigh_problems((3, 4, 2, 2), snr_db, draws)
            ]
            polished, start = [problem.solve() for problem in problems], time.perf_counter()
            alone = [problem.solve("joint", polish=False) for problem in problems]
            elapsed = (time.perf_counter() - start) / draws
            errors = [1 - a.weighted_sum_rate / b.weighted_sum_rate for a, b in zip(alone, polished)]
            steps = np.mean([len(solution.history) for solution in alone])
            statuses = ", ".join(solution.status for solution in alone)
            print(
                f"       {name} at {snr_db} dB: {steps:.0f} steps, {elapsed:.1f} s, "
                f"worst error {max(errors):.0e}; {statuses}"
            )
            overclaimed = sum(error > 1.1e-6 and s.status != "stopped" for error, s in zip(errors, alone))
            report(f"{name} at {snr_db} dB, short without saying so", overclaimed, "<=", 0)
            if snr_db <= 10:
                report(f"{name} at {snr_db} dB, relative error", max(errors), "<=", 1e-4)
            else:
                beaten = max(-min(errors), *(restart_gain(s) for s in polished))
                report(f"{name} at {snr_db} dB, default solve() below the best known", beaten, "<=", 1e-5)
            if snr_db == 10:
                with patch.object(controller, "run_joint", partial(controller.run_joint, extrapolate=False)):
                    plain = np.mean(
                        [len(problem.solve("joint", polish=False).history) for problem in problems]
                    )
                report(
                    f"{name} at 10 dB, steps without extrapolation over with",
                    plain / steps,
                    ">=",
                    2,
                    f"{plain:.0f} steps",
                )


def restart_gain(solution: cs.Solution) -> float:
    """The proved gap; without a proof, what three random starts gain. Both are relative."""
    if solution.status == "optimal":
        return solution.gap / solution.upper_bound
    problem, factors = solution.problem, np.random.default_rng(0).normal(size=(3, 3, 4, 4)).view(complex)
    starts = factors @ factors.conj().swapaxes(2, 3) * problem.power / 48
    return (
        max(problem.solve(init=start).weighted_sum_rate for start in starts) / solution.weighted_sum_rate - 1
    )


def main() -> None:
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    bsmm()
    joint()
