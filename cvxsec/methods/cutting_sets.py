"""Designs for uncertain nodes, by cutting sets (Mutapcic and Boyd, 2009).

Solve an exact problem, find where its design fares worse than that problem says, add those cases, and repeat.
What is reported never comes from the cuts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsec.certificates.relaxations import no_sure_secrecy
from cvxsec.certificates.verdict import is_refuted
from cvxsec.methods.controller import Obstacles, run_direct
from cvxsec.methods.engine import race
from cvxsec.methods.feasibility import restore
from cvxsec.methods.reach import Shortfall
from cvxsec.methods.result import Result
from cvxsec.methods.run import Run
from cvxsec.methods.scenarios import Examination, Scenarios
from cvxsec.methods.settings import Cuts
from cvxsec.model.uncertainty import Fading
from cvxsec.numerics.linalg import TINY, Array
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance, Reordering
from cvxsec.presolve.tangents import reach_question, tangent_at
from cvxsec.rates.formula import Standing
from cvxsec.rates.uncertain import reported_rates


class Round(NamedTuple):
    """An exact problem and its answer, whose value is -inf if it has none."""

    instance: Instance
    result: Result
    obstacles: Obstacles

    @property
    def has_design(self) -> bool:
        return bool(np.isfinite(self.result.value[0]))


def run_uncertain(instance: Instance, run: Run, start: Point | None) -> Round:
    """For a batch of one. The result's multipliers are those of the instance that comes with it."""
    assert instance.uncertainty is not None
    fadings = [node for node, _ in instance.uncertainty.nodes.values() if isinstance(node, Fading)]
    search = _Search(Scenarios(instance, run.seed, is_coarse=True), run)
    bound, short_of, factors = np.inf, np.inf, restore(instance, None, run=run).point.factors
    if not fadings:
        centre, bound, short_of = _at_the_centres(instance, run)
        if is_refuted(short_of, 1.0 * instance.has_positive_targets):
            return _without_design(centre, short_of)
        factors = centre.result.point.factors if centre.has_design else factors
    search.begin(factors if start is None else start.factors)
    gap = max(_last_gap(instance, fadings), run.tol)
    if run.starts is None and not fadings and _is_unimodal(instance):
        found = search.cut(start, gap)
    else:
        found = search.cut(start, Cuts.COARSE_GAP, Cuts.COLD_ROUNDS)
        if run.starts != 1 and not found.obstacles.impossible[0]:
            found = search.cut(
                found.result.point if found.has_design else None, Cuts.COARSE_GAP, 1, run.starts
            )
        if fadings and found.has_design:
            search = _Search(Scenarios(found.result.on(instance), run.seed, is_coarse=False), run)
            search.begin(found.result.point.factors)
        found = search.cut(found.result.point, gap) if found.has_design else found
    if found.has_design and any(map(search.scenarios.has_own_level, search.scenarios.samples)):
        refining = _Search(
            Scenarios(found.result.on(instance), run.seed, is_coarse=False, on_levels=True), run, search.best
        )
        refining.begin(found.result.point.factors)
        if (refined := refining.cut(found.result.point, gap)).has_design:
            search, found = refining, refined
    if found.has_design and instance.targets is not None:
        found = search.meet_targets(found, gap)
    if found.has_design and run.exhausted()[0]:
        _silence_losers(search.scenarios, found)
    found.result.bound[0] = bound
    return _without_design(found, short_of) if found.obstacles.shortfalls else found


def _at_the_centres(instance: Instance, run: Run) -> tuple[Round, float, float]:
    """The centres are one choice of channels in the balls, so their bounds hold for the guarantee.

    Gives their design, a bound on the value, and one on the share of the targets that can be met.
    """
    exact, is_hopeless = replace(instance, uncertainty=None), no_sure_secrecy(instance)[0]
    centre = Round(exact, *run_direct(exact, run.aside().with_effort(1, 0.0)))
    if instance.can_fall_short and is_hopeless[reach_question(instance).weights[0] > 0].any():
        return centre, np.inf, 0.0
    if instance.objective.counts_rates and is_hopeless[instance.weights[0] > 0].all():
        return centre, 0.0, np.inf
    return (
        centre,
        centre.result.bound[0],
        next((x.bound for x in centre.obstacles.shortfalls.values()), np.inf),
    )


