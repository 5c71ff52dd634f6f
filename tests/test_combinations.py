"""Every pair of features and some triples, against the table of docs/combinations.md."""

import re
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import cvxsec as cs
from tests.helpers import ROOT, gaussian, quiet
from tests.models import information, textbook_channel, textbook_value

pytestmark = pytest.mark.filterwarnings("ignore:ServedBy gives receivers different antennas")

RNG = np.random.default_rng(3)
H, G, OTHER = [gaussian(RNG, 2, 3), 1.5 * gaussian(RNG, 1, 3)], 0.7 * gaussian(RNG, 1, 3), gaussian(RNG, 1, 3)
PLAIN, ROW = cs.Channel(H, G), cs.steering(3, 0.4)
SURFACE = cs.SurfaceChannel(
    PLAIN, 0.3 * gaussian(RNG, 3, 3), [gaussian(RNG, len(h), 3) for h in H], [gaussian(RNG, 3)]
)


def own_rates(receivers, eavesdroppers, x):
    return [
        receivers[k].information(x[k], x[1 - k]) - cs.maximum(e.information(x[k]) for e in eavesdroppers)
        for k in (0, 1)
    ]


# The first of each group is the default. A constraint comes with the share of it that Q and its sum S use.
MODELS = {
    'precoding="dpc"': {},
    "known_signal": {"known_signal": True},
    'precoding="linear"': {"precoding": "linear"},
    'leakage="others_as_noise"': {"precoding": "linear", "leakage": "others_as_noise"},
    'leakage="others_known"': {"precoding": "linear", "leakage": "others_known"},
    "artificial_noise": {"artificial_noise": True},
    "streams": {"streams": (2, 1)},
    "Model": {"model": cs.Model(own_rates)},
}
OBJECTIVES = {
    "objective=None": None,
    "MaxMin": cs.MaxMin(),
    "ProportionalFair": cs.ProportionalFair(),
    "EnergyEfficiency": cs.EnergyEfficiency(3),
    "MinPower": cs.MinPower(),
}
CHANNELS = {
    "Channel": PLAIN,
    "Multicarrier": cs.Multicarrier([PLAIN, cs.perturb(PLAIN, 0.3)]),
    "eavesdroppers": cs.Channel(H, eavesdroppers=[G, 0.6 * OTHER]),
    "Ball": cs.Channel(H, cs.Ball(G, 0.1)),
    "Fading": cs.Channel(H, cs.Fading.from_draws(G + 0.2 * gaussian(RNG, 5, 1, 3))),
    "SurfaceChannel": SURFACE,
    "bits": SURFACE.replace(bits=1),
    "cascaded_error": SURFACE.replace(cascaded_error={"eavesdropper 0": 0.05}),
}
CONSTRAINTS = {
    "power": ((), lambda Q, S: 0),
    "PerAntennaPower": (cs.PerAntennaPower(1.5), lambda Q, S: S.diagonal().real.max() / 1.5),
    "GroupPower": (cs.GroupPower([[0, 2]], 2), lambda Q, S: (S[0, 0] + S[2, 2]).real / 2),
    "InterferenceLimit": (cs.InterferenceLimit(ROW, 1), lambda Q, S: (ROW @ S @ ROW.conj()).real),
    "CovarianceLimit": (cs.CovarianceLimit(2 * np.eye(3)), lambda Q, S: np.linalg.norm(S, 2) / 2),
    "MinRates": (cs.MinRates([0.3, 0.6]), lambda Q, S: 0),
    "lambda": (
        lambda Q: cp.norm(cp.real(cp.diag(sum(Q)))) <= 2,
        lambda Q, S: np.linalg.norm(S.diagonal()) / 2,
    ),
    "MinReceivedPower": (cs.MinReceivedPower(ROW, 6), lambda Q, S: 6 / (ROW @ S @ ROW.conj()).real),
    "TraceInverse": (cs.TraceInverse(4), lambda Q, S: np.trace(np.linalg.inv(S)).real / 4),
    "CovarianceBall": (cs.CovarianceBall(np.eye(3), 1.4), lambda Q, S: np.linalg.norm(S - np.eye(3)) / 1.4),
    "PerReceiverPower": (cs.PerReceiverPower({0: 1}), lambda Q, S: np.trace(Q[0]).real),
    "ServedBy": (cs.ServedBy({1: [0, 1]}), lambda Q, S: 1e12 * abs(Q[1][2, 2])),
}
METHODS = {f'"{x}"': {"method": x} for x in ("auto", "direct", "joint", "bsmm")} | {
    '"rotation"': {"solver": "rotation"}
}
GROUPS = MODELS, OBJECTIVES, CHANNELS, CONSTRAINTS, METHODS
# Each goes with every feature. A limit comes with the share of it that a solution uses.
QUANTITIES = {
    "Rate splitting": ({"precoding": "rate_splitting"}, None),
    "Blocklength": ({"blocklength": cs.Blocklength(1000, 1e-3, 1e-2)}, None),
    "Maximize": ({"objective": cs.Maximize(lambda s: s.rates[0] + cs.sqrt(s.receivers[1].power()))}, None),
    "Minimize": ({"objective": cs.Minimize(lambda s: s.angle_crb(0.4) - 1e-3 * s.rates[1])}, None),
    "MinSINR": ({"constraints": [cs.MinSINR([0, 1])]}, lambda s: 1 / s.receivers[1].sinr(s.signals[1])),
    "EavesdropperSINR": ({"constraints": [cs.EavesdropperSINR(2)]}, None),
    "Covert": (
        {"constraints": [cs.Covert("eavesdropper 0", 0.9, 1)]},
        lambda s: s.eavesdroppers[0].divergence(s.signals) / (2 * 0.9**2),
    ),
    "Require": (
        {"constraints": [cs.Require(lambda s: s.power() * s.receivers[0].power() <= 30)]},
        lambda s: s.power() * s.receivers[0].power() / 30,
    ),
}
TRIPLES = 150
PROMISES = ["Local", "Bounded", "Proved"]
PAGE = (ROOT / "docs" / "combinations.md").read_text()
TABLE = {
    feature: (re.findall(r"`(.+?)`", refusals), promise)
    for feature, refusals, promise in re.findall(
        r"^\| `(.+?)` \|(.*)\| (\w+) \|$", PAGE.partition("## Quantities")[0], re.M
    )
}


