"""The second step: the basis B, with Q = B X B^H, in which a problem is solved.

B drops the directions that nothing hears and those that a null closes. It then stretches the rest so
that every limit is of order one and tr(X) <= 1 on the whole feasible set.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxsec.algebra.right_factors import RightFactors
from cvxsec.form.form import Form
from cvxsec.numerics.linalg import Array, adjoint, energy, outer, split_space
from cvxsec.presolve import coordinates
from cvxsec.presolve.graph import heard_by
from cvxsec.presolve.signals import KeptSignals


class UnboundedByLimits(Exception):
    """The scalar limits and ceilings do not bound the power, so a `trace_cap` is needed."""


@dataclass(frozen=True, eq=False)
class Basis:
    matrix: Array  # (n_t, n); zero if only Q = 0 is feasible, which spares every method a special case
    closed: frozenset[int] = frozenset()  # the signals that nulls leave no direction
    nulls: list[Array] | None = None  # each signal's null rows, if the basis alone does not meet them
    turns: Array | None = (
        None  # (B, 1, n_t, n) or (B, 1, carriers, n_t, n): if given, a basis is turn @ matrix
    )

    @classmethod
    def of(cls, form: Form, selection: KeptSignals, trace_cap: float, *, reduce: bool) -> "Basis":
        """`trace_cap` is a known bound on the power. Without `reduce`, only nulls remove directions."""
        antennas = form.transmitter.antennas
        of_graph = heard_by(form.graph)
        is_plain = form.power and not (form.statements or form.silent or of_graph)
        # The transmit distortion of a signal reaches directions that the signal does not.
        is_whole = form.self_noise is not None and form.self_noise.transmit > 0
        gains = None if form.uncertain or form.hybrid or is_whole else _spanning(form, selection)
        turns: Array | None
        if gains is None or of_graph is None:
            turns = None
        elif is_plain and form.n_carriers and gains.shape[1] * gains.shape[3] < antennas:
            # The total power is the same in any orthonormal basis, so each carrier can have its own.
            turns = np.linalg.qr(
                adjoint(gains.swapaxes(1, 2).reshape(len(gains), form.n_carriers, -1, antennas))
            )[0]
        else:
            turns = _heard_directions(form, gains, of_graph) if reduce else None
            turns = turns[:, None] if is_plain and form.n_carriers and turns is not None else turns
        if is_plain:
            matrix = np.sqrt(min(form.power or 0, trace_cap)) * np.eye(
                antennas if turns is None else turns.shape[-1]
            )
            return cls(matrix, turns=None if turns is None else turns[:, None])
        if turns is not None and len(turns) > 1:
            raise coordinates.DependsOnChannel
        basis = np.eye(antennas) if turns is None else turns[0]
        nulls = coordinates.null_rows(form.statements, form.power, form.transmitter, form.silent)
        if form.hybrid:
            # It can only silence a signal. Any other null is a row.
            nulls = [x if not coordinates.open_space(x, basis).size else x[:0] for x in nulls]
        spaces = {k: coordinates.open_space(nulls[k], basis) for k in selection.signals}
        live = [k for k, space in spaces.items() if space.size]
        if not live:
            return cls(np.zeros((antennas, 1)), frozenset(spaces))
        if all(len(nulls[k]) for k in live) and not is_whole:
            union = split_space(adjoint(np.hstack([spaces[k] for k in live])))[0]
            basis = basis if union.shape[1] == basis.shape[1] else basis @ union
        stretched = coordinates.stretch(form.statements, min(form.power or np.inf, trace_cap), basis, live)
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

    def allowed_by_carrier(self, form: Form, signals: list[int], dtype: type) -> Array | None:
        """`allowed`, or (carriers, K, n, n) if there are nulls that differ from carrier to carrier."""
        if not (nulls := [x.carrier_null for x in form.statements if x.carrier_null is not None]):
            return self.allowed(signals, dtype)

        def projector(carrier: int, k: int) -> Array:
            rows = [x.rows[carrier] for x in nulls if x.rows is not None and x.signs[0, k]]
            common = np.zeros((0, len(self.matrix))) if self.nulls is None else self.nulls[k]
            return outer(coordinates.open_space(np.vstack([common, *rows]), self.matrix))

        projectors: Array = np.array(
            [[projector(c, k) for k in signals] for c in range(form.n_carriers or 1)], dtype
        )
        return projectors if len(projectors) > 1 else projectors[0]

    @property
    def whole(self) -> Array:
        """B, for each problem and carrier if theirs differ."""
        return self.matrix if self.turns is None else self.turns @ self.matrix

    def take(self, rows: Array) -> "Basis":
        return self if self.turns is None else replace(self, turns=self.turns[rows])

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


def _spanning(form: Form, selection: KeptSignals) -> Array | None:
    """Gains whose rows span the nodes' at every setting; or None, if that cannot be told."""
    if not form.has_hardware:
        return form.gains[:, selection.nodes]
    if form.formulas[0].calls_back or sum(form.heights[: form.receivers]) >= form.transmitter.antennas:
        return None
    spans = [RightFactors(x.rows).span() for x in form.formulas]
    if len({getattr(x, "shape", None) for x in spans}) > 1:
        raise coordinates.DependsOnChannel
    if spans[0] is None:
        return None
    rows = np.array(spans)
    return (
        np.broadcast_to(rows, (len(rows), form.n_carriers, *rows.shape[2:]))[:, None]
        if form.n_carriers
        else rows
    )


def _heard_directions(form: Form, gains: Array, of_graph: list[Array]) -> Array | None:
    """As `heard_space` gives them."""
    antennas, statements = form.transmitter.antennas, [x.inner for x in form.statements]
    limits = [limit for x in statements for limit in x.limits + x.curved]
    if any(x.ceiling is not None for x in statements) or any(x.needs_every_direction for x in limits):
        return None
    listed = [x.rows for x in limits] + of_graph
    listed += [x.conic.heard(antennas) for x in statements if x.conic is not None]
    of_limits = np.vstack([np.zeros((0, antennas)), *(x for x in listed if x is not None)])
    if of_limits[np.count_nonzero(of_limits, axis=1) == 1].any(axis=0).all():
        return None
    of_limits = np.broadcast_to(of_limits, (len(gains), *of_limits.shape))
    return coordinates.heard_space(
        np.concatenate([gains.reshape(len(gains), -1, antennas), of_limits], axis=1)
    )
