import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.objectives import price_error, random_problems
from benchmarks.references import draw, objective_problems
from tests.helpers import EXAMPLE3, quiet, random_covariances
from tests.models import MODELS, assert_keeps_its_promises, textbook_value

GOALS = {
    "MaxMin": {"objective": cs.MaxMin()},
    "ProportionalFair": {"objective": cs.ProportionalFair()},
    "EnergyEfficiency": {"objective": cs.EnergyEfficiency(2, 0.5)},
    "MinPower": {"objective": cs.MinPower(), "constraints": [cs.MinRates(0.3)]},
    "MinRates": {"constraints": [cs.MinRates(0.3)]},
}
# Its equal rates lie on a flat face of the region.
TIED = cs.Problem(cs.rayleigh(4, [2, 2, 2], 2, draws=2, seed=0)[1], power=10, objective=cs.MaxMin())


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("case", range(11))
def test_reference_values(case, physical):
    problem, value, order = objective_problems(physical)[case]
    solution = problem.solve()
    assert solution.value == pytest.approx(value, rel=3e-6)
    is_proved = order or "single linear designs" in solution.message
    assert (solution.status, solution.order) == ("optimal" if is_proved else "converged", order or (0, 1, 2))
    assert solution.method == "direct"
    assert_keeps_its_promises(solution)


@pytest.mark.parametrize(
    ("case", "solver"), [*zip(range(5), itertools.cycle(["clarabel", "scs"])), (6, "clarabel")]
)
def test_joint_steps_alone_reach_them(case, solver):
    problem, value, order = objective_problems()[case]
    solution = problem.solve(solver=solver, polish=False)
    assert (solution.method, solution.status, solution.order) == ("joint", "converged", order or (0, 1, 2))
    assert solution.value == pytest.approx(value, rel=1e-5) and np.isinf(solution.bound)
    assert (np.diff(solution.history.table["lagrangian"]) >= 0).all()
    assert_keeps_its_promises(solution)


@pytest.mark.parametrize("goal", GOALS)
def test_no_design_and_no_mix_of_designs_beats_a_bound(goal):
    rng = np.random.default_rng(5)
    problems = [p.replace(power=cs.db(12), **GOALS[goal]) for p in random_problems(8)]
    solved = [x for x in cs.solve_many(problems, errors="return") if isinstance(x, cs.Solution)]
    assert sum(x.status == "optimal" for x in solved) >= 3
    for solution in solved:
        problem, sense = solution.problem, -1 if goal == "MinPower" else 1
        assert_keeps_its_promises(solution)
        plain = problem.replace(objective=None, constraints=[], power=solution.power)
        count = len(problem.weights)
        rivals = cs.solve_many(plain.replace(weights=w) for w in rng.dirichlet(np.full(count, 9), 12))
        rivals += [solution, plain.evaluate(random_covariances(rng, problem.channel, solution.power))]
        for shares in rng.dirichlet(np.full(len(rivals), 0.1), 200):
            rates, power = shares @ [x.rates for x in rivals], shares @ [x.power for x in rivals]
            if rates.min() > (0.3 if problem.constraints else 0):
                assert sense * textbook_value(problem, rates, power) <= sense * solution.bound + 1e-12


@pytest.mark.parametrize("goal", GOALS)
def test_prices_match_finite_differences(goal):
    problem = EXAMPLE3.replace(power=0.9, **GOALS[goal])
    solution = problem.solve()
    assert price_error(solution) < 1e-5
    assert goal == "MinPower" or solution.power_price > 0

    def capped(limit):
        return problem.subject_to(cs.PerAntennaPower([limit, 1])).solve()

    limit = 0.8 * sum(solution.covariances)[0, 0].real
    slope = (capped(limit + 1e-5).value - capped(limit - 1e-5).value) / 2e-5
    assert capped(limit).constraints[-1].price[0] == pytest.approx(slope, rel=1e-3) and slope != 0


def test_least_power_at_the_max_min_rates_gives_back_the_power():
    problems = random_problems(12)
    fairest = [x for x in cs.solve_many(p.replace(objective=cs.MaxMin()) for p in problems) if x.value > 0]
    for solution in (x for x in fairest if x.status == "optimal"):
        held = solution.problem.subject_to(cs.MinRates(solution.rates))
        for power in None, held.power:
            least = held.replace(objective=cs.MinPower(), power=power).solve()
            assert least.value == pytest.approx(held.power, rel=1e-5) and least.status == "optimal"
    assert len(fairest) > 8


def test_where_time_sharing_is_needed_the_best_order_is_found_and_the_message_says_so():
    solution, orders = TIED.solve(), cs.compare_orders(TIED)
    assert solution.status == "converged" and "max_min_rate" in solution.message
    assert solution.value == pytest.approx(orders["objective_value"][0]) and not orders["descending"].any()
    schedule = cs.max_min_rate(TIED)
    assert schedule.status == "optimal" and solution.value + 1e-3 < schedule.value <= solution.bound
    assert TIED.replace(order="best").solve().value == pytest.approx(solution.value)


