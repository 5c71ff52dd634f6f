"""The `s` of `Maximize`, `Minimize`, `Require` and `measure`."""

from dataclasses import dataclass
from functools import lru_cache, wraps
from inspect import ismethod
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression, as_expression
from cvxsec.convex.callables import functions
from cvxsec.errors import InfeasibleError, InvalidInputError
from cvxsec.form.in_slots import as_inequalities
from cvxsec.form.layout import Layout
from cvxsec.form.limits import KEPT, Required, Said
from cvxsec.model import sensing
from cvxsec.model.constraints import Constraint, MinRates, VectorConstraint
from cvxsec.model.handles import Node, Signal, indices_of
from cvxsec.model.leaves import AmplifiedNoise, Input, Trace
from cvxsec.model.quantities import Quantity, as_quantity, leaf
from cvxsec.model.requirements import Require
from cvxsec.model.slots import Copier, Timing
from cvxsec.numerics.linalg import Array, hermitian_part, signed_root


@dataclass(frozen=True, repr=False)
class System:
    """The quantities of a problem. Each is a number that follows from a design, in the user's units."""

    layout: Layout

    @property
    def receivers(self) -> list[Node]:
        """The receivers, in the user's numbering."""
        return [Node(*x) for x in enumerate(self.layout.names[: self.layout.receivers])]

    @property
    def eavesdroppers(self) -> list[Node]:
        """The eavesdroppers."""
        return [
            Node(e, self.layout.names[e])
            for e in range(self.layout.receivers, self.layout.receivers + self.layout.eavesdroppers)
        ]

    def node(self, name: str) -> Node:
        """A listener by its name; or "receiver 0", "eavesdropper 1" and so on."""
        if not isinstance(name, str) or name not in self.layout.names:
            raise InvalidInputError(
                f"There is no node {name!r}. The nodes are {', '.join(map(repr, self.layout.names))}. To "
                "add one, "
                "give the channel listeners={name: matrix}."
            )
        return Node(self.layout.names.index(name), name)

    @property
    def signals(self) -> list[Signal]:
        """The signals' handles, in the order of a constraint's Q."""
        return [Signal(k) for k in range(self.layout.transmitter.signals)]

    @property
    def rates(self) -> list[Quantity]:
        """The rates of the problem's model, in nats."""
        return [
            leaf(Input("rate", k), 0) for k in range(self.layout.transmitter.rates or self.layout.receivers)
        ]

    @property
    def slots(self) -> Any:
        """For `Slots`: this system, with the slots' axis in front of each quantity."""
        return BySlot(self, self.layout.timing, "slots")

    @property
    def carriers(self) -> Any:
        """The same for a `Multicarrier`."""
        return BySlot(self, self.layout.timing, "carriers")

    def power(self, signals: Any = None) -> Quantity:
        """tr S, for the sum S of these signals' covariances over any carriers; by default of all signals."""
        return leaf(Trace(None, self._mask(signals)))

    def surface_power(self) -> Quantity:
        """What an `Active` surface puts out: tr(Theta (T S T^H + noise I) Theta^H), over all carriers."""
        if "the surface" not in self.layout.inner:
            raise InvalidInputError(
                "s.surface_power() is that of a surface with kind=cs.Active(...), and the channel has none."
            )
        return Node(len(self.layout.names), "the surface").power() + leaf(AmplifiedNoise())

    def trace(self, C: Any, signals: Any = None) -> Any:
        """Re tr(C S), for an n_t x n_t matrix C. A stack of matrices gives an array."""
        if (stack := checks.numeric_array(C, "s.trace: C")).ndim > 2:
            return as_expression([self.trace(x, signals) for x in stack])
        matrix, antennas = checks.matrix(C, "s.trace: C"), self.layout.transmitter.antennas
        if matrix.shape != (antennas, antennas):
            raise InvalidInputError(
                f"s.trace: C must be {antennas} x {antennas}, but has shape {matrix.shape}."
            )
        matrix, mask = hermitian_part(matrix), self._mask(signals)
        rows, signs = signed_root(matrix) if matrix.any() else (matrix[:1], np.zeros(1))
        signs = signs[:, None] * mask
        return leaf(Trace(rows, signs, matrix), int(signs.min() >= 0) or -int(signs.max() <= 0))

    def crb(self, derivatives: Any, of: Any) -> Quantity:
        """A Cramer-Rao bound: the sum of the entries `of` on the diagonal of J^-1, J_ij = 2 Re tr(D_i^H D_j
        S).

        Args:
            derivatives: for each real unknown, the derivative D_i of the target's response, with n_t columns.
                Each holds the factor sqrt(samples / noise).
            of: the unknowns that are wanted, counted from 0.
        """
        return sensing.cramer_rao(derivatives, of, self.layout.transmitter.antennas)

    def angle_crb(
        self, angle: float, snr: float = 1, receive_antennas: int | None = None, spacing: float = 0.5
    ) -> Quantity:
        """`crb` of a point target's angle, in radians squared, where its reflection is unknown too.

        Args:
            angle, spacing: as in `steering`, for the array that sends and the one that receives.
            snr: |reflection|^2 x samples / noise.
            receive_antennas: by default n_t.
        """
        return self.crb(
            sensing.angle_derivatives(
                self.layout.transmitter.antennas, angle, snr, receive_antennas, spacing
            ),
            0,
        )

    def of(self, function: Any) -> Quantity:
        """A CVXPY expression of the list Q: convex where less is better, or concave where more is."""
        return functions.as_quantity(
            function, self.layout.transmitter.antennas, self.layout.transmitter.signals
        )

    def __repr__(self) -> str:
        return f"System({', '.join(self.layout.names)}; {self.layout.transmitter.signals} signals)"

    def _mask(self, signals: Any) -> Array:
        if signals is None:
            return np.ones((1, 1))
        mask = np.zeros((1, self.layout.transmitter.signals))
        mask[0, list(indices_of(signals, "signals"))] = 1
        return mask[:, :1] if mask.all() else mask


