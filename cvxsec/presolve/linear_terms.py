"""The places of a program's terms that are linear in the covariances: the forms and the frames' entries."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Affine, Kind, Rows, side_by_side
from cvxsec.presolve.restrictions import Limits

Pairs = list[tuple[Array, Array]]


class LinearTerms:
    """They follow the power. If some limit sees single slots, all have their values on each carrier in turn.

    Attributes:
        end: the place after the last.
    """

    def __init__(
        self, power: int, limits: Limits, asked: Mapping[Hashable, tuple[Pairs, Pairs]], carriers: int | None
    ) -> None:
        """`asked` has each user's forms and frames. `carriers` is None unless they are apart."""
        self._power, self._limits, self._is_apart = power, limits, carriers is not None
        self._forms = [x for forms, _ in asked.values() for x in forms]
        self._frames = [x for _, frames in asked.values() for x in frames]
        parts, first, count = carriers or 1, limits.size - 1, limits.size - 1 + len(self._forms)
        forms, self.end = (
            power + 1 + np.arange(parts * count).reshape(parts, count),
            power + 1 + parts * count,
        )
        self._places = {limits: forms[:, :first]} | dict[Hashable, Array]()
        for key, (own_forms, own_frames) in asked.items():
            places, first = [forms[:, first : first + len(own_forms)]], first + len(own_forms)
            for frame, _ in own_frames:
                places.append(self.end + np.arange(parts * len(frame) ** 2).reshape(parts, -1))
                self.end += places[-1].size
            self._places[key] = np.hstack(places)

    def by_carrier(self, key: Hashable) -> Array:
        return self._places[key]

    def of(self, key: Hashable, rows: Rows, slot: int | None = None) -> Array:
        """The places in one slot; or of the sums over all, for which it may add rows."""
        places = self._places[key]
        if slot is not None or len(places) == 1 or not places.size:
            return places[slot or 0]  # type: ignore[no-any-return]
        carriers, count = places.shape
        sums = Affine(
            np.full(count, carriers), places.T.ravel(), np.ones((1, places.size)), np.zeros((1, count))
        )
        return rows.add(Kind.AFFINE, sums)

    def of_limits(self, rows: Rows) -> Array:
        return np.append(self._power, self.of(self._limits, rows))

    def arrays(self, blocks: int) -> dict[str, Any]:
        """As presolve/program.py describes them."""
        limits, size, frames = self._limits, self._limits.rows.shape[2], self._frames
        rows = [limits.rows[:, size:], *(x[None] for x, _ in self._forms)]
        signs = [limits.signs[:, size:] * np.ones(blocks), *(x[None] for _, x in self._forms)]
        owners = (np.full(len(x), owner) for owner, (x, _) in enumerate(self._forms, limits.size))
        return {
            "budget": limits.rows[:, :size].astype(complex, copy=False),
            "form_rows": side_by_side(rows).astype(complex, copy=False),
            "form_signs": side_by_side(signs),
            "form_owners": np.concatenate([limits.owners[size:], *owners]) - 1,
            "frames": np.concatenate([np.zeros((0, size), complex), *(frame for frame, _ in frames)]),
            "frame_heights": np.array([len(frame) for frame, _ in frames], int),
            "frame_weights": np.reshape([x * np.ones(blocks) for _, x in frames], (-1, blocks)),
            "is_linear_apart": self._is_apart,
        }
