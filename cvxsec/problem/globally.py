"""method="global": the default search, and then branch and bound until its answer is proved or beaten."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvxsec.certificates.verdict import Status, Stop
from cvxsec.convex.backends import Clarabel
from cvxsec.errors import CvxsecError, InfeasibleError, SolverFailedError
from cvxsec.form import one_antenna
from cvxsec.methods.branch_and_bound import Tree
from cvxsec.methods.feasibility import restore
from cvxsec.methods.relaxed_boxes import RelaxedBoxes
from cvxsec.methods.run import Run
from cvxsec.model.constraints import MinRates
from cvxsec.numerics.linalg import energy
from cvxsec.problem.batches import Attempt
from cvxsec.problem.design import Start
from cvxsec.problem.judging import judged
from cvxsec.problem.options import DEFAULT_TOL
from cvxsec.problem.prepare import prepare
from cvxsec.problem.runner import Outcome, Runner
from cvxsec.problem.solution import Solution

# An optimum of 0 has no relative gap, so a bound below this many nats closes it.
_NOTHING = 1e-9
# A relaxed optimum starts a local solve if it beats the best design by this share of the gap that is allowed.
_LEAD = 0.01
# A signal with less than this share of the power is not sent. One that is keeps this share of the value.
_SILENT, _JUST_POSITIVE = 1e-9, 1e-7

Local = Callable[[Sequence[Attempt]], list[Outcome]]


def solve_globally(run_locally: Local, runner: Runner, attempt: Attempt) -> Outcome:
    try:
        one_antenna.check_covered(attempt.problem.form)
        return _Search(run_locally, runner, attempt).outcome()
    except CvxsecError as error:
        return error


class _Search:
    def __init__(self, run_locally: Local, runner: Runner, attempt: Attempt) -> None:
        self._run_locally, self._runner, self._options = run_locally, runner, attempt.options
        self._local = replace(attempt.options, method="direct", tol=float(DEFAULT_TOL), max_iter=None)
        self._attempt, self._form = attempt._replace(options=self._local), attempt.problem.form
        (self._first,) = run_locally([self._attempt])
        self._best = self._first if isinstance(self._first, Solution) and self._first.achievable else None

    @property
    def _enough(self) -> float:
        """A bound up to this proves the best design. No design has a value below 0."""
        if self._best is None:
            return -_NOTHING
        return max(self._best.value / (1 - self._options.tol), _NOTHING * self._form.weights.max())

    def outcome(self) -> Outcome:
        if not isinstance(self._first, Solution | InfeasibleError | SolverFailedError):
            return self._first
        if self._best is not None and self._best.bound <= self._enough:
            return self._judged(self._best, np.inf, Stop.STATIONARY, 0)
        orders, options, deadline = (
            one_antenna.encoding_orders(self._form),
            self._options,
            self._runner.deadline,
        )
        forms = [one_antenna.in_order(self._form, order) for order in orders]
        prepared = []
        for form in forms:
            if time.perf_counter() >= deadline:
                return self._ended(np.inf, Stop.TIME_LIMIT, 0)
            prepared.append(prepare(form, Clarabel()))
        if self._best is None and all(restore(x, None).impossible[0] for x, _ in prepared):
            return self._ended(-np.inf, Stop.STATIONARY, 0)
        roots = [
            RelaxedBoxes(x, has_zero_floors=one_antenna.needs_zero_floors(frame.form))
            for x, frame in prepared
        ]
        run = Run(
            deadline=deadline, on_steps=self._runner.on_steps, seed=options.seed, threads=options.thread_count
        )
        tree = Tree(roots, [frame.value_unit for _, frame in prepared], run)
        while tree.is_open(self._enough):
            if stop := self._limit(tree):
                return self._ended(tree.bound, stop, tree.boxes)
            merit, root, factors = tree.step(self._enough)
            if self._is_lead(merit):
                self._follow(prepared[root][1].to_user(factors[None])[0], orders[root], merit)
            self._show(tree)
        return self._ended(tree.bound, Stop.STALLED, tree.boxes)

    def _limit(self, tree: Tree) -> Stop | None:
        if time.perf_counter() >= self._runner.deadline:
            return Stop.TIME_LIMIT
        if tree.boxes >= (np.inf if self._options.max_iter is None else self._options.max_iter):
            return Stop.MAX_ITER
        return Stop.TOO_LARGE if tree.is_full else None

    def _follow(self, factors: np.ndarray, order: tuple[int, ...], merit: float) -> None:
        start = Start(factors, order)
        attempt = self._attempt._replace(
            options=replace(self._local, starts=1), start=start, order=start.order
        )
        self._keep(self._run_locally([attempt])[0])
        if self._is_lead(merit) and one_antenna.needs_zero_floors(self._form):
            # A message at a rate of 0 may jam, but a local solve would silence it.
            problem: Any = attempt.problem
            sends = energy(factors[: self._form.receivers], 2) > _SILENT * energy(factors, 3)
            floors = MinRates(sends * _JUST_POSITIVE * max(merit, 0) / self._form.weights.max())
            (held,) = self._run_locally([attempt._replace(problem=problem.subject_to(floors))])
            if isinstance(held, Solution):
                self._keep(replace(held, problem=problem, constraints=held.constraints[:-1]))

    def _is_lead(self, merit: float) -> bool:
        return merit > (-np.inf if self._best is None else self._best.value * (1 + _LEAD * self._options.tol))

    def _keep(self, found: Outcome) -> None:
        if (
            isinstance(found, Solution)
            and found.achievable
            and (not self._best or found.value > self._best.value)
        ):
            self._best = found

    def _show(self, tree: Tree) -> None:
        is_known = self._best is not None and 0 < tree.bound < np.inf
        gap = f"gap {1 - self._best.value / tree.bound:.2%}" if self._best and is_known else "no design yet"
        self._runner.on_news(f"{gap}, {tree.boxes:,} boxes")

    def _ended(self, bound: float, stop: Stop, boxes: int) -> Outcome:
        if self._best is not None:
            return self._judged(self._best, bound, stop, boxes)
        if bound > self._enough:
            return SolverFailedError(f"No design was found, and none is ruled out: {stop.value}.")
        limits = "; ".join(
            [f"power <= {self._form.power:g}"] * bool(self._form.power) + list(map(repr, self._form.terms))
        )
        return InfeasibleError(
            f"It is proved that no linear design with rates of at least 0 meets all of: {limits}. Loosen a "
            "limit, or lower a floor."
        )

    def _judged(self, best: Solution, bound: float, stop: Stop, boxes: int) -> Solution:
        """Branch and bound knows of no limit on the streams, so with one it may end with a gap."""
        known = self._first.bound if isinstance(self._first, Solution) else np.inf
        stop = Stop.STATIONARY if stop is Stop.STALLED and self._form.streams is not None else stop
        found = judged(replace(best, method="global"), [bound, known], stop, self._options.tol)
        if found.bound <= self._enough and bound <= known:
            message = f"proved by branch and bound on {boxes:,} boxes, for designs without time sharing"
            return replace(found, status=Status.OPTIMAL, message=message)
        return found
