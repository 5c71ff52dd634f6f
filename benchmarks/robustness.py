"""How often the bound proves the answer, on awkward random problems from -40 to 80 dB."""

import time
import warnings

import numpy as np

import cvxsec as cs
from benchmarks.measure import report


def awkward_problem(seed: int, snr_db: float) -> cs.Problem:
    """K 1 to 6, n_t 1 to 8, n_k 1 to 3 and n_e 1 to 4, with a mix of limits, weights and degeneracies."""
    rng = np.random.default_rng(seed)

    def gaussian(rows: int, columns: int) -> np.ndarray:
        return rng.normal(size=(rows, 2 * columns)).view(complex) / np.sqrt(2)

    count, antennas = rng.integers(1, 7), rng.integers(1, 9)
    matrices = [gaussian(rng.integers(1, 4), antennas) for _ in range(count)] + [
        gaussian(rng.integers(1, 5), antennas)
    ]
    kind = rng.integers(5)
    if kind == 0:  # near-parallel
        for k in rng.choice(np.arange(1, count + 1), rng.integers(1, count + 1), replace=False):
            rows = len(matrices[k])
            matrices[k] = (
                matrices[0][np.arange(rows) % len(matrices[0])] + 10 ** rng.uniform(-4, -1) * matrices[k]
            )
    elif kind == 1:  # rank-deficient
        matrices = [gaussian(len(m), 1) @ m[:1] if rng.random() < 0.6 else m for m in matrices]
    elif kind == 2:  # gains 40 dB apart
        matrices = [m * 10 ** rng.choice([-1.0, 0.0, 1.0]) for m in matrices]
    weights = [rng.uniform(0.05, 1, count), np.ones(count), rng.integers(0, 3, count)][rng.integers(3)]
    weights[0] += not weights.any()
    power, limits = cs.db(snr_db), rng.integers(4)
    constraints = []
    if limits in (1, 3):
        constraints.append(
            cs.PerAntennaPower(
                power / antennas * (rng.uniform(0.3, 2, antennas) if rng.random() < 0.6 else 1)
            )
        )
    if limits in (2, 3):
        constraints.append(
            cs.InterferenceLimit(gaussian(rng.integers(1, 3), antennas), power * 10 ** rng.uniform(-3, 0))
        )
    return cs.Problem(cs.Channel(matrices[:-1], matrices[-1]), weights, power, constraints)


def main(levels: tuple[int, ...] = (-40, -20, 0, 10, 20, 30, 40, 50, 60, 80)) -> None:
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    for snr_db in levels:
        count = 1000 if snr_db <= 60 else 200
        problems, start = [awkward_problem(seed, snr_db) for seed in range(count)], time.perf_counter()
        solutions = cs.solve_many(problems)
        elapsed = time.perf_counter() - start
        statuses = np.array([str(solution.status) for solution in solutions])
        gaps = np.array(
            [s.gap / s.weighted_sum_rate if s.weighted_sum_rate > 0 else s.gap for s in solutions]
        )
        shares = ", ".join(
            f"{name} {np.mean(statuses == name):.1%}" for name in ("optimal", "converged", "stopped")
        )
        print(
            f"       {snr_db} dB: {shares}; gap below 1e-5 on {np.mean(gaps < 1e-5):.1%}; {elapsed:.0f} s",
            flush=True,
        )
        if snr_db <= 40:
            report(f"share optimal at {snr_db} dB", np.mean(statuses == "optimal"), ">=", 0.99)
        if snr_db <= 60:
            report(f"bounds beaten at {snr_db} dB", bounds_beaten(problems, solutions), "<=", 0)


def bounds_beaten(problems: list[cs.Problem], solutions: list[cs.Solution]) -> int:
    """How often a bound taken after a few steps is below the final value, recomputed from the covariances."""
    early = cs.solve_many(problems, max_iter=12)
    values = [
        p.weights @ cs.secrecy_rates(p.channel, s.covariances, s.order) for p, s in zip(problems, solutions)
    ]
    return sum(
        min(a.upper_bound, b.upper_bound) < value * (1 - 1e-7) - 1e-12
        for a, b, value in zip(early, solutions, values)
    )
