"""Time slots: closed forms, their equivalence with separate solves, and every limit in each."""

import pickle

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import cvxsec as cs
from tests.formulas import draw, links
from tests.slots import BEST, SITES, flight, gains_in_flight

GAINS = np.array([4.0, 2.0, 1.0, 0.2, 0.05])
UNEQUAL = np.array([0.1, 0.3, 0.2, 0.15, 0.2])


def fading(durations=None):
    return cs.Slots.stacked([np.sqrt(GAINS)[:, None, None]], durations=durations)


def random_slots(count=3, spies=1, heights=(1, 1), seed=0, n=3):
    rows = [
        np.split(draw(seed + t, n, [*heights, *[1] * spies]), np.cumsum([*heights, *[1] * spies])[:-1])
        for t in range(count)
    ]
    return [cs.Channel(x[: len(heights)], eavesdroppers=x[len(heights) :]) for x in rows]


@pytest.mark.parametrize("unit", [1, 1e-5])
@pytest.mark.parametrize("system", BEST, ids=lambda x: x.__name__)
def test_the_reference_values(system, unit):
    solution = system(unit).solve()
    assert solution.status == "converged"
    assert solution.value == pytest.approx(BEST[system], rel=1e-5)


PEAKS = {
    "none": lambda peak: [],
    "built in": lambda peak: [cs.PerAntennaPower(peak)],
    "lambda": lambda peak: [lambda Q: cp.real(cp.trace(sum(Q))) <= peak],
    "algebra": lambda peak: [cs.Require(lambda s: s.slots.power() <= peak)],
    "ceiling": lambda peak: [cs.CovarianceLimit([[peak]])],
    "ball": lambda peak: [cs.CovarianceBall([[0]], peak)],
}


@pytest.mark.parametrize("durations", [None, UNEQUAL, UNEQUAL * [1, 0, 1, 1, 1]])
@pytest.mark.parametrize("spelling", PEAKS)
def test_water_filling(spelling, durations):
    peak, shares = np.inf if spelling == "none" else 1.3, np.full(5, 0.2) if durations is None else durations
    power = 0.6
    level = brentq(lambda x: shares @ np.clip(x - 1 / GAINS, 0, peak) - power, 0, 100)
    best = np.clip(level - 1 / GAINS, 0, peak) * (shares > 0)
    solution = cs.Problem(fading(durations), power=power, constraints=PEAKS[spelling](1.3)).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(shares @ np.log1p(GAINS * best), rel=1e-7)
    assert solution.covariances[0].real.ravel() == pytest.approx(best, abs=1e-4)
    assert np.abs(solution.precoders[0].ravel()) ** 2 == pytest.approx(best, abs=1e-4)
    assert solution.slot_rates[:, 0] == pytest.approx(np.log1p(GAINS * best), abs=1e-4)
    assert (solution.power, solution.power_price) == pytest.approx((power, 1 / level), rel=1e-4)
    if spelling != "none":
        prices = shares * np.maximum(1 / (1 / GAINS + peak) - 1 / level, 0)
        assert np.real(np.ravel(solution.constraints[0].price)) == pytest.approx(prices, abs=1e-4)


def test_peaks_that_differ_bound_the_power_and_have_their_prices():
    peaks = np.array([1.0, 2.0, 0.0, 4.0, 0.5])
    limit = cs.Require(lambda s: s.slots.power() <= peaks)
    solution = cs.Problem(fading(UNEQUAL), power=10, constraints=[limit]).solve()
    assert solution.value == pytest.approx(UNEQUAL @ np.log1p(GAINS * peaks), rel=1e-7)
    assert solution.constraints[0].price[peaks > 0] == pytest.approx(
        (UNEQUAL / (1 / GAINS + peaks))[peaks > 0], rel=1e-4
    )
    alone = cs.Problem(
        fading(UNEQUAL), constraints=[cs.Require(lambda s: s.slots.power() <= peaks + 1)]
    ).solve()
    assert (alone.status, alone.value) == ("optimal", pytest.approx(UNEQUAL @ np.log1p(GAINS * (peaks + 1))))


