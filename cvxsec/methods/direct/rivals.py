"""Other starts, for problems that the first attempt does not prove.

Local optima exist in orders that do not descend, under limits on one receiver, and above all where a
constraint forces out harmful power: each receiver that could carry that power makes one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cvxsec.methods.direct.ascent import from_cold, from_warm
from cvxsec.methods.direct.starts import random_start
from cvxsec.methods.run import Result, Run
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance, unit_ball
from cvxsec.model.linalg import Array, matrix_power, outer, psd_factor

_RANDOM_STARTS, _RANDOM_STARTS_WHEN_DEAR = 10, 2
_MOST_CARRIERS, _RESHUFFLES = 8, 6


def relax(instance: Instance) -> Instance:
    """The problem for which the proof is tight: the best order, limits on the total, and a known signal."""
    feasible = instance.feasible if instance.feasible.shared else unit_ball(instance.dimension)
    relaxed = replace(instance, feasible=feasible).in_descending_order()[0]
    if feasible.shrinkable:
        return relaxed
    return Instance(
        np.insert(relaxed.gains, 0, 0, axis=1), np.insert(relaxed.weights, 0, 0, axis=1), feasible
    )


def best_rival(instance: Instance, run: Run, relaxed: Point | None) -> Result:
    """Climb from several starts, off the record, and keep each problem's best."""
    is_dear = relaxed is None or instance.feasible.others or instance.blocks * instance.dimension > 256
    seeds = range(1, 1 + (_RANDOM_STARTS_WHEN_DEAR if is_dear else _RANDOM_STARTS))
    no_aux = instance.zero().aux
    starts = [Point(random_start(instance, seed), no_aux) for seed in seeds]
    best = _best_of(
        instance, run, starts, lambda copies, aside, ids, x: from_cold(copies, aside, ids, x.factors)
    )
    if relaxed is not None:
        best.improve(
            np.arange(instance.batch), _best_of(instance, run, _informed_starts(instance, relaxed), from_warm)
        )
    return best


def _informed_starts(instance: Instance, relaxed: Point) -> list[Point]:
    """The relaxed optimum with its known signal given to each receiver, or all shared anew; and uniform."""
    covariances, count = outer(relaxed.factors), instance.blocks
    places = np.argsort(instance.in_descending_order()[1], axis=1)
    data = np.take_along_axis(covariances[:, -count:], places[:, :, None, None], axis=1)
    guesses = [data]
    if covariances.shape[1] > count:
        carriers = np.eye(count)[np.unique(np.linspace(0, count - 1, _MOST_CARRIERS).round().astype(int))]
        guesses = [data + carrier[:, None, None] * covariances[:, :1] for carrier in carriers]
        guesses += [
            _reshuffled(covariances.sum(axis=1), random_start(instance, seed))
            for seed in range(1, 1 + _RESHUFFLES)
        ]
    guesses.append(0 * data + np.eye(instance.dimension) / (count * instance.dimension))
    aux = relaxed.aux if instance.feasible.shared else instance.zero().aux
    return [Point(psd_factor(guess), aux) for guess in guesses]


def _reshuffled(total: Array, factors: Array) -> Array:
    """Covariances with the given sum, shared out as the factors share theirs."""
    shares = outer(factors)
    whitener = psd_factor(total) @ matrix_power(shares.sum(axis=1), -0.5)
    return outer(whitener[:, None] @ factors)


def _best_of(
    instance: Instance,
    run: Run,
    starts: Sequence[Point],
    climb: Callable[[Instance, Run, Array, Point], Result],
) -> Result:
    rows, results = np.arange(instance.batch), []
    # Ceilings and conic sets take one problem at a time. Otherwise all starts form one batch.
    for group in [[start] for start in starts] if instance.feasible.others else [list(starts)]:
        copies = instance.take(np.tile(rows, len(group)))
        start = Point(*map(np.concatenate, zip(*group)))
        found = climb(copies, run.aside(copies.batch), np.arange(copies.batch), start)
        results.append(found.take(found.value.reshape(len(group), -1).argmax(axis=0) * instance.batch + rows))
    for other in results[1:]:
        results[0].improve(rows, other)
    return results[0]
