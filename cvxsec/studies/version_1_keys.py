"""Digests of problems and schemes, so that a checkpoint never answers for something else."""

import dis
import hashlib
import pickle
import types
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxsec.problem import Problem

_APPENDERS = {"append", "extend", "add", "write", "put"}


def problem_digest(problem: Problem) -> str:
    """Covers all that the solvers see, with each callable as the arrays that it was read into.

    Stored checkpoints hold these digests, so the recipe is part of their format.
    """
    channel = problem.channel
    parts: list[Any] = [
        *channel.receivers,
        channel.eavesdropper,
        channel.noise,
        channel.eavesdropper_noise,
        problem.weights,
    ]
    parts += [problem.power, repr(problem.order), problem._stated_order is None, problem.known_signal]
    for statement in problem._statements:
        limits = [(x.rows, x.bound, x.signs, bool(x.equality)) for x in statement.limits]
        conic = statement.conic
        parts.append(
            (
                limits,
                statement.ceiling,
                conic and (conic.on_covariances, conic.on_aux, conic.offset, list(map(str, conic.cones))),
            )
        )
    return digest(parts)


def digest(value: Any) -> str:
    """Equal in another process for the same data and code. What cannot be read never matches."""
    return hashlib.blake2b(b"|".join(_tokens(value, set())), digest_size=16).hexdigest()


def _tokens(value: Any, seen: set[int]) -> Iterator[bytes]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
    elif value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value).encode()
    elif isinstance(value, types.ModuleType):
        yield value.__name__.encode()
    elif isinstance(value, Problem):
        yield problem_digest(value).encode()
    elif id(value) in seen:
        yield b"cycle"
    else:
        parts = _parts(value)
        yield f"{type(value).__qualname__}{len(parts)}".encode()
        seen = seen | {id(value)}
        for part in parts:
            yield from _tokens(part, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, Mapping):
        return list(value.items())
    if sp.issparse(value):
        return [value.shape, value.data, value.indices, value.indptr]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        return [value.__module__, value.__qualname__] if _is_installed(value) else _function_parts(value)
    if isinstance(value, type):
        methods = [x for x in vars(value).values() if isinstance(x, types.FunctionType | int | float | str)]
        return [
            value.__qualname__,
            *([] if value.__module__.startswith(("cvxsec.", "builtins")) else methods),
        ]
    if is_dataclass(value) or (callable(value) and getattr(value, "__dict__", None) is not None):
        return [type(value), vars(value)]
    try:
        return [pickle.dumps(value)]
    except Exception:
        return [uuid.uuid4().hex]


def _is_installed(function: types.FunctionType) -> bool:
    in_library = "-packages" in function.__code__.co_filename or str(function.__module__).startswith(
        "cvxsec."
    )
    return in_library and function.__closure__ is None


def _function_parts(function: types.FunctionType) -> list[Any]:
    """Its code, its defaults, and the outside values that it reads."""
    outside = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        try:
            outside[name] = cell.cell_contents
        except ValueError:
            outside.pop(name, None)
    steps = list(_instructions(function.__code__))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME")}
    # A log or a counter that the function itself writes to is no setting, and changes with every call.
    names -= {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    names -= {
        step.argval
        for step, following in pairwise(steps)
        if isinstance(outside.get(str(step.argval)), list | set) and str(following.argval) in _APPENDERS
    }
    read = {name: outside[name] for name in sorted(names) if name in outside}
    # A setting or helper reached through a module, as in config.LIMIT, counts too.
    for step, following in pairwise(steps):
        module = read.get(str(step.argval))
        if isinstance(module, types.ModuleType) and following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            attribute = getattr(module, following.argval, None)
            if isinstance(attribute, types.FunctionType) or not callable(attribute):
                read[f"{step.argval}.{following.argval}"] = attribute
    return [function.__code__, function.__defaults__, function.__kwdefaults__, read]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
