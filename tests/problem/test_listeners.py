"""Nodes by name and the algebra, on every kind of channel, in files, baselines and sweeps."""

import pickle
import re

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import matrices
from tests.helpers import gaussian
from tests.models import textbook_channel

RNG = np.random.default_rng(0)
H0, H1, G, W = matrices(5, 3, [1, 1, 1, 2])


def channel(warden=W, spy=0.5 * G, receivers=(H0, H1), **arguments):
    return cs.Channel(receivers, spy, listeners={"warden": warden}, **arguments)


LINKS = gaussian(RNG, 5, 4)
SURFACE = cs.SurfaceChannel(
    channel(), 0.3 * gaussian(RNG, 4, 3), list(LINKS[:2]), [LINKS[2]], listeners={"warden": LINKS[3:]}
)
DRAWS = W + 0.1 * gaussian(RNG, 20, 2, 3)
CHANNELS = {
    "plain": channel(listener_noise=2),
    "carriers": cs.Multicarrier([cs.perturb(channel(listener_noise=1 + c), 0.2, c) for c in range(3)]),
    "surface": SURFACE,
    "surface on carriers": cs.Multicarrier([SURFACE, cs.perturb(SURFACE, 0.1)]),
    "ball": channel(cs.Ball(W, 0.05), cs.Ball(0.5 * G, 0.05)),
    "fading": channel(cs.Fading.from_draws(DRAWS)),
    "outage": channel(cs.Fading.from_draws(DRAWS, outage=0.1)),
}
FEATURES = {
    "covert": {"constraints": cs.Covert("warden", 0.1, 100)},
    "floors": {"constraints": [cs.MinSINR(1), cs.EavesdropperSINR(0.2)], "objective": cs.MinPower()},
    "harvest": {
        "constraints": cs.MinRates(0.2),
        "objective": cs.Maximize(lambda s: s.node("warden").power()),
    },
    "splitting": {"precoding": "rate_splitting", "objective": cs.MaxMin()},
    "short": {"blocklength": cs.Blocklength(500, 1e-3, 1e-2)},
    "sensing": {
        "objective": cs.Minimize(lambda s: s.angle_crb(0.3) + 1e-3 * s.of(lambda Q: cp.tr_inv(sum(Q)))),
        "constraints": cs.Require(lambda s: [s.rates[0] >= 0.3, s.trace(np.diag([1, 0, 0])) <= 2]),
        "known_signal": True,
    },
}


def problem_on(channel, **arguments):
    return cs.Problem(channel, [1, 0.8], 10, **{"precoding": "linear"} | arguments)


def received(name, solution):
    """The warden's power at each of its channels: all of them, or for a ball the worst ones."""
    own, S = CHANNELS[name], sum(solution.covariances)
    if name == "ball":
        steps = [
            np.outer(u, v) for u, _, v in [np.linalg.svd(x) for x in [W @ S]] for u, v in [(u[:, 0], v[0])]
        ]
        nodes = W + 0.05 * np.array([*steps, *(x / np.linalg.norm(x) for x in gaussian(RNG, 2000, 2, 3))])
    elif "surface" in name:
        nodes = (
            own.direct.listeners["warden"] + own.listeners["warden"] * solution.coefficients @ own.incident
        )
    else:
        nodes = DRAWS if name in ("fading", "outage") else own.listeners["warden"]
    return np.einsum("...ab,...bc,...ac->...", nodes, S, nodes.conj()).real


@pytest.mark.parametrize("name", CHANNELS)
def test_a_limit_follows_its_node(name):
    solution = problem_on(CHANNELS[name], constraints=cs.InterferenceLimit("warden", 0.4)).solve()
    powers = received(name, solution)
    heard = {"ball": np.max, "fading": np.mean, "outage": lambda x: np.sort(x)[-3]}.get(name, np.sum)(powers)
    assert 0.4 * (0.9 if name == "ball" else 0.998) <= heard <= 0.4 * (1 + 1e-7)
    assert solution.measure(lambda s: s.node("warden").power()) == pytest.approx(
        0.4 - solution.constraints[0].slack
    )


