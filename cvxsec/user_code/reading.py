"""What a function's code names, and whose code it is. Libraries are taken not to change."""

import dis
import importlib.util
import re
import sys
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import NamedTuple

# Code with one of these names may read what no copy holds: a file, the environment, or any global.
_OUTSIDE = re.compile(
    r"open|open_\w+|load|load_\w+|loadtxt|loadmat|read|read_\w+|readlines?|imread|mmread|genfromtxt|fromfile"
    r"|memmap|File|environ|getenv|input|eval|exec|globals|modules|import_module|__import__"
)
_LOADS = "LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class Names(NamedTuple):
    """Those of a function's code, with the functions inside it."""

    loaded: tuple[str, ...]  # the globals and captured variables
    appended: frozenset[str]  # those of them on which it only calls `append`
    words: frozenset[str]  # all that could name an attribute
    imports: tuple[str, ...]  # the user's own modules that it imports as it runs
    reads_outside: bool


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> Names:
    uses: dict[str, set[bool]] = {}
    words, imports, is_outside = set[str](), list[str](), False
    for own in _with_inner(code):
        words |= {*own.co_names, *(x for x in own.co_consts if isinstance(x, str))}
        is_outside |= any(map(reads_outside, own.co_names))
        for step, following in pairwise(dis.get_instructions(own)):
            if step.opname in _LOADS:
                is_method = following.opname in ("LOAD_METHOD", "LOAD_ATTR")
                uses.setdefault(step.argval, set()).add(is_method and following.argval == "append")
            imports += [step.argval] if step.opname == "IMPORT_NAME" and is_own(step.argval) else []
    appended = frozenset(name for name, own in uses.items() if own == {True})
    return Names(tuple(uses), appended, frozenset(words), tuple(imports), is_outside)


def reads_outside(name: str) -> bool:
    return _OUTSIDE.fullmatch(name) is not None


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        yield from _with_inner(inner) if isinstance(inner, CodeType) else ()


@lru_cache(maxsize=1024)
def is_own(module: str | None) -> bool:
    """Whether the module of this name is the user's, and no part of Python or of an installed package."""
    package = (module or "").partition(".")[0]
    if package in sys.stdlib_module_names or package == "cvxsec":
        return False
    if package in ("", "__main__"):
        return True
    spec = (
        getattr(sys.modules[package], "__spec__", None)
        if package in sys.modules
        else importlib.util.find_spec(package)
    )
    paths = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return not any(_LIBRARY_FOLDERS & set(Path(path).parts) for path in paths if path)