def choices():
    """For each pair, a feature of every group. Pairs with a default are the same problem many times over."""
    defaults, found = [next(iter(group)) for group in GROUPS], []
    for (i, first), (j, second) in combinations(enumerate(GROUPS), 2):
        found += [
            tuple({i: a, j: b}.get(k, x) for k, x in enumerate(defaults)) for a, b in product(first, second)
        ]
    rng = np.random.default_rng(0)
    for _ in range(TRIPLES):
        picked = {k: str(rng.choice(list(GROUPS[k])[1:])) for k in rng.permutation(len(GROUPS))[:3]}
        found.append(tuple(picked.get(k, x) for k, x in enumerate(defaults)))
    marks = {x: [pytest.mark.long] * (len(set(x) - set(defaults)) > 1) for x in found}
    return [pytest.param(x, marks=marks[x], id="+".join(y for y in x if y not in defaults)) for x in marks]


def leak(node, wanted, cover):
    if isinstance(node, cs.Fading):
        return information(node.draws, 1, wanted, cover)
    if not isinstance(node, cs.Ball):
        return information(node, 1, wanted, cover)

    def loss(x):
        return -information(node.estimate + node.radius * x.view(complex), 1, wanted, cover)

    inside = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    starts = np.random.default_rng(0).normal(size=(4, 6)) / 3
    # A search that runs out of steps may end outside the ball.
    ends = [minimize(loss, x, constraints=inside, tol=1e-13).x for x in starts]
    return -min(loss(x / max(1, np.linalg.norm(x))) for x in ends)


def independent_rates(problem, solution):
    channel, Q = problem.channel, solution.covariances
    if isinstance(channel, cs.SurfaceChannel):
        radius = channel.cascaded_error.get("eavesdropper 0", 0) * np.sqrt(channel.n_elements)
        channel = textbook_channel(channel, solution.phases)
        channel = cs.Channel(channel.receivers, cs.Ball(channel.eavesdropper, radius)) if radius else channel
    Z = 0 * Q[0] if solution.artificial_noise is None else solution.artificial_noise
    precoding, leakage = ("linear", "others_known") if problem.model else (problem.precoding, problem.leakage)
    rates = []
    for k, receiver in enumerate(channel.receivers):
        others = Q[1 - k] + Z
        later = others if solution.order and solution.order[0] == k else Z
        cover = {"joint": later, "others_as_noise": others, "others_known": Z}[leakage]
        learnt = information(receiver, 1, Q[k], later if precoding == "dpc" else others)
        rates.append(learnt - max(leak(node, Q[k], cover) for node in channel.eavesdroppers))
    return np.array(rates)


