"""The presolve: select the signals, change the basis, scale the constraints. A `Frame` is the way back."""

from dataclasses import dataclass, replace

import numpy as np

from cvxsec.channels.adjustable import Setting
from cvxsec.checks import check_snr
from cvxsec.form import orders, paper
from cvxsec.form.form import Form
from cvxsec.form.orders import Reordering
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
from cvxsec.presolve.instance import Instance, is_descending
from cvxsec.presolve.parts import Aim
from cvxsec.presolve.scaling import ScaledConstraints, full_power
from cvxsec.presolve.signals import KeptSignals
from cvxsec.presolve.uncertainty import Uncertainty
from cvxsec.rates.carriers import as_columns, by_carrier
from cvxsec.rates.evaluation import noises_of

# What a null leaves of a row that it closes, as a share of the row's power, is rounding and no channel.
_CLOSED_ROW = 1e-29


@dataclass(frozen=True, eq=False)
class Frame:
    """The steps that led from a stated problem to its instance."""

    form: Form
    selection: KeptSignals
    basis: Basis
    constraints: ScaledConstraints

    def take(self, rows: Array) -> "Frame":
        return replace(self, form=self.form.take(rows), basis=self.basis.take(rows))

    def to_instance(self, factors: Array, instance: Instance) -> Array:
        """The inverse of `to_user`. There are no more columns than dimensions."""
        factors = self.basis.apply(factors[:, self.selection.signals])
        if np.iscomplexobj(factors) and not np.iscomplexobj(instance.gains):
            factors = np.concatenate([factors.real, factors.imag], axis=-1)
        factors = factors.astype(instance.gains.dtype)
        if factors.shape[-1] > instance.dimension or instance.streams is not None:
            factors = psd_factor(outer(factors))
        return instance.feasible.confine(
            as_columns(factors.swapaxes(1, 2)) if self.form.n_carriers else factors
        )

    def to_user(self, factors: Array) -> Array:
        """Factors (B, K, n, columns) as the user's (B, signals, [carriers,] n_t, r)."""
        if carriers := self.form.n_carriers:
            factors = by_carrier(factors, carriers).swapaxes(1, 2)
        return self.selection.invert_factors(self.basis.invert(factors), self.form)

    def duals(self, multipliers: Array, aux: Array) -> list[Duals]:
        return self.constraints.invert(self.form, multipliers * self.value_unit, aux)

    def power_prices(self, multipliers: Array) -> Array:
        return self.constraints.invert_power_prices(self.form, multipliers * self.value_unit)

    @property
    def value_unit(self) -> float:
        """What 1 in the instance's objective is to the user."""
        return self.form.objective.units(self.selection.weight_scale, self.form.power or 1.0)[0]


def presolve(
    form: Form, trace_cap: float = np.inf, *, whole: bool = False, reduce: bool = True
) -> tuple[Instance, Frame]:
    """`trace_cap` is a known bound on the power, besides the limits.

    `whole` keeps every signal and complex numbers. Without `reduce`, only nulls remove directions.
    """
    selection = KeptSignals.of(form, keep_all=whole)
    basis = Basis.of(form, selection, trace_cap, reduce=reduce)
    if basis.closed and basis.matrix.any() and not whole:
        selection = KeptSignals.of(form, closed=basis.closed)
    dtype = float if not whole and _has_real_optimum(form, selection, basis) else complex
    constraints = ScaledConstraints.of(form, selection.signals, basis, dtype)
    streams = None
    if form.streams is not None:
        each = [form.streams] * form.transmitter.messages if isinstance(form.streams, int) else form.streams
        limits = dict(enumerate(each))
        streams = tuple(limits.get(k, form.transmitter.antennas) for k in selection.signals)
    instance = Instance(
        _gains(form, selection, basis.whole, constraints.feasible.allowed).astype(dtype, copy=False),
        selection.weights[None].repeat(len(form.gains), axis=0),
        selection.formula,
        constraints.feasible,
        streams,
        paper.forbids_jamming(form),
        goal=_goal(form, selection, basis) if form.has_goal_on_rates else None,
        uncertainty=Uncertainty(form.channels, selection.nodes, basis.matrix) if form.uncertain else None,
        heights=tuple(form.heights[k] for k in selection.nodes) if _keeps_rows(form) else None,
        reordering=orders.reordering(form) if len(selection.rates) > 1 else Reordering.NONE,
        is_semidefinite=paper.is_semidefinite(form) and not form.hybrid,
        plain=[x.typical() for x in form.channels] if _keeps_rows(form) and not form.has_hardware else (),
        durations=_durations(form),
    )
    if form.has_hardware:
        instance = _with_hardware(form, selection, basis, instance)
    if (graph := form.graph).has_rates:
        aim = Aim.of(form)
        epigraphs = [x.function.epigraph for x in graph.on_covariances.values() if isinstance(x, Epigraph)]
        instance = replace(
            instance,
            in_basis=InBasis.of(
                graph,
                aim,
                basis.matrix,
                noises_of(instance.plain),
                constraints.readouts(epigraphs),
                form.row_sizes,
            ),
            orders=np.tile(selection.order, (instance.batch, 1)) if graph.data > 1 else None,
            listeners=form.gains.shape[1] - form.receivers - form.eavesdroppers,
        )
    return instance, Frame(form, selection, basis, constraints)


