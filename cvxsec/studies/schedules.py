"""Fairness and minimum rates, by sharing time between boundary points of the region."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from cvxsec import checks
from cvxsec.certificates.verdict import Status, Stop, reconciled, verdict
from cvxsec.errors import CvxsecWarning, InfeasibleError, SolverFailedError
from cvxsec.model.constraints import MinRates
from cvxsec.model.objectives import MaxMin
from cvxsec.model.statement import PROMISED_FEASIBILITY
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_or_raise
from cvxsec.problem.runtime import progress_bar
from cvxsec.problem.solution import Rated, Solution
from cvxsec.studies.common import at_weights, restated, study_options, weighted_sum_only
from cvxsec.studies.head_start import head_start

# Targets that the known points only just meet get this share of slack, so that the LP stays feasible.
_LP_ROOM = 1e-9
# The search ends when a new point gains the first share of `tol`, or the gap is within the second.
_AIM, _PROVED = 0.3, 0.98


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Rated):
    """Solutions that take turns. Each meets the constraints by itself. Rates are in nats.

    Attributes:
        rates: the K mean rates, sum_i shares[i] solutions[i].rates.
        weighted_sum_rate: of the mean rates, with the problem's weights.
        shares: each solution's share of the time; they add up to 1.
        solutions: the solutions.
        value: what was maximised: the least rate for `max_min_rate`, else the problem's objective.
        upper_bound: no schedule of its kind has a greater value.
        status: as for a `Solution`.
    """

    rates: Array
    weighted_sum_rate: float
    shares: Array
    solutions: tuple[Solution, ...]
    value: float
    upper_bound: float
    status: Status

    @property
    def gap(self) -> float:
        """upper_bound - value."""
        return self.upper_bound - self.value

    @property
    def power(self) -> float:
        """The mean of the total power."""
        return float(self.shares @ [solution.power for solution in self.solutions])

    @property
    def achievable(self) -> bool:
        """Whether every solution in the mix is."""
        return all(solution.achievable for solution in self.solutions)

    def __repr__(self) -> str:
        lines = [
            f"Schedule: {self.status}, value {self.value:.6g} nats (gap {self.gap:.1e})",
            f"  mean rates {np.round(self.rates, 6).tolist()}, "
            f"weighted sum rate {self.weighted_sum_rate:.6g}",
        ]
        for share, solution in zip(self.shares, self.solutions):
            lines.append(
                f"  {share:7.2%} of the time: {'' if solution.order is None else f'order {solution.order}, '}"
                f"rates {np.round(solution.rates, 4).tolist()}"
            )
        return "\n".join(lines)


def max_min_rate(problem: Problem, **options: Any) -> Schedule:
    """The schedule with the greatest least rate. `options` are those of `Problem.solve`.

    The weights play no part, unless the problem's objective is `MaxMin`: then it is the least R_k / w_k.

    >>> from cvxsec.examples import example3
    >>> max_min_rate(Problem(example3(), power=1)).rates.round(4)
    array([0.4053, 0.4053, 0.4053])
    """
    checked = study_options(problem, options)
    units = problem.weights if problem.objective == MaxMin() else np.ones(len(problem.weights))
    if problem.objective == MaxMin():
        problem = restated(problem, objective=None)
    weighted_sum_only("max_min_rate", problem)
    start = head_start(restated(problem, weights=units, objective=MaxMin()), checked)
    mixer = Mixer(problem, checked.until(start.deadline), start.points, is_complete=start.is_complete)
    return _warned(mixer.generate(_Goal(None, 0 * units, units), bound=start.bound))


def with_min_rates(problem: Problem, minimum: Any, **options: Any) -> Schedule:
    """The schedule with the greatest weighted sum rate that gives each receiver its minimum.

    Args:
        problem: the problem.
        minimum: a rate in nats for each receiver, or one for all.
        options: those of `Problem.solve`.

    Raises:
        InfeasibleError: if the minimum rates lie outside the region.
    """
    checked, count = study_options(problem, options), len(problem.weights)
    weighted_sum_only("with_min_rates", problem)
    targets = checks.non_negative(minimum, "minimum")
    targets = checks.one_each(targets if targets.ndim else np.full(count, targets), "minimum", count)
    start = head_start(problem.subject_to(MinRates(targets)), checked)
    mixer = Mixer(problem, checked.until(start.deadline), start.points, is_complete=start.is_complete)
    reach = mixer.best_share(targets) if targets.any() else None
    if reach is not None and reach.value < -mixer.options.tol:
        if reach.status == Status.STOPPED and reach.upper_bound >= 0:
            raise SolverFailedError(
                "The search stopped before it met the minimum rates or ruled them out. Raise its limits."
            )
        proof = (
            "the upper bound proves it"
            if reach.upper_bound < 0
            else "no bound proves it under these constraints"
        )
        raise InfeasibleError(
            f"The minimum rates {targets.tolist()} lie outside the region ({proof}). They can be met if each "
            f"is lowered by {-mixer.best_margin(targets).value:.6g} nats."
        )
    goal = _Goal(problem.weights, targets * (1 + min(reach.value, 0) if reach else 1), 0 * targets)
    return _warned(mixer.generate(goal, bound=start.bound))


def _warned(schedule: Schedule) -> Schedule:
    if schedule.status == Status.STOPPED:
        warnings.warn(
            "The search stopped early. The schedule is feasible but may not be the best.", CvxsecWarning, 3
        )
    if not schedule.achievable:
        text = (
            "A solution in the schedule has a negative rate, so it is not achievable. Try known_signal=True."
        )
        warnings.warn(text, CvxsecWarning, 3)
    return schedule


class _Goal(NamedTuple):
    """The weighted sum rate above the targets; or, without weights, the least (rate - target) / unit."""

    weights: Array | None
    targets: Array
    units: Array


class Mixer:
    """Column generation: a small LP mixes the known points, and its multipliers are the next weights."""

    def __init__(
        self, problem: Problem, options: Options, known: Iterable[Solution], *, is_complete: bool = True
    ) -> None:
        """Unless the known points are complete, each receiver's own corner is added to them."""
        self.problem, self.options, self.points = problem, options, list(known)
        self._deadline = options.deadline()
        if not is_complete:
            count = len(problem.weights)
            self._add([*np.eye(count), np.ones(count), problem.weights / problem.weights.max()])

    def _add(self, weights: list[Array]) -> list[Solution]:
        options = replace(self.options.until(self._deadline), progress=False)
        found = solve_or_raise([at_weights(self.problem, each) for each in weights], options)
        self.points += found
        return found

    def best_margin(self, targets: Array) -> Schedule:
        """Maximise min_k (rate_k - target_k)."""
        return self.generate(_Goal(None, targets, np.ones(len(targets))))

    def best_share(self, targets: Array) -> Schedule:
        """Maximise min_k (rate_k / target_k - 1), over the positive targets, or stop once that is 0."""
        return self.generate(_Goal(None, targets, targets), 0.0)

    def generate(self, goal: _Goal, enough: float = np.inf, bound: float = np.inf) -> Schedule:
        """Add points until the goal is proved or reaches `enough`. `bound` is one that is known already."""
        stop, tol, targets = Stop.MAX_ITER, self.options.tol, goal.targets
        bound = min(bound, *(_bound_from(point, goal) for point in self.points))
        with progress_bar(self.options.progress, None, "rounds") as bar:
            for _ in range(100 + 60 * len(targets)):
                points = list(self.points)
                shares, value, prices = _best_mix(np.array([point.rates for point in points]), goal)
                scale = abs(value) + (prices @ targets if goal.weights is None else 0)
                if value >= enough or bound - value <= _PROVED * tol * scale:
                    break
                direction = prices if goal.weights is None else goal.weights + prices
                (found,) = self._add([direction])
                bound = min(bound, found.upper_bound - prices @ targets)
                gain = found.weighted_sum_rate - prices @ targets - value
                if gain <= _AIM * tol * scale + 1e-12 * direction @ np.abs(found.rates):
                    stop = Stop.STATIONARY if found.status == Status.OPTIMAL else found.internals.stop
                    break
                bar.update()
        used = np.flatnonzero(shares > 1e-12)
        shares, solutions = shares[used] / shares[used].sum(), tuple(points[i] for i in used)
        rates = shares @ np.array([solution.rates for solution in solutions])
        total, counted = float(self.problem.weights @ rates), goal.units > 0
        value = float(((rates - targets)[counted] / goal.units[counted]).min()) if counted.any() else total
        bound = float(reconciled(bound, value, PROMISED_FEASIBILITY * (abs(value) + prices @ targets)))
        status, _ = verdict(value, bound, stop, tol, scale)
        return Schedule(
            checks.read_only(rates), total, checks.read_only(shares), solutions, value, bound, status
        )


