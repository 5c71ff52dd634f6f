"""Goals and limits in the algebra, against references, conic programs and formulas."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import draw, least_power_program, matrices, other_quantities
from tests.helpers import gaussian, outside_file

H0, H1, G, ONE, TWO = matrices(3, 4, [1, 2, 1, 1, 2])
CHANNEL = cs.Channel([H0, H1], 0.6 * G, listeners={"one": ONE, "two": TWO}, listener_noise=[1, 2])
LINEAR = cs.Problem(CHANNEL, [1, 0.7], 10, precoding="linear")
SHORT = cs.Blocklength(200, error=1e-5, leakage=1e-2)


def sinrs(F, wanted, interference, noise=1):
    received = np.linalg.solve(
        noise * np.eye(len(F)) + F @ interference @ F.conj().T, F @ wanted @ F.conj().T
    )
    return np.linalg.eigvals(received).real


def total(solution):
    others = solution.common, solution.artificial_noise, solution.known_signal
    return sum(solution.covariances) + sum(x for x in others if x is not None)


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("name", other_quantities())
def test_reference_values(name, physical):
    problem, value = other_quantities(physical)[name]
    solution = problem.solve()
    assert solution.status == "converged" and solution.value == pytest.approx(value, rel=2e-6, abs=0)
    design = problem.evaluate(solution)
    assert design.feasible and design.value == pytest.approx(solution.value, rel=1e-9, abs=0)


@pytest.mark.long
@pytest.mark.parametrize("precoding", ["linear", "rate_splitting"])
def test_the_published_max_min_means(precoding):
    data = np.load(outside_file("max_min_draws.npz"))
    for snr_db, published in zip(data["snr_db"].ravel(), data[f"{precoding}_bits"].ravel()):
        model = {"precoding": precoding, "objective": cs.MaxMin()}
        found = cs.solve_many(
            cs.Problem(cs.Channel(list(H)), None, cs.db(snr_db), **model) for H in data["H"]
        )
        assert np.mean([x.value for x in found]) / np.log(2) >= published - 1e-5


def test_each_quantity_is_its_formula():
    rng = np.random.default_rng(0)
    Q = [x @ x.conj().T for x in gaussian(rng, 2, 4, 2)]
    design, g, C = LINEAR.evaluate(Q), sinrs(TWO, *Q, noise=2), gaussian(rng, 4, 4)
    D = gaussian(rng, 3, 2, 4) * np.array([1e5, 1, 1e-3])[:, None, None]
    J = 2 * np.einsum("iab,jac,cb->ij", D.conj(), D, sum(Q)).real
    expected = [
        (lambda s: s.node("two").information(s.signals[0], s.signals[1]), np.log1p(g).sum()),
        (lambda s: s.node("two").sinr(s.signals[0], s.signals[1]), g.sum()),
        (lambda s: s.node("two").dispersion(s.signals[0], s.signals[1]), (1 - (1 + g) ** -2).sum()),
        (lambda s: s.node("two").divergence(s.signals[0], s.signals[1]), (np.log1p(g) - g / (1 + g)).sum()),
        (lambda s: s.node("two").divergence(*s.signals, reverse=True), (g - np.log1p(g)).sum()),
        (lambda s: s.node("two").power(), np.trace(TWO @ sum(Q) @ TWO.conj().T).real),
        (lambda s: s.power(s.signals[1]) / s.trace(C), np.trace(Q[1]).real / np.trace(C @ sum(Q)).real),
        (
            lambda s: cs.exp(cs.maximum(s.rates)) - 2 ** s.rates[0],
            np.exp(design.rates.max()) - 2 ** design.rates[0],
        ),
        (lambda s: s.crb(D, [0, 1]), np.linalg.inv(J).diagonal()[:2].sum()),
        (lambda s: s.of(lambda Q: cp.tr_inv(sum(Q))), np.trace(np.linalg.inv(sum(Q))).real),
        (lambda s: s.of(lambda Q: cp.log_det(sum(Q))), np.linalg.slogdet(sum(Q))[1]),
        (lambda s: s.of(lambda Q: cp.sum_squares(Q[0] - np.eye(4))), np.linalg.norm(Q[0] - np.eye(4)) ** 2),
        (lambda s: s.of(lambda Q: cp.min(cp.real(cp.diag(Q[1])))), Q[1].diagonal().real.min()),
        (lambda s: s.of(lambda Q: cp.real(Q[0][0, 1]) + 3), Q[0][0, 1].real + 3),
        (lambda s: [s.power() <= 1, s.power() >= 1], np.array([-1, 1]) * (design.power - 1)),
    ]
    for function, value in expected:
        assert design.measure(function) == pytest.approx(value, rel=1e-9)


def test_the_angles_bound_against_differences():
    def response(angle):
        return np.outer(cs.steering(6, angle, 0.4), cs.steering(4, angle, 0.4))

    slopes = np.sqrt(7) * np.array(
        [(response(0.3 + 1e-6) - response(0.3 - 1e-6)) / 2e-6, response(0.3), 1j * response(0.3)]
    )
    solution = LINEAR.solve(starts=1)
    J = 2 * np.einsum("iab,jac,cb->ij", slopes.conj(), slopes, total(solution)).real
    assert solution.measure(lambda s: s.angle_crb(0.3, 7, 6, 0.4)) == pytest.approx(
        np.linalg.inv(J)[0, 0], rel=1e-7
    )


@pytest.mark.parametrize(("seed", "target", "gain"), [(0, 10, 1), (1, 0.01, 1), (2, 1000, 1e-6), (3, 3, 1e4)])
def test_least_power_under_sinr_floors_is_the_cone_programs(seed, target, gain):
    H = np.vstack(matrices(seed, 5, [1] * 4))
    channel = cs.Channel(list(gain * H), noise=1e-9)
    solution = cs.Problem(
        channel, None, None, cs.MinSINR(target), precoding="linear", objective=cs.MinPower()
    ).solve()
    least = least_power_program(H, target).solve("CLARABEL") ** 2 * 1e-9 / gain**2
    assert solution.status == "optimal" and solution.value == pytest.approx(least, rel=1e-6, abs=0)
    # The dual uplink's powers add up to the same, and to all digits.
    uplink, others = np.zeros(4), 1 - np.eye(4)
    for _ in range(1000):
        heard = np.eye(5) + H.conj().T * (uplink * others)[:, None] @ H
        uplink = target / np.einsum("ka,kab,kb->k", H, np.linalg.inv(heard), H.conj()).real
    assert "single linear designs" in solution.message and solution.bound <= uplink.sum() * 1e-9 / gain**2


def test_max_min_is_proved_among_single_designs_and_turns_do_better():
    problem = cs.Problem(draw(1, 2, [1] * 4, []), power=100, precoding="linear", objective=cs.MaxMin())
    solution, H = problem.solve(), np.vstack(problem.channel.receivers)
    assert solution.status == "optimal" and "taking turns" in solution.message
    assert least_power_program(H, np.expm1(solution.value)).solve("CLARABEL") ** 2 == pytest.approx(
        100, rel=1e-4
    )
    assert cs.max_min_rate(problem).value > 1.5 * solution.bound


def test_a_robust_floor_is_the_s_procedures():
    rows, radius, target = matrices(0, 3, [1, 1]), 0.1, 4
    Q, prices = [cp.Variable((3, 3), hermitian=True) for _ in rows], cp.Variable(2, nonneg=True)
    limits = [x >> 0 for x in Q]
    for k, h in enumerate(rows):
        both, corner = np.vstack([np.eye(3), h]), np.diag([0, 0, 0, 1.0])
        slack = both @ (Q[k] / target - Q[1 - k]) @ both.conj().T - corner
        limits.append(slack + prices[k] * np.diag([1, 1, 1, -(radius**2)]) >> 0)
    least = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(Q)))), limits).solve("CLARABEL")
    assert all(np.linalg.eigvalsh(x.value)[-2] < 1e-6 for x in Q)
    channel = cs.Channel([cs.Ball(h, radius) for h in rows])
    solution = cs.Problem(
        channel, None, None, cs.MinSINR(target), precoding="linear", objective=cs.MinPower()
    ).solve()
    assert solution.value == pytest.approx(least, rel=1e-4) and solution.constraints[0].slack.min() >= 0


@pytest.mark.parametrize(
    "constraint",
    [
        *(cs.Covert("one", 0.1, 100, test) for test in ("kl01", "kl10", "exact")),
        cs.Covert("two", 0.1, 100, "kl10"),
        cs.Covert("eavesdropper 0", 0.01, 10),
        cs.InterferenceLimit("two", 0.5),
        cs.Require(lambda s: s.angle_crb(0.3) <= 3e-4),
        cs.Require(lambda s: cs.log(s.node("one").power()) >= 3),
        cs.Require(lambda s: s.of(lambda Q: cp.max(cp.real(cp.diag(sum(Q))))) <= 2),
    ],
    ids=repr,
)
def test_convex_limits_keep_the_proof(constraint):
    solution = cs.Problem(CHANNEL, [1, 0.7], 10, constraint, known_signal=True).solve()
    assert solution.status == "optimal" and abs(solution.constraints[0].slack) < 1e-7


@pytest.mark.parametrize(("test", "snr"), [("kl01", 0.02027), ("kl10", 0.02013), ("exact", 0.02547)])
def test_what_a_warden_with_one_antenna_may_hear(test, snr):
    channel = cs.Channel([[1.0]], listeners={"warden": [2.0]}, listener_noise=3)
    solution = cs.Problem(channel, power=1, constraints=cs.Covert("warden", 0.1, 100, test)).solve()
    assert 4 * solution.power / 3 == pytest.approx(snr, abs=5e-6)


@pytest.mark.parametrize(
    ("warden", "test", "cover"),
    [("one", "exact", False), ("one", "exact", True), ("two", "kl01", False), ("two", "kl10", True)],
)
def test_the_wardens_best_test_errs_enough(warden, test, cover):
    samples, trials, rng = 20, 1_000_000, np.random.default_rng(0)
    solution = LINEAR.replace(
        artificial_noise=cover, constraints=cs.Covert(warden, 0.2, samples, test, cover)
    ).solve()
    noise = solution.artificial_noise if cover else np.zeros((4, 4))
    g = sinrs(CHANNEL.listeners[warden], sum(solution.covariances), noise, 1 + (warden == "two"))
    # The likelihood ratio depends on the energy in each whitened direction alone.
    silent, sending = (
        rng.gamma(samples, size=(trials, len(g))) * x @ (g / (1 + g)) - samples * np.log1p(g).sum()
        for x in (1, 1 + g)
    )
    errors = np.mean(silent > 0) + np.mean(sending <= 0)
    assert errors == pytest.approx(0.8, abs=3e-3) if test == "exact" else 0.8 < errors < 0.9


@pytest.mark.parametrize("leakage", ["joint", "others_as_noise", "others_known"])
def test_rate_splitting_by_its_formulas(leakage):
    channel = draw(2, 2, [1, 1, 1], [1])
    channel = cs.Channel(channel.receivers, 0.1 * channel.eavesdropper)
    problem = cs.Problem(
        channel, [1, 0.9, 0.8], 100, precoding="rate_splitting", leakage=leakage, objective=cs.MaxMin()
    )
    solution = problem.solve()
    Q, c, spy = solution.covariances, solution.common, channel.eavesdropper

    def learnt(F, wanted, noise):
        return np.log1p(sinrs(F, wanted, noise)).sum()

    for k, h in enumerate(channel.receivers):
        cover = {"joint": sum(Q[k + 1 :], 0 * c), "others_as_noise": sum(Q) - Q[k] + c, "others_known": 0 * c}
        private = learnt(h, Q[k], sum(Q) - Q[k]) - learnt(spy, Q[k], cover[leakage])
        assert private > -1e-8 and solution.rates[k] == pytest.approx(private + solution.common_shares[k])
    common = min(learnt(h, c, sum(Q)) for h in channel.receivers) - learnt(
        spy, c, sum(Q) * (leakage != "others_known")
    )
    assert solution.common_shares.min() >= 0 and solution.common_shares.sum() == pytest.approx(common)
    assert solution.bound > solution.value > 1.05 * problem.replace(precoding="linear").solve().value


def test_what_is_spare_goes_to_the_first_of_the_largest_weights():
    channel, Q = cs.Channel([[1.0]] * 3), [[[0.0]]] * 3 + [[[np.e**3 - 1]]]
    problem = cs.Problem(channel, [1, 2, 2], 100, precoding="rate_splitting")
    for own, shares in [
        (problem, [0, 3, 0]),
        (problem.subject_to(cs.MinRates([0.5, 0, 1])), [0.5, 1.5, 1]),
        (problem.replace(objective=cs.MaxMin()), [0.6, 1.2, 1.2]),
        (problem.replace(objective=cs.ProportionalFair()), [0.6, 1.2, 1.2]),
        (problem.replace(objective=cs.Maximize(lambda s: cs.minimum([s.rates[0], 1]))), [1, 2, 0]),
    ]:
        design = own.evaluate(Q)
        assert design.feasible and design.common_shares == pytest.approx(shares, abs=1e-5)
    assert not problem.subject_to(cs.MinRates(1.1)).evaluate(Q).feasible


@pytest.mark.parametrize("seed", range(4))
def test_rate_splitting_never_loses_to_linear_precoding(seed):
    problem = cs.Problem(draw(seed, 3, [1, 2, 1], [1, 1]), [1, 0.8, 0.6], 10**seed, precoding="linear")
    assert problem.replace(precoding="rate_splitting").solve().value >= problem.solve().value * (1 - 1e-6)


def test_rate_splitting_leaves_beams_that_were_shaped_around_a_poor_common_signal():
    channel = cs.rayleigh(4, [2, 2], [1, 2], draws=25, seed=4000)[12]
    problem = cs.Problem(channel, power=1000, precoding="linear", leakage="others_as_noise")
    assert problem.replace(precoding="rate_splitting").solve().value > 1.02 * problem.solve().value


def test_a_model_with_a_split_is_rate_splitting():
    def splitting(receivers, _, x):
        shares = cs.split(cs.minimum(node.information(x[2], x[:2]) for node in receivers), 2)
        return [node.information(x[k], x[1 - k]) + shares[k] for k, node in enumerate(receivers)]

    problem = cs.Problem(draw(0, 2, [1, 1], []), power=100, objective=cs.MaxMin())
    own, built_in = problem.replace(model=cs.Model(splitting, 3)), problem.replace(precoding="rate_splitting")
    assert own.solve().value == pytest.approx(built_in.solve().value, rel=1e-7)


def test_short_packets_by_their_formula_and_as_they_grow():
    problem = cs.Problem(draw(1, 3, [2], [3]), power=10)
    solution, (H,), spy = (
        problem.replace(blocklength=SHORT).solve(),
        problem.channel.receivers,
        problem.channel.eavesdropper,
    )
    own, leaked = (sinrs(F, solution.covariances[0], np.zeros((3, 3))) for F in (H, spy))
    spread = [np.sqrt(max((1 - (1 + g) ** -2).sum(), 0) / 200) for g in (own, leaked)]
    expected = np.log1p(own).sum() - np.log1p(leaked).sum() - np.dot(spread, [4.264891, 2.326348])
    assert solution.value == pytest.approx(expected, rel=1e-6)
    plain = problem.solve().value
    losses = [
        plain - problem.replace(blocklength=cs.Blocklength(10**x, 1e-5, 1e-2)).solve().value
        for x in (4, 6, 8)
    ]
    assert np.divide(losses[:2], losses[1:]) == pytest.approx(
        10, rel=0.02
    ) and solution.bound == pytest.approx(plain)


def test_a_weak_receiver_of_short_packets_falls_silent():
    solution = cs.Problem(
        cs.Channel([[1, 0], [0, 0.05]]), [1, 5], 10, precoding="linear", blocklength=SHORT
    ).solve()
    assert solution.rates[1] == 0 and not solution.covariances[1].any() and solution.rates[0] > 2


BUILT_INS = [
    (None, lambda s: s.rates[0] + 0.7 * s.rates[1]),
    (cs.MaxMin(), lambda s: cs.minimum([s.rates[0], s.rates[1] / 0.7])),
    (cs.ProportionalFair(), lambda s: cs.log(s.rates[0]) + 0.7 * cs.log(s.rates[1])),
    (cs.EnergyEfficiency(2, 0.5), lambda s: (s.rates[0] + 0.7 * s.rates[1]) / (s.power() / 0.5 + 2)),
    (cs.MinPower(), lambda s: -s.power()),
]


@pytest.mark.parametrize("precoding", ["dpc", "linear"])
@pytest.mark.parametrize(("objective", "function"), BUILT_INS)
def test_a_built_in_objective_written_by_the_user(objective, function, precoding):
    problem = cs.Problem(CHANNEL, [1, 0.7], 10, cs.MinRates(0.4), precoding=precoding, objective=objective)
    expected, plain = problem.solve(), problem.replace(weights=None)
    sense = -1 if objective == cs.MinPower() else 1
    natural = cs.Maximize(function) if sense > 0 else cs.Minimize(lambda s: s.power())
    solution = plain.replace(objective=natural).solve()
    assert solution.value == pytest.approx(expected.value, rel=1e-7) and solution.status == expected.status
    # In other units and with a shift, it is not recognised.
    hidden = plain.replace(objective=cs.Minimize(lambda s: 1e-9 - 1e-9 * function(s))).solve()
    assert (
        1 - 1e9 * hidden.value == pytest.approx(sense * expected.value, rel=1e-7) and hidden.bound == -np.inf
    )


@pytest.mark.parametrize(
    ("limit", "make", "arguments"),
    [
        (25, lambda x: cs.MinSINR([0, x]), {}),
        (3, lambda x: cs.MinSINR(x), {"objective": cs.MinPower()}),
        (0.01, cs.EavesdropperSINR, {}),
        (0.1, lambda x: cs.Covert("two", x, 100), {}),
        (0.1, lambda x: cs.Covert("two", x, 100, "kl10"), {}),
        (0.1, lambda x: cs.Covert("one", x, 100, "exact"), {}),
        (30, lambda x: cs.MinReceivedPower("two", x), {"known_signal": True}),
        (4e-4, lambda x: cs.Require(lambda s: s.angle_crb(0.3) <= x), {}),
        (1e-9, lambda x: cs.Require(lambda s: 1e-8 * s.node("one").power() * s.power() <= x), {}),
        (2, lambda x: cs.Require(lambda s: s.of(lambda Q: cp.max(cp.real(cp.diag(sum(Q))))) <= x), {}),
        (1, cs.MinRates, {"objective": cs.Minimize(lambda s: 1e-9 * (s.node("two").power() + s.power()))}),
        (
            2,
            lambda x: cs.Require(lambda s: s.rates[0] >= x),
            {"precoding": "rate_splitting", "weights": [1, 2]},
        ),
    ],
)
def test_prices_agree_with_differences(limit, make, arguments):
    def solved(share=1.0, power=1.0, init=None):
        return LINEAR.replace(constraints=make(limit * share), power=10 * power, **arguments).solve(
            init=init, starts=init and 1
        )

    solution = solved()
    (report,) = solution.constraints
    slope = (solved(1 + 1e-4, init=solution).value - solved(1 - 1e-4, init=solution).value) / (2e-4 * limit)
    assert slope != 0 and np.sum(report.price) == pytest.approx(slope, rel=1e-4, abs=0)
    assert -1e-7 * limit <= np.min(report.slack) < 1e-6 * limit
    slope = (solved(1, 1 + 1e-4, solution).value - solved(1, 1 - 1e-4, solution).value) / 2e-3
    assert solution.power_price == pytest.approx(slope, rel=1e-4, abs=1e-8 * abs(solution.value))


@pytest.mark.parametrize(
    "arguments",
    [
        {"blocklength": SHORT, "precoding": "rate_splitting"},
        {"constraints": cs.InterferenceLimit("receiver 0", 1)},
        {"constraints": cs.MinSINR(2), "objective": cs.MinPower()},
        {"objective": cs.Maximize(lambda s: 1e-6 * s.receivers[0].power() + 1e-5 * s.rates[1])},
    ],
)
def test_the_channel_gradient_agrees_with_differences(arguments):
    problem, step = LINEAR.replace(**arguments), 1e-4 * gaussian(np.random.default_rng(0), 1, 4)
    solution = problem.solve()
    moved = (cs.Channel([H0 + x, H1], 0.6 * G, listeners=CHANNEL.listeners) for x in (step, -step))
    ahead, behind = (problem.replace(channel=x).solve(init=solution, starts=1).value for x in moved)
    assert np.vdot(solution.channel_gradient().receivers[0], step).real == pytest.approx(
        (ahead - behind) / 2, rel=1e-4
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda s: s.eavesdroppers[0].sinr(s.signals),
        lambda s: s.of(lambda Q: cp.norm(sum(Q) - np.eye(4), "fro")),
    ],
)
def test_an_optimum_of_zero(function):
    solution = LINEAR.replace(
        objective=cs.Minimize(function), constraints=cs.MinSINR(1), known_signal=True
    ).solve(starts=1)
    assert solution.status == "converged" and solution.value < 1e-8


def test_an_objective_without_a_power_limit():
    def cost(s):
        return 1e-3 * s.power() - s.receivers[0].information(s.signals[0])

    solution = cs.Problem(cs.Channel([[2.0]]), objective=cs.Minimize(cost)).solve()
    assert solution.power == pytest.approx(1000 - 0.25, rel=1e-5)


@pytest.mark.parametrize(
    ("objective", "power"),
    [
        (cs.Maximize(lambda s: s.node("one").power()), None),
        (cs.Maximize(lambda s: 1 / s.power()), 1),
        (cs.Maximize(lambda s: s.rates[0] / s.node("one").power()), 1),
        (cs.Minimize(lambda s: cs.log(s.node("two").power())), 1),
    ],
    ids=repr,
)
def test_an_unbounded_objective_says_so(objective, power):
    with pytest.raises(cs.InvalidInputError, match="unbounded"):
        LINEAR.replace(objective=objective, power=power).solve()


def test_limits_that_conflict_are_named():
    loose, floors = cs.InterferenceLimit("one", 1e3), cs.MinSINR(100)
    with pytest.raises(cs.InfeasibleError, match=r"proved.*all of: power <= 10; MinSINR\(100\)\."):
        LINEAR.replace(
            channel=cs.Channel([H0, G], listeners={"one": ONE}), constraints=[loose, floors]
        ).solve()
    crowded = cs.Problem(
        draw(0, 2, [1] * 4, []), None, None, floors, precoding="linear", objective=cs.MinPower()
    )
    with pytest.raises(cs.InfeasibleError, match="MinSINR"):
        crowded.solve()
    with pytest.raises(cs.InfeasibleError, match=r"Require.*signs"):
        LINEAR.subject_to(cs.Require(lambda s: s.power() <= -1))


def many_operations(s):
    value = s.power()
    for _ in range(60_000):
        value = cs.sqrt(value + 1)
    return value <= 3


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: cs.minimum(s.rates) <= 1, r"minimum\(rates\[0\], rates\[1\]\).*wrong side"),
        (lambda s: cs.maximum([s.power(), 1]) >= 2, "maximum.*wrong side"),
        (lambda s: s.power() <= cp.Variable(), "CVXPY.*s.of"),
        (lambda s: cp.Variable() + s.power() <= 1, "CVXPY.*s.of"),
        (lambda s: s.of(lambda Q: cp.norm(Q[0][0]) + cp.Variable()) <= 1, "variable of its own"),
        (lambda s: s.of(lambda Q: cp.norm(Q[0], "fro")) >= 1, "convex, so it may stand only where less"),
        (lambda s: s.of(lambda Q: Q[0]) <= 1, "one entry"),
        (lambda s: cs.log(-s.power()) <= 1, "never positive"),
        (lambda s: s.power() == 1, "==.*<= and >="),
        (lambda s: s.power() < 1, "return one <= or >="),
        (lambda s: 0 <= s.power() <= 1, "list of them"),
        (lambda s: s.power(), "Compare it"),
        (lambda s: np.floor(s.power()) <= 1, "cannot go through floor"),
        (lambda s: s.node("three").power() <= 1, "no node 'three'.*'one', 'two'"),
        (lambda s: s.trace(np.eye(3)) <= 1, "4 x 4"),
        (lambda s: s.crb([ONE, 2 * ONE], [0]) <= 1, "tell these unknowns apart"),
        (lambda s: s.crb([ONE], [1]) <= 1, "0 to 0"),
        (many_operations, "100,000 operations"),
    ],
)
def test_what_cannot_be_taken_is_refused_when_it_is_stated(function, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        LINEAR.subject_to(cs.Require(function))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: cs.Covert("one", 1, 100), "epsilon"),
        (lambda: cs.Covert(ONE, 0.1, 100), "name"),
        (lambda: cs.Blocklength(0, 0.1, 0.1), "symbols"),
        (lambda: cs.Maximize(3), "takes a function"),
        (lambda: LINEAR.subject_to(cs.Covert("two", 0.1, 100, "exact")), "one antenna"),
        (lambda: LINEAR.subject_to(cs.Covert("one", 0.1, 100, cover=True)), "artificial_noise=True"),
        (lambda: LINEAR.subject_to(cs.MinSINR([1, 2, 3])), "3 entries"),
        (lambda: LINEAR.replace(objective=cs.Maximize(lambda s: 1)), "nothing to design"),
        (lambda: LINEAR.replace(objective=lambda s: s.power()), r"cs\.Maximize"),
        (lambda: LINEAR.replace(blocklength=SHORT).solve("joint"), "joint.*Blocklength"),
        (lambda: LINEAR.subject_to(cs.MinSINR(1)).solve(solver="scs"), "scs.*MinSINR"),
        (
            lambda: LINEAR.evaluate(LINEAR.replace(precoding="rate_splitting").solve(starts=1)),
            "common signal",
        ),
    ],
)
def test_bad_arguments(state, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        state()


def test_limits_on_no_node_hold():
    limits = [cs.EavesdropperSINR(0.1), cs.Require(lambda s: [x.power() <= 1 for x in s.eavesdroppers])]
    for limit in limits:
        assert (
            cs.baselines.no_eavesdropper(cs.Problem(CHANNEL, power=1, constraints=limit)).status == "optimal"
        )


def test_a_function_is_called_once():
    calls = []
    limit = cs.Require(lambda s: calls.append(0) or s.node("two").sinr(*s.signals) <= 1)
    problem = LINEAR.subject_to(limit).replace(
        objective=cs.Maximize(lambda s: calls.append(0) or s.rates[0] + 1)
    )
    cs.solve_many([problem, problem.replace(power=3, channel=cs.perturb(CHANNEL, 0.1))], starts=1)
    assert len(calls) == 2 and problem.constraints == (limit,)
