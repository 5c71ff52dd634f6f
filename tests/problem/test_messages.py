"""Input that cannot be taken gets an error of cvxsec's own, and input that can gets an answer."""

import numpy as np
import pytest

import cvxsec as cs

PROBLEM = cs.Problem(cs.rayleigh(4, [1, 1], 1, seed=1)[0], power=10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cs.Scene(cs.Site([0, 0], 2), [], direct=cs.Link(2)), "receivers is empty"),
        (PROBLEM.replace(objective=cs.Maximize(lambda s: s.power() ** 1000)).solve, "1e308"),
        (PROBLEM.replace(objective=cs.Maximize(lambda s: cs.exp(1000 * s.power()))).solve, "1e308"),
        (PROBLEM.subject_to(cs.Require(lambda s: s.power() ** 1000 + s.rates[0] <= 5)).solve, "1e308"),
        (lambda: PROBLEM.solve(starts=2**70), "starts is .* the limit"),
        (lambda: PROBLEM.solve(max_iter=2**70), "max_iter is .* the limit"),
        (lambda: PROBLEM.solve(threads=2**70), "threads is .* the limit"),
        (lambda: PROBLEM.replace(streams=2**70), "streams is .* the limit"),
    ],
)
def test_it_names_the_cause(call, words):
    with pytest.raises(cs.InvalidInputError, match=words):
        call()


def test_the_largest_count_and_any_seed_are_taken():
    assert PROBLEM.solve(max_iter=2**63 - 1, seed=2**70).status == "optimal" and cs.rayleigh(
        1, [1], seed=2**70
    )


@pytest.mark.parametrize(
    "null", [cs.PerAntennaPower([0, 3, 3, 3]), cs.InterferenceLimit([1, 0.1, 0.1, 0.1j], 0)]
)
@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("objective", [None, cs.MaxMin()])
def test_one_chain_that_cannot_make_a_null_is_silent(null, bits, objective):
    found = PROBLEM.replace(hybrid=cs.Hybrid(1, bits=bits), objective=objective, constraints=[null]).solve()
    assert (found.status, found.value, found.power) == ("converged", 0, 0)


class TestACommonSignalAndServedBy:
    SPLITTING = cs.Problem(cs.rayleigh(4, [1, 1], seed=2)[0], [1, 0.5], 10, precoding="rate_splitting")

    @pytest.mark.parametrize("antennas", [{0: [0, 1], 1: [2, 3]}, {0: [0, 1]}])
    def test_separate_transmitters_must_say_who_sends_it(self, antennas):
        with pytest.raises(cs.InvalidInputError, match="common="):
            self.SPLITTING.subject_to(cs.ServedBy(antennas))

    def test_it_leaves_only_its_own_antennas(self, tmp_path):
        served = cs.ServedBy({0: [0, 1], 1: [2, 3]}, common=[0, 1])
        problem = self.SPLITTING.subject_to(served, cs.GroupPower([[0, 1], [2, 3]], 5))
        found, own = problem.solve(), problem.channel.receivers[0][:, :2]
        assert not found.common[2:].any() and found.common.any() and len(found.constraints[0].slack) == 3
        assert found.rates[0] <= np.log1p(5 * np.linalg.norm(own) ** 2) * (1 + 1e-7)
        cs.save(found, tmp_path / "a.mat")
        assert repr(cs.load_solution(tmp_path / "a.mat").problem) == repr(
            problem
        ) and "common=[0, 1]" in repr(served)
        assert cs.baselines.mrt(problem).feasible

    def test_it_follows_one_transmitter(self):
        found = self.SPLITTING.subject_to(cs.ServedBy({0: [0, 1], 1: [1, 0]})).solve()
        alone = self.SPLITTING.replace(
            channel=cs.Channel([h[:, :2] for h in self.SPLITTING.channel.receivers])
        )
        assert not found.common[2:].any() and found.value == pytest.approx(alone.solve().value, rel=1e-6)

    def test_it_needs_rate_splitting(self):
        with pytest.raises(cs.InvalidInputError, match="rate_splitting"):
            PROBLEM.subject_to(cs.ServedBy({0: [0]}, common=[0]))