def _bound_from(point: Solution, goal: _Goal) -> float:
    """What a point's bound on its own weighted sum says of the goal."""
    own = point.problem.weights
    if goal.weights is None:
        is_valid = not own[goal.units == 0].any()
        return float((point.upper_bound - own @ goal.targets) / (own @ goal.units)) if is_valid else np.inf
    if goal.weights[own == 0].any():
        return np.inf
    # Its weights are scaled up until they exceed the goal's by prices that are not negative.
    scale = (goal.weights[own > 0] / own[own > 0]).max()
    return float(scale * point.upper_bound - (scale * own - goal.weights) @ goal.targets)


def _best_mix(rates: Array, goal: _Goal) -> tuple[Array, float, Array]:
    """The shares, the goal's value, and each target's price."""
    count, (weights, targets, units) = len(rates), goal
    # Each receiver's row has its own scale, since one may be far weaker than the others.
    sizes = np.maximum(np.abs(rates).max(axis=0), targets)
    sizes = np.where((sizes > 1e-12 * sizes.max()) | (targets > 0), sizes, sizes.max() or 1.0)
    if weights is None:
        # The last variable is the margin. A receiver that does not count in it is not held to anything.
        rows = units > 0
        unit = float((sizes[rows] / units[rows]).min())
        room: tuple[Any, ...]
        gains, margin, room = np.append(np.zeros(count), 1), unit * units / sizes, (None, None)
    else:
        rows, unit = np.ones(len(targets), bool), float(weights @ sizes)
        gains, margin, room = np.append(rates @ weights / unit, 0), np.ones(len(targets)), (-_LP_ROOM,) * 2
    found = linprog(
        -gains,
        A_ub=np.column_stack([-rates.T / sizes[:, None], margin])[rows],
        b_ub=(-targets / sizes)[rows],
        A_eq=[[1] * count + [0]],
        b_eq=[1],
        bounds=[(0, None)] * count + [room],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        raise SolverFailedError(f"The time-sharing LP failed: {found.message}")
    prices = np.zeros(len(targets))
    prices[rows] = np.maximum(-found.ineqlin.marginals, 0) * unit / sizes[rows]
    return found.x[:-1], -found.fun * unit, prices
