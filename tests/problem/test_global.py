"""method="global", against published optima, many starts, and a grid."""

import time
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from cvxsec.cli import main
from tests.formulas import draw

# n_t, receivers, eavesdroppers, dB; and the two numbers between which the optimum lies.
OPTIMA = [
    (4, 2, 1, 10, 3.643896, 3.64394),
    (4, 2, 1, 30, 10.061366, 10.06443),
    (4, 3, 2, 20, 8.306766, 8.30686),
    (2, 4, 0, 20, 8.878450, 8.88600),
    (4, 4, 0, 10, 5.594718, 5.59478),
    (4, 4, 1, 20, 9.666772, 9.67521),
    (4, 6, 0, 10, 5.99903, 6.00490),
    (4, 8, 0, 10, 6.31692, 6.32323),
]
LEAKAGES = "joint", "others_as_noise", "others_known"


def usual(antennas, receivers, spies, db, seed=1, unit=1.0, **changes):
    F = unit * draw(seed, antennas, [1] * (receivers + spies))
    channel = cs.Channel(list(F[:receivers]), eavesdroppers=list(F[receivers:]), noise=unit**2 * 1e-3)
    model = {"precoding": "linear", "artificial_noise": bool(spies), "leakage": "others_as_noise"}
    return cs.Problem(channel, np.linspace(1, 0.5, receivers), 1e-3 * cs.db(db), **model | changes)


def random_problem(seed, antennas=None):
    r = np.random.default_rng(seed)
    sizes = antennas or int(r.integers(2, 5)), int(r.integers(2, 4)), int(r.integers(0, 3))
    changes = {"leakage": LEAKAGES[r.integers(3)], "artificial_noise": bool(r.integers(2))}
    problem = usual(
        *sizes, r.uniform(-10, 40), seed, objective=[None, None, cs.MaxMin()][r.integers(3)], **changes
    )
    limits = [
        [],
        [],
        [cs.PerAntennaPower(0.8 * problem.power / sizes[0])],
        [
            cs.PerReceiverPower({0: problem.power / 5}),
            cs.InterferenceLimit(np.ones(sizes[0]), problem.power / 10),
        ],
    ]
    return problem.subject_to(limits[r.integers(4)])


@pytest.mark.parametrize("unit", [1, 1e-5])
@pytest.mark.parametrize("row", OPTIMA, ids=str)
def test_the_reference_optima(row, unit):
    solution = usual(*row[:4], unit=unit).solve(method="global")
    assert (solution.status, solution.method) == (
        "optimal",
        "global",
    ) and "branch and bound" in solution.message
    assert row[4] * (1 - 1e-6) <= solution.value <= row[5] and solution.bound >= row[4]
    assert 0 < solution.gap <= 1e-3 * solution.bound


@pytest.mark.parametrize("seed", range(24))
def test_no_start_beats_the_bound(seed):
    solution = (problem := random_problem(seed)).solve(method="global")
    assert solution.status == "optimal"
    assert problem.replace(order="best").solve(starts=100, seed=5).value <= solution.bound * (1 + 1e-7) + 1e-9


@pytest.mark.parametrize(("leakage", "seed"), list(product(LEAKAGES, range(2))))
def test_no_point_of_a_grid_beats_the_bound(leakage, seed):
    problem = usual(2, 2, 1, 15, seed, leakage=leakage, artificial_noise=False)
    solution, F = problem.solve(method="global"), draw(seed, 2, [1] * 3)
    tilts, turns = np.meshgrid(np.linspace(0, np.pi / 2, 25), np.linspace(0, 2 * np.pi, 40, endpoint=False))
    heard = np.abs(F @ [np.cos(tilts).ravel(), (np.sin(tilts) * np.exp(1j * turns)).ravel()]) ** 2 * cs.db(15)
    best = 0
    for share in np.linspace(0, 1, 11):
        x = share * heard[:, :, None], (1 - share) * heard[:, None, :]
        for covers in {"joint": [(1, 0), (0, 1)], "others_as_noise": [(1, 1)], "others_known": [(0, 0)]}[
            leakage
        ]:
            rates = [
                np.log1p(x[k][k] / (1 + x[1 - k][k])) - np.log1p(x[k][2] / (1 + covers[k] * x[1 - k][2]))
                for k in (0, 1)
            ]
            best = max(best, np.where(np.minimum(*rates) >= 0, rates[0] + 0.5 * rates[1], 0).max())
    assert 0.9 * solution.value <= best <= solution.bound


def test_it_beats_a_poor_first_design_and_covers_every_order():
    gains = []
    for seed in range(6):
        problem = usual(2, 2, 1, 20, seed, leakage="joint", objective=cs.MaxMin())
        each = [problem.replace(order=x).solve(method="global") for x in ([0, 1], [1, 0])]
        found = problem.solve(method="global", starts=1)
        assert found.status == "optimal" and found.bound >= max(x.value for x in each)
        assert [x.order for x in each] == [(0, 1), (1, 0)]
        gains.append(found.value / problem.solve(starts=1).value)
    assert max(gains) > 1.01


