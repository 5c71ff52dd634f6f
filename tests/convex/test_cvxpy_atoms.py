"""Every atom and kind of constraint in CVXPY either works or is refused with a reason."""

import inspect

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from cvxsec.convex.callables import cvxpy_internals
from tests.helpers import EXAMPLE3, quiet

ATOMS = sorted(
    name
    for name, atom in vars(cp).items()
    if callable(atom) and getattr(atom, "__module__", "").startswith("cvxpy.atoms")
)
FREE = EXAMPLE3.solve("direct")
WHITE = np.array([[0.5, 0.01j], [-0.01j, 0.5]])
ROW = np.array([1, 2j])
VIEWS = {
    "matrix": lambda S: S,
    "real matrix": cp.real,
    "complex vector": lambda S: S @ ROW,
    "powers": lambda S: cp.real(cp.diag(S)),
    "power": lambda S: cp.real(S[0, 0]),
}
MORE_ARGUMENTS = [(), (2,), (1,), (0.5,), (np.array([0.3, 0.6]),), (np.eye(2),), (0.5, 2), ((1, 2), 0)]


def uses(name):
    """For each view of S that the atom takes, a real function of S."""
    atom = getattr(cp, name)
    for view in VIEWS.values():
        for more in MORE_ARGUMENTS:

            def function(S, view=view, more=more):
                result = cp.sum(atom(view(S), *more))
                return cp.real(result) if result.is_affine() else result

            try:
                symbolic = function(cp.Variable((2, 2), hermitian=True))
                values = [
                    float(np.real(function(cp.Constant(S)).value)) for S in (WHITE, sum(FREE.covariances))
                ]
            except Exception:
                continue
            yield function, symbolic.is_concave(), values
            break


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_is_honoured_or_refused_with_a_reason(name):
    for function, is_concave, (white, free) in uses(name):
        sign = -1 if is_concave else 1
        # White power is feasible, and the limit binds wherever the free optimum does worse.
        limit = sign * white + max(sign * (free - white) / 2, 0.01)
        try:
            problem = EXAMPLE3.subject_to(lambda Q, f=function, s=sign, x=limit: s * f(sum(Q)) <= x)
        except cs.CvxsecError as error:
            assert "constraints[0]" in str(error) and "AssertionError" not in str(error)
            continue
        if problem.constraints and name != "tr_inv":
            solution = problem.solve("joint", max_iter=1, polish=False)
            reached = sign * np.real(function(cp.Constant(sum(solution.covariances))).value)
            assert reached <= limit + 1e-6 * (1 + abs(limit))
            assert solution.constraints[0].slack == pytest.approx(limit - reached, abs=1e-7)


def total(Q):
    return cp.real(cp.trace(sum(Q)))


def batched(Q):
    return cp.stack([cp.real(0.3 * np.eye(2) - sum(Q)), cp.real(np.eye(2) - Q[0])])


KINDS = {
    "Inequality": lambda Q: total(Q) <= 0.5,
    "Equality": lambda Q: total(Q) == 0.5,
    "Zero": lambda Q: cp.Zero(total(Q) - 0.5),
    "NonNeg": lambda Q: cp.NonNeg(0.5 - total(Q)),
    "NonPos": lambda Q: cp.constraints.NonPos(total(Q) - 0.5),
    "PSD": lambda Q: cp.PSD(cp.reshape(cp.hstack([0.5 - total(Q), 2 - total(Q)]), (2, 1, 1), order="C")),
    "SOC": lambda Q: cp.SOC(cp.Constant(0.5), cp.hstack([total(Q)])),
    "ExpCone": lambda Q: cp.ExpCone(total(Q), 1, np.exp(0.5)),
    "PowCone3D": lambda Q: cp.PowCone3D(0.25, 1, total(Q), 0.5),
    "PowConeND": lambda Q: cp.PowConeND(cp.Constant([1, 1, 0.25]), total(Q), np.array([0.25, 0.25, 0.5])),
}
if hasattr(cp, "RSOC"):
    KINDS["RSOC"] = lambda Q: cp.RSOC(cp.Constant(0.25), cp.Constant(0.5), cp.hstack([total(Q)]))
REFUSED = {
    "FiniteSet": lambda Q: cp.FiniteSet(cp.real(cp.trace(Q[2])), [0, 1]),
    "PowCone3DApprox": lambda Q: cp.constraints.PowCone3DApprox(0.25, 1, total(Q), 0.5),
    "RelEntrConeQuad": lambda Q: cp.RelEntrConeQuad(total(Q), cp.Constant(1), cp.Constant(0), 3, 3),
    "OpRelEntrConeQuad": lambda Q: cp.OpRelEntrConeQuad(Q[0], Q[1], Q[2], 3, 3),
    "SvecPSD": lambda Q: cp.constraints.SvecPSD(cp.hstack([total(Q)]), 1),
}


@pytest.mark.long
def test_the_lists_hold_every_kind_of_constraint():
    kinds = {name for name, kind in vars(cp.constraints).items() if inspect.isclass(kind)}
    assert kinds - {"Constraint", "Cone"} == {*KINDS, *REFUSED}


