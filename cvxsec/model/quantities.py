"""The algebra of quantities: sums, products, powers, logarithms, minima and parts of a design's numbers."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
from scipy import special

from cvxsec import checks
from cvxsec.algebra import expression
from cvxsec.algebra.expression import (
    CONSTANT,
    FUNCTIONS,
    Expression,
    Relation,
    as_expression,
)
from cvxsec.algebra.operations import OPERATIONS
from cvxsec.algebra.ranges import elementwise_range, range_of
from cvxsec.errors import InvalidInputError
from cvxsec.model.curves import Curve
from cvxsec.model.leaves import OfVariables
from cvxsec.numerics.linalg import Array

# A longer sum is nested, so that adding to it does not copy all of it.
_LONGEST_SUM = 256
_NO_VALUE = (
    "A quantity has no value yet, so it cannot be compared. Use cs.minimum([...]) and cs.maximum([...]) in "
    "place of min, max and if. For a limit, return one <= or >=, or a list of them."
)
_NO_EQUALITY = (
    "A quantity cannot be held with == or !=. Write the one of <= and >= that the objective pushes "
    "against, or "
    "both with a little room between them."
)
_BESIDE = "What stands beside a quantity in a formula"
_METHODS = {
    "sqrt",
    "exp",
    "expm1",
    "log",
    "log1p",
    "log2",
    "log10",
    "sin",
    "cos",
    "tan",
    "tanh",
    "arcsin",
    "arctan",
}

_Method = TypeVar("_Method")


class Op(StrEnum):
    """With what its `detail` is."""

    LEAF = "leaf"  # one of `leaves`
    SUM = "sum"  # each argument's factor, and a constant
    PRODUCT = "product"
    POWER = "power"  # the exponent
    LOG = "log"
    EXP = "exp"
    CURVE = "curve"  # a `Curve`
    MINIMUM = "minimum"  # what a message calls it, if it is not the user's own
    PART = "part"  # a `Part` of its argument


@dataclass(frozen=True, eq=False)
class Split:
    name: str | None = None


class Part(NamedTuple):
    split: Any  # the same `Split` for all its parts; on a tape or in a file, its number
    place: int
    count_: int


def _entry_by_entry(function: Any) -> Callable[[_Method], _Method]:
    """For an operator, whose other side may be an array of numbers or of formulas."""

    def decorate(method: Any) -> Any:
        return lambda self, other: (function if getattr(other, "ndim", 0) else method)(self, other)

    return decorate


class Quantity(Expression):
    """One real number that follows from a design. It lies between `low` and `high`.

    Its arithmetic keeps sums flat and follows the signs, by which the paper's form is recognised and each
    uncertain node is given its bad side. Arrays of these are plain formulas, whose entries `as_quantity`
    gives.
    """

    shape, is_complex, has_quantities = (), False, True
    op: Op
    arguments: tuple["Quantity", ...]
    __hash__, __reduce__ = object.__hash__, object.__reduce__
    __iter__ = None  # type: ignore[assignment]

    def __init__(
        self,
        op: Op,
        arguments: tuple["Quantity", ...] = (),
        detail: Any = None,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> None:
        self.op, self.arguments, self.detail, self.low, self.high = op, arguments, detail, low, high

    @property
    def digest(self) -> bytes:  # type: ignore[override]
        return id(self).to_bytes(16)

    @property
    def entries(self) -> Array:  # type: ignore[override]
        return np.fromiter([self], object).reshape(())

    def __array__(self, dtype: Any = None, **_: Any) -> Array:  # type: ignore[override]
        """A list of quantities may become an array of objects, and of nothing else."""
        return self.entries if dtype is None or dtype == np.dtype(object) else np.array(float(self))

    @property
    def sign(self) -> int:
        """1 if it is never negative, -1 if it is never positive, and else 0."""
        return 1 if self.low >= 0 else -(self.high <= 0)

    @property
    def constant(self) -> float | None:
        return self.detail[1] if self.op is Op.SUM and not self.arguments else None

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise expression.unknown_function(function, " in this way")
        if function in _FUNCTIONS and not any(
            isinstance(x, list | tuple) or getattr(x, "ndim", 0) for x in inputs
        ):
            return _FUNCTIONS[function](*(as_quantity(x, "An operand") for x in inputs))
        return expression.called(function, inputs, {})

    def __getattr__(self, name: str) -> Any:
        """For a list, NumPy calls the method of a function's name on each entry."""
        if name not in _METHODS:
            raise AttributeError(f"A quantity has no attribute {name!r}.")
        return lambda: getattr(np, name)(self)

    def __abs__(self) -> "Quantity":
        return self * self.sign if self.sign else (self**2) ** 0.5

    def summands(self) -> tuple[list[tuple[float, "Quantity"]], float]:
        if self.op is not Op.SUM:
            return [(1.0, self)], 0.0
        return list(zip(self.detail[0], self.arguments)), self.detail[1]

    @_entry_by_entry(np.add)
    def __add__(self, other: Any) -> "Quantity":
        return combined([(1.0, self), (1.0, as_quantity(other, "What is added to or taken from a quantity"))])

    __radd__ = __iadd__ = __add__

    @_entry_by_entry(np.subtract)
    def __sub__(self, other: Any) -> "Quantity":
        return combined(
            [(1.0, self), (-1.0, as_quantity(other, "What is added to or taken from a quantity"))]
        )

    __isub__ = __sub__

    def __rsub__(self, other: Any) -> "Quantity":
        return -self + other

    def __neg__(self) -> "Quantity":
        return combined([(-1.0, self)])

    def __pos__(self) -> "Quantity":
        return self

    @_entry_by_entry(np.multiply)
    def __mul__(self, factor: Any) -> "Quantity":
        other = as_quantity(factor, "A quantity's factor")
        for number, rest in (other.constant, self), (self.constant, other):
            if number is not None:
                return combined([(number, rest)])
        sign = self.sign * other.sign
        return Quantity(Op.PRODUCT, (self, other), None, *_of_sign(sign))

    __rmul__ = __imul__ = __mul__

    @_entry_by_entry(np.divide)
    def __truediv__(self, divisor: Any) -> "Quantity":
        return self * as_quantity(divisor, "A quantity's divisor") ** -1

    def __rtruediv__(self, other: Any) -> "Quantity":
        return self**-1 * other

    def __pow__(self, exponent: Any) -> "Quantity":
        power = as_quantity(exponent, "An exponent")
        if (p := power.constant) is None:
            return exp(power * log(self))  # type: ignore[no-any-return]
        if p in (0, 1):
            return self if p else as_quantity(1, "")
        if p < 0 and self.constant == 0:
            raise InvalidInputError("A quantity is divided by 0.")
        if self.low < 0 >= self.high and p.is_integer():
            return (-self) ** p * (-1) ** int(p)
        if self.constant is None or self.high < 0:
            _check_domain(self, f"The power {p:g}")
        if self.constant is not None:
            return as_quantity(float(np.float64(self.constant) ** p), "A power")
        is_odd = p.is_integer() and p % 2 == 1 and self.low < 0
        return Quantity(Op.POWER, (self,), p, *_of_sign(0 if is_odd else 1))

    @_entry_by_entry(lambda exponent, base: np.power(base, exponent))
    def __rpow__(self, base: Any) -> "Quantity":
        return as_quantity(base, "A base") ** self

    @_entry_by_entry(np.less_equal)
    def __le__(self, other: Any) -> "Inequality":
        return Inequality(as_quantity(other, "A limit") - self, is_floor=False)

    @_entry_by_entry(np.greater_equal)
    def __ge__(self, other: Any) -> "Inequality":
        floor = as_quantity(other, "A limit")
        return Inequality(self - floor, is_floor=floor.constant is not None)

    def __eq__(self, other: object) -> NoReturn:
        raise InvalidInputError(_NO_EQUALITY)

    def _refuse_value(self, *_: Any) -> NoReturn:
        raise InvalidInputError(_NO_VALUE)

    __ne__ = __eq__
    __lt__ = __gt__ = __bool__ = _refuse_value

    def __float__(self) -> NoReturn:
        raise InvalidInputError(
            "A quantity has no value yet. Use cs.sqrt, cs.log and cs.exp in place of those of math, "
            "and s.of(lambda Q: ...) for a CVXPY expression."
        )

    def __repr__(self) -> str:
        return f"Quantity({self.op})"


