"""The keys of a checkpoint's rows. Stored checkpoints hold them, so the recipe is part of their format.

A key covers what the user stated, never an eigenvector computed from it. Numbers are rounded, since
another processor may draw the same channel with other last bits.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxsec.algebra.expression import VARIABLE
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.channels.uncertainty import Ball, ByCarrier, Uncertain
from cvxsec.convex.callables.constraint import CallableConstraint
from cvxsec.hardware.movable import MovableChannel
from cvxsec.hardware.parametric import ParametricChannel
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.model.constraints import Constraint
from cvxsec.model.leaves import Epigraph, Gauged, OfVariables, Term, Trace
from cvxsec.model.quantities import Quantity, flattened
from cvxsec.model.slots import slot_of, without_slot
from cvxsec.model.wording import Called
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.studies.spoilt_rows import corrections
from cvxsec.user_code.fingerprint import fingerprint

# Tells these keys from those of release 0.1.0, which are plain hexadecimal.
PREFIX = "v2:"
# Stands in a key for code without a fingerprint. No row is stored under such a key.
UNTOLD = "?"
# Ten digits: far above rounding, and far below any change that a tolerance could show.
_BITS = 32
# Squares modulo a prime follow no pattern that a matrix could share.
_PRIME = 1_000_003
# Weights and noise powers are this short and recur in every row, so their bytes are kept.
_SHORT = 16


def problem_key(problem: Problem, **of_objective: Any) -> str:
    parts: list[Any] = [_channel_bytes(problem.channel)]
    parts += [problem.weights, problem.power, repr(problem.form.order), problem.known_signal]
    parts += [problem.streams, problem.precoding, problem.leakage, problem.artificial_noise]
    parts += [problem.model and problem.form.formula.key]
    # Only where there is one, so that the keys of a weighted sum stay what they were.
    if (objective := problem.objective) is not None:
        parts += [(type(objective).__name__, _said(objective, problem) or _fields(objective) | of_objective)]
    parts += [_fields(problem.blocklength)] if problem.blocklength else []
    parts += (
        [_quantities(problem.form.formula.remainders, problem)]
        if problem.model and problem.form.formula.remainders
        else []
    )
    # Release 39032ce ignored the limit on a surface, so its rows must not be found.
    parts += ["streams are kept"] * (
        isinstance(problem.channel, SurfaceChannel) and problem.streams is not None
    )
    parts += corrections(problem)
    parts += [_fields(problem.hybrid)] if problem.hybrid else []
    parts += [_fields(problem.distortion)] if problem.distortion else []
    parts += [_said(x, problem) or _constraint_parts(x) for x in problem.form.terms]
    return PREFIX + _digest(parts) + _mark(problem.channel)


def _fields(value: Any) -> dict[str, Any]:
    """They are its constructor's arguments, whose names are released."""
    return {x.name: getattr(value, x.name) for x in fields(value)}


def channel_key(channel: AnyChannel) -> str:
    return _digest(_channel_parts(channel)) + _mark(channel)


def _mark(channel: AnyChannel) -> str:
    return UNTOLD * (isinstance(channel, ParametricChannel) and channel.fingerprint is None)


def code_key(code: Any) -> str:
    """Of a scheme, a metric or a backend of the user's own."""
    return fingerprint(code) or UNTOLD


def nodes_key(nodes: Mapping[int, Uncertain]) -> str:
    return _digest(nodes)


class _Encoded(bytes):
    """Parts that are already bytes."""


@lru_cache(maxsize=1)
def _channel_bytes(channel: AnyChannel) -> _Encoded:
    """A draw's grid points follow each other, and mostly share its channel."""
    return _Encoded(b",".join(map(_as_bytes, _channel_parts(channel))))


def _channel_parts(channel: AnyChannel) -> list[Any]:
    if isinstance(channel, SurfaceChannel):
        links = [channel.incident, channel.receivers, channel.eavesdroppers]
        return [
            *_channel_parts(channel.direct),
            *links,
            channel.bits,
            *channel.cascaded_error.items(),
            *channel.listeners.values(),
            *([type(channel.kind).__name__, _fields(channel.kind)] if channel.kind else []),
        ]
    if isinstance(channel, FormulaChannel):
        rows, stated, outputs = channel.flattened()
        # Each number of a constant counts by itself, since later operations may scale them apart.
        steps = [
            (op, own, x if x is None else x.fingerprint if op == VARIABLE else (x.shape, x.ravel()))
            for op, own, x in rows
        ]
        return [*_channel_parts(channel.plain), steps, repr(_places(stated)), [x.row for x in outputs]]
    if isinstance(channel, MovableChannel):
        paths = [list(map(_fields, x.paths)) for x in channel.by_carrier]
        return [*_channel_parts(channel.plain), paths, channel.region, channel.spacing]
    if isinstance(channel, ParametricChannel):
        return [*_channel_parts(channel.plain), channel.fingerprint]
    parts: list[Any] = [channel.receivers, channel.eavesdroppers, channel.noise, channel.eavesdropper_noise]
    parts += [dict(channel.added_noise)] * bool(channel.added_noise)
    parts += [("durations", channel.durations)] * (channel.durations is not None)
    return parts + [channel.listeners, channel.listener_noise] * bool(channel.listeners)


