"""Designs for uncertain nodes. The engine exchanges the balls' cuts; this brings the bound and the samples.

What is reported never comes from those cuts or samples, so the targets are met on the reported rates.
"""

from dataclasses import replace

import numpy as np

from cvxsec.certificates.relaxations import no_sure_secrecy
from cvxsec.certificates.verdict import is_refuted
from cvxsec.channels.uncertainty import Fading
from cvxsec.form.orders import Reordering
from cvxsec.methods.controller import Obstacles, run_direct
from cvxsec.methods.engine import multistart
from cvxsec.methods.outages import on_levels, with_tails
from cvxsec.methods.reach import Shortfall
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Direct, Uncertain
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import reach_question, tangent_at
from cvxsec.rates.formula import Dominance


def run_uncertain(instance: Instance, run: Run, start: Point | None) -> tuple[Result, Obstacles]:
    """The search is on a few samples, and its winner goes on with all of them."""
    assert instance.uncertainty is not None
    uncertainty = replace(instance.uncertainty, seed=run.seed)
    instance = replace(instance, uncertainty=uncertainty)
    fades = any(isinstance(x, Fading) for x in uncertainty.kinds.values())
    bound, short_of = np.full((2, instance.batch), np.inf)
    if not (fades or instance.maps):
        bound, short_of = _at_the_centres(instance, run)
        if run.starts is None and _is_unimodal(instance):
            run = run.with_effort(Direct.STARTS_WHEN_UNIMODAL)
    found = Result.at(instance, instance.zero(), np.zeros(instance.batch, bool))
    impossible = np.zeros(instance.batch, bool)
    is_open = ~(is_refuted(short_of, 1.0 * instance.has_positive_targets) & instance.can_fall_short)
    if len(rows := np.flatnonzero(is_open)):
        coarse = replace(instance, uncertainty=replace(uncertainty, is_coarse=True)).take(rows)
        own, obstacles = run_direct(coarse, run.take(rows), start and start.take(rows))
        found.put(rows, own)
        impossible[rows] = obstacles.impossible
    if len(rows := np.flatnonzero(np.isfinite(found.value))):
        part = replace(found.on(instance), reordering=Reordering.NONE).take(rows)
        found.put(rows, _refined(part, run.take(rows).with_effort(1), found.take(rows), fades=fades))
    found.bound = bound
    # The share of the targets that a design reaches on the cuts is not sure, so none is claimed.
    rows = np.flatnonzero(np.isinf(found.value) & ~impossible & instance.can_fall_short)
    return found, Obstacles(impossible, {i: Shortfall(0.0, short_of[i]) for i in rows.tolist()})


def _at_the_centres(instance: Instance, run: Run) -> tuple[Array, Array]:
    """The centres are one choice of channels in the balls, so their bounds hold for the guarantee.

    Gives a bound on the value, and one on the share of the targets that can be met.
    """
    centre, obstacles = run_direct(
        replace(instance, uncertainty=None), run.aside(instance.batch).with_effort(1)
    )
    short_of, is_hopeless = np.full(instance.batch, np.inf), no_sure_secrecy(instance)
    for row, shortfall in obstacles.shortfalls.items():
        short_of[row] = shortfall.bound
    if instance.can_fall_short:
        short_of[(is_hopeless & (reach_question(instance).weights > 0)).any(axis=1)] = 0
    elif instance.objective.traits.counts_rates and not instance.has_own_objective:
        centre.bound[(is_hopeless | (instance.weights == 0)).all(axis=1)] = 0
    return centre.bound, short_of


def _is_unimodal(instance: Instance) -> bool:
    """Whether it is one stream to one antenna, where a line search of convex problems finds the optimum."""
    is_built_in = instance.formula.dominance is not Dominance.UNKNOWN
    is_single = instance.formula.count == instance.carriers == 1 and (instance.heights or [0])[0] == 1
    return is_built_in and is_single and instance.feasible.shrinkable and instance.graph is None


def _refined(instance: Instance, run: Run, found: Result, *, fades: bool) -> Result:
    if fades:
        instance = with_tails(instance, found.point.factors)
        found = _solved_from(instance, run, found)
        if (refined := on_levels(found.on(instance), found.point.factors)) is not None:
            instance, found = refined, _solved_from(refined, run, found)
    if instance.can_fall_short or instance.targets is not None or found.levels.size:
        return _meet_targets(instance, run, found)
    if instance.forbids_jamming and instance.feasible.shrinkable:
        _silence_losers(found.on(instance), found)
    return found


