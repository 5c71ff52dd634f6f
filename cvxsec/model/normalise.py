"""The one normalisation: from the user's numbering and units to an `Instance`, and the way back."""

from dataclasses import dataclass, field

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model import coordinates
from cvxsec.model.equilibration import Scaling, equilibrate
from cvxsec.model.feasible_set import FeasibleSet
from cvxsec.model.instance import Instance, is_descending, unit_ball
from cvxsec.model.linalg import Array, adjoint, energy, gram, outer, pack, psd_factor, triangular_root, unpack
from cvxsec.model.restrictions import Ceiling, ConicSet, Limits
from cvxsec.model.statement import ConicRows, Duals, Statement, TraceLimit

_MAX_SNR = 1e16
# A row that the basis shrinks further than this is rounding, and must not be scaled back up.
_LEAST_REACH = 1e-14


class UnboundedByLimits(Exception):
    """The scalar limits and ceilings do not bound the power, so a `trace_cap` is needed."""


@dataclass(frozen=True, eq=False)
class Stated:
    """A problem as arrays, in the user's numbering and units. A known signal is the last block."""

    gains: Array  # (blocks + 1, m, n_t) at unit noise, G last
    weights: Array  # (blocks,)
    order: tuple[int, ...]  # of the blocks
    power: float | None
    statements: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Frame:
    """How an instance maps back: Q[blocks[k]] = basis X_k basis^H."""

    stated: Stated
    basis: Array
    blocks: list[int]
    weight_scale: float
    # For each statement: its limits' places among the multipliers (-1 if left out) and divisors.
    places: list[tuple[Array, Array]] = field(default_factory=list)
    scalings: list[Scaling] = field(default_factory=list)

    def to_user(self, factors: Array) -> Array:
        """Factors (K, n, r) as (blocks, n_t, r)."""
        mapped = self.basis @ factors
        result = np.zeros((len(self.stated.weights), *mapped.shape[1:]), mapped.dtype)
        result[self.blocks] = mapped
        return result

    def to_instance(self, covariances: Array, instance: Instance) -> Array:
        """Covariances (blocks, n_t, n_t) as factors (1, K, n, n)."""
        inverse = np.linalg.pinv(self.basis)
        mapped = inverse @ covariances[self.blocks] @ adjoint(inverse)
        mapped = mapped.astype(complex) if np.iscomplexobj(instance.gains) else mapped.real
        return instance.feasible.confine(psd_factor(mapped)[None])

    def power_price(self, multiplier: float) -> float:
        """In the user's units. Like a null, a power limit that closes directions has no finite price."""
        power = self.stated.power
        if power is None:
            return 0.0
        if power == 0 or any(map(self._exhausting, self.stated.statements)):
            return np.inf
        return max(multiplier, 0.0) * self.weight_scale / power

    def _exhausting(self, statement: Statement) -> list[int]:
        return [
            i for i, x in enumerate(statement.limits) if coordinates.exhausting_floor(x, self.stated.power)
        ]

    def duals(self, feasible: FeasibleSet, multipliers: Array, aux: Array) -> list[Duals]:
        """Each statement's multipliers and auxiliary values, in the user's units."""
        multipliers = multipliers * self.weight_scale
        parts, scalings, found = iter(feasible.parts[1:]), iter(self.scalings), []
        for statement, (places, divisors) in zip(self.stated.statements, self.places):
            idle = [np.inf if limit.is_null else 0.0 for limit in statement.limits]
            limits = np.where(places >= 0, multipliers[places] / divisors, idle)
            limits[self._exhausting(statement)] = np.inf
            ceiling = conic = own_aux = aux_sizes = None
            if statement.ceiling is not None:
                whitener = coordinates.ceiling_whitener(statement.ceiling)
                price = unpack(multipliers[next(parts)[1]]) if len(whitener) else np.zeros((0, 0))
                ceiling = np.real_if_close(adjoint(whitener) @ price @ whitener, tol=1e-300)
            if statement.conic is not None:
                (_, rows, columns), scaling = next(parts), next(scalings)
                conic, own_aux = scaling.original_multipliers(multipliers[rows]), scaling.aux * aux[columns]
                aux_sizes = scaling.aux
            found.append(Duals(limits, ceiling, conic, own_aux, aux_sizes))
        return found


