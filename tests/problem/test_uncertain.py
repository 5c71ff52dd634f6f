import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import FADING, ball_problems, draw, fading_problem, overheard_in_doubt
from benchmarks.uncertain import in_balls, true_rate, worst_found
from tests.helpers import gaussian, quiet, random_covariances
from tests.models import information
from tests.problem.test_objectives import GOALS

EXACT = draw(2, 4, [1, 1], [1])
(H0, H1), G = EXACT.receivers, EXACT.eavesdropper
LINEAR = cs.Problem(EXACT, [1, 0.7], 10, precoding="linear")
SCATTER = 0.3 * gaussian(np.random.default_rng(0), 40, 1, 4)
MIXED = cs.Channel(
    [cs.Ball(H0, 0.1), cs.Fading(H1, 0.01)], eavesdroppers=[cs.Fading.from_draws(G + SCATTER, 0.1), G / 2]
)


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("case", range(3))
def test_reference_values_of_balls(case, physical):
    problem, value = ball_problems(physical)[case]
    solution = problem.solve()
    assert solution.value == pytest.approx(value, rel=1e-4) and solution.status == "converged"
    assert problem.evaluate(solution).feasible and not solution.rate_errors.any()
    assert physical or solution.rates == pytest.approx(worst_found(solution), abs=1e-6)


@pytest.mark.parametrize(
    ("power", "outage", "noise", "value"),
    [*FADING[:4], *(pytest.param(*x, marks=pytest.mark.long) for x in FADING[4:])],
)
def test_reference_values_of_fading(power, outage, noise, value):
    solution = fading_problem(power, outage, noise).solve()
    truth, (error,) = true_rate(solution), solution.rate_errors
    assert solution.problem.evaluate(solution).value == solution.value and solution.status == "converged"
    if outage is None:
        assert truth >= 0.99 * value and abs(solution.value - truth) <= 4 * error
        assert 0 < error < 0.01 and "standard error" in repr(solution)
    else:
        assert truth >= value * (1 - 1e-5) and solution.value == pytest.approx(truth, abs=1e-8) and error == 0


@pytest.mark.parametrize("seed", range(12))
def test_a_search_in_the_balls_never_finds_less_than_is_reported(seed):
    rng = np.random.default_rng(seed)
    antennas = [1, 1, 1] if seed % 3 == 0 else rng.integers(1, 4, 3).tolist()
    channel = in_balls(exact := draw(seed, 3, antennas[:2], antennas[2:]), 10 ** rng.uniform(-2, 0.3))
    problem = cs.Problem(channel, power=1e9, precoding="linear", artificial_noise=True)
    covariances = random_covariances(rng, exact, power := 10 ** rng.uniform(-1, 3))
    design = problem.evaluate([*covariances, random_covariances(rng, exact, power / 5)[0]])
    found = worst_found(design, 2)
    assert (design.rates <= found + 1e-9).all()
    assert max(antennas) > 1 or design.rates == pytest.approx(found, abs=1e-5)


@pytest.mark.parametrize("leak", [0, 1e-9, 1e-4, 0.5])
@pytest.mark.parametrize("power", [1e-6, 1, 1e8])
def test_one_stream_in_closed_form_even_where_it_nulls_the_estimate(leak, power):
    channel = cs.Channel([cs.Ball([2, 0, 1], 0.5)], cs.Ball([[leak, 1, 0], [0, 2j, 3]], 0.2))
    design = cs.Problem(channel, power=power).evaluate([np.diag([power, 0, 0])])
    assert design.value == pytest.approx(np.log1p(power * 1.5**2) - np.log1p(power * (leak + 0.2) ** 2), 1e-7)


def test_several_streams_keep_most_of_the_worst_rate():
    solution = cs.Problem(in_balls(draw(0, 4, [2], [2]), 0.1), power=10).solve(starts=1)
    assert solution.precoders[0].shape[1] == 2 and 0.85 < solution.value / worst_found(solution, 2)[0] <= 1


def test_no_doubt_gives_the_exact_answer():
    certain = cs.Channel([cs.Ball(H0, 0), cs.Fading(H1, 0, outage=0.1)], cs.Fading.from_draws([G] * 3))
    exact, solution = (cs.Problem(x, [1, 0.7], 10).solve("direct") for x in (EXACT, certain))
    assert (solution.value, solution.status) == (exact.value, "optimal")
    for node in cs.Ball(G, 1e-7), cs.Fading(G, 1e-14), cs.Fading(G, 1e-14, outage=0.2):
        nearly = cs.Problem(cs.Channel([H0, H1], node), [1, 0.7], 10).solve(starts=2)
        assert nearly.value == pytest.approx(exact.value, rel=2e-4)


