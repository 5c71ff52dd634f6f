"""The Levenberg-Marquardt iteration on the factors V_k, with Q_k = V_k V_k^H (Burer and Monteiro, 2003).

Each problem of a batch leaves as soon as it is done. A column that is zero stays zero, which is how a
stream limit or a silent signal is kept.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxsec.methods.newton.carriers import CarrierMemory, carrier_step
from cvxsec.methods.newton.conjugate_gradients import steihaug_step
from cvxsec.methods.newton.damping import damping_factor
from cvxsec.methods.newton.dense import dense_step, free_entries
from cvxsec.methods.newton.merit import Merit
from cvxsec.methods.newton.objective import Smooth, Smoothed
from cvxsec.methods.newton.quadratic import NewtonStep, Quadratic
from cvxsec.methods.run import Run
from cvxsec.methods.settings import Carriers, Multipliers, Newton
from cvxsec.numerics.linalg import EPS, TINY, Array, energy
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance
from cvxsec.rates.terms import Expansion


class Iterate(NamedTuple):
    point: Point
    multipliers: Array
    shares: Array
    converged: Array

    def put(self, rows: Array, other: "Iterate") -> None:
        self.point.factors[rows], self.point.aux[rows] = other.point
        self.multipliers[rows], self.shares[rows], self.converged[rows] = other[1:]


def levenberg_marquardt(
    instance: Instance,
    start: Point,
    shares: Array,
    merit: Merit,
    run: Run,
    ids: Array,
    *,
    accuracy: float,
    damping: float = Newton.COLD_DAMPING,
    limit: int = Newton.MAX_STEPS,
    stiffness: float = Multipliers.COLD_STIFFNESS,
    violation: float = Newton.FINAL_ACCURACY,
    foresees: bool = False,
) -> Iterate:
    """Maximise the merit function until a step promises less than `accuracy`, relative to the value.

    `stiffness` and `violation` are for the rates' targets; the merit has its own. With `foresees`, the last
    step is not taken if quadratic convergence says that it would gain too little: a proof must then follow.
    """
    started, batch, point = time.perf_counter(), instance.batch, merit.retract(start)
    at = instance.terms.expand(point.factors)
    objective = (
        Smooth(instance)
        if instance.is_smooth
        else Smoothed(instance, shares, at.log_dets, point, stiffness, violation)
    )
    (value, smoothed), penalty = objective.values(at.log_dets, point), merit.penalty(point)
    multipliers = np.zeros((batch, instance.feasible.size))
    result = Iterate(Point(*map(np.copy, point)), multipliers, shares.copy(), np.zeros(batch, bool))
    rows, dampings = np.arange(batch), np.full(batch, damping)
    done, last_gain = np.zeros(batch, bool), np.full(batch, np.inf)
    stepper = _Stepper(instance, point, run)
    for iteration in range(limit + 1):
        slopes = objective.slopes(at.log_dets, point)
        model = Quadratic.of(slopes, at, point, merit, instance.feasible.allowed)
        size = np.abs(value) if slopes.size is None else slopes.size
        started = run.make_room_for(instance.dimension, started)
        leaving = done | run.exhausted(ids[rows]) | (iteration == limit)
        if leaving.any():
            found = (x[leaving] for x in (model.local.multipliers, slopes.shares, done))
            result.put(rows[leaving], Iterate(point.take(leaving), *found))
            if not len(stay := np.flatnonzero(~leaving)):
                break
            merit.keep(stay)
            objective.keep(stay)
            model = model.take(stay)
            at, point = model.at, model.point
            rows, value, size, smoothed, penalty, dampings, last_gain = (
                x[stay] for x in (rows, value, size, smoothed, penalty, dampings, last_gain)
            )

        gross = np.vecdot(np.abs(model.terms.coefficients), at.log_dets) + model.local.level
        scale = size + Newton.LEAST_SCALE * gross + TINY
        newton = stepper(model, dampings, scale, rows)
        on_saddle = (newton.damping > dampings) & (newton.damping > Newton.SADDLE_DAMPING)
        dampings, gain = newton.damping, np.vecdot(newton.step, model.gradient) / 2
        trial = _with_second_order_correction(model, newton, merit)
        trial_at = model.terms.expand(trial.factors)
        (trial_value, trial_smoothed), trial_penalty = (
            objective.values(trial_at.log_dets, trial),
            merit.penalty(trial),
        )
        # Near the end the gain is below rounding, and the value can no longer judge a step.
        noise = Newton.VALUE_ROUNDING * EPS * gross + Newton.PENALTY_ROUNDING * np.abs(penalty)
        ratio = (trial_smoothed - smoothed - trial_penalty + penalty + noise) / (gain + noise + TINY)
        accepted = ratio > Newton.ACCEPTANCE
        point, at = Point(*_chosen(accepted, trial, point)), Expansion(*_chosen(accepted, trial_at, at))
        value, smoothed, penalty = _chosen(
            accepted, (trial_value, trial_smoothed, trial_penalty), (value, smoothed, penalty)
        )
        if run.is_recorded:
            price = model.local.multipliers[:, 0]
            run.record("direct", ids[rows], value, smoothed - penalty, merit.power(point), price)

        remaining = gain * (1 + Newton.HIDDEN_GAIN * dampings) + newton.unseen
        if foresees:
            remaining = gain * np.clip((ratio - 1) ** 2 + gain / scale + dampings**2, 0, 1)
        at_rounding = (remaining <= noise) & (2 * gain >= last_gain)
        settled = ((remaining <= accuracy * scale) & ~on_saddle) | at_rounding
        inner_gain, last_gain = np.where(ratio > Newton.TRUSTED_RATIO, gain * (1 + dampings), np.inf), gain
        is_feasible, moved = merit.update(point, inner_gain, settled)
        if moved is not None:
            penalty, last_gain = merit.penalty(point), np.where(moved, np.inf, last_gain)
        # A step that kept its promise has left far less than it gained.
        left = inner_gain * np.clip(np.abs(ratio - 1) + dampings, Newton.LEAST_LEFT, 1)
        is_least, moved = objective.update(at.log_dets, point, left, settled, accuracy * scale)
        if moved is not None:
            smoothed, last_gain = objective.values(at.log_dets, point)[1], np.where(moved, np.inf, last_gain)
        done = (is_feasible & is_least) | merit.has_run_away | objective.has_run_away
        dampings = np.clip(
            dampings * damping_factor(ratio, accepted), Newton.LEAST_DAMPING, Newton.MOST_DAMPING
        )
    return result


def _with_second_order_correction(model: Quadratic, newton: NewtonStep, merit: Merit) -> Point:
    """The step, bent back along the constraints and ties. A straight one leaves them (the Maratos effect)."""
    change = model.split(newton.step)
    overshoot = merit.overshoot(model.point, change)
    pull = None if overshoot is None else model.join(*overshoot)
    if model.ties is not None:
        pull = model.pull_of_ties(newton.step, merit) + (0 if pull is None else pull)
    if pull is not None:
        correction = newton.solve(model.confine(pull))
        is_small = energy(correction, 1) < energy(newton.step, 1)
        change = model.split(newton.step - correction * is_small[:, None])
    return merit.retract(model.point.moved(change))


def _chosen(mask: Array, new: tuple[Array, ...], old: tuple[Array, ...]) -> tuple[Array, ...]:
    if mask.all():
        return new
    return tuple(np.where(mask.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in zip(new, old))


class _Stepper:
    """Picks the linear solver, and turns to the dense one when conjugate gradients cost more."""

    def __init__(self, instance: Instance, point: Point, run: Run) -> None:
        self.carriers = instance.carriers
        if self.carriers > 1:
            point = Point(instance.split(point.factors), point.aux[:, :0])
            self.memories = [CarrierMemory(self.carriers) for _ in range(instance.batch)]
        self.free = free_entries(point, instance.feasible.allowed)
        size = self.free.size
        self.matrix_free = size > Newton.DENSE_SIZE or self.carriers * size**2 > Carriers.MOST_NUMBERS
        self.run = run

    def __call__(self, model: Quadratic, damping: Array, scale: Array, rows: Array) -> NewtonStep:
        model = model if self.matrix_free else model.with_bends_as_rows()
        if not self.matrix_free and self.carriers == 1:
            return dense_step(model, damping, self.free)
        alone = [model] if len(damping) == 1 else [model.take(np.array([i])) for i in range(len(damping))]
        if not self.matrix_free:
            return _together(
                [
                    carrier_step(x, common, self.memories[row], self.free)
                    for x, common, row in zip(alone, damping, rows)
                ]
            )
        has_fallback = self.free.size <= Newton.DENSE_FALLBACK_SIZE and self.carriers == 1
        limit = self.free.size // Newton.PRODUCTS_DIVISOR if has_fallback else Newton.MAX_PRODUCTS
        steps, enough = zip(*(steihaug_step(*each, limit, self.run) for each in zip(alone, damping, scale)))
        self.matrix_free = not has_fallback or all(enough)
        return _together(steps)


def _together(steps: Sequence[NewtonStep]) -> NewtonStep:
    return NewtonStep(
        np.concatenate([each.step for each in steps]),
        np.concatenate([each.damping for each in steps]),
        lambda vectors: np.concatenate([each.solve(x[None]) for each, x in zip(steps, vectors)]),
        np.hstack([each.unseen for each in steps]),
    )
