"""The third step: each constraint in the basis, divided by its own size. The way back gives its prices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxsec.form.form import Form
from cvxsec.frozen import changed
from cvxsec.model.statement import ConicRows, CurvedLimit, Duals, Statement, TraceLimit, summed
from cvxsec.numerics.linalg import Array, adjoint, energy, gram, outer, pack, triangular_root, unpack
from cvxsec.presolve import coordinates
from cvxsec.presolve.basis import Basis
from cvxsec.presolve.curved import Curved
from cvxsec.presolve.equilibration import Scaling, equilibrate
from cvxsec.presolve.feasible_set import FeasibleSet, Point, unit_ball
from cvxsec.presolve.graph import needs_rank
from cvxsec.presolve.in_slots import InSlots
from cvxsec.presolve.restrictions import Ceiling, ConicSet, Limits, Restriction

# A row that the basis shrinks further than this is rounding, and must not be scaled back up.
_LEAST_REACH = 1e-14
# Entries this far below their row's largest are the basis's rounding, and would make the row dense.
_NEGLIGIBLE_ENTRY = 1e-15
# A power limit this near to tr(X) <= 1 is that limit.
_UNIT_BALL = 1e-13
# Where a constraint forces power out, every start has at least so many columns.
_FEW_COLUMNS = 3
# A scaled multiplier below this share of the largest is what a local solve leaves of 0.
_LEAST_PRICE = 1e-6


@dataclass(frozen=True, eq=False)
class ScaledConstraints:
    feasible: FeasibleSet
    # For each statement: its limits' places among the multipliers (-1 if left out), and their divisors.
    places: tuple[tuple[Array, Array], ...] = ()
    scalings: tuple[Scaling, ...] = ()  # for each statement that has conic rows
    in_slots: tuple[tuple[Form, "ScaledConstraints"], ...] = ()  # for each that holds in slots: one slot's

    @classmethod
    def of(cls, form: Form, signals: list[int], basis: Basis, dtype: type) -> "ScaledConstraints":
        matrix, allowed = basis.matrix, basis.allowed_by_carrier(form, signals, dtype)
        fills = needs_rank(form.graph)
        if form.power and not (form.statements or fills) and allowed is None:
            return cls(unit_ball(matrix.shape[1]))
        others: list[Restriction] = []
        scalings, in_slots = [], []
        for limit_of_form, statement in zip(form.convex, form.statements):
            if statement.each is not None:
                alone = changed(form, limits=(limit_of_form._replace(statement=statement.inner),), power=None)
                in_slots.append((alone, own := cls.of(alone, signals, basis, dtype)))
                fills |= own.feasible.needs_rank
                others += [InSlots((_without_budget(own.feasible),), statement.each.shares)] * (
                    own.feasible.size > 1
                )
            if statement.ceiling is not None and len(root := coordinates.ceiling_whitener(statement.ceiling)):
                others.append(Ceiling((root @ matrix).astype(dtype)))
            if statement.conic is not None:
                scalings.append(_scaling(statement.conic, matrix, is_tight=bool(statement.implied_caps)))
                others.append(_conic_set(statement.conic, scalings[-1], signals, matrix))
            others += [curved_in(limit, limit.unit, signals, matrix, dtype) for limit in statement.curved]
        limits, places = _limits(form, signals, matrix, dtype)
        feasible = FeasibleSet(limits, tuple(others), allowed, has_power=bool(form.power and matrix.any()))
        if fills or _needs_rank(feasible, len(signals), form.n_carriers or 1):
            feasible = replace(feasible, needs_rank=True)
        power_alone = limits.size == 1 and not (others or fills) and allowed is None
        if power_alone and np.abs(gram(limits.rows[0]) - np.eye(matrix.shape[1])).max() <= _UNIT_BALL:
            feasible = unit_ball(matrix.shape[1])
        return cls(feasible, places, tuple(scalings), tuple(in_slots))

    def invert(self, form: Form, multipliers: Array, aux: Array) -> list[Duals]:
        """Each statement's multipliers and auxiliary values, in the user's units of power."""
        parts, scalings, found = iter(self.feasible.parts[1:]), iter(self.scalings), []
        in_slots = iter(self.in_slots)
        for statement, (places, divisors) in zip(form.statements, self.places):
            if statement.each is not None:
                (alone, own), count = next(in_slots), len(statement.each.slots)
                vectors = [np.zeros((count, 1)), np.zeros((count, 0))]
                if own.feasible.size > 1:
                    _, rows, columns = next(parts)
                    vectors = [x.reshape(count, x.size // count) for x in (multipliers[rows], aux[columns])]
                found.append(Duals(np.zeros(0), each=tuple(own.invert(alone, *x)[0] for x in zip(*vectors))))
                continue
            idle = [np.inf if limit.is_null else 0.0 for limit in statement.limits]
            limits = np.where(places >= 0, multipliers[places] / divisors, idle)
            limits[_exhausting(statement, form.power)] = np.inf
            ceiling = conic = own_aux = aux_sizes = None
            if statement.ceiling is not None:
                whitener = coordinates.ceiling_whitener(statement.ceiling)
                price = unpack(multipliers[next(parts)[1]]) if len(whitener) else np.zeros((0, 0))
                ceiling = adjoint(whitener) @ price @ whitener
                ceiling = ceiling if ceiling.imag.any() else ceiling.real
            if statement.conic is not None:
                (_, rows, columns), scaling = next(parts), next(scalings)
                conic, aux_sizes = scaling.original_multipliers(multipliers[rows]), scaling.aux
                own_aux = scaling.aux * aux[columns]
            curved = tuple(float(multipliers[next(parts)[1]][0]) for _ in statement.curved)
            found.append(Duals(limits, ceiling, conic, own_aux, aux_sizes, curved))
        return found

    def readouts(self, epigraphs: list[Any]) -> list[tuple[Array, Array]]:
        """For the last conic statements: the places and the factors that give their variables."""
        conic = [
            np.arange(x.start, x.stop) for part, _, x in self.feasible.parts if isinstance(part, ConicSet)
        ]
        last = list(zip(conic, self.scalings))[len(conic) - len(epigraphs) :]
        return [
            (places, np.ravel(x.form.readouts[0] @ np.diag(own.aux)))
            for x, (places, own) in zip(epigraphs, last)
        ]

    def binding(self, form: Form, multipliers: Array) -> list[bool]:
        """Whether the power limit has a price, and then whether each statement and each row does.

        A null always has.
        """
        parts, sizes = iter(self.feasible.parts[1:]), np.abs(multipliers)
        is_priced = sizes > _LEAST_PRICE * sizes.max()
        found, in_slots = [bool(is_priced[0]) and form.power is not None], iter(self.in_slots)
        for statement, (places, _) in zip(form.statements, self.places):
            has_ceiling = statement.ceiling is not None and statement.ceiling.any()
            count = has_ceiling + (statement.conic is not None) + len(statement.curved)
            count += statement.each is not None and next(in_slots)[1].feasible.size > 1
            own = [is_priced[next(parts)[1]].any() for _ in range(count)]
            closes = (
                any(x.is_null for x in statement.limits + statement.implied_nulls)
                or statement.carrier_null is not None
            )
            found.append(bool(closes or any(own) or is_priced[places[places >= 0]].any()))
        return found + is_priced[self.feasible.size :].tolist()

    def invert_power_prices(self, form: Form, multipliers: Array) -> Array:
        """Like a null, a power limit that closes directions has no finite price."""
        if form.power is None:
            return np.zeros_like(multipliers)
        if form.power == 0 or any(_exhausting(statement, form.power) for statement in form.statements):
            return np.full_like(multipliers, np.inf)
        return np.maximum(multipliers, 0.0) / form.power


def _without_budget(feasible: FeasibleSet) -> FeasibleSet:
    """One slot's set. The whole has the budget and the nulls."""
    limits = feasible.limits
    return FeasibleSet(replace(limits, rows=limits.rows * (limits.owners > 0)[:, None]), feasible.others)


