"""The cookbook's recipes against closed forms, SciPy's searches and CVXPY."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
from scipy import integrate, optimize

import cvxsec as cs
from benchmarks.slots import best_powers, successive_approximation
from tests.slots import gains_in_flight
from tests.test_docs import BLOCK, ROOT


class Recipes(dict):
    """By title, the names that are defined once a recipe has run. `designs` has each `wiretap`'s."""

    def __init__(self):
        first, *parts = (ROOT / "docs" / "cookbook.md").read_text().split("\n### ")
        exec(BLOCK.search(first)[2], names := {})
        self.designs, solve = {}, names["wiretap"]

        def wiretap(system, *variables):
            found = solve(system, *variables)
            self.designs[system.__name__] = system, variables, found
            return found

        names["wiretap"] = wiretap
        for part in parts:
            exec(BLOCK.search(part)[2], names)
            self[part.partition("\n")[0]] = dict(names)
            # Later recipes may bind the names that this one's function reads.
            self.designs = {k: (frozen(f), *rest) for k, (f, *rest) in self.designs.items()}


def frozen(function):
    return type(function)(
        function.__code__, dict(function.__globals__), function.__name__, function.__defaults__
    )


@pytest.fixture(scope="module")
def recipes():
    yield Recipes()
    plt.close("all")


def capacity(F):
    """Of the wiretap channel with one antenna at each node, at unit power (Khisti and Wornell, 2010)."""
    own, leaked = (np.eye(len(x)) + np.outer(x.conj(), x) for x in F)
    return max(np.log(scipy.linalg.eigvalsh(own, leaked)[-1]), 0)


def turned(x):
    return np.exp(1j * x)


def spaced(x):
    return (np.sort(1.5 + 1.5 * np.sin(x)) + 0.5 * np.arange(3))[:, None]


def unitary(x):
    x = x.reshape(8, 8)
    return scipy.linalg.expm(x - x.T + 1j * (x + x.T))