def test_a_given_order_is_kept_and_bounded_by_the_best():
    problem = EXAMPLE3.replace(weights=None, objective=cs.MaxMin())
    assert problem.order is None and problem.replace(objective=None).order == (0, 1, 2)
    solution = problem.replace(order=[1, 0, 2]).solve()
    assert (solution.order, solution.status) == ((1, 0, 2), "converged")
    assert solution.value < 0.405 < 0.405303 <= solution.bound and solution.upper_bound == np.inf


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("precoding", "leakage"), MODELS[1:])
def test_a_linear_model_and_the_same_model_of_your_own_agree(goal, precoding, leakage):
    def rates(receivers, eavesdroppers, x):
        (a, b), (e,) = receivers, eavesdroppers
        covers = {"joint": [x[1], []], "others_as_noise": [x[1], x[0]], "others_known": [[], []]}[leakage]
        return [
            node.information(x[k], x[1 - k]) - e.information(x[k], covers[k]) for k, node in enumerate((a, b))
        ]

    problem = cs.Problem(draw(2, 3, [1, 1], [1]), [1, 0.8], 8, **GOALS[goal])
    built_in = problem.replace(precoding=precoding, leakage=leakage).solve(starts=4)
    own = problem.replace(model=cs.Model(rates)).solve(starts=4)
    assert_keeps_its_promises(built_in)
    assert own.value == pytest.approx(built_in.value, rel=1e-6) and own.status == "converged"
    assert own.bound == (-np.inf if goal == "MinPower" else np.inf) and own.gap == np.inf


@pytest.mark.parametrize("goal", GOALS)
def test_with_each_kind_of_constraint(goal):
    problem = cs.Problem(draw(3, 3, [1, 2], [1]), [1, 0.6], 6, **GOALS[goal])
    free, sense = problem.solve(), -1 if goal == "MinPower" else 1
    total, row = sum(free.covariances), np.array([1, 1j, -1])
    heard, size = (row @ total @ row.conj()).real, np.linalg.norm(total)
    for constraint in (
        cs.InterferenceLimit(row, 0.7 * heard),
        cs.CovarianceLimit(0.9 * np.linalg.norm(total, 2) * np.eye(3)),
        lambda Q: cp.norm(sum(Q), "fro") <= 0.97 * size,
        cs.MinReceivedPower(row, 1.5 * heard),
    ):
        solution = problem.replace(known_signal=True).subject_to(constraint).solve(starts=1)
        assert_keeps_its_promises(solution)
        assert sense * solution.value < sense * free.value and solution.status != "stopped"


@pytest.mark.parametrize("objective", [None, cs.EnergyEfficiency(1e-3)])
def test_a_target_holds_for_a_receiver_that_the_objective_would_silence(objective):
    h, g = draw(4, 3, [1, 1], []).receivers
    problem = cs.Problem(cs.Channel([h, 1e-3 * g]), [1, 0], 1, precoding="linear", objective=objective)
    solution = problem.subject_to(cs.MinRates([0, 1e-7])).solve()
    assert solution.status != "stopped" and solution.rates[1] == pytest.approx(1e-7, rel=1e-6)
    assert_keeps_its_promises(solution)


def test_several_targets_share_their_prices():
    solution = EXAMPLE3.subject_to(cs.MinRates([0.3, 0.1, 0]), cs.MinRates([0.2, 0.3, 0.3])).solve()
    together, (first, second) = EXAMPLE3.subject_to(cs.MinRates(0.3)).solve(), solution.constraints
    np.testing.assert_allclose(first.price + second.price, together.constraints[0].price, atol=1e-7)
    np.testing.assert_allclose(second.slack, solution.rates - [0.2, 0.3, 0.3])
    assert first.price[1] == second.price[0] == 0 and together.constraints[0].price.min() < 0
    assert solution.upper_bound == solution.bound


@pytest.mark.parametrize(
    ("changes", "target", "text"),
    [
        ({}, 0.5, r"proved out of reach: no design and no time sharing reaches more than 8\d"),
        ({"precoding": "linear"}, 0.39, "No design was found .* no bound rules one out"),
        ({"objective": cs.MinPower()}, 0.5, "takes a power of at least 1.3462, and the limit is 1"),
        ({"objective": cs.MinPower(), "power": None}, 50, "proved out of reach with a power of up to"),
        (
            {"objective": cs.MinPower(), "power": None, "channel": draw(1, 2, [2, 2, 2], [2])},
            2,
            "at any power",
        ),
        ({"channel": cs.Channel([[1], [3], [3]], [2])}, 0.1, "proved .* can have no positive rate"),
        ({"power": 0}, 0.1, "proved out of reach"),
    ],
)
def test_targets_out_of_reach_say_what_was_proved(changes, target, text):
    with pytest.raises(cs.InfeasibleError, match=text):
        EXAMPLE3.replace(**changes).subject_to(cs.MinRates(target)).solve()