def _solved_from(instance: Instance, run: Run, known: Result) -> Result:
    found = multistart(instance, run, known)
    found.stationary &= ~run.exhausted(known.steps)
    return found


def _silence_losers(instance: Instance, found: Result) -> None:
    """A rate that the engine thinks small may be reported as negative."""
    factors, count = found.point.factors, instance.formula.count
    is_doubtful = (found.rates < Uncertain.DOUBTFUL_RATE) & factors[:, :count].any(axis=(2, 3))
    rows = np.flatnonzero(is_doubtful.any(axis=1))
    while len(rows):
        rates = instance.take(rows).rates(factors[rows])
        loses = rates.min(axis=1) < 0
        rows = rows[loses]
        factors[rows, rates[loses].argmin(axis=1)] = 0
    factors[~factors[:, :count].any(axis=(1, 2, 3))] = 0


def _meet_targets(instance: Instance, run: Run, found: Result) -> Result:
    """Move the engine's targets and bounds by what the reported values lack, or have to spare."""
    kept = Result.at(instance, instance.zero(), np.zeros(instance.batch, bool))
    rows, is_settled, aimed = np.arange(instance.batch), found.stationary.copy(), instance
    for count in range(Uncertain.CORRECTIONS):
        rows, found = rows[has_design := np.isfinite(found.value)], found.take(has_design)
        if not len(rows):
            break
        part, factors = found.on(instance.take(rows)), found.point.factors
        evaluated = part.evaluated(factors) if part.graph else None
        rates = evaluated.rates if evaluated else part.rates(factors)
        is_met = np.isfinite(part.value(factors, rates)) & (evaluated is None or evaluated.is_met.all(axis=1))
        found.stationary &= is_settled[rows]
        kept.put(rows[is_met], found.take(is_met))
        has_spare = np.zeros(len(rows), bool)
        if part.goal is not None and part.targets is not None:
            wanted = np.maximum(part.targets, 0)
            binds = tangent_at(part, factors, found.shares, found.rates).on_targets > 0
            moved, has_spare = _moved(wanted, wanted, found.rates, rates, binds, count)
            moved = np.where(np.isfinite(part.targets), np.maximum(moved, Uncertain.SPARE * wanted), -np.inf)
            part = replace(part, goal=replace(part.goal, targets=moved))
        if evaluated is not None and part.in_basis is not None and found.levels.size:
            assert aimed.in_basis is not None
            places, senses, bounds = np.transpose(evaluated.graph.rows)
            levels, binds = (
                senses * evaluated.at(places.astype(int).tolist()),
                found.multipliers[:, part.feasible.size :] > 0,
            )
            moved, spare = _moved(
                senses * bounds, np.abs(bounds), senses * found.levels, levels, binds, count
            )
            # Silence meets a bound of 0 exactly, so that moves only once it is missed.
            stays = (bounds == 0) & evaluated.is_met
            moved, has_spare = (
                np.where(stays, aimed.in_basis.bounds[has_design], senses * moved),
                has_spare | spare,
            )
            part = replace(part, in_basis=replace(part.in_basis, bounds=moved))
        can_move = part.targets is not None or found.levels.size
        if not can_move or not len(left := np.flatnonzero(~is_met | has_spare)):
            break
        aimed = part.take(left)
        rows, found = rows[left], multistart(aimed, run.take(rows[left]), found.take(left))
    return kept


def _moved(
    floors: Array, sizes: Array, own: Array, reported: Array, binds: Array, count: int
) -> tuple[Array, Array]:
    """The floors for the engine's `own` values; and which problems have too much to spare."""
    has_spare = (
        binds & (sizes > 0) & (reported > floors + Uncertain.SPARE * sizes) & (count < Uncertain.TRIMS)
    )
    margins = Uncertain.MARGIN * sizes + Uncertain.OVERSHOOT * np.maximum(floors - reported, 0)
    # A cap on what is never negative must stay positive.
    is_cap = (floors < 0) & (own < 0) & (reported < 0)
    shares = np.where(is_cap, own, 1) / np.where(is_cap, reported, 1)
    margins = np.minimum(margins * 2**count, np.where(is_cap, sizes / 2, np.inf))
    return np.where(is_cap, (floors + margins) * shares, floors + own - reported + margins), np.asarray(
        has_spare.any(axis=1)
    )
