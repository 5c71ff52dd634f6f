"""Adjustable hardware: the quality of each kind's search, its special cases, its rival and its cost."""

import time
import warnings
from functools import partial
from itertools import pairwise

import numpy as np

import cvxsec as cs
from benchmarks import alternation
from benchmarks.measure import ratio, report, seconds
from benchmarks.references import on_street, street
from tests.hardware import KINDS, USUAL, array, small_surface

# The search was tuned on seeds below 1,000.
FRESH_SEEDS = range(7000, 7300, 3)
# For 32 elements. The noise and the power are as a paper would have them.
ON_STREET = {
    "star": cs.Star(["receiver 1", "eavesdropper 1"]),
    "coupled": cs.Star(["receiver 1", "eavesdropper 1"], coupled=True),
    "switching": cs.Star(["receiver 1", "eavesdropper 1"], switching=True),
    "active": cs.Active(0.01, 1e-12),
    "groups of 4": cs.BeyondDiagonal(4),
    "one block": cs.BeyondDiagonal(),
}


def _values(solutions: list) -> np.ndarray:
    return np.array([x.value for x in solutions])


def quality(seeds: range = FRESH_SEEDS) -> None:
    found = {}
    for name, (problem_of, _) in KINDS.items():
        problems, began = list(map(problem_of, seeds)), time.process_time()
        solutions, detail = (
            cs.solve_many(problems),
            f"{1e3 * (time.process_time() - began) / len(seeds):.0f} ms a draw",
        )
        found[name] = _values(solutions)
        losses = np.maximum(1 - found[name] / _values(cs.solve_many(problems, starts=200, seed=1)), 0)
        detail += f", worst {losses.max():.2g}, {sum(x.status == 'stopped' for x in solutions)} stopped"
        if name == "movable":
            report(f"{name}, mean loss to 200 starts", losses.mean(), "<=", 0.01, detail)
            found["fixed array"] = _values([cs.baselines.fixed_array(x) for x in problems])
        else:
            report(f"{name}, share within 1e-3 of 200 starts", np.mean(losses <= 1e-3), ">=", 0.95, detail)
    for name, kind in {"passive": None, "pairs": cs.BeyondDiagonal(2)}.items():
        found[name] = _values(cs.solve_many([cs.Problem(small_surface(x, kind), **USUAL) for x in seeds]))
    chains = [
        ("one block", "groups", "pairs", "passive"),
        ("star", "coupled", "switching"),
        ("movable", "fixed array"),
        ("hybrid", "partial"),
    ]
    for wider, narrower in (pair for x in chains for pair in pairwise(x)):
        report(f"{wider}, worst loss to {narrower}", np.max(1 - found[wider] / found[narrower]), "<=", 1e-3)


def rivals() -> None:
    """Against one run of the usual method."""
    methods = {
        "star": alternation.star,
        "coupled": alternation.star,
        "active": alternation.active,
        "movable": alternation.movable,
    }
    methods |= dict.fromkeys(["groups", "one block"], alternation.beyond_diagonal)
    cases = {name: ([KINDS[name][0](x) for x in FRESH_SEEDS[:8]], method) for name, method in methods.items()}
    for connected in "full", "partial":
        problems = [
            cs.Problem(array(x, 64), hybrid=cs.Hybrid(4, connected), **USUAL) for x in FRESH_SEEDS[:8]
        ]
        cases[f"64 antennas, 4 chains, {connected}"] = problems, alternation.hybrid
    for name, (problems, method) in cases.items():
        began, theirs = time.process_time(), np.array(list(map(method, problems)))
        their_time = time.process_time() - began
        for starts in None, 1:
            solve = partial(cs.solve_many, problems, starts=starts)
            shares = _values(solve()) / theirs
            detail = f"{1e3 * their_time / len(problems):.0f} ms for theirs; "
            detail += f"our rate is {shares.mean():.5f} of it, at least {shares.min():.5f}"
            report(f"{name}, starts={starts}, times sooner", their_time / seconds(solve, 2), ">=", 20, detail)


def solving(kind: object, elements: int = 32, draws: int = 10) -> partial:
    problems = [on_street(street(x, elements).replace(kind=kind)) for x in FRESH_SEEDS[:draws]]
    return partial(cs.solve_many, problems)


def cost() -> None:
    for name, kind in ON_STREET.items():
        own, passive = ratio(solving(kind), solving(None), 2)
        report(f"street, {name} over passive", own / passive, "<=", 5, f"{100 * own:.0f} ms a draw")
    for name in "star", "active":
        more, fewer = ratio(solving(ON_STREET[name], 1024), solving(ON_STREET[name], 100), 1)
        detail = f"{100 * more:.0f} ms a draw against {100 * fewer:.0f} ms"
        report(f"street, {name}, 1,024 elements over 100", more / fewer, "<=", 15, detail)
    block, passive = solving(ON_STREET["one block"], 256, 1), solving(None, 256, 1)
    report(
        "street, a block of 256 over passive, value",
        block()[0].value / passive()[0].value,
        ">=",
        1,
        f"{seconds(block, 1):.2f} s",
    )


def main() -> None:
    warnings.simplefilter("ignore", cs.CvxsecWarning)
    for part in rivals, cost, quality:
        part()