def test_the_table_has_these_features_and_every_built_in():
    assert sorted(TABLE) == sorted(name for group in GROUPS for name in group)
    kinds = cs.MinRates.__mro__[1], cs.MaxMin.__mro__[1]
    built_ins = {x for x in cs.__all__ if isinstance(y := getattr(cs, x), type) and issubclass(y, kinds)}
    assert built_ins <= {*TABLE, *QUANTITIES}
    assert all(name in PAGE for name in QUANTITIES)


@pytest.mark.parametrize("features", choices())
def test_a_combination_is_solved_or_refused(features, tmp_path):
    model, objective, channel, (constraint, load), options = (x[name] for x, name in zip(GROUPS, features))
    problem = cs.Problem(channel, [1, 0.7], 5, constraint, objective=objective, **model)
    problem = problem.subject_to(cs.MinRates([0.8, 0.2])) if objective == cs.MinPower() else problem
    options = options | {"starts": 2}
    if refused := [x for feature in features for x in TABLE[feature][0] if x in features]:
        with pytest.raises(cs.InvalidInputError, match=refused[0].strip('"')):
            problem.solve(**options)
        return
    solution = problem.solve(**options)

    rates = independent_rates(problem, solution)
    np.testing.assert_allclose(solution.rates, rates, rtol=1e-6, atol=1e-8)
    blocks = [
        x for x in (*solution.covariances, solution.artificial_noise, solution.known_signal) if x is not None
    ]
    Q = [x.reshape(-1, 3, 3).sum(axis=0) for x in blocks]
    power = np.trace(sum(Q)).real
    assert (
        max(power / 5, load(Q, sum(Q))) <= 1 + 1e-7
        and min(np.linalg.eigvalsh(x).min() for x in blocks) > -1e-12
    )
    assert all((rates >= x.targets - 1e-6).all() for x in problem.constraints if isinstance(x, cs.MinRates))
    assert solution.value == pytest.approx(textbook_value(problem, rates, power), rel=1e-5, abs=1e-6)
    assert solution.value != 0 and problem.evaluate(solution).feasible

    promise = min((TABLE[x][1] for x in features), key=PROMISES.index)
    is_tight = "known_signal" in features and features[3] in (
        "MinReceivedPower",
        "TraceInverse",
        "CovarianceBall",
    )
    assert np.isfinite(solution.bound) == (promise != "Local")
    is_proved = solution.status == "optimal" or "time sharing may do better" in solution.message
    assert is_proved or not (promise == "Proved" or is_tight)

    cs.save(solution, tmp_path / "saved.npz")
    loaded = cs.load_solution(tmp_path / "saved.npz")
    assert repr(loaded) == repr(solution)
    np.testing.assert_array_equal(independent_rates(loaded.problem, loaded), rates)

    (row,) = cs.sweep(lambda _: problem, [channel], n_jobs=2, **options).itertuples()
    assert (row.status, row.objective_value) == (solution.status, pytest.approx(solution.value, rel=1e-6))


def with_quantities():
    features = MODELS | {name: {"channel": x} for name, x in CHANNELS.items()}
    features |= {name: {"objective": x} for name, x in OBJECTIVES.items()}
    features |= {name: {"constraints": [x]} for name, (x, _) in CONSTRAINTS.items() if x != ()}
    features |= {name: own for name, (own, _) in QUANTITIES.items()}
    for (name, (own, load)), (other, theirs) in product(QUANTITIES.items(), features.items()):
        limits = own.get("constraints", []) + theirs.get("constraints", [])
        if (name, other) == ("Rate splitting", "ServedBy"):
            limits = [cs.ServedBy({1: [0, 1]}, common=[0, 1])]
        both = {"channel": PLAIN} | theirs | own | {"constraints": limits}
        if "model" not in both or name not in ("Rate splitting", "MinSINR", "EavesdropperSINR"):
            yield pytest.param(both, load, id=f"{name}+{other}")


@pytest.mark.long
@pytest.mark.parametrize(("arguments", "load"), list(with_quantities()))
def test_a_quantity_goes_with_each_feature(arguments, load):
    problem = cs.Problem(weights=[1, 0.7], power=5, **arguments)
    problem = problem.subject_to(cs.MinRates([0.8, 0.2])) if problem.objective == cs.MinPower() else problem
    with quiet():
        solution = problem.solve()
    design = problem.evaluate(solution)
    assert solution.status != "stopped" and design.feasible and solution.value != 0
    assert design.value == pytest.approx(solution.value, rel=1e-6)
    assert load is None or solution.measure(load) <= 1 + 1e-7