def test_a_limit_on_each_carrier():
    carriers, limit = cs.Multicarrier(fading().channels), cs.Require(lambda s: s.carriers.power() <= 1.3)
    solution = cs.Problem(carriers, power=3, constraints=[limit]).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(
        cs.Problem(fading(), power=0.6, constraints=PEAKS["built in"](1.3)).solve().value
    )
    assert solution.measure(lambda s: s.carriers.rates).mean() == pytest.approx(solution.value)
    fewer = solution.problem.replace(channel=cs.Multicarrier(fading().channels[:2])).solve()
    assert fewer.value == pytest.approx(np.log1p(1.3 * GAINS[:2]).mean())


def test_a_floor_on_the_rate_in_each_slot():
    problem = cs.Problem(
        fading(UNEQUAL), objective=cs.MinPower(), constraints=[cs.Require(lambda s: s.slots.rates >= 1)]
    )
    assert problem.solve().value == pytest.approx(UNEQUAL @ (np.expm1(1) / GAINS), rel=1e-6)
    by_sinr = problem.replace(constraints=[cs.MinSINR(np.expm1(1))]).solve()
    assert by_sinr.value == pytest.approx(UNEQUAL @ (np.expm1(1) / GAINS), rel=1e-6)
    assert by_sinr.constraints[0].price == pytest.approx((UNEQUAL / GAINS)[:, None], rel=1e-4)


def test_harvest_then_transmit():
    tau, gain, beacon = cs.Variable(bounds=(0, 1)), 3.0, 2.0
    channel = cs.Slots([cs.Channel([[0.0]]), cs.Channel([[gain**0.5]])], [tau, 1 - tau])
    solution = cs.Problem(
        channel, power=100, constraints=[cs.Require(lambda s: s.power() <= beacon * tau)]
    ).solve()
    c = gain * beacon
    z = brentq(lambda z: z * np.log(z) - z + 1 - c, 1, 100)
    assert solution[tau] == pytest.approx((z - 1) / (c + z - 1), rel=1e-4)
    assert solution.value == pytest.approx((1 - solution[tau]) * np.log(z), rel=1e-4)
    assert solution.durations @ solution.slot_rates == pytest.approx(solution.rates)
    assert solution.covariances[0][1].real.item() == pytest.approx((z - 1) / gain, rel=1e-3)


@pytest.mark.parametrize("spelling", ["built in", "lambda", "algebra"])
def test_the_best_time_share_of_two_hops(spelling):
    t, first, second = cs.Variable(2, bounds=(0, 1)), np.log1p(2 * 9.0), np.log1p(2 * 1.0)
    hops = cs.Slots([cs.Channel([[3.0], [0.0]]), cs.Channel([[0.0], [1.0]])], t)
    solution = cs.Problem(hops, constraints=PEAKS[spelling](2), objective=cs.MaxMin()).solve()
    assert solution.status == "converged"
    assert solution.value == pytest.approx(first * second / (first + second), rel=1e-6)
    assert solution.durations == pytest.approx(np.array([second, first]) / (first + second), rel=1e-5)


def test_free_durations_go_to_the_best_slot():
    solution = cs.Problem(fading(cs.Variable(5, bounds=(0, 1))), power=2).solve()
    assert (solution.status, solution.value) == ("converged", pytest.approx(np.log1p(8), rel=1e-6))
    assert solution.problem.evaluate(solution).value == pytest.approx(solution.value)


def test_time_division_with_an_energy_each():
    t = cs.Variable(2)
    turns = cs.Slots([cs.Channel([[3.0], [0.0]]), cs.Channel([[0.0], [1.0]])], t)
    limit = cs.Require(lambda s: [s.power(x) <= 1 for x in s.signals])
    solution = cs.Problem(turns, [1, 2], constraints=[limit]).solve()
    best = minimize_scalar(
        lambda x: -x * np.log1p(9 / x) - 2 * (1 - x) * np.log1p(1 / (1 - x)), bounds=(0, 1)
    )
    assert solution.value == pytest.approx(-best.fun, rel=1e-6)


