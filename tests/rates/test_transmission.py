"""Linear precoding, artificial noise, leakage, streams and several eavesdroppers."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.linear import awkward_model, interference_problem
from benchmarks.references import DRAWN, NOISE, draw, drawn
from benchmarks.wmmse import wmmse
from tests.helpers import EXAMPLE3, gaussian, outside_file, quiet
from tests.models import MODELS, assert_keeps_its_promises


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("case", DRAWN, ids=lambda case: str(case[-1]))
def test_reference_values(case, physical):
    solution = drawn(*case[:-1], physical).solve()
    assert (solution.method, solution.status) == ("direct", "converged")
    assert solution.value == pytest.approx(case[-1], abs=2e-6)
    assert_keeps_its_promises(solution)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(
    ("power", "values"),
    [(1, [0.456015, 0.414741, 0.421530, 0.408512]), (100, [2.911947, 2.616922, 3.084182, 2.589781])],
)
def test_example_3_in_each_model_with_the_bound_that_is_valid_for_it(power, values, noise):
    base = EXAMPLE3.replace(power=power, artificial_noise=noise)
    solutions = cs.solve_many([base.replace(precoding=a, leakage=b) for a, b in MODELS])
    without_secrecy = cs.baselines.no_eavesdropper(EXAMPLE3.replace(power=power)).value
    assert [s.value for s in solutions] == pytest.approx(values, abs=1e-6)
    assert [s.upper_bound for s in solutions] == pytest.approx(
        [*values[:1] * 2, without_secrecy, values[0]], abs=1e-6
    )
    assert [s.status for s in solutions] == ["optimal"] + ["converged"] * 3
    assert all((s.artificial_noise is not None) == noise for s in solutions)


def test_several_eavesdroppers_are_bounded_by_the_worst_alone():
    problem = drawn(4, [2, 2], [1, 1, 2], 10, NOISE)
    alone = [
        cs.Problem(cs.Channel(problem.channel.receivers, G), [1, 0.5], 10)
        for G in problem.channel.eavesdroppers
    ]
    assert problem.solve().upper_bound == pytest.approx(min(s.value for s in cs.solve_many(alone)), rel=1e-6)


def test_an_eavesdropper_that_hears_less_changes_nothing_and_keeps_the_proof():
    G = EXAMPLE3.channel.eavesdropper
    solution = EXAMPLE3.replace(
        channel=cs.Channel(EXAMPLE3.channel.receivers, eavesdroppers=[G / 2, G, G])
    ).solve()
    assert (solution.status, solution.value) == ("optimal", pytest.approx(0.456015, abs=1e-6))


def test_each_receiver_covered_by_another_eavesdropper_leaves_no_secrecy():
    channel = cs.Channel([[1, 0], [0, 1]], eavesdroppers=[[2, 0], [0, 2]])
    solution = cs.Problem(channel, power=10, precoding="linear", artificial_noise=True).solve()
    assert (solution.status, solution.value, solution.power) == ("optimal", 0, 0)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize(
    ("problem", "method", "value"),
    [
        *((EXAMPLE3.replace(precoding="linear"), method, 0.414741) for method in ("bsmm", "joint")),
        (EXAMPLE3.replace(precoding="linear", leakage="others_as_noise", **NOISE), "bsmm", 0.421530),
        (EXAMPLE3.replace(precoding="linear", leakage="others_known"), "joint", 0.408512),
        *((drawn(*DRAWN[i][:-1]), "joint", DRAWN[i][-1]) for i in (5, 6, 10, 11)),
    ],
)
def test_cvxpy_alone_reaches_the_same_values(problem, method, value, solver):
    solution = problem.solve(method, solver, polish=False)
    assert (solution.status, solution.method) == ("converged", method)
    assert solution.value == pytest.approx(value, rel=1e-5)
    assert_keeps_its_promises(solution)


@pytest.mark.parametrize("seed", range(7, 14))
def test_the_models_are_ordered_as_they_must_be(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 3, rng.integers(2, 5)).tolist(), rng.integers(1, 3, rng.integers(1, 4)).tolist()
    channel = draw(seed, rng.integers(2, 6), *sizes)
    dpc = cs.Problem(channel, rng.uniform(0.3, 1, channel.n_receivers), cs.db(rng.uniform(-5, 25)))
    linear = dpc.replace(precoding="linear")
    fewer = cs.Channel(channel.receivers, eavesdroppers=channel.eavesdroppers[1:])
    changes = [
        {"leakage": "others_known"},
        {"streams": 1},
        {},
        {"leakage": "others_as_noise"},
        NOISE,
        {"channel": fewer},
    ]
    solutions = cs.solve_many([dpc, *(linear.replace(**change) for change in changes)])
    best, known, one_stream, joint, *no_worse = (s.value for s in solutions)
    assert max(known, one_stream) <= joint * (1 + 1e-6) and joint <= min(best, *no_worse) * (1 + 1e-6)
    for solution in solutions:
        assert_keeps_its_promises(solution)
    for name in "mrt", "rzf", "slnr":
        design = getattr(cs.baselines, name)(linear)
        assert design.value <= joint or not design.achievable


def test_awkward_problems():
    problems = [awkward_model(seed) for seed in range(3000, 3010)]
    with quiet():
        solutions = cs.solve_many(problems)
    assert all(s.achievable and s.problem.evaluate(s).feasible for s in solutions)
    assert not any(s.status == "stopped" for s in solutions)


@pytest.mark.parametrize("shape", [(4, [1] * 4), (8, [2] * 4), (24, [2] * 8)], ids=str)
def test_no_worse_than_wmmse(shape):
    weights = np.linspace(1, 0.5, len(shape[1]))
    problems = [cs.Problem(x, weights, 300, precoding="linear") for x in cs.rayleigh(*shape, draws=4)]
    assert (np.array([s.value for s in cs.solve_many(problems)]) >= wmmse(problems)[0] * (1 - 1e-9)).all()


def test_one_call_gives_one_answer_and_more_starts_no_worse():
    problems = [
        cs.Problem(x, [1, 0.8, 0.6], 100, precoding="linear")
        for x in cs.rayleigh(3, [2, 1, 1], [1, 1], draws=3)
    ]
    batch = [s.value for s in cs.solve_many(problems)]
    assert [problem.solve().value for problem in problems] == pytest.approx(batch, rel=1e-7)
    assert problems[0].solve(seed=3).value == problems[0].solve(seed=3).value
    one, few, many = (drawn(*DRAWN[3][:-1]).solve(starts=starts).value for starts in (1, 8, 60))
    assert one <= few <= many == pytest.approx(11.141087, abs=1e-6)


def test_a_receiver_never_jams_but_artificial_noise_does():
    """Receiver 1 hears next to nothing, and its antenna reaches only the eavesdropper."""
    channel = cs.Channel([[1.0, 0.0], [0.0, 1e-3]], [1.0, 1.0])
    problem = cs.Problem(channel, [1, 1e-3], 10, [cs.ServedBy({0: [0], 1: [1]})], precoding="linear")
    for way in {}, {"method": "joint", "polish": False}:
        with quiet():
            solution = problem.solve(**way)
        assert solution.achievable and solution.value == pytest.approx(0, abs=1e-9)
    p = np.linspace(0, 10, 100_001)
    jammed = problem.replace(
        artificial_noise=True, constraints=cs.ServedBy({0: [0], 1: [1]}, noise=[1])
    ).solve()
    assert jammed.value == pytest.approx(np.log((1 + p) * (11 - p) / 11).max(), rel=1e-6)
    assert not jammed.covariances[1].any() and not jammed.artificial_noise[0].any()


def test_a_forced_negative_rate_is_still_reported():
    forced = [lambda Q: cp.trace(Q[1]) == 1]
    problem = cs.Problem(cs.Channel([[2, 0], [0, 0.1]], np.eye(2)), None, 2, forced, precoding="linear")
    with pytest.warns(cs.CvxsecWarning, match="Receiver 1 has a negative"):
        solution = problem.solve()
    assert solution.status == "converged" and np.trace(solution.covariances[1]).real == pytest.approx(1)


@pytest.mark.parametrize("streams", [None, [1, 2]])
@pytest.mark.parametrize(
    "constraint",
    [
        cs.PerAntennaPower([1, 2, 3, 1]),
        cs.PerReceiverPower({0: 2}),
        cs.InterferenceLimit([1, 1j, 0, 0], 0),
        cs.InterferenceLimit([1, 1j, 0, 0], 0.5),
        cs.MinReceivedPower([1, 1, 0, 0], 12),
        cs.CovarianceLimit(2 * np.eye(4)),
        cs.GroupPower([[0, 1], [2, 3]], [1, 5]),
        cs.ServedBy({0: [0, 1, 2], 1: [1, 2, 3]}, noise=[0, 3]),
        lambda Q: cp.real(cp.trace(Q[2])) <= 0.1,
        lambda Q: cp.norm(sum(Q), "fro") <= 4,
    ],
    ids=lambda x: type(x).__name__,
)
def test_every_constraint_with_noise_and_several_eavesdroppers(constraint, streams):
    problem = drawn(4, [2, 2], [1, 2], 10, NOISE | {"streams": streams}).subject_to(constraint)
    solution = problem.solve()
    assert solution.status != "stopped"
    assert_keeps_its_promises(solution)
    if streams:
        assert solution.precoders[0].shape[1] <= 1
    else:
        # A convex step from a KKT point finds nothing better.
        with quiet():
            assert problem.solve("joint", polish=False, init=solution, max_iter=2).value <= solution.value * (
                1 + 1e-6
            )


def test_the_order_of_q_is_receivers_then_noise_then_the_known_signal():
    powers = [lambda Q: [cp.trace(Q[3]) == 0.2, cp.trace(Q[4]) == 0.3]]
    solution = EXAMPLE3.replace(constraints=powers, known_signal=True, **NOISE).solve()
    assert np.trace([solution.artificial_noise, solution.known_signal], 0, 1, 2).real == pytest.approx(
        [0.2, 0.3]
    )
    assert_keeps_its_promises(solution)


def test_group_prices_match_finite_differences():
    def solve(limit):
        return (
            drawn(4, [2, 2], [1, 2], 10, NOISE).subject_to(cs.GroupPower([[0, 1], [3]], [limit, 9])).solve()
        )

    slope = (solve(2.001).value - solve(1.999).value) / 0.002
    assert solve(2).constraints[0].price == pytest.approx([slope, 0], rel=1e-4)


def test_an_interference_channel_against_a_grid():
    gains = np.random.default_rng(4).exponential(size=(3, 3))
    p = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 3), axis=-1)
    best = np.log1p(p * gains.diagonal() / (0.01 + p @ gains.T - p * gains.diagonal())).sum(axis=-1).max()
    solution = interference_problem(gains).solve()
    assert best * (1 - 1e-9) <= solution.value <= best * 1.001
    assert all(np.count_nonzero(Q) <= 1 for Q in solution.covariances)


@pytest.mark.parametrize("count", [4, 8])
def test_published_interference_channels(count):
    data = np.load(outside_file("interference_gains.npz"))
    solutions = cs.solve_many([interference_problem(gains[:count, :count]) for gains in data["gains"]])
    excess = np.array([s.rates_bits.sum() for s in solutions]) - data[f"optimum_bits_{count}"]
    assert np.mean(excess >= -0.001) >= 0.95 and excess.max() <= 0.0101


def test_separate_transmitters_with_dirty_paper_coding_get_a_warning():
    with pytest.warns(cs.CvxsecWarning, match="precoding='linear'") as caught:
        EXAMPLE3.subject_to(cs.ServedBy({0: [0]}))
    assert caught[0].filename == __file__
    assert EXAMPLE3.subject_to(cs.ServedBy(dict.fromkeys(range(3), (1,)))).solve().covariances[0][0, 0] == 0


def test_regions_schedules_and_orders():
    problem = drawn(3, [1, 1], [1, 1], 10, NOISE)
    region, fair = cs.rate_region(problem, 5), cs.max_min_rate(problem)
    assert region.contains(0.999 * fair.rates) and not region.contains(1.02 * fair.rates)
    assert cs.with_min_rates(problem, 0.9 * fair.value).rates.min() >= 0.9 * fair.value * (1 - 1e-6)
    assert problem.replace(order="best").solve().value == pytest.approx(
        cs.compare_orders(problem)["weighted_sum_rate"][0]
    )
    many = cs.Problem(draw(1, 2, [1] * 8, []), power=1, precoding="linear", order="best")
    assert many.solve().value == many.replace(order=None).solve().value


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_round_trips(suffix, tmp_path):
    limits = [
        cs.ServedBy({0: [0, 1], 1: [3]}, noise=[2]),
        cs.ServedBy({1: [3]}),
        cs.GroupPower([[0], [1, 2]], 4e-3),
    ]
    problem = drawn(
        4, [2, 1], [1, 2, 2], 10, NOISE | {"leakage": "others_known", "streams": [1, 1]}, physical=True
    )
    cs.save(
        solution := problem.replace(constraints=limits, known_signal=True).solve(),
        path := tmp_path / f"a{suffix}",
    )
    loaded = cs.load_solution(path)
    assert (repr(loaded), repr(loaded.problem)) == (repr(solution), repr(solution.problem))
    for name in "covariances", "artificial_noise", "known_signal", "rates":
        np.testing.assert_equal(getattr(loaded, name), getattr(solution, name))
    for name in "eavesdroppers", "eavesdropper_noise":
        np.testing.assert_equal(getattr(cs.load_channel(path), name), getattr(problem.channel, name))
    assert loaded.problem.solve().value == pytest.approx(solution.value, rel=1e-9)


def test_a_checkpoint_tells_the_models_apart(tmp_path):
    variants = [{}, {"leakage": "others_known"}, {"streams": 1}, {"precoding": "dpc"}, NOISE]
    values = []
    for variant in 2 * variants:
        problem = drawn(4, [2, 2], [1, 2], 10, variant)
        table = cs.sweep(lambda _, problem=problem: problem, [problem.channel], checkpoint=tmp_path / "c")
        values.append(table["weighted_sum_rate"][0])
    assert (
        values[:5]
        == values[5:]
        == pytest.approx([drawn(4, [2, 2], [1, 2], 10, x).solve().value for x in variants])
    )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"precoding": "zf"}, {}, "precoding must be one of 'dpc', 'linear'"),
        ({"leakage": None}, {}, "leakage must be one of"),
        ({"leakage": "others_known"}, {}, "no meaning with precoding='dpc'"),
        ({"artificial_noise": 0.3}, {}, "artificial_noise must be True or False"),
        ({"streams": 0}, {}, "streams must be a whole number"),
        ({"streams": [1, 1]}, {}, "each of the 3 receivers"),
        ({"streams": 1}, {"method": "joint"}, "method='joint' cannot take streams"),
        ({"streams": 1}, {"solver": "scs"}, "solver='scs' cannot take streams"),
        ({"channel": draw(1, 2, [1] * 3, [1, 1])}, {"method": "bsmm"}, "smooth"),
        ({"constraints": cs.ServedBy({0: [2]})}, {}, "no antenna 2"),
        ({"constraints": cs.ServedBy({3: [0]})}, {}, "no receiver 3"),
        ({"constraints": cs.ServedBy({}, noise=[0])}, {}, "artificial_noise=True"),
        ({"constraints": cs.GroupPower([[0, 5]], 1)}, {}, "no antenna 5"),
        ({"powr": 1}, {}, "Unknown argument 'powr'"),
        ({}, {"starts": 0}, "starts"),
        ({}, {"seed": -1}, "seed"),
    ],
)
def test_mistakes_are_named(arguments, options, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        EXAMPLE3.replace(**arguments).solve(**options)


def test_a_model_too_large_for_memory_is_refused_before_the_work():
    rows = gaussian(np.random.default_rng(0), 128 + 40, 4, 700)
    with pytest.raises(cs.InvalidInputError, match="GiB"):
        cs.Problem(cs.Channel(rows[:128], eavesdroppers=rows[128:]), power=1, precoding="linear").solve()
