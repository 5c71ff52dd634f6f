"""Hardware as a formula of variables, through the public interface."""

import itertools
import json
import pickle
import runpy

import numpy as np
import pytest
from scipy import special

import cvxsec as cs
from cvxsec.cli import main
from tests.formulas import SYSTEMS, D, R, T, draw, one_surface, paths
from tests.hardware import movable, small_surface
from tests.helpers import ROOT, gaussian, quiet

SURFACE = SYSTEMS["one surface"]
LINEAR = {"precoding": "linear"}


@pytest.mark.parametrize("units", [{}, {"gain": 1e-6, "unit": 1e-3}])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_best_known_values(name, units):
    system = SYSTEMS[name]
    found = system.problem(**units).solve()
    assert found.status == "converged" and found.value >= system.best * (1 - system.tolerance)
    plain = system.problem(system.rows(*(found[x] for x in system.variables)), **units)
    assert plain.evaluate(found).value == pytest.approx(found.value, rel=1e-9)


@pytest.mark.parametrize(
    ("variable", "block", "arguments"),
    [
        (cs.Phases(16, 1), np.diag, {"bits": 1}),
        (cs.Phases(16, 2), np.diag, {"bits": 2}),
        (cs.Unitary(16, True), lambda U: U, {"kind": cs.BeyondDiagonal()}),
    ],
)
def test_a_built_in_surface_as_a_formula(variable, block, arguments):
    problem = SURFACE.problem(D + R @ block(variable) @ T)
    surface = cs.SurfaceChannel(cs.Channel(list(D[:2]), D[2]), T, list(R[:2]), [R[2]], **arguments)
    assert problem.solve().value >= problem.replace(channel=surface).solve().value * (1 - 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_three_of_ten_antennas_are_the_best_three(seed):
    F, chosen = draw(seed, 10, [1] * 3), cs.Selection(10, 3)
    each = cs.solve_many([SURFACE.problem(F[:, list(x)]) for x in itertools.combinations(range(10), 3)])
    found = SURFACE.problem(F * chosen).solve()
    assert found.value == pytest.approx(max(x.value for x in each), rel=1e-6) and found[chosen.sum()] == 3


def test_levels_are_the_best_of_all():
    x = cs.Variable(2, levels=[0, 0.4, 1.1, 1.7, 2.5])
    problem = SURFACE.problem(np.exp(2j * np.pi * np.outer([0.9, -0.4, 0.7], x)) * [[1], [2], [1]])
    each = [problem.fix({x: value}).solve().value for value in itertools.product(x.levels, repeat=2)]
    assert problem.solve().value == pytest.approx(max(each), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1, 1e9])
@pytest.mark.parametrize("bounds", [None, (0, None), (None, 5), (0, 10)])
def test_a_variable_in_any_unit(unit, bounds):
    x = cs.Variable(bounds=bounds and [None if end is None else end * unit for end in bounds])
    found = cs.Problem(cs.Channel([[1 / (1 + (x / unit - 2) ** 2)]]), power=3).solve()
    assert found.value == pytest.approx(np.log(4), rel=1e-7) and found[x] == pytest.approx(2 * unit, rel=1e-3)


def test_a_result_is_never_below_its_start():
    x = cs.Variable(bounds=(0, 1), start=0)
    found = cs.Problem(cs.Channel([[1 + 0.1 * x + 2 * np.exp(-1e12 * x)]]), power=1).solve()
    assert found.value == pytest.approx(np.log(10)) and found[x] == 0


def test_a_noise_follows_its_variable():
    """A splitter's share x of the signal meets a noise of 1 / x, and the rest is harvested."""
    x = cs.Variable(bounds=(0.01, 1))
    problem = cs.Problem(cs.Channel([[2.0]], noise=0.5 + 1 / x), power=3, constraints=[1 - x >= 0.75])
    found = problem.solve()
    assert found.value == pytest.approx(np.log(1 + 12 / 4.5), rel=1e-6)
    assert found.designed_channel.noise == pytest.approx(4.5, rel=1e-6)
    assert found.constraints[0].price == pytest.approx(-16 * 12 / (4.5 * 16.5), rel=1e-3)


