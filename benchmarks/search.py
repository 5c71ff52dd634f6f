"""The default search on hard problems, against independent methods and against special cases."""

import os
import time
import warnings
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution

import cvxsec as cs
from benchmarks.measure import report
from benchmarks.on_powers import at_full_power

# The search was tuned on seeds below 10,000.
FIRST_SEED = int(os.environ.get("CVXSEC_FIRST_SEED", "70000"))


def compare(name: str, problems: list[cs.Problem], rival: Callable[[cs.Problem], float]) -> None:
    began = time.process_time()
    ours, between = np.array([x.value for x in cs.solve_many(problems)]), time.process_time()
    shares = ours / list(map(rival, problems))
    times = np.diff([began, between, time.process_time()]) / len(problems)
    detail = f"least {shares.min():.4f}; lower on {np.sum(shares < 0.999)} of {len(shares)}"
    detail += f"; {times[0]:.3f} s against {times[1]:.2f}"
    report(f"{name}, mean rate over the rival's", shares.mean(), ">=", 1, detail)


def from_random_starts(problem: cs.Problem) -> float:
    return max(at_full_power(problem, seed=seed) for seed in (None, *range(49)))


def crowded() -> None:
    for antennas, count, snr_db in (4, 8, 30), (3, 6, 50), (12, 12, 30):
        channels = cs.rayleigh(antennas, [1] * count, 1, draws=10, seed=FIRST_SEED)
        model = {"precoding": "linear", "leakage": "others_as_noise", "artificial_noise": True}
        problems = [cs.Problem(x, np.linspace(1, 0.5, count), cs.db(snr_db), **model) for x in channels]
        compare(f"{count} receivers on {antennas} antennas at {snr_db} dB", problems, from_random_starts)


def by_evolution(problem: cs.Problem) -> float:
    """Differential evolution of the places, under zero forcing. The beams are then designed for them."""
    channel, power = problem.channel, problem.power
    paths, count = [*channel.receivers, *channel.eavesdroppers], channel.n_transmit

    def loss(x: np.ndarray) -> np.ndarray:
        places = x.T.reshape(-1, count, 2)
        F = np.hstack([node.gains @ np.exp(2j * np.pi * node.directions @ places.mT) for node in paths])
        costs = (
            np.linalg.inv(F @ F.conj().mT + 1e-9 * np.eye(len(paths))).diagonal(axis1=1, axis2=2).real[:, :-1]
        )
        gaps = np.linalg.norm(places[:, None] - places[:, :, None], axis=-1) + np.eye(count)
        return 100 * np.maximum(0.501 - gaps, 0).sum(axis=(1, 2)) - np.log1p(
            power / costs.shape[1] / costs
        ).sum(axis=1)

    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "maxiter": 1500}
    found = differential_evolution(loss, np.tile(channel.region, (count, 1)), rng=0, **options)
    return problem.replace(channel=channel.at(found.x.reshape(count, 2))).solve().value


def on_a_plane() -> None:
    nodes = ([cs.Paths.random(4, 2, seed=[FIRST_SEED + i, k]) for k in range(6)] for i in range(8))
    channels = (cs.MovableChannel(x[:5], x[5:], antennas=6, region=[(0, 3)] * 2) for x in nodes)
    problems = [cs.Problem(x, power=100, precoding="linear", leakage="others_known") for x in channels]
    compare("six antennas on a plane", problems, by_evolution)


def pair(seed: int) -> tuple[str, cs.Problem, cs.Problem]:
    """A scheme and its special case. Most have more receivers than their antennas can keep apart."""
    rng = np.random.default_rng(seed)
    antennas, count, height = rng.integers(2, 5), rng.integers(2, 6), rng.integers(1, 3)
    (surface,) = cs.rayleigh(antennas, [1] * count, height, elements=4, seed=seed)
    weights, power = rng.uniform(0.5, 1, count), cs.db(rng.uniform(0, 50))
    plain = cs.Problem(surface.direct, weights, power, precoding="linear")
    array = plain.replace(channel=cs.rayleigh(8, [1] * count, height, seed=seed)[0])
    matrices = plain.replace(channel=cs.rayleigh(antennas, [2] * count, height, seed=seed)[0])
    paths = [cs.Paths.random(4, seed=[seed, k]) for k in range(count + 1)]

    def on(**changes: object) -> cs.Problem:
        return plain.replace(channel=surface.replace(**changes))

    def moving(spacing: float) -> cs.Problem:
        return plain.replace(
            channel=cs.MovableChannel(
                paths[1:], paths[:1], antennas=antennas, region=[(0, 3)], spacing=spacing
            )
        )

    pairs = {
        "artificial noise, none": lambda: (matrices.replace(artificial_noise=True), matrices),
        "any streams, one": lambda: (matrices, matrices.replace(streams=1)),
        "rate splitting, linear": lambda: (on().replace(precoding="rate_splitting"), on()),
        "two bits of a hybrid array, one": lambda: (
            array.replace(hybrid=cs.Hybrid(2, bits=x)) for x in (2, 1)
        ),
        "fully connected, partly": lambda: (
            array.replace(hybrid=cs.Hybrid(2, x)) for x in ("full", "partial")
        ),
        "any phases, two bits": lambda: (on(), on(bits=2)),
        "active surface, none": lambda: (on(kind=cs.Active(power, 1)), plain),
        "beyond-diagonal, diagonal": lambda: (on(kind=cs.BeyondDiagonal(2)), on()),
        "STAR, coupled": lambda: (on(kind=cs.Star(["receiver 0"], coupled=x)) for x in (False, True)),
        "a smaller spacing, a larger": lambda: (moving(0.25), moving(0.5)),
    }
    name = list(pairs)[seed % len(pairs)]
    return name, *pairs[name]()


def special_cases(count: int = int(os.environ.get("CVXSEC_PAIRS", "1000"))) -> None:
    losses = defaultdict(list)
    for name, *problems in map(pair, range(FIRST_SEED, FIRST_SEED + count)):
        wider, narrower = (x.value for x in cs.solve_many(problems))
        losses[name].append(1 - wider / narrower if narrower > 1e-9 else 0)
    for name, own in losses.items():
        lost = np.flatnonzero(np.array(own) > 1e-3)
        report(f"{name}: losses of 0.1%", len(lost), "<=", 0, f"of {len(own)}; the worst is {max(own):.2%}")


def main() -> None:
    warnings.simplefilter("ignore")
    crowded()
    on_a_plane()
    special_cases()
