"""Fairness and minimum rates, by sharing time between boundary points of the region."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linprog

from cvxsec.errors import CvxsecWarning, InfeasibleError, SolverFailedError
from cvxsec.model import checks
from cvxsec.model.linalg import Array
from cvxsec.model.solution import Rated, Solution, Status
from cvxsec.problem import Problem
from cvxsec.problem.batch import solve_or_raise
from cvxsec.problem.options import Options
from cvxsec.problem.runtime import progress_bar
from cvxsec.studies.common import at_weights, study_options


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Rated):
    """Solutions that take turns. Each meets the constraints by itself. Rates are in nats.

    Attributes:
        rates: the K mean rates, sum_i shares[i] solutions[i].rates.
        weighted_sum_rate: of the mean rates, with the problem's weights.
        shares: each solution's share of the time; they add up to 1.
        solutions: the solutions.
        value: what was maximised: the least rate for `max_min_rate`, else the weighted sum rate.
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
                f"  {share:7.2%} of the time: order {solution.order}, "
                f"rates {np.round(solution.rates, 4).tolist()}"
            )
        return "\n".join(lines)


def max_min_rate(problem: Problem, **options: Any) -> Schedule:
    """The schedule with the greatest least rate. `options` are those of `Problem.solve`.

    >>> from cvxsec.examples import example3
    >>> max_min_rate(Problem(example3(), power=1)).rates.round(4)
    array([0.4053, 0.4053, 0.4053])
    """
    mixer = Mixer(problem, study_options(problem, options))
    return _warned(mixer.best_margin(np.zeros(len(problem.weights))))


def with_min_rates(problem: Problem, minimum: Any, **options: Any) -> Schedule:
    """The schedule with the greatest weighted sum rate that gives each receiver its minimum.

    Args:
        problem: the problem.
        minimum: a rate in nats for each receiver, or one for all.
        options: those of `Problem.solve`.

    Raises:
        InfeasibleError: if the minimum rates lie outside the region.
    """
    mixer, count = Mixer(problem, study_options(problem, options)), len(problem.weights)
    targets = checks.non_negative(minimum, "minimum")
    targets = checks.one_each(targets if targets.ndim else np.full(count, targets), "minimum", count)
    reach = mixer.best_margin(targets, enough=0.0)
    if reach.value < -mixer.options.tol * targets.max():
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
            f"is lowered by {-reach.value:.6g} nats."
        )
    return _warned(mixer.best_sum(targets + min(reach.value, 0)))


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


class Mixer:
    """Column generation: a small LP mixes the known points, and its multipliers are the next weights."""

    def __init__(self, problem: Problem, options: Options, known: Iterable[Solution] = ()) -> None:
        self.problem, self.options, self.points = problem, options, list(known)
        self._deadline = options.deadline()
        if not self.points:
            count = len(problem.weights)
            self._add([*np.eye(count), np.ones(count), problem.weights])

    def _add(self, weights: list[Array]) -> list[Solution]:
        options = replace(self.options.until(self._deadline), progress=False)
        found = solve_or_raise([at_weights(self.problem, each) for each in weights], options)
        self.points += found
        return found

    def best_margin(self, targets: Array, enough: float = np.inf) -> Schedule:
        """Maximise min_k (rate_k - target_k), or stop once that is `enough`."""
        return self._generate(None, targets, enough)

    def best_sum(self, targets: Array) -> Schedule:
        """Maximise the weighted sum rate, for targets that the known points can meet."""
        return self._generate(self.problem.weights, targets, np.inf)

    def _generate(self, weights: Array | None, targets: Array, enough: float) -> Schedule:
        bound, status, tol = np.inf, Status.STOPPED, self.options.tol
        with progress_bar(self.options.progress, None, "rounds") as bar:
            for _ in range(100 + 60 * len(targets)):
                points = list(self.points)
                shares, value, prices = _best_mix(
                    np.array([point.rates for point in points]), weights, targets
                )
                if value >= enough:
                    break
                direction = prices if weights is None else weights + prices
                (found,) = self._add([direction])
                bound = min(bound, found.upper_bound - prices @ targets)
                scale = abs(value) + (targets.max() if weights is None else 0)
                gain = found.weighted_sum_rate - prices @ targets - value
                if gain <= 0.3 * tol * scale + 1e-12 * np.abs(found.rates).max():
                    settled = Status.STOPPED if found.status == Status.STOPPED else Status.CONVERGED
                    status = Status.OPTIMAL if bound - value <= tol * scale else settled
                    break
                bar.update()
        used = np.flatnonzero(shares > 1e-12)
        shares, solutions = shares[used] / shares[used].sum(), tuple(points[i] for i in used)
        rates = shares @ np.array([solution.rates for solution in solutions])
        total = float(self.problem.weights @ rates)
        value = float((rates - targets).min()) if weights is None else total
        return Schedule(
            checks.read_only(rates),
            total,
            checks.read_only(shares),
            solutions,
            value,
            max(bound, value),
            status,
        )


def _best_mix(rates: Array, weights: Array | None, targets: Array) -> tuple[Array, float, Array]:
    """The shares, the value, and each target's price. Without weights the value is the least margin."""
    count = len(rates)
    # Each receiver's row has its own scale, since one may be far weaker than the others.
    sizes = np.maximum(np.abs(rates).max(axis=0), targets)
    sizes = np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1.0)
    unit = float(sizes.min() if weights is None else weights @ sizes)
    gains = np.append(np.zeros(count), 1) if weights is None else np.append(rates @ weights / unit, 0)
    found = linprog(
        -gains,
        A_ub=np.column_stack([-rates.T, np.full(len(targets), unit)]) / sizes[:, None],
        b_ub=-targets / sizes,
        A_eq=[[1] * count + [0]],
        b_eq=[1],
        bounds=[(0, None)] * count + [(None, None) if weights is None else (-1e-9, -1e-9)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        raise SolverFailedError(f"The time-sharing LP failed: {found.message}")
    return found.x[:-1], -found.fun * unit, np.maximum(-found.ineqlin.marginals, 0) * unit / sizes