def test_the_bound_at_any_power_is_close_above_what_a_large_power_reaches():
    problem = cs.Problem(draw(1, 2, [2, 2], [2]), power=1e4, objective=cs.MaxMin())
    level, least = problem.solve().value, problem.replace(power=None, objective=cs.MinPower())
    assert least.subject_to(cs.MinRates(0.99 * level)).solve().value < 1e4
    with pytest.raises(cs.InfeasibleError, match=r"at any power: .* more than 9[5-9]"):
        least.subject_to(cs.MinRates(1.05 * level)).solve()


def test_a_receiver_without_secrecy():
    problem = cs.Problem(cs.Channel([[1, 0], [0, 3]], [2, 0]), power=1)
    solution = problem.replace(objective=cs.MaxMin()).solve()
    assert (solution.value, solution.bound, solution.status) == (0, 0, "optimal")
    with pytest.raises(cs.InfeasibleError, match=r"needs a positive rate .* proved out of reach"):
        problem.replace(objective=cs.ProportionalFair()).solve()
    served = problem.replace(objective=cs.ProportionalFair(), weights=[0, 2]).solve()
    assert served.value == pytest.approx(2 * np.log(np.log(10))) and served.status == "optimal"


def test_least_power_of_one_link_in_closed_form():
    problem = cs.Problem(cs.Channel([[3e-6]], [1e-6], noise=1e-12), objective=cs.MinPower())
    for rate in 0, 1e-6, 1, 2.19:
        solution = problem.subject_to(cs.MinRates(rate)).solve()
        assert solution.value == pytest.approx(np.expm1(rate) / (9 - np.exp(rate)), rel=1e-6, abs=0)
        assert solution.status == "optimal" and solution.bound <= solution.value


def test_energy_efficiency_does_not_depend_on_a_limit_far_above_it():
    solutions = cs.solve_many(EXAMPLE3.replace(power=x, objective=cs.EnergyEfficiency(1)) for x in (10, 1e7))
    caps = EXAMPLE3.replace(power=None, objective=cs.EnergyEfficiency(1)).subject_to(cs.PerAntennaPower(50))
    for solution in *solutions, caps.solve():
        assert solution.power == pytest.approx(1.38775, rel=1e-5) and solution.power_price == 0
        assert solution.status == "optimal"


def test_a_batch_gives_the_single_answers_and_they_survive_a_pickle():
    problems = [
        p.replace(**goal) for goal in GOALS.values() for p in (EXAMPLE3, TIED.replace(objective=None))
    ]
    for together, problem in zip(cs.solve_many(problems), problems, strict=True):
        alone = pickle.loads(pickle.dumps(problem)).solve()
        assert (together.order, together.status) == (alone.order, alone.status)
        assert pickle.loads(pickle.dumps(together)).value == pytest.approx(alone.value, rel=1e-8)


def test_a_run_that_is_cut_short_still_meets_its_targets():
    with pytest.warns(cs.CvxsecWarning, match="max_iter"):
        solution = EXAMPLE3.subject_to(cs.MinRates(0.38)).solve(max_iter=1)
    assert solution.status == "stopped" and np.isnan(solution.constraints[0].price).all()
    assert_keeps_its_promises(solution)
    with pytest.raises(cs.SolverFailedError, match="time_limit"), quiet():
        EXAMPLE3.subject_to(cs.MinRates(0.4)).solve(time_limit=0)


def test_evaluate_judges_by_the_objective_and_the_targets():
    best = EXAMPLE3.solve("direct")
    for goal in GOALS.values():
        design = (problem := EXAMPLE3.replace(**goal)).evaluate(best)
        assert design.value == pytest.approx(textbook_value(problem, best.rates, best.power))
        assert design.feasible == (not problem.constraints)
    silent = EXAMPLE3.replace(objective=cs.ProportionalFair()).evaluate([np.zeros((2, 2))] * 3)
    assert silent.value == -np.inf


@pytest.mark.parametrize(
    ("action", "text"),
    [
        (lambda: EXAMPLE3.replace(objective=cs.MaxMin), "the class itself"),
        (lambda: EXAMPLE3.replace(objective="max-min"), "objective must be None or made by one of cs.MaxMin"),
        (lambda: EXAMPLE3.replace(objective=cs.MinRates(1)), "MinRates is a constraint"),
        (lambda: EXAMPLE3.subject_to(cs.MinPower()), "is an objective"),
        (lambda: EXAMPLE3.subject_to(cs.MinRates([1, 2])), "2 entries, but the channel has 3"),
        (lambda: cs.MinRates(-1), "non-negative"),
        (lambda: cs.EnergyEfficiency(0), "circuit_power must be positive"),
        (lambda: cs.EnergyEfficiency(1, 35), "at most 1"),
        (lambda: EXAMPLE3.replace(objective=cs.MinPower()).solve(), "needs targets"),
        (lambda: TIED.solve("bsmm"), r"method='bsmm' .* cannot take MaxMin\(\)"),
        (lambda: TIED.solve(solver="rotation"), "solver='rotation'"),
        (lambda: TIED.subproblem(0, TIED.solve(), 1), "MaxMin"),
        (lambda: cs.rate_region(TIED), "would ignore MaxMin"),
    ],
)
def test_refusals_name_their_cause(action, text):
    with pytest.raises(cs.InvalidInputError, match=text):
        action()