def turned(channel, x):
    def each(node, k):
        if isinstance(node, cs.Ball):
            return cs.Ball(each(node.estimate, k), node.radius * (1 + x[0] ** 2))
        return node if isinstance(node, cs.Fading) else node * np.exp(1j * x[k % 2] * k * np.arange(3))

    return cs.Channel(
        [each(h, k) for k, h in enumerate(channel.receivers, 1)],
        eavesdroppers=[each(g, 3) for g in channel.eavesdroppers],
    )


def as_formula(channel):
    def each(node, k):
        turn = np.exp(1j * TILTS[k % 2] * k * np.arange(3)) * SHIFTS**k
        if isinstance(node, cs.Ball):
            return cs.Ball(node.estimate * turn, node.radius)
        if isinstance(node, cs.Fading):
            return (
                node
                if node.draws is not None
                else cs.Fading(node.mean * turn, node.variance, outage=node.outage)
            )
        return node * turn

    receivers = [each(h, k) for k, h in enumerate(channel.receivers, 1)]
    return {"channel": cs.Channel(receivers, eavesdroppers=[each(g, 3) for g in channel.eavesdroppers])}


def as_paths(node):
    estimate = getattr(node, "centre", node)
    return cs.Paths(estimate / 3**0.5, [-0.7, 0.1, 0.6], getattr(node, "radius", 0))


def on_surface(kind):
    def make(direct):
        links = [SURFACE.eavesdropper * (-1) ** e for e in range(len(direct.eavesdroppers))]
        return {"channel": SURFACE.replace(direct=direct, eavesdroppers=links, kind=kind)}

    return make


TILTS, SHIFTS = cs.Variable(2, (-1, 1)), cs.Phases(3, bits=2)
HARDWARE = {
    "formula": as_formula,
    "Star": on_surface(cs.Star(["receiver 1"], switching=True)),
    "Active": on_surface(cs.Active(20, 0.5)),
    "BeyondDiagonal": on_surface(cs.BeyondDiagonal()),
    "Hybrid": lambda x: {"channel": x, "hybrid": cs.Hybrid(2)},
    "MovableChannel": lambda x: {
        "channel": cs.MovableChannel(
            *([*map(as_paths, own)] for own in (x.receivers, x.eavesdroppers)), antennas=3, region=[(0, 2)]
        )
    },
    "ParametricChannel": lambda x: {
        "channel": cs.ParametricChannel(lambda p: turned(x, p), [0.1, 0], [(-1, 1)] * 2)
    },
}


def with_hardware():
    features = MODELS | {name: {"objective": x} for name, x in OBJECTIVES.items()}
    features |= {name: {"constraints": [x]} for name, (x, _) in CONSTRAINTS.items() if x != ()}
    features |= {name: own for name, (own, _) in QUANTITIES.items()}
    features |= {
        name: {"channel": x} for name, x in CHANNELS.items() if type(x) in (cs.Channel, cs.Multicarrier)
    }
    features["outage"] = {"channel": cs.Channel(H, cs.Fading(G, 0.02, outage=0.2))}
    for (name, make), (other, own) in product(HARDWARE.items(), features.items()):
        plain = own.get("channel", PLAIN)
        each = [make(x) for x in getattr(plain, "channels", [plain])]
        channel = each[0]["channel"] if len(each) == 1 else cs.Multicarrier([x["channel"] for x in each])
        # Two chains cannot give S the rank 3, and paths do not fade.
        if (name, other) not in (
            ("Hybrid", "TraceInverse"),
            ("MovableChannel", "Fading"),
            ("MovableChannel", "outage"),
        ):
            yield pytest.param(own | each[0] | {"channel": channel}, id=f"{name}+{other}")


@pytest.mark.long
@pytest.mark.parametrize("arguments", list(with_hardware()))
def test_hardware_goes_with_each_feature(arguments, tmp_path):
    problem = cs.Problem(weights=[1, 0.7], power=5, **arguments)
    problem = problem.subject_to(cs.MinRates([0.8, 0.2])) if problem.objective == cs.MinPower() else problem
    with quiet():
        solution = problem.solve(starts=4)
    # The same covariances on the plain channel, where the other tests vouch for the rates.
    design, plain = (
        problem.evaluate(solution),
        cs.Problem(
            solution.designed_channel,
            **{x: getattr(problem, x) for x in ("precoding", "leakage", "model", "blocklength")},
        ),
    )
    assert solution.status != "stopped" and design.feasible and solution.value != 0
    assert design.value == pytest.approx(solution.value, rel=1e-6)
    if solution.common is None:
        np.testing.assert_allclose(plain.evaluate(solution).rates, solution.rates, rtol=1e-6, atol=1e-9)
    cs.save(solution, tmp_path / "saved.npz")
    assert repr(cs.load_solution(tmp_path / "saved.npz")) == repr(solution)
