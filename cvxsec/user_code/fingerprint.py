"""One digest of all that a user's function depends on.

That is its code, what it captures, the globals that it reads, and the same of the user's own functions,
classes and modules that those lead to.
"""

import copyreg
import hashlib
import importlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from cvxsec.user_code.pickling import Portable
from cvxsec.user_code.reading import is_own, names_in, reads_outside

# Ten digits of each entry count, since another processor may compute an array with other last bits.
_BITS = 32
# An array of more bytes is hashed as it is, which is several times quicker.
_LARGE_ARRAY = 2**20
_ATOMS = type(None), bool, int, float, complex, str, bytes, range, type(...), type(NotImplemented)
WRAPPERS = staticmethod, classmethod, property, cached_property


def fingerprint(value: Any) -> str | None:
    """None if it cannot be told, as where the code reads a file."""
    return Walk(value).fingerprint


def variables_of(function: FunctionType) -> dict[str, Any]:
    """The globals that it reads, if they are the user's."""
    own = function.__globals__ if is_own(function.__globals__.get("__name__")) else {}
    return {name: own[name] for name in names_in(function.__code__).loaded if name in own}


def attributes_of(kind: type) -> dict[str, Any]:
    """Without those that Python writes into a class itself."""
    return {
        name: x
        for name, x in vars(kind).items()
        if not isinstance(x, MemberDescriptorType | GetSetDescriptorType) and name != "_abc_impl"
        if isinstance(x, (FunctionType, *WRAPPERS)) or not (name.startswith("__") and name.endswith("__"))
    }


def wrapped_by(wrapper: Any) -> list[Any]:
    """The arguments that make one of `WRAPPERS` again."""
    if isinstance(wrapper, property):
        return [wrapper.fget, wrapper.fset, wrapper.fdel]
    return [wrapper.func if isinstance(wrapper, cached_property) else wrapper.__func__]


