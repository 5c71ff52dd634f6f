"""The models beyond the paper: against WMMSE, against random starts, and on awkward problems."""

import os
import time
import warnings
from functools import partial

import numpy as np

import cvxsec as cs
from benchmarks.measure import rayleigh_problems, report, seconds
from benchmarks.references import DRAWN, drawn
from benchmarks.robustness import awkward_problem
from benchmarks.wmmse import wmmse

MODELS = [("dpc", "joint"), ("linear", "joint"), ("linear", "others_as_noise"), ("linear", "others_known")]


def reference_values() -> None:
    cases = [(drawn(*case[:-1], physical), case[-1]) for case in DRAWN for physical in (False, True)]
    start = time.perf_counter()
    worst = max(abs(problem.solve().value - value) for problem, value in cases)
    report(
        "best known values, worst error",
        worst,
        "<=",
        2e-6,
        f"{(time.perf_counter() - start) / len(cases):.2f} s each",
    )


def against_wmmse(levels: tuple[int, ...] = (10, 20, 30), draws: int = 100) -> None:
    for snr_db in levels:
        for shape in (4, 4, 1), (4, 8, 2), (8, 64, 2):
            problems = [
                p.replace(precoding="linear") for p in rayleigh_problems((*shape, None), snr_db, draws)
            ]
            theirs, steps = wmmse(problems)
            ours, single = (np.array([s.value for s in cs.solve_many(problems, starts=n)]) for n in (None, 1))
            together, default, first = (
                1e3 * seconds(work, 2) / draws
                for work in (
                    partial(wmmse, problems),
                    partial(cs.solve_many, problems),
                    partial(cs.solve_many, problems, starts=1),
                )
            )
            as_good = np.mean(ours >= theirs * (1 - 1e-9))
            print(
                f"       {shape} at {snr_db} dB, ms a draw: WMMSE {together:.2f} "
                f"({steps.mean():.0f} steps), "
                f"default {default:.2f}, starts=1 {first:.2f}. As good on "
                f"{as_good:.0%}; mean gain {np.mean(ours / theirs - 1):.2%}, starts=1 "
                f"{np.mean(single / theirs - 1):.2%}"
            )
            report(f"{shape}, starts=1, times faster", together / first, ">=", 5 if snr_db == 30 else 1)
            if snr_db == 30:
                report(f"{shape}, share as good as WMMSE", as_good, ">=", 0.99)
                report(f"{shape}, default, times faster", together / default, ">=", 1)


def random_problem(seed: int) -> cs.Problem:
    """K 2 to 8, n_t 2 to 8, 1 or 2 antennas a node, 0 to 3 eavesdroppers, 0 to 30 dB, any new model."""
    rng = np.random.default_rng(seed)
    count, listeners = rng.integers(2, 9), rng.integers(4)
    sizes = [rng.integers(1, 3, number).tolist() for number in (count, listeners)]
    (channel,) = cs.rayleigh(rng.integers(2, 9), *sizes, seed=seed)
    precoding, leakage = MODELS[
        rng.choice(4, p=[0.1, 0.5, 0.2, 0.2]) if listeners > 1 else rng.choice([1, 1, 2, 3])
    ]
    options = {
        "precoding": precoding,
        "leakage": leakage,
        "artificial_noise": bool(listeners and rng.random() < 0.5),
    }
    return cs.Problem(channel, rng.uniform(0.5, 1, count), cs.db(rng.uniform(0, 30)), **options)


def against_many_starts(first: int = 7000, count: int = 300) -> None:
    """The search was tuned on seeds below 6,000."""
    problems, start = [random_problem(first + seed) for seed in range(count)], time.process_time()
    ours = np.array([solution.value for solution in cs.solve_many(problems, threads=1)])
    detail = f"{1e3 * (time.process_time() - start) / count:.0f} ms a problem"
    best = np.array([solution.value for solution in cs.solve_many(problems, starts=200, seed=1)])
    report(
        "share within 1e-4 of the best of 200 starts", np.mean(ours >= best * (1 - 1e-4)), ">=", 0.99, detail
    )
    report(
        "worst shortfall", np.max(1 - ours / np.maximum(best, 1e-300), where=best > 0, initial=0), "<=", 0.01
    )
    listened = [p for p in problems if p.channel.eavesdroppers]
    noise, none = (
        np.array([s.value for s in cs.solve_many(p.replace(artificial_noise=x) for p in listened)])
        for x in (True, False)
    )
    loss = np.max(1 - noise / np.maximum(none, 1e-300), where=none > 0, initial=0)
    report("worst loss of artificial noise to none", loss, "<=", 1e-3)


def awkward_model(seed: int) -> cs.Problem:
    """An awkward problem of the paper's from -20 to 50 dB, in a new model, with 0 to 3 eavesdroppers."""
    rng = np.random.default_rng([seed, 1])
    base = awkward_problem(seed, rng.uniform(-20, 50))
    G, first = base.channel.eavesdropper, base.channel.receivers[0]
    others = [
        rng.normal(size=(rng.integers(1, 3), 2 * G.shape[1])).view(complex),
        G if rng.random() < 0.5 else first,
    ]
    channel = cs.Channel(base.channel.receivers, eavesdroppers=[G, *others][: rng.integers(4)])
    precoding, leakage = MODELS[rng.integers(4)]
    options = {"artificial_noise": bool(rng.random() < 0.5), "streams": 1 if rng.random() < 0.2 else None}
    return base.replace(channel=channel, precoding=precoding, leakage=leakage, **options)


def awkward(count: int = 1000) -> None:
    problems, start = [awkward_model(seed) for seed in range(count)], time.perf_counter()
    outcomes = cs.solve_many(problems, errors="return")
    solutions, detail = (
        [x for x in outcomes if isinstance(x, cs.Solution)],
        f"{time.perf_counter() - start:.0f} s",
    )
    report("awkward problems, errors", count - len(solutions), "<=", 0, detail)
    report(
        "awkward problems, infeasible", sum(not s.problem.evaluate(s).feasible for s in solutions), "<=", 0
    )
    report("awkward problems, negative rates", sum(not s.achievable for s in solutions), "<=", 0)
    report("awkward problems, share stopped", np.mean([s.status == "stopped" for s in solutions]), "<=", 0.01)


def interference_problem(gains: np.ndarray) -> cs.Problem:
    """Receiver k hears transmitter j with the power gain gains[k, j]."""
    limits = [cs.ServedBy({k: [k] for k in range(len(gains))}), cs.PerAntennaPower(1)]
    return cs.Problem(cs.Channel(list(np.sqrt(gains)), noise=0.01), constraints=limits, precoding="linear")


def interference_channel() -> None:
    if not (path := os.environ.get("CVXSEC_INTERFERENCE")):
        print("       the interference channel is skipped: set CVXSEC_INTERFERENCE (see docs/performance.md)")
        return
    data = np.load(path)
    for count in 4, 8, 20:
        start = time.perf_counter()
        bits = np.array(
            [interference_problem(x[:count, :count]).solve().rates_bits.sum() for x in data["gains"]]
        )
        detail = f"mean {bits.mean():.4f} bits, {(time.perf_counter() - start) / len(bits):.2f} s a draw"
        reached = np.mean(bits >= data[f"optimum_bits_{count}"] - 0.001)
        report(
            f"interference channel of {count}, share at the published optimum", reached, ">=", 0.95, detail
        )


def main() -> None:
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    reference_values()
    against_wmmse()
    interference_channel()
    against_many_starts()
    awkward()
