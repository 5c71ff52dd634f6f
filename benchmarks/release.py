"""Against the release at 37ee927. CVXSEC_RELEASE names the Python of an environment that has it installed.

The two take turns on each batch of the corpus, so that both meet the same noise.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import cvxsec as cs
from benchmarks.hardware import ON_STREET
from benchmarks.measure import rayleigh_problems, report, seconds
from benchmarks.references import on_street, overheard_in_doubt, street
from tests.hardware import KINDS, USUAL, array, drone, small_surface

# The search was tuned on seeds below 1,000.
FIRST_SEED = int(os.environ.get("CVXSEC_FIRST_SEED", "9000"))
TURNS = 3


def plane(seed: int) -> cs.Problem:
    nodes = [cs.Paths.random(6, 2, seed=[seed, k]) for k in range(4)]
    channel = cs.MovableChannel(nodes[:3], nodes[3:], antennas=4, region=[(0, 3), (0, 3)])
    return cs.Problem(channel, power=10, precoding="linear")


def in_doubt(seed: int, error: Callable) -> cs.Problem:
    surface = small_surface(seed)
    direct = cs.Channel(surface.direct.receivers, error(surface.direct.eavesdropper, 0.1))
    return cs.Problem(surface.replace(direct=direct), **USUAL)


def at_outage(seed: int, antennas: int, count: int, outage: float) -> cs.Problem:
    """The release estimates its rates from samples, so its values may be too high."""
    spy = cs.Fading(np.zeros(antennas), outage=outage)
    return cs.Problem(
        cs.Channel(cs.rayleigh(antennas, [1] * count, seed=seed)[0].receivers, spy), power=1000, **NOISE
    )


def usual(channel: Callable, **options: object) -> Callable:
    return lambda seed: cs.Problem(channel(seed), **USUAL | options)


def fixed(*size: object, **options: object) -> Callable:
    return lambda seed: cs.Problem(cs.rayleigh(*size, seed=seed)[0], **{"power": 100} | options)


NOISE = {"precoding": "linear", "artificial_noise": True}
# Each has a problem for any seed, and the number of draws.
FIXED = {
    "small proved draws": (lambda seed: rayleigh_problems((2, 4, 2, 2), 10, 1, seed)[0], 1000),
    "artificial noise": (fixed(4, [1] * 3, [2], **NOISE), 40),
    "MaxMin": (fixed(4, [1] * 3, [1, 1], objective=cs.MaxMin(), **NOISE), 20),
    "per-antenna caps": (fixed(8, [2] * 3, 2, constraints=[cs.PerAntennaPower(15)]), 20),
    "a ball": (overheard_in_doubt, 4),
}
# Each with how many times as fast as the release it should be.
LARGE = {
    "(16, 64, 4), linear": (fixed(64, [4] * 16, precoding="linear"), 1, 10),
    "(128, 256, 1), linear": (fixed(256, [1] * 128, precoding="linear"), 1, 10),
    "(128, 256, 1), dirty paper": (
        lambda seed: rayleigh_problems((128, 256, 1, None), 20, 1, seed)[0],
        1,
        10,
    ),
    "(8, 64, 1, 2), per-antenna caps": (
        fixed(64, [1] * 8, 2, constraints=[cs.PerAntennaPower(100 / 64)]),
        5,
        5,
    ),
    "64 access points": (
        fixed(
            256,
            [1] * 32,
            precoding="linear",
            power=None,
            constraints=[cs.GroupPower(np.arange(256).reshape(64, 4).tolist(), 1)],
        ),
        1,
        5,
    ),
}
LARGE |= {
    "an outage of 0.05": (lambda seed: at_outage(seed, 16, 4, 0.05), 2, 5),
    "an outage of 1e-4": (lambda seed: at_outage(seed, 4, 1, 1e-4), 1, 30),
}
HARDWARE = {name: (problem, 24) for name, (problem, _) in KINDS.items()} | {
    "passive": (usual(small_surface), 40),
    "passive, 2 bits": (usual(lambda seed: small_surface(seed, bits=2)), 24),
    "star, 2 bits": (usual(lambda seed: small_surface(seed, cs.Star(["receiver 1"]), bits=2)), 12),
    "active, max_gain": (usual(lambda seed: small_surface(seed, cs.Active(640, 1, 1.8))), 12),
    "movable on a plane": (plane, 12),
    "hybrid, 64 antennas": (usual(lambda seed: array(seed, 64), hybrid=cs.Hybrid(3)), 6),
    "partial, 64 antennas": (usual(lambda seed: array(seed, 64), hybrid=cs.Hybrid(4, "partial")), 8),
    "hybrid, 2 bits": (usual(array, hybrid=cs.Hybrid(2, bits=2)), 12),
    "passive on carriers": (
        usual(lambda seed: cs.rayleigh(4, [1, 1], 1, elements=16, carriers=8, seed=seed)[0], power=80),
        10,
    ),
    "passive with a ball": (lambda seed: in_doubt(seed, cs.Ball), 10),
    "passive with fading": (lambda seed: in_doubt(seed, cs.Fading), 6),
    "parametric": (usual(lambda seed: cs.ParametricChannel(drone, [seed % 7, 0], [(-60, 60)] * 2)), 2),
    "street": (lambda seed: on_street(street(seed)), 16),
    "street, 256 elements": (lambda seed: on_street(street(seed, 256)), 6),
    **{
        f"street, {name}": (lambda seed, x=x: on_street(street(seed).replace(kind=x)), 8)
        for name, x in ON_STREET.items()
    },
}


def measured(name: str) -> tuple[float, list[float]]:
    """Seconds a draw, and the values."""
    problem, draws, *_ = (FIXED | LARGE | HARDWARE)[name]
    problems, values = [problem(FIRST_SEED + 3 * i) for i in range(draws)], []
    taken = seconds(lambda: values.extend(x.value for x in cs.solve_many(problems, threads=1)), 1)
    return taken / draws, values


def compare(name: str, theirs: Callable[[str], tuple[float, list[float]]]) -> None:
    (old_time, old), (new_time, new) = map(min, zip(*((theirs(name), measured(name)) for _ in range(TURNS))))
    shares = np.divide(new, old)
    detail = (
        f"{1e3 * new_time:.3g} ms a draw; value {shares.mean():.4f} of theirs, least {shares.min():.4f}; "
        f"{np.sum(shares < 1 - 1e-4)} lower and {np.sum(shares > 1 + 1e-4)} higher of {len(shares)}"
    )
    target = 1 / LARGE[name][2] if name in LARGE else 1 if name in FIXED else 1.3
    report(f"{name}, time over the release's", new_time / old_time, "<=", target, detail)


def main(names: tuple[str, ...] = (*FIXED, *LARGE, *HARDWARE)) -> None:
    if not (python := os.environ.get("CVXSEC_RELEASE")):
        print("       skipped: set CVXSEC_RELEASE (see benchmarks/release.py)")
        return
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    # From a folder that holds no cvxsec, the other Python imports its own.
    with tempfile.TemporaryDirectory() as folder:
        for package in "benchmarks", "tests":
            Path(folder, package).symlink_to(Path(__file__).resolve().parents[1] / package)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(
            [python, "-m", "benchmarks.release"], cwd=folder, text=True, **pipes
        ) as release:

            def theirs(name: str) -> tuple[float, list[float]]:
                print(name, file=release.stdin, flush=True)
                return tuple(json.loads(release.stdout.readline()))

            for name in names:
                compare(name, theirs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    for line in sys.stdin:
        print(json.dumps(measured(line.strip())), flush=True)
