"""A callable's limit holds in the user's own expression, and means what the user meant."""

import pickle
import threading

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import EXAMPLE1, EXAMPLE3, quiet

g = np.array([[1, 1j]]) / np.sqrt(2)
NULL = EXAMPLE3.subject_to(cs.InterferenceLimit(g, 0)).solve("direct")


def heard(Q):
    return g @ sum(Q) @ g.conj().T


def through_a_variable(Q, limit):
    t = cp.Variable()
    return [cp.real(heard(Q)) <= t, t <= limit]


FORMS = {
    "max": lambda Q, limit: cp.max(cp.real(heard(Q))) <= limit,
    "moved": lambda Q, limit: cp.max(cp.real(heard(Q))) - limit <= 0,
    "eigenvalue": lambda Q, limit: cp.lambda_max(heard(Q)) <= limit,
    "norm": lambda Q, limit: cp.norm(heard(Q), "fro") <= limit,
    "squares": lambda Q, limit: cp.sum_squares(heard(Q)) <= limit**2,
    "variable": through_a_variable,
    "beside a loose one": lambda Q, limit: [cp.max(cp.real(heard(Q))) <= limit, cp.norm(sum(Q), "fro") <= 5],
}


@pytest.mark.parametrize("limit", [1e-8, 1e-12])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.long
def test_a_tight_nonlinear_limit_gives_the_answer_of_its_affine_form(form, limit):
    expected = EXAMPLE3.subject_to(cs.InterferenceLimit(g, limit)).solve("direct")
    solution = EXAMPLE3.subject_to(lambda Q: FORMS[form](Q, limit)).solve()
    assert np.linalg.norm(g @ np.hstack(solution.precoders)) ** 2 <= limit * (1 + 1e-7) + 1e-15
    assert solution.status == "optimal" and solution.upper_bound >= expected.weighted_sum_rate * (1 - 1e-9)
    # Even at 1e-12, most of what the limit adds to a null is reached.
    assert solution.weighted_sum_rate > (expected.weighted_sum_rate + NULL.weighted_sum_rate) / 2


@pytest.mark.parametrize("options", [{}, {"max_iter": 0}, {"max_iter": 2, "polish": False, "solver": "scs"}])
@pytest.mark.parametrize(
    "use",
    [
        lambda Q: cp.max(cp.real(heard(Q))),
        lambda Q: cp.abs(sum(Q)[0, 1]),
        lambda Q: cp.norm(g @ sum(Q), "fro"),
        lambda Q: cp.norm(g @ Q[1], "fro"),
    ],
)
def test_a_tight_limit_holds_under_every_status(use, options):
    with quiet():
        solution = EXAMPLE3.subject_to(lambda Q: use(Q) <= 1e-9).solve(**options)
    assert use([cp.Constant(q) for q in solution.covariances]).value <= 1e-9 * (1 + 1e-7) + 1e-15


def test_a_nonlinear_limit_of_zero_is_a_null():
    solution = EXAMPLE3.subject_to(lambda Q: cp.max(cp.real(heard(Q))) <= 0).solve()
    assert solution.weighted_sum_rate == pytest.approx(NULL.weighted_sum_rate, rel=1e-9)
    assert (solution.status, solution.constraints[0].price) == ("optimal", np.inf)


@pytest.mark.parametrize("constraint", [lambda Q: sum(Q) <= np.eye(2), lambda Q: Q[0] >= 0])
def test_a_comparison_of_matrices_is_told_of_the_semidefinite_order_first(constraint):
    with pytest.raises(cs.InvalidInputError, match=r"^(?:(?!cp\.real).)*<<.*>>.*entry by entry"):
        EXAMPLE3.subject_to(constraint)


def test_callables_that_share_a_loop_variable_get_a_warning():
    from_comprehension = [lambda Q: cp.real(sum(Q)[i, i]) <= 0.3 for i in range(2)]  # noqa: B023
    half_bound = []
    for i, cap in enumerate([0.3, 0.4]):
        half_bound.append(lambda Q, cap=cap: cp.real(sum(Q)[i, i]) <= cap)  # noqa: B023
    names = {"cp": cp, "without_source": []}
    exec("for i in range(2): without_source.append(lambda Q: cp.real(sum(Q)[i, i]) <= 0.3)", names)
    for constraints in from_comprehension, half_bound, names["without_source"]:
        with pytest.warns(cs.CvxsecWarning, match=r"constraints\[0\] and constraints\[1\].*i=i") as caught:
            cs.Problem(EXAMPLE3.channel, power=1, constraints=constraints)
        assert caught[0].filename == __file__


def test_callables_that_are_bound_get_none():
    def make(i):
        return lambda Q: cp.real(sum(Q)[i, i]) <= cap

    cap, stepwise = 0.3, EXAMPLE3
    for i in range(2):
        stepwise = stepwise.subject_to(lambda Q: cp.real(sum(Q)[i, i]) <= cap)  # noqa: B023
    bound = [lambda Q, i=i: cp.real(sum(Q)[i, i]) <= cap for i in range(2)]
    again = EXAMPLE3.subject_to(stepwise.constraints)
    for problem in stepwise, again, EXAMPLE3.subject_to(bound), EXAMPLE3.subject_to(make(0), make(1)):
        np.testing.assert_allclose(np.diag(sum(problem.solve("direct").covariances)), [0.3, 0.3])


class Cap:
    def __init__(self, limit):
        self.limit, self.calls = limit, 0

    def __call__(self, Q):
        self.calls += 1
        return cp.trace(sum(Q)) <= self.limit


def test_a_problems_own_constraints_are_not_called_again():
    cap = Cap(0.5)
    (kept,) = EXAMPLE3.subject_to(cap).constraints
    assert kept == cap and isinstance(kept, Cap) and kept.limit == 0.5 and kept in {cap}
    cap.limit = 0.1
    for constraints in (kept,), [cs.PerAntennaPower(1), kept]:
        assert cs.Problem(EXAMPLE3.channel, None, 1, constraints).solve("direct").power == pytest.approx(0.5)
    assert cap.calls == 1
    # Another number of receivers needs other arrays.
    with pytest.warns(cs.CvxsecWarning, match="has changed since its first call") as caught:
        assert EXAMPLE1.subject_to(kept).solve("direct").power == pytest.approx(0.1)
    assert caught[0].filename == __file__


def test_a_solution_with_a_lambda_can_be_pickled():
    lock = threading.Lock()
    limits = [lambda Q: cp.norm(sum(Q), "fro") <= 0.7, lambda Q: cp.trace(Q[0]) <= 0.9 + lock.locked()]
    solution = EXAMPLE3.subject_to(limits).solve()
    twin = pickle.loads(pickle.dumps(solution))
    assert repr(twin) == repr(solution)
    restated = EXAMPLE3.subject_to(twin.problem.constraints)
    np.testing.assert_allclose(restated.solve().rates, solution.rates, atol=1e-9)