def test_power_splitting_with_a_limit_on_the_received_power():
    """The decoder's noise is 0.1 + 1 / share, and the rest of what arrives is harvested."""
    share = cs.Variable(2, (1e-3, 1))
    harvest = cs.Require(lambda s: [(1 - r) * x.power() >= 5 for r, x in zip(share, s.receivers)])
    problem = cs.Problem(
        cs.Channel(list(D[:2]), noise=0.1 + 1 / share),
        constraints=[cs.MinSINR(10), harvest],
        objective=cs.MinPower(),
        **LINEAR,
    )
    found = problem.solve()
    heard = np.abs(D[:2] @ np.hstack(found.precoders)) ** 2
    wanted, r = heard.diagonal(), found[share]
    assert found.value == pytest.approx(8.82953, rel=1e-5)
    assert (r * wanted / (r * (heard.sum(axis=1) - wanted + 0.1) + 1) >= 10 * (1 - 1e-7)).all()
    assert ((1 - r) * heard.sum(axis=1) >= 5 * (1 - 1e-7)).all()


@pytest.mark.parametrize("error", [cs.Ball, cs.Fading])
def test_an_uncertain_node_whose_noise_is_a_formula(error):
    """Jamming the eavesdropper costs the receiver too. No level of it on a grid does better."""

    def problem(x):
        channel = cs.Channel([[2, 1j]], error([1.5, 1j], 0.2), noise=1 + x**2, eavesdropper_noise=1 + 9 * x)
        return cs.Problem(channel, power=4)

    found = problem(x := cs.Variable(bounds=(0, 2))).solve()
    best = max(problem(level).solve().value for level in np.linspace(0, 2, 21))
    assert 0.1 < found[x] < 1.9 and best * (1 - 1e-3) <= found.value <= best * 1.01
    assert problem(found[x]).evaluate(found).value == pytest.approx(found.value, rel=1e-9)


