"""No false proof: limits, bounds and infeasibility hold for the problem that the user wrote."""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from cvxsec.form import placing
from cvxsec.presolve import basis, chain, coordinates
from cvxsec.problem import prepare
from tests.helpers import gaussian, quiet
from tests.spellings import all_covariances, case

(PAIR,) = cs.rayleigh(4, [1, 1], seed=0)
JAMMING = {"precoding": "linear", "artificial_noise": True}
NOISE_FLOOR = cs.Require(lambda s: s.power(s.signals[2]) >= 5)


def without_reductions(monkeypatch):
    def whole(stated, *given, **_):
        return chain.presolve(stated, *given, whole=True, reduce=False)

    monkeypatch.setattr(prepare, "presolve", whole)


def check_spellings(seed, monkeypatch):
    own = case(seed)
    problems = own.problems()
    with quiet():
        found = [x.solve("direct") for x in problems.values()]
        with monkeypatch.context() as patch:
            without_reductions(patch)
            found.append(problems["trace"].solve("direct"))
    witness = problems["trace"].evaluate(own.witness)
    sense = -1 if isinstance(own.plain.objective, cs.MinPower) else 1
    best = max(sense * x.value for x in found + [witness] * witness.achievable)
    assert witness.feasible
    for x in found:
        assert own.excess(all_covariances(x)) <= 1e-7
        assert best <= sense * x.bound + 1e-6 * abs(x.bound)
    settled = [x.value for x in found if x.status != "stopped"]
    return own, found, settled


