"""Simpler schemes to compare with. Each honours the problem's constraints, or says that it cannot.

Every result has `rates` and `weighted_sum_rate`, in nats. Zero forcing and the fixed designs take a surface
at the setting that `random_phases` draws with the same `seed`, movable antennas as `fixed_array` does, and
parameters at their start.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.arrangements import on_grid
from cvxsec.algebra.variables import Phases
from cvxsec.certificates.verdict import Status, Stop, verdict, worst
from cvxsec.channels.adjustable import Setting
from cvxsec.channels.durations import lengths
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.channels.multicarrier import without_eavesdroppers
from cvxsec.channels.nodes import unit_noise_gains
from cvxsec.channels.uncertainty import centre_of
from cvxsec.errors import CvxsecWarning, InfeasibleError, InvalidInputError
from cvxsec.form.paper import has_papers_rates
from cvxsec.hardware.movable import MovableChannel
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.model.constraints import Constraint, InterferenceLimit, MinRates, PerReceiverPower
from cvxsec.model.objectives import OwnObjective
from cvxsec.model.requirements import Require
from cvxsec.model.statement import Duals, Statement, TraceLimit, Transmitter
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.design import Design
from cvxsec.problem.judging import with_setting
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_or_raise
from cvxsec.problem.report import warn_about
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import fixed_at, reweighted
from cvxsec.studies import linear_baselines
from cvxsec.studies.common import built_in_only, floors_of, restated, study_options, without_goal
from cvxsec.studies.drawn_setting import at_drawn_setting, drawn_setting
from cvxsec.studies.fixed_designs import check_targets, checked_design, gsvd_covariance, largest_level
from cvxsec.studies.schedules import Schedule


@dataclass(frozen=True)
class Recipe:
    """A scheme as problems to solve and a way to combine their solutions, so that sweeps can batch it."""

    restate: Callable[[Problem], list[Problem]]
    combine: Callable[[Problem, list[Solution]], Any] = lambda problem, solutions: solutions[0]


def zero_forcing(problem: Problem, **options: Any) -> Solution:
    """Send data only where no eavesdropper hears it, G Q_k = 0, and otherwise at the problem's optimum.

    It keeps the problem's precoding, by default dirty-paper coding, and does not null the other receivers:
    for that, see `linear_zf`. The rates are zero if G has no null space. Of an uncertain eavesdropper, it
    nulls the estimate or the mean.
    `options` are those of `Problem.solve`.
    """
    return _follow("zero_forcing", problem, options)


def no_eavesdropper(problem: Problem, **options: Any) -> Solution:
    """The optimum of the same broadcast channel without secrecy, which no secure scheme exceeds."""
    return _follow("no_eavesdropper", problem, options)


def random_phases(problem: Problem, **options: Any) -> Solution:
    """For a `SurfaceChannel`: the best design at uniform random phases, from `seed` and the channel.

    A `Star` splits evenly, or serves the sides in turn. `Active` elements have equal gains, which use up
    their power if the transmitter's goes in no special direction. `BeyondDiagonal` blocks are uniform.
    With formulas, each `Phases` is held at random, and the other variables are designed.
    """
    return _follow("random_phases", problem, options)


def no_surface(problem: Problem, **options: Any) -> Solution:
    """For a `SurfaceChannel`: the optimum on its direct links alone."""
    return _follow("no_surface", problem, options)


def fixed_array(problem: Problem, **options: Any) -> Solution:
    """For a `MovableChannel`: the optimum for antennas `spacing` apart, from the region's low corner.

    They fill the first axis first.
    """
    return _follow("fixed_array", problem, options)


def fully_digital(problem: Problem, **options: Any) -> Solution:
    """For a problem with `hybrid`: the optimum with a radio chain for each antenna."""
    return _follow("fully_digital", problem, options)


def time_division(problem: Problem, **options: Any) -> Schedule:
    """Serve each receiver alone, at its own secrecy capacity, for the share 1 / K of the time.

    For `MinPower`, each gets K times its target in its turn, at the least power.
    """
    return _follow("time_division", problem, options)


def uniform_power(problem: Problem, *, seed: int = 0) -> Design:
    """Q_k = t I for every receiver, with the largest feasible t. Other signals get no power."""
    return at_drawn_setting("uniform_power", _uniform_power, problem, seed)


def gsvd(problem: Problem, *, seed: int = 0) -> Design:
    """For one receiver: precode along the generalised singular vectors of H and G, with the best powers."""
    return at_drawn_setting("gsvd", _gsvd, problem, seed)


def _uniform_power(problem: Problem) -> Design:
    identity = np.tile(np.eye(problem.channel.n_transmit), (*problem.form.carriers, 1, 1)) * lengths(
        problem.channel
    )
    unit = _as_all_signals(problem, [identity] * problem.form.transmitter.data)
    return checked_design("uniform_power", problem, largest_level("uniform_power", problem, unit) * unit)


def _gsvd(problem: Problem) -> Design:
    built_in_only("gsvd", problem)
    if len(problem.channel.eavesdroppers) > 1:
        raise InvalidInputError(
            f"gsvd is for one eavesdropper, and this channel has {len(problem.channel.eavesdroppers)}."
        )
    if problem.channel.n_receivers != 1:
        raise InvalidInputError(
            f"gsvd is for one receiver, and this channel has {problem.channel.n_receivers}."
        )
    for index, term in enumerate(problem.form.terms):
        if index not in floors_of(problem):
            raise InvalidInputError(
                f"gsvd cannot honour constraints[{index}] ({term!r}); it takes a total power alone."
            )
    if problem.power is None:
        raise InvalidInputError("gsvd needs a total power: give power=.")
    gains, streams = (
        unit_noise_gains(problem.channel),
        int(np.max(problem.streams or problem.channel.n_transmit)),
    )
    spies = len(problem.channel.eavesdroppers)
    covariance = gsvd_covariance(gains[0], gains[spies] * spies, problem.power, streams)
    return checked_design("gsvd", problem, _as_all_signals(problem, [covariance]))


def _as_all_signals(problem: Problem, data: list[Array]) -> Array:
    return np.array(data + [0 * data[0]] * (problem.form.transmitter.signals - len(data)))


def _follow(name: str, problem: Problem, options: dict[str, Any]) -> Any:
    checked = study_options(problem, options)
    recipe = recipe_of(name, checked)
    try:
        solutions = solve_or_raise(recipe.restate(problem), checked)
    except InfeasibleError as error:
        raise InfeasibleError(f"{name} cannot honour the constraints. {error}") from None
    warn_about(solutions, stacklevel=4)
    return recipe.combine(problem, solutions)


class _DataNull(InterferenceLimit):
    """G Q_k = 0 for the receivers only: noise or a known signal has nothing to hide.

    On several carriers, G has a matrix for each.
    """

    def __post_init__(self) -> None:
        self._set(F=checks.numeric_array(self.F, "the eavesdroppers"))

    def state(self, transmitter: Transmitter) -> Statement:
        is_data = np.arange(transmitter.signals) < transmitter.messages
        null = TraceLimit(self.F, 0.0, 1.0 * is_data[None])
        return Statement(carrier_null=null) if self.F.ndim > 2 else Statement((null,))

    def measure(self, statement: Statement, covariances: Array, duals: Duals) -> tuple[Any, Any]:
        return super().measure(statement, covariances, duals) if statement.limits else (0.0, np.inf)

    def __repr__(self) -> str:
        return "no data at the eavesdropper"


def _no_data_heard(s: Any) -> Any:
    return [x.power(s.layout.messages) <= 0 for x in s.eavesdroppers]


def _nulled(problem: Problem) -> list[Problem]:
    if not problem.channel.eavesdroppers:
        return [problem]
    if problem.hybrid is not None and problem.form.carriers:
        return [problem.subject_to(Require(_no_data_heard))]
    is_special = problem.known_signal or problem.artificial_noise or problem.form.carriers
    kind: Callable[[Array, float], Constraint] = _DataNull if is_special else InterferenceLimit
    return [
        problem.subject_to(
            kind(np.concatenate([centre_of(x) for x in problem.channel.eavesdroppers], axis=-2), 0.0)
        )
    ]


def _with_surface(name: str, problem: Problem) -> Any:
    if not isinstance(problem.channel, SurfaceChannel):
        raise InvalidInputError(
            f"{name} is a baseline for a cs.SurfaceChannel, and this problem has no surface."
        )
    return problem


def _with_grid(problem: Problem) -> Problem:
    if not isinstance(channel := problem.channel, MovableChannel):
        raise InvalidInputError(
            "fixed_array is a baseline for a cs.MovableChannel, and this problem has none."
        )
    if on_grid(channel.n_transmit, channel.region, channel.spacing) is None or not channel.spacing:
        raise InvalidInputError(
            f"fixed_array needs a grid of {channel.n_transmit} antennas, and none fits the region with "
            f"spacing={channel.spacing:g}."
        )
    return problem


def _digital(problem: Problem) -> list[Problem]:
    if problem.hybrid is None:
        raise InvalidInputError(
            "fully_digital is a baseline for a problem with hybrid=, and this one is digital already."
        )
    return [restated(problem, hybrid=None)]


def _at_drawn(restate: Callable[[Problem], list[Problem]], seed: int) -> Recipe:
    def fixed(problem: Problem) -> list[Problem]:
        setting = drawn_setting(problem, seed)
        return restate(problem if setting.value is None else fixed_at(problem, setting))

    def combine(problem: Problem, solutions: list[Solution]) -> Solution:
        (found,), setting = solutions, drawn_setting(problem, seed)
        if setting.value is None:
            return found
        # A null holds at this setting alone, so the result belongs to the problem without it.
        return with_setting(
            problem, replace(found, constraints=found.constraints[: len(problem.constraints)]), setting
        )

    return Recipe(fixed, combine)


def _random_phases(of_surfaces: Recipe, seed: int) -> Recipe:
    """Among formulas, only the `Phases` are held."""

    def restate(problem: Problem) -> list[Problem]:
        if not isinstance(channel := problem.channel, FormulaChannel):
            return of_surfaces.restate(_with_surface("random_phases", problem))
        drawn = channel.baseline_setting(seed, problem.power)
        if not (
            held := {name: drawn[name] for name, x in channel.variables.items() if isinstance(x, Phases)}
        ):
            raise InvalidInputError("random_phases needs a cs.Phases among the variables, and there is none.")
        with warnings.catch_warnings(action="ignore", category=CvxsecWarning):
            return [problem.fix(held)]

    def combine(problem: Problem, solutions: list[Solution]) -> Any:
        if not isinstance(channel := problem.channel, FormulaChannel):
            return of_surfaces.combine(problem, solutions)
        return with_setting(problem, solutions[0], Setting("setting", channel.checked(solutions[0].setting)))

    return Recipe(restate, combine)


def _alone(problem: Problem) -> list[Problem]:
    built_in_only("time_division", problem)
    if isinstance(problem.objective, OwnObjective):
        raise InvalidInputError(
            f"time_division takes turns, and {problem.objective!r} has a value only at one design."
        )
    count, problems, plain = problem.channel.n_receivers, [], without_goal(problem)
    for k, weights in enumerate(np.eye(count)):
        single = reweighted(plain, weights, None)
        if not problem.form.objective.traits.counts_rates:
            targets = (
                []
                if problem.form.targets is None
                else [MinRates(count * weights * problem.form.targets.clip(0))]
            )
            single = restated(single, objective=problem.objective, order=single.order).subject_to(targets)
        # Without a weight a receiver gets no power anyway, unless a constraint or the model makes that pay.
        is_tempted = plain.constraints or not has_papers_rates(plain.form)
        silence = {j: 0.0 for j in range(count) if j != k} if is_tempted else {}
        problems.append(single.subject_to(PerReceiverPower(silence)) if silence else single)
    return problems


def _in_turns(problem: Problem, solutions: list[Solution]) -> Schedule:
    shares = np.full(len(solutions), 1 / len(solutions))
    rates = checks.read_only(shares @ np.array([solution.rates for solution in solutions]))
    value = float(problem.weights @ rates)
    bound = float(
        sum(w * share * x.upper_bound for w, share, x in zip(problem.weights, shares, solutions) if w)
    )
    stop = worst(*(Stop.STATIONARY if x.status == Status.OPTIMAL else x.internals.stop for x in solutions))
    # Each turn was judged by its own tolerance, so the mean is proved exactly when all are.
    status, _ = verdict(
        value, bound if all(x.status == Status.OPTIMAL for x in solutions) else np.inf, stop, 1.0
    )
    check_targets("time_division", problem, rates)
    schedule = Schedule(rates, value, shares, tuple(solutions), value, max(bound, value), status)
    if problem.objective is None:
        return schedule
    value = problem.objective.value(problem.weights, rates, schedule.power)
    return replace(schedule, value=value, upper_bound=np.inf, status=verdict(value, np.inf, stop, 1.0)[0])


def _fixed(design: Callable[..., Design], seed: int) -> Recipe:
    return Recipe(lambda problem: [], lambda problem, _: design(problem, seed=seed))


@cache
def _recipes(seed: int) -> dict[str, Recipe]:
    phases, linear = (
        _at_drawn(lambda x: [x], seed),
        ("mrt", "linear_zf", "rzf", "slnr", "null_space_noise"),
    )
    return {
        "optimal": Recipe(lambda problem: [problem]),
        "zero_forcing": _at_drawn(_nulled, seed),
        "no_eavesdropper": Recipe(
            lambda problem: [restated(problem, channel=without_eavesdroppers(problem.channel))]
        ),
        "random_phases": _random_phases(phases, seed),
        "no_surface": Recipe(lambda x: [restated(x, channel=_with_surface("no_surface", x).channel.direct)]),
        "fixed_array": replace(phases, restate=lambda x: phases.restate(_with_grid(x))),
        "fully_digital": Recipe(_digital),
        "time_division": Recipe(_alone, _in_turns),
        "uniform_power": _fixed(uniform_power, seed),
        "gsvd": _fixed(gsvd, seed),
        **{name: _fixed(getattr(linear_baselines, name), seed) for name in linear},
    }


SCHEMES = tuple(_recipes(0))


def recipe_of(name: str, options: Options) -> Recipe:
    return _recipes(options.seed)[name]
