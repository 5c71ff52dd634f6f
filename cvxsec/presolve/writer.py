"""The steps of a tape as operations of a program."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.operations import OPERATIONS
from cvxsec.model.quantities import Op
from cvxsec.model.tape import Tape, TapeStep
from cvxsec.numerics.rows import Kind, Linear, Rows, as_affine

# Up to this size, a value is taken to be a rate. Ties between rates are resolved best in nats.
_MOST_NATS = 16
# The engine wants room for a spline, whatever the function.
_NO_TABLE = (0.0,) * 6


class Least(NamedTuple):
    """factor x the least of the options. It stays open, so that a minimum of minima becomes one operation."""

    options: list[Linear]
    factor: Any = 1.0


def unit_of(size: Any) -> Any:
    return size / np.clip(size, 1, _MOST_NATS)


class Writer:
    """Each operation gets arguments of about 1, by the steps' typical sizes.

    Attributes:
        minima: the first argument of each that was written, and its options.
    """

    def __init__(
        self,
        rows: Rows,
        tape: Tape,
        size_of: Callable[[int], Any] | None = None,
        fixed: Mapping[int, Any] | None = None,
    ) -> None:
        """`fixed` has the values of any steps that are numbers."""
        self.rows, self.tape, self._size_of = rows, tape, size_of
        self.minima: list[tuple[int, list[Linear]]] = []
        self._open = {place: Least([Linear({}, x)]) for place, x in (fixed or {}).items()}
        self._closed: dict[int, Linear] = {}
        self._in_cones: Collection[int] = ()

    def write(
        self, roots: list[int], given: Callable[[int, TapeStep], Least], *, in_cones: bool = False
    ) -> list[Linear]:
        """`given` has the leaves and the parts. What cones take must be written first."""
        places = sorted(self.tape.reached(roots) - self._open.keys())
        self._in_cones = {*self._in_cones, *places} if in_cones else self._in_cones
        for place in places:
            step = self.tape.steps[place]
            self._open[place] = (
                given(place, step) if step.op in (Op.LEAF, Op.PART) else self._written(place, step)
            )
        return list(map(self._value, roots))

    def _value(self, place: int) -> Linear:
        if place not in self._closed:
            options, factor = self._open[place]
            if len(options) > 1:
                unit = unit_of(self._size_of(place) / factor) if self._size_of else 1.0
                self.minima.append((self.rows.arguments, options))
                own = as_affine([x.times(1 / unit) for x in options])
                options = [
                    Linear.of(
                        self.rows.add(Kind.MINIMUM, own, parameter=float(place in self._in_cones))[0], unit
                    )
                ]
            self._closed[place] = options[0].times(factor)
        return self._closed[place]

    def _written(self, place: int, step: TapeStep) -> Least:
        op, arguments, detail, side = step
        if op is Op.MINIMUM:
            each = [self._open[i] for i in arguments]
            return Least([x.times(own.factor) for own in each for x in own.options])
        if op is Op.SUM and len(arguments) == 1 and detail[0][0] > 0 and not detail[1]:
            return self._scaled(arguments[0], detail[0][0])
        if op is Op.SUM:
            return Least([Linear.total(zip(detail[0], map(self._value, arguments)), detail[1])])
        if op is Op.PRODUCT and (numbers := [i for i in arguments if self._number(i) is not None]):
            return self._scaled(sum(arguments) - numbers[0], self._number(numbers[0]))
        if op is Op.POWER and (number := self._number(arguments[0])) is not None:
            return Least([Linear({}, number**detail)])
        if op is Op.CURVE:
            self.rows.tables[len(self.rows.operations)] = np.array(detail.table or _NO_TABLE)
            function, argument = OPERATIONS[detail.name].function, as_affine([self._value(arguments[0])])
            return Least([Linear.of(self.rows.add(Kind.ELEMENTARY, argument, parameter=function)[0])])
        sizes = [self._size_of(i) if self._size_of and op is not Op.EXP else 1.0 for i in arguments]
        own = as_affine([self._value(i).times(1 / size) for i, size in zip(arguments, sizes)])
        if op is Op.LOG:
            kind = Kind.LOG if side > 0 and place not in self._in_cones else Kind.LOGARITHM
            return Least([Linear.of(self.rows.add(kind, own)[0]).times(1, np.log(sizes[0]))])
        if op is Op.POWER:
            return Least(
                [Linear.of(self.rows.add(Kind.MONOMIAL, own, parameter=detail)[0], sizes[0] ** detail)]
            )
        (output,) = self.rows.add(Kind.PRODUCT if op is Op.PRODUCT else Kind.EXPONENT, own)
        return Least([Linear.of(output, sizes[0] * sizes[1] if op is Op.PRODUCT else 1.0)])

    def _scaled(self, place: int, factor: Any) -> Least:
        if place in self._closed:
            return Least([self._closed[place]], factor)
        return self._open[place]._replace(factor=self._open[place].factor * factor)

    def _number(self, place: int) -> Any:
        """A weight, which is never negative; or None."""
        (first, *others), factor = self._open[place]
        return None if others or first.factors else factor * first.constant