# How many free numbers each system has, and its arguments from those.
SETTINGS = {
    "double": (16, lambda x: turned(x).reshape(2, 8)),
    "lossy": (8, lambda x: [turned(x)]),
    "coupled": (8, lambda x: [turned(x)]),
    "beyond_diagonal": (64, lambda x: [unitary(x / 8)]),
    "stacked": (24, lambda x: [turned(x).reshape(3, 8)]),
    "pinching": (3, lambda x: [5 + 5 * np.sin(x)]),
    "movable": (4, lambda x: [spaced(x[:3]), 1 + np.sin(x[3:])]),
    "with_surface": (11, lambda x: [spaced(x[:3]), turned(x[3:])]),
    "rotatable": (3, lambda x: [np.sin(x)]),
    "ports": (12, lambda x: [1.0 * (x >= np.sort(x)[-3])]),
    "metasurface": (8, lambda x: [turned(x).reshape(2, 4)]),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_hardware_has_its_rate_and_no_plain_search_beats_it(recipes, name):
    (system, variables, found), (size, setting) = recipes.designs[name], SETTINGS[name]
    assert found.value == pytest.approx(capacity(system(*(found[x] for x in variables))), rel=1e-7)
    starts = np.random.default_rng(0).uniform(-3, 3, (max(2, 100 // size), size))
    best = -min(optimize.minimize(lambda x: -capacity(system(*setting(x))), x).fun for x in starts)
    assert 0.7 * found.value <= best <= found.value * (1 + 1e-5)


def test_delays_give_every_carrier_its_subarrays_gain(recipes):
    gains = [abs(np.exp(1j * np.pi * f * 0.8 * np.arange(4)).sum()) ** 2 for f in np.linspace(-0.2, 0.2, 5)]
    assert recipes["True-time delays (TTD)"]["delayed"].value == pytest.approx(
        water_filling(np.array(gains), 5)[1] / 5, rel=1e-6
    )


def water_filling(gains, power):
    level = optimize.brentq(lambda x: np.maximum(x - 1 / gains, 0).sum() - power, 0, 1e6)
    powers = np.maximum(level - 1 / gains, 0)
    return powers, np.log1p(powers * gains).sum()


def test_fixed_beams_get_water_filling(recipes):
    names = recipes["Power allocation on fixed beams"]
    powers, rate = water_filling(abs(np.diag(names["H"] @ names["V"])) ** 2, 3)
    assert names["allocated"].value == pytest.approx(rate, rel=1e-7)
    np.testing.assert_allclose(np.diag(sum(names["allocated"].covariances)).real, powers, rtol=1e-5)


def test_the_cell_free_rate_takes_all_of_some_access_points_power(recipes):
    names = recipes["Cell-free MIMO"]
    V, most, sinr = cp.Variable((8, 3), complex=True), cp.Variable(), np.expm1(names["cell_free"].value)
    heard = names["H"] @ V
    limits = [
        cp.norm(cp.hstack([heard[k], [1]])) <= np.sqrt(1 + 1 / sinr) * cp.real(heard[k, k]) for k in range(3)
    ]
    limits += [cp.norm(V[i : i + 2], "fro") <= most for i in range(0, 8, 2)]
    assert cp.Problem(cp.Minimize(most), limits).solve(solver="CLARABEL") ** 2 == pytest.approx(5, rel=1e-5)


def test_the_uplink(recipes):
    names = recipes["Uplink (multiple-access wiretap channel)"]

    def loss(x):
        blocks = x[:16].view(complex).reshape(2, 2, 2)
        V = scipy.linalg.block_diag(
            *(np.sqrt(2) * np.sin(t) * b / np.linalg.norm(b) for t, b in zip(x[16:], blocks))
        )
        own, leaked = (
            np.linalg.slogdet(np.eye(4) + (F @ V).conj().T @ F @ V)[1]
            for F in (names["station"], names["spy"])
        )
        return leaked - own

    best = -min(optimize.minimize(loss, x).fun for x in np.random.default_rng(0).normal(size=(6, 18)))
    assert names["uplink"].value == pytest.approx(best, rel=1e-5)


def test_noma_with_a_star_has_its_rates(recipes):
    names = recipes["NOMA with a STAR-RIS"]
    found, (reflected, sent) = names["star_noma"], names["star_noma"].coefficients
    rows = names["D"][0] + names["R1"][0] * reflected @ names["T1"], names["R1"][1] * sent @ names["T1"]
    heard = np.array([[(f @ Q @ f.conj()).real for Q in found.covariances] for f in rows])
    rates = np.log1p([heard[0, 0], min(heard[:, 1] / (1 + heard[:, 0]))])
    np.testing.assert_allclose(
        [*found.rates, *(abs(reflected) ** 2 + abs(sent) ** 2)], [*rates, *np.ones(8)], rtol=1e-7
    )


def test_qpsk_holds_back_its_power(recipes):
    def nats(g):
        lost = integrate.quad(
            lambda z: np.logaddexp(0, -2 * g - 2 * np.sqrt(g) * z) * np.exp(-(z**2) / 2), -12, 12
        )
        return -2 * lost[0] / np.sqrt(2 * np.pi)

    best = optimize.minimize_scalar(lambda p: nats(p / 4) - nats(p), bounds=(0, 20))
    found = recipes["Finite alphabets"]["finite"]
    assert (found.value, found.power) == (pytest.approx(-best.fun, rel=1e-4), pytest.approx(best.x, rel=1e-2))


def test_the_beampattern_is_that_of_the_semidefinite_program(recipes):
    names, level = recipes["Beampattern matching"], cp.Variable(nonneg=True)
    Q = [cp.Variable((8, 8), hermitian=True) for _ in range(4)]
    rows = np.array([cs.steering(8, x) for x in names["angles"]])

    def powers(F, S):
        return cp.real(cp.sum(cp.multiply(F @ S, F.conj()), axis=1))

    limits = [cp.real(cp.trace(sum(Q))) == 10, *(x >> 0 for x in Q)]
    limits += [
        3 * powers(names["H"], Q[k])[k] >= 2 * (1 + powers(names["H"], sum(Q[:3]))[k]) for k in range(3)
    ]
    error = cp.sum_squares(powers(rows, sum(Q)) - level * names["desired"]) / len(rows)
    assert names["matched"].value == pytest.approx(
        cp.Problem(cp.Minimize(error), limits).solve(solver="SCS", eps=1e-8), rel=1e-5
    )


def best_by_slsqp(size, parts, starts=8):
    """`parts` gives the goal and then the limits' rooms, for so many complex numbers."""
    rooms = {"type": "ineq", "fun": lambda x: np.hstack(parts(x.view(complex))[1:])}
    ended = [
        optimize.minimize(
            lambda x: -parts(x.view(complex))[0], x, constraints=rooms, tol=1e-10, options={"maxiter": 400}
        )
        for x in np.random.default_rng(0).normal(size=(starts, 2 * size))
    ]
    return -min(x.fun for x in ended if rooms["fun"](x.x).min() > -1e-8)


def power(x):
    return np.vdot(x, x).real


def sinrs_of(heard, noise=1):
    return heard.diagonal() / (noise + heard.sum(axis=1) - heard.diagonal())


def joint_rates(H, g, V):
    """For two receivers of one antenna, a beam each, and the first message hidden under the second."""
    leaked = abs(g @ V).ravel() ** 2
    return np.log1p(sinrs_of(abs(H @ V) ** 2)) - np.log1p([leaked[0] / (1 + leaked[1]), leaked[1]])


def covariances(count, size):
    Q = [cp.Variable((size, size), hermitian=True) for _ in range(count)]
    return Q, [x >> 0 for x in Q]


def heard(row, Q):
    return cp.real(cp.sum(row @ Q @ row.conj().T))


def optimum(goal, limits):
    return cp.Problem(goal, limits).solve(solver="SCS", eps=1e-9)


def test_a_surface_for_all_states_beats_one_that_is_set_for_zero_forcing(recipes):
    states, found = (recipes["Two-timescale RIS"][x] for x in ("states", "once"))
    D, R = (
        np.array([np.vstack([*y.receivers, y.eavesdropper]) for y in x])
        for x in ([x.direct for x in states], states)
    )
    T = np.array([x.incident for x in states])
    beams = np.concatenate([x[..., :1] for x in found.precoders], axis=2)
    rates = [joint_rates(F[:2], F[2], V).sum() for F, V in zip(D + R * np.exp(1j * found.phases) @ T, beams)]
    assert (np.mean(rates), power(beams) / 20) == pytest.approx((found.value, 10), rel=1e-6)

    def loss(phases):
        costs = (abs(np.linalg.pinv(D + R * np.exp(1j * phases) @ T)) ** 2).sum(axis=1)[:, :2]
        return -np.log1p(5 / costs).sum(axis=1).mean()

    assert 0.97 * found.value < -optimize.minimize(loss, np.zeros(16)).fun < found.value


def test_converters(recipes):
    names = recipes["Low-resolution converters (ADC, DAC)"]
    H, share = np.vstack(names["problem"].channel.receivers), names["rho"] / (1 - names["rho"])

    def parts(x):
        V = x.reshape(4, 2)
        own, sent = abs(H @ V) ** 2, share * abs(H) ** 2 @ (abs(V) ** 2).sum(axis=1)
        return np.log1p(sinrs_of(own, 1 + sent + share * (own.sum(axis=1) + sent))).sum(), 100 - power(x)

    assert names["problem"].replace(power=100).solve().value == pytest.approx(
        best_by_slsqp(8, parts), rel=1e-5
    )


def test_the_covert_uplink_is_a_log_det_program(recipes):
    drawn, found = (recipes["Covert uplink"][x] for x in ("drawn", "covert"))
    most = optimize.brentq(lambda g: 100 * (np.log1p(g) - g / (1 + g)) - 0.02, 0, 1)
    (Q, limits), H, w = (
        covariances(3, 2),
        np.split(drawn.receivers[0], 3, 1),
        np.split(drawn.eavesdropper, 3, 1),
    )
    limits += [sum(map(heard, w, Q)) <= most, *(cp.real(cp.trace(x)) <= 10 for x in Q)]
    rate = cp.log_det(np.eye(2) + sum(F @ x @ F.conj().T for F, x in zip(H, Q)))
    assert found.value == pytest.approx(optimum(cp.Maximize(rate), limits), rel=1e-5)


def test_noma_is_a_semidefinite_program(recipes):
    found, ((near, far), limits) = recipes["NOMA"]["solution"], covariances(2, 2)
    rows = found.problem.channel.receivers
    limits += [
        cp.real(cp.trace(near + far)) <= 100,
        *(heard(h, far) >= np.expm1(1) * (1 + heard(h, near)) for h in rows),
    ]
    assert np.expm1(found.rates[0]) == pytest.approx(
        optimum(cp.Maximize(heard(rows[0], near)), limits), rel=1e-5
    )


def test_the_least_overheard_sinr_takes_all_the_power(recipes):
    problem = recipes["The least eavesdropper's SINR"]["problem"]
    most, ((*Q, Z), limits) = problem.subject_to(cs.MinSINR(10)).solve().value, covariances(3, 4)
    for h, own, other in zip(problem.channel.receivers, Q, Q[::-1]):
        limits += [heard(h, own) >= 10 * (1 + heard(h, other + Z))]
        limits += [
            most * np.eye(2) + G @ (most * Z - own) @ G.conj().T >> 0 for G in problem.channel.eavesdroppers
        ]
    assert optimum(cp.Minimize(cp.real(cp.trace(sum(Q) + Z))), limits) == pytest.approx(100, rel=1e-4)


def test_full_duplex(recipes):
    down, up, loop, found = (recipes["Full duplex"][x] for x in ("down", "up", "loop", "solution"))

    def parts(x):
        echo, sent = 0.3 * loop @ x[:4], power(x[4])
        uplink = (
            sent * (up.conj().T @ np.linalg.solve(np.eye(2) + np.outer(echo, echo.conj()), up)).real.item()
        )
        downlink = power(down[:, :4] @ x[:4]) / (1 + sent * power(down[0, 4]))
        return np.log1p([uplink, downlink]).sum(), 10 - power(x[:4]), 1 - sent

    assert found.value == pytest.approx(best_by_slsqp(5, parts), rel=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_flight_has_its_rate_and_meets_successive_approximation(recipes):
    sites, q, found = (recipes["UAV trajectory"][x] for x in ("sites", "q", "solution"))
    powers = best_powers(gains := gains_in_flight(found[q], sites))
    rates = np.log1p(gains[:, 0] * powers) - np.log1p(gains[:, 1:].max(axis=1) * powers)
    assert found.value == pytest.approx(rates.mean(), rel=1e-5)
    assert 0.99 * found.value < successive_approximation(40, sites) <= found.value * (1 + 1e-6)


def test_the_schedule_is_that_of_a_linear_program_and_beats_a_circle(recipes):
    users, q, found = (recipes["UAV scheduling"][x] for x in ("users", "q", "solution"))

    def scheduled(path):
        rates, shares = (
            np.log1p(1e5 / (((path[:, None] - users) ** 2).sum(axis=2) + 50**2)),
            cp.Variable((40, 3), nonneg=True),
        )
        return optimum(
            cp.Maximize(cp.min(cp.mean(cp.multiply(shares, rates), axis=0))), [shares.sum(axis=1) <= 1]
        )

    circle = np.interp(np.arange(40), [0, 5, 34, 39], [0, 190, 190, 0]) * np.exp(
        1j * np.interp(np.arange(40), [5, 34], [0, 4.2])
    )
    assert found.value == pytest.approx(scheduled(found[q]), rel=1e-5)
    assert (
        np.linalg.norm(np.diff(found[q], axis=0), axis=1).max() <= 40 * (1 + 1e-8)
        and abs(np.diff(circle)).max() < 40
    )
    assert 0.7 * found.value < scheduled(np.c_[circle.real, circle.imag]) < found.value


def test_amplify_and_forward(recipes):
    names = recipes["Amplify-and-forward relay"]

    def parts(x):
        A = x[2:].reshape(3, 3)
        sent = A @ names["first"] @ x[:2]
        own, leaked = (
            np.log1p(power(names[g] @ sent) / (1 + power(names[g] @ A))) for g in ("second", "overheard")
        )
        return own - leaked, 10 - power(x[:2]), 10 - power(sent) - power(A)

    found = cs.Problem(names["channel"], power=10, constraints=[names["output"]]).solve()
    assert found.value == pytest.approx(best_by_slsqp(11, parts), rel=1e-5)


def test_decode_and_forward(recipes):
    names = recipes["Decode-and-forward relay"]

    def hop(row, share):
        return share * np.log1p(10 * power(row))

    share = optimize.brentq(lambda t: hop(names["first"][0], t) - hop(names["second"], 1 - t), 0.01, 0.99)
    assert names["solution"].value == pytest.approx(hop(names["first"][0], share), rel=1e-6)


def test_radar_in_clutter(recipes):
    target, clutter, problem = (recipes["Radar in clutter"][x] for x in ("target", "others", "problem"))
    H, found = np.vstack(problem.channel.receivers), problem.solve()

    def sinr(S):
        noise = np.eye(4) + sum(C @ S @ C.conj().T for C in clutter)
        return 0.09 * np.trace(np.linalg.solve(noise, target @ S @ target.conj().T)).real

    def parts(x):
        V = x.reshape(4, 2)
        return sinr(V @ V.conj().T), 10 - power(x), sinrs_of(abs(H @ V) ** 2) - np.expm1(1)

    assert found.value == pytest.approx(sinr(sum(found.covariances)), rel=1e-8)
    assert 0.9 * found.value < best_by_slsqp(8, parts) <= found.value * (1 + 1e-5)


def test_the_near_field_bound_is_that_of_a_semidefinite_program(recipes):
    derivatives, problem = (recipes["Near-field Cramer-Rao bound"][x] for x in ("derivatives", "problem"))
    found, H = problem.subject_to(cs.MinSINR(10)).solve(), np.vstack(problem.channel.receivers)
    span = scipy.linalg.orth(np.vstack([H, *derivatives]).conj().T, 1e-7)
    # The other unknowns are only projected out, so any basis of them serves.
    basis, sizes = np.linalg.qr(np.array([(x @ span).ravel().view(float) for x in derivatives[::-1]]).T)
    D = np.ascontiguousarray(basis.T).view(complex).reshape(4, 16, -1)
    (Q, limits), information = covariances(3, span.shape[1]), cp.Variable()
    fisher = cp.bmat([[2 * cp.real(cp.trace(b.conj().T @ a @ sum(Q))) for a in D] for b in D])
    limits += [
        (fisher + fisher.T) / 2 >> information * np.diag([0, 0, 0, 1]),
        cp.real(cp.trace(sum(Q))) <= 10,
    ]
    limits += [heard(H[k] @ span, Q[k]) >= 10 * (1 + heard(H[k] @ span, Q[1 - k])) for k in (0, 1)]
    assert 1 / found.value == pytest.approx(
        optimum(cp.Maximize(information), limits) * sizes[3, 3] ** 2, rel=1e-4
    )


def test_harvesting(recipes):
    drawn, found = (recipes["Energy harvesting"][x] for x in ("drawn", "solution"))

    def parts(x):
        V = x.reshape(4, 2)
        rates = joint_rates(np.vstack(drawn.receivers), drawn.eavesdroppers[0], V)
        return power(drawn.eavesdroppers[1] @ V), 10 - power(x), rates - 1

    assert found.value == pytest.approx(best_by_slsqp(8, parts), rel=1e-5)


def test_power_splitting_is_a_convex_program(recipes):
    H, found = (recipes["Power splitting"][x] for x in ("H", "solution"))
    (Q, limits), r = covariances(2, 4), cp.Variable(2)
    for k, h in enumerate(H):
        limits += [heard(h, Q[k]) >= 10 * (heard(h, Q[1 - k]) + 0.1 + cp.inv_pos(r[k]))]
        limits += [heard(h, sum(Q)) >= (3 + np.log(3)) * cp.inv_pos(1 - r[k])]
    assert found.power == pytest.approx(optimum(cp.Minimize(cp.real(cp.trace(sum(Q)))), limits), rel=1e-5)
