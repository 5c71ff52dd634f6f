"""Every feature through each interface, on a small and a large input, beside a plain method.

A plain method runs from one start and proves nothing. CVXSEC_FEATURES may list some features, with commas.
"""

import contextlib
import io
import os
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import ndtri

import cvxsec as cs
from benchmarks import alternation, carriers, formulas, on_powers, rivals, slots
from benchmarks.measure import seconds
from benchmarks.on_powers import Powers, at_full_power, under_limits
from benchmarks.uncertain import line_search
from benchmarks.wmmse import wmmse
from cvxsec.cli import main as command
from tests.hardware import USUAL, array, movable
from tests.slots import flight

# Nothing was tuned on these.
FIRST_SEED = int(os.environ.get("CVXSEC_FIRST_SEED", "61000"))
DRAWS, LAYERS, SLOTS = (12, 3), ((2, 25), (4, 100)), (40, 200)
LINEAR = {"precoding": "linear", "leakage": "others_as_noise"}
LINEAR_FLAGS = "--precoding linear --leakage others_as_noise"
USUAL_FLAGS = "--precoding linear --leakage others_known --streams 1"


class Feature(NamedTuple):
    problem: Callable[[int, bool], cs.Problem]  # for a seed, and whether it is the large one
    rival: Callable[[cs.Problem], float] | None = None  # gives its value
    flags: str | None = None  # if the command can state it
    options: dict[str, Any] = {}  # noqa: RUF012
    by_seed: bool = False  # whether the rival takes the arguments of `problem`, and not its result


def on_rows(spy: Callable = lambda x: x, sizes: tuple = ((4, 3), (24, 12)), **arguments: Any) -> Callable:
    """One-antenna nodes at 20 dB. A size is the antennas and the receivers."""

    def problem(seed: int, is_large: bool) -> cs.Problem:
        antennas, count = sizes[is_large]
        (drawn,) = cs.rayleigh(antennas, [1] * count, 1, seed=seed)
        return cs.Problem(
            cs.Channel(drawn.receivers, spy(drawn.eavesdropper)), **{"power": 100} | LINEAR | arguments
        )

    return problem


def on_matrices(eavesdropper: int | None, **arguments: Any) -> Callable:
    def problem(seed: int, is_large: bool) -> cs.Problem:
        antennas, count = (32, 8) if is_large else (4, 2)
        (drawn,) = cs.rayleigh(antennas, [2] * count, eavesdropper, seed=seed)
        return cs.Problem(drawn, np.linspace(1, 0.5, count), 100, **arguments)

    return problem


def on_surface(kind: Any = None, large: int = 128, bits: int | None = None) -> Callable:
    def problem(seed: int, is_large: bool) -> cs.Problem:
        elements = large if is_large else 16
        (drawn,) = cs.rayleigh(4, [1, 1], 1, elements=elements, surface_path_loss_db=15, kind=kind, seed=seed)
        return cs.Problem(drawn.replace(bits=bits), **USUAL)

    return problem


def on_carriers(seed: int, is_large: bool) -> cs.Problem:
    count = 512 if is_large else 16
    return cs.Problem(cs.rayleigh(4, [2, 2], 2, carriers=count, seed=seed)[0], carriers.WEIGHTS, 10 * count)


def short_rates(x: Powers) -> np.ndarray:
    return x.rates + sum(
        np.sqrt((1 - (1 + g) ** -2 + 1e-12) / 200) * ndtri(e) for g, e in zip(x.sinrs, (1e-5, 1e-2))
    )


def distorted_rates(x: Powers) -> np.ndarray:
    return x._replace(others=x.others + 0.01 * (x.wanted + x.others)).rates


