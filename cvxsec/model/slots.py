"""Quantities of one slot or carrier, and how a user's quantities are made of what the solver designs.

The solver designs each slot's energy d S. So on its tape a power in a slot is that energy, and every other
term at a node belongs to one slot.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from cvxsec.algebra.expression import Expression
from cvxsec.channels.durations import positive
from cvxsec.channels.nodes import Nodes
from cvxsec.errors import InvalidInputError
from cvxsec.model.leaves import AmplifiedNoise, Epigraph, Gauged, Input, Measure, OfVariables, Term, Trace
from cvxsec.model.quantities import Op, Quantity, Split, as_quantity, combined, in_order, leaf

# A limit on a power keeps its energy this far inside, which is more than a design may miss a row by.
_MARGIN = 3e-8


class Timing(NamedTuple):
    size: int = 0  # the number of slots or of carriers
    durations: tuple[float, ...] | OfVariables | None = None  # None unless they are slots

    @classmethod
    def of(cls, channel: Nodes) -> "Timing":
        if channel.durations is None:
            return cls(max(channel.carrier_shape, default=0))
        free = channel.has_free_durations and OfVariables(channel.arguments["durations"])
        return cls(len(channel.durations), free or tuple(channel.durations.tolist()))

    @property
    def has_slots(self) -> bool:
        return self.durations is not None

    @property
    def is_free(self) -> bool:
        return isinstance(self.durations, OfVariables)

    @property
    def shares(self) -> tuple[float, ...]:
        """What each one's covariances count for in the sum, or at most if the durations are free."""
        return self.durations if isinstance(self.durations, tuple) else (1.0,) * self.size


def slot_of(detail: Any) -> int | None:
    return getattr(detail, "slot", None)


def without_slot(detail: Any) -> Any:
    return detail if slot_of(detail) is None else replace(detail, slot=None)


def has_slot(roots: Sequence[Quantity]) -> bool:
    return any(slot_of(x.detail) is not None for x in in_order(roots))


def _in_slot(x: Quantity, slot: int) -> Quantity:
    if isinstance(x.detail, Epigraph):
        raise InvalidInputError(
            "s.of cannot take this CVXPY expression in single slots or on single carriers. As a limit, pass "
            "it as a plain lambda Q: ..., which holds in every slot."
        )
    if isinstance(x.detail, OfVariables):
        return x
    return Quantity(Op.LEAF, (), replace(x.detail, slot=slot), x.low, x.high)


class Copier:
    """Makes copies of some quantities, with others in the places of their leaves."""

    def __init__(self, roots: Sequence[Quantity]) -> None:
        self._roots, self._ordered = roots, list(in_order(roots))

    def copy(self, change: Callable[[Quantity], Quantity], slot: int | None = None) -> list[Quantity]:
        """The copy for a `slot` has splits of its own."""
        built: dict[int, Quantity] = {}
        splits: dict[Split, Split] = {}
        for x in self._ordered:
            detail = x.detail
            if x.op is Op.PART and slot is not None:
                name = detail.split.name and f"{detail.split.name}[{slot}]"
                detail = detail._replace(split=splits.setdefault(detail.split, Split(name)))
            arguments = tuple(built[id(y)] for y in x.arguments)
            built[id(x)] = change(x) if x.op is Op.LEAF else Quantity(x.op, arguments, detail, x.low, x.high)
        return [built[id(x)] for x in self._roots]

    def in_slot(self, slot: int) -> list[Quantity]:
        return self.copy(lambda x: _in_slot(x, slot), slot)


class Unrolling:
    """From quantities as a user means them to those on the solver's tape."""

    def __init__(self, timing: Timing, rates: Sequence[Quantity], rules: Sequence[Quantity] = ()) -> None:
        """The model's rates and rules are those of one slot."""
        self._timing, self._model, self._count = timing, [*rates, *rules], len(rates)
        self.by_slot: dict[int, list[Quantity]] = {}
        self._sums: dict[Term, Quantity] = {}

    def __call__(self, roots: Sequence[Quantity]) -> Sequence[Quantity]:
        return Copier(roots).copy(self._leaf) if self._timing.size else roots

    def on_energies(self, quantity: Quantity, sense: int, bound: float) -> tuple[int, Quantity, float] | None:
        """For sense (quantity - bound) >= 0 on the powers in one slot of free duration: that slot, and the
        same limit times the duration. It is then linear, and has no pole where the slot vanishes."""
        leaves = [x.detail for _, x in quantity.summands()[0]]
        if not self._timing.is_free or len(slots := set(map(slot_of, leaves))) != 1:
            return None
        if (slot := slots.pop()) is None or not all(map(_is_energy, leaves)):
            return None
        usual = bound / self._timing.size
        return (
            slot,
            combined([(1.0, quantity), (-bound, self._padded[slot])], usual - sense * _MARGIN * abs(usual)),
            usual,
        )

    @cached_property
    def _padded(self) -> list[Quantity]:
        assert isinstance(self._timing.durations, OfVariables)
        return _entries(positive(self._timing.durations.formula))

    @cached_property
    def _copier(self) -> Copier:
        return Copier(self._model)

    def _model_in(self, slot: int) -> list[Quantity]:
        if slot not in self.by_slot:
            self.by_slot[slot] = self._copier.copy(lambda x: self._leaf(_in_slot(x, slot)), slot)
        return self.by_slot[slot]

    @property
    def slot_rates(self) -> list[list[Quantity]]:
        return [self._model_in(t)[: self._count] for t in range(self._timing.size)]

    @property
    def rates(self) -> list[Quantity]:
        return list(map(self._over_time, zip(*self.slot_rates)))

    @property
    def rules(self) -> list[Quantity]:
        return [x for t in range(self._timing.size) for x in self._model_in(t)[self._count :]]

    @cached_property
    def _durations(self) -> list[Quantity]:
        own = self._timing.durations
        return _entries(own.formula if isinstance(own, OfVariables) else self._timing.shares)

    @cached_property
    def _inverses(self) -> list[Quantity]:
        if isinstance(own := self._timing.durations, OfVariables):
            return _entries(1 / positive(own.formula))
        return _entries([1 / (x or 1) for x in self._timing.shares])

    def _over_time(self, each: Sequence[Quantity]) -> Quantity:
        if self._timing.is_free:
            return combined((1.0, d * x) for d, x in zip(self._durations, each))
        return combined(zip(self._timing.shares, each))

    def _leaf(self, x: Quantity) -> Quantity:
        detail, slot, (count, durations) = x.detail, slot_of(x.detail), self._timing
        if isinstance(detail, Input):
            return x if slot is None else self._model_in(slot)[detail.index]
        if isinstance(detail, AmplifiedNoise) and (slot is not None or durations is not None):
            # The channel's output is the sum over all of them.
            own = leaf(AmplifiedNoise()) / count
            return self._over_time([own] * count) if slot is None else own
        if durations is None:
            return x
        if not isinstance(detail, Term) or _is_energy(detail):
            return x if slot is None else x * self._inverses[slot]
        if slot is None and detail not in self._sums:
            self._sums[detail] = self._over_time([_in_slot(x, t) for t in range(count)])
        return self._sums[detail] if slot is None else x


def _is_energy(detail: Any) -> bool:
    return isinstance(detail, Trace | Gauged) or getattr(detail, "measure", None) is Measure.POWER


def _entries(values: Any) -> list[Quantity]:
    """None is negative."""
    return [leaf(OfVariables(x)) if isinstance(x, Expression) else as_quantity(x, "") for x in values]
