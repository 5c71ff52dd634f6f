"""The search for the price at which the power is 1."""

import math
from typing import NamedTuple

from cvxsec.methods.settings import PriceSearch


class _End(NamedTuple):
    log_price: float
    excess: float  # log power, kept finite


class PriceBracket:
    """Bisection in log price, with a bracket that grows until it holds the answer.

    A secant step replaces the midpoint when it falls well inside the bracket and the bracket has been
    shrinking. The power at a price may depend on the start, so a bracket can close on the wrong price;
    it is then reopened.
    """

    def __init__(self, price: float) -> None:
        self.price, self._floor = price, PriceSearch.LEAST_PRICE * price
        self.reopenings = 0
        self._ends: dict[bool, _End] = {}  # by whether the power was above 1
        self._previous: _End | None = None
        self._reach = math.log(2)
        self._widths: list[float] = []

    @property
    def at_floor(self) -> bool:
        """Whether the price is as good as zero."""
        return self.price <= self._floor

    def report(self, power: float) -> None:
        """Take the power found at `price`, and move `price` on."""
        here = _End(math.log(self.price), math.log(max(power, PriceSearch.LEAST_POWER)))
        over = power > 1
        self._ends[over] = here
        secant = self._secant(here)
        if len(self._ends) == 2:
            width = self._ends[False].log_price - self._ends[True].log_price
            self._widths.append(width)
            if width <= max(PriceSearch.CLOSED_FLOOR, PriceSearch.CLOSED * abs(here.excess)):
                self.reopen()
                self._ends, secant = {over: here}, None
        self._previous = here
        self.price = max(
            math.exp(self._inside(secant) if len(self._ends) == 2 else self._beyond(here, secant)),
            self._floor,
        )

    def reopen(self) -> None:
        self.reopenings += 1
        self._ends, self._widths, self._previous, self._reach = (
            {},
            [],
            None,
            PriceSearch.REACH_AFTER_REOPENING,
        )

    def _secant(self, here: _End) -> float | None:
        other = self._previous
        if other is None or (here.excess - other.excess) * (here.log_price - other.log_price) >= 0:
            return None
        return here.log_price - here.excess * (here.log_price - other.log_price) / (
            here.excess - other.excess
        )

    def _inside(self, secant: float | None) -> float:
        low, high = self._ends[True].log_price, self._ends[False].log_price
        steps = PriceSearch.STEPS_TO_HALVE
        shrinking = len(self._widths) < steps or 2 * self._widths[-1] < self._widths[-steps]
        return secant if secant is not None and low < secant < high and shrinking else (low + high) / 2

    def _beyond(self, here: _End, secant: float | None) -> float:
        distance = min(
            self._reach,
            abs(here.excess)
            if secant is None
            else PriceSearch.SECANT_OVERSHOOT * abs(secant - here.log_price),
        )
        if secant is None and self._reach > 1:
            distance = self._reach
        self._reach = min(2 * self._reach, PriceSearch.MOST_REACH)
        return here.log_price + math.copysign(distance, here.excess)