MODELS = {
    "paper": {},
    "linear": {"precoding": "linear"},
    "noise": {"precoding": "linear", "artificial_noise": True, "leakage": "others_as_noise"},
    "splitting": {"precoding": "rate_splitting"},
    "packets": {"precoding": "linear", "blocklength": cs.Blocklength(500, 1e-3, 1e-3)},
    "distortion": {"precoding": "linear", "distortion": cs.Distortion(0.02, 0.01)},
    "own": {
        "model": cs.Model(
            lambda rx, spies, x: [
                r.information(y) - cs.maximum(e.information(y) for e in spies) for r, y in zip(rx, x)
            ],
            2,
        )
    },
}
C3 = np.diag([1.0, 2.0, 0.5])
LIMITS = {
    "antennas": [cs.PerAntennaPower([1, 2, 0.5])],
    "receivers": [cs.PerReceiverPower([1, 3])],
    "null": [cs.PerAntennaPower(1), cs.InterferenceLimit([1, 1j, 0], 0)],
    "floor": [cs.PerAntennaPower(1), cs.MinReceivedPower([1, 1, 1], 6)],
    "ceiling": [cs.CovarianceLimit(C3)],
    "inverse": [cs.PerAntennaPower(1), cs.TraceInverse(5)],
    "cone": [cs.PerAntennaPower(1), lambda Q: cp.norm(cp.real(cp.diag(Q[0])), 2) <= 0.7],
    "own variable": [cs.PerAntennaPower(1), lambda Q: cp.lambda_max(Q[0] + Q[1]) <= 1.2],
    "served": [cs.PerAntennaPower(1), cs.ServedBy({0: [0, 1], 1: [0, 1]})],
    "node": [cs.PerAntennaPower(1), cs.InterferenceLimit("eavesdropper 0", 0.01)],
    "sinr": [cs.PerAntennaPower(1), cs.EavesdropperSINR(0.01)],
    "covert": [cs.PerAntennaPower(1), cs.Covert("eavesdropper 0", 0.1, 10)],
}


def check_against_separate_solves(channels, **arguments):
    durations, arguments = np.array([0.5, 0.2, 0.25]), arguments | {"weights": [1, 0.6]}
    together = cs.Problem(cs.Slots(channels, durations), **arguments).solve()
    apart = [cs.Problem(x, **arguments).solve(method="direct") for x in channels]
    assert together.status != "stopped"
    assert together.value == pytest.approx(durations @ [x.value for x in apart], rel=1e-4)
    assert together.rates == pytest.approx(durations @ together.slot_rates)
    again = together.problem.evaluate(together)
    assert again.feasible and again.rates == pytest.approx(together.rates, abs=1e-6)
    assert again.power == pytest.approx(together.power)
    return together, apart


@pytest.mark.parametrize("spies", [1, 2])
@pytest.mark.parametrize("model", MODELS)
def test_each_model_equals_separate_solves(model, spies):
    check_against_separate_solves(random_slots(spies=spies), constraints=LIMITS["antennas"], **MODELS[model])


@pytest.mark.parametrize("limit", LIMITS)
def test_each_limit_holds_in_every_slot(limit):
    known = limit in ("floor", "inverse")
    together, apart = check_against_separate_solves(
        random_slots(), constraints=LIMITS[limit], known_signal=known
    )
    assert together.bound >= np.array([0.5, 0.2, 0.25]) @ [x.value for x in apart] - 1e-6
    if limit in ("antennas", "null", "ceiling", "floor", "inverse"):
        assert together.status == "optimal"
    assert all(len(x.slack) == 3 for x in together.constraints)


