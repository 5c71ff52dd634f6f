"""Places for antennas in a box, at a least distance from one another."""

from functools import lru_cache

import numpy as np
import scipy

from cvxsec.algebra.rules import HARDWARE_TOLERANCE
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array

# Where no grid fits, a packing is sought from so many starts, in so many steps each.
_STARTS, _STEPS = 6, 150
# It aims this share above the spacing, so that it need not converge.
_MARGIN = 1e-3
# The densest packings' shares of a line, a plane and space, over the volume of a ball of diameter 1.
_MOST_DENSITY = 1, 2 / 3**0.5, 2**0.5


def on_grid(count: int, region: Array, spacing: float) -> Array | None:
    """`spacing` apart from the low corner, filling the first axis first; None if they do not fit."""
    lengths = region[:, 1] - region[:, 0]
    counts = (
        np.minimum((lengths + HARDWARE_TOLERANCE / 10) // spacing + 1, count).astype(int)
        if spacing
        else [count] * len(region)
    )
    if np.prod(counts) < count:
        return None
    steps = np.column_stack(np.unravel_index(np.arange(count), tuple(counts), order="F"))
    return np.minimum(region[:, 0] + spacing * steps, region[:, 1])


def arrangement(count: int, region: Array, spacing: float, refusal: str = "") -> Array:
    """One that keeps off the edges where there is room; or an error, which may start with `refusal`."""
    lengths = region[:, 1] - region[:, 0]
    wide = on_grid(count, region, spacing or float(lengths.max()) / count)
    if wide is not None:
        return wide + (region[:, 1] - wide.max(axis=0)) / 2
    if (found := _packing(count, tuple(lengths.tolist()), spacing)) is None:
        if refusal:
            raise InvalidInputError(f"{refusal} Widen it, or use fewer.")
        hint = (
            f"They need a length of {(count - 1) * spacing:g}."
            if np.count_nonzero(lengths) < 2
            else "No packing was found."
        )
        raise InvalidInputError(
            f"{count} antennas do not fit the region {[tuple(x) for x in region.tolist()]} with "
            f"spacing={spacing:g}. {hint} "
            "Widen the region, or use fewer antennas."
        )
    return region[:, 0] + found


@lru_cache(maxsize=16)
def _packing(count: int, lengths: tuple[float, ...], spacing: float) -> Array | None:
    sides = np.array([x for x in lengths if x > 0])
    if len(sides) < 2 or count > _MOST_DENSITY[len(sides) - 1] * np.prod(sides / spacing + 1):
        return None

    def overlap(flat: Array) -> tuple[float, Array]:
        places = flat.reshape(count, -1)
        distances = scipy.spatial.distance.pdist(places)
        lack = np.maximum(spacing * (1 + _MARGIN) - distances, 0)
        forces = scipy.spatial.distance.squareform(lack / np.maximum(distances, HARDWARE_TOLERANCE))
        return float(lack @ lack / 2), (forces @ places - forces.sum(axis=1)[:, None] * places).ravel()

    box, options = (
        [(0, x) for x in lengths] * count,
        {"maxiter": _STEPS, "ftol": 0, "gtol": HARDWARE_TOLERANCE},
    )
    for start in np.random.default_rng(0).uniform(0, lengths, (_STARTS, count, len(lengths))):
        places: Array = scipy.optimize.minimize(
            overlap, start.ravel(), jac=True, bounds=box, options=options
        ).x.reshape(count, -1)
        if scipy.spatial.distance.pdist(places).min() >= spacing:
            return places
    return None
