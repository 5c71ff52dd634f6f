"""Users' own rates."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import cvxsec as cs
from benchmarks.references import draw, in_physical_units
from tests.helpers import EXAMPLE1, EXAMPLE3, quiet, random_covariances
from tests.models import information

WAYS = [
    {"method": "direct"},
    *({"method": "joint", "solver": x, "polish": False} for x in ("clarabel", "scs")),
]
CEILING = np.array([[6.0, 1], [1, 4]])


def confidential(receivers, eavesdroppers, x):
    a, b = receivers
    return [a.information(x[0]) - b.information(x[0]), b.information(x[1], x[0]) - a.information(x[1], x[0])]


def equation_4(receivers, eavesdroppers, x):
    return [
        rx.information(x[k], x[k + 1 :]) - cs.maximum(e.information(x[k], x[k + 1 :]) for e in eavesdroppers)
        for k, rx in enumerate(receivers)
    ]


def rate_splitting(receivers, eavesdroppers, x):
    *private, common = x
    own = [rx.information(private[k], private[:k] + private[k + 1 :]) for k, rx in enumerate(receivers)]
    return [*own, cs.minimum(rx.information(common, private) for rx in receivers)]


MULTICAST = cs.Model(
    lambda receivers, _, x: [cs.minimum(rx.information(x[0]) for rx in receivers)], signals=1
)


def units(channel, physical):
    return (in_physical_units(channel), 1e-3) if physical else (channel, 1)


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("way", [*WAYS, {"method": "bsmm"}, {"solver": "scs"}], ids=str)
def test_confidential_messages_meet_their_closed_form(way, physical):
    channel, watt = units(cs.Channel(EXAMPLE1.channel.receivers), physical)
    problem = cs.Problem(
        channel, constraints=[cs.CovarianceLimit(watt * CEILING)], model=cs.Model(confidential)
    )
    root = scipy.linalg.sqrtm(CEILING)
    logs = np.log(
        scipy.linalg.eigvalsh(*(np.eye(2) + root @ h.T @ h @ root for h in EXAMPLE1.channel.receivers))
    )
    solution = problem.solve(**way)
    np.testing.assert_allclose([logs[logs > 0].sum(), -logs[logs < 0].sum()], [1.480820, 1.212245], atol=1e-6)
    np.testing.assert_allclose(solution.rates, [1.480820, 1.212245], atol=1e-5)
    assert (solution.status, solution.upper_bound, solution.order) == ("converged", np.inf, None)


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("way", WAYS, ids=str)
def test_multicast(way, physical):
    channel, watt = units(draw(1, 4, [2, 2, 1, 1], []), physical)
    solution = cs.Problem(channel, power=10 * watt, model=MULTICAST).solve(**way)
    assert solution.status == "converged" and solution.rates == pytest.approx([3.240942], abs=1e-5)


@pytest.mark.parametrize(("seed", "antennas", "power"), [(0, 8, 10), (1, 6, 1e-4), (2, 8, 1000), (3, 12, 10)])
def test_multicast_to_twelve_widens_to_its_convex_optimum(seed, antennas, power):
    channel = draw(seed, antennas, [1] * 12, [])
    S = cp.Variable((antennas, antennas), hermitian=True)
    least = cp.min(cp.hstack([cp.real(h[0] @ S @ h[0].conj()) for h in channel.receivers]))
    best = cp.Problem(cp.Maximize(least), [S >> 0, cp.real(cp.trace(S)) <= 1]).solve("SCS", eps=1e-10)
    problem = cs.Problem(channel, power=power, model=MULTICAST)
    solution, beam = problem.solve(), problem.replace(streams=1).solve()
    assert solution.status == beam.status == "converged"
    assert solution.value == pytest.approx(np.log1p(power * best), rel=1e-7)
    assert solution.precoders[0].shape[1] > 1 == beam.precoders[0].shape[1] and beam.value < solution.value


@pytest.mark.parametrize("way", [*WAYS, {"method": "bsmm", "polish": False}, {"solver": "rotation"}], ids=str)
def test_equation_4_gives_the_built_in_value_and_no_proof(way):
    reordered = cs.Channel(EXAMPLE3.channel.receivers[::-1], EXAMPLE3.channel.eavesdropper)
    solution = cs.Problem(reordered, [0.65, 0.2, 0.15], 1, model=cs.Model(equation_4)).solve(**way)
    assert solution.value == pytest.approx(0.456015, abs=1e-6)
    assert (solution.status, solution.upper_bound) == ("converged", np.inf)


def test_a_model_without_secrecy_is_not_taken_for_a_hopeless_one():
    loud = cs.Channel(EXAMPLE1.channel.receivers, 100 * np.eye(2))
    assert cs.Problem(loud, power=1, model=MULTICAST).solve().value > 0.5
    hopeless = cs.Problem(loud, power=1, model=cs.Model(equation_4)).solve()
    assert (hopeless.status, hopeless.value, hopeless.power) == ("converged", 0, 0)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_power_that_would_harm_is_left_unused(way):
    def priced(receivers, eavesdroppers, x):
        return [receivers[0].information(x[0]) - 2 * eavesdroppers[0].information(x[0])]

    # log(1 + 9 p) - 2 log(1 + p) is greatest at p = 7 / 9.
    solution = cs.Problem(cs.Channel([[3.0]], [1.0]), power=10, model=cs.Model(priced)).solve(**way)
    assert (solution.status, solution.power_price) == ("converged", 0)
    assert solution.value == pytest.approx(np.log(8 * 81 / 256), rel=1e-6)
    assert solution.power == pytest.approx(7 / 9, rel=5e-3)


def test_sums_and_multiples_of_nested_minima_are_evaluated_as_written():
    def nested(receivers, eavesdroppers, x):
        a, b, c = (rx.information(x[0], x[1]) for rx in receivers)
        leaks = [e.information(x[1]) for e in eavesdroppers]
        first = np.float64(0.5) * cs.minimum([a, b - cs.maximum(leaks)]) + cs.minimum([b, c]) / 4
        return [
            first - 2 * cs.maximum([*leaks, 0]),
            sum([a, b]) - c - cs.maximum([]),
            -cs.maximum([-a, -c]),
            0,
        ]

    channel = draw(3, 3, [1, 2, 1], [1, 2])
    for seed in range(5):
        Q = random_covariances(np.random.default_rng(seed), channel, 5)[:2]
        a, b, c = (information(h, 1, *Q) for h in channel.receivers)
        leak = max(information(G, 1, Q[1], 0 * Q[1]) for G in channel.eavesdroppers)
        design = cs.Problem(channel, power=5, model=cs.Model(nested, 2)).evaluate(Q)
        expected = [min(a, b - leak) / 2 + min(b, c) / 4 - 2 * leak, a + b - c, min(a, c), 0]
        np.testing.assert_allclose(design.rates, expected, atol=1e-12)


def test_rate_splitting_lies_between_linear_and_dirty_paper_coding():
    channel = cs.rayleigh(2, [1, 1, 1], seed=3, transmit_correlation=0.9)[0]
    plain = cs.Problem(channel, power=100)
    split = plain.replace(model=cs.Model(rate_splitting, signals=4)).solve()
    assert plain.replace(precoding="linear").solve().value <= split.value * (1 + 1e-9) <= plain.solve().value
    assert len(split.rates) == len(split.covariances) == 4 and "signal" in repr(split)


@pytest.mark.parametrize(
    "constraint",
    [
        cs.PerAntennaPower([1, 2, 3, 4]),
        cs.PerReceiverPower([3]),
        cs.InterferenceLimit([1, 1j, 0, 0], 0),
        cs.MinReceivedPower([1, 1, 0, 0], 12),
        cs.CovarianceLimit(2 * np.eye(4)),
        cs.GroupPower([[0, 1], [2, 3]], [1, 5]),
        cs.ServedBy({0: [0, 2, 3]}),
        lambda Q: cp.norm(Q[0], "fro") <= 4,
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_model_takes_every_constraint(constraint):
    problem = cs.Problem(draw(1, 4, [2, 2, 1, 1], []), power=10, constraints=[constraint], model=MULTICAST)
    direct, convex = problem.solve(), problem.solve("joint", polish=False)
    assert (direct.method, direct.status) == ("direct", "converged") and problem.evaluate(direct).feasible
    assert direct.value == pytest.approx(convex.value, rel=1e-6) and direct.value < 3.2409


def test_prices_of_a_minimum_match_finite_differences():
    problem = cs.Problem(draw(1, 4, [2, 2, 1, 1], []), power=10, model=MULTICAST)
    less, solution, more = cs.solve_many([problem.replace(power=10 + step) for step in (-1e-3, 0, 1e-3)])
    assert solution.power_price == pytest.approx((more.value - less.value) / 2e-3, rel=1e-5)


def test_batches_sweeps_and_pickles_give_the_single_answer():
    problems = [cs.Problem(x, power=10, model=MULTICAST) for x in cs.rayleigh(3, [1] * 5, draws=6)]
    values = [problem.solve().value for problem in problems]
    assert [s.value for s in cs.solve_many(problems)] == pytest.approx(values, rel=1e-8)
    assert pickle.loads(pickle.dumps(problems[0].solve())).problem.solve().value == values[0]
    table = cs.sweep(lambda x: problems[0].replace(channel=x), [p.channel for p in problems], n_jobs=2)
    assert table["rate_0"].tolist() == pytest.approx(values, rel=1e-8)


def test_regions_and_schedules():
    problem = cs.Problem(cs.Channel(EXAMPLE1.channel.receivers), power=5, model=cs.Model(confidential))
    region, fair = cs.rate_region(problem, 9), cs.max_min_rate(problem)
    assert region.contains(0.999 * fair.rates) and not region.contains(1.01 * fair.rates)
    assert fair.status == "converged" and fair.rates[0] == pytest.approx(fair.rates[1], rel=1e-5)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_a_saved_model_keeps_its_rates_and_no_code(suffix, tmp_path):
    problem = cs.Problem(
        draw(2, 2, [1, 1], [1]), [1, 2, 1], 10, known_signal=True, model=cs.Model(rate_splitting, 3)
    )
    cs.save(solution := problem.solve(), path := tmp_path / f"a{suffix}")
    loaded = cs.load_solution(path)
    assert (repr(loaded), repr(loaded.problem)) == (repr(solution), repr(problem))
    np.testing.assert_allclose(loaded.problem.replace(power=10).solve().rates, solution.rates, atol=1e-9)
    with pytest.raises(cs.InvalidInputError, match="State the model again"):
        loaded.problem.replace(channel=EXAMPLE3.channel)


def test_the_function_is_called_once():
    calls = []
    model = cs.Model(lambda *given: calls.append(given) or confidential(*given))
    problem = cs.Problem(EXAMPLE1.channel, power=1, model=model)
    problem.replace(power=2).subject_to(cs.PerAntennaPower(1)).evaluate(problem.solve())
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda r, e, x: [cs.maximum(n.information(x[0]) for n in r)], "rate 0.*maximum.*wrong side"),
        (
            lambda r, e, x: [r[0].information(x[0]), -cs.minimum(n.information(x[0]) for n in r)],
            "rate 1.*minus",
        ),
        (lambda r, e, x: [cs.minimum([cs.maximum(n.information(x[0]) for n in r), 0])], "plus sign"),
        (
            lambda r, e, x: [r[0].information(x[0], x)],
            r"x\[0\] is both wanted and interference at receiver 0",
        ),
        (lambda r, e, x: [r[0].information([x[0], x[0]])], "twice"),
        (lambda r, e, x: [r[0].information(0)], "handle"),
        (lambda r, e, x: [1.5, 2.0], "nothing to design"),
        (lambda r, e, x: [x[0]], r"Entry 0.*or a quantity.*not x\[0\]"),
        (lambda r, e, x: r[0].information(x[0]), r"write \[rate\]"),
        (lambda r, e, x: None, "list of rates"),
        (lambda r, e, x: [], "list of rates"),
        (lambda r, e, x: [0], "nothing to design"),
        (lambda r, e, x: [np.nan * r[0].information(x[0])], "finite real number"),
        (lambda r, e, x: [min(n.information(x[0]) for n in r)], r"cs\.minimum"),
        (lambda r, e, x: [cs.minimum([])], "at least one"),
        (lambda r, e, x: [r[0].information(x[2])], "IndexError.*2 signals"),
        (lambda r, e, x: [sum(cs.minimum([n.information(x[0]) for n in r]) for _ in range(13))], "4,096"),
    ],
)
def test_a_bad_model_is_refused_when_the_problem_is_stated(rates, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        cs.Problem(EXAMPLE1.channel, power=1, model=cs.Model(rates))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, 1]}, "weights has 2 entries, but the model has 1 rates"),
        ({"precoding": "linear"}, "model and precoding"),
        ({"artificial_noise": True}, "model and artificial_noise"),
        ({"order": [0]}, "model and order"),
        ({"streams": [1, 1]}, "each of the 1 signals"),
        ({"constraints": [cs.PerReceiverPower({1: 1})]}, "no signal 1"),
        ({"model": confidential}, r"cs\.Model"),
    ],
)
def test_arguments_that_do_not_fit_a_model(arguments, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        cs.Problem(EXAMPLE1.channel, **{"power": 1, "model": MULTICAST} | arguments)


def test_what_does_not_apply_to_a_model_is_refused_by_name():
    problem = cs.Problem(EXAMPLE1.channel, power=1, model=MULTICAST)
    for name, call in {
        "bsmm": lambda: problem.solve("bsmm"),
        "rotation": lambda: problem.solve(solver="rotation"),
        "compare_orders": lambda: cs.compare_orders(problem),
        "rzf": lambda: cs.baselines.rzf(problem),
        "time_division": lambda: cs.baselines.time_division(problem),
        "Eq. 29": lambda: problem.subproblem(0, [np.eye(2)], 1),
    }.items():
        with pytest.raises(cs.InvalidInputError, match=name):
            call()


def test_a_models_negative_rate_is_kept_and_flagged():
    def with_a_jammer(receivers, eavesdroppers, x):
        leak = eavesdroppers[0].information
        return [receivers[0].information(x[0], x[1]) - leak(x[0], x[1]), -leak(x[1])]

    problem = cs.Problem(
        cs.Channel([[1, 0]], [2, 2]), [1, 0], 10, [cs.ServedBy({0: [0]})], model=cs.Model(with_a_jammer, 2)
    )
    with pytest.warns(cs.CvxsecWarning, match="Rate 1 of the model is negative"):
        solution = problem.solve()
    assert solution.rates[0] > 1 and not solution.achievable
    with quiet():
        assert problem.solve(seed=5).value == pytest.approx(solution.value)
