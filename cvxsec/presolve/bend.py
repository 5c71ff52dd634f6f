"""A curvature with a row for each entry of a matrix, which large problems apply without forming."""

from typing import NamedTuple

import numpy as np

from cvxsec.numerics.linalg import Array, adjoint, outer, pack, pair_rows


class Bend(NamedTuple):
    """A restriction's curvature, for a step D of the factors V.

    It is |z|^2, where z is roots * (E heard^H + heard E^H), with E = frame D, less its part along `flat`.
    """

    frame: Array  # (p, n)
    heard: Array  # (p, K, r): frame V_k, times the block's weight
    roots: Array  # (p, p)
    flat: Array  # (p, p)
    weights: Array  # (K or 1,): of the blocks; zero if `overshoot` is accounted for elsewhere

    def rows(self) -> Array:
        """z as rows on the flattened factors: (p^2, N)."""
        rows, flat = pair_rows(self.frame, self.heard) * self.roots.reshape(-1, 1), pack(self.flat)
        return rows - flat[:, None] * (flat @ rows)

    def times(self, change: Array) -> Array:
        """rows^T rows, applied to a step (K, n, r) without forming them."""
        live = np.asarray(self.heard.any(axis=0))
        half = self.frame @ change.swapaxes(0, 1)[:, live] @ adjoint(self.heard[:, live])
        return self._pull(half + adjoint(half), live)

    def overshoot(self, change: Array) -> Array:
        """The gradient that a step meets because it also adds D D^H to the covariances."""
        added = self.frame @ (self.weights[:, None, None] * outer(change)).sum(axis=0) @ adjoint(self.frame)
        return self._pull(added, np.asarray(self.heard.any(axis=0)))

    def _pull(self, moved: Array, live: Array) -> Array:
        """The gradient of |z|^2 / 2 in the columns that are not zero, where the argument has moved so."""
        z, pull = self.roots * moved, np.zeros((self.frame.shape[1], *live.shape), self.heard.dtype)
        z -= self.flat * np.vdot(self.flat, z).real
        pull[:, live] = adjoint(self.frame) @ (2 * self.roots * z) @ self.heard[:, live]
        return pull.swapaxes(0, 1)
