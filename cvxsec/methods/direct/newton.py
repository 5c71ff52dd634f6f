"""The damped Newton iteration. Each problem of a batch leaves as soon as it is done."""

from typing import NamedTuple

import numpy as np

from cvxsec.methods.direct.dense import dense_step
from cvxsec.methods.direct.matrix_free import matrix_free_step
from cvxsec.methods.direct.merit import Merit
from cvxsec.methods.direct.quadratic import NewtonStep, Quadratic
from cvxsec.methods.run import Run
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import EPS, TINY, Array, energy
from cvxsec.model.objective import Expansion

# Real unknowns up to which a Cholesky factor is quickest, and up to which it is the fallback.
DENSE_SIZE = 260
_DENSE_FALLBACK_SIZE = 2500
_LEAST_DAMPING = 1e-13


class Climb(NamedTuple):
    point: Point
    multipliers: Array
    converged: Array


def climb(
    instance: Instance,
    start: Point,
    merit: Merit,
    run: Run,
    ids: Array,
    *,
    accuracy: float,
    damping: float = 0.1,
    limit: int = 200,
) -> Climb:
    """Maximise the merit function until a step promises less than `accuracy`, relative to the value."""
    terms, allowed, batch = instance.terms, instance.feasible.allowed, instance.batch
    point = merit.retract(start)
    at = terms.expand(point.factors)
    value, penalty = terms.value(at), merit.penalty(point)
    result = Climb(
        Point(point.factors.copy(), point.aux.copy()),
        np.zeros((batch, instance.feasible.size)),
        np.zeros(batch, bool),
    )
    rows, dampings = np.arange(batch), np.full(batch, damping)
    done, last_gain = np.zeros(batch, bool), np.full(batch, np.inf)
    stepper = _Stepper()
    for iteration in range(limit + 1):
        model = Quadratic.of(terms, at, point, merit, allowed)
        leaving = done | run.exhausted(ids[rows]) | (iteration == limit)
        if leaving.any():
            gone, stay = rows[leaving], np.flatnonzero(~leaving)
            result.point.factors[gone], result.point.aux[gone] = point.take(leaving)
            result.multipliers[gone], result.converged[gone] = model.local.multipliers[leaving], done[leaving]
            if not len(stay):
                break
            merit.keep(stay)
            model = model.take(stay)
            terms, at, point = model.terms, model.at, model.point
            rows, value, penalty, dampings, last_gain = (
                x[stay] for x in (rows, value, penalty, dampings, last_gain)
            )

        gross = np.vecdot(np.abs(terms.coefficients), at.log_dets) + model.local.level
        scale = np.abs(value) + 1e-6 * gross + TINY
        newton = stepper(model, dampings, scale)
        on_saddle, dampings = (newton.damping > dampings) & (newton.damping > 1e-9), newton.damping
        gain = np.vecdot(newton.step, model.gradient) / 2
        trial = _trial_point(model, newton, merit)
        trial_at = terms.expand(trial.factors)
        trial_value, trial_penalty = terms.value(trial_at), merit.penalty(trial)
        # Near the end the gain is below rounding, and the value can no longer judge a step.
        noise = 1e3 * EPS * gross + 1e-12 * np.abs(penalty)
        ratio = (trial_value - value - trial_penalty + penalty + noise) / (gain + noise + TINY)
        accepted = ratio > 1e-3
        if accepted.all():
            point, at, value, penalty = trial, trial_at, trial_value, trial_penalty
        else:
            point = Point(*(_choose(accepted, new, old) for new, old in zip(trial, point)))
            at = Expansion(*(_choose(accepted, new, old) for new, old in zip(trial_at, at)))
            value, penalty = (
                np.where(accepted, trial_value, value),
                np.where(accepted, trial_penalty, penalty),
            )
        run.record(
            "direct", ids[rows], value, value - penalty, merit.power(point), model.local.multipliers[:, 0]
        )

        # Damping shortens a step, so the gain that it hides is counted back in.
        remaining = gain * (1 + 1e3 * dampings)
        at_rounding = (remaining <= noise) & (gain > 0.5 * last_gain)
        settled = ((remaining <= accuracy * scale) & ~on_saddle) | at_rounding
        done, moved = merit.update(point, np.where(ratio > 0.5, gain * (1 + dampings), np.inf), settled)
        last_gain = gain
        if moved is not None:
            penalty, last_gain = merit.penalty(point), np.where(moved, np.inf, gain)
        dampings = np.clip(dampings * _damping_factor(ratio, accepted), _LEAST_DAMPING, 1e12)
    return result


def _trial_point(model: Quadratic, newton: NewtonStep, merit: Merit) -> Point:
    """The step, bent back along the constraints. A straight one leaves them, and is refused for that."""
    change = model.split(newton.step)
    overshoot = merit.overshoot(model.point, change)
    if overshoot is not None:
        correction = newton.solve(model.confine(model.join(*overshoot)))
        is_small = energy(correction, 1) < energy(newton.step, 1)
        change = model.split(newton.step - correction * is_small[:, None])
    return merit.retract(model.point.moved(change))


def _damping_factor(ratio: Array, accepted: Array) -> Array:
    """Trust the model more, the better it predicted the gain."""
    good = np.where(np.abs(ratio - 1) < 0.05, 0.05, 0.2)
    return np.where(ratio > 0.8, good, np.where(ratio > 0.3, 0.7, np.where(accepted, 2.0, 8.0)))


def _choose(mask: Array, new: Array, old: Array) -> Array:
    return np.where(mask.reshape(-1, *[1] * (new.ndim - 1)), new, old)


class _Stepper:
    """Picks the linear solver, and turns to the dense one when conjugate gradients cost more."""

    def __init__(self) -> None:
        self.matrix_free = True

    def __call__(self, model: Quadratic, damping: Array, scale: Array) -> NewtonStep:
        size = model.gradient.shape[1]
        if size <= DENSE_SIZE or not self.matrix_free:
            return dense_step(model, damping)
        has_fallback = size <= _DENSE_FALLBACK_SIZE
        limit = size // 3 if has_fallback else 1000
        steps, enough = zip(
            *(
                matrix_free_step(model.take(np.array([i])), damping[i], scale[i], limit)
                for i in range(len(damping))
            )
        )
        self.matrix_free = not has_fallback or all(enough)
        return NewtonStep(
            np.concatenate([each.step for each in steps]),
            np.concatenate([each.damping for each in steps]),
            lambda vectors: np.concatenate(
                [each.solve(vector[None]) for each, vector in zip(steps, vectors)]
            ),
        )