@pytest.mark.parametrize(
    "uncertain",
    [lambda x: cs.Ball(x, 0.2), lambda x: cs.Fading(x, 0.05), lambda x: cs.Fading(x, 0.05, outage=0.1)],
    ids=["ball", "mean", "outage"],
)
def test_uncertain_nodes_in_slots(uncertain):
    channels = [cs.Channel(x.receivers, uncertain(x.eavesdropper)) for x in random_slots()]
    arguments = {"constraints": LIMITS["antennas"], "precoding": "linear"}
    together = cs.Problem(cs.Slots(channels), **arguments).solve()
    assert together.value == pytest.approx(
        np.mean([cs.Problem(x, **arguments).solve().value for x in channels]), rel=0.02
    )
    each = [
        cs.Problem(x, **arguments).evaluate([y[t] for y in together.covariances])
        for t, x in enumerate(channels)
    ]
    assert together.slot_rates == pytest.approx(np.array([x.rates for x in each]), abs=0.03)


def surfaces(seeds, a=None, **options):
    found = []
    for D, T, R in map(links, seeds):
        if a is None:
            direct = cs.Channel(list(D[:2]), D[2])
            found.append(cs.SurfaceChannel(direct, T, list(R[:2]), [R[2]], **options))
        else:
            F = D + R * a() @ T
            found.append(cs.Channel(list(F[:2]), F[2]))
    return found


def test_phases_of_each_slot_and_shared_ones():
    limit, shared = [cs.Require(lambda s: s.slots.power() <= 10)], cs.Phases(16)
    own = cs.Problem(cs.Slots(surfaces([1, 4, 7], lambda: cs.Phases(16))), constraints=limit).solve()
    apart = [cs.Problem(x, power=10).solve().value for x in surfaces([1, 4, 7])]
    assert own.value == pytest.approx(np.mean(apart), rel=1e-3)
    once = cs.Problem(cs.Slots(surfaces([1, 4, 7], lambda: shared)), constraints=limit).solve()
    assert once.value < own.value
    assert cs.Problem(cs.Slots(surfaces([1, 4, 7])), constraints=limit).solve().value == pytest.approx(
        once.value, rel=1e-3
    )


def movable(seed):
    r = np.random.default_rng(seed)
    paths = [cs.Paths(r.normal(size=3) + 1j * r.normal(size=3), r.uniform(-1, 1, 3)) for _ in range(3)]
    return cs.MovableChannel(paths[:2], paths[2:], antennas=3, region=[(0, 3)])


def tilted(seed):
    F = draw(seed, 3, [1] * 3)
    return cs.ParametricChannel(
        lambda x: cs.Channel(list(F[:2] * np.cos(x[0] * np.arange(3))), F[2]), [0.3], [(-1, 1)]
    )


HARDWARE = {
    "fixed": (lambda: random_slots(1)[0], {}),
    "surface": (lambda: surfaces([1])[0], {}),
    "bits": (lambda: surfaces([1], bits=2)[0], {}),
    "star": (lambda: surfaces([1], kind=cs.Star(["receiver 1"]))[0], {}),
    "active": (lambda: surfaces([1], kind=cs.Active(5, 0.1))[0], {}),
    "groups": (lambda: surfaces([1], kind=cs.BeyondDiagonal(4))[0], {}),
    "movable": (lambda: movable(1), {}),
    "parametric": (lambda: tilted(1), {}),
    "hybrid": (lambda: random_slots(1, n=4)[0], {"hybrid": cs.Hybrid(2, "partial")}),
}


@pytest.mark.parametrize("kind", HARDWARE)
def test_equal_slots_are_one_slot_for_a_share_of_the_time(kind, tmp_path):
    make, options = HARDWARE[kind]
    problem = cs.Problem(
        channel := make(), constraints=[cs.PerAntennaPower(2)], precoding="linear", **options
    )
    solution = problem.replace(channel=cs.Slots([channel] * 2, [0.5, 0.3])).solve()
    assert solution.value == pytest.approx(0.8 * problem.solve().value, rel=0.02)
    assert solution.problem.evaluate(solution).rates == pytest.approx(solution.rates, abs=1e-6)
    cs.save(solution, tmp_path / "s.mat")
    loaded = cs.load_solution(tmp_path / "s.mat")
    assert loaded.slot_rates == pytest.approx(solution.slot_rates, abs=1e-9)
    assert loaded.durations.tolist() == [0.5, 0.3] and repr(loaded) == repr(solution)