@dataclass(frozen=True, eq=False)
class Inequality:
    """room >= 0. It is a floor if a number stands on its lesser side."""

    room: Quantity
    is_floor: bool

    def __bool__(self) -> NoReturn:
        raise InvalidInputError(_NO_VALUE)


def _of_sign(sign: int) -> tuple[float, float]:
    return 0 if sign > 0 else -math.inf, 0 if sign < 0 else math.inf


def _check_domain(argument: Quantity, what: str) -> None:
    if argument.high <= 0:
        raise InvalidInputError(
            f"{what} is taken of something that is never positive. Check its sign, or add a constant."
        )


def leaf(detail: Any, sign: int = 1) -> Quantity:
    return Quantity(Op.LEAF, (), detail, *_of_sign(sign))


def combined(parts: Iterable[tuple[float, Quantity]], constant: float = 0.0) -> Quantity:
    """constant + the sum of factor x quantity. A gain and a loss of one quantity stay apart, since an
    uncertain node takes each on its own bad side."""
    factors: list[float] = []
    arguments: list[Quantity] = []
    low = high = constant
    for factor, part in parts:
        if not factor:
            continue
        ends = sorted([factor * part.low, factor * part.high])
        low, high = low + ends[0], high + ends[1]
        if part.op is Op.SUM and len(part.arguments) <= _LONGEST_SUM:
            factors += [factor * x for x in part.detail[0]]
            arguments, constant = arguments + list(part.arguments), constant + factor * part.detail[1]
        else:
            factors.append(factor)
            arguments.append(part)
    if not all(map(math.isfinite, [constant, *factors])):
        raise InvalidInputError("A number in a quantity has overflowed. Check the units.")
    if factors == [1] and not constant:
        return arguments[0]
    return Quantity(Op.SUM, tuple(arguments), (tuple(factors), constant), low, high)