def _last_gap(instance: Instance, fadings: list[Fading]) -> float:
    gap = Cuts.GAUSSIAN_GAP if any(x.draws is None for x in fadings) else Cuts.GAP
    of_outage = min(Cuts.OUTAGE_GAP * instance.dimension * instance.formula.count, Cuts.MOST_OUTAGE_GAP)
    return max(gap, of_outage * any(x.outage for x in fadings))


def _silence_losers(scenarios: Scenarios, found: Round) -> None:
    """A run that is cut short can leave a receiver whose guarantee is below 0, and no time to solve again."""
    centre, factors = scenarios.centre, found.result.point.factors
    while centre.forbids_jamming and centre.feasible.shrinkable and not centre.can_fall_short:
        rates = scenarios.examine(factors).rates
        if rates.min() >= 0:
            return
        factors[0, rates.argmin()] = 0


def _is_unimodal(instance: Instance) -> bool:
    """Whether it is one stream to one antenna, where a line search of convex problems finds the optimum."""
    is_built_in = instance.formula.standing is not Standing.UNKNOWN
    return (
        is_built_in
        and instance.formula.count == 1
        and not instance.gains[0, 0, 1:].any()
        and instance.feasible.shrinkable
    )


def _without_design(found: Round, bound: float) -> Round:
    """The share of the targets that a design reaches under the cuts is not sure, so none is claimed."""
    obstacles = found.obstacles._replace(shortfalls={0: Shortfall(0.0, bound)})
    return Round(found.instance, replace(found.result, value=np.full(1, -np.inf)), obstacles)


