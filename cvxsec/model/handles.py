"""What a model or a goal is written in: handles for the signals, and nodes that give quantities."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from cvxsec.errors import InvalidInputError
from cvxsec.model.leaves import Measure, Term
from cvxsec.model.quantities import Quantity, combined, kind_of, leaf


@dataclass(frozen=True)
class Signal:
    """The handle of one Gaussian signal, whose covariance is to be designed."""

    index: int

    def __repr__(self) -> str:
        return f"x[{self.index}]"


# Among the interference, it stands for the signals that are encoded after the wanted one, in any order.
LATER = Signal(-1)


@dataclass(frozen=True)
class Node:
    """A receiver, an eavesdropper or a listener, with its channel F and its noise.

    `wanted` and `interference` are each a signal's handle or a list of them, with the sums Q and B of their
    covariances. The node knows, and cancels, all other signals. The streams' SINRs g are the eigenvalues of
    (noise I + F B F^H)^-1 F Q F^H. On several carriers, `divergence` and `power` are sums, and the others
    means.
    """

    index: int
    label: str

    def information(self, wanted: Any, interference: Any = ()) -> Quantity:
        """The sum of log(1 + g), in nats."""
        return self._measured(Measure.INFORMATION, wanted, interference)

    def sinr(self, wanted: Any, interference: Any = ()) -> Quantity:
        """The sum of g, as a ratio."""
        return self._measured(Measure.SINR, wanted, interference)

    def dispersion(self, wanted: Any, interference: Any = ()) -> Quantity:
        """The sum of 1 - (1 + g)^-2, in nats squared."""
        return self._measured(Measure.DISPERSION, wanted, interference)

    def divergence(self, wanted: Any, interference: Any = (), reverse: bool = False) -> Quantity:
        """D(P0, P1) for one sample, in nats: the sum of log(1 + g) - g / (1 + g).

        P0 is what the node hears without the wanted signals, and P1 with them. Reversed, it is D(P1, P0): the
        sum of g - log(1 + g).
        """
        return self._measured(Measure.REVERSED if reverse else Measure.DIVERGENCE, wanted, interference)

    def power(self, signals: Any = None) -> Quantity:
        """tr(F Q F^H), without the noise and in the units of the power; by default of all signals."""
        if signals is None:
            return leaf(Term(Measure.POWER, self.index, None))
        return self._measured(Measure.POWER, signals, ())

    def _measured(self, measure: Measure, wanted: Any, interference: Any) -> Quantity:
        signals, noise = indices_of(wanted, "wanted"), indices_of(interference, "interference")
        if both := sorted(signals & noise):
            raise InvalidInputError(
                f"x[{both[0]}] is both wanted and interference at {self.label}. It can be only one of them."
            )
        term = Term(measure, self.index, signals, noise - {LATER.index}, LATER.index in noise)
        return leaf(term) if signals else combined([])

    def __repr__(self) -> str:
        return self.label


def indices_of(handles: Any, name: str) -> frozenset[int]:
    listed = list(handles) if isinstance(handles, Iterable) else [handles]
    if wrong := [x for x in listed if not isinstance(x, Signal)]:
        raise InvalidInputError(
            f"{name} must be a signal's handle, such as x[0], or a list of them, but holds "
            f"{kind_of(wrong[0])}."
        )
    indices = frozenset(x.index for x in listed)
    if len(indices) < len(listed):
        raise InvalidInputError(f"{name} lists a signal twice: {listed}.")
    return indices