def as_quantity(value: Any, what: str) -> Quantity:
    if isinstance(value, Quantity):
        return value
    if isinstance(value, Expression):
        if value.is_complex or value.size > 1:
            raise InvalidInputError(
                f"{what} must be one real number, and is {value!r}. Take its entries one by one, their sum, "
                "or its .real or abs."
            )
        if (formula := value.reshape(())).has_quantities:
            return _entries(formula).item()  # type: ignore[no-any-return]
        return Quantity(Op.LEAF, (), OfVariables(formula), *map(float, range_of(formula)))
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and math.isfinite(value):
        return combined([], float(value))
    is_cvxpy = type(value).__module__.startswith("cvxpy")
    raise InvalidInputError(
        f"{what} must be a finite real number or a quantity, such as node.information(x[0]), not "
        f"{kind_of(value)}."
        + " CVXPY's variables do not mix with quantities: write s.of(lambda Q: ...), of Q alone."
        * is_cvxpy
    )


def _entries(formula: Expression) -> Array:
    """Each as a quantity, in an array of objects. What holds no quantity stays a formula, as a leaf."""

    def given(x: Expression) -> Array:
        if x.entries is None:
            listed = x.detail.ravel().tolist() if x.op == CONSTANT else x.ravel()
            x.entries = np.fromiter((as_quantity(y, _BESIDE) for y in listed), object).reshape(x.shape)
        return x.entries

    waiting = [formula]
    while waiting:
        if missing := [y for y in waiting[-1].arguments if y.has_quantities and y.entries is None]:
            waiting += missing
        elif (x := waiting.pop()).has_quantities and x.entries is None:
            x.entries = np.asarray(_on_entries(x, [given(y) for y in x.arguments]), object).reshape(x.shape)
    return given(formula)