class BySlot:
    """A system or a node, whose quantities have an axis for the slots or the carriers in front."""

    def __init__(self, whole: System | Node, timing: Timing, axis: str) -> None:
        self._whole, self._timing, self._axis, self._count = whole, timing, axis, timing.size

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("slots", "carriers"):
            raise AttributeError(f"{self!r} has no attribute {name!r}.")
        if not self._count or self._axis != (own := "slots" if self._timing.has_slots else "carriers"):
            kind, hint = (
                "cs.Slots" if self._axis == "slots" else "a cs.Multicarrier",
                f" Use s.{own}." if self._count else "",
            )
            raise InvalidInputError(f"s.{self._axis} needs a channel that is {kind}.{hint}")
        found = getattr(self._whole, name)
        if ismethod(found):
            return wraps(found)(lambda *given, **named: self._with_axis(found(*given, **named)))
        return self._with_axis(found)

    def __dir__(self) -> list[str]:
        return [x for x in dir(self._whole) if x not in ("slots", "carriers")]

    def _with_axis(self, found: Any) -> Any:
        if isinstance(found, Node):
            return BySlot(found, self._timing, self._axis)
        is_list = isinstance(found, list)
        if not isinstance(found[0] if is_list and found else found, Expression):
            return list(map(self._with_axis, found)) if is_list else found
        whole = as_expression(found)
        copier = Copier(found if is_list else [as_quantity(x, "") for x in whole.ravel()])
        each = [x for t in range(self._count) for x in copier.in_slot(t)]
        return as_expression(each).reshape(self._count, *whole.shape)

    def __repr__(self) -> str:
        return f"{self._whole!r}, {self._count} times"


class _Keyed:
    def __init__(self, term: Constraint) -> None:
        self.term, self.key = term, term.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: Any) -> bool:
        return bool(self.key == other.key)


def said_by(term: Constraint, layout: Layout) -> Said:
    if not (term.is_in_algebra or layout.timing.is_free):
        return Said(term, term.state(layout.transmitter))
    try:
        return Said(term, _required(_Keyed(term), layout))
    except (InvalidInputError, InfeasibleError) as error:
        is_named = str(error).startswith(type(term).__name__)
        raise type(error)(f"{term!r}: " * (not is_named) + str(error)) from None


@lru_cache(maxsize=KEPT)
def _required(keyed: _Keyed, layout: Layout) -> Required:
    term = keyed.term
    returned: Any
    if term.is_in_algebra:
        returned = term.inequalities(System(layout))
    elif len(returned := as_inequalities(term.state(layout.transmitter))) == 1:
        returned = returned if isinstance(term, VectorConstraint) else returned[0]
    is_in_every_slot = layout.timing.has_slots and not isinstance(term, MinRates | Require)
    return Required.of(returned, layout, is_in_every_slot=is_in_every_slot)
