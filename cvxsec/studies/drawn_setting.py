"""The random setting at which a baseline takes a surface that it does not design."""

from collections.abc import Callable

import numpy as np

from cvxsec.model import checks
from cvxsec.model.surface import SurfaceChannel
from cvxsec.model.uncertainty import centre_of
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.design import Design, on_surface
from cvxsec.studies.common import restated


def drawn_phases(surface: SurfaceChannel, seed: int) -> Array:
    """They follow from the seed and the channel, so that each draw of a sweep has its own."""
    # The angles' signs do not change with the units, the last digits, or the number of elements.
    links = *map(centre_of, surface.direct.receivers), surface.incident[..., 0, :]
    signs = np.concatenate([np.angle(x[:16].ravel()) > 0 for x in links])
    generator = np.random.default_rng([seed, *np.packbits(signs).tolist()])
    return checks.read_only(surface.nearest(generator.uniform(0, 2 * np.pi, surface.n_elements)))


def at_drawn_setting(design: Callable[[Problem], Design], problem: Problem, seed: int) -> Design:
    """A design for fixed channels, on any channel."""
    checks.instance_of(problem, Problem, "problem")
    seed = checks.integer(seed, "seed", 0)
    if not isinstance(problem.channel, SurfaceChannel):
        return design(problem)
    phases = drawn_phases(problem.channel, seed)
    found = design(problem._at(phases))
    return on_surface(restated(found.problem, channel=problem.channel), found, phases)
