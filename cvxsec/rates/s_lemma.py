"""The extreme SINR of a row f = u^H (Y + E A), over unit u and |E| <= r, by the S-lemma.

The SINR is f W f^H / (1 + f B f^H), for diagonal masks W and B. With J = W - g B, M = A J A^H and
C = Y J A^H, it is at most g for every row exactly when, for some s >= 0 above M's eigenvalues,

    psi(s) = the largest eigenvalue of Y J Y^H + C (s I - M)^-1 C^H,  plus s r^2,  <=  g.

Any s gives a valid bound, so rounding and early ends can only make it looser. The least SINR of one row is
the mirror image. All arrays have a leading axis of such questions.
"""

import numpy as np

from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, squared

# Dinkelbach's iteration ends when a channel in the ball is this near to the bound, or after so many steps.
_ACCURACY, _RATIO_STEPS = 1e-9, 60
# The search for s ends when the error's length is this near to the radius, or its bracket ten times nearer.
_LENGTH_ACCURACY, _SECULAR_STEPS = 1e-5, 80
# After so many steps, every other one bisects.
_TRUSTED_STEPS = 8
# s stays this far above M's eigenvalues, as a share of them. The infimum lies there if the beam nulls G.
_LEAST_GAP = 1e-15


def extreme_ratio(Y: Array, A: Array, W: Array, B: Array, radius: Array, side: Array) -> Array:
    """An SINR that no row passes. `side` is 1 for the greatest, and -1 for the least, where Y is one row."""

    def ratio_at(row: Array) -> Array:
        return np.vecdot(W, squared(row)) / (1 + np.vecdot(B, squared(row)))

    ratio, bound, gap = ratio_at(Y[:, 0]), np.where(side > 0, np.inf, 0.0), None
    for _ in range(_RATIO_STEPS):
        J = (side[:, None] * (W - ratio[:, None] * B))[:, None]
        values, vectors = np.linalg.eigh(A * J @ adjoint(A))
        turned = adjoint(vectors) @ A
        psi, u, change, gap = _trust_region(values, Y * J @ adjoint(turned), Y * J @ adjoint(Y), radius, gap)
        # The ratio's denominator is at least 1, so an excess of psi moves it by no more than that.
        bound = np.minimum(bound, np.maximum(psi, side * ratio))
        row = (u.conj()[:, None] @ Y + change[:, None] @ turned)[:, 0]
        moved, excess = side * (ratio_at(row) - ratio), bound - side * ratio
        # Where two filters tie, the row that is found falls short of psi. Newton's step on psi then serves.
        step = np.where(moved > _ACCURACY * ratio, moved, excess / (1 + np.vecdot(B, squared(row))))
        ratio = np.maximum(ratio + side * step, 0)
        if ((bound - side * ratio <= _ACCURACY * ratio) | (step <= _ACCURACY * ratio)).all():
            break
    return np.asarray(side * np.maximum(bound, side * ratio))


def _trust_region(
    values: Array, C: Array, base: Array, radius: Array, guess: Array | None
) -> tuple[Array, Array, Array, Array]:
    """Maximise u^H base u + 2 Re(u^H C e^H) + e diag(values) e^H over unit u and |e| <= radius.

    Gives psi, u, e, and how far s lies above the values, which can be the next `guess`.
    It is Newton's method on the secular equation (More and Sorensen, 1983), within a bracket.
    """
    top, size = np.maximum(values[:, -1], 0), np.abs(values).max(axis=1) + TINY**0.25
    below, columns = top[:, None] - values, np.sqrt(squared(C).sum(axis=1))
    low = least = _LEAST_GAP * size
    high = np.sqrt(energy(C)) / radius + 2 * least
    gap = np.maximum((columns / radius[:, None] - below).max(axis=1), least)
    gap = gap if guess is None or C.shape[1] == 1 else np.clip(guess, least, high)
    u, before = np.ones((len(C), 1), complex), None
    for step in range(_SECULAR_STEPS):
        gaps, s = below + gap[:, None], top + gap
        if C.shape[1] > 1:
            u = np.linalg.eigh(base + (C / gaps[:, None]) @ adjoint(C))[1][..., -1]
        row = (u.conj()[:, None] @ C)[:, 0]
        change = row / gaps
        powers = squared(change)
        length = np.sqrt(powers.sum(axis=1))
        low, high = np.where(length > radius, gap, low), np.where(length > radius, high, gap)
        is_done = (np.abs(length / radius - 1) < _LENGTH_ACCURACY) | (
            high <= low * (1 + _LENGTH_ACCURACY / 10)
        )
        if is_done.all():
            break
        # The secular function, 1 / length, is all but straight. With several rows u moves too, which only a
        # secant can see.
        inverse = 1 / (length + TINY**0.25 * radius)
        slope = (powers / gaps).sum(axis=1) * inverse**3
        if before is not None and C.shape[1] > 1:
            slope = (inverse - before[1]) / np.where(gap == before[0], np.inf, gap - before[0])
        before, newton = (
            (gap, inverse),
            np.maximum(gap + (1 / radius - inverse) / np.maximum(slope, TINY**0.5), least),
        )
        is_safe = (
            (newton >= low) & (newton < high) & (newton != gap) & (step < _TRUSTED_STEPS or step % 2 == 0)
        )
        gap = np.where(is_done, gap, np.where(is_safe, newton, np.sqrt(low * high)))
    psi = np.vecdot(u, (base @ u[..., None])[..., 0]).real + np.vecdot(powers, gaps) + s * radius**2
    # What is left of the radius goes where it gains most.
    spare = np.maximum(radius**2 - powers[:, :-1].sum(axis=1), 0)
    change[:, -1] = np.where(
        (length < radius) & (top > 0), np.sqrt(spare) * np.exp(1j * np.angle(row[:, -1])), change[:, -1]
    )
    return psi, u, change * (radius / np.maximum(length, radius))[:, None], gap