@pytest.mark.parametrize(
    "objective", [cs.MaxMin(), cs.ProportionalFair(), cs.EnergyEfficiency(1.0), cs.MinPower()]
)
@pytest.mark.parametrize("spies", [1, 2])
def test_objectives_on_equal_slots(objective, spies):
    (channel,), floors = random_slots(1, spies), [cs.MinRates(0.3)]
    problem = cs.Problem(channel, power=5, objective=objective, constraints=floors, order=[0, 1])
    solution = problem.replace(channel=cs.Slots([channel] * 2, [0.7, 0.3])).solve()
    sense = -1 if isinstance(objective, cs.MinPower) else 1
    assert solution.status != "stopped"
    # Taking turns can only add to it.
    assert sense * solution.value >= sense * problem.solve().value - 1e-5
    assert sense * solution.bound >= sense * solution.value


@pytest.mark.parametrize("seed", range(6))
def test_no_design_beats_the_bound(seed):
    r = np.random.default_rng(seed)
    channel = cs.Slots(random_slots(4, 1 + seed % 2, (1, 2), 10 * seed), r.dirichlet(np.ones(5))[:4])
    problem = cs.Problem(channel, r.uniform(0.2, 1, 2), 10 ** r.uniform(-1, 2))
    problem = problem.subject_to(cs.PerAntennaPower(problem.power / 2)) if seed % 3 else problem
    solution = problem.solve()
    assert solution.status == ("converged" if seed % 2 else "optimal") or solution.gap < 1e-5
    others = [problem.replace(order=x).solve(starts=30, seed=1).value for x in ([0, 1], [1, 0])]
    assert max(others) <= solution.bound * (1 + 1e-7) < np.inf
    assert cs.secrecy_rates(channel, solution.covariances, solution.order) == pytest.approx(
        solution.rates, abs=1e-6
    )


@pytest.mark.parametrize("spies", [1, 2])
def test_the_gradient_in_slots(spies):
    channel = cs.Slots(random_slots(spies=spies), [0.5, 0.2, 0.25])
    change = 1e-5 * draw(9, 3, [3]).reshape(3, 1, 3)

    def value(sign):
        moved = cs.Slots.stacked(
            [channel.receivers[0] + sign * change, channel.receivers[1]],
            channel.eavesdroppers,
            channel.durations,
        )
        return cs.Problem(moved, [1, 0.5], 4, [cs.PerAntennaPower(2)]).solve(tol=1e-9)

    slope = np.vdot(value(0).channel_gradient().receivers[0], change).real
    assert slope == pytest.approx((value(1).value - value(-1).value) / 2, rel=2e-3)


def test_the_flight_hovers_and_keeps_its_rules(tmp_path):
    solution = flight().solve()
    q, powers = solution["q"], solution.covariances[0].real.ravel()
    steps, gains = np.linalg.norm(np.diff(q, axis=0), axis=1), gains_in_flight(q)
    assert q[[0, -1]] == pytest.approx(np.array([[100, 200], [100, -200]]), abs=1e-6)
    assert steps.max() <= 20 * (1 + 1e-7) and powers.max() <= 4e-3 * (1 + 1e-7)
    assert (steps < 0.1).sum() > 5 and np.linalg.norm(q[steps.argmin()] - SITES[0]) < 80
    rates = np.log1p(gains[:, 0] * powers) - np.log1p(gains[:, 1:].max(axis=1) * powers)
    assert solution.slot_rates[:, 0] == pytest.approx(rates, abs=1e-9)
    cs.save(solution, tmp_path / "flight.npz")
    for copy in cs.load_solution(tmp_path / "flight.npz"), pickle.loads(pickle.dumps(solution)):
        assert copy.problem.solve(init=copy, starts=1).value == pytest.approx(solution.value)


