import json
import pickle
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import cvxsec as cs
from benchmarks.references import ROUNDED, STREET, SURFACES, on_street, street, surface_problem
from cvxsec.cli import main
from tests.helpers import outside_file, quiet
from tests.models import assert_keeps_its_promises

(SURFACE,) = cs.rayleigh(3, [1, 2], 1, elements=6, seed=2, surface_path_loss_db=8)
PROBLEM = cs.Problem(SURFACE, [1, 0.6], 10)


@pytest.mark.parametrize(("elements", "physical"), [(64, False), (256, False), (64, True)])
def test_the_best_known_values(elements, physical):
    solution = surface_problem(elements, physical=physical).solve()
    assert_keeps_its_promises(solution)
    assert solution.value >= SURFACES[elements] * (1 - 1e-6)
    assert (solution.status, solution.bound) == ("converged", np.inf)
    assert (
        solution.phases.shape == (elements,)
        and 0 <= solution.phases.min() <= solution.phases.max() < 2 * np.pi
    )


@pytest.mark.parametrize(("seed", "elements"), STREET)
def test_no_receiver_is_dropped_on_the_street(seed, elements):
    solution = on_street(street(seed, elements)).solve()
    assert_keeps_its_promises(solution)
    assert solution.value >= STREET[seed, elements] * (1 - 1e-4) and solution.status == "converged"


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_neither_noise_nor_continuous_phases_lose_to_their_special_case(seed):
    problems = [on_street(street(seed)), on_street(street(seed), 0.1, False), on_street(street(seed, bits=2))]
    full, *special = (x.value for x in cs.solve_many(problems))
    assert full >= max(special) * (1 - 1e-3)


def test_the_limit_on_streams_holds():
    (surface,) = cs.rayleigh(4, [2, 2], 2, elements=64, surface_path_loss_db=25, seed=1)
    free, limited = (cs.Problem(surface, [1, 0.5], 10, streams=x).solve() for x in (None, 1))
    assert [x.shape[1] for x in limited.precoders] == [1, 1] and limited.value < 0.95 * free.value


@pytest.mark.parametrize(("seed", "elements", "bits"), [(0, 5, 1), (1, 5, 1), (2, 3, 2), (3, 3, 2)])
def test_few_bits_and_one_stream_give_the_optimum_by_enumeration(seed, elements, bits):
    (surface,) = cs.rayleigh(3, [2, 2], 1, elements=elements, bits=bits, seed=seed)
    problem = cs.Problem(surface, [1, 0.5], 10, streams=1)
    settings = product(2 * np.pi * np.arange(2**bits) / 2**bits, repeat=elements)
    best = max(x.value for x in cs.solve_many([problem.replace(channel=surface.at(x)) for x in settings]))
    assert problem.solve().value == pytest.approx(best, rel=1e-6)


def test_the_designed_channel_gives_the_rates():
    solution = PROBLEM.solve()
    np.testing.assert_allclose(solution.coefficients, np.exp(1j * solution.phases))
    rates = cs.secrecy_rates(solution.designed_channel, solution.covariances, solution.order)
    np.testing.assert_allclose(rates, solution.rates, atol=1e-12)
    plain = cs.baselines.no_surface(PROBLEM)
    assert plain.designed_channel is SURFACE.direct and plain.coefficients is None


@pytest.mark.parametrize(
    "name", ["mrt", "linear_zf", "rzf", "slnr", "null_space_noise", "uniform_power", "gsvd", "zero_forcing"]
)
def test_fixed_designs_take_the_setting_of_random_phases(name):
    (surface,) = cs.rayleigh(4, [1] if name == "gsvd" else [1, 1], 1, elements=5, bits=3)
    problem, scheme = cs.Problem(surface, power=10), getattr(cs.baselines, name)
    design, phases = scheme(problem, seed=4), cs.baselines.random_phases(problem, seed=4).phases
    np.testing.assert_array_equal(design.phases, phases)
    assert design.value == pytest.approx(scheme(problem.replace(channel=surface.at(phases))).value)
    assert design.problem.evaluate(design).value == pytest.approx(design.value)
    with quiet():
        (value,) = cs.sweep(lambda _: problem, [surface], schemes=[name], seed=4)["weighted_sum_rate"]
    assert value == pytest.approx(design.value) != scheme(problem).value


def test_two_bits_beat_rounding():
    solution = surface_problem(64, bits=2).solve()
    assert_keeps_its_promises(solution)
    assert solution.value > ROUNDED + 0.1 and set(solution.phases) <= set(np.arange(4) * np.pi / 2)
    assert cs.baselines.no_surface(solution.problem).value == pytest.approx(4.628715, abs=1e-6)