@pytest.mark.parametrize("node", ["receiver", "eavesdropper"])
def test_the_least_and_the_greatest_radii(node):
    def value(radius):
        h, g = (
            cs.Ball(x, radius * (node == name))
            for name, x in [("receiver", [1, 0.5]), ("eavesdropper", [0.3, 1])]
        )
        solution = cs.Problem(cs.Channel([h], g), power=10).solve()
        assert solution.status != "stopped"
        return solution.value

    assert value(1e-200) == pytest.approx(value(0), rel=1e-9) and value(1e200) == 0
    values = [value(10.0**x) for x in (-30, -12, -6, -2, 2, 6, 12, 30)]
    assert np.diff(values).max() < 1e-5 and values[1] == pytest.approx(value(0), rel=1e-5)


@pytest.mark.parametrize(("outage", "released"), [(None, 15.129742), (0.05, 14.7433)])
def test_noise_against_an_eavesdropper_in_doubt(outage, released):
    solution = overheard_in_doubt(1, outage).solve()
    assert (
        solution.value >= released - 3 * solution.rate_errors.sum() - 1e-4 and solution.status == "converged"
    )


def test_a_correlated_ball_is_an_ellipsoid():
    correlation, beam = np.diag([4.0, 0.25, 1, 0]), np.array([1, 2j, 0, 1])
    channel = cs.Channel([H0], cs.Ball(G, 0.3, correlation=correlation))
    leak = abs(G @ beam) + 0.3 * np.linalg.norm(correlation**0.5 @ beam)
    design = cs.Problem(channel, power=6).evaluate([np.outer(beam, beam.conj())])
    assert design.rates == pytest.approx(np.log1p(abs(H0 @ beam) ** 2) - np.log1p(leak**2))


@pytest.mark.parametrize(
    "node",
    [lambda x: cs.Ball(x, 0.2), lambda x: cs.Fading.from_draws(x + SCATTER), lambda x: cs.Fading(x, 0.1)],
)
def test_the_gradient_at_a_centre_is_that_of_differences(node):
    def solved(step):
        channel = cs.Channel([node(H0 + step * H1)], node(G - step * H0))
        return cs.Problem(channel, power=10, artificial_noise=True).solve()

    ((on_receiver,), (on_listener,)) = solved(0).channel_gradient()
    slope = (np.vdot(on_receiver, H1) - np.vdot(on_listener, H0)).real
    assert slope == pytest.approx((solved(0.02).value - solved(-0.02).value) / 0.04, abs=0.02)
    assert abs(slope) > 0.1


def test_a_batch_gives_what_each_problem_does_alone():
    problems = [
        LINEAR.replace(channel=cs.Channel([H0, cs.Ball(H1, 0.1 * k)], node))
        for k in (1, 2, 3)
        for node in (cs.Ball(k * G, 0.2), cs.Fading(G / k, 0.1, outage=0.2))
    ]
    together = [x.value for x in cs.solve_many(problems, starts=2)]
    assert together == pytest.approx([x.solve(starts=2).value for x in problems], rel=1e-9)


def test_a_larger_ball_never_helps_and_in_the_end_leaves_nothing():
    solutions = [LINEAR.replace(channel=in_balls(EXACT, radius)).solve() for radius in (0, 0.05, 0.3, 5)]
    values = [x.value for x in solutions]
    assert values == sorted(values, reverse=True) and values[-2] > values[-1] == 0 == solutions[-1].power
    assert all(x.bound == pytest.approx(solutions[0].bound) for x in solutions[:3])
    assert (solutions[3].status, solutions[3].message) == ("optimal", "no secrecy is possible")
    assert solutions[2].problem.evaluate(solutions[0]).value < values[2]


@pytest.mark.parametrize("outage", [0.02, 0.3])
def test_each_outage_on_a_million_new_draws_is_the_stated_one(outage):
    rng, correlation = np.random.default_rng(1), 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    node, noise = cs.Fading(H0, 0.2, correlation, outage), 3.0
    Q = random_covariances(rng, EXACT, 10)
    # The first rate is what the node must hear, and the second is minus what it must not.
    model = cs.Model(lambda r, _, x: [r[0].information(x[0], x[1]), -r[0].information(x[1])], signals=2)
    rates = cs.Problem(cs.Channel([node], noise=noise), power=10, model=model).evaluate(Q).rates
    rows = H0 + np.sqrt(0.2) * gaussian(rng, 10**6, 4) @ np.linalg.cholesky(correlation).T
    wanted, other = (np.vecdot(rows, rows @ q).real / noise for q in Q)
    measured = [np.mean(np.log1p(wanted / (1 + other)) < rates[0]), np.mean(np.log1p(other) > -rates[1])]
    assert measured == pytest.approx([outage] * 2, abs=5 * np.sqrt(outage * (1 - outage) / 60_000))