@pytest.mark.parametrize("scheme", ["uniform_power", "zero_forcing", "mrt", "rzf", "slnr"])
def test_baselines_in_slots(scheme):
    problem = cs.Problem(
        cs.Slots(random_slots(), [0.6, 0.1, 0.2]),
        power=3,
        constraints=[cs.PerAntennaPower(1.5)],
        precoding="linear",
    )
    design = getattr(cs.baselines, scheme)(problem)
    again = problem.evaluate(list(design.covariances))
    assert again.feasible and again.rates == pytest.approx(design.rates, abs=1e-6)
    assert design.power > 0 and design.value <= problem.solve().value


def test_sweeps_and_checkpoints_tell_slots_apart(tmp_path):
    def build(channel, peak):
        return cs.Problem(
            channel, power=2, constraints=[cs.Require(lambda s: s.slots.power()[int(peak)] <= 0.1)]
        )

    for durations in [0.5, 0.2, 0.3], [0.2, 0.5, 0.3]:
        channels = [cs.Slots(random_slots(seed=x), durations) for x in (0, 5)]
        table = cs.sweep(
            build, channels, {"peak": [0, 1]}, checkpoint=tmp_path / "rows.jsonl", progress=False
        )
        direct = [build(x, peak).solve().value for x in channels for peak in (0, 1)]
        assert sorted(table["weighted_sum_rate"]) == pytest.approx(sorted(direct), rel=1e-5)


ONE = cs.Channel([[1.0]])


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (lambda: cs.Slots([ONE, cs.Channel([[1.0, 2.0]])]), "one shape"),
        (lambda: cs.Slots([ONE] * 2, [0.5, -0.1]), "negative"),
        (lambda: cs.Slots([ONE] * 2, [0.5, 0.6]), "at most 1"),
        (lambda: cs.Slots([ONE] * 2, cs.Variable(2, bounds=(0.6, 1))), "at most 1"),
        (lambda: cs.Slots([ONE] * 2, [0.5]), "one for each slot"),
        (lambda: cs.Slots([cs.Multicarrier([ONE])]), "only one axis"),
        (lambda: cs.Slots.stacked([np.ones(4)]), "slots x antennas x n_t"),
        (lambda: cs.Trajectory(5, 1, (0, 0), (5, 0)), "out of reach"),
        (
            lambda: cs.Problem(ONE, power=1, constraints=[cs.Require(lambda s: s.slots.power() <= 1)]),
            "cs.Slots",
        ),
        (
            lambda: cs.Problem(fading(), power=1, objective=cs.Maximize(lambda s: s.carriers.power()[0])),
            "s.slots",
        ),
        (lambda: cs.Problem(fading(), power=1).solve(method="bsmm"), "one slot"),
        (
            lambda: cs.Problem(fading(cs.Variable(5)), constraints=[cs.CovarianceLimit([[1]])]),
            "free durations",
        ),
    ],
)
def test_bad_input_names_its_cause(state, cause):
    with pytest.raises(cs.InvalidInputError, match=cause):
        state()


def test_limits_that_no_slot_can_meet():
    limits = [cs.PerAntennaPower(1), cs.MinReceivedPower([1.0], 2)]
    with pytest.raises(cs.InfeasibleError, match=r"PerAntennaPower.*MinReceivedPower"):
        cs.Problem(fading(), constraints=limits).solve()
    design = cs.Problem(fading(), constraints=limits[:1]).evaluate(
        [np.array([3.0, 0, 0, 0, 0])[:, None, None]]
    )
    assert design.broken == {"PerAntennaPower(1)": pytest.approx(2)} and design.power == pytest.approx(0.6)