def _places(tree: Any) -> Any:
    """Where the formulas stand among a channel's arguments. Its numbers are in its plain channel too."""
    tree = tree.nodes if isinstance(tree, ByCarrier) else tree
    if isinstance(tree, list | tuple | dict):
        return [_places(x) for x in (tree.values() if isinstance(tree, dict) else tree)]
    return getattr(getattr(tree, "centre", tree), "row", None)


def scheme_key(name: str, options: Options) -> str:
    backend = options.backend and (type(options.backend).__qualname__, _plain(vars(options.backend)))
    limits = [options.tol, options.max_iter, options.starts, options.seed]
    return _digest([name, options.method, backend, options.polish, *limits])[:16]


def _plain(settings: Any) -> Any:
    """Without the objects, whose text may hold an address."""
    if isinstance(settings, Mapping):
        return {name: _plain(value) for name, value in settings.items()}
    return settings if isinstance(settings, str | int | float) else None


def _constraint_parts(constraint: Constraint) -> Any:
    if not isinstance(constraint, CallableConstraint):
        arguments = [getattr(constraint, name) for name in constraint.arguments]
        return type(constraint).__name__, [*arguments, *constraint.keywords.items()]
    return constraint.numbers


def _said(term: Any, problem: Problem) -> Any:
    """What a user's function of the system returned; None for anything else."""
    called = getattr(term, "function", None)
    return _quantities(called.quantities, problem) if isinstance(called, Called) else None


def _quantities(roots: Sequence[Quantity], problem: Problem) -> Any:
    outputs = {x.digest: i for i, x in enumerate(getattr(problem.channel, "outputs", ()))}

    def known_by(detail: Any) -> Any:
        if (slot := slot_of(detail)) is not None:
            return known_by(without_slot(detail)), slot
        if isinstance(detail, Term):
            return (
                int(detail.measure),
                detail.node,
                detail.wanted and sorted(detail.wanted),
                sorted(detail.interference),
            )
        if isinstance(detail, OfVariables):
            return "output", outputs[detail.formula.digest]
        if isinstance(detail, Epigraph):
            return detail.function and detail.function.epigraph.numbers
        if isinstance(detail, Trace | Gauged):
            # Their arrays hold eigenvectors, so their value at one point stands for them.
            shape = (
                1,
                problem.form.transmitter.signals,
                problem.channel.n_transmit,
                2 * problem.channel.n_transmit,
            )
            probe = np.cos(np.arange(np.prod(shape)) ** 2 % _PRIME).reshape(shape).view(complex)
            centre = getattr(getattr(detail, "limit", None), "centre", None)
            return detail.value(probe).item(), centre
        return None if isinstance(detail, str) else detail

    rows, places = flattened(roots)
    return [(op, arguments, known_by(detail)) for op, arguments, detail, *_ in rows], places


def _digest(value: Any) -> str:
    return hashlib.blake2b(_as_bytes(value), digest_size=16).hexdigest()


def _as_bytes(value: Any) -> bytes:
    if value is None or isinstance(value, (str, int)):
        return repr(value).encode()
    if isinstance(value, float):
        return f"{value:.9e}".encode()
    if isinstance(value, (tuple, list)):
        return b"[" + b",".join(map(_as_bytes, value)) + b"]"
    if isinstance(value, np.ndarray):
        is_short = value.ndim == 1 and len(value) <= _SHORT
        return _list_bytes(tuple(value.tolist())) if is_short else _array_bytes(value)
    if isinstance(value, _Encoded):
        return value
    if isinstance(value, Mapping):
        return _as_bytes(list(value.items()))
    if isinstance(value, Uncertain):
        parts = _fields(value)
        parts |= {} if (mixing := getattr(value, "mixing", None)) is None else {"_mixing": mixing}
        if isinstance(value, Ball) and value.correlation is None:
            del parts["correlation"]
        return _as_bytes([type(value).__name__, sorted(parts.items())])
    if sp.issparse(value):
        entries = sp.coo_array(value)
        entries.sum_duplicates()
        rounded = _rounded(entries.data, abs(value).max(axis=1).toarray()[entries.row] if entries.nnz else 0)
        table = np.column_stack([entries.row, entries.col, rounded])[rounded != 0]
        return repr(value.shape).encode() + table.astype("<f8").tobytes()
    return repr(value).encode()


def _array_bytes(value: Array) -> bytes:
    reals = np.ascontiguousarray(value, complex).view(float)
    sizes = np.abs(reals).max(axis=-1, keepdims=True) if value.ndim > 1 else reals
    return repr(value.shape).encode() + _rounded(reals, sizes).astype("<f8").tobytes()


@lru_cache
def _list_bytes(numbers: tuple[complex, ...]) -> bytes:
    return _array_bytes(np.array(numbers))


def _rounded(values: Array, sizes: Any) -> Array:
    """To `_BITS` bits of the given sizes. A matrix's entry takes its row's, since a 0 may be noise."""
    # The factor keeps a size of 1, with or without its last bit, away from a change of exponent.
    shift = _BITS - np.frexp(1.2345 * sizes)[1]
    return np.asarray(np.ldexp(np.rint(np.ldexp(values, shift)), -shift) + 0.0)