@pytest.mark.parametrize(("outage", "rank"), [(None, None), (0.025, 1), (0.29, 11), (0.5, 20)])
def test_draws_count_exactly_and_each_information_on_its_own_bad_side(outage, rank):
    node, Q = (
        cs.Fading.from_draws((G + SCATTER)[:, 0], outage),
        random_covariances(np.random.default_rng(2), EXACT),
    )
    model = cs.Model(lambda r, _, x: [(heard := r[0].information(x[0])), 2 * heard - heard], signals=1)
    design = cs.Problem(cs.Channel([node]), power=1, model=model).evaluate(Q[:1])
    values = np.sort([information(F, 1, Q[0], 0 * Q[0]) for F in G + SCATTER])
    low, high = (values.mean(),) * 2 if outage is None else (values[rank], values[-1 - rank])
    assert design.rates == pytest.approx([low, 2 * low - high]) and not design.rate_errors.any()


def test_the_level_of_a_few_draws_is_designed_on_itself():
    draws = G + SCATTER[:6]
    solution = cs.Problem(cs.Channel([H0], cs.Fading.from_draws(draws, 0.2)), power=10).solve()
    one_given_up = (cs.Channel([H0], eavesdroppers=np.delete(draws, i, axis=0)) for i in range(6))
    values = [cs.Problem(x, power=10).solve(starts=2).value for x in one_given_up]
    assert min(abs(solution.value / x - 1) for x in values) < 2e-3 and solution.value > np.median(values)


def test_the_mean_over_draws_is_a_model_with_that_many_nodes():
    def rates(receivers, eavesdroppers, x):
        return [receivers[0].information(x[0]) - sum(e.information(x[0]) for e in eavesdroppers) / 40]

    own = cs.Problem(cs.Channel([H0], eavesdroppers=list(G + SCATTER)), power=10, model=cs.Model(rates))
    fading = cs.Problem(cs.Channel([H0], cs.Fading.from_draws(G + SCATTER)), power=10)
    assert fading.solve(starts=2).value == pytest.approx(own.solve(starts=2).value, rel=1e-5)


@pytest.mark.parametrize("goal", GOALS)
def test_every_kind_of_node_with_every_objective(goal):
    problem = LINEAR.replace(channel=MIXED, artificial_noise=True, **GOALS[goal])
    solution = pickle.loads(pickle.dumps(problem)).solve(starts=2)
    design, naive = (
        problem.evaluate(solution),
        problem.evaluate(problem.replace(channel=EXACT).solve(starts=2)),
    )
    assert design.feasible and np.array_equal(design.rates, solution.rates) and solution.status == "converged"
    assert solution.rate_errors[0] == 0 < solution.rate_errors[1] and np.isinf(solution.bound)
    if goal == "MinPower":
        assert solution.rates == pytest.approx([0.3, 0.3], rel=2e-3) and not naive.feasible
    else:
        assert solution.value > naive.value


@pytest.mark.parametrize(
    "node", [cs.Ball(np.vstack([G, H1]), 0.2), cs.Fading(G, 0.5), cs.Fading(G, 0.1, outage=0.1)]
)
def test_targets_hold_on_the_reported_rates(node):
    problem = cs.Problem(cs.Channel([np.vstack([H0, G[:, ::-1]])], node), objective=cs.MinPower())
    (rate,) = problem.subject_to(cs.MinRates(2)).solve(starts=2).rates
    assert 2 * (1 - 1e-7) <= rate < 2.02


def test_constraints_hold_and_the_order_is_chosen():
    channel, row = cs.Channel([H0, H1], cs.Ball(G, 0.1)), np.ones(4)
    problem = cs.Problem(channel, power=10, objective=cs.MaxMin()).subject_to(
        cs.PerAntennaPower(3), cs.InterferenceLimit(row, 0), lambda Q: cp.norm(sum(Q), "fro") <= 6
    )
    solution = problem.solve(starts=1)
    assert problem.evaluate(solution).feasible and solution.rates[0] == pytest.approx(
        solution.rates[1], rel=1e-3
    )
    assert (
        0
        < problem.replace(order=solution.order[::-1]).solve(starts=1).value
        <= solution.value
        < solution.bound
    )


def test_targets_out_of_reach():
    problem = LINEAR.replace(channel=in_balls(EXACT, 0.5))
    for target, text in (9, "proved out of reach"), (1.5, "No design was found"):
        with pytest.raises(cs.InfeasibleError, match=text):
            problem.subject_to(cs.MinRates(target)).solve(starts=2)


def test_a_ball_that_holds_the_receiver_leaves_no_secrecy():
    distance = np.linalg.norm(H0 - G)
    inside, outside = (cs.Problem(cs.Channel([H0], cs.Ball(G, x * distance)), power=10) for x in (1.001, 0.5))
    assert (inside.solve().status, inside.solve().value) == ("optimal", 0) and outside.solve().value > 0
    with pytest.raises(cs.InfeasibleError, match="proved out of reach: a receiver with a target can have no"):
        inside.subject_to(cs.MinRates(0.1)).solve()


