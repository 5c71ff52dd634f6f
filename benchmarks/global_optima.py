"""Branch and bound: against the same on CVXPY, against published optima, and as a judge of the search."""

import os
import time
import warnings
from functools import cached_property, partial
from unittest import mock

import cvxpy as cp
import numpy as np

import cvxsec as cs
from benchmarks.linear import interference_problem
from benchmarks.measure import report, seconds
from cvxsec.certificates.boxes import Boxes
from cvxsec.methods.relaxed_boxes import RelaxedBoxes, Solved
from cvxsec.presolve.feasible_set import Point
from tests.problem.test_global import random_problem, usual

FRESH = int(os.environ.get("CVXSEC_FIRST_SEED", "50000"))


class OnClarabel(RelaxedBoxes):
    """The weighted sum under a total power. Clarabel's value is trusted."""

    compiles_each_box = False

    @cached_property
    def _stated(self) -> tuple[cp.Problem, list[cp.Variable], cp.Parameter, cp.Parameter]:
        own, size = self.logarithms, self.logarithms.rows.shape[1]
        Q = [cp.Variable((size, size), hermitian=True) for _ in own.masks.T]
        at_terms = [cp.real(cp.sum(cp.multiply(own.rows @ x, own.rows.conj()), axis=1)) for x in Q]
        heard = sum(cp.multiply(mask, x) for mask, x in zip(own.masks.T, at_terms))
        offsets, secants = cp.Parameter(len(own.hard)), cp.Parameter(len(own.hard))
        lost, rates = offsets + cp.multiply(secants, heard[own.hard]), cp.Variable(len(self._weights))
        pieces = own.gains[:, self._easy] @ cp.log1p(heard[self._easy]) - own.losses @ lost
        limits = [rates[self._owners] <= pieces, cp.real(cp.trace(sum(Q))) <= 1, *(x >> 0 for x in Q)]
        return cp.Problem(cp.Maximize(self._weights @ rates), limits), Q, offsets, secants

    def solve(self, boxes: Boxes, *_: object) -> Solved:
        (problem, Q, offsets, secants), rows = self._stated, []
        for offsets.value, secants.value in zip(*boxes.secants()):
            problem.solve(solver="CLARABEL", ignore_dpp=self.compiles_each_box)
            values, vectors = np.linalg.eigh([x.value for x in Q])
            factors = vectors * np.sqrt(values.clip(0))[:, None]
            rows.append((problem.value, factors, problem.constraints[0].dual_value))
        bounds, factors, shares = map(np.array, zip(*rows))
        none = np.zeros((len(rows), self.instance.dual_size))
        return self._proved(boxes, Point(factors, none[:, :0]), none, none, shares)._replace(bounds=bounds)


def against_clarabel() -> None:
    for sizes in (4, 2, 1), (4, 4, 0), (4, 3, 2):
        problems = [usual(*sizes, 20, FRESH + i) for i in range(3)]
        work = partial(cs.solve_many, problems, "global")
        ours, values = seconds(work), [x.value for x in work()]
        for OnClarabel.compiles_each_box, how in (False, "compiled once"), (True, "compiled for each box"):
            with mock.patch("cvxsec.problem.globally.RelaxedBoxes", OnClarabel):
                start, found = time.process_time(), work()
            theirs = time.process_time() - start
            np.testing.assert_allclose([x.value for x in found], values, rtol=1e-3)
            report(f"{sizes}, times sooner than CVXPY, {how}", theirs / ours, ">=", 50, f"{ours / 3:.3f} s")


def against_the_default() -> None:
    for sizes in (4, 3, 2), (4, 2, 1), (4, 4, 1), (4, 6, 0), (4, 8, 0), (8, 4, 2), (8, 6, 1):
        problems = [usual(*sizes, 20, FRESH + i) for i in range(100 if sizes == (4, 3, 2) else 10)]
        times = np.array(
            [[seconds(partial(x.solve, how), 1) for how in ("global", "auto")] for x in problems]
        )
        detail = f"median {np.median(times[:, 0]):.2f} s, worst {times[:, 0].max():.2f} s"
        if sizes == (4, 3, 2):
            report(f"{sizes}, over the default", np.median(times[:, 0] / times[:, 1]), "<=", 100, detail)
        else:
            print(f"       {sizes}: {detail}", flush=True)


def as_a_judge(count: int = 500) -> None:
    problems = [random_problem(FRESH + i) for i in range(count)]
    any_order = [x.replace(order="best") for x in problems]
    proved = [x.solve(method="global", time_limit=10) for x in problems]
    many = np.array([x.value for x in cs.solve_many(any_order, starts=200, seed=1)])
    bounds, best = np.array([(x.bound, x.value) for x in proved]).T
    report("designs from 200 starts above a bound", np.sum(many > bounds * (1 + 1e-7) + 1e-9), "<=", 0)
    report("share proved within 10 s", np.mean([x.status == "optimal" for x in proved]), ">=", 0.99)
    for name, stated in ("the default", problems), ('order="best"', any_order):
        short = 1 - (np.array([x.value for x in cs.solve_many(stated)]) + 1e-9) / (best + 1e-9)
        detail = f"worst {short.max():.2%}; seeds {(FRESH + np.flatnonzero(short > 1e-3)).tolist()}"
        report(f"share on which {name} is within 0.1%", np.mean(short <= 1e-3), ">=", 0.99, detail)


def interference_channel() -> None:
    if not (path := os.environ.get("CVXSEC_INTERFERENCE")):
        print("       the interference channel is skipped: set CVXSEC_INTERFERENCE (see docs/performance.md)")
        return
    data = np.load(path)
    for count in 4, 8:
        start, problems = (
            time.process_time(),
            [interference_problem(x[:count, :count]) for x in data["gains"]],
        )
        found = [x.solve(method="global", time_limit=60) for x in problems]
        low, high = np.array([(x.value, x.bound) for x in found]).T / np.log(2)
        published = data[f"optimum_bits_{count}"]
        agree = (low >= published - 0.001) & (high >= published) & [x.status == "optimal" for x in found]
        detail = f"{(time.process_time() - start) / len(found):.2f} s a draw"
        report(f"{count} users, share proved at the published optimum", agree.mean(), ">=", 1, detail)


def main() -> None:
    warnings.simplefilter("ignore")
    against_clarabel()
    against_the_default()
    interference_channel()
    as_a_judge()