def _durations(form: Form) -> Array | None:
    durations = form.channel.durations
    return None if durations is None or (durations == 1 / len(durations)).all() else durations


def _keeps_rows(form: Form) -> bool:
    """Whether a node's rows must stay those of its antennas: errors, paths or other measures need them."""
    return form.has_hardware or bool(form.uncertain) or form.graph.has_rates


def _with_hardware(form: Form, selection: KeptSignals, basis: Basis, instance: Instance) -> Instance:
    # Where nothing may be sent, there is nothing to shift.
    has_shifters = form.hybrid is not None and basis.matrix.any()
    budget = instance.feasible.limits.rows[0, : instance.dimension]
    analog = Analog(form.hybrid, basis.matrix, budget) if form.hybrid and has_shifters else None
    terms = [form.graph.tape.steps[i].detail for i in form.graph.searched_columns.firsts]
    counts_powers = any(x.measure is Measure.POWER for x in terms)
    bases = basis.whole if basis.whole.ndim > 2 else [basis.whole] * instance.batch
    kind = CallbackMap if form.formulas[0].calls_back else ChannelMap
    maps = tuple(
        kind(channel, formulas, selection.nodes, _without_spare_axes(matrix), analog, counts_powers)
        for channel, formulas, matrix in zip(form.channels, form.formulas, bases)
    )
    if len({x.layout for x in maps}) > 1:
        raise DependsOnChannel
    return replace(instance, maps=maps).at_settings([Setting()] * instance.batch)


def _without_spare_axes(basis: Array) -> Array:
    """(n_t, n), or (C, n_t, n) if the carriers' differ."""
    stack = basis.reshape(-1, *basis.shape[-2:])
    return stack[0] if len(stack) == 1 else stack


def _goal(form: Form, selection: KeptSignals, basis: Basis) -> Goal:
    batch, unit = len(form.gains), form.objective.units(selection.weight_scale, form.power or 1.0)[1]
    targets = None if form.targets is None else form.targets[None, selection.rates].repeat(batch, axis=0)
    if targets is not None and paper.forbids_jamming(form) and all(x.is_upper_limit for x in form.statements):
        # A receiver whose rate would be negative is silenced, so a target of 0 is met anyway.
        targets = np.where(targets > 0, targets, -np.inf)
    return Goal(form.objective, np.full(batch, full_power(form, basis.matrix) / unit), targets)


def _has_real_optimum(form: Form, selection: KeptSignals, basis: Basis) -> bool:
    """Conjugating a real problem changes nothing, but only a provable one is known to have a real optimum."""
    if np.iscomplexobj(form.gains) or not paper.has_equation_4(form) or form.streams is not None:
        return False
    if form.has_hardware or form.has_goal or any(x.each or x.carrier_null for x in form.statements):
        return False
    arrays = [basis.matrix, *(x.rows for x in form.trace_limits), *(x.ceiling for x in form.statements)]
    arrays += [limit.rows for x in form.statements for limit in x.curved]
    is_provable = paper.has_only_caps_on_the_total(form) and is_descending(selection.weights.tolist())
    return is_provable and not any(np.iscomplexobj(array) for array in arrays if array is not None)


def _gains(form: Form, selection: KeptSignals, basis: Array, allowed: Array | None) -> Array:
    original = form.gains[:, selection.nodes]
    gains = original @ basis
    if (
        allowed is not None
        and not _keeps_rows(form)
        and any(x.carrier_null is not None and x.carrier_null.signs.all() for x in form.statements)
    ):
        # What no signal may use is as good as unheard, and a bound that knows this is tighter.
        gains = gains @ allowed[..., 0, :, :] if (allowed == allowed[..., :1, :, :]).all() else gains
    check_snr(gains)
    if _keeps_rows(form):
        return gains[:, :, 0] if form.n_carriers == 1 else gains
    if form.statements:
        gains = gains * (energy(gains, 1) > _CLOSED_ROW * energy(original, 1) * energy(basis))[..., None]
    gains = triangular_root(gains) if gains.shape[-2] > gains.shape[-1] else gains
    return gains[:, :, 0] if form.n_carriers == 1 else gains
