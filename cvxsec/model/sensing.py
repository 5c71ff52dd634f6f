"""Cramer-Rao bounds, as quantities of the total covariance S."""

from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.arrays import steering
from cvxsec.errors import InvalidInputError
from cvxsec.model.leaves import Gauged
from cvxsec.model.quantities import Quantity, leaf
from cvxsec.model.statement import CurvedLimit
from cvxsec.numerics.gauges import Fisher
from cvxsec.numerics.linalg import Array, adjoint, energy, hermitian_part, split_space, trace

# A Fisher matrix with a unit diagonal and an eigenvalue below this is singular but for rounding.
_SINGULAR = 1e-13


def cramer_rao(derivatives: Any, of: Any, antennas: int) -> Quantity:
    slopes = checks.numeric_array(derivatives, "s.crb: derivatives")
    slopes = slopes[:, None] if slopes.ndim == 2 else slopes
    if slopes.ndim != 3 or slopes.shape[2] != antennas:
        raise InvalidInputError(
            f"s.crb: derivatives must list a matrix with n_t = {antennas} columns for each unknown, and has "
            f"shape {slopes.shape}."
        )
    if len(slopes) > checks.MAX_UNKNOWNS:
        raise InvalidInputError(f"s.crb has {len(slopes)} unknowns; the limit is {checks.MAX_UNKNOWNS}.")
    wanted = [checks.integer(i, "s.crb: each entry of `of`", 0) for i in (of if np.iterable(of) else [of])]
    if not wanted or len(set(wanted)) < len(wanted) or max(wanted) >= len(slopes):
        raise InvalidInputError(
            f"s.crb: `of` must list some of the unknowns 0 to {len(slopes) - 1}, not {of!r}."
        )
    slopes = slopes[wanted + [i for i, x in enumerate(slopes) if i not in wanted and x.any()]]
    sizes = np.sqrt(2 * energy(slopes))
    if not sizes.all() or _are_confounded(slopes / sizes[:, None, None]):
        raise InvalidInputError(
            "s.crb: no covariance can tell these unknowns apart, since their derivatives are zero or "
            "depend on one another. The bound is infinite."
        )
    # Each unknown gets a unit in which its information is near 1, but those that are added up must share one.
    sizes[: len(wanted)] = unit = sizes[: len(wanted)].min()
    span = split_space(slopes.reshape(-1, antennas))[0]
    own = slopes @ span / sizes[:, None, None]
    checks.fits_in_memory(64 * (len(own) * span.shape[1]) ** 2, "s.crb", "Use fewer unknowns or antennas.")
    gauge = Fisher(hermitian_part(2 * adjoint(own)[:, None] @ own), len(wanted))
    return leaf(Gauged(CurvedLimit(gauge, 1.0, rows=adjoint(span)))) ** -1 / unit**2


def _are_confounded(slopes: Array) -> bool:
    flat = slopes.reshape(len(slopes), -1)
    information = (flat.conj() @ flat.T).real
    return bool(np.linalg.eigvalsh(information)[0] < _SINGULAR * trace(information))


def angle_derivatives(antennas: int, angle: Any, snr: Any, receive_antennas: Any, spacing: Any) -> Array:
    """Of a point target's response, in its angle and in the two parts of its reflection."""
    if np.ndim(angle):
        raise InvalidInputError("s.angle_crb takes one angle, in radians. For several targets, use s.crb.")
    receiving = antennas if receive_antennas is None else checks.integer(receive_antennas, "receive_antennas")
    if receiving > checks.MAX_ANTENNAS:
        raise InvalidInputError(f"receive_antennas is {receiving}; the limit is {checks.MAX_ANTENNAS:,}.")
    response = np.outer(steering(receiving, angle, spacing), steering(antennas, angle, spacing))
    turns = 2j * np.pi * spacing * np.cos(angle) * np.add.outer(np.arange(receiving), np.arange(antennas))
    return np.sqrt(checks.scalar(snr, "snr", strict=True)) * np.array(
        [turns * response, response, 1j * response]
    )
