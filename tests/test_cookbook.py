"""The cookbook's recipes against closed forms, SciPy's searches and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from scipy import integrate, optimize

import cvxsec as cs
from tests.test_docs import BLOCK, ROOT


class Recipes(dict):
    """By title, the names that are defined once a recipe has run. `designs` has each `wiretap`'s."""

    def __init__(self):
        text = (ROOT / "docs" / "cookbook.md").read_text().partition("## Drones")
        first, *parts = (text[0] + text[2].partition("## Sensing")[2]).split("\n### ")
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
    return Recipes()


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
