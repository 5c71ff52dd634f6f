"""Programs written against a release keep working: its names, arguments and flags stay.

Each release_*.json is `describe()` of that commit, where 0_1_0 is 168c01a. Never write them again.
"""

import importlib
import inspect
import json
import re
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import numpy as np
import pytest

import cvxsec as cs
from cvxsec.cli import main

MODULES = ["cvxsec", "cvxsec.baselines", "cvxsec.examples", "cvxsec.plot", "cvxsec.paper"]
# Users get these from cvxsec, and do not make them.
RESULTS = {"Solution", "Region", "Schedule", "Design", "Status", "System", "Node", "Comparison"}
# How the solver sees these objects. No release's docs name them.
UNDOCUMENTED = {
    "state", "measure", "expand", "lower", "in_cvxpy", "score", "raised", "units", "unscored",
    "scale", "levels", "form", "tape", "quantity", "normalised", "counted", "values",
    "inequalities", "is_in_algebra", "excess", "called", "wiring", "applied", "only_lowers",
    "mixing", "ending_at",
    "is_least", "counts_rates", "counts_power", "needs_positive_rates",
}  # fmt: skip


def parameters(function):
    with suppress(ValueError):
        return [
            [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
            for x in inspect.signature(function).parameters.values()
        ]


def objects():
    problem = cs.Problem(cs.examples.example1(), power=1, constraints=[cs.PerAntennaPower(1)])
    solution = problem.solve("direct")
    (surface,), (carriers,) = cs.rayleigh(2, [1], 1, elements=2), cs.rayleigh(2, [1], 1, carriers=2)
    moving, seen = cs.MovableChannel([cs.Paths.random(2)], antennas=2, region=[(0, 1)]), []
    solution.measure(lambda s: seen.append(s) or s.power())
    site = cs.Site([0, 0])
    return {
        "MovableChannel": moving, "Paths": cs.Paths.random(2), "Hybrid": cs.Hybrid(1), "Star": cs.Star([]),
        "Active": cs.Active(1, 1), "BeyondDiagonal": cs.BeyondDiagonal(), "Site": site, "Link": cs.Link(2),
        "ParametricChannel": cs.ParametricChannel(lambda _: problem.channel, [0]),
        "Scene": cs.Scene(site, [cs.Site([1, 0])], direct=cs.Link(2)),
        "Blocklength": cs.Blocklength(100, 0.1, 0.1),
        "System": seen[0], "Node": seen[0].receivers[0], "Comparison": problem.evaluate(solution).compare(),
        "MinSINR": cs.MinSINR(1), "EavesdropperSINR": cs.EavesdropperSINR(1),
        "Covert": cs.Covert("w", 0.1, 1),
        "Require": cs.Require(print), "Maximize": cs.Maximize(print), "Minimize": cs.Minimize(print),
        "SurfaceChannel": surface, "Multicarrier": carriers, "Ball": cs.Ball([1, 0], 0.1),
        "Fading": cs.Fading(np.zeros((1, 2)), 1), "Model": cs.Model(print),
        "EnergyEfficiency": cs.EnergyEfficiency(1), "MinRates": cs.MinRates(1),
        "GroupPower": cs.GroupPower([[0]], 1), "ServedBy": cs.ServedBy({0: [0]}),
        "TraceInverse": cs.TraceInverse(1), "CovarianceBall": cs.CovarianceBall([[1]], 1),
        "ChannelGradient": solution.channel_gradient(),
        "Channel": problem.channel, "Problem": problem, "Solution": solution, "History": solution.history,
        "Step": solution.history[0], "ConstraintReport": solution.constraints[0], "Backend": cs.Backend(),
        "Subproblem": problem.subproblem(0, solution, 1), "Region": cs.rate_region(problem, 3),
        "Schedule": cs.max_min_rate(problem), "Design": cs.baselines.uniform_power(problem), "SCS": cs.SCS(),
        "Block": cs.Block(*[None] * 4), "Status": cs.Status, "PerAntennaPower": cs.PerAntennaPower(1),
        "PerReceiverPower": cs.PerReceiverPower([1]), "InterferenceLimit": cs.InterferenceLimit([1], 1),
        "MinReceivedPower": cs.MinReceivedPower([1], 1), "CovarianceLimit": cs.CovarianceLimit([[1]]),
    }  # fmt: skip


def describe():
    """Each public name, with its parameters if it has any."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = (
                parameters(value) if callable(value) and name not in RESULTS else None
            )
            if inspect.isclass(value) and issubclass(value, BaseException):
                found |= {f"{name} is a {base.__name__}": None for base in value.__mro__}
    for label, instance in objects().items():
        for name in set(dir(instance)) - set(dir(str if label == "Status" else object)) - UNDOCUMENTED:
            if not name.startswith("_"):
                value = getattr(instance, name)
                found[f"{label}.{name}"] = parameters(value) if inspect.ismethod(value) else None
    for command in "solve", "region", "compare", "sweep", "paper":
        with redirect_stdout(StringIO()) as text, suppress(SystemExit):
            main([command, "--help"])
        found |= {
            f"cvxsec {command} {flag}": None for flag in re.findall(r"(?<=  |, )-[-a-z]+", text.getvalue())
        }
    return found


@pytest.fixture(scope="module", params=["release_0_1_0.json", "release_39032ce.json", "release_37ee927.json"])
def released_and_now(request):
    return json.loads(Path(__file__).with_name(request.param).read_text()), describe()


def test_no_name_is_gone(released_and_now):
    released, now = released_and_now
    assert len(released) > 300 and sorted(set(released) - set(now)) == []


def test_arguments_keep_their_places_and_defaults_and_new_ones_are_optional_keywords(released_and_now):
    released, now = released_and_now
    for name, old in released.items():
        if old is not None:
            added = [x for x in now[name] if x[0] not in {y[0] for y in old}]
            assert all(kind == "KEYWORD_ONLY" and default for _, kind, default in added), name
            for before, after in zip(old, (x for x in now[name] if x not in added), strict=True):
                assert before[:2] == after[:2] and before[2] in (None, after[2]), name
