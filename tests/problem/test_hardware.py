"""Each kind of hardware: known values, its own rules, and rates from formulas that are written out here."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist

import cvxsec as cs
from benchmarks.references import on_street, street
from tests.hardware import KINDS, USUAL, array, drone, matrices, movable, small_surface
from tests.helpers import gaussian

STAR, ACTIVE = cs.Star(["receiver 1"]), cs.Active(640, 1)
BOX = [(-60, 60), (-60, 60)]


@cache
def solved(name):
    return KINDS[name][0](1).solve()


def on(channel, **changes):
    return cs.Problem(channel, **USUAL | changes)


def rows_and_noises(solution):
    """For each node, its matrix and the covariance of its noise."""
    channel, own = solution.problem.channel, solution.coefficients
    nodes = (*channel.receivers, *channel.eavesdroppers, *channel.listeners.values())
    if solution.positions is not None:
        rows = [x.gains @ np.exp(2j * np.pi * x.directions @ solution.positions.T) for x in nodes]
        return [(x, np.eye(len(x))) for x in rows]
    if own is None:
        return [(x, np.eye(len(x))) for x in nodes]
    direct, found = channel.direct, []
    for k, (D, R) in enumerate(
        zip((*direct.receivers, *direct.eavesdroppers, *direct.listeners.values()), nodes)
    ):
        theta = block_diag(*own) if own.ndim == 3 else np.diag(own[int(k == 1)] if own.ndim == 2 else own)
        added = getattr(channel.kind, "noise", 0) * R @ theta @ (R @ theta).conj().T
        found.append((D + R @ theta @ channel.incident, channel.noise * np.eye(len(D)) + added))
    return found


def textbook_rates(solution):
    def log_det(node, S):
        return np.linalg.slogdet(node[1] + node[0] @ S @ node[0].conj().T)[1]

    (*receivers, spy), Q = rows_and_noises(solution)[:3], solution.covariances
    return [
        log_det(x, Q[0] + Q[1]) - log_det(x, Q[1 - k]) - log_det(spy, Q[k]) + log_det(spy, 0 * Q[k])
        for k, x in enumerate(receivers)
    ]


def output(solution):
    surface, theta = solution.problem.channel, np.diag(solution.coefficients)
    heard = surface.incident @ sum(solution.covariances) @ surface.incident.conj().T
    return np.trace(theta @ (heard + surface.kind.noise * np.eye(len(theta))) @ theta.conj().T).real


def assert_zero(values):
    np.testing.assert_allclose(values, 0, atol=1e-9)


@pytest.mark.parametrize("name", KINDS)
def test_known_values_and_the_rates(name):
    solution, known = solved(name), KINDS[name][1]
    assert solution.status == "converged" and solution.value >= (known or 7) * (1 - 1e-6)
    np.testing.assert_allclose(solution.rates, textbook_rates(solution), rtol=1e-10)
    plain = solution.problem.replace(channel=solution.designed_channel, hybrid=None).evaluate(solution)
    np.testing.assert_allclose(plain.rates, solution.rates, rtol=1e-10)


def test_each_setting_keeps_its_rules():
    for name in "star", "coupled", "switching":
        assert_zero((np.abs(solved(name).coefficients) ** 2).sum(axis=0) - np.ones(16))
    front, behind = solved("coupled").coefficients
    assert_zero((front * behind.conj()).real)
    assert not solved("switching").coefficients.prod(axis=0).any()
    assert 640 * (1 - 1e-6) < output(solved("active")) <= 640
    for name, shape in ("groups", (4, 4, 4)), ("one block", (1, 16, 16)):
        blocks = solved(name).coefficients
        assert blocks.shape == shape
        assert_zero([blocks - blocks.mT, blocks @ blocks.conj() - np.eye(shape[1])])
    assert_zero(np.abs(solved("hybrid").analog) - np.ones((16, 2)))
    assert_zero(np.abs(solved("partial").analog) - np.eye(2).repeat(8, axis=0))
    for own in solved("hybrid"), solved("partial"):
        assert_zero([(V := own.analog @ X) @ V.conj().T - Q for X, Q in zip(own.digital, own.covariances)])
    places = solved("movable").positions
    assert (
        places.shape == (4, 1) and 0 <= places.min() < places.max() <= 4 and pdist(places).min() > 0.5 - 1e-9
    )


@pytest.mark.parametrize("seed", range(40, 52, 3))
def test_no_kind_loses_to_its_special_case(seed):
    kinds = [cs.BeyondDiagonal(x) for x in (None, 4, 2)] + [None]
    chains = [[on(small_surface(seed, x)) for x in kinds]]
    chains += [
        [KINDS[x][0](seed) for x in names]
        for names in (("star", "coupled", "switching"), ("hybrid", "partial"))
    ]
    for problems in chains:
        assert (np.diff([x.value for x in cs.solve_many(problems)]) < 0).all()
    problem = on(movable(seed, region=[(0, 1.7)]))
    assert problem.solve().value > cs.baselines.fixed_array(problem).value


@pytest.mark.parametrize("kind", [cs.BeyondDiagonal(1), cs.Star([]), cs.Star([], True, True)], ids=repr)
def test_kinds_that_come_to_passive_elements(kind):
    assert on(small_surface(1, kind)).solve().value == pytest.approx(7.154728, rel=1e-6)


def test_a_large_block_is_as_good_as_one_on_all_its_entries():
    """A sampled link, however faint, makes the engine take the whole block."""
    (surface,) = cs.rayleigh(2, [1, 1], 1, elements=14, surface_path_loss_db=10, kind=cs.BeyondDiagonal())
    faint = cs.Fading.from_draws([surface.eavesdropper, surface.eavesdropper * (1 + 1e-9)])
    assert on(surface).solve().value == pytest.approx(
        on(surface.replace(eavesdroppers=[faint])).solve().value, rel=1e-5
    )


@pytest.mark.parametrize(
    ("kind", "bits"),
    [(STAR, 1), (cs.Star("receiver 1", True), 2), (cs.Star("receiver 1", switching=True), 2)],
)
def test_a_star_with_few_bits(kind, bits):
    solution = on(small_surface(1, kind, bits=bits)).solve()
    assert_zero((solution.coefficients ** (2**bits)).imag)
    assert (solution.coefficients ** (2**bits)).real.min() >= 0 and 6.3 < solution.value < 7.36
    np.testing.assert_allclose(solution.rates, textbook_rates(solution), rtol=1e-10)


def test_an_active_surface_with_several_antennas_and_a_harvester():
    rng = np.random.default_rng(0)
    direct, links = ([gaussian(rng, m, n) for m in (2, 1, 2, 2)] for n in (3, 8))
    plain = cs.Channel(direct[:2], direct[2], noise=0.3, listeners={"harvester": direct[3]})
    surface = cs.SurfaceChannel(
        plain,
        gaussian(rng, 8, 3),
        links[:2],
        links[2:3],
        listeners={"harvester": links[3]},
        kind=cs.Active(30, 0.5, 0.6),
    )
    quiet = cs.Require(lambda s: s.surface_power() + s.power() <= 25)
    solution = on(surface, constraints=[cs.MinReceivedPower("harvester", 200), quiet]).solve()
    F = rows_and_noises(solution)[3][0]
    harvested = np.trace(F @ sum(solution.covariances) @ F.conj().T).real
    np.testing.assert_allclose(solution.rates, textbook_rates(solution), rtol=1e-10)
    np.testing.assert_allclose([harvested, output(solution) + solution.power], [200, 25], rtol=1e-7)
    np.testing.assert_allclose(
        solution.measure(lambda s: [s.node("harvester").power(), s.surface_power()]),
        [harvested, output(solution)],
    )
    assert (
        np.abs(solution.coefficients).max() == pytest.approx(0.6, abs=1e-5)
        and solution.designed_channel.noise == 1
    )
    assert list(solution.designed_channel.listeners) == ["harvester"] and len(solution.constraints) == 2


@pytest.mark.parametrize("steps", [10, 20, 40])
def test_an_active_surface_that_is_cut_short_keeps_its_progress(steps):
    problem = on_street(street(0, 64).replace(kind=cs.Active(0.01, 1e-12)))
    with pytest.warns(cs.CvxsecWarning, match="stopped early"):
        solution = problem.solve(max_iter=steps, starts=1)
    assert output(solution) <= 0.01 * (1 + 1e-7)
    assert solution.value > 0.9 * solution.history.table["weighted_sum_rate"].iloc[-1] > 10


def test_an_active_surface_of_1024_elements_converges():
    solution = on_street(street(1, 1024).replace(kind=cs.Active(0.01, 1e-12))).solve()
    # Rounding decides between two optima: a build by zig ends in the higher.
    optima = [pytest.approx(x, rel=1e-5) for x in (42.06759, 42.07259)]
    assert solution.status == "converged" and solution.value in optima
    assert output(solution) <= 0.01 * (1 + 1e-7)


@pytest.mark.parametrize(("seed", "best"), [(36, 31.385734), (75, 30.301798)])
def test_the_best_setting_is_found_at_high_snr(seed, best):
    solution = on_street(street(seed).replace(kind=cs.Active(0.01, 1e-12))).solve()
    assert solution.value == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(("seed", "best"), [(19, 12.88059), (197, 12.78351)])
def test_artificial_noise_is_left_out_where_it_does_not_pay(seed, best):
    solution = on_street(street(seed)).solve()
    assert solution.value == pytest.approx(best, rel=1e-5)
    assert np.trace(solution.artificial_noise).real < 1e-6 * solution.power


def test_an_active_surface_in_physical_units():
    surface = small_surface(1)
    direct = cs.Channel(
        [1e-5 * x for x in surface.direct.receivers], 1e-5 * surface.direct.eavesdropper, 1e-12
    )
    links = [1e-3 * x for x in (*surface.receivers, surface.eavesdropper)]
    # The gains are 100 times as large, and the power a hundredth.
    own = cs.SurfaceChannel(
        direct, 1e-4 * surface.incident, links[:2], links[2:], kind=cs.Active(640e-6, 1e-10)
    )
    assert on(own, power=0.1).solve().value == pytest.approx(6.630247, rel=1e-6)


@pytest.mark.parametrize("kind", [cs.Ball, cs.Fading])
def test_errors_beside_an_active_surface_against_samples(kind):
    rng = np.random.default_rng(1)
    H, G, links = gaussian(rng, 1, 3), gaussian(rng, 2, 3), [gaussian(rng, m, 6) for m in (1, 2)]
    direct = cs.Channel([H], kind(G, 0.3))
    surface = cs.SurfaceChannel(direct, gaussian(rng, 6, 3), links[:1], links[1:], kind=cs.Active(20, 1))
    solution = cs.Problem(surface, power=5, streams=1).solve()
    theta, (v,) = solution.coefficients, solution.precoders
    errors = gaussian(rng, 40_000, 2, 3)
    errors *= 0.3 / np.linalg.norm(errors, axis=(1, 2), keepdims=True) if kind is cs.Ball else 0.3**0.5

    def information(D, R):
        y = (D + R * theta @ surface.incident) @ v
        return np.log1p(
            (y.conj() * np.linalg.solve(np.eye(len(R)) + (R * theta) @ (R * theta).conj().T, y))
            .sum(axis=(-2, -1))
            .real
        )

    rates = information(H, links[0]) - information(G + errors, links[1])
    if kind is cs.Ball:
        assert 0.95 * rates.min() < solution.value <= rates.min()
    else:
        assert solution.value == pytest.approx(rates.mean(), abs=0.01)


@pytest.mark.parametrize("hybrid", [cs.Hybrid(4), cs.Hybrid(5), cs.Hybrid(16, "partial", 1)], ids=repr)
def test_enough_chains_make_the_digital_design(hybrid):
    problem = cs.Problem(array(1), [1, 0.5], 10, hybrid=hybrid)
    solution, digital = problem.solve(), cs.baselines.fully_digital(problem)
    assert solution.status == "optimal" and solution.value == pytest.approx(digital.value, rel=1e-12)
    assert_zero(np.abs(solution.analog) - hybrid.wiring(16))
    assert_zero(
        [(V := solution.analog @ X) @ V.conj().T - Q for X, Q in zip(solution.digital, digital.covariances)]
    )


def test_chains_that_gain_by_coming_together_still_converge():
    solution = KINDS["hybrid"][0](10).solve()
    assert (
        solution.status == "converged" and solution.value > 5.68167 and np.linalg.cond(solution.analog) > 30
    )


def test_few_bits_and_uneven_runs_of_antennas():
    solution = on(array(1, 7), hybrid=cs.Hybrid(3, "partial", 2)).solve()
    assert_zero(solution.analog**4 - np.eye(3).repeat([3, 2, 2], axis=0))
    assert solution.value < on(array(1, 7), hybrid=cs.Hybrid(3, "partial")).solve().value < solution.bound


@pytest.mark.parametrize("chains", [1, 3])
def test_shifters_keep_a_null(chains):
    (row,) = matrices(5, 16, [1])
    solution = on(array(1), hybrid=cs.Hybrid(chains), constraints=[cs.InterferenceLimit(row, 0)]).solve()
    assert solution.status == "converged" and solution.value > 3.5
    assert abs(row @ sum(solution.covariances) @ row.conj().T) < 1e-11


@pytest.mark.parametrize(
    "region", [[(1, 2.5)], [(0, 0.5), (0, 0.5)], [(0, 0.9), (0, 0.45)], [(0, 1), (3, 3), (-1, 0)]]
)
def test_antennas_in_a_tight_region(region):
    nodes = [cs.Paths.random(5, len(region), seed=k) for k in range(3)]
    solution = on(cs.MovableChannel(nodes[:2], nodes[2:], antennas=4, region=region)).solve()
    low, high = np.transpose(region)
    assert solution.status == "converged" and pdist(solution.positions).min() > 0.5 - 1e-9
    assert ((low <= solution.positions) & (solution.positions <= high)).all()
    np.testing.assert_allclose(solution.rates, textbook_rates(solution), rtol=1e-10)


def test_the_fixed_array_fills_the_first_axis_first():
    channel = cs.MovableChannel([cs.Paths.random(3, 2)], antennas=4, region=[(1, 2.2), (-1, 5)])
    found = cs.baselines.fixed_array(cs.Problem(channel, power=1))
    np.testing.assert_allclose(found.positions, [[1, -1], [1.5, -1], [2, -1], [1, -0.5]])


def test_random_paths_have_their_gain():
    draws = [cs.Paths.random(4, 3, antennas=2, gain=3, seed=[7, k]) for k in range(2000)]
    assert np.mean([np.abs(x.at(np.ones((1, 3)))) ** 2 for x in draws]) == pytest.approx(3, rel=0.05)
    directions = np.vstack([x.directions for x in draws])
    np.testing.assert_allclose(directions.T @ directions / len(directions), np.eye(3) / 3, atol=0.02)


def test_a_drone_matches_a_grid():
    def within_bounds(place):
        assert np.abs(place).max() <= 60
        return drone(place)

    solution = on(cs.ParametricChannel(within_bounds, [60, -60], BOX)).solve()
    coarse = [(x, y) for x in np.linspace(-60, 60, 25) for y in np.linspace(-60, 60, 25)]
    fine = [solution.parameters + np.array([x, y]) for x in (-0.1, 0, 0.1) for y in (-0.1, 0, 0.1)]
    best = max(x.value for x in cs.solve_many([on(drone(x)) for x in coarse + fine]))
    assert solution.status == "converged" and solution.value == pytest.approx(best, rel=1e-7)


def test_a_surface_as_a_function_matches_the_built_in():
    channel = cs.ParametricChannel(small_surface(1).at, np.zeros(16))
    assert on(channel).solve().value == pytest.approx(7.154728, rel=1e-6)


def test_an_error_that_grows_with_the_parameters():
    def in_doubt(x):
        return cs.Channel([[2 * x[0], 0]], cs.Ball([0, 0.1], x[0] ** 2))

    solution = cs.Problem(cs.ParametricChannel(in_doubt, [2], [(0.1, None)]), power=1).solve()
    grid = cs.solve_many([cs.Problem(in_doubt([x]), power=1) for x in np.linspace(0.7, 1, 31)])
    assert solution.value == pytest.approx(max(x.value for x in grid), rel=1e-4)


@pytest.mark.parametrize(
    ("wrong", "error", "words"),
    [
        (lambda x: 1 // 0, ZeroDivisionError, "division"),
        (lambda x: np.linalg.inv(np.zeros((2, 2))), np.linalg.LinAlgError, "Singular"),
        (
            lambda x: cs.Channel([[np.nan] * 4] * 2, [1] * 4),
            cs.InvalidInputError,
            r"at the parameters \[.*NaN",
        ),
        (lambda x: cs.Channel([[1] * 3] * 2, [1] * 3), cs.InvalidInputError, r"at the parameters \[.*shapes"),
        (lambda x: None, cs.InvalidInputError, "must return a cs.Channel"),
    ],
)
def test_a_function_that_fails_on_the_way(wrong, error, words):
    def sometimes(x):
        return drone(x) if x[0] > 0 else wrong(x)

    with pytest.raises(error, match=words) as caught:
        on(cs.ParametricChannel(sometimes, [10, 0], BOX)).solve()
    assert error is cs.InvalidInputError or "sometimes" in [x.name for x in caught.traceback]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: movable(1, antennas=10), "10 antennas do not fit.*4.5"),
        (lambda: cs.MovableChannel([cs.Paths.random(2, 2)], antennas=5, region=[(0, 0.6)] * 2), "do not fit"),
        (lambda: movable(1, antennas=257), "limit"),
        (lambda: movable(1, region=[(0, 4), (0, 4)]), "1 axes, and the region has 2"),
        (lambda: movable(1, region=(0, 4)), r"\(low, high\) for each axis"),
        (lambda: cs.Paths([1, 1], [0.5, 30]), "cosines"),
        (lambda: small_surface(1, cs.BeyondDiagonal(5)), "does not divide"),
        (lambda: cs.rayleigh(2, [1], elements=257, kind=cs.BeyondDiagonal()), "limit is 256"),
        (lambda: small_surface(1, cs.BeyondDiagonal(), bits=2), "bits=2"),
        (lambda: small_surface(1, cs.BeyondDiagonal(), cascaded_error={"receiver 0": 1}), "no cascaded"),
        (lambda: small_surface(1, ACTIVE, bits=2), "bits=2"),
        (lambda: small_surface(1, ACTIVE, cascaded_error={"receiver 0": 1}), "no error on a reflected"),
        (lambda: small_surface(1, cs.Star(["receiver 2"])), "behind names 'receiver 2'"),
        (lambda: small_surface(1, cs.Star([], coupled=True), bits=1), "bits=1"),
        (lambda: small_surface(1, cs.Star), "kind must be"),
        (lambda: cs.Star([1]), "by name"),
        (lambda: cs.Active(0, 1), "power must be positive"),
        (lambda: on(array(1), hybrid=cs.Hybrid(17)), "17 chains and only 16"),
        (lambda: on(array(1), hybrid=cs.Hybrid(2), streams=None).solve("joint"), "cannot take Hybrid"),
        (lambda: cs.baselines.mrt(on(array(1), hybrid=cs.Hybrid(2))), "fully digital"),
        (lambda: on(small_surface(1, ACTIVE), streams=None).solve("joint"), "active surface"),
        (lambda: on(array(1), objective=cs.Maximize(lambda s: s.surface_power())), "has none"),
        (lambda: cs.SurfaceChannel(movable(1), np.ones((2, 4)), []), "two kinds"),
        (lambda: cs.ParametricChannel(lambda x: small_surface(1), [0]), "Two kinds"),
        (lambda: cs.ParametricChannel(drone, [70, 0], BOX), "outside its bounds"),
        (lambda: cs.ParametricChannel(drone, np.zeros(1025)), "limit"),
        (lambda: cs.Multicarrier([small_surface(1, STAR), small_surface(1)]), "same surface"),
        (lambda: cs.baselines.fixed_array(on(array(1))), "MovableChannel"),
        (lambda: cs.baselines.fully_digital(on(array(1))), "digital already"),
    ],
)
def test_what_cannot_be_is_refused_by_its_cause(make, words):
    with pytest.raises(cs.InvalidInputError, match=words):
        make()


def carriers(make):
    return cs.Multicarrier([make(1), make(4)])


EVERY_KIND = {name: make(1) for name, (make, _) in KINDS.items()} | {
    "drone": on(cs.ParametricChannel(drone, [0, 0], BOX)),
    "star on carriers": on(carriers(lambda x: small_surface(x, STAR))),
    "active on carriers": on(carriers(lambda x: small_surface(x, ACTIVE))),
    "movable on carriers, hybrid": on(carriers(movable), hybrid=cs.Hybrid(2)),
    "drone on carriers": on(
        carriers(lambda h: cs.ParametricChannel(lambda x: drone(x, height=30 + h), [0, 0], BOX))
    ),
}


@pytest.mark.parametrize("name", EVERY_KIND)
def test_files_pickles_and_restarts_keep_the_setting(name, tmp_path):
    solution = (problem := EVERY_KIND[name]).solve(starts=2)
    copies = [pickle.loads(pickle.dumps(solution))]
    for suffix in ".npz", ".mat", ".json":
        cs.save(solution, tmp_path / f"a{suffix}")
        copies.append(cs.load_solution(tmp_path / f"a{suffix}"))
    for own in copies:
        design = own.problem.evaluate(own)
        assert repr(own) == repr(solution) and design.feasible
        np.testing.assert_allclose(design.rates, solution.rates, rtol=1e-10)
        for key in "coefficients", "positions", "parameters", "analog":
            np.testing.assert_array_equal(getattr(own, key), getattr(solution, key))
    again = problem.solve(init=copies[-1], starts=1)
    assert again.value > solution.value * (1 - 1e-6)
    if "drone" in name:
        with pytest.raises(cs.InvalidInputError, match="no code"):
            copies[-1].problem.solve()


@pytest.mark.filterwarnings("ignore:Of the sweep's")
@pytest.mark.parametrize("name", EVERY_KIND)
def test_baselines_in_a_sweep_with_a_checkpoint(name, tmp_path, monkeypatch):
    problem = EVERY_KIND[name]
    schemes = ["optimal", "no_eavesdropper", "zero_forcing", "time_division"]
    schemes += ["fully_digital"] if problem.hybrid else ["rzf", "null_space_noise", "uniform_power"]
    schemes += ["random_phases", "no_surface"] * isinstance(problem.channel, cs.SurfaceChannel)
    schemes += ["fixed_array"] * isinstance(problem.channel, cs.MovableChannel)

    def swept():
        return cs.sweep(lambda x: problem, [problem.channel], None, schemes, checkpoint=tmp_path / "a")

    values = (table := swept()).set_index("scheme")["weighted_sum_rate"]
    assert set(table["status"]) <= {"optimal", "converged", "evaluated"}
    above = values.index.isin(["optimal", "no_eavesdropper", "fully_digital"])
    assert values[~above].max() < values["optimal"] <= values[above].min()
    monkeypatch.setattr("cvxsec.problem.runner.Runner.run", None)
    np.testing.assert_array_equal(swept()["weighted_sum_rate"], values)


def test_changed_hardware_gets_no_stale_rows(tmp_path):
    def bumped(gain):
        """The bump is too narrow for any probe to meet."""
        return cs.ParametricChannel(
            lambda x: cs.Channel([[2 - x[0] ** 2 + gain * np.exp(-1e8 * x[0] ** 2)]]), [0.3], [(-1, 1)]
        )

    heights = {"drone": 30}
    hidden = cs.ParametricChannel(lambda x: drone(x, height=heights["drone"]), [0, 0], BOX)

    def value(channel, **options):
        table = cs.sweep(
            lambda x: cs.Problem(x, power=1, **options), [channel], checkpoint=tmp_path / "a", starts=1
        )
        return table["weighted_sum_rate"][0]

    values = [value(bumped(0)), value(bumped(1)), value(hidden)]
    heights["drone"] = 40
    values += [
        value(cs.ParametricChannel(hidden.function, [0, 0], BOX)),
        value(movable(1)),
        value(movable(1, spacing=1)),
    ]
    values += [value(small_surface(1, x)) for x in (None, STAR, ACTIVE, cs.Active(64, 1))]
    values += [value(array(1), hybrid=x) for x in (None, cs.Hybrid(2), cs.Hybrid(2, "partial"))]
    assert len(set(values)) == len(values)


@pytest.mark.parametrize("name", ["star", "active", "groups", "hybrid"])
def test_the_gradient_in_the_direct_links(name):
    solution, step = solved(name), 1e-4 * gaussian(np.random.default_rng(0), 1, 16 if name == "hybrid" else 4)
    channel = solution.problem.channel

    def value(sign):
        own = getattr(channel, "direct", channel)
        moved = cs.Channel([own.receivers[0] + sign * step, own.receivers[1]], own.eavesdropper)
        return (
            solution.problem.replace(channel=moved if own is channel else channel.replace(direct=moved))
            .solve(init=solution, starts=1)
            .value
        )

    slope = np.vdot(solution.channel_gradient().receivers[0], step).real
    assert slope == pytest.approx((value(1) - value(-1)) / 2, rel=3e-3)