def _on_entries(x: Expression, arguments: list[Array]) -> Any:
    if x.op in ("take", "add", "multiply", "matmul"):
        return np.fromiter(
            np.ravel(OPERATIONS[x.op].value(x.detail, *(np.atleast_1d(y) for y in arguments))), object
        )
    if x.op == "diag":
        return np.where(np.eye(len(x), dtype=bool), arguments[0], np.fromiter([combined([])], object))
    if x.op in ("abs2", "power"):
        return np.fromiter(
            (y ** (2 if x.op == "abs2" else float(x.detail)) for y in arguments[0].flat), object
        )
    if function := _FUNCTIONS.get(getattr(np, x.op, None) or getattr(special, x.op, None)):
        return np.fromiter(map(function, arguments[0].flat), object)
    if x.op == "solve":
        raise InvalidInputError("A quantity cannot go through inv or solve. For tr(S^-1), use s.of or s.crb.")
    curve = Curve.checked(x.op, () if x.detail is None else x.detail)
    return np.fromiter((on_curve(curve, y) for y in arguments[0].flat), object)


def on_curve(curve: Curve, quantity: Any) -> Any:
    """Of a quantity, or of numbers."""
    if not isinstance(quantity, Quantity):
        return curve.value(quantity)
    if quantity.constant is not None:
        return as_quantity(curve.value(quantity.constant), f"{curve.name} of a number")
    ends = elementwise_range(curve.name, curve.detail, quantity.low, quantity.high)
    return Quantity(Op.CURVE, (quantity,), curve, *map(float, ends))


def inequalities_of(relation: Relation) -> list[Inequality]:
    """Entry by entry, in the order of `ravel`. An equality gives all its <=, and then all its >=."""
    if relation.is_equality and (relation.lesser.has_quantities or relation.greater.has_quantities):
        raise InvalidInputError(_NO_EQUALITY)
    shape = np.broadcast_shapes(relation.lesser.shape, relation.greater.shape)
    sides: list[Any] = [np.broadcast_to(x, shape).ravel() for x in (relation.lesser, relation.greater)]
    if any(map(np.iscomplexobj, sides)):
        sides = [np.concatenate([x.real, x.imag]) for x in sides]
    pairs = [(as_quantity(x, "A limit"), as_quantity(y, "A limit")) for x, y in zip(*sides)]
    pairs += [(y, x) for x, y in pairs] * relation.is_equality
    return [_FUNCTIONS[np.less_equal](x, y) for x, y in pairs]


def kind_of(value: Any) -> str:
    is_short = isinstance(value, Real | complex | None) or type(value).__name__ == "Signal"
    return repr(value) if is_short else f"a {type(value).__name__}"


def sqrt(quantity: Any) -> Any:
    """The square root of a quantity, or of a number."""
    if not isinstance(quantity, Quantity):
        return np.sqrt(quantity)
    return quantity**0.5


def log(quantity: Any) -> Any:
    """The natural logarithm of a quantity, or of a number.

    A design counts only where the quantity is positive.
    """
    if not isinstance(quantity, Quantity):
        return np.log(quantity)
    _check_domain(quantity, "A logarithm")
    if quantity.constant is not None:
        return as_quantity(math.log(quantity.constant), "")
    low = math.log(quantity.low) if quantity.low > 0 else -math.inf
    return Quantity(Op.LOG, (quantity,), None, low, math.log(quantity.high))


def exp(quantity: Any) -> Any:
    """The exponential of a quantity, or of a number."""
    if not isinstance(quantity, Quantity):
        return np.exp(quantity)
    if quantity.constant is not None:
        return as_quantity(np.exp(quantity.constant), "An exponential")
    with np.errstate(over="ignore"):
        return Quantity(Op.EXP, (quantity,), None, *np.exp([quantity.low, quantity.high]).tolist())


def minimum(rates: Iterable[Any]) -> Quantity:
    """The least of some quantities, such as a common message's rates.

    It may stand only where more is better.
    """
    options = _options(rates, "minimum")
    if not options:
        raise InvalidInputError("cs.minimum needs at least one rate, or other quantity.")
    if len(options) == 1 or all(x.constant is not None for x in options):
        return min(options, key=lambda x: x.low)
    return Quantity(Op.MINIMUM, options, None, min(x.low for x in options), min(x.high for x in options))