def test_a_name_is_its_matrix_and_a_listener_changes_no_rate():
    for kind, limit in (cs.InterferenceLimit, 0.4), (cs.InterferenceLimit, 0), (cs.MinReceivedPower, 30):
        named = cs.Problem(
            channel(listener_noise=5), None, 10, kind("warden", limit), known_signal=True
        ).solve()
        plain = cs.Problem(cs.Channel([H0, H1], 0.5 * G), None, 10, kind(W, limit), known_signal=True).solve()
        assert (named.status, named.value) == ("optimal", pytest.approx(plain.value, rel=1e-7))
        assert named.constraints[0].price == pytest.approx(plain.constraints[0].price, rel=1e-5)
    assert cs.Problem(channel(cs.Ball(W, 1)), power=10).solve().status == "optimal"
    np.testing.assert_allclose(
        SURFACE.at([0] * 4).receivers, textbook_channel(SURFACE, np.zeros(4)).receivers
    )


@pytest.mark.parametrize("name", ["carriers", "surface", "ball"])
def test_a_null(name):
    problem = problem_on(CHANNELS[name], constraints=cs.InterferenceLimit("warden", 0))
    solution = problem.solve()
    assert received(name, solution).max() < 1e-8 and (solution.value > 0) == (name != "ball")
    assert not problem.evaluate(problem.replace(constraints=()).solve(starts=1)).feasible


def test_an_uncertain_node_is_taken_on_its_bad_side():
    problem = problem_on(CHANNELS["ball"], constraints=cs.MinReceivedPower("warden", 25))
    solution = problem.solve()
    low, high, own = (
        solution.measure(lambda s: s.node("warden").power(), side=x) for x in ("low", "high", None)
    )
    assert 25 <= own == low <= received("ball", solution).min() and received("ball", solution).max() <= high
    with pytest.raises(cs.InvalidInputError, match=r"warden's power is uncertain.*cannot be told"):
        problem.replace(objective=cs.Maximize(lambda s: (s.node("warden").power() - 1) ** 2))


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=[pytest.mark.long] * (x not in ("plain", "surface on carriers")))
        for x in CHANNELS
    ],
)
def test_each_feature_on_each_channel_and_in_a_file(name, feature, tmp_path):
    problem = problem_on(CHANNELS[name], **FEATURES[feature])
    solution = problem.solve(starts=4)
    assert solution.status != "stopped" and solution.value > 0
    for suffix in ".npz", ".mat", ".json":
        cs.save(solution, path := tmp_path / f"saved{suffix}")
        loaded = cs.load_solution(path)
        assert repr(loaded) == repr(solution) and repr(loaded.problem) == repr(problem)
        design = loaded.problem.evaluate(loaded)
        assert design.feasible and design.value == pytest.approx(solution.value, rel=1e-9)
    for own in loaded.problem, pickle.loads(pickle.dumps(problem)):
        assert own.solve(starts=4).value == pytest.approx(solution.value, rel=1e-7)


def test_a_file_keeps_a_models_quantities_but_no_cone(tmp_path):
    model = cs.Model(lambda nodes, _, x: [cs.sqrt(1 + part) for part in cs.split(nodes[0].sinr(x[0]), 2)], 1)
    peak = cs.Maximize(lambda s: sum(s.rates) - s.of(lambda Q: cp.max(cp.real(cp.diag(Q[0])))))
    for objective in None, peak:
        solution = cs.Problem(channel(), power=3, model=model, objective=objective).solve()
        cs.save(solution, tmp_path / "saved.npz")
        loaded = cs.load_solution(tmp_path / "saved.npz")
        assert loaded.value == solution.value
        if objective is None:
            assert loaded.problem.solve().value == pytest.approx(
                2 * np.sqrt(1 + 1.5 * np.linalg.norm(H0) ** 2)
            )
    with pytest.raises(cs.InvalidInputError, match="does not keep"):
        loaded.problem.solve()