@pytest.mark.parametrize("seed", [0, 1])
def test_free_durations_under_a_peak_match_the_linear_program(seed):
    gains, shares = (
        10 * np.random.default_rng(seed).exponential(size=(6, 3)),
        cs.Variable((6, 3), bounds=(0, 1)),
    )
    turns = [(np.sqrt(gains[:, k, None]) * np.eye(3)[k]).reshape(-1, 1, 1) for k in range(3)]
    limits = [cs.PerAntennaPower(1), shares.sum(axis=1) <= 1]
    channel = cs.Slots.stacked(turns, durations=shares.ravel() / 6)
    solution = cs.Problem(channel, constraints=limits, precoding="linear", objective=cs.MaxMin()).solve()
    x = cp.Variable((6, 3), nonneg=True)
    best = cp.Problem(
        cp.Maximize(cp.min(cp.sum(cp.multiply(x, np.log1p(gains) / 6), axis=0))), [cp.sum(x, axis=1) <= 1]
    )
    assert (solution.status, solution.value) == (
        "converged",
        pytest.approx(best.solve(solver="CLARABEL"), rel=1e-6),
    )
    assert sum(solution.covariances).real.max() <= 1 + 1e-7 and solution.problem.evaluate(solution).feasible
    higher = solution.problem.replace(constraints=[cs.PerAntennaPower(1.001), limits[1]]).solve()
    assert solution.constraints[0].price.sum() == pytest.approx(
        (higher.value - solution.value) / 0.001, rel=0.01
    )


@pytest.mark.parametrize(
    "ends",
    [
        {"first": (90, 0)},
        {"last": (90, 0)},
        {"first": (90, 0), "last": (90, 0)},
        {"region": [(-50, 50), (20, 60)]},
        {"first": (90, 0, 30), "region": [(-99, 99), (-99, 99), (30, 30)]},
        {"first": (90, 0), "last": (-100, 0)},
        {"first": 90},
    ],
    ids=str,
)
def test_a_path_flies_at_top_speed_to_the_nearest_place(ends):
    q = cs.Trajectory(20, 10, **ends)
    h = np.sqrt(1e3 / ((q**2).sum(axis=1) + 100))[:, None, None]
    solution = cs.Problem(cs.Slots.stacked([h]), constraints=[cs.PerAntennaPower(1)]).solve()
    time, distances = np.arange(20), np.zeros(20)
    for name, flown in ("first", time), ("last", time[::-1]):
        distances = np.maximum(distances, abs(np.ravel(ends.get(name, 0))[0]) - 10 * flown)
    closest = np.linalg.norm(np.clip(0, *np.transpose(ends.get("region", [(0, 0)]))))
    assert solution.status == "converged"
    assert solution.value == pytest.approx(np.log1p(1e3 / (distances**2 + closest**2 + 100)).mean(), rel=1e-5)


@pytest.mark.parametrize("seed", [5, 7, 9])
def test_a_flight_finds_secrecy_far_from_the_straight_path(seed):
    problem = flight(sites=np.random.RandomState(seed).uniform(-200, 250, (3, 2)))
    assert 0.05 < problem.solve().value == pytest.approx(problem.solve(starts=20, seed=1).value, rel=1e-4)


def test_a_scene_with_a_flying_site(tmp_path):
    path = cs.Trajectory(12, 30, (100, 100, 50), (100, -100, 50), [(-300, 300), (-300, 300), (50, 50)])
    ground = {"receivers": [cs.Site((0, 0))], "eavesdroppers": [cs.Site((150, 60))]}
    scene = cs.Scene(cs.Site(path, 2), **ground, direct=cs.Link(2, k_factor=np.inf), noise=cs.dbm(-80))
    solution = cs.Problem(channel := scene.draw()[0], power=cs.dbm(10)).solve()
    assert isinstance(channel, cs.Slots) and solution.status == "converged"
    for t in 0, 5:
        still = scene.replace(transmitter=cs.Site(solution[path][t], 2)).draw()[0]
        assert solution.designed_channel.receivers[0][t] == pytest.approx(still.receivers[0], rel=1e-6)
    cs.save(solution, tmp_path / "flight.json")
    ax = cs.plot.trajectory(cs.load_solution(tmp_path / "flight.json"), unit="mW")
    assert [x.get_text().strip() for x in ax.get_legend().get_texts()] == ["receivers", "eavesdroppers"]
    assert ax.lines[0].get_xydata() == pytest.approx(solution[path][:, :2])
    assert np.mean(ax.collections[0].get_array()) == pytest.approx(10)
    assert cs.plot.scene(scene).lines and cs.plot.power_by_carrier(solution).get_xlabel() == "Slot"
    plt.close("all")
