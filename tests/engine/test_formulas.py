"""The formula evaluator against NumPy and differences, and against arrays that no formula would give."""

from contextlib import suppress

import numpy as np
import pytest

import cvxsec as cs
from cvxsec.numerics import native
from tests.engine.test_derivatives import Expansion, assert_derivatives
from tests.helpers import gaussian, quiet
from tests.internals import instance_of
from tests.random_formulas import STEPS, random_function, variables


def problem_of(F, **options):
    return cs.Problem(
        cs.Channel([F[:2], F[2] + 1], F[1] * F[0] + 0.1, noise=[1, 2], eavesdropper_noise=3),
        power=2,
        **options,
    )


def check(problem, seed):
    rng, instance = np.random.default_rng(seed), instance_of(problem)
    expansion, owners = Expansion(instance, rng), instance.formula.owners
    rates = [np.atleast_1d(expansion.here["pieces"])[owners == k].min() for k in range(owners.max() + 1)]
    np.testing.assert_allclose(rates, instance.rates(expansion.factors)[0], rtol=1e-9, atol=1e-11)
    assert_derivatives(expansion, rng)


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_each_function(name, is_complex):
    start = gaussian(np.random.default_rng(3), 2, 3, 3)
    x, y = cs.Variable((2, 3, 3), complex=is_complex, start=start if is_complex else start.real)
    check(problem_of(STEPS[name](x, y) / 3), 0)


@pytest.mark.parametrize("turns", [1, 1e3, 1e5, 1e7])
def test_phases_of_any_size(turns):
    angles = 2 * np.pi * turns * np.random.default_rng(0).uniform(-1, 1, (3, 3))
    instance = instance_of(problem_of(np.exp(1j * (angles + cs.Variable((3, 3))))))
    expansion = Expansion(instance, np.random.default_rng(0))
    np.testing.assert_allclose(expansion.here["pieces"], instance.rates(expansion.factors)[0], rtol=1e-12)


@pytest.mark.parametrize("seed", range(70))
def test_random_formulas(seed):
    check(
        problem_of(random_function(seed)(variables()), hybrid=cs.Hybrid(2) if seed % 5 == 0 else None), seed
    )


@pytest.mark.parametrize("seed", range(8))
def test_chains_of_products_in_their_cheapest_order(seed):
    rng, a = np.random.default_rng(seed), cs.Phases((3, 14))
    W, shared = gaussian(rng, 14, 14) / 4, np.diag(a[0]) @ gaussian(rng, 14, 14) / 4
    factors = [
        np.diag(a[1]),
        W,
        shared,
        W * a[2],
        a[1][:, None] * W,
        a[0, 0] * W,
        W * np.ones((1, 14)),
        shared,
    ]
    chain = np.eye(14)
    for i in rng.permutation(len(factors)):
        chain = chain @ factors[i] if rng.random() < 0.5 else factors[i] @ chain
    check(problem_of(gaussian(rng, 3, 14) @ chain @ gaussian(rng, 14, 3) / 14), seed)


@pytest.mark.parametrize("seed", range(12))
def test_a_search_over_any_formula_ends_in_a_design_that_numpy_confirms(seed):
    unknowns = [
        *variables(),
        cs.Phases((3, 3), 2),
        cs.Variable((3, 3), levels=[-1, 0, 2]),
        cs.Selection((3, 3), 2),
    ]
    unknowns = [unknowns[i] for i in np.random.default_rng(seed).permutation(len(unknowns))[:3]]

    def function(arrays):
        return random_function(seed, 2)(arrays) + np.sin(9 * arrays[0].real) * arrays[1] + arrays[2]

    with quiet():
        found = problem_of(function(unknowns)).solve(starts=4, max_iter=400)
    plain = problem_of(function([found[x] for x in unknowns]))
    assert plain.evaluate(found).value == pytest.approx(found.value, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["instructions", "addresses", "manifolds", "entries", "outputs", "node_factors"]
)
def test_no_index_reaches_outside(name):
    unknowns = [*variables(), cs.Phases((3, 3), 2), cs.Selection((3, 3))]
    F = sum(STEPS[x](*unknowns[:2]) for x in ("solve", "table", "indexing")) + sum(unknowns)
    rng, refused = np.random.default_rng(0), 0
    arrays = Expansion(instance_of(problem_of(F)), rng).arrays | {"move": np.zeros(0)}
    for _ in range(150):
        changed = arrays[name].copy()
        changed.flat[rng.integers(changed.size)] = rng.choice(
            [-(2**63), 2**63 - 1, -(10**6), -2, -1, 0, 1, 7, 10**6]
        )
        refused += 1
        with suppress(ValueError):
            native.engine().expand(arrays | {name: changed})
            refused -= 1
    assert refused > 30
