"""Quantities as a list of steps, each on the side on which it is taken."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model.leaves import Input
from cvxsec.model.quantities import Op, Quantity, combined, exp, log, minimum, on_curve


class TapeStep(NamedTuple):
    op: Op
    arguments: tuple[int, ...]
    detail: Any
    side: int  # 1 where more is better, -1 where less is, and 0 where that cannot be told


class WrongSide(InvalidInputError):
    """Holds the quantity that cannot stand where it does, for a caller who knows the nodes' names."""

    quantity: Quantity
    side: int


def argument_sides(quantity: Quantity) -> list[int]:
    """Whether it rises (1) or falls (-1) with each argument, or either (0)."""
    if quantity.op is Op.SUM:
        return [1 if x > 0 else -1 for x in quantity.detail[0]]
    if quantity.op is Op.PRODUCT:
        return [x.sign for x in quantity.arguments[::-1]]
    if quantity.op is Op.POWER:
        # A negative power, like a root, counts only where its argument is positive.
        is_even = quantity.detail > 0 and quantity.detail % 2 == 0
        return [quantity.arguments[0].sign if is_even else 1 if quantity.detail > 0 else -1]
    return [quantity.detail.side if quantity.op is Op.CURVE else 1] * len(quantity.arguments)


class Tape:
    """Equal steps stand once. A part of a split has no arguments here."""

    def __init__(self, rates: Sequence[Quantity] = (), is_sided: Callable[[Any], bool] | None = None) -> None:
        """`rates` stand in for the leaves of that name. `is_sided` tells the leaves that need a side."""
        self.steps: list[TapeStep] = []
        self.parts: list[Quantity] = []  # one of each split
        self._rates, self._is_sided = rates, is_sided
        self._places: dict[TapeStep, int] = {}
        self._splits: dict[Any, int] = {}
        self._known: dict[tuple[int, int], tuple[int, Quantity]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"steps": self.steps}

    def add(self, root: Quantity, side: int, *, is_any_side: bool = False) -> int:
        """Gives its place. With `is_any_side`, as where it is only measured, a minimum may stand anywhere."""
        waiting = [(root, side)]
        while waiting:
            quantity, own = waiting[-1]
            if (id(quantity), own) in self._known:
                waiting.pop()
                continue
            arguments = self._arguments(quantity, own)
            if missing := [x for x in arguments if (id(x[0]), x[1]) not in self._known]:
                waiting += missing[::-1]
                continue
            places = tuple(self._known[id(x), its][0] for x, its in arguments)
            if quantity.op is Op.LEAF and places:
                self._known[id(quantity), own] = places[0], quantity
            else:
                self._known[id(quantity), own] = self._place(quantity, places, own, is_any_side), quantity
        return self._known[id(root), side][0]

    def _arguments(self, quantity: Quantity, side: int) -> list[tuple[Quantity, int]]:
        if self._rates and isinstance(quantity.detail, Input) and quantity.detail.name == "rate":
            return [(self._rates[quantity.detail.index], side)]
        if quantity.op is Op.PART:
            return []
        return [(x, side * own) for x, own in zip(quantity.arguments, argument_sides(quantity))]

    def _place(self, quantity: Quantity, arguments: tuple[int, ...], side: int, is_any_side: bool) -> int:
        op, detail = quantity.op, quantity.detail
        is_open = op is Op.LEAF and side == 0 and self._is_sided is not None and self._is_sided(detail)
        if is_open or (op is Op.MINIMUM and side <= 0 and not is_any_side):
            error = WrongSide()
            error.quantity, error.side = quantity, side
            raise error
        if op is Op.PART:
            if detail.split not in self._splits:
                self._splits[detail.split] = len(self.parts)
                self.parts.append(quantity)
            detail = detail._replace(split=self._splits[detail.split])
        step = TapeStep(op, arguments, detail, side)
        if self._places.setdefault(step, len(self.steps)) == len(self.steps):
            self.steps.append(step)
        return self._places[step]

    def reached(self, roots: Iterable[int]) -> set[int]:
        found = set(roots)
        for place in range(len(self.steps) - 1, -1, -1):
            found.update(self.steps[place].arguments if place in found else ())
        return found

    def values(self, given: Callable[[TapeStep], Any]) -> list[Any]:
        """Each step's, from those of the leaves and parts: arrays, or quantities again."""
        found: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                own = [found[i] for i in step.arguments]
                found.append(given(step) if step.op in (Op.LEAF, Op.PART) else _applied(step, own))
        return found

    def sizes(self, values: Sequence[Any], of_leaves: Mapping[int, Any] | None = None) -> list[Any]:
        """What each value would be if nothing in it cancelled. By default nothing does in a leaf."""
        found: list[Any] = []
        for (op, arguments, detail, _), value in zip(self.steps, values):
            if of_leaves and len(found) in of_leaves:
                found.append(of_leaves[len(found)])
            elif op is Op.PRODUCT:
                first, second = (
                    found[i] if self.steps[i].op is Op.SUM else np.abs(values[i]) for i in arguments
                )
                found.append(first * second)
            elif op is Op.SUM:
                found.append(sum((abs(x) * found[i] for x, i in zip(detail[0], arguments)), abs(detail[1])))
            elif op is Op.MINIMUM:
                found.append(
                    reduce(np.maximum, (np.where(values[i] == value, found[i], 0) for i in arguments))
                )
            else:
                found.append(np.abs(value) + (op is Op.LOG))
        return found

    def adjoints(self, values: Sequence[Any], seeds: Mapping[int, Any]) -> list[Any]:
        """The derivative in each step of the sum of seed x value. A minimum follows its first least."""
        found = [seeds.get(place, 0.0) for place in range(len(self.steps))]
        with np.errstate(all="ignore"):
            for place, step in reversed(list(enumerate(self.steps))):
                for i, slope in zip(
                    step.arguments, _slopes(step, [values[i] for i in step.arguments], values[place])
                ):
                    found[i] = found[i] + found[place] * slope
        return found


def _applied(step: TapeStep, own: list[Any]) -> Any:
    is_open = any(isinstance(x, Quantity) for x in own)
    if step.op is Op.SUM:
        factors, constant = step.detail
        if not is_open:
            return sum((factor * x for factor, x in zip(factors, own)), np.float64(constant))
        constant += sum(factor * float(x) for factor, x in zip(factors, own) if not isinstance(x, Quantity))
        return combined([x for x in zip(factors, own) if isinstance(x[1], Quantity)], constant)
    if step.op is Op.MINIMUM:
        return minimum(own) if is_open else reduce(np.minimum, own)
    if step.op is Op.PRODUCT:
        return own[0] * own[1]
    if step.op is Op.POWER:
        return own[0] ** step.detail
    if step.op is Op.CURVE:
        return on_curve(step.detail, own[0])
    return log(own[0]) if step.op is Op.LOG else exp(own[0])


def _slopes(step: TapeStep, own: list[Any], value: Any) -> Sequence[Any]:
    if step.op is Op.SUM:
        return step.detail[0]  # type: ignore[no-any-return]
    if step.op is Op.MINIMUM:
        least = np.argmin(np.broadcast_arrays(*own), axis=0)
        return [least == i for i in range(len(own))]
    if step.op is Op.POWER:
        return [step.detail * own[0] ** (step.detail - 1)]
    if step.op is Op.CURVE:
        return [step.detail.slope(own[0])]
    return own[::-1] if step.op is Op.PRODUCT else [1 / x if step.op is Op.LOG else value for x in own]