class _Search:
    """Rounds on one set of scenarios. `targets` are those that the exact problems are held to."""

    def __init__(self, scenarios: Scenarios, run: Run, best: tuple[float, Round] | None = None) -> None:
        self.scenarios, self.run, self.targets = scenarios, run, scenarios.centre.targets
        self.best = best

    def begin(self, factors: Array) -> None:
        examination = self.scenarios.examine(factors)
        self.scenarios.add(examination, np.ones(len(examination.pieces), bool))

    def solve(self, start: Point | None, gap: float, starts: int | None = 1) -> Round:
        """Cuts that lie close together make the last digits slow, and those are far below the gap."""
        instance, run = (
            self.scenarios.instance(self.targets),
            self.run.with_effort(starts, Cuts.ACCURACY * min(gap, Cuts.FIRST_GAP)),
        )
        found = Round(instance, *run_direct(instance, run, start))
        self.scenarios.centre = found.result.on(self.scenarios.centre)
        return found._replace(instance=found.result.on(instance))

    def cut(self, start: Point | None, gap: float, cold_rounds: int = 0, starts: int | None = 2) -> Round:
        """Rounds until new cuts would take less than the share `gap` from the design.

        Only a whole solve adds streams, silences receivers, and can end the search. The first `cold_rounds`
        of them have `starts` starts, since early cuts move the optimum far.
        """
        for count in range(Cuts.WHOLE_SOLVES):
            # The first cuts are too few for the last digits to matter.
            own_gap = gap if count else max(gap, Cuts.FIRST_GAP)
            found = self.solve(start, own_gap, starts if count < cold_rounds and self.run.starts != 1 else 1)
            if not found.has_design:
                return found
            loss = self._add_cuts(found, may_be_best=True)
            if (is_settled := loss <= gap and own_gap == gap) or self.run.exhausted()[0]:
                break
            start = found.result.point if count + 1 < cold_rounds else self._quick_rounds(found, loss, gap)
        best = found if self.best is None else self.best[1]
        best.result.stationary[0] = is_settled and (found.result.stationary[0] or best.result.stationary[0])
        return best

    def _quick_rounds(self, found: Round, loss: float, gap: float) -> Point:
        """A few Newton steps after each set of cuts, since the next ones will move the optimum again."""
        for _ in range(Cuts.QUICK_ROUNDS if loss else 0):
            shares = self.scenarios.carried_over(found.result.shares, len(found.instance.formula.owners))
            instance, accuracy = (
                self.scenarios.instance(self.targets),
                Cuts.STEP_ACCURACY * np.clip(loss, gap, 1),
            )
            known = replace(found.result, shares=shares, paths=Result.at(instance, instance.zero()).paths)
            result = race(
                replace(instance, reordering=Reordering.NONE), self.run.with_effort(1, accuracy), known
            )
            self.run.add(result.paths.tolist())
            found = Round(instance, result, found.obstacles)
            last_loss, loss = loss, self._add_cuts(found)
            # A tail's cuts never come much closer than its gap.
            aim = gap if self.scenarios.tails else Cuts.BEFORE_WHOLE * gap
            if (loss <= aim and (found.result.stationary[0] or last_loss <= gap)) or self.run.exhausted()[0]:
                break
        return found.result.point

    def _add_cuts(self, found: Round, *, may_be_best: bool = False) -> float:
        """Gives the share of the value that they take from the design."""
        examination = self.scenarios.examine(found.result.point.factors)
        loss, violated = self._loss(found, examination)
        if may_be_best:
            self._remember(found, examination)
        self.scenarios.add(examination, violated)
        return loss

    def _remember(self, found: Round, examination: Examination) -> None:
        """A design counts by what it is sure of. With targets, only the last is near to meeting them."""
        score = float(found.instance.score(examination.rates[None], found.result.point.factors)[0])
        if self.targets is None and (self.best is None or score >= self.best[0]):
            self.best = score, found

    def _loss(self, found: Round, examination: Examination) -> tuple[float, Array]:
        """The share of the value that new cuts would take, and the pieces to cut."""
        instance, factors, formula = found.instance, found.result.point.factors, self.scenarios.centre.formula
        believed, worth = instance.rates(factors)[0], instance.weights[0]
        size = worth @ np.abs(believed)
        if instance.goal is not None:
            tangent = tangent_at(instance, factors, found.result.shares)
            worth = tangent.on_rates[0]
            size = worth @ np.abs(believed) if instance.objective.counts_rates else tangent.power[0]
        losses = np.maximum(believed - formula.least(examination.pieces), 0)
        # A rate that has no price yet gets one as soon as it falls below the others, its target, or 0.
        worth = np.maximum(worth, Cuts.LEAST_WORTH * worth.max())
        if self.scenarios.tails:
            # The samples' own error does not shrink with a rate that is a small difference.
            size = max(size, worth.sum() * min(examination.gross, 1))
        violated = believed[formula.owners] - examination.pieces > Cuts.NO_LOSS / len(losses)
        return float(max(worth @ losses - Cuts.NO_LOSS, 0) / (size + TINY)), violated

    def meet_targets(self, found: Round, gap: float) -> Round:
        """Move the exact problem's targets by what the reported rates lack, or have to spare."""
        centre, uncertainty = self.scenarios.centre, self.scenarios.uncertainty
        assert centre.goal is not None and centre.targets is not None
        wanted, kept = np.maximum(centre.targets[0], 0), None
        for count in range(Cuts.CORRECTIONS):
            factors = found.result.point.factors
            rates = reported_rates(
                self.scenarios.formula, uncertainty.centres, uncertainty.nodes, uncertainty.basis @ factors[0]
            ).rates
            offsets, lack = found.instance.rates(factors)[0] - rates, np.maximum(centre.targets[0] - rates, 0)
            if centre.goal.is_met(rates[None], np.abs(rates)[None])[0] and np.isfinite(
                centre.score(rates[None], factors)[0]
            ):
                binds, kept = (
                    tangent_at(found.instance, factors, found.result.shares).on_targets[0] > 0,
                    found,
                )
                if count > 2 or (rates <= wanted * (1 + Cuts.SPARE))[binds & (wanted > 0)].all():
                    break
            margins = (Cuts.MARGIN * wanted + Cuts.OVERSHOOT * lack) * 2**count
            moved = np.maximum(wanted + offsets + margins, Cuts.SPARE * wanted)
            self.targets = np.where(np.isfinite(centre.targets) & factors.any(), moved, centre.targets)
            was_settled, start = found.result.stationary[0], found.result.point
            # Without new cuts, the reported rates follow the targets smoothly.
            found = self.cut(start, gap) if count == 0 else self.solve(start, Cuts.MARGIN)
            if not found.has_design:
                break
            found.result.stationary[0] &= was_settled
        return kept or _without_design(found, np.inf)