@pytest.mark.parametrize("name", KINDS)
def test_each_known_kind_can_halve_the_power(name):
    halved = EXAMPLE3.subject_to(cs.InterferenceLimit(np.eye(2), 0.5)).solve("direct")
    solution = EXAMPLE3.subject_to(KINDS[name]).solve()
    assert solution.status == "optimal" and solution.power == pytest.approx(0.5, rel=1e-7)
    assert solution.weighted_sum_rate == pytest.approx(halved.weighted_sum_rate, rel=1e-7)
    assert np.min(solution.constraints[0].slack) == pytest.approx(0, abs=1e-7)
    if not name.startswith("Pow"):
        assert np.max(solution.constraints[0].price) == pytest.approx(halved.constraints[0].price, rel=1e-5)


@pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="needs CVXPY 1.10")
@pytest.mark.parametrize("axis", [0, 1])
def test_a_batch_of_rotated_cones_caps_each_antenna(axis):
    def caps(Q):
        powers = cp.reshape(cp.real(cp.diag(sum(Q))), (2, 1) if axis else (1, 2), order="C")
        return cp.RSOC(np.array([0.09, 0.81]), np.array([0.5, 0.5]), powers, axis=axis)

    solution = EXAMPLE3.subject_to(caps).solve("direct")
    assert solution.value == pytest.approx(0.429366, abs=1e-6)
    np.testing.assert_allclose(solution.constraints[0].slack, [0, 0.2], atol=1e-6)


class Unheard(cp.constraints.Inequality):
    pass


@pytest.mark.parametrize(
    ("name", "constraint"),
    [
        *REFUSED.items(),
        ("Unheard", lambda Q: Unheard(total(Q), cp.Constant(0.5))),
        ("indicator", lambda Q: cp.transforms.indicator([REFUSED["FiniteSet"](Q)]) <= 0),
    ],
)
def test_other_kinds_are_refused_by_name(name, constraint):
    with pytest.raises((cs.InvalidInputError, cs.NonConvexConstraintError), match=name):
        EXAMPLE3.subject_to(constraint)


def test_the_trace_of_a_complex_inverse():
    solution = EXAMPLE3.subject_to(lambda Q: cp.tr_inv(sum(Q)) <= 4.2).solve()
    S = sum(solution.covariances)
    assert np.trace(np.linalg.inv(S)).real == pytest.approx(4.2, rel=1e-7) and abs(S[0, 1].imag) > 0.01
    # At 2 x 2 and full power, it is the ball |S - I / 2| <= sqrt(1 / 2 - 2 / 4.2).
    ball = EXAMPLE3.subject_to(lambda Q: cp.norm(sum(Q) - np.eye(2) / 2, "fro") <= np.sqrt(0.5 - 2 / 4.2))
    assert solution.weighted_sum_rate == pytest.approx(ball.solve().weighted_sum_rate, rel=1e-6)
    assert solution.constraints[0].slack == pytest.approx(0, abs=1e-6)


def test_a_norm_keeps_its_sign_inside_other_atoms():
    def nested(Q):
        return cp.square(cp.maximum(cp.norm(Q[1], "fro"), cp.norm(Q[2], "fro"))) <= 0.09

    plain = EXAMPLE3.subject_to(lambda Q: [cp.norm(Q[k], "fro") <= 0.3 for k in (1, 2)])
    np.testing.assert_allclose(EXAMPLE3.subject_to(nested).solve().rates, plain.solve().rates, atol=1e-5)


def test_a_batch_of_matrix_inequalities():
    with quiet():
        together = EXAMPLE3.subject_to(lambda Q: cp.PSD(batched(Q))).solve()
        apart = EXAMPLE3.subject_to(lambda Q: [batched(Q)[i] >> 0 for i in range(2)]).solve()
    np.testing.assert_allclose(together.rates, apart.rates, atol=1e-5)
    np.testing.assert_allclose(together.constraints[0].slack, apart.constraints[0].slack, atol=1e-6)
    np.testing.assert_allclose(together.constraints[0].price, apart.constraints[0].price, atol=1e-5)


def test_cvxpy_still_has_the_internals_that_we_use():
    """If this fails, a new CVXPY has changed. cvxsec/convex/callables/cvxpy_internals.py is the place to
    follow it."""
    x, y = cp.Variable(2), cp.Variable(2)
    constraint = cp.norm(x) <= 1
    norm = cvxpy_internals.arguments(constraint)[0]
    assert any(node is x for node in cvxpy_internals.walk(constraint))
    assert cvxpy_internals.with_arguments(norm, [y]).variables()[0] is y
    assert cvxpy_internals.applied_to(norm, [np.array([3.0, 4.0])]) == 5
    assert cvxpy_internals.known_non_negative(x).is_nonneg()
    assert cvxpy_internals.takes_complex(norm) and not cvxpy_internals.takes_complex(cp.exp(x))
