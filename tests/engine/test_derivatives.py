"""The engine's values against NumPy's, and its derivatives against differences, at random points."""

from dataclasses import replace

import numpy as np
import pytest

import cvxsec as cs
from cvxsec.methods import engine
from cvxsec.methods.run import Run
from cvxsec.numerics import native
from cvxsec.numerics.rows import Kind
from cvxsec.presolve.program import lower
from tests.engine.cases import CASES, HARDWARE, UNCERTAIN, random_case, random_expression
from tests.helpers import gaussian, random_problem
from tests.internals import instance_of

STEP = 1e-6


class Expansion:
    """The augmented Lagrangian around a random point at full power, with random multipliers."""

    def __init__(self, instance, rng):
        shape = (1, instance.blocks, instance.dimension, 2 * instance.carriers)
        factors = gaussian(rng, *shape) if np.iscomplexobj(instance.gains) else rng.normal(size=shape)
        if instance.feasible.needs_rank:
            factors = np.concatenate(
                [factors, 2 * np.eye(shape[2]).repeat(instance.carriers, 1) * np.ones((*shape[:2], 1, 1))],
                axis=3,
            )
        if instance.feasible.allowed is not None:
            factors = instance.feasible.allowed @ factors
        factors *= np.arange(factors.shape[3]) < instance.most_streams[:, None, None] * instance.carriers
        program = lower(instance)
        if instance.analog:
            mixer = instance.mixers(instance.parameters)
            factors = mixer @ factors[:, :, : mixer.shape[2]]
        self.factors = 0.9 * factors / np.sqrt(instance.feasible.power(factors))
        self.arrays = engine.arguments(
            program,
            instance,
            Run(),
            [self.factors],
            rng.random((1, instance.feasible.aux_size)),
            given_multipliers=rng.uniform(0.5, 2, (1, program.arguments)),
        )
        self.here = self.at(np.zeros(0))

    def at(self, move):
        return {
            name: np.squeeze(x) for name, x in native.engine().expand(self.arrays | {"move": move}).items()
        }

    def tangent(self, rng):
        """A random direction that keeps to the sphere and to any nulls: the gradients span those."""
        size = len(self.here["point"])
        step = self.at(0.1 * rng.normal(size=size) * (self.here["gradient"] != 0))["gradient"]
        return self._along_sphere(step * (self.here["gradient"] != 0))

    def _along_sphere(self, step):
        radius = self.here["point"] * (self.here["normal"] != 0)
        step = step - radius * (step @ self.here["normal"]) / (radius @ self.here["normal"])
        return step / np.linalg.norm(step)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CASES | UNCERTAIN | HARDWARE)
def test_values_and_derivatives(name, seed):
    rng, instance = np.random.default_rng(seed), instance_of(random_case(name, seed))
    expansion = Expansion(instance, rng)
    here, owners = expansion.here, instance.formula.owners
    rates = [np.atleast_1d(here["pieces"])[owners == k].min() for k in range(owners.max() + 1)]
    # A slot's worst eavesdropper is smoothed before its rate is a piece.
    if name not in UNCERTAIN and not ("slots" in name and seed % 2):
        np.testing.assert_allclose(rates, instance.rates(expansion.factors)[0], rtol=1e-11, atol=1e-13)
    # A quantile's derivatives are themselves differences, in its tilt.
    assert_derivatives(expansion, rng, 1e-5 if "Gaussian" in name else 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_random_expressions(seed):
    rng, problem = (
        np.random.default_rng(seed),
        random_case(["noise", "carriers", "surface", "fading"][seed % 4], seed),
    )
    if seed % 4 == 3:
        # At an uncertain node, each quantity must have a side.
        problem = problem.replace(
            channel=cs.Channel(
                [cs.Fading.from_draws(gaussian(rng, 5, 2, 4)), gaussian(rng, 3, 4)], gaussian(rng, 4)
            )
        )
        goal = cs.Maximize(
            lambda s: (
                s.receivers[0].sinr(*s.signals[:2]) / cs.sqrt(1 + s.receivers[0].divergence(*s.signals[1:]))
            )
        )
    else:
        goal = cs.Maximize(lambda s: random_expression(s, rng))
    instance = instance_of(problem.replace(objective=goal))
    expansion = Expansion(instance, rng)
    assert_derivatives(expansion, rng)
    if not any(x >= Kind.LOG for x in expansion.arrays["kinds"]):
        value = expansion.here["merit"] * lower(instance).unit
        np.testing.assert_allclose(value, instance.evaluated(expansion.factors).objective, rtol=1e-9)


def assert_derivatives(expansion, rng, accuracy=1e-6):
    here = expansion.here
    for _ in range(3):
        step = expansion.tangent(rng)
        ahead, behind = expansion.at(STEP * step), expansion.at(-STEP * step)
        slope = (ahead["merit"] - behind["merit"]) / (2 * STEP)
        assert here["gradient"] @ step == pytest.approx(
            slope, abs=accuracy * np.linalg.norm(here["gradient"])
        )
        other = expansion.tangent(rng)
        curvature = (ahead["gradient"] - behind["gradient"]) @ other / (2 * STEP)
        size = np.linalg.norm(here["products"] @ step)
        assert other @ here["products"] @ step == pytest.approx(curvature, abs=10 * accuracy * size)


@pytest.mark.parametrize("name", [x for x in CASES if x != "served by"])
def test_the_formed_hessian_is_that_of_the_products_but_for_turns_of_the_factors(name):
    instance = instance_of(random_case(name, 1))
    expansion = Expansion(instance, np.random.default_rng(0))
    columns = expansion.factors[0].any(axis=1).sum(axis=1) // instance.carriers
    formed, products = expansion.here["formed"], expansion.here["products"]
    # The last variable is the slack, whose curvature is added later.
    springs = np.linalg.eigvalsh((formed + products)[:-1, :-1], "U") / np.linalg.norm(products, 2)
    assert springs.min() > -1e-11
    assert (springs > 1e-11).sum() == instance.carriers * (columns**2).sum()


@pytest.mark.parametrize("snr_db", [-120, -40, 40, 120])
@pytest.mark.parametrize("seed", range(5))
def test_the_rates_keep_their_digits_at_any_snr(seed, snr_db):
    rng = np.random.default_rng(seed)
    instance = instance_of(random_problem(rng, snr_db=snr_db).replace(precoding="linear"))
    expansion = Expansion(instance, rng)
    expected = instance.rates(expansion.factors)[0]
    np.testing.assert_allclose(expansion.here["pieces"], expected, atol=1e-8 * np.abs(expected).max())


def test_an_order_is_a_permutation_inside_one_program():
    rng = np.random.default_rng(0)
    problem = random_problem(rng, count=4, antennas=4).replace(objective=cs.MaxMin(), weights=None)
    for _ in range(6):
        instance = replace(instance_of(problem), orders=rng.permutation(4)[None])
        expansion = Expansion(instance, rng)
        np.testing.assert_allclose(expansion.here["pieces"], instance.rates(expansion.factors)[0], rtol=1e-10)