def maximum(rates: Iterable[Any]) -> Quantity:
    """The greatest of some quantities, such as the leaks to the eavesdroppers, or 0 if there are none.

    It may stand only where less is better.
    """
    options = _options(rates, "maximum")
    return -minimum(-option for option in options) if options else combined([])


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.less_equal: lambda x, y: x <= y if x.constant is None else y >= x,
    np.greater_equal: lambda x, y: x >= y if x.constant is None else y <= x,
    np.square: lambda x: x**2,
    np.sqrt: sqrt,
    np.exp: exp,
    np.expm1: lambda x: exp(x) - 1,
    np.log: log,
    np.log1p: lambda x: log(1 + x),
    np.log2: lambda x: log(x) / math.log(2),
    np.log10: lambda x: log(x) / math.log(10),
    np.tanh: lambda x: 2 / (1 + exp(-2 * x)) - 1,
    special.expit: lambda x: 1 / (1 + exp(-x)),
    np.minimum: lambda *xs: minimum(xs),
    np.maximum: lambda *xs: maximum(xs),
}


def _entrywise(function: Any, *arguments: Any) -> Any:
    """For np.minimum and np.maximum, which only quantities have."""
    formulas = list(map(as_expression, arguments))
    if not any(x.has_quantities for x in formulas):
        raise expression.unknown_function(function)
    first, second = np.broadcast_arrays(*map(_entries, formulas))
    return as_expression(list(map(_FUNCTIONS[function], first.flat, second.flat))).reshape(first.shape)


FUNCTIONS.update({x: partial(_entrywise, x) for x in (np.minimum, np.maximum)})


def _options(rates: Any, name: str) -> tuple[Quantity, ...]:
    if not isinstance(rates, Iterable):
        raise InvalidInputError(f"cs.{name} takes a list of rates or other quantities, not {kind_of(rates)}.")
    return tuple(as_quantity(rate, f"Each entry of cs.{name}") for rate in rates)


def split(quantity: Any, count: int, *, name: str | None = None) -> list[Quantity]:
    """`count` parts, none negative, that add up to the quantity, which must then not be negative either.

    The solver picks them, and so does `evaluate`. What is spare goes to the largest weight, and to the first
    of equals. The weights are the problem's if it has `count` of them, and are otherwise equal. With a
    `name`, `result[name]` gives the parts.
    """
    if name is not None and not (isinstance(name, str) and name):
        raise InvalidInputError(f"cs.split: name must be some text, not {name!r}.")
    total, token = as_quantity(quantity, "What is split"), Split(name)
    if checks.integer(count, "cs.split: count") > checks.MAX_RECEIVERS:
        raise InvalidInputError(f"cs.split: count is {count}; the limit is {checks.MAX_RECEIVERS}.")
    if total.high < 0:
        raise InvalidInputError("cs.split is given something negative, which no parts add up to.")
    return [Quantity(Op.PART, (total,), Part(token, k, count), 0) for k in range(count)]


def in_order(roots: Iterable[Quantity]) -> Iterator[Quantity]:
    """Each quantity that these are made of, once, and after its arguments."""
    seen: set[int] = set()
    waiting = [(x, False) for x in roots][::-1]
    while waiting:
        quantity, is_ready = waiting.pop()
        if is_ready:
            yield quantity
        elif id(quantity) not in seen:
            seen.add(id(quantity))
            if len(seen) > checks.MAX_OPERATIONS:
                raise InvalidInputError(
                    f"The expressions have over {checks.MAX_OPERATIONS:,} operations, which is the limit."
                )
            waiting += [(quantity, True), *((x, False) for x in quantity.arguments[::-1])]


def check_operations(roots: Iterable[Quantity]) -> None:
    """Refuses too many."""
    for _ in in_order(roots):
        pass


def flattened(roots: Sequence[Quantity]) -> tuple[list[list[Any]], list[int]]:
    """Rows (operation, arguments' places, detail, low, high), and the roots' places. Splits are numbered."""
    places: dict[int, int] = {}
    splits: dict[int, int] = {}
    rows = []
    for x in in_order(roots):
        detail = x.detail
        if x.op is Op.PART:
            detail = detail._replace(split=splits.setdefault(id(detail.split), len(splits)))
        rows.append([str(x.op), [places[id(y)] for y in x.arguments], detail, x.low, x.high])
        places[id(x)] = len(places)
    return rows, [places[id(x)] for x in roots]
