"""Goals and limits in the algebra: their values, and their cost beside the plain problem."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import cvxsec as cs
from benchmarks.measure import ratio, report
from benchmarks.references import least_power_program, other_quantities

# The search was tuned on seeds below 5,000.
FRESH_SEED = 9000
LINEAR = {"precoding": "linear", "leakage": "others_as_noise"}


def known_values() -> None:
    listed = [x for physical in (False, True) for x in other_quantities(physical).values()]
    report("known values, worst shortfall", max(1 - x.solve().value / y for x, y in listed), "<=", 1e-4)
    if not (path := os.environ.get("CVXSEC_MAX_MIN")):
        return
    data = np.load(path)
    for precoding in "linear", "rate_splitting":
        model: dict[str, Any] = {"precoding": precoding, "objective": cs.MaxMin()}
        problems = [
            cs.Problem(cs.Channel(list(H)), None, cs.db(x), **model)
            for x in data["snr_db"].ravel()
            for H in data["H"]
        ]
        means = np.reshape([x.value for x in cs.solve_many(problems)], (-1, len(data["H"]))).mean(axis=1)
        gains = means / np.log(2) - data[f"{precoding}_bits"].ravel()
        report(
            f"published max-min means, {precoding}, least gain in bits",
            gains.min(),
            ">=",
            -1e-5,
            str(gains.round(5)),
        )


def least_power() -> None:
    for antennas, count in (4, 3), (8, 6), (16, 8):
        channels = cs.rayleigh(antennas, [1] * count, draws=100, seed=FRESH_SEED)

        def ours(channels: list[Any] = channels) -> list[Any]:
            floors = cs.MinSINR(10)
            return cs.solve_many(
                cs.Problem(x, None, None, floors, precoding="linear", objective=cs.MinPower())
                for x in channels
            )

        def theirs(channels: list[Any] = channels) -> list[float]:
            return [least_power_program(np.vstack(x.receivers), 10).solve("CLARABEL") ** 2 for x in channels]

        found, name, times = ours(), f"least power ({antennas}, [1]x{count})", ratio(ours, theirs, 2)
        error = max(abs(x.value / y - 1) for x, y in zip(found, theirs()))
        report(f"{name}, worst difference", error, "<=", 1e-6)
        report(f"{name}, optimal of 100", sum(x.status == "optimal" for x in found), ">=", 100)
        report(
            f"{name}, times faster than Clarabel",
            times[1] / times[0],
            ">=",
            20,
            f"{10 * times[0]:.2f} ms a draw",
        )


def solved(channels: list[Any], arguments: Callable[[], dict[str, Any]], power: float = 100) -> list[Any]:
    return cs.solve_many((cs.Problem(x, power=power, **arguments()) for x in channels), errors="return")


def own_objectives() -> None:
    channels = cs.rayleigh(4, [1, 1, 1], 1, draws=100, seed=FRESH_SEED)
    functions = {
        None: lambda s: sum(s.rates),
        cs.MaxMin(): lambda s: cs.minimum(s.rates),
        cs.ProportionalFair(): lambda s: sum(cs.log(x) for x in s.rates),
        cs.EnergyEfficiency(5): lambda s: sum(s.rates) / (s.power() + 5),
    }
    for model in {}, LINEAR:
        for objective, function in functions.items():
            jobs = [
                partial(solved, channels, lambda own=own, model=model: model | {"objective": own})
                for own in (cs.Maximize(function), objective)
            ]
            times, name = ratio(*jobs, 2), f"{objective or 'sum rate'}, {model.get('precoding', 'dpc')}"
            error = max(abs(x.value - y.value) for x, y in zip(*(job() for job in jobs)))
            report(
                f"{name}: by Maximize over built in",
                times[0] / times[1],
                "<=",
                2,
                f"values {error:.0e} apart",
            )


def built_ins() -> None:
    drawn = cs.rayleigh(4, [1, 1, 1], [1, 1, 2], draws=60, seed=FRESH_SEED)
    channels = [
        cs.Channel(
            x.receivers,
            x.eavesdroppers[0],
            listeners={"one": 0.1 * x.eavesdroppers[1], "two": 0.1 * x.eavesdroppers[2]},
        )
        for x in drawn
    ]
    features = {
        "MinSINR": {"constraints": cs.MinSINR(3)},
        "EavesdropperSINR": {"constraints": cs.EavesdropperSINR(0.01)},
        "Covert, one antenna": {"constraints": cs.Covert("one", 0.1, 100)},
        "Covert, two antennas": {"constraints": cs.Covert("two", 0.1, 100)},
        "rate splitting": {"precoding": "rate_splitting"},
        "Blocklength": {"blocklength": cs.Blocklength(200, 1e-5, 1e-2)},
    }
    for name, own in features.items():
        job = partial(solved, channels, lambda own=own: LINEAR | own)
        times, found = ratio(job, partial(solved, channels, lambda: LINEAR), 2), job()
        best = cs.solve_many([x.problem for x in found], starts=100, seed=1)
        near = sum(x.value >= y.value * (1 - 1e-4) for x, y in zip(found, best))
        detail = f"{1e3 * times[0] / len(found):.1f} ms; {near} of {len(found)} within 1e-4 of 100 starts"
        detail += f"; {sum(x.status == 'stopped' for x in found)} stopped"
        report(f"{name}, time over the plain problem's", times[0] / times[1], "<=", 5, detail)


def splitting_and_linear() -> None:
    worst = 0.0
    for antennas, receivers, spies, power in (
        (4, [1] * 3, 1, 10),
        (2, [1] * 3, None, 100),
        (4, [2, 2], [1, 2], 1000),
        (3, [1] * 4, 2, 100),
    ):
        channels = cs.rayleigh(antennas, receivers, spies, draws=25, seed=FRESH_SEED)
        for own in (
            {"leakage": "joint"},
            {"leakage": "others_as_noise"},
            {"leakage": "others_known", "objective": cs.MaxMin()},
        ):
            each = (
                solved(channels, lambda x=x, own=own: own | {"precoding": x}, power)
                for x in ("rate_splitting", "linear")
            )
            worst = max(worst, *(1 - x.value / y.value for x, y in zip(*each) if y.value > 1e-9), 0)
    report("rate splitting's worst loss to linear precoding", worst, "<=", 1e-3)


def main() -> None:
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    for part in known_values, least_power, own_objectives, built_ins, splitting_and_linear:
        part()