def test_a_run_that_is_cut_short_reports_a_guarantee_all_the_same():
    with quiet():
        solution = LINEAR.replace(channel=in_balls(EXACT, 0.6), power=100).solve(max_iter=5)
    assert solution.status == "stopped" and solution.achievable
    assert solution.rates == pytest.approx(worst_found(solution), abs=1e-5)


def test_baselines_aim_at_the_centre_and_are_judged_in_the_ball():
    unsure = LINEAR.replace(channel=in_balls(EXACT, 0.1))
    exact, design = cs.baselines.slnr(LINEAR), cs.baselines.slnr(unsure)
    np.testing.assert_allclose(design.covariances, exact.covariances)
    assert design.rates == pytest.approx(worst_found(design), abs=1e-6) and design.value < exact.value
    nulled = cs.baselines.zero_forcing(unsure, starts=2)
    assert np.abs(G @ sum(nulled.covariances)).max() < 1e-12 and nulled.value > 0


def test_perturb():
    (channel,) = cs.rayleigh(64, [64], 64, noise=2.0, seed=3)
    moved = cs.perturb(channel, 0.04, seed=3)
    error = moved.receivers[0] - channel.receivers[0]
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.04, rel=0.06) and moved.noise == 2
    assert abs(np.mean(error * channel.receivers[0].conj())) < 0.01
    assert np.array_equal(cs.perturb(channel, 0.04, 3).eavesdropper, moved.eavesdropper)
    assert cs.perturb(MIXED, 0.1).receivers[0].radius == 0.1
    assert cs.perturb(cs.rayleigh(2, [1], carriers=3)[0], 0.1).n_carriers == 3


@pytest.mark.parametrize(
    ("action", "text"),
    [
        (lambda: cs.Ball(G, -1), "radius must be non-negative"),
        (lambda: cs.Ball(G, np.inf), "finite"),
        (lambda: cs.Fading(G, -1), "variance must be non-negative"),
        (lambda: cs.Fading(G, outage=0), "above 0 and below 1"),
        (lambda: cs.Fading(G, outage=1), "above 0 and below 1"),
        (lambda: cs.Fading(G, outage=1e-7), "resolved only"),
        (lambda: cs.Fading(G, correlation=np.eye(3)), "4 x 4"),
        (lambda: cs.Fading.from_draws(SCATTER, 0.01), "40 draws are too few .* at least 100"),
        (lambda: cs.Fading.from_draws(np.ones((100_001, 2))), "limit is 100,000"),
        (lambda: cs.Channel([H0], cs.Ball(np.ones(3), 1)), "n_t = 4"),
        (lambda: cs.Channel(cs.Ball(H0, 1)), "must be a list"),
        (lambda: cs.Problem(MIXED, power=1), "receiver 0 is a Ball or a Fading. Pass precoding='linear'"),
        (lambda: cs.secrecy_rates(MIXED, [np.eye(4)] * 2), "cancels only what it knows"),
        (lambda: cs.Multicarrier([MIXED]), "cannot hold an outage, and eavesdropper 0 has one"),
        (lambda: LINEAR.replace(channel=MIXED).solve("joint"), "known exactly"),
        (lambda: LINEAR.replace(channel=MIXED).subproblem(0, [np.eye(4)] * 2, 1), "known exactly"),
        (lambda: cs.bc_to_mac(MIXED, [np.eye(4)] * 2), "known exactly"),
        (
            lambda: cs.Problem(
                cs.Channel([np.ones(1024)], cs.Fading(np.ones(1024))), power=1, artificial_noise=True
            ).solve(),
            "GiB",
        ),
    ],
)
def test_refusals_name_their_cause(action, text):
    with pytest.raises(cs.InvalidInputError, match=text):
        action()


@pytest.mark.parametrize("seed", range(12))
def test_one_stream_has_its_exact_worst_case_where_filters_tie(seed):
    """At an optimum with noise, several directions of a ball are equally bad."""
    channel = in_balls(draw(seed, 4, [1], [2, 2]), 0.2)
    solution = cs.Problem(channel, power=10, artificial_noise=True).solve()
    assert solution.rates == pytest.approx(worst_found(solution, 8), abs=5e-6)


def test_a_first_start_that_stalls_on_a_ball_is_mended():
    """The value is that of a line search over semidefinite programs."""
    (drawn,) = cs.rayleigh(8, [1], 1, seed=61001)
    problem = cs.Problem(
        cs.Channel(drawn.receivers, cs.Ball(drawn.eavesdropper, 0.2)), power=100, artificial_noise=True
    )
    assert problem.solve().value == pytest.approx(5.88583, rel=1e-5)
