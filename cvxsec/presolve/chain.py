"""The presolve: select the signals, change the basis, scale the constraints. A `Frame` is the way back."""

from dataclasses import dataclass, replace

import numpy as np

from cvxsec.channels.adjustable import Setting
from cvxsec.checks import check_snr
from cvxsec.model.leaves import Epigraph, Measure
from cvxsec.model.statement import Duals
from cvxsec.numerics.linalg import Array, energy, outer, psd_factor, triangular_root
from cvxsec.presolve.analog import Analog
from cvxsec.presolve.basis import Basis
from cvxsec.presolve.callback import CallbackMap
from cvxsec.presolve.channel_map import ChannelMap
from cvxsec.presolve.coordinates import DependsOnChannel
from cvxsec.presolve.goal import Goal
from cvxsec.presolve.graph import InBasis
from cvxsec.presolve.instance import Instance, Reordering, is_descending
from cvxsec.presolve.scaling import ScaledConstraints, full_power
from cvxsec.presolve.signals import KeptSignals
from cvxsec.presolve.stated import Stated
from cvxsec.presolve.uncertainty import Uncertainty
from cvxsec.rates.carriers import as_columns, by_carrier
from cvxsec.rates.evaluation import noises_of
from cvxsec.rates.parts import Aim

# What a null leaves of a row that it closes, as a share of the row's power, is rounding and no channel.
_CLOSED_ROW = 1e-29


@dataclass(frozen=True, eq=False)
class Frame:
    """The steps that led from a stated problem to its instance."""

    stated: Stated
    selection: KeptSignals
    basis: Basis
    constraints: ScaledConstraints

    def take(self, rows: Array) -> "Frame":
        return replace(self, stated=self.stated.take(rows), basis=self.basis.take(rows))

    def to_instance(self, factors: Array, instance: Instance) -> Array:
        """The inverse of `to_user`. There are no more columns than dimensions."""
        factors = self.basis.apply(factors[:, self.selection.signals])
        if np.iscomplexobj(factors) and not np.iscomplexobj(instance.gains):
            factors = np.concatenate([factors.real, factors.imag], axis=-1)
        factors = factors.astype(instance.gains.dtype)
        if factors.shape[-1] > instance.dimension or instance.streams is not None:
            factors = psd_factor(outer(factors))
        return instance.feasible.confine(
            as_columns(factors.swapaxes(1, 2)) if self.stated.carriers else factors
        )

    def to_user(self, factors: Array) -> Array:
        """Factors (B, K, n, columns) as the user's (B, signals, [carriers,] n_t, r)."""
        if carriers := self.stated.carriers:
            factors = by_carrier(factors, carriers).swapaxes(1, 2)
        return self.selection.invert_factors(self.basis.invert(factors), self.stated)

    def duals(self, multipliers: Array, aux: Array) -> list[Duals]:
        return self.constraints.invert(self.stated, multipliers * self.value_unit, aux)

    def power_prices(self, multipliers: Array) -> Array:
        return self.constraints.invert_power_prices(self.stated, multipliers * self.value_unit)

    @property
    def value_unit(self) -> float:
        """What 1 in the instance's objective is to the user."""
        return self.stated.objective.units(self.selection.weight_scale, self.stated.power or 1.0)[0]


def presolve(
    stated: Stated, trace_cap: float = np.inf, *, whole: bool = False, reduce: bool = True
) -> tuple[Instance, Frame]:
    """`trace_cap` is a known bound on the power, besides the limits.

    `whole` keeps every signal and complex numbers. Without `reduce`, only nulls remove directions.
    """
    selection = KeptSignals.of(stated, keep_all=whole)
    basis = Basis.of(stated, selection, trace_cap, reduce=reduce)
    if basis.closed and basis.matrix.any() and not whole:
        selection = KeptSignals.of(stated, closed=basis.closed)
    dtype = float if not whole and _has_real_optimum(stated, selection, basis) else complex
    constraints = ScaledConstraints.of(stated, selection.signals, basis, dtype)
    streams = None
    if stated.streams is not None:
        limits = dict(enumerate(stated.streams))
        streams = tuple(limits.get(k, stated.transmitter.antennas) for k in selection.signals)
    instance = Instance(
        _gains(stated, selection, basis.whole, constraints.feasible.allowed).astype(dtype, copy=False),
        selection.weights[None].repeat(len(stated.gains), axis=0),
        selection.formula,
        constraints.feasible,
        streams,
        stated.forbids_jamming,
        goal=_goal(stated, selection, basis) if stated.has_goal else None,
        uncertainty=Uncertainty(stated.channels, selection.nodes, basis.matrix)
        if stated.is_uncertain
        else None,
        heights=tuple(stated.heights[k] for k in selection.nodes) if stated.channels else None,
        reordering=stated.reordering if len(selection.rates) > 1 else Reordering.NONE,
        is_semidefinite=stated.is_semidefinite and not stated.hybrid,
        plain=stated.channels,
    )
    if stated.has_hardware:
        instance = _with_hardware(stated, selection, basis, instance)
    if (graph := stated.graph) is not None:
        aim = Aim(stated.objective, stated.weights, stated.targets)
        epigraphs = [x.function.epigraph for x in graph.on_covariances.values() if isinstance(x, Epigraph)]
        instance = replace(
            instance,
            in_basis=InBasis.of(
                graph,
                aim,
                basis.matrix,
                noises_of(instance.plain),
                constraints.readouts(epigraphs),
                stated.row_sizes,
            ),
            orders=np.tile(stated.order, (instance.batch, 1)) if graph.data > 1 else None,
            listeners=stated.gains.shape[1] - stated.receivers - stated.eavesdroppers,
        )
    return instance, Frame(stated, selection, basis, constraints)