def full_power(form: Form, basis: Array) -> float:
    """The power at the first limit. For an objective that counts power, a stand-in is a power limit too."""
    return (form.power or 2 * float(np.linalg.norm(basis, 2)) ** 2) * bool(basis.any())


def _needs_rank(feasible: FeasibleSet, blocks: int, carriers: int) -> bool:
    """m rows can be met at a rank of sqrt(m) (Barvinok and Pataki), and at rank 0 if silence meets them."""
    if any(isinstance(part, Curved) and not part.is_upper_limit for part in feasible.others):
        return True
    size = feasible.limits.rows.shape[2]
    # One slot's set tells for itself.
    rows = feasible.size - sum(x.size for x in feasible.others if isinstance(x, InSlots))
    if feasible.shrinkable or rows <= max(size / 2, _FEW_COLUMNS) ** 2:
        return False
    silence = Point(np.zeros((1, blocks, size, carriers)), np.zeros((1, feasible.aux_size)))
    return bool(feasible.violation(silence)[0] > 0)


def _exhausting(statement: Statement, power: float | None) -> list[int]:
    return [i for i, limit in enumerate(statement.limits) if coordinates.exhausting_floor(limit, power)]


def _limits(
    form: Form, signals: list[int], basis: Array, dtype: type
) -> tuple[Limits, tuple[tuple[Array, Array], ...]]:
    """The power limit, then every scalar limit that can bind, each divided by its own size."""
    power, trace_rows = form.power, triangular_root(basis)
    first = trace_rows / np.sqrt(power) if power and basis.any() else np.eye(len(trace_rows)) / np.sqrt(2)
    if not power and basis.any() and form.objective.traits.counts_power:
        first = trace_rows / np.sqrt(full_power(form, basis))
    rows, signs, bounds, equality = [first], [np.ones((len(first), len(signals)))], [1.0], [False]
    all_places = []
    for statement in form.statements:
        places, divisors = np.full(len(statement.limits), -1), np.ones(len(statement.limits))
        for index, limit in enumerate(statement.limits):
            own_rows = trace_rows if limit.rows is None else limit.rows @ basis
            own_signs = np.broadcast_to(limit.signs, (len(own_rows), form.transmitter.signals))[:, signals]
            if limit.is_null or (not limit.equality and limit.bound >= 0 and own_signs.max() <= 0):
                continue
            places[index], divisors[index] = len(bounds), _divisor(limit, basis, form.reference)
            rows.append(own_rows / np.sqrt(divisors[index]))
            signs.append(own_signs)
            bounds.append(np.sign(limit.bound))
            equality.append(limit.equality)
        all_places.append((places, divisors))
    all_signs = np.vstack(signs)
    if (all_signs == all_signs[:, :1]).all():
        all_signs = all_signs[:, :1]
    owners = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    stacked: Array = np.vstack(rows).astype(dtype)[None]
    return Limits(stacked, all_signs[None], np.array([bounds]), owners, np.array(equality)), tuple(all_places)


