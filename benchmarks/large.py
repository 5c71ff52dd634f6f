"""Large systems against WMMSE on the Gram matrix, and the cost of the import."""

import subprocess
import sys
from functools import partial

import numpy as np

import cvxsec as cs
from benchmarks.measure import ratio, rayleigh_problems, report, seconds
from benchmarks.wmmse import TOLERANCE


def wmmse_on_gram(problem: cs.Problem) -> float:
    """For one-antenna receivers, from regularised zero forcing. The beams are H^H X, for a K x K matrix X."""
    H, weights, power = np.concatenate(problem.channel.receivers), problem.weights, problem.power
    gram, value = H @ H.conj().T, 0.0
    X = np.linalg.inv(gram + len(H) / power * np.eye(len(H)))
    while True:
        heard = gram @ X
        heard *= np.sqrt(power / np.vdot(X, heard).real)
        filters = heard.diagonal() / (1 + (abs(heard) ** 2).sum(axis=1))
        gains = 1 / (1 - (filters.conj() * heard.diagonal()).real)
        before, value = value, weights @ np.log(gains)
        if value - before < TOLERANCE * value:
            return value
        loads = weights * gains * abs(filters) ** 2
        X = np.linalg.solve(
            loads[:, None] * gram + loads.sum() / power * np.eye(len(H)), np.diag(weights * gains * filters)
        )


def against_wmmse() -> None:
    for count in 16, 32, 64, 128:
        (problem,) = rayleigh_problems((count, 2 * count, 1, None), 20, 1, seed=77)
        problem = problem.replace(precoding="linear")
        for starts, target in (1, 2), (None, 1):
            ours, theirs = ratio(partial(problem.solve, starts=starts), partial(wmmse_on_gram, problem))
            share = problem.solve(starts=starts).value / wmmse_on_gram(problem)
            detail = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.1f}; {share:.5f} of its rate"
            report(
                f"{count, 2 * count}, {starts=}, times faster than WMMSE", theirs / ours, ">=", target, detail
            )
    (problem,) = rayleigh_problems((128, 256, 1, None), 20, 1, seed=77)
    print(
        f"       dirty-paper coding at (128, 256): {seconds(problem.solve):.2f} s, {problem.solve().status}"
    )


def _import_seconds(name: str) -> float:
    code = f"import time; start = time.process_time(); import {name}; print(time.process_time() - start)"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))


def main() -> None:
    against_wmmse()
    report("import, over CVXPY's", _import_seconds("cvxsec") / _import_seconds("cvxpy"), "<=", 1.3)
