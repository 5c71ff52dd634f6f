"""The measures at a node, as functions of its streams' SINRs."""

import numpy as np

from cvxsec.model.leaves import Measure
from cvxsec.numerics.gauges import entropy
from cvxsec.numerics.linalg import Array, adjoint, root_of_identity_plus, squared


def of_sinr(measure: int, g: Array) -> Array:
    """One stream's part. Each form keeps its digits at a small g."""
    share = g / (1 + g)
    if measure == Measure.DISPERSION:
        return share * (2 - share)
    if measure == Measure.DIVERGENCE:
        return np.where(g < 1, g * share - entropy(np.minimum(g, 1)), np.log1p(g) - share)
    if measure == Measure.REVERSED:
        return entropy(g)
    return np.log1p(g) if measure == Measure.INFORMATION else g


def slope_in_sinr(measure: int, g: float) -> float:
    u = 1 / (1 + g)
    return (u, 1, 2 * u**3, g * u**2, g * u, 1)[measure]


def over_streams(measures: Array, heard: Array, wanted: Array, interference: Array) -> Array:
    """For what L nodes hear at unit noise, (..., L or 1, m, K r), and masks (L, K): shape (..., L)."""
    own, others = (
        heard * x.repeat(heard.shape[-1] // x.shape[1], axis=1)[:, None] for x in (wanted, interference)
    )
    if heard.shape[-2] == 1:
        sinrs = squared(own).sum(axis=-1) / (1 + squared(others).sum(axis=-1))
    else:
        whitened = np.linalg.solve(adjoint(root_of_identity_plus(adjoint(others))), own)
        sinrs = np.linalg.svd(whitened, compute_uv=False) ** 2
    found = np.empty(sinrs.shape[:-1])
    for measure in set(measures.tolist()):
        found[..., measures == measure] = of_sinr(measure, sinrs[..., measures == measure, :]).sum(axis=-1)
    return found


def of_information(measure: int, side: int, streams: int) -> tuple[float, float, float]:
    """(a, b, c), such that a I + b expm1(c I) bounds the measure where I bounds the information.

    `side` is 1 for a bound from above. Each measure is convex or concave in log(1 + g), so the extremes
    are one stream, and all of them alike.
    """
    m = 1 if (side > 0) != (measure == Measure.DISPERSION) else max(streams, 1)
    return {
        Measure.SINR: (0, m, 1 / m),
        Measure.DISPERSION: (0, -m, -2 / m),
        Measure.DIVERGENCE: (1, m, -1 / m),
        Measure.REVERSED: (-1, m, 1 / m),
    }.get(Measure(measure), (1, 0, 0))
