"""Short packets, by the normal approximation."""

from dataclasses import dataclass
from typing import Any

from scipy.special import ndtri

from cvxsec import checks
from cvxsec.frozen import Frozen
from cvxsec.model.handles import Node
from cvxsec.model.quantities import Quantity, sqrt


@dataclass(frozen=True)
class Blocklength(Frozen):
    """Packets of finite length, for `Problem(..., blocklength=)`.

    With the dispersion V and the inverse Qinv of the Gaussian tail, each information falls by
    sqrt(V / symbols) Qinv(error) at a receiver, and rises by sqrt(V / symbols) Qinv(leakage) at an
    eavesdropper.

    Args:
        symbols: the channel uses of a packet, on all carriers together.
        error: the probability that a receiver fails to decode it.
        leakage: what an eavesdropper may learn of it, as a total variation distance.
    """

    symbols: int
    error: float
    leakage: float

    def __post_init__(self) -> None:
        self._set(
            symbols=checks.integer(self.symbols, "Blocklength: symbols"),
            error=checks.probability(self.error, "Blocklength: error"),
            leakage=checks.probability(self.leakage, "Blocklength: leakage"),
        )

    @property
    def only_lowers(self) -> bool:
        return max(self.error, self.leakage) <= 0.5

    def applied(self, receivers: list[Node], eavesdroppers: list[Node]) -> tuple[list[Node], list[Node]]:
        fall, rise = (float(-ndtri(x)) / self.symbols**0.5 for x in (self.error, self.leakage))
        return (
            [_ShortNode(x.index, x.label, -fall) for x in receivers],
            [_ShortNode(x.index, x.label, rise) for x in eavesdroppers],
        )


@dataclass(frozen=True, repr=False)
class _ShortNode(Node):
    deviations: float

    def information(self, wanted: Any, interference: Any = ()) -> Quantity:
        wanted, interference = (list(x) if hasattr(x, "__iter__") else x for x in (wanted, interference))
        spread: Quantity = sqrt(self.dispersion(wanted, interference))
        return super().information(wanted, interference) + self.deviations * spread
