"""What the errors of a node's links add up to, behind a surface.

With unit moduli, a ball's set of errors does not depend on the phases. Nor does independent scattering.
"""

from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.uncertainty import Ball, Fading, centre_of, is_uncertain, on_each_carrier, stacked
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import Array, adjoint, gram, trace


def check_errors(name: str, direct: Any, reflected: Any, cascaded: float) -> None:
    """One node's errors must have a sum."""
    listed = [x for x in (direct, reflected) if is_uncertain(x)]
    fadings = [x for x in listed if isinstance(x, Fading)]
    if fadings and (cascaded or len(fadings) < len(listed)):
        raise InvalidInputError(
            f"{name} has both a Fading and a bounded error. Give its links one kind of error."
        )
    if len({x.outage for x in fadings}) > 1:
        raise InvalidInputError(f"The direct and the reflected link of {name} must have the same outage.")
    if len({0 if x.draws is None else len(x.draws) for x in fadings}) > 1:
        raise InvalidInputError(
            f"The direct and the reflected link of {name} must both be Gaussian, or have as many draws, "
            "which then go in pairs."
        )
    if isinstance(reflected, Ball) and reflected.correlation is not None:
        raise InvalidInputError(
            f"The Ball of the reflected link of {name} has a correlation, which would turn with the phases. "
            "Give it a round one."
        )


def turns_with_phases(reflected: Any) -> bool:
    """Whether the link itself must be sampled."""
    is_fading = is_uncertain(reflected) and isinstance(reflected, Fading)
    return is_fading and (reflected.correlation is not None or reflected.draws is not None)


def whole_node(direct: Any, reflected: Any, through: Array, cascaded: Any, incident: Array) -> Any:
    """direct + reflected @ through, for through = Theta @ incident, on any carriers.

    A ball is taken through all of `incident`, which is exact for a unitary Theta, and safe for a Star's side.
    """
    if not (is_uncertain(direct) or is_uncertain(reflected) or np.any(cascaded)):
        return checks.read_only(centre_of(direct) + centre_of(reflected) @ through)
    if through.ndim > 2:
        radii = np.broadcast_to(cascaded, len(through)).tolist()
        return stacked(
            list(
                map(whole_node, on_each_carrier(direct), on_each_carrier(reflected), through, radii, incident)
            )
        )
    centre = centre_of(direct) + centre_of(reflected) @ through
    fading = next((x for x in (direct, reflected) if is_uncertain(x) and isinstance(x, Fading)), None)
    if fading is not None and fading.draws is not None:
        own, link = (x.draws if is_uncertain(x) else centre_of(x) for x in (direct, reflected))
        return Fading.from_draws(own + link @ through, fading.outage)
    # Each error as its size and its correlation, which is None for the identity.
    errors = [(_size(direct), direct.correlation)] if is_uncertain(direct) else []
    if is_uncertain(reflected):
        own = reflected.correlation
        errors.append(
            (
                _size(reflected),
                gram(incident if fading is None else through)
                if own is None
                else adjoint(through) @ own @ through,
            )
        )
    if fading is not None:
        variance, correlation = _mixed(errors, centre.shape[1], 1)
        return changed(fading, mean=centre, variance=variance, correlation=correlation)
    errors += [(cascaded * len(through) ** 0.5, None)] * bool(cascaded)
    radius, correlation = _mixed(errors, centre.shape[1], 0.5)
    return changed(Ball(centre, 0), radius=radius, correlation=correlation)


def _size(node: Ball | Fading) -> float:
    return node.radius if isinstance(node, Ball) else node.variance


def _mixed(
    errors: list[tuple[float, Array | None]], antennas: int, exponent: float
) -> tuple[float, Array | None]:
    """The sizes add up, once each correlation has a mean diagonal of 1, and the correlations are averaged.

    For variances, with the exponent 1, that is exact. For radii, with 1/2, it is the ellipsoid of least trace
    around the sum (Kurzhanski and Valyi, 1997), which is the sum itself if the shapes are the same.
    """
    if all(correlation is None for _, correlation in errors):
        return sum(size for size, _ in errors), None
    listed = [(size, np.eye(antennas) if x is None else x) for size, x in errors]
    gains = [float(trace(x)) / antennas for _, x in listed]
    sizes = [size * gain**exponent for (size, _), gain in zip(listed, gains)]
    total = sum(sizes)
    parts = [size / total * x / gain for size, (_, x), gain in zip(sizes, listed, gains) if size]
    return total, np.sum(parts, axis=0) if parts else None