def _divisor(limit: TraceLimit, basis: Array, reference: Array | None) -> float:
    """A limit whose bound is 0 has the size of its terms: at full power, until a design is known."""
    if limit.bound:
        return abs(limit.bound)
    known = 0.0 if reference is None else limit.size(summed(outer(reference)))
    return known or limit.reach(float(np.linalg.norm(basis, 2)) ** 2) or 1.0


def curved_in(limit: CurvedLimit, unit: float, signals: list[int], basis: Array, dtype: type) -> Curved:
    weights = limit.weights if len(limit.weights) == 1 else limit.weights[signals]
    frame = basis if limit.rows is None else limit.rows @ basis
    # A norm about 0 is the same in any orthonormal coordinates, so it needs no more than the basis has.
    frame = triangular_root(frame) if limit.centre is None and limit.gauge.sense > 0 else frame
    centre = np.zeros((len(frame),) * 2) if limit.centre is None else limit.centre / unit
    return Curved(limit.gauge, (frame / np.sqrt(unit)).astype(dtype), centre.astype(dtype), weights)


def _scaling(conic: ConicRows, basis: Array, *, is_tight: bool) -> Scaling:
    power, reaches = float(np.linalg.norm(basis, 2) ** 2) or 1.0, None
    if is_tight:
        # The basis has shrunk the directions that these rows hear, so their size is no longer the power's.
        matrices = unpack(conic.on_covariances.toarray().reshape(len(conic.offset), -1, len(basis) ** 2))
        reaches = np.sqrt(energy(adjoint(basis) @ matrices @ basis, 3))
        reaches = np.maximum(reaches, _LEAST_REACH * power * np.sqrt(energy(matrices, 3)))
    return equilibrate(conic, power, reaches)


def _conic_set(conic: ConicRows, scaling: Scaling, signals: list[int], basis: Array) -> ConicSet:
    packed = scaling.apply(conic.on_covariances).toarray().reshape(len(conic.offset), -1, len(basis) ** 2)
    if packed.shape[1] > 1:
        packed = packed[:, signals]
    on_covariances = pack(adjoint(basis) @ unpack(packed) @ basis)
    sizes = np.abs(on_covariances)
    on_covariances[sizes < _NEGLIGIBLE_ENTRY * sizes.max(axis=(1, 2), keepdims=True)] = 0
    on_aux = scaling.apply(conic.on_aux).toarray() * scaling.aux
    return ConicSet(on_covariances, on_aux, scaling.apply(conic.offset), conic.cones)