class Walk:
    """Goes through a value once.

    Attributes:
        functions, classes, methods: the user's, that it has met.
        modules: the user's, each with the attributes that some code names.
        large_arrays: each after the digest of their bytes.
        logs: lists that a function only appends to. They have no bearing on what it returns.
        has_imports: whether a function imports a module of the user's as it runs.
        shared: what cannot be copied, and libraries' modules.
    """

    def __init__(self, value: Any) -> None:
        self.functions, self.classes, self.methods = list[FunctionType](), list[type](), list[MethodType]()
        self.modules, self.large_arrays = dict[ModuleType, dict[str, Any]](), list[tuple[bytes, Any]]()
        self.logs, self.shared, self._uncopied = list[Any](), list[Any](), 0
        self._hash, self._words, self._is_told = hashlib.blake2b(digest_size=12), set[str](), True
        self.has_imports = False
        # The objects are kept, so that no other takes their ids.
        self._seen: dict[int, tuple[int, Any]] = {}
        try:
            self._visit(value)
            while unread := list(self._unread_attributes()):
                for module, name in unread:
                    self.modules[module][name] = own = vars(module)[name]
                    self._visit((name, own))
        except RecursionError:
            self._give_up(value)

    @property
    def fingerprint(self) -> str | None:
        return self._hash.hexdigest() if self._is_told else None

    def has_read(self, value: Any) -> bool:
        return id(value) in self._seen

    def _unread_attributes(self) -> Iterator[tuple[ModuleType, str]]:
        is_any = not self._words.isdisjoint({"getattr", "vars", "__dict__"})
        for module, read in self.modules.items():
            named = (x for x in vars(module) if x in self._words or (is_any and not x.startswith("__")))
            yield from ((module, name) for name in sorted(named) if name not in read)

    def _write(self, *words: Any) -> None:
        self._hash.update(repr(words).encode())

    def _give_up(self, value: Any) -> None:
        self._is_told, self._uncopied = False, self._uncopied + 1
        self.shared.append(value)

    def _visit(self, value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS:
            self._write(value)
        elif kind is tuple:
            self._visit_all(kind, value)
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._visit_new(value, kind)

    def _visit_all(self, kind: type, parts: Any) -> None:
        self._write(kind.__name__, len(parts := list(parts)))
        for part in parts:
            self._visit(part)

    def _visit_new(self, value: Any, kind: type) -> None:
        if kind in (list, dict, MappingProxyType):
            self._visit_all(kind, value if kind is list else value.items())
        elif kind in (set, frozenset):
            self._visit_all(kind, sorted(value, key=repr))
        elif kind is np.ndarray and not value.dtype.hasobject:
            self._visit_array(value)
        elif kind is CodeType:
            counts = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
            names = value.co_names, value.co_varnames, value.co_freevars
            self._visit_all(kind, (value.co_code, value.co_exceptiontable, value.co_consts, *counts, *names))
        elif kind is FunctionType:
            self._visit_function(value)
        elif kind is MethodType:
            self._visit_all(kind, (value.__func__, value.__self__))
            self.methods.append(value)
        elif kind in WRAPPERS:
            self._visit_all(kind, wrapped_by(value))
        elif issubclass(kind, type):
            self._visit_class(value)
        elif issubclass(kind, ModuleType):
            self._write("module", value.__name__)
            if is_own(value.__name__):
                self.modules[value] = {}
            else:
                self.shared.append(value)
        elif kind is Portable:
            self._visit(value.function)
        elif hasattr(kind, "fingerprint"):
            self._is_told &= value.fingerprint is not None
            self._write(value.fingerprint)
        else:
            self._visit_object(value, kind)

    def _visit_array(self, array: Any) -> None:
        self._write(array.shape, str(array.dtype))
        entries = np.ascontiguousarray(array).reshape(-1)
        if array.nbytes > _LARGE_ARRAY:
            self.large_arrays.append((digest := hashlib.blake2b(entries.view(np.uint8).data).digest(), array))
            self._write(digest)
            return
        if array.dtype in (float, complex):
            fractions, exponents = np.frexp(entries.view(float))
            entries = np.ldexp(np.rint(np.ldexp(fractions, _BITS)), exponents - _BITS)
        self._hash.update(entries.tobytes())

    def _visit_library(self, module: Any, name: str) -> None:
        self._is_told &= not reads_outside(name)
        self._write(module, name)

    def _visit_function(self, function: FunctionType) -> None:
        if not is_own(function.__module__) and "<" not in function.__qualname__:
            self._visit_library(function.__module__, function.__qualname__)
            return
        self.functions.append(function)
        names, variables = names_in(function.__code__), variables_of(function)
        if is_own(function.__globals__.get("__name__")):
            self._is_told &= not names.reads_outside
            self._words |= names.words
            for name in names.imports:
                self._visit_import(name)
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            # A cell is empty until its variable is set.
            with suppress(ValueError):
                variables[name] = cell.cell_contents
        for name in names.appended:
            if type(variables.get(name)) is list:
                self.logs.append(variables.pop(name))
        state = function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
        self._visit_all(FunctionType, (*state, *variables.items()))

    def _visit_import(self, name: str) -> None:
        self.has_imports = True
        try:
            module = importlib.import_module(name)
        except Exception:
            module = None
        # What it takes from a package may be a module that is not loaded yet.
        self._is_told &= module is not None and not hasattr(module, "__path__")
        self._visit(module)

    def _visit_class(self, kind: type) -> None:
        if not is_own(kind.__module__):
            self._visit_library(kind.__module__, kind.__qualname__)
            return
        self.classes.append(kind)
        self._visit_all(type, (kind.__bases__, *attributes_of(kind).items()))

    def _visit_object(self, value: Any, kind: type) -> None:
        """By the parts that pickle would take."""
        try:
            reducer = copyreg.dispatch_table.get(kind)
            parts = None if kind is np.memmap else reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            parts = None
        if parts is None:
            self._give_up(value)
        elif isinstance(parts, str):
            # A decorator such as a cache pickles as a name, and hides the user's function.
            self._visit_library(module := getattr(value, "__module__", None), parts)
            self._visit(getattr(value, "__wrapped__", None) if is_own(module) else None)
        else:
            maker, arguments, state, items, pairs = (*parts, None, None, None)[:5]
            if type(state) is dict:
                state = {
                    k: x
                    for k, x in state.items()
                    if not isinstance(getattr(kind, str(k), None), cached_property)
                }
            earlier = self._uncopied
            self._visit_all(kind, (maker, arguments, state, list(items or ()), list(pairs or ())))
            # A copy of a library's object that holds a file could close that file.
            if self._uncopied > earlier and (hasattr(kind, "__del__") or not is_own(kind.__module__)):
                self.shared.append(value)
