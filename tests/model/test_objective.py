import numpy as np
import pytest

from cvxsec.numerics.cones import Cones
from cvxsec.numerics.linalg import outer, psd_factor
from tests.helpers import gaussian
from tests.internals import instance_in_random_order


@pytest.mark.parametrize("seed", range(10))
def test_terms_match_eq_4_and_finite_differences(seed):
    rng = np.random.default_rng(seed)
    instance = instance_in_random_order(rng)
    factors = gaussian(rng, 1, instance.blocks, instance.dimension, instance.dimension + 2) / 3
    log_dets = instance.terms.expand(factors).log_dets
    assert instance.value(factors) == pytest.approx(np.vecdot(instance.terms.coefficients, log_dets))

    change = outer(gaussian(rng, *factors.shape)) - outer(gaussian(rng, *factors.shape))
    ahead, behind = (instance.value(psd_factor(outer(factors) + step * change))[0] for step in (1e-7, -1e-7))
    at = instance.terms.expand(factors)
    gradients = instance.terms.gradients(at)
    assert np.vdot(gradients, change).real == pytest.approx((ahead - behind) / 2e-7, rel=1e-5, abs=1e-7)
    np.testing.assert_allclose(instance.terms.pull_back(at, at.heard), gradients @ factors, atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_projection_on_the_dual_cones(seed):
    rng, cones = np.random.default_rng(seed), Cones(1, 2, (4,), (3,), 2, (0.3,))
    point = rng.normal(size=22)
    projected = cones.project_dual(point)
    # Moreau: the remainder is orthogonal to the projection, and itself projects to zero.
    assert projected @ (point - projected) == pytest.approx(0, abs=1e-10)
    np.testing.assert_allclose(cones.project_dual(projected), projected, atol=1e-9)
    np.testing.assert_allclose(cones.project_dual(point - projected), 0, atol=1e-9)