def test_a_published_link():
    data = np.load(outside_file("surface_link.npz"))
    direct = cs.Channel([data["direct_bob"]], data["direct_eve"])
    surface = cs.SurfaceChannel(direct, data["incident"], [data["reflected_bob"]], [data["reflected_eve"]])
    assert cs.Problem(surface, power=cs.db(15)).solve().rates_bits[0] == pytest.approx(7.335790, abs=1e-5)


def test_one_antenna_without_an_eavesdropper_aligns_every_path():
    (surface,) = cs.rayleigh(1, [1], elements=20)
    gain = (
        abs(surface.direct.receivers[0].item())
        + np.abs(surface.receivers[0][0] * surface.incident[:, 0]).sum()
    )
    assert cs.Problem(surface, power=2).solve().value == pytest.approx(np.log1p(2 * gain**2), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_one_bit_finds_the_best_of_all_choices(seed):
    problem = cs.Problem(cs.rayleigh(2, [1, 1], 1, elements=6, bits=1, seed=seed)[0], [1, 0.5], 10)
    fixed = [problem.replace(channel=problem.channel.at(x)) for x in product([0, np.pi], repeat=6)]
    assert problem.solve().value == pytest.approx(max(x.value for x in cs.solve_many(fixed)), rel=1e-6)


def test_secrecy_is_found_where_random_phases_have_none():
    (surface,) = cs.rayleigh(
        2, [1], 3, elements=24, eavesdropper_path_loss_db=-10, surface_path_loss_db=[12, 12]
    )
    problem = cs.Problem(surface, power=10)
    assert cs.baselines.random_phases(problem).value == 0 and problem.solve().value > 1


def test_without_secrecy_the_answer_is_still_not_optimal():
    surface = cs.SurfaceChannel(cs.Channel([[1]], [9]), [[1]], [[1]], [[1]])
    assert ((solution := cs.Problem(surface, power=1).solve()).status, solution.value) == ("converged", 0)


def test_targets_that_only_good_phases_meet_and_those_that_none_do():
    most = PROBLEM.replace(weights=None, objective=cs.MaxMin()).solve().value
    assert_keeps_its_promises(PROBLEM.subject_to(cs.MinRates(0.995 * most)).solve())
    with pytest.raises(cs.InfeasibleError, match=r"No design was found.*reaches 50"):
        PROBLEM.subject_to(cs.MinRates(1.99 * most)).solve()
    with pytest.raises(cs.InfeasibleError, match="No covariances meet"):
        PROBLEM.subject_to(cs.MinRates(1), cs.MinReceivedPower([1, 0, 0], 11)).solve()


def test_init_brings_the_phases_and_limits_are_kept():
    solution = PROBLEM.solve()
    np.testing.assert_array_equal(PROBLEM.solve().phases, solution.phases)
    assert PROBLEM.solve(init=solution, starts=1).value >= solution.value * (1 - 1e-9)
    with pytest.warns(cs.CvxsecWarning, match="time_limit"):
        assert PROBLEM.evaluate(PROBLEM.solve(time_limit=0)).feasible


def test_a_design_is_evaluated_at_its_phases():
    solution = PROBLEM.solve()
    assert PROBLEM.evaluate(solution.covariances, phases=solution.phases).value == pytest.approx(
        solution.value
    )
    assert not PROBLEM.replace(channel=SURFACE.replace(bits=1)).evaluate(solution).feasible
    with pytest.warns(cs.CvxsecWarning, match="dirty-paper"):
        assert PROBLEM.evaluate(solution, phases=np.zeros(6)).value < solution.value
    with pytest.raises(cs.InvalidInputError, match="Pass phases="):
        PROBLEM.evaluate(solution.covariances)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_files_keep_the_surface_and_the_phases(suffix, tmp_path, capsys):
    problem, path = PROBLEM.replace(channel=SURFACE.replace(bits=2, elements=3)), tmp_path / f"a{suffix}"
    cs.save(solution := problem.solve(), path)
    loaded = cs.load_solution(path)
    np.testing.assert_array_equal(loaded.phases, solution.phases)
    assert repr(loaded) == repr(solution) and loaded.problem.solve().value == solution.value
    picked = cs.load_channel(path, users=[1], eavesdropper=0)
    np.testing.assert_array_equal(picked.eavesdropper, problem.channel.receivers[0])
    assert main(["solve", str(path), "--power", "10", "--weights", "1,0.6", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["phases"] == solution.phases.tolist()


def test_draws_keep_their_direct_links_and_their_first_elements():
    (plain,), (few,), (many,) = (cs.rician(3, [2], 1, k_factor=2, seed=5, elements=x) for x in (None, 4, 9))
    np.testing.assert_array_equal(few.direct.receivers, plain.receivers)
    np.testing.assert_allclose(
        many.replace(elements=4).at(np.ones(4)).receivers, few.at(np.ones(4)).receivers
    )
    (large,) = cs.rayleigh(8, [8], 8, elements=512, surface_path_loss_db=[10, 20])
    powers = [np.mean(np.abs(x) ** 2) for x in (large.incident, *large.receivers, *large.eavesdroppers)]
    np.testing.assert_allclose(powers, [1, 0.1, 0.01], rtol=0.06)
    assert not pickle.loads(pickle.dumps(few)).incident.flags.writeable


def test_a_sweep_with_both_baselines_and_a_checkpoint(tmp_path):
    def build(surface, elements):
        return cs.Problem(surface.replace(elements=elements), power=10)

    draws, schemes = cs.rayleigh(2, [1], 1, elements=8, draws=3), ["optimal", "random_phases", "no_surface"]
    table = cs.sweep(build, draws, {"elements": [2, 8]}, schemes, checkpoint=tmp_path / "a")
    means = cs.summarize(table).pivot(index="elements", columns="scheme", values="mean")
    assert means["no_surface"].nunique() == 1 and (means["optimal"] > means["random_phases"]).all()
    assert means["optimal"].is_monotonic_increasing
    assert table.equals(cs.sweep(build, draws, {"elements": [2, 8]}, schemes, checkpoint=tmp_path / "a"))
    phases = [cs.baselines.random_phases(build(x, 8), seed=seed).phases[0] for x in draws for seed in (0, 1)]
    assert len(set(phases)) == 6


def test_a_design_for_an_estimate_is_judged_on_the_draw_at_its_own_phases():
    def build(surface, variance):
        return cs.Problem(cs.perturb(surface, variance), power=10)

    draws = cs.rayleigh(2, [1], 1, elements=4)
    with quiet():
        table = cs.sweep(
            build, draws, {"variance": [0, 0.1]}, ["optimal", "no_surface"], evaluate_on_draw=True
        )
    exact, rough = table["sum_rate"].to_numpy().reshape(2, 2)
    assert exact[0] == pytest.approx(build(draws[0], 0).solve().value) and (rough < exact).all()


def test_what_does_not_fit_is_named():
    direct, incident, reflected = cs.Channel([[1, 0]], [0, 1]), np.ones((3, 2)), np.ones(3)
    for make, text in [
        (lambda: cs.SurfaceChannel(direct, incident.T, [reflected], [reflected]), "transpose fits"),
        (lambda: cs.SurfaceChannel(direct, incident, [reflected]), "1 eavesdroppers, and 0"),
        (lambda: cs.SurfaceChannel(direct, incident, reflected, [reflected]), "must be a list"),
        (lambda: cs.SurfaceChannel(cs.Multicarrier([direct]), incident, [reflected]), "Multicarrier"),
        (lambda: SURFACE.replace(bits=0), "bits"),
        (lambda: SURFACE.replace(elements=7), "only 6"),
        (lambda: SURFACE.at(np.zeros(5)), "6 elements"),
        (lambda: SURFACE.at(1j * np.ones(6)), "np.angle"),
        (lambda: cs.rayleigh(1, [1], elements=4097), "4,096"),
        (lambda: cs.rayleigh(1, [1], bits=2), "elements="),
        (lambda: cs.baselines.no_surface(cs.Problem(direct, power=1)), "no surface"),
        (lambda: cs.secrecy_rates(SURFACE, [np.eye(3)] * 2), "surface.at"),
        (lambda: PROBLEM.subproblem(0, [np.eye(3)] * 2, 1), "surface.at"),
    ]:
        with pytest.raises(cs.InvalidInputError, match=text):
            make()


def test_a_climb_reaches_the_top_of_the_ridge_where_two_eavesdroppers_tie():
    surface = cs.rayleigh(1, [1, 1], [1, 1], elements=8, surface_path_loss_db=10, draws=24, seed=2)[2]
    solution = cs.Problem(surface, power=10).solve()

    def learnt(point):
        channel = surface.at(point[:-1])
        return np.log1p(10 * np.abs(np.ravel([*channel.receivers, *channel.eavesdroppers])) ** 2)

    start = [*solution.phases, learnt([*solution.phases, 0])[2:].max()]
    leak = {"type": "ineq", "fun": lambda x: x[-1] - learnt(x)[2:]}
    polished = minimize(
        lambda x: x[-1] - learnt(x)[:2].max(), start, method="SLSQP", constraints=leak, tol=1e-12
    )
    assert solution.status == "converged"
    assert solution.value == pytest.approx(-polished.fun, rel=1e-5)
