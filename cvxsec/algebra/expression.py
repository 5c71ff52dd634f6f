"""The expression type: an array that follows from variables, and on which NumPy's functions work."""

import hashlib
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cvxsec import checks
from cvxsec.algebra.operations import OPERATIONS, Shape
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array

CONSTANT, VARIABLE = "constant", "variable"
# What each of NumPy's and SciPy's functions is for formulas. `functions.py` fills it.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
ENTRY_BYTES = np.dtype(complex).itemsize

_NO_ARRAY = (
    "A formula has no numbers yet, so NumPy cannot put it into an array. Write np.stack([...]) or "
    "np.concatenate([...]) in place of np.array([...]), np.r_ or F[0] = x, and A @ x in place of A.dot(x). "
    "In place of math's functions, use NumPy's."
)
_NO_TRUTH = (
    "A formula has no value yet, so if, min, max and sorting cannot decide on it. To choose, use a "
    "cs.Selection or cs.Variable(levels=...). For a smooth step, use scipy.special.expit."
)


def _method(function: Any) -> Any:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


class Expression(NDArrayOperatorsMixin):
    """A formula of variables. It has a shape and no value, and is never changed.

    Attributes:
        op, arguments, detail: one of `OPERATIONS`; or a constant, whose detail is its array; or a variable.
            A `Quantity` of a design has some further operations.
        has_quantities: whether it follows from a design too. It can then stand only in a rate, a goal or a
            limit.
        digest: equal for equal formulas of the same variables.
    """

    __hash__ = object.__hash__
    digest: bytes
    range: tuple[Array, Array] | None = None  # what `ranges.range_of` has found
    entries: Array | None = None  # if it has quantities: each entry as one, once that has been asked for

    def __init__(
        self, op: str, arguments: tuple["Expression", ...], detail: Any, shape: Shape, *, is_complex: bool
    ) -> None:
        self.op, self.arguments, self.detail = op, arguments, detail
        self.shape, self.is_complex = shape, is_complex
        self.has_quantities: bool = any(x.has_quantities for x in arguments)
        digest = hashlib.blake2b(repr((op, shape, is_complex)).encode(), digest_size=16)
        for part in (*(x.digest for x in arguments), b"" if detail is None else detail.tobytes()):
            digest.update(part)
        self.digest = digest.digest()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.is_complex else float)

    T, mT = property(_method(np.transpose)), property(_method(np.matrix_transpose))
    real, imag = property(_method(np.real)), property(_method(np.imag))
    conj = conjugate = _method(np.conjugate)
    sum, mean, cumsum, trace = map(_method, (np.sum, np.mean, np.cumsum, np.trace))
    swapaxes, squeeze, diagonal, repeat = map(_method, (np.swapaxes, np.squeeze, np.diagonal, np.repeat))
    ravel = flatten = _method(np.ravel)
    dot = _method(np.dot)

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **options)  # type: ignore[call-overload]

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def copy(self) -> "Expression":
        return self

    def __getitem__(self, key: Any) -> Any:
        if any(isinstance(x, Expression | Relation) for x in (key if isinstance(key, tuple) else (key,))):
            raise InvalidInputError("A formula cannot be an index. To choose, multiply by a cs.Selection.")
        return rearranged(lambda places: places[key], self)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise InvalidInputError("A formula cannot be changed in place. Join its parts with np.stack([...]).")

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A formula of shape () has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (take([self], row) for row in np.arange(self.size).reshape(len(self), *self.shape[1:]))

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # x += y names a new formula, as for a Python number.
        if isinstance(target := options.pop("out", (None,))[0], np.ndarray):
            raise InvalidInputError("An array cannot take in a formula. Write F = F + x in place of F += x.")
        if method != "__call__" or options or (target is not None and target is not inputs[0]):
            raise unknown_function(function, f".{method}" if method != "__call__" else " with these keywords")
        return called(function, inputs, {})

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return called(function, arguments, options)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise InvalidInputError(_NO_ARRAY)

    __float__ = __complex__ = __int__ = __array__

    def __bool__(self) -> NoReturn:
        raise InvalidInputError(_NO_TRUTH)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Expression":
        return self

    def __reduce__(self) -> Any:
        """As a list, since a long formula is deeper than pickle can go."""
        return _last_of, (flattened([self])[0],)

    def __repr__(self) -> str:
        return f"Formula(shape {self.shape}, {self.dtype.name.rstrip('0123456789')})"


