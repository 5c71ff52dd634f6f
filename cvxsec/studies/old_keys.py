"""Other keys under which a release may have stored a checkpoint's row. Their recipes must never change."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.model.objectives import OwnObjective
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.studies import keys


def with_traits(problem: Problem, key: str) -> str:
    """Once a built-in objective had been used, release 37ee927 counted its traits among its arguments."""
    if (objective := problem.objective) is None or isinstance(objective, OwnObjective):
        return key
    return key.replace(keys.problem_key(problem), keys.problem_key(problem, form=objective.traits))


def version_1_key(problem: Problem, scheme: str, options: Options) -> str:
    """For a named scheme."""
    return _problem_key(problem) + _scheme_key(scheme, options)


def _problem_key(problem: Problem) -> str:
    channel = problem.channel
    parts: list[Any] = [*channel.receivers, channel.eavesdropper, channel.noise, channel.eavesdropper_noise]
    parts += [problem.weights, problem.power, repr(problem.order), problem.form.order is None]
    parts += [problem.known_signal]
    for term, stated in zip(problem.form.terms, problem.form.statements):
        statement = term.all_conic if isinstance(term, CallableConstraint) else stated
        limits = [(x.rows, x.bound, x.signs, bool(x.equality)) for x in statement.limits]
        conic = statement.conic
        rows = conic and (conic.on_covariances, conic.on_aux, conic.offset, list(map(str, conic.cones)))
        parts.append((limits, statement.ceiling, rows))
    return _digest(parts)


def _scheme_key(name: str, options: Options) -> str:
    backend = options.backend and (type(options.backend), vars(options.backend))
    return _digest((name, (options.method, backend, options.polish, options.tol, options.max_iter)))[:16]


def _digest(value: Any) -> str:
    return hashlib.blake2b(b"|".join(_tokens(value)), digest_size=16).hexdigest()


def _tokens(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
        return
    if isinstance(value, tuple | list | Mapping):
        parts = list(value.items() if isinstance(value, Mapping) else value)
    elif sp.issparse(value):
        parts = [value.shape, value.data, value.indices, value.indptr]
    elif isinstance(value, type):
        parts = [value.__qualname__]
    else:
        yield repr(value).encode()
        return
    yield f"{type(value).__qualname__}{len(parts)}".encode()
    for part in parts:
        yield from _tokens(part)