@pytest.mark.parametrize(
    "limit",
    [
        cs.MinRates([0, 3, 2.5]),
        cs.EavesdropperSINR(1e-3),
        cs.CovarianceLimit(np.diag([0.01, 0.02, 0.03, 0.05])),
        cs.MinReceivedPower(np.ones(4), 0.2),
        cs.InterferenceLimit(np.ones(4), 0),
        cs.ServedBy({0: [0, 1], 1: [1, 2, 3]}),
        lambda Q: cp.real(Q[0][0, 1]) == 0.001 * cp.real(Q[0][0, 0]),
    ],
    ids=lambda x: type(x).__name__,
)
def test_linear_limits(limit):
    problem = usual(4, 3, 1, 20).subject_to(limit)
    solution = problem.solve(method="global")
    assert solution.status == "optimal" and problem.evaluate(solution).feasible
    assert problem.solve(starts=100).value <= solution.bound < usual(4, 3, 1, 20).solve().bound


def test_floors_on_sinrs_and_on_rates_agree():
    by_rate, by_sinr = (
        usual(3, 3, 0, 10).subject_to(x).solve(method="global", tol=1e-5)
        for x in (cs.MinRates(1), cs.MinSINR(np.e - 1))
    )
    assert by_rate.status == by_sinr.status == "optimal" and by_rate.gap <= 1e-5 * by_rate.bound
    assert by_rate.value == pytest.approx(by_sinr.value, rel=1e-5)


def test_targets_that_only_branch_and_bound_rules_out():
    problem = usual(2, 3, 1, 20)
    fairest = problem.replace(weights=None, objective=cs.MaxMin()).solve(method="global")
    assert problem.subject_to(cs.MinRates(0.99 * fairest.value)).solve(method="global").status == "optimal"
    with pytest.raises(cs.InfeasibleError, match="It is proved"):
        problem.subject_to(cs.MinRates(1.01 * fairest.bound)).solve(method="global")


def test_a_message_that_only_jams_at_a_rate_of_zero():
    solution = (problem := random_problem(1188)).solve(method="global")
    again = problem.evaluate(solution)
    assert solution.status == "optimal" and solution.problem is problem and not solution.constraints
    assert again.achievable and again.value == pytest.approx(solution.value) and solution.value > 4.1
    assert solution.rates[1] < 1e-5 and np.trace(solution.covariances[1]).real > 0.4 * problem.power


@pytest.mark.parametrize("index", [12, 48, 59])
def test_an_unsent_message_between_two_eavesdroppers(index):
    channel = cs.rayleigh(4, [1, 1, 1], [1, 1], draws=200)[index]
    solution = usual(4, 3, 2, 0).replace(channel=channel, weights=None, power=1).solve(method="global")
    assert solution.status == "optimal" and solution.rates.min() == 0


def test_an_optimum_of_zero():
    channel = cs.Channel([[1, 1], [1, -1]], eavesdroppers=[[2.1, 0], [0, 2.1]])
    solution = cs.Problem(channel, power=10, precoding="linear", leakage="others_known").solve(
        method="global"
    )
    assert (solution.status, solution.value) == ("optimal", pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize("limit", [{"time_limit": 0.3}, {"max_iter": 300}])
def test_a_limit_leaves_a_design_and_a_bound(limit, capsys):
    problem, started = usual(8, 12, 2, 20), time.perf_counter()
    with pytest.warns(cs.CvxsecWarning, match="No design is better by more than"):
        solution = problem.solve(method="global", progress=True, **limit)
    assert solution.status == "stopped" and solution.value < solution.bound < np.inf
    assert "max_iter" in limit or time.perf_counter() - started < 30
    assert "time_limit" in limit or "gap" in capsys.readouterr().err


def test_through_every_interface(tmp_path, capsys):
    problem = usual(4, 2, 1, 10)
    (many,), design = cs.solve_many([problem], "global"), cs.baselines.rzf(problem)
    table = cs.sweep(lambda x: problem.replace(channel=x), [problem.channel], method="global")
    assert (many.status, table["status"][0]) == ("optimal", "optimal")
    assert design.compare(method="global").gap == pytest.approx(many.bound - design.value)
    cs.save(many, path := tmp_path / "s.npz")
    assert repr(cs.load_solution(path)) == repr(many)
    cs.save(problem.channel, path)
    assert main(["solve", str(path), "--power", "0.01", "--precoding", "linear", "--method", "global"]) == 0
    assert "optimal (proved by" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"precoding": "dpc", "leakage": "joint"}, "precoding='dpc'"),
        ({"precoding": "rate_splitting"}, "rate_splitting"),
        ({"objective": cs.ProportionalFair()}, "ProportionalFair"),
        ({"hybrid": cs.Hybrid(2)}, "hardware"),
        ({"distortion": cs.Distortion(0.1)}, "distortion"),
        ({"channel": cs.rayleigh(4, [1, 2], 1)[0]}, "receiver 1, which has 2 antennas"),
        ({"channel": cs.Channel([[1, 0], [0, 1]], cs.Ball([1, 1], 0.1))}, "Ball"),
        ({"constraints": [cs.TraceInverse(1e9)]}, "TraceInverse"),
        (
            {"constraints": [cs.MinReceivedPower(np.ones(4), 1e-3)], "artificial_noise": False},
            "negative rate",
        ),
    ],
)
def test_the_rest_is_refused_by_name(changes, cause):
    with pytest.raises(cs.InvalidInputError, match=f"cannot take.*{cause}.*It covers"):
        usual(4, 2, 1, 10).replace(**changes).solve(method="global")