FEATURES = {
    "dirty paper": Feature(on_matrices(2), lambda x: rivals.lbfgs(x)[0], ""),
    "linear": Feature(
        on_matrices(None, precoding="linear"), lambda x: wmmse([x])[0][0], "--precoding linear"
    ),
    "secrecy": Feature(on_rows(), at_full_power, LINEAR_FLAGS),
    "artificial noise": Feature(
        on_rows(artificial_noise=True), at_full_power, f"{LINEAR_FLAGS} --artificial-noise"
    ),
    "short packets": Feature(
        on_rows(blocklength=cs.Blocklength(200, 1e-5, 1e-2)),
        partial(at_full_power, rates=short_rates),
        f"{LINEAR_FLAGS} --blocklength 200,1e-5,1e-2",
    ),
    "distortion": Feature(
        on_rows(distortion=cs.Distortion(receive=0.01)), partial(at_full_power, rates=distorted_rates)
    ),
    "rate splitting": Feature(
        on_rows(precoding="rate_splitting"), None, LINEAR_FLAGS.replace("linear", "rate-splitting")
    ),
    "max-min": Feature(
        on_rows(objective=cs.MaxMin()),
        partial(under_limits, goals=lambda x: x.rates),
        f"{LINEAR_FLAGS} --objective max-min",
    ),
    "energy efficiency": Feature(
        on_rows(objective=cs.EnergyEfficiency(1)),
        partial(under_limits, goals=lambda x: x.rates.sum(1) / (1 + x.sent.sum(1))),
        f"{LINEAR_FLAGS} --objective energy-efficiency --circuit-power 1",
    ),
    "least power": Feature(
        on_rows(lambda _: None, power=None, objective=cs.MinPower(), constraints=[cs.MinSINR(10)]),
        partial(on_powers.least_power, sinr=10),
        "--precoding linear --objective min-power --min-sinr 10",
    ),
    "rate floors": Feature(
        on_rows(constraints=[cs.MinRates(1)]),
        partial(under_limits, rooms=lambda x: x.rates - 1),
        f"{LINEAR_FLAGS} --min-rates 1",
    ),
    "SINR limits": Feature(
        on_rows(constraints=[cs.MinSINR(2), cs.EavesdropperSINR(0.1)]),
        partial(under_limits, rooms=lambda x: np.hstack([x.sinrs[0] - 2, 0.1 - x.sinrs[1]])),
        f"{LINEAR_FLAGS} --min-sinr 2 --eavesdropper-sinr 0.1",
    ),
    "per-antenna caps": Feature(
        on_rows(sizes=((4, 3), (16, 8)), constraints=[cs.PerAntennaPower(6.25)]),
        partial(under_limits, rooms=lambda x: 1 - x.sent / 6.25),
        f"{LINEAR_FLAGS} --per-antenna 6.25",
    ),
    "a lambda": Feature(
        on_rows(sizes=((4, 3), (16, 8)), constraints=[lambda Q: cp.real(sum(Q)[0, 0]) <= 2]),
        partial(under_limits, rooms=lambda x: 1 - x.sent[:, 0] / 2),
    ),
    "a ball": Feature(
        on_rows(lambda x: cs.Ball(x, 0.2), ((4, 1), (8, 1)), artificial_noise=True),
        line_search,
        f"{LINEAR_FLAGS} --artificial-noise",
    ),
    "ergodic fading": Feature(on_rows(lambda x: cs.Fading(x, 0.1), ((4, 2), (16, 4))), None, LINEAR_FLAGS),
    "an outage": Feature(
        on_rows(lambda x: cs.Fading(x, 0.1, outage=0.01), ((4, 2), (16, 4))), None, LINEAR_FLAGS
    ),
    "global": Feature(
        on_rows(sizes=((4, 2), (8, 6))), None, f"{LINEAR_FLAGS} --method global", {"method": "global"}
    ),
    "carriers": Feature(on_carriers, lambda x: carriers.quasi_newton(x)[0], ""),
    "passive surface": Feature(on_surface(), alternation.passive, USUAL_FLAGS),
    "2-bit surface": Feature(on_surface(bits=2), None, USUAL_FLAGS),
    "STAR surface": Feature(on_surface(cs.Star(["receiver 1"])), alternation.star, USUAL_FLAGS),
    "active surface": Feature(on_surface(cs.Active(640, 1), 64), alternation.active, USUAL_FLAGS),
    "beyond-diagonal": Feature(
        on_surface(cs.BeyondDiagonal(4), 64), alternation.beyond_diagonal, USUAL_FLAGS
    ),
    "hybrid": Feature(
        lambda seed, x: cs.Problem(array(seed, 128 if x else 16), hybrid=cs.Hybrid(4), **USUAL),
        alternation.hybrid,
        f"{USUAL_FLAGS} --hybrid 4",
    ),
    "movable": Feature(
        lambda seed, x: cs.Problem(movable(seed, antennas=4 + 4 * x, region=[(0, 4 + 4 * x)]), **USUAL),
        alternation.movable,
        USUAL_FLAGS,
    ),
    "stacked layers": Feature(
        lambda seed, x: formulas.layers_problem(seed, *LAYERS[x]),
        lambda seed, x: formulas.layers_by_hand(seed, *LAYERS[x]),
        by_seed=True,
    ),
    "a flight": Feature(
        lambda seed, x: flight(slots=SLOTS[x], sites=slots.sites_of(seed)),
        lambda seed, x: slots.successive_approximation(SLOTS[x], slots.sites_of(seed)),
        by_seed=True,
    ),
}


def by_command(feature: Feature, problems: list[cs.Problem], folder: Path) -> Callable[[], None]:
    """In this process, so without Python's start and the import."""
    paths = [folder / f"{i}.npz" for i in range(len(problems))]
    for problem, path in zip(problems, paths):
        cs.save(problem.channel, path)
    flags = [*feature.flags.split(), "--weights", ",".join(map(str, problems[0].weights))]
    flags += ["--power", str(problems[0].power)] if problems[0].power else []

    def run() -> None:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
            assert not any(command(["solve", str(path), *flags]) for path in paths), errors.getvalue()

    return run


def row(name: str, feature: Feature, is_large: bool, folder: Path) -> str:
    seeds = [(FIRST_SEED + i, is_large) for i in range(DRAWS[is_large])]
    problems = [feature.problem(*x) for x in seeds]
    given = seeds if feature.by_seed else list(zip(problems))
    ours, theirs, options = [], [], feature.options
    jobs = [
        lambda: ours.append([x.solve(**options).value for x in problems]),
        lambda: [x.solve(starts=1, **options) for x in problems],
        lambda: cs.solve_many(problems, **options),
        lambda: cs.sweep(lambda _, draw: problems[draw], [x.channel for x in problems], **options),
        feature.flags is not None and by_command(feature, problems, folder),
        feature.rival and (lambda: theirs.append([feature.rival(*x) for x in given])),
    ]
    times = [1e3 * seconds(job, 1 if is_large else 2) / len(problems) if job else np.nan for job in jobs]
    share = np.nanmean(np.divide(ours[0], theirs[0])) if theirs else np.nan
    cells = [
        *(f"{x:.3g}" if x < 1e3 else f"{x:.0f}" for x in times),
        f"{times[-1] / times[0]:.2g}",
        f"{share:.4f}",
    ]
    return f"| {name}, {'large' if is_large else 'small'} | {' | '.join(cells)} |".replace("nan ", "")


def main() -> None:
    warnings.simplefilter("ignore")
    print(
        "| Milliseconds a problem | solve | starts=1 | solve_many | sweep | command | plain | times sooner "
        "| value over its |"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in os.environ.get("CVXSEC_FEATURES", ",".join(FEATURES)).split(","):
            for is_large in False, True:
                print(row(name, FEATURES[name], is_large, Path(folder)), flush=True)
