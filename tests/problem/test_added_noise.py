"""Noise that follows the design, against its definition in plain NumPy."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvxsec as cs
from tests.formulas import draw, links

DISTORTION = cs.Distortion(0.03, 0.05, 0.02)
LINEAR = {"precoding": "linear", "leakage": "others_known"}


def information(F, wanted, others, total, transmit=0.0, receive=0.0, through=None, clutter=(), noise=1.0):
    sent = transmit * np.diag(np.diag(total))
    floor = noise * np.eye(len(F)) + F @ (others + sent) @ F.conj().T
    floor = floor + receive * np.diag(np.diag(F @ (total + sent) @ F.conj().T))
    floor = (
        floor
        + sum(C @ total @ C.conj().T for C in clutter)
        + (0 if through is None else through @ through.conj().T)
    )
    return np.linalg.slogdet(floor + F @ wanted @ F.conj().T)[1] - np.linalg.slogdet(floor)[1]


def rates(nodes, Q, distortion=DISTORTION, added=({}, {}, {})):
    total, kt = sum(Q), distortion.transmit
    return np.array(
        [
            information(nodes[k], Q[k], Q[1 - k], total, kt, distortion.receive, **added[k])
            - information(nodes[2], Q[k], 0 * total, total, kt, distortion.eavesdropper, **added[2])
            for k in range(2)
        ]
    )


def nodes_of(seed, heights, n=4):
    return np.split(draw(seed, n, heights), np.cumsum(heights)[:-1])


def added_to(nodes, seed):
    return [
        {"through": 0.5 * draw(seed + k, 2, [len(x)]), "clutter": [0.2 * draw(seed + 5 + k, 4, [len(x)])]}
        for k, x in enumerate(nodes)
    ]


def noisy(nodes, added):
    each = [cs.Noisy(x, own.get("through"), own.get("clutter", ())) for x, own in zip(nodes, added)]
    return cs.Channel(each[:2], each[2])


@pytest.mark.parametrize("heights", [(1, 1, 1), (2, 1, 3)])
@pytest.mark.parametrize(
    "distortion", [cs.Distortion(), cs.Distortion(0.05), cs.Distortion(0, 0.05), DISTORTION]
)
@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_solution_is_a_local_optimum_of_the_definition(heights, distortion, is_noisy):
    nodes = nodes_of(3, heights)
    added = added_to(nodes, 20) if is_noisy else [{}] * 3
    solution = cs.Problem(noisy(nodes, added), [1, 0.7], 30, distortion=distortion, **LINEAR).solve()
    assert solution.status != "stopped"
    assert solution.rates == pytest.approx(rates(nodes, solution.covariances, distortion, added), abs=1e-9)
    r = np.random.default_rng(0)
    for _ in range(30):
        moved = [
            x + 1e-3 * (r.normal(size=x.shape) + 1j * r.normal(size=x.shape)) for x in solution.precoders
        ]
        Q = [x @ x.conj().T * min(1, 30 / sum(np.linalg.norm(y) ** 2 for y in moved)) for x in moved]
        assert [1, 0.7] @ rates(nodes, Q, distortion, added) <= solution.value + 1e-7


@pytest.mark.parametrize("heights", [(1, 1, 1), (2, 1, 2)])
@pytest.mark.parametrize("form", ["plain", "formula", "hybrid"])
def test_the_gradient_under_added_noise(heights, form):
    nodes, x = nodes_of(3, heights), cs.Variable(bounds=(0.2, 2))
    added, change = added_to(nodes, 20), 1e-5 * draw(8, 4, heights[:1])
    if form == "formula":
        added[0]["through"] = added[0]["through"] * x + 0.3 * (2 - x)

    def solved(sign, init=None):
        channel, hybrid = (
            noisy([nodes[0] + sign * change, *nodes[1:]], added),
            cs.Hybrid(2, "partial") if form == "hybrid" else None,
        )
        problem = cs.Problem(channel, [1, 0.7], 10, distortion=DISTORTION, hybrid=hybrid, **LINEAR)
        return problem.solve(tol=1e-9, init=init, starts=init and 1)

    slope = np.vdot((middle := solved(0)).channel_gradient().receivers[0], change).real
    assert slope == pytest.approx((solved(1, middle).value - solved(-1, middle).value) / 2, rel=2e-3)


def test_nothing_added_is_the_plain_problem():
    nodes = nodes_of(1, (2, 2, 2))
    plain = cs.Problem(cs.Channel(nodes[:2], nodes[2]), [1, 0.5], 10).solve()
    empty = [{"through": np.zeros((2, 1)), "clutter": [np.zeros((2, 4))]}] * 3
    same = plain.problem.replace(channel=noisy(nodes, empty), distortion=cs.Distortion()).solve()
    assert (same.status, same.value) == ("optimal", pytest.approx(plain.value))


def test_a_jammer_keeps_the_proof():
    nodes = nodes_of(1, (2, 2, 2))
    added = [{"through": x["through"]} for x in added_to(nodes, 7)]
    white = [
        np.linalg.inv(np.linalg.cholesky(np.eye(2) + (A := x["through"]) @ A.conj().T)) @ F
        for x, F in zip(added, nodes)
    ]
    limit = cs.Require(lambda s: s.receivers[0].power() <= 1e3)
    solution = cs.Problem(noisy(nodes, added), [1, 0.5], 10).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(
        cs.Problem(cs.Channel(white[:2], white[2]), [1, 0.5], 10).solve().value
    )
    assert solution.problem.subject_to(limit).solve().value == pytest.approx(solution.value)
    assert cs.secrecy_rates(solution.designed_channel, solution.covariances, solution.order) == pytest.approx(
        solution.rates
    )
    heard = np.trace(nodes[0] @ sum(solution.covariances) @ nodes[0].conj().T).real
    assert solution.measure(lambda s: s.receivers[0].power()) == pytest.approx(heard)
    assert solution.channel_gradient().receivers[0].shape == (2, 4)


def test_the_ceiling_under_distortion():
    kt, kr = 0.01, 0.02
    for power in 1.0, 1e3, 1e9:
        solution = cs.Problem(cs.Channel([[1.0]]), power=power, distortion=cs.Distortion(kt, kr)).solve()
        assert solution.value == pytest.approx(np.log1p(power / (1 + power * (kt + kr + kt * kr))), rel=1e-6)
    assert solution.value == pytest.approx(np.log1p(1 / (kt + kr + kt * kr)), rel=1e-6)


def test_the_best_power_can_be_below_the_limit():
    solution = cs.Problem(
        cs.Channel([[2.0]], [0.5]), power=1e4, distortion=cs.Distortion(receive=0.05)
    ).solve()
    best = minimize_scalar(lambda p: np.log1p(0.25 * p) - np.log1p(4 * p / (1 + 0.2 * p)), bounds=(0, 100))
    assert (solution.value, solution.power) == pytest.approx((-best.fun, best.x), rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_no_design_beats_the_bound(seed):
    r, nodes = np.random.default_rng(seed), nodes_of(seed, (1 + seed % 2, 1, 2))
    distortion = cs.Distortion(*r.choice([0, 0.01, 0.5], 3))
    added = [x if r.random() < 0.4 else {} for x in added_to(nodes, seed)]
    problem = cs.Problem(noisy(nodes, added), [1, 0.6], 10 ** r.uniform(0, 3), distortion=distortion)
    bound = problem.solve().bound
    assert all(
        problem.replace(order=x).solve(starts=40, seed=3).value <= bound * (1 + 1e-7)
        for x in ([0, 1], [1, 0])
    )


def test_distortion_at_the_eavesdropper_gives_secrecy_where_there_was_none():
    problem = cs.Problem(cs.Channel([[1.0]], [2.0]), power=100)
    assert problem.solve().bound == 0
    for spy in [2.0], cs.Ball([2.0], 1.5):
        found = problem.replace(
            channel=cs.Channel([[1.0]], spy), distortion=cs.Distortion(eavesdropper=1)
        ).solve()
        assert np.log(101 / 2) < found.value <= found.bound


@pytest.mark.parametrize("height", [1, 2])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_no_channel_in_a_ball_breaks_the_guarantee(height, is_noisy):
    nodes, r = nodes_of(2, (1, height, height)), np.random.default_rng(1)
    distortion, added = (
        DISTORTION if height == 1 else cs.Distortion(0.03),
        added_to(nodes, 9) if is_noisy else [{}] * 3,
    )
    solution = cs.Problem(
        noisy([cs.Ball(x, 0.15) for x in nodes], added), power=20, distortion=distortion, **LINEAR
    ).solve()
    assert solution.status != "stopped"
    worst = np.full(2, np.inf)
    for _ in range(1500):
        errors = [r.normal(size=x.shape) + 1j * r.normal(size=x.shape) for x in nodes]
        moved = [x + 0.15 * e / np.linalg.norm(e) for x, e in zip(nodes, errors)]
        worst = np.minimum(worst, rates(moved, solution.covariances, distortion, added))
    assert (solution.rates <= worst + 1e-9).all() and solution.sum_rate > 0.6 * worst.sum()
    exact = cs.Problem(noisy(nodes, added), power=20, distortion=distortion, **LINEAR).solve()
    assert solution.value >= solution.problem.evaluate(exact).value - 1e-6


@pytest.mark.parametrize("height", [1, 2])
@pytest.mark.parametrize("has_surface", [False, True])
def test_fading_under_distortion(height, has_surface):
    nodes, a = nodes_of(2, (1, 1, height)), cs.Phases(4)
    draws = nodes[2] + 0.3 * draw(5, 4, [40 * height]).reshape(40, height, 4)
    first = nodes[0] + nodes[1] * a @ draw(6, 4, [4]) / 4 if has_surface else nodes[0]
    channel = cs.Channel([first, nodes[1]], cs.Fading.from_draws(draws))
    solution = cs.Problem(channel, power=20, distortion=DISTORTION, **LINEAR).solve()
    nodes[0] = solution[first] if has_surface else first
    mean = np.mean([rates([*nodes[:2], x], solution.covariances) for x in draws], axis=0)
    assert (solution.status, solution.rates) == ("converged", pytest.approx(mean, abs=1e-9))
    assert solution.history.best[-2] == pytest.approx(solution.value, rel=1e-4)


@pytest.mark.parametrize("kind", [None, cs.Star(["receiver 1"]), cs.Active(5, 0.1), cs.BeyondDiagonal(4)])
def test_surfaces_under_distortion(kind):
    D, T, R = links(1)
    channel = cs.SurfaceChannel(cs.Channel(list(D[:2]), D[2]), T, list(R[:2]), [R[2]], kind=kind)
    solution = cs.Problem(channel, power=10, distortion=DISTORTION, **LINEAR).solve()
    designed = solution.designed_channel
    nodes = [*designed.receivers, designed.eavesdropper]
    assert (solution.status, solution.rates) == (
        "converged",
        pytest.approx(rates(nodes, solution.covariances), abs=1e-8),
    )
    assert solution.value > solution.problem.evaluate(solution.problem.replace(distortion=None).solve()).value


def test_nulls_and_carriers_under_distortion():
    each = [nodes_of(seed, (1, 1, 1)) for seed in (1, 2)]
    channel, null = (
        cs.Multicarrier([cs.Channel(x[:2], x[2]) for x in each]),
        cs.InterferenceLimit([1, 1j, 2, 0], 0),
    )
    solution = cs.Problem(channel, power=20, constraints=[null], distortion=DISTORTION, **LINEAR).solve()
    by_carrier = [rates(x, [Q[c] for Q in solution.covariances]) for c, x in enumerate(each)]
    assert (solution.status, solution.rates) == (
        "converged",
        pytest.approx(np.mean(by_carrier, axis=0), abs=1e-9),
    )
    assert solution.history.best[-2] == pytest.approx(solution.value, rel=1e-5)


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
@pytest.mark.parametrize("form", ["plain", "formula", "slots", "free slots"])
def test_saved_files_keep_it(form, suffix, tmp_path):
    nodes, x = nodes_of(3, (2, 1, 1)), cs.Variable(2, bounds=(0.1, 1))
    added = added_to(nodes, 20)
    if form != "plain":
        added[1] = {"through": added[1]["through"] * x, "clutter": [added[1]["clutter"][0] * (1 - x[0])]}
    channel = noisy(nodes, added)
    if "slots" in form:
        channel = cs.Slots(
            [channel, noisy(nodes_of(4, (2, 1, 1)), [{}] * 3)], x / 2 if "free" in form else [0.3, 0.6]
        )
    solution = cs.Problem(channel, power=10, distortion=DISTORTION, **LINEAR).solve()
    cs.save(solution, path := tmp_path / f"s.{suffix}")
    loaded = cs.load_solution(path)
    assert loaded.problem.distortion == DISTORTION
    assert loaded.problem.evaluate(loaded).rates == pytest.approx(solution.rates, abs=1e-7)
    assert loaded.problem.solve().value == pytest.approx(solution.value, rel=1e-6)
    assert cs.load_channel(path, users=[1]).n_receivers == 1


def test_checkpoints_tell_added_noise_apart(tmp_path):
    nodes = nodes_of(3, (1, 1, 1))
    for seed, share in (1, 0.1), (2, 0.1), (2, 0.2):
        problem = cs.Problem(
            noisy(nodes, added_to(nodes, seed)), power=5, distortion=cs.Distortion(share), **LINEAR
        )
        table = cs.sweep(
            lambda channel, problem=problem: problem.replace(channel=channel),
            [problem.channel] * 2,
            checkpoint=tmp_path / "rows.jsonl",
        )
        assert list(table["weighted_sum_rate"]) == pytest.approx([problem.solve().value] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (lambda: cs.Distortion(-0.1), "transmit"),
        (lambda: cs.Distortion(receive=np.nan), "receive"),
        (lambda: cs.Problem(cs.Channel([[1.0]]), power=1, distortion=0.1), "Distortion"),
        (lambda: cs.Channel([cs.Noisy(np.ones((2, 3)), np.ones((3, 3)))]), "noise_through"),
        (lambda: cs.Channel([cs.Noisy(np.ones((2, 3)), clutter=[np.ones((2, 2))])]), r"clutter\[0\]"),
        (lambda: cs.Noisy(np.ones((2, 3)), clutter=np.ones((2, 3))), "list of matrices"),
        (
            lambda: cs.Problem(cs.Channel([cs.Ball(np.ones((2, 2)), 0.1)]), power=1, distortion=DISTORTION),
            "several antennas",
        ),
        (
            lambda: cs.Problem(cs.Channel([[1.0]]), power=1, distortion=DISTORTION).solve(method="bsmm"),
            "Distortion",
        ),
    ],
)
def test_bad_input_names_its_cause(state, cause):
    with pytest.raises(cs.InvalidInputError, match=cause):
        state()
