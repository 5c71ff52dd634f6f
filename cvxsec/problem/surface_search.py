"""The search of a problem with a surface.

At fixed phases it is an ordinary problem. So the search solves one, climbs in the phases along the gradient
of its optimum, and solves again, until that finds no better order or streams. Nothing here knows the model.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from cvxsec.certificates.verdict import Status, Stop, worst
from cvxsec.convex.backends import Clarabel
from cvxsec.errors import CvxsecError, InfeasibleError
from cvxsec.methods.few_bits import Moves
from cvxsec.methods.phase_screening import PhaseScreen
from cvxsec.methods.phases import Ascent, Links, Probe
from cvxsec.methods.settings import Phases
from cvxsec.model.checks import fits_in_memory, read_only
from cvxsec.model.constraints import MinRates
from cvxsec.model.objectives import MaxMin
from cvxsec.model.surface import SurfaceChannel
from cvxsec.numerics.linalg import TINY, Array
from cvxsec.presolve.chain import Frame
from cvxsec.presolve.coordinates import null_rows
from cvxsec.presolve.instance import Instance
from cvxsec.problem import prepare, shortfalls
from cvxsec.problem.batches import Attempt
from cvxsec.problem.design import Start
from cvxsec.problem.history import History
from cvxsec.problem.judging import judged
from cvxsec.problem.options import Options
from cvxsec.problem.runner import Outcome, Runner
from cvxsec.problem.searches import Steps, together
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import Specification
from cvxsec.problem.working_power import ROOM, working_powers

# What a screened start holds for each entry of its links and its beams, with the memory of L-BFGS.
_SCREENING_BYTES = 100


def solve_surfaces(problems: Sequence[Specification], runner: Runner, start: Start) -> list[Outcome]:
    searches = together(SurfaceSearch(x, runner).run(start) for x in problems)
    try:
        attempts = next(searches)
        while True:
            attempts = searches.send(runner.run(attempts))
    except StopIteration as end:
        return list(end.value)


class SurfaceSearch:
    """A probe's `found` is the solution at its phases."""

    def __init__(self, problem: Specification, runner: Runner) -> None:
        assert isinstance(problem.channel, SurfaceChannel)
        self.problem, self.surface, self.links = problem, problem.channel, Links.of(problem.channel)
        self.runner, self.options = runner, runner.options
        self.scout = replace(self.options, method="direct", backend=None, polish=True, starts=1)
        self.path: list[Probe] = []
        self.stop = Stop.STATIONARY
        self.errors: list[CvxsecError] = []

    def run(self, start: Start) -> Steps:
        best = yield from self._best(start)
        if best is None and (share := self._share_of_targets()) is not None:
            nearest = yield from SurfaceSearch(
                share,
                replace(self.runner, options=replace(self.scout, starts=self.options.starts)),
            ).run(start)
            if isinstance(nearest, CvxsecError):
                return nearest
            best = yield from self._best(Start(None, nearest.order, nearest.phases), is_alone=True)
            if best is None:
                power, is_late = share.power, self._limit(0) is Stop.TIME_LIMIT
                return shortfalls.out_of_reach(
                    self.problem, nearest.value, np.inf, power, was_cut_short=is_late
                )
        return self.errors[0] if best is None else self._outcome(best)

    def _best(self, start: Start, *, is_alone: bool = False) -> Steps:
        """The best probe at phases that the elements can take, or None."""
        given = [] if start.phases is None else [self.surface.checked(start.phases)]
        starts = given if is_alone else self._starts(given)
        seeds = yield from self._scouted(starts, start)
        if not seeds:
            return None
        best = yield from self._race(seeds)
        if self.surface.bits is not None:
            seeds = yield from self._scouted(
                list(map(self.surface.nearest, given + self._to_round(best.phases))), _start_at(best)
            )
            if not seeds:
                return None
            finalists = sorted(seeds, key=_value, reverse=True)[: Phases.FINALISTS if self._has_few else 1]
            self.path, self.stop = max((yield from together(map(self._few_bits, finalists))), key=_end_value)
            best = self.path[-1]
        return (yield from self._finish(best))

    def _starts(self, given: list[Array]) -> list[Array]:
        """The given phases, and the best of those that are screened."""
        instance, frame = self._presolved()
        usual = Phases.STARTS_WHEN_FEW if self._has_few else Phases.STARTS
        if not (count := (self.options.starts or usual) - len(given)) or self._limit(0):
            return given or [np.zeros(self.surface.n_elements)]
        links, amplitude = (
            self.links.renumbered(np.array(frame.selection.nodes)),
            np.linalg.norm(frame.basis.matrix, 2),
        )
        links = links._replace(direct=amplitude * links.direct, incident=amplitude * links.incident)
        rows = null_rows(frame.stated.statements, None, frame.stated.transmitter)
        # An antenna is closed to a signal if a null hears it alone, as with `ServedBy`.
        is_open = [
            ~rows[k][np.count_nonzero(rows[k], axis=1) == 1].any(axis=0) for k in frame.selection.signals
        ]
        counts = np.minimum(instance.most_streams, links.direct.shape[1] + instance.formula.roles.only_jams)
        counts *= instance.formula.masks.any(axis=0)
        free = np.array(is_open)[:, :, None] & (np.arange(counts.max()) < counts[:, None, None])
        fits_in_memory(
            _SCREENING_BYTES * count * (links.reflected.size + free.size), f"{count:,} starts on this surface"
        )
        screen = PhaseScreen(links, instance.formula, instance.worth[0], free, self.runner.deadline)
        serves_all = instance.can_fall_short or instance.objective.is_least
        is_whole = instance.provable and instance.feasible.plain and self.surface.bits is None
        is_whole &= instance.loudest.max() <= Phases.SURE_SNR * instance.dimension
        finalists = 1 if is_whole else Phases.FINALISTS
        return given + list(screen.ranked(count, finalists, self.options.seed, keeps_shares=serves_all))

    def _to_round(self, phases: Array) -> list[Array]:
        """These, at some common turns. Few elements round badly, so they get more: all, or random ones."""
        elements, levels = len(phases), 2 ** (self.surface.bits or 0)
        step, count = (
            2 * np.pi / levels,
            self.options.starts or Phases.ROUNDINGS // (1 + 3 * self.problem._has_goal),
        )
        if elements * np.log2(levels) <= np.log2(count):
            return [step * np.array(x) for x in product(range(levels), repeat=elements)]
        noise = np.random.default_rng(self.options.seed).uniform(
            -step, step, (count * self._has_few, elements)
        )
        return [*(phases + step * turn / Phases.TURNS for turn in range(Phases.TURNS)), *(phases + noise)]

    @property
    def _has_few(self) -> bool:
        return self.surface.n_elements <= Phases.FEW_ELEMENTS

    def _presolved(self) -> tuple[Instance, Frame]:
        """At some phases, for what does not depend on them: the signals, their streams, and the power."""
        problem = self.problem._at(np.arange(self.surface.n_elements) ** 2)
        power = None if problem._objective.counts_rates else next(working_powers(problem))
        backend = self.options.backend or Clarabel()
        return prepare.prepare(problem, prepare.state([problem], power=power), backend)

    def _scouted(self, starts: list[Array], start: Start) -> Steps:
        distinct = {phases.tobytes(): phases for phases in starts}.values()
        found = yield from together(self._solve(phases, self.scout, start) for phases in distinct)
        self.errors += [x for x in found if isinstance(x, CvxsecError)]
        if wrong := [
            x for x in self.errors if isinstance(x, ValueError) and not isinstance(x, InfeasibleError)
        ]:
            raise wrong[0]
        return [x for x in found if isinstance(x, Probe)]

    def _race(self, seeds: list[Probe]) -> Steps:
        """Climb from each seed until they can be told apart, and from the best to the end."""
        ascents = yield from together(map(self._ascent, seeds))
        if len(ascents) > 1:
            yield from together(x.climb(Phases.HEAT_ACCURACY, self._limit) for x in ascents)
        leader = max((x.best for x in ascents), key=_value)
        ascents = [x for x in ascents if x.best.value >= leader.value - Phases.HOPELESS * leader.scale]
        stops = yield from together(x.climb(Phases.AIM * self.options.tol, self._limit) for x in ascents)
        winner, self.stop = max(zip(ascents, stops), key=lambda x: x[0].best.value)
        self.path += winner.path
        return winner.best

    def _ascent(self, seed: Probe) -> Steps:
        """The least power is climbed under one working limit, in which its multipliers are known."""
        power = None if self.problem._objective.counts_rates else ROOM * seed.found.power or None
        power = power and min(power, self.problem.power or np.inf)
        function = partial(self._follow, power)
        if power is not None:
            seed = (
                yield from function(seed.phases, seed._replace(found=replace(seed.found, _duals=None)))
            ) or seed
        return Ascent(function, seed)

    def _finish(self, best: Probe) -> Steps:
        """Solve with the user's options, and go on for as long as that finds more."""
        is_direct = self.options.backend is None and self.options.method in ("auto", "direct")
        options = replace(self.options, method="direct") if is_direct else self.options
        for left in reversed(range(Phases.ROUNDS)):
            phases = self.surface.nearest(best.phases)
            (final,) = yield from together(
                [self._solve(phases, options, _start_at(best) if is_direct else Start())]
            )
            if not is_direct and isinstance(final, CvxsecError):
                raise final
            if is_direct and not (
                isinstance(final, Probe) and final.value >= best.value - self._margin(best)
            ):
                return best._replace(phases=phases)
            if final.value <= best.value + self._margin(best) or not left or self._limit(0):
                return final
            if self.surface.bits is None:
                best = yield from self._race([final])
            else:
                path, self.stop = yield from self._few_bits(final)
                self.path, best = self.path + path, path[-1]

    def _few_bits(self, best: Probe) -> Steps:
        """Turn one element at a time and solve again, while that gains. Gives the path and why it ended."""
        ascent = yield from self._ascent(best)
        path = [best := ascent.best]
        while not (stop := self._limit(len(path) - 1)):
            before = best
            lagrangian = best.found._lagrangian
            formula, links, factors = (
                lagrangian.formula,
                self.links.renumbered(lagrangian.nodes),
                lagrangian.factors,
            )
            moves = Moves(
                links, formula, formula.by_rate(lagrangian.on_pieces), factors, self.surface.bits or 0
            )
            if ((passed := moves.one_pass(best.phases)) != best.phases).any():
                best = max(best, (yield from ascent.function(passed, best, 0.0)) or best, key=_value)
            if best.value <= before.value + self._margin(before):
                neighbours = moves.least_harmful(before.phases, Phases.NEIGHBOURS)
                found = yield from together(ascent.function(x, before, 0.0) for x in neighbours)
                best = max([best, *(x for x in found if isinstance(x, Probe))], key=_value)
            if best.value <= before.value + self._margin(before):
                break
            path.append(best)
        return path, stop or Stop.STATIONARY

    def _solve(self, phases: Array, options: Options, start: Start) -> Steps:
        """The whole search at fixed phases. It raises its errors."""
        (found,) = yield [Attempt(self.problem._at(phases), options, start)]
        if isinstance(found, CvxsecError):
            raise found
        return self._probe(phases, found)

    def _follow(self, power: float | None, phases: Array, near: Probe, accuracy: float = 0.0) -> Steps:
        problem, known = self.problem._at(phases), near.found
        # Only attempts of one accuracy share a batch, so there are few.
        options = replace(
            self.scout, tol=max(x for x in Phases.ACCURACIES if x <= max(accuracy, Phases.ACCURACY))
        )
        order = known.order or prepare.first_order(problem)
        (found,) = yield [
            Attempt(problem, options, Start(known._factors), order, power, duals=known._duals, is_last=True)
        ]
        if not isinstance(found, Solution) or (
            known.achievable and not found.achievable and problem.model is None
        ):
            return None
        return self._probe(phases, found)

    def _probe(self, phases: Array, solution: Solution) -> Probe:
        pulls = self.links.pulls(phases, solution._lagrangian.gradient(self.links.gains(phases)))
        scale = self.problem._objective.scale(self.problem.weights, solution.value)
        return Probe(phases, solution._sense * solution.value, pulls, scale + TINY, solution)

    def _margin(self, probe: Probe) -> float:
        return self.options.tol * probe.scale

    def _limit(self, steps: int) -> Stop | None:
        if time.perf_counter() >= self.runner.deadline:
            return Stop.TIME_LIMIT
        if self.options.max_iter is not None and steps >= self.options.max_iter:
            return Stop.MAX_ITER
        return Stop.STALLED if steps >= Phases.MAX_STEPS else None

    def _share_of_targets(self) -> Specification | None:
        """The problem of meeting the greatest share of all the targets, if there are any."""
        problem, targets = self.problem, self.problem._targets
        if not (problem._objective.needs_positive_rates or (targets is not None and targets.any())):
            return None
        share, power = problem._copy(), problem.power
        if not problem._objective.counts_rates and power is None:
            power = list(working_powers(problem._at(np.zeros(self.surface.n_elements))))[:3][-1]
        vars(share).update(objective=MaxMin(), power=power, constraints=(), _terms=(), _statements=())
        share._weigh(
            targets if targets is not None and targets.any() else problem.weights, problem._stated_order
        )
        share._constrain([x for x in problem.constraints if not isinstance(x, MinRates)])
        return share

    def _outcome(self, best: Probe) -> Solution:
        """The history has a row for each step of the phases, and then the last solve's."""
        found: Solution = best.found
        rows = [x.found.history._rows[-1:] for x in self.path] + [found.history._rows]
        return on_surface(
            self.problem, replace(found, history=History(np.vstack(rows))), best.phases, self.stop
        )


def on_surface(
    problem: Specification, found: Solution, phases: Array, stop: Stop = Stop.STATIONARY
) -> Solution:
    """A solution at fixed phases as one of the surface's problem, for which its bound does not hold."""
    stop = worst(stop, Stop.STATIONARY if found.status is Status.OPTIMAL else found._stop)
    return judged(
        replace(found, problem=problem, phases=read_only(phases)), [found._sense * np.inf], stop, 0.0
    )


def _value(probe: Probe) -> float:
    return probe.value


def _end_value(climb: tuple[list[Probe], Stop]) -> float:
    return climb[0][-1].value


def _start_at(probe: Probe) -> Start:
    return Start(probe.found._factors, probe.found.order)