@dataclass(frozen=True, eq=False)
class Relation:
    """lesser <= greater, or the two are equal, entry by entry."""

    lesser: Expression
    greater: Expression
    is_equality: bool = False

    def __bool__(self) -> NoReturn:
        raise InvalidInputError(_NO_TRUTH)

    def __repr__(self) -> str:
        lesser, greater = (
            np.array2string(x.detail, threshold=4, edgeitems=1)
            if x.op == CONSTANT
            else getattr(x, "name", None) or "formula"
            for x in (self.lesser, self.greater)
        )
        return f"{lesser} {'==' if self.is_equality else '<='} {greater}"


def unknown_function(function: Any, how: str = "") -> InvalidInputError:
    return InvalidInputError(
        f"A formula cannot go through {function.__name__}{how}. It takes arithmetic, indexing, stacking, "
        "sums, einsum, the smooth elementwise functions, and linalg's norm, inv and solve. For any other "
        "curve use cs.interpolate, and for any other code cs.ParametricChannel."
    )


def called(function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    if function not in FUNCTIONS:
        raise unknown_function(function)
    try:
        return FUNCTIONS[function](*arguments, **options)
    except InvalidInputError:
        raise
    except (ValueError, TypeError) as error:
        shapes = " and ".join(str(x.shape) for x in arguments if hasattr(x, "shape"))
        raise InvalidInputError(
            f"{function.__name__} cannot take formulas{f' of the shapes {shapes}' * bool(shapes)}: {error}"
        ) from None


def has_formula(value: Any) -> bool:
    """Whether it is one, or a list that holds one at any depth."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_formula, value.flat))
    return isinstance(value, Expression) or (isinstance(value, list | tuple) and any(map(has_formula, value)))


def as_expression(value: Any, name: str = "A number in a formula") -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, np.ndarray) and not value.ndim and has_formula(value):
        return as_expression(value.item())
    if has_formula(value):
        return as_expression(rearranged(lambda *parts: np.stack(parts), *value))
    array = checks.numeric_array(value, name)
    return Expression(CONSTANT, (), array, array.shape, is_complex=np.iscomplexobj(array))


def applied(op: str, *given: Any, detail: Array | None = None) -> Any:
    """One of `OPERATIONS`. Of constants alone, it gives their array."""
    rule, arguments = OPERATIONS[op], tuple(map(as_expression, given))
    shape, is_complex = (
        rule.shape(detail, *(x.shape for x in arguments)),
        any(x.is_complex for x in arguments),
    )
    if is_complex and not rule.takes_complex:
        raise InvalidInputError(f"{op} takes real formulas only. Use .real, abs or np.angle first.")
    check_size(prod(shape))
    if all(x.op == CONSTANT for x in arguments):
        return rule.value(detail, *(x.detail for x in arguments))
    return Expression(op, arguments, detail, shape, is_complex=is_complex and not rule.is_real)


def check_size(entries: float) -> None:
    if entries * ENTRY_BYTES > checks.MAX_FORMULA_BYTES:
        raise InvalidInputError(
            f"The formula's arrays would need {entries * ENTRY_BYTES / 2**30:,.1f} GiB, and the limit is "
            f"{checks.MAX_FORMULA_BYTES >> 30} GiB. Check for an outer product that broadcasting has made."
        )


def rearranged(rule: Callable[..., Any], *given: Any) -> Any:
    """For a NumPy function that only picks and moves entries: it is run on their places."""
    arguments = list(map(as_expression, given))
    ends = np.cumsum([x.size for x in arguments]).tolist()
    places = rule(*(np.arange(end - x.size, end).reshape(x.shape) for x, end in zip(arguments, ends)))
    if isinstance(places, list | tuple):
        return type(places)(take(arguments, x) for x in places)
    return take(arguments, np.asarray(places))


def take(arguments: Sequence[Expression], places: Array) -> Any:
    """It keeps only the arguments that it reads, so one row of a stack does not depend on the others."""
    if not places.size:
        raise InvalidInputError(f"A formula cannot be empty, and this one has the shape {places.shape}.")
    check_size(places.size)
    if len(arguments) == 1 and arguments[0].op == "take":
        arguments, places = arguments[0].arguments, arguments[0].detail.ravel()[places]
    if len(arguments) > 1:
        sizes = np.array([x.size for x in arguments])
        owners = np.searchsorted(sizes.cumsum(), places, "right")
        is_read = np.bincount(np.ravel(owners), minlength=len(sizes)) > 0
        places = places - (sizes * ~is_read).cumsum()[owners]
        arguments = [x for x, is_kept in zip(arguments, is_read) if is_kept]
    first = arguments[0]
    if (
        len(arguments) == 1
        and places.shape == first.shape
        and (places.ravel() == np.arange(first.size)).all()
    ):
        return first.detail if first.op == CONSTANT else first
    return applied("take", *arguments, detail=np.array(places, np.int64))


def in_order(roots: Iterable[Expression], known: Container[bytes] = ()) -> list[Expression]:
    """All that these are made of, each after its arguments, up to the `known`. Equal formulas stand once."""
    ordered: dict[bytes, Expression] = {}
    waiting = [(x, False) for x in roots][::-1]
    while waiting:
        expression, is_ready = waiting.pop()
        if is_ready:
            ordered.setdefault(expression.digest, expression)
        elif expression.digest not in ordered and expression.digest not in known:
            waiting += [(expression, True), *((x, False) for x in expression.arguments[::-1])]
    return list(ordered.values())


def check_limits(ordered: Sequence[Expression]) -> None:
    """For the formulas of a channel."""
    if any(x.has_quantities for x in ordered):
        raise InvalidInputError(
            "A quantity follows from the design, so it cannot stand in a channel. For a share that the "
            "solver "
            "picks, use cs.Variable(bounds=(0, 1))."
        )
    if sum(bool(x.arguments) for x in ordered) > checks.MAX_OPERATIONS:
        raise InvalidInputError(
            f"The formulas have over {checks.MAX_OPERATIONS:,} operations, which is the limit. Write loops "
            "over entries as operations on whole arrays."
        )
    check_size(sum(x.size for x in ordered))


def values_of(ordered: Iterable[Expression], given: Mapping[bytes, Array]) -> dict[bytes, Array]:
    """The value of each, in NumPy, by its digest. `given` has at least the variables'."""
    values = dict(given)
    with np.errstate(all="ignore"):
        for x in ordered:
            if x.op == CONSTANT:
                values[x.digest] = x.detail
            elif x.digest not in values:
                value = OPERATIONS[x.op].value(x.detail, *(values[y.digest] for y in x.arguments))
                values[x.digest] = np.asarray(value)
    return values


def substituted(ordered: Iterable[Expression], given: Mapping[bytes, Any]) -> dict[bytes, Any]:
    """Each as an array or a formula, by its digest, once some variables are replaced."""
    results: dict[bytes, Any] = {}
    with np.errstate(all="ignore"):
        for x in ordered:
            arguments = [results[y.digest] for y in x.arguments]
            is_changed = any(new is not old for new, old in zip(arguments, x.arguments))
            results[x.digest] = (
                applied(x.op, *arguments, detail=x.detail) if is_changed else given.get(x.digest, x)
            )
    return results


FlatStep = tuple[str, list[int], Any]


def flattened(roots: Sequence[Expression]) -> tuple[list[FlatStep], list[int]]:
    """Rows (operation, its arguments' rows, detail), and the roots' rows. A variable is its own detail."""
    ordered = in_order(roots)
    places = {x.digest: i for i, x in enumerate(ordered)}
    rows = [
        (x.op, [places[y.digest] for y in x.arguments], x if x.op == VARIABLE else x.detail) for x in ordered
    ]
    return rows, [places[x.digest] for x in roots]


def restored(rows: Iterable[FlatStep]) -> list[Expression]:
    """Each row's formula. Every operation is checked again, as it was when it was written."""
    built: list[Expression] = []
    for op, places, detail in rows:
        is_leaf = op in (CONSTANT, VARIABLE)
        built.append(
            as_expression(detail if is_leaf else applied(op, *(built[i] for i in places), detail=detail))
        )
    return built


def _last_of(rows: list[FlatStep]) -> Expression:
    return restored(rows)[-1]