@pytest.mark.parametrize(
    "name", ["plain", "carriers", "surface", pytest.param("ball", marks=pytest.mark.long)]
)
def test_baselines_honour_a_limit_in_the_algebra(name):
    problem = problem_on(CHANNELS[name], constraints=cs.Covert("warden", 0.1, 100))
    best = problem.solve().value
    for baseline in cs.baselines.mrt, cs.baselines.uniform_power, cs.baselines.null_space_noise:
        design = baseline(problem)
        assert design.feasible and design.value < best
        divergence = design.measure(lambda s: s.node("warden").divergence(s.signals))
        # Over a ball, the guarantee on several streams turns with a covariance's equal eigenvectors.
        assert divergence == pytest.approx(2 * 0.1**2 / 100, rel=1e-3 if name == "ball" else 1e-6)
    assert cs.baselines.time_division(problem).weighted_sum_rate < best
    with pytest.raises(cs.InfeasibleError, match="mrt cannot"):
        cs.baselines.mrt(problem.replace(constraints=cs.MinSINR(1e3)))


def test_a_sweep_resumes_by_what_its_functions_said(tmp_path):
    def table(floor, angle):
        def build(channel, power):
            limit = cs.Require(lambda s: s.rates[0] >= floor)
            return problem_on(
                channel, constraints=limit, objective=cs.Minimize(lambda s: s.angle_crb(angle))
            ).replace(power=power)

        metrics = {"bound": lambda x: x.measure(lambda s: s.angle_crb(angle))}
        draws = [cs.perturb(channel(), 0.01, seed) for seed in range(2)]
        return cs.sweep(
            build,
            draws,
            {"power": [5, 10]},
            ["optimal", "mrt"],
            checkpoint=tmp_path / "run.ckpt",
            metrics=metrics,
        )

    def stored():
        return set(re.findall(r"v2:[0-9a-f]+", (tmp_path / "run.ckpt").read_text()))

    first = table(0.05, 0.3)
    np.testing.assert_allclose(first["objective_value"], first["bound"], rtol=1e-9)
    assert table(0.05, 0.3).equals(first) and len(stored()) == 8
    _, other = table(0.06, 0.3), table(0.05, 0.31)
    assert len(stored()) == 24
    assert (other["objective_value"] != first["objective_value"]).all()
    assert cs.summarize(first, "objective_value", unit="bits")["mean"].max() <= first["bound"].max()


def test_an_answer_does_not_depend_on_its_batch():
    for arguments in FEATURES["floors"], FEATURES["harvest"], FEATURES["splitting"]:
        problems = [
            problem_on(cs.perturb(channel(noise=1 + seed), 0.01, seed), **arguments) for seed in range(3)
        ]
        assert [x.value for x in cs.solve_many(problems)] == [cs.solve_many([x])[0].value for x in problems]


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: cs.Channel([H0], listeners=[W]), "map names"),
        (lambda: cs.Channel([H0], listeners={"receiver 0": W}), "name must be text"),
        (lambda: cs.Channel([H0], listeners={str(k): W for k in range(65)}), "limit is 64"),
        (lambda: cs.Channel([H0], listeners={"warden": W.T}), r"listeners\['warden'\].*transpose"),
        (lambda: cs.Channel([H0], listener_noise=1), "no listeners"),
        (lambda: channel(listener_noise={"other": 1}), "names"),
        (lambda: channel(noise=[1, 2], eavesdropper_noise=1), "give listener_noise"),
        (lambda: SURFACE.replace(listeners={}), r"listeners \['warden'\]"),
        (lambda: cs.Multicarrier([channel(), cs.Channel([H0, H1], G, listeners={"other": W})]), "one shape"),
        (lambda: cs.baselines.time_division(problem_on(channel(), **FEATURES["harvest"])), "takes turns"),
    ],
)
def test_bad_listeners(state, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        state()
