"""The second step: the basis B, with Q = B X B^H, in which a problem is solved.

B drops the directions that nothing hears and those that a null closes. It then stretches the rest so
that every limit is of order one and tr(X) <= 1 on the whole feasible set.
"""

from dataclasses import dataclass

import numpy as np

from cvxsec.numerics.linalg import Array, adjoint, energy, outer, split_space
from cvxsec.presolve import coordinates
from cvxsec.presolve.signals import Selection
from cvxsec.presolve.stated import Stated


class UnboundedByLimits(Exception):
    """The scalar limits and ceilings do not bound the power, so a `trace_cap` is needed."""


@dataclass(frozen=True, eq=False)
class Basis:
    matrix: Array  # (n_t, n); zero if only Q = 0 is feasible, which spares every method a special case
    closed: frozenset[int] = frozenset()  # the signals that nulls leave no direction
    nulls: list[Array] | None = None  # each signal's null rows, if the basis alone does not meet them
    turns: Array | None = None  # (carriers, n_t, n): if given, carrier c's basis is turns[c] @ matrix

    @classmethod
    def of(cls, stated: Stated, selection: Selection, trace_cap: float, *, reduce: bool) -> "Basis":
        """`trace_cap` is a known bound on the power. Without `reduce`, only nulls remove directions."""
        antennas = stated.transmitter.antennas
        is_plain = stated.power and not (stated.statements or stated.silent)
        if is_plain and stated.carriers and len(selection.nodes) * stated.gains.shape[2] < antennas:
            # The total power is the same in any orthonormal basis, so each carrier can have its own.
            rows = stated.gains[selection.nodes].swapaxes(0, 1).reshape(stated.carriers, -1, antennas)
            turns = np.linalg.qr(adjoint(rows))[0]
            return cls(np.sqrt(min(stated.power or 0, trace_cap)) * np.eye(turns.shape[2]), turns=turns)
        basis = _heard_directions(stated, selection) if reduce and not stated.uncertain else np.eye(antennas)
        if is_plain:
            return cls(np.sqrt(min(stated.power or 0, trace_cap)) * basis)
        nulls = coordinates.null_rows(stated.statements, stated.power, stated.transmitter, stated.silent)
        spaces = {k: coordinates.open_space(nulls[k], basis) for k in selection.signals}
        live = [k for k, space in spaces.items() if space.size]
        if not live:
            return cls(np.zeros((antennas, 1)), frozenset(spaces))
        if all(len(nulls[k]) for k in live):
            union = split_space(adjoint(np.hstack([spaces[k] for k in live])))[0]
            basis = basis if union.shape[1] == basis.shape[1] else basis @ union
        stretched = coordinates.stretch(
            stated.statements, min(stated.power or np.inf, trace_cap), basis, live
        )
        if stretched is None:
            raise UnboundedByLimits
        narrower = [k for k, space in spaces.items() if space.shape[1] < basis.shape[1]]
        by_signal = [rows if k in narrower else rows[:0] for k, rows in enumerate(nulls)]
        return cls(stretched, frozenset(spaces) - frozenset(live), by_signal)

    def allowed(self, signals: list[int], dtype: type) -> Array | None:
        """Projectors on each signal's open directions, or None if all are open to all."""
        if self.nulls is None or not any(len(self.nulls[k]) for k in signals):
            return None
        projectors: Array = np.array(
            [outer(coordinates.open_space(self.nulls[k], self.matrix)) for k in signals], dtype
        )
        # Where whole antennas are closed, exact zeros let the Newton system leave them out.
        whole = np.round(projectors.real)
        return whole.astype(dtype) if np.abs(projectors - whole).max() < _WHOLE_ANTENNAS else projectors

    def allowed_by_carrier(self, stated: Stated, signals: list[int], dtype: type) -> Array | None:
        """`allowed`, or (carriers, K, n, n) if there are nulls that differ from carrier to carrier."""
        if not (nulls := [x.carrier_null for x in stated.statements if x.carrier_null is not None]):
            return self.allowed(signals, dtype)

        def projector(carrier: int, k: int) -> Array:
            rows = [x.rows[carrier] for x in nulls if x.rows is not None and x.signs[0, k]]
            common = np.zeros((0, len(self.matrix))) if self.nulls is None else self.nulls[k]
            return outer(coordinates.open_space(np.vstack([common, *rows]), self.matrix))

        projectors: Array = np.array(
            [[projector(c, k) for k in signals] for c in range(stated.carriers or 1)], dtype
        )
        return projectors if len(projectors) > 1 else projectors[0]

    @property
    def whole(self) -> Array:
        """B, for each carrier if theirs differ."""
        return self.matrix if self.turns is None else self.turns @ self.matrix

    def apply(self, factors: Array) -> Array:
        whole = self.whole
        if self.nulls is None and whole.any():
            # Under a total power alone, its columns are orthogonal and of one length.
            return adjoint(whole) @ factors / energy(self.matrix[:, :1])
        return np.linalg.pinv(whole) @ factors

    def invert(self, factors: Array) -> Array:
        return self.whole @ factors


# A projector this near to zeros and ones differs from them by rounding alone.
_WHOLE_ANTENNAS = 1e-14


def _heard_directions(stated: Stated, selection: Selection) -> Array:
    antennas = stated.transmitter.antennas
    if any(statement.conic is not None or statement.ceiling is not None for statement in stated.statements):
        return np.eye(antennas)
    curved = [limit for statement in stated.statements for limit in statement.curved]
    if any(limit.needs_every_direction for limit in curved):
        return np.eye(antennas)
    rows = stated.gains[selection.nodes].reshape(-1, antennas)
    if stated.statements:
        of_limits = [x.rows for x in stated.limits] + [x.rows for x in curved]
        rows = np.vstack([rows, *(x for x in of_limits if x is not None)])
    space = coordinates.heard_space(rows)
    return np.eye(antennas) if space is None else space
