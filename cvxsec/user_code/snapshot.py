"""A copy of a user's function that later changes to its data do not reach."""

import copy
import weakref
from abc import ABCMeta
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType, MethodType, SimpleNamespace
from typing import Any, NamedTuple

from cvxsec.user_code.fingerprint import WRAPPERS, Walk, attributes_of, variables_of, wrapped_by
from cvxsec.user_code.reading import is_own

# The rows of a sweep may all read one large table, and then share one copy of it.
_LARGE_COPIES: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()


class Snapshot(NamedTuple):
    function: Callable[..., Any]
    fingerprint: str | None  # None if it still reads something that may change


def snapshot(function: Callable[..., Any]) -> Snapshot:
    copier = _Copier(walk := Walk(function))
    return Snapshot(copier.copied(function), walk.fingerprint if copier.is_whole else None)


class _Copier:
    """`copy.deepcopy` shares functions, classes and modules. So empty copies of those go into its memo, and
    are filled afterwards, which lets them refer to one another."""

    def __init__(self, walk: Walk) -> None:
        self.is_whole = not walk.has_imports
        self._globals, self._cells = dict[int, dict[str, Any]](), dict[int, CellType]()
        logs = [x for x in walk.logs if not walk.has_read(x)]
        self._memo: dict[int, Any] = {id(x): x for x in (*walk.shared, *logs)}
        for digest, array in walk.large_arrays:
            key = digest, array.shape, array.dtype
            known = _LARGE_COPIES.get(key)
            # A function may have written into the earlier copy.
            is_same = known is not None and known.tobytes() == array.tobytes()
            self._memo[id(array)] = _LARGE_COPIES[key] = known if is_same else array.copy("K")
        self._memo |= {id(x): self._empty_function(x) for x in walk.functions}
        self._memo |= {id(x): SimpleNamespace() for x in walk.modules}
        # A base has a shorter line of ancestors than any class that is derived from it.
        for kind in (classes := sorted(walk.classes, key=lambda x: len(x.__mro__))):
            self._memo[id(kind)] = self._empty_class(kind)
        for kind in (x for x in classes if self._memo[id(x)] is not x):
            for name, value in attributes_of(kind).items():
                self._set_attribute(self._memo[id(kind)], name, value)
        # An object's own code may run while it is copied, and needs its globals by then.
        for only_code in True, False:
            for function in walk.functions:
                self._fill(function, only_code=only_code)
            for method in walk.methods if only_code else ():
                self._memo[id(method)] = MethodType(
                    self.copied(method.__func__), self.copied(method.__self__)
                )
        for module, attributes in walk.modules.items():
            vars(self._memo[id(module)]).update({name: self.copied(x) for name, x in attributes.items()})

    def copied(self, value: Any) -> Any:
        before = set(self._memo)
        try:
            return copy.deepcopy(value, self._memo)
        except Exception:
            for half_made in set(self._memo) - before - {id(self._memo)}:
                del self._memo[half_made]
            self.is_whole = False
            return value

    def _empty_function(self, function: FunctionType) -> FunctionType:
        own = function.__globals__
        if is_own(own.get("__name__")):
            about: dict[str, Any] = {
                name: own[name]
                for name in ("__name__", "__package__", "__file__", "__builtins__")
                if name in own
            }
            own = self._globals.setdefault(id(own), about)
        cells = tuple(self._cells.setdefault(id(x), CellType()) for x in function.__closure__ or ())
        empty = FunctionType(function.__code__, own, function.__name__, None, cells)
        empty.__qualname__, empty.__module__ = function.__qualname__, function.__module__
        return empty

    def _fill(self, function: FunctionType, *, only_code: bool) -> None:
        own = self._memo[id(function)]

        def taken(value: Any) -> Any:
            return self._memo.get(id(value), value) if only_code else self.copied(value)

        own.__globals__.update({name: taken(x) for name, x in variables_of(function).items()})
        for cell, given in zip(own.__closure__ or (), function.__closure__ or ()):
            with suppress(ValueError):
                cell.cell_contents = taken(given.cell_contents)
        own.__defaults__, own.__kwdefaults__ = taken(function.__defaults__), taken(function.__kwdefaults__)
        vars(own).update(taken(vars(function)))

    def _empty_class(self, kind: type) -> type:
        """The class itself if others must know it, as an exception, or if a metaclass has made it."""
        if issubclass(kind, BaseException) or type(kind) not in (type, ABCMeta):
            return kind
        about = {name: x for name, x in vars(kind).items() if name.startswith("__") and name.endswith("__")}
        kept = about.keys() - attributes_of(kind).keys() - {"__dict__", "__weakref__", "__abstractmethods__"}
        try:
            bases = tuple(self._memo.get(id(x), x) for x in kind.__bases__)
            return type(kind)(kind.__name__, bases, {name: about[name] for name in kept})  # type: ignore[misc]
        except Exception:
            self.is_whole = False
            return kind

    def _set_attribute(self, kind: type, name: str, value: Any) -> None:
        if type(value) in WRAPPERS:
            value = type(value)(*map(self.copied, wrapped_by(value)))
            getattr(value, "__set_name__", lambda *_: None)(kind, name)
        else:
            value = self.copied(value)
        setattr(kind, name, value)