def _with_hardware(stated: Stated, selection: KeptSignals, basis: Basis, instance: Instance) -> Instance:
    # Where nothing may be sent, there is nothing to shift.
    has_shifters = stated.hybrid is not None and basis.matrix.any()
    budget = instance.feasible.limits.rows[0, : instance.dimension]
    analog = Analog(stated.hybrid, basis.matrix, budget) if stated.hybrid and has_shifters else None
    terms = [stated.graph.tape.steps[i].detail for i in stated.graph.searched_terms] if stated.graph else []
    counts_powers = any(x.measure is Measure.POWER for x in terms)
    bases = basis.whole if basis.whole.ndim > 2 else [basis.whole] * instance.batch
    kind = CallbackMap if stated.formulas[0].calls_back else ChannelMap
    maps = tuple(
        kind(channel, formulas, selection.nodes, _without_spare_axes(matrix), analog, counts_powers)
        for channel, formulas, matrix in zip(stated.channels, stated.formulas, bases)
    )
    if len({x.layout for x in maps}) > 1:
        raise DependsOnChannel
    return replace(instance, maps=maps).at_settings([Setting()] * instance.batch)


def _without_spare_axes(basis: Array) -> Array:
    """(n_t, n), or (C, n_t, n) if the carriers' differ."""
    stack = basis.reshape(-1, *basis.shape[-2:])
    return stack[0] if len(stack) == 1 else stack


def _goal(stated: Stated, selection: KeptSignals, basis: Basis) -> Goal:
    batch, unit = len(stated.gains), stated.objective.units(selection.weight_scale, stated.power or 1.0)[1]
    targets = None if stated.targets is None else stated.targets[None, selection.rates].repeat(batch, axis=0)
    if targets is not None and stated.forbids_jamming and all(x.is_upper_limit for x in stated.statements):
        # A receiver whose rate would be negative is silenced, so a target of 0 is met anyway.
        targets = np.where(targets > 0, targets, -np.inf)
    return Goal(stated.objective, np.full(batch, full_power(stated, basis.matrix) / unit), targets)


def _has_real_optimum(stated: Stated, selection: KeptSignals, basis: Basis) -> bool:
    """Conjugating a real problem changes nothing, but only a provable one is known to have a real optimum."""
    if np.iscomplexobj(stated.gains) or not stated.is_papers or stated.streams is not None or stated.has_goal:
        return False
    if stated.has_hardware:
        return False
    arrays = [basis.matrix, *(x.rows for x in stated.limits), *(x.ceiling for x in stated.statements)]
    arrays += [limit.rows for x in stated.statements for limit in x.curved]
    is_provable = stated.has_only_upper_limits_on_the_total and is_descending(selection.weights.tolist())
    return is_provable and not any(np.iscomplexobj(array) for array in arrays if array is not None)


def _gains(stated: Stated, selection: KeptSignals, basis: Array, allowed: Array | None) -> Array:
    original = stated.gains[:, selection.nodes]
    gains = original @ basis
    if (
        allowed is not None
        and not stated.channels
        and any(x.carrier_null is not None and x.carrier_null.signs.all() for x in stated.statements)
    ):
        # What no signal may use is as good as unheard, and a bound that knows this is tighter.
        gains = gains @ allowed[..., 0, :, :] if (allowed == allowed[..., :1, :, :]).all() else gains
    check_snr(gains)
    if stated.channels:
        # The rows stay those of the antennas, where the errors and a surface's paths add to them.
        return gains[:, :, 0] if stated.carriers == 1 else gains
    if stated.statements:
        gains = gains * (energy(gains, 1) > _CLOSED_ROW * energy(original, 1) * energy(basis))[..., None]
    gains = triangular_root(gains) if gains.shape[-2] > gains.shape[-1] else gains
    return gains[:, :, 0] if stated.carriers == 1 else gains