def normalise(
    stated: Stated, trace_cap: float = np.inf, *, whole: bool = False, reduce: bool = True
) -> tuple[Instance, Frame]:
    """Give a batch of one instance. `trace_cap` is a known bound on the power, besides the limits.

    `whole` keeps every block and complex numbers. Without `reduce`, only nulls remove directions.
    """
    if stated.statements or not stated.power or whole:
        return _normalise_constrained(stated, trace_cap, whole, reduce)
    weights = stated.weights.tolist()
    blocks = [k for k in stated.order if weights[k] > 0]
    antennas = stated.gains.shape[-1]
    space = coordinates.heard_space(stated.gains[[*blocks, -1]].reshape(-1, antennas))
    basis = np.sqrt(stated.power) * (np.eye(antennas) if space is None else space)
    frame = Frame(stated, basis, blocks, max(weights))
    real = is_descending([weights[k] for k in blocks]) and not np.iscomplexobj(stated.gains)
    return _instance(frame, unit_ball(basis.shape[1]), real), frame


def _instance(frame: Frame, feasible: FeasibleSet, real: bool) -> Instance:
    gains = frame.stated.gains[[*frame.blocks, -1]] @ frame.basis
    if not np.abs(gains).max() < _MAX_SNR**0.5:
        raise InvalidInputError(
            "power x gain^2 / noise exceeds 160 dB, which double precision cannot resolve. Check the units "
            "of power and noise: both are linear, so use cs.db(x) or cs.dbm(x)."
        )
    if frame.stated.statements:
        # What a null leaves of a row that it closes is rounding, and no channel.
        whole = energy(frame.stated.gains[[*frame.blocks, -1]], 1) * energy(frame.basis)
        gains = gains * (energy(gains, 1) > 1e-29 * whole)[..., None]
    if gains.shape[1] > gains.shape[2]:
        gains = triangular_root(gains)
    weights = frame.stated.weights[frame.blocks] / frame.weight_scale
    return Instance((gains if real else gains.astype(complex, copy=False))[None], weights[None], feasible)


def _normalise_constrained(
    stated: Stated, trace_cap: float, whole: bool, reduce: bool
) -> tuple[Instance, Frame]:
    statements, antennas = stated.statements, stated.gains.shape[-1]
    limits = [limit for statement in statements for limit in statement.limits]
    nulls = coordinates.null_rows(statements, stated.power, antennas, len(stated.weights))
    has_conic = any(statement.conic is not None for statement in statements)
    upper_only = not has_conic and all(x.is_null or (x.caps_power and not x.equality) for x in limits)
    on_total = all(statement.on_total(antennas) for statement in statements)
    blocks = [k for k in stated.order if whole or stated.weights[k] > 0 or not (upper_only and on_total)]

    space = None
    if reduce and not (has_conic or any(statement.ceiling is not None for statement in statements)):
        heard = [
            stated.gains[[*blocks, -1]].reshape(-1, antennas),
            *(x.rows for x in limits if x.rows is not None),
        ]
        space = coordinates.heard_space(np.vstack(heard))
    basis = np.eye(antennas) if space is None else space
    open_spaces = {k: coordinates.open_space(nulls[k], basis) for k in blocks}
    live = [k for k in blocks if open_spaces[k].size]
    if live and any(len(nulls[k]) for k in live):
        basis = basis @ coordinates.split_space(adjoint(np.hstack([open_spaces[k] for k in live])))[0]
    by_block = any(open_spaces[k].shape[1] < basis.shape[1] for k in (blocks if whole else live))
    if not live:
        # Only Q = 0 is left. A zero basis says so without a special case in any method.
        basis, by_block = np.zeros((antennas, 1)), False
    else:
        stretched = coordinates.stretch(statements, min(stated.power or np.inf, trace_cap), basis, live)
        if stretched is None:
            raise UnboundedByLimits
        basis, blocks = stretched, blocks if whole else live
    frame = Frame(stated, basis, blocks, float(stated.weights[blocks].max()) or 1.0)

    arrays = [
        stated.gains,
        basis,
        *(x.rows for x in limits),
        *(statement.ceiling for statement in statements),
    ]
    # Conjugating a real problem changes nothing, but only the best order is known to have a real optimum.
    real = upper_only and on_total and is_descending(stated.weights[blocks].tolist()) and not whole
    real = real and not any(np.iscomplexobj(array) for array in arrays if array is not None)
    dtype = float if real else complex
    allowed = None
    if by_block and any(len(nulls[k]) for k in blocks):
        allowed = np.array([outer(coordinates.open_space(nulls[k], basis)) for k in blocks], dtype)
    others: list[Ceiling | ConicSet] = []
    for statement in statements:
        if statement.ceiling is not None and len(whitener := coordinates.ceiling_whitener(statement.ceiling)):
            others.append(Ceiling((whitener @ basis).astype(dtype)))
        if statement.conic is not None:
            others.append(_conic_set(statement.conic, frame, bool(statement.implied_caps)))
    scalar_limits = _limits(frame, dtype)
    power_alone = scalar_limits.size == 1 and not others and allowed is None
    if power_alone and np.allclose(gram(scalar_limits.rows[0]), np.eye(basis.shape[1]), rtol=0, atol=1e-13):
        return _instance(frame, unit_ball(basis.shape[1]), real), frame
    feasible = FeasibleSet(scalar_limits, tuple(others), allowed, has_power=bool(stated.power and live))
    return _instance(frame, feasible, real), frame


