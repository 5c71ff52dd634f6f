"""What tells one `ParametricChannel` from another: its function's code, and its values at some points."""

import inspect
from collections.abc import Iterator
from functools import partial
from numbers import Number
from types import CodeType
from typing import Any

import numpy as np

from cvxsec.model.parametric import ParametricChannel
from cvxsec.numerics.linalg import Array

# These points show a change in whatever the code reaches unseen, such as a file or an object's state.
_PROBES = 16
# Without a bound, they stay within this share of the start's size, where the function is surely defined.
_NEAR = 0.1


def probe_points(channel: ParametricChannel) -> Array:
    reach = _NEAR * np.where(channel.start, np.abs(channel.start), 1)
    low, high = np.where(
        np.isfinite(channel.bounds.T), channel.bounds.T, channel.start + np.outer([-1, 1], reach)
    )
    return np.vstack([channel.start, np.random.default_rng(0).uniform(low, high, (_PROBES, len(reach)))])


def code_of(value: Any, seen: tuple[int, ...] = ()) -> Any:
    """The code, and the numbers, arrays and functions of its own module that it names.

    Lists and other objects are left to the probes, since a function may count its calls in them.
    """
    if isinstance(value, np.ndarray | np.generic):
        return (
            np.asarray(value)
            if value.dtype.kind in "biufc" and value.size and np.isfinite(value).all()
            else repr(value)
        )
    if isinstance(value, Number | str):
        return repr(value)
    if id(value) in seen:
        return None
    return [code_of(x, (*seen, id(value))) for x in _parts(value)]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        yield from value
    elif isinstance(value, CodeType):
        yield from (value.co_code.hex(), value.co_consts, value.co_names)
    elif isinstance(value, partial):
        yield from (value.func, value.args, tuple(value.keywords.items()))
    elif isinstance(value, ParametricChannel):
        yield value.function
    elif inspect.isfunction(value):
        own = (value.__globals__.get(name) for name in _names(value.__code__))
        yield from (x for x in own if not callable(x) or getattr(x, "__module__", None) == value.__module__)
        yield from (value.__code__, value.__defaults__, *inspect.getclosurevars(value).nonlocals.values())
    elif inspect.ismethod(value):
        yield value.__func__
    elif callable(value) and not inspect.isclass(value) and inspect.isfunction(call := type(value).__call__):
        yield call


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()
