"""Verifies, on all transmit directions, that a bound on an instance is one on the stated problem.

Split any design into what the instance can hold and what it has lost. If no node hears the lost part, and it
helps no limit and no goal, then the rest is as good a design. So every bound and every proof of infeasibility
carries over. All that is asked of the lost part is linear in it, so random vectors stand for all.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cvxsec.channels.uncertainty import gaussian
from cvxsec.form.form import Form
from cvxsec.model.leaves import Gauged, Trace
from cvxsec.model.statement import ConicRows, CurvedLimit, TraceLimit
from cvxsec.numerics.linalg import Array, adjoint, energy, outer, split_space
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.coordinates import exhausting_floor

# A probe has a power of about 2 in each direction. Less than this in all is a stretched basis's rounding.
_LEAST_LOST = 1e-6
# A row hears nothing if it gets less than this share of the amplitude that it could.
_UNHEARD = 1e-8
# A conic row this far below those that its cone weighs it against is measured against them.
_BELOW_PEERS = 1e-7


def loses_nothing(frame: Frame) -> bool:
    form, basis, signals = frame.form, frame.basis, frame.selection.signals
    if not form.statements and basis.nulls is None:
        # Nothing tells the signals apart, and only a graph's traces could gain from any.
        probes = _probes(form.transmitter.antennas)
        kept = probes if basis.turns is None else basis.turns @ (adjoint(basis.turns) @ probes)
        return all(
            _is_spare(frame, k, kept, probes - kept)
            for k in (signals if form.graph.on_covariances else signals[:1])
        )
    allowed = frame.constraints.feasible.allowed
    allowed = basis.allowed(signals, complex) if allowed is not None and allowed.ndim > 3 else allowed
    inverse = np.linalg.pinv(basis.matrix, 0) if basis.matrix.any() else basis.matrix.T
    for k, probes in enumerate(_open_probes(form)):
        own = inverse @ probes * (k in signals)
        kept = basis.matrix @ (
            own if allowed is None or k not in signals else allowed[signals.index(k)] @ own
        )
        if not _is_spare(frame, k, kept, probes - kept):
            return False
    return True


@lru_cache(maxsize=16)
def _probes(antennas: int) -> Array:
    return gaussian(np.random.default_rng(antennas), (antennas, 2))


def _open_probes(form: Form) -> Iterator[Array]:
    """For each signal, random vectors that keep to its nulls."""
    antennas, signals = form.transmitter.antennas, form.transmitter.signals
    nulls = [x for own in form.statements for x in own.limits + own.implied_nulls if x.is_null]
    nulls += [null for x in form.trace_limits if (null := exhausting_floor(x, form.power))]
    rows = [x.matrix_rows(antennas) for x in nulls]
    binds = [np.broadcast_to(x.signs != 0, (len(own), signals)) for x, own in zip(nulls, rows)]
    closed, by_signal = (
        np.vstack([np.zeros((0, antennas)), *rows]),
        np.vstack([np.zeros((0, signals), bool), *binds]),
    )
    probes, found = _probes(antennas), dict[bytes, Array]()
    for k, own in enumerate(by_signal.T):
        if own.tobytes() not in found:
            span = split_space(closed[own])[0]
            found[own.tobytes()] = probes - span @ (adjoint(span) @ probes)
        yield found[own.tobytes()] * (form.power != 0 and k not in form.silent)


def _is_spare(frame: Frame, signal: int, kept: Array, lost: Array) -> bool:
    """Whether a signal can do without these directions."""
    if (energy(lost) < _LEAST_LOST).all():
        return True
    form, is_dropped = frame.form, signal not in frame.selection.signals
    # That a known signal, or a receiver of weight 0, adds nothing to the rates is a property of the model.
    if (not is_dropped or signal in frame.basis.closed) and not form.has_hardware:
        nodes = frame.selection.nodes + [signal] * (is_dropped and signal < form.receivers)
        is_distorted = form.self_noise is not None and form.self_noise.transmit > 0 and kept.any()
        if form.uncertain or is_distorted or _hears(form.gains[:, nodes], lost):
            return False
    for limit in _limits(form):
        # Only the whole power, or a whole signal, falls apart into the two parts.
        if limit.rows is None or not kept.any():
            if not _only_costs(limit, signal) and (limit.rows is None or _hears(limit.rows, lost)):
                return False
        elif _hears(limit.rows, lost):
            return False
    return not any(
        (x.ceiling is not None and kept.any())
        or (x.conic is not None and _moves(x.conic, signal, kept, lost))
        for x in (own.inner for own in form.statements)
    )


def _limits(form: Form) -> Iterator[TraceLimit | CurvedLimit]:
    """With a limit for each of a graph's functions of the covariances, on the side on which it is taken."""
    yield from (x for own in form.statements for x in own.inner.limits if not x.is_null)
    yield from (x for own in form.statements for x in own.inner.curved)
    for place, leaf in form.graph.on_covariances.items():
        side = form.graph.tape.steps[place].side
        if isinstance(leaf, Trace):
            yield TraceLimit(leaf.rows, 1.0, (-side or 1) * leaf.signs, equality=side == 0)
        elif isinstance(leaf, Gauged):
            yield leaf.limit if side < 0 else TraceLimit(leaf.limit.rows, 1.0, equality=True)


def _only_costs(limit: TraceLimit | CurvedLimit, signal: int) -> bool:
    if isinstance(limit, CurvedLimit):
        return limit.is_upper_limit
    signs = limit.signs[:, signal % limit.signs.shape[1]]
    return not signs.any() or bool(signs.min() >= 0 and not limit.equality)


def _hears(rows: Array, lost: Array) -> bool:
    return bool((energy(rows @ lost, 1) > _UNHEARD**2 * energy(rows, 1) * energy(lost)[..., None]).any())


def _moves(conic: ConicRows, signal: int, kept: Array, lost: Array) -> bool:
    change = np.zeros((conic.on_covariances.shape[1] // len(lost) ** 2, len(lost), len(lost)), complex)
    change[signal % len(change)] = outer(kept + lost) - outer(kept)
    sizes = np.sqrt(conic.on_covariances.power(2).sum(axis=1))
    sizes = np.maximum(sizes, _BELOW_PEERS * conic.cones.peer_sizes(sizes)) * np.sqrt(energy(change, 3))
    return bool((np.abs(conic.on_covariances @ conic.packed(change)) > _UNHEARD * sizes).any())