def test_the_gradient_of_a_whitened_node_counts_its_received_power():
    x, change = cs.Variable(bounds=(0.01, 1)), gaussian(np.random.default_rng(0), 1, 4)
    harvest = cs.Require(lambda s: (1 - x) * s.receivers[0].power() >= 3)

    def solved(step):
        return cs.Problem(
            cs.Channel([D[:1] + step * change], D[2], 1 / x, 1), power=2, constraints=[harvest]
        ).solve()

    slope = np.vdot(solved(0).channel_gradient().receivers[0], change).real
    assert slope == pytest.approx((solved(1e-4).value - solved(-1e-4).value) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("order", ["left first", "right first", "by block"])
def test_a_large_unitary_matrix_aligns_its_links(symmetric, order):
    """For one antenna at each end, the best gain is |d| + |r| |t| in each block (Cauchy-Schwarz)."""
    (r, t), blocks = gaussian(np.random.default_rng(1), 2, 1, 60), 3 if order == "by block" else 1
    U = cs.Unitary((3, 20, 20) if order == "by block" else 60, symmetric)
    through = {
        "left first": lambda: r @ U @ t.T,
        "right first": lambda: r @ (U @ t.T),
        "by block": lambda: r @ (U @ t.reshape(3, 20, 1)).reshape(60, 1),
    }[order]()
    problem = cs.Problem(cs.Channel([0.5j + through]), power=1)
    found = problem.solve()
    gain = 0.5 + np.linalg.norm(r.reshape(blocks, -1), axis=1) @ np.linalg.norm(t.reshape(blocks, -1), axis=1)
    assert found.value == pytest.approx(np.log1p(gain**2), rel=1e-8) and problem.evaluate(found).feasible
    with quiet():
        again = problem.solve(init=found, starts=1, max_iter=1)
    assert again.value == pytest.approx(found.value, rel=1e-8)


def test_many_antennas_behind_few_elements_give_the_value_in_their_span():
    rng, a = np.random.default_rng(2), cs.Phases(4)
    direct, incident, reflected = gaussian(rng, 3, 7), gaussian(rng, 4, 7), gaussian(rng, 3, 4)
    turn = np.linalg.qr(gaussian(rng, 200, 7))[0].T

    def solved(d, t):
        rows = [d[k] + reflected[k] * a @ t for k in range(3)]
        return cs.Problem(cs.Channel(rows[:2], rows[2]), power=2, **LINEAR).solve()

    assert solved(direct @ turn, incident @ turn).value == pytest.approx(
        solved(direct, incident).value, rel=1e-7
    )


class TestVariablesInGoalsAndLimits:
    def test_a_free_time_share(self):
        share = cs.Variable(bounds=(0, 1), name="share")

        def in_turns(receivers, _, x):
            return [share * receivers[0].information(x[0]), (1 - share) * receivers[1].information(x[0])]

        problem = cs.Problem(
            cs.Channel([[1.0], [2.0]]), power=3, model=cs.Model(in_turns, 1), objective=cs.MaxMin()
        )
        first, second = np.log([4, 13])
        found = problem.solve()
        assert found["share"] == pytest.approx(second / (first + second), rel=1e-6)
        assert found.value == pytest.approx(first * second / (first + second), rel=1e-6)
        assert problem.fix({share: 0.5}).solve().value == pytest.approx(first / 2, rel=1e-6)

    def test_a_cost_in_the_goal(self):
        gain = cs.Variable(bounds=(0, None))
        goal = cs.Maximize(lambda s: s.rates[0] - gain**2 / 4)
        problem = cs.Problem(cs.Channel([[gain]]), power=1, objective=goal)
        found = problem.solve()
        assert found.value == pytest.approx(np.log(4) - 0.75, rel=1e-7)
        assert found.measure(lambda s: [gain**2, s.power() * gain**2]) == pytest.approx([3, 3], rel=1e-4)
        assert problem.fix({gain: 1}).solve().value == pytest.approx(np.log(2) - 0.25)
        assert problem.evaluate(found, setting={gain: 2}).value == pytest.approx(np.log(5) - 1)

    @pytest.mark.parametrize("unit", [1, 1e-6])
    @pytest.mark.parametrize(
        ("limit", "gain"),
        [
            (lambda x: np.linalg.norm(x) <= 2, 2 * 14**0.5),
            (lambda x: abs(x) ** 2 <= [1, 4, 9], 14),
            (lambda x: [x[0] == x[1] + 1, x[1:] == [0.5, 1]], 5.5),
            (lambda x: [x.sum() == 1, x >= 0], 3),
            (lambda x: [x[0] - x[1] == 0, x[2] == 0], 15),
        ],
    )
    def test_limits_on_formulas_stand_as_they_are(self, limit, gain, unit):
        x = cs.Variable(3, (-5 * unit, 5 * unit)) / unit
        found = cs.Problem(cs.Channel([[x @ [1, 2, 3]]]), power=1, constraints=limit(x)).solve()
        assert found.status == "converged" and found.value == pytest.approx(np.log1p(gain**2), rel=1e-6)

    def test_arrays_of_formulas_and_numpys_functions_take_quantities(self):
        """Each receiver's floor is a variable, and the goal is their proportional fairness."""
        floors = cs.Variable(2, (0, 5))
        plain = cs.Problem(cs.Channel([[1, 0], [0, 2]]), power=4, **LINEAR)
        fair = plain.replace(objective=cs.ProportionalFair()).solve().rates
        goals = [
            (lambda s: np.log(floors).sum(), [cs.Require(lambda s: floors <= s.rates)]),
            (lambda s: np.log2(s.rates[0]) + np.log2(np.float64(3) * s.rates[1]), []),
            (
                lambda s: np.sum(np.log(floors) * np.ones(2) + 0 * s.power()),
                [cs.Require(lambda s: [s.rates[k] >= floors[k] for k in (0, 1)])],
            ),
        ]
        for goal, limits in goals:
            found = plain.replace(objective=cs.Maximize(goal), constraints=limits).solve()
            assert found.rates == pytest.approx(fair, rel=1e-4)
        weights = cs.Variable(2, (0, 1))
        best = plain.replace(
            objective=cs.Maximize(lambda s: weights @ s.rates), constraints=[weights.sum() <= 1]
        ).solve()
        assert best.value == pytest.approx(np.log(17), rel=1e-6)

    def test_what_is_held_stays_held(self):
        problem, _, x = statement()
        # With an uncertain node, a limit is met with 1e-5 to spare.
        held = problem.fix({x: 0.5})
        for changed in (
            held.replace(channel=problem.channel),
            held.subject_to(x <= 1),
            held.replace(artificial_noise=True),
        ):
            found = changed.solve(starts=1)
            assert (
                found[x] == 0.5
                and len(found.setting) == 3
                and found["cost"] == pytest.approx(0.05 * (1 + 1e-5), rel=1e-5)
            )
        assert found.measure(lambda s: x * s.power()) == pytest.approx(2.5)
        assert cs.baselines.no_eavesdropper(held, starts=1)[x] == 0.5
        with pytest.raises(cs.InfeasibleError):
            held.subject_to(x <= 0.3).solve()

    @pytest.mark.parametrize(
        ("gain", "noise"), [(cs.Variable(), 1), (1, cs.Variable(bounds=(-1, 1), start=0.5))]
    )
    def test_an_unbounded_snr_is_no_result(self, gain, noise):
        with pytest.raises(cs.InvalidInputError, match="unbounded"):
            cs.Problem(cs.Channel([[gain]], noise=noise), power=1).solve()

    def test_limits_that_nothing_meets(self):
        x = cs.Variable(bounds=(0, 1))
        problem = cs.Problem(cs.Channel([[x]]), power=1)
        with pytest.raises(cs.InfeasibleError):
            problem.subject_to(x >= 0.6, x <= 0.4).solve()
        with pytest.raises(cs.InfeasibleError):
            problem.subject_to(x >= 0.6).fix({x: 0.5}).solve()
        assert problem.subject_to(x >= 0.6).fix({x: 1}).solve().status == "optimal"

    @pytest.mark.parametrize("kind", [None, cs.Star(["receiver 1"]), cs.Star([], True), cs.BeyondDiagonal(4)])
    def test_a_surface_with_a_variable_in_the_goal(self, kind):
        plain, floor = SURFACE.problem(D).replace(channel=small_surface(1, kind)), cs.Variable(bounds=(0, 9))
        limit = cs.Require(lambda s: floor <= np.stack(s.rates))
        found = plain.replace(objective=cs.Maximize(lambda s: floor), constraints=[limit]).solve()
        assert found.value == pytest.approx(
            plain.replace(objective=cs.MaxMin(), weights=None).solve().value, rel=1e-4
        )
        again = plain.evaluate(found)
        assert again.feasible and again.rates == pytest.approx(found.rates, rel=1e-9)

    def test_movable_antennas_with_a_variable_in_the_goal(self):
        plain, floor = SURFACE.problem(D).replace(channel=movable(1)), cs.Variable(bounds=(0, 9))
        limit = cs.Require(lambda s: floor <= s.rates[0] + 0.5 * s.rates[1])
        found = plain.replace(objective=cs.Maximize(lambda s: floor), constraints=[limit]).solve()
        assert found.value >= 0.99 * 5.202246 and plain.evaluate(found).value == pytest.approx(found.value)

    def test_what_does_not_combine_is_refused_by_name(self):
        turned = cs.ParametricChannel(lambda x: cs.Channel([np.cos(x)]), [1])
        for channel, cause in (small_surface(1, cs.Active(1, 1)), "an Active"), (turned, "ParametricChannel"):
            with pytest.raises(cs.InvalidInputError, match=cause):
                cs.Problem(channel, power=1, constraints=[cs.Variable() <= 1])


class TestFormulasInASurfacesLinks:
    @staticmethod
    def surface(x, **options):
        gains, cosines = paths(1)
        direct = np.sum(gains[:, :, None] * np.exp(2j * np.pi * cosines[..., None] * x), axis=1)
        incident = T / 2 @ np.exp(2j * np.pi * paths(2)[1][0][:, None] * x)
        return cs.SurfaceChannel(
            cs.Channel([direct[0], direct[1]], direct[2]), incident, list(R[:2]), [R[2]], **options
        )

    def test_movable_antennas_and_a_surface(self, tmp_path):
        x = cs.Positions(4, [(0, 4)], 0.5)
        problem = SURFACE.problem(D).replace(channel=self.surface(x[:, 0]))
        found = problem.solve()
        plain = problem.replace(channel=self.surface(found[x][:, 0]))
        assert found.value >= 0.99 * 8.223203 and plain.evaluate(found).value == pytest.approx(found.value)
        cs.save(found, tmp_path / "a.mat")
        np.testing.assert_array_equal(cs.load_solution(tmp_path / "a.mat").phases, found.phases)

    def test_carriers_share_the_surface(self):
        x = cs.Variable(4, (0, 4))
        channel = cs.Multicarrier([self.surface(x * stretch, bits=2) for stretch in (1, 1.05)])
        found = cs.Problem(channel, power=20, **LINEAR).solve(starts=2)
        plain = cs.Multicarrier([self.surface(found[x] * stretch, bits=2) for stretch in (1, 1.05)])
        again = found.problem.replace(channel=plain).evaluate(found)
        assert len(found.setting) == 2 and again.feasible and again.value == pytest.approx(found.value)

    def test_bad_links(self):
        inner = self.surface(cs.Variable(4))
        with pytest.raises(cs.InvalidInputError, match="named 'phases'"):
            cs.SurfaceChannel(inner, T, list(R[:2]), [R[2]])
        with pytest.raises(cs.InvalidInputError, match="transpose fits"):
            cs.SurfaceChannel(cs.Channel([D[0]]), (T * cs.Variable()).T, [R[0]])
        with pytest.raises(cs.InvalidInputError, match="cascaded"):
            self.surface(cs.Variable(4), cascaded_error={"receiver 0": 0.1})


class TestArraysOfQuantities:
    PLAIN = cs.Problem(cs.Channel([[1, 0], [0, 2]]), power=4, **LINEAR)

    @pytest.mark.parametrize(
        "function",
        [
            np.sin,
            np.cos,
            np.arctan,
            np.sinc,
            np.tanh,
            special.erfc,
            special.expit,
            np.cumsum,
            np.linalg.norm,
            lambda x: np.arcsin(x / 9),
            lambda x: abs(x - 1.5) + np.hypot(x, 2) + np.minimum(x, 1.7),
            lambda x: np.einsum("i,ij,j", x, [[1, -2], [0, 1]], x) + np.diag(x).sum(),
            lambda x: cs.interpolate(x, [0, 1, 2, 5], [0, 3, 2, 1]),
        ],
    )
    def test_the_same_function_runs_on_rates_and_on_numbers(self, function):
        def goal(rates):
            return np.sum(function(rates)) + np.sum(np.log(rates))

        found = self.PLAIN.replace(objective=cs.Maximize(lambda s: goal(np.stack(s.rates)))).solve()
        powers = np.linspace(1e-3, 4, 150)
        best = max(
            goal(np.log1p([p, 4 * q])) for p in powers for q in [*powers[powers < 4 - p][::5], 4.0001 - p]
        )
        assert found.value == pytest.approx(goal(found.rates), rel=1e-9) and found.value >= best - 1e-3
        np.testing.assert_allclose(
            found.measure(lambda s: function(np.stack(s.rates))), function(found.rates)
        )

    def test_a_measured_harvester_on_a_ball_and_in_a_file(self, tmp_path):
        table = [0, 1e-3, 2e-3, 4e-3], [0, 2e-4, 8e-4, 1e-3]
        channel = cs.Channel([[1, 0]], listeners={"tag": cs.Ball([0, 0.05], 0.01)})
        harvest = cs.Require(lambda s: cs.interpolate(s.node("tag").power(), *table) >= 8e-4)
        found = cs.Problem(channel, power=4, constraints=[harvest]).solve()
        plain = cs.Problem(channel, power=4, constraints=[cs.MinReceivedPower("tag", 2e-3)]).solve()
        assert found.value == pytest.approx(plain.value, rel=1e-4)
        cs.save(found, tmp_path / "a.json")
        assert cs.load_solution(tmp_path / "a.json").problem.solve().value == pytest.approx(found.value)

    def test_a_beampattern_is_matched_by_a_stack_of_traces(self):
        rows = cs.steering(4, np.linspace(-1.2, 1.2, 15))
        stack, wanted = rows.conj()[:, :, None] * rows[:, None], np.abs(rows @ [1, 0.5j, 0, 1]) ** 2
        error = cs.Minimize(lambda s: np.mean((s.trace(stack) - wanted) ** 2) + s.power() / 1e3)
        found = cs.Problem(cs.Channel([D[0]]), power=3, objective=error).solve()
        np.testing.assert_allclose(found.measure(lambda s: s.trace(stack)), wanted, atol=1e-2)

    def test_numpy_takes_the_list_of_rates(self):
        fair = self.PLAIN.replace(objective=cs.ProportionalFair()).solve()
        found = self.PLAIN.replace(objective=cs.Maximize(lambda s: np.log(s.rates).sum())).solve()
        assert found.rates == pytest.approx(fair.rates, rel=1e-5)

    def test_a_named_split_is_read_from_a_result(self, tmp_path):
        def in_turns(receivers, _, x):
            return [t * node.information(x[0]) for t, node in zip(cs.split(1, 2, name="time"), receivers)]

        problem = cs.Problem(
            cs.Channel([[1], [2]]), power=3, model=cs.Model(in_turns, 1), objective=cs.MaxMin()
        )
        cs.save(found := problem.solve(), tmp_path / "a.npz")
        for result in (
            found,
            problem.evaluate(found),
            cs.load_solution(tmp_path / "a.npz"),
            pickle.loads(pickle.dumps(found)),
        ):
            assert result["time"] == pytest.approx(np.log([13, 4]) / np.log(52), rel=1e-6)
        with pytest.raises(cs.InvalidInputError, match="named 'time'"):
            problem.subject_to(cs.Variable(name="time") <= 1)

    @pytest.mark.parametrize(
        ("limit", "cause"),
        [
            (lambda s: np.stack(s.rates) == 1, "cannot be held"),
            (lambda s: abs(np.exp(1j * np.stack(s.rates))) <= 1, "real"),
            (lambda s: np.linalg.inv(np.diag(np.stack(s.rates))) <= 1, "inv or solve"),
            (lambda s: cs.Channel([np.stack(s.rates)]), "cannot stand in a channel"),
        ],
    )
    def test_refusals(self, limit, cause):
        with pytest.raises(cs.InvalidInputError, match=cause):
            self.PLAIN.subject_to(cs.Require(limit))


def statement(seed=0, carriers=1):
    rng, a, x = np.random.default_rng(seed), cs.Phases(4, name="a"), cs.Variable(bounds=(0, 2))
    F = gaussian(rng, carriers, 3, 2) + x * gaussian(rng, carriers, 3, 4) * a @ gaussian(rng, 4, 2) / 4
    each = [
        cs.Channel([f[0], f[1]], cs.Ball(f[2] / 2, 0.05), noise=[1 + x**2, 2], eavesdropper_noise=1)
        for f in F
    ]
    cost = cs.Variable(name="cost")
    goal = cs.Maximize(lambda s: s.rates[0] + s.rates[1] - cost)
    channel = each[0] if carriers == 1 else cs.Multicarrier(each)
    return cs.Problem(channel, power=5, objective=goal, constraints=[cost >= x / 10], **LINEAR), a, x


class TestResults:
    def test_variables_are_matched_by_identity_and_then_by_name(self):
        problem, a, x = statement()
        found = pickle.loads(pickle.dumps(problem.solve(starts=2)))
        assert set(found.setting) == {"a", "variable 0", "cost"} and isinstance(found[x], float)
        np.testing.assert_array_equal(found[cs.Phases(4, name="a")], found["a"])
        np.testing.assert_allclose(found[np.angle(a) * x], np.angle(found[a]) * found["variable 0"])
        for stranger in cs.Variable(bounds=(0, 2)), "b":
            with pytest.raises(cs.InvalidInputError, match="is no variable of this problem"):
                found[stranger]
        with pytest.raises(cs.InvalidInputError, match="no value for 'variable 0'"):
            statement()[0].evaluate(found)

    def test_a_users_own_setting_is_judged(self):
        problem, (a,) = SURFACE.problem(), SURFACE.variables
        beams = list(np.linalg.pinv(one_surface(np.ones(16)))[:, :2].T)
        design = problem.evaluate(precoders=beams, setting={a: 1})
        assert design.feasible and design.rates == pytest.approx([np.log(2)] * 2) and (design[a] == 1).all()
        (rule,) = problem.evaluate(design, setting={a: 0.5}).broken
        assert rule.startswith("variable 0: the modulus 1")

    def test_holding_every_variable_leaves_a_problem_that_can_be_proved(self):
        (a,), problem = (
            SURFACE.variables,
            SURFACE.problem().replace(precoding="dpc", leakage="joint", streams=None),
        )
        found = problem.solve()
        held = problem.fix(found.setting).solve()
        assert held.status == "optimal" and held.value == pytest.approx(found.value, rel=1e-6)
        np.testing.assert_array_equal(held[a], found[a])
        with pytest.raises(cs.InvalidInputError, match="modulus 1"):
            problem.fix({a: 2})

    def test_random_phases_designs_the_rest(self):
        problem, a, _ = statement()
        first, second = (cs.baselines.random_phases(problem, seed=seed) for seed in (0, 1))
        assert not np.allclose(first[a], second[a]) and first.problem is problem
        assert first.value == pytest.approx(problem.fix({a: first[a]}).solve().value, rel=1e-4)
        assert (
            problem.evaluate(first).value == pytest.approx(first.value)
            and first.value < problem.solve().value
        )

    def test_threads_and_batches_change_nothing(self):
        problems = [SYSTEMS["movable"].problem(), *(statement(seed)[0] for seed in range(2))]
        problems += [SURFACE.problem(), SYSTEMS["lossy"].problem(), SYSTEMS["coupled"].problem()]
        alone = [x.solve(threads=1, starts=4).value for x in problems]
        assert [x.value for x in cs.solve_many(problems, threads=2, starts=4)] == pytest.approx(
            alone, rel=1e-9
        )


class TestStorage:
    @pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
    @pytest.mark.parametrize("carriers", [1, 2])
    def test_a_saved_solution_can_be_solved_again(self, tmp_path, suffix, carriers):
        problem, a, x = statement(carriers=carriers)
        for own in problem, problem.fix({x: 1}):
            cs.save(found := own.solve(starts=2), path := tmp_path / f"a{suffix}")
            loaded = cs.load_solution(path)
            assert repr(loaded) == repr(found) and loaded[x] == found[x] and (loaded[a] == found[a]).all()
            assert loaded.problem.solve(starts=2).value == pytest.approx(found.value, rel=1e-4)

    @pytest.mark.parametrize("name", SYSTEMS)
    def test_a_saved_channel_is_the_same_formula(self, tmp_path, name):
        channel = SYSTEMS[name].problem().channel
        cs.save(channel, tmp_path / "a.mat")
        loaded = cs.load_channel(tmp_path / "a.mat", users=[1])
        np.testing.assert_array_equal(
            loaded.at(channel.usual).receivers[0], channel.at(channel.usual).receivers[1]
        )

    def test_the_command_solves_a_saved_formula(self, tmp_path, capsys):
        x = cs.Variable(bounds=(0, 2), name="gain")
        cs.save(cs.Channel([[x]], noise=1 + x**2 / 4), path := tmp_path / "a.npz")
        assert main(["solve", str(path), "--power", "1", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["setting"] == {"gain": pytest.approx(2)}
        with pytest.raises(cs.InvalidInputError, match="noise is a formula"):
            cs.load_channel(path, noise=5)

    def test_a_damaged_formula_is_refused_or_harmless(self, tmp_path):
        cs.save(SYSTEMS["movable"].problem().channel, path := tmp_path / "a.json")
        record, rng, refused = json.loads(path.read_text()), np.random.default_rng(0), 0
        for _ in range(150):
            hardware = json.loads(record["hardware"])
            step = hardware["steps"][rng.integers(len(hardware["steps"]))]
            options = [
                "solve",
                "take",
                "diag",
                "interpolate",
                "power",
                "variable",
                [0],
                [99],
                [],
                [[-1]],
                1e30,
                None,
                {},
            ]
            step[rng.integers(3)] = options[rng.integers(len(options))]
            path.write_text(json.dumps(record | {"hardware": json.dumps(hardware)}))
            try:
                cs.Problem(cs.load_channel(path), power=1).solve(starts=1, max_iter=10**4)
            except cs.CvxsecError:
                refused += 1
        assert refused > 100

    def test_a_checkpoint_knows_a_formula_by_its_numbers(self, tmp_path):
        def run(loss, **options):
            def build(draw):
                F = np.vstack([*draw.receivers, draw.eavesdropper]) + loss * R * cs.Phases(16) @ T
                return SURFACE.problem(F)

            schemes, draws = (
                ["optimal", "random_phases", "zero_forcing", "no_eavesdropper"],
                cs.rayleigh(4, [1, 1], 1, draws=2),
            )
            table = cs.sweep(
                build, draws, schemes=schemes, checkpoint=tmp_path / "a.ckpt", starts=2, **options
            )
            assert (table.status == "converged").all()
            return table.weighted_sum_rate.tolist(), (tmp_path / "a.ckpt").stat().st_size

        first, again, other = run(1, n_jobs=2), run(1), run(0.5)
        assert again == first and other[1] > first[1] and set(other[0]).isdisjoint(first[0])


def test_a_new_kind_of_surface_is_one_short_file(tmp_path):
    lossy = runpy.run_path(str(ROOT / "docs" / "examples" / "lossy_surface.py"))["Lossy"]
    surface = cs.SurfaceChannel(cs.Channel(list(D[:2]), D[2]), T, list(R[:2]), [R[2]], kind=lossy())
    solution = SURFACE.problem(D).replace(channel=surface).solve()
    assert solution.value == pytest.approx(SYSTEMS["lossy"].best, rel=1e-6)
    cs.save(solution, tmp_path / "lossy.npz")
    loaded = cs.load_solution(tmp_path / "lossy.npz")
    assert loaded.problem.evaluate(loaded).value == pytest.approx(solution.value)


def test_a_floor_on_a_rate_is_proved_however_it_is_spelt():
    problem = cs.Problem(cs.examples.example1(), [0.6, 0.4], 1)
    built_in = problem.subject_to(cs.MinRates([0, 0.7])).solve()
    own = problem.subject_to(cs.Require(lambda s: s.rates[1] >= 0.7)).solve()
    assert (own.status, own.value) == ("optimal", pytest.approx(built_in.value, rel=1e-7))
    assert own.constraints[0].price == pytest.approx(built_in.constraints[0].price[1], rel=1e-4) != 0