@pytest.mark.parametrize("seed", range(48))
def test_one_limit_has_one_value_however_it_is_spelt_and_whatever_is_reduced(seed, monkeypatch):
    own, _, settled = check_spellings(seed, monkeypatch)
    assert settled == pytest.approx(settled[:1] * len(settled), rel=1e-5)
    if isinstance(own.plain.objective, cs.MinPower) and seed % 4 < 2:
        assert settled[0] == pytest.approx(own.least_power(), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("first", range(10_000, 12_000, 100))
def test_no_proof_is_false_on_random_problems(first, monkeypatch):
    proved = 0
    for seed in range(first, first + 100):
        _, found, _ = check_spellings(seed, monkeypatch)
        proved += found[0].status == "optimal"
    assert proved > 25


@pytest.mark.parametrize(("seed", "value"), [(10298, 1.441895), (126, 1172.949), (238, 3.160620)])
def test_a_cap_that_all_but_closes_a_direction_to_one_signal(seed, value):
    own = case(seed)
    for problem in own.problems().values():
        found = problem.solve("direct")
        assert found.status != "stopped" and found.value == pytest.approx(value, rel=1e-6)
        assert own.excess(all_covariances(found)) <= 1e-7 and len(found.constraints) == len(
            problem.constraints
        )


def test_a_floor_on_the_noise_is_met_where_nothing_hears():
    fair = cs.Problem(PAIR, power=10, constraints=[NOISE_FLOOR], objective=cs.MaxMin(), **JAMMING).solve()
    limits = [NOISE_FLOOR, cs.MinSINR(10)]
    least = cs.Problem(PAIR, power=20, constraints=limits, objective=cs.MinPower(), **JAMMING).solve()
    assert [fair.status, least.status] == ["optimal"] * 2
    assert [fair.value, least.value] == pytest.approx([1.8543, 14.3309], abs=1e-4)


@pytest.mark.parametrize("small", [1e-9, 1e-14, 1e-16, 1e-22])
@pytest.mark.parametrize("antennas", [2, 5])
def test_a_small_eigenvalue_counts(small, antennas):
    """The second antenna may have 0.1. With a first one that is as good as shut, the SNR is then 10."""
    row, diagonal = np.eye(antennas)[1] + 0.1 * np.eye(antennas)[0], np.r_[1, [small] * (antennas - 1)]
    plain, C = cs.Problem(cs.Channel([row], noise=1e-2), power=1), np.diag(diagonal)
    limits = [
        cs.Require(lambda s: s.trace(C) <= 0.1 * small),
        cs.Require(lambda s: s.of(lambda Q: cp.trace(C @ Q[0])) <= 0.1 * small),
        lambda Q: cp.real(cp.trace(C @ Q[0])) <= 0.1 * small,
        lambda Q: diagonal @ cp.real(cp.diag(Q[0])) <= 0.1 * small,
        cs.InterferenceLimit(np.sqrt(C), 0.1 * small),
    ]
    for limit in limits:
        found = plain.subject_to(limit).solve()
        assert found.status == "optimal" and found.value == pytest.approx(np.log(11), rel=1e-6)


@pytest.mark.parametrize("spelling", [cs.CovarianceLimit, lambda S0: lambda Q: Q[0] << S0])
def test_a_ceiling_leaves_its_small_eigenvalue_open(spelling):
    channel = cs.Channel([[0, 1e-6]], noise=1e-28)
    found = cs.Problem(channel, power=0.1, constraints=[spelling(np.diag([1, 1e-15]))]).solve("direct")
    assert found.value == pytest.approx(np.log(11), rel=1e-6) and found.bound >= found.value


def test_the_rounding_of_a_null_closes_nothing():
    C = np.diag([2.2e-16, 1])
    for null in cs.Require(lambda s: s.trace(C) <= 0), lambda Q: cp.real(cp.trace(C @ Q[0])) <= 0:
        assert cs.Problem(cs.Channel([[1, 1]]), power=1, constraints=[null]).solve().value == pytest.approx(
            np.log(2)
        )


@pytest.mark.parametrize("share", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("objective", [None, cs.EnergyEfficiency(1e-3)])
@pytest.mark.parametrize("measure", ["power", "sinr", "information"])
def test_a_limit_without_a_number_is_met_to_its_terms(measure, objective, share):
    (drawn,) = cs.rayleigh(4, [1, 1], 1, seed=3)
    channel = cs.Channel(drawn.receivers, listeners={"other": drawn.eavesdropper})

    def sides(s):
        interference = [] if measure == "power" else [s.signals[1]]
        return [getattr(x, measure)(s.signals[0], *interference) for x in (s.node("other"), s.receivers[0])]

    limit = cs.Require(lambda s: sides(s)[0] <= share * sides(s)[1])
    problem = cs.Problem(channel, [1, 0.5], 100, [limit], precoding="linear", objective=objective)
    with quiet():
        found = problem.solve()
    leak, own = found.measure(sides)
    rounding = 1e-14 * found.power * np.linalg.norm(drawn.eavesdropper) ** 2
    assert leak <= share * own * (1 + 2e-7) + rounding
    null = problem.replace(
        constraints=[cs.Require(lambda s: s.node("other").power(s.signals[0]) <= 0)]
    ).solve()
    assert found.value >= null.value * (1 - 1e-6)


def test_evaluate_measures_a_limit_without_a_number_at_the_design():
    problem = cs.Problem(cs.Channel([[1, 0]], listeners={"other": [0, 1]}), power=1e6)
    limits = [
        cs.Require(lambda s: s.node("other").power() <= 1e-9 * s.receivers[0].power()),
        cs.Require(lambda s: s.node("other").information(s.signals) <= 1e-9 * s.receivers[0].sinr(s.signals)),
        cs.Require(lambda s: s.trace(np.diag([-1e-9, 1])) <= 0),
        lambda Q: cp.real(Q[0][1, 1]) <= 1e-9 * cp.real(Q[0][0, 0]),
        lambda Q: cp.abs(Q[0][1, 1]) <= 1e-9 * cp.real(Q[0][0, 0]),
    ]
    for limit in limits:
        designs = (problem.subject_to(limit).evaluate([np.diag([1, x])]) for x in (1e-9, 1.38e-9))
        assert [x.feasible for x in designs] == [True, False]


class TestAFaultInThePresolve:
    """It may cost the answer or its proof, and never makes a false one."""

    FAIR = cs.Problem(PAIR, power=10, constraints=[NOISE_FLOOR], objective=cs.MaxMin(), **JAMMING)

    def test_a_direction_that_a_floor_needs(self, monkeypatch):
        monkeypatch.setattr(
            basis, "_heard_directions", lambda _, gains, __: coordinates.heard_space(gains[:, :, 0])
        )
        assert self.FAIR.solve().value == pytest.approx(1.8543, abs=1e-4)
        least = self.FAIR.replace(power=20, objective=cs.MinPower()).subject_to(cs.MinSINR(10)).solve()
        assert least.value == pytest.approx(14.3309, abs=1e-4)

    @pytest.mark.parametrize(
        "limits",
        [
            [],
            [cs.MinReceivedPower([1, 0, 1j, 0, 0, 1], 20)],
            [lambda Q: cp.abs(cp.trace(np.ones((6, 6)) @ sum(Q))) <= 1],
        ],
    )
    def test_a_direction_that_is_heard(self, limits, monkeypatch):
        problem = cs.Problem(cs.rayleigh(6, [1, 1], 1, seed=2)[0], [1, 0.5], 10, limits, known_signal=True)
        right, heard_space = problem.solve(), coordinates.heard_space
        monkeypatch.setattr(coordinates, "heard_space", lambda rows: heard_space(rows)[..., :-1])
        assert problem.solve().value == pytest.approx(right.value, rel=1e-6)

    def test_a_null_that_nobody_asked_for(self, monkeypatch):
        null_rows = coordinates.null_rows
        monkeypatch.setattr(
            coordinates, "null_rows", lambda *x: [np.vstack([y, np.eye(1, 4)]) for y in null_rows(*x)]
        )
        with pytest.raises(cs.SolverFailedError, match="nulls"):
            self.FAIR.solve()

    @pytest.mark.parametrize("factor", [0.5, 2])
    def test_a_limit_that_has_moved(self, factor, monkeypatch):
        placed = placing.placed
        monkeypatch.setattr(
            placing, "placed", lambda x, *given: placed(replace(x, bound=factor * x.bound), *given)
        )
        problem = cs.Problem(
            cs.Channel([[1.0]]), power=10, constraints=[cs.Require(lambda s: s.power() <= 2)]
        )
        if factor > 1:
            with pytest.raises(cs.SolverFailedError, match="breaks Require"):
                problem.solve()
        else:
            assert (problem.solve().status, problem.solve().bound) == ("converged", np.inf)


def diagonals(Q):
    return [cp.real(cp.diag(q)) for q in Q]


CAPS = np.array([[1, 2, 3], [0.5, 0.1, 4]])
STACKED = {
    "vstack": lambda Q: cp.vstack(diagonals(Q)) <= CAPS,
    "real of a stack": lambda Q: cp.real(cp.vstack([cp.diag(q) for q in Q])) <= CAPS,
    "transposed": lambda Q: cp.vstack(diagonals(Q)).T <= CAPS.T,
    "hstack": lambda Q: cp.hstack(diagonals(Q)) <= CAPS.ravel(),
    "squares": lambda Q: cp.square(cp.vstack(diagonals(Q))) <= CAPS**2,
    "own variable": lambda Q: [cp.vstack(diagonals(Q)) <= (t := cp.Variable((2, 3))), t <= CAPS],
    "largest share": cs.Require(lambda s: s.of(lambda Q: cp.max(cp.vstack(diagonals(Q)) / CAPS)) <= 1),
}


@pytest.mark.parametrize("name", STACKED)
@pytest.mark.parametrize(
    "options", [{"method": "direct"}, {"method": "joint"}, {"method": "bsmm"}, {"solver": "scs"}]
)
def test_caps_for_each_receiver_and_antenna(name, options):
    found = cs.Problem(cs.rayleigh(3, [2, 2], 1, seed=1)[0], [1, 0.5], 10, [STACKED[name]]).solve(**options)
    assert found.value == pytest.approx(4.3105, abs=1e-4)
    assert (np.array([q.diagonal().real for q in found.covariances]) <= CAPS * (1 + 1e-7)).all()


@pytest.mark.parametrize("as_parameter", [False, True])
def test_a_lambda_keeps_the_real_part_of_a_weak_channel(as_parameter):
    """CVXPY takes a constant for imaginary if its real part is below 1e-5, and its other part above."""
    g = 1e-5 * np.array([[0.9 + 1.2j, -0.8 + 0.3j, 0.5 - 0.4j]])
    problem = cs.Problem(cs.rayleigh(3, [2], seed=1)[0], power=10)
    if as_parameter:
        own = cp.Parameter((1, 3), complex=True, value=g)
        found = problem.subject_to(lambda Q: cp.norm(own @ Q[0]) <= 1e-5).solve()
        expected = problem.subject_to(lambda Q: cp.norm(1e5 * g @ Q[0]) <= 1).solve()
    else:
        found = problem.subject_to(lambda Q: cp.real(g @ Q[0] @ g.conj().T) <= 1e-11).solve()
        expected = problem.subject_to(cs.InterferenceLimit(g, 1e-11)).solve()
    assert found.value == pytest.approx(expected.value, rel=1e-6)


class Reversed(cp.reshape):
    """An affine atom whose value is not what it is compiled to."""

    def numeric(self, values):
        return super().numeric(values)[::-1]


@pytest.mark.parametrize("unit", [1, 1e-12])
@pytest.mark.parametrize(
    "limit",
    [
        lambda x, unit: x <= unit * CAPS[0],
        lambda x, unit: x == unit * CAPS[0],
        lambda x, unit: cp.square(x) <= unit**2 * CAPS[0],
        lambda x, unit: cp.diag(x) << unit * np.diag(CAPS[0]),
        lambda x, unit: cp.SOC(unit + 0 * x[0], x - unit * CAPS[0]),
    ],
)
def test_a_lambda_whose_conic_form_differs_is_refused(limit, unit):
    def stated(atom, Q):
        return limit(atom(cp.diag(cp.real(Q[0])), (3,), order="F"), unit)

    problem = cs.Problem(cs.Channel([gaussian(np.random.default_rng(0), 3)]), power=10 * unit)
    problem.subject_to(partial(stated, cp.reshape))
    with pytest.raises(cs.InvalidInputError, match="into another constraint"):
        problem.subject_to(partial(stated, Reversed))
