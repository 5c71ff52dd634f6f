"""Quantities in words, and the call of a user's function that gives them."""

import inspect
import traceback
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from types import CodeType
from typing import Any

from cvxsec.errors import InvalidInputError
from cvxsec.model.leaves import AmplifiedNoise, Input, Measure, OfVariables, Term, Trace
from cvxsec.model.quantities import Op, Quantity
from cvxsec.model.slots import has_slot
from cvxsec.model.tape import WrongSide
from cvxsec.user_code.pickling import Portable

# A message shows so many levels of an expression, and so many arguments of each.
_SHOWN = 3


def describe(function: Any) -> str:
    """A short name for a callable: its source if it is a lambda on one line."""
    if not inspect.isroutine(function):
        return type(function).__name__ if type(function).__repr__ is object.__repr__ else repr(function)
    if function.__name__ != "<lambda>":
        return str(function.__name__)
    code = function.__code__  # type: ignore[union-attr]
    return _source(code, code.co_filename)


@lru_cache(maxsize=256)
def _source(code: CodeType, file: str) -> str:
    try:
        source = inspect.getsource(code)
    except (OSError, TypeError, SyntaxError):
        return "lambda"
    if source.count("lambda") != 1:
        return "lambda"
    text, depth = "", 0
    for character in source[source.index("lambda") :]:
        depth += (character in "([{") - (character in ")]}")
        if depth < 0 or (depth == 0 and character in ",\n#" and ":" in text):
            break
        text += character
    text = " ".join(text.split())
    return text if len(text) <= 80 else text[:77] + "..."


def in_words(quantity: Quantity, names: Sequence[str], depth: int = _SHOWN) -> str:
    op, detail = quantity.op, quantity.detail
    if op is Op.LEAF:
        return _leaf_in_words(detail, names)
    if not depth:
        return "..."
    own = [in_words(x, names, depth - 1) for x in quantity.arguments[:_SHOWN]]
    more = ["..."] * (len(quantity.arguments) > _SHOWN)
    if op is Op.SUM:
        parts = [{1: "", -1: "-"}.get(factor, f"{factor:g} ") + x for factor, x in zip(detail[0], own)]
        return " + ".join(parts + more + [f"{detail[1]:g}"] * bool(detail[1] or not own)).replace("+ -", "- ")
    if op is Op.MINIMUM and all(x.startswith("-") for x in own):
        return f"-maximum({', '.join([x[1:] for x in own] + more)})"
    name = detail.name if op is Op.CURVE else op
    return f"({own[0]})^{detail:g}" if op is Op.POWER else f"{name}({', '.join(own + more)})"


def _leaf_in_words(leaf: Any, names: Sequence[str]) -> str:
    if isinstance(leaf, Term):
        measure = Measure.DIVERGENCE if leaf.measure is Measure.REVERSED else leaf.measure
        return f"{names[leaf.node]}'s {measure.name.lower()}"
    if isinstance(leaf, Input):
        return f"rates[{leaf.index}]"
    if isinstance(leaf, OfVariables):
        return "a formula"
    if isinstance(leaf, AmplifiedNoise):
        return "the surface's noise"
    return "a trace" if isinstance(leaf, Trace) else "a function of the covariances"


def on_wrong_side(error: WrongSide, names: Sequence[str]) -> str:
    quantity = error.quantity
    where = "it stands on the wrong side" if error.side else "its side cannot be told"
    advice = (
        "For the best of several cases, solve each as a problem of its own."
        if error.side
        else "A factor or a base may have either sign there: for a product of rates, add their logarithms."
    )
    if quantity.op is Op.LEAF:
        return (
            f"{in_words(quantity, names)} is uncertain, so it is taken on its bad side, but {where}. {advice}"
        )
    if quantity.detail is not None:
        return f"{quantity.detail}, but {where}. Turn its sign, or write it with the quantities of s."
    return (
        f"{in_words(quantity, names).lstrip('-')} cannot be taken, since {where}. A minimum may stand only "
        "where more is better, as with a plus sign in a rate, and a maximum where less is, as with a minus "
        f"sign. {advice}"
    )


def call(label: str, function: Callable[..., Any], *arguments: Any, advice: str = "") -> Any:
    """A generator is run to its end."""
    try:
        returned = function(*arguments)
        return list(returned) if inspect.isgenerator(returned) or isinstance(returned, map) else returned
    except InvalidInputError as error:
        raise InvalidInputError(f"{label}: {error}") from error
    except Exception as error:
        modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
        if any(name.startswith("cvxpy") for name in modules):
            advice = "CVXPY's variables and functions do not mix with quantities: write s.of(lambda Q: ...)."
        elif "ufunc" in str(error):
            advice = "Make an array of a list of quantities first, as in np.stack(s.rates)."
        text = f"{label} raised {type(error).__name__}: {str(error).rstrip('.')}. {advice}"
        raise InvalidInputError(text.strip()) from error


@dataclass(frozen=True, eq=False)
class Called:
    """A function with what it said of systems of one shape, so that it need not be called again for those."""

    function: Callable[..., Any] | None  # None if it came from a file
    name: str
    shape: Hashable
    returned: Any

    def __call__(self, system: Any) -> Any:
        if self.shape in system.layout.shapes:
            return self.returned
        if self.function is None:
            raise InvalidInputError(
                "a saved file keeps it only for the same nodes, antennas and signals. State it again."
            )
        return self.function(system)

    @property
    def quantities(self) -> list[Quantity]:
        """What it returned, with an inequality's room in its place."""
        listed = self.returned if isinstance(self.returned, list) else [self.returned]
        return [x if isinstance(x, Quantity) else x.room for x in listed]

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return Called, (self.function and Portable(self.function), self.name, self.shape, self.returned)


@dataclass(frozen=True, eq=False, repr=False)
class OfSystem:
    """Holds a user's function of the system `s`. A problem keeps a copy that knows what it said."""

    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InvalidInputError(
                f"cs.{type(self).__name__} takes a function, as in cs.{type(self).__name__}(lambda s: ...), "
                f"not a {type(self.function).__name__}."
            )

    def called(self, system: Any) -> Any:
        if isinstance(self.function, Called) and self.function.shape in system.layout.shapes:
            return self
        returned = self._checked(call(repr(self), self.function, system))
        called = Called(self.users_function, describe(self.function), None, returned)
        is_by_slot = bool(system.layout.timing.size) and has_slot(called.quantities)
        return type(self)(replace(called, shape=system.layout.shapes[is_by_slot]))

    def _checked(self, returned: Any) -> Any:
        raise NotImplementedError

    @property
    def users_function(self) -> Any:
        return (
            (self.function.function or self.function) if isinstance(self.function, Called) else self.function
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.users_function == other.users_function

    def __hash__(self) -> int:
        return id(self.users_function)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({describe(self.function)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.function if isinstance(self.function, Called) else Portable(self.function),)
