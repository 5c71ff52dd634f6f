"""Against the release at 39032ce. CVXSEC_RELEASE names the Python of an environment that has it installed."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import cvxsec as cs
from benchmarks.measure import rayleigh_problems, report, seconds
from benchmarks.references import on_street, overheard_in_doubt, street


def with_noise(size: tuple, snr_db: float, draws: int, **options: object) -> list[cs.Problem]:
    weights = None if options else np.linspace(1, 0.5, len(size[1]))
    return [
        cs.Problem(channel, weights, cs.db(snr_db), precoding="linear", artificial_noise=True, **options)
        for channel in cs.rayleigh(*size, draws=draws, seed=7)
    ]


def max_min(receivers: int) -> list[cs.Problem]:
    return [cs.Problem(cs.rayleigh(8, [1] * receivers, 1)[0], power=10, objective=cs.MaxMin())]


def work() -> dict[str, tuple[list[cs.Problem], float]]:
    """Each batch, and how many times faster than the release it should be."""
    capped = [p.subject_to(cs.PerAntennaPower(100 / 64)) for p in rayleigh_problems((8, 64, 1, 2), 20, 3)]
    return {
        "4, [1]x3, [2] at 30 dB": (with_noise((4, [1] * 3, [2]), 30, 30), 30),
        "6, [1]x3, [1, 1, 1] at 20 dB": (with_noise((6, [1] * 3, [1, 1, 1]), 20, 30), 30),
        "8, [2]x4, [2, 2] at 20 dB": (with_noise((8, [2] * 4, [2, 2]), 20, 4), 30),
        "MaxMin on 4, [1]x3, [1, 1]": (with_noise((4, [1] * 3, [1, 1]), 20, 30, objective=cs.MaxMin()), 30),
        "(8, 64, 1, 2) with caps": (capped, 10),
        "street, 32 elements": ([on_street(street(seed)) for seed in range(5000, 5012)], 40),
        "street, 100 elements": ([on_street(street(seed, 100)) for seed in range(5000, 5008)], 40),
        "8, [1]x3, a ball": ([overheard_in_doubt(seed) for seed in range(11, 15)], 10),
        "8, [1]x3, an outage": ([overheard_in_doubt(seed, 0.05) for seed in range(11, 15)], 20),
        # The release does not finish 30.
        "MaxMin, 30 receivers against 3": (max_min(3 if __name__ == "__main__" else 30), 0.1),
    }


def measured(problems: list[cs.Problem]) -> tuple[float, list[float]]:
    """Seconds a draw, and the values."""
    values: list[float] = []
    taken = seconds(lambda: values.extend(x.value for x in cs.solve_many(problems)), 2)
    return taken / len(problems), values[: len(problems)]


def main() -> None:
    if not (python := os.environ.get("CVXSEC_RELEASE")):
        print("       skipped: set CVXSEC_RELEASE (see benchmarks/release.py)")
        return
    # From a folder that holds the benchmarks alone, the other Python imports its own cvxsec.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "benchmarks").symlink_to(Path(__file__).parent.resolve())
        for name, (problems, target) in work().items():
            command = [python, "-m", "benchmarks.release", name]
            theirs, values = json.loads(subprocess.check_output(command, cwd=folder))
            ours, own = measured(problems)
            detail = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f}"
            if target > 1:
                detail += f"; least value over theirs {np.min(np.divide(own, values)):.6f}"
            report(f"{name}, times faster than the release", theirs / ours, ">=", target, detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    print(json.dumps(measured(work()[sys.argv[1]][0])))