def _limits(frame: Frame, dtype: type) -> Limits:
    """The power limit, then every scalar limit that can bind, each divided by its own size."""
    basis, power = frame.basis, frame.stated.power
    trace_rows = triangular_root(basis)
    first = trace_rows / np.sqrt(power) if power and basis.any() else np.eye(len(trace_rows)) / np.sqrt(2)
    rows, signs, bounds, equality = [first], [np.ones((len(first), len(frame.blocks)))], [1.0], [False]
    for statement in frame.stated.statements:
        places, divisors = np.full(len(statement.limits), -1), np.ones(len(statement.limits))
        for index, limit in enumerate(statement.limits):
            own_rows = trace_rows if limit.rows is None else limit.rows @ basis
            own_signs = np.broadcast_to(limit.signs, (len(own_rows), len(frame.stated.weights)))[
                :, frame.blocks
            ]
            if limit.is_null or (not limit.equality and limit.bound >= 0 and own_signs.max() <= 0):
                continue
            places[index], divisors[index] = len(bounds), abs(limit.bound) or _reach(limit, basis)
            rows.append(own_rows / np.sqrt(divisors[index]))
            signs.append(own_signs)
            bounds.append(np.sign(limit.bound))
            equality.append(limit.equality)
        frame.places.append((places, divisors))
    all_signs = np.vstack(signs)
    if (all_signs == all_signs[:, :1]).all():
        all_signs = all_signs[:, :1]
    owners = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    return Limits(
        np.vstack(rows).astype(dtype)[None], all_signs[None], np.array([bounds]), owners, np.array(equality)
    )


def _reach(limit: TraceLimit, basis: Array) -> float:
    """The size of a limit whose bound is zero: what its rows can receive."""
    gains = 1.0 if limit.rows is None else energy(limit.rows, 1)[:, None]
    return float(np.max(np.abs(limit.signs) * gains) * np.linalg.norm(basis, 2) ** 2) or 1.0


def _conic_set(conic: ConicRows, frame: Frame, is_tight: bool) -> ConicSet:
    basis = frame.basis
    power, reaches = float(np.linalg.norm(basis, 2) ** 2) or 1.0, None
    if is_tight:
        # The basis has shrunk the directions that these rows hear, so their size is no longer the power's.
        matrices = unpack(conic.on_covariances.toarray().reshape(len(conic.offset), -1, len(basis) ** 2))
        reaches = np.sqrt(energy(adjoint(basis) @ matrices @ basis, 3))
        reaches = np.maximum(reaches, _LEAST_REACH * power * np.sqrt(energy(matrices, 3)))
    scaling = equilibrate(conic, power, reaches)
    frame.scalings.append(scaling)
    packed = scaling.apply(conic.on_covariances).toarray().reshape(len(conic.offset), -1, len(basis) ** 2)
    if packed.shape[1] > 1:
        packed = packed[:, frame.blocks]
    on_covariances = pack(adjoint(basis) @ unpack(packed) @ basis)
    # Rounding in the basis would make every row dense for the conic solver.
    on_covariances[
        np.abs(on_covariances) < 1e-15 * np.abs(on_covariances).max(axis=(1, 2), keepdims=True)
    ] = 0
    on_aux = scaling.apply(conic.on_aux).toarray() * scaling.aux
    return ConicSet(on_covariances, on_aux, scaling.apply(conic.offset), conic.cones)
